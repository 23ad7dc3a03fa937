"""Measure one point of a campaign: go on from what is on disk, retry, and record a failure.

Each *attempt* at a point is one count, and one segment of the run file. An instrument fault only interrupts an
attempt: the light is cycled and the same count goes on. A failure to lock starts another attempt, with other payload.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from instruments.errors import InstrumentError, InterlockError, LimitError
from ocdma_bench.campaign.schedule import PlannedPoint, Schedule
from ocdma_bench.campaign.stations import Analyses, Station
from ocdma_bench.errors import NoLockError, SafetyError, add_warning
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.counting import Count, OnUpdate, stored_results
from ocdma_bench.notices import Hint, RunEvent
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.storage.runfile import RunWriter, Segment
from ocdma_bench.text.labels import point_as_typed

_FAULTS = "Instrument faults in this count: {faults}. Each time the light was cycled, and the record taken again."
_REPEATED = (
    "This is attempt {attempt} at the point. Those before it found no lock or failed, and their captures are not in "
    "this count."
)
_RESTARTED = "{point} starts again, since its captures so far had another receiver or frame."


@dataclass(frozen=True)
class Measured:
    """The outcome of a point."""

    results: list[Result]
    """There is one for each decoder. A point that failed has what was counted before that."""
    failure: str | None = None
    no_lock: bool = False


@dataclass
class _Attempt:
    """One count at a point. `count` and `segment` are None until its captures have begun."""

    number: int = 0
    count: Count | None = None
    segment: int | None = None
    faults: int = 0
    """The number of instrument faults since its first capture was asked for."""
    gaps: int = 0
    """The number of captures that were taken, but lost with a damaged file."""
    resumed_at: int = 0
    """The index at which its captures were last taken up."""

    @property
    def next_index(self) -> int:
        if self.count is None:
            return 0
        return self.count.totals.captures + self.gaps

    def start_afresh(self) -> None:
        """Forget what has been counted. The next captures begin a new segment."""
        self.count = None
        self.segment = None
        self.faults = 0
        self.gaps = 0
        self.resumed_at = 0


class PointMeasurer:
    """Measures the points of `schedule` at `station`, and tells `say` of retries and failures.

    If the campaign is being resumed, `history` holds the last segment of each point that was begun before.
    """

    def __init__(
        self,
        schedule: Schedule,
        station: Station,
        writer: RunWriter | None,
        history: dict[int, Segment],
        say: Callable[[str], None],
    ) -> None:
        self._schedule = schedule
        self._station = station
        self._writer = writer
        self._history = history
        self._say = say

    def is_new(self, point: PlannedPoint) -> bool:
        """Return whether the run file holds nothing of `point`."""
        return point.number not in self._history

    def measure(self, point: PlannedPoint, upcoming: Sequence[PlannedPoint], progress: OnUpdate | None) -> Measured:
        """Return the outcome of `point`. Raises whatever no retry can mend: a safety fault, a full disk, a cancel."""
        earlier = self._history.pop(point.number, None)
        if earlier is None or earlier.info.point != point.values:  # After a salvage, a search may take other steps.
            attempt = _Attempt()
        elif earlier.stopped_by is None:
            attempt = self._resumed(point, earlier)
        elif (outcome := self._stored_outcome(earlier)) is not None:
            return outcome
        else:
            attempt = _Attempt(earlier.tag["attempt"] + 1)
        return self._with_retries(point, attempt, upcoming, progress)

    def _with_retries(
        self, point: PlannedPoint, attempt: _Attempt, upcoming: Sequence[PlannedPoint], progress: OnUpdate | None
    ) -> Measured:
        # Real instruments may have been mended since the campaign stopped, and so get all their retries anew.
        failures_in_a_row = attempt.number if self._station.repeatable else 0
        while True:
            attempt.resumed_at = attempt.next_index
            try:
                return Measured(self._count(point, attempt, upcoming, progress))
            except (InterlockError, LimitError):
                raise
            except (NoLockError, InstrumentError) as error:
                no_lock = isinstance(error, NoLockError)
                if no_lock and self._schedule.plan.search:  # To a search, that is an answer.
                    return Measured([], str(error), no_lock=True)
                self._switch_off_after(error)
                if attempt.count is not None:
                    attempt.faults += 1
                if attempt.next_index > attempt.resumed_at and not no_lock:
                    failures_in_a_row = 0  # Captures were counted since the fault before.
                failures_in_a_row += 1
                if failures_in_a_row > self._schedule.plan.retries:
                    return self._give_up(point, attempt, error)
                self._log("point_retried", "{point} is tried again: {cause}", point, attempt, cause=str(error))
                self._station.recover()
                if no_lock:
                    attempt = _Attempt(attempt.number + 1)

    def _count(
        self, point: PlannedPoint, attempt: _Attempt, upcoming: Sequence[PlannedPoint], progress: OnUpdate | None
    ) -> list[Result]:
        """Set the point up, and count from where `attempt` has got to."""
        info, analyses = self._station.open(point, attempt.number, attempt.next_index, upcoming)
        if attempt.count is not None and _method(attempt.count.info) != _method(info):
            self._log("point_restarted", _RESTARTED, point, attempt)
            attempt.start_afresh()
            info, analyses = self._station.open(point, attempt.number, 0, upcoming)
        if attempt.faults:
            analyses = _declaring_faults(attempt.faults, analyses)
        count = attempt.count or self._begin(attempt, point, info)
        return count.run(analyses, progress)

    def _switch_off_after(self, error: Exception) -> None:
        try:
            self._station.switch_off()
        except SafetyError as warning:  # It ends the campaign.
            add_warning(error, warning)
            raise error from None

    def _stored_outcome(self, earlier: Segment) -> Measured | None:
        """Return the outcome of a finished segment, or None if it calls for another attempt."""
        if earlier.results and earlier.stopped_by != "failed":
            return Measured(stored_results(earlier))
        retries_are_spent = self._station.repeatable and earlier.tag["attempt"] >= self._schedule.plan.retries
        if earlier.stopped_by == "no_lock" and (retries_are_spent or self._schedule.plan.search):
            count = Count(earlier.info, StopRule())
            count.restore([earlier.score(-1)])
            return Measured([], count.why_no_lock(), no_lock=True)
        return None

    def _resumed(self, point: PlannedPoint, earlier: Segment) -> _Attempt:
        """Return the attempt that an unfinished segment was, with its scores counted again."""
        number = earlier.tag["attempt"]
        gaps = earlier.next_index - earlier.count
        if gaps > 0 and self._station.repeatable:
            return _Attempt(number)  # It is made again, and so ends as if nothing had been lost.
        count = Count(earlier.info, point.stop, writer=self._writer, segment=earlier.number, resumable=True)
        count.restore(earlier.scores())
        return _Attempt(number, count, earlier.number, gaps=gaps)

    def _begin(self, attempt: _Attempt, point: PlannedPoint, info: SegmentInfo) -> Count:
        """Begin the segment and the count of `attempt`."""
        if attempt.number:
            info = replace(info, hints=(*info.hints, Hint("repeated", _REPEATED, attempt=attempt.number + 1)))
        if self._writer is not None:
            attempt.segment = self._writer.begin_segment(info, {"point": point.number, "attempt": attempt.number})
        attempt.count = Count(info, point.stop, writer=self._writer, segment=attempt.segment, resumable=True)
        return attempt.count

    def _give_up(self, point: PlannedPoint, attempt: _Attempt, error: Exception) -> Measured:
        """Record that the point has failed, with whatever was counted before that."""
        self._log("point_failed", "{point} FAILED: {cause}", point, attempt, cause=str(error))
        if isinstance(error, NoLockError):  # The count has finished its segment already.
            return Measured([], str(error), no_lock=True)
        count = attempt.count
        if count is None:
            transmitter = Transmitter(self._schedule.settings(point.values))
            info = self._schedule.analyser(transmitter, self._station.origin).info
            count = self._begin(attempt, point, replace(info, point=point.values))
        return Measured(count.finish(count.results("failed"), "failed"), str(error))

    def _log(self, kind: str, words: str, point: PlannedPoint, attempt: _Attempt, **figures: str) -> None:
        event = RunEvent(kind, words, point=point_as_typed(point.values), **figures)
        if self._writer is not None:
            self._writer.add_event(event, attempt.segment)
        self._say(event)


def _method(info: SegmentInfo) -> tuple[object, ...]:
    """Return what all the captures of one count must share."""
    return info.receiver_version, info.frame, info.decoders


def _declaring_faults(faults: int, analyses: Analyses) -> Analyses:
    """Give the first capture after a fault a hint, which so reaches the result and any replay of it."""
    first = next(analyses)
    diagnostics = first.score.diagnostics
    hints = [*diagnostics.get("hints", ()), Hint("instrument_faults", _FAULTS, faults=faults)]
    yield replace(first, score=replace(first.score, diagnostics=diagnostics | {"hints": hints}))
    yield from analyses

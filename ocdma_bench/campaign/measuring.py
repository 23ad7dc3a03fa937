"""Measure one point: go on from what is on disk, retry, and record a failure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from instruments.errors import CancelledError, InstrumentError, InterlockError, LimitError
from ocdma_bench.campaign.points import Point, Schedule, describe
from ocdma_bench.campaign.sources import Analyses, AnalysisSource
from ocdma_bench.errors import NoLockError, SafetyError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.counting import Count, OnUpdate, stored_results
from ocdma_bench.notices import Hint, RunEvent
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.storage.runfile import RunWriter, Segment

_FAULTS = "Instrument faults in this count: {faults}. Each time the light was cycled, and the record taken again."
_REPEATED = (
    "This is attempt {attempt} at the point. Those before it found no lock or failed, and their captures are not in "
    "this count."
)


@dataclass(frozen=True)
class Measured:
    results: list[Result]
    """By decoder. A point that failed has what was counted before that."""
    failure: str | None = None
    no_lock: bool = False


@dataclass
class _Attempt:
    """One segment. An instrument fault interrupts it; only a failure to lock starts another."""

    number: int
    count: Count | None = None
    segment: int | None = None
    faults: int = 0
    """Instrument faults since its first capture was asked for."""
    gaps: int = 0
    """Captures that were taken, but lost with a damaged file."""

    @property
    def next_index(self) -> int:
        return self.count.totals.captures + self.gaps if self.count else 0


class PointMeasurer:
    def __init__(
        self,
        schedule: Schedule,
        source: AnalysisSource,
        writer: RunWriter | None,
        history: dict[int, Segment],
        origin: str,
        say: Callable[[str], None],
    ) -> None:
        """`history` holds the last segment of each point that an earlier sitting began."""
        self._schedule, self._source, self._writer, self._history = schedule, source, writer, history
        self._origin, self._say = origin, say

    def measure(self, point: Point, upcoming: Sequence[Point], progress: OnUpdate | None) -> Measured:
        """Raises whatever no retry can mend: a safety fault, a full disk, Ctrl-C."""
        old = self._history.pop(point.number, None)
        attempt, failures = _Attempt(0), 0
        if old is not None and old.info.point == point.values:  # After a salvage, a search may take other steps.
            attempt.number = old.tag["attempt"]
            if old.stopped_by is None:
                self._restore(attempt, point, old)
            elif (settled := self._settled(old)) is not None:
                return settled
            else:
                attempt.number += 1
        if self._schedule.base.simulated:  # It must end as if it had never been interrupted.
            failures = attempt.number
        while True:
            captures = attempt.next_index
            try:
                info, analyses = self._source.open(point, attempt.number, attempt.next_index, upcoming)
                if attempt.count and _method(attempt.count.info) != _method(info):
                    words = "{point} starts again, since its captures so far had another receiver or frame."
                    self._log(RunEvent("point_restarted", words, point=describe(point.values)), attempt)
                    attempt = _Attempt(attempt.number)
                    continue
                analyses = _declaring(attempt.faults, analyses) if attempt.faults else analyses
                return Measured((attempt.count or self._begin(attempt, point, info)).run(analyses, progress))
            except (CancelledError, InterlockError, LimitError):
                raise
            except (NoLockError, InstrumentError) as error:
                no_lock = isinstance(error, NoLockError)
                if no_lock and self._schedule.plan.search:
                    return Measured([], str(error), no_lock=True)
                self._switch_off_after(error)
                attempt.faults += attempt.count is not None
                failures = 1 if attempt.next_index > captures and not no_lock else failures + 1
                given_up = failures > self._schedule.plan.retries
                kind, words = ("point_failed", "FAILED") if given_up else ("point_retried", "is tried again")
                event = RunEvent(kind, f"{{point}} {words}: {{cause}}", point=describe(point.values), cause=str(error))
                self._log(event, attempt)
                if given_up:
                    return Measured([] if no_lock else self._record_failure(attempt, point), str(error), no_lock)
                self._source.recover()
                if no_lock:
                    attempt = _Attempt(attempt.number + 1)

    def is_new(self, point: Point) -> bool:
        return point.number not in self._history

    def _switch_off_after(self, error: Exception) -> None:
        try:
            self._source.switch_off()
        except SafetyError as warning:  # It ends the campaign.
            error.add_note(str(warning))
            raise error from None

    def _settled(self, old: Segment) -> Measured | None:
        """The outcome of a finished segment, unless it calls for another attempt."""
        if old.results and old.stopped_by != "failed":
            return Measured(stored_results(old))
        spent = self._schedule.base.simulated and old.tag["attempt"] >= self._schedule.plan.retries
        if old.stopped_by == "no_lock" and (spent or self._schedule.plan.search):
            count = Count(old.info, StopRule())
            count.restore(old.score(-1))
            try:
                count.run(())
            except NoLockError as error:  # In the words that it had at the time.
                return Measured([], str(error), no_lock=True)
        return None

    def _restore(self, attempt: _Attempt, point: Point, old: Segment) -> None:
        if old.next_index > old.count and self._schedule.base.simulated:
            return  # It is made again, and so ends as if nothing had been lost.
        attempt.segment, attempt.gaps = old.number, old.next_index - old.count
        attempt.count = Count(old.info, point.stop, writer=self._writer, segment=old.number)
        for score in old.scores():
            attempt.count.restore(score)

    def _begin(self, attempt: _Attempt, point: Point, info: SegmentInfo) -> Count:
        if attempt.number:
            info = replace(info, hints=(*info.hints, Hint("repeated", _REPEATED, attempt=attempt.number + 1)))
        if self._writer is not None:
            attempt.segment = self._writer.begin_segment(info, {"point": point.number, "attempt": attempt.number})
        attempt.count = Count(info, point.stop, writer=self._writer, segment=attempt.segment)
        return attempt.count

    def _record_failure(self, attempt: _Attempt, point: Point) -> list[Result]:
        if (count := attempt.count) is None:
            info = self._schedule.analyser(Transmitter(self._schedule.settings(point.values)), self._origin).info
            count = self._begin(attempt, point, replace(info, point=point.values))
        results = count.results("failed")
        if self._writer is not None and attempt.segment is not None:
            self._writer.finish_segment(attempt.segment, [result.to_dict() for result in results], "failed")
        return results

    def _log(self, event: RunEvent, attempt: _Attempt) -> None:
        if self._writer is not None:
            self._writer.add_event(event, attempt.segment)
        self._say(event)


def _method(info: SegmentInfo) -> tuple[object, ...]:
    """What all the captures of one count must share."""
    return info.receiver_version, info.frame, info.decoders


def _declaring(faults: int, analyses: Analyses) -> Analyses:
    """The first capture after a fault carries a hint, which so reaches the result and its replay."""
    first = next(analyses)
    found = first.score.diagnostics
    hints = [*found.get("hints", ()), Hint("instrument_faults", _FAULTS, faults=faults)]
    yield replace(first, score=replace(first.score, diagnostics=found | {"hints": hints}))
    yield from analyses

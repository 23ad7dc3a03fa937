"""Count the analyses of one setting, whatever their source: add them up, record them, and tell whoever watches.

In a run file, the captures of one count make one *segment*.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

from scipy import special

from instruments.cancelling import CancelledError, uncancellable
from ocdma_bench.awgn.reference import white_noise_ber
from ocdma_bench.coding.decoders.names import DECODER_NAMES
from ocdma_bench.coding.decoders.progress import in_short_steps
from ocdma_bench.errors import NoLockError
from ocdma_bench.interrupts import interrupts_held
from ocdma_bench.lazy import LazyField
from ocdma_bench.measurement.analysis import MLSE, Analysis, payload_period
from ocdma_bench.notices import Hint
from ocdma_bench.statistics.accumulator import Accumulator
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.tally import Score
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.storage.runfile import RunWriter, Segment

PATIENCE = 5
"""A measurement gives up after this many captures in a row without lock."""

_NOT_WHITE_FACTOR = 3
_NOT_WHITE_CHANCE = 0.025
"""The noise is not white if so many errors are less likely than this at `_NOT_WHITE_FACTOR` times its white BER."""
_NOT_WHITE = Hint(
    "not_white",
    "The BER is well above what white noise at this SNR would give: unless another hint says why, look for bursts of "
    "interference, short dropouts or hum.",
)
_NOTABLE_MLSE_GAIN_DB = 1.0
_MLSE_WOULD_GAIN = "Neighbouring chips interfere: the decoder mlse could gain about {gain_db:.1f} dB on this link."


@dataclass(frozen=True, eq=False)
class Update:
    """An update holds what is known after one more capture has been counted."""

    info: SegmentInfo
    analysis: Analysis
    totals: Accumulator
    """The sums so far. Later captures do not change them."""
    results: LazyField[list[Result]] = LazyField()
    """There is one for each decoder, and none until a frame has locked. With many users they take milliseconds."""
    fraction_done: float | None = None
    last: bool = False
    """Whether this capture has ended the count."""


OnUpdate = Callable[[Update], None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM during a count. It carries the results of what had been counted."""

    def __init__(self, results: list[Result]) -> None:
        super().__init__()
        self.results = results


class Count:
    """The count of one setting.

    With a `writer`, it begins a segment there, unless it is given the number of a `segment` to go on with. A cancel
    finishes the count with what it has. If the count is `resumable`, a cancel is raised instead, and the segment stays
    open.
    """

    def __init__(
        self,
        info: SegmentInfo,
        stop: StopRule,
        *,
        writer: RunWriter | None = None,
        segment: int | None = None,
        patience: int | None = PATIENCE,
        resumable: bool = False,
    ) -> None:
        if writer is not None and segment is None:
            segment = writer.begin_segment(info)
        self.info = info
        self._writer = writer
        self._segment = segment or 0
        self._resumable = resumable
        self.totals = Accumulator(
            info.code,
            info.decoders,
            info.origin,
            stop,
            patience=patience,
            user_numbers=info.user_numbers,
            distinct_limit=_distinct_limit(info),
            hints=info.hints,
            **_labels(info),
        )

    def restore(self, scores: Iterable[Score]) -> None:
        """Take in scores that are already on disk."""
        for score in scores:
            self.totals.add(score)

    def run(
        self, analyses: Iterable[Analysis], progress: OnUpdate | None = None, at_end: str = "end_of_file"
    ) -> list[Result]:
        """Count until the rule is met, `analyses` ends or it is cancelled. Return a result for each decoder.

        Raises `NoLockError` if nothing locked; if it is cancelled before that is known, there are no results. After
        Ctrl-C or an error the segment is left unfinished, with every capture so far on disk.
        """
        totals = self.totals
        # After a cancel or Ctrl-C the light may still be on, so there is no time to compare with white noise.
        try:
            self._add_up(analyses, progress)
        except CancelledError:
            if self._resumable:
                raise
            return self.finish(totals.results("cancelled"), "cancelled")
        except KeyboardInterrupt:
            raise Interrupted(totals.results("interrupted")) from None
        ending = totals.stopped_by or at_end
        # A caller may switch off, and so cancel, at the last capture. A count that cannot be resumed still ends whole.
        with nullcontext() if self._resumable else uncancellable():
            results = self.results(ending)
        self.finish(results, ending)
        if not results:
            raise NoLockError(self.why_no_lock())
        return results

    def results(self, stopped_by: str | None) -> list[Result]:
        """Return the results so far, each set beside what white noise at its SNR, or the decoder mlse, would give."""
        with in_short_steps():
            return [self._compared(result) for result in self.totals.results(stopped_by)]

    def finish(self, results: list[Result], stopped_by: str) -> list[Result]:
        """Store `results` as the end of the segment, and return them."""
        if self._writer is not None:
            with interrupts_held():
                self._writer.finish_segment(self._segment, [result.to_dict() for result in results], stopped_by)
        return results

    def why_no_lock(self) -> str:
        """Say why the last capture did not lock, with the hints that hold for the whole count."""
        hints = [f"Hint: {hint}" for hint in self.info.hints]
        return "\n".join([self.totals.no_lock, *hints])

    def _add_up(self, analyses: Iterable[Analysis], progress: OnUpdate | None) -> None:
        totals = self.totals
        for analysis in totals.count(analyses, self._record):
            if progress is not None:
                so_far = totals.snapshot()
                last = totals.stopped_by is not None
                with uncancellable():  # The callback may be a user's, which switches off and then does work of its own.
                    progress(Update(self.info, analysis, so_far, so_far.results, totals.fraction_done, last))

    def _record(self, analysis: Analysis) -> Score:
        if self._writer is not None:
            self._writer.add_capture(self._segment, analysis.capture, analysis.score)
        return analysis.score

    def _compared(self, result: Result) -> Result:
        """Add to the result of a built-in decoder the BER that white noise would give, and the hints that follow."""
        if result.decoder not in DECODER_NAMES or result.snr_db is None:
            return result
        hints = list(result.hints)
        diagnostics = result.diagnostics
        gain_db = diagnostics.get("mlse_gain_db") or 0.0
        if gain_db >= _NOTABLE_MLSE_GAIN_DB and result.errors and MLSE not in self.info.decoders:
            hints.append(Hint("mlse", _MLSE_WOULD_GAIN, gain_db=round(gain_db, 2)))
        beats_its_snr = result.decoder == MLSE and gain_db
        if self.info.pattern is None and not beats_its_snr:
            reference_ber = white_noise_ber(self.info.code, result.decoder, result.snr_db)
            diagnostics = diagnostics | {"white_noise_ber": reference_ber}
            errors_were_inserted = any(hint.kind == "inserted" for hint in hints)
            if not errors_were_inserted and _exceeds(result, _NOT_WHITE_FACTOR * reference_ber):
                hints.append(_NOT_WHITE)
        return replace(result, diagnostics=diagnostics, hints=tuple(hints))


def stored_results(segment: Segment, unfinished: str = "unfinished") -> list[Result]:
    """Return a segment's results as the run counted them, with the attributes that an earlier version did not store.

    A segment that was never finished is added up from its scores, and is said to be stopped by `unfinished`.
    """
    if segment.stopped_by:
        return [Result.from_dict(_labels(segment.info) | result) for result in segment.results]
    count = Count(segment.info, StopRule())
    count.restore(segment.scores())
    return count.results(unfinished)


def _distinct_limit(info: SegmentInfo) -> int | None:
    """Return the most distinct symbols that the count can see, or None if each capture brings new ones.

    Every record of an exported waveform holds the same frame, and so does a lone user's short PRBS.
    """
    period = payload_period(info)
    lone_prbs = len(info.user_numbers) == 1 and period < info.frame["payload_symbols"]
    if info.origin == "file" or lone_prbs:
        return period
    return None


def _labels(info: SegmentInfo) -> dict[str, Any]:
    """Return the attributes that every result of a segment has."""
    labels: dict[str, Any] = {
        "point": info.point,
        "receiver_version": info.receiver_version,
        "format": info.format,
        "bit_rate_bps": info.bit_rate_bps,
        "osnr_db": info.diagnostics.get("osnr_db"),
        "channel": info.diagnostics.get("channel"),
        "family": info.code.family,
    }
    if info.pattern and info.pattern["levels"] < 2**info.code.bits_per_symbol:
        labels["ebn0_db"] = None  # The code's would be for more levels than were sent.
    return labels


def _exceeds(result: Result, ber: float) -> bool:
    """Return whether `result` has more errors than `ber` explains, by a Poisson test on wrong symbols.

    The result's own interval will not do, since bursts widen it.
    """
    errors_per_wrong_symbol = (result.users + 1) / 2
    wrong = math.ceil(result.errors / errors_per_wrong_symbol)
    expected = ber * result.bits / errors_per_wrong_symbol
    return wrong > 0 and bool(special.pdtrc(wrong - 1, expected) < _NOT_WHITE_CHANCE)

"""Count the analyses of one setting, whatever their source: record them, and tell whoever watches."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from scipy import special

from instruments.errors import CancelledError
from ocdma_bench.awgn.reference import white_noise_ber
from ocdma_bench.coding.decoders.names import DECODER_NAMES
from ocdma_bench.errors import NoLockError
from ocdma_bench.interrupts import interrupts_held
from ocdma_bench.measurement.analysis import MLSE, Analysis, payload_period
from ocdma_bench.notices import Hint
from ocdma_bench.statistics.accumulator import Accumulator
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.tally import Score
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.storage.runfile import RunWriter, Segment

PATIENCE = 5
"""Captures in a row without lock after which a measurement gives up."""
_NOT_WHITE_FACTOR, _NOT_WHITE_CHANCE = 3, 0.025
"""The noise is called otherwise if white noise with so many times its BER would so seldom give as many errors."""
_NOTABLE_MLSE_GAIN_DB = 1.0
_NOT_WHITE = Hint(
    "not_white",
    "The BER is well above what white noise at this SNR would give: unless another hint says why, look for bursts of "
    "interference, short dropouts or hum.",
)


@dataclass(frozen=True, eq=False)
class Update:
    """What is known after one more capture."""

    info: SegmentInfo
    analysis: Analysis
    results: list[Result]
    """So far, by decoder; empty until a frame has locked."""
    fraction_done: float | None
    last: bool = False
    """Whether this capture has ended the count."""


OnUpdate = Callable[[Update], None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM during a count, with what had been counted."""

    def __init__(self, results: list[Result]) -> None:
        super().__init__()
        self.results = results


def _distinct_limit(info: SegmentInfo) -> int | None:
    """Every record of an exported waveform holds the same frame, and so does a lone user's short PRBS."""
    period = payload_period(info)
    lone_prbs = len(info.user_numbers) == 1 and period < info.frame["payload_symbols"]
    return period if info.origin == "file" or lone_prbs else None


def _labels(info: SegmentInfo) -> dict[str, Any]:
    """The attributes that every result of a segment has."""
    labels = {name: getattr(info, name) for name in ("point", "receiver_version", "format", "bit_rate_bps")}
    labels |= {name: info.diagnostics.get(name) for name in ("osnr_db", "channel")} | {"family": info.code.family}
    if info.pattern and info.pattern["levels"] < 2**info.code.bits_per_symbol:
        labels["ebn0_db"] = None  # The code's would be for more levels than were sent.
    return labels


def _exceeds(result: Result, ber: float) -> bool:
    """A Poisson test on wrong symbols. The result's interval will not do, since bursts widen it."""
    symbol_cost = (result.users + 1) / 2
    wrong, expected = math.ceil(result.errors / symbol_cost), ber * result.bits / symbol_cost
    return wrong > 0 and bool(special.pdtrc(wrong - 1, expected) < _NOT_WHITE_CHANCE)


class Count:
    """The count of one segment. With a `writer`, it begins a segment there unless given one to go on with."""

    def __init__(
        self,
        info: SegmentInfo,
        stop: StopRule,
        *,
        writer: RunWriter | None = None,
        segment: int | None = None,
        patience: int | None = PATIENCE,
    ) -> None:
        self.info, self._writer = info, writer
        self._segment = writer.begin_segment(info) if writer and segment is None else segment or 0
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
        self.restore = self.totals.add
        """Takes in a score that is already on disk."""

    def run(
        self, analyses: Iterable[Analysis], progress: OnUpdate | None = None, at_end: str = "end_of_file"
    ) -> list[Result]:
        """Count until the rule is met, `analyses` ends or it is cancelled. Returns a result per decoder.

        Raises `NoLockError` if nothing locked; if it is cancelled before that is known, there are no results. After
        Ctrl-C or an error the segment is left unfinished, with every capture so far on disk.
        """
        totals = self.totals
        try:
            for analysis in totals.count(analyses, self._record):
                if progress is not None:
                    last = totals.stopped_by is not None
                    progress(Update(self.info, analysis, totals.results(), totals.fraction_done, last))
        except CancelledError:  # Here and at Ctrl-C, nothing is added that takes time while the light may be on.
            return self._finish(totals.results("cancelled"), "cancelled")
        except KeyboardInterrupt:
            raise Interrupted(totals.results("interrupted")) from None
        ending = totals.stopped_by or at_end
        if not (results := self._finish(self.results(ending), ending)):
            raise NoLockError("\n".join([totals.no_lock, *(f"Hint: {hint}" for hint in self.info.hints)]))
        return results

    def results(self, stopped_by: str | None) -> list[Result]:
        """The results so far, each beside what white noise at its SNR, or another decoder, would give."""
        return [self._compared(result) for result in self.totals.results(stopped_by)]

    def _compared(self, result: Result) -> Result:
        if result.decoder not in DECODER_NAMES or result.snr_db is None:
            return result
        hints, diagnostics = list(result.hints), result.diagnostics
        gain_db = diagnostics.get("mlse_gain_db") or 0.0
        if gain_db >= _NOTABLE_MLSE_GAIN_DB and result.errors and MLSE not in self.info.decoders:
            words = "Neighbouring chips interfere: the decoder mlse could gain about {gain_db:.1f} dB on this link."
            hints.append(Hint("mlse", words, gain_db=round(gain_db, 2)))
        if self.info.pattern is None and not (result.decoder == MLSE and gain_db):
            reference = white_noise_ber(self.info.code, result.decoder, result.snr_db)
            inserted = any(hint.kind == "inserted" for hint in hints)
            hints += [_NOT_WHITE] * (not inserted and _exceeds(result, _NOT_WHITE_FACTOR * reference))
            diagnostics = diagnostics | {"white_noise_ber": reference}
        return replace(result, diagnostics=diagnostics, hints=tuple(hints))

    def _record(self, analysis: Analysis) -> Score:
        if self._writer is not None:
            self._writer.add_capture(self._segment, analysis.capture, analysis.score)
        return analysis.score

    def _finish(self, results: list[Result], stopped_by: str) -> list[Result]:
        if self._writer is not None:
            with interrupts_held():
                self._writer.finish_segment(self._segment, [result.to_dict() for result in results], stopped_by)
        return results


def stored_results(segment: Segment, unfinished: str = "unfinished") -> list[Result]:
    """As the run counted them, with the attributes that an earlier version did not store."""
    if segment.stopped_by:
        return [Result.from_dict(_labels(segment.info) | result) for result in segment.results]
    count = Count(segment.info, StopRule())
    for score in segment.scores():
        count.restore(score)
    return count.results(unfinished)

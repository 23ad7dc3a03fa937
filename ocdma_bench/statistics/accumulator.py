"""The counting loop, and the running sums that a result is made from.

A score is what the receiver and the error counter made of one capture. An `Accumulator` adds up scores, says when its
stop rule is met, and can give the result so far at any time.
"""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self, TypeVar

from ocdma_bench.coding.code import Code
from ocdma_bench.coding.soft import ngmi
from ocdma_bench.decibels import w_to_dbm
from ocdma_bench.interrupts import interrupts_held
from ocdma_bench.notices import Hint
from ocdma_bench.origins import is_simulated
from ocdma_bench.statistics.averages import AveragedDiagnostics, Mean
from ocdma_bench.statistics.fading import allow_for_fading, fading_allowance
from ocdma_bench.statistics.intervals import (
    Interval,
    memory_widening,
    most_lost,
    pooled_interval,
    user_intervals,
    with_lost,
)
from ocdma_bench.statistics.result import Result, UserResult
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.tally import Score, Tally

_MOST_HINTS = 100
"""At most so many kinds of hint are kept. An instrument's own words can differ every time, and would fill memory."""
_NOTABLE_WIDENING = 1.5
"""A hint is given if long bursts or drift make the interval at least so many times as wide."""

T = TypeVar("T")


class Accumulator:
    """Adds up the scores of one setting in constant memory, until its stop rule is met."""

    def __init__(
        self,
        code: Code,
        decoders: Sequence[str],
        origin: str,
        stop: StopRule | None = None,
        *,
        patience: int | None = None,
        user_numbers: Sequence[int] | None = None,
        distinct_limit: int | None = None,
        hints: Iterable[Hint] = (),
        **labels: Any,
    ) -> None:
        """Start a count from nothing.

        patience: give up after so many captures in a row without lock.
        user_numbers: the number by which each user is known; by default 1, 2 and so on.
        distinct_limit: the period in symbols of a payload that is the same in every capture.
        hints: those that hold for every capture.
        labels: further attributes of every result.
        """
        self._code = code
        self._stop = stop or StopRule()
        self._patience = patience
        self._user_numbers = user_numbers or range(1, code.users + 1)
        self._distinct_limit = distinct_limit
        self._labels: dict[str, Any] = {"origin": origin, "family": code.family, "format": code.title} | labels

        self.tallies = {name: Tally.empty(code.users) for name in decoders}
        self.captures = 0
        self.samples = 0
        self.frames = 0
        self.frames_lost = 0
        self.no_lock = "no lock: there is no capture to decode."
        """The receiver's account of the latest capture that did not lock."""

        self._unlocked_in_a_row = 0
        self._captures_with_loss = 0
        self._records_retaken = 0
        self._gaps = 0
        """The lost frames that were gaps in a known pattern. Those have no fixed length, so it is summed below."""
        self._gap_symbols = 0
        self._power_w = Mean()
        self._diagnostics = AveragedDiagnostics(code.users)
        self._hints = {hint.kind: hint for hint in map(Hint.of, hints)}

        self._stopped_by: str | None = None
        self._is_judged = False
        """Whether `_stopped_by` allows for the latest score."""

    @property
    def stopped_by(self) -> str | None:
        """Why no more captures are needed, or None while they are.

        A verdict costs many times as much as adding a score, and a resumed count adds all its stored scores at once.
        So the rule is applied only when this is read, and at most once for each score.
        """
        if not self._is_judged:
            self._stopped_by = self._reason_to_stop()
            self._is_judged = True
        return self._stopped_by

    @property
    def fraction_done(self) -> float | None:
        """The share of the count that is done, or None if its end cannot be foreseen."""
        return self._stop.progress(*self.tallies.values())

    def count(self, items: Iterable[T], score: Callable[[T], Score]) -> Iterator[T]:
        """Add the `score` of each item and then yield the item, until the stop rule is met.

        No item is taken from `items` once the rule is met, not even the first.
        """
        if self.stopped_by:
            return
        for item in items:
            with interrupts_held():  # If `score` also records, the file and the totals must agree.
                self.add(score(item))
            yield item
            if self.stopped_by:
                return

    def add(self, score: Score) -> None:
        """Take in the score of the next capture."""
        for name, tally in score.tallies.items():
            self.tallies[name] += tally
        self.captures += 1
        self.samples += score.samples
        self.frames += score.frames
        self.frames_lost += score.frames_lost
        if score.frames_lost:
            self._captures_with_loss += 1
        if score.frames:
            self._unlocked_in_a_row = 0
        else:
            self._unlocked_in_a_row += 1
        self.no_lock = score.diagnostics.get("no_lock", self.no_lock)
        self._records_retaken += score.retaken
        self._power_w.add(score.power_w)
        self._diagnostics.add(score.diagnostics, weight=max(score.frames, 1))
        self._add_hints(score)
        self._is_judged = False

    def snapshot(self) -> Self:
        """Return the totals as they are now. That costs far less than their results, which it can give at any time."""
        twin = copy.copy(self)
        twin.tallies = dict(self.tallies)
        twin._power_w = self._power_w.copy()
        twin._diagnostics = self._diagnostics.copy()
        twin._hints = dict(self._hints)
        return twin

    def _add_hints(self, score: Score) -> None:
        """Keep the latest hint of each kind, and add up the gaps that the hints tell of."""
        for hint in map(Hint.of, score.diagnostics.get("hints", ())):
            if hint.kind == "gaps":
                self._gaps += score.frames_lost
                self._gap_symbols += hint.values["count"]
            if hint.kind in self._hints or len(self._hints) < _MOST_HINTS:
                self._hints[hint.kind] = hint

    def _reason_to_stop(self) -> str | None:
        if self._patience is not None and self._unlocked_in_a_row >= self._patience:
            return "no_lock"
        return self._stop.reason(*self.tallies.values())

    def results(self, stopped_by: str | None = None) -> list[Result]:
        """Return a result for each decoder. The list is empty while no bit has been counted."""
        return [self._result(name, stopped_by) for name, tally in self.tallies.items() if tally.bits]

    def _result(self, decoder: str, stopped_by: str | None) -> Result:
        tally = self.tallies[decoder]
        ber = tally.errors / tally.bits
        as_seen = pooled_interval(tally)
        long_run = allow_for_fading(as_seen, ber, tally.gains)
        bits_lost = self._bits_lost(tally)
        lost_share = most_lost(tally.bits, bits_lost, self._captures_with_loss)
        hints = [*self._hints.values(), *self._count_hints(tally)]
        if long_run != as_seen:
            hints.append(_fading_hint(tally, as_seen))
        snr_db = self._diagnostics.snr_db()
        ebn0_db = None if snr_db is None else self._code.ebn0_db(snr_db)
        labels: dict[str, Any] = {"ebn0_db": ebn0_db} | self._labels
        return Result(
            simulated=is_simulated(self._labels["origin"]),
            decoder=decoder,
            length=self._code.length,
            users=tally.users,
            bits=tally.bits,
            errors=tally.errors,
            ber=ber,
            ber_interval=with_lost(long_run, lost_share),
            per_user=tuple(self._user_results(tally, lost_share)),
            snr_db=snr_db,
            power_dbm=self._power_dbm(),
            ngmi=ngmi(sum(tally.equivocation), tally.bits) if tally.equivocation else None,
            frames=self.frames,
            frames_lost=self.frames_lost,
            bits_lost=bits_lost,
            captures=self.captures,
            samples=self.samples,
            symbols=tally.symbols,
            distinct_symbols=min(tally.distinct_symbols, self._distinct_limit or tally.symbols),
            symbol_errors=tally.symbol_errors,
            unproved=tally.unproved,
            stopped_by=stopped_by,
            target_ber=self._stop.target_ber,
            verdict=self._stop.verdict(tally, self.frames_lost),
            diagnostics=self._diagnostics.as_dict(),
            hints=tuple(hints),
            **labels,
        )

    def _power_dbm(self) -> float | None:
        """Return the mean of the power meter's readings, or None if there are none or they show no light."""
        power_w = self._power_w.value
        if power_w is None or power_w <= 0:
            return None
        return w_to_dbm(power_w)

    def _bits_lost(self, tally: Tally) -> int:
        """Return the bits in a pattern's gaps, plus for every other lost frame as many as a counted one held."""
        in_frames = tally.bits * (self.frames_lost - self._gaps) // max(self.frames, 1)
        in_gaps = self._gap_symbols * tally.bits // tally.symbols
        return in_frames + in_gaps

    def _user_results(self, tally: Tally, lost_share: float) -> Iterator[UserResult]:
        """Yield each user's result. `lost_share` is the largest share of the bits that the link may lose."""
        bits = tally.user_bits
        intervals = user_intervals(tally)
        fading = fading_allowance(tally.gains)
        snrs_db = self._diagnostics.user_snrs_db()
        users = zip(self._user_numbers, tally.user_errors, intervals, snrs_db, strict=True)
        for index, (number, errors, interval, snr_db) in enumerate(users):
            ber = errors / bits
            if fading is not None:
                interval = fading.widened(ber, interval)
            user_ngmi = ngmi(tally.equivocation[index], bits) if tally.equivocation else None
            yield UserResult(number, bits, errors, ber, with_lost(interval, lost_share), user_ngmi, snr_db)

    def _count_hints(self, tally: Tally) -> Iterator[Hint]:
        """Yield the hints that follow from the count as a whole, and from no single capture."""
        if self._records_retaken:
            words = "{records:,} of the scope's records could not be read whole, and were taken again."
            yield Hint("unread_records", words, records=self._records_retaken)
        widening = memory_widening(tally)
        if widening >= _NOTABLE_WIDENING:
            words = (
                "The errors come in long bursts, or the link drifts, which makes the interval about {factor:g} times "
                "as wide. If the run saw fewer than about ten such events, it may still be too narrow."
            )
            yield Hint("bursts", words, factor=_two_digits(widening))
        payload_repeats = self._distinct_limit is not None and tally.distinct_symbols > self._distinct_limit
        if payload_repeats and tally.errors:
            words = "Every capture holds the same {symbols:,} symbols: the interval is for that pattern alone."
            yield Hint("one_pattern", words, symbols=self._distinct_limit)


def _fading_hint(tally: Tally, as_seen: Interval) -> Hint:
    """Return the hint that fading has widened the pooled interval, which would otherwise be `as_seen`."""
    words = (
        "The link fades by {deviation_db:g} dB RMS, so the interval is widened for the fades that this run has not "
        "seen. At the gains seen, it would be {low:.2g} to {high:.2g}. More captures narrow it."
    )
    deviation_db = 10 * math.log10(math.e) * math.sqrt(tally.gains.variance)
    low, high = as_seen
    return Hint("unseen_fades", words, deviation_db=_two_digits(deviation_db), low=low, high=high)


def _two_digits(value: float) -> float:
    """Round to two significant digits."""
    return float(f"{value:.2g}")

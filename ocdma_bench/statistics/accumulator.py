"""The counting loop, and the running sums that a result is made from."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from ocdma_bench.coding.code import Code
from ocdma_bench.coding.soft import ngmi
from ocdma_bench.interrupts import interrupts_held
from ocdma_bench.notices import Hint
from ocdma_bench.origins import is_simulated
from ocdma_bench.statistics.diagnostics import Diagnostics
from ocdma_bench.statistics.fading import allow_for_fading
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

_AVERAGED = ("clock_offset_ppm", "clipped_fraction", "level_means", "level_spreads", "user_amplitudes", "mlse_gain_db")
_MOST_KINDS = 100
"""Of hints, and of chains. An instrument's own words can differ every time, and memory must stay bounded."""
_NOTABLE_WIDENING = 1.5
T = TypeVar("T")


class _Mean:
    """Running weighted mean of a number or a list, in which None stands for no value."""

    def __init__(self) -> None:
        self._sum: Any = 0.0
        self._weight: Any = 0.0

    def add(self, value: Any, weight: float) -> None:
        if value is None:
            return
        if isinstance(value, float) and math.isfinite(value):  # The usual case is much quicker without NumPy.
            self._sum += weight * value
            self._weight += weight
            return
        values = np.array(value, dtype=float)
        is_given = ~np.isnan(values)
        self._sum = self._sum + weight * np.where(is_given, values, 0.0)
        self._weight = self._weight + weight * is_given

    @property
    def value(self) -> Any:
        mean = self._sum / np.where(self._weight > 0, self._weight, 1)
        return np.where(self._weight > 0, mean.astype(object), np.array(None)).tolist()


def _snr_db(noise: float | None) -> float | None:
    """Return the SNR of a noise power in units of A squared, if one is known."""
    if not noise:
        return None
    return round(-10 * math.log10(noise), 9) + 0.0  # Adding 0.0 turns -0.0 into 0.0.


def _fading_hints(tally: Tally, as_seen: Interval, long_run: Interval) -> list[Hint]:
    """Return a hint if fading has widened the pooled interval from `as_seen` to `long_run`."""
    if long_run == as_seen:
        return []
    words = (
        "The link fades by {deviation_db:g} dB RMS, so the interval is widened for the fades that this run has not "
        "seen. At the gains seen, it would be {low:.2g} to {high:.2g}. More captures narrow it."
    )
    deviation_db = 10 * math.log10(math.e) * math.sqrt(tally.gains.variance)
    low, high = as_seen
    return [Hint("unseen_fades", words, deviation_db=float(f"{deviation_db:.2g}"), low=low, high=high)]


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
        """It gives up after `patience` captures in a row without lock. `distinct_limit` is a fixed payload's period.

        `hints` hold for every capture, and `labels` are attributes of every result.
        """
        self._code, self._stop, self._patience, self._distinct_limit = (
            code,
            stop or StopRule(),
            patience,
            distinct_limit,
        )
        self._labels: dict[str, Any] = {"origin": origin, "family": code.family, "format": code.title} | labels
        self._user_numbers = user_numbers or range(1, code.users + 1)
        self.tallies = {name: Tally.empty(code.users) for name in decoders}
        self.captures = self.frames = self.frames_lost = self.samples = self._unlocked = self._retaken = 0
        self._losses = self._gaps = self._gap_symbols = 0
        self.no_lock = "no lock: there is no capture to decode."
        self._noise, self._power = _Mean(), _Mean()
        self._user_noises = _Mean()
        self._means = {key: _Mean() for key in _AVERAGED}
        self._latest: dict[str, Any] = {}
        self._hints = {hint.kind: hint for hint in map(Hint.of, hints)}
        self._chains = Counter[tuple[tuple[str, str], ...]]()

    @property
    def stopped_by(self) -> str | None:
        """Why no more captures are needed, if so."""
        if self._patience is not None and self._unlocked >= self._patience:
            return "no_lock"
        return self._stop.reason(*self.tallies.values())

    @property
    def fraction_done(self) -> float | None:
        return self._stop.progress(next(iter(self.tallies.values())))

    def count(self, items: Iterable[T], score: Callable[[T], Score]) -> Iterator[T]:
        """The one counting loop: add the `score` of each item, and yield the item, until the rule is met."""
        for item in () if self.stopped_by else items:
            with interrupts_held():  # If `score` also records, the file and the totals must agree.
                self.add(score(item))
            yield item
            if self.stopped_by:
                return

    def add(self, score: Score) -> None:
        found = score.diagnostics
        for name, tally in score.tallies.items():
            self.tallies[name] += tally
        self.captures += 1
        self.frames += score.frames
        self.frames_lost += score.frames_lost
        self._losses += bool(score.frames_lost)
        self.samples += score.samples
        self._unlocked = 0 if score.frames else self._unlocked + 1
        self.no_lock = found.get("no_lock", self.no_lock)
        self._retaken += score.retaken
        self._power.add(score.power_w, 1)
        for hint in map(Hint.of, found.get("hints", ())):
            if hint.kind == "gaps":  # In a pattern, whose frames have no fixed length.
                self._gaps += score.frames_lost
                self._gap_symbols += hint.values["count"]
            if hint.kind in self._hints or len(self._hints) < _MOST_KINDS:
                self._hints[hint.kind] = hint
        if (chain := tuple(found.get("chain", {}).items())) and (
            chain in self._chains or len(self._chains) < _MOST_KINDS
        ):
            self._chains[chain] += 1
        if (snr_db := found.get("snr_db")) is not None:
            weight = max(score.frames, 1)
            self._noise.add(10 ** (-snr_db / 10), weight)
            if user_snrs_db := found.get("user_snrs_db"):
                self._user_noises.add(10 ** (-np.array(user_snrs_db, dtype=float) / 10), weight)
            for key, mean in self._means.items():
                mean.add(found.get(key), weight)
            self._latest = {key: value for key, value in found.items() if key != "hints"}

    def results(self, stopped_by: str | None = None) -> list[Result]:
        """One result per decoder; none while no bit has been counted."""
        return [self._result(name, stopped_by) for name, tally in self.tallies.items() if tally.bits]

    def _result(self, decoder: str, stopped_by: str | None) -> Result:
        tally = self.tallies[decoder]
        power_w = self._power.value
        snr_db = _snr_db(self._noise.value)
        user_snrs_db = [_snr_db(noise) for noise in self._user_noises.value or [None] * tally.users]
        diagnostics = self._latest | {key: mean.value for key, mean in self._means.items() if key in self._latest}
        if "user_snrs_db" in diagnostics:
            diagnostics["user_snrs_db"] = user_snrs_db
        for chain, captures in self._chains.most_common(1):
            diagnostics |= {"chain": dict(chain), "chain_captures": captures}
        labels = dict[str, Any](ebn0_db=None if snr_db is None else self._code.ebn0_db(snr_db)) | self._labels
        bits_lost = self._bits_lost(tally)
        lost_share = most_lost(tally.bits, bits_lost, self._losses)
        ber = tally.errors / tally.bits
        as_seen = pooled_interval(tally)
        long_run = allow_for_fading(as_seen, ber, tally.gains)
        return Result(
            simulated=is_simulated(self._labels["origin"]),
            decoder=decoder,
            length=self._code.length,
            users=tally.users,
            bits=tally.bits,
            errors=tally.errors,
            ber=ber,
            ber_interval=with_lost(long_run, lost_share),
            per_user=tuple(self._per_user(tally, lost_share, user_snrs_db)),
            snr_db=snr_db,
            power_dbm=10 * math.log10(power_w * 1e3) if power_w and power_w > 0 else None,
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
            diagnostics=cast(Diagnostics, diagnostics | {"snr_db": snr_db}),
            hints=(*self._hints.values(), *self._count_hints(tally), *_fading_hints(tally, as_seen, long_run)),
            **labels,
        )

    def _bits_lost(self, tally: Tally) -> int:
        """Those of a pattern's gaps, and for every other lost frame as many as a counted one held."""
        in_frames = tally.bits * (self.frames_lost - self._gaps) // max(self.frames, 1)
        return in_frames + self._gap_symbols * tally.bits // tally.symbols

    def _per_user(self, tally: Tally, lost_share: float, snrs_db: list[float | None]) -> Iterator[UserResult]:
        bits = tally.user_bits
        soft = [ngmi(tally.equivocation[user], bits) if tally.equivocation else None for user in range(tally.users)]
        for user, errors, ends, user_ngmi, snr_db in zip(
            self._user_numbers, tally.user_errors, user_intervals(tally), soft, snrs_db, strict=True
        ):
            long_run = allow_for_fading(ends, errors / bits, tally.gains)
            yield UserResult(user, bits, errors, errors / bits, with_lost(long_run, lost_share), user_ngmi, snr_db)

    def _count_hints(self, tally: Tally) -> Iterator[Hint]:
        if self._retaken:
            words = "{records:,} of the scope's records could not be read whole, and were taken again."
            yield Hint("unread_records", words, records=self._retaken)
        if (widening := memory_widening(tally)) >= _NOTABLE_WIDENING:
            words = (
                "The errors come in long bursts, or the link drifts, which makes the interval about {factor:g} times "
                "as wide. If the run saw fewer than about ten such events, it may still be too narrow."
            )
            yield Hint("bursts", words, factor=float(f"{widening:.2g}"))
        if self._distinct_limit is not None and tally.distinct_symbols > self._distinct_limit and tally.errors:
            words = "Every capture holds the same {symbols:,} symbols: the interval is for that pattern alone."
            yield Hint("one_pattern", words, symbols=self._distinct_limit)

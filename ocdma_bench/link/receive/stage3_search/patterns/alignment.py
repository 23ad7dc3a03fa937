"""Following a pattern through a record that may slip, skip or drop out, by a cumulative-sum (CUSUM) test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.stage3_search.patterns.known import ListedPattern, Pattern, Symbols, correlation

LEAST_CHIPS = 300
"""The pattern is not looked for in fewer."""
BLUR_CHIPS = 100
"""How well the end of a stretch is known."""
_WINDOWS = (2048, 32768)
"""Chips searched at a time. The short window fits between slips, and the long one finds a PRBS in heavy noise."""
_SHORTEST_PERIOD = 3
_REPEAT_MATCH, _REPEAT_SIGMAS = 0.15, 9.0
_SLIP_SHARE = 0.7
"""Of the way from the usual rate of errors to that after a slip, at which the pattern counts as lost."""
_EVIDENCE = 60.0
"""On a good link, that takes about 250 chips."""
_EDGE_EASE = 10.0
"""At the record's ends a slip has no room to prove itself, so this many times less evidence will do."""
_RESUMED_CHIPS, _RESUMED_MATCH = 128, 0.6


@dataclass(frozen=True, eq=False)
class Stretch:
    """Chips of a record that are in step with the pattern."""

    start: int
    stop: int
    onward: Symbols
    """The pattern from `start` on, at least as far as `stop`."""

    @property
    def sent(self) -> Symbols:
        return self.onward[: len(self)]

    def __len__(self) -> int:
        return max(self.stop - self.start, 0)

    def is_in_phase_with(self, later: "Stretch") -> bool:
        count = min(len(later), _WINDOWS[0])
        return np.array_equal(self.onward[later.start - self.start :][:count], later.sent[:count])

    def within(self, start: int, stop: int) -> "Stretch":
        start = max(start, self.start)
        return Stretch(start, min(stop, self.stop), self.onward[start - self.start :])


def stretches(pattern: Pattern, values: NDArray[Any]) -> Iterator[Stretch]:
    """Where `values`, one for each chip and either way up, follow the pattern."""
    at = lost_at = 0
    while len(values) - at >= LEAST_CHIPS:
        checkpoint()
        found = _stretch_near(pattern, values[at:], _WINDOWS if at == lost_at else _WINDOWS[:1])
        if found:
            yield Stretch(at + found.start, at + found.stop, found.onward)
            at = lost_at = at + found.stop
        else:
            at += max(_WINDOWS[0] // 2, (at - lost_at) // 4)


def in_lock(pattern: Pattern, values: NDArray[Any], is_dark: Callable[[int, int], bool]) -> Iterator[Stretch]:
    """The `stretches`, joined across every burst after which the pattern goes on in the same phase.

    So errors alone never lose the lock. It is lost by a slip, or where `is_dark` finds no signal between two chips.
    """
    held: Stretch | None = None
    for found in stretches(pattern, values):
        if held is not None:
            if held.is_in_phase_with(found) and not is_dark(held.stop, found.start):
                found = replace(held, stop=found.stop)
            else:
                yield replace(held, onward=held.onward[: len(held) + BLUR_CHIPS].copy())
        held = found
    if held is not None:
        end = slice(-_RESUMED_CHIPS, None)
        resumed = (
            len(values) - held.stop > _RESUMED_CHIPS and correlation(values[end], held.onward[end]) > _RESUMED_MATCH
        )
        yield replace(held, stop=len(values)) if resumed and not is_dark(held.stop, len(values)) else held


def pattern_correlation(pattern: Pattern, values: NDArray[Any]) -> float:
    """How well the first of `values` correlate with the pattern, from 0 to 1. It is 0 if the pattern is not found."""
    window = values[: _WINDOWS[0]]
    for size in _WINDOWS if len(values) >= LEAST_CHIPS else ():
        if (sent := pattern.find(values[:size].astype(np.float64), len(window))) is not None:
            return correlation(window, sent)
    return 0.0


def other_period(values: NDArray[Any], period: int) -> int | None:
    """The chips after which `values` repeat, if they plainly do, and not after `period`."""
    steps = np.diff(values[: max(8 * period, _WINDOWS[-1])].astype(np.float64))  # Blind to a wandering baseline.
    # In a record of few periods, a gap would pass for another period.
    lags = np.arange(len(steps) // 4)
    if period >= len(lags) or not steps.any():
        return None
    sums = np.fft.irfft(np.abs(np.fft.rfft(steps, 1 << (2 * len(steps)).bit_length())) ** 2)
    alike = sums[: len(lags)] / (len(steps) - lags) / np.mean(steps**2)
    # A slow link makes neighbouring steps alike too. That dies away, and a repeat does not.
    shortest = max(int(np.argmax(alike < _REPEAT_MATCH)), _SHORTEST_PERIOD)
    best = alike[shortest:].max()
    if best < max(_REPEAT_MATCH, _REPEAT_SIGMAS / len(steps) ** 0.5) or alike[period] > 0.5 * best:
        return None
    return shortest + int(np.argmax(alike[shortest:] > 0.9 * best))


def pattern_ends(pattern: ListedPattern, stretch: Stretch) -> range:
    """The chips of the record, in `stretch` or within BLUR_CHIPS of it, at which the pattern starts again."""
    first = stretch.start - pattern.phase(stretch.sent[: pattern.period])
    first += -(-(stretch.start - BLUR_CHIPS - first) // pattern.period) * pattern.period
    return range(first, stretch.stop + BLUR_CHIPS + 1, pattern.period)


def _stretch_near(pattern: Pattern, values: NDArray[Any], windows: tuple[int, ...]) -> Stretch | None:
    for size in sorted({min(size, len(values)) for size in windows}):
        if (sent := pattern.find(values[:size].astype(np.float64), len(values))) is not None:
            return _in_step(values, sent, size)
    return None


def _in_step(values: NDArray[Any], sent: Symbols, searched: int) -> Stretch:
    """Tests whether the chips fall on the wrong side of the middle nearly as often as after a slip of the pattern."""
    high = sent > float(sent[:searched].mean())
    upper, lower = (float(values[:searched][side].mean()) for side in (high[:searched], ~high[:searched]))
    wrong = (values > (upper + lower) / 2) != (high ^ (upper < lower))
    usual, share = min(part.mean() for part in np.array_split(wrong[:searched], 4)), high[: _WINDOWS[-1]].mean()
    slipped = min(2 * share * (1 - share), np.diff(high[: _WINDOWS[-1]]).mean())
    if usual >= slipped:
        return Stretch(0, len(sent), sent)
    limit = float(usual + _SLIP_SHARE * (slipped - usual))
    start, stop = _cusum(wrong, searched, limit, _EVIDENCE * limit * (1 - limit) / (limit - usual))
    return Stretch(start, stop, sent[start:])


@kernel()
def _cusum(wrong: NDArray[np.bool_], searched: int, limit: float, enough: float) -> tuple[int, int]:
    """The first run, starting within `searched`, over which the share of `wrong` stays below `limit`."""
    score, lowest, start = 0.0, -enough / _EDGE_EASE, 0
    for n in range(searched - 1):
        score += limit - wrong[n]
        if score < lowest:
            lowest, start = score, n + 1
    score, highest, stop = 0.0, 0.0, start
    for n in range(start, len(wrong)):
        score += limit - wrong[n]
        if score > highest:
            highest, stop = score, n + 1
        elif highest - score > enough:
            return start, stop
    return start, stop if highest - score > enough / _EDGE_EASE else len(wrong)

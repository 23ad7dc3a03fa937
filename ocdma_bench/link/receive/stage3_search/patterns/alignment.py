"""Following a pattern through a record that may slip, skip or drop out, by Page's cumulative-sum (CUSUM) test.

A chip is wrong, w[n] = 1, if it lies on the other side of the middle from the symbol that the pattern has there. In
step that is rare, and after a slip it is common. With a limit between those two rates,

    S[n] = S[n - 1] + limit - w[n]

rises while the record is in step. The stretch ends at the highest S, once S has fallen far enough below that.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.stage3_search.patterns.known import Pattern, Symbols, correlation

LEAST_CHIPS = 300
"""The pattern is not looked for in fewer chips. In so many, the least match is five standard deviations of chance."""
BLUR_CHIPS = 100
"""The end of a stretch is known to within so many chips, since half of those after a slip are right by chance."""
_SHORT_WINDOW_CHIPS = 2048
"""So many chips are searched at a time, which is few enough to fit between two slips."""
_LONG_WINDOW_CHIPS = 32768
"""So many are searched if that fails. PRBS-31 at an SNR of 6 dB is missed in three of four short windows."""
_SKIP_SHARE = 0.25
"""Where nothing is found, the search skips this share of the gap so far, so that it soon crosses a long dropout."""
_RATE_PARTS = 4
"""The usual rate of errors is the least in so many parts of the window, as a slip may have spoilt the others."""
_SLIP_SHARE = 0.7
"""The limit lies this share of the way from the usual rate of errors to the rate after a slip."""
_EVIDENCE = 60.0
"""S must fall by this times limit (1 - limit) / (limit - usual rate). On a clean link that takes 260 chips of slip."""
_EDGE_EASE = 10.0
"""So many times less evidence will do at the record's ends, where a slip in the last 100 chips has no room for more."""
_RESUMED_CHIPS = 128
"""So many last chips are compared with the pattern, for a burst that ends too late for a stretch to be found."""
_RESUMED_MATCH = 0.6
"""They are in step if they correlate this well, which is nearly seven standard deviations of chance."""

DarkTest = Callable[[int, int], bool]
"""A dark test tells whether the signal is gone somewhere between two chips."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """The chips of a record from `start` to `stop` are in step with the pattern."""

    start: int
    stop: int
    onward: Symbols
    """This is the pattern from `start` on, at least as far as `stop`."""

    @property
    def sent(self) -> Symbols:
        return self.onward[: len(self)]

    def __len__(self) -> int:
        return max(self.stop - self.start, 0)

    def is_in_phase_with(self, later: "Stretch") -> bool:
        """Tell whether `later` is where this stretch's pattern would have got to."""
        count = min(len(later), _SHORT_WINDOW_CHIPS)
        return np.array_equal(self.onward[later.start - self.start :][:count], later.sent[:count])

    def within(self, start: int, stop: int) -> "Stretch":
        start = max(start, self.start)
        return Stretch(start, min(stop, self.stop), self.onward[start - self.start :])


def stretches(pattern: Pattern, values: NDArray[Any]) -> Iterator[Stretch]:
    """Yield the stretches in which (N,) `values`, one for each chip and either way up, follow the pattern."""
    at = 0
    lost_at = 0
    while len(values) - at >= LEAST_CHIPS:
        checkpoint()
        located = _locate(pattern, values[at:], len(values) - at, thorough=at == lost_at)
        stretch = _in_step(values[at:], *located) if located else None
        if stretch:
            yield Stretch(at + stretch.start, at + stretch.stop, stretch.onward)
            at += stretch.stop
            lost_at = at
        else:
            at += max(_SHORT_WINDOW_CHIPS // 2, int(_SKIP_SHARE * (at - lost_at)))


def in_lock(pattern: Pattern, values: NDArray[Any], is_dark: DarkTest) -> Iterator[Stretch]:
    """Yield the `stretches`, joined across every burst after which the pattern goes on in the same phase.

    So errors alone never lose the lock. It is lost by a slip, or where `is_dark` finds no signal.
    """
    held: Stretch | None = None
    for stretch in stretches(pattern, values):
        if held is None:
            held = stretch
        elif held.is_in_phase_with(stretch) and not is_dark(held.stop, stretch.start):
            held = replace(held, stop=stretch.stop)
        else:
            # The copy frees the rest of the pattern, which is as long as the record.
            yield replace(held, onward=held.onward[: len(held) + BLUR_CHIPS].copy())
            held = stretch
    if held is None:
        return
    if _resumes_at_the_end(held, values) and not is_dark(held.stop, len(values)):
        held = replace(held, stop=len(values))
    yield held


def pattern_correlation(pattern: Pattern, values: NDArray[Any]) -> float:
    """Return how well the first of (N,) `values` correlate with the pattern, from 0 to 1, and 0 if it is absent."""
    if len(values) < LEAST_CHIPS:
        return 0.0
    window = values[:_SHORT_WINDOW_CHIPS]
    located = _locate(pattern, values, len(window), thorough=True)
    return correlation(window, located[0]) if located else 0.0


def _locate(pattern: Pattern, values: NDArray[Any], count: int, thorough: bool) -> tuple[Symbols, int] | None:
    """Return (count,) symbols that were sent from the first of `values` on, and how many chips were searched."""
    windows = [_SHORT_WINDOW_CHIPS]
    if thorough and len(values) > _SHORT_WINDOW_CHIPS:
        windows.append(_LONG_WINDOW_CHIPS)
    for size in windows:
        window = values[:size].astype(np.float64)
        sent = pattern.find(window, count)
        if sent is not None:
            return sent, len(window)
    return None


def _resumes_at_the_end(stretch: Stretch, values: NDArray[Any]) -> bool:
    if len(values) - stretch.stop <= _RESUMED_CHIPS:
        return False
    return correlation(values[-_RESUMED_CHIPS:], stretch.onward[-_RESUMED_CHIPS:]) > _RESUMED_MATCH


def _in_step(values: NDArray[Any], sent: Symbols, searched: int) -> Stretch:
    """Return the stretch of (N,) `values` that follows (N,) `sent`. It begins within the first `searched` chips."""
    is_high = sent > float(sent[:searched].mean())
    upper = float(values[:searched][is_high[:searched]].mean())
    lower = float(values[:searched][~is_high[:searched]].mean())
    is_inverted = upper < lower
    wrong = (values > (upper + lower) / 2) != (is_high ^ is_inverted)

    usual_rate = min(part.mean() for part in np.array_split(wrong[:searched], _RATE_PARTS))
    high_share = is_high[:_LONG_WINDOW_CHIPS].mean()
    rate_after_a_skip = 2 * high_share * (1 - high_share)
    rate_after_one_chip = np.diff(is_high[:_LONG_WINDOW_CHIPS]).mean()
    slipped_rate = min(rate_after_a_skip, rate_after_one_chip)
    if usual_rate >= slipped_rate:  # No slip would show before the equaliser has opened the eye.
        return Stretch(0, len(sent), sent)

    limit = float(usual_rate + _SLIP_SHARE * (slipped_rate - usual_rate))
    start, stop = _cusum(wrong, searched, limit, _EVIDENCE * limit * (1 - limit) / (limit - usual_rate))
    return Stretch(start, stop, sent[start:])


@kernel()
def _cusum(wrong: NDArray[np.bool_], searched: int, limit: float, enough: float) -> tuple[int, int]:
    """Return the first run, starting within `searched`, over which the share of (N,) `wrong` stays below `limit`."""
    start = 0
    score = 0.0
    lowest = -enough / _EDGE_EASE
    for n in range(searched - 1):
        score += limit - wrong[n]
        if score < lowest:
            lowest = score
            start = n + 1

    stop = start
    score = 0.0
    highest = 0.0
    for n in range(start, len(wrong)):
        score += limit - wrong[n]
        if score > highest:
            highest = score
            stop = n + 1
        elif highest - score > enough:
            return start, stop
    if highest - score > enough / _EDGE_EASE:
        return start, stop
    return start, len(wrong)

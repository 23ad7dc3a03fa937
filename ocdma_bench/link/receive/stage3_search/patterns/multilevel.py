"""Recognising a signal of more than two levels that was given a pattern of bits."""

import numpy as np

from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search.no_lock import sampler_at
from ocdma_bench.link.receive.stage3_search.patterns.known import ListedPattern, Symbols, correlation

_LOOK_CHIPS = 4096
_GOOD_MATCH = 0.8
"""Bits that correlate so well with the chips are the pattern itself."""
_BETTER_MATCH = 1.2
_SECOND_BIT = 0.3
"""With even levels, a symbol's second bit correlates half as well as its first. It must reach this share."""
_FLAT_KURTOSIS = 2.2
"""Noise has 3, and evenly spaced levels under 1.8."""
_LEVELS_VARIANCE = (0.055, 0.13)
"""What evenly spaced levels have about the means of their two halves: 1/16 to 1/12, and noise."""
_WHITE = 0.2
_ADVICE = "Give the symbols that were sent, one number for each, as the pattern, and the symbol rate as the chip rate."


def bits_of_symbols(pattern: ListedPattern, sampler: Sampler, match: float) -> str | None:
    """The message if the record carries the pattern's bits several to a symbol. One to a chip, they `match` so well.

    The stated rate may be that of the symbols or that of the bits.
    """
    if pattern.top > 1 or match > _GOOD_MATCH:
        return None
    for group in (2, 3, 4):
        bits = np.tile(pattern.symbols, group if pattern.period % group else 1)
        slower = sampler_at(sampler.record, sampler.clock.samples_per_chip * group, _LOOK_CHIPS)
        for each in filter(None, (sampler, slower)):
            means = each.means(0, min(each.clock.count(each.record.size), _LOOK_CHIPS))
            if any(_holds(np.roll(bits, -first), group, means, match) for first in range(group)):
                cause = f"the signal has {2**group} levels, but the pattern has 2: it lists each symbol's {group} bits"
                return f"no lock: {cause}. {_ADVICE}"
    return None


def _holds(bits: Symbols, group: int, means: Float32Array, match: float) -> bool:
    """Whether every `group`-th of `bits` is a symbol's first, and one beside it its second, in Gray or binary."""
    if bits[::group].min() == bits[::group].max():
        return False
    firsts = ListedPattern(bits[::group])
    if firsts.find(means.astype(np.float64), 1) is None:
        return False
    places = group * (firsts.phase(means) + np.arange(len(means)))
    first, before, after = (bits[(places + step) % len(bits)] for step in (0, -1, 1))
    found = correlation(means, first)
    second = max(correlation(means, each) for each in (before, after, before ^ first, after ^ first))
    return found > _BETTER_MATCH * match and _SECOND_BIT * found < second < found / _BETTER_MATCH


def hidden_levels(error: Float64Array) -> str | None:
    """The message if the `error` of a two-level training is not noise, but further levels."""
    variance = float(np.mean(error**2))
    if not _LEVELS_VARIANCE[0] < variance < _LEVELS_VARIANCE[1] or correlation(error[1:], error[:-1]) > _WHITE:
        return None
    if np.mean(error**4) > _FLAT_KURTOSIS * variance**2:
        return None
    return (
        "no lock: the signal has 4 or more levels, but the pattern has 2, which follow only the upper and lower half "
        f"of them. {_ADVICE}"
    )

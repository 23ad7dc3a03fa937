"""Telling a dropout from a bad link: only a stretch in which the signal itself is gone loses a frame."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtr

from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import Layout

_LEAST_CHIPS = 32
_LEAST_BITS = 20
_MOST_FREEDOM = 0.5
"""Independent values that each chip is worth, at most."""
_DARK_NOISE, _DARK_SIGNAL = 1.6, 0.05
"""A dark stretch has a variance below these multiples of the noise's and the signal's, added."""
_GONE_GAIN = 0.3
_LOUD_NOISE, _LOUD_SIGNAL = 16.0, 0.5
"""A block is drowned by noise above both multiples: of its noise in the best header, and of its signal."""
_DROWNED_BLOCKS = 2
_CHANCE = 6.5
"""Standard deviations by which a live stretch would have to fall short to be taken for a dropout."""


def has_dropout(chips: Float32Array, layout: Layout, noise: float) -> bool:
    """Whether `chips`, in units of A, hold a stretch with little more than noise in it.

    A live stretch of whole symbols has the payload's variance, plus that of the `noise`. Short stretches show a
    dropout on a good link; it takes longer ones to be sure in heavy noise.
    """
    length, variance, noise = len(layout.means), layout.variance, float(noise)
    size = length * math.ceil(max(_LEAST_CHIPS / length, _LEAST_BITS / layout.bits_per_symbol))
    overall, least = _least_variances(chips, size)
    ceiling = _DARK_NOISE * noise + _DARK_SIGNAL * variance
    live = min(variance + noise, overall) if variance < noise else variance + noise
    for doublings, seen in enumerate(least.tolist(), 1):
        by_chance = live * _low_tail((size << doublings) * min(layout.bits_per_symbol / length, _MOST_FREEDOM))
        if seen < min(ceiling, by_chance) or by_chance > ceiling:
            return seen < min(ceiling, by_chance)
    return False


@lru_cache(maxsize=64)
def _low_tail(freedom: float) -> float:
    """The share of its true variance that a sample's falls below by chance: a quantile of the chi-squared law."""
    return float(chdtri(freedom, ndtr(_CHANCE)) / freedom)


@kernel(fastmath=True)
def _least_variances(chips: Float32Array, size: int) -> tuple[float, Float64Array]:
    """The variance of all `chips`, and the least in any window of 2, 4, 8 ... blocks of `size`, half a window apart."""
    blocks = len(chips) // size
    sums, squares = np.zeros(blocks + 1), np.zeros(blocks + 1)
    for block in range(blocks):
        part, total, square = chips[block * size :], np.float32(0), np.float32(0)
        for n in range(size):
            total, square = total + part[n], square + part[n] * part[n]
        sums[block + 1], squares[block + 1] = sums[block] + total, squares[block] + square
    least = np.empty(int(math.log2(max(blocks, 1)) + 1e-9))
    for doublings in range(len(least)):
        step, lowest = 1 << doublings, 1e30
        share = 1 / (2 * step * size)
        for first in range(0, blocks - 2 * step + 1, step):
            mean = (sums[first + 2 * step] - sums[first]) * share
            lowest = min(lowest, (squares[first + 2 * step] - squares[first]) * share - mean * mean)
        least[doublings] = lowest
    count = max(blocks * size, 1)
    return squares[-1] / count - (sums[-1] / count) ** 2, least


def training_dropouts(received: Float64Array, known: Float64Array) -> NDArray[np.bool_]:
    """(frames,) whether the signal is gone for part of a header, which would spoil the scale of its whole payload.

    `received` is (frames, N) at any scale, and `known` the (N,) levels that were sent.
    """
    gains, noises, power = _fit_blocks(received, known)
    blocks = len(power)
    gain, noise = np.sort([gains, noises])[:, :, blocks * 3 // 4, None]
    gone = (gains < _GONE_GAIN * gain) & ((gain - gains) ** 2 * power > (_CHANCE + 1) ** 2 * noise)
    # Loud noise in the signal's place hides its gain, and swells the header's own measure of the noise.
    # Distortion is the same in every header, so each block is set against the best of its kind.
    signals = np.sort(gains)[:, blocks // 2, None] ** 2 * power / _LEAST_CHIPS
    drowned = noises > np.maximum(_LOUD_NOISE * noises.min(axis=0, initial=np.inf), _LOUD_SIGNAL * signals)
    return gone.any(axis=1) | (gain[:, 0] <= 0) | (drowned.sum(axis=1) > _DROWNED_BLOCKS)


@kernel(fastmath=True)
def _fit_blocks(received: Float64Array, known: Float64Array) -> tuple[Float64Array, Float64Array, Float64Array]:
    """(frames, blocks) the gain and the noise of a straight-line fit to each block, and (blocks,) the power sent."""
    blocks = len(known) // _LEAST_CHIPS
    gains, noises, power = np.empty((len(received), blocks)), np.empty((len(received), blocks)), np.empty(blocks)
    for frame in range(len(received)):
        for block in range(blocks):
            seen, sent = received[frame, block * _LEAST_CHIPS :], known[block * _LEAST_CHIPS :]
            a, b, aa, ab, bb = 0.0, 0.0, 0.0, 0.0, 0.0
            for n in range(_LEAST_CHIPS):
                x, y = seen[n] - seen[0], sent[n]
                a, b, aa, ab, bb = a + x, b + y, aa + x * x, ab + x * y, bb + y * y
            power[block] = bb - b * b / _LEAST_CHIPS + 1e-9
            gains[frame, block] = gain = (ab - a * b / _LEAST_CHIPS) / power[block]
            noises[frame, block] = (aa - a * a / _LEAST_CHIPS - gain * gain * power[block]) / _LEAST_CHIPS
    return gains, noises, power

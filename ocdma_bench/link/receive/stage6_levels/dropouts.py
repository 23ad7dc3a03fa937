"""Loss-of-signal detection, which tells a dropout from a bad link. Only a stretch with no signal loses a frame.

The payload's chips are unknown, so it gets an energy detector. A window of chips is dark if

    variance < min(1.6 noise + 0.05 signal, (signal + noise) q),

where q is the share of its true variance that a live window falls below only by a very rare chance.

The training's chips are known, so each block of it is fitted as received = gain * level + offset + noise. The signal
is gone where that gain collapses, and drowned where that noise soars.

The figures below are for 8x13 behind a Bessel filter at the chip rate, unless they name another code.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtr

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.layout import Layout

_BLOCK_CHIPS = 32
"""A block of the training has this many chips, and a block of the payload has at least as many."""
_LEAST_BLOCK_BITS = 20
"""A block of the payload carries at least this many bits. The shortest window is two blocks, so random data leaves
it dark with a chance of 2^-40."""
_MOST_FREEDOM_PER_CHIP = 0.5
"""Each chip counts for at most this many degrees of freedom, since a slow link makes neighbours alike."""
_DARK_NOISE = 1.6
"""The variance of a dark window may be this many times that of the noise, which is itself only an estimate."""
_DARK_SIGNAL = 0.05
"""A dark window may also hold this share of the signal's variance, as the baseline settles behind AC coupling.

Without it, a dropout of 400 chips goes unseen on an AC-coupled link at 40 dB.
"""
_CHANCE_SIGMAS = 6.5
"""A live window passes for a dropout as rarely as Gaussian noise exceeds this many standard deviations: 4e-11."""
_GONE_GAIN = 0.3
"""The signal is gone from a block of the training whose gain is below this share of the usual gain."""
_GONE_SIGMAS = 7.5
"""The gain must also fall short by this many standard errors, so that noise alone loses no frame."""
_USUAL_QUANTILE = 0.75
"""A header's usual gain and noise are this quantile over its blocks, so they stand even if most blocks are dark."""
_LOUD_NOISE = 16.0
"""A block is drowned only if its noise has this many times the variance of the same block in the best header.

With no such test, 900 chips of loud noise in one header of four cost 6 dB at 22 dB. With a factor of 1, on-off keying
at 4 dB loses every frame.
"""
_LOUD_SIGNAL = 0.5
"""A block is drowned only if its noise also has this share of the variance of its signal."""
_MOST_DROWNED_BLOCKS = 2
"""A header may have this many drowned blocks, since one short glitch can straddle two."""
_TINY_POWER = 1e-9
"""This is added to the power of a block's levels, which is 0 where a sparse code sends nothing."""


def has_dropout(chips: Float32Array, layout: Layout, noise: float) -> bool:
    """Return whether `chips` (N,), in units of A, hold a stretch with little more than noise in it.

    A live stretch of whole symbols has the payload's variance, plus the variance `noise`. Short windows show a
    dropout on a good link; it takes longer ones to be sure in heavy noise.
    """
    noise = float(noise)
    symbol_chips = len(layout.means)
    block_symbols = math.ceil(max(_BLOCK_CHIPS / symbol_chips, _LEAST_BLOCK_BITS / layout.bits_per_symbol))
    block_chips = block_symbols * symbol_chips
    freedom_per_chip = min(layout.bits_per_symbol / symbol_chips, _MOST_FREEDOM_PER_CHIP)
    overall_variance, least_variances = _window_variances(chips, block_chips)

    dark_variance = _DARK_NOISE * noise + _DARK_SIGNAL * layout.variance
    live_variance = layout.variance + noise
    if layout.variance < noise:  # The sum is then mostly the estimate of the noise, which may be too high.
        live_variance = min(live_variance, overall_variance)

    for doublings, least_variance in enumerate(least_variances.tolist(), start=1):
        window_chips = block_chips * 2**doublings
        chance_variance = live_variance * _low_tail(window_chips * freedom_per_chip)
        if least_variance < min(dark_variance, chance_variance):
            return True
        if chance_variance > dark_variance:  # This length tells dark from live, so longer windows add nothing.
            return False
    return False


@lru_cache(maxsize=64)
def _low_tail(freedom: float) -> float:
    """Return the share of the true variance that a sample variance falls below only by chance.

    It is a quantile of the chi-squared law with `freedom` degrees of freedom.
    """
    return float(chdtri(freedom, ndtr(_CHANCE_SIGMAS)) / freedom)


@kernel(fastmath=True)
def _window_variances(chips: Float32Array, block_chips: int) -> tuple[float, Float64Array]:
    """Return the variance of all `chips`, and the least variance among the windows of 2, 4, 8 ... blocks.

    Windows of one length overlap by half.
    """
    blocks = len(chips) // block_chips
    sums = np.zeros(blocks + 1)
    squares = np.zeros(blocks + 1)
    for block in range(blocks):
        values = chips[block * block_chips :]
        block_sum = np.float32(0)
        block_square = np.float32(0)
        for n in range(block_chips):
            block_sum += values[n]
            block_square += values[n] * values[n]
        sums[block + 1] = sums[block] + block_sum
        squares[block + 1] = squares[block] + block_square

    lengths = 0
    while 2 << lengths <= blocks:
        lengths += 1
    least_variances = np.empty(lengths)
    for length in range(lengths):
        window_blocks = 2 << length
        per_chip = 1 / (window_blocks * block_chips)
        least = squares[-1]  # No window's variance exceeds this.
        for first in range(0, blocks - window_blocks + 1, window_blocks // 2):
            mean = (sums[first + window_blocks] - sums[first]) * per_chip
            mean_square = (squares[first + window_blocks] - squares[first]) * per_chip
            least = min(least, mean_square - mean * mean)
        least_variances[length] = least

    count = max(blocks * block_chips, 1)
    return squares[-1] / count - (sums[-1] / count) ** 2, least_variances


def training_dropouts(received: Float64Array, known: Float64Array) -> NDArray[np.bool_]:
    """Return (frames,) whether the signal is gone for part of a header, which would spoil its whole payload's scale.

    `received` is (frames, N) at any scale, and `known` holds the (N,) levels that were sent.
    """
    gains, noises, powers = _fit_blocks(received, known)
    blocks = len(powers)
    sorted_gains = np.sort(gains)
    usual_rank = int(_USUAL_QUANTILE * blocks)
    usual_gain = sorted_gains[:, usual_rank, None]
    usual_noise = np.sort(noises)[:, usual_rank, None]
    is_low = gains < _GONE_GAIN * usual_gain
    is_beyond_chance = (usual_gain - gains) ** 2 * powers > _GONE_SIGMAS**2 * usual_noise
    is_gone = (is_low & is_beyond_chance).any(axis=1) | (usual_gain[:, 0] <= 0)

    # Loud noise in the signal's place hides its gain, and swells the header's own measure of the noise.
    # Distortion is the same in every header, so each block is set against the best of its kind.
    median_gain = sorted_gains[:, blocks // 2, None]
    signal_variances = median_gain**2 * powers / _BLOCK_CHIPS
    least_noises = noises.min(axis=0, initial=np.inf)
    is_drowned = noises > np.maximum(_LOUD_NOISE * least_noises, _LOUD_SIGNAL * signal_variances)
    return is_gone | (is_drowned.sum(axis=1) > _MOST_DROWNED_BLOCKS)


@kernel(fastmath=True)
def _fit_blocks(received: Float64Array, known: Float64Array) -> tuple[Float64Array, Float64Array, Float64Array]:
    """Fit a straight line from `known` (N,) to each block of `received` (frames, N).

    Returns the gains and the noise variances, both (frames, blocks), and the power (blocks,) of the levels in each
    block: the sum of their squares about their mean.
    """
    blocks = len(known) // _BLOCK_CHIPS
    gains = np.empty((len(received), blocks))
    noises = np.empty((len(received), blocks))
    powers = np.empty(blocks)
    for frame in range(len(received)):
        for block in range(blocks):
            values = received[frame, block * _BLOCK_CHIPS :]
            levels = known[block * _BLOCK_CHIPS :]
            sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0.0
            for n in range(_BLOCK_CHIPS):
                x = levels[n]
                y = values[n] - values[0]  # A large offset would cost precision.
                sum_x += x
                sum_y += y
                sum_xx += x * x
                sum_xy += x * y
                sum_yy += y * y
            power = sum_xx - sum_x * sum_x / _BLOCK_CHIPS + _TINY_POWER
            gain = (sum_xy - sum_x * sum_y / _BLOCK_CHIPS) / power
            powers[block] = power
            gains[frame, block] = gain
            noises[frame, block] = (sum_yy - sum_y * sum_y / _BLOCK_CHIPS - gain * gain * power) / _BLOCK_CHIPS
    return gains, noises, powers

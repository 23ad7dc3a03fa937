"""Drift within a header: a gain or a baseline that moves while the known chips go by.

    error[n] = offset[n] + gain[n] x[n] + noise

Here x is the signal about its mean. Fading light moves the gain, and an AC coupling that settles moves the offset. The
tracking loops follow both in a payload, so the training must be freed of them too. Otherwise they would pass for uneven
levels, and for skewed noise that grows towards the outer levels.

Each block's offset and gain come from a weighted straight-line fit to the blocks around it, without its own chips.
"""

import math

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.acceptance import Trial, is_better
from ocdma_bench.link.receive.stage6_levels.noise import LEAST_SIGMA, without_glitches

_BLOCK_CHIPS = 32
_REACH_BLOCKS = 3
"""A fit spans this many blocks on each side. That follows a fade of 1,000 chips, and adds 1.2 % to the noise power."""
_PRIOR_CHIPS = 4.0
"""A gain is pulled towards no change as if by this many chips, since a sparse code may send nothing nearby."""


def find_drift(errors: Float64Array, signal: Float64Array, early_chips: int) -> Float64Array | None:
    """Return the part of the (headers, N) `errors` that is drift, or None if the rule finds none worth removing.

    `signal` is (N,) z without noise. The rule is applied to the chips that follow the `early_chips`.
    """
    errors = without_glitches(errors)
    x = signal - signal[early_chips:].mean()
    drift, before, after = _predict(errors, x, _PRIOR_CHIPS * float(np.square(x).sum()) / len(x) + 1e-30, early_chips)
    if before > LEAST_SIGMA**2 and is_better(Trial(math.sqrt(after)), Trial(math.sqrt(before))):
        return drift
    return None


@kernel(fastmath=True)
def _predict(
    errors: Float64Array, x: Float64Array, prior: float, early_chips: int
) -> tuple[Float64Array, float, float]:
    """Return the (headers, N) drift, and the typical chips' mean square error before and after it is removed.

    `prior` is the energy of the chips by which each gain is pulled towards no change.
    """
    headers, count = errors.shape
    blocks = (count + _BLOCK_CHIPS - 1) // _BLOCK_CHIPS
    sums = np.empty((blocks, 5))
    drift = np.empty((headers, count))
    before = after = 0.0
    for header in range(headers):
        for block in range(blocks):
            block_errors = errors[header, block * _BLOCK_CHIPS : (block + 1) * _BLOCK_CHIPS]
            block_x = x[block * _BLOCK_CHIPS :]
            sum_x = sum_xx = sum_e = sum_xe = 0.0
            for n in range(block_errors.size):
                sum_x += block_x[n]
                sum_xx += block_x[n] * block_x[n]
                sum_e += block_errors[n]
                sum_xe += block_x[n] * block_errors[n]
            sums[block, 0] = block_errors.size
            sums[block, 1] = sum_x
            sums[block, 2] = sum_xx
            sums[block, 3] = sum_e
            sums[block, 4] = sum_xe

        for block in range(blocks):
            chips = sum_x = sum_xx = sum_e = sum_xe = 1e-30
            for step in range(-_REACH_BLOCKS, _REACH_BLOCKS + 1):
                other = block + step
                if step and 0 <= other < blocks:
                    weight = 1 - (abs(step) - 1) / _REACH_BLOCKS
                    chips += weight * sums[other, 0]
                    sum_x += weight * sums[other, 1]
                    sum_xx += weight * sums[other, 2]
                    sum_e += weight * sums[other, 3]
                    sum_xe += weight * sums[other, 4]
            gain = (sum_xe - sum_x * sum_e / chips) / (sum_xx - sum_x * sum_x / chips + prior)
            offset = (sum_e - gain * sum_x) / chips
            block_drift = drift[header, block * _BLOCK_CHIPS : (block + 1) * _BLOCK_CHIPS]
            block_x = x[block * _BLOCK_CHIPS :]
            for n in range(block_drift.size):
                block_drift[n] = offset + gain * block_x[n]

        typical_errors = errors[header, early_chips:]
        typical_drift = drift[header, early_chips:]
        for n in range(typical_errors.size):
            before += typical_errors[n] ** 2
            after += (typical_errors[n] - typical_drift[n]) ** 2
    typical_chips = headers * (count - early_chips)
    return drift, before / typical_chips, after / typical_chips

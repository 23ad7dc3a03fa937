"""A smoothing spline that chooses its own stiffness, for a clock that may or may not wander."""

import math

import numpy as np

from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.filters import Float64Array

_EVIDENCE = 8.0
"""By how much twice the log-likelihood must rise before a more flexible curve is believed."""


def smooth(values: Float64Array, weights: Float64Array) -> Float64Array:
    """(N,) the likeliest curve through `values` whose slope is a random walk: a straight line unless the data object.

    `weights` are positive, and proportional to the inverse variances.
    """
    variances = weights.mean() / weights
    work = np.empty((len(values), 3))
    best, best_cost = 0.0, _kalman(values, variances, 0.0, work)
    span = len(values) / 4
    while span > 1:
        cost = _kalman(values, variances, span**-4, work)
        if cost < best_cost - _EVIDENCE:
            best, best_cost = span**-4, cost
        span /= 2.5
    _kalman(values, variances, best, work)
    curve = np.empty(len(values))
    _smooth_back(work, best, curve)
    return curve


_LEVEL_PRIOR = 1e7
_SLOPE_PRIOR = 1e4


@kernel()
def _kalman(values: Float64Array, variances: Float64Array, walk: float, work: Float64Array) -> float:
    """Filter forwards, leaving each step's scaled innovation and gains in `work`. Returns -2 log-likelihood."""
    level, slope = 0.0, 0.0
    p00, p01, p11 = _LEVEL_PRIOR, 0.0, _SLOPE_PRIOR
    squares, logs, product = 1e-30, 0.0, 1.0
    for n in range(values.size):
        spread = p00 + variances[n]
        innovation = values[n] - level
        k0, k1 = (p00 + p01) / spread, p01 / spread
        work[n, 0], work[n, 1], work[n, 2] = innovation / spread, k0, k1
        squares += innovation * innovation / spread
        product *= spread
        if not 1e-100 < product < 1e100:  # A logarithm at every step would take most of the time.
            logs, product = logs + math.log(product), 1.0
        level, slope = level + slope + k0 * innovation, slope + k1 * innovation
        p00, p01, p11 = p00 + 2 * p01 + p11 - k0 * k0 * spread, p01 + p11 - k0 * k1 * spread, p11 - k1 * p01 + walk
    return logs + math.log(product) + values.size * math.log(squares)


@kernel()
def _smooth_back(work: Float64Array, walk: float, curve: Float64Array) -> None:
    """The disturbance smoother: back for each step's change of slope, then forwards to add them up."""
    r0, r1 = 0.0, 0.0
    for n in range(curve.size - 1, -1, -1):
        curve[n] = walk * r1
        r0, r1 = work[n, 0] + (1 - work[n, 1]) * r0 - work[n, 2] * r1, r0 + r1
    level, slope = _LEVEL_PRIOR * r0, _SLOPE_PRIOR * r1
    for n in range(curve.size):
        change = curve[n]
        curve[n] = level
        level, slope = level + slope, slope + change

"""A smoothing spline that chooses its own stiffness, for a clock or a baseline that may or may not wander.

It is the Kalman smoother of an integrated random walk:

    value[n] = level[n] + noise,    level[n + 1] = level[n] + slope[n],    slope[n + 1] = slope[n] + step

The variance of the steps, over that of the noise, is chosen by maximum likelihood. A variance of span^-4 smooths over
about `span` values, and a variance of 0 gives a straight line.
"""

import math

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.jit import kernel

_EVIDENCE = 8.0
"""Twice the log-likelihood must rise by this much, or 2.8 standard deviations, for a more flexible curve to win.

At 19 dB, a clock that wanders by 0.2 chip every 5,000 chips passes that test, and following it gains 1.9 dB.
"""
_LONGEST_SPAN_SHARE = 1 / 4
"""The stiffest curve that is tried, after the straight line, smooths over this share of the values."""
_SPAN_RATIO = 2.5
"""Each further curve smooths over a span that is shorter by this factor."""
_LEVEL_PRIOR = 1e7
"""The first level has this variance, in units of the noise's, which is to say that it is unknown."""
_SLOPE_PRIOR = 1e4
"""The first slope has this variance, and is likewise unknown."""
_LARGEST_PRODUCT = 1e100
"""A running product is moved into a sum of logarithms once it is this far from 1, long before it overflows."""
_LEAST_SQUARES = 1e-30
"""This keeps the logarithm of a perfect fit finite."""


def smooth(values: Float64Array, weights: Float64Array) -> Float64Array:
    """Return (N,) the likeliest curve through `values` (N,), which is a straight line unless the data object.

    `weights` (N,) are positive, and proportional to the inverse variances.
    """
    variances = weights.mean() / weights
    steps = np.empty((len(values), 3))
    best_walk = 0.0
    best_cost = _kalman_filter(values, variances, best_walk, steps)
    span = len(values) * _LONGEST_SPAN_SHARE
    while span > 1:
        walk = span**-4
        cost = _kalman_filter(values, variances, walk, steps)
        if cost < best_cost - _EVIDENCE:
            best_walk = walk
            best_cost = cost
        span /= _SPAN_RATIO
    _kalman_filter(values, variances, best_walk, steps)
    return _disturbance_smoother(steps, best_walk)


@kernel()
def _kalman_filter(values: Float64Array, variances: Float64Array, walk: float, steps: Float64Array) -> float:
    """Filter forwards, with `walk` as the variance of the slope's steps, and return -2 log-likelihood.

    Each row of `steps` (N, 3) is filled with the innovation over its variance, the level's gain and the slope's gain.
    """
    level = 0.0
    slope = 0.0
    level_variance = _LEVEL_PRIOR
    covariance = 0.0
    slope_variance = _SLOPE_PRIOR
    squares = _LEAST_SQUARES
    logarithms = 0.0
    product = 1.0
    for n in range(values.size):
        innovation = values[n] - level
        innovation_variance = level_variance + variances[n]
        level_gain = (level_variance + covariance) / innovation_variance
        slope_gain = covariance / innovation_variance
        steps[n, 0] = innovation / innovation_variance
        steps[n, 1] = level_gain
        steps[n, 2] = slope_gain

        squares += innovation * innovation / innovation_variance
        product *= innovation_variance  # A logarithm at every step would take most of the time.
        if not 1 / _LARGEST_PRODUCT < product < _LARGEST_PRODUCT:
            logarithms += math.log(product)
            product = 1.0

        level = level + slope + level_gain * innovation
        slope = slope + slope_gain * innovation
        predicted_variance = level_variance + 2 * covariance + slope_variance
        predicted_covariance = covariance + slope_variance
        level_variance = predicted_variance - level_gain * level_gain * innovation_variance
        slope_variance = slope_variance - slope_gain * covariance + walk
        covariance = predicted_covariance - level_gain * slope_gain * innovation_variance
    return logarithms + math.log(product) + values.size * math.log(squares)


@kernel()
def _disturbance_smoother(steps: Float64Array, walk: float) -> Float64Array:
    """Return the smoothed levels (N,) from the filter's `steps` (N, 3).

    It goes backwards for each step's change of slope, and then forwards to add those up.
    """
    slope_changes = np.empty(len(steps))
    level_score = 0.0
    slope_score = 0.0
    for n in range(len(steps) - 1, -1, -1):
        slope_changes[n] = walk * slope_score
        earlier_level_score = steps[n, 0] + (1 - steps[n, 1]) * level_score - steps[n, 2] * slope_score
        slope_score += level_score
        level_score = earlier_level_score

    curve = np.empty(len(steps))
    level = _LEVEL_PRIOR * level_score
    slope = _SLOPE_PRIOR * slope_score
    for n in range(len(steps)):
        curve[n] = level
        level += slope
        slope += slope_changes[n]
    return curve

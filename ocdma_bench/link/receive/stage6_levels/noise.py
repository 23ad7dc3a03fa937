"""The noise of each level, the thresholds that weigh it, and the errors that it foretells.

Shot noise and an amplifier's beat noise grow with the light, and the second is skewed. The best threshold between two
levels lies where both are equally likely. For Gaussian noise of s0 and s1 on levels a step D apart, that is nearly

    threshold = the lower level + D s0 / (s0 + s1) + s0 s1 ln(s1 / s0) / D.

Skewness stretches the noise on one side of a level and shrinks it on the other, by Edgeworth's series for the density.

Errors are foretold from each level's spread above and below it. That is the Gaussian noise whose tail is as large at
the threshold, or at a probability of 1e-3 if that is nearer. It follows from the variance, the skewness and the
kurtosis by the Cornish-Fisher expansion.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.distances import LEAST_Q
from ocdma_bench.link.receive.common.polynomials import TERM_COST, terms_worth_having

LEAST_SIGMA = 1e-4
"""A noiseless record is taken to have this much noise, 80 dB down, which is about what single precision resolves."""
FAULTLESS_SIGMA = 0.06
"""With less noise than this, a Q factor above 8, no decision is ever wrong."""
_TAIL_Q = 3.1
"""A Gaussian tail falls to 1e-3, where the usual FEC limits lie, at this many standard deviations."""
_KURTOSIS_WEIGHT = (_TAIL_Q**2 - 3) / 24
_SQUARED_SKEW_WEIGHT = (2 * _TAIL_Q**2 - 5) / 36
"""These two are coefficients of the Cornish-Fisher expansion there, as shares of the standard deviation."""
_SPREAD_RANGE = (0.6, 2.5)
"""A spread is held between these multiples of the standard deviation, beyond which the expansion fails."""
_MOST_SERIES_Q = 3.5
"""Edgeworth's series is taken no further than this many standard deviations from a level."""
_LEAST_STEP_SHARE = 0.1
"""A threshold keeps this share of the step from either level."""
_KURTOSIS_SIGMAS = 2.0
"""Only the kurtosis beyond this many standard errors is believed."""
_LEAST_VISITS = 16
"""A level that the training visits less often takes the noise of its neighbours."""
_MOST_DEGREE = 5
"""Across the levels, the noise follows a polynomial of at most this degree."""
_NEAR_SHARE = 0.002
_LEAST_NEAR_CHIPS = 50
_LEAST_NEAR_LEVELS = 0.1
"""The band about a threshold holds this share of the chips and this many, and is at least this wide on each side."""
_TRIED_SIGMAS = np.geomspace(LEAST_SIGMA, 0.35, 500)
"""With more noise than the last of these, chips lie evenly between the levels, and say no more."""
_GLITCH_QUANTILE = 0.97
_GLITCH_SQUARES = 16.0
"""A squared error of this many times that quantile, 8.7 standard deviations of Gaussian noise, is a glitch."""


@dataclass(frozen=True, eq=False)
class LevelNoise:
    """Each array is (top + 1,), in the units of z."""

    sigmas: Float64Array
    skews: Float64Array
    heavy_tails: float
    """Kurtosis lengthens both tails of every level by this share."""
    shares: Float64Array
    """Each level has this share of the chips."""
    is_uniform: bool
    """This is true if halfway thresholds are the best, as far as the training can tell."""

    @cached_property
    def step_weights(self) -> Float64Array:
        """(top,) how much a confusion of each two neighbouring levels matters.

        A decoder mistakes one symbol for another as often as the other way round, so the rarer level sets the weight.
        """
        weights = np.minimum(self.shares[:-1], self.shares[1:])
        return weights if weights.any() else np.ones(len(weights))

    def thresholds(self, curve: Float64Array) -> Float64Array:
        """(top,) the best threshold between each two levels of `curve`."""
        steps = np.diff(curve)
        q = (steps / (self.sigmas[:-1] + self.sigmas[1:])).clip(1.0, _MOST_SERIES_Q)
        skew_weights = (q**2 - 3) / (6 * q)
        lower = self.sigmas[:-1] * (1 + skew_weights * self.skews[:-1]).clip(*_SPREAD_RANGE)
        upper = self.sigmas[1:] * (1 - skew_weights * self.skews[1:]).clip(*_SPREAD_RANGE)
        shares = lower / (lower + upper) + lower * upper * np.log(self.sigmas[1:] / self.sigmas[:-1]) / steps**2
        return curve[:-1] + steps * shares.clip(_LEAST_STEP_SHARE, 1 - _LEAST_STEP_SHARE)

    def q_factors(self, curve: Float64Array, thresholds: Float64Array) -> Float64Array:
        """(2, top) how many spreads each threshold lies from the level below it, and from the level above it."""
        gaussian = np.array([(thresholds - curve[:-1]) / self.sigmas[:-1], (curve[1:] - thresholds) / self.sigmas[1:]])
        q = gaussian.clip(1.0, _TAIL_Q)
        skews = np.array([self.skews[:-1], -self.skews[1:]])
        return gaussian / (1 + self.heavy_tails + skews * (q**2 - 1) / (6 * q)).clip(*_SPREAD_RANGE)

    def equivalent_sigma(self, q_factors: Float64Array, burst_chips: float = 1.0) -> float:
        """Return the white Gaussian noise, in levels, that makes as many errors between even levels.

        Each error at these `q_factors` is taken to cause `burst_chips` wrong decisions in all.
        """
        occurs = self.step_weights > 0
        weights = self.step_weights[occurs]
        log_tails = log_ndtr(-q_factors[:, occurs])
        greatest = log_tails.max()
        log_tail = greatest + math.log(np.exp(log_tails - greatest).mean(axis=0) @ weights / weights.sum())
        # Bursts overlap when they are common, so the tail never exceeds one half.
        log_tail += math.log(burst_chips / (1 + 2 * math.exp(log_tail) * (burst_chips - 1)))
        return 0.5 / max(-float(ndtri_exp(log_tail)), LEAST_Q)


def sigma_for_share(wrong_share: float) -> float:
    """Return the white Gaussian noise, in levels, that takes this share of the chips half a level either way."""
    return 0.5 / max(-float(ndtri(min(wrong_share / 2, 0.5))), LEAST_Q)


def sigma_at_thresholds(chips: Float32Array, shares: Float64Array) -> float:
    """Return the Gaussian noise that would put as many of these (N,) `chips` near a threshold.

    That needs no known chip and no model of the noise. `shares` are those of the (top + 1,) levels.
    """
    inner = chips.clip(0, len(shares) - 1)
    distances = 0.5 - np.abs(inner - np.rint(inner))
    nearest = max(round(_NEAR_SHARE * len(chips)), _LEAST_NEAR_CHIPS)
    if nearest >= len(chips) // 4:
        return 0.0
    width = max(float(np.partition(distances, nearest)[nearest]), _LEAST_NEAR_LEVELS)
    near_share = np.count_nonzero(distances <= width) / len(chips)
    thresholds_per_chip = 2 - shares[0] - shares[-1]
    by_sigma = thresholds_per_chip * (ndtr((width - 0.5) / _TRIED_SIGMAS) - ndtr((-width - 0.5) / _TRIED_SIGMAS))
    return 0.0 if width >= 0.5 else float(np.interp(near_share, np.maximum.accumulate(by_sigma), _TRIED_SIGMAS))


def without_glitches(errors: Float64Array) -> Float64Array:
    """Return (headers, N) `errors` with 0 for the few that a glitch has hit: they say nothing of the payload."""
    squares = errors**2
    # In Gaussian noise the quantile is 4.7 times the mean, so the usual case needs no sorting.
    if (squares.max(axis=1) <= 2 * _GLITCH_SQUARES * squares.mean(axis=1)).all():
        return errors
    place = int(_GLITCH_QUANTILE * errors.shape[1])
    return np.where(squares <= _GLITCH_SQUARES * np.partition(squares, place)[:, place, None], errors, 0.0)


def measure_noise(errors: Float64Array, levels: NDArray[np.int16], top: int) -> LevelNoise:
    """Measure the noise from the (headers, N) `errors` of chips with these (N,) `levels`, without glitches.

    Distortion is the same in every header, so the N places are the independent samples, and not their repeats.
    """
    visits, variances, skews, scatters = _moments(errors, levels, top + 1)
    variance_scatter, skew_scatter, kurtosis, kurtosis_error = scatters.tolist()
    shares = visits / len(levels)
    pooled = max(float(shares @ variances), LEAST_SIGMA**2)
    if pooled == LEAST_SIGMA**2:
        return LevelNoise(np.full(top + 1, LEAST_SIGMA), np.zeros(top + 1), 0.0, shares, True)

    is_measured = visits >= _LEAST_VISITS
    weights = np.where(is_measured, visits, 0.0)
    log_variances = _smoothed(np.log(variances / pooled + 1e-6), weights / variance_scatter, free_terms=1)
    skews = _smoothed(skews, weights / skew_scatter, free_terms=0)
    variances = np.exp(log_variances)
    variances *= pooled / (shares @ variances)

    heavy_tails = _KURTOSIS_WEIGHT * kurtosis - _SQUARED_SKEW_WEIGHT * float(shares @ skews**2)
    chance = _KURTOSIS_SIGMAS * _KURTOSIS_WEIGHT * kurtosis_error
    heavy_tails = math.copysign(max(abs(heavy_tails) - chance, 0.0), heavy_tails)
    return LevelNoise(np.sqrt(variances), skews, heavy_tails, shares, not (log_variances.any() or skews.any()))


def _smoothed(values: Float64Array, weights: Float64Array, free_terms: int) -> Float64Array:
    """(top + 1,) a polynomial through `values` with the terms that are more than chance, or zeros if there are none.

    `weights` are inverse variances, and 0 for a value that is not measured. The first `free_terms` are not tested.
    """
    measured = np.flatnonzero(weights)
    if len(measured) < 2:
        return np.zeros(len(values))
    explainable = weights @ values**2 - free_terms * (weights @ values) ** 2 / weights.sum()
    if explainable <= TERM_COST:
        return np.zeros(len(values))
    root_weights = np.sqrt(weights[measured])
    places = 2 * (measured - measured[0]) / (measured[-1] - measured[0]) - 1
    terms = np.linalg.qr(legvander(places, min(len(measured) - 1, _MOST_DEGREE)) * root_weights[:, None])[0]
    parts = (values[measured] * root_weights) @ terms
    used = free_terms + terms_worth_having(parts[free_terms:], 1.0)
    if used == free_terms:
        return np.zeros(len(values))
    return np.interp(np.arange(len(values)), measured, terms[:, :used] @ parts[:used] / root_weights)


@kernel(fastmath=True)
def _moments(
    errors: Float64Array, levels: NDArray[np.int16], count: int
) -> tuple[Float64Array, Float64Array, Float64Array, Float64Array]:
    """Return the visits, the variance and the skewness of each of `count` levels, and four pooled figures.

    Those are the variances with which one place measures a relative variance and a skewness, the excess kurtosis, and
    its standard error. Each is that of the Hermite polynomial of the standardised error.
    """
    headers, places = errors.shape
    squares = np.zeros(places)
    cubes = np.zeros(places)
    fourth_powers = np.zeros(places)
    means = np.zeros(places)
    for header in range(headers):
        for n in range(places):
            error = errors[header, n]
            means[n] += error / headers
            squares[n] += error * error / headers
            cubes[n] += error * error * error / headers
            fourth_powers[n] += error * error * error * error / headers

    visits = np.zeros(count)
    variances = np.zeros(count)
    for n in range(places):
        visits[levels[n]] += 1
        variances[levels[n]] += squares[n]
    scales = np.empty(count)
    for level in range(count):
        variances[level] /= max(visits[level], 1.0)
        scales[level] = 1 / math.sqrt(variances[level] + 1e-30)

    skews = np.zeros(count)
    second_squares = third_squares = fourth_squares = kurtosis = 1e-30
    for n in range(places):
        scale = scales[levels[n]]
        square = squares[n] * scale**2
        second = square - 1
        third = cubes[n] * scale**3 - 3 * means[n] * scale
        fourth = fourth_powers[n] * scale**4 - 6 * square + 3
        skews[levels[n]] += third / visits[levels[n]]
        second_squares += second * second / places
        third_squares += third * third / places
        fourth_squares += fourth * fourth / places
        kurtosis += fourth / places
    pooled = np.empty(4)
    pooled[0] = second_squares
    pooled[1] = third_squares
    pooled[2] = kurtosis
    pooled[3] = math.sqrt(fourth_squares / places)
    return visits, variances, skews, pooled

"""From the BER at the gains that a run saw to the BER of a fading link in the long run.

A fading link makes most of its errors in rare, deep fades, which a short run does not see. This file widens the
interval to allow for them. A frame's gain g is its step between levels, and Q is the tail of the normal distribution.
The BER at gain g is taken to be Q(k g), and ln g to be normal with mean m and deviation s:

    seen(k)     = the mean of Q(k g) over the counted frames
    long_run(k) = the integral of Q(k exp(m + s z)) phi(z) dz

The counts bound seen(k), and so k. The frames' gains bound m and s. The interval follows from long_run(k) at
those bounds. `docs/statistics.md` gives the assumptions.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from ocdma_bench.aliases import Float64Array
from ocdma_bench.statistics.gains import UNITS_PER_NEPER, Gains
from ocdma_bench.statistics.intervals import ALPHA, Interval

_SIGNIFICANCE = 1e-3
"""Scatter of the gain that noise explains more often than this is not fading."""
_NOISE_MARGIN = 2.0
"""The variance that white noise would give the gain is taken so many times, since noise can grow with the level."""
_MILD_SLOPE = 0.0115
"""A steady trend of up to so many nepers a capture, which is 0.05 dB, is drift."""
_MILD_WANDER = 0.023
"""A deviation of up to 0.1 dB about that trend is drift too. This also covers gain errors between a scope's ranges."""
_SNR_MARGIN_DB = 2.0
"""A decoder is taken to need at most so much more SNR than a slicer, unless its errors show otherwise."""
_LEAST_FREEDOM = 1.0
"""However alike the frames are, their scatter is given this many degrees of freedom."""
_DEEPEST_ARGUMENTS = np.geomspace(0.005, 12, 28)
"""The values of k g at the lowest gain seen, for which the BERs are tabulated."""
_NORMAL_POINTS = np.linspace(-7.5, 4.2, 40)
"""The values of z over which the long-run BER is integrated."""
_NORMAL_WEIGHTS = np.exp(-(_NORMAL_POINTS**2) / 2) / np.exp(-(_NORMAL_POINTS**2) / 2).sum()
_NORMAL_SHARES = special.ndtr(_NORMAL_POINTS)
_DIRECTIONS = np.radians([10, 35, 60, 80])
"""Ways to share an end's uncertainty between the mean, at 0 degrees, and the deviation, at 90."""
_LEAST_COUNT = 0.25
"""The lower bound on a count of fewer frames is below a millionth of a frame, and is slow to compute."""
_LARGEST_NEPERS = 50.0
_LEAST_BER = 1e-300
"""These two keep exponentials and logarithms finite."""


def allow_for_fading(interval: Interval, ber: float, gains: Gains, alpha: float = ALPHA) -> Interval:
    """Return the `interval` of a counted `ber`, widened for the fades that the run has not seen.

    On a steady link it is returned as it is.
    """
    allowance = fading_allowance(gains, alpha)
    if allowance is None:
        return interval
    return allowance.widened(ber, interval)


def is_fading(gains: Gains) -> bool:
    """Return whether the gain varies by more than its measurement and a mild drift explain."""
    if gains.frames < 2:
        return False
    if gains.neighbour_variance > _measurement_variance(gains, max(gains.neighbour_freedom, 1)):
        return True
    return _variance_beyond_trend(gains) > _measurement_variance(gains, gains.frames - 1) + _MILD_WANDER**2


def _measurement_variance(gains: Gains, freedom: int) -> float:
    """Return the most variance that the log gain of a steady link shows with so many degrees of freedom."""
    chance = float(special.chdtri(freedom, _SIGNIFICANCE)) / freedom
    return _NOISE_MARGIN * chance * gains.noise_variance + gains.ripple_variance


def _variance_beyond_trend(gains: Gains) -> float:
    """Return the variance of the log gain about the best straight line that is no steeper than a mild drift."""
    slope = abs(gains.slope)
    trend = min(slope, _MILD_SLOPE * gains.captures / gains.frames)
    position_variance = gains.frames * (gains.frames + 1) / 12
    return gains.variance - trend * (2 * slope - trend) * position_variance


def independent_frames(gains: Gains) -> tuple[float, float]:
    """Return how many independent frames would tell as much of the log gain's mean, and of its variance.

    These are the formulas for a first-order autoregression, with the correlation that the steps between frames show.
    A short run tends to show too little, so about one standard error is added.
    """
    measured = max(1 - gains.step_variance / gains.variance, 0.0)
    correlation = measured + (1 - measured) / math.sqrt(gains.frames)
    for_mean = gains.frames * (1 - correlation) / (1 + correlation)
    for_variance = gains.frames * (1 - correlation**2) / (1 + correlation**2)
    return max(for_mean, 1.0), max(for_variance, 1.0)


@dataclass(frozen=True, eq=False)
class FadingAllowance:
    """A table that turns a BER at the gains seen into bounds on the BER in the long run.

    Each array holds the logarithm of a BER for a series of values of k, in rising order of the BER.
    """

    seen: Float64Array
    lowest: Float64Array
    highest: Float64Array
    """`lowest` and `highest` bound the long-run BER."""
    foretold_ber: float
    """The highest BER that the measured noise can explain at the gains seen."""

    def widened(self, ber: float, interval: Interval) -> Interval:
        """Return the interval for the long run, given the counted BER and its interval at the gains seen."""
        low, high = interval
        return self._lower_end(ber, low), self._upper_end(ber, high)

    def _lower_end(self, ber: float, low: float) -> float:
        """Return the lower end. The uncertainties of the count and of the gains add in quadrature, as logarithms."""
        if not low:
            return 0.0
        of_count = math.log(ber / low)
        of_gains = max(math.log(ber / self._in_long_run(ber, self.lowest)), 0.0)
        return low * math.exp(of_count - math.hypot(of_count, of_gains))

    def _upper_end(self, ber: float, high: float) -> float:
        """Return the upper end. The uncertainties add in full, as a real BER can rise faster in a fade than Q does.

        With few errors, `high` says only that the run was short. The SNR may then show that the link has more margin.
        """
        worst_seen = min(max(self.foretold_ber, ber), high)
        return max(high, self._in_long_run(worst_seen, self.highest))

    def _in_long_run(self, seen_ber: float, end: Float64Array) -> float:
        """Look up one `end` of the long-run BER, for this BER at the gains seen."""
        return math.exp(np.interp(math.log(max(seen_ber, _LEAST_BER)), self.seen, end))


def fading_allowance(gains: Gains, alpha: float = ALPHA) -> FadingAllowance | None:
    """Return the allowance for a two-sided interval that misses with chance `alpha`, or None on a steady link."""
    if not is_fading(gains):
        return None
    return _tabulate(gains, alpha)


@lru_cache(maxsize=8)
def _tabulate(gains: Gains, alpha: float) -> FadingAllowance:
    """Make the table. It is cached because every decoder of a count has the same gains."""
    units, frames = np.array(gains.histogram).T
    seen = units / UNITS_PER_NEPER
    shares = frames / gains.frames
    log_ks = np.log(_DEEPEST_ARGUMENTS[::-1]) - seen[0]
    best, worst = _plausible_gains(gains, seen, shares, alpha)
    # A slicer errs where the noise exceeds half a level.
    log_k_of_noise = math.log(10 ** (-_SNR_MARGIN_DB / 20) / 2) - gains.log_noise
    return FadingAllowance(
        seen=_log_bers(log_ks, seen, shares),
        lowest=_log_bers(log_ks, best, _NORMAL_WEIGHTS).min(axis=1),
        highest=_log_bers(log_ks, worst, _NORMAL_WEIGHTS).max(axis=1),
        foretold_ber=math.exp(_log_bers(np.array([log_k_of_noise]), seen, shares)[0]),
    )


def _log_bers(log_ks: Float64Array, log_gains: Float64Array, weights: Float64Array) -> Float64Array:
    """Return the logarithm of the mean of Q(k g) for each k. The mean is over the last axis of `log_gains`."""
    arguments = np.exp(np.minimum(np.add.outer(log_ks, log_gains), _LARGEST_NEPERS))
    return np.log(np.maximum((special.ndtr(-arguments) * weights).sum(axis=-1), _LEAST_BER))


def _plausible_gains(
    gains: Gains, seen: Float64Array, shares: Float64Array, alpha: float
) -> tuple[Float64Array, Float64Array]:
    """Return the best and the worst distributions of the log gain, as (directions, points) quantiles.

    `seen` holds the log gains that were seen, in rising order, and `shares` the share of the frames at each.
    Each distribution is normal, but is held between the quantiles seen and their distribution-free bounds. So the
    interval also closes in on a link whose gain is not log-normal.
    """
    for_mean, for_variance = independent_frames(gains)
    freedom = max(for_variance - 1, _LEAST_FREEDOM)
    reach = -float(special.ndtri(alpha / 2))
    padded = np.concatenate([[-np.inf], seen, [np.inf]])
    half_a_frame = 0.5 / gains.frames
    edges = np.concatenate([[half_a_frame], np.cumsum(shares[:-1]), [1 - half_a_frame]])

    def quantiles(chances: Float64Array) -> Float64Array:
        """Return the quantiles of the gains seen. They are infinite where the run is too short to tell."""
        return padded[np.searchsorted(edges, chances)]

    as_seen = np.clip(quantiles(_NORMAL_SHARES), seen[0], seen[-1])
    floor = quantiles(_least_shares(_NORMAL_SHARES, for_mean, alpha))
    ceiling = quantiles(1 - _least_shares(1 - _NORMAL_SHARES, for_mean, alpha))
    best = np.clip(_normal_quantiles(gains, for_mean, freedom, reach), as_seen, ceiling)
    worst = np.clip(_normal_quantiles(gains, for_mean, freedom, -reach), floor, as_seen)
    return best, worst


def _least_shares(shares: Float64Array, frames: float, alpha: float) -> Float64Array:
    """Return the lower Clopper-Pearson bound on each share of so many frames; 0 where it is too small to matter."""
    counts = frames * shares
    notable = counts > _LEAST_COUNT
    least = np.zeros_like(shares)
    least[notable] = special.betaincinv(counts[notable], frames - counts[notable] + 1, alpha / 2)
    return least


def _normal_quantiles(gains: Gains, for_mean: float, freedom: float, reach: float) -> Float64Array:
    """Return (directions, points) quantiles of the normal fits that lie `reach` standard errors from the best fit.

    A positive reach gives a higher mean and a smaller deviation.
    """
    chi_squares = special.chdtri(freedom, special.ndtr(-reach * np.sin(_DIRECTIONS)))
    deviations = np.sqrt(gains.variance * freedom / chi_squares)
    means = gains.mean + reach * np.cos(_DIRECTIONS) * deviations / math.sqrt(for_mean)
    return np.asarray(means[:, None] + deviations[:, None] * _NORMAL_POINTS)

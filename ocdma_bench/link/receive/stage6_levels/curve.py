"""Level calibration: how unevenly the levels are spaced, and how strong each user is.

    z[n] - feedback = offset + size f(sum over users of amplitude[user] a[n, user])

This is a polynomial regression on the training. A term of f, or the amplitudes, are used only where they explain more
than chance would.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.legendre import legval, legvander
from numpy.typing import NDArray
from scipy.linalg.lapack import dtrtrs
from scipy.special import chdtri

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.common.polynomials import level_polynomials, terms_worth_having

_USERS_CHANCE = 1e-7
_USERS_MARGIN = 1.4
"""Users are unequal if their chi-squared statistic is this many times what equal ones reach with that chance."""
_LEAST_USER_SPREAD = 0.01
"""Users whose amplitudes have a smaller standard deviation than this are taken as equal."""
_LEAST_AMPLITUDE = 1e-3
"""A user whose lane is dark is given this amplitude, so that nothing is divided by zero."""
_UNEQUAL_DEGREE = 3
"""Unequal users put chips between the levels, from which only a curve of this degree can be told."""
_GLITCH_QUARTILES = 10.0
"""An error of this many times the upper quartile of the errors is a glitch."""
_LEAST_STEP = 0.04
"""Levels that have merged, as in a clipping detector, are kept this far apart, so that f can be inverted."""
_FAR_LEVELS = 1000.0
"""Unequal users put no chip this far beyond the top level."""
_LEAST_VARIANCE = 1e-8
"""A noiseless training is taken to have this much noise, which is about what single precision adds."""


@dataclass(frozen=True, eq=False)
class LevelMap:
    """This is what the training says about the transmitter and the linearity of the link."""

    curve: Float64Array
    """(top + 1,) where each level is received, rising."""
    amplitudes: Float64Array
    """(K,) the users' amplitudes as measured. Their mean, weighted by the chips that each user occupies, is 1."""
    unequal: bool
    """This is true if the amplitudes differ by more than chance."""
    sent: Float64Array
    """These are the header's chips in units of A, allowing for unequal users."""

    def received(self, sent: Float64Array | Float32Array) -> Float64Array:
        """Return f(`sent`): where chips of these levels, which may be fractional, are received."""
        sent = np.asarray(sent, dtype=np.float64)
        if self.is_even:
            return sent
        return np.interp(sent, *self._knots)

    @cached_property
    def _knots(self) -> tuple[Float64Array, Float64Array]:
        """These are the levels and their places, with f going on in a straight line far beyond both ends."""
        curve = self.curve
        levels = np.concatenate([[-_FAR_LEVELS], np.arange(len(curve)), [len(curve) - 1 + _FAR_LEVELS]])
        lowest = curve[0] - _FAR_LEVELS * (curve[1] - curve[0])
        highest = curve[-1] + _FAR_LEVELS * (curve[-1] - curve[-2])
        return levels, np.concatenate([[lowest], curve, [highest]])

    def nearest(self, chips: Float64Array | Float32Array) -> NDArray[np.int16]:
        """Return the whole level nearest to each of `chips`."""
        return np.rint(chips).clip(0, len(self.curve) - 1).astype(np.int16)

    @cached_property
    def is_even(self) -> bool:
        return np.array_equal(self.curve, np.arange(len(self.curve)))

    @cached_property
    def least_step(self) -> float:
        return float(np.diff(self.curve).min())

    @cached_property
    def midpoints(self) -> Float64Array:
        """(top,) the points halfway between neighbouring levels."""
        return (self.curve[:-1] + self.curve[1:]) / 2


class LevelRegression:
    """This holds the regressors of one layout, over the N chips of its training."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._users = layout.header[:, None] if layout.users is None else layout.users
        self._shares = np.ones(1) if layout.user_shares is None else layout.user_shares
        self._even_curve = np.arange(layout.top + 1.0)
        self._powers = level_polynomials(layout.top)
        # The powers hold the level itself, which is the sum over users, so the last user is implied by the others.
        columns = [self._powers[layout.training.astype(np.intp)], self._users[layout.training_start :, :-1]]
        self._design = np.ascontiguousarray(np.column_stack(columns).T)
        early, typical = np.split(self._design, [layout.early_chips], axis=1)
        self._early_gram = early @ early.T
        self._typical_gram = typical @ typical.T
        self._unweighted_factor = self._cholesky(1.0)
        self._users_threshold = _USERS_MARGIN * chdtri(max(len(self._shares) - 1, 1), _USERS_CHANCE)
        levels = layout.header[layout.typical_start :]
        centred = levels - levels.mean()
        self._slopes = centred @ self._powers[levels.astype(np.intp)] / (centred @ centred)
        """Each power has this slope against the level, among the typical chips."""

    def _cholesky(self, early_weight: float) -> Float64Array:
        gram = early_weight * self._early_gram + self._typical_gram + 1e-9 * np.eye(len(self._design))
        return np.asfortranarray(np.linalg.cholesky(gram), dtype=np.float64)

    def even(self) -> LevelMap:
        """Return the levels as they were meant to be."""
        return LevelMap(self._even_curve, np.ones(len(self._shares)), False, self._layout.header)

    def fit(self, received: Float64Array, early_weight: float) -> LevelMap:
        """Calibrate from the training as `received`, (N,), roughly in units of A."""
        weights = self._layout.weights(early_weight)
        lower = self._unweighted_factor if early_weight == 1 else self._cholesky(early_weight)
        powers = self._powers.shape[1]
        received = self._without_glitches(received, weights, lower[:powers, :powers])
        # Forward substitution splits the explained power among the terms, in their order.
        parts = _solve(lower, self._design @ (weights * received))
        noise = max(float(weights @ received**2 - parts @ parts) / (len(received) - len(parts)), _LEAST_VARIANCE)
        solution = _solve(lower, parts, transposed=True)
        amplitudes = self._amplitudes(solution[:powers], solution[powers:])

        users_explain = parts[powers:] @ parts[powers:]
        if users_explain > self._users_threshold * noise and amplitudes.std() > _LEAST_USER_SPREAD:
            return self._fit_unequal(received, weights, amplitudes)
        curve = self._even_curve
        used = 2 + terms_worth_having(parts[2:powers], noise)
        if used > 2:
            curve = _rising(self._powers[:, :used] @ _solve(lower[:used, :used], parts[:used], transposed=True))
        return LevelMap(curve, amplitudes, False, self._layout.header)

    def _without_glitches(self, received: Float64Array, weights: Float64Array, lower: Float64Array) -> Float64Array:
        """Replace the few chips that a glitch has hit, which would otherwise pass for users of unequal strength."""
        powers = self._design[: len(lower)]
        fitted = _solve(lower, _solve(lower, powers @ (weights * received)), transposed=True) @ powers
        errors = np.abs(received - fitted)
        quartile = len(received) * 3 // 4
        return np.where(errors > _GLITCH_QUARTILES * np.partition(errors, quartile)[quartile], fitted, received)

    def _amplitudes(self, power_weights: Float64Array, user_weights: Float64Array) -> Float64Array:
        amplitudes = np.append(user_weights, 0.0) + self._slopes @ power_weights
        return amplitudes / (self._shares @ amplitudes)

    def _fit_unequal(self, received: Float64Array, weights: Float64Array, amplitudes: Float64Array) -> LevelMap:
        top = self._layout.top
        amplitudes = np.maximum(amplitudes, _LEAST_AMPLITUDE)
        header = self._users @ amplitudes
        sent = header[self._layout.training_start :]
        root_weights = np.sqrt(weights)
        q, r = np.linalg.qr(legvander(2 * sent / top - 1, min(top, _UNEQUAL_DEGREE)) * root_weights[:, None])
        parts = q.T @ (received * root_weights)
        noise = max(float(weights @ received**2 - parts @ parts) / len(received), _LEAST_VARIANCE)
        curve = self._even_curve
        used = 2 + terms_worth_having(parts[2:], noise)
        if used > 2:
            coefficients = np.linalg.solve(r[:used, :used], parts[:used])
            curve = _rising(legval(2 * curve / top - 1, coefficients).astype(np.float64))
        return LevelMap(curve, amplitudes, True, header)


@lru_cache(maxsize=4)
def level_regression(layout: Layout) -> LevelRegression:
    return LevelRegression(layout)


def fit_lines(received: Float64Array, wanted: Float64Array, weights: Float64Array) -> tuple[Float64Array, Float64Array]:
    """Return the offset and the slope of each row of `received` (rows, N) against `wanted` (N,).

    Regressing this way round, on what is known, keeps noise from shrinking the scale.
    """
    weights = weights / weights.sum()
    centred = wanted - weights @ wanted
    slopes = received @ (weights * centred) / (weights @ centred**2)
    return received @ weights - slopes * (weights @ wanted), slopes


def _solve(lower: Float64Array, values: Float64Array, transposed: bool = False) -> Float64Array:
    return dtrtrs(lower, values, lower=1, trans=int(transposed))[0]


def _rising(curve: Float64Array) -> Float64Array:
    """Return `curve` with every step at least _LEAST_STEP, and its middle level where it was."""
    middle = len(curve) // 2
    rising = np.concatenate([[0.0], np.cumsum(np.maximum(np.diff(curve), _LEAST_STEP))])
    return rising + (curve[middle] - rising[middle])

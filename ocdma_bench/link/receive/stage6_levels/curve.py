"""Level calibration: how unevenly the levels are spaced, and how strong each user is.

    z[n] - feedback = offset + size f(sum over users of amplitude[user] a[n, user])

This is a polynomial regression on the training. A term of f, or the amplitudes, are used only where they explain more
than chance would.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg.lapack import dtrtrs
from scipy.special import chdtri

from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import Layout

_FREE_LEVELS = 16
"""Up to this top level each level may lie anywhere; above it, the levels follow a smooth curve."""
_SMOOTH_DEGREE = 7
_TERM_COST = 9.0
"""Rise in twice the log-likelihood that is asked of each term of the curve."""
_USERS_CHANCE = 1e-7
_USERS_MARGIN = 1.4
"""Users are unequal if their chi-squared statistic is this many times what equal ones reach at that chance."""
_OUTLIER = 10.0
"""Times the upper quartile of the errors."""
_LEAST_STEP = 0.04
_LEAST_SPREAD = 0.01
"""Users whose amplitudes have a smaller standard deviation are taken as equal."""


@dataclass(frozen=True, eq=False)
class LevelMap:
    """What the training says about the transmitter and the linearity of the link."""

    curve: Float64Array
    """(top + 1,) where each level is received, rising."""
    amplitudes: Float64Array
    """(K,) as measured. Their mean, weighted by the chips that each user occupies, is 1."""
    unequal: bool
    """Whether they differ by more than chance."""
    sent: Float64Array
    """The header's chips in units of A, allowing for unequal users."""

    def received(self, sent: Float64Array | Float32Array) -> Float64Array:
        """Where chips of these (fractional) levels are received."""
        sent = np.asarray(sent, dtype=np.float64)
        return sent if self.is_even else _extend(sent, np.arange(len(self.curve), dtype=np.float64), self.curve)

    def straighten(self, received: Float64Array) -> Float64Array:
        """The inverse of `received`."""
        return received if self.is_even else _extend(received, self.curve, np.arange(len(self.curve), dtype=np.float64))

    @cached_property
    def is_even(self) -> bool:
        return bool(np.abs(self.curve - np.arange(len(self.curve))).max() < 1e-9)


def _extend(x: Float64Array, known_x: Float64Array, known_y: Float64Array) -> Float64Array:
    """Linear interpolation that carries on beyond both ends."""
    below = np.minimum(x - known_x[0], 0) * ((known_y[1] - known_y[0]) / (known_x[1] - known_x[0]))
    above = np.maximum(x - known_x[-1], 0) * ((known_y[-1] - known_y[-2]) / (known_x[-1] - known_x[-2]))
    return np.interp(x, known_x, known_y) + below + above


class LevelModel:
    """The regressors of one layout, over the N chips of its training."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.top = layout, layout.top
        self._users = layout.header[:, None] if layout.users is None else layout.users
        self._shares = np.ones(1) if layout.user_shares is None else layout.user_shares
        degree = self.top if self.top <= _FREE_LEVELS else _SMOOTH_DEGREE
        # Orthonormal over the levels, so that a fit of high degree stays well conditioned.
        self._powers = np.linalg.qr(legvander(np.linspace(-1, 1, self.top + 1), degree))[0] * math.sqrt(self.top + 1)
        self.shapes = self._powers[:, 2:].T
        """(M, top + 1) polynomials in the level, from the second degree up."""
        # The powers hold the level itself, which is the sum over users: the last user is implied by the others.
        columns = [self._powers[layout.training.astype(np.intp)], self._users[layout.training_start :, :-1]]
        self._design = np.ascontiguousarray(np.column_stack(columns).T)
        self._grams = [part @ part.T for part in np.split(self._design, [layout.early_chips], axis=1)]
        self._plain = self._factor(1.0)
        self._users_chance = _USERS_MARGIN * chdtri(max(len(self._shares) - 1, 1), _USERS_CHANCE)
        typical = layout.header[layout.typical_start :]
        centred = typical - typical.mean()
        self._slopes = centred @ self._powers[typical.astype(np.intp)] / (centred @ centred)
        """Of each power against the level, among the typical chips."""

    def _factor(self, early_weight: float) -> Float64Array:
        gram = early_weight * self._grams[0] + self._grams[1] + 1e-9 * np.eye(len(self._design))
        return np.asfortranarray(np.linalg.cholesky(gram), dtype=np.float64)

    def even(self) -> LevelMap:
        """The levels as they were meant to be."""
        return LevelMap(np.arange(self.top + 1.0), np.ones(len(self._shares)), False, self.layout.header)

    def fit(self, received: Float64Array, early_weight: float) -> LevelMap:
        """Calibrate from the training as `received`, (N,), roughly in units of A."""
        weights = self.layout.weights(early_weight)
        # Forward substitution splits the explained power among the terms, in their order.
        lower = self._plain if early_weight == 1 else self._factor(early_weight)
        terms = self._powers.shape[1]
        received = self._without_outliers(received, weights, lower[:terms, :terms])
        parts = _solve(lower, self._design @ (weights * received))
        noise = max(float(weights @ received**2 - parts @ parts) / (len(received) - len(parts)), 1e-8)
        solution = _solve(lower, parts, transposed=True)
        amplitudes = self._amplitudes(solution[:terms], solution[terms:])

        if parts[terms:] @ parts[terms:] > self._users_chance * noise and amplitudes.std() > _LEAST_SPREAD:
            return self._fit_unequal(received, weights, amplitudes)
        used = 2 + _terms_worth_having(parts[2:terms], noise)
        if used == 2:
            return LevelMap(np.arange(self.top + 1.0), amplitudes, False, self.layout.header)
        curve = self._powers[:, :used] @ _solve(lower[:used, :used], parts[:used], transposed=True)
        return LevelMap(_rising(curve), amplitudes, False, self.layout.header)

    def _without_outliers(self, received: Float64Array, weights: Float64Array, lower: Float64Array) -> Float64Array:
        """A few chips hit by a glitch would otherwise pass for users of unequal strength."""
        powers = self._design[: len(lower)]
        fitted = _solve(lower, _solve(lower, powers @ (weights * received)), transposed=True) @ powers
        sizes, quartile = np.abs(received - fitted), len(received) * 3 // 4
        return np.where(sizes > _OUTLIER * np.partition(sizes, quartile)[quartile], fitted, received)

    def _amplitudes(self, power_weights: Float64Array, user_weights: Float64Array) -> Float64Array:
        amplitudes = np.append(user_weights, 0.0) + self._slopes @ power_weights
        return amplitudes / (self._shares @ amplitudes)

    def _fit_unequal(self, received: Float64Array, weights: Float64Array, amplitudes: Float64Array) -> LevelMap:
        """Chips now fall between the levels, so only a gentle curve can be told from them."""
        amplitudes = np.maximum(amplitudes, 1e-3)
        header, root = self._users @ amplitudes, np.sqrt(weights)
        sent = header[self.layout.training_start :]
        degree = min(self.top, 3)
        q, r = np.linalg.qr(legvander(2 * sent / self.top - 1, degree) * root[:, None])
        parts = q.T @ (received * root)
        noise = max(float(weights @ received**2 - parts @ parts) / len(received), 1e-8)
        used = 2 + _terms_worth_having(parts[2:], noise)
        curve = np.arange(self.top + 1.0)
        if used > 2:
            curve = legvander(2 * curve / self.top - 1, used - 1) @ np.linalg.solve(r[:used, :used], parts[:used])
        return LevelMap(_rising(curve), amplitudes, True, header)


@lru_cache(maxsize=4)
def level_model(layout: Layout) -> LevelModel:
    return LevelModel(layout)


def fit_lines(received: Float64Array, wanted: Float64Array, weights: Float64Array) -> tuple[Float64Array, Float64Array]:
    """Offset and slope of each row of `received` against `wanted`.

    Regressing this way round, on what is known, keeps noise from shrinking the scale.
    """
    weights = weights / weights.sum()
    centred = wanted - weights @ wanted
    slopes = received @ (weights * centred) / (weights @ centred**2)
    return received @ weights - slopes * (weights @ wanted), slopes


def _solve(lower: Float64Array, values: Float64Array, transposed: bool = False) -> Float64Array:
    return dtrtrs(lower, values, lower=1, trans=int(transposed))[0]


def _terms_worth_having(parts: Float64Array, noise: float) -> int:
    return int(np.argmax(np.concatenate([[0.0], np.cumsum(parts**2 / noise - _TERM_COST)])))


def _rising(curve: Float64Array) -> Float64Array:
    """`curve` with levels that have merged, as in clipping, kept just apart, so that it can be inverted."""
    middle = len(curve) // 2
    rising = np.concatenate([[0.0], np.cumsum(np.maximum(np.diff(curve), _LEAST_STEP))])
    return rising + (curve[middle] - rising[middle])

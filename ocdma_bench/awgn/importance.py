"""A decoder's BER in white noise, however small, by importance sampling.

Noise is drawn from a mixture that favours the places where errors begin. The mixture has four parts:

    plain       white noise as it is, so that the estimate has no bias for any decoder
    one chip    white noise, with one chip forced beyond half a step between levels
    two chips   the same with two chips
    planes      white noise, forced to the far side of the plane that lies half-way to a near codeword

Each error then counts by its *weight*: the density of white noise at that place, over the density of the mixture.
Chances are kept as logarithms, since they can be far below the smallest float.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ocdma_bench.aliases import Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.base import BlockDecoder
from ocdma_bench.coding.differences import Differences, short_differences
from ocdma_bench.coding.distance import minimum_distance
from ocdma_bench.notices import Hint
from ocdma_bench.statistics.intervals import ALPHA, Interval, wrong_word_errors
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import interval_verdict

LEAST_BER = 1e-300

_NEIGHBOURS = 300
"""So many of the shortest differences between codewords are listed."""
_UNSEEN_SHARE = 0.1
"""The estimate is not vouched for if one error that was not drawn could add more than this share of it."""
_ON_THE_PLANE = 1 - 1e-12
"""Noise that was drawn just beyond a plane must still count as beyond it after rounding."""
_ROUNDING_DECODERS = ("fda", "fda-general", "nda", "threshold", "ml", "mlse")
"""These are right whenever every chip rounds to its level."""
_NEAREST_CODEWORD_DECODERS = ("ml", "mlse")
_UNSURE = (
    "Importance sampling cannot vouch for {decoder} on this code: errors of a kind that it seldom draws may outweigh "
    "those it found. The estimate has no bias, but may be far too low. Trust the interval, or draw more bits."
)


@dataclass(frozen=True)
class WeightedErrors:
    """Sums over symbols of the weight times the share of wrong bits.

    The arrays are (K + 1,): an element for each user, and a last one for all users together.
    """

    totals: Float64Array
    norms: Float64Array
    """The root of the sum of squares. The squares themselves could underflow."""
    heaviest: float
    """The largest weight of any error."""

    @classmethod
    def none(cls, users: int) -> "WeightedErrors":
        return cls(np.zeros(users + 1), np.zeros(users + 1), 0.0)

    def __add__(self, other: "WeightedErrors") -> "WeightedErrors":
        heaviest = max(self.heaviest, other.heaviest)
        return WeightedErrors(self.totals + other.totals, np.hypot(self.norms, other.norms), heaviest)

    def relative_variance(self, symbols: int) -> float:
        """Return the variance of the pooled BER over its square, once so many symbols have been drawn."""
        if not self.totals[-1]:
            return math.inf
        return float((self.norms[-1] / self.totals[-1]) ** 2 - 1 / symbols)


class Mixture:
    """The distribution from which noise is drawn, for one code and decoder at one noise level."""

    def __init__(self, code: Code, decoder: object, sigma: float) -> None:
        self._code = code
        self._sigma = sigma

        # Only for a built-in decoder with equal users, on a proved code, is it known where errors can occur.
        name = None
        if isinstance(decoder, BlockDecoder) and decoder.amplitudes is None:
            name = decoder.name
        bipolar = code.signalling == "bipolar"
        self._right_when_chips_round = name in _ROUNDING_DECODERS and code.proof is not None
        self._errs_only_beyond_planes = self._right_when_chips_round and (bipolar or name in _NEAREST_CODEWORD_DECODERS)

        # Bipolar codewords differ by even steps, or else in every chip, which past 4 chips is farther than one step.
        self._half_step = 1.0 if bipolar and code.length > 4 else 0.5
        self._log_chip_chance = _log_chance_beyond(self._half_step, sigma)

        # Where codewords differ by one step in a single chip, forcing one chip already reaches the nearest planes.
        self._planes = _Planes(code, sigma) if _least_squared_distance(code) > 1 else None
        self._shares = self._part_shares()

    def _part_shares(self) -> Float64Array:
        """Return the share of the symbols that each part gets: plain, one chip, two chips and planes."""
        plain = 1.0 if self._right_when_chips_round else 9.0
        one_chip = 9.0
        two_chips = 3.0 if self._planes and self._code.length > 1 else 0.0
        planes = 9.0 if self._planes else 0.0
        shares = np.array([plain, one_chip, two_chips, planes])
        return shares / shares.sum()

    def draw(self, rng: np.random.Generator, symbols: int) -> Float64Array:
        """Return (symbols, L) of noise. The rows of each part of the mixture lie together."""
        noise = rng.normal(0, self._sigma, (symbols, self._code.length))
        part_sizes = rng.multinomial(symbols, self._shares)
        _, one_chip, two_chips, planes = np.split(noise, np.cumsum(part_sizes)[:-1])
        self._force_chips(rng, one_chip, 1)
        self._force_chips(rng, two_chips, 2)
        if self._planes:
            self._planes.force(rng, planes)
        return noise

    def _force_chips(self, rng: np.random.Generator, noise: Float64Array, count: int) -> None:
        """Put so many different chips of each row of `noise` beyond half a step, in place."""
        symbols, length = noise.shape
        chips = rng.integers(0, length, symbols)
        for _ in range(count):
            noise[np.arange(symbols), chips] = _draw_beyond(rng, np.full(symbols, self._half_step), self._sigma)
            chips = (chips + rng.integers(1, max(length, 2), symbols)) % length

    def weigh(self, noise: Float64Array, wrong: NDArray[np.bool_]) -> WeightedErrors:
        """Return the weighted errors, from the (N, L) noise that was drawn and the (N, B) bits that it made wrong."""
        code = self._code
        has_error = wrong.any(axis=1)
        weights = self._weights(noise[has_error])
        user_errors = wrong[has_error].reshape(-1, code.bits_per_user, code.users).sum(axis=1)
        errors = np.column_stack([user_errors, user_errors.mean(axis=1)])
        terms = errors * (weights / code.bits_per_user)[:, None]
        # Scaling each column by its largest term keeps the squares from underflowing.
        scales = terms.max(axis=0, initial=LEAST_BER)
        norms = scales * np.linalg.norm(terms / scales, axis=0)
        return WeightedErrors(terms.sum(axis=0), norms, weights.max(initial=0.0))

    def _weights(self, noise: Float64Array) -> Float64Array:
        """Return the weight of each row of the (N, L) noise."""
        chips_beyond = (np.abs(noise) >= self._half_step).sum(axis=1)
        log_ratios = self._log_chip_ratios()[chips_beyond]
        if self._planes:
            log_ratios = np.logaddexp(log_ratios, self._planes.log_ratios(noise, self._shares[-1]))
        return np.exp(-log_ratios)

    def _log_chip_ratios(self) -> Float64Array:
        """Return the logarithm of the density of the first three parts over that of white noise.

        It depends only on how many chips are beyond half a step, and is given for each number from 0 to L.
        """
        length = self._code.length
        chips_beyond = np.arange(length + 1)
        forced = np.arange(min(2, length) + 1)[:, None]
        ways = self._shares[forced] * special.comb(chips_beyond, forced) / special.comb(length, forced)
        with np.errstate(divide="ignore"):
            return np.logaddexp.reduce(np.log(ways) - forced * self._log_chip_chance, axis=0)

    def estimate(self, counted: Result, errors: WeightedErrors, target_ber: float | None) -> Result:
        """Return `counted` with the BER of white noise. Its counts of errors stay those of the noise that was drawn."""
        bers = errors.totals / counted.symbols
        deviations = errors.norms / counted.symbols
        unseen_ber = self._unseen_weight(errors) / counted.symbols
        per_user = tuple(
            replace(user, ber=float(ber), ber_interval=_gamma_interval(ber, deviation, unseen_ber))
            for user, ber, deviation in zip(counted.per_user, bers[:-1], deviations[:-1], strict=True)
        )

        unseen_pooled_ber = unseen_ber * (wrong_word_errors(counted.users) / counted.users)
        interval = _gamma_interval(bers[-1], deviations[-1], unseen_pooled_ber)
        hints = list(counted.hints)
        if interval[1] > LEAST_BER and unseen_pooled_ber > _UNSEEN_SHARE * bers[-1]:
            hints.append(Hint("importance_unsure", _UNSURE, decoder=counted.decoder))
        return replace(
            counted,
            estimator="importance",
            ber=float(bers[-1]),
            ber_interval=interval,
            per_user=per_user,
            hints=tuple(hints),
            target_ber=target_ber,
            verdict=None if target_ber is None else interval_verdict(interval, target_ber),
        )

    def _unseen_weight(self, errors: WeightedErrors) -> float:
        """Return the most that an error could weigh, as far as it is known where this decoder can err."""
        beyond_one_step = _least_squared_distance(self._code) > (2 * self._half_step) ** 2
        has_errors = bool(errors.totals[-1])
        if self._errs_only_beyond_planes and beyond_one_step and has_errors and _lists_every_nearest(self._code):
            return errors.heaviest
        least_chips_beyond = 1 if self._right_when_chips_round else 0
        return float(np.exp(-self._log_chip_ratios()[least_chips_beyond]))


class _Planes:
    """The planes that lie half-way from a codeword to its nearest neighbours and to the next nearest."""

    def __init__(self, code: Code, sigma: float) -> None:
        self._sigma = sigma
        differences = _short_differences(code)
        near = (differences.squares > 0) & (differences.squares <= _least_squared_distance(code) + 1)
        self._distances = np.sqrt(differences.squares[near]) / 2
        self._normals = differences.signs[near] @ code.signatures.T / (2 * self._distances[:, None])
        self._log_crossing_chances = _log_chance_beyond(self._distances, sigma)
        # A plane is chosen in proportion to how often white noise crosses it, and how many codewords have it.
        log_codewords = np.log(np.maximum(differences.shares[near], 1))
        self._log_choice_chances = special.log_softmax(self._log_crossing_chances + log_codewords)

    def force(self, rng: np.random.Generator, noise: Float64Array) -> None:
        """Move each row of the (N, L) noise beyond one of the planes, in place, along that plane's normal."""
        chosen = rng.choice(len(self._normals), len(noise), p=np.exp(self._log_choice_chances))
        normals = self._normals[chosen]
        present = (noise * normals).sum(axis=1)
        wanted = _draw_beyond(rng, self._distances[chosen], self._sigma)
        noise += (wanted - present)[:, None] * normals

    def log_ratios(self, noise: Float64Array, share: float) -> Float64Array:
        """Return for each row of `noise` the logarithm of this part's `share` of density, over that of white noise."""
        crossed = np.abs(noise @ self._normals.T) >= self._distances * _ON_THE_PLANE
        log_terms = self._log_choice_chances - self._log_crossing_chances + np.log(share)
        largest = log_terms.max()
        with np.errstate(divide="ignore"):
            return largest + np.log(crossed @ np.exp(log_terms - largest))


@lru_cache(maxsize=16)
def _short_differences(code: Code) -> Differences:
    return short_differences(code.signatures, _NEIGHBOURS)


def _least_squared_distance(code: Code) -> int:
    """Return the least squared distance among the listed differences. It is 0 if two codewords collide."""
    return _short_differences(code).least_square


def _lists_every_nearest(code: Code) -> bool:
    """Return whether the listed differences hold every nearest codeword, so that noise is drawn towards each."""
    distance = minimum_distance(code)
    squared, neighbours = _short_differences(code).nearest()
    return distance.squared == squared and math.isclose(distance.neighbours or 0, neighbours)


def _log_chance_beyond(distance: Any, sigma: float) -> Any:
    """Return the logarithm of the chance that Gaussian noise exceeds `distance` on either side."""
    return math.log(2) + special.log_ndtr(-distance / sigma)


def _draw_beyond(rng: np.random.Generator, distances: Float64Array, sigma: float) -> Float64Array:
    """Return Gaussian noise of either sign, given that it is larger than `distances`."""
    # The tail is inverted at a uniform share of it. The logarithm of a uniform number is minus an exponential one.
    log_tails = special.log_ndtr(-distances / sigma) - rng.standard_exponential(len(distances))
    sizes = np.maximum(-sigma * special.ndtri_exp(log_tails), distances)
    return sizes * rng.choice([-1, 1], len(distances))


def _gamma_interval(mean: float, deviation: float, unseen: float) -> Interval:
    """Return the interval of a weighted sum of rare events, which is taken to have a gamma distribution.

    The upper end allows for one more event than was drawn, of the weight `unseen`.
    """
    low = _gamma_quantile(mean, deviation, ALPHA / 2)
    high = _gamma_quantile(mean + unseen, math.hypot(deviation, unseen), 1 - ALPHA / 2)
    return low, min(max(high, LEAST_BER), 1.0)


def _gamma_quantile(mean: float, deviation: float, chance: float) -> float:
    """Return a quantile of the gamma distribution that has this mean and standard deviation."""
    if mean <= LEAST_BER:
        return 0.0
    shape = (mean / deviation) ** 2
    return float(mean * special.gammaincinv(shape, chance) / shape)

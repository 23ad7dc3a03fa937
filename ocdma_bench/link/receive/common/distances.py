"""The errors of a decoder that corrects single chips, by the union bound over the differences between its symbols.

The decoder takes a symbol for the one at a difference d when the error e of its chips has e . d > |d|^2 / 2. Forward
taps colour the noise, and they also shrink the signal where the link is weak, by a share b. So each d has its own

    Q factor = (1 - b) |d|^2 / (2 rms(e . d)),

and a long difference that lies where the link is weak can cause more errors than the shortest.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ocdma_bench.aliases import Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.differences import short_differences

_DIFFERENCES = 32
"""The search for the nearest symbols keeps this many differences between them."""
LEAST_Q = 1e-3
"""A decoder or a slicer that only guesses is given this Q factor, so that its noise is finite."""


@dataclass(frozen=True, eq=False)
class Distances:
    """These are the short differences between two symbols that a quick search finds, the shortest first."""

    differences: Float64Array
    """(D, L) in levels."""
    weights: Float64Array
    """(D,) the users that each changes, times the share of the symbols that it can be added to."""

    @classmethod
    def of(cls, code: Code | None) -> Self:
        """Search `code`. Without one, each chip is a symbol."""
        if code is None:
            return cls(np.ones((1, 1)), np.ones(1))
        signs = short_differences(code.signatures, _DIFFERENCES).signs[1:]  # The first is no difference at all.
        users = np.count_nonzero(signs, axis=1)
        return cls(signs.astype(np.float64) @ code.signatures.T, users * 0.5**users)

    @cached_property
    def squares(self) -> Float64Array:
        """(D,) |d|^2."""
        return np.einsum("ij,ij->i", self.differences, self.differences)

    @cached_property
    def least_square(self) -> int:
        """The nearest two symbols are this far apart, in squared levels. Above 1, the decoder corrects single chips."""
        return round(float(self.squares[0]))

    @cached_property
    def can_spare_a_chip(self) -> bool:
        """This is true if no two symbols differ in one chip alone."""
        return bool(np.count_nonzero(self.differences, axis=1).min() > 1)

    @cached_property
    def _shares(self) -> Float64Array:
        """(D,) the `weights`, over their sum for the nearest symbols."""
        return self.weights / self.weights[self.squares == self.squares[0]].sum()

    def confusions(self, errors: Float64Array) -> float:
        """Count how often these (N,) `errors` defeat the decoder, in units of one confusion of nearest symbols."""
        return float(np.count_nonzero(np.abs(self._along(errors)) > self.squares / 2, axis=0) @ self._shares)

    def equivalent_sigma(self, errors: Float64Array, sent: Float64Array, power: float) -> float:
        """Return the white Gaussian noise, in levels, that causes as many wrong bits between nearest symbols.

        The noise has this `power`, and the colour of the (headers, N) `errors` of the (N,) chips that were `sent`.
        """
        error_along = self._along(errors)
        sent_along = self._along(sent - sent.mean())
        shrinkages = -np.mean(error_along * sent_along, axis=(0, 1)) / np.mean(sent_along**2, axis=0)
        powers = power * np.mean(error_along**2, axis=(0, 1)) / (np.mean(errors**2) + 1e-30)
        q_factors = (1 - shrinkages) * self.squares / (2 * np.sqrt(powers + 1e-30))
        log_tail = min(logsumexp(log_ndtr(-q_factors), b=self._shares), math.log(0.5))
        return math.sqrt(self.least_square) / 2 / max(-float(ndtri_exp(log_tail)), LEAST_Q)

    def _along(self, values: Float64Array) -> Float64Array:
        """(..., N - L + 1, D) the product of each difference with (..., N) `values`, at every place."""
        return sliding_window_view(values, self.differences.shape[1], axis=-1) @ self.differences.T

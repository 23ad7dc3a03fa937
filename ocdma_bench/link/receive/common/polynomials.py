"""Polynomials in the level, and the test that says how many of them a regression needs."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander

from ocdma_bench.aliases import Float64Array

TERM_COST = 9.0
"""Each term must raise twice the log-likelihood by this much, which is three standard deviations."""
_MOST_FREE_LEVELS = 16
"""Up to this top level, as in PAM-16, each level may lie anywhere. Above it, the levels follow a smooth curve."""
_SMOOTH_DEGREE = 7


@lru_cache(maxsize=8)
def level_polynomials(top: int) -> Float64Array:
    """(top + 1, degree + 1) the polynomials of rising degree at each level.

    They are orthogonal over the levels, with a mean square of 1, so that a fit of high degree stays well conditioned.
    """
    degree = top if top <= _MOST_FREE_LEVELS else _SMOOTH_DEGREE
    return np.linalg.qr(legvander(np.linspace(-1, 1, top + 1), degree))[0] * math.sqrt(top + 1)


def terms_worth_having(parts: Float64Array, variance: float) -> int:
    """Count the leading terms that explain more than chance would.

    `parts` are the data's components along orthonormal terms, in their order. By chance each has this `variance`.
    """
    evidence = np.cumsum(parts**2 / variance - TERM_COST)
    return int(np.argmax(np.concatenate([[0.0], evidence])))

"""Score tests: what the sent chips still explain of an equaliser's error shows which terms it lacks.

The tests use no received value, so noise cannot pass them. That matters for Volterra terms, which could otherwise
lower the squared error of a linear link by merely clamping its noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import MAX_LAG
from ocdma_bench.link.receive.stage4_equaliser.excerpts import MARGIN, Excerpt
from ocdma_bench.link.receive.stage4_equaliser.least_squares import project
from ocdma_bench.link.receive.stage4_equaliser.terms import SPANS, Term, as_array

_ECHO_SIGMAS = 4.2
"""Of 225 shifts, chance passes this in one training in 150."""
_LEAST_SHARE = 0.02
"""Of the error, beyond twice what chance gives, that must be explained before the model is enlarged."""
_MEDIAN_SQUARE = 0.455
"""Of a standard normal variable."""


def _products(shifts: range, order: int) -> list[Term]:
    """Products of the levels at `shifts`. A level that comes twice or thrice is read from the next streams."""
    # Powers of the wanted level alone are uneven spacing.
    chosen = [each for each in combinations_with_replacement(shifts, order) if any(each)]
    return [tuple((each.count(shift) - 1, shift) for shift in sorted(set(each))) for each in chosen]


_SHIFTS = np.arange(-MAX_LAG, SPANS[-1] + 1)
_LINEAR: list[Term] = [((0, shift),) for shift in _SHIFTS.tolist()]
_SECOND, _THIRD = _products(range(-4, 3), 2), _products(range(-2, 3), 3)
_TERMS = as_array(_LINEAR + _SECOND + _THIRD)


@dataclass(frozen=True, eq=False)
class Residue:
    """Shares of the squared error that each shift of the levels, and each product of them, explains."""

    linear: Float64Array
    second_order: Float64Array
    third_order: Float64Array
    chance: float

    def shows(self, shares: Float64Array) -> bool:
        return bool(shares.sum() > _LEAST_SHARE + 2 * self.chance * len(shares))

    def beyond(self, span: int, direction: int) -> Float64Array:
        """The shares further than `span` chips ahead (1) or behind (-1) that dense taps could still reach."""
        return self.linear[(direction * _SHIFTS > span) & (direction * _SHIFTS <= SPANS[-1])]

    def echoes(self) -> list[int]:
        """Shifts that stand out. Distortion is the same in every header, so chance is judged from the others."""
        usual = max(np.partition(self.linear, len(_SHIFTS) // 2)[len(_SHIFTS) // 2] / _MEDIAN_SQUARE, self.chance)
        return _SHIFTS[self.linear > _ECHO_SIGMAS**2 * usual].tolist()


def examine(excerpts: Sequence[Excerpt], errors: Sequence[Float64Array]) -> Residue:
    """`errors` are (starts, count) for each excerpt. Only the typical chips are used."""
    sums, squares, chips = np.zeros((2, len(_TERMS))), 1e-100, 0
    for excerpt, error in zip(excerpts, errors, strict=True):
        typical, origin = error[:, excerpt.early :], MARGIN + excerpt.early
        powers, summed = _polynomials(excerpt.sent[0], origin), typical.sum(axis=0, dtype=np.float32)
        # Least squares leaves some of the wanted level in the error, which products of rare levels would pick up.
        wanted = powers[0, origin:-MARGIN]
        found = project(powers, _TERMS, origin, summed - wanted * (summed @ wanted / (wanted @ wanted + 1e-3)))
        sums += found * [[1], [len(error)]]
        squares, chips = squares + float(np.einsum("ij,ij->", typical, typical)), chips + typical.size
    shares = sums[0] ** 2 / (sums[1] + 1e-3) / squares
    second, third = len(_LINEAR), len(_LINEAR) + len(_SECOND)
    return Residue(shares[:second], shares[second:third], shares[third:], 1 / chips)


def _polynomials(levels: Float32Array, origin: int) -> Float32Array:
    """(3, N) the first three powers of `levels`, orthogonal over the typical chips, so that their products are too."""
    powers = np.empty((3, len(levels)), dtype=np.float32)
    typical = powers[:, origin:-MARGIN]
    for degree in range(3):
        powers[degree] = levels * powers[degree - 1] if degree else levels
        powers[degree] -= typical[degree].sum() / typical.shape[1]
        for lower in range(degree):
            powers[degree] -= (
                typical[degree] @ typical[lower] / (typical[lower] @ typical[lower] + 1e-3) * powers[lower]
            )
    return powers

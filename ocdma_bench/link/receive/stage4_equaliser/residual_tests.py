"""Score tests: whatever the sent chips still explain of an equaliser's error shows which terms it lacks.

    share of a term t = (sum of e[n] t[n])^2 / (sum of t[n]^2) / (sum of e[n]^2)

The terms t are shifts of the sent levels, and products of them. They hold no received value, so noise cannot pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import MAX_LAG
from ocdma_bench.link.receive.stage4_equaliser.least_squares import project
from ocdma_bench.link.receive.stage4_equaliser.terms import LONGEST_SPAN, Term, as_array
from ocdma_bench.link.receive.stage4_equaliser.training_set import MARGIN, TrainingBlock

_ECHO_SIGMAS = 4.2
"""A shift stands out as an echo beyond this. Among the 225 shifts, chance does that in one training in 150."""
_LEAST_SHARE = 0.02
"""Terms must explain this share of the error, beyond twice what chance gives, before the model is enlarged."""
_MEDIAN_SQUARE = 0.455
"""This is the median of the square of a standard normal variable."""
_LEAST_ENERGY = 1e-3
"""This is added to a term's energy, which is 0 for the square of a chip of two levels."""


def _products(shifts: range, order: int) -> list[Term]:
    """List the products of the levels at `shifts`. A level that comes twice or thrice is read from the next streams."""
    # Powers of the wanted level alone are uneven spacing, which the level calibration mends.
    chosen = [factors for factors in combinations_with_replacement(shifts, order) if any(factors)]
    return [tuple((factors.count(shift) - 1, shift) for shift in sorted(set(factors))) for factors in chosen]


_SHIFTS = np.arange(-MAX_LAG, LONGEST_SPAN + 1)
_LINEAR: list[Term] = [((0, shift),) for shift in _SHIFTS.tolist()]
_SECOND_ORDER = _products(range(-4, 3), 2)
_THIRD_ORDER = _products(range(-2, 3), 3)
_TERMS = as_array(_LINEAR + _SECOND_ORDER + _THIRD_ORDER)


@dataclass(frozen=True, eq=False)
class ResidualTests:
    """These are the shares of the squared error that each shift of the levels, and each product of them, explains."""

    linear: Float64Array
    second_order: Float64Array
    third_order: Float64Array
    chance: float
    """Any one term explains this share by chance."""

    def shows_second_order(self) -> bool:
        return self._are_significant(self.second_order)

    def shows_third_order(self) -> bool:
        return self._are_significant(self.third_order)

    def shows_chips_beyond(self, span: int, direction: int) -> bool:
        """Say whether the error holds chips more than `span` ahead (1) or behind (-1), which taps could reach."""
        distance = direction * _SHIFTS
        return self._are_significant(self.linear[(distance > span) & (distance <= LONGEST_SPAN)])

    def echoes(self) -> list[int]:
        """List the shifts that stand out. Distortion repeats in every header, so chance is judged from the others."""
        middle = len(_SHIFTS) // 2
        usual = max(np.partition(self.linear, middle)[middle] / _MEDIAN_SQUARE, self.chance)
        return _SHIFTS[self.linear > _ECHO_SIGMAS**2 * usual].tolist()

    def _are_significant(self, shares: Float64Array) -> bool:
        return bool(shares.sum() > _LEAST_SHARE + 2 * self.chance * len(shares))


def examine(blocks: Sequence[TrainingBlock], errors: Sequence[Float64Array]) -> ResidualTests:
    """Test the `errors`, which are (starts, count) for each block. Only the typical chips are used."""
    sums = np.zeros((2, len(_TERMS)))
    squares = 1e-100
    chips = 0
    for block, error in zip(blocks, errors, strict=True):
        typical = error[:, block.early :]
        origin = MARGIN + block.early
        powers = _orthogonal_powers(block.sent[0].tobytes(), origin)
        summed = typical.sum(axis=0, dtype=np.float32)
        # Least squares leaves some of the wanted level in the error, which products of rare levels would pick up.
        wanted = powers[0, origin:-MARGIN]
        summed -= wanted * (summed @ wanted / (wanted @ wanted + _LEAST_ENERGY))
        sums += project(powers, _TERMS, origin, summed) * [[1], [len(error)]]
        squares += float(np.einsum("ij,ij->", typical, typical))
        chips += typical.size
    shares = sums[0] ** 2 / (sums[1] + _LEAST_ENERGY) / squares
    second = len(_LINEAR)
    third = second + len(_SECOND_ORDER)
    return ResidualTests(shares[:second], shares[second:third], shares[third:], 1 / chips)


@lru_cache(maxsize=32)
def _orthogonal_powers(level_bytes: bytes, origin: int) -> Float32Array:
    """(3, N) the first three powers of the levels, orthogonal over the typical chips, so that their products are too.

    The levels come as bytes, so that the answer for a header, which is the same in every capture, can be kept.
    """
    levels = np.frombuffer(level_bytes, dtype=np.float32)
    powers = np.empty((3, len(levels)), dtype=np.float32)
    typical = powers[:, origin:-MARGIN]
    for degree in range(3):
        powers[degree] = levels * powers[degree - 1] if degree else levels
        powers[degree] -= typical[degree].mean()
        for lower in range(degree):
            overlap = typical[degree] @ typical[lower] / (typical[lower] @ typical[lower] + _LEAST_ENERGY)
            powers[degree] -= overlap * powers[lower]
    return powers

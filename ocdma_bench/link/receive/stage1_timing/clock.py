"""The chip clock: a piecewise linear map from chips to sample positions.

    position of chip n = linear interpolation of `positions` over `chips`, at n

Sample k covers the positions from k - 0.5 to k + 0.5.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ocdma_bench.aliases import Float64Array

_MARGIN_CHIPS = 1e6
"""The clock goes on for at least this many chips beyond each end of the record, so that no stage reads off its end."""
_PARTS_PER_MILLION = 1e6
"""This turns a share into ppm."""


@dataclass(frozen=True, eq=False)
class Clock:
    """A clock says where the centre of each chip lies. Chip 0 is the first in the record."""

    samples_per_chip: float
    """This is the rate as stated, not as measured."""
    chips: Float64Array
    """(knots,) rising, fractional chips."""
    positions: Float64Array
    """(knots,) the sample positions of `chips`. The first and last lie far outside the record."""
    method: str
    """The name of the method that found the clock."""
    strength: float = 0.0
    """The spectral line stands this many standard deviations above chance."""
    coherence: float = 0.0
    """This share of the band at half the chip rate turns with that line."""
    band_power: float = 0.0
    """White chips of this variance would put as much power in that band."""

    @classmethod
    def through(
        cls,
        nominal: float,
        chips: Float64Array,
        positions: Float64Array,
        rates: tuple[float, float],
        samples: int,
        method: str,
    ) -> "Clock":
        """Return the clock through these knots for a record of `samples`, with its chips numbered afresh.

        Before the first knot and after the last, it has the two `rates`, in samples per chip.
        """
        rate_before, rate_after = rates
        margin = samples + _MARGIN_CHIPS * nominal
        chips = np.concatenate([[chips[0] - margin / rate_before], chips, [chips[-1] + margin / rate_after]])
        positions = np.concatenate([[positions[0] - margin], positions, [positions[-1] + margin]])
        first_chip = math.ceil(np.interp(-0.5, positions, chips))
        return cls(nominal, chips - first_chip, positions, method)

    @classmethod
    def steady(cls, nominal: float, samples: int, method: str) -> "Clock":
        """Return the clock at the stated rate whose first chip begins where the record does."""
        first_centre = (nominal - 1) / 2
        return cls.through(nominal, np.zeros(1), np.array([first_centre]), (nominal, nominal), samples, method)

    def delayed(self, chips: Float64Array, delays: Float64Array) -> "Clock":
        """Return this clock with the rising `chips` (N,) later by `delays` (N,), in chips.

        The first and the last delay hold for the chips beyond them.
        """
        knots = np.union1d(self.chips, chips)
        positions = self.times(knots) + np.interp(knots, chips, delays) * self.samples_per_chip
        return replace(self, chips=knots, positions=positions)

    def times(self, chips: ArrayLike) -> Float64Array:
        """Return the sample positions of the centres of `chips`, in their shape."""
        return np.interp(np.asarray(chips, dtype=np.float64), self.chips, self.positions)

    def count(self, samples: int) -> int:
        """Return the number of chips whose centres lie in a record of this many samples."""
        return math.floor(np.interp(samples - 0.5, self.positions, self.chips)) + 1

    def offset_ppm(self, first: ArrayLike, chips: int) -> float:
        """Return by how much the chips run faster than stated, over `chips` chips from each of `first`."""
        samples_taken = np.mean(self.times(np.add(first, chips)) - self.times(first))
        return float(chips * self.samples_per_chip / samples_taken - 1) * _PARTS_PER_MILLION

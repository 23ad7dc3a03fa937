"""The chip clock."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ocdma_bench.link.receive.common.filters import Float64Array


@dataclass(frozen=True, eq=False)
class Clock:
    """Where the centre of each chip lies. Chip 0 is the first in the record."""

    samples_per_chip: float
    """As stated, not as measured."""
    chips: Float64Array
    positions: Float64Array
    """Sample positions of the (fractional) `chips`. The first and last lie far outside the record."""
    method: str
    strength: float = 0.0
    """How far the spectral line stands above chance, in standard deviations."""
    coherence: float = 0.0
    """The share of the band at half the chip rate that turns with that line."""
    band_power: float = 0.0
    """The variance of white chips that would put as much power in that band."""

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
        """The clock through these points, numbered afresh. Beyond them it has `rates` samples per chip."""
        far = samples + 1e6 * nominal
        chips = np.concatenate([[chips[0] - far / rates[0]], chips, [chips[-1] + far / rates[1]]])
        positions = np.concatenate([[positions[0] - far], positions, [positions[-1] + far]])
        return cls(nominal, chips - math.ceil(np.interp(-0.5, positions, chips)), positions, method)

    @classmethod
    def steady(cls, nominal: float, samples: int, method: str) -> "Clock":
        """At the stated rate, with the first chip beginning where the record does."""
        return cls.through(nominal, np.zeros(1), np.array([(nominal - 1) / 2]), (nominal, nominal), samples, method)

    def delayed(self, chips: Float64Array, delays: Float64Array) -> "Clock":
        """With the rising `chips` so many chips later. The first and last delay hold for the chips beyond them."""
        knots = np.union1d(self.chips, chips)
        times = self.times(knots) + np.interp(knots, chips, delays) * self.samples_per_chip
        return replace(self, chips=knots, positions=times)

    def times(self, chips: ArrayLike) -> Float64Array:
        """Sample positions of these chips' centres."""
        return np.interp(np.asarray(chips, dtype=np.float64), self.chips, self.positions)

    def count(self, samples: int) -> int:
        """Chips whose centres lie in a record of this many samples."""
        return math.floor(np.interp(samples - 0.5, self.positions, self.chips)) + 1

    def offset_ppm(self, first: ArrayLike, chips: int) -> float:
        """By how much the chips run faster than stated, over `chips` chips from each of `first`."""
        took = np.mean(self.times(np.add(first, chips)) - self.times(first))
        return float(chips * self.samples_per_chip / took - 1) * 1e6

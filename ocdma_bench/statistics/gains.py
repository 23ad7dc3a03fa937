"""The gain of each counted frame, kept as whole-number sums from which a link's fading can be judged.

A frame's gain is the step between two levels in volts, as measured on its known chips. The *log gain* is its natural
logarithm, whose unit is the neper. The names of the fields of `Gains` are keys in run files.
"""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

from ocdma_bench.aliases import Float64Array

UNITS_PER_NEPER = 200
"""The natural logarithm of a gain is rounded to whole units, each of which is 0.5 % or 0.02 dB of light."""
_FINE_PER_UNIT = 1000
"""Variances are summed in thousandths of a squared unit."""
_NEIGHBOURS = 8
"""At most so many frames in a row are compared as neighbours, so that drift adds little to their scatter."""
_SAMPLING_RIPPLE = 0.12
"""Divided by the samples per chip, this bounds the scatter that the sampling phase gives a steady link's log gain.

Up to 0.043 was measured at 2 samples per chip, 0.029 at 3, 0.015 at 4 and 0.007 at 8.
"""
_ROUNDING_VARIANCE = 1 / 12 / UNITS_PER_NEPER**2
"""Rounding to whole units adds this variance to the log gain."""


@dataclass(frozen=True)
class Gains:
    """Sums over frames of x, the rounded logarithm of a frame's gain in volts.

    They add exactly. The later captures go on the right of the plus sign, since the order of the frames matters.
    """

    histogram: tuple[tuple[int, int], ...] = ()
    """Each x that was seen, in rising order, with its number of frames. The range of the gain bounds its length."""
    frames: int = 0
    captures: int = 0
    total: int = 0
    """The sum of x."""
    squares: int = 0
    """The sum of x squared."""
    moment: int = 0
    """The sum of x times the frame's position, counted from 0."""
    steps: int = 0
    """The sum of the squared changes of x from each frame to the next."""
    first: int = 0
    last: int = 0
    """The x of the first frame and of the last give the step between two captures."""
    neighbour_scatter: int = 0
    """The sum of the squared distances of x from the mean of its neighbours in the same capture."""
    neighbour_freedom: int = 0
    """The degrees of freedom of `neighbour_scatter`."""
    noise: int = 0
    """The sum of the variances that noise gives x."""
    ripple: int = 0
    """The sum of the variances that the sampling phase can give x."""
    noise_level: int = 0
    """The sum of the x at which the weakest user's level would be as large as the noise."""

    @classmethod
    def of_capture(
        cls,
        gains_v: Float64Array,
        sigma: float,
        training_energy: float,
        samples_per_chip: float,
        weakest_amplitude: float = 1.0,
    ) -> Self:
        """Return the sums of one capture, from the size of a level in each of its counted frames.

        `sigma` is the noise per chip in levels. `training_energy` is the sum of the squared distances from their mean
        of the known levels on which each gain was measured. Gains that are not all positive tell nothing.
        """
        gains = gains_v.tolist()
        if not gains or not all(0 < value < math.inf for value in (*gains, sigma, weakest_amplitude)):
            return cls()
        logs = [round(UNITS_PER_NEPER * math.log(gain)) for gain in gains]
        frames = len(logs)
        groups = [logs[start : start + _NEIGHBOURS] for start in range(0, frames, _NEIGHBOURS)]
        scatter = sum(sum(x * x for x in group) - sum(group) ** 2 / len(group) for group in groups)
        # Sigma is a mean of noise powers in levels, in which the weakest frames weigh most.
        weakest_v = min(gains)
        noise_v = sigma * weakest_v / math.sqrt(sum((weakest_v / gain) ** 2 for gain in gains) / frames)
        return cls(
            histogram=tuple(sorted(Counter(logs).items())),
            frames=frames,
            captures=1,
            total=sum(logs),
            squares=sum(x * x for x in logs),
            moment=sum(position * x for position, x in enumerate(logs)),
            steps=sum((after - before) ** 2 for before, after in pairwise(logs)),
            first=logs[0],
            last=logs[-1],
            neighbour_scatter=round(_FINE_PER_UNIT * scatter),
            neighbour_freedom=frames - len(groups),
            noise=frames * _fine(sigma**2 / training_energy + _ROUNDING_VARIANCE),
            ripple=frames * _fine((_SAMPLING_RIPPLE / samples_per_chip) ** 2),
            noise_level=frames * round(UNITS_PER_NEPER * math.log(noise_v / weakest_amplitude)),
        )

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Return the sums that `asdict` was given, after their way through JSON."""
        histogram = tuple((x, frames) for x, frames in data.get("histogram", ()))
        values: dict[str, Any] = data | {"histogram": histogram}
        return cls(**values)

    def __add__(self, later: "Gains") -> "Gains":
        if not later.frames:
            return self
        if not self.frames:
            return later
        histogram = dict(self.histogram)
        for x, frames in later.histogram:
            histogram[x] = histogram.get(x, 0) + frames
        return Gains(
            histogram=tuple(sorted(histogram.items())),
            frames=self.frames + later.frames,
            captures=self.captures + later.captures,
            total=self.total + later.total,
            squares=self.squares + later.squares,
            moment=self.moment + later.moment + self.frames * later.total,
            steps=self.steps + later.steps + (later.first - self.last) ** 2,
            first=self.first,
            last=later.last,
            neighbour_scatter=self.neighbour_scatter + later.neighbour_scatter,
            neighbour_freedom=self.neighbour_freedom + later.neighbour_freedom,
            noise=self.noise + later.noise,
            ripple=self.ripple + later.ripple,
            noise_level=self.noise_level + later.noise_level,
        )

    @property
    def mean(self) -> float:
        """The mean of the log gain. This and the figures below are in nepers, and need at least two frames."""
        return self.total / self.frames / UNITS_PER_NEPER

    @property
    def variance(self) -> float:
        """The sample variance of the log gain."""
        scatter = (self.frames * self.squares - self.total**2) / self.frames
        return scatter / (self.frames - 1) / UNITS_PER_NEPER**2

    @property
    def slope(self) -> float:
        """The least-squares change of the log gain from one frame to the next."""
        covariance = 2 * self.moment - (self.frames - 1) * self.total
        return 6 * covariance / (self.frames**3 - self.frames) / UNITS_PER_NEPER

    @property
    def step_variance(self) -> float:
        """Half the mean squared step. It equals `variance` if the frames are independent."""
        return self.steps / (2 * (self.frames - 1)) / UNITS_PER_NEPER**2

    @property
    def neighbour_variance(self) -> float:
        """The variance of the log gain among neighbouring frames of a capture; 0 if each capture has one frame."""
        return _variance(self.neighbour_scatter, max(self.neighbour_freedom, 1))

    @property
    def noise_variance(self) -> float:
        """The variance that noise gives a frame's log gain."""
        return _variance(self.noise, self.frames)

    @property
    def ripple_variance(self) -> float:
        """The most variance that the sampling phase gives a frame's log gain."""
        return _variance(self.ripple, self.frames)

    @property
    def log_noise(self) -> float:
        """The log gain at which the weakest user's SNR would be 0 dB."""
        return self.noise_level / self.frames / UNITS_PER_NEPER


def _fine(variance: float) -> int:
    """Return a variance of the log gain as the whole number that is summed."""
    return round(variance * UNITS_PER_NEPER**2 * _FINE_PER_UNIT)


def _variance(fine_sum: int, terms: int) -> float:
    """Return the mean of a sum of `_fine` variances."""
    return fine_sum / terms / (UNITS_PER_NEPER**2 * _FINE_PER_UNIT)

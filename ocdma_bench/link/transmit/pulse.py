"""The pulse of a chip, sampled at any ratio of sample rate to chip rate.

One period of `chips` becomes `points` samples of the same periodic signal, so a loop of them has no seam. Sample n
stands for the interval from n to n + 1, in units of chips / points.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.transmit.payload import random_bits
from ocdma_bench.settings.generator import PulseKind

_CLIPPED_SHARE = 0.01
"""Of the samples of a two-level signal, at each end. Room for the rarest peaks would cost more than it gains."""
_TRIAL_CHIPS, _TRIAL_POINTS = 4096, 16384


@dataclass(frozen=True)
class Pulse:
    kind: PulseKind = "rectangular"
    roll_off: float = 0.2

    def sample(
        self, chips: Float64Array, points: int, convert: Callable[[Float64Array], Float64Array] = np.asarray
    ) -> Float64Array:
        """(points,) samples of the loop (count,) `chips`, each put through `convert`."""
        if self.kind == "rrc":
            return convert(self._root_raised_cosine(chips, points))
        # The mean over each sample: its chip, or a blend where an edge falls within it. Those are few to convert.
        first, remainder = np.divmod(np.arange(len(chips) + 1) * points, len(chips))
        samples, rises = np.repeat(convert(chips), np.diff(first)), np.diff(chips, prepend=chips[-1])
        (edges,) = np.nonzero(remainder[:-1] * rises)
        samples[first[edges]] = convert(chips[edges] - rises[edges] * (remainder[edges] / len(chips)))
        return samples

    @cached_property
    def overshoot(self) -> float:
        """The room to leave above the top level and below the lowest, as a share of the step between the two."""
        if self.kind == "rectangular":
            return 0.0
        samples = self.sample(random_bits("overshoot", _TRIAL_CHIPS).astype(np.float64) - 0.5, _TRIAL_POINTS)
        return float(np.quantile(np.abs(samples), 1 - 2 * _CLIPPED_SHARE)) - 0.5

    def _root_raised_cosine(self, chips: Float64Array, points: int) -> Float64Array:
        """The loop's Fourier series, as far as the pulse reaches and below half the sample rate."""
        count = len(chips)
        harmonics = np.arange(min((points + 1) // 2, int(count * (1 + self.roll_off) / 2) + 1))
        spectrum = np.cos(np.pi / 2 * np.clip((harmonics / count - 0.5) / self.roll_off + 0.5, 0, 1))
        to_centres = np.exp(1j * np.pi * harmonics * (1 / points - 1 / count))
        series = fft.fft(chips, norm="forward")[harmonics % count] * (spectrum * to_centres)
        return np.asarray(fft.irfft(series, points, norm="forward"))

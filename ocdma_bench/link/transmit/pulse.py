"""The pulse of a chip, sampled at any ratio of sample rate to chip rate.

One period of `chips` becomes `points` samples of the same periodic signal, so a loop of them has no seam. Sample n
stands for the interval from n to n + 1, in units of chips / points.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.transmit.payload import random_bits
from ocdma_bench.settings.generator import PulseKind

_CLIPPED_SHARE = 0.01
"""This share of a two-level signal is clipped at each end. Room for the rarest peaks would cost more than it gains."""
_TRIAL_CHIPS = 4096
_TRIAL_POINTS = 16384
"""The overshoot is measured on a random signal of this size."""


@dataclass(frozen=True)
class Pulse:
    """The shape of a chip: a rectangle, or a root-raised cosine ("rrc") with the excess bandwidth `roll_off`."""

    kind: PulseKind = "rectangular"
    roll_off: float = 0.2

    def sample(
        self, chips: NDArray[Any], points: int, convert: Callable[[Float64Array], Float64Array] = np.asarray
    ) -> Float64Array:
        """Return (points,) samples of a loop of (count,) `chips`, each put through `convert`."""
        if self.kind == "rrc":
            return convert(self._root_raised_cosine(chips.astype(np.float64), points))
        return _rectangles(chips, points, convert)

    @cached_property
    def overshoot(self) -> float:
        """This much room is left above the top level and below the lowest, as a share of the step between them."""
        if self.kind == "rectangular":
            return 0.0
        samples = self.sample(random_bits("overshoot", _TRIAL_CHIPS).astype(np.float64) - 0.5, _TRIAL_POINTS)
        return float(np.quantile(np.abs(samples), 1 - 2 * _CLIPPED_SHARE)) - 0.5

    def _root_raised_cosine(self, chips: Float64Array, points: int) -> Float64Array:
        """Return (points,) the loop's Fourier series, as far as the pulse reaches and below half the sample rate."""
        from scipy import fft  # It is slow to load, and most benches send rectangles.

        count = len(chips)
        harmonics = np.arange(min((points + 1) // 2, int(count * (1 + self.roll_off) / 2) + 1))
        spectrum = np.cos(np.pi / 2 * np.clip((harmonics / count - 0.5) / self.roll_off + 0.5, 0, 1))
        to_centres = np.exp(1j * np.pi * harmonics * (1 / points - 1 / count))
        series = fft.fft(chips, norm="forward")[harmonics % count] * (spectrum * to_centres)
        return np.asarray(fft.irfft(series, points, norm="forward"))


def _rectangles(chips: NDArray[Any], points: int, convert: Callable[[Float64Array], Float64Array]) -> Float64Array:
    """Return (points,) the mean over each sample: its chip, or a blend of two where an edge falls within it.

    Converting is slow, so it is done only for the blends, and once for each whole level that the chips have.
    """
    count = len(chips)
    if chips.dtype.kind == "f":
        converted = convert(chips)
    else:
        lowest = int(chips.min())
        converted = convert(np.arange(lowest, int(chips.max()) + 1, dtype=np.float64)).take(chips - lowest)
    if points % count == 0:
        return np.repeat(converted, points // count)
    # Each chip starts within sample `firsts`, of which `remainders / count` still belongs to the chip before.
    firsts, remainders = np.divmod(np.arange(count + 1) * points, count)
    samples = np.repeat(converted, np.diff(firsts))
    levels = chips.astype(np.float64)
    rises = np.diff(levels, prepend=levels[-1])
    (edges,) = np.nonzero(remainders[:-1] * rises)
    samples[firsts[edges]] = convert(levels[edges] - rises[edges] * (remainders[edges] / count))
    return samples

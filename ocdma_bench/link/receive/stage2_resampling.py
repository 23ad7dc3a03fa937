"""Resampling: from samples at any rate to a few values per chip, by polyphase integrate-and-dump filters.

    u[n, half] = the mean of the band-limited signal over that half of chip n

The means of a chip's two halves keep all that a band-limited signal holds. When edges are faster than the scope's
sampling they alias, and no fixed filter undoes that; the sharp windows do, by weighing each sample by where it falls.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ocdma_bench.link.receive.common.filters import KNOT_CHIPS, Float32Array, Float64Array, frozen, pad_taps, polyphase
from ocdma_bench.link.receive.common.record import PIECE_SAMPLES, Samples
from ocdma_bench.link.receive.stage1_timing.clock import Clock

SHARP_WINDOWS = ("step", "ramp", "interior")
_PHASES_PER_CHIP = 1024


@dataclass(frozen=True, eq=False)
class Sampler:
    """Reads chips from a record by a recovered clock. Chips beyond the record's ends repeat its end values."""

    record: Samples
    clock: Clock
    interpolates: bool = True
    """If not, each chip is the one sample nearest its centre."""
    delay: float = 0.0
    """In chips, added to the clock."""

    @property
    def width(self) -> int:
        """Values in a row of `halves`."""
        return 2 if self.interpolates and self.clock.samples_per_chip != 1 else 1

    def with_clock(self, clock: Clock) -> "Sampler":
        return replace(self, clock=clock)

    def delayed(self, chips: float) -> "Sampler":
        return Sampler(self.record, self.clock, self.interpolates, 0.0 if self.clock.samples_per_chip == 1 else chips)

    def halves(self, first: int, count: int) -> Float32Array:
        """(count, 2) the two halves of each chip; (count, 1) if there is only one sample per chip."""
        return self._read(("early", "late"), first, count)

    def means(self, first: int, count: int) -> Float32Array:
        """(count,) the mean over each chip."""
        return self.through("whole", first, count)

    def through(self, window: str, first: int, count: int) -> Float32Array:
        """(count,) each chip through one window: "whole", "middle" (its middle half) or one of SHARP_WINDOWS."""
        return self._read((window,), first, count)[:, 0]

    def _read(self, windows: tuple[str, ...], first: int, count: int) -> Float32Array:
        samples_per_chip = self.clock.samples_per_chip
        windows = windows if self.width == 2 else ("sample",) if samples_per_chip == 1 else ("nearest",)
        table, lead = _table(windows, round(samples_per_chip, 4))
        out = np.empty((count, len(windows)), dtype=np.float32)
        step = KNOT_CHIPS * math.ceil(PIECE_SAMPLES / samples_per_chip / KNOT_CHIPS)
        shift = self.delay * samples_per_chip + 0.5 / len(table) - lead  # The kernel rounds the phase down.
        for at in range(0, count, step):
            piece = out[at : at + step]
            knots = self.clock.times(
                np.arange(first + at, first + at + len(piece) + KNOT_CHIPS, KNOT_CHIPS, dtype=float)
            )
            start, stop = math.floor(knots.item(0) + shift), math.ceil(knots.item(-1) + shift) + table.shape[2]
            polyphase(frozen(self.record.read(start, stop)), knots, shift - start, table, piece)
        return out


@lru_cache(maxsize=32)
def _table(windows: tuple[str, ...], samples_per_chip: float) -> tuple[Float32Array, int]:
    """(phases, windows, width) taps of unit DC gain, and how many of them come before the chip's centre."""
    if windows == ("sample",):
        return pad_taps(np.ones((1, 1, 1))), 0
    half = samples_per_chip / 2
    # Near 2 samples per chip the signal reaches almost to the Nyquist frequency, and needs a long interpolator.
    skirt = 7 if samples_per_chip < 5 else 4
    half_span = math.ceil({"step": half, "interior": half, "ramp": 2 * half + 0.5}.get(windows[0], half + skirt - 0.01))
    phases = math.ceil(_PHASES_PER_CHIP / samples_per_chip)
    distance = np.arange(1 - half_span, half_span + 1) - np.arange(phases)[:, None] / phases
    taps = np.stack([_window(name, distance, half, skirt) for name in windows], axis=1)
    return pad_taps(taps / taps.sum(axis=2, keepdims=True)), half_span - 1


def _window(name: str, distance: Float64Array, half: float, skirt: int) -> Float64Array:
    """Weights for samples at `distance` (phases, taps) from the centre of a chip that is 2 * `half` samples long."""
    if name == "nearest":
        return (np.abs(distance - 1e-6) < 0.5).astype(np.float64)
    if name == "step":  # Edges take no time: drop only a sample too near one to tell its side.
        return (np.abs(distance) < half - 0.04).astype(np.float64)
    if name == "interior":  # Edges are unreliable, as with skewed lanes: keep well clear.
        return np.clip(0.7 * half - np.abs(distance) + 0.3, 0.0, 1.0)
    if name == "ramp":  # Edges take one sample: solve for this chip and both neighbours.
        pulses = np.clip(half + 0.5 - np.abs(distance[:, :, None] - 2 * half * np.arange(-1, 2)), 0.0, 1.0)
        pulses[np.abs(distance) > max(2 * half, half + 0.5)] = 0.0
        return np.linalg.pinv(pulses)[:, 1].astype(np.float64)
    low, high = {"early": (-1, 0), "late": (0, 1), "middle": (-0.5, 0.5), "whole": (-1, 1)}[name]
    grid = np.linspace(-skirt, skirt, 128 * skirt + 1)
    pulse = np.sinc(0.94 * grid) * np.kaiser(len(grid), 5.5)
    edge = np.cumsum(pulse) - pulse / 2
    return np.interp(distance - low * half, grid, edge) - np.interp(distance - high * half, grid, edge)

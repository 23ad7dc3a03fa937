"""Stage 2, resampling: from samples at any rate to a few values per chip, by polyphase integrate-and-dump filters.

    u[n, half] = the mean of the band-limited signal over that half of chip n

The means of a chip's two halves keep all that a band-limited signal holds. When edges are faster than the scope's
sampling they alias, and no fixed filter undoes that; the sharp windows do, by weighing each sample by where it falls.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.link.receive.common.filters import KNOT_CHIPS, frozen, pad_taps, polyphase
from ocdma_bench.link.receive.common.record import PIECE_SAMPLES, Samples
from ocdma_bench.link.receive.stage1_timing.clock import Clock

SHARP_WINDOWS = ("step", "ramp", "interior")
"""These windows suit edges that take no time, edges that take one sample, and edges that cannot be trusted."""
_MEAN_WINDOWS = {"early": (-1, 0), "late": (0, 1), "middle": (-0.5, 0.5), "whole": (-1, 1)}
"""These windows take the mean between two times, which are given in half chips from the chip's centre."""
_PHASES_PER_CHIP = 1024
"""A table has filters for at least this many sampling phases a chip, so none is more than 1/2048 of a chip off."""
_RATE_DECIMALS = 4
"""Rates that agree to this many decimals share a table."""

_FEW_SAMPLES_PER_CHIP = 5
"""With fewer samples a chip than this, the signal may reach almost to the Nyquist frequency."""
_LONG_SKIRT_SAMPLES = 7
"""The interpolator, a windowed sinc, then reaches this many samples to either side.

The reach is not critical: at 2.2 samples a chip and 40 dB, behind a Bessel filter, 2 to 7 agree within 0.05 dB.
"""
_SHORT_SKIRT_SAMPLES = 4
"""Otherwise it reaches this many.

At 5.3 samples a chip and 40 dB, the longer reach would gain 0.03 dB.
"""
_CUTOFF = 0.94
"""The interpolator's gain is a half at this share of the Nyquist frequency.

The equaliser makes up for it: at 2.2 samples a chip and 40 dB, shares of 0.7 to 1 agree within 0.02 dB.
"""
_KAISER_BETA = 5.5
"""Its Kaiser window has this shape, which gives a stop band of about -59 dB."""
_GRID_POINTS_PER_SAMPLE = 64
"""It is integrated on a grid this fine."""
_SPAN_TOLERANCE_SAMPLES = 0.01
"""A window gets no further tap for reaching this little beyond its last."""

_TIE_SAMPLES = 1e-6
"""Two samples that are equally near a chip's centre are told apart by a shift this small."""
_STEP_GUARD_SAMPLES = 0.04
"""The step window drops a sample this near an edge, since the clock cannot tell on which side it lies.

With instant edges at 3.3 samples a chip and 30 dB, that gains 0.7 dB.
"""
_INTERIOR_SHARE = 0.7
"""The interior window keeps this share of the chip, and so stays clear of the edges of skewed lanes.

For 13 fast lanes within 0.2 chip of their mean delay, a share of 1 costs 1.6 dB, and one of 0.4 costs 0.5 dB.
"""
_INTERIOR_FLANK_SAMPLES = 0.3
"""Its flanks are one sample wide, and end this far outside that share."""


@dataclass(frozen=True, eq=False)
class Sampler:
    """Reads chips from a record by a recovered clock. Chips beyond the record's ends repeat its end values."""

    record: Samples
    clock: Clock
    interpolates: bool = True
    """If this is false, each chip is the one sample nearest its centre."""
    delay: float = 0.0
    """Every chip is read this many chips later than the clock says."""

    @property
    def width(self) -> int:
        """The number of values in a row of `halves`."""
        return 2 if self.interpolates and self.clock.samples_per_chip != 1 else 1

    def with_clock(self, clock: Clock) -> "Sampler":
        """Return a sampler that reads the same record by `clock`."""
        return replace(self, clock=clock)

    def delayed(self, chips: float) -> "Sampler":
        """Return a sampler that reads `chips` later than the clock says. One sample a chip allows no delay."""
        delay = 0.0 if self.clock.samples_per_chip == 1 else chips
        return Sampler(self.record, self.clock, self.interpolates, delay)

    def halves(self, first: int, count: int) -> Float32Array:
        """Return (count, 2) the two halves of each chip, or (count, 1) if there is only one sample per chip."""
        return self._read(("early", "late"), first, count)

    def means(self, first: int, count: int) -> Float32Array:
        """Return (count,) the mean over each chip."""
        return self.through("whole", first, count)

    def through(self, window: str, first: int, count: int) -> Float32Array:
        """Return (count,) each chip through one window: "whole", "middle" (its middle half) or one of SHARP_WINDOWS."""
        return self._read((window,), first, count)[:, 0]

    def _read(self, windows: tuple[str, ...], first: int, count: int) -> Float32Array:
        """Return (count, windows) the chips from `first` through each window."""
        samples_per_chip = self.clock.samples_per_chip
        if samples_per_chip == 1:
            windows = ("sample",)
        elif not self.interpolates:
            windows = ("nearest",)
        table, leading_taps = _filter_table(windows, round(samples_per_chip, _RATE_DECIMALS))
        half_phase = 0.5 / len(table)  # The kernel rounds the phase down, and this makes it round to the nearest.
        shift = self.delay * samples_per_chip + half_phase - leading_taps

        chips = np.empty((count, len(windows)), dtype=np.float32)
        piece_chips = KNOT_CHIPS * math.ceil(PIECE_SAMPLES / samples_per_chip / KNOT_CHIPS)
        for offset in range(0, count, piece_chips):
            piece = chips[offset : offset + piece_chips]
            knot_chips = np.arange(first + offset, first + offset + len(piece) + KNOT_CHIPS, KNOT_CHIPS, dtype=float)
            knots = self.clock.times(knot_chips)
            start = math.floor(knots.item(0) + shift)
            stop = math.ceil(knots.item(-1) + shift) + table.shape[2]
            polyphase(frozen(self.record.read(start, stop)), knots, shift - start, table, piece)
        return chips


@lru_cache(maxsize=32)
def _filter_table(windows: tuple[str, ...], samples_per_chip: float) -> tuple[Float32Array, int]:
    """Return taps (phases, windows, width) of unit DC gain, and how many of them come before the chip's centre."""
    if windows == ("sample",):
        return pad_taps(np.ones((1, 1, 1))), 0
    half_chip = samples_per_chip / 2
    skirt = _LONG_SKIRT_SAMPLES if samples_per_chip < _FEW_SAMPLES_PER_CHIP else _SHORT_SKIRT_SAMPLES
    if windows[0] in ("step", "interior"):
        half_span = math.ceil(half_chip)
    elif windows[0] == "ramp":
        half_span = math.ceil(samples_per_chip + 0.5)
    else:
        half_span = math.ceil(half_chip + skirt - _SPAN_TOLERANCE_SAMPLES)
    phases = math.ceil(_PHASES_PER_CHIP / samples_per_chip)
    distances = np.arange(1 - half_span, half_span + 1) - np.arange(phases)[:, None] / phases
    taps = np.stack([_window(name, distances, half_chip, skirt) for name in windows], axis=1)
    return pad_taps(taps / taps.sum(axis=2, keepdims=True)), half_span - 1


def _window(name: str, distances: Float64Array, half_chip: float, skirt: int) -> Float64Array:
    """Return the weights (phases, taps) of samples at `distances` from a chip's centre. All lengths are in samples."""
    if name == "nearest":
        return (np.abs(distances - _TIE_SAMPLES) < 0.5).astype(np.float64)
    if name == "step":
        return (np.abs(distances) < half_chip - _STEP_GUARD_SAMPLES).astype(np.float64)
    if name == "interior":
        return np.clip(_INTERIOR_SHARE * half_chip - np.abs(distances) + _INTERIOR_FLANK_SAMPLES, 0.0, 1.0)
    if name == "ramp":
        return _ramp_window(distances, half_chip)
    begin, end = _MEAN_WINDOWS[name]
    return _band_limited_mean(distances, begin * half_chip, end * half_chip, skirt)


def _ramp_window(distances: Float64Array, half_chip: float) -> Float64Array:
    """Return the weights that solve, by least squares, for a chip and both neighbours if each edge takes one sample."""
    centres = 2 * half_chip * np.arange(-1, 2)
    pulses = np.clip(half_chip + 0.5 - np.abs(distances[:, :, None] - centres), 0.0, 1.0)
    pulses[np.abs(distances) > max(2 * half_chip, half_chip + 0.5)] = 0.0
    return np.linalg.pinv(pulses)[:, 1].astype(np.float64)


def _band_limited_mean(distances: Float64Array, begin: float, end: float, skirt: int) -> Float64Array:
    """Return the weights that integrate the interpolated signal from `begin` to `end`."""
    grid = np.linspace(-skirt, skirt, 2 * skirt * _GRID_POINTS_PER_SAMPLE + 1)
    interpolator = np.sinc(_CUTOFF * grid) * np.kaiser(len(grid), _KAISER_BETA)
    step_response = np.cumsum(interpolator) - interpolator / 2
    return np.interp(distances - begin, grid, step_response) - np.interp(distances - end, grid, step_response)

"""The models of the plots of one capture: its waveform, eye, histogram of levels, and spectrum.

A level is in units of one user's amplitude, so that a chip which three users light has the level 3. The arrays come
from `figures/reductions.py`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float64Array
from ocdma_bench.figures.models.base import AxisLabel, PlotModel, Range, Row
from ocdma_bench.figures.reductions import FOLDED_LEVELS, LevelRange, eye_extent, is_folded

EMPTY_BIN = 0.5
"""The count at which an empty bin is drawn, since a logarithmic axis has no zero."""
_SPECTRUM_RANGE_DB = 70.0


@dataclass(frozen=True, eq=False)
class Waveform(PlotModel):
    """A `Waveform` is the part of a scope's record that is in view, as (N,) times and volts."""

    times_s: Float64Array
    volts: Float64Array
    frame_spans_s: Float64Array
    """(frames, 2) the start and the end of each frame that was counted."""

    @property
    def labels(self) -> tuple[AxisLabel, AxisLabel]:
        return AxisLabel("Time", "s"), AxisLabel("Detector", "V")

    def rows(self) -> list[Row]:
        pairs = zip(self.times_s.tolist(), self.volts.tolist(), strict=True)
        return [{"time_s": time_s, "volts": volts} for time_s, volts in pairs]


@dataclass(frozen=True, eq=False)
class Eye(PlotModel):
    """An `Eye` is an eye diagram: how often the signal passed through each cell of a grid of time and level."""

    hits: NDArray[Any]
    """(times, levels) the count in each cell."""
    levels: LevelRange

    @property
    def labels(self) -> tuple[AxisLabel, AxisLabel]:
        level = f"Level, modulo {FOLDED_LEVELS}" if self.is_folded else "Level"
        return AxisLabel("Time (chips)"), AxisLabel(level)

    def rows(self) -> list[Row]:
        level_column = f"level_modulo_{FOLDED_LEVELS}" if self.is_folded else "level"
        times_chips, levels = self.cell_centres
        return [
            {
                "time_chips": float(times_chips[column]),
                level_column: float(levels[row]),
                "hits": float(self.hits[column, row]),
                "signal": self.title,
            }
            for column, row in np.argwhere(self.hits).tolist()
        ]

    @property
    def is_folded(self) -> bool:
        """Return whether there are so many levels that their eyes are laid over one another."""
        return is_folded(self.levels)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Return the left, right, bottom and top edges of the grid, in chips and levels."""
        return eye_extent(self.levels)

    @property
    def cell_centres(self) -> tuple[Float64Array, Float64Array]:
        """Return the time of each column of the grid, in chips, and the level of each row."""
        left, right, bottom, top = self.extent
        columns, rows = self.hits.shape
        return _bin_centres(columns, (left, right)), _bin_centres(rows, (bottom, top))


@dataclass(frozen=True, eq=False)
class LevelHistogram(PlotModel):
    """A `LevelHistogram` counts the equalised chips in even bins across the range `levels`."""

    counts: NDArray[np.int64]
    levels: LevelRange

    @property
    def labels(self) -> tuple[AxisLabel, AxisLabel]:
        return AxisLabel("Level after the equaliser", brief="Level"), AxisLabel("Chips")

    def rows(self) -> list[Row]:
        if not self.counts.any():
            return []
        pairs = zip(self.centres.tolist(), self.counts.tolist(), strict=True)
        return [{"level": level, "chips": chips} for level, chips in pairs]

    @property
    def centres(self) -> Float64Array:
        """Return the level in the middle of each bin."""
        return _bin_centres(len(self.counts), self.levels)

    @property
    def heights(self) -> Float64Array:
        """Return the count at which each bin is drawn."""
        return np.maximum(self.counts, EMPTY_BIN).astype(np.float64)

    @property
    def thresholds(self) -> Float64Array:
        """Return the decision thresholds, half-way between levels. The range has a spare level at each end."""
        low, high = self.levels
        return np.arange(low + 1, high - 1, dtype=np.float64) + 0.5


@dataclass(frozen=True)
class SpectralQuantity:
    """A `SpectralQuantity` is what a `Spectrum` shows against frequency."""

    label: AxisLabel
    column: str
    """Its name in an exported table."""


POWER_DENSITY = SpectralQuantity(
    AxisLabel("Power density (dBV\u00b2/Hz)", brief="Density (dBV\u00b2/Hz)"), "density_dbv2_per_hz"
)
GAIN = SpectralQuantity(AxisLabel("Gain (dB)"), "gain_db")


@dataclass(frozen=True, eq=False)
class Spectrum(PlotModel):
    """A `Spectrum` is a power density or a frequency response, as (N,) frequencies and levels in dB."""

    frequencies_hz: Float64Array
    level_db: Float64Array
    quantity: SpectralQuantity

    @property
    def labels(self) -> tuple[AxisLabel, AxisLabel]:
        return AxisLabel("Frequency", "Hz"), self.quantity.label

    def rows(self) -> list[Row]:
        pairs = zip(self.frequencies_hz.tolist(), self.level_db.tolist(), strict=True)
        return [{"frequency_hz": frequency_hz, self.quantity.column: level_db} for frequency_hz, level_db in pairs]

    @property
    def floor_db(self) -> float:
        """Return the lowest level worth showing, so that a null does not stretch the axis."""
        return float(np.nanmax(self.level_db)) - _SPECTRUM_RANGE_DB


def power_in_db(power: Float64Array) -> Float64Array:
    """Return powers in dB. A power of zero gives a very low level, and not minus infinity."""
    return 10 * np.log10(np.maximum(power, np.finfo(float).tiny))


def _bin_centres(bins: int, ends: Range) -> Float64Array:
    low, high = ends
    return low + (np.arange(bins, dtype=np.float64) + 0.5) * (high - low) / bins

"""The plots against frequency: the record's spectrum, and the link's frequency response."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg

from ocdma_bench.aliases import Float64Array
from ocdma_bench.figures.models.signals import GAIN, POWER_DENSITY, SpectralQuantity, Spectrum, power_in_db
from ocdma_bench.gui import theme
from ocdma_bench.gui.engine.pictures import Pictures
from ocdma_bench.gui.plots import key
from ocdma_bench.gui.plots.base import GRID_ALPHA
from ocdma_bench.gui.plots.capture import CapturePlot
from ocdma_bench.gui.plots.key import KeyEntry

_STEP_DB = 10
"""The ends of the axis are multiples of this, so that it holds still from one capture to the next."""
_MARGIN_DB = 1
_AVERAGED_CAPTURES = 8
"""The power is a running mean over about this many of the captures drawn."""


class _FrequencyPlot(CapturePlot):
    """A `_FrequencyPlot` shows a running mean of a power against frequency, in dB."""

    def __init__(self, title: str, explanation: str, quantity: SpectralQuantity) -> None:
        super().__init__(title, explanation)
        self._quantity = quantity
        self._frequencies_hz: Float64Array = np.empty(0)
        self._mean_power: Float64Array = np.empty(0)
        self._captures = 0
        self._curve = self.add(pg.PlotCurveItem())
        self.item.showGrid(x=True, y=True, alpha=GRID_ALPHA)

    def add_picture(self, picture: tuple[Float64Array, Float64Array] | None) -> None:
        frequencies_hz, power = picture or (np.empty(0), np.empty(0))
        if np.array_equal(frequencies_hz, self._frequencies_hz):
            self._captures = min(self._captures + 1, _AVERAGED_CAPTURES)
            self._mean_power = self._mean_power + (power - self._mean_power) / self._captures
        else:
            self._captures = 1
            self._frequencies_hz = frequencies_hz
            self._mean_power = power

    def model(self) -> Spectrum:
        return Spectrum(self._frequencies_hz, power_in_db(self._mean_power), self._quantity, origins=[self.origin])

    def recolour(self, colours: theme.Theme) -> None:
        self._curve.setPen(colours.series[0])
        self.key.show_entries([KeyEntry(key.LINE, colours.series[0], "mean of the last captures")])

    def draw(self, spectrum: Spectrum) -> None:
        self._curve.setData(spectrum.frequencies_hz, spectrum.level_db)
        if not len(spectrum.level_db):
            return
        top_db = _step_above(spectrum.level_db.max() + _MARGIN_DB)
        bottom_db = max(_step_below(spectrum.level_db.min() - _MARGIN_DB), _step_above(spectrum.floor_db + _MARGIN_DB))
        self.item.setXRange(0, spectrum.frequencies_hz[-1], padding=0)
        self.show_y_range(bottom_db, top_db)


def _step_above(level_db: float) -> float:
    return _STEP_DB * math.ceil(level_db / _STEP_DB)


def _step_below(level_db: float) -> float:
    return _STEP_DB * math.floor(level_db / _STEP_DB)


class SpectrumPlot(_FrequencyPlot):
    """A `SpectrumPlot` shows the power density of the scope's record."""

    def __init__(self) -> None:
        explanation = "The power spectral density of the scope's record, by Welch's method."
        super().__init__("Spectrum", explanation, POWER_DENSITY)

    def reducer(self) -> Callable[[Pictures], Any]:
        return Pictures.spectrum


class ResponsePlot(_FrequencyPlot):
    """A `ResponsePlot` shows the link's gain against frequency."""

    def __init__(self) -> None:
        explanation = "The link's frequency response, measured on the known chips, relative to low frequencies."
        super().__init__("Response", explanation, GAIN)

    def reducer(self) -> Callable[[Pictures], Any]:
        return Pictures.response

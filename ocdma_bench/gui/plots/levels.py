"""The plot of the histogram of received levels. Pyqtgraph is given each count as its log10."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from ocdma_bench.figures.models.signals import EMPTY_BIN, LevelHistogram
from ocdma_bench.figures.reductions import HISTOGRAM_BINS
from ocdma_bench.gui import theme
from ocdma_bench.gui.engine.pictures import Pictures
from ocdma_bench.gui.plots import key
from ocdma_bench.gui.plots.axes import DecadeAxis, WholeAxis
from ocdma_bench.gui.plots.base import faded
from ocdma_bench.gui.plots.capture import CapturePlot
from ocdma_bench.gui.plots.key import KeyEntry

_BOTTOM = math.log10(EMPTY_BIN)
_LEAST_TOP = 2
_HEADROOM_DECADES = 0.05
_STROKES_PER_PIXEL = 1.1
_LEAST_THRESHOLD_GAP_PIXELS = 10
_SHORT_THRESHOLD_FOOT = 0.94
"""Thresholds that stand so close as to hide the data reach down only to this share of the top."""


class LevelsPlot(CapturePlot):
    """A `LevelsPlot` adds up the histograms of all the captures that it draws in one count."""

    def __init__(self) -> None:
        super().__init__(
            "Levels",
            "Equalised chips as the decoder gets them, from the captures drawn in this count. The thresholds lie "
            "half-way between levels.",
            left=DecadeAxis,
            bottom=WholeAxis,
        )
        self._counts = np.zeros(HISTOGRAM_BINS, dtype=np.int64)
        self._fill = self.add(pg.PlotCurveItem(connect="pairs"))
        self._thresholds = self.add(pg.PlotCurveItem(connect="pairs"))
        self._curve = self.add(pg.PlotCurveItem())

    def reducer(self) -> Callable[[Pictures], Any]:
        return Pictures.histogram

    def add_picture(self, picture: np.ndarray | None) -> None:
        if picture is not None:
            self._counts = self._counts + picture  # A new array, since a model may still hold the old one.

    def forget(self) -> None:
        self._counts = np.zeros_like(self._counts)

    def model(self) -> LevelHistogram:
        return LevelHistogram(self._counts, self.levels, origins=[self.origin])

    def recolour(self, colours: theme.Theme) -> None:
        chip_colour, threshold_colour = colours.series[:2]
        self._curve.setPen(chip_colour)
        self._fill.setPen(faded(chip_colour, 0.3))
        self._thresholds.setPen(pg.mkPen(faded(threshold_colour, 0.7), style=Qt.PenStyle.DashLine))
        self.key.show_entries(
            [KeyEntry(key.LINE, chip_colour, "chips"), KeyEntry(key.UPRIGHT_DASHES, threshold_colour, "thresholds")]
        )

    def draw(self, histogram: LevelHistogram) -> None:
        centres = histogram.centres
        heights = np.log10(histogram.heights)
        top = max(math.ceil(heights.max() + _HEADROOM_DECADES), _LEAST_TOP)
        self._curve.setData(centres, heights)

        # Upright strokes shade the area at a fraction of the cost of filling a polygon.
        stroke_x = np.linspace(*histogram.levels, int(_STROKES_PER_PIXEL * self.columns))
        stroke_ends = np.column_stack([np.full(len(stroke_x), _BOTTOM), np.interp(stroke_x, centres, heights)])
        self._fill.setData(np.repeat(stroke_x, 2), stroke_ends.ravel())

        thresholds = histogram.thresholds
        has_room = self.width() > _LEAST_THRESHOLD_GAP_PIXELS * len(thresholds)
        foot = _BOTTOM if has_room else _SHORT_THRESHOLD_FOOT * top
        self._thresholds.setData(np.repeat(thresholds, 2), np.tile([foot, top], len(thresholds)))
        self.item.setRange(xRange=histogram.levels, yRange=(_BOTTOM, top), padding=0)

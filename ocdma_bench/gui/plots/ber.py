"""What the plots of a BER share: a logarithmic axis, a line at the target, and points with their intervals.

Pyqtgraph is given each BER as its log10.
"""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from ocdma_bench.figures.models.base import Range
from ocdma_bench.figures.models.ber import CurvePoint
from ocdma_bench.gui import theme
from ocdma_bench.gui.plots import key
from ocdma_bench.gui.plots.axes import DecadeAxis, WholeAxis
from ocdma_bench.gui.plots.base import GRID_ALPHA, Plot
from ocdma_bench.gui.plots.key import KeyEntry

SERIES_MARKS = (
    ("o", key.DOT),
    ("s", key.SQUARE),
    ("d", "\u25c6"),
    ("t1", "\u25b2"),
    ("star", "\u2605"),
    ("+", "\u271a"),
)
"""Each series has one of pyqtgraph's symbols, and a character that stands for it in a key."""
_FIRST_TARGET_BER = 1e-3
_LOWEST_BAR_END = 1e-30
_TRIANGLE_EXTRA_PIXELS = 2


def show_ber_range(plot: Plot, ber_range: Range) -> None:
    low, high = ber_range
    plot.show_y_range(math.log10(low), math.log10(high))


class TargetPlot(Plot):
    """A `TargetPlot` shows BERs against whole numbers, with a dashed line at the target BER."""

    def __init__(self, title: str, explanation: str) -> None:
        super().__init__(title, explanation, left=DecadeAxis, bottom=WholeAxis)
        self.item.showGrid(y=True, alpha=GRID_ALPHA)
        self._target_line = self.add(pg.InfiniteLine(math.log10(_FIRST_TARGET_BER), angle=0))
        self.limits = {"target": _FIRST_TARGET_BER}
        """The level lines, as a model takes them."""

    def show_target(self, target_ber: float) -> None:
        self.limits = {"target": target_ber}
        self._target_line.setPos(math.log10(target_ber))
        self.stale = True

    def recolour(self, colours: theme.Theme) -> None:
        self._target_line.setPen(pg.mkPen(colours.muted, style=Qt.PenStyle.DashLine))

    def target_entry(self) -> KeyEntry:
        return KeyEntry(key.DASHED_LINE, theme.current().muted, "target")


class PointSeries:
    """A `PointSeries` draws points of one colour and symbol, each with the bar of its interval.

    A point with no errors is a hollow triangle at the upper end of its interval.
    """

    def __init__(self, plot: Plot, number: int) -> None:
        self._number = number
        self._symbol, self._character = SERIES_MARKS[number]
        self._bars = plot.add(pg.PlotCurveItem(connect="pairs"))
        self._dots = plot.add(pg.ScatterPlotItem(pen=None))
        self._triangles = plot.add(pg.ScatterPlotItem(pen=None))

    @property
    def colour(self) -> str:
        return theme.current().series[self._number]

    def key_entry(self, meaning: str) -> KeyEntry:
        return KeyEntry(self._character, self.colour, meaning)

    def show(self, xs: Sequence[float], points: Sequence[CurvePoint], size_pixels: int) -> None:
        """Draw each of `points` at its x."""
        x = np.array(xs, dtype=float)
        y = np.log10([point.shown_ber for point in points])
        has_errors = np.array([point.has_errors for point in points], dtype=bool)
        intervals = [point.result.ber_interval for point in points if point.has_errors]
        bar_ends = np.log10(np.maximum(np.ravel(intervals), _LOWEST_BAR_END))
        pen = pg.mkPen(self.colour)
        self._bars.setData(np.repeat(x[has_errors], 2), bar_ends, pen=pen)
        brush = pg.mkBrush(self.colour)
        self._dots.setData(x[has_errors], y[has_errors], symbol=self._symbol, size=size_pixels, brush=brush)
        triangle_pixels = size_pixels + _TRIANGLE_EXTRA_PIXELS
        self._triangles.setData(x[~has_errors], y[~has_errors], symbol="t", size=triangle_pixels, brush=None, pen=pen)

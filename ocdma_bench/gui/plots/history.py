"""The plot of the BER against time. Each of its points is a stretch of a few neighbouring captures."""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg

from ocdma_bench.figures.models.history import CAPTURES, BerHistory, HistoryPoint, time_unit_for
from ocdma_bench.gui import theme
from ocdma_bench.gui.plots import key
from ocdma_bench.gui.plots.base import faded
from ocdma_bench.gui.plots.ber import TargetPlot, show_ber_range
from ocdma_bench.gui.plots.key import KeyEntry

_MOST_DECODERS = 2
_SHORTEST_AXIS_S = 10


class HistoryPlot(TargetPlot):
    """A `HistoryPlot` shows every count since the last reset: against time if `live`, or else against the capture."""

    def __init__(self, live: bool) -> None:
        super().__init__(
            "BER against time",
            "Dots are the BER of each short stretch, and lines that of the whole count. A stretch with no error is "
            "a hollow triangle at its 95 % upper bound, and one that lost frames is a cross at the top. An upright "
            "line marks a change of settings.",
        )
        self._live = live
        self._points: Sequence[HistoryPoint] = ()
        self._changes = self.add(pg.PlotCurveItem(connect="pairs"))
        self._dots = self.add(pg.ScatterPlotItem(pen=None))
        self._triangles = self.add(pg.ScatterPlotItem(pen=None))
        self._crosses = self.add(pg.ScatterPlotItem(pen=None))
        self._lines = [self.add(pg.PlotCurveItem(connect="finite")) for _ in range(_MOST_DECODERS)]
        self._cursor = self.add(pg.InfiniteLine(angle=90))
        self._cursor.hide()

    def show_points(self, points: Sequence[HistoryPoint]) -> None:
        self._points = points
        self.stale = True

    def show_cursor(self, capture: int) -> None:
        """Mark the capture that a replay has reached."""
        self._cursor.setPos(capture)
        self._cursor.show()

    def model(self) -> BerHistory:
        unit = time_unit_for(self._end()) if self._live else CAPTURES
        return BerHistory(self._points, unit, self.limits, origins=[self.origin])

    def recolour(self, colours: theme.Theme) -> None:
        super().recolour(colours)
        self._changes.setPen(colours.edge)
        self._cursor.setPen(colours.text)
        for line, colour in zip(self._lines, colours.series, strict=False):
            line.setPen(colour, width=2)

    def draw(self, history: BerHistory) -> None:
        ber_range = history.ber_range
        bottom, top = np.log10(ber_range)
        self._draw_stretches(history, top)
        for number, line in enumerate(self._lines):
            if number < len(history.lines):
                line.setData(history.lines[number].x, np.log10(history.lines[number].ber))
            else:
                line.setData([], [])
        changes = history.changes
        self._changes.setData(np.repeat(changes, 2), np.tile([bottom, top], len(changes)))
        self._show_x_range(self._end() / history.unit.size)
        show_ber_range(self, ber_range)
        self._show_key(history)

    def _end(self) -> float:
        """Return the last time in seconds, or the last capture, that must be in view."""
        least = _SHORTEST_AXIS_S if self._live else 1
        return max(self._points[-1].end, least) if self._points else least

    def _draw_stretches(self, history: BerHistory, top: float) -> None:
        colours = theme.current()
        x = history.x
        y = np.log10(history.shown_ber)
        dot_brush = pg.mkBrush(faded(colours.series[0], 0.65))
        self._dots.setData(x[history.has_errors], y[history.has_errors], symbol="o", size=5, brush=dot_brush)
        bound_pen = pg.mkPen(colours.series[2])
        self._triangles.setData(x[history.is_bound], y[history.is_bound], symbol="t", size=7, brush=None, pen=bound_pen)
        lost_x = x[history.lost_frames]
        self._crosses.setData(lost_x, np.full(len(lost_x), top), symbol="x", size=9, brush=pg.mkBrush(colours.alarm))

    def _show_x_range(self, end: float) -> None:
        if self._live:
            # The axis grows in steps, since one that creeps is hard to read and is redrawn at every capture.
            step = 10 ** math.floor(math.log10(end)) / 2
            self.item.setXRange(0, math.ceil(end / step) * step, padding=0)
        else:
            self.item.setXRange(0.5, end + 0.5, padding=0)

    def _show_key(self, history: BerHistory) -> None:
        colours = theme.current()
        entries = [KeyEntry(key.DOT, colours.series[0], "current")]
        for line, colour in zip(history.lines[:_MOST_DECODERS], colours.series, strict=False):
            entries.append(KeyEntry(key.LINE, colour, line.name))
        entries.append(self.target_entry())
        if history.is_bound.any():
            entries.append(KeyEntry(key.HOLLOW_TRIANGLE, colours.series[2], "no error"))
        if history.lost_frames.any():
            entries.append(KeyEntry(key.CROSS, colours.alarm, "lost"))
        self.key.show_entries(entries)

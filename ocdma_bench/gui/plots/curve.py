"""The plot of a campaign's BER curves."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from ocdma_bench.figures.axes import checked_axis
from ocdma_bench.figures.crossings import FEC_LIMITS
from ocdma_bench.figures.curves import Series, curves_against, joined, panel_against
from ocdma_bench.figures.drawing.sheet import Draw
from ocdma_bench.figures.models.ber import Curve, Panel, XAxis
from ocdma_bench.gui import theme
from ocdma_bench.gui.plots import key
from ocdma_bench.gui.plots.axes import DecadeAxis
from ocdma_bench.gui.plots.base import GRID_ALPHA, Plot
from ocdma_bench.gui.plots.ber import SERIES_MARKS, PointSeries, show_ber_range
from ocdma_bench.gui.plots.key import KeyEntry
from ocdma_bench.statistics.result import Result
from ocdma_bench.text import labels

_NAME_ABOVE_LEFT_END = {"position": 0.01, "anchors": [(0, 0.9), (0, 0.9)]}
_DOT_PIXELS = 8
_RING_PIXELS = 16
_X_MARGIN = 0.05
"""The space beside the first and the last point, as a share of the range between them."""
_CATEGORY_MARGIN = 0.5
"""Beside categories the space is half a step, since pyqtgraph drops a name that reaches beyond the plot's edge."""


class CurvePlot(Plot):
    """A `CurvePlot` shows the curves of a campaign as they grow, grouped as a report groups them."""

    def __init__(self) -> None:
        super().__init__(
            "BER curve",
            "Each point with its 95 % interval. A point with no error is a hollow triangle at its upper bound. "
            "A ring marks a point that lost frames, whose BER flatters the link. The dashed lines are FEC limits.",
            left=DecadeAxis,
        )
        self._results: Sequence[Result] = ()
        self._swept = "attenuator.attenuation_db"
        self._planned: Sequence[Any] = ()
        self._measured_axis: str | None = None
        self.item.showGrid(x=True, y=True, alpha=GRID_ALPHA)
        self.limit_lines = [
            self.add(pg.InfiniteLine(math.log10(ber), 0, label=name, labelOpts=_NAME_ABOVE_LEFT_END))
            for name, ber in FEC_LIMITS.items()
        ]
        self._lines = [self.add(pg.PlotCurveItem(connect="finite", antialias=True)) for _ in SERIES_MARKS]
        self._series = [PointSeries(self, number) for number in range(len(SERIES_MARKS))]
        self._rings = self.add(pg.ScatterPlotItem(size=_RING_PIXELS, brush=None))

    def begin(self, swept: str, planned: Sequence[Any]) -> None:
        """Start afresh, with curves that run along the setting `swept` and leave room for the values `planned`."""
        self._swept = swept
        self._planned = planned
        self.show_results(())

    def show_results(self, results: Sequence[Result]) -> None:
        self._results = results
        self.origin = results[0].origin if results else ""
        self.refresh()

    def plot_against(self, axis: str | None) -> None:
        """Plot against a measured axis, such as "power", or with None against the swept setting."""
        self._measured_axis = labels.measured_axis_name(axis) if axis else None
        self.refresh()

    def model(self) -> Panel:
        axis = self._measured_axis or self._swept
        curves = curves_against(axis, [Series("", self._results)])
        panel = panel_against(axis, curves, FEC_LIMITS, self._planned_x())
        return replace(panel, results=list(self._results))  # The table keeps the order of measuring.

    def figure(self) -> Draw:
        checked_axis(self._measured_axis or self._swept, self._results)  # It says why a figure would be empty.
        return super().figure()

    def recolour(self, colours: theme.Theme) -> None:
        for line in self.limit_lines:
            line.setPen(pg.mkPen(colours.muted, style=Qt.PenStyle.DashLine))
            line.label.setColor(colours.muted)
        self._rings.setPen(pg.mkPen(colours.muted))
        for line, series in zip(self._lines, self._series, strict=True):
            line.setPen(series.colour)

    def draw(self, panel: Panel) -> None:
        for number, (line, series) in enumerate(zip(self._lines, self._series, strict=True)):
            curves = panel.curves[number :: len(self._series)]  # With more curves than series, the marks repeat.
            points = [point for curve in curves for point in panel.points_of(curve)]
            series.show([_view_x(panel.x_axis, point.position) for point in points], points, _DOT_PIXELS)
            line.setData(*_joining_line(panel, curves))
        ringed = [point for point in panel.visible_points if point.lost_frames]
        self._rings.setData(
            [_view_x(panel.x_axis, point.position) for point in ringed],
            [math.log10(point.shown_ber) for point in ringed],
        )
        self._show_x_axis(panel)
        show_ber_range(self, panel.ber_range)
        self._show_key(panel)

    def _planned_x(self) -> Sequence[Any]:
        return () if self._measured_axis else self._planned

    def _show_x_axis(self, panel: Panel) -> None:
        x_axis = panel.x_axis
        positions = [point.position for point in panel.visible_points]
        positions += [x_axis.position(value) for value in self._planned_x()]
        xs = [_view_x(x_axis, position) for position in positions] or [0.0, 1.0]
        low, high = min(xs), max(xs)
        margin = _CATEGORY_MARGIN if x_axis.categories else _margin_round(low, high)
        self.item.setXRange(low - margin, high + margin, padding=0)
        axis = self.item.getAxis("bottom")
        axis.setLogMode(x_axis.is_log)  # This tells the cursors how to read it.
        axis.setTicks(_ticks(x_axis, low, high))

    def _show_key(self, panel: Panel) -> None:
        muted = theme.current().muted
        entries = [
            series.key_entry(joined([curve.decoder, curve.label]) or "BER")
            for series, curve in zip(self._series, panel.curves, strict=False)
        ]
        unnamed = len(panel.curves) - len(self._series)
        if unnamed > 0:
            entries.append(KeyEntry("\u2026", muted, f"{unnamed} more"))
        entries.append(KeyEntry(key.UPRIGHT_LINE, muted, "95 % interval"))
        entries.append(KeyEntry(key.HOLLOW_TRIANGLE, muted, "no error"))
        if panel.has_lost_frames:
            entries.append(KeyEntry(key.RING, muted, "lost frames not counted"))
        self.key.show_entries(entries)


def _view_x(x_axis: XAxis, position: float) -> float:
    """Return a position as pyqtgraph is given it: in the unit of the ticks, and on a logarithmic axis as its log10."""
    x = position / x_axis.factor
    return math.log10(x) if x_axis.is_log else x


def _margin_round(low: float, high: float) -> float:
    """Return the space to leave beside a range of numbers. A single value gets some too, even if it is zero."""
    return _X_MARGIN * (high - low) or _X_MARGIN * abs(high) or 1.0


def _ticks(x_axis: XAxis, low: float, high: float) -> list[list[tuple[float, str]]] | None:
    """Return the place and the text of each tick between `low` and `high`, or None to leave them to pyqtgraph."""
    if x_axis.categories:
        return [list(enumerate(x_axis.categories.values()))]
    if not x_axis.is_log:
        return None
    decades = range(math.floor(low), math.ceil(high) + 1)
    values = [multiple * 10.0**decade for decade in decades for multiple in x_axis.log_ticks]
    return [[(math.log10(value), f"{value:g}") for value in values]]


def _joining_line(panel: Panel, curves: Sequence[Curve]) -> tuple[np.ndarray, np.ndarray]:
    """Return the x and log10 BER of one line through `curves`. A NaN breaks it between curves and at bounds."""
    xs: list[float] = []
    bers: list[float] = []
    for curve in curves:
        if panel.style_of(curve) in ("points", "dashes"):
            continue
        for point in panel.points_of(curve):
            xs.append(_view_x(panel.x_axis, point.position))
            bers.append(point.result.ber if point.has_errors else math.nan)
        xs.append(xs[-1])
        bers.append(math.nan)
    return np.array(xs), np.log10(bers)

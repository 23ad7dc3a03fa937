"""The plot of the modulator's transfer curve, which is its light against its drive voltage."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from ocdma_bench.aliases import Float64Array
from ocdma_bench.figures.models.bench import TransferCurve
from ocdma_bench.gui import theme
from ocdma_bench.gui.plots import key
from ocdma_bench.gui.plots.base import GRID_ALPHA, Plot
from ocdma_bench.gui.plots.key import KeyEntry
from ocdma_bench.link.transmit.transmitter import Transmitter

_CURVE_POINTS = 65
_EMPTY_RANGE_V = (-1.0, 1.0)


class TransferPlot(Plot):
    """A `TransferPlot` shows the curve that the drive is predistorted for, beside any sweep that was measured."""

    def __init__(self) -> None:
        super().__init__(
            "Transfer curve",
            "Light against drive voltage: the curve that the drive is predistorted for, with a mark at each level, and "
            "after a calibration the sweep that was measured.",
        )
        self._curve: Float64Array = np.empty((0, 2))
        self._levels: Float64Array = np.empty((0, 2))
        self._sweep: Float64Array = np.empty((0, 2))
        self._is_calibrated = False
        self.item.showGrid(x=True, y=True, alpha=GRID_ALPHA)
        self._line = self.add(pg.PlotCurveItem(antialias=True))
        self._level_marks = self.add(pg.ScatterPlotItem())
        self._sweep_marks = self.add(pg.ScatterPlotItem())

    def show_curve(self, transmitter: Transmitter, sweep: tuple[tuple[float, float], ...]) -> None:
        """Show a transmitter's curve, and a measured `sweep` of pairs of volts and light from 0 to 1."""
        self._is_calibrated = transmitter.calibration is not None
        self._sweep = np.array(sweep).reshape(-1, 2)
        self._curve = self._points_on_curve(transmitter, _CURVE_POINTS)
        self._levels = self._points_on_curve(transmitter, transmitter.top_level + 1)
        self.refresh()

    def _points_on_curve(self, transmitter: Transmitter, count: int) -> Float64Array:
        """Return (count, 2) volts and light, in even steps over the part of the sweep's light that the drive uses."""
        shares = np.linspace(0, 1, count)
        volts = transmitter.curve.volts_for(shares)
        if not len(self._sweep):
            return np.column_stack([volts, shares])
        darkest, brightest = np.interp([volts[0], volts[-1]], *self._sweep.T)
        return np.column_stack([volts, darkest + (brightest - darkest) * shares])

    def model(self) -> TransferCurve:
        return TransferCurve(self._curve, self._levels, self._sweep, self._is_calibrated, origins=[self.origin])

    def draw(self, transfer: TransferCurve) -> None:
        curve_colour, sweep_colour = theme.current().series[:2]
        style = Qt.PenStyle.SolidLine if transfer.is_calibrated else Qt.PenStyle.DashLine
        self._line.setData(*transfer.curve.T, pen=pg.mkPen(curve_colour, width=2, style=style))
        self._level_marks.setData(*transfer.levels.T, symbol="s", size=7, pen=None, brush=pg.mkBrush(curve_colour))
        self._sweep_marks.setData(*transfer.sweep.T, symbol="o", size=6, pen=pg.mkPen(sweep_colour), brush=None)
        volts = [*transfer.curve[:, 0], *transfer.sweep[:, 0]] or _EMPTY_RANGE_V
        self.item.setRange(xRange=(min(volts), max(volts)), yRange=(0, 1), padding=0.05)

        entries = [
            KeyEntry(key.LINE, curve_colour, "calibrated" if transfer.is_calibrated else "nominal: not calibrated"),
            KeyEntry(key.SQUARE, curve_colour, "levels"),
        ]
        if len(transfer.sweep):
            entries.append(KeyEntry(key.RING, sweep_colour, "measured"))
        self.key.show_entries(entries)

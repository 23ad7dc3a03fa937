"""The plot of the captured waveform, with its frames marked."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg

from ocdma_bench.aliases import Float64Array
from ocdma_bench.figures.models.signals import Waveform
from ocdma_bench.gui import theme
from ocdma_bench.gui.engine.pictures import Outline, Pictures
from ocdma_bench.gui.plots import key
from ocdma_bench.gui.plots.capture import CapturePlot
from ocdma_bench.gui.plots.key import KeyEntry

_FEWEST_SAMPLES_IN_VIEW = 8
_WHOLE_RECORD_SHARE = 0.999
"""A view of at least this share of the record is not zoomed in."""
_COLUMNS_FOR_PEAKS = 8

# These are shares of the record's height, from its lowest sample to its highest.
_ROOM_BELOW = 0.08
_ROOM_ABOVE = 0.2
_LEAST_ROOM_ABOVE = 0.06
_TALLEST_AXIS = 1.6

_BRACKET_DROP = 0.02
"""The top of a frame's bracket is this share of the axis below the top of the plot."""


class WaveformPlot(CapturePlot):
    """A `WaveformPlot` shows the scope's last record, or the part of it that the user has zoomed in on."""

    def __init__(self) -> None:
        super().__init__(
            "Waveform",
            "The scope's record. A bracket marks each frame that was counted. Scroll to zoom in as far as single "
            "samples, and drag to move.",
        )
        self._outline: Outline | None = None
        self._frame_spans_s: Float64Array = np.empty((0, 2))
        self._zoomed = False
        self._curve = self.add(pg.PlotCurveItem(skipFiniteCheck=True))
        self._brackets = self.add(pg.PlotCurveItem(connect="finite"))
        self.item.setMouseEnabled(x=True, y=False)
        self.item.getViewBox().sigRangeChangedManually.connect(self._zoom)
        self.menu.addSeparator()
        self.menu.addAction("Show the whole record", self._unzoom)

    def reducer(self) -> Callable[[Pictures], Any]:
        return Pictures.record

    def add_picture(self, picture: tuple[Outline, Float64Array] | None) -> None:
        if picture is None:
            self._outline = None
            return
        self._outline, self._frame_spans_s = picture
        shortest_view_s = _FEWEST_SAMPLES_IN_VIEW * self._outline.trace.sample_interval_s
        self.item.getViewBox().setLimits(xMin=0, xMax=self._outline.duration_s, minXRange=shortest_view_s)

    def model(self) -> Waveform:
        if self._outline is None:
            return Waveform(np.empty(0), np.empty(0), np.empty((0, 2)))
        start_s, end_s = self.item.viewRange()[0] if self._zoomed else (0, self._outline.duration_s)
        times_s, volts = self._outline.view(start_s, end_s, self.columns)
        return Waveform(times_s, volts, self._frame_spans_s, origins=[self.origin])

    def recolour(self, colours: theme.Theme) -> None:
        sample_colour, frame_colour = colours.series[:2]
        self._curve.setPen(sample_colour)
        self._brackets.setPen(frame_colour)
        self.key.show_entries(
            [KeyEntry(key.LINE, sample_colour, "samples"), KeyEntry(key.BRACKET, frame_colour, "counted frame")]
        )

    def draw(self, waveform: Waveform) -> None:
        if self._outline is None:
            self._curve.clear()
            self._brackets.clear()
            return
        if not self._zoomed:
            self.item.setXRange(0, self._outline.duration_s, padding=0)
        self._curve.setData(waveform.times_s, waveform.volts)
        bottom_v, top_v = self._fit_y_axis(self._outline)
        bar_v = top_v - _BRACKET_DROP * (top_v - bottom_v)
        # A bracket goes up at the frame's start, across, and down at its end. A NaN parts it from the next.
        bracket_times_s = waveform.frame_spans_s[:, [0, 0, 1, 1, 1]].ravel()
        bracket_volts = np.tile([bottom_v, bar_v, bar_v, bottom_v, np.nan], len(waveform.frame_spans_s))
        self._brackets.setData(bracket_times_s, bracket_volts)

    def _fit_y_axis(self, outline: Outline) -> tuple[float, float]:
        """Fit the y axis to the whole record, and return its ends.

        Noise moves the peaks in every capture, so the axis follows only a real change.
        """
        _, peaks_v = outline.view(0, outline.duration_s, _COLUMNS_FOR_PEAKS)
        low_v, high_v = float(peaks_v.min()), float(peaks_v.max())
        height_v = high_v - low_v or 1.0
        bottom_v, top_v = self.item.viewRange()[1]
        is_cut_off = low_v < bottom_v or high_v + _LEAST_ROOM_ABOVE * height_v > top_v
        is_dwarfed = top_v - bottom_v > _TALLEST_AXIS * height_v
        if is_cut_off or is_dwarfed:
            bottom_v = low_v - _ROOM_BELOW * height_v
            top_v = high_v + _ROOM_ABOVE * height_v
            self.item.setYRange(bottom_v, top_v, padding=0)
        return bottom_v, top_v

    def _zoom(self) -> None:
        start_s, end_s = self.item.viewRange()[0]
        self._zoomed = self._outline is not None and end_s - start_s < _WHOLE_RECORD_SHARE * self._outline.duration_s
        self.refresh()

    def _unzoom(self) -> None:
        self._zoomed = False
        self.refresh()

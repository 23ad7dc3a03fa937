"""A campaign's BER curves."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from ocdma_bench.figures import axes as figure_axes
from ocdma_bench.figures import plot as published
from ocdma_bench.figures.ber import Curve
from ocdma_bench.figures.crossings import FEC_LIMITS
from ocdma_bench.figures.curves import Series, curves_against, results_of
from ocdma_bench.figures.sheet import Draw
from ocdma_bench.gui import theme
from ocdma_bench.gui.plots.axes import DecadeAxis, decades_around
from ocdma_bench.gui.plots.base import Plot, Row
from ocdma_bench.gui.plots.users import MARKS, Estimates
from ocdma_bench.gui.words import label_of
from ocdma_bench.settings.validation import unit_of
from ocdma_bench.statistics.result import Result
from ocdma_bench.storage.export import result_rows

MEASURED_AXES = {"power_dbm": "Received power (dBm)", "snr_db": "SNR (dB)", "ebn0_db": "Eb/N0 (dB)"}
_ABOVE = [(0, 0.9), (0, 0.9)]
_RING_SIZE = 16


class CurvePlot(Plot):
    def __init__(self) -> None:
        super().__init__(
            "BER curve",
            "Each point with its 95 % interval. A point with no error is a hollow triangle at its upper bound. "
            "A ring marks a point that lost frames, whose BER flatters the link. The dashed lines are FEC limits.",
            "Swept setting",
            "BER",
            left=DecadeAxis,
        )
        self._results: Sequence[Result] = ()
        self._swept = "attenuator.attenuation_db"
        self._planned: Sequence[Any] = ()
        self._against: str | None = None
        self.item.showGrid(x=True, y=True, alpha=0.15)
        self.limit_lines = [
            self.add(pg.InfiniteLine(math.log10(ber), 0, label=name, labelOpts={"position": 0.01, "anchors": _ABOVE}))
            for name, ber in FEC_LIMITS.items()
        ]
        self._lines = [self.add(pg.PlotCurveItem(connect="finite", antialias=True)) for _ in MARKS]
        self._series = [Estimates(self, n) for n in range(len(MARKS))]
        self._rings = self.add(pg.ScatterPlotItem(size=_RING_SIZE, brush=None))

    def begin(self, swept: str, planned: Sequence[Any]) -> None:
        """Each curve runs along the setting `swept`, through the values `planned`."""
        self._swept, self._planned = swept, planned
        self.show_results(())

    def show_results(self, results: Sequence[Result]) -> None:
        self._results = results
        self.origin = results[0].origin if results else ""
        self.refresh()

    def plot_against(self, quantity: str | None) -> None:
        """One of `MEASURED_AXES`, or None for the swept setting."""
        self._against = quantity
        self.refresh()

    def recolour(self, colours: theme.Theme) -> None:
        for line in self.limit_lines:
            line.setPen(pg.mkPen(colours.muted, style=Qt.PenStyle.DashLine))
            line.label.setColor(colours.muted)
        self._rings.setPen(pg.mkPen(colours.muted))
        for line, series in zip(self._lines, self._series, strict=True):
            line.setPen(series.colour)

    def draw(self) -> None:
        values = [self._value_of(result) for result in self._results]
        places = self._show_axis([*(() if self._against else self._planned), *values])
        curves = {
            self._name(curve): [(places[str(self._value_of(result))], result) for result in results_of([curve])]
            for curve in curves_against(self._axis(), [Series("", self._results)])
        }
        lossy = [(x, result) for curve in curves.values() for x, result in curve if result.frames_lost]
        self._rings.setData([x for x, _ in lossy], np.log10([r.ber or r.ber_interval[1] for _, r in lossy]))
        in_view = []
        for n, (line, series) in enumerate(zip(self._lines, self._series, strict=True)):
            own = [sorted(curve, key=lambda point: point[0]) for curve in list(curves.values())[n :: len(MARKS)]]
            points = [point for curve in own for point in curve]
            in_view += series.show([x for x, _ in points], [(r.ber, *r.ber_interval) for _, r in points], 8)
            joined = [xy for curve in own for xy in [*((x, r.ber or np.nan) for x, r in curve), (curve[-1][0], np.nan)]]
            x, ber = np.array(joined).reshape(-1, 2).T
            line.setData(x, np.log10(ber))
        self.show_decades(*decades_around(in_view))
        muted = theme.current().muted
        entries = [series.key_entry(name) for series, name in zip(self._series, curves, strict=False)]
        if len(curves) > len(MARKS):
            entries.append(("\u2026", muted, f"{len(curves) - len(MARKS)} more"))
        entries += [("\u2502", muted, "95 % interval"), ("\u25bd", muted, "no error")]
        if lossy:
            entries.append(("\u25cb", muted, "lost frames not counted"))
        self.key.show_entries(entries)

    def rows(self) -> list[Row]:
        return result_rows(self._results)

    def figure(self) -> Draw:
        results, against = list(self._results), self._against or self._swept
        return lambda axes: published.ber(results, against, ax=axes)

    def _axis(self) -> str:
        """Return the x axis by the name that the published figures have for it."""
        return figure_axes.short_name(self._against) if self._against else self._swept

    def _value_of(self, result: Result) -> Any:
        return figure_axes.x_of(result, self._axis())

    def _name(self, curve: Curve) -> str:
        return ", ".join(filter(None, [curve.decoder, curve.label])) or "BER"

    def _show_axis(self, values: list[Any]) -> dict[str, float]:
        """Returns where each value lies, by its text. Values that are not numbers are spaced evenly."""
        values = [value for value in values if value is not None or not self._against]
        numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
        names = list(dict.fromkeys(map(str, values)))
        places = {name: float(name if numeric else n) for n, name in enumerate(names)}
        low, high = min(places.values(), default=0.0), max(places.values(), default=1.0)
        unit, axis = "" if self._against else unit_of(self._swept), self.item.getAxis("bottom")
        prefixed = numeric and unit in ("Hz", "s", "V", "A", "W")
        axis.enableAutoSIPrefix(prefixed)
        axis.setTicks(None if numeric else [[(place, name) for name, place in places.items()]])
        label = MEASURED_AXES[self._against] if self._against else label_of(self._swept)
        axis.setLabel(label if prefixed or not unit else f"{label} ({unit})", units=unit if prefixed else "")
        margin = 0.05 * (high - low) or 0.05 * math.fabs(high) or 1.0
        self.item.setXRange(low - margin, high + margin, padding=0)
        return places

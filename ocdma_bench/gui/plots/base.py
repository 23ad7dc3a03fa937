"""What every plot of the window shares: its axes, key, cursors and menu, and exporting it."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPoint, QRect, QSize, Qt, Signal
from PySide6.QtGui import QColor, QContextMenuEvent, QImage, QPainter, QResizeEvent
from PySide6.QtWidgets import QMenu, QVBoxLayout, QWidget

from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.figures import drawing
from ocdma_bench.figures.drawing.sheet import Draw
from ocdma_bench.figures.models.base import AxisLabel, PlotModel, Row
from ocdma_bench.gui import theme
from ocdma_bench.gui.engine.worker import Problem
from ocdma_bench.gui.plots.cursors import Cursors
from ocdma_bench.gui.plots.key import Key
from ocdma_bench.gui.widgets.dialogs import ask_save
from ocdma_bench.storage.export import write_csv

GRID_ALPHA = 0.15
_SIDES = ("bottom", "left")
_EXPORT_SCALE = 2
"""An exported image has this many pixels, across and down, for each on the screen."""
_FEWEST_COLUMNS = 64
_Y_PADDING_PIXELS = 12


def faded(colour: str, strength: float) -> QColor:
    """Return `colour` mixed with the background. That draws faster than a colour that is translucent."""
    ink = np.array(pg.mkColor(colour).getRgb())
    background = np.array(pg.mkColor(theme.current().panel).getRgb())
    return QColor(*(strength * ink + (1 - strength) * background).astype(int).tolist())


class Plot(QWidget):
    """A `Plot` shows a `PlotModel` with pyqtgraph.

    A subclass makes its pyqtgraph items once, and gives two methods: `model` states what is to be shown, and `draw`
    puts that into the items. The axis labels, the exported table and the exported figure all come from the same model.
    """

    failed = Signal(Problem)
    exporting = Signal(Path, object)
    """This gives the path and the `Draw` of a figure to be written, which is too slow for the GUI thread."""

    def __init__(self, title: str, explanation: str, **axis_classes: type[pg.AxisItem]) -> None:
        """`axis_classes` gives the class of the "left" or the "bottom" axis, where that is not pyqtgraph's own."""
        super().__init__()
        self.title = title
        self.explanation = explanation
        self.origin = ""
        """It is written on whatever is exported, so that a simulated figure cannot pass for a measured one."""
        self.stale = False
        """Whether the plot holds data that it has not drawn."""
        self._least_scale = 1
        self._shown_labels: dict[str, AxisLabel] = {}
        self.setAccessibleName(title)

        axes = {side: axis_class(side) for side, axis_class in axis_classes.items()}
        self.view = pg.PlotWidget(axisItems=axes, enableMenu=False)
        self.view.setAcceptDrops(False)
        self.item = self.view.getPlotItem()
        self._set_up_item()

        self.key = Key()
        self.cursors = Cursors(self.item)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        for widget in (self.key, self.cursors.key, self.view):
            layout.addWidget(widget)

        self.menu = QMenu(title, self)
        self.menu.addAction("Export figure\u2026", self._ask_figure)
        self.menu.addAction("Export image\u2026", self._ask_image)
        self.menu.addAction("Export data\u2026", self._ask_data)
        self.menu.addSeparator()
        self.show_cursors = self.menu.addAction("Cursors")
        self.show_cursors.setCheckable(True)
        self.show_cursors.toggled.connect(self.cursors.show)

    def _set_up_item(self) -> None:
        self.item.hideButtons()
        self.item.setMouseEnabled(False, False)
        self.item.disableAutoRange()
        self.item.layout.setContentsMargins(6, 6, 14, 3)
        for side in _SIDES:
            self.item.getAxis(side).setStyle(maxTickLevel=1, maxTextLevel=0, hideOverlappingLabels=False)

    # What a subclass gives

    def model(self) -> PlotModel:
        """Return what the plot now shows. Later data must not change it, since another thread may export it."""
        raise NotImplementedError

    def draw(self, model: Any) -> None:
        """Put what `model()` returned into the plot's items."""
        raise NotImplementedError

    def recolour(self, colours: theme.Theme) -> None:
        """Apply a theme to the items whose colours `draw` does not set."""

    @property
    def heading(self) -> str:
        """Return the title, with whatever was done to the data."""
        return self.title

    # Drawing

    def refresh(self) -> None:
        """Draw the present data."""
        self.stale = False
        model = self.model()
        for side, label in zip(_SIDES, model.labels, strict=True):
            self._show_label(side, label)
        self.draw(model)

    def _show_label(self, side: str, label: AxisLabel) -> None:
        if label != self._shown_labels.get(side):  # Setting a label lays the whole plot out again.
            self._shown_labels[side] = label
            axis = self.item.getAxis(side)
            axis.enableAutoSIPrefix(bool(label.si_unit))
            axis.setLabel(label.brief or label.text, units=label.si_unit)

    def restyle(self) -> None:
        """Draw the plot again in the present theme."""
        colours = theme.current()
        self.view.setBackground(colours.panel)
        for side in _SIDES:
            self.item.getAxis(side).setPen(colours.muted)
            self.item.getAxis(side).setTextPen(colours.muted)
        self.key.update()
        self.cursors.show(self.show_cursors.isChecked())
        self.recolour(colours)
        self.refresh()

    def add(self, item: Any) -> Any:
        """Add a pyqtgraph item to the plot, and return it."""
        self.item.addItem(item)
        return item

    @property
    def in_view(self) -> bool:
        return not self.view.viewport().visibleRegion().isEmpty()

    @property
    def columns(self) -> int:
        """Return how many upright lines fill the plot, at one to a pixel."""
        scale = max(self.devicePixelRatio(), self._least_scale)
        return max(_FEWEST_COLUMNS, math.ceil(self.item.getViewBox().width() * scale))

    def show_y_range(self, low: float, high: float) -> None:
        """Show this range and a few pixels more, since an axis with a grid drops a label that lies on its very end."""
        both_paddings = 2 * _Y_PADDING_PIXELS
        range_pixels = max(self.item.getViewBox().height() - both_paddings, both_paddings)
        self.item.setYRange(low, high, padding=_Y_PADDING_PIXELS / range_pixels)

    def sizeHint(self) -> QSize:
        return QSize(340, 220)

    def minimumSizeHint(self) -> QSize:
        return QSize(170, 120)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.stale = True

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        self.menu.popup(event.globalPos())

    # Exporting

    def rows(self) -> list[Row]:
        """Return the data on show as a table."""
        return self.model().rows()

    def figure(self) -> Draw:
        """Return a function that draws what is now on show with matplotlib, as a report would."""
        return partial(drawing.draw, self.model())

    def save_figure(self, path: Path) -> None:
        self._rows_to_export()
        self.exporting.emit(path, self.figure())

    def save_data(self, path: Path) -> None:
        write_csv([row | {"origin": self.origin} for row in self._rows_to_export()], path)

    def save_image(self, path: Path) -> None:
        """Save the plot as it looks on the screen, under a heading that gives the origin of its data."""
        self._least_scale = _EXPORT_SCALE
        self.refresh()
        self._least_scale = 1
        colours = theme.current()
        heading = QRect(0, 0, self.width(), 2 * self.fontMetrics().height())
        size = QSize(heading.width(), heading.height() + self.height())
        image = QImage(size * _EXPORT_SCALE, QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(_EXPORT_SCALE)
        image.fill(QColor(colours.panel))
        with QPainter(image) as painter:
            painter.setPen(QColor(colours.text))
            painter.drawText(heading, Qt.AlignmentFlag.AlignCenter, f"{self.heading} ({self.origin or 'no data'})")
            self.render(painter, QPoint(0, heading.height()))
        if not image.save(str(path)):
            raise BenchError(f"{path} cannot be written. Check the folder, and that the name ends in .png.")

    def _rows_to_export(self) -> list[Row]:
        """Return the table, or raise `InputError` if it is empty."""
        rows = self.rows()
        if not rows:
            raise InputError(f"'{self.title}' holds no data yet, so nothing was written.")
        return rows

    def _ask_figure(self) -> None:
        self._ask_and_save("Figure (*.pdf *.svg *.png)", ".pdf", self.save_figure)

    def _ask_image(self) -> None:
        self._ask_and_save("PNG image (*.png)", ".png", self.save_image)

    def _ask_data(self) -> None:
        self._ask_and_save("CSV table (*.csv)", ".csv", self.save_data)

    def _ask_and_save(self, file_filter: str, suffix: str, save: Callable[[Path], None]) -> None:
        suggested_name = self.title.lower().replace(" ", "-") + suffix
        path = ask_save(self, f"Export {self.title}", suggested_name, file_filter)
        if path is None:
            return
        try:
            save(path)
        except (BenchError, OSError) as error:
            self.failed.emit(Problem.of(error))

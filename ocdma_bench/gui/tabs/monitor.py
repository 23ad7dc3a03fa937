"""The readout, the plots and the log, which the Live and Replay tabs both have.

A timer steps the monitor. Every few steps it takes the latest `Reading`, which is the state of the count, and has a
thread reduce that reading's capture to small pictures. Each step draws at most one plot, so the window never stalls.
"""

from collections import deque
from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QByteArray, Qt, QTimer, Signal
from PySide6.QtGui import QHideEvent, QResizeEvent
from PySide6.QtWidgets import QMainWindow, QVBoxLayout, QWidget

from ocdma_bench.figures.reductions import LevelRange
from ocdma_bench.gui.engine.feed import Reading
from ocdma_bench.gui.engine.pictures import Pictures
from ocdma_bench.gui.engine.worker import Problem, Worker
from ocdma_bench.gui.event_loop import Poster
from ocdma_bench.gui.plots.base import Plot
from ocdma_bench.gui.plots.capture import CapturePlot
from ocdma_bench.gui.plots.code import CodePlot
from ocdma_bench.gui.plots.eye import EqualisedEyePlot, RawEyePlot
from ocdma_bench.gui.plots.history import HistoryPlot
from ocdma_bench.gui.plots.levels import LevelsPlot
from ocdma_bench.gui.plots.spectrum import ResponsePlot, SpectrumPlot
from ocdma_bench.gui.plots.users import UsersPlot
from ocdma_bench.gui.plots.waveform import WaveformPlot
from ocdma_bench.gui.widgets.dock import Dock
from ocdma_bench.gui.widgets.log import Log
from ocdma_bench.gui.widgets.readout import Readout

_STEP_MS = 50
_LEAST_STEPS_PER_READING = 6
_STEPS_PER_PLOT = 1.25
"""With more plots in view, readings are taken less often, so that drawing takes no more time from the count."""
_LAYOUT_VERSION = 2
"""A saved layout of another version is ignored."""
_COLUMN_SHARES = (0.41, 0.33, 0.26)
_ROW_SHARES = (0.39, 0.48, 0.13)
_LEAST_READOUT_PIXELS = 118
_READOUT_SHARE_OF_HEIGHT = 0.19
_READOUT_SHARE_OF_WIDTH = 0.125

Latest = Callable[[], tuple[Reading | None, bool]]
"""Such a function gives the latest reading, and whether captures are still coming."""


class Monitor(QWidget):
    """A monitor shows what `latest` gives. It is `live`, or of a recording."""

    failed = Signal(Problem)

    def __init__(self, latest: Latest, live: bool) -> None:
        super().__init__()
        self.readout = Readout(live)
        self.log = Log("The receiver's hints, and the result of each count, appear here.")
        self.history = HistoryPlot(live)
        self.users = UsersPlot()
        self.code = CodePlot(live)
        self.waveform = WaveformPlot()
        self.eye = RawEyePlot()
        self.levels = LevelsPlot()
        self.spectrum = SpectrumPlot()
        self.equalised_eye = EqualisedEyePlot()
        self.response = ResponsePlot()
        self._capture_plots = [self.waveform, self.eye, self.levels, self.spectrum, self.equalised_eye, self.response]
        self.plots: list[Plot] = [self.history, self.users, self.code, *self._capture_plots]
        self.docks = [Dock(plot.title, plot.explanation, plot, plot.menu) for plot in self.plots]
        self.docks.append(Dock("Log", "The receiver's hints, results, and what the bench did.", self.log))
        self._latest = latest
        self._live = live
        self._shown: tuple[Reading | None, bool] = (None, False)
        self._plots_in_turn = deque(self.plots)
        self._steps_since_reading = 0
        self._painter = Worker("pictures", Poster(self), self.failed.emit)
        self._arranged = False
        """The docks have their sizes. They cannot be given them until the monitor is on show."""
        self._shares: dict[Dock, float] = {}
        """While the monitor is hidden, this holds the share of the width that each dock had."""
        self.area = QMainWindow(dockNestingEnabled=True, animated=False)
        self.area.setWindowFlags(Qt.WindowType.Widget)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(self.readout)
        layout.addWidget(self.area, 1)
        self.reset_layout()
        self.readout.show_reading(None)
        self._timer = QTimer(self, interval=_STEP_MS)
        self._timer.timeout.connect(self._step)
        self._timer.start()

    @property
    def reading(self) -> Reading | None:
        """Return the reading on show."""
        return self._shown[0]

    @property
    def has_pictures(self) -> bool:
        """Return whether a capture has been reduced to pictures, and no other is being reduced."""
        return any(plot.offered for plot in self._capture_plots) and not self._painter.busy

    def show_target(self, target_ber: float) -> None:
        for view in (self.readout, self.history, self.users):
            view.show_target(target_ber)

    def clear(self) -> None:
        self._shown = (None, False)
        self.readout.forget_latches()
        self.readout.show_reading(None)
        self.history.show_points(())
        self.users.show_results(())
        self._clear_pictures()

    def save_layout(self) -> QByteArray:
        return self.area.saveState(_LAYOUT_VERSION) if self._arranged else QByteArray()

    def restore_layout(self, state: object) -> None:
        """Restore what `save_layout` gave. Anything else, as from damaged preferences, is ignored."""
        if isinstance(state, QByteArray) and self.area.restoreState(state, _LAYOUT_VERSION):
            self._arranged = True

    def reset_layout(self) -> None:
        """Arrange the docks in two rows of three over the log, with three more plots behind the second row."""
        history, users, code, waveform, eye, levels, *behind, log = self.docks
        across = Qt.Orientation.Horizontal
        down = Qt.Orientation.Vertical
        for dock in self.docks:
            dock.setFloating(False)
            self.area.removeDockWidget(dock)
        self.area.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, history)
        splits = [
            (history, waveform, down),
            (waveform, log, down),
            (history, users, across),
            (users, code, across),
            (waveform, eye, across),
            (eye, levels, across),
        ]
        for first, second, way in splits:
            first.show()
            self.area.splitDockWidget(first, second, way)
            second.show()
        for front, back in zip((waveform, eye, levels), behind, strict=True):
            self.area.tabifyDockWidget(front, back)
            back.show()
            front.raise_()
        self._arranged = False
        self._share_out()

    def join(self) -> None:
        self._timer.stop()
        self._painter.join()

    def resizeEvent(self, event: QResizeEvent) -> None:
        height = min(_READOUT_SHARE_OF_HEIGHT * self.height(), _READOUT_SHARE_OF_WIDTH * self.width())
        self.readout.setFixedHeight(max(_LEAST_READOUT_PIXELS, int(height)))
        self._share_out()

    def hideEvent(self, event: QHideEvent) -> None:
        """Note the docks' widths. While they are hidden, Qt gives all of a change in width to the first of them."""
        alone = [dock for dock in self.docks if not (dock.isFloating() or self.area.tabifiedDockWidgets(dock))]
        if self._arranged and not self._shares:
            self._shares = {dock: dock.width() / self.area.width() for dock in alone if not dock.isHidden()}

    def _share_out(self) -> None:
        """Give the docks their first sizes once the window has its own, or those that they had when last shown."""
        if not self.isVisible():
            return
        if self._shares and self.area.width() == self.width():
            shares = self._shares
            self._shares = {}
            widths = [round(share * self.width()) for share in shares.values()]
            self.area.resizeDocks(list(shares), widths, Qt.Orientation.Horizontal)
        if not self._arranged:
            self._arranged = True
            history, users, code, waveform, eye, levels, *_, log = self.docks
            widths = [int(share * self.width()) for share in _COLUMN_SHARES * 2]
            self.area.resizeDocks([history, users, code, waveform, eye, levels], widths, Qt.Orientation.Horizontal)
            heights = [int(share * self.area.height()) for share in _ROW_SHARES]
            self.area.resizeDocks([history, waveform, log], heights, Qt.Orientation.Vertical)

    def _step(self) -> None:
        self._share_out()
        # A floating plot stays visible while its tab is hidden.
        is_visible = any(widget.isVisible() for widget in (self, *self.plots))
        if not is_visible or self.window().isMinimized():
            return
        self._steps_since_reading += 1
        plots_in_view = sum(plot.in_view for plot in self.plots)
        steps_per_reading = max(_LEAST_STEPS_PER_READING, int(_STEPS_PER_PLOT * plots_in_view))
        if self._steps_since_reading >= steps_per_reading or not self._live or self.reading is None:
            self._steps_since_reading = 0
            self._read()
        self._draw_next_stale_plot()

    def _draw_next_stale_plot(self) -> None:
        for _ in self.plots:
            self._plots_in_turn.rotate(-1)
            plot = self._plots_in_turn[0]
            if plot.stale and plot.in_view:
                plot.refresh()
                return

    def _read(self) -> None:
        reading, active = self._latest()
        if (reading, active) != self._shown:
            self._show_reading(reading, active)
        if reading is not None and not self._painter.busy:
            self._ask_for_pictures(reading)

    def _show_reading(self, reading: Reading | None, active: bool) -> None:
        self._shown = (reading, active)
        self.readout.show_reading(reading, active)
        self.users.show_results(reading.results[:2] if reading else ())
        if reading is not None:
            self.history.show_points(reading.history)
            for plot in self.plots:
                plot.origin = reading.info.origin
        elif not active:  # Between two counts the old pictures stay, so that the plots do not flicker.
            self._clear_pictures()

    def _ask_for_pictures(self, reading: Reading) -> None:
        """Have the reading's capture reduced for each plot in view that has not been offered it yet."""
        for plot in self._capture_plots:
            if plot.in_view and plot.offered is not reading.analysis:
                plot.offered = reading.analysis
                job = partial(_reduce, plot.reducer(), reading)
                self._painter.submit(job, partial(_show_picture, plot, reading))

    def _clear_pictures(self) -> None:
        for plot in self._capture_plots:
            plot.clear()


def _reduce(reducer: Callable[[Pictures], object], reading: Reading) -> tuple[LevelRange, object] | None:
    """Return the range of the chips' levels and one plot's picture, or None if the samples were not kept."""
    if reading.analysis.capture is None:
        return None
    pictures = Pictures(reading.info, reading.analysis)
    return pictures.levels, reducer(pictures)


def _show_picture(plot: CapturePlot, reading: Reading, reduced: tuple[LevelRange, object] | None) -> None:
    if plot.offered is not reading.analysis:
        return  # The plot has been cleared since.
    levels, picture = reduced or (plot.levels, None)
    plot.show_picture(reading.count, levels, picture)

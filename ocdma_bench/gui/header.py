"""The strips that every tab shares: the header, and the text of the status bar.

The header holds the tabs, a banner that says where the numbers come from, the laser's lamp, and Outputs off.
"""

from PySide6.QtCore import QEvent, QObject, QPoint, QTimer
from PySide6.QtGui import QAction, QMouseEvent
from PySide6.QtWidgets import QAbstractButton, QApplication, QHBoxLayout, QTabBar, QWidget

from ocdma_bench.gui import theme
from ocdma_bench.gui.engine.connection import Laser
from ocdma_bench.gui.engine.live_count import LiveCount
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.widgets.basics import button_for
from ocdma_bench.gui.widgets.lamps import Lamp
from ocdma_bench.gui.words import link_text
from ocdma_bench.text.labels import duration_text, size_text

_BANNERS = {
    "hardware": ("good", "HARDWARE"),
    "emulated": ("other", "EMULATED instruments"),
    "simulated": ("other", "SIMULATED bench"),
}
"""The banner has this tone and text for each origin of an open bench."""
_RECORDINGS = {
    "hardware": "a hardware run",
    "emulated": "an EMULATED run",
    "simulated": "a SIMULATED run",
    "file": "a scope file",
}
"""The banner calls a recording of each origin by these words."""
_LASER_LAMPS = {
    Laser.ON: ("warning", "\u26a0 LASER ON"),
    Laser.OFF: (None, "LASER OFF"),
    Laser.UNKNOWN: (None, "LASER UNKNOWN"),
    Laser.BY_HAND: (None, "LASER BY HAND"),
}
_TAB_STYLE = (
    "QTabBar { font-weight: bold; }"
    "QTabBar::tab { padding: 8px 17px 6px; color: palette(placeholder-text); border-bottom: 3px solid palette(mid); }"
    "QTabBar::tab:hover { color: palette(text); }"
    "QTabBar::tab:selected { color: palette(text); background: palette(base); border-color: palette(highlight); }"
)
_LOOK_FOR_POPUP_MS = 50


def status_text(session: Session, counter: LiveCount) -> str:
    """Return what the bench is doing, and what is being recorded, for the status bar."""
    text = _activity_text(session, counter)
    if counter.running and counter.decoded is not None:
        text += f" Decoding a capture: {counter.decoded:.0%}."
    if counter.writer is not None:
        text += f"   \u25cf {_recording_text(counter)}"
    return text


def _activity_text(session: Session, counter: LiveCount) -> str:
    if session.activity is None:
        return "The bench is idle." if session.bench else "No bench is connected."
    if session.running is None:
        return "Stopping\u2026"
    if not counter.running:
        return f"{session.activity.capitalize()}\u2026"
    reading = counter.reading
    if reading is None:
        return "Starting a new count\u2026"
    return f"Counting {link_text(reading.info)}."


def _recording_text(counter: LiveCount) -> str:
    recording = "RECORDING" if counter.running else "RECORDING Live counts"
    text = f"{recording} to {counter.path.name}"
    use = counter.disk.use if counter.disk is not None else None
    if use is None:
        return text
    text += f": {size_text(use.size_bytes)}. The disk has {size_text(use.free_bytes)} free"
    if use.full_in_s and counter.running:
        text += f", and is full in {duration_text(use.full_in_s)}"
    return f"{text}."


class Header(QWidget):
    """The header is the strip at the top of the window. Its button triggers the action `outputs_off`."""

    def __init__(self, outputs_off: QAction) -> None:
        super().__init__()
        self.tabs = QTabBar(drawBase=False, expanding=False)
        self.banner = Lamp("Origin", "Where the numbers on this tab come from.", "REPLAY of an EMULATED run")
        self.laser = Lamp("Laser", "Whether the laser is emitting.", "LASER MAY BE ON")
        self.off_button = button_for(outputs_off)
        self.off_button.setStyleSheet(theme.button_style("bad") + "* { font-size: 12pt; }")
        self.click_through = _ClickThrough(self.off_button)
        row = QHBoxLayout(self)
        row.setContentsMargins(6, 4, 6, 0)
        row.addWidget(self.tabs)
        row.addWidget(self.banner, 1)
        row.addWidget(self.laser)
        row.addWidget(self.off_button)

    def restyle(self) -> None:
        """Follow a change of theme. A style sheet reads the palette only when it is set."""
        self.tabs.setStyleSheet(_TAB_STYLE)

    def show_bench(self, session: Session, curves_origin: str) -> None:
        """Show the origin of the open bench, or that of the curves on show if they have another.

        Curves from a file or a plan need not be this bench's. `curves_origin` is empty if none are on show.
        """
        bench = session.bench
        if curves_origin and (bench is None or bench.rig.origin != curves_origin):
            self.banner.light("info", f"CURVES of {_RECORDINGS[curves_origin]}")
        elif bench is not None:
            self.banner.light(*_BANNERS[bench.rig.origin])
        elif session.activity is not None:
            self.banner.light(None, f"{session.activity.upper()}\u2026")
        else:
            self.banner.light("bad", "NOT CONNECTED")

    def show_replay(self, origin: str | None) -> None:
        """Show the origin of the recording that is being replayed, if there is one."""
        self.banner.light("info", f"REPLAY of {_RECORDINGS[origin]}" if origin else "REPLAY")

    def show_laser(self, session: Session, in_doubt: bool) -> None:
        """Show whether the laser is on. It is `in_doubt` if an output has failed to switch off."""
        bench = session.bench
        if in_doubt and (bench is None or bench.light.emitting):
            self.laser.light("bad", "LASER MAY BE ON")
        else:
            self.laser.light(*_LASER_LAMPS[session.laser])


class _ClickThrough(QObject):
    """This keeps `button` within reach while a menu or a drop-down list is open.

    Such a pop-up takes every click, and one outside it only closes it. A click on the button is passed on here.
    """

    def __init__(self, button: QAbstractButton) -> None:
        super().__init__(button)
        self._button = button
        # Qt has no signal for a new pop-up, and a filter on the whole application would slow every paint.
        self.timer = QTimer(self, interval=_LOOK_FOR_POPUP_MS)
        self.timer.timeout.connect(self._watch_popup)
        self.timer.start()

    def _watch_popup(self) -> None:
        popup = QApplication.activePopupWidget()
        if popup is not None:
            popup.installEventFilter(self)

    def eventFilter(self, popup: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.MouseButtonPress and isinstance(event, QMouseEvent):
            assert isinstance(popup, QWidget)
            clicked = event.globalPosition().toPoint()
            if _covers(self._button, clicked) and not _covers(popup, clicked):
                self._button.click()
        return False


def _covers(widget: QWidget, screen_point: QPoint) -> bool:
    return widget.rect().contains(widget.mapFromGlobal(screen_point))

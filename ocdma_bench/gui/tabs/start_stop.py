"""The Start and Stop buttons of a tab that switches the light on."""

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QWidget

from ocdma_bench.gui import theme
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.tabs.base import button_for, make_action


class StartStop:
    """Two buttons that never change their meaning.

    One button for both would start again at a second click, or at a click just after the run had ended by itself.
    Stop is never disabled, since the keyboard's focus would then move on to a button that starts.
    """

    def __init__(self, tab: QWidget, session: Session, start: QAction, stop_key: str = "") -> None:
        self._session = session
        self.stop = make_action(tab, "Stop", "Stop whatever runs, and switch off.", session.stop, stop_key)
        self.start_button = button_for(start)
        self.stop_button = button_for(self.stop)
        self.start_button.setStyleSheet(theme.large_button_style("good"))
        font = self.stop_button.font()  # Not by a style sheet, which would keep the colours of one theme.
        font.setPointSize(theme.LARGE_POINTS)
        self.stop_button.setFont(font)
        self._show()
        session.changed.connect(self._show)

    def _show(self) -> None:
        working = self._session.running not in (None, "connecting", "closing")
        self.stop_button.setStyleSheet(theme.large_button_style("info") if working else "")

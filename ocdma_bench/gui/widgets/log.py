"""The receiver's hints, and what the bench did."""

from datetime import datetime
from html import escape

from PySide6.QtCore import QSize
from PySide6.QtWidgets import QFrame, QPlainTextEdit

_MAX_LINES = 2000
_LEADS = {"info": "", "result": "Result:", "hint": "Hint:", "warning": "Warning:", "error": "Error:"}


class Log(QPlainTextEdit):
    """Shows its last line, unless the user has scrolled back."""

    def __init__(self, placeholder: str) -> None:
        super().__init__(readOnly=True, maximumBlockCount=_MAX_LINES, placeholderText=placeholder)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setAccessibleName("Log")
        self.setAcceptDrops(False)
        self._following = True
        self.verticalScrollBar().actionTriggered.connect(self._note_scrolling)
        self.verticalScrollBar().rangeChanged.connect(self._follow)

    def write(self, level: str, text: str) -> None:
        self.add_line(_LEADS[level], text, f"{datetime.now():%H:%M:%S}&nbsp; ")

    def add_line(self, lead: str, text: str, stamp: str = "") -> None:
        body = escape(text).replace("\n", "<br>")
        self.appendHtml(f"{stamp}<b>{escape(lead)}</b>{' ' * bool(lead)}{body}")
        self._follow()

    def sizeHint(self) -> QSize:
        return QSize(400, 4 * self.fontMetrics().lineSpacing())

    def minimumSizeHint(self) -> QSize:
        return QSize(100, 2 * self.fontMetrics().lineSpacing())

    def _note_scrolling(self) -> None:
        bar = self.verticalScrollBar()
        self._following = bar.sliderPosition() >= bar.maximum()

    def _follow(self) -> None:
        if self._following:
            self.verticalScrollBar().setValue(self.verticalScrollBar().maximum())

"""A pane of text lines, for the receiver's hints, results, and what the bench did."""

from datetime import datetime
from html import escape

from PySide6.QtCore import QSize
from PySide6.QtWidgets import QFrame, QPlainTextEdit

_MAX_LINES = 2000
_LEADS = {"info": "", "result": "Result:", "hint": "Hint:", "warning": "Warning:", "error": "Error:"}
"""A line of each level begins with these words, in bold."""


class Log(QPlainTextEdit):
    """A log shows its last line, unless the user has scrolled back."""

    def __init__(self, placeholder: str) -> None:
        super().__init__(readOnly=True, maximumBlockCount=_MAX_LINES, placeholderText=placeholder)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setAccessibleName("Log")
        self.setAcceptDrops(False)
        self._following = True
        self.verticalScrollBar().actionTriggered.connect(self._note_scrolling)
        self.verticalScrollBar().rangeChanged.connect(self._follow)

    def write(self, level: str, text: str) -> None:
        """Add a line with the time of day. `level` is a key of `_LEADS`."""
        self.add_line(_LEADS[level], text, f"{datetime.now():%H:%M:%S}&nbsp; ")

    def add_line(self, lead: str, text: str, stamp: str = "") -> None:
        """Add `lead` in bold and then `text`, both as plain text, after the `stamp`, which is HTML."""
        body = escape(text).replace("\n", "<br>")
        if lead:
            body = f"<b>{escape(lead)}</b> {body}"
        self.appendHtml(f"<span>{stamp}{body}</span>")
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

"""A plot's key, which says what its marks mean. It has a line of its own, so that it never covers data."""

from collections.abc import Iterable
from typing import NamedTuple

from PySide6.QtCore import QRect, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from ocdma_bench.gui import theme

# These characters stand for a plot's marks in its key.
LINE = "\u2501"
DASHED_LINE = "\u254d"
UPRIGHT_LINE = "\u2502"
UPRIGHT_DASHES = "\u2506"
DOT = "\u25cf"
RING = "\u25cb"
SQUARE = "\u25a0"
HOLLOW_TRIANGLE = "\u25bd"
CROSS = "\u2715"
BRACKET = "\u2293"

_FONT_SCALE = 0.9
_PADDING_PIXELS = 5
_MARGIN_PIXELS = 8
_GAP_AFTER_MARK_PIXELS = 4
_GAP_AFTER_MEANING_PIXELS = 12


class KeyEntry(NamedTuple):
    """A `KeyEntry` explains one mark, which is shown as a character in the mark's colour."""

    mark: str
    colour: str
    meaning: str


class Key(QWidget):
    """A `Key` shows its entries in one line. Its tooltip has them all, in case the line is cut off."""

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[KeyEntry] = []
        font = self.font()
        font.setPointSizeF(_FONT_SCALE * font.pointSizeF())
        self.setFont(font)
        self.setFixedHeight(self.fontMetrics().height() + _PADDING_PIXELS)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def show_entries(self, entries: Iterable[KeyEntry]) -> None:
        """Show these entries. Nothing is painted again if they have not changed."""
        entries = list(entries)
        if entries != self.entries:
            self.entries = entries
            self.setToolTip("\n".join(f"{entry.mark} {entry.meaning}" for entry in entries))
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        colours = theme.current()
        x = _MARGIN_PIXELS
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(colours.panel))
            for entry in self.entries:
                x = self._write(painter, x, entry.mark, entry.colour) + _GAP_AFTER_MARK_PIXELS
                x = self._write(painter, x, entry.meaning, colours.muted) + _GAP_AFTER_MEANING_PIXELS

    def _write(self, painter: QPainter, x: int, text: str, colour: str) -> int:
        """Write as much of `text` as fits to the right of `x`, and return where the whole of it would end."""
        metrics = self.fontMetrics()
        room = max(0, self.width() - x)
        shown = metrics.elidedText(text, Qt.TextElideMode.ElideRight, room)
        painter.setPen(QColor(colour))
        painter.drawText(QRect(x, 0, room, self.height()), Qt.AlignmentFlag.AlignBottom, shown)
        return x + metrics.horizontalAdvance(text)

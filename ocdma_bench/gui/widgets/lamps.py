"""Lamps and large figures, whose lettering grows with the room that they are given."""

from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QColor, QFont, QFontMetricsF, QPainter, QPaintEvent
from PySide6.QtWidgets import QAbstractButton, QSizePolicy, QWidget

from ocdma_bench.gui import theme
from ocdma_bench.gui.words import NOTHING

_TRIAL_FONT_PIXELS = 100
"""Text is measured at this size, and then scaled to fit."""
_SMALLEST_FONT_PIXELS = 6
_FILLED_WIDTH = 0.97

# A gauge gives these shares of its height to each line of small text, and to a margin under a number with no details.
_LINE_SHARE_WITH_DETAILS = 0.135
_LINE_SHARE_WITHOUT_DETAILS = 0.28
_BOTTOM_MARGIN_SHARE = 0.12


def _draw_fitted(
    painter: QPainter, box: QRectF, text: str, alignment: Qt.AlignmentFlag, *, bold: bool, widest_text: str = ""
) -> None:
    """Draw `text` as large as `box` allows, and no larger than `widest_text` could be, so that its size holds still."""
    font = QFont(painter.font())
    font.setBold(bold)
    font.setPixelSize(_TRIAL_FONT_PIXELS)
    metrics = QFontMetricsF(font)
    width = max(metrics.horizontalAdvance(text), metrics.horizontalAdvance(widest_text), 1.0)
    scale = min(box.height() / metrics.height(), _FILLED_WIDTH * box.width() / width)
    font.setPixelSize(max(_SMALLEST_FONT_PIXELS, int(_TRIAL_FONT_PIXELS * scale)))
    painter.setFont(font)
    painter.drawText(box, alignment | Qt.AlignmentFlag.AlignVCenter, text)


class Lamp(QAbstractButton):
    """A lamp says its state in words, so that colour is never the only sign. It is sized to hold `widest_text`."""

    def __init__(self, name: str, tip: str, widest_text: str) -> None:
        super().__init__()
        self.setToolTip(tip)
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
        self.tone: str | None = None
        self.detail = ""
        self._widest_text = widest_text

    def light(self, tone: str | None, text: str) -> None:
        """Show `text` in the colours of `tone`, which is a key of `theme.TONES`, or None for an unlit lamp."""
        if tone != self.tone or text != self.text():
            self.tone = tone
            self.setText(text)
            self.update()

    def show_detail(self, detail: str) -> None:
        """Show a small line under the text."""
        if detail != self.detail:
            self.detail = detail
            self.setAccessibleDescription(detail)
            self.update()

    def sizeHint(self) -> QSize:
        metrics = self.fontMetrics()
        return QSize(int(1.25 * metrics.horizontalAdvance(self._widest_text)) + 20, metrics.height() + 12)

    def paintEvent(self, event: QPaintEvent) -> None:
        colours = theme.current()
        fill, ink = theme.TONES[self.tone] if self.tone else (colours.panel, colours.muted)
        centred = Qt.AlignmentFlag.AlignHCenter
        box = QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5)
        height = box.height()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(fill if self.tone else colours.edge))
            painter.setBrush(QColor(fill))
            painter.drawRoundedRect(box, 4, 4)

            painter.setPen(QColor(ink))
            text_box = box.adjusted(8, 0.2 * height, -8, -0.2 * height)
            if self.detail:
                text_box.translate(0, -0.14 * height)
                detail_box = box.adjusted(3, 0.64 * height, -3, -0.06 * height)
                _draw_fitted(painter, detail_box, self.detail, centred, bold=False)
            _draw_fitted(painter, text_box, self.text(), centred, bold=True, widest_text=self._widest_text)


class Gauge(QWidget):
    """A gauge shows a caption, a number under it, and up to `detail_lines` under that.

    The number is lettered so that `widest_text` would fit.
    """

    def __init__(self, caption: str, tip: str, widest_text: str, detail_lines: int = 0) -> None:
        super().__init__()
        self.setToolTip(tip)
        self.setAccessibleName(caption)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.caption = caption
        self.value = NOTHING
        self.details: tuple[str, ...] = ()
        self._widest_text = widest_text
        self._detail_lines = detail_lines

    def show_value(self, value: str, *details: str, caption: str | None = None) -> None:
        """Show `value` over its `details`. The caption stays as it is unless one is given."""
        caption = caption or self.caption
        if (caption, value, details) == (self.caption, self.value, self.details):
            return
        self.caption = caption
        self.value = value
        self.details = details
        self.setAccessibleDescription(value)
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        colours = theme.current()
        left = Qt.AlignmentFlag.AlignLeft
        width = self.width()
        height = self.height()
        if self._detail_lines:
            line_height = _LINE_SHARE_WITH_DETAILS * height
            under_number = self._detail_lines * line_height
        else:
            line_height = _LINE_SHARE_WITHOUT_DETAILS * height
            under_number = _BOTTOM_MARGIN_SHARE * height
        number_box = QRectF(0, line_height, width, height - line_height - under_number)

        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(colours.panel))
            painter.setPen(QColor(colours.muted))
            _draw_fitted(painter, QRectF(0, 0, width, line_height), self.caption, left, bold=False)
            painter.setPen(QColor(colours.text))
            _draw_fitted(painter, number_box, self.value, left, bold=True, widest_text=self._widest_text)
            for line, detail in enumerate(self.details):
                # The second line is that of the second decoder, and has the colour that the plots give to it.
                painter.setPen(QColor(colours.series[1] if line else colours.text))
                detail_box = QRectF(0, number_box.bottom() + line * line_height, width, line_height)
                _draw_fitted(painter, detail_box, detail, left, bold=False)

"""An editor for each kind of setting. Editors only say what was typed: the engine parses it, and may refuse it."""

import math
from collections.abc import Iterable
from typing import Any

from PySide6.QtCore import QObject, QSize, Qt, Signal, SignalInstance
from PySide6.QtGui import QMouseEvent, QWheelEvent
from PySide6.QtWidgets import QAbstractSpinBox, QCheckBox, QComboBox, QCompleter, QLineEdit, QWidget

from ocdma_bench.gui.words import value_text
from ocdma_bench.settings.validation import unit_of

_STEPS = {"dB": 0.5, "dBm": 0.5, "V": 0.05, "nm": 1.0, "ppm": 10.0, "km": 1.0}
_DIGITS = 10


class _Typing(QObject):
    """Reports a line once it has been typed, and until then keeps the program from overwriting it."""

    finished = Signal(object)

    def __init__(self, line: QLineEdit, editing_finished: SignalInstance) -> None:
        super().__init__(line)
        self.under_way = False
        self._line = line
        line.textEdited.connect(self._begin)
        editing_finished.connect(self.end)

    def show(self, text: str) -> None:
        if not self.under_way and text != self._line.text():
            self._line.setText(text)

    def _begin(self) -> None:
        self.under_way = True

    def end(self) -> None:
        if self.under_way:
            self.under_way = False
            self.finished.emit(self._line.text())


def finish_typing(within: QWidget) -> None:
    """Act as if Enter had been pressed. Neither a tool button nor a shortcut takes the focus, which would do so."""
    for typing in within.findChildren(_Typing):
        typing.end()


class NumberBox(QAbstractSpinBox):
    """Takes text such as "10 MHz" or "0.5 mW". Arrows step within the limits; a typed value is never clipped."""

    edited = Signal(object)

    def __init__(self, key: str, whole: bool) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.limits = (-math.inf, math.inf)
        self._key, self._whole = key, whole
        self._value: float | None = None
        self._typing = _Typing(self.lineEdit(), self.editingFinished)
        self._typing.finished.connect(self.edited)

    def show_value(self, value: float | None, automatic: float | None = None) -> None:
        """`automatic` is what the bench uses while the value is None."""
        self._value = value if value is not None else automatic
        self.lineEdit().setPlaceholderText(
            "auto" if automatic is None else f"auto: {value_text(self._key, automatic, 4)}"
        )
        self._typing.show(value_text(self._key, value, _DIGITS))

    def stepEnabled(self) -> QAbstractSpinBox.StepEnabledFlag:
        return self.StepEnabledFlag.StepUpEnabled | self.StepEnabledFlag.StepDownEnabled

    def stepBy(self, steps: int) -> None:
        start = self._value or 0.0
        value = min(max(start + steps * self._step(start, steps), self.limits[0]), self.limits[1])
        self._typing.under_way = False
        self.show_value(round(value) if self._whole else float(f"{round(value, 24):.{_DIGITS}g}"))
        self.edited.emit(self._value)

    def wheelEvent(self, event: QWheelEvent) -> None:
        # Scrolling through a form must never turn up a laser.
        super().wheelEvent(event) if self.hasFocus() else event.ignore()

    def sizeHint(self) -> QSize:
        return QSize(self.fontMetrics().horizontalAdvance("auto: 8.88 V") + 30, super().sizeHint().height())

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def _step(self, start: float, direction: int) -> float:
        if self._whole or unit_of(self._key) in _STEPS:
            return 1 if self._whole else _STEPS[unit_of(self._key)]
        if not start:
            return self.limits[1] / 100 if self.limits[1] <= 100 else 1.0
        shrinking = direction * start < 0
        return 10.0 ** math.floor(math.log10(abs(start) * (0.999 if shrinking else 1.001)))


class TextBox(QLineEdit):
    edited = Signal(object)

    def __init__(self, key: str, placeholder: str) -> None:
        super().__init__(placeholderText=placeholder)
        self._key = key
        self._typing = _Typing(self, self.editingFinished)
        self._typing.finished.connect(self.edited)

    def show_value(self, value: Any) -> None:
        self._typing.show(value_text(self._key, value, _DIGITS))


class ChoiceBox(QComboBox):
    edited = Signal(object)

    def __init__(self, choices: Iterable[tuple[str, Any]]) -> None:
        """Each choice is a text and a value."""
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.offer(choices)
        self.activated.connect(self._chosen)

    def offer(self, choices: Iterable[tuple[str, Any]]) -> None:
        self.clear()
        self._values = []
        for text, value in choices:
            self.addItem(text)
            self._values.append(value)

    def show_value(self, value: Any) -> None:
        self.setCurrentIndex(self._values.index(value) if value in self._values else -1)

    def wheelEvent(self, event: QWheelEvent) -> None:
        super().wheelEvent(event) if self.hasFocus() else event.ignore()

    def _chosen(self, index: int) -> None:
        self.edited.emit(self._values[index])


class SuggestionBox(ChoiceBox):
    """Free text, with a list to pick from."""

    def __init__(self, suggestions: Iterable[str], placeholder: str) -> None:
        super().__init__((each, each) for each in suggestions)
        line = QLineEdit(placeholderText=placeholder)
        self.setLineEdit(line)
        self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.setCompleter(QCompleter(self))  # An empty one: the default would turn COM1 into COM10.
        self._typing = _Typing(line, line.editingFinished)
        self._typing.finished.connect(self.edited)

    def suggest(self, suggestions: Iterable[str]) -> None:
        text = self.currentText()
        self.offer((each, each) for each in suggestions)
        self.setEditText(text)

    def show_value(self, value: Any) -> None:
        self._typing.show(value or "")


class SwitchBox(QCheckBox):
    edited = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.clicked.connect(self._chosen)

    def show_value(self, value: Any) -> None:
        self.setChecked(bool(value))
        self.setText("yes" if value else "no")

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        """A double click counts as one, or it would switch a laser off and on again."""

    def _chosen(self) -> None:
        self.edited.emit(self.isChecked())


Editor = NumberBox | TextBox | ChoiceBox | SwitchBox

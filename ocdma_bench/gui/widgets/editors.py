"""An editor for each kind of setting.

Every editor has `show_value`, and a signal `edited` that only the user's own changes emit. Editors only say what was
typed: the engine parses it, and may refuse it. The mouse wheel acts on an editor only once that has the focus, because
scrolling through a form must never turn up a laser.
"""

import math
from collections.abc import Iterable
from typing import Any

from PySide6.QtCore import QObject, QSize, Qt, Signal, SignalInstance
from PySide6.QtGui import QMouseEvent, QWheelEvent
from PySide6.QtWidgets import QAbstractSpinBox, QCheckBox, QComboBox, QCompleter, QLineEdit, QWidget

from ocdma_bench.gui.words import editor_text
from ocdma_bench.text.labels import unit_of

_STEPS = {"dB": 0.5, "dBm": 0.5, "V": 0.05, "nm": 1.0, "ppm": 10.0, "km": 1.0}
"""An arrow changes a setting in one of these units by so much."""
_DIGITS = 10
_AUTOMATIC_DIGITS = 4
_FINEST_DECIMALS = 24
"""Anything finer is left over from rounding, as when a value is stepped to zero."""
_SMALL_LIMIT = 100
"""From zero, a setting whose upper limit is at most this steps by a hundredth of the limit."""


class _Typing(QObject):
    """This reports a line once it has been typed, and until then keeps the program from overwriting it."""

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
    """A number box takes text such as "10 MHz" or "0.5 mW", for the setting `key`, which may be a `whole` number.

    The arrows step within the `limits`. A typed value is never clipped to them, but is left for the engine to refuse.
    """

    edited = Signal(object)

    def __init__(self, key: str, whole: bool) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.limits = (-math.inf, math.inf)
        self._key = key
        self._whole = whole
        self._value: float | None = None
        self._typing = _Typing(self.lineEdit(), self.editingFinished)
        self._typing.finished.connect(self.edited)

    def show_value(self, value: float | None, automatic: float | None = None) -> None:
        """Show `value`. While that is None, the box hints at the `automatic` value that the bench uses."""
        self._value = value if value is not None else automatic
        placeholder = "auto"
        if automatic is not None:
            placeholder += f": {editor_text(self._key, automatic, _AUTOMATIC_DIGITS)}"
        self.lineEdit().setPlaceholderText(placeholder)
        self._typing.show(editor_text(self._key, value, _DIGITS))

    def stepEnabled(self) -> QAbstractSpinBox.StepEnabledFlag:
        return self.StepEnabledFlag.StepUpEnabled | self.StepEnabledFlag.StepDownEnabled

    def stepBy(self, steps: int) -> None:
        start = self._value or 0.0
        lowest, highest = self.limits
        value = start + steps * self._step_size(start, steps)
        value = min(max(value, lowest), highest)
        self._typing.under_way = False
        self.show_value(round(value) if self._whole else float(f"{round(value, _FINEST_DECIMALS):.{_DIGITS}g}"))
        self.edited.emit(self._value)

    def wheelEvent(self, event: QWheelEvent) -> None:
        if self.hasFocus():
            super().wheelEvent(event)
        else:
            event.ignore()

    def sizeHint(self) -> QSize:
        return QSize(self.fontMetrics().horizontalAdvance("auto: 8.88 V") + 30, super().sizeHint().height())

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def _step_size(self, start: float, direction: int) -> float:
        """Return how far one press of an arrow moves the value `start`."""
        if self._whole:
            return 1
        if unit_of(self._key) in _STEPS:
            return _STEPS[unit_of(self._key)]
        if start == 0:
            highest = self.limits[1]
            return highest / 100 if highest <= _SMALL_LIMIT else 1.0
        # Other values step by their leading digit. The nudge makes 10 step down to 9, and up to 20.
        is_shrinking = direction * start < 0
        nudged = abs(start) * (0.999 if is_shrinking else 1.001)
        return 10.0 ** math.floor(math.log10(nudged))


class TextBox(QLineEdit):
    """A text box edits the setting `key` as free text, such as a file's name or a list."""

    edited = Signal(object)

    def __init__(self, key: str, placeholder: str) -> None:
        super().__init__(placeholderText=placeholder)
        self._key = key
        self._typing = _Typing(self, self.editingFinished)
        self._typing.finished.connect(self.edited)

    def show_value(self, value: Any) -> None:
        self._typing.show(editor_text(self._key, value, _DIGITS))


class ChoiceBox(QComboBox):
    """A choice box is a drop-down list. Each of its `choices` is a text to show and a value to report."""

    edited = Signal(object)

    def __init__(self, choices: Iterable[tuple[str, Any]]) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.offer(choices)
        self.activated.connect(self._chosen)

    def offer(self, choices: Iterable[tuple[str, Any]]) -> None:
        """Replace the choices."""
        self.clear()
        self._values = []
        for text, value in choices:
            self.addItem(text)
            self._values.append(value)

    def show_value(self, value: Any) -> None:
        self.setCurrentIndex(self._values.index(value) if value in self._values else -1)

    def wheelEvent(self, event: QWheelEvent) -> None:
        if self.hasFocus():
            super().wheelEvent(event)
        else:
            event.ignore()

    def _chosen(self, index: int) -> None:
        self.edited.emit(self._values[index])


class SuggestionBox(ChoiceBox):
    """A suggestion box takes free text, and has a list to pick from."""

    def __init__(self, suggestions: Iterable[str], placeholder: str) -> None:
        super().__init__((suggestion, suggestion) for suggestion in suggestions)
        line = QLineEdit(placeholderText=placeholder)
        self.setLineEdit(line)
        self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        # This completer is empty, since the default one would turn COM1 into COM10.
        self.setCompleter(QCompleter(self))
        self._typing = _Typing(line, line.editingFinished)
        self._typing.finished.connect(self.edited)

    def suggest(self, suggestions: Iterable[str]) -> None:
        """Replace the list, and keep the text."""
        text = self.currentText()
        self.offer((suggestion, suggestion) for suggestion in suggestions)
        self.setEditText(text)

    def show_value(self, value: Any) -> None:
        self._typing.show(value or "")


class SwitchBox(QCheckBox):
    """A switch box edits a setting that is yes or no."""

    edited = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.clicked.connect(self._chosen)

    def show_value(self, value: Any) -> None:
        self.setChecked(bool(value))
        self.setText("yes" if value else "no")

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        """Count a double click as one click, since it would otherwise switch a laser off and on again."""

    def _chosen(self) -> None:
        self.edited.emit(self.isChecked())


Editor = NumberBox | TextBox | ChoiceBox | SwitchBox

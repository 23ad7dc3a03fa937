"""Forms made from the settings' own declarations."""

import math
from collections.abc import Iterable
from functools import partial
from html import escape
from types import NoneType
from typing import Any

from pydantic.fields import FieldInfo
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QPalette
from PySide6.QtWidgets import QFrame, QGridLayout, QLabel, QScrollArea, QWidget

from instruments.detectors import CABLE, detector_names
from ocdma_bench.coding.decoders.names import DECODER_NAMES
from ocdma_bench.gui.widgets.editors import ChoiceBox, Editor, NumberBox, SuggestionBox, SwitchBox, TextBox
from ocdma_bench.gui.widgets.tips import tipped
from ocdma_bench.gui.words import label_of, value_text
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.presets import PRESETS
from ocdma_bench.settings.receiver import COMPARE
from ocdma_bench.settings.simulation import SimulationSettings
from ocdma_bench.settings.validation import choices_of, dotted_keys, value_types

_NAMED_CHOICES = {"receiver.decoder": DECODER_NAMES, "simulation.preset": tuple(PRESETS)}


def keys_of(section: str) -> list[str]:
    return list(dotted_keys(type(Settings.model_fields[section].default), f"{section}."))


def field_of(key: str) -> FieldInfo:
    section, _, name = key.partition(".")
    field: FieldInfo = type(Settings.model_fields[section].default).model_fields[name]
    return field


def tip_of(key: str) -> str:
    return f"<p>{escape((field_of(key).description or '').replace('`', ''))}</p><p><code>{key}</code></p>"


def note(text: str = "", wrap: bool = False) -> QLabel:
    """Quiet text, which is never read as markup."""
    label = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    label.setForegroundRole(QPalette.ColorRole.PlaceholderText)
    return label


def scrolling(widget: QWidget) -> QScrollArea:
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(widget)
    return area


def make_editor(key: str) -> Editor:
    field = field_of(key)
    kinds, choices = value_types(field.annotation), _NAMED_CHOICES.get(key) or choices_of(field.annotation)
    automatic: list[tuple[str, Any]] = [("auto", None)] if NoneType in kinds else []
    if choices:
        return ChoiceBox(automatic + [(str(choice), choice) for choice in choices])
    if bool in kinds:
        return ChoiceBox([*automatic, ("yes", True), ("no", False)]) if automatic else SwitchBox()
    if float in kinds or int in kinds:
        box = NumberBox(key, whole=float not in kinds)
        low, high = ([getattr(m, name) for m in field.metadata if hasattr(m, name)] for name in ("ge", "le"))
        box.limits = (max(low, default=-math.inf), min(high, default=math.inf))
        return box
    if key == "detector.profile":
        return SuggestionBox([*detector_names(), CABLE], "")
    return TextBox(key, "all" if key == "code.active" else "none")


class Form(QWidget):
    """Rows of a label, an editor and a remark."""

    edited = Signal(object)
    """{"section.key": value}."""

    def __init__(self, margins: bool = True) -> None:
        super().__init__()
        self.editors: dict[str, Any] = {}
        self._rows: dict[str, list[QWidget]] = {}
        self._remarks: dict[str, QLabel] = {}
        self._settings = Settings()
        self._grid = QGridLayout(self)
        self._grid.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._grid.setContentsMargins(*((8, 4, 8, 6) if margins else (0, 0, 0, 0)))
        self._grid.setVerticalSpacing(4)
        self._grid.setColumnStretch(1, 1)

    def add_heading(self, text: str) -> None:
        heading = QLabel(f"<b>{text}</b>")
        heading.setContentsMargins(0, 5, 0, 0)
        self.add_wide(heading)

    def add_wide(self, widget: QWidget) -> None:
        self._grid.addWidget(widget, self._grid.rowCount(), 0, 1, 3)

    def add_row(self, text: str, editor: QWidget, beside: QWidget | None = None) -> list[QWidget]:
        row, label = self._grid.rowCount(), tipped(QLabel(text), editor.toolTip())
        label.setBuddy(editor)
        editor.setAccessibleName(text)
        self._grid.addWidget(label, row, 0)
        self._grid.addWidget(editor, row, 1, 1, 1 if beside else 2)
        if beside is not None:
            self._grid.addWidget(beside, row, 2)
        return [label, editor, *filter(None, [beside])]

    def add_setting(self, key: str, text: str | None = None, remark: str | None = None) -> None:
        editor = make_editor(key)
        editor.setToolTip(tip_of(key))
        if remark is not None:
            self._remarks[key] = note(remark)
        self._rows[key] = self.add_row(text or label_of(key), editor, self._remarks.get(key))
        self.adopt(key, editor)

    def add_settings(self, keys: Iterable[str]) -> None:
        for key in keys:
            self.add_setting(key)

    def add_decoders(self) -> None:
        self.add_setting("receiver.decoder")
        compare = ChoiceBox([("none", None), *((name, name) for name in DECODER_NAMES)])
        compare.setToolTip("A second decoder, scored on the very same captures.")
        self.add_row("Compare with", compare)
        self.adopt(COMPARE, compare)

    def adopt(self, key: str, editor: Editor) -> None:
        """Show and report `key` through an editor that is laid out elsewhere."""
        self.editors[key] = editor
        editor.edited.connect(partial(self._report, key))

    def show_settings(
        self, settings: Settings, compare: str | None = None, automatic: dict[str, float] | None = None
    ) -> None:
        self._settings = settings
        for key, editor in self.editors.items():
            value = compare if key == COMPARE else settings.value(key)
            editor.show_value(value, automatic[key]) if automatic and key in automatic else editor.show_value(value)

    def show_limits(self, key: str, low: float, high: float) -> None:
        self.editors[key].limits = (low, high)
        low_text, high_text = (value_text(key, end, 3) for end in (low, high))
        number, _, unit = low_text.partition(" ")
        self.show_remark(key, f"{number if high_text.endswith(f' {unit}') else low_text} to {high_text}")

    def show_remark(self, key: str, text: str) -> None:
        self._remarks[key].setText(text)

    def show_row(self, key: str, shown: bool) -> None:
        for widget in self._rows[key]:
            widget.setVisible(shown)

    def _report(self, key: str, value: Any) -> None:
        self.edited.emit({key: value} | _following(key, value, self._settings))


def _following(key: str, value: Any, settings: Settings) -> dict[str, Any]:
    """What a user means to change along with `key`."""
    if key in ("code.length", "code.family"):
        return {"code.users": None, "code.active": None}
    if key == "code.users":
        return {"code.active": None}
    if key == "simulation.preset":
        preset, touched = SimulationSettings(preset=value), settings.simulation.model_fields_set - {"seed", "preset"}
        return {f"simulation.{name}": getattr(preset, name) for name in touched}
    if value == "" and key != COMPARE and field_of(key).default == ():
        return {key: []}
    return {}

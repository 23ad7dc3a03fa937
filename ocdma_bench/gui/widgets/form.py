"""Forms that are made from the settings' own declarations. A setting is named by its key, as "section.name"."""

import math
from collections.abc import Iterable
from functools import partial
from html import escape
from types import NoneType
from typing import Any

from pydantic.fields import FieldInfo
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QGridLayout, QLabel, QWidget

from instruments.detectors import CABLE, detector_names
from ocdma_bench.coding.decoders.names import DECODER_NAMES
from ocdma_bench.gui.widgets.basics import note, tipped
from ocdma_bench.gui.widgets.editors import ChoiceBox, Editor, NumberBox, SuggestionBox, SwitchBox, TextBox
from ocdma_bench.gui.words import editor_text
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.presets import PRESETS
from ocdma_bench.settings.receiver import COMPARE
from ocdma_bench.settings.simulation import SimulationSettings
from ocdma_bench.settings.validation import choices_of, dotted_keys, value_types
from ocdma_bench.text.labels import label_of

_NAMED_CHOICES = {"receiver.decoder": DECODER_NAMES, "simulation.preset": tuple(PRESETS)}
"""These settings are declared as text, but take only these names."""
_LIMIT_DIGITS = 3


def keys_of(section: str) -> list[str]:
    """Return the keys of a section's settings, in the order of their declaration."""
    return list(dotted_keys(type(Settings.model_fields[section].default), f"{section}."))


def field_of(key: str) -> FieldInfo:
    """Return the declaration of a setting."""
    section, _, name = key.partition(".")
    field: FieldInfo = type(Settings.model_fields[section].default).model_fields[name]
    return field


def tip_of(key: str) -> str:
    """Return a setting's tooltip: its description, and its key."""
    description = (field_of(key).description or "").replace("`", "")
    return f"<p>{escape(description)}</p><p><code>{key}</code></p>"


def make_editor(key: str) -> Editor:
    """Return the kind of editor that suits the declaration of the setting `key`."""
    field = field_of(key)
    kinds = value_types(field.annotation)
    choices = _NAMED_CHOICES.get(key) or choices_of(field.annotation)
    automatic: list[tuple[str, Any]] = [("auto", None)] if NoneType in kinds else []
    if choices:
        return ChoiceBox(automatic + [(str(choice), choice) for choice in choices])
    if bool in kinds:
        return ChoiceBox([*automatic, ("yes", True), ("no", False)]) if automatic else SwitchBox()
    if float in kinds or int in kinds:
        box = NumberBox(key, whole=float not in kinds)
        box.limits = _declared_limits(field)
        return box
    if key == "detector.profile":
        return SuggestionBox([*detector_names(), CABLE], "")
    return TextBox(key, "all" if key == "code.active" else "none")


def _declared_limits(field: FieldInfo) -> tuple[float, float]:
    """Return the lowest and the highest value that a setting's declaration allows."""
    lower_bounds = [constraint.ge for constraint in field.metadata if hasattr(constraint, "ge")]
    upper_bounds = [constraint.le for constraint in field.metadata if hasattr(constraint, "le")]
    return max(lower_bounds, default=-math.inf), min(upper_bounds, default=math.inf)


class Form(QWidget):
    """A form is rows of a label, an editor and perhaps a remark.

    It shows settings and reports edits, but keeps none.
    """

    edited = Signal(object)
    """This is emitted with {"section.key": value}, for the setting that was edited and any that follow it."""

    def __init__(self, margins: bool = True) -> None:
        super().__init__()
        self.editors: dict[str, Any] = {}
        self._rows: dict[str, list[QWidget]] = {}
        self._remarks: dict[str, QLabel] = {}
        self._settings = Settings()
        self._grid = QGridLayout(self)
        self._grid.setAlignment(Qt.AlignmentFlag.AlignTop)
        if margins:
            self._grid.setContentsMargins(8, 4, 8, 6)
        else:
            self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(4)
        self._grid.setColumnStretch(1, 1)

    def add_heading(self, text: str) -> None:
        heading = QLabel(f"<b>{text}</b>")
        heading.setContentsMargins(0, 5, 0, 0)
        self.add_wide(heading)

    def add_wide(self, widget: QWidget) -> None:
        """Add a widget that takes a whole row."""
        self._grid.addWidget(widget, self._grid.rowCount(), 0, 1, 3)

    def add_row(self, text: str, editor: QWidget, beside: QWidget | None = None) -> list[QWidget]:
        """Add a row that is labelled `text`, and return its widgets."""
        row = self._grid.rowCount()
        label = tipped(QLabel(text), editor.toolTip())
        label.setBuddy(editor)
        editor.setAccessibleName(text)
        self._grid.addWidget(label, row, 0)
        if beside is None:
            self._grid.addWidget(editor, row, 1, 1, 2)
            return [label, editor]
        self._grid.addWidget(editor, row, 1)
        self._grid.addWidget(beside, row, 2)
        return [label, editor, beside]

    def add_setting(self, key: str, text: str | None = None, remark: str | None = None) -> None:
        """Add a row for a setting. Only a row that is given a `remark`, even an empty one, can show one later."""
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
        """Add a row for the decoder, and one for a second decoder to compare it with."""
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
        """Show `settings`, the decoder to `compare` with, and the `automatic` values of settings that are None."""
        self._settings = settings
        for key, editor in self.editors.items():
            value = compare if key == COMPARE else settings.value(key)
            if automatic and key in automatic:
                editor.show_value(value, automatic[key])
            else:
                editor.show_value(value)

    def show_limits(self, key: str, low: float, high: float) -> None:
        """Keep the arrows of a setting's editor within limits, and say them beside it, as in "0 to 60 dB"."""
        self.editors[key].limits = (low, high)
        low_text = editor_text(key, low, _LIMIT_DIGITS)
        high_text = editor_text(key, high, _LIMIT_DIGITS)
        low_number, _, low_unit = low_text.partition(" ")
        if high_text.endswith(f" {low_unit}"):
            low_text = low_number
        self.show_remark(key, f"{low_text} to {high_text}")

    def show_remark(self, key: str, text: str) -> None:
        self._remarks[key].setText(text)

    def show_row(self, key: str, shown: bool) -> None:
        for widget in self._rows[key]:
            widget.setVisible(shown)

    def _report(self, key: str, value: Any) -> None:
        self.edited.emit({key: value} | _implied_changes(key, value, self._settings))


def _implied_changes(key: str, value: Any, settings: Settings) -> dict[str, Any]:
    """Return what else a user means to change by giving `key` this `value`."""
    if key in ("code.length", "code.family"):
        return {"code.users": None, "code.active": None}
    if key == "code.users":
        return {"code.active": None}
    if key == "simulation.preset":
        # A setting that was edited by hand would otherwise override the new preset.
        preset = SimulationSettings(preset=value)
        touched = settings.simulation.model_fields_set - {"seed", "preset"}
        return {f"simulation.{name}": getattr(preset, name) for name in touched}
    if value == "" and key != COMPARE and field_of(key).default == ():
        return {key: []}  # An empty box stands for an empty list.
    return {}

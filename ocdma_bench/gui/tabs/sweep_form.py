"""A form that builds a campaign plan."""

from typing import Any

from PySide6.QtWidgets import QComboBox, QLineEdit, QSpinBox

from ocdma_bench.campaign.plan import Plan
from ocdma_bench.errors import InputError
from ocdma_bench.gui.commands import overrides_for
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.widgets.dialogs import keep_box
from ocdma_bench.gui.widgets.form import Form
from ocdma_bench.gui.widgets.tips import tipped
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.validation import dotted_keys

_USUAL = (
    "attenuator.attenuation_db", "laser.power_dbm", "modulator.bias_v", "frame.chip_rate_hz", "code.length",
    "code.users", "code.family", "frame.bit_rate_bps", "simulation.fibre_km", "simulation.distance_m",
)  # fmt: skip
_FIXED = (".address", ".profile", ".timeout_s", ".slot", ".setup", "format", ".library")
_VALUES_TIP = "<p>A range as start:stop:step, or a list such as 6, 8, 10 or 1 MHz; 2 MHz.</p>"


def _setting_box(tip: str, *first: str) -> QComboBox:
    box = tipped(QComboBox(maxVisibleItems=20, minimumContentsLength=12), tip)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    rest = [key for key in dotted_keys(Settings) if not key.endswith(_FIXED) and not key.startswith("limits.")]
    box.addItems(list(dict.fromkeys([*first, *_USUAL, *rest])))
    return box


def _values(text: str) -> Any:
    if text.count(":") == 2:
        return text
    return [value.strip() for value in text.split(";" if ";" in text else ",") if value.strip()]


class SweepForm(Form):
    def __init__(self) -> None:
        super().__init__()
        self.setting = _setting_box("The setting along the curve.")
        self.outer = _setting_box("A second setting, which gives one curve for each of its values.", "nothing")
        self.values, self.outer_values = tipped(QLineEdit("8:12:0.5"), _VALUES_TIP), tipped(QLineEdit(), _VALUES_TIP)
        self.decoders = tipped(QLineEdit(placeholderText="as on the Live tab"), "Names such as fda, ml.")
        self.bits = tipped(QLineEdit("1e7", placeholderText="auto"), "A point ends after this many bits.")
        self.errors = tipped(QLineEdit("1000", placeholderText="no limit"), "A point ends after this many errors.")
        self.repeats = tipped(QSpinBox(minimum=1, maximum=1000), "How often the whole sweep is measured.")
        self.settle = tipped(QLineEdit(placeholderText="0 s"), "The wait after each change of a real instrument.")
        self.keep, self.note = keep_box(), tipped(QLineEdit(), "Stored in the run file.")
        rows = {
            "Sweep": {"Setting": self.setting, "Values": self.values},
            "A curve for each": {"Setting": self.outer, "Values": self.outer_values, "Decoder": self.decoders},
            "Each point": {
                "Bits": self.bits,
                "or errors": self.errors,
                "Settling": self.settle,
                "Repeats": self.repeats,
            },
            "What is stored": {"Samples": self.keep, "Note": self.note},
        }
        for heading, editors in rows.items():
            self.add_heading(heading)
            for text, editor in editors.items():
                self.add_row(text, editor)
        self.outer_values.setEnabled(False)
        self.outer.currentIndexChanged.connect(lambda index: self.outer_values.setEnabled(index > 0))

    def plan(self, session: Session) -> Plan:
        """It carries the bench's present settings, so that it runs the same from the command line."""
        sweep = {self.outer.currentText(): _values(self.outer_values.text())} if self.outer.currentIndex() else {}
        if self.setting.currentText() in sweep:
            raise InputError(f"{self.setting.currentText()} is swept twice. Choose another under 'A curve for each'.")
        sweep[self.setting.currentText()] = _values(self.values.text())
        decoders = _values(self.decoders.text()) or (session.decoders if session.decoders[1:] else [])
        replaced = {*sweep, *(["receiver.decoder"] if decoders else [])}
        fixed = overrides_for(session.settings, session.path)
        return Plan.from_dict(
            {
                "bench": session.path and str(session.path),
                "set": {key: value for key, value in fixed.items() if key not in replaced},
                "sweep": sweep,
                "stop": {"bits": self.bits.text(), "errors": self.errors.text()},
                "decoders": decoders,
                "repeats": self.repeats.value(),
                "settle_s": self.settle.text().strip() or 0,
                "keep": self.keep.currentData(),
                "note": self.note.text(),
            }
        )

"""The Campaign tab's form, which builds a plan that sweeps one or two settings."""

from PySide6.QtWidgets import QComboBox, QLineEdit, QSpinBox

from ocdma_bench.campaign.plan import Plan
from ocdma_bench.errors import InputError
from ocdma_bench.gui.commands import overrides_for
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.widgets.basics import tipped
from ocdma_bench.gui.widgets.dialogs import keep_box
from ocdma_bench.gui.widgets.form import Form
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.validation import dotted_keys

_USUAL_KEYS = (
    "attenuator.attenuation_db", "laser.power_dbm", "modulator.bias_v", "frame.chip_rate_hz", "code.length",
    "code.users", "code.family", "frame.bit_rate_bps", "simulation.fibre_km", "simulation.distance_m",
)  # fmt: skip
"""These are listed first, as the settings that are most often swept."""
_UNSWEEPABLE_ENDINGS = (".address", ".profile", ".timeout_s", ".slot", ".setup", "format", ".library")
_VALUES_TIP = "<p>A range as start:stop:step, or a list such as 6, 8, 10 or 1 MHz; 2 MHz.</p>"


def _setting_box(tip: str, *first: str) -> QComboBox:
    """Return a list of the settings that can be swept, after the entries that are to come `first`."""
    box = tipped(QComboBox(maxVisibleItems=20, minimumContentsLength=12), tip)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    rest = [
        key for key in dotted_keys(Settings) if not key.endswith(_UNSWEEPABLE_ENDINGS) and not key.startswith("limits.")
    ]
    box.addItems(list(dict.fromkeys([*first, *_USUAL_KEYS, *rest])))
    return box


def _values(text: str) -> str | list[str]:
    """Split a typed list into its values. A range stays as text, for the plan to expand."""
    if text.count(":") == 2:
        return text
    separator = ";" if ";" in text else ","  # With semicolons, a comma can be a decimal mark.
    return [value.strip() for value in text.split(separator) if value.strip()]


class SweepForm(Form):
    """This form has the `setting` along the curve, an `outer` one that gives a curve for each value, and the limits."""

    def __init__(self) -> None:
        super().__init__()
        self.setting = _setting_box("The setting along the curve.")
        self.outer = _setting_box("A second setting, which gives one curve for each of its values.", "nothing")
        self.values = tipped(QLineEdit("8:12:0.5"), _VALUES_TIP)
        self.outer_values = tipped(QLineEdit(), _VALUES_TIP)
        self.decoders = tipped(QLineEdit(placeholderText="as on the Live tab"), "Names such as fda, ml.")
        self.bits = tipped(QLineEdit("1e7", placeholderText="auto"), "A point ends after this many bits.")
        self.errors = tipped(QLineEdit("1000", placeholderText="no limit"), "A point ends after this many errors.")
        self.repeats = tipped(QSpinBox(minimum=1, maximum=1000), "How often the whole sweep is measured.")
        self.settle = tipped(QLineEdit(placeholderText="0 s"), "The wait after each change of a real instrument.")
        self.keep = keep_box()
        self.note = tipped(QLineEdit(), "Stored in the run file.")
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
        """Return the plan. It carries the bench's present settings, so that it runs the same from the command line."""
        sweep = {}
        if self.outer.currentIndex() > 0:
            sweep[self.outer.currentText()] = _values(self.outer_values.text())
        setting = self.setting.currentText()
        if setting in sweep:
            raise InputError(f"{setting} is swept twice. Choose another under 'A curve for each'.")
        sweep[setting] = _values(self.values.text())
        decoders = _values(self.decoders.text())
        if not decoders and len(session.decoders) > 1:
            decoders = session.decoders
        replaced = set(sweep)
        if decoders:
            replaced.add("receiver.decoder")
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

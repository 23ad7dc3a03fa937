"""The Live tab's controls. They act while a count runs, and each change of a setting starts a new count."""

from PySide6.QtCore import Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QSpinBox, QTabWidget

from instruments.roles import Range
from ocdma_bench.bench.preflight.allowed import allowed_ranges
from ocdma_bench.bench.rig import Rig
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.families import most_users
from ocdma_bench.coding.limits import MAX_LENGTH
from ocdma_bench.errors import InputError
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.gui.engine.worker import Problem
from ocdma_bench.gui.tabs.simulated import SimulatedLinkForm
from ocdma_bench.gui.widgets.basics import button_for, scrolling, tipped
from ocdma_bench.gui.widgets.editors import ChoiceBox, TextBox
from ocdma_bench.gui.widgets.form import Form
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.text.labels import rate_text

DEFAULT_TARGET_BER = 3.8e-3
"""This is the limit usually quoted for hard-decision FEC with 7 % overhead."""
_AT_A_VERDICT = "at a verdict"
_STOP_RULES = {
    "never": StopRule(),
    _AT_A_VERDICT: StopRule(target_ber=DEFAULT_TARGET_BER),
    **{f"after 1e{power} bits": StopRule(bits=10**power) for power in (6, 7, 8, 9, 10)},
    **{f"after {errors:,} errors": StopRule(errors=errors) for errors in (100, 1000, 10_000)},
}
"""These are the choices of when a count ends by itself. A verdict is against whatever target has been typed."""
_LIGHT_KEYS = (
    "attenuator.attenuation_db",
    "laser.enabled",
    "laser.power_dbm",
    "laser.current_a",
    "modulator.bias_v",
)
_CHIP_RATE = "frame.chip_rate_hz"


class TargetBox(TextBox):
    """This box holds the BER to pass. It emits `accepted` with the target, which a refused entry leaves as it was."""

    accepted = Signal(float)
    failed = Signal(Problem)

    def __init__(self) -> None:
        super().__init__("target_ber", "")
        self.value = DEFAULT_TARGET_BER
        self.setToolTip("<p>The BER to pass. Changing it starts a new count only if that is to stop at a verdict.</p>")
        self.edited.connect(self.set_target)
        self.set_target(self.value)

    def set_target(self, value: float | str) -> None:
        """Take `value` as the target if it is valid, and show the target in a form such as "3.8e-3"."""
        try:
            self.value = StopRule.checked(target_ber=value).target_ber or self.value
        except InputError as error:
            self.failed.emit(Problem.of(error))
        mantissa, exponent = f"{self.value:e}".split("e")
        self.setText(f"{float(mantissa):g}e{int(exponent)}")
        self.accepted.emit(self.value)


class Controls(QTabWidget):
    """The controls are two forms, one for the link and one for its simulated parts. Edits go to the `session`."""

    rule_changed = Signal(StopRule)

    def __init__(self, session: Session, insert_error: QAction) -> None:
        super().__init__()
        self._session = session
        self.link = Form()
        self.impairments = SimulatedLinkForm()
        self.target = TargetBox()
        self.stop = ChoiceBox((text, text) for text in _STOP_RULES)
        self.stop.setToolTip(
            "<p>When the count ends by itself. The outputs then go off. A change starts a new count.</p>"
        )
        self.error_user = tipped(QSpinBox(minimum=1, prefix="user "), "The user whose bit is inverted.")
        self._lay_out(insert_error)
        for form in (self.link, self.impairments):
            form.edited.connect(session.change)
        self.target.failed.connect(session.failed.emit)
        self.target.accepted.connect(self._report_rule)
        self.stop.edited.connect(self._report_rule)
        session.changed.connect(self._show)

    def _lay_out(self, insert_error: QAction) -> None:
        link = self.link
        link.add_heading("Light")
        for key in _LIGHT_KEYS:
            link.add_setting(key, remark="")
        link.add_heading("Code")
        link.add_settings(("code.family", "code.levels"))
        link.add_setting("code.length", remark="")
        link.add_setting("code.users", remark="")
        link.add_setting("code.active", remark="as 1-5, 8")
        link.add_setting(_CHIP_RATE, remark="")
        link.add_setting("frame.bit_rate_bps", remark="all users")
        link.add_heading("Receiver")
        link.add_decoders()
        link.add_heading("Test")
        link.add_row("Target BER", self.target)
        link.add_row("Stop", self.stop)
        insert = button_for(insert_error)
        insert.setMinimumHeight(0)
        link.add_row("One error for", self.error_user, insert)
        self.addTab(scrolling(link), "Link")
        self.addTab(scrolling(self.impairments), "Simulated parts")

    def _report_rule(self) -> None:
        choice = self.stop.currentText()
        rule = StopRule(target_ber=self.target.value) if choice == _AT_A_VERDICT else _STOP_RULES[choice]
        self.rule_changed.emit(rule)

    def _show(self) -> None:
        session = self._session
        self.link.setEnabled(session.is_ready)
        self.impairments.show_bench(session.settings, session.is_ready)
        if not session.settled:
            return  # What was typed stays until it has been adopted or refused.
        self._show_values()
        if session.bench is not None and session.transmitter is not None:
            self._show_light_rows(session.bench.rig)
            self._show_code_limits(session.transmitter.whole_code)
            self._show_ranges(allowed_ranges(session.transmitter, session.bench.rig))

    def _show_values(self) -> None:
        """Show the settings and, for those that are left automatic, the values that the transmitter has chosen."""
        settings = self._session.settings
        transmitter = self._session.transmitter
        automatic: dict[str, float] = {}
        if transmitter is not None:
            # The transmitter's settings have the chip rate even where only a bit rate was given.
            settings = settings.model_copy(update={"frame": transmitter.settings.frame})
            code = transmitter.code
            automatic = {
                "modulator.bias_v": transmitter.bias_v,
                "code.users": transmitter.whole_code.users,
                "frame.bit_rate_bps": settings.frame.chip_rate_hz * code.bits_per_symbol / code.length,
            }
            self.error_user.setMaximum(transmitter.whole_code.users)
        self.link.show_settings(settings, self._session.compare, automatic)
        self.impairments.show_settings(settings)
        self.link.show_row("code.levels", settings.code.family == "pam")
        self.link.show_row("modulator.bias_v", settings.modulator.kind == "mach-zehnder")

    def _show_light_rows(self, rig: Rig) -> None:
        """Offer the laser's power or its current, whichever it is set by, and mark what no instrument sets."""
        link = self.link
        settings = self._session.settings
        laser = rig.laser
        takes_power = laser is None or laser.power_range_dbm is not None
        takes_current = laser is not None and laser.current_range_a is not None
        by_current = takes_current and (not takes_power or settings.laser.current_a is not None)
        link.show_row("laser.current_a", by_current)
        link.show_row("laser.power_dbm", takes_power and not by_current)
        link.show_row("laser.enabled", laser is not None)
        for key in _LIGHT_KEYS:
            link.show_remark(key, "set by hand" if settings.is_hand_set(key) else "")

    def _show_code_limits(self, whole_code: Code) -> None:
        link = self.link
        code_settings = self._session.settings.code
        is_from_file = code_settings.file is not None
        for key in ("code.family", "code.length"):
            link.editors[key].setEnabled(not is_from_file)
        link.editors["code.length"].show_value(whole_code.length)
        link.show_limits("code.length", 1, MAX_LENGTH)
        if is_from_file:
            link.show_remark("code.length", "from a file")
            link.show_limits("code.users", 1, whole_code.users)
        else:
            link.show_limits("code.users", 1, most_users(code_settings.family, whole_code.length))

    def _show_ranges(self, ranges: dict[str, Range]) -> None:
        for key, allowed in ranges.items():
            self.link.show_limits(key, allowed.low, allowed.high)
        # The form has no room for both ends of the chip rate's range.
        self.link.show_remark(_CHIP_RATE, f"to {rate_text(ranges[_CHIP_RATE].high, 'chip', digits=3)}")

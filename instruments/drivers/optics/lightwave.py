"""Keysight 816x mainframes with laser, attenuator and power sensor modules; the N77xx; the 8156A attenuator."""

import math
import re

from pydantic import Field

from instruments.drivers.base import ScpiDriver, Spec
from instruments.drivers.optics import modes
from instruments.drivers.optics.holding import HoldingDriver
from instruments.drivers.optics.laser import LaserDriver
from instruments.drivers.optics.meter import MeterDriver
from instruments.drivers.precautions import known
from instruments.errors import InterlockError, LimitError
from instruments.profiles import ProfileTable
from instruments.roles import Range, State
from instruments.transport.port import Fault
from instruments.transport.scpi import ScpiLink

_DBM = 0
_WATTS = 1
_RESOLUTION_DB = 0.051  # A module may keep only tenths.
_RESOLUTION_NM = 0.1
_SAME_BAND_NM = 25.0
_NO_MODULE = re.compile("(?!)")


class _ModuleTable(ProfileTable):
    slot: int | None = Field(None, ge=0)
    """An instrument without slots has None."""
    slots: tuple[int, ...] | None = None
    """These slots can play the role, where the model says so."""
    names_modules: bool = True
    harmless_errors: tuple[int, ...] = ()


class _Module(ScpiDriver):
    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, spec)
        self.slot = "" if self.table.slot is None else str(self.table.slot if spec.slot is None else spec.slot)
        self.module = spec.identity.model
        if (slots := self.table.slots) is not None and int(self.slot or 0) not in slots:
            remedy = f" Set slot to one of {', '.join(map(str, slots))}." if slots else " Check the address."
            where = f" in slot {self.slot}" if slots else ""
            raise LimitError(f"{self.label} has no {spec.role.replace('_', ' ')}{where}.{remedy}")
        if self.slot:
            self.label = f"{self.label[:-1]}, slot {self.slot})"

    def prepare(self) -> None:
        if self.slot and self.table.names_modules:
            self.module = self.read_module()

    def read_module(self) -> str:
        return self.precautions.query(modes.MODULE_NAME, f"SLOT{self.slot}:IDN?") or self.module

    def read_errors(self) -> list[str]:
        return self.link.errors(self.table.harmless_errors)

    def read_wavelength_nm(self, header: str) -> float:
        return round(self.link.number(f"{header}?") * 1e9, 4)

    def set_wavelength(self, header: str) -> None:
        # It is sent in nanometres, and answered in metres.
        wanted_nm = self.spec.wavelength_nm
        if abs(self.read_wavelength_nm(header) - wanted_nm) > _RESOLUTION_NM / 10:
            self.move(command := f"{header} {wanted_nm:.9g}NM")
            self.link.verify_number(command, f"{header}?", wanted_nm * 1e-9, _RESOLUTION_NM * 1e-9)

    def move(self, command: str) -> None:
        """Send a command that moves something, and wait until it has stopped."""
        self.probe_completion()
        self.link.write(command)
        self.settle(command)

    def settle(self, command: str) -> None:
        """Wait until whatever moves has stopped. Some firmware holds the reply, and some answers 0."""
        timeout_s = self.link.timeout_s + self.settle_s
        self.wait(lambda: self.link.number("*OPC?", timeout_s), self.settle_s, f"`{command}` has not finished")

    def set_decibels(self, header: str, value: float, unit: str) -> None:
        self.move(command := f"{header} {value:.3f}{unit}")
        self.link.verify_number(command, f"{header}?", value, _RESOLUTION_DB)


class _LaserTable(_ModuleTable):
    password: str = Field("", pattern=r"^\d*$")
    fixed_power_modules: re.Pattern[str] = _NO_MODULE


class LightwaveLaser(_Module, LaserDriver):
    """A tunable module is set in power and wavelength. A DFB or Fabry-Perot module is only switched."""

    table_type = _LaserTable

    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, spec)
        self._source = f"SOUR{self.slot}"
        self.on_command = f"{self._source}:POW:STAT 1"
        self.off_command = f"{self._source}:POW:STAT 0"
        self._fixed = False

    def prepare(self) -> None:
        super().prepare()
        self._fixed = self._fixed or bool(self.table.fixed_power_modules.search(self.module))
        if self._fixed:
            return
        self.link.ensure(f"{self._source}:POW:UNIT", _DBM)
        try:
            low, high = (self.link.number(f"{self._source}:POW? {end}") for end in ("MIN", "MAX"))
        except Fault:
            # Silence alone proves nothing, nor do the query errors that it leaves: the module must refuse.
            # If the mainframe does not know the header at all, the laser may well be one whose power can be set.
            self.link.connect()
            refusals = [error for error in self.read_errors() if not error.startswith("-4")]
            if self.power_range_dbm is not None or not refusals or self.reports_unknown(refusals):
                raise
            self._fixed = True
            self.precautions.give_up(modes.LASER_POWER, f"it has no range of power: {refusals[0]}")
            return
        if 0 < low <= high < 0.1:  # Clients of these modules read the limits as watts.
            low, high = (round(10 * math.log10(watts * 1e3), 3) for watts in (low, high))
        self.power_range_dbm = Range(low, high, "dBm")

    def read_state(self) -> State:
        return known(
            module=self.module,
            emitting=self.read_emitting(),
            power_dbm=None if self._fixed else self.read_set_point(),
            wavelength_nm=self.read_wavelength_nm(f"{self._source}:WAV"),
        )

    def read_trips(self) -> list[str]:
        # The mainframe enforces its lock itself, so without the query only the explanation is lost.
        if self.table.password or not self.precautions.flag(modes.LOCK, "LOCK?"):
            return []
        return ["the mainframe is locked (`LOCK?`): unlock it at its panel, or give `password` in a profile"]

    def read_emitting(self) -> bool:
        return self.link.flag(f"{self._source}:POW:STAT?")

    def read_set_point(self) -> float:
        self.link.ensure(f"{self._source}:POW:UNIT", _DBM)
        return self.link.number(f"{self._source}:POW?")

    def write_set_point(self, value: float) -> None:
        self.link.ensure(f"{self._source}:POW:UNIT", _DBM)
        self.set_decibels(f"{self._source}:POW", value, "DBM")

    def before_emission(self) -> None:
        self.probe_completion()
        if self.precautions.flag(modes.LOCK, "LOCK?"):
            self.link.write_secret("LOCK 0,", self.table.password)
            if self.link.flag("LOCK?"):
                raise InterlockError(f"{self.label} stays locked after `LOCK 0`. Check the password and the interlock.")
        if not self._fixed:
            self.set_wavelength(f"{self._source}:WAV")
        elif abs((own_nm := self.read_wavelength_nm(f"{self._source}:WAV")) - self.spec.wavelength_nm) > _SAME_BAND_NM:
            self.log(f"it emits at {own_nm:g} nm, not {self.spec.wavelength_nm:g} nm; correct laser.wavelength_nm")

    def read_ready(self) -> bool:
        self.settle(self.on_command)
        return self.read_emitting()


class _AttenuatorTable(_ModuleTable):
    power_control_modules: re.Pattern[str] = _NO_MODULE


class LightwaveAttenuator(_Module, HoldingDriver):
    quantity = "attenuation"
    resolution = _RESOLUTION_DB
    attenuation_range_db: Range
    table_type = _AttenuatorTable

    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, spec)
        self._input = f"INP{self.slot}"
        self._shutter = f"OUTP{self.slot}:STAT"
        self._asked_open: bool | None = None

    @property
    def attenuation_db(self) -> float:
        return self.held_value()

    @attenuation_db.setter
    def attenuation_db(self, value: float) -> None:
        self.attenuation_range_db.check(f"{self.label}, attenuation", value)
        self.hold(value, self._attenuate)

    @property
    def shutter_open(self) -> bool:
        return self.run(lambda: self.link.flag(f"{self._shutter}?"))

    @shutter_open.setter
    def shutter_open(self, value: bool) -> None:
        with self.link.turn(urgent=not value):
            self._asked_open = False  # Until it is confirmed open, a recovery closes it.
            self.run(lambda: self._move_shutter(bool(value)), off=[] if value else [f"{self._shutter} 0"])
            self._asked_open = bool(value)

    def prepare(self) -> None:
        super().prepare()
        self._zero_offset()
        low, high = (self.link.number(f"{self._input}:ATT? {end}") for end in ("MIN", "MAX"))
        self.attenuation_range_db = Range(low, high, "dB")

    def read_module(self) -> str:
        """Read the module's name.

        It is needed here, since it says whether the module's own loop could steer the light.
        """
        return self.link.query(f"SLOT{self.slot}:IDN?")

    def resume(self) -> None:
        # It opens again only behind an attenuation that has been restored.
        if self._asked_open is False or (self._asked_open and "attenuation" in self._kept):
            self.link.ensure(self._shutter, self._asked_open)

    def read_state(self) -> State:
        return {
            "module": self.module,
            "attenuation_db": self.read_value(),
            "shutter_open": self.link.flag(f"{self._shutter}?"),
            "wavelength_nm": self.read_wavelength_nm(f"{self._input}:WAV"),
        }

    def read_value(self) -> float:
        return self.link.number(f"{self._input}:ATT?") - self.link.number(f"{self._input}:OFFS?")

    def read_override(self) -> str | None:
        if self._has_power_control and self.link.flag(query := f"OUTP{self.slot}:POW:CONTR?"):
            return f"its power control is on (`{query}`)"
        if abs((set_nm := self.read_wavelength_nm(f"{self._input}:WAV")) - self.spec.wavelength_nm) > _RESOLUTION_NM:
            return f"it is set for {set_nm:g} nm"
        return None

    @property
    def _has_power_control(self) -> bool:
        return bool(self.table.power_control_modules.search(self.module))

    def _zero_offset(self) -> None:
        # The offset is added to every figure that goes in or out. Changing it does not move the filter.
        if offset_db := self.link.number(f"{self._input}:OFFS?"):
            self.set_decibels(f"{self._input}:OFFS", 0.0, "DB")
            self.log(f"set its display offset of {offset_db:g} dB to 0")

    def _move_shutter(self, opened: bool) -> None:
        if opened:
            self.probe_completion()
        self.link.set(self._shutter, opened)
        if opened:  # An N77xx opens at its speed of attenuation.
            self.settle(f"{self._shutter} 1")

    def _attenuate(self, value: float) -> None:
        self._zero_offset()
        if self._has_power_control:
            self.link.ensure(f"OUTP{self.slot}:POW:CONTR", False)  # Or its own loop would steer the filter.
        self.set_wavelength(f"{self._input}:WAV")
        self.set_decibels(f"{self._input}:ATT", value, "DB")


class _MeterTable(_ModuleTable):
    averaging_s: float = Field(0.1, gt=0)


class LightwaveMeter(_Module, MeterDriver):
    table_type = _MeterTable

    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, spec)
        self._sense = f"SENS{self.slot}:POW"
        self.read_command = f"READ{self.slot}:POW?"  # FETCh would repeat the last result.

    def read_state(self) -> State:
        return known(
            module=self.module,
            wavelength_nm=self.read_wavelength_nm(f"{self._sense}:WAV"),
            averaging_s=self.precautions.number(modes.METER_AVERAGING, f"{self._sense}:ATIM?"),
        )

    def measure(self) -> float:
        link = self.link
        self.set_wavelength(f"{self._sense}:WAV")
        # In relative mode it answers in dB whatever the unit, and a calibration factor scales what it reads.
        self.clear_correction(f"{self._sense}:REF:STAT")
        self.clear_correction(f"SENS{self.slot}:CORR")
        link.ensure(f"{self._sense}:UNIT", _WATTS)
        self.precautions.ensure(modes.METER_RANGING, f"{self._sense}:RANG:AUTO", True)
        self.precautions.ensure(modes.METER_FREE_RUN, f"INIT{self.slot}:CONT", False)
        averaging_s = self.table.averaging_s
        self.precautions.run(
            modes.METER_AVERAGING, lambda: link.set(f"{self._sense}:ATIM", averaging_s, averaging_s / 2, suffix="S")
        )
        return link.number(self.read_command, link.timeout_s + 2 * averaging_s)

"""Thorlabs MBX bias controller and MX10B transmitter, on RS-232."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from threading import Timer
from time import monotonic
from typing import ClassVar

from instruments.emulators.emulator import Emulator
from instruments.emulators.optics.light import ATTENUATION_KNOB, Emission, dbm
from instruments.emulators.syntax import Number, ScpiError, spellings
from instruments.errors import InstrumentError
from instruments.roles import EMULATED_SERIAL, Attenuator, Laser, Modulator, PowerMeter

_OFF = 0
_MANUAL = 7
_LOCK_POINTS = {1: 1.0, 2: 0.0, 3: 0.5, 4: -0.5, 5: 0.5, 6: -0.5, 8: 0.5, 9: -0.5}
"""Each automatic mode settles this many half-wave voltages from the null."""
_SWITCH = Number(0, 1, whole=True)
_ATTENUATION_DB = Number(1, 20)
_DARK_W = 1e-6
_REGULATION_S = 0.02
_PANEL_CONDITIONS = ATTENUATION_KNOB | {
    "bias-knob": "Someone turns the bias up by 1 V.",
    "power-cycle": "It is switched off and on between two commands, and comes back with automatic bias.",
}
_ERRORS = {-104: "Data type error", -131: "Numeric data error", -222: "Data out of range"}


@dataclass
class _MxPanel:
    bias_mode: int = 3
    hold_mv: int = 0
    dither_mv: int = 600
    dither_hz: int = 3000
    voa_on: int = 0
    voa_holds_power: int = 1
    attenuation_db: float = 1.0
    output_mw: float = 1.0
    channel: int = 54
    amplifier_on: int = 0
    amplifier_analog: int = 0
    gain_db: float = 10.0


class Mbx(Emulator):
    """A part whose role is None is not fitted. The automatic modes lock to the curve that `null_v` and `vpi_v` give.

    The attenuator steers by its taps, so it moves only while there is light.
    """

    SERIAL = True
    FAULTS: ClassVar = _PANEL_CONDITIONS | {
        "stuck": "The attenuator does not move, and `VOA:SETPOINT?` stays 0.",
        "no-acknowledgement": "A setting is applied without the reply `1`, as older firmware may do.",
        "cr-ending": "The reply ends in CR.",
        "slow-calibration": "`MZM:RESET` takes `seconds` (3).",
    }
    CONDITIONS = (*_PANEL_CONDITIONS, "stuck")
    MODEL: ClassVar[str] = "MBX"

    def __init__(
        self,
        modulator: Modulator | None = None,
        attenuator: Attenuator | None = None,
        tap: PowerMeter | None = None,
        null_v: float = 0.0,
        vpi_v: float = 6.5,
    ) -> None:
        super().__init__()
        self._modulator = modulator
        self._attenuator = attenuator
        self._tap = tap
        self._null_v = null_v
        self._vpi_v = vpi_v
        self._fitted = {"SYS": True, "MZM": modulator is not None, "VOA": attenuator is not None}
        self._stored = {
            "MZM:MODE": ("bias_mode", Number(0, 9, whole=True)),
            "MZM:HOLD:Voltage": ("hold_mv", Number(-10_000, 10_000, whole=True)),
            "MZM:Dither:AMPlitude": ("dither_mv", Number(20, 2000, whole=True)),
            "MZM:Dither:FREQuency": ("dither_hz", Number(1000, 10_000, whole=True)),
            "VOA:POWer": ("voa_on", _SWITCH),
            "VOA:MODE": ("voa_holds_power", _SWITCH),
            "VOA:ATTen": ("attenuation_db", _ATTENUATION_DB),
            "VOA:OUTput:MW": ("output_mw", Number(0.01, 100)),
        }
        self._queries: dict[str, Callable[[], object]] = {
            "SYStem:MODEL?": lambda: self.MODEL,
            "SYStem:SERial?": lambda: EMULATED_SERIAL,
            "SYStem:FIRMware?": lambda: "V1.9.5",
            "MZM:RESET": self._calibrate,
            "MZM:CALibrating?": lambda: int(self._calibrating),
            "MZM:SETpoint?": lambda: int(not self._calibrating and self.settings.bias_mode != _OFF),
            "MZM:Voltage?": lambda: f"{self._bias_v:.3f}",
            "MZM:TAP:MW?": lambda: f"{self._input_w * 1e3:.4f}",
            "MZM:TAP:DBM?": lambda: f"{dbm(self._input_w):.2f}",
            "VOA:TAP:MW?": lambda: f"{self._output_w * 1e3:.4f}",
            "VOA:TAP:DBM?": lambda: f"{dbm(self._output_w):.2f}",
            "VOA:MEASured?": lambda: f"{self._loss_db:.2f}",
            "VOA:SETpoint?": lambda: int(self._lit and abs(self._loss_db - self._wanted_db) <= 0.1),
        }
        self._waiting_for_light: Timer | None = None
        self.power_on()

    def power_on(self) -> None:
        self.settings = _MxPanel()
        self._calibrating_until = 0.0
        self._apply()

    @property
    def _calibrating(self) -> bool:
        return monotonic() < self._calibrating_until

    @property
    def _bias_v(self) -> float:
        mode = self.settings.bias_mode
        if mode in _LOCK_POINTS:
            return min(max(self._null_v + _LOCK_POINTS[mode] * self._vpi_v, -10.0), 10.0)
        return self.settings.hold_mv / 1000 if mode == _MANUAL else 0.0

    @property
    def _loss_db(self) -> float:
        return self._attenuator.attenuation_db if self._attenuator else 0.0

    @property
    def _output_w(self) -> float:
        return self._tap.read_power_w() if self._tap else 0.0

    @property
    def _input_w(self) -> float:
        return self._output_w * 10 ** (self._loss_db / 10)

    @property
    def _lit(self) -> bool:
        return self._tap is None or self._input_w >= _DARK_W

    @property
    def _wanted_db(self) -> float:
        settings = self.settings
        return (
            dbm(self._input_w) - dbm(settings.output_mw / 1e3) if settings.voa_holds_power else settings.attenuation_db
        )

    def _apply(self) -> None:
        if self._modulator:
            self._modulator.bias_v = self._bias_v
        self._regulate()

    def _regulate(self) -> None:
        with self._busy:
            if self._waiting_for_light:
                self._waiting_for_light.cancel()
                self._waiting_for_light = None
            if not self._attenuator or "stuck" in self.conditions or self._unplugged.is_set():
                return
            if not self.settings.voa_on:  # With its power off, it passes the most light.
                self._attenuator.attenuation_db = 0
            elif self._lit:
                self._attenuator.attenuation_db = min(max(self._wanted_db, _ATTENUATION_DB.low), _ATTENUATION_DB.high)
            else:
                self._waiting_for_light = Timer(_REGULATION_S, self._regulate)
                self._waiting_for_light.daemon = True
                self._waiting_for_light.start()

    def _enter(self, condition: str) -> None:
        if condition == "power-cycle":
            self.power_on()
        elif condition == "attenuation-knob":
            self._set("attenuation_db", _ATTENUATION_DB.low)
        elif condition == "bias-knob":
            self._set("hold_mv", min(self.settings.hold_mv + 1000, 10_000))

    def _calibrate(self) -> int:
        slow = self._fault("slow-calibration")
        self._calibrating_until = monotonic() + (slow.delay_s(3.0) if slow else 0.02)
        return 1

    def _command_name(self, text: str) -> str | None:
        patterns = (*self._queries, *self._stored, *(f"{pattern}?" for pattern in self._stored))
        return next((pattern for pattern in patterns if spellings(pattern).fullmatch(text.removesuffix(":"))), None)

    def _take_message(self, pending: bytearray) -> bytes | None:
        match = re.match(rb"[\r\n]*([^\r\n]+)[\r\n]", bytes(pending))
        if match:
            del pending[: match.end()]
        return match[1] if match else None

    def _respond(self, message: bytes) -> bytes:
        line = message.decode("latin-1").strip()
        header, _, argument = line.rpartition(":")
        if self._command_name(header) not in self._stored:
            header = line
            argument = ""
        name = self._command_name(header)
        self._begin(name, line)
        try:
            reply = self._run(name, argument.strip())
        except ScpiError as error:
            reply = f"Err: {_ERRORS.get(error.code, error.text)}"
        except InstrumentError:
            reply = "Err: Execution error"
        return reply.encode("ascii") + (b"\r" if self._fault("cr-ending") else self.terminator) if reply else b""

    def _run(self, name: str | None, argument: str) -> str:
        if name is None or self._lacks_command():
            raise ScpiError(-113)
        if not self._fitted[name[:3]] and ":TAP:" not in name:
            raise ScpiError(-241, "Feature not present")
        if name in self._queries:
            return str(self._queries[name]())
        attribute, kind = self._stored[name.removesuffix("?")]
        if name.endswith("?"):
            return f"{getattr(self.settings, attribute):g}"
        if not argument:
            raise ScpiError(-220, "Parameter error")
        if kind.whole and not re.fullmatch(r"[+-]?\d+", argument):
            raise ScpiError(-104)
        value = kind.parse(argument)
        if self._fault("reject"):
            raise ScpiError(-200)
        if not self._fault("ignore"):
            self._set(attribute, value)
        return "" if self._fault("no-acknowledgement") else "1"

    def _set(self, attribute: str, value: float) -> None:
        setattr(self.settings, attribute, value)
        self._apply()


class Mx(Mbx):
    """An MBX with a laser of fixed power, and an RF amplifier that only keeps its settings."""

    FAULTS: ClassVar = Mbx.FAULTS | {
        "interlock": "The interlock is open: the laser goes off and cannot be switched on.",
        "slow-start": "Emission starts `seconds` (2) after the command.",
    }
    CONDITIONS = (*Mbx.CONDITIONS, "interlock")
    MODEL = "MX10B"

    def __init__(
        self,
        laser: Laser | None = None,
        modulator: Modulator | None = None,
        attenuator: Attenuator | None = None,
        tap: PowerMeter | None = None,
        null_v: float = 0.0,
        vpi_v: float = 6.5,
    ) -> None:
        self._emission = Emission(laser) if laser else None
        super().__init__(modulator, attenuator, tap, null_v, vpi_v)
        self._fitted |= {"LAS": laser is not None, "AMP": True}
        self._stored |= {
            "LASer:POWer": ("laser_on", _SWITCH),
            "LASer:CHANnel": ("channel", Number(1, 96, whole=True)),
            "AMP:POWer": ("amplifier_on", _SWITCH),
            "AMP:MODE": ("amplifier_analog", _SWITCH),
            "AMP:GAIN": ("gain_db", Number(10, 23)),
        }
        self._queries |= {
            "LASer:POWer?": lambda: int(self._emission is not None and self._emission.asked),
            "LASer:SETpoint?": lambda: int(laser is not None and laser.emitting),
            "LASer:TAP:DBM?": lambda: f"{laser.power_dbm if laser and laser.emitting else -60:.2f}",
        }

    def power_on(self) -> None:
        super().power_on()
        self._set("laser_on", 0)

    def _enter(self, condition: str) -> None:
        super()._enter(condition)
        if condition == "interlock":
            self._set("laser_on", 0)

    def _set(self, attribute: str, value: float) -> None:
        if attribute != "laser_on":
            super()._set(attribute, value)
        elif value and "interlock" in self.conditions:
            raise ScpiError(-200, "Laser is locked")
        elif self._emission:
            slow = self._fault("slow-start") if value else None
            self._emission.switch(bool(value), slow.delay_s(2.0) if slow else 0.0)

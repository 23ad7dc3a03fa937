"""Koheron CTL200-0 laser and temperature controller: an echo, at most one value, and a prompt."""

import re
from collections.abc import Callable
from typing import ClassVar

from instruments.emulators.emulator import Emulator
from instruments.emulators.optics.light import Emission
from instruments.emulators.syntax import Number, ScpiError
from instruments.errors import InstrumentError
from instruments.roles import EMULATED_SERIAL, Laser

_SWITCH = Number(0, 1, whole=True)
_OHMS = Number(1000, 200_000)
_SETTINGS = {
    "lason": (0, _SWITCH),
    "ilaser": (0.0, Number(0, 200)),
    "ilmax": (1000.0, Number(0, 1000)),
    "ldelay": (10.0, Number(10, 100_000)),
    "lmodgain": (0.0, Number(-100_000, 100_000)),
    "lckon": (0, _SWITCH),
    "tecon": (0, _SWITCH),
    "tprot": (1, _SWITCH),
    "rtset": (10_000.0, _OHMS),
    "rtmin": (5000.0, _OHMS),
    "rtmax": (15_000.0, _OHMS),
}
_OVERFLOW, _BEFORE_PROMPT, _TOO_COLD, _TOO_HOT, _UNKNOWN, _BAD_ARGUMENT, _ON_WHILE_LOCKED, _INTERLOCK = (
    1 << bit for bit in range(8)
)
_STATUS = "lason", "vlaser", "itec", "vtec", "rtact", "iphd", "ain1", "ain2"
_LONGEST_LINE = 64


class Ctl200(Emulator):
    SERIAL = True
    FAULTS: ClassVar = {
        "interlock": "The interlock is enabled and open: the laser goes off and cannot be switched on.",
        "overheated": "The thermistor is below `rtmin`, which cuts the laser while `tprot` is 1.",
        "slow-start": "Emission starts `seconds` (1) after the command.",
        "no-value": "A setting is answered with the echo alone, as one source shows it.",
        "nul-bytes": "NUL bytes are scattered through the reply.",
    }
    CONDITIONS = "interlock", "overheated"
    terminator = b">>"

    def __init__(self, laser: Laser) -> None:
        super().__init__()
        self._laser = laser
        self._emission = Emission(laser)
        self._readings: dict[str, Callable[[], object]] = {
            "model": lambda: "CTL200-0-B-200",
            "version": lambda: "V0.17",
            "serial": lambda: EMULATED_SERIAL,
            "err": lambda: f"{self.error_mask:X}",
            "errclr": self._clear_errors,
            "status": lambda: " ".join(map(self._value, _STATUS)),
            "vlaser": lambda: 0.9 + 5 * laser.current_a if laser.emitting else 0.0,
            "iphd": lambda: 10.0 * laser.current_a * laser.emitting,
            "itec": lambda: 0.1 * self.settings["tecon"],
            "vtec": lambda: 0.2 * self.settings["tecon"],
            "rtact": self._thermistor_ohm,
            "ain1": lambda: 0.0,
            "ain2": lambda: 0.0,
            "save": lambda: "",
        }
        self.power_on()

    def power_on(self) -> None:
        self.settings: dict[str, float] = {name: default for name, (default, _) in _SETTINGS.items()}
        self.error_mask = 0
        self._after_cr = False
        self._apply()

    def _command_name(self, text: str) -> str | None:
        return text if text in _SETTINGS or text in self._readings else None

    def _take_message(self, pending: bytearray) -> bytes | None:
        if pending and self._after_cr:
            self._after_cr = False
            pending[:] = pending.removeprefix(b"\n")
        match = re.match(rb"([^\r\n]*)(\r\n?|\n)(.*)", bytes(pending), re.DOTALL)
        if not match:
            return None
        if match[3]:  # Whatever came before the prompt is lost.
            self.error_mask |= _BEFORE_PROMPT
        self._after_cr = pending.endswith(b"\r")
        pending.clear()
        return match[1]

    def _respond(self, message: bytes) -> bytes:
        line = message.decode("latin-1")
        name, _, argument = line.strip().partition(" ")
        self._begin(self._command_name(name), line)
        value = ""
        if len(line) > _LONGEST_LINE:
            self.error_mask |= _OVERFLOW
        elif self._command_name(name) and not self._lacks_command():
            if argument:
                self._set(name, argument.strip())
            value = self._value(name)
        elif name:
            self.error_mask |= _UNKNOWN
        is_setting = bool(argument) or name == "errclr"
        lines = [line] if is_setting and self._fault("no-value") else [line, value]
        reply = "".join(f"{each}\r\n" for each in lines).encode("latin-1") + self.terminator
        return b"\0" + reply.replace(b"\r", b"\0\r") if self._fault("nul-bytes") else reply

    def _value(self, name: str) -> str:
        value = self._readings[name]() if name in self._readings else self.settings[name]
        return f"{value:.3f}" if isinstance(value, float) else str(value)

    def _thermistor_ohm(self) -> float:
        if "overheated" in self.conditions:
            return 3000.0
        return float(self.settings["rtset"]) if self.settings["tecon"] else 11_400.0

    def _clear_errors(self) -> int:
        self.error_mask = 0
        self._apply()
        return 0

    def _enter(self, condition: str) -> None:
        if condition == "interlock":
            self.settings["lckon"] = 1
        self._apply()

    def _set(self, name: str, argument: str) -> None:
        try:
            if name not in _SETTINGS or self._fault("reject"):
                raise ScpiError(-224)
            kind = _SETTINGS[name][1]
            value = kind.parse(argument)
            if not self._fault("ignore"):
                self.settings[name] = value if kind.whole else float(value)
                if name == "lason" and value and self._trips() & _INTERLOCK:
                    self.error_mask |= _ON_WHILE_LOCKED
                self._apply()
        except (ScpiError, InstrumentError):
            self.error_mask |= _BAD_ARGUMENT

    def _trips(self) -> int:
        settings = self.settings
        ohms = self._thermistor_ohm()
        trips = 0
        if settings["tprot"] and ohms < settings["rtmin"]:
            trips |= _TOO_HOT
        if settings["tprot"] and ohms > settings["rtmax"]:
            trips |= _TOO_COLD
        if settings["lckon"] and "interlock" in self.conditions:
            trips |= _INTERLOCK
        return trips

    def _apply(self) -> None:
        settings = self.settings
        if trips := self._trips():
            self.error_mask |= trips
            settings["lason"] = 0
        self._laser.current_a = min(settings["ilaser"], settings["ilmax"]) / 1000
        on = bool(settings["lason"])
        if on != self._emission.asked or not on:
            slow = self._fault("slow-start") if on else None
            self._emission.switch(on, slow.delay_s(1.0) if slow else settings["ldelay"] / 1000)

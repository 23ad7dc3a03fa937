"""Thorlabs MBX bias controllers and MX transmitters: modulator bias, an attenuator and, in an MX, a laser."""

import re

from instruments.drivers.base import Driver
from instruments.drivers.optics import modes
from instruments.drivers.optics.holding import HoldingDriver
from instruments.drivers.optics.laser import LaserDriver
from instruments.drivers.precautions import known
from instruments.errors import InterlockError
from instruments.roles import Range, State
from instruments.transport.link import Link, parse_number
from instruments.transport.port import Fault

_MANUAL_BIAS = 7
_BIAS_STEP_MV = 5  # One step of a 12-bit converter over the range, in case the reply is rounded to it.
_FIXED_ATTENUATION = 0
_ANALOGUE = 1
_DARK_MW = 1e-3


class MxLink(Link):
    hello = "SYS:MODEL?"
    hello_reply = re.compile(r"(?<![\w:])(?<!: )[A-Z]{2}[\w/-]*( [\w/-]+)*$", re.ASCII)
    repeats_hello = True

    _firmware = ""

    def identify(self) -> tuple[str, str, str, str]:
        self._firmware = self.query("SYS:FIRM?")
        return "Thorlabs", self.greeting, self.query("SYS:SER?"), self._firmware

    def write(self, command: str) -> None:
        # Old firmware may not acknowledge. A query with a known reply shows where any acknowledgement ends.
        with self._exchange(command) as deadline:
            self._send(command)
            self._send("SYS:FIRM?")
            while (line := self._reply(deadline)) != self._firmware:
                if line != "1":
                    raise Fault(f"it answered {line[:80]!a}")

    def set(self, header: str, value: float, tolerance: float = 0.0) -> None:
        self.write(command := f"{header}: {value:g}")
        self.verify_number(command, f"{header}?", value, tolerance)

    def ensure(self, header: str, value: int) -> None:
        if self.number(f"{header}?") != value:
            self.set(header, value)


class _Mx(Driver):
    link_type = MxLink
    link: MxLink

    def prepare(self) -> None:
        for query, reply in (("SYS:SER?", self.identity.serial), ("SYS:FIRM?", self.identity.firmware)):
            if reply.startswith("Err"):
                self.precautions.give_up(modes.IDENTITY, f"`{query}` gave {reply[:80]!a}")


class MxBias(_Mx, HoldingDriver):
    quantity = "bias"
    resolution = _BIAS_STEP_MV / 1e3
    bias_range_v = Range(-10.0, 10.0, "V")

    @property
    def bias_v(self) -> float:
        return self.held_value()

    @bias_v.setter
    def bias_v(self, value: float) -> None:
        self.bias_range_v.check(f"{self.label}, bias", value)
        self.hold(round(value, 3), self._write_bias)

    def read_state(self) -> State:
        return known(
            bias_v=self.read_value(),
            mode=int(self.link.number("MZM:MODE?")),
            amplifier_analogue=self.precautions.read(modes.AMPLIFIER_MODE, self._read_amplifier_analogue),
        )

    def read_override(self) -> str | None:
        mode = self.link.number("MZM:MODE?")
        return None if mode == _MANUAL_BIAS else f"it has left manual mode (`MZM:MODE?` gives {mode:g})"

    def read_value(self) -> float:
        if self.link.number("MZM:MODE?") == _MANUAL_BIAS:
            return self.link.number("MZM:HOLD:VOLTAGE?") / 1e3
        return self.link.number("MZM:VOLTAGE?")  # This one answers in volts.

    def _write_bias(self, bias_v: float) -> None:
        # A calibration sweeps the bias, and the automatic modes put a dither tone on the light.
        self.wait(
            lambda: not self.precautions.flag(modes.BIAS_CALIBRATION, "MZM:CALIBRATING?"),
            self.settle_s,
            "`MZM:CALIBRATING?` is still 1",
        )
        self.link.ensure("MZM:MODE", _MANUAL_BIAS)
        self.link.set("MZM:HOLD:VOLTAGE", round(bias_v * 1e3), _BIAS_STEP_MV)
        self.precautions.run(modes.AMPLIFIER_MODE, self._ensure_amplifier_analogue)

    def _ensure_amplifier_analogue(self) -> None:
        if self._read_amplifier_analogue() is False:
            self.link.set("AMP:MODE", _ANALOGUE)

    def _read_amplifier_analogue(self) -> bool | None:
        """Return whether the amplifier is in its analogue mode, or None for a model that has none.

        Only a transmitter is expected to have one.
        """
        reply = self.link.query("AMP:MODE?")
        if reply.startswith("Err") and "MX" not in self.identity.model.upper():
            return None
        return parse_number(reply, "AMP:MODE?") == _ANALOGUE


class MxAttenuator(_Mx, HoldingDriver):
    """The attenuator of a Thorlabs MX or MBX.

    It regulates only with light on. A value that was set in the dark must be set again in the light, and that second
    setting waits until it has settled.
    """

    quantity = "attenuation"
    resolution = 0.051
    attenuation_range_db = Range(1.0, 20.0, "dB")

    @property
    def attenuation_db(self) -> float:
        return self.held_value()

    @attenuation_db.setter
    def attenuation_db(self, value: float) -> None:
        self.attenuation_range_db.check(f"{self.label}, attenuation", value)
        self.hold(round(float(value), 2), self._attenuate)

    @property
    def shutter_open(self) -> bool:
        return True

    @shutter_open.setter
    def shutter_open(self, value: bool) -> None:
        """Do nothing, as there is no shutter. Switching the attenuator off would give the most light, not the least."""

    def read_state(self) -> State:
        return {"attenuation_db": self.read_value(), "active": self._active()}

    def _active(self) -> bool:
        return self.link.flag("VOA:POWER?") and self.link.number("VOA:MODE?") == _FIXED_ATTENUATION

    def read_override(self) -> str | None:
        return None if self._active() else "it is off, or holds its output power (`VOA:POWER?`, `VOA:MODE?`)"

    def read_value(self) -> float:
        # Otherwise the set point is only cached, and says nothing about the light.
        return self.link.number("VOA:ATTEN?" if self._active() else "VOA:MEASURED?")

    def _attenuate(self, value: float) -> None:
        self.link.set("VOA:ATTEN", value, self.resolution)
        self.link.ensure("VOA:MODE", _FIXED_ATTENUATION)
        self.link.ensure("VOA:POWER", 1)
        self.wait(self._settled_or_dark, self.settle_s, f"`VOA:ATTEN: {value:g}` has not settled (`VOA:SETPOINT?`)")

    def _settled_or_dark(self) -> bool:
        # Its own tap alone would take much attenuation for darkness. The modulator's tap lies before it.
        link = self.link
        return link.flag("VOA:SETPOINT?") or all(link.number(f"{tap}:TAP:MW?") < _DARK_MW for tap in ("VOA", "MZM"))


class MxLaser(_Mx, LaserDriver):
    """The laser of a Thorlabs MX. It is only on or off: the attenuator sets the power, and the panel the wavelength."""

    on_command = "LASER:POWER: 1"
    off_command = "LASER:POWER: 0"

    def read_state(self) -> State:
        return known(
            emitting=self.read_emitting(),
            itu_channel=self.precautions.read(modes.LASER_CHANNEL, lambda: int(self.link.number("LASER:CHANNEL?"))),
        )

    def read_emitting(self) -> bool:
        return self.link.flag("LASER:POWER?")

    def read_ready(self) -> bool:
        return self.read_emitting() and self.link.flag("LASER:SETPOINT?")

    def send(self, command: str) -> None:
        try:
            self.link.write(command)
        except Fault as fault:
            # No query shows the key switch or the interlock. Only this refusal does.
            if "locked" in str(fault) and command == self.on_command:
                raise InterlockError(f"{self.label} cannot emit: {fault}. Check the key and the interlock.") from fault
            raise

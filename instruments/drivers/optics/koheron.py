"""Koheron CTL200-0. It echoes each command, answers a query with one line, and then prompts."""

import re

from instruments.drivers.optics import modes
from instruments.drivers.optics.laser import MEASURABLE_A, LaserDriver
from instruments.drivers.precautions import known
from instruments.roles import Range, State
from instruments.transport.link import Link
from instruments.transport.port import Fault

_PROMPT = b">>"
_ERRORS = (
    "input buffer overflow",
    "a command came before the prompt",
    "the diode is too cold",
    "the diode is too hot",
    "unknown command",
    "bad argument",
    "the laser was switched on while the interlock was open",
    "the interlock has tripped",
)
_TRIP_BITS = 0b11001100
_REFUSED_BIT = 0b01000000
_RESOLUTION_MA = 0.05


def _in_words(mask: int) -> list[str]:
    names = dict(enumerate(_ERRORS))
    return [f"{names.get(bit, 'an error')} (`err` bit {bit})" for bit in range(mask.bit_length()) if mask >> bit & 1]


class KoheronLink(Link):
    terminator = b"\r\n"
    hello = "model"
    hello_reply = re.compile(r"[A-Z]{2,}\d+-[\w-]+$", re.ASCII)
    repeats_hello = True

    def identify(self) -> tuple[str, str, str, str]:
        return "Koheron", self.greeting, self.query("serial"), self.query("version")

    def query(self, command: str, timeout_s: float | None = None) -> str:
        with self._exchange(command, timeout_s) as deadline:
            if (value := self._value_after(command, deadline)) == command:
                raise Fault("it gave no value")
            return value

    def write(self, command: str) -> None:
        """Send a setting, and read up to the prompt. Some firmware shows the new value, and some only the echo."""
        with self._exchange(command) as deadline:
            self._value_after(command, deadline)

    def _value_after(self, command: str, deadline: float) -> str:
        """Return the last line before the prompt, which is the echo if there is no value."""
        self._send(command)
        # The echo ties a reply to its command. Whatever carries another echo is old.
        while command not in (lines := self._reader.until(_PROMPT, deadline))[-2:]:
            pass
        self._note("<", lines[-1])
        return lines[-1]

    def _find(self, pattern: re.Pattern[str], deadline: float) -> str:
        while True:
            lines = self._reader.until(_PROMPT, deadline)
            if lines and (found := pattern.search(lines[-1])):
                self._note("<", found.group())
                return found.group()


class Ctl200Driver(LaserDriver):
    link_type = KoheronLink
    link: KoheronLink
    on_command = "lason 1"
    off_command = "lason 0"
    unknown_command_error = re.compile("^unknown command")

    def prepare(self) -> None:
        # The limit is the diode's owner's to choose, but its default is above what the board can give.
        limit_ma = self.link.number("ilmax")
        if rated := re.search(r"-(\d\d+)$", self.identity.model):
            limit_ma = min(limit_ma, float(rated[1]))
        self.current_range_a = Range(0.0, limit_ma / 1e3, "A")

    def read_state(self) -> State:
        return known(
            emitting=self.read_emitting(),
            current_a=self.read_set_point(),
            current_limit_a=self.link.number("ilmax") / 1e3,
            cooler_on=self.link.flag("tecon"),
            thermistor_ohm=self.precautions.number(modes.TEMPERATURE, "rtact"),
            interlock_enabled=self.precautions.flag(modes.INTERLOCK_IN_USE, "lckon"),
        )

    def read_errors(self) -> list[str]:
        # Bit 1 is of our own making, whenever we ask again to get back in step.
        return _in_words(self._take_errors() & ~0b10)

    def read_trips(self) -> list[str]:
        # A cause that has gone leaves its bit set, and one that lasts sets it again. Only a refusal shows just once.
        refusal = self._take_errors() & _REFUSED_BIT
        return _in_words(refusal | self._take_errors() & _TRIP_BITS)

    def read_emitting(self) -> bool:
        return self.link.flag("lason")

    def read_set_point(self) -> float:
        return self.link.number("ilaser") / 1e3

    def write_set_point(self, value: float) -> None:
        self._set_verified("ilaser", round(value * 1e3, 3), _RESOLUTION_MA)

    def read_ready(self) -> bool:
        return self.read_emitting() and (self.read_set_point() < MEASURABLE_A or self.link.number("vlaser") > 0.1)

    def before_emission(self) -> None:
        self._set_verified("tecon", 1, 0)

    def _set_verified(self, name: str, value: float, tolerance: float) -> None:
        self.link.write(command := f"{name} {value}")
        self.link.verify_number(command, name, value, tolerance)

    def _take_errors(self) -> int:
        if mask := self.link.hexadecimal("err"):
            self.link.write("errclr")
        return mask

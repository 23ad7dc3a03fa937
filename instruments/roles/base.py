"""What every role has."""

from dataclasses import dataclass
from typing import Literal, Protocol

from instruments.errors import LimitError

ROLES = ("generator", "laser", "modulator", "attenuator", "power_meter", "scope")
"""A signal passes the roles in this order."""

Origin = Literal["hardware", "emulated", "simulated"]
State = dict[str, float | int | str | bool]

EMULATED_SERIAL = "EMULATED"
"""Emulators put this in their identity, so that their results can never pass for measurements."""


@dataclass(frozen=True)
class Identity:
    maker: str
    model: str
    serial: str
    firmware: str
    profile: str
    origin: Origin


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    unit: str

    def check(self, what: str, value: float) -> None:
        """Refuse a value outside the range, NaN included."""
        if not self.low <= value <= self.high:
            raise LimitError(
                f"{what}: {value:g} {self.unit} is refused. "
                f"Choose a value from {self.low:g} to {self.high:g} {self.unit}."
            )


@dataclass(frozen=True)
class Precaution:
    """A mode of an instrument that a measurement would like to set or read, but can do without."""

    mode: str
    """A noun, such as "averaging"."""
    risk: str
    """A clause that says what could follow if the mode is wrong, such as "if it is on, the BER is flattered"."""


@dataclass(frozen=True)
class Unconfirmed:
    """A precaution that was given up."""

    precaution: Precaution
    cause: str
    """The command, and what became of it."""

    def __str__(self) -> str:
        return f"{self.precaution.mode} is unconfirmed: {self.precaution.risk} ({self.cause})"


def unconfirmed_of(instrument: object) -> list[Unconfirmed]:
    """Return the precautions that an instrument has given up so far.

    It sends nothing. A simulated instrument has none.
    """
    return list(getattr(getattr(instrument, "precautions", None), "unconfirmed", ()))


class Instrument(Protocol):
    @property
    def identity(self) -> Identity: ...

    def state(self) -> State:
        """Read the present settings from the instrument. Their keys carry the units."""

    def faults(self) -> list[str]:
        """Describe the queued errors and the tripped interlocks. This clears the queue."""

    def take_events(self) -> list[str]:
        """Describe the retries and reconnections since the last call, for the run's log."""

"""Every emulator, by the name of the profile that it stands for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from inspect import signature
from pkgutil import resolve_name
from typing import Any

from instruments.emulators import boards, generators, optics, scopes
from instruments.emulators.cables import SyncCable
from instruments.emulators.emulator import Emulator
from instruments.roles import ROLES, PowerMeter


@dataclass(frozen=True)
class Wiring:
    """How the emulated bench is cabled."""

    sync: SyncCable = field(default_factory=SyncCable)
    channel: int = 1
    terminated: bool = True
    """A scope with no 50 ohm input has a terminator on the detector's channel."""
    load_ohm: float = 50.0
    lanes: int = 1
    wavelength_nm: float = 1550.0
    tap: PowerMeter | None = None
    null_v: float = 0.0
    vpi_v: float = 6.5


@dataclass(frozen=True)
class Model:
    """An emulator's arguments say which roles it plays, and which fields of `Wiring` concern it."""

    emulator: Callable[..., Emulator]

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(role for role in ROLES if role in signature(self.emulator).parameters)

    def build(self, players: dict[str, Any], wiring: Wiring) -> Emulator:
        """Return the emulator, in front of `players`: for some or all of its roles, the object that plays it."""
        takes = signature(self.emulator).parameters
        return self.emulator(**players, **{name: value for name, value in vars(wiring).items() if name in takes})


MODELS = {
    name: Model(resolve_name(f"{folder.__name__}.{path}"))
    for folder in (scopes, generators, boards, optics)
    for name, path in folder.EMULATORS.items()
}


def profiles_for(role: str) -> list[str]:
    return [name for name, model in MODELS.items() if role in model.roles]

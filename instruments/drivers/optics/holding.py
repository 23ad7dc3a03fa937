"""Settings that a measurement relies on: confirmed when they are made, and watched while they are held."""

from collections.abc import Callable

from instruments.drivers.base import Driver
from instruments.errors import InstrumentError


class KeepingDriver(Driver):
    """A driver that counts how often it had to restore a setting that the instrument had lost."""

    settings_lost = 0

    def keep_counting_losses(self, quantity: str, write: Callable[[], None], is_lost: Callable[[], bool]) -> None:
        written = False

        def apply() -> None:
            nonlocal written
            # Restoring the value after a reconnection must not hide that it was wrong for a while.
            if written and is_lost():
                self.settings_lost += 1
                self.log(f"it had lost its {quantity}")
            write()
            written = True

        self.keep(quantity, apply)


class HoldingDriver(KeepingDriver):
    """The base of drivers that hold an attenuation or a bias.

    Subclasses read the value, and say if the instrument has left its mode.
    """

    quantity: str
    resolution: float

    def read_value(self) -> float:
        """Read the value that acts on the light now, in any mode."""
        raise NotImplementedError

    def read_override(self) -> str | None:
        """Say what has taken the value out of the driver's hands, if anything has."""
        raise NotImplementedError

    def hold(self, value: float, write: Callable[[float], None]) -> None:
        def is_lost() -> bool:
            return bool(self.read_override()) or abs(self.read_value() - value) > self.resolution

        self.keep_counting_losses(self.quantity, lambda: write(value), is_lost)

    def held_value(self) -> float:
        """Read the value that is held.

        If the instrument has gone into an automatic mode, this raises `InstrumentError`, once. Such a mode may give the
        right value by chance.
        """
        with self.link.turn():
            if self.quantity in self._kept and (override := self.run(self.read_override)):
                del self._kept[self.quantity]
                self.settings_lost += 1
                raise InstrumentError(
                    f"{self.label} no longer holds its {self.quantity}: {override}. "
                    "Check that nobody else is using it and that it has not lost power, then start again."
                )
            return self.run(self.read_value)

"""What all lasers share: trips are checked before emission, and no recovery ever starts it."""

import operator
from contextlib import suppress

from instruments.drivers.optics.holding import KeepingDriver
from instruments.errors import CancelledError, InstrumentError, InterlockError, LimitError, UnreachableError
from instruments.roles import Range

_RESOLUTIONS = {"current": 2e-4, "power": 0.1}
"""These are in amperes and in decibels."""
MEASURABLE_A = 2e-3
"""Below this, a controller's own meters do not show whether current flows."""


class LaserDriver(KeepingDriver):
    """The base of laser drivers. Subclasses supply the commands, and the range of the quantity that they can set."""

    current_range_a: Range | None = None
    power_range_dbm: Range | None = None
    on_command: str
    off_command: str

    _asked_on: bool | None = None

    @property
    def emitting(self) -> bool:
        return self.run(self.read_emitting)

    @emitting.setter
    def emitting(self, on: bool) -> None:
        with self.link.turn(urgent=not on):
            self._asked_on = False  # Until emission is confirmed, a recovery switches off.
            if not on:
                self.run(self._switch_off, off=[self.off_command])
                return
            try:
                self.run(self._switch_on)
            except (InstrumentError, CancelledError) as error:
                # The command may have been taken, and emission can start seconds later.
                if not isinstance(error, UnreachableError):
                    with suppress(InstrumentError):
                        self.run(self._switch_off, off=[self.off_command])
                raise
            self._asked_on = True

    @property
    def current_a(self) -> float:
        self._range(self.current_range_a, "current")
        return self.run(self.read_set_point)

    @current_a.setter
    def current_a(self, value: float) -> None:
        self._set(self.current_range_a, "current", value)

    @property
    def power_dbm(self) -> float:
        self._range(self.power_range_dbm, "power")
        return self.run(self.read_set_point)

    @power_dbm.setter
    def power_dbm(self, value: float) -> None:
        self._set(self.power_range_dbm, "power", value)

    def resume(self) -> None:
        if self._asked_on is False and self.read_emitting():
            self._switch_off()
        elif self._asked_on and not self.read_emitting():
            # Coming back at full power would skip the attenuation and the ramp that must go first.
            self.log("emission has stopped, and is not switched on again")

    def read_emitting(self) -> bool:
        raise NotImplementedError

    def read_ready(self) -> bool:
        """Return whether the light has really come on. It can start seconds after the output reads on."""
        raise NotImplementedError

    def read_set_point(self) -> float:
        """Read it in the unit of whichever range the laser has."""
        raise NotImplementedError

    def write_set_point(self, value: float) -> None:
        raise NotImplementedError

    def before_emission(self) -> None:
        """Set whatever must be set before the laser is switched on."""

    def send(self, command: str) -> None:
        self.link.write(command)

    def _range(self, allowed: Range | None, quantity: str) -> Range:
        if allowed is None:
            raise LimitError(f"{self.label} cannot be set by {quantity}. Leave that setting out.")
        return allowed

    def _set(self, allowed: Range | None, quantity: str, value: float) -> None:
        self._range(allowed, quantity).check(f"{self.label}, {quantity}", value)

        def is_lost() -> bool:
            return abs(self.read_set_point() - value) > _RESOLUTIONS[quantity]

        self.keep_counting_losses("set point", lambda: self._move_to(float(value)), is_lost)

    def _move_to(self, value: float) -> None:
        self.write_set_point(value)
        # A ramp that ran on ahead of the light would be no ramp.
        self.wait(
            lambda: not self.read_emitting() or self.read_ready(),
            self.settle_s,
            f"`{self.on_command}` gives no light",
        )

    def _refuse_if_tripped(self) -> None:
        if trips := self.read_trips():
            raise InterlockError(f"{self.label} cannot emit: {'; '.join(trips)}. Clear that, then start again.")

    def _switch_on(self) -> None:
        self._refuse_if_tripped()
        if self.read_emitting():
            return
        if self.current_range_a is not None and "set point" not in self._kept:
            self.write_set_point(0.0)  # Whatever the last user left is not ours to emit.
        self.before_emission()
        self.send(self.on_command)

        def started() -> bool:
            if self.read_ready():
                return True
            self._refuse_if_tripped()
            return False

        self.wait(started, self.settle_s, f"`{self.on_command}` has not started emission")
        self.check_errors(self.on_command)

    def _switch_off(self) -> None:
        self.link.confirm(self.off_command, self.read_emitting, operator.not_, send=self.send)

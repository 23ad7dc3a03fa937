"""Commands that a measurement can do without.

A command is needed unless its driver sends it through `Precautions`. Needed commands set or confirm light and drive
voltage, or carry the waveform or the record. A precaution only puts a stray mode right, or reads one for the run file.

A precaution that is unknown, refused or unanswered is given up, and listed as unconfirmed. Two failures say more about
the link than about the command: that of a precaution which has worked on this connection, and one that takes the
connection with it. Those get the driver's usual recovery, once.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar

from instruments.roles import Precaution, State, Unconfirmed
from instruments.transport.port import Fault, NoContact
from instruments.transport.scpi import Value

T = TypeVar("T")


class _Driver(Protocol):
    link: Any

    def read_errors(self) -> list[str]: ...

    def hold_errors(self) -> list[str]: ...

    def reports_unknown(self, errors: list[str]) -> bool: ...

    def log(self, event: str) -> None: ...


def known(**readings: float | str | None) -> State:
    """Make a state of the readings, without those of precautions that were given up."""
    return {name: reading for name, reading in readings.items() if reading is not None}


def on_channel(precaution: Precaution, channel: int) -> Precaution:
    """Return the precaution for one channel, which is given up apart from that of the other channels.

    The channel's number takes the place of `{}` in the mode. A precaution with no `{}` holds for the whole instrument,
    and comes back as it is.
    """
    return Precaution(precaution.mode.format(channel), precaution.risk)


class Precautions:
    """The precautions of one driver. Use them inside an action. Each method returns None for one that was given up."""

    def __init__(self, driver: _Driver) -> None:
        self._driver = driver
        self._link = driver.link
        self._given_up: dict[Precaution, str] = {}
        self._unreadable: set[Precaution] = set()
        self._lost_contact: set[Precaution] = set()
        self._working: set[tuple[Precaution, bool, int]] = set()
        """Each entry also says whether the precaution only read, and on which connection it worked."""

    @property
    def unconfirmed(self) -> list[Unconfirmed]:
        return [Unconfirmed(precaution, cause) for precaution, cause in list(self._given_up.items())]

    def is_unconfirmed(self, precaution: Precaution) -> bool:
        return precaution in self._given_up

    def run(self, precaution: Precaution, action: Callable[[], T]) -> T | None:
        """Do `action`, which sets a mode and raises `Fault` if it cannot."""
        if precaution in self._given_up:
            return None
        return self._try(precaution, action, reads_only=False)

    def read(self, precaution: Precaution, action: Callable[[], T]) -> T | None:
        """Do `action`, which only reads. A mode that could not be set is still read, so that it can be recorded."""
        if precaution in self._unreadable:
            return None
        return self._try(precaution, action, reads_only=True)

    def ensure(self, precaution: Precaution, header: str, value: Value, tolerance: float = 0.0) -> str | None:
        """Set a mode unless it is right already, and return its reading."""
        return self.run(precaution, partial(self._link.ensure, header, value, tolerance))

    def write(self, precaution: Precaution, command: str) -> None:
        """Send a command that has no read-back. Only the error queue can show that it was refused."""
        self.run(precaution, partial(self._link.write, command))

    def query(self, precaution: Precaution, query: str) -> str | None:
        return self.read(precaution, partial(self._link.query, query))

    def flag(self, precaution: Precaution, query: str) -> bool | None:
        return self.read(precaution, partial(self._link.flag, query))

    def number(self, precaution: Precaution, query: str) -> float | None:
        return self.read(precaution, partial(self._link.number, query))

    def give_up(self, precaution: Precaution, cause: str) -> None:
        """List a precaution as unconfirmed, and set it no more."""
        if precaution not in self._given_up:
            self._given_up[precaution] = cause
            self._driver.log(f"{cause}; going on, though {precaution.mode} is unconfirmed")

    def _try(self, precaution: Precaution, action: Callable[[], T], reads_only: bool) -> T | None:
        link = self._link
        key = (precaution, reads_only, link.connections)
        if key in self._working:
            return action()
        if link.errors_due:
            self._driver.hold_errors()  # These belong to needed commands.
        try:
            outcome = action()
        except Fault as fault:
            unanswered = not link.ready
            command = link.last_command
            if unanswered:
                self._get_in_step(precaution, fault)
            errors = self._driver.read_errors()
            link.note_errors_read()
            if unanswered and self._driver.reports_unknown(errors):
                cause = f"its firmware does not know `{command.partition(' ')[0]}`"
            else:
                cause = f"{fault}, and it reports {errors[0]}" if errors else str(fault)
            self._fail(precaution, cause, unreadable=unanswered or reads_only)
            return None
        command = link.last_command
        if errors := self._own_errors():
            self._fail(precaution, f"after `{command}` it reports {errors[0]}", unreadable=reads_only)
            return None
        self._working.add(key)
        self._lost_contact.discard(precaution)
        return outcome

    def _own_errors(self) -> list[str]:
        """Empty the error queue. An error that comes again at once is a lasting trip, and not the command's."""
        errors = self._driver.read_errors()
        lasting = self._driver.read_errors() if errors else []
        self._link.note_errors_read()
        return [error for error in errors if error not in lasting]

    def _get_in_step(self, precaution: Precaution, fault: Fault) -> None:
        """Go on with the same connection, which shows that the instrument has kept its settings. Or raise `fault`."""
        try:
            self._link.get_in_step()
        except NoContact:
            if precaution in self._lost_contact:
                self._fail(precaution, str(fault), unreadable=True)
            self._lost_contact.add(precaution)
            raise fault from None

    def _fail(self, precaution: Precaution, cause: str, unreadable: bool) -> None:
        self.give_up(precaution, cause)
        if unreadable:
            self._unreadable.add(precaution)

"""What every driver shares: bounded retries, reconnection, restoring settings, and the event log."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from threading import Event
from time import monotonic
from typing import Any, ClassVar, TypeVar

from instruments.cancelling import cancelled_by, pause
from instruments.drivers.own_commands import has_query
from instruments.drivers.precautions import Precautions
from instruments.errors import InstrumentError, LimitError, UnreachableError
from instruments.profiles import Model, ProfileTable, Table, TimingTable, validate
from instruments.roles import Identity, State
from instruments.transport.link import Link, parse_flag
from instruments.transport.port import Fault, NoContact, Unanswered
from instruments.transport.scpi import ScpiLink

T = TypeVar("T")

OVER_RANGE = 1e20
"""Instruments report infinity as a huge number of either sign, such as 9.9e37."""
_LEAST_EFFORT_S = 2.0
"""Switching off is tried again for this long, however short the timeout."""
_MOST_DOUBLINGS = 3
_BY_HAND = "remove its address from the bench file and set it by hand"
_WORK_ROUNDS = {
    "scope": "save records on the scope and `ocdma-bench replay` them",
    "generator": "write the waveform with `ocdma-bench waveform`, load it by hand, and replay what the scope saves",
    "power_meter": "remove its address from the bench file and read it by hand",
}
"""A lab can do this if the instrument in a role lacks a command that is needed."""


class _SetupFault(Fault):
    """One of the lab's own commands failed."""


def describe_changes(before: State, after: State) -> str:
    """Return the settings that both states hold and that differ, in words. It is empty if there are none."""
    return ", ".join(
        f"{name} went from {before[name]} to {value}"
        for name, value in after.items()
        if before.get(name, value) != value
    )


@dataclass(frozen=True)
class Spec:
    """This tells a driver about its instrument and its place on the bench."""

    role: str
    identity: Identity
    table: Table
    timing: TimingTable
    slot: int | None
    wavelength_nm: float
    load_ohm: float
    setup: tuple[str, ...] = ()
    """The lab's own commands, which `Driver.send_setup` sends."""

    def settings(self, schema: type[Model]) -> Model:
        """Return the role's section of the profile, checked."""
        table = {key: value for key, value in self.table.items() if key != "driver"}
        return validate(schema, table, f"Profile {self.identity.profile}, [{self.role}]")


class Driver:
    """The base of all drivers. It retries, reconnects and restores settings.

    Public methods wrap their exchanges in `run` or `keep`. The exchanges raise `Fault` and never retry.
    """

    link_type: ClassVar[type[Link]]
    profile: ClassVar[Table] = {}
    """A driver that is registered by entry point may bring its profile here."""
    table_type: ClassVar[type[ProfileTable] | None] = None
    """The keys of its section of a profile, which are checked and kept in `table`."""
    unknown_command_error: ClassVar[re.Pattern[str]] = re.compile(r'(^|,)-?(100|11[034])(,\s*"|$)')
    """This matches an error from `read_errors` which says that the instrument does not know a command."""
    sends_setup: ClassVar[bool] = False
    """Whether it calls `send_setup`. If not, a bench file that gives `setup` is refused."""

    def __init__(self, link: Any, spec: Spec) -> None:
        self.link = link
        self.spec = spec
        if self.table_type:
            self.table: Any = spec.settings(self.table_type)
        self.identity = spec.identity
        self.timing = spec.timing
        self.label = f"The {spec.role.replace('_', ' ')} ({spec.identity.model} at {link.address})"
        self.patience = 1
        """Waits are multiplied by this. It doubles at each retry, in case the instrument was only slow."""
        self.precautions = Precautions(self)
        self._events: list[str] = []
        self._kept: dict[str, Callable[[], object]] = {}
        self._old_errors: list[str] = []
        self._held_errors: list[str] = []
        """Errors that were read early, and that the next `check_errors` must still see."""
        self._queue_answers = True
        self._said_unknown = False
        """Whether it has reported an unknown command since the present action first failed."""
        self._suspects: list[str] = []
        """The commands that had no read-back, and went before the present action's first report of an unknown one."""
        self._logged_commands: set[str] = set()
        self._started = False
        self._restored_on = 0
        """The connection on which the instrument was last known to hold our settings."""

    def start(self) -> None:
        self.run(lambda: None)
        self._started = True

    def state(self) -> State:
        return self.run(self.read_state)

    def faults(self) -> list[str]:
        def read() -> list[str]:
            self._old_errors += self._collect_errors()
            return self.read_trips()

        with self.link.turn():
            trips = self.run(read)
            errors = self._old_errors
            self._old_errors = []
        return errors + trips

    def take_events(self) -> list[str]:
        return [self._events.pop(0) for _ in range(len(self._events))]

    def log(self, event: str) -> None:
        self._events.append(f"{self.label}: {event}")

    def prepare(self) -> None:
        """This runs on each new connection, before settings are restored. It must change no output."""

    def resume(self) -> None:
        """This runs on each new connection, after settings are restored."""

    def read_state(self) -> State:
        raise NotImplementedError

    def read_errors(self) -> list[str]:
        """Empty the instrument's error queue."""
        return []

    def read_trips(self) -> list[str]:
        """Read whatever blocks emission at present."""
        return []

    def run(self, action: Callable[[], T], *, off: Sequence[str] = (), cancel: Event | None = None) -> T:
        """Do `action`. After a `Fault`, reconnect, restore the settings and try again, more patiently each time.

        An action that switches something off gives its commands as `off`. They go out first on a new connection, in
        case the instrument hears but cannot answer, and no setting is restored ahead of them. Nothing cancels
        such an action, and it cancels another thread's that is in its way.
        """
        faults: list[Fault] = []
        with cancelled_by(cancel), self.link.turn(urgent=bool(off)):
            warn_at = monotonic() + max(self.link.timeout_s, _LEAST_EFFORT_S) if off else float("inf")
            self._suspects = []
            for attempt in range(self.timing.attempts):
                if attempt > 1:
                    pause(self.timing.retry_pause_s * (1 if off else attempt - 1))
                self.patience = 1 if off else 2 ** min(attempt, _MOST_DOUBLINGS)
                self.link.read_back_s = self.timing.read_back_s * self.patience
                try:
                    self._get_ready(off)
                    return action()
                except Fault as fault:
                    # A wrong reading may be a reply out of step, so even then the connection is not trusted.
                    self.link.drop()
                    faults.append(fault)
                    self.log(f"{fault} (attempt {attempt + 1} of {self.timing.attempts})")
                    if attempt == 0:
                        self._said_unknown = False
                    elif self._is_hopeless(fault, bool(off)):
                        break
                    if isinstance(fault, NoContact) and monotonic() >= warn_at:
                        break  # Someone must be told soon to go and switch it off.
            raise self._give_up(faults, off) from faults[-1]

    @property
    def settle_s(self) -> float:
        """The longest wait for something slow, on the present attempt."""
        return vars(self).get("settle_s", self.timing.settle_s * self.patience)

    @settle_s.setter
    def settle_s(self, seconds: float) -> None:
        """Replace the profile's value. No driver of ours does, but one of another package may assign this name."""
        vars(self)["settle_s"] = seconds

    def keep(self, key: str, apply: Callable[[], T]) -> T:
        """`run` a setting, and apply it again after every reconnection until another of that `key` replaces it."""
        with self.link.turn():
            self._kept[key] = apply
            try:
                return self.run(apply)
            except BaseException:
                # Neither this value nor the one before it is known to be wanted now.
                del self._kept[key]
                raise

    def wait(self, done: Callable[[], T], timeout_s: float, failure: str, cancel: Event | None = None) -> T:
        """Poll at the profile's pace until `done` gives something, and return that.

        `failure` says what it means if the time runs out.
        """
        deadline = monotonic() + timeout_s
        ask_why_at = monotonic() + self.link.timeout_s
        while not (outcome := done()):
            if monotonic() >= deadline:
                raise Fault(f"{failure} after {timeout_s:.3g} s")
            if monotonic() >= ask_why_at:
                ask_why_at = math.inf
                if self.reports_unknown(errors := self.hold_errors()):
                    raise Fault(f"{failure}, and it reports {'; '.join(errors)}")
            self.pause(self.timing.poll_s, cancel)
        return outcome

    def pause(self, seconds: float, cancel: Event | None = None) -> None:
        with cancelled_by(cancel):
            pause(seconds)

    def check_errors(self, command: str) -> None:
        if errors := self._collect_errors():
            raise Fault(f"after `{command}` it reports {'; '.join(errors)}")

    def send_setup(self, read_guarded: Callable[[], State]) -> None:
        """Send the lab's own commands, inside an action. They may change nothing that `read_guarded` reads."""
        if not self.spec.setup:
            return
        self.check_errors(self.link.last_command)
        before = read_guarded()
        for command in self.spec.setup:
            try:
                self.send_own_command(command)
            except Fault as fault:
                raise _SetupFault(str(fault)) from fault
        if changes := describe_changes(before, read_guarded()):
            raise LimitError(
                f"{self.label}: {self.spec.role}.setup changed what the bench relies on: {changes}. "
                "Remove the command that does it."
            )

    def send_own_command(self, command: str) -> None:
        """Send one of the lab's commands, and raise `Fault` if it is refused."""
        if has_query(command):
            event = f"{self.spec.role}.setup: `{command}` gave {self.link.query(command)[:80]!a}"
        else:
            self.link.write(command)
            event = f"{self.spec.role}.setup: sent `{command}`"
        self.check_errors(command)
        if command not in self._logged_commands:
            self._logged_commands.add(command)
            self.log(event)

    def hold_errors(self) -> list[str]:
        """Empty the error queue now, and keep what it held for the next `check_errors`."""
        self._queue_answers = False
        errors = self.read_errors()
        self._queue_answers = True
        self._held_errors += errors
        if self.reports_unknown(errors):
            self._said_unknown = True
            self._suspects = self._suspects or list(dict.fromkeys(self.link.unverified))
        self.link.note_errors_read()
        return errors

    def _collect_errors(self) -> list[str]:
        self.hold_errors()
        errors = self._held_errors
        self._held_errors = []
        return errors

    def reports_unknown(self, errors: list[str]) -> bool:
        return any(self.unknown_command_error.search(error) for error in errors)

    def _is_hopeless(self, fault: Fault, switching_off: bool) -> bool:
        """Return whether more attempts are of no use.

        One spoilt command can be chance, so this is asked after the second.
        """
        if switching_off:
            return isinstance(fault, Unanswered) and fault.query in self.link.never_answered
        return self._said_unknown

    def _get_ready(self, off: Sequence[str]) -> None:
        if not self.link.ready:
            self.link.connect(first=off)
            self.log("reconnected")
        if off or self._restored_on == self.link.connections:
            return
        errors = self._collect_errors()
        if not self._started:
            self._old_errors += errors
        elif errors:
            self.log(f"it reports {'; '.join(errors)}")
        self.prepare()
        for apply in list(self._kept.values()):
            apply()
        self.resume()
        if self._kept and self._restored_on:
            self.log(f"restored its {', '.join(self._kept)}")
        self._restored_on = self.link.connections

    def _give_up(self, faults: list[Fault], off: Sequence[str]) -> InstrumentError:
        causes = "; then ".join(dict.fromkeys(str(fault) for fault in faults))
        warning = f" `{off[-1]}` could not be confirmed: IT MAY STILL BE ON. Switch it off by hand." if off else ""
        if isinstance(faults[-1], NoContact):
            return UnreachableError(f"{self.label} cannot be reached: {causes}.{warning} Check its power and cable.")
        if isinstance(faults[-1], Unanswered):
            self.link.never_answered.add(faults[-1].query)
        reported = ""
        with suppress(Fault):  # A refused command leaves its reason in the queue.
            self.link.connect(first=off)
            if self._queue_answers:
                reported = "".join(f" It reports {error}." for error in dict.fromkeys(self._collect_errors()))
        suspects = [f"`{command}`" for command in self._suspects]
        is_named = isinstance(faults[-1], Unanswered) or all(suspect in causes for suspect in suspects)
        if not is_named:
            reported += f" It may be {' or '.join(suspects)} that it does not know."
        failure = f"{self.label} failed {len(faults)} times: {causes}.{reported}{warning}"
        if isinstance(faults[-1], _SetupFault):
            return InstrumentError(f"{failure} That command is from {self.spec.role}.setup. Correct it, or remove it.")
        return InstrumentError(
            f"{failure} Check its screen and wiring, and that the profile {self.identity.profile} fits it. "
            f"If it lacks that command, {_WORK_ROUNDS.get(self.spec.role, _BY_HAND)}. "
            "To have the driver mended, send us this message and the file that "
            "`ocdma-bench check BENCH --trial --transcript wire.txt` writes."
        )


class ScpiDriver(Driver):
    link_type = ScpiLink
    link: ScpiLink

    def __init__(self, link: Any, spec: Spec) -> None:
        super().__init__(link, spec)
        self._unknown: set[str] = set()
        self._knows_completion = False

    def read_errors(self) -> list[str]:
        return self.link.errors()

    def probe_completion(self) -> None:
        """Ask `*OPC?` once while nothing is pending. Later, its silence could not be told from a slow operation."""
        if not self._knows_completion:
            self.link.query("*OPC?")
            self._knows_completion = True

    def optional(self, query: str) -> str | None:
        """Return the reply, or None if the firmware says that it lacks the query. Finding that out takes one timeout.

        Unlike a precaution, it treats mere silence as a fault, and gives no hint.
        """
        header = query.partition(" ")[0]
        if header in self._unknown:
            return None
        try:
            return self.link.query(query)
        except Fault:
            # Silence alone proves nothing: the instrument must say that it does not know the header.
            self.link.connect()
            if not self.reports_unknown(self.read_errors()):
                raise
        self._unknown.add(header)
        self.log(f"its firmware does not know `{header}`; going on without it")
        return None

    def optional_flag(self, query: str) -> bool | None:
        reply = self.optional(query)
        return None if reply is None else parse_flag(reply, query)

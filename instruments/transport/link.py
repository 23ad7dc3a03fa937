"""One connection to one box, which never lets an old reply pass for a new one.

An exchange that does not run to its end, whatever stopped it, leaves the link not `ready`. `connect` then reopens the
port, asks for the identity and throws away everything up to that reply.
"""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from threading import Event, RLock
from time import monotonic
from typing import Any, ClassVar, TypeVar

from instruments.cancelling import cancelled_by, check_cancelled, pause, uncancellable
from instruments.errors import InstrumentError
from instruments.transport.port import SLICE_S, Fault, NoContact, NotTaken, Port, Unanswered
from instruments.transport.reader import Reader

Transcript = Callable[[str], None]
T = TypeVar("T")

_ABANDONED_S = 2.0
"""A holder of the lock that has not made way for this long never will."""
_GRACE_S = 0.3
"""Switching off lets another thread's operation go on for this long before it cancels it."""
_MOST_UNVERIFIED = 8
_SHORT_WAIT = 0.2
"""Switching off gives this share of the timeout to a query that has never been answered."""


def parse_number(reply: str, command: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(reply)):
            return value
    raise Fault(f"`{command}` gave {reply[:80]!a}, which is not a number")


def parse_flag(reply: str, command: str) -> bool:
    state = {"1": True, "ON": True, "0": False, "OFF": False}.get(reply.upper().removeprefix("+"))
    if state is None:
        raise Fault(f"`{command}` gave {reply[:80]!a}, which is neither 0 nor 1")
    return state


def _shown(reading: object) -> str:
    if isinstance(reading, bool):
        return "on" if reading else "off"
    return f"{reading:g}" if isinstance(reading, float) else ascii(str(reading)[:80])


class Link:
    """A conversation with one instrument, in which a reply cannot pass for that of a later command.

    Subclasses give a dialect: how commands end, how to ask who is there, and how errors are reported.
    """

    terminator = b"\n"
    hello: ClassVar[str]
    """A query that changes nothing and always has the same reply."""
    hello_reply: ClassVar[re.Pattern[str]]
    """This finds such a reply at the end of a line."""
    repeats_hello: ClassVar[bool] = False
    """Whether to ask again while waiting. Junk in a serial device's input can swallow the first question."""

    def __init__(
        self, address: str, open_port: Callable[[float], Port], timeout_s: float, transcript: Transcript | None = None
    ) -> None:
        self.address = address
        self.timeout_s = timeout_s
        self.first_reply_s = 0.0
        """The least time allowed for the first reply on a new connection."""
        self.lock = RLock()
        """A driver holds this for a whole operation."""
        self.read_back_s = 0.0
        """A setting may take this long to show in its read-back."""
        self.stray_lines: frozenset[str] = frozenset()
        """Lines that the instrument sends ahead of some replies, and that are never one."""
        self._make_way = Event()
        self._urgent = False
        self.ready = False
        self.connections = 0
        self.greeting = ""
        """The reply to `hello`."""
        self.last_command = ""
        self.errors_due = False
        """Whether anything but a query has been sent since a driver last emptied the error queue."""
        self.unverified: deque[str] = deque(maxlen=_MOST_UNVERIFIED)
        """Of those commands, these are the latest that no read-back has vouched for."""
        self.never_answered: set[str] = set()
        """An operation has failed for want of a reply to each of these queries. Switching off waits less for them."""
        self._open_port = open_port
        self._transcript = transcript
        self._port: Port | None = None
        self._closed = False

    @property
    def port(self) -> Port | None:
        """The open port, if there is one."""
        return self._port

    @contextmanager
    def turn(self, urgent: bool = False) -> Iterator[None]:
        """Hold `lock`. An `urgent` turn, which is for switching off, cancels whatever else holds it for long."""
        lock = self._take_at_once() if urgent else self._wait_for_lock()
        was_urgent = self._urgent
        self._urgent = self._urgent or urgent
        try:
            with uncancellable() if urgent else cancelled_by(self._make_way):
                yield
        finally:
            self._urgent = was_urgent
            lock.release()

    def _wait_for_lock(self) -> "RLock":
        while not (lock := self.lock).acquire(timeout=SLICE_S):
            check_cancelled()
        return lock

    def _take_at_once(self) -> "RLock":
        """Take the lock for an urgent action, and make its holder give way.

        A lock that seems abandoned is replaced. Ctrl-C can strike between taking the lock and guarding it, and then
        nothing would ever release it.
        """
        asked_at = monotonic()
        try:
            while not (lock := self.lock).acquire(timeout=_GRACE_S):
                self._make_way.set()
                if self._urgent:  # Another output of the same box is going off.
                    asked_at = monotonic()
                elif monotonic() - asked_at > _ABANDONED_S and lock is self.lock:
                    self.lock = RLock()
                    self.drop()
            return lock
        finally:
            self._make_way.clear()

    def read_back(self, read: Callable[[], T], taken: Callable[[T], object]) -> T:
        """Read a setting until it has `taken`, or `read_back_s` is up: some instruments show the old value at first."""
        asked_at = monotonic()
        deadline = asked_at + self.read_back_s
        gap_s = self.read_back_s / 32
        while not taken(reading := read()) and asked_at < deadline:
            pause(min(gap_s, deadline - monotonic()))
            asked_at = monotonic()
            gap_s *= 2
        return reading

    def confirm(
        self,
        command: str,
        query: str | Callable[[], Any],
        taken: Callable[[Any], object],
        send: Callable[[str], object] | None = None,
    ) -> Any:
        """Send `command`, and read back until the reading shows that it has `taken`. Returns that reading.

        `query` is a query, or a function that gives the reading. `send` sends the command where `write` will not do.
        """
        (send or self.write)(command)
        return self.verify(command, query, taken)

    def verify(self, command: str, query: str | Callable[[], Any], taken: Callable[[Any], object]) -> Any:
        """Read back a command that has been sent already. This is the second half of `confirm`."""
        reading = self.read_back(partial(self.query, query) if isinstance(query, str) else query, taken)
        if not taken(reading):
            raise NotTaken(f"`{command}` did not take: it reads back as {_shown(reading)}")
        with suppress(ValueError):
            self.unverified.remove(command)
        return reading

    def verify_number(self, command: str, query: str, value: float, tolerance: float) -> None:
        """`verify` that `command` has set the number `value`."""
        self.verify(command, partial(self.number, query), lambda reading: abs(reading - value) <= tolerance)

    def identify(self) -> tuple[str, str, str, str]:
        """Return the maker, the model, the serial number and the firmware."""
        raise NotImplementedError

    def connect(self, first: Sequence[str] = (), within_s: float | None = None) -> None:
        """Open the port afresh and get in step. The commands `first` go out even if nothing ever answers."""
        if self._closed:
            raise InstrumentError(f"The connection to {self.address} is closed. Open the bench again.")
        self.drop()
        opening_s = within_s or self.timeout_s
        within_s = max(opening_s, self.first_reply_s)
        deadline = monotonic() + within_s
        try:
            self._note("-", "connecting")
            self._port = self._open_port(opening_s)
            self._reader = Reader(self._port)
            for command in first:
                self._send(command)
            self._greet(deadline)
        except OSError as error:
            silent = self._port is not None and isinstance(error, TimeoutError)
            self.drop()
            cause = f"no reply to `{self.hello}` within {within_s:.3g} s" if silent else f"no connection ({error})"
            self._note("!", cause)
            raise NoContact(cause) from error
        self.connections += 1
        self.ready = True

    def get_in_step(self) -> None:
        """After an exchange was cut short, make the link `ready` again on the same connection."""
        try:
            self._greet(monotonic() + self.timeout_s)
        except OSError as error:
            self.drop()
            raise NoContact(f"no reply to `{self.hello}`") from error
        self.ready = True

    def note_errors_read(self) -> None:
        """Note that a driver has emptied the error queue, so no command so far can be blamed for a later error."""
        self.errors_due = False
        self.unverified.clear()

    def drop(self) -> None:
        self.ready = False
        port = self._port
        self._port = None
        if port is not None:
            with suppress(OSError):
                port.close()

    def close(self) -> None:
        self._closed = True
        self.drop()

    def write(self, command: str) -> None:
        """Send a command. A dialect that acknowledges commands overrides this."""
        with self._exchange(command):
            self._send(command)

    def query(self, command: str, timeout_s: float | None = None) -> str:
        with self._exchange(command, timeout_s) as deadline:
            self._send(command)
            return self._reply(deadline)

    def number(self, command: str, timeout_s: float | None = None) -> float:
        return parse_number(self.query(command, timeout_s), command)

    def hexadecimal(self, command: str) -> int:
        reply = self.query(command)
        with suppress(ValueError):
            return int(reply, 16)
        raise Fault(f"`{command}` gave {reply[:80]!a}, which is not a hexadecimal number")

    def flag(self, command: str) -> bool:
        return parse_flag(self.query(command), command)

    @contextmanager
    def _exchange(self, command: str, timeout_s: float | None = None) -> Iterator[float]:
        """Guard one command and its reply. Yields the deadline."""
        if not self.ready:
            raise Fault(f"`{command}` was not sent, because the exchange before it was cut short")
        timeout_s = timeout_s or self.timeout_s
        if self._urgent and command in self.never_answered:
            timeout_s = min(timeout_s, max(_SHORT_WAIT * timeout_s, SLICE_S))  # Someone must be told soon.
        self.ready = False
        self.last_command = command
        if not all("?" in part for part in command.split(";")):
            self.errors_due = True
            self.unverified.append(command)
        try:
            self._reader.discard()
            yield monotonic() + timeout_s
        except TimeoutError as error:
            self._note("!", cause := f"no answer within {timeout_s:.3g} s")
            raise Unanswered(f"`{command}`: {cause}", command) from error
        except (OSError, Fault) as error:
            self._note("!", str(error))
            raise Fault(f"`{command}`: {error}") from error
        self.never_answered.discard(command)
        self.ready = self._port is not None

    def _send(self, command: str, payload: bytes = b"") -> None:
        self._note(">", command + (f"<{len(payload)} bytes>" if payload else ""))
        self._send_bytes(command.encode("ascii") + payload + self.terminator)

    def _send_bytes(self, data: bytes) -> None:
        if self._port is None:
            raise ConnectionError("the connection is closed")
        self._port.send(data, self.timeout_s)

    def _line(self, deadline: float) -> str:
        line = self._reader.line(deadline)
        self._note("<", line)
        return line

    def _reply(self, deadline: float) -> str:
        # Every unanswered `hello` may still be answered, ahead of anything asked since.
        while (line := self._line(deadline)) == self.greeting or line in self.stray_lines:
            pass
        return line

    def _greet(self, deadline: float) -> None:
        if self.greeting:
            self._ask_hello(re.compile(re.escape(self.greeting) + "$"), deadline)
            return
        # At first contact, junk may cling to the reply or look like one. It does not come twice alike.
        previous = self._ask_hello(self.hello_reply, deadline)
        while (reply := self._ask_hello(self.hello_reply, max(deadline, monotonic() + self.timeout_s / 2))) != previous:
            previous = reply
            if monotonic() > deadline:
                raise TimeoutError
        self.greeting = reply

    def _ask_hello(self, pattern: re.Pattern[str], deadline: float) -> str:
        patience_s = min(0.5, self.timeout_s / 4) if self.repeats_hello else math.inf
        while True:
            self._send(self.hello)
            until = min(deadline, monotonic() + patience_s)
            try:
                return self._find(pattern, until)
            except TimeoutError:
                if until == deadline:
                    raise
            self._flush_pending_upload(deadline)

    def _flush_pending_upload(self, deadline: float) -> None:
        """This runs before `hello` is repeated, for an instrument that may still be waiting for an upload's end."""

    def _find(self, pattern: re.Pattern[str], deadline: float) -> str:
        while not (found := pattern.search(self._reader.line(deadline)[-200:])):
            pass
        self._note("<", found.group())
        return found.group()

    def _note(self, mark: str, text: str) -> None:
        if self._transcript is not None:
            self._transcript(f"{self.address} {mark} {ascii(text[:300])[1:-1]}")

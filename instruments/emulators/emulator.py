"""What all emulators share: listening, the exchange of messages, and the faults of the link."""

from abc import ABC, abstractmethod
from collections import deque
from math import isfinite
from threading import Event, Lock, RLock
from time import monotonic
from typing import ClassVar, Literal

from instruments.emulators.faults import LINK_FAULTS, SERIAL_FAULTS, InjectedFault
from instruments.emulators.framing import VicpPeer, Vxi11Peer
from instruments.emulators.server import HAS_TERMINALS, LOOPBACK, Peer, SocketServer, TerminalServer

_JUNK = b"\x00\xff\xfe\x80ok\r\n\xf8\x00~"
_FRAGMENTS = 16
_PACED_BYTES = 1 << 18
_CATCH_UP_S = 0.005
_LEAST_UPLOAD_BYTES = 1024
_ADDRESSES = {"socket": "TCPIP::{}::{}::SOCKET", "vicp": "VICP::{},{}::INSTR", "vxi11": "TCPIP::{},{}::INSTR"}


class Emulator(ABC):
    """One instrument. It runs one message at a time, whichever client sent it."""

    SERIAL: ClassVar[bool] = False
    FAULTS: ClassVar[dict[str, str]] = {}
    """The family's own faults, with what each does."""
    CONDITIONS: ClassVar[tuple[str, ...]] = ()
    """These faults are states, such as an open interlock. They take hold at once unless a command is named."""
    KEEPS_UNREAD: ClassVar[bool] = False
    """A reply that one connection left unread goes to the next."""
    SENDS_BLOCKS: ClassVar[bool] = False
    terminator = b"\n"
    protocol: Literal["socket", "vicp", "vxi11"] = "socket"
    """It serves this protocol on the LAN. Choose it before `listen`."""
    vxi11_packet_bytes = 1 << 20
    vxi11_packet_s = 0.0
    bytes_per_s: float | None = None
    """This limits the speed at which it sends and receives."""
    upload_s = 0.0
    """The time that it takes over each message that carries a waveform."""

    def __init__(self) -> None:
        self.address = ""
        self.log: deque[str] = deque(maxlen=10_000)
        """The latest commands, as received."""
        self.conditions: set[str] = set()
        self.transfer_s = 0.0
        """It has spent this long on sending blocks."""
        self._line_free_at = 0.0
        self._busy = RLock()
        self._line = Lock()
        self._unplugged = Event()
        self._server: SocketServer | TerminalServer | None = None
        self._port = 0
        self._faults: list[InjectedFault] = []
        self._commands: list[str] = []
        self._sent_block = False
        self._serial_input = bytearray()
        self._unread = b""

    @abstractmethod
    def power_on(self) -> None:
        """Take on the state that follows a power cycle."""

    @abstractmethod
    def _take_message(self, pending: bytearray) -> bytes | None:
        """Remove and return the first whole message, if there is one."""

    @abstractmethod
    def _respond(self, message: bytes) -> bytes:
        """Run a message, calling `_begin` for each command in it. Returns the reply with its ending, or nothing."""

    @abstractmethod
    def _command_name(self, text: str) -> str | None:
        """Return the one name shared by every spelling of a command. None if it is unknown."""

    def _enter(self, condition: str) -> None:
        """React to one of `CONDITIONS` taking hold."""
        raise NotImplementedError

    def listen(self, terminal: bool = False) -> str:
        """Start serving, on the same port as before if there was one, and return the address.

        With `terminal`, a serial instrument takes a new pseudo-terminal where the system has them.
        """
        self._unplugged.clear()
        if self.SERIAL and terminal and HAS_TERMINALS:
            self._server = TerminalServer(self._converse)
            self.address = self._server.path
        else:
            self._server = SocketServer(lambda stream: self._converse(self._framed(stream)), self._port)
            port = self._port = self._server.port
            self.address = ("socket://{}:{}" if self.SERIAL else _ADDRESSES[self.protocol]).format(LOOPBACK, port)
        return self.address

    def unplug(self) -> None:
        """Drop every client and stop listening. Outputs stay as they are."""
        self._unplugged.set()
        server = self._server
        self._server = None
        if server:
            server.close()

    @classmethod
    def fault_names(cls) -> dict[str, str]:
        """Return every fault that `inject` takes, with what it does."""
        return LINK_FAULTS | (SERIAL_FAULTS if cls.SERIAL else {}) | cls.FAULTS

    def inject(
        self, name: str, on: str | None = None, times: int | None = 1, after: int = 0, seconds: float | None = None
    ) -> InjectedFault:
        """Make a fault happen `times` times (None: always) on the command `on`, once `after` occasions have passed.

        `on` is a command without arguments, in any spelling. The result's `fired` counts the times it has happened.
        """
        if name not in self.fault_names():
            raise ValueError(f"there is no fault '{name}' here. Choose from: {', '.join(self.fault_names())}.")
        command = None if on is None else self._command_name(on)
        if on is not None and command is None:
            raise ValueError(f"'{on}' is not a command of this instrument. Give a header alone, with its '?' if any.")
        if (
            after < 0
            or (times is not None and times < 1)
            or not (seconds is None or (isfinite(seconds) and seconds >= 0))
        ):
            raise ValueError("'times' must be at least 1, and 'after' and 'seconds' at least 0.")
        fault = InjectedFault(name, self.fault_names()[name], command, times, after, seconds)
        if name == "unknown":
            if on is None:
                raise ValueError("the fault 'unknown' needs a command. Name the one that the firmware is to lack.")
            fault.times = None
            fault.query = self._command_name(f"{on.strip()}?")
        self._faults.append(fault)
        if name in self.CONDITIONS and on is None and not after:
            with self._busy:
                self._check_conditions()
        return fault

    def clear_faults(self) -> None:
        """Withdraw every fault and close the interlock. A laser that tripped stays off."""
        self._faults = []
        self.conditions.clear()

    def _fault(self, name: str, whole_message: bool = False, unaimed: bool = True) -> InjectedFault | None:
        """Return the fault of this name that strikes the present command, if any.

        `unaimed` admits those that name none.
        """
        commands = self._commands if whole_message else self._commands[-1:]
        waiting = (fault for fault in self._faults if fault.name == name and (unaimed or fault.command))
        return next((fault for fault in waiting if fault.strikes(commands)), None)

    def _lacks_command(self) -> bool:
        """Return whether the command that has just begun is to be treated as one that the instrument does not know."""
        return self._fault("unknown") is not None

    def _begin(self, name: str | None, text: str) -> None:
        self.log.append(text[:200])
        self._commands.append(name or "")
        self._check_conditions()

    def _check_conditions(self) -> None:
        for name in self.CONDITIONS:
            if self._fault(name):
                self.conditions.add(name)
                self._enter(name)

    def _pause(self, seconds: float) -> None:
        self._unplugged.wait(seconds)

    def _pace(self, size: int) -> None:
        """Take the time that `size` bytes need. What a sleep overshoots is made up in the next."""
        if self.bytes_per_s:
            self._line_free_at = max(self._line_free_at, monotonic() - _CATCH_UP_S) + size / self.bytes_per_s
            self._pause(self._line_free_at - monotonic())

    def _framed(self, stream: Peer) -> Peer:
        if self.protocol == "vxi11":
            return Vxi11Peer(stream, self._pause, self.vxi11_packet_bytes, self.vxi11_packet_s)
        return VicpPeer(stream) if self.protocol == "vicp" else stream

    def _converse(self, peer: Peer) -> None:
        pending = self._serial_input if self.SERIAL else bytearray()
        last_reply = b""
        # A connection that has just closed must hand over what it left unread before the next one starts.
        first_in_line = self.KEEPS_UNREAD and self._line.acquire(timeout=0.25)
        try:
            while data := peer.receive():
                last_reply = b""
                self._pace(len(data))
                with self._busy:
                    if self.SERIAL and not pending and self._fault("half-command"):
                        pending += b"xq"
                    pending += data
                while (reply := self._exchange(peer, pending)) is not None:
                    last_reply = reply or last_reply
        except ConnectionError:  # A reset is how a socket says that it was closed with input unread.
            if self.KEEPS_UNREAD:
                self._unread += last_reply
        except _HangUp as end:
            while end.linger and peer.receive():
                pass
        finally:
            if first_in_line:
                self._line.release()

    def _exchange(self, peer: Peer, pending: bytearray) -> bytes | None:
        """Run the next message and return its reply. None if no whole message is waiting."""
        with self._busy:
            message = None if self._unplugged.is_set() else self._take_message(pending)
            if message is None:
                return None
            self._commands = []
            self._sent_block = False
            if len(message) >= _LEAST_UPLOAD_BYTES:
                self._pause(self.upload_s)
            reply = self._respond(message)
            if self._fault("reboot", whole_message=True):
                self.power_on()
                pending.clear()
                raise _HangUp
            if fault := self._fault("late", whole_message=True, unaimed=bool(reply)):
                self._pause(fault.delay_s(20.0))
            if not reply and self._fault("cut", whole_message=True, unaimed=False):
                raise _HangUp
            if not reply:
                return b""
            if self.KEEPS_UNREAD:
                reply = self._unread + reply
                self._unread = b""
                if peer.abandoned():
                    self._unread = reply
                    raise _HangUp
            pieces, end = self._spoil(reply)
            is_block = self._sent_block
            start = monotonic()
        for delay_s, piece in pieces:
            self._pause(delay_s)
            for first in range(0, len(piece), _PACED_BYTES):
                self._pace(len(part := piece[first : first + _PACED_BYTES]))
                peer.send(part)
        if is_block:
            self.transfer_s += monotonic() - start
        if end:
            raise end
        if pieces:
            peer.end_reply()
        return reply

    def _spoil(self, reply: bytes) -> tuple[list[tuple[float, bytes]], "_HangUp | None"]:
        """Return the reply as (delay, bytes) pieces, and how the connection ends after them, if it does."""

        def strikes(name: str) -> InjectedFault | None:
            return self._fault(name, whole_message=True)

        def breaks(name: str) -> InjectedFault | None:
            # Unless a command is named, a scope's connection breaks in mid-block.
            return self._fault(name, whole_message=True, unaimed=self._sent_block or not self.SENDS_BLOCKS)

        if strikes("silent"):
            return [], None
        if strikes("junk"):
            reply = _JUNK + reply
        half = len(reply) // 2
        if breaks("cut"):
            return [(0.0, reply[:half])], _HangUp()
        if fault := breaks("stall") or strikes("half-line"):
            if fault.seconds is not None:
                return [(0.0, reply[:half]), (fault.seconds, reply[half:])], None
            return [(0.0, reply[:half])], None if self.SERIAL else _HangUp(linger=True)
        if strikes("no-terminator"):
            return [(0.0, reply.removesuffix(self.terminator))], None
        if fault := strikes("two-terminators"):
            if fault.seconds:
                return [(0.0, reply), (fault.seconds, self.terminator)], None
            reply += self.terminator
        if fault := strikes("fragments"):
            # Single bytes first, to split a block's header, and a lone last byte, to split the ending.
            even = range(0, len(reply), -(-len(reply) // _FRAGMENTS))
            cuts = sorted({*range(min(4, len(reply))), *even, len(reply) - 1})
            gap_s = fault.delay_s(0.05) / len(cuts)
            return [(gap_s, reply[a:b]) for a, b in zip(cuts, [*cuts[1:], len(reply)], strict=True)], None
        return [(0.0, reply)], None


class _HangUp(Exception):
    """This ends a conversation. With `linger`, the connection stays open and deaf until the client closes it."""

    def __init__(self, linger: bool = False) -> None:
        self.linger = linger

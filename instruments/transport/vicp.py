"""VICP, Teledyne LeCroy's framing of messages over TCP.

pyvisa-py can open it through pyvicp, but then sleeps for 100 s in a device clear, and takes no port number.
"""

import re
import socket
import struct

from instruments.cancelling import within
from instruments.errors import LimitError
from instruments.transport.sockets import SocketPort

_PORT = 1861
_HEADER = struct.Struct(">BBBxI")
"""Flags, version, sequence number, and the length of the payload."""
_VERSION = 1
_DATA = 0x80
_SERVICE_REQUEST = 0x08
_END = 0x01


def open_vicp(address: str, timeout_s: float) -> "VicpPort":
    found = re.fullmatch(r"VICP\d*::([\w.-]+)(?:,(\d{1,5}))?(?:::INSTR)?", address, re.IGNORECASE)
    if not found or int(found[2] or 0) > 65535:
        raise LimitError(f"{address!r} is not a VICP address. Write it like VICP::192.168.1.20::INSTR.")
    place = found[1], int(found[2] or _PORT)
    return VicpPort(SocketPort(within(timeout_s, lambda: socket.create_connection(place, timeout_s))))


class VicpPort:
    """A reply bears the number of its query, so a late one is dropped here."""

    def __init__(self, port: SocketPort) -> None:
        self._port = port
        self.close = port.close
        self._sequence = 0
        self._header = b""
        self._due = 0
        """Bytes of the present packet's payload that are still to come."""
        self._flags = self._number = 0

    def send(self, data: bytes, timeout_s: float) -> None:
        self._sequence = self._sequence % 255 + 1
        self._port.send(_HEADER.pack(_DATA | _END, _VERSION, self._sequence, len(data)) + data, timeout_s)

    def receive(self, expected: int | None, timeout_s: float) -> bytes:
        rest = memoryview(self._port.receive(expected, timeout_s))
        pieces: list[bytes | memoryview] = []
        while rest:
            if not self._due:
                missing = _HEADER.size - len(self._header)
                self._header = self._header + rest[:missing]
                rest = rest[missing:]
                if len(self._header) < _HEADER.size:
                    break
                self._flags, version, self._number, self._due = _HEADER.unpack(self._header)
                self._header = b""
                if version != _VERSION:
                    raise ConnectionError("what answers there does not speak VICP")
            payload = rest[: self._due]
            rest = rest[self._due :]
            self._due -= len(payload)
            # Firmware from before 2003 numbers every reply 0.
            if self._number in (0, self._sequence) and not self._flags & _SERVICE_REQUEST:
                pieces.append(payload)
                if not self._due and self._flags & _END and expected is None:
                    pieces.append(b"\n")  # The flag ends a line whether or not it has a terminator.
        return b"".join(pieces)

    def discard(self) -> bool:
        return False

"""The protocols that carry messages in packets: LeCroy's VICP, and the core channel of VXI-11."""

import struct
from collections.abc import Callable

from instruments.emulators.server import Peer


class _Framed:
    def __init__(self, stream: Peer) -> None:
        self._stream = stream
        self._input = bytearray()
        self.abandoned = stream.abandoned

    def _read(self, count: int) -> bytes:
        while len(self._input) < count:
            if not (data := self._stream.receive()):
                raise ConnectionAbortedError
            self._input += data
        data = bytes(self._input[:count])
        del self._input[:count]
        return data


class VicpPeer(_Framed):
    """A peer that speaks LeCroy's VICP.

    Each packet starts with flags, the version, the message's number, a spare byte and a length.
    """

    _DATA = 0x80
    _END_OF_MESSAGE = 0x01
    _number = 0

    def receive(self) -> bytes:
        while True:
            flags, _, self._number, _, length = struct.unpack(">4BI", self._read(8))
            if data := self._read(length):
                return data.removesuffix(b"\n") + b"\n" if flags & self._END_OF_MESSAGE else data

    def send(self, data: bytes) -> None:
        self._packet(self._DATA, data)

    def end_reply(self) -> None:
        self._packet(self._DATA | self._END_OF_MESSAGE, b"")

    def _packet(self, flags: int, data: bytes) -> None:
        self._stream.send(struct.pack(">4BI", flags, 1, self._number, 0, len(data)) + data)


class Vxi11Peer(_Framed):
    """A peer that speaks VXI-11, which is made of remote procedure calls. It has no port mapper.

    `pause` is given the seconds that each read is to take.
    """

    _CREATE_LINK = 10
    _WRITE = 11
    _READ = 12
    _READ_STATUS = 13
    _CLEAR = 15
    _LAST_FRAGMENT = 1 << 31
    _FLAG_END = 8
    _COUNT_REACHED = 1
    _END = 4
    _IO_TIMEOUT = 15

    def __init__(self, stream: Peer, pause: Callable[[float], None], packet_bytes: int, packet_s: float) -> None:
        super().__init__(stream)
        self._pause = pause
        self._packet_bytes = packet_bytes
        self._packet_s = packet_s
        self._output = bytearray()
        self._whole = False

    def receive(self) -> bytes:
        while True:
            call = self._call()
            procedure = int.from_bytes(call[20:24])
            arguments = call[40:]
            data = b""
            result = bytes(4)  # No error.
            if procedure == self._CREATE_LINK:
                result = struct.pack(">4I", 0, 1, 0, self._packet_bytes)
            elif procedure == self._WRITE:
                flags, size = struct.unpack(">2I", arguments[12:20])
                data = arguments[20 : 20 + size]
                result = struct.pack(">2I", 0, size)
                data += b"\n" if flags & self._FLAG_END and not data.endswith(b"\n") else b""
            elif procedure == self._READ:
                result = self._take(*struct.unpack(">2I", arguments[4:12]))
            elif procedure == self._READ_STATUS:
                result = bytes(8)
            if procedure in (self._WRITE, self._CLEAR):
                self._output.clear()
            reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
            self._stream.send((len(reply) | self._LAST_FRAGMENT).to_bytes(4) + reply)
            if data:
                return data

    def send(self, data: bytes) -> None:
        self._output += data
        self._whole = False

    def end_reply(self) -> None:
        self._whole = True

    def _call(self) -> bytes:
        call = b""
        mark = 0
        while not mark & self._LAST_FRAGMENT:
            mark = int.from_bytes(self._read(4))
            call += self._read(mark & ~self._LAST_FRAGMENT)
        return call

    def _take(self, size: int, timeout_ms: int) -> bytes:
        if not self._output or timeout_ms / 1e3 < self._packet_s:
            self._pause(timeout_ms / 1e3)
            return struct.pack(">3I", self._IO_TIMEOUT, 0, 0)
        self._pause(self._packet_s)
        data = bytes(self._output[: min(size, self._packet_bytes)])
        del self._output[: len(data)]
        reason = 0
        if self._whole and not self._output:
            reason |= self._END
        if len(data) == size:
            reason |= self._COUNT_REACHED
        return struct.pack(">3I", 0, reason, len(data)) + data + bytes(-len(data) % 4)

"""A TCP socket as a port."""

import socket
from collections.abc import Callable
from contextlib import suppress
from time import monotonic

from instruments.cancelling import check_cancelled
from instruments.transport.port import SLICE_S

_CHUNK_BYTES = 256 * 1024
_LARGEST_SEGMENT_BYTES = 64 * 1024


class SocketPort:
    def __init__(self, connection: socket.socket, close: Callable[[], None] | None = None) -> None:
        self._socket = connection
        self.close = close or connection.close
        self.padding = b""
        """Bytes that the instrument ignores ahead of a command. If there are any, they are sent to hasten its replies.

        An instrument that leaves Nagle's algorithm on holds back the end of a reply until the start is acknowledged,
        and the computer delays that by 40 to 200 ms unless it has data to send. Only Linux has an option against the
        delay, whereas data carry the acknowledgement on every system.
        """
        self._unacknowledged = False
        with suppress(OSError):  # A refused connection may show only at the first send.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes, timeout_s: float) -> None:
        """Send all of `data`. `timeout_s` holds between signs of progress, so it need not grow with an upload."""
        self._socket.settimeout(min(timeout_s, SLICE_S))
        self._unacknowledged = False
        rest = memoryview(data)
        deadline = monotonic() + timeout_s
        while True:
            with suppress(TimeoutError):
                rest = rest[self._socket.send(rest[:_CHUNK_BYTES]) :]
                deadline = monotonic() + timeout_s
            if not rest:
                return
            check_cancelled()
            if monotonic() >= deadline:
                raise TimeoutError("timed out")

    def receive(self, expected: int | None, timeout_s: float) -> bytes:
        may_be_held_back = expected is None or expected <= _LARGEST_SEGMENT_BYTES  # A full segment never is.
        if self.padding and self._unacknowledged and may_be_held_back:
            self.send(self.padding, timeout_s)
        self._socket.settimeout(min(timeout_s, SLICE_S))
        try:
            data = self._socket.recv(_CHUNK_BYTES)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("the instrument closed the connection")
        self._unacknowledged = True
        return data

    def discard(self) -> bool:
        self._socket.setblocking(False)
        with suppress(BlockingIOError):
            return bool(self._socket.recv(_CHUNK_BYTES))
        return False

"""Where an emulator listens: a loopback TCP port or a pseudo-terminal."""

import os
import select
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from threading import Event, Thread
from typing import Protocol

LOOPBACK = "127.0.0.1"
HAS_TERMINALS = sys.platform != "win32"
_POLL_S = 0.05


class Peer(Protocol):
    def receive(self) -> bytes:
        """Wait for input. The result is empty once the peer has gone."""

    def send(self, data: bytes) -> None: ...

    def end_reply(self) -> None:
        """Mark the end of a reply, where the protocol has such a mark."""
        return

    def abandoned(self) -> bool:
        """Return whether the client is known to have gone."""


Conversation = Callable[[Peer], None]


class _SocketPeer(Peer):
    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection

    def receive(self) -> bytes:
        return self._socket.recv(1 << 18)

    def send(self, data: bytes) -> None:
        self._socket.sendall(data)

    def abandoned(self) -> bool:
        readable, _, _ = select.select([self._socket], [], [], 0)
        try:
            return bool(readable) and not self._socket.recv(1, socket.MSG_PEEK)
        except ConnectionError:
            return True

    def coalesce(self) -> None:
        """Hold back each short piece until the client has acknowledged the one before, as TCP does by default."""
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 0)


class SplitEndingPeer(Peer):
    """A peer that writes the ending of each reply by itself, and leaves Nagle's algorithm on.

    The ending then waits for the client's acknowledgement of the rest, which most systems delay by 40 ms or more.
    """

    def __init__(self, stream: Peer, ending: bytes) -> None:
        self._stream = stream
        self._ending = ending
        if isinstance(stream, _SocketPeer):
            stream.coalesce()

    def receive(self) -> bytes:
        return self._stream.receive()

    def send(self, data: bytes) -> None:
        self._stream.send(data.removesuffix(self._ending))
        if data.endswith(self._ending):
            self._stream.send(self._ending)

    def abandoned(self) -> bool:
        return self._stream.abandoned()


class SocketServer:
    """A server that gives each client a thread of its own. Port 0 picks a free one."""

    def __init__(self, converse: Conversation, port: int = 0) -> None:
        self._converse = converse
        self._listener = socket.create_server((LOOPBACK, port))
        self._listener.settimeout(_POLL_S)
        self.port: int = self._listener.getsockname()[1]
        self._closing = Event()
        self._clients: dict[socket.socket, Thread] = {}
        self._thread = Thread(target=self._accept, name=f"emulator port {self.port}", daemon=True)
        self._thread.start()

    def _accept(self) -> None:
        while not self._closing.is_set():
            with suppress(OSError):
                connection, _ = self._listener.accept()
                thread = Thread(target=self._serve, args=(connection,), name=self._thread.name, daemon=True)
                self._clients[connection] = thread
                thread.start()

    def _serve(self, connection: socket.socket) -> None:
        try:
            with connection, suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._converse(_SocketPeer(connection))
        finally:
            del self._clients[connection]

    def close(self) -> None:
        self._closing.set()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)  # Wakes `accept` at once, where the system allows it.
        self._thread.join()
        self._listener.close()
        for connection, thread in self._clients.copy().items():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join(timeout=2.0)


class TerminalServer(Peer):
    """A serial port that outlives its clients, as a real one does."""

    path: str
    _near: int
    _far: int

    def __init__(self, converse: Conversation) -> None:
        if sys.platform != "win32":
            import tty

            # The far end stays open here too, or reads would fail between clients.
            self._near, self._far = os.openpty()
            tty.setraw(self._far)
            os.set_blocking(self._near, False)
            self.path = os.ttyname(self._far)
        self._woken, self._wake = os.pipe()
        self._closing = Event()
        self._thread = Thread(target=self._serve, args=(converse,), name=f"emulator {self.path}", daemon=True)
        self._thread.start()

    def _serve(self, converse: Conversation) -> None:
        while not self._closing.is_set():
            converse(self)

    def receive(self) -> bytes:
        while not self._closing.is_set():
            if self._near in select.select([self._near, self._woken], [], [])[0]:
                with suppress(BlockingIOError):
                    return os.read(self._near, 1 << 16)
        return b""

    def send(self, data: bytes) -> None:
        # What nobody reads is lost once the buffer is full.
        while data and select.select([], [self._near], [], 1.0)[1]:
            data = data[os.write(self._near, data) :]

    def abandoned(self) -> bool:
        return False

    def close(self) -> None:
        self._closing.set()
        os.write(self._wake, b"!")
        self._thread.join()
        for end in (self._near, self._far, self._woken, self._wake):
            os.close(end)

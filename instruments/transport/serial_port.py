"""Ports opened through pyserial."""

from functools import partial

import serial
from serial.urlhandler import protocol_socket

from instruments.cancelling import check_cancelled
from instruments.transport.port import as_os_error

_CHUNK_BYTES = 4096
_READ_S = 0.02
_as_os_error = partial(as_os_error, lambda error: isinstance(error, serial.SerialTimeoutException))


class SerialPort:
    def __init__(self, address: str, baud_rate: int, timeout_s: float) -> None:
        # Changing a timeout reprograms the UART, which upsets some adapters. So reads are short, and are repeated.
        with _as_os_error():
            self._port = serial.serial_for_url(
                address, baud_rate, timeout=_READ_S, write_timeout=timeout_s, exclusive=True
            )

    def send(self, data: bytes, timeout_s: float) -> None:
        with _as_os_error():
            for start in range(0, len(data), _CHUNK_BYTES):
                if start:
                    check_cancelled()
                self._port.write(data[start : start + _CHUNK_BYTES])

    def receive(self, expected: int | None, timeout_s: float) -> bytes:
        with _as_os_error():
            return self._read_waiting() or self._port.read(1)

    def discard(self) -> bool:
        dropped = 0
        with _as_os_error():
            # Bounded, so that a port which never stops talking cannot hold us here.
            while dropped < _CHUNK_BYTES and self._port.in_waiting:
                dropped += max(1, len(self._read_waiting()))
        return dropped > 0

    def close(self) -> None:
        with _as_os_error():
            self._port.close()

    def _read_waiting(self) -> bytes:
        """Return what has arrived, without waiting for more."""
        if not isinstance(self._port, protocol_socket.Serial):
            return self._port.read(self._port.in_waiting)
        # Over socket://, `in_waiting` is never more than 1, and a byte at a time is too slow. No UART is upset here.
        self._port.timeout = 0
        try:
            return self._port.read(_CHUNK_BYTES)
        finally:
            self._port.timeout = _READ_S

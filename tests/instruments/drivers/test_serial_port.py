"""A serial port behind a socket, as a serial server or an emulator on Windows offers it."""

import socket

import pytest

from instruments.transport.serial_port import SerialPort


@pytest.mark.timeout(30)
def test_a_serial_port_on_a_socket_is_read_in_blocks():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = SerialPort(f"socket://127.0.0.1:{server.getsockname()[1]}", 9600, 5.0)
        with server.accept()[0] as peer:
            peer.sendall(b"x" * 100)
            parts = []
            while sum(map(len, parts)) < 100:
                if part := port.receive(None, 5.0):
                    parts.append(part)
            port.close()
    assert len(parts) <= 2

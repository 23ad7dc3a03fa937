"""The framing of VICP, however TCP splits it."""

import socket
from contextlib import closing
from types import SimpleNamespace

import pytest

from instruments.connect import Connections
from instruments.errors import LimitError, UnreachableError
from instruments.transport.vicp import VicpPort


def packet(flags, number, payload):
    return bytes([flags, 1, number, 0]) + len(payload).to_bytes(4) + payload


def port_on(wire, size):
    sent = []
    pieces = iter([wire[first : first + size] for first in range(0, len(wire), size)])
    stream = SimpleNamespace(send=lambda data, _: sent.append(data), receive=lambda *_: next(pieces, b""), close=None)
    return VicpPort(stream), sent


def test_messages_are_counted_from_1_to_255():
    port, sent = port_on(b"", 1)
    for _ in range(256):
        port.send(b"*IDN?", 1.0)
    assert sent[0] == sent[255] == bytes.fromhex("81 01 01 00 00 00 00 05") + b"*IDN?"
    assert sent[254][2] == 255


@pytest.mark.parametrize("size", [1, 3, 8, 9, 1000])
@pytest.mark.parametrize("number", [2, 0])
def test_a_late_reply_and_a_service_request_are_dropped_and_the_end_flag_ends_the_line(size, number):
    wire = packet(0x81, 1, b"old\n") + packet(0x80, number, b"ne") + packet(0x88, number, b"1")
    wire += packet(0x80, number, b"w") + packet(0x81, number, b"")
    port, _ = port_on(wire, size)
    port.send(b"A?", 1.0)
    port.send(b"B?", 1.0)
    assert b"".join(port.receive(None, 1.0) for _ in wire) == b"new\n"


def test_another_protocol_is_named():
    with pytest.raises(ConnectionError, match="does not speak VICP"):
        port_on(b"HTTP/1.1 400 Bad Request", 100)[0].receive(None, 1.0)


def test_a_bad_or_dead_address_is_named():
    for address in ("VICP::", "VICP::127.0.0.1::1861::SOCKET", "VICP::127.0.0.1,99999::INSTR"):
        with pytest.raises(LimitError, match="Write it like VICP"):
            Connections().open("scope", address)
    with closing(socket.socket()) as server, pytest.raises(UnreachableError, match="The scope at VICP"):
        server.bind(("127.0.0.1", 0))
        Connections().open("scope", f"VICP::127.0.0.1,{server.getsockname()[1]}::INSTR", timeout_s=0.5)

"""The path that VXI-11, USB, GPIB and vendors' libraries take: pyvisa's own reads, with no hand on the socket."""

import socket
import struct
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from threading import Event, Thread
from unittest.mock import MagicMock, patch

import pytest
import pyvisa

from instruments.connect import Connections
from instruments.errors import InstrumentError, LimitError, UnreachableError
from instruments.transport import visa
from instruments.transport.port import Fault
from tests.instruments.drivers.scopes.cases import SETUP
from tests.instruments.drivers.scripted import NO_ERROR, block, hello, scripted
from tests.instruments.drivers.stations import quick, station

# These are VXI-11's procedures, its reasons for the end of a read, and its error code for a timeout.
CREATE_LINK = 10
WRITE = 11
READ = 12
CLEAR = 15
COUNT_REACHED = 1
END = 4
IO_TIMEOUT = 15


class Vxi11Server:
    """Just enough of the VXI-11 core channel. `replies` maps a command to its reply."""

    def __init__(self, replies):
        self.replies = replies
        self.unread = b""
        self.clears = 0
        self.interrupted = 0

    def serve(self, server):
        with suppress(OSError):
            while True:
                connection, _ = server.accept()
                with connection, connection.makefile("rb") as stream:
                    while header := stream.read(4):
                        call = stream.read(int.from_bytes(header) & 0x7FFFFFFF)
                        reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + self.run(call[23], call[40:])
                        connection.sendall((len(reply) | 1 << 31).to_bytes(4) + reply)

    def run(self, procedure, arguments):
        if procedure == CREATE_LINK:
            return struct.pack(">4I", 0, 1, 0, 65536)
        if procedure == WRITE:
            size = int.from_bytes(arguments[16:20])
            self.interrupted += bool(self.unread)
            self.unread = self.replies.get(arguments[20 : 20 + size].strip(), b"")
            return struct.pack(">2I", 0, size)
        if procedure == READ:
            size = int.from_bytes(arguments[4:8])
            data = self.unread[:size]
            self.unread = self.unread[size:]
            head = struct.pack(">3I", 0 if data else IO_TIMEOUT, COUNT_REACHED if self.unread else END, len(data))
            return head + data + bytes(-len(data) % 4)
        if procedure == CLEAR:
            self.unread = b""
            self.clears = self.clears + 1
        return bytes(4)


@contextmanager
def over_vxi11(data_reply):
    device = Vxi11Server({b"*IDN?": b"RIGOL,DS1054Z,0,1\n", b"SYST:ERR?": b"0,None\n", b"DATA?": data_reply})
    with closing(socket.create_server(("127.0.0.1", 0))) as server, Connections(extra_profiles=quick()) as opened:
        Thread(target=device.serve, args=[server], daemon=True).start()
        yield device, opened.open("scope", f"TCPIP::127.0.0.1,{server.getsockname()[1]}::INSTR")


# The second size ends the payload exactly at the end of a read, and leaves its terminator behind.
@pytest.mark.parametrize("size", [10, visa._TEXT_BYTES + 1 - 10, 700_001])
def test_a_block_over_vxi11_is_read_to_the_end_of_its_message(size):
    payload = (b"\n\x01#" * size)[:size]
    with over_vxi11(block(payload)) as (device, scope):
        assert scope.link.query_block("DATA?", size) == payload
        assert scope.faults() == []
        assert device.interrupted == 0


def test_vxi11_gets_a_device_clear_after_a_failure():
    with over_vxi11(block(b"abcdef")[:-3]) as (device, scope):
        with pytest.raises(Fault, match="stopped after 4 of 6 bytes"):
            scope.link.query_block("DATA?", 6)
        assert scope.faults() == []
        assert device.clears == 2


@pytest.mark.parametrize("fault_name", ["lf-data", "no-terminator", "two-terminators", "stall"])
def test_a_socket_read_through_visa_alone(fault_name):
    def visa_port(connection, close):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # As vendors' libraries do.
        return visa.VisaPort(*close.args)

    with patch.object(visa, "SocketPort", visa_port), station("scope", "rigol-ds1000z") as at:
        at.hurry()
        fault = at.emulator.inject(fault_name, on=None if fault_name == "lf-data" else ":WAV:DATA?")
        at.work()
        assert fault.fired


def test_a_peer_that_stops_reading_cannot_hang_a_write():
    with closing(socket.create_server(("127.0.0.1", 0))) as server:
        port = visa.open_visa(f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET", "@py", 1.0)
        with closing(port), pytest.raises(TimeoutError):
            port.send(bytes(64 << 20), 0.05)


@pytest.fixture
def manager():
    with patch.object(pyvisa, "ResourceManager") as made:
        yield made.return_value


def test_an_instrument_is_named_while_the_library_still_hangs_on_it(manager):
    """pyvisa-py waits 5 s for a hung VXI-11 instrument, whatever timeout it is given."""
    released = Event()
    returned = Event()

    def hang(*arguments, **options):
        released.wait(60)
        returned.set()
        raise OSError("timed out")

    manager.open_resource.side_effect = hang
    with closing(socket.create_server(("127.0.0.1", 0))) as server, Connections() as opened:
        try:
            with pytest.raises(UnreachableError, match="The scope at"):
                opened.open("scope", f"TCPIP::127.0.0.1,{server.getsockname()[1]}::INSTR", timeout_s=0.5)
            assert not returned.is_set()
        finally:
            released.set()


@pytest.mark.parametrize(
    ("address", "complaint", "error", "advice"),
    [
        ("USB::0x1313::0x8078::P1::INSTR", "Please install PyUSB", InstrumentError, '"@ivi".*pip install pyusb'),
        ("GPIB::20::INSTR", "Please install linux-gpib", InstrumentError, '"@ivi".*pip install gpib-ctypes'),
        ("USB::0x1313::0x8078::P1::INSTR", "No device found.", UnreachableError, "No device found.*cable"),
    ],
)
def test_a_missing_bus_driver_is_told_from_a_missing_instrument(manager, address, complaint, error, advice):
    manager.open_resource.side_effect = ValueError(complaint)
    with pytest.raises(error, match=advice):
        Connections().open("power_meter", address)


def test_a_mistyped_address_gets_examples(manager):
    manager.open_resource.side_effect = pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_invalid_resource_name)
    with pytest.raises(LimitError, match="Write it like"):
        Connections().open("laser", "USB:0x1313")


@pytest.mark.parametrize(("vendor", "clears"), [("0x1313", 0), ("4883", 0), ("0x0957", 1)])
def test_only_thorlabs_usb_goes_without_a_device_clear(manager, vendor, clears):
    manager.open_resource.return_value = resource = MagicMock(resource_class="INSTR")
    visa.open_visa(f"USB0::{vendor}::0x8078::P1::INSTR", "@py", 1.0)
    assert resource.clear.call_count == clears


def test_a_record_comes_through_vxi11_in_packets_of_1_kib():
    """pyvisa-py 0.8 would take 33 s off the timeout if 256 KiB were asked for in one read."""

    def slow_packets(scope, _):
        scope.vxi11_packet_bytes = 1024
        scope.vxi11_packet_s = 0.001

    with station("scope", "lecroy-xstream", protocol="vxi11", before=slow_packets) as at:
        assert at.driver.configure(replace(SETUP, samples=100_000)).samples >= 100_000
        assert at.driver.take_events() == []


def test_what_pyvisa_py_prints_for_a_hislip_instrument_stays_off_standard_output(capsys):
    def greet(server):
        connection, _ = server.accept()
        with connection:
            connection.recv(100)
            connection.sendall(struct.pack(">2sBBIQ", b"HS", 1, 1, 0x01000001, 0))  # It prefers overlapped mode.
            server.accept()[0].close()
            printed.set()

    printed = Event()
    with closing(socket.create_server(("127.0.0.1", 0))) as server:
        Thread(target=greet, args=[server], daemon=True).start()
        with pytest.raises(OSError):
            visa.open_visa(f"TCPIP::127.0.0.1::hislip0,{server.getsockname()[1]}::INSTR", "@py", 5.0)
    assert printed.wait(10)
    assert capsys.readouterr().out == ""


def test_escape_codes_in_a_reply_are_spelt_out():
    error = 'SYST:ERR? -> -1,"\x1b]0;title\x07\x9b2J"'
    with scripted("scope", hello("RIGOL,DS1054Z,0,1"), error, NO_ERROR, NO_ERROR) as scope:
        assert scope.faults() == [r'-1,"\x1b]0;title\x07\x9b2J"']

"""The SCPI grammar, the servers and the faults of the link."""

import socket
import time

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from instruments.emulators.catalogue import MODELS, Wiring
from instruments.emulators.server import HAS_TERMINALS
from instruments.emulators.syntax import block, split_message, take_message
from tests.instruments.emulators.lab import players, port_of, record_pauses, until

SCPI = [name for name, model in MODELS.items() if not model.emulator.SERIAL]
IDENTITY = b"Thorlabs,PM100D,EMULATED,2.7.0\n"


@pytest.mark.parametrize("profile", [name for name in SCPI if name not in ("lecroy-xstream", "red-pitaya")])
def test_an_unknown_query_is_silent_and_queues_an_error(lab, profile):
    _, client = lab.open(profile)
    if profile == "keysight-infiniium":
        client.send(":SYST:HEAD OFF")
    client.send("NO:SUCH:THING?", b"\r\n")
    assert client.ask("*idn?").split(",")[2] == "EMULATED"
    assert int(client.ask("*ESR?")) == 32
    query = "HEAD OFF;:ALLEV?" if profile.startswith(("tektronix-mso", "tektronix-dpo")) else "SYST:ERR?"
    assert [abs(int(client.ask(query).split(",")[0])) for _ in range(2)] == [113, 0]


@pytest.mark.parametrize("header", ["SOUR1:VOLT", "source1:voltage", ":Volt", "SOURce:VOLTage:LEVel:IMM:AMPL"])
def test_every_spelling_is_the_same_command(lab, header):
    _, client = lab.open("keysight-33500b")
    assert client.ask(f"{header}\t250 mV;:SOUR1:VOLT?") == "+2.500000000000000E-01"


def test_compound_messages_follow_the_path_and_join_their_replies(lab):
    emulator, client = lab.open("keysight-33500b")
    assert list(map(float, client.ask("SOUR2:VOLT:HIGH 2;*CLS;LOW 1;HIGH?;:SOUR2:VOLT?").split(";"))) == [2, 1]
    client.do("SOUR1:VOLT 1;SYST:ERR?;:SOURC1:VOLT 1;:VOLT;:VOLT x;:VOLT 1 A;:VOLT 99;:VOLT 1e999;:SOUR3:VOLT 1")
    assert [error.code for error in emulator.errors] == [-113, -113, -109, -104, -131, -222, -222, -114]


def test_the_error_queue_overflows_at_30(lab):
    emulator, client = lab.open("keysight-infiniivision")
    client.do("X;" * 40)
    assert [error.code for error in emulator.errors] == [-113] * 29 + [-350]


@given(st.binary(max_size=40) | st.just(b'\n;,"#19 \r\n'), st.integers(1, 9))
def test_a_block_may_hold_anything_and_arrive_in_any_pieces(payload, size):
    wire = b"A w, " + block(payload) + b";B 1\r\n"
    pending = bytearray()
    messages = []
    for start in range(0, len(wire), size):
        pending += wire[start : start + size]
        messages.append(take_message(pending))
    assert not any(messages[:-1])
    assert split_message(messages[-1]) == [("A", ["w", payload]), ("B", ["1"])]


@pytest.mark.parametrize("profile", SCPI)
def test_no_argument_crashes_a_command(profile):
    """Every command, with arguments of every wrong kind: at worst an error is queued."""
    model = MODELS[profile]
    parts = players()
    emulator = model.build({role: getattr(parts, role) for role in model.roles}, Wiring())
    if profile == "keysight-infiniivision":
        emulator.memory = 1000
    emulator.unplug()  # So that nothing waits for a trigger.
    for pattern in list(emulator._handlers):
        for argument in ("", "0", "-1", "1e300", "MAX", "x", "#12ab", "EMEM", "w,#10", "CH9", "CHAN0", ","):
            for suffix in "13":
                header = pattern.replace("[", "").replace("]", "").replace("#", suffix)
                emulator._respond(f"{header} {argument}".encode())
        emulator.power_on()
    assert b"EMULATED" in emulator._respond(b"*IDN?")


@pytest.mark.parametrize(
    ("profile", "lines", "probe"),
    [
        ("prawndo", ["adm", "adm 7530", "get", "man", "clk", "clk 0", "swr", "abt", "len"], b"ver\n"),
        ("thorlabs-mx", ["VOA:ATTEN:", "MZM:MODE:", "LASER:POWER:", "VOA:ATTEN?", "MZM:RESET:", ":"], b"SYS:SER?"),
        ("koheron-ctl200", ["ilaser", "lason", "rtmin", "status", "err", ""], b"serial"),
    ],
)
def test_no_argument_crashes_a_serial_command(lab, profile, lines, probe):
    emulator = lab.serve(profile)
    for line in lines:
        for argument in ("", "-1", "1e300", "nan", "f" * 80, "\xff", "1 2 3"):
            emulator._respond(f"{line} {argument}\n".encode("latin-1"))
            emulator.power_on()
    assert b"EMULATED" in emulator._respond(probe)


def test_an_emulator_listens_on_loopback_only(lab):
    emulator, client = lab.open("thorlabs-pm100")
    assert emulator._server._listener.getsockname() == client.socket.getpeername()
    assert client.socket.getpeername()[0] == "127.0.0.1"


def test_unplugging_drops_clients_and_plugging_in_keeps_the_address_and_state(lab):
    emulator, client = lab.open("thorlabs-pm100")
    address = emulator.address
    client.do("CORR:WAV 1500")
    emulator.unplug()
    with pytest.raises((EOFError, ConnectionError)):
        client.ask("*IDN?")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port_of(address)))
    assert emulator.listen() == address
    assert float(lab.connect(emulator).ask("CORR:WAV?")) == 1500


@pytest.mark.skipif(not HAS_TERMINALS, reason="this system has no pseudo-terminals")
def test_a_pseudo_terminal_outlives_its_clients(lab):
    emulator = lab.serve("thorlabs-mbx", terminal=True)
    for _ in range(2):
        with serial.Serial(emulator.address, 115200, timeout=10) as port:
            port.write(b"SYS:MODEL?\r")
            assert port.readline() == b"MBX\n"


def test_a_fault_strikes_its_command_the_given_number_of_times(lab):
    emulator, client = lab.open("keysight-33500b")
    fault = emulator.inject("ignore", on="source2:voltage", times=2, after=1)
    volts = [[float(client.ask(f"SOUR{n}:VOLT {v};VOLT?")) for n in (1, 2)] for v in (1, 2, 3, 4)]
    assert volts == [[1, 1], [2, 1], [3, 1], [4, 4]]
    assert fault.fired == 2
    assert emulator.errors == []
    emulator.inject("reject", times=None)
    assert client.ask("VOLT 1;:SYST:ERR?") == '-221,"Settings conflict"'
    emulator.clear_faults()
    assert float(client.ask("VOLT 1;VOLT?")) == 1


@pytest.mark.parametrize(
    ("name", "options", "complaint"),
    [("junk", {}, "Choose from: fragments"), ("late", {"on": "READ"}, "not a command"), ("cut", {"times": 0}, "times")],
)
def test_a_fault_that_could_never_happen_is_refused(lab, name, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        lab.serve("thorlabs-pm100").inject(name, **options)


@pytest.mark.parametrize(
    ("name", "first_reply"),
    [("silent", b""), ("no-terminator", IDENTITY[:-1]), ("two-terminators", IDENTITY + b"\n"), ("fragments", IDENTITY)],
)
def test_a_fault_spoils_one_reply_and_not_the_next(lab, name, first_reply):
    emulator, client = lab.open("thorlabs-pm100")
    emulator.inject(name)
    client.send("*IDN?\n*OPC?")
    assert client.read(len(first_reply) + 2) == first_reply + b"1\n"


def test_fragments_arrive_apart(lab):
    emulator, client = lab.open("thorlabs-pm100")
    pauses = record_pauses(emulator)
    emulator.inject("fragments", seconds=60)
    client.send("*IDN?")
    assert client.read_to() == IDENTITY
    assert sum(pauses) == pytest.approx(60)
    emulator.inject("fragments")
    pieces = [piece for _, piece in emulator._spoil(IDENTITY)[0]]
    assert pieces[:2] == [b"T", b"h"]
    assert pieces[-1] == b"\n"


def test_a_late_reply_passes_for_the_next(lab):
    emulator, client = lab.open("thorlabs-pm100")
    emulator.inject("late", seconds=0.1)
    started = time.monotonic()
    client.send("*IDN?")
    assert client.ask("*OPC?").startswith("Thorlabs")
    assert time.monotonic() - started >= 0.09


@pytest.mark.parametrize("name", ["cut", "stall"])
def test_a_scope_breaks_off_in_mid_block_and_works_again_on_a_new_connection(lab, name):
    emulator, client = lab.open("rigol-ds1000z")
    emulator.inject(name)
    assert client.ask(":WAV:MODE?") == "NORM"
    client.send(":WAV:DATA?")
    assert client.read(606).startswith(b"#9000001200")
    if name == "cut":
        with pytest.raises(EOFError):
            client.read(1)
    else:
        client.send("*IDN?")
        assert client.hang_up() == b""
    assert lab.connect(emulator).block(":WAV:DATA?", "u1").size == 1200


def test_a_reboot_loses_the_settings(lab):
    emulator, client = lab.open("keysight-33500b")
    client.do("OUTP1 1")
    emulator.inject("reboot", on="*IDN?")
    with pytest.raises(EOFError):
        client.ask("*IDN?")
    assert lab.connect(emulator).ask("OUTP1?") == "0"
    assert lab.generator.output_enabled is False


@pytest.mark.parametrize("late", [False, True])
def test_a_tektronix_keeps_an_unread_reply_across_a_reconnect(lab, late):
    emulator, client = lab.open("tektronix-mso456")
    fault = emulator.inject("late", seconds=0.2 * late)
    client.send("*IDN?")
    if late:
        until(lambda: fault.fired)
    else:
        client.socket.recv(1, socket.MSG_PEEK)
    client.socket.close()
    assert lab.connect(emulator).ask("*OPC?").startswith("TEKTRONIX")


def test_a_serial_line_can_lose_half_a_reply_or_gain_stray_bytes(lab):
    emulator, client = lab.open("thorlabs-mbx")
    emulator.inject("half-line")
    client.send("SYS:SER?")
    assert client.ask("SYS:MODEL?") == "EMULMBX"
    emulator.inject("half-command")
    assert client.ask("SYS:MODEL?") == "Err: Undefined header"
    emulator.inject("junk")
    client.send("SYS:MODEL?")
    assert not client.read_to(b"MBX\n").isascii()


def test_an_emulator_can_be_slowed_both_ways(lab):
    emulator, client = lab.open("tektronix-dpo3000")
    emulator.bytes_per_s = 100e3
    emulator.upload_s = 0.1
    start = time.monotonic()
    client.do("HEADER OFF" + " " * 2000)
    uploaded = time.monotonic()
    assert client.block("CURVE?", "i1").size == 10_000
    assert uploaded - start >= 0.1
    assert time.monotonic() - uploaded >= 0.09
    until(lambda: emulator.transfer_s >= 0.09)

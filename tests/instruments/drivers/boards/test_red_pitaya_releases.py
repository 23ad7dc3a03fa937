"""The Red Pitaya's drivers against each OS release and both generations, and against the habits of its server."""

import socket
import time
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from instruments.connect import Connections
from instruments.emulators.boards.red_pitaya_releases import RELEASES
from instruments.emulators.syntax import ScpiError
from instruments.errors import InstrumentError
from instruments.roles import unconfirmed_of
from instruments.transport.sockets import SocketPort
from ocdma_bench.bench.emulation import EmulatedBench
from tests.instruments.drivers.scopes.cases import SETUP
from tests.instruments.drivers.scripted import hello, scripted
from tests.instruments.drivers.stations import quick

pytestmark = pytest.mark.timeout(60)
RATE_HZ = 125e6 / 8
STEP = np.repeat([[0.0, 0.8, 0.0, 0.0]], 4096, axis=1)
WIRE = {"address": "TCPIP::127.0.0.1::5000::SOCKET", "ending": b"\r\n", "frame": "{1}\r\n".format}


@contextmanager
def board(*conditions, channel=1, timeout_s=5.0):
    roles = dict.fromkeys(("generator", "scope"), "red-pitaya")
    settings = {"modulator.kind": "direct", "scope.channel": channel}
    with EmulatedBench(roles, settings) as bench, Connections(extra_profiles=quick()) as opened:
        for condition in conditions:
            bench.emulators["scope"].inject(condition)
        yield bench, *(opened.open(role, bench.addresses[role], timeout_s=timeout_s) for role in roles)


def capture(generator, scope, channel=1, times=1):
    """Return the last of some records of a pulse."""
    scope.configure(replace(SETUP, sample_rate_hz=RATE_HZ, samples=16_384, channel=channel))
    for _ in range(times):
        generator.load(STEP, RATE_HZ)
        generator.output_enabled = True
        trace = scope.acquire()
    return trace.volts


def assert_shows_the_pulse(volts):
    assert volts[4200:8100].mean() - volts[8300:].mean() > 10 * volts[8300:].std()


@pytest.mark.parametrize(
    "release", [pytest.param(name, marks=() if name == "2.00-23" else pytest.mark.slow) for name in RELEASES]
)
def test_every_release_takes_records_with_no_retry_no_doubt_and_no_leak(release):
    with board(f"os-{release}") as (bench, generator, scope):
        assert_shows_the_pulse(capture(generator, scope, times=3))
        scope.configure(replace(SETUP, samples=2000))
        assert generator.take_events() + scope.take_events() == []
        assert unconfirmed_of(generator) + unconfirmed_of(scope) == []
        assert bench.emulators["scope"].leaked_mappings == 0


def test_triggers_of_the_generator_are_sent_farther_apart_than_the_boards_hold_off(monkeypatch):
    """Only the driver's own sleeps count as time. A busy server may still run two together, and ignore the spare."""
    sleeps_s = []
    sent_at_s = []
    send = SocketPort.send

    def sleep(seconds):
        sleeps_s.append(seconds)
        time.sleep(seconds)

    def timed_send(port, data, timeout_s):
        if b"SOUR:TRIG:INT" in data:
            sent_at_s.append(sum(sleeps_s))
        send(port, data, timeout_s)

    monkeypatch.setattr("instruments.drivers.boards.red_pitaya.time", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(SocketPort, "send", timed_send)
    with board() as (bench, generator, scope):
        capture(generator, scope)
        assert np.diff(sent_at_s).min() > bench.emulators["scope"].trigger_hold_off_s


def test_another_error_with_the_code_of_the_harmless_one_still_stops_the_set_up():
    def refuse(_):
        raise ScpiError(9000, "Failed to start data capture: Failed to map memory device.")

    with board("os-2.00-23") as (bench, _, scope):
        bench.emulators["scope"].on("ACQ:AXI:SOUR#:ENable", refuse)
        with pytest.raises(InstrumentError, match=r"after `ACQ:AXI:SOUR1:ENABLE OFF` it reports .*Failed to map"):
            scope.configure(SETUP)


@pytest.mark.parametrize(("release", "firmware"), [("2.00-23", "2.00-30 or earlier"), ("2.07-48", "2.07-48")])
def test_the_firmware_is_the_version_of_the_os_and_never_that_of_scpi(release, firmware):
    with board(f"os-{release}") as (_, generator, scope):
        assert generator.identity.firmware == firmware
        assert scope.identity.firmware == firmware


def test_a_gen_2_board_gives_the_whole_drive_even_if_its_load_is_changed_in_mid_run():
    with board("gen-2", "os-2.07-48") as (bench, generator, scope):
        capture(generator, scope)
        assert bench.optics.generator.waveform.volts.max() == pytest.approx(0.8, abs=1e-3)
        output = bench.emulators["generator"].sources[1]
        output.load = "INF"
        output.set_peak(1.0)
        generator.load(STEP, RATE_HZ)
        assert bench.optics.generator.waveform.volts.max() == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "has_load_mode"),
    [
        ("STEMlab 125-14 v1.1", False),
        ("STEMlab 125-14 LN v1.1", False),
        ("STEMlab 125-14-Z7020 v1.0", False),
        ("STEMlab 125-14 Pro v2.0", True),
        ("STEMlab 125-14-Z7020 Pro v1.0", True),
        ("STEMlab 125-14 TI v1.3", True),
    ],
)
def test_the_second_generation_is_known_by_its_name(name, has_load_mode):
    opening = f"{hello('REDPITAYA,INSTR2025,,01-21')}SYST:BRD:NAME? -> {name}\nSYST:VERS? -> 2.07-48"
    with scripted("generator", opening, 'SYST:ERR? -> 0,"No error"', **WIRE) as generator:
        assert generator.table.has_load_mode == has_load_mode


def test_input_2_records_though_the_triggers_were_left_split():
    with board("os-2.07-48", "split-trigger", channel=2) as (_, generator, scope):
        assert_shows_the_pulse(capture(generator, scope, channel=2))
        assert scope.take_events() == []


@pytest.mark.slow
@pytest.mark.parametrize(("header", "value"), [("ACQ:AXI:DEC", "64"), ("ACQ:AXI:DATA:UNITS", "RAW")])
def test_a_record_taken_after_a_change_by_another_hand_is_taken_again(header, value):
    with board() as (_, generator, scope):
        capture(generator, scope)
        scope.link.set(header, value)
        trace = scope.acquire()
        assert trace.retaken == 1
        assert_shows_the_pulse(trace.volts)


def test_both_drivers_hasten_replies_on_every_connection():
    with board() as (_, generator, scope):
        for driver in (generator, scope):
            driver.link.drop()
            driver.state()
            assert driver.link.port.padding == b" "


@pytest.mark.parametrize(("padding", "due_bytes", "sent"), [(b" ", None, b" "), (b" ", 10**6, b""), (b"", None, b"")])
def test_padding_goes_out_once_and_only_while_the_end_of_a_reply_may_be_held_back(padding, due_bytes, sent):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        port = SocketPort(ours)
        port.padding = padding
        port.send(b"A?\r\n", 1.0)
        theirs.sendall(b"12")
        assert port.receive(None, 1.0) == b"12"
        for _ in range(2):
            assert port.receive(due_bytes, 0.001) == b""
        port.send(b"B?\r\n", 1.0)
        ours.shutdown(socket.SHUT_WR)
        assert theirs.makefile("rb").read() == b"A?\r\n" + sent + b"B?\r\n"

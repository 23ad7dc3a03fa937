"""The Red Pitaya: one connection, CR LF, a second query for its identity, and its own generator as the trigger."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from instruments.connect import Connections
from instruments.errors import CancelledError, InstrumentError, LimitError
from ocdma_bench.bench.emulation import EmulatedBench
from tests.instruments.drivers.scopes.cases import SETUP
from tests.instruments.drivers.scripted import hello, scripted
from tests.instruments.drivers.stations import quick
from tests.instruments.emulators.lab import until

pytestmark = pytest.mark.timeout(60)
WIRE = {"address": "TCPIP::127.0.0.1::5000::SOCKET", "ending": b"\r\n", "frame": "{1}\r\n".format}
NO_ERROR = 'SYST:ERR? -> 0,"No error"'
REGION = "ACQ:AXI:START? -> 16777216\nACQ:AXI:SIZE? -> 2097152"
RATE_HZ = 125e6 / 8
STEP = np.repeat([[0.0, 1.0, 0.0, 0.0]], 4096, axis=1)


def opening(identity="REDPITAYA,INSTR2024,0,01-16", board="STEMlab 125-14 v1.0"):
    return f"{hello(identity)}SYST:BRD:NAME? -> {board}\nSYST:VERS? -> 2.00-37\n"


@pytest.mark.parametrize("identity", ["REDPITAYA,INSTR2023,0,05-03", "REDPITAYA,INSTR2025,,01-21"])
def test_the_board_is_asked_what_it_is_and_how_much_it_holds(identity):
    with scripted("scope", opening(identity), NO_ERROR, REGION, **WIRE) as scope:
        assert scope.identity.profile == "red-pitaya"
        assert scope.identity.model == "STEMlab 125-14 v1.0"
        assert scope.identity.firmware == "2.00-37"
        assert scope.limits.max_samples == 2**20 - 2048


@pytest.mark.parametrize("board", ["SIGNALlab 250-12 v1.2", "SDRlab 122-16 v1.0", "STEMlab 125-14-Z7020-4IN v1.3"])
def test_another_board_is_refused(board):
    with pytest.raises(InstrumentError, match="no profile knows"), scripted("scope", opening(board=board), **WIRE):
        pass


def test_a_board_that_cannot_say_what_it_is_is_called_too_old():
    old = hello("REDPITAYA,INSTR2020,0,01-02") + "SYST:BRD:NAME?\n"
    again = "*IDN? -> REDPITAYA,INSTR2020,0,01-02\nSYST:BRD:NAME?\n"
    with pytest.raises(InstrumentError, match=r"INSTR2020, .* too old"), scripted("scope", old, again, again, **WIRE):
        pass


def test_a_trigger_on_the_detectors_own_input_has_its_level_and_a_range_left_at_hv_is_reported():
    steps = """
        ACQ:SOUR1:GAIN? -> HV
        ACQ:SOUR1:GAIN = LV
        ACQ:AVG? -> ON
        ACQ:AXI:DATA:UNITS? -> VOLTS
        ACQ:SPLIT:TRIG OFF
        SYST:ERR? -> 9524,"Failed to set split trigger mode: Command not supported"
        ACQ:TRIG:LEV = 0.25
    """
    with scripted("scope", opening(), NO_ERROR, REGION, steps, **WIRE) as scope:
        scope.set_inputs(replace(SETUP, trigger="ch1", trigger_level_v=0.25), 1)
        (event,) = scope.take_events()
        assert "20 times too low" in event


def test_a_record_is_read_from_the_trigger_as_big_endian_volts_with_no_terminator():
    steps = f"""
        ACQ:AXI:DEC = 8
        ACQ:AXI:SOUR2:ENABLE OFF
        SYST:ERR? -> 9505,"Failed to start data capture: Failed to unmap memory device."
        ACQ:AXI:SOUR1:ENABLE OFF
        ACQ:AXI:SOUR1:SET:BUFFER 16777216,2097152
        ACQ:AXI:SOUR1:TRIG:DLY = 2
        ACQ:AXI:SOUR1:ENABLE ON
        {NO_ERROR}
        OUTPUT1:STATE? -> ON
        ACQ:STOP
        ACQ:START
        ACQ:TRIG AWG_PE
        SOUR:TRIG:INT
        ACQ:AXI:SOUR1:TRIG:FILL? -> 0
        ACQ:AXI:SOUR1:TRIG:FILL? -> 1
        ACQ:STOP
        ACQ:AXI:SOUR1:TRIG:POS? -> 77
        ACQ:DATA:FORMAT BIN
    """
    data = b"ACQ:AXI:SOUR1:DATA:START:N? 77,2\r\n", b"#18" + bytes.fromhex("3e800000 bf7ff000")
    with scripted("scope", opening(), NO_ERROR, REGION, steps, data, **WIRE) as scope:
        scope.set_record(10e6, 2 / RATE_HZ, 1)
        scope.take(None, True, 5.0)
        trace = scope.read_record(1, 1.0)
    assert trace.sample_rate_hz == pytest.approx(RATE_HZ)
    assert trace.clipped_fraction == 0.5
    assert trace.volts.tolist() == [0.25, -0.999755859375]


@contextmanager
def board(timeout_s=5.0):
    roles = dict.fromkeys(("generator", "scope"), "red-pitaya")
    light = {"modulator.kind": "direct"}
    with EmulatedBench(roles, light) as bench, Connections(extra_profiles=quick()) as opened:
        yield bench, *(opened.open(role, bench.addresses[role], timeout_s=timeout_s) for role in roles)


def test_its_generator_triggers_its_scope_over_one_connection():
    with board() as (bench, generator, scope):
        assert generator.link is scope.link
        assert generator.link.connections == 1
        scope.configure(replace(SETUP, sample_rate_hz=RATE_HZ, samples=150_000))
        dark = scope.acquire().volts
        generator.load(STEP, RATE_HZ)
        generator.output_enabled = True
        for _ in range(2):
            volts = scope.acquire().volts
            lit = np.convolve(volts - dark.mean(), np.ones(65) / 65, "same") > (volts.max() - dark.mean()) / 2.5
            rises = np.flatnonzero(np.diff(lit.astype(int))[200:] == 1) + 200
            np.testing.assert_allclose(rises, 4096 + 16384 * np.arange(9), atol=40)
        assert generator.take_events() == scope.take_events() == []
        assert bench.emulators["scope"].errors == []


def test_only_a_whole_table_at_an_exact_rate_is_taken():
    with board() as (_, generator, _):
        for volts, rate_hz in ((STEP[:, :8192], RATE_HZ), (STEP, 20e6), (1.01 * STEP, RATE_HZ)):
            with pytest.raises(LimitError):
                generator.load(volts, rate_hz)


def test_its_generator_goes_off_while_its_scope_waits_for_a_trigger():
    with board(timeout_s=600) as (bench, generator, scope), ThreadPoolExecutor(1) as thread:
        generator.load(STEP, RATE_HZ)
        generator.output_enabled = True
        scope.configure(replace(SETUP, trigger="external"))
        waiting = thread.submit(scope.acquire)
        until(lambda: "ACQ:TRIG EXT_PE" in list(bench.emulators["scope"].log))
        generator.output_enabled = False
        assert not bench.optics.generator.output_enabled
        assert isinstance(waiting.exception(), CancelledError)

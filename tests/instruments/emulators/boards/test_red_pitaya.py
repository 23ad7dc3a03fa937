"""The emulated Red Pitaya has the real server's traps, and another author's client reads it."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from instruments.emulators.server import SplitEndingPeer
from tests.instruments.emulators.clients import client as third_party
from tests.instruments.emulators.lab import port_of, signal_v, until


def ask(client, *messages):
    for message in messages:
        client.send(message, b"\r\n")
    return client.read_to(b"\r\n").decode().strip()


def test_a_bare_line_feed_ends_no_message(lab):
    emulator, client = lab.open("red-pitaya")
    client.send("*IDN?")
    assert client.hang_up() == b""
    client = lab.connect(emulator)
    client.send("*IDN?")
    assert ask(client, "").startswith("REDPITAYA,INSTR2024,")


def test_the_table_plays_once_triggered_at_a_rate_that_its_read_back_hides(lab):
    emulator, client = lab.open("red-pitaya")
    table = "SOUR1:FUNC ARBITRARY", "SOUR1:TRAC:DATA:DATA 1,-1", "SOUR1:VOLT:OFFS 0.5", "SOUR1:VOLT 0.25"
    assert ask(client, *table, "SOUR1:FREQ:FIX 1000", "OUTPUT1:STATE ON", "SOUR1:FREQ:FIX?") == "1000"
    assert not lab.generator.volts.any()
    assert [error.code for error in emulator.errors] == [-222]
    ask(client, "SOUR:TRIG:INT", "*OPC?")
    assert lab.generator.volts[0, :4].tolist() == [0.25, -0.25] * 2
    assert lab.generator.rate_hz == pytest.approx(8590 * 1907.35, rel=1e-6) != 1000 * 16384


def test_a_trigger_source_counts_only_after_the_start_and_td_shows_when_not_armed(lab):
    _, client = lab.open("red-pitaya")
    assert ask(client, "ACQ:TRIG AWG_PE", "ACQ:START", "ACQ:TRIG:STAT?") == "TD"
    assert ask(client, "ACQ:TRIG AWG_PE", "ACQ:TRIG:STAT?") == "WAIT"
    ask(client, "OUTPUT1:STATE ON", "SOUR:TRIG:INT", "*OPC?")
    until(lambda: ask(client, "ACQ:TRIG:FILL?") == "1")
    assert float(ask(client, "ACQ:SOUR1:GAIN HV", "ACQ:SOUR1:DATA:OLD:N? 1")[1:-1]) == pytest.approx(6, abs=0.01)


@pytest.mark.parametrize(("release", "codes"), [("2.00-23", [9000]), ("2.05-37", [9505]), ("2.07-48", [])])
def test_disabling_a_deep_record_that_is_not_enabled_is_an_error_on_older_releases(lab, release, codes):
    emulator, client = lab.open("red-pitaya")
    emulator.inject(f"os-{release}")
    ask(client, "ACQ:AXI:SOUR1:ENABLE ON", "ACQ:AXI:SOUR1:ENABLE OFF", "ACQ:AXI:SOUR1:ENABLE OFF", "*OPC?")
    assert [error.code for error in emulator.errors] == codes


def test_an_early_release_leaks_and_gives_the_version_of_scpi(lab):
    emulator, client = lab.open("red-pitaya")
    emulator.inject("os-2.00-30")
    assert ask(client, *["ACQ:AXI:SOUR1:ENABLE ON"] * 3, "SYST:VERS?") == "1999.0"
    assert emulator.leaked_mappings == 2


def test_on_gen_2_a_new_load_applies_only_to_the_next_level(lab):
    emulator, client = lab.open("red-pitaya")
    emulator.inject("gen-2")
    assert ask(client, "OUTPUT1:STATE ON", "SOUR:TRIG:INT", "SOUR1:LOAD L50", "SOUR1:VOLT?") == "1"
    assert lab.generator.volts.max() == 0.5
    ask(client, "SOUR1:VOLT 1", "*OPC?")
    assert lab.generator.volts.max() == 1.0


def test_a_trigger_that_follows_the_last_too_soon_is_ignored(lab):
    emulator, client = lab.open("red-pitaya")
    emulator.trigger_hold_off_s = 600
    ask(client, "SOUR:TRIG:INT", "OUTPUT1:STATE ON", "SOUR:TRIG:INT", "*OPC?")
    assert not lab.generator.volts.any()


def test_the_ending_of_a_reply_is_written_by_itself():
    pieces = []
    SplitEndingPeer(SimpleNamespace(send=pieces.append), b"\r\n").send(b"ON\r\n")
    assert pieces == [b"ON", b"\r\n"]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_reads_the_red_pitaya(lab):
    emulator = lab.serve("red-pitaya")
    driver = third_party("pymeasure.instruments.redpitaya").RedPitayaScpi
    board = driver(ip_address="127.0.0.1", port=port_of(emulator.address), visa_library="@py")
    with closing(board.adapter):
        board.decimation = 16
        board.acquisition_start()
        board.acq_trigger_source = "NOW"
        until(lambda: board.acq_buffer_filled)
        volts = board.ain1.get_data(2000)
        assert board.board_name == "STEMlab 125-14 v1.0"
        assert board.buffer_length == 16384
        assert emulator.errors == []
    np.testing.assert_allclose(volts, signal_v(np.arange(2000) * 16 / 125e6), atol=1e-4)

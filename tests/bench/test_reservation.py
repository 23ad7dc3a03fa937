"""Two programs on one PC never drive the same instrument."""

import subprocess
import sys

import pytest

import ocdma_bench as ob
from ocdma_bench.bench import reservation
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.bench.reservation import instrument_at, reserved
from ocdma_bench.campaign.run import dry_run
from tests.campaign.plans import plan

HOLD = """
import sys
from ocdma_bench.bench.reservation import reserved
with reserved("scope", sys.argv[1]):
    print(flush=True)
    sys.stdin.read()
"""


def test_a_second_program_is_refused_before_it_sends_anything_until_the_first_is_dead(tmp_path, cli):
    with EmulatedBench({"attenuator": "keysight-8156a"}) as lab:
        path = lab.write(tmp_path / "bench.toml")
        said = []
        command = [sys.executable, "-c", HOLD, lab.addresses["scope"].lower()]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
            try:
                first.stdout.readline()
                with pytest.raises(ob.BenchError, match=r"The scope at .* is in use by .*process \d+ of") as refusal:
                    ob.Bench.open(path, fallback="simulated", transcript=said.append)
                assert said == []
                if sys.platform != "win32":  # There, a launcher with another number starts Python.
                    assert f"process {first.pid} " in str(refusal.value)
                checked = cli("check", path)
                assert checked.status == 1
                assert "is in use by" in checked.err + checked.out
                assert "NOT against the instruments" in dry_run(plan(bench=path))[1][0]
            finally:
                first.kill()
        with ob.Bench.open(path, transcript=said.append):
            assert "*IDN?" in "".join(said)


def test_one_program_may_reserve_twice_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(reservation, "_FOLDER", tmp_path)
    with reserved("laser", "COM7"):
        with reserved("attenuator", "ASRL7::INSTR"):
            (lock,) = tmp_path.iterdir()
        with pytest.raises(ob.InputError, match="in use"):
            reservation.open_locked(lock)
    assert list(tmp_path.iterdir()) == []


def test_where_no_lock_can_be_made_the_bench_opens_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(reservation, "_FOLDER", tmp_path / "missing")
    with pytest.warns(UserWarning, match="not kept out"), reserved("laser", "COM7"):
        pass


def test_addresses_are_the_same_instrument_unless_a_gateway_may_stand_between():
    same = ["TCPIP::127.0.0.1::INSTR", "tcpip0::localhost::inst0::instr", "TCPIP::127.0.0.1::5025::SOCKET"]
    assert len({instrument_at(address) for address in [*same, "TCPIP::127.0.0.1::hislip0::INSTR"]}) == 1
    apart = ["TCPIP::127.0.0.1::gpib0,5::INSTR", "TCPIP::127.0.0.1::gpib0,6::INSTR", "socket://127.0.0.1:4001"]
    apart += ["socket://127.0.0.1:4002", "GPIB0::5::INSTR", "COM3", same[0]]
    assert len(set(map(instrument_at, apart))) == len(apart)
    assert instrument_at("socket://localhost:4001") == instrument_at("TCPIP::127.0.0.1::4001::SOCKET")

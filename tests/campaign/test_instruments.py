"""Campaigns through the real drivers, on emulated instruments."""

import threading
import time
from contextlib import nullcontext

import pytest

import ocdma_bench as ob
from instruments.cancelling import pause
from instruments.errors import InstrumentError, LimitError
from ocdma_bench.bench.capture.capturer import Capturer
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.campaign import run, stations
from ocdma_bench.campaign.run import dry_run
from ocdma_bench.storage.runfile import RunReader
from tests.campaign.plans import ATTENUATION, plan, saved, stored

pytestmark = pytest.mark.slow


@pytest.fixture
def lab(tmp_path):
    with EmulatedBench(dict.fromkeys(("laser", "attenuator", "power_meter"), "keysight-816x")) as emulated:
        emulated.optics.laser.emitting = False
        emulated.file = emulated.write(tmp_path / "bench.toml")
        yield emulated


def dark(lab):
    return not lab.optics.laser.emitting and not lab.optics.generator.output_enabled


def fail_captures(monkeypatch, error, when):
    """Raise `error` at the captures for which `when(attenuation_db, index)` holds."""
    capture = Capturer.capture

    def failing(capturer, index, *others):
        if when(capturer.info.point[ATTENUATION], index):
            raise error
        return capture(capturer, index, *others)

    monkeypatch.setattr(Capturer, "capture", failing)


def test_points_run_in_order_settle_and_end_dark(lab, tmp_path):
    began = {}
    note_time = lambda progress: began.setdefault((progress.number, progress.point_done), time.monotonic())  # noqa: E731
    sweep = plan(bench=lab.file, bits=1000, settle_s=0.3)
    results = ob.run_campaign(sweep, tmp_path / "run.h5", progress=note_time)
    assert [result.origin for result in results] == ["emulated"] * 2
    assert results[1].power_dbm - results[0].power_dbm == pytest.approx(1, abs=0.2)
    assert began[2, False] - began[1, True] >= 0.3
    assert dark(lab)


def test_a_dry_run_asks_the_instruments_for_their_limits_and_leaves_them_alone(lab):
    lab.optics.generator.output_enabled = True
    with pytest.raises(LimitError, match=f"At {ATTENUATION} = 110"):
        dry_run(plan({ATTENUATION: [10, 110]}, bench=lab.file))
    cost, warnings = dry_run(plan(bench=lab.file, settle_s=100))
    assert cost.time_s > 200
    assert warnings == []
    assert lab.optics.laser.emitting is False
    assert lab.optics.generator.output_enabled is True


def test_a_setting_that_no_instrument_obeys_cannot_be_swept(lab):
    with pytest.raises(ob.InputError, match="no instrument on this bench obeys it"):
        ob.run_campaign(plan({"modulator.bias_v": [1, 2]}, bench=lab.file))


def test_a_fault_is_retried_without_losing_counts_and_a_failed_point_is_redone_on_resume(lab, tmp_path, monkeypatch):
    sweep = plan({ATTENUATION: [13, 12]}, 6700, bench=lab.file, retries=1)
    out = tmp_path / "run.h5"
    glitches = [1]
    with monkeypatch.context() as patch:
        fault = InstrumentError("The scope does not answer.")
        fail_captures(patch, fault, lambda db, index: db == 13 or (index == 1 and glitches and glitches.pop()))
        with pytest.warns(UserWarning, match="= 13 failed: The scope"):
            results = ob.run_campaign(sweep, out)
    assert [result.point[ATTENUATION] for result in results] == [12]
    assert [hint.values for hint in results[0].hints if hint.kind == "instrument_faults"] == [{"faults": 1}]
    assert [(failure.point, failure.cause) for failure in results.failed] == [({ATTENUATION: 13}, str(fault))]
    assert [index for index, _ in stored(out)[1]] == list(range(results[0].captures))
    with RunReader(out) as run:
        assert [segment.stopped_by for segment in run.segments] == ["failed", "bits"]
    resumed = ob.run_campaign(sweep, out, resume=True)
    assert resumed[1:] == results
    assert resumed[0].point == {ATTENUATION: 13}
    assert resumed.failed == []


def test_a_safety_fault_stops_everything(lab, tmp_path, monkeypatch):
    fail_captures(monkeypatch, ob.SafetyError("Too bright."), lambda db, index: index == 1)
    with pytest.raises(ob.SafetyError):
        ob.run_campaign(plan(bench=lab.file), tmp_path / "run.h5")
    assert [len(captures) for captures in stored(tmp_path / "run.h5")] == [1]
    assert dark(lab)


def test_an_output_that_cannot_be_switched_off_stops_everything(lab):
    with pytest.raises(InstrumentError, match="generator") as stop:
        ob.run_campaign(plan(bench=lab.file), progress=lambda _: lab.emulators["generator"].unplug())
    assert "MAY STILL BE ON" in stop.value.__notes__[0]
    assert not lab.optics.laser.emitting


def test_an_open_bench_is_lent_and_given_back(lab, tmp_path):
    cancel = threading.Event()
    out = tmp_path / "run.h5"
    sweep = plan({ATTENUATION: [12]}, 6700)
    with ob.Bench.open(lab.file) as bench:
        settings = bench.settings
        assert not ob.run_campaign(sweep, out, bench=bench, cancel=cancel, progress=lambda _: cancel.set()).complete
        assert dark(lab)
        assert bench.settings == settings
        assert [result.origin for result in ob.run_campaign(sweep, out, bench=bench, resume=True)] == ["emulated"]
    with pytest.raises(ob.InputError, match="simulated was false"):
        ob.run_campaign(sweep, out, resume=True)


@pytest.mark.parametrize("lent", [True, False])
@pytest.mark.parametrize("slow_check", [run, stations])
def test_a_cancel_while_slow_instruments_are_checked_still_switches_off(lab, monkeypatch, slow_check, lent):
    cancel = threading.Event()
    check_points = slow_check.check_points

    def cancelled_meanwhile(schedule, rig):
        if rig is not None:
            lab.optics.laser.emitting = True
            cancel.set()
            pause(0.01)  # This is how a driver waits.
        return check_points(schedule, rig)

    monkeypatch.setattr(slow_check, "check_points", cancelled_meanwhile)
    with ob.Bench.open(lab.file) if lent else nullcontext() as bench:
        assert not ob.run_campaign(plan(bench=lab.file), bench=bench, cancel=cancel).complete
        assert dark(lab)


def test_a_failure_on_this_pc_switches_off_before_the_transfer_in_flight_ends(lab, monkeypatch):
    capture = Capturer.capture
    in_flight = threading.Event()
    went_dark = []

    def slow(capturer, index, *others):
        if not index:
            return capture(capturer, index, *others)
        in_flight.set()
        deadline = time.monotonic() + 10
        while not dark(lab) and time.monotonic() < deadline:
            time.sleep(0.01)
        went_dark.append(dark(lab))

    def broken(progress):
        in_flight.wait(10)
        raise BrokenPipeError

    monkeypatch.setattr(Capturer, "capture", slow)
    with pytest.raises(BrokenPipeError):
        ob.run_campaign(plan(bench=lab.file), progress=broken)
    assert went_dark == [True]


def test_a_plan_runs_on_the_bench_that_the_command_names_and_leaves_a_transcript(lab, cli, tmp_path):
    out = tmp_path / "run.h5"
    said = tmp_path / "said.txt"
    plan_file = saved(tmp_path / "plan.toml", sweep={ATTENUATION: [9]}, bits=1)
    command = "campaign", plan_file, "--bench", lab.file, "--out", out, "--transcript", said, "--json"
    assert [result["origin"] for result in cli(*command).json] == ["emulated"]
    first = said.read_text(encoding="utf-8")
    assert "POW:STAT 1" in first
    assert "already exists" in cli(*command).err
    assert cli(*command, "--resume").status == 0
    assert said.read_text(encoding="utf-8").startswith(f"{first}# ocdma-bench")

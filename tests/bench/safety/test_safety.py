"""A whole bench keeps to its limits, and goes dark whatever ends a job.

Each test judges by what reaches the simulated instruments. Where it matters, that is through drivers and emulators.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from subprocess import PIPE

import pytest

import ocdma_bench as ob
from instruments.cancelling import CancelledError
from instruments.errors import InstrumentError, InterlockError, LimitError, UnreachableError
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.runfile import RunReader
from tests.bench.rigs import DARK, LIT, lit, soon

ROLES = {"laser": "thorlabs-cld101x", "attenuator": "keysight-8156a"}
QUICK = {f"{role}.timeout_s": 0.3 for role in ("scope", "generator", *ROLES)}
SHORT = {"frame.payload_symbols": 64, "scope.frames": 1}


@pytest.fixture
def lab(tmp_path):
    with EmulatedBench(ROLES) as emulated:
        emulated.path = tmp_path / "bench.toml"
        emulated.write(emulated.path)
        yield emulated


class Watched:
    """A wrapper that logs (laser power, attenuation) after each thing that is set while the laser emits."""

    def __init__(self, instrument, optics, log):
        self.__dict__.update(instrument=instrument, optics=optics, log=log)

    def __getattr__(self, name):
        return getattr(self.instrument, name)

    def __setattr__(self, name, value):
        setattr(self.instrument, name, value)
        laser = self.optics.laser
        if laser.emitting:
            self.log.append((laser.power_dbm, self.optics.attenuator.attenuation_db))


def watch(bench):
    """Wrap the laser and the attenuator of `bench`, and return their log."""
    log = []
    rig = bench.rig
    rig.laser = Watched(rig.laser, rig.optics, log)
    rig.attenuator = Watched(rig.attenuator, rig.optics, log)
    return log


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"laser.power_dbm": 14}, "limits.laser_power_dbm is 13"),
        ({"laser.current_a": 0.1, "limits.laser_current_a": 0.05}, "limits.laser_current_a is 0.05"),
        ({"modulator.vpi_v": 20}, "limits.drive_v is 5"),
        ({"modulator.bias_v": -11}, "limits.bias_v is 10"),
        ({"detector.damage_w": "50 uW"}, "attenuation_db to at least 13.1"),
        ({"limits.detector_power_dbm": -5, "attenuator.attenuation_db": 4}, "at least 5"),
        ({"limits.detector_power_dbm": 0, "laser.current_a": 0.02}, "Up to 3.0 dBm"),
        ({"attenuator.attenuation_db": 119}, "attenuator.attenuation_db: 119 dB is refused"),
    ],
)
def test_a_value_beyond_a_limit_is_refused_and_nothing_changes(changes, message):
    with ob.Bench.open() as bench:
        log = watch(bench)
        before = bench.settings
        with pytest.raises(LimitError, match=message):
            bench.change(changes)
        assert bench.settings == before
        assert log == []
        assert lit(bench.rig.optics) == DARK


def test_light_is_attenuated_first_then_ramped_and_never_overshoots_between_settings():
    with ob.Bench.open(overrides={"laser.power_dbm": 10, "attenuator.attenuation_db": 20}) as bench:
        log = watch(bench)
        bench.measure(bits=1)
        powers = [power for power, _ in log]
        assert {attenuation for _, attenuation in log} == {20}
        assert powers == sorted(powers)
        assert (powers[0], powers[-1]) == pytest.approx((-10, 10))
        for power, attenuation in [(-5, 5), (12, 22)]:
            bench.change({"laser.power_dbm": power, "attenuator.attenuation_db": attenuation})
            bench.measure(bits=1)
    assert max(power - attenuation for power, attenuation in log) == pytest.approx(-10)


def test_the_power_meter_stops_a_laser_that_is_brighter_than_declared():
    overrides = {"laser.current_a": 0.1, "limits.laser_power_dbm": 0, "limits.detector_power_dbm": -10}
    with ob.Bench.open(overrides=overrides) as bench:
        log = watch(bench)
        with pytest.raises(ob.SafetyError, match="power meter reads"):
            bench.measure(bits=1)
        assert lit(bench.rig.optics) == DARK
    assert max(power for power, _ in log) < 9.5


def test_opening_emits_nothing_and_closing_switches_off(lab):
    with ob.Bench.open(lab.path, overrides=SHORT) as bench:
        bench.attenuator.attenuation_db = 9
        assert lit(lab.optics) == DARK
        assert bench.measure(bits=1).origin == "emulated"
        assert lit(lab.optics) == LIT
        assert lab.optics.attenuator.attenuation_db == 9
    assert lit(lab.optics) == DARK


def test_the_laser_goes_off_and_the_captures_stay_when_the_scope_is_unplugged(lab, tmp_path):
    with ob.Bench.open(lab.path, overrides=QUICK | {"scope.frames": 1}) as bench:
        with pytest.raises(InstrumentError, match="scope"):
            bench.measure(bits=1e9, out=tmp_path / "run.h5", progress=lambda _: lab.emulators["scope"].unplug())
        assert lit(lab.optics) == DARK
    assert ob.replay(tmp_path / "run.h5").frames >= 1
    with RunReader(tmp_path / "run.h5") as run:
        assert run.events[-1]["text"].startswith("Stopped:")


def test_a_laser_out_of_reach_is_reported_loudly_and_the_rest_goes_off(lab):
    bench = ob.Bench.open(lab.path, overrides=QUICK | SHORT)
    bench.measure(bits=1)
    lab.emulators["laser"].unplug()
    with pytest.raises(ob.SafetyError, match=r"THE LASER .* MAY STILL BE ON"):
        bench.close()
    assert lab.optics.generator.output_enabled is False
    assert lab.optics.attenuator.shutter_open is False


def test_a_laser_that_trips_stops_the_run():
    with ob.Bench.open(overrides=SHORT) as bench:
        with pytest.raises(InterlockError, match="switched itself off"):
            bench.measure(bits=1e9, progress=lambda _: setattr(bench.rig.laser, "emitting", False))
        assert lit(bench.rig.optics) == DARK
        assert bench.measure(bits=1).bits > 0, "The user must be able to start again."


def test_a_laser_that_trips_between_two_counts_is_not_restarted():
    with ob.Bench.open(overrides=SHORT) as bench:
        bench.measure(bits=1)
        bench.rig.laser.emitting = False
        with pytest.raises(InterlockError):
            bench.measure(bits=1)
        assert lit(bench.rig.optics) == DARK


def test_outputs_off_from_another_thread_ends_the_count_and_stays_off():
    with ob.Bench.open() as bench:

        def switch_off(_):
            thread = threading.Thread(target=bench.outputs_off)
            thread.start()
            thread.join()

        (result,) = bench.count(StopRule(), progress=switch_off)
        assert result.stopped_by == "cancelled"
        assert result.frames_lost == 0
        assert lit(bench.rig.optics) == DARK


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals to another process")
@pytest.mark.parametrize("name", ["SIGTERM", *(pytest.param(n, marks=pytest.mark.slow) for n in ("SIGINT", "SIGQUIT"))])
def test_a_signal_switches_off_and_reports_what_was_counted(lab, tmp_path, name):
    out = tmp_path / "run.h5"
    command = [sys.executable, "-m", "ocdma_bench", "measure", lab.path, "--bits", "1e12", "--out", out]
    heed = partial(signal.signal, getattr(signal, name), signal.SIG_DFL)  # A shell's background job ignores some.
    with subprocess.Popen(command, stdout=PIPE, stderr=PIPE, text=True, preexec_fn=heed) as process:
        deadline = time.monotonic() + 120
        while not (out.exists() and out.stat().st_size > 3e6) and process.poll() is None:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        assert lit(lab.optics) == LIT
        process.send_signal(getattr(signal, name))
        stdout, stderr = process.communicate(timeout=60)
    assert process.returncode == 130
    assert lit(lab.optics) == DARK
    assert "Traceback" not in stderr
    assert f"{ob.replay(out).bits:,}" in stdout


MEASURE_TWICE = """
import sys
import ocdma_bench as ob

with ob.Bench.open(sys.argv[1], overrides={"frame.payload_symbols": 64, "scope.frames": 1}) as bench:
    first = bench.measure(bits=1e12, progress=lambda update: update.results[0].captures == 1 and print(flush=True))
    print(first.stopped_by, bench.measure(bits=1).stopped_by)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not suspend programs")
@pytest.mark.slow
def test_ctrl_z_switches_off_before_the_program_stands_still(lab):
    command = [sys.executable, "-c", MEASURE_TWICE, lab.path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            assert lit(lab.optics) == LIT
            process.send_signal(signal.SIGTSTP)
            assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
            assert lit(lab.optics) == DARK
            process.send_signal(signal.SIGCONT)
            stdout, stderr = process.communicate(timeout=60)
        finally:
            process.kill()
    assert stdout == "cancelled bits\n"
    assert "outputs are off" in stderr
    assert lit(lab.optics) == DARK


CLOSE_THE_CONSOLE = """
import ctypes, os, sys, threading, time
import ocdma_bench as ob
from ocdma_bench import console_close

def as_the_system_does():
    if sys.platform == "win32":
        ctypes.windll.kernelbase.CtrlRoutine(2)  # Where Windows starts its thread for CTRL_CLOSE_EVENT.
    else:
        console_close._handle(2)
    os._exit(0)

bench = ob.Bench.open(sys.argv[1])
print(bench.measure(bits=1).users, bench.light.emitting, flush=True)
threading.Thread(target=as_the_system_does).start()
time.sleep(60)
"""


@pytest.mark.slow
def test_closing_a_windows_console_leaves_the_bench_dark(lab):
    command = [sys.executable, "-c", CLOSE_THE_CONSOLE, lab.path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=50)
    assert done.stdout == "13 True\n"
    assert lit(lab.optics) == DARK


@pytest.mark.slow
def test_a_script_that_never_closes_its_bench_still_leaves_it_dark(lab):
    script = "import sys, ocdma_bench as ob; print(ob.Bench.open(sys.argv[1]).measure(bits=1).users); 1 / 0"
    done = subprocess.run([sys.executable, "-c", script, lab.path], capture_output=True, text=True, timeout=120)
    assert done.stdout == "13\n"
    assert lit(lab.optics) == DARK


def test_an_unreachable_instrument_is_an_error_unless_the_fallback_is_asked_for(lab):
    lab.emulators["attenuator"].unplug()
    with pytest.raises(UnreachableError, match="attenuator"):
        ob.Bench.open(lab.path, overrides=QUICK)
    with pytest.warns(UserWarning, match="SIMULATED"):
        bench = ob.Bench.open(lab.path, overrides=QUICK, fallback="simulated")
    with bench:
        result = bench.measure(bits=1e5)
    assert result.origin == "simulated"
    assert result.ber == pytest.approx(1e-3, abs=8e-4)


def test_a_laser_found_on_is_dimmed_before_the_bias_or_the_shutter_lets_more_through():
    with ob.Bench.open() as bench:
        optics = bench.rig.optics
        optics.attenuator.shutter_open = False
        optics.attenuator.attenuation_db = 0
        optics.laser.power_dbm = 25
        optics.laser.emitting = True
        log = []
        bench.rig.modulator = Watched(optics.modulator, optics, log)
        bench.measure(bits=1)
    assert log == [(pytest.approx(-20), 10)]


@pytest.mark.parametrize("laser", ["driven", "by hand"])
def test_the_meter_catches_too_much_light_though_the_attenuator_was_left_high(laser):
    limits = {"limits.laser_power_dbm": -4, "limits.detector_power_dbm": -14}
    with ob.Bench.open(overrides=limits | {"laser.current_a": 0.1, "laser.power_dbm": -4}) as bench:
        optics = bench.rig.optics
        optics.attenuator.attenuation_db = 60
        if laser == "by hand":
            optics.laser.power_dbm = 20
            optics.laser.emitting = True
            bench.rig.laser = None
        with pytest.raises(ob.SafetyError, match=r"power meter reads -1[0-3]\.\d dBm"):  # Within one step of the limit.
            bench.measure(bits=1)


class Stuck:
    """An instrument that keeps its caller waiting when `name` is set to `value`."""

    def __init__(self, instrument, name, value):
        self.__dict__.update(
            instrument=instrument, at=(name, value), reached=threading.Event(), freed=threading.Event()
        )

    def __getattr__(self, name):
        return getattr(self.instrument, name)

    def __setattr__(self, name, value):
        if (name, value) == self.at:
            self.reached.set()
            self.freed.wait(20)
        setattr(self.instrument, name, value)


def test_a_silent_bias_controller_does_not_hold_up_outputs_off():
    with ob.Bench.open() as bench, ThreadPoolExecutor() as threads:
        bench.measure(bits=1)
        optics = bench.rig.optics
        bench.rig.modulator = stuck = Stuck(optics.modulator, "bias_v", 3.25)
        measuring = threads.submit(bench.measure, 1)
        assert stuck.reached.wait(10)
        threads.submit(bench.outputs_off)
        dark = soon(lambda: lit(optics) == DARK)
        stuck.freed.set()
        assert isinstance(measuring.exception(), CancelledError)
        assert dark
        assert lit(optics) == DARK
        assert bench.light.emitting is False


def test_disabling_the_laser_acts_at_once():
    with ob.Bench.open() as bench:
        bench.measure(bits=1)
        bench.laser.enabled = False
        assert lit(bench.rig.optics) == DARK


def test_an_instrument_that_fails_in_mid_run_does_not_cost_what_was_counted(lab, cli, monkeypatch):
    # The status line is first drawn once a capture has been counted, so that is the moment to trip the laser.
    monkeypatch.setattr(
        "ocdma_bench.cli.display.status_text", lambda _: str(lab.emulators["laser"].inject("interlock"))
    )
    outcome = cli("measure", lab.path, "--bits", "1e9", "--json", "--set", "scope.frames=1")
    assert outcome.status == 1
    assert outcome.json["stopped_by"] == "failed"
    assert lit(lab.optics) == DARK
    assert outcome.json["bits"] > 0
    assert "switched itself off" in outcome.err


@pytest.mark.parametrize("change", [{"laser.enabled": False}, {"attenuator.attenuation_db": 20}], ids=str)
def test_a_command_that_no_instrument_can_follow_is_pointed_out(change):
    with EmulatedBench({}) as emulated, pytest.warns(UserWarning, match=f"No instrument obeys {next(iter(change))}"):
        ob.Bench.open(emulated.bench_settings(), overrides=change).close()


@pytest.mark.parametrize(
    ("role", "profile", "fault", "message"),
    [
        ("attenuator", "keysight-816x", "attenuation-knob", r"attenuation_db was 10\.0, and is now 0\.0"),
        ("attenuator", "keysight-8156a", "reboot", "attenuator.*was changed"),
        ("laser", "keysight-816x", "laser-knob", "power_dbm was 0"),
        ("modulator", "thorlabs-mbx", "bias-knob", "bias_v was 3.25"),
        ("modulator", "thorlabs-mbx", "power-cycle", "lost power"),
    ],
)
def test_a_change_in_mid_run_switches_off_and_what_follows_is_not_counted(tmp_path, role, profile, fault, message):
    def change(update):
        if update.results[0].captures == 1:
            lab.emulators[role].inject(fault)

    roles = {"laser": "keysight-816x", role: profile}
    overrides = SHORT | {"limits.detector_power_dbm": -5}
    with EmulatedBench(roles, overrides) as lab, ob.Bench.open(lab.bench_settings()) as bench:
        with pytest.raises(ob.SafetyError, match=message):
            bench.measure(bits=2e4, progress=change, out=tmp_path / "run.h5")
        assert lit(lab.optics) == DARK
    kept = ob.replay(tmp_path / "run.h5")
    assert kept.captures <= 3
    assert kept.snr_db < 20, "A capture from the brighter light was counted."


def test_an_attenuator_that_regulates_only_in_the_light_is_waited_for_then():
    roles = {"laser": "thorlabs-mx", "attenuator": "thorlabs-mx"}
    with EmulatedBench(roles, SHORT) as lab:
        said = []
        with ob.Bench.open(lab.bench_settings(), transcript=said.append) as bench:
            bench.measure(bits=1)
    in_the_light = "".join(said).partition("LASER:POWER: 1")[2]
    assert "VOA:SETPOINT?" in in_the_light


def test_a_lock_that_ctrl_c_left_held_does_not_keep_the_laser_on(lab, monkeypatch):
    monkeypatch.setattr("instruments.transport.link._ABANDONED_S", 0.2)
    with ob.Bench.open(lab.path, overrides=SHORT) as bench:
        bench.measure(bits=1)
        held = bench.rig.laser.link.lock
        held.acquire()
        off = threading.Thread(target=bench.outputs_off)
        off.start()
        dark = soon(lambda: lit(lab.optics) == DARK, 20)
        held.release()
        off.join()
    assert dark


def test_one_dark_lane_is_noticed():
    with EmulatedBench({}, SHORT | {"generator.lanes": 2}) as lab, ob.Bench.open(lab.bench_settings()) as bench:
        bench.measure(bits=1)
        bench.light.confirm_settings()
        bench.rig.generator.link.write("OUTP2 0")
        with pytest.raises(ob.SafetyError, match="output_enabled was True"):
            bench.light.confirm_settings()


def test_a_reconnection_alone_raises_no_alarm_but_hides_no_turned_knob():
    with EmulatedBench({"laser": "keysight-816x"}, SHORT) as lab, ob.Bench.open(lab.bench_settings()) as bench:
        bench.light.switch_on(bench.transmitter)
        bench.rig.laser.link.drop()
        bench.light.confirm_settings()
        lab.emulators["laser"].inject("laser-knob")
        bench.rig.laser.link.drop()
        with pytest.raises(ob.SafetyError, match="had lost its setting"):
            bench.light.confirm_settings()


@pytest.mark.parametrize("job", ["measure", "captures"])
def test_outputs_off_while_a_job_is_still_checking_keeps_it_dark(monkeypatch, job):
    with ob.Bench.open(overrides=SHORT) as bench:
        monkeypatch.setattr(bench, "validate", lambda *_: bench.outputs_off())
        with pytest.raises(CancelledError):
            getattr(bench, job)(1)
        assert lit(bench.rig.optics) == DARK


def test_a_bench_whose_signals_cannot_be_guarded_says_so(lab):
    before = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        with pytest.warns(UserWarning, match="off the main thread"), ThreadPoolExecutor() as threads:
            threads.submit(ob.Bench.open, lab.path).result().close()
    finally:
        signal.signal(signal.SIGTERM, before)

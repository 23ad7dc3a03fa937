"""`EmulatedBench` and the `emulate` command."""

import json
import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from instruments.emulators.catalogue import MODELS
from ocdma_bench import Bench, InputError
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.cli.app import COMPILING
from tests.instruments.emulators.lab import until

COMMAND = sys.executable, "-m", "ocdma_bench"
SMALL = {"frame.payload_symbols": 256}


@pytest.fixture
def emulate(tmp_path):
    """Start `emulate --write` in another process, and wait for its bench file."""
    processes = []

    def start(*args):
        path = tmp_path / "émulated bench.toml"
        flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "creationflags": flags}
        processes.append(process := subprocess.Popen([*COMMAND, "emulate", "--write", path, *args], **pipes))
        until(lambda: path.exists() or process.poll() is not None, timeout_s=180)
        assert process.poll() is None, process.stderr.read()
        return process, path

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def assert_stops_cleanly(process, name):
    process.send_signal(signal.CTRL_BREAK_EVENT if os.name == "nt" else getattr(signal, name))
    out, err = process.communicate(timeout=30)
    assert process.returncode == 0
    assert err.decode().strip() in ("", COMPILING)
    assert b"TCPIP::127.0.0.1::" in out


@pytest.mark.slow
def test_a_measurement_from_another_process_agrees_with_the_simulation(emulate, cli):
    process, path = emulate("--set", "attenuator.attenuation_db=11")
    measured = subprocess.run([*COMMAND, "measure", path, "--bits", "5e5", "--json"], capture_output=True, check=True)
    emulated = json.loads(measured.stdout)
    simulated = cli("measure", "--set", "attenuator.attenuation_db=11", "--bits", "5e5", "--json").json
    assert emulated["origin"] == "emulated"
    assert emulated["simulated"] is True
    assert emulated["frames_lost"] == 0
    assert min(emulated["errors"], simulated["errors"]) > 1000
    # Each has a standard error of about 3 %; 1 dB of light changes the BER several times over.
    assert emulated["ber"] == pytest.approx(simulated["ber"], rel=0.25)
    assert emulated["snr_db"] == pytest.approx(simulated["snr_db"], abs=0.3)
    assert_stops_cleanly(process, "SIGTERM")


def test_a_fault_from_the_command_line_reaches_the_client(emulate, cli):
    process, path = emulate("--laser", "thorlabs-cld101x", "--fault", "laser:interlock")
    outcome = cli("measure", path)
    assert outcome.status == 1
    assert "interlock" in outcome.err.lower()
    assert_stops_cleanly(process, "SIGINT")


@pytest.mark.parametrize(
    "profiles",
    [
        {"laser": "koheron-ctl200", "modulator": "thorlabs-mbx", "attenuator": "thorlabs-mbx", "scope": "rigol-dho"},
        {"generator": "prawndo", "laser": "keysight-816x", "power_meter": "keysight-816x", "scope": "tektronix-mso456"},
    ],
)
def test_the_bench_file_works_as_it_is(tmp_path, cli, profiles):
    with EmulatedBench(profiles, SMALL) as bench:
        path = bench.write(tmp_path / "bench.toml")
        for command in (["check"], ["calibrate", "--out", tmp_path / "calibration.toml"]):
            outcome = cli(command[0], path, *command[1:])
            assert outcome.status == 0, outcome
        with Bench.open(path) as opened:
            assert opened.measure(bits=2e4).snr_db == pytest.approx(16.5, abs=1)
        assert not bench.optics.laser.emitting


def test_settings_follow_the_instruments_unless_they_are_given():
    bench = EmulatedBench({"generator": "PrawnDO", "laser": "thorlabs-cld101x"}, {"code.length": 4})
    settings = bench.settings
    assert settings.generator.lanes == 5
    assert settings.modulator.kind == "direct"
    assert settings.laser.current_a == 0.02
    assert EmulatedBench({"laser": "koheron-ctl200"}, {"laser.current_a": "30 mA"}).settings.laser.current_a == 0.03


def test_only_an_untouched_bench_file_is_replaced_unasked(tmp_path, cli):
    path = tmp_path / "bench.toml"
    for _ in range(2):
        with EmulatedBench({"modulator": "thorlabs-mbx"}, serial="socket") as bench:
            bench.write(path)
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    assert {role: written[role]["address"] for role in bench.addresses} == bench.addresses
    assert bench.addresses["modulator"].startswith("socket://127.0.0.1:")
    edited = path.read_text(encoding="utf-8") + "# mine\n"
    path.write_text(edited, encoding="utf-8")
    outcome = cli("emulate", "--write", path)
    assert outcome.status == 2
    assert "--overwrite" in outcome.err
    assert path.read_text(encoding="utf-8") == edited
    with pytest.raises(InputError, match="already exists"):
        bench.write(path)
    bench.write(path, overwrite=True)
    assert "# mine" not in path.read_text(encoding="utf-8")
    assert list(tmp_path.iterdir()) == [path]


def test_a_faults_options_are_parsed():
    fault = EmulatedBench().inject("Scope:late, on=:wav:data?, times=always, after=3, seconds=200 ms")
    assert fault.name == "late"
    assert fault.times is None
    assert fault.after == 3
    assert fault.seconds == 0.2
    assert EmulatedBench().inject("scope:cut,after=0,times=2").times == 2


def test_the_manual_lists_every_profile_and_fault():
    page = (Path(__file__).parents[3] / "docs" / "emulators.md").read_text(encoding="utf-8")
    names = {*MODELS, *(name for model in MODELS.values() for name in model.emulator.fault_names())}
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("--scope keysight-33500b", "Choose from: keysight-infiniivision"),
        ("--set scope.address=COM1", "choose their own"),
        ("--set scope.channel=5", "channels 1 to 4"),
        ("--set laser.power_dbm=20", "limits.laser_power_dbm"),
        ("--generator prawndo --set code.length=16", "15 users"),
        ("--generator tektronix-afg31000 --set generator.lanes=2", "generator.lanes"),
        ("--fault cut", "like scope:cut"),
        ("--fault laser:interlock", "no 'laser' is being emulated"),
        ("--fault scope:cuts", "Choose from: fragments"),
        ("--fault scope:cut,twice", "times=N"),
        ("--fault scope:cut,on=CURVE?", "not a command"),
        ("--fault scope:late,seconds=soon", "soon"),
        ("--write no/such/folder.toml", "does not exist"),
    ],
)
def test_bad_input_is_named(cli, arguments, complaint):
    outcome = cli("emulate", *arguments.split())
    assert outcome.status == 2
    assert outcome.out == ""
    assert complaint in outcome.err

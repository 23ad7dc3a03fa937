"""The entry point, `measure` and `replay`: what they print, and their exit statuses."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.cli import display
from ocdma_bench.cli.app import COMMANDS, COMPILING, main
from ocdma_bench.jit import kernel
from ocdma_bench.notices import Hint

RESULT_KEYS = "simulated decoder length users bits errors ber ber_interval per_user snr_db frames frames_lost samples"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_loads_nothing_heavy():
    script = "import sys; from ocdma_bench.cli.app import build_app; build_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "numba", "scipy", "h5py", "pydantic", "pyvisa", "PySide6", "matplotlib"} & set(loaded)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(cli, name):
    outcome = cli(name, "--help")
    assert outcome.status == 0
    assert outcome.out.split()[:3] == ["Usage:", "ocdma-bench", name]


def test_replay_prints_the_json_that_measure_did(cli):
    assert cli("init").status == 0
    measured = cli("measure", "bench.toml", "--bits", "1e5", "--out", "mesure été.h5", "--json")
    assert measured.status == 0
    assert {*RESULT_KEYS.split(), "stopped_by"} <= set(measured.json)
    assert set(measured.json["per_user"][0]) == {"user", "bits", "errors", "ber", "ber_interval", "snr_db"}
    assert cli("replay", "mesure été.h5", "--json").json == measured.json


def test_a_replay_with_another_decoder_can_be_saved_and_replayed(cli):
    measured = cli("measure", "--bits", "1", "--out", "run.h5", "--json").json
    again = cli("replay", "run.h5", "--decoder", "ml", "--out", "ml.h5", "--json").json
    assert again["decoder"] == "ml"
    assert again["bits"] == measured["bits"]
    assert cli("replay", "ml.h5", "--json").json == again


def test_compiling_is_announced_once_and_on_stderr(capsys, monkeypatch):
    def doubled(number):
        return 2 * number

    doubled.__module__ = "ocdma_bench.made_up"
    fresh_kernel = kernel(cache=False)(doubled)

    def command():
        print(fresh_kernel(1), fresh_kernel(1.5))  # Each type is compiled by itself.

    monkeypatch.setattr("ocdma_bench.cli.commands.init.command", command)
    with pytest.raises(SystemExit):
        main(["init"])
    printed = capsys.readouterr()
    assert printed.err == f"{COMPILING}\n"
    assert printed.out == "2 3.0\n"


@pytest.mark.slow
@pytest.mark.parametrize("line", ["measure", "replay run.h5", "campaign plan.toml --workers 1"])
def test_compiling_ahead_begins_before_the_decoders_are_imported(line):
    script = (
        "import sys\n"
        "from ocdma_bench.cli.app import main\n"
        "from ocdma_bench.link import precompile\n"
        "precompile.compiling_ahead = lambda: sys.exit(print('ocdma_bench.coding.decoders.simd' in sys.modules))\n"
        "main(sys.argv[1:])\n"
    )
    child = subprocess.run([sys.executable, "-c", script, *line.split()], capture_output=True, text=True, check=True)
    assert child.stdout == "False\n"


def test_the_table_says_simulated_and_never_shows_a_ber_of_zero(cli):
    text = cli("measure", "--bits", "1e4", "--set", "attenuator.attenuation_db=2 dB", "--insert-errors", "3:5").out
    rows = {line.split()[0]: line.split() for line in text.splitlines() if line.strip()}
    assert text.startswith("SIMULATED")
    assert rows["3"][2] == "5"
    assert rows["All"][2] == "5"
    assert rows["4"][2:4] == ["0", "<"]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("measure --target-ber 1e-2", 0, ""),
        ("measure --target-ber 1e-6", 1, ""),
        ("measure --bits 1 --set laser.enabled=false", 1, "no lock"),
        ("measure missing.toml", 2, "missing.toml"),
        ("measure run.h5", 2, "not a bench file"),
        ("measure --bits many", 2, "bits"),
        ("measure --bits 0", 2, "at least 1"),
        ("measure --target-ber 2", 2, "target BER"),
        ("measure --set code.length", 2, "no '='"),
        ("measure --set code.lenght=4", 2, "Did you mean 'length'?"),
        ("measure --set laser.power_dbm=30", 2, "refused"),
        ("measure --set scope.address=x", 2, "generator.address is missing"),
        ("measure --decoder magic", 2, "not a decoder"),
        ("measure --out nowhere/run.h5", 2, "does not exist"),
        ("measure --insert-errors 14:1", 2, "User 14"),
        ("measure --insert-errors 1:2:3", 2, "write it like 3:10"),
        ("measure --fallback real", 2, "simulated"),
        ("replay missing.h5", 2, "missing.h5"),
        ("replay x.bin --raw int8", 2, "--sample-rate"),
    ],
)
def test_the_exit_status_and_the_message_say_what_went_wrong(cli, line, status, message):
    outcome = cli(*line.split())
    assert outcome.status == status
    assert message in outcome.err
    assert bool(outcome.out) == (not message)


def test_a_table_of_several_results_gives_the_received_power(cli):
    measured = cli("measure", "--bits", "1", "--out", "run.h5", "--json").json
    table = cli("replay", "run.h5", "--decoder", "fda,ml").out
    assert "Power dBm" in table
    assert table.count(f" {measured['power_dbm']:.2f} ") == 2


def test_init_does_not_overwrite(cli, tmp_path):
    (tmp_path / "bench.toml").write_text("mine", encoding="utf-8")
    assert cli("init").status == 2
    assert (tmp_path / "bench.toml").read_text(encoding="utf-8") == "mine"


@pytest.fixture
def recorded(cli):
    """Return three periods of the exported levels with a little noise, cut at the start, at four samples a chip."""
    cli("waveform", "--out", "levels.csv", "--levels", "--set", "frame.payload_symbols=256")
    volts = 0.01 * np.tile(np.loadtxt("levels.csv", delimiter=",", skiprows=1)[:, 1], 3).repeat(4)[777:]
    return volts + np.random.default_rng(1).normal(0, 1e-3, len(volts))


def test_replay_finds_the_channel_with_the_frame_and_notices_a_wrong_seed(cli, recorded):
    time_s = np.arange(len(recorded)) / 20e6
    columns = np.c_[time_s, np.sin(time_s * 1e5), recorded]
    np.savetxt("scope.csv", columns, delimiter=",", header="time,CH1,CH2", comments="")
    replay = ("replay", "scope.csv", "--json", "--set", "frame.payload_symbols=256")
    result = cli(*replay).json
    assert result["errors"] == 0
    assert result["frames"] == 2
    assert result["simulated"] is False
    assert result["distinct_symbols"] == 256
    assert "CH2" in result["hints"][0]
    assert "no lock" in cli(*replay, "--channel", "CH1").err
    wrong = cli(*replay, "--set", "frame.seed=2")
    assert wrong.status == 1
    assert wrong.out == ""
    assert "frame.seed" in wrong.err


def test_raw_samples_replay_with_no_error(cli, recorded):
    (recorded * 1e4).astype("<i2").tofile("scope.i16")
    options = ("--raw", "int16", "--sample-rate", "20 MHz", "--set", "frame.payload_symbols=256")
    result = cli("replay", "scope.i16", *options, "--json").json
    assert result["errors"] == 0
    assert result["bits"] == 2 * 256 * 13


def test_measured_on_off_keying_replays_below_1e_4(cli, shared):
    folder = shared / "real_waveforms"
    samples, bits = folder / "pon_ook_56gbd_0.i8", folder / "pon_ook_56gbd_0_bits.txt"
    options = ("--raw", "int8", "--sample-rate", "56e9", "--set", "frame.chip_rate_hz=56e9", "--json")
    result = cli("replay", samples, "--pattern", bits, *options).json
    assert result["bits"] >= 150_000
    assert result["ber"] <= 1e-4
    assert not result["simulated"]


def test_blas_threads_are_kept_off_the_workers_cores(cli, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    cli("--version")
    assert os.environ["OPENBLAS_NUM_THREADS"] == "1"


def test_running_out_of_memory_is_a_message(cli, monkeypatch):
    monkeypatch.setattr("ocdma_bench.measurement.analysis.receive", lambda *_: bytearray(1 << 62))
    outcome = cli("measure", "--bits", "1")
    assert outcome.status == 1
    assert "Out of memory" in outcome.err


def test_a_table_of_several_decoders_keeps_the_hints(cli):
    cli("measure", "--bits", "1", "--insert-errors", "1:1", "--out", "run.h5")
    assert "Hint: Errors were inserted" in cli("replay", "run.h5", "--decoder", "fda,mf").out


def test_a_table_of_several_settings_shows_each_kind_of_hint_once(capsys):
    result = ob.simulate(ob.Code.recursive(4), snr_db=12, bits=100)
    slow = Hint("slow", "slow")
    hints_by_km = {0: (slow,), 10: (slow, Hint("dispersion", "10 km")), 20: (slow, Hint("dispersion", "20 km"))}
    display.print_results([replace(result, point={"km": km}, hints=hints) for km, hints in hints_by_km.items()])
    lines = capsys.readouterr().out.splitlines()
    assert lines[-2:] == ["Hint: slow", "Hint: At km = 20 (and 1 more, which --json gives): 20 km"]


def test_a_second_ctrl_c_does_not_cost_what_was_counted(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("ocdma_bench.cli.display.status_text", interrupt)
    monkeypatch.setattr("ocdma_bench.bench.safety.light.LightControl.switch_off", interrupt)
    outcome = cli("measure", "--json")
    assert outcome.status == 130
    assert outcome.json["stopped_by"] == "interrupted"
    assert outcome.json["captures"] == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("measure --out plan.toml", "something else"),
        ("campaign plan.toml --out plan.toml", "named twice"),
        ("simulate --csv run.h5", "something else"),
        ("init run.h5", "something else"),
    ],
)
def test_overwrite_never_puts_another_kind_of_file_in_place_of_settings_or_a_run(cli, tmp_path, line, message):
    contents = {"plan.toml": b"[sweep]\n'code.length' = [4]\n", "run.h5": b"last night's"}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    outcome = cli(*line.split(), "--overwrite")
    assert outcome.status == 2
    assert message in outcome.err
    assert {name: (tmp_path / name).read_bytes() for name in contents} == contents


def test_the_nearest_valid_value_is_given_in_full(cli):
    assert "is 1048576." in cli("measure", "--set", "frame.payload_symbols=1e9").err


def test_no_lock_names_a_chip_rate_that_the_bench_cannot_carry(cli):
    outcome = cli("measure", "--set", "frame.chip_rate_hz=1e9", "--set", "frame.payload_symbols=64")
    assert outcome.status == 1
    assert "no lock" in outcome.err
    assert "Lower frame.chip_rate_hz to 19 MHz" in outcome.err


def test_a_pooled_pass_names_the_users_who_fail(cli):
    line = ("measure", "--target-ber", "3.8e-3", "--set", "attenuator.attenuation_db=10.5", "--out", "run.h5")
    outcome = cli(*line)
    assert outcome.status == 0
    assert "PASS (pooled), but users 4, " in outcome.out
    assert {4, 10, 11, 12} <= set(cli("replay", "run.h5", "--json").json["users_failing"]) <= {4, 9, 10, 11, 12}
    assert "10,11,12" in cli("replay", "run.h5", "--decoder", "fda,mf").out


def test_escape_codes_in_a_files_text_stay_text(cli, recorded):
    columns = np.c_[np.arange(len(recorded)) / 20e6, recorded]
    np.savetxt("scope.csv", columns, delimiter=",", header="time,CH\x1b[2J1", comments="")
    for decoders in ("fda", "fda,ml"):
        outcome = cli("replay", "scope.csv", "--set", "frame.payload_symbols=256", "--decoder", decoders)
        assert "\x1b" not in outcome.out + outcome.err
        assert "[2J1" in outcome.out


def test_what_a_library_prints_stays_out_of_the_json(cli, monkeypatch):
    monkeypatch.setattr("ocdma_bench.cli.display.status_text", lambda _: str(print("HiSLIP says hello")))
    outcome = cli("measure", "--bits", "1", "--json")
    assert outcome.json["captures"] == 1
    assert "HiSLIP says hello" in outcome.err


def test_stdout_is_given_back_if_an_option_after_json_is_refused(cli):
    before = sys.stdout
    assert cli("measure", "--json", "--workers", "0").status == 2
    assert sys.stdout == before

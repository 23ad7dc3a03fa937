"""The calibration file, and the `calibrate` command that writes it."""

import json
from pathlib import Path

import pytest

from ocdma_bench import Bench, InputError
from ocdma_bench.bench.calibration.adopt import dated_path, name_in_bench_file
from ocdma_bench.link.transmit.drive import TransferCurve
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.settings.calibration import Calibration
from ocdma_bench.storage.runfile import RunReader

VERSION_1 = Path(__file__).with_name("calibration_v1.json")
TYPED = """# Table 2, café side
[frame]
chip_rate_hz = "5 MHz"  # as fast as it goes

[modulator]
bias_v = 3.0
calibration = "lost.json"

[simulation]
null_v = 1.0
"""


def test_a_version_1_file_opens_and_drives_a_bench():
    calibration = Calibration.load(VERSION_1)
    assert calibration.bias_v == 4.246
    assert calibration.lane_gains == (0.63019, 1.0)
    assert TransferCurve.of(calibration).volts_for([0, 0.5, 1]) == pytest.approx([-1.575, 0, 1.575], abs=0.01)
    with Bench.open(overrides={"modulator.calibration": str(VERSION_1), "generator.lanes": 2}) as bench:
        assert bench.transmitter.bias_v == 4.246


def test_a_calibration_is_saved_exactly_and_never_over_another_unasked(tmp_path):
    calibration = Calibration.load(VERSION_1)
    first = calibration.save(dated_path(calibration, tmp_path / "lab.toml"))
    assert first.name == "lab-calibration-2026-12-18.json"
    assert dated_path(calibration, tmp_path / "lab.toml").name == "lab-calibration-2026-12-18-2.json"
    assert Calibration.load(first) == calibration
    with pytest.raises(InputError, match="--overwrite"):
        calibration.save(first)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "not an ocdma-bench calibration"),
        ({"volts": [0, 1, 2], "power": [0, 1, 0.5]}, "only rise or only fall"),
        ({"volts": [0, 1]}, "one length"),
        ({"lane_gains": [1, 1.5]}, "lane_gains"),
        ({"bias_v": float("nan")}, "bias_v"),
        ({"created_utc": "Friday"}, "damaged"),
    ],
)
def test_a_damaged_file_is_named(change, message, tmp_path):
    path = tmp_path / "c.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_bytes()) | change), encoding="utf-8")
    with pytest.raises(InputError, match=f"c.json.*{message}"):
        Calibration.load(path)


def test_a_cut_file_is_named(tmp_path):
    (tmp_path / "c.json").write_bytes(VERSION_1.read_bytes()[:300])
    with pytest.raises(InputError, match="not an ocdma-bench calibration"):
        Calibration.load(tmp_path / "c.json")


def test_calibrate_then_measure_uses_and_records_the_calibration(cli, tmp_path):
    bench_file = tmp_path / "my bénch.toml"
    bench_file.write_text(TYPED, encoding="utf-8")
    outcome = cli("calibrate", bench_file, "--json")
    saved = Path(outcome.json["file"])
    assert outcome.json["simulated"]
    assert outcome.json["bias_v"] == pytest.approx(4.25, abs=0.03)
    assert saved.parent == tmp_path
    expected = TYPED.replace("bias_v = 3.0\n", "").replace("lost.json", saved.name)
    assert bench_file.read_text(encoding="utf-8") == expected

    assert cli("measure", bench_file, "--bits", "1e5", "--out", tmp_path / "run.h5", "--json").json["ber"] < 2e-3
    with RunReader(tmp_path / "run.h5") as run:
        info = run.segments[0].info
    assert Calibration.from_dict(info.calibration) == Calibration.load(saved)
    assert info.instruments["modulator"]["state"]["bias_v"] == outcome.json["bias_v"]


@pytest.mark.parametrize("text", ["", "modulator.depth = 0.8\n", "modulator = {depth = 0.8}\n", "[code]\nlength = 4"])
def test_the_key_is_added_however_the_section_is_written(text, tmp_path):
    bench_file = tmp_path / "b.toml"
    bench_file.write_text(f"format = 1\n{text}", encoding="utf-8")
    name_in_bench_file(Calibration.load(VERSION_1), VERSION_1, bench_file)
    assert Path(load_settings(bench_file).modulator.calibration) == VERSION_1


def test_a_bench_file_that_cannot_be_edited_is_left_alone_with_the_line_to_add(tmp_path):
    bench_file = tmp_path / "b.toml"
    text = "[frame]\nchip_rate_hz = 5 MHz\n"
    bench_file.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r'write calibration = ".*calibration_v1\.json"'):
        name_in_bench_file(Calibration.load(VERSION_1), VERSION_1, bench_file)
    assert bench_file.read_text(encoding="utf-8") == text
    assert list(tmp_path.iterdir()) == [bench_file]


def test_without_a_bench_file_the_command_prints_and_saves_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = cli("calibrate")
    assert outcome.status == 0
    assert "SIMULATED" in outcome.out
    assert "Not saved" in outcome.out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", [("calibrate", "--out"), ("calibrate", "--transcript"), ("check", "--transcript")])
@pytest.mark.parametrize("flags", [(), ("--overwrite",)])
def test_an_output_never_replaces_the_bench_file(cli, tmp_path, command, flags):
    bench_file = tmp_path / "b.toml"
    bench_file.write_text("format = 1\n", encoding="utf-8")
    assert cli(command[0], bench_file, command[1], bench_file, *flags).status == 2
    assert bench_file.read_text(encoding="utf-8") == "format = 1\n"

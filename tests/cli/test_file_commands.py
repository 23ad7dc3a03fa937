"""`waveform` and `inspect`, and the way back through `replay`."""

import struct

import numpy as np
import pytest
from scipy.signal import max_len_seq

from ocdma_bench import InputError, read_trace

SMALL = ("--set", "frame.payload_symbols=256")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name):
    """Return the numbers of a CSV file with one line of headings."""
    return np.loadtxt(name, delimiter=",", skiprows=1)


def test_the_drive_gives_even_steps_of_light(cli, tmp_path):
    assert cli("waveform", "--out", "levels.csv", "--levels", *SMALL).status == 0
    printed = cli("waveform", "--out", "drive.csv", "--set", "frame.chip_rate_hz=10 MHz", *SMALL).out
    assert (tmp_path / "levels.csv").read_text(encoding="ascii").startswith("time_s,level\n0,")
    chip_times, levels = table("levels.csv").T
    times, volts = table("drive.csv").T
    assert np.diff(chip_times) == pytest.approx(2e-7)
    assert np.diff(times) == pytest.approx(2.5e-8)
    light = np.sin(np.pi * volts / 3.5) / np.sin(np.pi * 0.45)
    assert light == pytest.approx(np.repeat(2 * levels / levels.max() - 1, 4), abs=1e-5)
    assert "40 MSa/s" in printed
    assert "low -1.5750 V, high 1.5750 V" in printed


def read_arb(data):
    header, samples = data.decode("ascii").split("Data:\r\n")
    fields = dict(line.split(":") for line in header.splitlines())
    codes = np.array(samples.split(), int)
    assert fields["File Format"] == "1.10"
    assert int(fields["Data Points"]) == codes.size
    assert float(fields["Sample Rate"]) == 2e7
    return np.interp(codes, [-32767, 32767], [float(fields["Low Level"]), float(fields["High Level"])])


def read_tfw(data):
    assert struct.unpack(">10s6xII", data[:24]) == (b"TEKAFG3000", 20050114, (len(data) - 512) // 2)
    return (np.frombuffer(data[512:], ">u2") / 16382 - 0.5) * 3.15


def read_raf(data):
    return (np.frombuffer(data, "<u2") / 16383 - 0.5) * 3.15


def read_siglent(data):
    lines = data.decode("ascii").split("\r\n")[:-1]
    fields = {name: float(value) for name, value in (line.split(",") for line in lines[:5])}
    assert lines[12] == "xpos,value"
    assert fields["data length"] == len(lines) - 13
    assert fields["amp"] == 3.15
    assert fields["frequency"] * fields["data length"] == pytest.approx(2e7)
    return np.loadtxt(lines[13:], delimiter=",")[:, 1]


@pytest.mark.parametrize(
    ("arguments", "read"),
    [
        (["a.arb"], read_arb),
        (["a.TFW"], read_tfw),
        (["a.raf"], read_raf),
        (["a.csv", "--format", "Siglent"], read_siglent),
    ],
)
def test_generator_files_hold_the_same_drive(cli, tmp_path, arguments, read):
    cli("waveform", "--out", "plain.npy", *SMALL)
    assert cli("waveform", "--out", *arguments, *SMALL).status == 0
    assert read((tmp_path / arguments[0]).read_bytes()) == pytest.approx(np.load("plain.npy")[:, 1], abs=1e-4)


def test_lanes_are_columns_or_files(cli, tmp_path):
    lanes = ("--set", "generator.lanes=2", *SMALL)
    cli("waveform", "--out", "levels.csv", "--levels", *lanes)
    _, total, first, second = table("levels.csv").T
    assert (total == first + second).all()
    assert second.any()
    cli("waveform", "--out", "drive.csv", *lanes)
    summary = cli("waveform", "--out", "drive.arb", "--json", *lanes).json
    for lane, volts in zip(summary["lanes"], table("drive.csv").T[1:], strict=True):
        assert read_arb((tmp_path / lane["file"]).read_bytes()) == pytest.approx(volts, abs=1e-4)
        assert (lane["low_v"], lane["high_v"]) == pytest.approx((volts.min(), volts.max()))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["taken.csv"], "--overwrite"),
        (["a.xyz"], ".arb"),
        (["a.csv", "--format", "keysite"], "Did you mean 'keysight'"),
        (["a.csv", "--format", "rigol"], "*.raf"),
        (["a.arb", "--levels"], "--levels"),
        (["a.tfw", "--set", "generator.samples_per_chip=64"], "131,072 points"),
    ],
)
def test_waveform_refusals_write_nothing(cli, tmp_path, arguments, cause):
    (tmp_path / "taken.csv").write_bytes(b"mine")
    outcome = cli("waveform", "--out", *arguments)
    assert outcome.status == 2
    assert cause in outcome.err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"mine"]


def test_an_exported_frame_is_replayed_from_the_channel_that_holds_it(cli):
    cli("waveform", "--out", "levels.csv", "--levels", *SMALL)
    light = np.repeat(np.tile(table("levels.csv")[:, 1], 3), 5)[1234:]
    noise = np.random.default_rng(3).normal(0, 0.03, (2, light.size))
    record = np.c_[np.arange(light.size) / 25e6, noise[0], 20 * (light + noise[1])]
    np.savetxt("scope.csv", record, "%.5e", ",", header="Time,Channel A,Channel B\n(s),(V),(mV)", comments="")
    result = cli("replay", "scope.csv", "--json", *SMALL).json
    assert result["bits"] == 2 * 256 * 13
    assert result["errors"] == 0


def test_inspect_gives_the_segments_and_the_range_of_a_scope_file(cli, shared):
    summary = cli("inspect", shared / "scope_files" / "lecroy_pulse_sequence.trc", "--json").json
    (channel,) = summary["channels"]
    assert summary["format"] == "LeCroy TRC"
    assert channel["segments"] == 20
    assert channel["samples"] == 10040
    assert (channel["min_v"], channel["max_v"]) == pytest.approx((-1.431903, 2.567937))


def test_inspect_warns_that_an_envelope_cannot_be_decoded(cli, shared):
    outcome = cli("inspect", shared / "scope_files" / "tek_envelope.isf")
    assert "1 MSa/s" in outcome.out
    assert "unfit for decoding" in outcome.err


def test_inspect_reads_raw_samples_if_it_is_given_their_rate(cli, tmp_path):
    (tmp_path / "a.i8").write_bytes(bytes([127, 1, 2, 250]))
    (channel,) = cli("inspect", "a.i8", "--raw", "int8", "--sample-rate", "1 GHz", "--json").json["channels"]
    assert channel["min_v"] == -6
    assert channel["max_v"] == 127
    assert channel["clipped_fraction"] == 0.25
    assert "--sample-rate" in cli("inspect", "a.i8", "--raw", "int8").err


def test_inspect_refuses_a_missing_file(cli):
    assert cli("inspect", "absent.csv").status == 2


def test_inspect_gives_the_counts_of_a_run_file(cli):
    result = cli("measure", "--bits", "1000", "--out", "run.h5", "--json", *SMALL).json
    (segment,) = cli("inspect", "run.h5", "--json").json["segments"]
    assert segment["counts"]["fda"] == {"bits": result["bits"], "errors": result["errors"]}
    printed = cli("inspect", "run.h5").out
    assert "SIMULATED" in printed
    assert f"{result['bits']:,}" in printed
    with pytest.raises(InputError, match="run file"):
        read_trace("run.h5")


def test_inspect_calls_a_run_simulated_only_if_its_light_was(cli):
    cli("measure", "--bits", "1000", "--out", "run.h5", *SMALL)
    assert cli("inspect", "run.h5", "--json").json["simulated"]
    bits = max_len_seq(7, taps=[1])[0]
    volts = np.repeat(np.tile(bits, 20), 4) + np.random.default_rng(1).normal(0, 0.05, 127 * 80)
    np.save("scope.npy", volts)
    rates = "--sample-rate", "20 MHz", "--set", "frame.chip_rate_hz=5e6"
    outcome = cli("replay", "scope.npy", "--prbs", "7", *rates, "--out", "measured.h5")
    assert outcome.status == 0, outcome.err
    assert not cli("inspect", "measured.h5", "--json").json["simulated"]

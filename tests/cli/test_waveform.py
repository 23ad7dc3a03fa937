"""`waveform` for a generator with a fixed clock: what it writes, played and recorded, replays without an error."""

import numpy as np
import pytest
from scipy.signal import resample

LINK = ["--set", "frame.payload_symbols=512", "--set", "modulator.kind=direct"]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("pulse", "clock_hz"), [("rectangular", 64e9), ("rrc", 31e9)])
def test_a_fixed_clock_and_a_granule_move_the_chip_rate_and_the_file_replays_at_it(cli, tmp_path, pulse, clock_hz):
    options = ["--sample-rate", clock_hz, "--granule", 256, "--set", f"generator.pulse={pulse}", *LINK]
    options += ["--set", "frame.chip_rate_hz=25e9"]
    summary = cli("waveform", "--out", "drive.npy", "--json", *options).json
    times_s, volts = np.load(tmp_path / "drive.npy").T
    assert volts.size % 256 == 0
    assert np.diff(times_s) == pytest.approx(1 / clock_hz)
    assert summary["chip_rate_hz"] == pytest.approx(clock_hz * 6272 / volts.size)
    assert summary["chip_rate_hz"] == pytest.approx(25e9, rel=0.02)
    assert f"frame.chip_rate_hz={summary['chip_rate_hz']:.10g}" in cli("waveform", "--out", "b.npy", *options).out

    record = np.tile(resample(volts, 3 * volts.size), 4)[1000:]
    np.save(tmp_path / "record.npy", record + np.random.default_rng(1).normal(0, 0.005, record.size))
    rates = ["--sample-rate", 3 * clock_hz, "--set", f"frame.chip_rate_hz={summary['chip_rate_hz']}"]
    result = cli("replay", "record.npy", "--json", *rates, *LINK).json
    assert result["frames"] == 3
    assert result["frames_lost"] == 0
    assert result["errors"] == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--sample-rate", "1e6"], "nearest chip rate is 1 MHz"),
        (["--sample-rate", "0"], "above 0"),
        (["--sample-rate", "1e9", "--set", "generator.samples_per_chip=2"], "takes the place of"),
        (["--levels", "--granule", "4"], "Leave out"),
        (["--set", "generator.samples_per_chip=1.1"], "at least 1.2"),
    ],
    ids=str,
)
def test_a_clock_that_cannot_work_is_refused(cli, options, words):
    outcome = cli("waveform", "--out", "drive.npy", *options)
    assert outcome.status == 2
    assert words in outcome.err

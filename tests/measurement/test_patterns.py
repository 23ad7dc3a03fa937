"""Patterns of several levels, against the closed form of PAM in white noise."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.special import ndtr

import ocdma_bench as ob
from ocdma_bench.measurement.patterns import gray_bits

RATE = {"sample_rate_hz": 5e6}
PLASTIC_FIBRE = [0.016, 0.334, 0.837, 1, 0.855, 0.627, 0.413, 0.233, 0.111, 0.047, 0.020]


def test_neighbouring_levels_differ_in_one_bit_and_no_two_share_their_bits():
    bits = gray_bits(np.arange(16, dtype=np.uint8), 4)
    assert (bits[1:] != bits[:-1]).sum(axis=1).tolist() == [1] * 15
    assert len(np.unique(bits, axis=0)) == 16


@pytest.mark.parametrize(("levels", "bits", "repeats"), [(3, 2, 1), (4, 2, 20), (16, 4, 1)])
def test_symbol_errors_and_the_gray_ber_meet_the_closed_form(levels, bits, repeats):
    rng = np.random.default_rng(levels)
    sigma = 0.2
    pattern = rng.integers(0, levels, 60_000 // repeats)
    samples = np.tile(pattern, repeats) + rng.normal(0, sigma, 60_000)
    result = ob.replay(samples, pattern=2 * pattern - (levels - 1), **RATE)
    expected = 2 * (1 - 1 / levels) * ndtr(-0.5 / sigma)
    assert result.symbol_errors / result.symbols == pytest.approx(expected, rel=0.2)
    assert result.errors == result.symbol_errors
    assert result.bits == bits * result.symbols
    assert result.format == f"PAM-{levels}"
    assert result.users == 1
    assert result.frames_lost == 0
    assert result.bit_rate_bps == pytest.approx(5e6 * np.log2(levels))


def test_the_pattern_can_be_a_variable_of_the_file_and_the_run_file_replays(cli, tmp_path):
    rng = np.random.default_rng(1)
    symbols = 2.0 * rng.integers(0, 4, 20_000) - 3
    received = symbols.repeat(2)[3:-20] + rng.normal(0, 0.6, 39_977)
    savemat(tmp_path / "pam.mat", {"a_symbols": symbols, "rx": received, "tx": symbols.repeat(2), "Fs": 10e6})
    line = ("replay", tmp_path / "pam.mat", "--json", "--pattern")
    first = cli(*line, "a_symbols", "--out", tmp_path / "run.h5", "--ngmi").json
    assert first["channel"] == "rx"
    assert first["errors"] > 50
    assert 0.9 < first["ngmi"] < 1
    assert cli("replay", tmp_path / "run.h5", "--json").json == first
    with ob.open_run(tmp_path / "run.h5") as run:
        (capture,) = run.captures()
    assert len(capture.error_positions) == first["errors"]
    assert capture.sent_bits.shape == (first["symbols"], 2)
    assert capture.chips.shape == (first["symbols"], 1)
    assert "neither a file nor a variable" in cli(*line, "symbol").err
    assert "cannot also be" in cli(*line, "a_symbols", "--channel", "a_symbols").err


def test_the_patterns_variable_is_not_said_to_be_left_out(tmp_path):
    rng = np.random.default_rng(1)
    symbols = rng.integers(0, 2, 1000)
    received = np.tile(symbols, 30) + rng.normal(0, 0.1, 30_000)
    savemat(tmp_path / "ook.mat", {"symbols": symbols, "taps": rng.random(300), "y": received})
    (hint,) = ob.replay(tmp_path / "ook.mat", pattern="symbols", **RATE).hints
    assert "Left out of the file: taps" in hint
    assert "symbols" not in hint


@pytest.mark.parametrize("level", [0, 1])
def test_a_pattern_that_never_changes_is_refused(level):
    with pytest.raises(ob.InputError, match="Every symbol of the pattern is the same"):
        ob.replay(np.arange(1000.0), pattern=np.full(100, level), **RATE)


def test_mlse_is_scored_beside_the_threshold_and_is_suggested_where_it_helps():
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, 40_000)
    samples = np.convolve(2.0 * bits - 1, PLASTIC_FIBRE)[3:40_003] + rng.normal(0, 0.22, 40_000)
    threshold, mlse = ob.replay(samples, pattern=bits, decoder=["fda", "mlse"], **RATE)
    assert threshold.decoder == "threshold"
    assert mlse.decoder == "mlse"
    assert mlse.bits == threshold.bits
    assert mlse.errors < threshold.errors / 2
    assert "mlse" not in [hint.kind for hint in threshold.hints]
    assert "mlse" in [hint.kind for hint in ob.replay(samples, pattern=bits, **RATE).hints]


def test_a_burst_is_counted_and_loses_no_frame():
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, 5000)
    sent = np.tile(bits, 12)
    sent[40_000:40_400] ^= 1
    result = ob.replay(sent + rng.normal(0, 0.05, len(sent)), pattern=bits, **RATE)
    assert result.errors == 400
    assert result.frames_lost == 0
    assert result.ber_interval[1] > 3 * result.ber  # One burst says little of their rate.
    assert [hint.kind for hint in result.hints] == ["bursts"]


def test_a_dark_stretch_is_lost_bit_for_bit():
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, 5000)
    sent = np.tile(bits, 12)
    sent[30_000:42_000] = 0
    result = ob.replay(sent + rng.normal(0, 0.05, len(sent)), pattern=bits, **RATE)
    assert (result.errors, result.frames_lost) == (0, 1)
    assert result.bits_lost >= 12_000
    assert result.bits + result.bits_lost == pytest.approx(60_000 - result.diagnostics["training_bits"], abs=50)


def test_a_users_decoder_and_equaliser_take_the_place_of_ours():
    class Biased:
        def decode(self, y):
            return y > 0.9

    class Delayed:
        name = "late"

        def fit(self, samples, levels):
            self.fitted = samples.shape[1] == len(levels)

        def apply(self, samples):
            return samples.sum(axis=1) + 0.7 * np.roll(samples.sum(axis=1), 50)

    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, 20_000)
    given = {"path": bits + rng.normal(0, 0.1, len(bits)), "pattern": bits, **RATE}
    ours, biased = ob.replay(decoder=["threshold", Biased()], **given)
    assert ours.errors == 0
    assert biased.ber == pytest.approx(ndtr(-1) / 2, rel=0.15)
    equaliser = Delayed()
    spoilt = ob.replay(equaliser=equaliser, **given)
    assert equaliser.fitted
    assert spoilt.errors > 100
    assert "late" in str(spoilt.diagnostics["chain"])

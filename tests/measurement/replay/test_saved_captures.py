"""Captures as their owners save them. Where a message gives advice, the test follows it."""

import re

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import ocdma_bench as ob
from ocdma_bench.link.transmit.payload import prbs
from ocdma_bench.storage.traces import read_traces
from tests.link.channel import Channel

SYMBOLS = 3000
LEVELS = np.random.default_rng(1).integers(0, 4, SYMBOLS)
BITS = LEVELS % 2
AT_1_MHZ = {"overrides": {"frame.chip_rate_hz": 1e6}}
RATES = {"sample_rate_hz": 5e6, **AT_1_MHZ}


def received(levels, snr_db=26, bandwidth=0.8):
    return Channel(5, snr_db=snr_db, bandwidth=bandwidth).send(levels, 1)


def hint(result, kind):
    (match,) = [hint for hint in result.hints if hint.kind == kind]
    return match


def test_the_advice_for_pam_4_from_a_prbs_leads_to_its_ber_and_the_run_replays(cli, tmp_path):
    levels = prbs(15, 2 * SYMBOLS).reshape(-1, 2) @ [2, 1]
    savemat(tmp_path / "pam.mat", {"rx": received(levels), "fs": 80e9})
    line = ["replay", tmp_path / "pam.mat", "--prbs", "15", "--workers", "1"]
    refusal = cli(*line).err
    assert "default of 5 MHz" in refusal
    line += re.search(r"--set frame.chip_rate_hz=\d\S+", refusal)[0].split()
    line += re.search(r"--pam \d+", cli(*line).err)[0].split()

    result = cli(*line, "--out", tmp_path / "run.h5", "--json").json
    assert result["format"] == "PAM-4"
    assert result["errors"] == 0
    assert result["bit_rate_bps"] == pytest.approx(32e9, rel=1e-4)
    assert cli("replay", tmp_path / "run.h5", "--json").json == result
    assert cli("export", *line[1:4], *line[6:], "--out", tmp_path / "arrays.mat").status == 0
    assert loadmat(tmp_path / "arrays.mat", simplify_cells=True)["capture_1"]["sent_bits"].shape[1] == 2


@pytest.mark.parametrize(("coding", "bits_per_error"), [("Gray", 1), ("binary", 2)])
def test_bit_errors_are_counted_under_the_mapping_that_was_found(coding, bits_per_error):
    bits = prbs(9, 2 * SYMBOLS).reshape(-1, 2)
    labels = bits @ [1, 2]
    levels = labels ^ labels >> 1 if coding == "Gray" else labels
    levels[np.flatnonzero(levels == 1)[-100:-10:10]] = 2
    result = ob.replay(received(levels), prbs=9, pam=4, **RATES)
    assert result.errors == 9 * bits_per_error
    assert hint(result, "bit_mapping").values == {"sequence": "PRBS-9", "bits": 2, "coding": coding, "first": "least"}
    with ob.open_run(received(levels), prbs=9, pam=4, **RATES) as run:
        (capture,) = run.captures()
    assert capture.sent_bits.tobytes() in bits.tobytes()


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ({"prbs": 7, "pam": 3}, "2, 4, 8 or 16"),
        ({"pam": 4}, "--prbs 15 --pam 4"),
        ({"pattern": BITS, "pam": 4}, "no --pam"),
    ],
)
def test_levels_that_cannot_be_are_refused(given, advice):
    with pytest.raises(ob.InputError, match=advice):
        ob.replay(np.zeros(9000), **given, **RATES)


def save_table(path, rows):
    if path.suffix == ".csv":
        np.savetxt(path, rows, "%.3f", ",")
    elif path.suffix == ".npy":
        np.save(path, rows)
    else:
        savemat(path, {"rx": rows.T})
    return path


@pytest.mark.parametrize("name", ["rows.csv", "rows.npy", "columns.mat"])
def test_a_row_for_each_symbol_is_one_record(tmp_path, name):
    samples = received(BITS, bandwidth=0.4)
    path = save_table(tmp_path / name, samples.reshape(-1, 5))
    assert ob.read_trace(path, sample_rate_hz=5e6).volts == pytest.approx(samples, abs=1e-3)
    result = ob.replay(path, pattern=BITS, **RATES)
    assert result.errors == 0
    assert any("one record, and not as 5 channels" in hint for hint in result.hints)


def test_a_last_row_that_is_padded_does_not_part_the_rows(tmp_path):
    rows = received(BITS).reshape(-1, 5)
    rows[-1, 2:] = np.nan
    assert ob.read_trace(save_table(tmp_path / "rows.csv", rows), sample_rate_hz=5e6).channel == "joined"


def test_a_column_of_labels_is_not_joined_to_the_samples(tmp_path):
    samples = received(BITS, snr_db=12).round(3)
    path = save_table(tmp_path / "rows.csv", np.column_stack([samples.reshape(-1, 5), BITS]))
    assert ob.replay(path, pattern=BITS, **RATES).errors == ob.replay(samples, pattern=BITS, **RATES).errors


@pytest.mark.parametrize("name", ["rows.csv", "columns.mat"])
def test_rows_with_a_time_each_are_pointed_out(tmp_path, name):
    table = np.column_stack([np.arange(SYMBOLS) * 1e-3, received(BITS).reshape(-1, 5)])
    first, *_ = read_traces(save_table(tmp_path / name, table))
    assert "save them without the times" in first.warnings[-1]


def test_rows_of_many_samples_are_joined_too(tmp_path):
    samples = Channel(80, snr_db=30, bandwidth=0.5).send(BITS[:700], 1)
    path = save_table(tmp_path / "wide.mat", samples.reshape(-1, 80))
    assert len(ob.read_trace(path, sample_rate_hz=80e6).codes) == len(samples)


def test_the_rate_of_the_rows_is_not_taken_for_the_sample_rate(tmp_path):
    path = save_table(tmp_path / "rows.csv", received(BITS).reshape(-1, 5))
    with pytest.raises(ob.NoLockError, match=r"\(5 samples per chip\)"):
        ob.replay(path, pattern=BITS, sample_rate_hz=1e6, **AT_1_MHZ)


@pytest.mark.parametrize(("sample_rate_hz", "channel"), [(5e6, "joined"), (1e6, "CH1")])
def test_a_table_that_can_be_read_in_two_ways_says_so(tmp_path, sample_rate_hz, channel):
    path = save_table(tmp_path / "rows.csv", received(BITS, bandwidth=None).reshape(-1, 5))
    result = ob.replay(path, pattern=BITS, sample_rate_hz=sample_rate_hz, **AT_1_MHZ)
    assert result.channel == channel
    assert any("can be read in two ways" in hint for hint in result.hints)


def test_two_detectors_that_are_half_a_symbol_apart_stay_channels_at_one_sample_a_symbol(tmp_path):
    table = np.column_stack([np.convolve(BITS, taps, "same") for taps in ([0.3, 1, 0.3], [0.8, 0.8, 0])])
    table += np.random.default_rng(1).normal(0, 0.1, table.shape)
    result = ob.replay(save_table(tmp_path / "two.csv", table), pattern=BITS, sample_rate_hz=1e6, **AT_1_MHZ)
    assert result.channel == "CH1"
    assert any("can be read in two ways" in hint for hint in result.hints)


@pytest.mark.parametrize("name", ["channels.csv", "channels.mat"])
def test_channels_that_carry_the_same_signal_stay_channels(tmp_path, name):
    table = np.column_stack([received(BITS, snr_db) for snr_db in (30, 28, 26, 24)])
    assert len(read_traces(save_table(tmp_path / name, table), sample_rate_hz=5e6)) == 4


@pytest.mark.parametrize("form", ["array", "text"])
def test_values_in_close_pairs_are_one_level(tmp_path, form):
    pattern = (2 * LEVELS - 3) * np.random.default_rng(2).choice([1, 1.02], SYMBOLS)
    if form == "text":
        np.savetxt(tmp_path / "symbols.txt", pattern)
        pattern = tmp_path / "symbols.txt"
    result = ob.replay(received(LEVELS), pattern=pattern, **RATES)
    assert result.format == "PAM-4"
    assert result.errors == 0
    assert hint(result, "merged_levels").values == {"distinct": 8, "levels": 4}


def test_a_stray_value_does_not_merge_the_levels():
    with pytest.raises(ob.InputError, match="taken for a slip"):
        ob.replay(received(LEVELS), pattern=np.append(LEVELS, 300), **RATES)


def test_the_only_pattern_in_a_file_of_variables_is_taken(tmp_path):
    savemat(tmp_path / "bits.mat", {"label": BITS, "rate": 1e6, "taps": np.linspace(0, 1, 40)})
    assert ob.replay(received(BITS), pattern=tmp_path / "bits.mat", **RATES).errors == 0


def test_one_of_several_patterns_in_a_file_must_be_named(tmp_path):
    np.savez(tmp_path / "sent.npz", bits=BITS, levels=LEVELS)
    with pytest.raises(ob.InputError, match="bits, levels") as refusal:
        ob.replay(received(BITS), pattern=tmp_path / "sent.npz", **RATES)
    advised = str(refusal.value).partition("as in ")[2].removesuffix(".")
    assert ob.replay(received(BITS), pattern=advised, **RATES).errors == 0


@pytest.mark.parametrize(
    "copy", [BITS.repeat(5), received(BITS, snr_db=None, bandwidth=2)], ids=["symbols", "filtered"]
)
def test_a_copy_of_what_was_sent_is_not_the_default_channel(tmp_path, copy):
    savemat(tmp_path / "link.mat", {"x": copy, "y": received(BITS, snr_db=12)})
    result = ob.replay(tmp_path / "link.mat", pattern=BITS, **RATES)
    assert result.channel == "y"
    assert hint(result, "channel").values["noiseless"] == "x"


@pytest.mark.parametrize(("copy_name", "signal_name"), [("dataIn", "y"), ("x", "rx"), ("x", "rxSignal")])
def test_names_tell_a_shaped_copy_from_the_signal(tmp_path, copy_name, signal_name):
    copy = received(BITS, snr_db=45)
    savemat(tmp_path / "link.mat", {copy_name: copy, signal_name: received(BITS, snr_db=12)})
    assert ob.replay(tmp_path / "link.mat", pattern=BITS, **RATES).channel == signal_name
    savemat(tmp_path / "dark.mat", {copy_name: copy, signal_name: np.random.default_rng(1).normal(size=5 * SYMBOLS)})
    with pytest.raises(ob.NoLockError, match="only noise"):
        ob.replay(tmp_path / "dark.mat", pattern=BITS, **RATES)


def test_a_computed_signal_is_decoded_if_it_is_named_as_received(tmp_path):
    clock = np.sin(np.arange(5 * SYMBOLS) * 2 * np.pi / 5.001)
    savemat(tmp_path / "link.mat", {"clock": clock, "rx": received(BITS, snr_db=None, bandwidth=2)})
    assert ob.replay(tmp_path / "link.mat", pattern=BITS, **RATES).channel == "rx"


def test_a_copy_does_not_stand_in_for_a_signal_that_does_not_lock(tmp_path):
    savemat(tmp_path / "link.mat", {"x": BITS.repeat(5), "y": np.random.default_rng(1).normal(size=5 * SYMBOLS)})
    assert ob.read_trace(tmp_path / "link.mat", sample_rate_hz=5e6).channel == "y"
    with pytest.raises(ob.NoLockError, match="only noise"):
        ob.replay(tmp_path / "link.mat", pattern=BITS, **RATES)
    assert ob.replay(tmp_path / "link.mat", pattern=BITS, channel="x", **RATES).errors == 0


def test_a_copy_does_not_stand_in_for_a_signal_that_cannot_be_read(tmp_path):
    savemat(tmp_path / "link.mat", {"x": BITS.repeat(5), "y": received(BITS) + 1j})
    with pytest.raises(ob.InputError, match="no noise on it"):
        ob.replay(tmp_path / "link.mat", pattern=BITS, **RATES)


def test_the_rate_is_found_where_the_default_leaves_under_two_samples_a_chip():
    with pytest.raises(ob.NoLockError, match=r"(?s)frame.chip_rate_hz=1e\+05.*default of 5 MHz"):
        ob.replay(received(BITS), pattern=BITS, sample_rate_hz=500e3)


def test_a_rate_that_was_given_is_not_called_the_default():
    with pytest.raises(ob.NoLockError) as refusal:
        ob.replay(received(BITS), pattern=BITS, sample_rate_hz=80e9, overrides={"frame.chip_rate_hz": 5e6})
    assert "default" not in str(refusal.value)

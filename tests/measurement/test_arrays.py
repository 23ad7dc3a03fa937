"""A run as arrays, as a table and as a MATLAB file."""

import sys
import tracemalloc

import numpy as np
import pytest
from scipy.io import loadmat

import ocdma_bench as ob
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.runfile import RunWriter

SMALL = {"frame.payload_symbols": 256}


def test_errors_recounted_from_the_arrays_equal_the_results(small_run):
    path, result = small_run
    with ob.open_run(path) as run:
        captures = list(run.captures())
        assert run.results == [result]
        assert run.note == "fibre B"
        assert run.points == [{}]
    wrong = np.concatenate([capture.sent_bits != capture.decoded_bits for capture in captures])
    assert wrong.size == result.bits
    assert wrong.sum(axis=0).tolist() == [user.errors for user in result.per_user]
    assert sum(len(capture.volts) for capture in captures) == result.samples
    first = captures[0]
    code = ob.Code.recursive(8)
    assert np.array_equal(ob.make_decoder("fda", code).decode(first.chips), first.decoded_bits)
    assert np.std(first.chips - code.spread(first.sent_bits)) == pytest.approx(10 ** (-result.snr_db / 20), rel=0.1)
    assert np.array_equal(first.error_positions, np.argwhere(wrong[: len(first.chips)]))
    with pytest.raises(ob.InputError, match="closed"):
        run.captures()


def test_another_decoder_gives_the_arrays_of_its_own_result(small_run):
    with ob.open_run(small_run[0], decoder="mf") as run:
        errors = sum(len(capture.error_positions) for capture in run.captures())
    assert errors == ob.replay(small_run[0], decoder="mf").errors != small_run[1].errors


def test_a_run_of_a_users_own_decoder_opens_without_it(small_run, tmp_path):
    class Zeros:
        def decode(self, y):
            return np.zeros((len(y), 13))

    for decoders, used in (([Zeros(), "ml", "mf"], "ml"), ([Zeros()], "fda")):
        ob.replay(small_run[0], decoder=decoders, out=tmp_path / "own.h5", overwrite=True)
        with ob.open_run(tmp_path / "own.h5") as run:
            assert run.results[0].decoder == "Zeros"
            assert list(next(run.captures()).analysis.decoded) == [used]


def test_walking_a_run_holds_one_capture_at_a_time_and_decodes_only_on_demand(tmp_path, monkeypatch):
    with ob.Bench.open(overrides=SMALL) as bench:
        result = bench.measure(bits=3e5, out=tmp_path / "run.h5", workers=1)
    monkeypatch.setattr("ocdma_bench.measurement.analysis.receive", None)
    with ob.open_run(tmp_path / "run.h5") as run:
        tracemalloc.start()
        sizes = [capture.volts.nbytes for capture in run.captures()]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert len(sizes) == result.captures > 15
    assert peak < 4 * max(sizes)


def test_an_array_and_a_trace_give_what_their_run_gives(small_run):
    with ob.open_run(small_run[0]) as run:
        first = next(run.captures())
    given = {"overrides": SMALL, "sample_rate_hz": first.sample_rate_hz}
    for source in (first.volts, first.volts[:, None], first.trace, [first.trace]):
        assert ob.replay(source, **given).errors == pytest.approx(len(first.error_positions), abs=2)
    with ob.open_run(first.trace, overrides=SMALL) as run:
        (again,) = run.captures()
    assert np.array_equal(again.decoded_bits, first.decoded_bits)


def test_a_capture_that_does_not_lock_has_samples_and_no_rows():
    with ob.open_run(np.random.default_rng(1).normal(size=60_000), sample_rate_hz=20e6, overrides=SMALL) as run:
        (noise,) = run.captures()
    shapes = [array.shape for array in (noise.volts, noise.chips, noise.sent_bits, noise.error_positions)]
    assert shapes == [(60_000,), (0, 8), (0, 13), (0, 2)]
    assert noise.frames == 0
    assert noise.reception is None


def test_captures_that_were_not_kept_are_said_to_be_missing(tmp_path):
    with ob.Bench.open(overrides=SMALL) as bench, RunWriter.create(tmp_path / "r.h5", kind="measure", keep="none") as w:
        bench.count(StopRule(bits=1), writer=w)
    with ob.open_run(tmp_path / "r.h5") as run, pytest.warns(UserWarning, match="not kept"):
        assert list(run.captures()) == []
        with pytest.raises(ob.InputError, match="no samples"):
            run.save_mat(tmp_path / "r.mat")
    assert [file.name for file in tmp_path.iterdir()] == ["r.h5"]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (None, {}, "NoneType is not a recording"),
        (42, {}, "int is not a recording"),
        ({"rx": [1]}, {}, "dict is not a recording"),
        ([[1, 2], [3]], {}, "list is not a recording"),
        (np.zeros(9), {}, "sample_rate_hz=1e9"),
        (np.zeros(9), {"sample_rate_hz": 0}, "above 0"),
        (np.zeros(9, complex), {}, "complex"),
        (np.zeros((2, 9)), {}, r"shape \(2, 9\)"),
        (np.array([0, np.nan]), {}, "Sample 1 is nan"),
        (np.zeros(9), {"channel": 1}, "for files"),
        (np.zeros(9), {"sample_rate_hz": 1e9, "prbs": "seven"}, "order of the sequence"),
        (np.zeros(9), {"sample_rate_hz": 1e9, "equaliser": np.convolve}, "not an equaliser"),
    ],
)
@pytest.mark.parametrize("function", ["replay", "open_run"])
def test_a_wrong_type_gets_a_message(function, source, options, message):
    with pytest.raises(ob.InputError, match=message):
        getattr(ob, function)(source, **options)


def test_the_matlab_file_holds_the_arrays_numbered_from_one(cli, small_run, tmp_path):
    path, result = small_run
    assert cli("export", path, "--out", tmp_path / "run.mat").status == 0
    saved = loadmat(tmp_path / "run.mat", simplify_cells=True)
    captures = [saved[f"capture_{n + 1}"] for n in range(int(saved["info"]["captures"]))]
    assert sum((capture["sent_bits"] != capture["decoded_bits"]).sum() for capture in captures) == result.errors
    assert saved["info"]["results"]["ber"] == result.ber
    assert saved["info"]["note"] == "fibre B"
    with ob.open_run(path) as run:
        first = next(run.captures())
    assert np.array_equal(captures[0]["error_positions"], first.error_positions + 1)
    assert np.array_equal(captures[0]["chips"], first.chips)
    assert np.allclose(captures[0]["volts"], first.volts)


def test_export_overwrites_only_when_told_to_and_writes_only_mat_files(cli, small_run, tmp_path):
    path, _ = small_run
    (tmp_path / "run.mat").touch()
    assert "already exists" in cli("export", path, "--out", tmp_path / "run.mat").err
    assert "1 capture" in cli("export", path, "--out", tmp_path / "run.mat", "--overwrite", "--captures", 1).out
    assert "ends in .mat" in cli("export", path, "--out", tmp_path / "run.csv").err


def test_results_make_a_data_frame(small_run, monkeypatch):
    pytest.importorskip("pandas")
    result = small_run[1]
    assert ob.to_dataframe([result, result])["errors"].tolist() == [result.errors] * 2
    assert ob.to_dataframe(result, per_user=True).set_index("user").loc[4, "ber"] == result.per_user[3].ber
    with pytest.raises(ob.InputError, match="str is not a result"):
        ob.to_dataframe("run.h5")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ob.BenchError, match="pip install pandas"):
        ob.to_dataframe(result)

"""What is written to a run file comes back, and what was not written so is refused."""

import json
import zlib

import h5py
import numpy as np
import pytest

from ocdma_bench.errors import InputError
from ocdma_bench.storage.runfile import DamagedRunError, RunReader, RunWriter, describe_run, is_run_file
from tests.storage.runfile.runs import capture, contents, info, write_run


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path / "essai n°1.h5", note="Zoë's run")


def test_the_header_and_the_log_come_back(run):
    with RunReader(run) as reader:
        assert reader.kind == "measure"
        assert reader.note == "Zoë's run"
        assert [event["text"] for event in reader.events[:4]] == ["retried"] * 3 + ["a line"]
        assert reader.events[-1]["segment"] == 1


def test_a_segments_settings_and_results_come_back(run):
    with RunReader(run) as reader:
        segment = reader.segments[1]
        assert repr(segment.info) == repr(info())
        assert segment.count == 3
        assert segment.stopped_by == "bits"
        assert segment.results == [{"errors": 3}]


def test_a_capture_and_its_score_come_back(run):
    expected, score = capture(2)
    with RunReader(run) as reader:
        assert reader.segments[1].score(2) == score
        stored = reader.segments[1].capture(2)
    assert repr(stored) == repr(expected)
    np.testing.assert_array_equal(stored.trace.codes, expected.trace.codes)
    np.testing.assert_array_equal(stored.payload, expected.payload)


def test_the_description_adds_up_the_counts(run):
    assert describe_run(run)["segments"][0]["counts"] == {"fda": {"bits": 360, "errors": 3}}


def test_h5py_alone_reads_it(run):
    expected, _ = capture(1)
    with h5py.File(run) as file:
        segment = file["segments/0"]
        row = segment["captures"][1]
        codes = segment["samples"][row["first_sample"] :][: row["samples"]]
        packed = segment["payload"][row["first_symbol"] :][: row["symbols"]]
        assert json.loads(segment["info"][()])["settings"]["note"] == "Müller"
    assert np.array_equal(codes * row["scale_v"] + row["offset_v"], expected.trace.volts)
    assert np.array_equal(np.unpackbits(packed, axis=1, count=3), expected.payload)
    assert zlib.crc32(b"<i2" + codes.tobytes()) == row["samples_crc32"]


@pytest.mark.parametrize(("keep", "kept"), [("all", [0, 1, 2]), ("errors", [1, 2]), ("none", [])])
def test_keep_drops_samples_but_never_counts(tmp_path, keep, kept):
    with RunReader(write_run(tmp_path / "run.h5", keep=keep)) as reader:
        segment = reader.segments[0]
        assert [position for position in range(3) if segment.capture(position)] == kept
        assert segment.kept == len(kept)
        assert [score.tallies["fda"].errors for score in segment.scores()] == [0, 1, 2]


def test_nothing_is_overwritten_unasked(run, tmp_path):
    before = run.read_bytes()
    with pytest.raises(InputError, match="--overwrite"):
        RunWriter.create(run, kind="measure")
    assert run.read_bytes() == before
    with pytest.raises(InputError, match="folder"):
        RunWriter.create(tmp_path, kind="measure")
    assert list(tmp_path.iterdir()) == [run]


def test_other_files_are_told_apart(run, tmp_path):
    with h5py.File(tmp_path / "scope.h5", "w") as file:
        file["wave"] = np.arange(9000)
    (tmp_path / "text.csv").write_text("0,1\n")
    names = [run.name, "scope.h5", "text.csv", "absent"]
    assert [name for name in names if is_run_file(tmp_path / name)] == [run.name]
    with pytest.raises(InputError, match="not a run file"):
        RunReader(tmp_path / "scope.h5")


def test_a_newer_version_is_refused(run):
    with h5py.File(run, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        RunReader(run)


@pytest.mark.parametrize("fraction", [0, 0.0001, 0.01, 0.5, 0.99999])
def test_truncation_is_reported(run, fraction):
    whole = run.read_bytes()
    run.write_bytes(whole[: int(len(whole) * fraction)])
    with pytest.raises(DamagedRunError, match="truncated"):
        RunReader(run)


@pytest.mark.slow
def test_a_flipped_bit_is_reported_or_harmless(tmp_path):
    run = write_run(tmp_path / "run.h5", segments=1, captures=2)
    whole = run.read_bytes()
    expected = contents(run)
    rng = np.random.default_rng(1)
    used = np.flatnonzero(np.frombuffer(whole, np.uint8))
    reported = 0
    for offset in rng.choice(used, 100):
        damaged = bytearray(whole)
        damaged[offset] ^= 1 << rng.integers(8)
        run.write_bytes(damaged)
        try:
            assert contents(run) == expected
        except InputError as error:
            assert "corrupted" in str(error)
            reported += 1
    assert reported > 80


@pytest.mark.parametrize("name", ["samples", "payload", "scores", "matrix", "info", "results", "captures"])
def test_an_edit_is_reported(run, name):
    with h5py.File(run, "r+") as file:
        dataset = file["segments/1"][name]
        values = np.array(dataset[()])
        values.reshape(-1).view(np.uint8)[5] ^= 1
        dataset[()] = values
    with pytest.raises(DamagedRunError, match="checksum"):
        describe_run(run)


def _external_link(file, name, other):
    file[name] = h5py.ExternalLink(other, name)


def _soft_link(file, name, other):
    file[name] = h5py.SoftLink("/segments/1/samples")


def _external_storage(file, name, other):
    raw = other.with_suffix(".raw")
    np.concatenate([capture(index)[0].trace.codes for index in range(3)]).tofile(raw)
    file.create_dataset(name, (9000,), np.int16, external=[(str(raw), 0, 18000)])


def _virtual(file, name, other):
    mapping = h5py.VirtualLayout((9000,), np.int16)
    mapping[:] = h5py.VirtualSource(other, name, (9000,))
    file.create_virtual_dataset(name, mapping)


@pytest.mark.parametrize("redirect", [_external_link, _soft_link, _external_storage, _virtual])
def test_links_are_not_followed_even_to_the_right_data(run, tmp_path, redirect):
    other = write_run(tmp_path / "other.h5")
    with h5py.File(run, "r+") as file:
        del file["segments/0/samples"]
        redirect(file, "/segments/0/samples", other)
    with pytest.raises(DamagedRunError, match="links are not followed"):
        describe_run(run)


def test_a_huge_declared_size_is_refused_unread(run):
    with h5py.File(run, "r+") as file:
        del file["segments/0/matrix"]
        file.create_dataset("segments/0/matrix", (10**6, 10**6), np.uint8, chunks=(8, 8))
    with pytest.raises(DamagedRunError, match="claims"):
        describe_run(run)


@pytest.mark.parametrize("name", ["contents", "segments/0/captures"])
def test_rows_that_were_dropped_from_a_table_are_reported(run, name):
    with h5py.File(run, "r+") as file:
        file[name].resize((1,))
    with pytest.raises(DamagedRunError):
        describe_run(run)

"""Damaged run files: what `salvage` keeps is right, and is all that can be kept."""

import shutil
from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.storage.runfile import DamagedRunError, RunReader, RunWriter, describe_run
from ocdma_bench.storage.runfile.salvage import salvage, scanning
from tests.campaign.plans import ATTENUATION, saved
from tests.storage.runfile.runs import assert_as_written, capture, contents, info, write_run

# These give each segment enough chunks of samples for a B-tree of two levels.
SEGMENTS = 4
CAPTURES = 12
SAMPLES = 8192


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "run.h5"
    with RunWriter.create(path, kind="measure", note="Zoë's run") as writer:
        for number in range(SEGMENTS):
            writer.begin_segment(info(), {"point": number})
            for index in range(CAPTURES):
                writer.add_capture(number, *capture(100 * number + index, SAMPLES))
            writer.finish_segment(number, [{"captures": CAPTURES}], "bits")
    return path


def damaged(data, seed):
    """Return `data` with, by turns, a flipped bit, a zeroed page or a cut tail, and the range of bytes that was hit."""
    rng = np.random.default_rng(seed)
    data = bytearray(data)
    at = int(rng.integers(len(data)))
    if seed % 3 == 0:
        data[at] ^= 1 << rng.integers(8)
        return data, range(at, at + 1)
    if seed % 3 == 1:
        page = slice(at - at % 4096, at - at % 4096 + 4096)
        data[page] = bytes(len(data[page]))
        return data, range(page.start, page.stop)
    return data[:at], range(at, len(data))


def sample_bytes(path):
    """Return the (captures, chunks, 2) ranges of bytes that hold the samples, as HDF5 itself lists them."""
    with h5py.File(path) as file:
        chunks = [
            file[f"segments/{number}/samples"].id.get_chunk_info(n)
            for number in range(SEGMENTS)
            for n in range(8 * CAPTURES)
        ]
    return np.array([(chunk.byte_offset, chunk.byte_offset + chunk.size) for chunk in chunks]).reshape(-1, 8, 2)


def salvaged_indices(data, folder):
    """Salvage `data`, and return the captures' indices. Each must be as it was written, and finished segments whole."""
    path = folder / "damaged.h5"
    path.write_bytes(data)
    out = folder / "out.h5"
    out.unlink(missing_ok=True)
    try:
        outcome = salvage(path, out)
    except DamagedRunError:
        return []
    finally:
        assert path.read_bytes() == data
    indices = []
    with RunReader(out) as run:
        run.verify()
        for segment in run.segments:
            for position, score in enumerate(segment.scores()):
                expected, known = capture(score.index, SAMPLES)
                assert score == known
                assert score.index // 100 == segment.tag["point"]
                kept = segment.capture(position)
                assert repr(kept) == repr(expected)
                np.testing.assert_array_equal(kept.trace.codes, expected.trace.codes)
                np.testing.assert_array_equal(kept.payload, expected.payload)
                indices.append(score.index)
            if segment.stopped_by is not None:
                assert segment.count == CAPTURES
    assert len(indices) == len(set(indices))
    assert len(indices) == outcome.captures
    if not outcome.lost:
        assert len(indices) == SEGMENTS * CAPTURES
    return indices


@pytest.mark.parametrize("damages", [3, pytest.param(200, marks=pytest.mark.slow)])
def test_seeded_damages_cost_little_more_than_the_captures_that_they_hit(sound, tmp_path, damages):
    whole = sound.read_bytes()
    places = sample_bytes(sound)
    kept, untouched = np.zeros((2, 3), int)
    for seed in range(damages):
        data, hit = damaged(whole, seed)
        kept[seed % 3] += len(salvaged_indices(data, tmp_path))
        untouched[seed % 3] += np.sum(((places[..., 1] <= hit.start) | (places[..., 0] >= hit.stop)).all(axis=1))
    total = np.bincount(np.arange(damages) % 3) * SEGMENTS * CAPTURES
    print(
        f"Bits, pages, tails: {kept / total} of all captures kept, and {kept / untouched} of those with whole samples"
    )
    assert kept.sum() >= 0.9 * untouched.sum()


@pytest.mark.slow
def test_no_flipped_bit_in_the_structure_gives_a_wrong_count_or_a_traceback(sound, tmp_path):
    whole = sound.read_bytes()
    data = np.frombuffer(whole, np.uint8)
    starts = [at for mark in (b"OHDR", b"TREE") for at in np.flatnonzero(data == mark[0]) if whole.startswith(mark, at)]
    rng = np.random.default_rng(0)
    for at in rng.choice(starts, 100) + rng.integers(0, 110, 100):
        copy = bytearray(whole)
        copy[at] ^= 1 << rng.integers(8)
        assert len(salvaged_indices(copy, tmp_path)) >= (SEGMENTS - 1) * CAPTURES


def test_without_its_first_page_a_file_still_gives_its_later_segments(sound, tmp_path):
    assert len(salvaged_indices(bytes(4096) + sound.read_bytes()[4096:], tmp_path)) >= (SEGMENTS - 1) * CAPTURES


@pytest.mark.parametrize("command", ["inspect", "replay"])
def test_a_run_without_its_first_page_is_not_taken_for_a_scope_file(cli, sound, tmp_path, command):
    (tmp_path / "run.h5").write_bytes(bytes(4096) + sound.read_bytes()[4096:])
    outcome = cli(command, tmp_path / "run.h5")
    assert outcome.status == 2
    assert "ocdma-bench salvage" in outcome.err


def test_a_sound_file_is_copied_whole(tmp_path):
    for number, path in enumerate([write_run(tmp_path / "run.h5"), *Path(__file__).parent.glob("version-*/*.h5")]):
        out = tmp_path / f"{number}.h5"
        assert salvage(path, out).lost == []
        assert describe_run(out) | {"format_version": 0} == describe_run(path) | {"format_version": 0}
    assert contents(tmp_path / "0.h5") == contents(tmp_path / "run.h5")


def test_where_only_faulty_captures_have_samples_their_counts_outlast_those(tmp_path):
    path = write_run(tmp_path / "run.h5", segments=1, keep="errors")
    codes = capture(2)[0].trace.codes.tobytes()[1000:1020]
    path.write_bytes(path.read_bytes().replace(codes, bytes(20)))
    assert "the samples, but not the counts, of 1 captures (number 2)" in salvage(path, tmp_path / "out.h5").lost[0]
    with RunReader(tmp_path / "out.h5") as run:
        assert [score.tallies["fda"].errors for score in run.segments[0].scores()] == [0, 1, 2]
        assert_as_written(run.segments[0], [1])


@pytest.mark.parametrize("damage", ["bit", pytest.param("tail", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:Left out")
def test_a_salvaged_campaign_resumes_to_the_counts_of_an_undamaged_one(cli, tmp_path, damage):
    plan = saved(tmp_path / "p.toml", sweep={ATTENUATION: [12, 11]})
    run = tmp_path / "run.h5"
    out = tmp_path / "out.h5"
    results = ob.run_campaign(plan, run, workers=1)
    data = bytearray(run.read_bytes())
    if damage == "bit":
        with h5py.File(run) as file:
            data[file["segments/1/samples"].id.get_chunk_info(0).byte_offset] ^= 1
    else:
        del data[-4096:]
    run.write_bytes(data)
    for command in (["inspect", run], ["report", run, "--out", tmp_path], ["campaign", plan, "--out", run, "--resume"]):
        assert "ocdma-bench salvage" in cli(*command).err
    outcome = cli("salvage", run, "--out", out)
    assert outcome.status == 0
    assert "Lost:" in outcome.out
    assert "Segment 0" not in outcome.out
    if damage == "bit":
        assert "Segment 1, attenuator.attenuation_db = 11: 1 of its 4 captures" in outcome.out
    assert ob.run_campaign(plan, out, resume=True, workers=1) == results
    assert ob.replay(out) == results


def test_what_cannot_be_salvaged_is_refused(cli, sound, tmp_path):
    (tmp_path / "text.h5").write_text("time,volts\n0,1\n")
    newer = shutil.copy(sound, tmp_path / "newer.h5")
    with h5py.File(newer, "r+") as file:
        file.attrs["format_version"] = 99
    for path, out, cause in (
        (tmp_path / "text.h5", tmp_path / "out.h5", "no part of a run"),
        (newer, tmp_path / "out.h5", "Upgrade"),
        (sound, sound, "never changed"),
    ):
        outcome = cli("salvage", path, "--out", out, "--overwrite")
        assert outcome.status == 2
        assert cause in outcome.err
        assert not (tmp_path / "out.h5").exists()


def test_progress_is_told_of_the_search_and_of_each_segment(sound, tmp_path, monkeypatch):
    monkeypatch.setattr(scanning, "_BLOCK_BYTES", 2**16)
    shares = defaultdict(list)
    salvage(sound, tmp_path / "out.h5", progress=lambda text, share: shares[text].append(share))
    assert list(shares) == ["Searching run.h5", *(f"Copying segment {n} of 4" for n in (1, 2, 3, 4))]
    for told in shares.values():
        assert told == sorted(told)
        assert told[0] == 0
        assert 0.8 < told[-1] < 1


def test_a_taken_name_is_refused_before_the_search(sound, tmp_path):
    (tmp_path / "out.h5").write_bytes(b"taken")
    told = []
    with pytest.raises(ob.InputError, match="already exists"):
        salvage(sound, tmp_path / "out.h5", progress=lambda *news: told.append(news))
    assert not told

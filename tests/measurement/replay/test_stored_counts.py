"""A replay uses today's receiver, and shows or falls back on the counts that the run stored."""

from dataclasses import replace
from pathlib import Path

import pytest

import ocdma_bench as ob
from ocdma_bench.measurement.counting import Count
from ocdma_bench.measurement.replay.recording import Recording
from ocdma_bench.settings.bench import Settings
from ocdma_bench.statistics.diagnostics import RECEIVER_VERSION
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.tally import Tally
from ocdma_bench.storage.runfile import RunWriter

VERSION_1 = Path(__file__).parents[2] / "storage/runfile/version-1/run.h5"


def as_counted_by_receiver_1(source, path, keep):
    """Write a copy of a run in which the first capture had no error, which today's receiver cannot give."""
    with ob.open_run(source) as run, RunWriter.create(path, kind="measure", keep=keep) as writer:
        first, *others = run.captures()
        tally = first.analysis.score.tallies["fda"]
        clean = replace(Tally.empty(13), symbols=tally.symbols, clusters=replace(tally.clusters, ee=0, en=0))
        spoilt = replace(first.analysis, score=replace(first.analysis.score, tallies={"fda": clean}))
        count = Count(replace(first.info, receiver_version=1), StopRule(), writer=writer)
        return count.run([spoilt, *(other.analysis for other in others)], at_end="errors")[0]


def test_an_older_run_is_decoded_again_and_both_counts_are_shown(cli, small_run, tmp_path):
    source, today = small_run
    stored = as_counted_by_receiver_1(source, tmp_path / "old.h5", "all")
    again = ob.replay(tmp_path / "old.h5", out=tmp_path / "new.h5")
    assert stored.errors < again.errors == today.errors
    assert again.receiver_version == RECEIVER_VERSION
    assert again.stopped_by == "end_of_file"
    assert again.hints[0].values["stored"] == [
        {"decoder": "fda", "bits": today.bits, "errors": stored.errors, "frames_lost": 0}
    ]
    assert f"receiver 1, which stored fda: {stored.errors} errors" in cli("replay", tmp_path / "old.h5").out
    assert ob.replay(tmp_path / "new.h5") == again
    assert "other_receiver" not in [hint.kind for hint in ob.replay(source).hints]


def test_a_run_that_lacks_samples_gives_its_stored_counts_and_never_a_mixture(small_run, tmp_path):
    path = tmp_path / "old.h5"
    stored = as_counted_by_receiver_1(small_run[0], path, "errors")
    again = ob.replay(path)
    assert again.per_user == stored.per_user
    assert again.receiver_version == 1
    assert again.stopped_by == "errors"
    assert "counts that receiver 1 stored" in again.hints[0]
    with pytest.raises(ob.InputError, match="did not keep"):
        ob.replay(path, decoder="ml")
    recording = Recording(path, Settings())
    assert [recording.parts[0].analyse_for_viewing(position).reception is None for position in (0, 1)] == [True, False]
    recording.close()


def test_a_run_made_with_a_users_equaliser_says_so_when_ours_replays_it(small_run, tmp_path):
    class Summing:
        def fit(self, samples, levels):
            pass

        def apply(self, samples):
            return samples.sum(axis=1)

    own = ob.replay(small_run[0], equaliser=Summing(), out=tmp_path / "own.h5")
    again = ob.replay(tmp_path / "own.h5")
    assert again.errors == small_run[1].errors
    assert again.hints[0].values["stored"][0]["errors"] == own.errors
    assert "a user's equaliser" in again.hints[0]
    assert own.errors != again.errors


def test_the_table_of_an_older_campaign_shows_what_each_point_stored(cli):
    assert "fda: 211 errors in 2,560 bits" in cli("replay", VERSION_1).out
    with ob.open_run(VERSION_1) as run:
        assert [(result.errors, result.receiver_version, result.bit_rate_bps) for result in run.results[::2]] == [
            (211, 1, 6.25e6),
            (3, 1, 5e6),
        ]

"""Files that users already have. A change that breaks these tests breaks their data."""

import shutil
from pathlib import Path

import pytest

import ocdma_bench as ob

FOLDER = Path(__file__).parent / "version-2"
COUNTS = [("PAM-4", 2048, [8, 11, 6, 8]), ("bipolar 4x5", 1280, [2, 3, 4, 3, 3])]


def counts(results):
    return [(result.format, result.bits, [user.errors for user in result.per_user]) for result in results]


def test_the_run_file_gives_its_stored_counts_and_replays_to_nearly_those():
    with ob.open_run(FOLDER / "run.h5") as run:
        assert counts(run.results) == COUNTS
        assert run.results[0].ngmi == pytest.approx(0.9309117)
    for again, (_, bits, errors) in zip(ob.replay(FOLDER / "run.h5"), COUNTS, strict=True):
        assert again.bits == bits
        assert again.errors == pytest.approx(sum(errors), abs=5)


@pytest.mark.filterwarnings("ignore:Points that receiver 2")
def test_the_plan_still_resumes_it(tmp_path):
    copy = shutil.copy(FOLDER / "run.h5", tmp_path)
    assert counts(ob.run_campaign(FOLDER / "plan.toml", copy, resume=True)) == COUNTS

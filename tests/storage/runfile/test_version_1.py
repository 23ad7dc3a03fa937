"""Files that users already have. A change that breaks these tests breaks their data."""

import shutil
from pathlib import Path

import pytest

import ocdma_bench as ob
from ocdma_bench.campaign.report.data import read_results
from ocdma_bench.storage.runfile import FORMAT_VERSION, RunReader, RunWriter
from tests.storage.runfile.runs import capture, info

FOLDER = Path(__file__).parent / "version-1"
COUNTS = [
    ("fda", 2560, [34, 39, 34, 75, 29]),
    ("ml", 2560, [33, 29, 23, 74, 29]),
    ("fda", 2048, [0, 0, 1, 2]),
    ("ml", 2048, [0, 0, 0, 2]),
]


def counts(results):
    return [(result.decoder, result.bits, [user.errors for user in result.per_user]) for result in results]


def test_the_run_file_gives_its_stored_counts_and_replays_to_nearly_those():
    with RunReader(FOLDER / "run.h5") as run:
        run.verify()
        assert run.note == "Format 1: 25 °C"
        assert counts(read_results(run).results) == COUNTS
    for again, (decoder, bits, errors) in zip(ob.replay(FOLDER / "run.h5"), COUNTS, strict=True):
        assert again.decoder == decoder
        assert again.bits == bits
        assert again.errors == pytest.approx(sum(errors), rel=0.1, abs=3)
        assert f"{decoder}: {sum(errors)} errors in {bits:,} bits" in again.hints[0]


@pytest.mark.filterwarnings("ignore:Points that receiver 1")
def test_the_plan_still_resumes_it(tmp_path):
    copy = shutil.copy(FOLDER / "run.h5", tmp_path)
    assert counts(ob.run_campaign(FOLDER / "plan.toml", copy, resume=True)) == COUNTS
    assert Path(copy).read_bytes() == (FOLDER / "run.h5").read_bytes()


def test_new_counts_in_an_old_file_raise_its_version(tmp_path):
    copy = shutil.copy(FOLDER / "run.h5", tmp_path)
    with RunWriter.append(copy) as writer:
        writer.add_capture(writer.begin_segment(info()), *capture(0))
    with RunReader(copy) as run:
        run.verify()
        assert run.format_version == FORMAT_VERSION
        assert len(run.segments) == 3

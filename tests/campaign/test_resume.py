"""Going on with a run that an earlier version began, that was salvaged, or that needed a second attempt."""

import shutil
from dataclasses import replace
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import pytest

import ocdma_bench as ob
from ocdma_bench.bench.capture.capturer import Capturer
from ocdma_bench.campaign import measuring, resume
from ocdma_bench.campaign.plan import Plan
from ocdma_bench.campaign.resume import is_complete
from ocdma_bench.campaign.schedule import Schedule
from ocdma_bench.notices import RunEvent
from ocdma_bench.statistics.diagnostics import RECEIVER_VERSION
from ocdma_bench.storage.runfile import RunReader
from tests.campaign.plans import ATTENUATION, counts, plan

VERSION_1 = Path(__file__).parents[1] / "storage/runfile/version-1"
FLAT_RESPONSE = "Frequency (Hz),gain (dB)\n0,0\n5e6,0\n4e7,0\n"


def test_a_point_that_an_earlier_receiver_began_starts_again_and_a_finished_one_stands(tmp_path, monkeypatch):
    out = tmp_path / "run.h5"
    cancel = Event()
    begin = measuring.PointMeasurer._begin

    def begin_as_version_1(meter, attempt, point, info):
        return begin(meter, attempt, point, replace(info, receiver_version=1))

    with monkeypatch.context() as patch:
        patch.setattr(measuring.PointMeasurer, "_begin", begin_as_version_1)
        ob.run_campaign(plan(), out, cancel=cancel, progress=lambda now: now.number == 2 and cancel.set())
    said = []
    resumed = ob.run_campaign(plan(), out, resume=True, progress=lambda now: now.message and said.append(now.message))
    assert counts(resumed) == counts(ob.run_campaign(plan()))
    assert "receiver 1" in said[0]
    assert "= 11 starts again" in said[1]
    with RunReader(out) as run:
        kept = [(segment.tag["point"], segment.info.receiver_version, segment.stopped_by) for segment in run.segments]
        assert kept == [(0, 1, "bits"), (1, 1, None), (1, RECEIVER_VERSION, "bits")]
        assert is_complete(run) is True


@pytest.mark.filterwarnings("ignore:.*(receiver 1|was begun by)")
def test_a_setting_that_is_newer_than_the_run_must_keep_its_default(tmp_path):
    def resume_with(overrides):
        return ob.run_campaign(VERSION_1 / "plan.toml", out, resume=True, overrides=overrides)

    out = shutil.copy(VERSION_1 / "run.h5", tmp_path)
    assert resume_with({"amplifier.gain_db": 0, "code.family": "recursive"}).complete
    with pytest.raises(ob.InputError, match=r"amplifier\.gain_db was 0\.0, and is now 3"):
        resume_with({"amplifier.gain_db": 3})


def test_a_result_says_that_an_earlier_attempt_found_no_lock(monkeypatch):
    capture = Capturer.capture

    def dark_at_first(capturer, index):
        taken = capture(capturer, index)
        return replace(taken, trace=replace(taken.trace, codes=taken.trace.codes * (capturer._key > 0)))

    monkeypatch.setattr(Capturer, "capture", dark_at_first)
    first, second = ob.run_campaign(plan({ATTENUATION: [9, 10]}, bits=1), workers=1)
    assert [hint.values for hint in first.hints] == [{"attempt": 2}]
    assert second.hints == ()


def test_a_cancelled_run_does_not_replace_a_finished_one_until_it_is_complete(tmp_path):
    out = tmp_path / "run.h5"
    cancel = Event()
    out.write_bytes(b"old")
    with pytest.warns(UserWarning, match="was interrupted, so .* still holds the old run"):
        assert not ob.run_campaign(plan(), out, overwrite=True, cancel=cancel, progress=lambda _: cancel.set()).complete
    assert out.read_bytes() == b"old"
    assert counts(ob.run_campaign(plan(), out, resume=True)) == counts(ob.replay(out))


@pytest.fixture
def bench_with_response(tmp_path, monkeypatch):
    """Give an open bench on which a file in the working folder was named by its relative name."""
    monkeypatch.chdir(tmp_path)
    Path("link.csv").write_text(FLAT_RESPONSE, encoding="utf-8")
    with ob.Bench.open() as bench:
        bench.simulation.response_file = "link.csv"
        yield bench


def test_a_file_that_was_named_on_an_open_bench_may_not_be_edited(bench_with_response):
    ob.run_campaign(plan(bits=1), "run.h5", bench=bench_with_response, workers=1)
    assert ob.run_campaign(plan(bits=1), "run.h5", bench=bench_with_response, resume=True).complete
    Path("link.csv").write_text(FLAT_RESPONSE.replace("4e7,0", "4e7,-20"), encoding="utf-8")
    with pytest.raises(ob.InputError, match=r"simulation\.response_file was .*SHA-256"):
        ob.run_campaign(plan(bits=1), "run.h5", bench=bench_with_response, resume=True)


def test_a_run_that_stored_a_file_by_its_relative_name_resumes_with_that_file_only(bench_with_response, monkeypatch):
    with monkeypatch.context() as patch:  # Release 0e700a6 stored it so.
        patch.setattr(resume, "_file_stamp", lambda path: path.name)
        ob.run_campaign(plan(bits=1), "run.h5", bench=bench_with_response, workers=1)
    assert ob.run_campaign(plan(bits=1), "run.h5", bench=bench_with_response, resume=True).complete
    bench_with_response.simulation.response_file = shutil.copy("link.csv", "other.csv")
    with pytest.raises(ob.InputError, match=r"simulation\.response_file was .*link\.csv.*other\.csv"):
        ob.run_campaign(plan(bits=1), "run.h5", bench=bench_with_response, resume=True)


def test_a_built_in_profile_is_not_taken_for_a_file_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("generic.toml").touch()
    assert resume.fingerprint(Schedule(Plan.from_dict(plan())))["settings"]["detector.profile"] == "generic"


@pytest.mark.parametrize("fixture", ["version-1", "version-2"])
def test_a_stored_campaign_is_complete_however_its_completion_is_worded_today(monkeypatch, fixture):
    monkeypatch.setattr(resume, "COMPLETE", RunEvent(resume.COMPLETE.kind, "All points are done."))
    with RunReader(VERSION_1.with_name(fixture) / "run.h5") as run:
        assert is_complete(run)


@pytest.mark.parametrize(
    ("kinds", "complete"),
    [([], False), (["resumed"], False), (["complete", "salvaged"], False), (["salvaged", "complete", "other"], True)],
)
def test_only_the_kinds_of_events_decide_whether_a_campaign_is_complete(kinds, complete):
    events = [{"kind": kind, "text": resume.COMPLETE} for kind in kinds]
    assert is_complete(SimpleNamespace(kind="campaign", events=events, segments=[])) is complete


def test_a_run_with_a_built_in_profile_does_not_resume_with_a_file_of_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweep = plan(bits=1, fixed={"detector.profile": "generic"})
    ob.run_campaign(sweep, "run.h5", workers=1)
    Path("generic.toml").write_text('based_on = "generic"\nbandwidth_hz = 20e6\n', encoding="utf-8")
    with pytest.raises(ob.InputError, match=r'detector\.profile was "generic", and is now "generic\.toml'):
        ob.run_campaign(sweep, "run.h5", resume=True)

"""Campaigns on the simulated bench: workers, retries, stopping and resuming, and the run file."""

import errno
import threading

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.bench import simulated_source
from ocdma_bench.campaign import stations
from ocdma_bench.campaign.outcome import CampaignInterrupted
from ocdma_bench.parallel import local
from ocdma_bench.parallel.process import WorkerProcess
from ocdma_bench.storage.runfile import RunReader, journal
from tests.campaign.plans import ATTENUATION, SHORT_FRAMES, counts, plan, saved, stored


def test_the_first_point_equals_a_plain_measurement():
    with ob.Bench.open(overrides=SHORT_FRAMES | {ATTENUATION: 12}) as bench:
        alone = bench.measure(bits=12_000)
    first, second = ob.run_campaign(plan())
    assert first.per_user == alone.per_user
    assert first.point == {ATTENUATION: 12}
    assert first.power_dbm == pytest.approx(second.power_dbm - 1, abs=0.1)
    assert first.ber > 2 * second.ber


@pytest.mark.slow
def test_workers_do_not_change_the_counts_even_when_one_is_killed(tmp_path, monkeypatch):
    sweep = plan({"code.users": [10, 13], ATTENUATION: [12, 10.5]}, bits=70_000, stop={"errors": 150})
    alone = ob.run_campaign(sweep, tmp_path / "alone.h5", workers=1)
    assert {result.stopped_by for result in alone} == {"errors", "bits"}
    assert ob.run_campaign(sweep, tmp_path / "threads.h5", workers=3) == alone

    read_reply = WorkerProcess._read_reply
    work = local.LocalWorkers._work
    replies = []

    def reply_and_die(process):
        replies.append(read_reply(process))
        if len(replies) == 4:
            process.kill()
        return replies[-1]

    monkeypatch.setattr(WorkerProcess, "_read_reply", reply_and_die)
    # The worker that is a thread stays idle, or it could finish everything while the process starts.
    monkeypatch.setattr(local.LocalWorkers, "_work", lambda workers, process: process and work(workers, process))
    monkeypatch.setattr(simulated_source, "_PROCESS_START_SAMPLES", 0)
    assert ob.run_campaign(sweep, tmp_path / "processes.h5", workers=2) == alone
    assert None not in replies[:4]
    assert replies[-1] is None
    assert stored(tmp_path / "alone.h5") == stored(tmp_path / "threads.h5") == stored(tmp_path / "processes.h5")


def test_repeats_are_independent():
    first, second = ob.run_campaign(plan({ATTENUATION: [12]}, repeats=2))
    assert first.point["repeat"] == 1
    assert second.point["repeat"] == 2
    assert first.per_user != second.per_user
    assert first.ber == pytest.approx(second.ber, rel=0.4)


def test_each_curve_ends_at_its_first_error_free_point():
    results = ob.run_campaign(plan({"code.users": [12, 13], ATTENUATION: [12, 7, 6, 5]}, stop={"error_free": True}))
    assert [tuple(result.point.values()) for result in results] == [(12, 12), (12, 7), (13, 12), (13, 7)]
    assert len(results.skipped) == 4


def test_a_dark_point_is_retried_and_recorded_and_the_rest_go_on(cli, tmp_path):
    command = "campaign", saved(tmp_path / "p.toml", sweep={ATTENUATION: [60, 11]}), "--out", tmp_path / "run.h5"
    outcome = cli(*command, "--json")
    good, dark = outcome.json
    assert outcome.status == 1
    assert good["point"] == {ATTENUATION: 11}
    assert dark["point"] == {ATTENUATION: 60}
    assert dark["ber"] is None
    assert dark["stopped_by"] == "failed"
    assert dark["failure"][:7] == "no lock"
    with RunReader(tmp_path / "run.h5") as run:
        assert [segment.stopped_by for segment in run.segments] == ["no_lock"] * 3 + ["bits"]
        assert ["FAILED" in event["text"] for event in run.events] == [False, False, True, False]
    before = (tmp_path / "run.h5").read_bytes()
    assert cli(*command, "--json", "--resume").json == outcome.json
    assert (tmp_path / "run.h5").read_bytes() == before


@pytest.mark.slow
def test_stopping_at_every_step_changes_nothing(tmp_path):
    sweep = plan({ATTENUATION: [12, 60, 7, 6]}, bits=7000, stop={"error_free": True}, retries=1, decoders=["fda", "ml"])
    with pytest.warns(UserWarning, match="= 60 failed: no lock"):
        whole = ob.run_campaign(sweep, tmp_path / "whole.h5")
    for sittings in range(1, 50):
        cancel = threading.Event()

        def at_a_capture(progress, cancel=cancel):
            if not progress.point_done:
                cancel.set()

        results = ob.run_campaign(sweep, tmp_path / "parts.h5", resume=True, cancel=cancel, progress=at_a_capture)
        if results.complete:
            assert sittings > 10
            break
    assert results == whole
    assert results.failed == whole.failed
    assert results.skipped == whole.skipped
    assert stored(tmp_path / "parts.h5") == stored(tmp_path / "whole.h5")


def test_ctrl_c_keeps_the_finished_points_and_progress_runs_to_one(tmp_path):
    def interrupt(progress):
        if progress.number == 2:
            raise KeyboardInterrupt

    with pytest.raises(CampaignInterrupted) as stop:
        ob.run_campaign(plan(), tmp_path / "run.h5", progress=interrupt)
    updates = []
    results = ob.run_campaign(plan(), tmp_path / "run.h5", resume=True, progress=updates.append)
    assert stop.value.results == results[:1]
    assert [update.results[0] for update in updates if update.point_done] == results == ob.run_campaign(plan())
    fractions = [update.fraction for update in updates]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    assert updates[-1].seconds_left == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sweep": {ATTENUATION: [12, 10]}}, f"sweep.{ATTENUATION} was [12.0, 11.0], and is now [12.0, 10.0]"),
        ({"sweep": {"code.users": [12]}}, f"was over {ATTENUATION}, and is now over code.users"),
        ({"bits": 5}, "stop.bits was 12000, and is now 5"),
        ({"fixed": {"simulation.seed": 3}}, "simulation.seed was 0, and is now 3"),
        ({"decoders": ["ml"]}, 'decoders was [], and is now ["ml"]'),
    ],
)
def test_a_changed_plan_is_refused_by_name(cli, tmp_path, change, message):
    out = tmp_path / "run.h5"
    ob.run_campaign(plan(), out)
    before = out.read_bytes()
    outcome = cli("campaign", saved(tmp_path / "plan.toml", **change), "--out", out, "--resume")
    assert outcome.status == 2, outcome.err
    assert message in outcome.err, outcome.err
    assert out.read_bytes() == before, outcome.err


def test_a_folder_may_move_and_a_plan_be_respelled_but_a_code_may_not_change(tmp_path):
    (tmp_path / "a").mkdir()
    np.savetxt(tmp_path / "a/code.txt", ob.Code.recursive(4).matrix, "%d")
    first = ob.run_campaign(plan(fixed={"code.file": tmp_path / "a/code.txt"}), tmp_path / "a/run.h5")
    folder = (tmp_path / "a").rename(tmp_path / "b")
    respelled = plan({ATTENUATION: "12:11:1"}, bits="12k", fixed={"code.file": folder / "code.txt"}, note="new")
    assert ob.run_campaign(respelled, folder / "run.h5", resume=True) == first
    np.savetxt(folder / "code.txt", np.eye(4), "%d")
    with pytest.raises(ob.InputError, match=r"code\.file was"):
        ob.run_campaign(respelled, folder / "run.h5", resume=True)


def test_damage_is_reported_by_every_command(cli, tmp_path):
    out = tmp_path / "run.h5"
    plan_file = saved(tmp_path / "plan.toml")
    ob.run_campaign(plan_file, out)
    with RunReader(out) as run:
        samples = run.segments[1].capture(1).trace.codes.tobytes()
    whole = out.read_bytes()
    at = whole.index(samples[:64])
    for damaged, word in (whole[:-100], "truncated"), (whole[:at] + bytes(64) + whole[at + 64 :], "corrupted"):
        out.write_bytes(damaged)
        commands = ["campaign", plan_file, "--resume", "--out"], ["replay"], ["inspect"], ["report", "--out", tmp_path]
        for command in commands:
            outcome = cli(*command, out)
            assert outcome.status == 2, command
            assert outcome.out == "", command
            assert word in outcome.err, command


def test_a_full_disk_stops_the_run_and_it_resumes(cli, tmp_path, monkeypatch):
    command = "campaign", saved(tmp_path / "plan.toml"), "--out", tmp_path / "run.h5", "--json"
    write_at = journal._write_at

    def small_disk(file, offset, data):
        write_at(file, offset, data[: max(0, 200_000 - offset)])
        if offset + len(data) > 200_000:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(journal, "_write_at", small_disk)
        outcome = cli(*command)
    assert outcome.status == 1
    assert "disk is full" in outcome.err
    assert "--resume" in outcome.err
    assert stored(tmp_path / "run.h5")[0]
    assert counts(cli(*command, "--resume").json) == counts(ob.run_campaign(plan()))


def test_a_live_run_can_be_read_but_not_written(cli, tmp_path):
    out = tmp_path / "run.h5"
    plan_file = saved(tmp_path / "plan.toml")
    seen = {}

    def look(progress):
        if progress.number == 2 and not seen:
            seen.update(
                bits=progress.results[0].bits,
                inspect=cli("inspect", out, "--json").json,
                replay=cli("replay", out, "--json").json,
                writers=[cli("campaign", plan_file, "--out", out, flag) for flag in ("--resume", "--overwrite")],
            )

    assert ob.run_campaign(plan_file, out, progress=look).complete
    assert [segment["stopped_by"] for segment in seen["inspect"]["segments"]] == ["bits", None]
    assert seen["replay"][1]["bits"] == seen["bits"]
    for outcome in seen["writers"]:
        assert outcome.status == 2
        assert "in use" in outcome.err
    assert "--resume" in cli("campaign", plan_file, "--out", out).err


def test_replay_with_another_decoder_equals_having_run_it(tmp_path):
    out = tmp_path / "run.h5"
    ob.run_campaign(plan(), out)
    before = out.read_bytes()
    replayed = ob.replay(out, decoder="ml", out=tmp_path / "ml.h5")
    assert counts(replayed) == counts(ob.run_campaign(plan(decoders=["ml"])))
    assert out.read_bytes() == before
    assert len(stored(tmp_path / "ml.h5")) == 2


def test_replay_labels_a_point_with_the_receiver_that_it_used(tmp_path):
    ob.run_campaign(plan({"receiver.decoder": ["fda", "ml"]}, bits=1000), tmp_path / "run.h5")
    for decoder, labels in (None, ["fda", "ml"]), ("ml", ["ml", "ml"]):
        assert [r.point["receiver.decoder"] for r in ob.replay(tmp_path / "run.h5", decoder=decoder)] == labels


class Scratchpad:
    """The FDA, with state that two threads at once would spoil."""

    def __init__(self, code):
        self.fda = ob.make_decoder("fda", code)

    def decode(self, y):
        self.y = y
        threading.Event().wait(0.002)
        return self.fda.decode(self.y)


def test_own_decoders_as_objects_or_made_for_each_code(tmp_path):
    own = Scratchpad(ob.Code.recursive(8))
    results = ob.run_campaign(plan(decoders=["fda", own]), tmp_path / "run.h5", workers=3)
    with pytest.warns(UserWarning, match="edited your decoder"):
        ob.run_campaign(plan(decoders=["fda", own]), tmp_path / "run.h5", resume=True)
    results += ob.replay(tmp_path / "run.h5", decoder=["fda", own], workers=3)
    results += ob.run_campaign(plan({"code.users": [9, 12]}, fixed={ATTENUATION: 12}), decoders=["fda", Scratchpad])
    assert [result.decoder for result in results] == ["fda", "Scratchpad"] * 6
    assert [result.per_user for result in results[::2]] == [result.per_user for result in results[1::2]]


def test_an_old_run_gives_way_only_to_one_that_counts(cli, tmp_path, monkeypatch):
    (tmp_path / "runs").mkdir()
    out = tmp_path / "runs/run.h5"
    dark = saved(tmp_path / "p.toml", sweep={ATTENUATION: [60]}, retries=0)
    out.write_bytes(b"old")

    def interrupt(*_):
        raise KeyboardInterrupt

    outcomes = [cli("campaign", dark, "--out", out, "--overwrite")]
    with monkeypatch.context() as patch:
        patch.setattr(stations.SimulatedBenches, "open", interrupt)
        outcomes.append(cli("campaign", dark, "--out", out, "--overwrite"))
    assert [outcome.status for outcome in outcomes] == [1, 130]
    for outcome in outcomes:
        assert "still holds the old run" in outcome.err
        assert "--resume" not in outcome.err
    assert [file.read_bytes() for file in out.parent.iterdir()] == [b"old"]

    with pytest.warns(UserWarning, match="still holds the old run"), pytest.raises(CampaignInterrupted):
        ob.run_campaign(plan(), out, overwrite=True, progress=interrupt)
    assert out.read_bytes() == b"old"
    assert ob.run_campaign(plan(), out, resume=True).complete
    assert list(out.parent.iterdir()) == [out]
    assert len(stored(out)) == 2

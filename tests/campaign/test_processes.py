"""Campaigns that are killed or interrupted, and a real Dask cluster."""

import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

import ocdma_bench as ob
from ocdma_bench.parallel import pool
from tests.campaign.killing import captures, run_kills
from tests.campaign.plans import ATTENUATION, counts, plan, saved, stored


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.filterwarnings("ignore:.*= 60 failed")
@pytest.mark.slow
def test_killed_campaigns_end_as_if_they_never_were(tmp_path):
    assert run_kills(tmp_path, 3, seed=2, bits=30_000)["kills"] == 3


@pytest.mark.skipif(sys.platform == "win32", reason="one process cannot send another Ctrl-C there")
@pytest.mark.slow
def test_ctrl_c_stops_cleanly(tmp_path):
    out = tmp_path / "run.h5"
    plan_file = saved(tmp_path / "plan.toml", sweep={ATTENUATION: [12, 6]}, bits=1e10, stop={"errors": 10})
    start = "import signal; signal.signal(2, signal.default_int_handler); from ocdma_bench.cli.app import main; main()"
    command = [sys.executable, "-c", start, "campaign", plan_file, "--out", out, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        try:
            wait_for(lambda: captures(out) > 3)
            child.send_signal(signal.SIGINT)
            printed, errors = child.communicate(timeout=60)
        finally:
            child.kill()
    assert child.returncode == 130
    assert "--resume" in errors
    assert "Traceback" not in errors
    assert [result["point"] for result in json.loads(printed)] == [{ATTENUATION: 12}]


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler on loopback, and its two workers."""
    distributed = pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def start(*words):
            shared = ["--scheduler-file", contact, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", "dask", *words, *shared, "--no-dashboard"]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path) for _ in range(2)]
        with distributed.Client(scheduler_file=str(contact), timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            address = client.scheduler.address
        yield address, workers


@pytest.mark.slow
def test_a_cluster_gives_the_same_counts_even_when_a_worker_is_killed(cluster, tmp_path, monkeypatch):
    address, workers = cluster

    class Local:
        """No worker can import this, just as if a script had defined it."""

        def decode(self, y):
            return ob.make_decoder("nda", ob.Code.recursive(8)).decode(y)

    def kill_a_worker(progress):
        if progress.fraction > 0.3:
            workers[0].kill()

    sweep = plan({ATTENUATION: [12, 11, 10]}, bits=50_000, decoders=["fda", Local()])
    expected = counts(ob.run_campaign(sweep, tmp_path / "here.h5", workers=1))
    assert counts(ob.run_campaign(sweep, tmp_path / "there.h5", scheduler=address, progress=kill_a_worker)) == expected
    assert workers[0].poll() is not None
    assert stored(tmp_path / "there.h5") == stored(tmp_path / "here.h5")

    ob.run_campaign(plan(), tmp_path / "short.h5")
    assert counts(ob.replay(tmp_path / "short.h5", scheduler=address)) == counts(ob.run_campaign(plan()))
    options = {"code": ob.Code.recursive(8), "snr_db": 14, "bits": 10**6}
    assert ob.simulate(**options, scheduler=address).per_user == ob.simulate(**options, workers=1).per_user

    workers[1].kill()
    monkeypatch.setattr(pool, "NO_WORKERS_TIMEOUT_S", 0.1)
    with pytest.raises(ob.BenchError, match="no workers"):
        ob.run_campaign(plan(), scheduler=address)

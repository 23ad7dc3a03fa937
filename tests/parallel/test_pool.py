"""Pools of threads and processes."""

import os
import signal
import socket
import threading
import time
from concurrent.futures import Future
from functools import partial
from itertools import count, islice

import pytest

from instruments.cancelling import CancelledError, cancelled_by, pause
from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.parallel import cluster, open_pool, pool
from ocdma_bench.parallel.process import start_process

POOLS = [{"workers": 1}, {"workers": 3}, {"workers": 2, "processes": __name__}]


def slow_when_even(number):
    threading.Event().wait(0.005 * (1 - number % 2))
    return 1 / (number - 20)


def pid_unless_killed(parent, number):
    threading.Event().wait(0.005)
    if number < 0 and os.getpid() != parent:
        os.kill(os.getpid(), signal.SIGTERM)
    return os.getpid()


@pytest.mark.parametrize("options", POOLS)
def test_results_and_errors_come_in_order_from_an_endless_supply(options):
    tasks = count()
    with open_pool(**options) as workers:
        results = workers.map(slow_when_even, tasks)
        assert list(islice(results, 20)) == [1 / (number - 20) for number in range(20)]
        with pytest.raises(ZeroDivisionError):
            next(results)
        assert next(tasks) <= 21 + workers.look_ahead


def test_two_threads_work_at_once():
    meeting = threading.Barrier(2, timeout=30)
    with open_pool(2) as workers:
        assert sorted(workers.map(lambda _: meeting.wait(), range(2))) == [0, 1]


def test_a_process_joins_in_and_its_death_loses_no_task():
    task = partial(pid_unless_killed, os.getpid())
    with open_pool(**POOLS[2]) as workers:
        assert any(pid != os.getpid() for pid in workers.map(task, range(10_000)))
        assert list(workers.map(task, [-1] * 20)) == [os.getpid()] * 20


def test_a_process_that_has_two_tasks_at_once_gives_each_its_own_result():
    process = start_process(__name__)
    try:
        with open_pool(4) as threads:
            answers = list(threads.map(lambda number: process.ask(partial(bytes, number * 50_000)), range(40)))
    finally:
        process.kill()
        process.release()
    assert [len(answer.result) for answer in answers] == [number * 50_000 for number in range(40)]


def test_a_cancel_reaches_a_process_and_frees_it_for_the_next_task():
    process = start_process(__name__)
    try:
        assert process.ask(os.getpid).result != os.getpid()
        with pytest.raises(CancelledError), cancelled_by(when=lambda: True):
            process.ask(partial(pause, 3600))
        with cancelled_by() as given_up:
            timer = threading.Timer(60, given_up.set)
            timer.start()
            assert process.ask(partial(abs, -1)).result == 1
            timer.cancel()
    finally:
        process.kill()
        process.release()


def test_a_cluster_that_has_lost_its_workers_is_given_up_only_after_a_while(monkeypatch):
    monkeypatch.setattr(pool, "NO_WORKERS_TIMEOUT_S", 0.2)
    start_s = time.monotonic()
    with pytest.raises(BenchError, match="no workers"):
        pool.Pool(None, workers=lambda: 0).result(Future())
    assert time.monotonic() - start_s >= 0.2


def test_a_bad_pool_is_named(monkeypatch):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="0 workers"), open_pool(0):
        pass
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(BenchError, match="No Dask scheduler answers"), open_pool(scheduler=address):
            pass

"""The scheduler, with sources that only note what is asked of them."""

import threading
from contextlib import closing
from itertools import islice

import pytest

from instruments.cancelling import CancelledError, CancelScope, cancelled_by
from ocdma_bench.measurement.scheduler import Scheduler, Source
from ocdma_bench.parallel import open_pool

PATIENCE_S = 30


class Numbers(Source):
    """A source of `length` captures in blocks of two, whose analyses are their indices. A worker first calls `act`."""

    def __init__(self, length, act=lambda block: None):
        self.length = length
        self.act = act
        self.submitted = []
        self.fault = None

    def blocks(self, first):
        return (range(start, min(start + 2, self.length)) for start in range(first, self.length, 2))

    def task(self, block):
        self.submitted.append(block.start)

        def prepare():
            self.act(block)
            return list(block)

        return prepare

    def deliver(self, prepared):
        return prepared

    def raise_fault(self):
        if self.fault:
            raise self.fault


@pytest.fixture
def scheduler():
    with open_pool(2) as pool, closing(Scheduler(pool)) as opened:
        yield opened


@pytest.mark.parametrize("workers", [1, 3])
def test_every_capture_comes_once_and_in_order_from_any_index(workers):
    source = Numbers(20)
    with open_pool(workers) as pool, closing(Scheduler(pool)) as scheduler:
        assert list(scheduler.analyses(source, first=3)) == list(range(3, 20))
    assert source.submitted == list(range(3, 20, 2))


def test_workers_run_only_a_little_ahead_of_the_count(scheduler):
    source = Numbers(10**9)
    next(scheduler.analyses(source))
    assert source.submitted == [0, 2, 4, 6, 8, 10]


def test_work_on_the_next_count_begins_early_and_is_not_done_twice(scheduler):
    first = Numbers(4)
    second = Numbers(4)
    assert list(scheduler.analyses(first, upcoming=lambda: [second])) == [0, 1, 2, 3]
    assert second.submitted == [0, 2]
    assert list(scheduler.analyses(second)) == [0, 1, 2, 3]
    assert second.submitted == [0, 2]


@pytest.mark.parametrize("ending", ["the next count", "closing"])
def test_work_that_is_no_longer_wanted_is_cancelled(scheduler, ending):
    begun = threading.Event()
    cancelled = threading.Event()

    def stall_in_the_second_block(block):
        if block.start == 2:
            begun.set()
            if CancelScope().wait(PATIENCE_S):
                cancelled.set()

    list(islice(scheduler.analyses(Numbers(4, stall_in_the_second_block)), 2))
    assert begun.wait(PATIENCE_S)
    if ending == "closing":
        scheduler.close()
    else:
        next(scheduler.analyses(Numbers(1)))
    assert cancelled.wait(PATIENCE_S)


def test_a_cancel_is_heard_within_a_block(scheduler):
    analyses = scheduler.analyses(Numbers(2))
    with cancelled_by() as scope:
        next(analyses)
        scope.set()
        with pytest.raises(CancelledError):
            next(analyses)


def test_a_cancelled_count_submits_nothing(scheduler):
    source = Numbers(2)
    with pytest.raises(CancelledError), cancelled_by(when=lambda: True):
        next(scheduler.analyses(source))
    assert source.submitted == []


@pytest.mark.parametrize("cause", [CancelledError, OSError])
def test_neither_a_cancel_nor_a_fault_waits_for_a_worker_that_is_deaf(scheduler, cause):
    freed = threading.Event()
    outlasted = []

    def stop_and_stall(block):
        if cause is OSError:
            source.fault = OSError()
        else:
            scope.set()
        outlasted.append(not freed.wait(PATIENCE_S))

    source = Numbers(1, stop_and_stall)
    with pytest.raises(cause), cancelled_by() as scope:
        next(scheduler.analyses(source))
    assert outlasted == []
    freed.set()

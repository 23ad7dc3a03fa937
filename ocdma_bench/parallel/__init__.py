"""Run tasks on the local cores or on a Dask cluster. `open_pool` is the way in.

`pool.py` is what every kind of pool looks like, `local.py` and `process.py` are the workers on this PC, and
`cluster.py` is Dask. `relay.py` stands apart: it writes lines on a thread of their own.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from numbers import Integral

from ocdma_bench.errors import InputError
from ocdma_bench.parallel.cluster import cluster_pool
from ocdma_bench.parallel.local import LocalWorkers
from ocdma_bench.parallel.pool import Deferred, LookAhead, Pool, default_workers
from ocdma_bench.parallel.process import head_start

__all__ = ["LookAhead", "Pool", "default_workers", "head_start", "one_thread", "open_pool"]

MAX_WORKERS = 1024


@contextmanager
def open_pool(
    workers: int | None = None, scheduler: str | None = None, *, processes: str | None = None
) -> Iterator[Pool]:
    """Give a pool of `workers` local workers, by default one for each core, or the Dask cluster at `scheduler`.

    Local workers are threads, which start at once and suit tasks that live in a kernel. Where tasks spend time in
    Python too, `processes` names their module: all workers but one are then processes that have imported it.
    A single worker is the caller's own thread.
    """
    if workers is not None and not (isinstance(workers, Integral) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"{workers!r} workers are refused. Choose a whole number from 1 to {MAX_WORKERS}.")
    count = int(workers or default_workers())
    if scheduler is not None:
        with cluster_pool(scheduler) as pool:
            yield pool
    elif count == 1:
        yield Pool(Deferred, lambda: 1)
    else:
        with closing(LocalWorkers(count, processes)) as local:
            yield Pool(local.submit, lambda: count)


@contextmanager
def one_thread(tasks: int = 1) -> Iterator[Pool]:
    """Give a pool of one thread, which does its tasks in order and is to have `tasks` of them submitted at a time."""
    with closing(LocalWorkers(1)) as local:
        yield Pool(local.submit, lambda: 1, tasks)

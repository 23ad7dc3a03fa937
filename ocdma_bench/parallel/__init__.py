"""Run tasks on the local cores or a Dask cluster. A user's script needs no `if __name__ == "__main__"` for either."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from numbers import Integral

from ocdma_bench.errors import InputError
from ocdma_bench.parallel.cluster import cluster_pool
from ocdma_bench.parallel.local import LocalWorkers, head_start
from ocdma_bench.parallel.pool import Deferred, LookAhead, Pool, default_workers

__all__ = ["LookAhead", "Pool", "default_workers", "head_start", "one_thread", "open_pool"]

MAX_WORKERS = 1024


@contextmanager
def open_pool(
    workers: int | None = None, scheduler: str | None = None, *, processes: str | None = None
) -> Iterator[Pool]:
    """`workers` local workers (None: one per core), or the Dask cluster at `scheduler`.

    Local workers are threads, which start at once and suit tasks that live in a kernel. Where tasks spend time in
    Python too, `processes` names their module: all workers but one are then processes that have imported it.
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

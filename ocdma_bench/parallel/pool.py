"""A pool of workers, whatever their kind, and the look-ahead that keeps them busy.

Tasks are started ahead of need, and their results are taken in order. A task that turns out not to be needed is
dropped: each runs in a cancel scope of its own, so on this PC it ends at its next checkpoint.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Generic, TypeVar

from instruments.cancelling import POLL_S, CancelScope, cancelled_by, check_cancelled
from ocdma_bench.errors import BenchError

T = TypeVar("T")
R = TypeVar("R")
Key = TypeVar("Key", bound=Hashable)

NO_WORKERS_TIMEOUT_S = 60.0
_TASKS_PER_WORKER = 3
"""With this many tasks submitted for each worker, none waits while the caller is busy with a result."""


def default_workers() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Pool:
    """Workers of any kind. `submit` returns a future for a call, and `workers` counts them, since Dask's can change."""

    def __init__(
        self,
        submit: Callable[[Callable[[], Any]], Any],
        workers: Callable[[], int],
        tasks_per_worker: int = _TASKS_PER_WORKER,
    ) -> None:
        self.submit = submit
        self._workers = workers
        self._tasks_per_worker = tasks_per_worker

    @property
    def look_ahead(self) -> int:
        """The number of tasks to keep submitted."""
        return self._tasks_per_worker * max(1, self._workers())

    def result(self, future: Any, meanwhile: Callable[[], None] | None = None) -> Any:
        """Wait for the result of `future`. A cancel ends the wait, and so does an error that `meanwhile` raises."""
        staffed_s = time.monotonic()
        while not _ends_within(future, POLL_S):
            check_cancelled()
            if meanwhile is not None:
                meanwhile()
            if self._workers():
                staffed_s = time.monotonic()
            elif time.monotonic() - staffed_s > NO_WORKERS_TIMEOUT_S:
                raise BenchError(
                    f"The Dask scheduler has had no workers for {NO_WORKERS_TIMEOUT_S:g} s. "
                    "Start some with `dask worker ADDRESS`, and run this again."
                )
        return future.result()

    def map(self, function: Callable[[T], R], tasks: Iterable[T]) -> Generator[R, None, None]:
        """Yield the results in the order of `tasks`, which are drawn only a little ahead and so may be endless."""
        calls = (partial(function, task) for task in tasks)
        wanted: deque[partial[R]] = deque()
        with closing(LookAhead[partial[R]](self, lambda call: call)) as ahead:
            while True:
                wanted.extend(islice(calls, max(0, self.look_ahead - len(wanted))))
                if not wanted:
                    return
                yield ahead.first_of(wanted)
                wanted.popleft()


@dataclass(frozen=True)
class _Started:
    """A task that has been submitted, and the scope that it runs in."""

    future: Any
    scope: CancelScope

    def drop(self) -> None:
        self.future.cancel()
        self.scope.set()


class LookAhead(Generic[Key]):
    """The tasks that have been started on `pool` ahead of need. `task_for` makes the call that a key stands for."""

    def __init__(self, pool: Pool, task_for: Callable[[Key], Callable[[], Any]]) -> None:
        self._pool = pool
        self._task_for = task_for
        self._started: dict[Key, _Started] = {}

    def first_of(self, wanted: Sequence[Key], meanwhile: Callable[[], None] | None = None) -> Any:
        """Return the result of the first of `wanted`. The others are started too, and any not among them is dropped."""
        check_cancelled()
        for key in self._started.keys() - set(wanted):
            self._started.pop(key).drop()
        for key in wanted:
            if key not in self._started:
                task = self._task_for(key)
                with cancelled_by() as scope:
                    self._started[key] = _Started(self._pool.submit(task), scope)
        first = self._started[wanted[0]]
        try:
            return self._pool.result(first.future, meanwhile)
        finally:
            self._started.pop(wanted[0]).scope.set()

    def close(self) -> None:
        """Drop every task. This does not wait for those that have begun."""
        while self._started:
            _, started = self._started.popitem()
            started.drop()


class Deferred:
    """The future of a pool of one worker. Its call runs in the thread that asks for the result, or never."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.result = call

    def exception(self, timeout: float) -> None:
        """Return at once, since there is nothing to wait for."""

    def cancel(self) -> None:
        """Do nothing, since nothing has started."""


def _ends_within(future: Any, seconds: float) -> bool:
    try:
        future.exception(timeout=seconds)
    except TimeoutError:
        return False
    return True

"""Workers on this PC: threads, or one thread and processes.

One worker is always a thread, so work starts before any process is ready. Tasks for processes must be pure, since one
may be run twice: once to warm a new process up, or again here if a process fails at it or dies.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

from instruments.cancelling import CancelScope, cancelled_by, check_cancelled
from ocdma_bench.parallel.process import WorkerProcess, start_process

_GRACE_S = 0.5
"""Closing waits this long for tasks that have begun. One that cannot be cancelled is then left to end by itself."""
_FEEDERS_PER_PROCESS = 2
"""A process has its next task waiting in its pipe. It would otherwise idle until this process got round to it."""
_MOST_WARM_UP_S = 5.0
"""A warm-up that takes longer is a slow task, which would only be wasted."""


@dataclass(frozen=True)
class _Task:
    call: Callable[[], Any]
    scope: CancelScope
    future: Future[Any]


class LocalWorkers:
    """`count` threads or, given a `module`, one thread and processes that import it."""

    def __init__(self, count: int, module: str | None = None) -> None:
        self._tasks: SimpleQueue[_Task | None] = SimpleQueue()
        self._closing = Event()
        self._first_call: Callable[[], Any] | None = None
        self._has_begun = Event()
        self._processes: list[WorkerProcess] = []
        self._threads: list[Thread] = []
        self._start_thread(self._work, None)
        for _ in range(count - 1):
            process = None if module is None else start_process(module)
            if process is None:
                self._start_thread(self._work, None)
            else:
                self._adopt(process)

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        """Queue `call`. It will run in the caller's cancel scope."""
        if self._processes and not self._has_begun.is_set():
            self._first_call = call
            self._has_begun.set()
        task = _Task(call, CancelScope(self._closing), Future())
        self._tasks.put(task)
        return task.future

    def close(self) -> None:
        """End the processes and the threads. Tasks that have begun are cancelled, and the others never run."""
        self._closing.set()
        self._has_begun.set()
        for process in self._processes:
            process.kill()
        for _ in self._threads:
            self._tasks.put(None)
        deadline_s = time.monotonic() + _GRACE_S
        for thread in self._threads:
            thread.join(max(0.0, deadline_s - time.monotonic()))
        for process in self._processes:
            process.release()

    def _start_thread(self, target: Callable[..., None], *arguments: object) -> None:
        thread = Thread(target=target, args=arguments, name="ocdma-worker", daemon=True)
        self._threads.append(thread)
        thread.start()

    def _adopt(self, process: WorkerProcess) -> None:
        """Start the threads that hand tasks to `process`. They take none until it is warm."""
        self._processes.append(process)
        warm = Event()
        self._start_thread(self._warm_up, process, warm)
        for _ in range(_FEEDERS_PER_PROCESS):
            self._start_thread(self._feed, process, warm)

    def _warm_up(self, process: WorkerProcess, warm: Event) -> None:
        """Have a new process repeat the first task, so that no result waits for its imports and its kernels."""
        self._has_begun.wait()
        if self._first_call is not None:
            until_s = time.monotonic() + _MOST_WARM_UP_S
            # A task that cannot be sent will say so when its own turn comes.
            with suppress(Exception), cancelled_by(self._closing, when=lambda: time.monotonic() > until_s):
                process.ask(self._first_call)
        warm.set()

    def _feed(self, process: WorkerProcess, warm: Event) -> None:
        warm.wait()
        self._work(process)

    def _work(self, process: WorkerProcess | None) -> None:
        while True:
            task = self._tasks.get()
            if task is None or self._closing.is_set():
                return
            if task.future.set_running_or_notify_cancel():
                try:
                    with task.scope.applied():
                        task.future.set_result(self._run(task, process))
                except BaseException as error:
                    task.future.set_exception(error)

    def _run(self, task: _Task, process: WorkerProcess | None) -> Any:
        answer = None if process is None else process.ask(task.call)
        if answer is not None:
            return answer.result
        check_cancelled()
        return task.call()

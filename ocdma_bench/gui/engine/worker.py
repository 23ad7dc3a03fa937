"""Run jobs on a thread, and hand what comes of them to the GUI thread."""

import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from threading import current_thread, main_thread
from typing import Any, Generic, ParamSpec, Self, TypeVar

from instruments.errors import CancelledError, InstrumentError, LimitError
from ocdma_bench.errors import BenchError, SafetyError
from ocdma_bench.text.output import explain_os_error

T = TypeVar("T")
P = ParamSpec("P")
Post = Callable[[Callable[[], object]], None]
"""Calls a function on the GUI thread, from any thread."""


@dataclass(frozen=True)
class Problem:
    """An error as the user is to read it."""

    text: str
    danger: str = ""
    """Says that equipment is at risk, or that an output may still be on."""
    instrument: bool = False
    """An instrument is missing or has failed."""

    @classmethod
    def of(cls, error: Exception) -> Self:
        if isinstance(error, BenchError | InstrumentError | CancelledError):
            text = str(error)
        elif isinstance(error, OSError):
            text = explain_os_error(error)
        else:
            traceback.print_exception(error)
            text = f"A fault in ocdma-bench: {error!r}. Please report it, with the details printed on the console."
        notes = getattr(error, "__notes__", [])
        if isinstance(error, SafetyError):
            return cls("", "\n".join([*notes, text]))
        return cls(text, "\n".join(notes), isinstance(error, InstrumentError) and not isinstance(error, LimitError))


class Signal(Generic[P]):
    """Tells its listeners on the GUI thread, whichever thread emits it."""

    def __init__(self, post: Post) -> None:
        self._post, self._listeners = post, list[Callable[P, object]]()

    def connect(self, listener: Callable[P, object]) -> None:
        self._listeners.append(listener)

    def emit(self, *args: P.args, **kwargs: P.kwargs) -> None:
        for call in (partial(listener, *args, **kwargs) for listener in self._listeners):
            call() if current_thread() is main_thread() else self._post(call)


class Worker:
    """One thread, which runs its jobs in the order given."""

    def __init__(self, name: str, post: Post, failed: Callable[[Problem], None]) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=name)
        self._post, self._failed = post, failed
        self._jobs = 0
        self._joined = False
        self._latest: list[Future[None]] = []

    @property
    def busy(self) -> bool:
        """Whether the outcome of any job is still to be handed over."""
        return self._jobs > 0

    def submit(
        self,
        job: Callable[[], T],
        done: Callable[[T], object] | None = None,
        failed: Callable[[Problem], object] | None = None,
    ) -> None:
        """Queue `job`. Then `done` gets its value, or `failed` its error, on the GUI thread."""

        def run() -> None:
            try:
                outcome = partial(self._finish, done, job())
            except Exception as error:  # Whatever it is, the user must hear of it.
                outcome = partial(self._finish, failed or self._failed, Problem.of(error))
            self._post(outcome)

        if not self._joined:
            self._jobs += 1
            self._latest = [self._thread.submit(run)]

    def wait(self) -> None:
        """From another worker, wait for the jobs queued so far."""
        wait(self._latest)

    def join(self) -> None:
        """Wait for the jobs queued so far, and take no more."""
        self._joined = True
        self._thread.shutdown()

    def _finish(self, callback: Callable[[Any], object] | None, outcome: object) -> None:
        self._jobs -= 1
        if callback is not None:
            callback(outcome)

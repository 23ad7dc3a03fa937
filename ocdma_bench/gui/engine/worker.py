"""Run jobs on a thread, and hand what comes of them to the GUI thread.

A `Worker` is such a thread. An error becomes a `Problem`, which is what the user reads. A `Notifier` does for the
engine what a signal does in Qt, which the engine must not import.
"""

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
"""Such a function can be called from any thread, and has its argument called on the GUI thread."""


def is_instrument_failure(error: Exception) -> bool:
    """Return whether an instrument is missing or has failed. A value beyond its limits is only refused."""
    return isinstance(error, InstrumentError) and not isinstance(error, LimitError)


@dataclass(frozen=True)
class Problem:
    """A problem is an error as the user is to read it."""

    text: str
    danger: str = ""
    """This says that equipment is at risk, or that an output may still be on."""
    instrument: bool = False
    """An instrument is missing or has failed."""

    @classmethod
    def of(cls, error: Exception) -> Self:
        """Put `error` into words. Its notes are what the bench adds when an output could not be switched off."""
        if isinstance(error, BenchError | InstrumentError | CancelledError):
            text = str(error)
        elif isinstance(error, OSError):
            text = explain_os_error(error)
        else:
            traceback.print_exception(error)
            text = f"A fault in ocdma-bench: {error!r}. Please report it, with the details printed on the console."
        notes = getattr(error, "__notes__", [])
        if isinstance(error, SafetyError):
            return cls("", danger="\n".join([*notes, text]))
        return cls(text, danger="\n".join(notes), instrument=is_instrument_failure(error))


class Notifier(Generic[P]):
    """A notifier tells its listeners on the GUI thread, whichever thread emits it."""

    def __init__(self, post: Post) -> None:
        self._post = post
        self._listeners: list[Callable[P, object]] = []

    def connect(self, listener: Callable[P, object]) -> None:
        self._listeners.append(listener)

    def emit(self, *args: P.args, **kwargs: P.kwargs) -> None:
        for listener in self._listeners:
            if current_thread() is main_thread():
                listener(*args, **kwargs)
            else:
                self._post(partial(listener, *args, **kwargs))


class Worker:
    """A worker is one thread, which runs its jobs in the order given. A job's error goes to `failed` by default."""

    def __init__(self, name: str, post: Post, failed: Callable[[Problem], None]) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=name)
        self._post = post
        self._failed = failed
        self._jobs = 0
        self._joined = False
        self._last_job: Future[None] | None = None

    @property
    def busy(self) -> bool:
        """Return whether the outcome of any job is still to be handed over."""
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
            self._last_job = self._thread.submit(run)

    def then(self, call: Callable[[], object]) -> None:
        """Have `call` called on the GUI thread once the jobs queued so far have ended, whether or not they fail."""
        self.submit(lambda: None, lambda _: call())

    def wait(self) -> None:
        """Wait for the jobs queued so far. This is for another worker's thread, since the GUI thread must not wait."""
        if self._last_job is not None:
            wait([self._last_job])

    def join(self) -> None:
        """Wait for the jobs queued so far, and take no more."""
        self._joined = True
        self._thread.shutdown()

    def _finish(self, callback: Callable[[Any], object] | None, outcome: object) -> None:
        self._jobs -= 1
        if callback is not None:
            callback(outcome)

"""The one way to stop a job: a cancel scope, and waits that end as soon as it is cancelled.

A job runs inside `with cancelled_by(event):`. Whatever it calls, a driver, the simulator or a decoder, asks
`check_cancelled()` now and then, and that raises `CancelledError` once the event is set. So no function needs an
argument for it. Scopes nest: the inner one is cancelled by all that cancels the outer one, and never the reverse.

A new thread starts in no scope. It joins one through `CancelScope.applied`, as the workers of a pool do.

This module uses only the standard library, so that the mathematics may import it too.
"""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from threading import Event, Thread
from typing import TypeVar

T = TypeVar("T")

POLL_S = 0.05
"""A wait looks for a cancel this often. Windows, too, delivers Ctrl-C only between two waits."""


class CancelledError(Exception):
    """The job was told to stop. Nothing has failed, so this is not an instrument's error, and it is never retried."""

    def __init__(self, message: str = "The job was stopped.") -> None:
        super().__init__(message)


class CancelScope(Event):
    """A request to stop. It is set by `set`, by any of `events`, by the scope that it was made in, or `when` true.

    It is an `Event`, so that it can be handed to a user's driver. Setting it never sets what it follows.
    """

    def __init__(self, *events: Event | None, when: Callable[[], bool] | None = None) -> None:
        super().__init__()
        followed = (_current.get(), *events)
        self._causes = [event.is_set for event in followed if event is not None]
        if when is not None:
            self._causes.append(when)

    def is_set(self) -> bool:
        for cause in self._causes:  # Decoders ask often, and `any` would take twice as long.
            if cause():
                return True
        return super().is_set()

    def wait(self, timeout: float | None = None) -> bool:
        deadline_s = math.inf if timeout is None else time.monotonic() + timeout
        while not self.is_set():
            left_s = deadline_s - time.monotonic()
            if left_s <= 0:
                return False
            super().wait(min(left_s, POLL_S))  # What it follows cannot wake it, and so is polled.
        return True

    def applied(self) -> AbstractContextManager[None]:
        """Make this the scope of a `with` block. Any thread may do so, any number of times."""
        return _in_scope(self)


_current: ContextVar[CancelScope | None] = ContextVar("cancel_scope", default=None)


@contextmanager
def _in_scope(scope: CancelScope | None) -> Iterator[None]:
    token = _current.set(scope)
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def cancelled_by(*events: Event | None, when: Callable[[], bool] | None = None) -> Iterator[CancelScope]:
    """Run the block in a new scope, which any of `events` cancels."""
    scope = CancelScope(*events, when=when)
    with scope.applied():
        yield scope


def uncancellable() -> AbstractContextManager[None]:
    """Run the block outside every scope. Switching off and cleaning up must finish, whatever was cancelled."""
    return _in_scope(None)


def is_cancelled() -> bool:
    """Return whether this thread's scope has been cancelled."""
    scope = _current.get()
    return scope is not None and scope.is_set()


def check_cancelled() -> None:
    """Raise `CancelledError` if this thread's scope has been cancelled."""
    if is_cancelled():
        raise CancelledError


def pause(seconds: float) -> None:
    """Sleep, unless the scope is cancelled first."""
    until_s = time.monotonic() + seconds
    check_cancelled()
    while (left_s := until_s - time.monotonic()) > 0:
        time.sleep(min(left_s, POLL_S))
        check_cancelled()


def within(timeout_s: float, call: Callable[[], T]) -> T:
    """Wait at most `timeout_s` for a library's `call`, which may keep no timeout of its own and is deaf to Ctrl-C.

    The call runs on a thread. After a timeout or a cancel, that thread is left to end by itself.
    """
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        Thread(target=run, name="instrument call", daemon=True).start()
    except RuntimeError:  # Python may refuse new threads while it exits.
        return call()
    deadline_s = time.monotonic() + timeout_s
    while not wait([outcome], POLL_S).done:
        check_cancelled()
        if time.monotonic() >= deadline_s:
            raise TimeoutError("timed out")
    return outcome.result()

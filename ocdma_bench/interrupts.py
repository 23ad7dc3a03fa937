"""Handle the signals that ask the program to end: Ctrl-C, SIGTERM and their kin, here all called interrupts.

`treat_termination_as_interrupt` makes each of them raise `KeyboardInterrupt`, so that clean-up runs. `interrupts_held`
and `uninterrupted` hold that exception back while it would do harm, as in the middle of a write or of switching off.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import wraps
from types import FrameType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

TERMINATION = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK") if hasattr(signal, name)]
"""These signals, of those that this system has, end a program without any clean-up unless they are handled."""
POLL_S = 0.2
"""No single wait lasts longer than this, since on Windows Ctrl-C does not end one."""


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


_RAISING_HANDLERS = (signal.default_int_handler, _interrupt)


def treat_termination_as_interrupt() -> None:
    """Make SIGTERM and its kin act like Ctrl-C, so that clean-up runs. A program's own handlers are left alone."""
    if not _on_main_thread():
        return
    for number in TERMINATION:
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, _interrupt)


class _Hold:
    """A signal handler that only notes the signals that arrive. It remembers the handlers that it has displaced."""

    def __init__(self) -> None:
        self.displaced: dict[int, Any] = {}
        self.signals: list[int] = []

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.signals.append(number)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Deliver Ctrl-C and SIGTERM only once the block has ended, or the outermost of several nested blocks.

    Off the main thread this does nothing, since only that thread is ever interrupted.
    """
    if not _on_main_thread():
        yield
        return
    hold = _Hold()
    try:
        for number in (signal.SIGINT, *TERMINATION):
            handler = signal.getsignal(number)
            if callable(handler) and not isinstance(handler, _Hold):
                hold.displaced[number] = handler
                signal.signal(number, hold)
        yield
    finally:
        for number, handler in hold.displaced.items():
            signal.signal(number, handler)
    if hold.signals:
        signal.raise_signal(hold.signals[0])


def interrupt_is_waiting() -> bool:
    """Say whether a signal is being held back that will raise `KeyboardInterrupt`. Any thread may ask."""
    for number in (signal.SIGINT, *TERMINATION):
        hold = signal.getsignal(number)
        if isinstance(hold, _Hold) and number in hold.signals and hold.displaced[number] in _RAISING_HANDLERS:
            return True
    return False


def uninterrupted(function: Callable[P, T]) -> Callable[P, T]:
    """Make `function` run to its end with interrupts held, but not keep the main thread from noticing them.

    Python handles signals only on the main thread, and not while that waits for a stalled disk. So the main thread
    hands the call to another.
    """

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if not _on_main_thread():
            return function(*args, **kwargs)
        outcome: Future[T] = Future()

        def run() -> None:
            try:
                outcome.set_result(function(*args, **kwargs))
            except BaseException as error:
                outcome.set_exception(error)

        with interrupts_held():
            try:
                threading.Thread(target=copy_context().run, args=[run], name=function.__name__).start()
            except RuntimeError:  # Python may refuse new threads while it exits.
                run()
            while not wait([outcome], POLL_S).done:
                pass
            return outcome.result()

    return call

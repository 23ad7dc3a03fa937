"""Ctrl-Z: a suspended program guards nothing, so its benches go dark first."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

suspending = threading.Lock()
"""Held from Ctrl-Z until the program goes on. Nothing may start to switch on meanwhile."""
_acts: list[Callable[[], str]] = []


def _suspend() -> None:
    with suspending:
        # Every bench goes dark before a word is printed, since the terminal may be paused.
        for words in [act() for act in tuple(_acts)]:
            print(f"\n{words}", file=sys.stderr)
        signal.raise_signal(signal.SIGSTOP)


def _handle(number: int, frame: FrameType | None) -> None:
    # The main thread may be in the middle of an exchange with the laser, which it must be left to finish.
    threading.Thread(target=_suspend, name="suspend").start()


def watch_for_suspension() -> None:
    """It takes effect only from the main thread. A program's own handler is left alone."""
    if hasattr(signal, "SIGTSTP") and signal.getsignal(signal.SIGTSTP) is signal.SIG_DFL:
        with suppress(ValueError):
            signal.signal(signal.SIGTSTP, _handle)


@contextmanager
def before_suspension(act: Callable[[], str]) -> Iterator[None]:
    """Call `act`, on another thread, before Ctrl-Z suspends the program. It returns what to tell the user."""
    watch_for_suspension()
    _acts.append(act)
    try:
        yield
    finally:
        _acts.remove(act)

"""Switch every open bench off before Ctrl-Z suspends the program, since a suspended program guards nothing."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

suspending = threading.Lock()
"""This lock is held from Ctrl-Z until the program goes on. Nothing may start to switch on meanwhile."""
_acts: list[Callable[[], str]] = []


def _suspend() -> None:
    """Run every act, tell the user what they did, and only then stop the process."""
    with suspending:
        # Every bench goes dark before a word is printed, since the terminal may be paused.
        messages = [act() for act in tuple(_acts)]
        for message in messages:
            print(f"\n{message}", file=sys.stderr)
        signal.raise_signal(signal.SIGSTOP)


def _handle(number: int, frame: FrameType | None) -> None:
    # The main thread may be in the middle of an exchange with the laser, which it must be left to finish.
    threading.Thread(target=_suspend, name="suspend").start()


def watch_for_suspension() -> None:
    """Take over Ctrl-Z, where the system has it and the program has no handler of its own."""
    if hasattr(signal, "SIGTSTP") and signal.getsignal(signal.SIGTSTP) is signal.SIG_DFL:
        with suppress(ValueError):  # Only the main thread may set a handler.
            signal.signal(signal.SIGTSTP, _handle)


@contextmanager
def before_suspension(act: Callable[[], str]) -> Iterator[None]:
    """Call `act`, on another thread, before Ctrl-Z suspends the program. `act` returns what to tell the user."""
    watch_for_suspension()
    _acts.append(act)
    try:
        yield
    finally:
        _acts.remove(act)

"""How a long decoding shows its progress, and notices a cancel.

A compiled kernel cannot be interrupted. So kernels return to Python after a bounded amount of work, and their caller
then passes a `checkpoint`. That is also when Ctrl-C is heard.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from instruments.cancelling import check_cancelled

OnFraction = Callable[[float], None]
"""A function that is told what fraction of the work is done."""

_PERIOD_S = 0.05
"""Progress is reported this often, and a block of symbols should take no longer."""
_FIRST_SYMBOLS = 8
_GROWTH = 8
"""A block that was quick is followed by one this many times as long."""


@dataclass
class _Progress:
    """How far the decoding on this thread has come, and who is to hear of it."""

    report: OnFraction | None
    due_s: float
    fraction: float = 0.0
    decoding: bool = False


_progress: ContextVar[_Progress | None] = ContextVar("progress", default=None)


@contextmanager
def in_short_steps(report: OnFraction | None = None) -> Iterator[None]:
    """Make this thread's decoders pass a checkpoint every 50 ms or so, and call `report` there."""
    token = _progress.set(_Progress(report, time.monotonic() + _PERIOD_S))
    try:
        yield
    finally:
        _progress.reset(token)


def checkpoint() -> None:
    """Raise `CancelledError` if the job has been cancelled. Otherwise report the progress, if that is due."""
    check_cancelled()
    progress = _progress.get()
    if progress is not None and progress.report is not None and time.monotonic() >= progress.due_s:
        progress.report(progress.fraction)
        progress.due_s = time.monotonic() + _PERIOD_S


def blocks(y: NDArray[Any], most: int) -> Iterator[tuple[int, NDArray[Any]]]:
    """Yield the symbols `y` in blocks of up to `most`, each with its start.

    Within `in_short_steps`, the blocks start small and grow for as long as they prove quick.
    """
    progress = _progress.get()
    if progress is None or progress.decoding:  # A decoder within a decoder knows nothing of the whole.
        for start in range(0, len(y), most):
            yield start, y[start : start + most]
        return
    start = 0
    size = _FIRST_SYMBOLS
    progress.decoding = True
    try:
        while start < len(y):
            progress.fraction = start / len(y)
            checkpoint()
            began_s = time.monotonic()
            yield start, y[start : start + size]
            start += size
            if time.monotonic() - began_s < _PERIOD_S / 2:
                size = min(size * _GROWTH, most)
    finally:
        progress.decoding = False

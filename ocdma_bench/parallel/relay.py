"""Write lines on a thread of their own, so that a paused terminal or a stalled disk holds up no one else."""

import warnings
from collections.abc import Callable
from queue import SimpleQueue
from threading import Condition, Thread
from typing import Self

from ocdma_bench.interrupts import POLL_S

PATIENCE_S = 0.05
"""How long a caller waits for its own line, so that a healthy file is whole even if the program dies just after."""
MOST_WAITING = 100_000
"""Lines beyond these are left out, or a night's stall would fill the memory."""


class Relay:
    """Passes lines to `write` in order. A call never fails, and does not wait at all while `write` is behind.

    Closing waits for every line. If a write failed, it then warns that `name` is incomplete.
    """

    def __init__(self, write: Callable[[str], object], name: str) -> None:
        self._write = write
        self._name = name
        self._lines: SimpleQueue[str | None] = SimpleQueue()
        self._progress = Condition()
        self._waiting = 0
        self._left_out = 0
        self._failure: Exception | None = None
        self._thread = Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __call__(self, line: str) -> None:
        with self._progress:
            if self._waiting >= MOST_WAITING:
                self._left_out += 1
                return
            self._note_gap()
            self._put(line)
            if self._waiting == 1:
                self._progress.wait_for(lambda: not self._waiting, PATIENCE_S)

    def close(self) -> None:
        with self._progress:
            self._note_gap()
            self._lines.put(None)
        while self._thread.is_alive():
            self._thread.join(POLL_S)
        failure = self._failure
        self._failure = None
        if failure is not None:
            warnings.warn(f"The {self._name} is incomplete, since a write failed: {failure}", stacklevel=1)

    def _put(self, line: str) -> None:
        self._waiting += 1
        self._lines.put(line)

    def _note_gap(self) -> None:
        if self._left_out:
            self._put(f"# {self._left_out:,} lines are left out here, since writing had stalled.")
            self._left_out = 0

    def _run(self) -> None:
        while (line := self._lines.get()) is not None:
            try:
                self._write(line)
            except Exception as error:
                self._failure = self._failure or error
            with self._progress:
                self._waiting -= 1
                self._progress.notify_all()

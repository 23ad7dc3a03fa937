"""How large a recording has grown, and how long the disk will hold it."""

import shutil
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_LOOK_S = 1.0
"""The disk is looked at no more often than this."""
_LOOKS = 30
"""The rate of growth is taken over this many looks."""


@dataclass(frozen=True)
class DiskUse:
    """This is the size of a recording, and the room that is left on its disk."""

    size_bytes: int
    free_bytes: int
    full_in_s: float | None
    """The disk is full after this long at the recent rate. It is None until the file has been seen to grow."""


class DiskWatch:
    """A disk watch follows the growth of the file at `path`, and any thread may read its `use`.

    It is the thread that records which calls `look`, since a network drive may be slow to answer.
    """

    def __init__(self, path: Path) -> None:
        self.use: DiskUse | None = None
        self._path = path
        self._sizes: deque[tuple[float, int]] = deque(maxlen=_LOOKS)
        """Each entry is the time of a look, in seconds, and the file's size then."""

    def begin_count(self) -> None:
        """Forget the rate so far: other settings fill the disk at another rate, and a pause is no part of either."""
        self._sizes.clear()

    def look(self) -> None:
        """Bring `use` up to date, unless that was done a moment ago."""
        now_s = time.monotonic()
        if self._sizes and now_s - self._sizes[-1][0] < _LOOK_S:
            return
        with suppress(OSError):  # The writer reports a file that has gone.
            size = self._path.stat().st_size
            free = shutil.disk_usage(self._path.parent).free
            self._sizes.append((now_s, size))
            first_s, first_size = self._sizes[0]
            grown = size - first_size
            full_in_s = free * (now_s - first_s) / grown if grown > 0 else None
            self.use = DiskUse(size, free, full_in_s)

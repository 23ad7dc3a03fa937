"""Keep a run under its name while it is written.

A sync client replaces a file by renaming its own copy over it. The writer's file then has no name, and would vanish
when it is closed. So it is copied to a new name, and takes its own back at the end.
"""

import os
import shutil
import warnings
from contextlib import suppress
from itertools import count
from pathlib import Path

from ocdma_bench.errors import InputError
from ocdma_bench.storage.runfile.creation import RunWriteError
from ocdma_bench.storage.runfile.locking import open_locked
from ocdma_bench.text.replacing import rename

_QUICK_COPY_BYTES = 64 * 2**20


def name_beside(path: Path, word: str) -> Path:
    """An unused name, NAME.word-NUMBER.h5."""
    names = (path.with_stem(f"{path.stem}.{word}-{number}") for number in count(os.getpid()))
    return next(name for name in names if not name.exists())


class NamedFile:
    """The locked file at `path`, followed through any loss of that name."""

    def __init__(self, path: Path) -> None:
        self.path = self._given = path
        self.file = open_locked(path)
        self._own = self._present = path.resolve()
        self._is_watched = self._has_name()  # Some network drives do not tell files apart.
        self._is_waiting = False

    def needs_rescue(self) -> bool:
        """Whether it has lost its name. A long copy waits until `close`, since Ctrl-C would wait for it."""
        if not self._is_watched or self._is_waiting or self._has_name():
            return False
        if os.fstat(self.file.fileno()).st_size <= _QUICK_COPY_BYTES:
            return True
        self._is_waiting = True
        warnings.warn(
            f"{self.path} was replaced or removed by another program, such as a sync client. The run goes on, and "
            "is saved again when it ends or is stopped. Until then, a crash would lose it.",
            stacklevel=1,
        )
        return False

    def rescue(self) -> None:
        """Go on in a copy under another name."""
        lost, copy = self.path, name_beside(self._own, "new")
        try:
            with copy.open("xb") as target:
                self.file.seek(0)
                shutil.copyfileobj(self.file, target)
                target.flush()
                os.fsync(target.fileno())
        except OSError as error:
            self._is_watched = False
            with suppress(OSError):
                copy.unlink()
            if not os.fstat(self.file.fileno()).st_nlink:
                raise RunWriteError(
                    f"{lost} was replaced or deleted by another program, and the run cannot be saved beside it "
                    f"({error.strerror}). Record to a local folder that is not synchronised."
                ) from error
            warnings.warn(f"{lost} has been moved. The run goes on in it, wherever it is now.", stacklevel=1)
            return
        self.file.close()
        self.file, self.path, self._present = open_locked(copy), copy, copy
        warnings.warn(
            f"{lost} was replaced or removed by another program, such as a sync client. Nothing is lost: the run goes "
            f"on in {copy}, and takes its name back at the end.",
            stacklevel=1,
        )

    def close(self) -> None:
        if self.file.closed:
            return
        try:
            if self._is_watched and not self._has_name():
                self.rescue()
        finally:
            self.file.close()
        if self._present != self._own:
            self._take_name_back()

    def _take_name_back(self) -> None:
        try:
            if self._own.exists():
                open_locked(self._own, to_write=False).close()
                other = rename(self._own, name_beside(self._own, "other"))
                warnings.warn(f"The file that had replaced {self._given} is now {other}.", stacklevel=1)
            self._present, self.path = rename(self._present, self._own), self._given
        except (OSError, InputError):
            warnings.warn(f"{self._given} is in use, so the run stays in {self.path}.", stacklevel=1)

    def _has_name(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self.file.fileno()), self._present.stat())
        except FileNotFoundError:
            return False

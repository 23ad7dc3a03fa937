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
from ocdma_bench.storage.runfile.writing.creation import RunWriteError
from ocdma_bench.storage.runfile.writing.locking import open_locked
from ocdma_bench.text.replacing import rename

_QUICK_COPY_BYTES = 64 * 2**20
"""A file up to this size is copied as soon as it has lost its name."""


def name_beside(path: Path, word: str) -> Path:
    """Return an unused name in the folder of `path`, of the form NAME.word-NUMBER.h5."""
    names = (path.with_stem(f"{path.stem}.{word}-{number}") for number in count(os.getpid()))
    return next(name for name in names if not name.exists())


class NamedFile:
    """A named file is the open and locked file at `path`, which is followed through any loss of that name."""

    def __init__(self, path: Path) -> None:
        self.path = path
        """This is where the run is now, as messages give it."""
        self.file = open_locked(path)
        self._given = path
        self._home = path.resolve()
        """This is where the run belongs, with links followed."""
        self._present = self._home
        """This is where the run is now, with links followed."""
        self._is_watched = self._has_name()  # Some network drives do not tell files apart.
        self._is_waiting = False
        """This tells whether the name is lost, and the copy has been put off until `close`."""

    def needs_rescue(self) -> bool:
        """Tell whether to call `rescue` now. A long copy waits until `close`, since Ctrl-C would wait for it."""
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
        """Copy the file, which has lost its name, to another name, and go on in the copy."""
        lost = self.path
        copy = name_beside(self._home, "new")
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
        self.file = open_locked(copy)
        self.path = copy
        self._present = copy
        warnings.warn(
            f"{lost} was replaced or removed by another program, such as a sync client. Nothing is lost: the run goes "
            f"on in {copy}, and takes its name back at the end.",
            stacklevel=1,
        )

    def close(self) -> None:
        """Close the file, and put it back under its first name if it has lost that."""
        if self.file.closed:
            return
        try:
            if self._is_watched and not self._has_name():
                self.rescue()
        finally:
            self.file.close()
        if self._present != self._home:
            self._take_name_back()

    def _take_name_back(self) -> None:
        """Rename the copy to the run's first name. A file that has that name is set aside, unless it is in use."""
        try:
            if self._home.exists():
                open_locked(self._home, to_write=False).close()
                other = rename(self._home, name_beside(self._home, "other"))
                warnings.warn(f"The file that had replaced {self._given} is now {other}.", stacklevel=1)
            self._present = rename(self._present, self._home)
            self.path = self._given
        except (OSError, InputError):
            warnings.warn(f"{self._given} is in use, so the run stays in {self.path}.", stacklevel=1)

    def _has_name(self) -> bool:
        """Tell whether the open file is still the one that its name leads to."""
        try:
            return os.path.samestat(os.fstat(self.file.fileno()), self._present.stat())
        except FileNotFoundError:
            return False

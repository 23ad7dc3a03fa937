"""The lock that gives a file one writer at a time. It shuts no reader out, and goes when its holder dies."""

import errno
import io
import sys
import warnings
from pathlib import Path

from ocdma_bench.errors import InputError

_HELD_BY_ANOTHER = {errno.EACCES, errno.EAGAIN, errno.EDEADLK}

if sys.platform == "win32":
    import msvcrt

    def _lock(file: io.FileIO, to_write: bool) -> None:
        file.seek(1 << 43)  # Windows locks bar reading too, so lock a byte far past the end.
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(file: io.FileIO, to_write: bool) -> None:
        # The exclusive lock shows that nobody else has the file. It is then made a shared one, because HDF5 in other
        # programs takes a shared lock to read, and an exclusive one to write.
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        if to_write and not _is_writable(file):  # On an SMB share, a shared lock bars even its holder's writes.
            fcntl.flock(file, fcntl.LOCK_UN)
            raise OSError(errno.ENOTSUP, "a lock there bars writing")


def open_locked(path: Path, to_write: bool = True) -> io.FileIO:
    """Open an existing file as its only writer or, unless `to_write`, only to keep other writers off it.

    Raises InputError if another has it. On a drive that has no locks, the file is opened all the same.
    """
    file = io.FileIO(str(path), "r+")
    try:
        _lock(file, to_write)
    except OSError as error:
        if error.errno in _HELD_BY_ANOTHER:
            file.close()
            raise InputError(
                f"{path} is in use: another run is writing it, or another program has it open. "
                "Stop or close that first, or choose another file."
            ) from None
        if to_write:
            warnings.warn(
                f"{path} cannot be locked on this drive ({error.strerror}), so a second run would not be kept off it. "
                "It is recorded all the same. A local disk is safer.",
                stacklevel=1,
            )
    return file


def _is_writable(file: io.FileIO) -> bool:
    """Find out by writing the file's first byte over itself."""
    first = file.read(1)
    file.seek(0)
    try:
        file.write(first)
    except PermissionError:
        return False
    return True

"""Guarded reads of an HDF5 file that may be damaged, foreign, or changing under us."""

import io
import json
import os
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from ocdma_bench.errors import InputError
from ocdma_bench.interrupts import interrupts_held
from ocdma_bench.storage.runfile import layout
from ocdma_bench.storage.runfile.journal import JournaledFile
from ocdma_bench.storage.runfile.layout import DamagedRunError

T = TypeVar("T")
_HDF5_ERRORS = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, IndexError)
_ATTEMPTS_AT_REST = 3
"""A file is damaged if so many reads in a row fail while it does not change."""
_ATTEMPTS_LIVE = 200
"""A file that keeps changing is given up after so many failed reads."""
_RETRY_PAUSE_S = 0.001
_MOST_OPEN_OBJECTS = 32


class _FileStamp(NamedTuple):
    """A file's stamp changes whenever the file does."""

    size: int
    modified_ns: int


class CheckedFile:
    """A checked file reads the items of a run file, and refuses any of a wrong type, size or checksum.

    Everything in a run file has a checksum and, once written, stays as it is. So a read that passes is right, and one
    that fails while a writer is at work is simply tried again. Every read must therefore be made within `attempt`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.RLock()
        self._file = io.FileIO(path, "r")
        self._stack = ExitStack()
        self._objects: dict[str, Any] = {}
        self._hdf5: h5py.File | None = None
        self._stamp_when_opened = self._stamp()
        weakref.finalize(self, self._stack.close)  # HDF5 must let go of a Python file before Python ends.

    def close(self) -> None:
        with self._lock, interrupts_held():
            self._forget()
            self._file.close()

    def attempt(self, read: Callable[[], T]) -> T:
        """Return what `read` returns. It uses the methods below, and raises ValueError at anything amiss."""
        failures = 0
        failures_at_rest = 0
        # HDF5 calls back into Python to read, and cannot unwind a Ctrl-C that is raised there.
        with self._lock, interrupts_held():
            if self._file.closed:
                raise ValueError(f"{self.path} is closed")
            while True:
                try:
                    return read()
                except InputError:
                    raise
                except _HDF5_ERRORS as error:
                    self._forget()
                    failures += 1
                    is_at_rest = self._stamp() == self._stamp_when_opened
                    failures_at_rest = failures_at_rest + 1 if is_at_rest else 0
                    if failures_at_rest == _ATTEMPTS_AT_REST or failures == _ATTEMPTS_LIVE:
                        raise self._damage_error(error) from error
                    time.sleep(_RETRY_PAUSE_S)

    def attribute(self, name: str, key: str, kinds: str) -> Any:
        """Return an attribute if it is one number or fixed-length string of one of NumPy's `kinds`, or else None."""
        attributes = self._object(name).attrs
        if key not in attributes:
            return None
        stored = attributes.get_id(key)
        return attributes[key] if stored.shape == () and stored.dtype.kind in kinds else None

    def json(self, name: str) -> Any:
        """Return the value of a dataset that holds JSON, once its checksum has passed."""
        dataset = self._object(name)
        if dataset.shape != () or dataset.dtype.kind != "S":
            raise ValueError(f"{name} is not text")
        self._check_size(name, dataset.dtype.itemsize, layout.MAX_TEXT_BYTES)
        text = bytes(dataset[()])
        verify_checksum(layout.checksum(text, name), self.attribute(name, "crc32", "u"), name)
        return json.loads(text)

    def array(self, name: str, start: int, count: int | None, limit: int, dtype: Any = None) -> NDArray[Any]:
        """Return `count` rows of a dataset, or all if that is None. The caller verifies their checksum.

        They may hold at most `limit` values. Those must be of `dtype`, or any plain numbers if that is None.
        """
        dataset = self._object(name)
        has_right_type = dataset.dtype.kind in "iuf" if dtype is None else dataset.dtype == dtype
        if not has_right_type:
            raise ValueError(f"{name} has the wrong type")
        rows, *width = dataset.shape
        count = rows if count is None else count
        if not 0 <= start <= start + count <= rows or len(width) > 1:
            raise ValueError(f"{name} has the wrong size")
        size = dataset.dtype.itemsize
        self._check_size(name, count * size * max([1, *width]), limit * size)
        return dataset[start : start + count]

    def rows(self, name: str, start: int, count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
        """Return `count` rows of a table, once the checksum of each has passed."""
        rows = self.array(name, start, count, layout.MAX_SEGMENTS, dtype)
        for position, row in enumerate(rows, start):
            verify_checksum(layout.row_checksum(row, f"{name}/{position}"), row["crc32"], f"row {position} of {name}")
        return rows

    def _object(self, name: str) -> Any:
        """Return the group or dataset with this full name. HDF5 is opened afresh if a read has failed."""
        if self._hdf5 is None:
            self._stamp_when_opened = self._stamp()
            self._hdf5 = self._stack.enter_context(layout.open_hdf5(JournaledFile(self._file), "r"))
        if name == "/":
            return self._hdf5
        if name not in self._objects:
            if len(self._objects) >= _MOST_OPEN_OBJECTS:
                self._objects.clear()
            parent, _, leaf = name.rpartition("/")
            self._objects[name] = _child(self._object(parent or "/"), leaf, name)
        return self._objects[name]

    def _check_size(self, name: str, declared: int, limit: int) -> None:
        if declared > min(limit, self._stamp_when_opened.size):
            raise ValueError(f"{name} claims {declared:,} bytes, more than the file can hold")

    def _stamp(self) -> _FileStamp:
        status = os.fstat(self._file.fileno())
        return _FileStamp(status.st_size, status.st_mtime_ns)

    def _forget(self) -> None:
        """Close HDF5, and with it all that it has cached."""
        self._hdf5 = None
        self._objects = {}
        self._stack.close()

    def _damage_error(self, error: Exception) -> DamagedRunError:
        cause = str(error.args[0] if isinstance(error, KeyError) and error.args else error)
        # HDF5 has no error code for a short file. Its words choose only ours, and the error is the same.
        state = "truncated: its end is missing" if "truncated file" in cause else f"corrupted: {cause}"
        return layout.damage_error(self.path, state)


def verify_checksum(computed: int, stored: Any, what: str) -> None:
    """Raise ValueError, which `CheckedFile.attempt` takes for damage, unless the two checksums of `what` agree."""
    if computed != stored:
        raise ValueError(f"the checksum of {what} does not match")


def _child(group: Any, leaf: str, name: str) -> Any:
    """Return the member `leaf` of a group, if it is stored in this file and unfiltered. Messages call it `name`."""
    if not isinstance(group, h5py.Group) or not group.id.links.exists(leaf.encode()):
        raise ValueError(f"{name} is missing")
    if group.id.links.get_info(leaf.encode()).type != h5py.h5l.TYPE_HARD:
        raise ValueError(f"{name} is a link, and links are not followed")
    child = group[leaf]
    if isinstance(child, h5py.Dataset):
        storage = child.id.get_create_plist()
        if storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count():
            raise ValueError(f"{name} is a link to data in other files, and links are not followed")
        if storage.get_nfilters():
            raise ValueError(f"{name} has been compressed or filtered")
    elif leaf != "segments" and not leaf.isdigit():
        raise ValueError(f"{name} is not a dataset")
    return child

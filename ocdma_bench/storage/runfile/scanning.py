"""Find the datasets of a damaged run file without HDF5, which gives up at the first fault on the way to them.

Each dataset has an object header that starts with "OHDR" and says where its bytes lie. Nothing found here is trusted:
names, which the groups hold, are not read, and the run's own checksums decide what is what. The structures are those
of the HDF5 File Format Specification, in the versions that `layout.open_hdf5` has HDF5 write.
"""

import io
import math
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.storage.runfile.journal import JournaledFile

DAMAGE = (ValueError, TypeError, LookupError, ArithmeticError, struct.error)
"""What reading damaged bytes can raise."""

_SHAPE, _TYPE, _LAYOUT, _ATTRIBUTE, _CONTINUATION = 0x01, 0x03, 0x08, 0x0C, 0x10
_INTEGER, _FLOAT, _TEXT = 0, 1, 3
_CHUNKED = 2
_BLOCK_BYTES = 2**20
_MAX_HEADER_BYTES, _MAX_HEADER_PARTS = 2**16, 16
_NODE_BYTES, _NODE_ENTRIES = 24, 64


class ScannedFile:
    def __init__(self, file: io.FileIO) -> None:
        self._view = JournaledFile(file)
        self.size = self._view.size

    def read(self, start: int, count: int) -> bytes:
        """What lies past the end, or on a bad sector, reads as zeros."""
        if not 0 <= count <= max(self.size, _BLOCK_BYTES + 3):
            raise ValueError("more than the file can hold")
        data = bytearray(count)
        with suppress(OSError):
            self._view.seek(min(start, self.size))
            self._view.readinto(data)
        return bytes(data)

    def datasets(self, progress: Callable[[float], object]) -> Iterator["FoundDataset"]:
        """Yield the datasets in the order of their headers. `progress` is told what share of the file has been read."""
        for start in range(0, self.size, _BLOCK_BYTES):
            progress(start / self.size)
            for found in re.finditer(b"OHDR", self.read(start, _BLOCK_BYTES + 3)):
                with suppress(*DAMAGE):
                    yield FoundDataset(self, start + found.start())

    def messages(self, address: int) -> Iterator[tuple[int, bytes]]:
        """(type, content) of each message of an object header."""
        head = self.read(address, 40)
        flags = head[5]
        at, width = 6 + 16 * bool(flags & 0x20) + 4 * bool(flags & 0x10), 1 << (flags & 3)
        parts = [(address + at + width, int.from_bytes(head[at : at + width], "little"))]
        lead = 6 if flags & 0x04 else 4
        for _ in range(_MAX_HEADER_PARTS):
            start, size = parts.pop() if parts else (0, 0)
            data, at = self.read(start, min(size, _MAX_HEADER_BYTES)), 0
            while at + lead <= len(data):
                kind, size = struct.unpack_from("<BH", data, at)
                content, at = data[at + lead : at + lead + size], at + lead + size
                if kind == _CONTINUATION:
                    start, size = struct.unpack_from("<2Q", content)
                    parts.append((start + 4, max(size - 8, 0)))  # Within its signature and its checksum.
                yield kind, content


class FoundDataset:
    """Raises one of `DAMAGE` unless a dataset's header lies at `address`."""

    def __init__(self, file: ScannedFile, address: int) -> None:
        self._file, self.address = file, address
        self.crc32: int | None = None
        """Its attribute of that name."""
        messages: dict[int, bytes] = {}
        for kind, content in file.messages(address):
            messages.setdefault(kind, content)
            if kind == _ATTRIBUTE and content[9:15] == b"crc32\0":
                (self.crc32,) = struct.unpack_from("<I", content, 9 + sum(struct.unpack_from("<3H", content, 2)))
        self.shape = struct.unpack_from(f"<{messages[_SHAPE][1]}Q", messages[_SHAPE], 4)
        kind, flags, self.item_bytes = struct.unpack_from("<BB2xI", messages[_TYPE])
        letters = {_INTEGER: "i" if flags & 0x08 else "u", _FLOAT: "f", _TEXT: "S"}
        self.kind = letters.get(kind & 0x0F, "V")
        """As NumPy has it. A table's rows are "V"."""
        self._layout = messages[_LAYOUT]
        self.is_list = self._layout[1] == _CHUNKED
        (self.chunk_rows,) = struct.unpack_from("<I", self._layout, 11) if self.is_list else (0,)

    def whole(self) -> bytes:
        """Of a dataset that was written at once."""
        return self._file.read(*struct.unpack_from("<2Q", self._layout, 2))

    def rows(self, start: int, count: int, dtype: Any = None) -> NDArray[Any]:
        """Of a list, whatever its header says of its length. Rows that cannot be found are zeros."""
        chunk, row_bytes = self.chunk_rows, self.item_bytes * math.prod(self.shape[1:])
        if start < 0 or not 0 <= count * row_bytes <= self._file.size:
            raise ValueError("more than the file can hold")
        parts = []
        for first in range(start - start % chunk, start + count, chunk):
            low, high = max(start, first), min(start + count, first + chunk)
            address = self._chunks.get(first, self._file.size)
            parts.append(self._file.read(address + (low - first) * row_bytes, (high - low) * row_bytes))
        return np.frombuffer(b"".join(parts), dtype or f"<{self.kind}{self.item_bytes}").reshape(count, *self.shape[1:])

    @property
    def chunk_starts(self) -> list[int]:
        """The first row of each chunk that can be found."""
        return sorted(self._chunks)

    @cached_property
    def _chunks(self) -> dict[int, int]:
        """The address of each chunk by its first row, from the B-tree."""
        entry = struct.Struct(f"<8xQ{8 * len(self.shape)}xQ")
        chunks: dict[int, int] = {}
        nodes, seen = list(struct.unpack_from("<Q", self._layout, 3)), set()
        while nodes:
            node = self._file.read(address := nodes.pop(), _NODE_BYTES + _NODE_ENTRIES * entry.size)
            if address in seen or not node.startswith(b"TREE"):
                continue
            seen.add(address)
            level, used = struct.unpack_from("<BH", node, 5)
            for first, child in list(entry.iter_unpack(node[_NODE_BYTES:]))[:used]:
                nodes.append(child) if level else chunks.setdefault(first, child)
        return chunks

"""Find the datasets of a damaged run file without HDF5, which gives up at the first fault on the way to them.

Each dataset has an object header that starts with "OHDR". The header is a series of messages, which give the dataset's
shape, its type, and where its bytes lie. A list, which is a dataset that grows, lies in chunks that a B-tree points to.

Nothing found here is trusted: names, which the groups hold, are not read, and the run's own checksums decide what is
what. The structures are those of the HDF5 File Format Specification, in the versions that `layout.open_hdf5` has HDF5
write.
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
"""Reading damaged bytes can raise any of these."""

_SIGNATURE = b"OHDR"
_BLOCK_BYTES = 2**20
_BLOCK_OVERLAP = len(_SIGNATURE) - 1
"""Blocks overlap by so many bytes, so that a signature that lies across two is found."""

# These are the flags of an object header.
_SIZE_WIDTH_BITS = 0x03
_HAS_CREATION_ORDER = 0x04
_HAS_ATTRIBUTE_LIMITS = 0x10
_HAS_TIMES = 0x20
_LONGEST_PREFIX_BYTES = 40
_MAX_HEADER_BYTES = 2**16
_MAX_HEADER_PARTS = 16

# These are the types of its messages.
_SHAPE = 0x01
_TYPE = 0x03
_LAYOUT = 0x08
_ATTRIBUTE = 0x0C
_CONTINUATION = 0x10

# These are values within those messages.
_INTEGER_CLASS = 0
_FLOAT_CLASS = 1
_TEXT_CLASS = 3
_IS_SIGNED = 0x08
_CHUNKED_LAYOUT = 2
_ATTRIBUTE_NAME_AT = 9

_NODE_HEADER_BYTES = 24
_NODE_ENTRIES = 64


class ScannedFile:
    """A scanned file is a run file that is read as bare bytes, as of its last whole commit."""

    def __init__(self, file: io.FileIO) -> None:
        self._view = JournaledFile(file)
        self.size = self._view.size

    def read(self, start: int, count: int) -> bytes:
        """Return `count` bytes. Those that lie past the end, or on a bad sector, are zeros."""
        if not 0 <= count <= max(self.size, _BLOCK_BYTES + _BLOCK_OVERLAP):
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
            for signature in re.finditer(_SIGNATURE, self.read(start, _BLOCK_BYTES + _BLOCK_OVERLAP)):
                with suppress(*DAMAGE):
                    yield FoundDataset(self, start + signature.start())

    def messages(self, address: int) -> Iterator[tuple[int, bytes]]:
        """Yield the type and the content of each message of the object header at `address`."""
        prefix = self.read(address, _LONGEST_PREFIX_BYTES)
        flags = prefix[5]
        size_at = 6
        if flags & _HAS_TIMES:
            size_at += 16
        if flags & _HAS_ATTRIBUTE_LIMITS:
            size_at += 4
        size_end = size_at + (1 << (flags & _SIZE_WIDTH_BITS))
        message_header_bytes = 6 if flags & _HAS_CREATION_ORDER else 4

        # A header may go on in other parts of the file, each of which has a start and a size.
        parts = [(address + size_end, int.from_bytes(prefix[size_at:size_end], "little"))]
        for _ in range(_MAX_HEADER_PARTS):
            if not parts:
                return
            start, size = parts.pop()
            for kind, content in _split_messages(self.read(start, min(size, _MAX_HEADER_BYTES)), message_header_bytes):
                if kind == _CONTINUATION:
                    start, size = struct.unpack_from("<2Q", content)
                    parts.append((start + 4, max(size - 8, 0)))  # The messages lie between a signature and a checksum.
                yield kind, content


def _split_messages(data: bytes, message_header_bytes: int) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + message_header_bytes <= len(data):
        kind, size = struct.unpack_from("<BH", data, at)
        at += message_header_bytes
        yield kind, data[at : at + size]
        at += size


class FoundDataset:
    """This is the dataset whose header lies at `address`. If none does, making it raises one of `DAMAGE`."""

    def __init__(self, file: ScannedFile, address: int) -> None:
        self._file = file
        self.address = address
        self.crc32: int | None = None
        """This is its attribute of that name, which texts have."""
        messages: dict[int, bytes] = {}
        for kind, content in file.messages(address):
            messages.setdefault(kind, content)
            if kind == _ATTRIBUTE and content.startswith(b"crc32\0", _ATTRIBUTE_NAME_AT):
                # The value follows the attribute's name, type and shape, whose three sizes come first.
                value_at = _ATTRIBUTE_NAME_AT + sum(struct.unpack_from("<3H", content, 2))
                (self.crc32,) = struct.unpack_from("<I", content, value_at)

        rank = messages[_SHAPE][1]
        self.shape = struct.unpack_from(f"<{rank}Q", messages[_SHAPE], 4)
        version_and_class, flags, self.item_bytes = struct.unpack_from("<BB2xI", messages[_TYPE])
        letters = {_INTEGER_CLASS: "i" if flags & _IS_SIGNED else "u", _FLOAT_CLASS: "f", _TEXT_CLASS: "S"}
        self.kind = letters.get(version_and_class & 0x0F, "V")
        """This is NumPy's letter for the kind of its type. A table's rows are "V"."""
        self._layout = messages[_LAYOUT]
        self.is_list = self._layout[1] == _CHUNKED_LAYOUT
        self.chunk_rows = struct.unpack_from("<I", self._layout, 11)[0] if self.is_list else 0

    def whole(self) -> bytes:
        """Return the bytes of a dataset that is not a list, and so lies in one piece."""
        start, count = struct.unpack_from("<2Q", self._layout, 2)
        return self._file.read(start, count)

    def rows(self, start: int, count: int, dtype: Any = None) -> NDArray[Any]:
        """Return rows of a list, whatever its header says of its length. Rows that cannot be found are zeros."""
        row_bytes = self.item_bytes * math.prod(self.shape[1:])
        if start < 0 or not 0 <= count * row_bytes <= self._file.size:
            raise ValueError("more than the file can hold")
        end = start + count
        parts = []
        for chunk_start in range(start - start % self.chunk_rows, end, self.chunk_rows):
            low = max(start, chunk_start)
            high = min(end, chunk_start + self.chunk_rows)
            address = self._chunks.get(chunk_start, self._file.size)
            parts.append(self._file.read(address + (low - chunk_start) * row_bytes, (high - low) * row_bytes))
        values = np.frombuffer(b"".join(parts), dtype or f"<{self.kind}{self.item_bytes}")
        return values.reshape(count, *self.shape[1:])

    @property
    def chunk_starts(self) -> list[int]:
        """These are the first rows of the chunks that can be found."""
        return sorted(self._chunks)

    @cached_property
    def _chunks(self) -> dict[int, int]:
        """This gives the address of each chunk by its first row. They are the leaves of the B-tree."""
        entry = struct.Struct(f"<8xQ{8 * len(self.shape)}xQ")  # It gives a first row, and the address of a child.
        chunks: dict[int, int] = {}
        (root,) = struct.unpack_from("<Q", self._layout, 3)
        to_visit = [root]
        visited = set()
        while to_visit:
            address = to_visit.pop()
            node = self._file.read(address, _NODE_HEADER_BYTES + _NODE_ENTRIES * entry.size)
            if address in visited or not node.startswith(b"TREE"):
                continue
            visited.add(address)
            level, entries_used = struct.unpack_from("<BH", node, 5)
            for first_row, child in list(entry.iter_unpack(node[_NODE_HEADER_BYTES:]))[:entries_used]:
                if level == 0:
                    chunks.setdefault(first_row, child)
                else:
                    to_visit.append(child)
        return chunks

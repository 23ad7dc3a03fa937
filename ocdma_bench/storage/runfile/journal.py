"""All-or-nothing changes to a file.

HDF5 updates its structures in several writes, and a process that dies between two of them can lose old data. So HDF5
is given a `JournaledFile`, which holds its writes in memory. `commit` then

1. appends the new bytes, which nothing refers to yet, followed by a journal of the pages that change;
2. changes those pages;
3. cuts the journal off.

A file that ends in a whole journal is read with the journal's pages. Any other file is complete as it stands.
"""

import io
import os
import struct
import zlib
from contextlib import suppress
from typing import Any

PAGE = 4096
_MAGIC = b"OCDMAJNL"
_ENTRY = struct.Struct("<QI")  # Page number and length, followed by its bytes.
_TRAILER = struct.Struct("<QI8s")  # Length and CRC-32 of the entries, and the magic.
_MAX_JOURNAL_BYTES = 1 << 30


class JournaledFile(io.RawIOBase):
    """A journaled file is a view of `file` as of its last commit. Writes change the view alone, until `commit`.

    The first `_base` bytes are on the disk, except for the changed `_pages`. The `_tail` holds the bytes after those.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self._position = 0
        self._base, self._pages = _read_journal(file)
        self._tail = bytearray()

    @property
    def size(self) -> int:
        return self._base + len(self._tail)

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self._position
        on_disk = self._bytes_on_disk(start, len(view))
        if on_disk:
            _read_at(self._file, start, view[:on_disk])
        if self._pages:
            for number, in_page, in_view in _overlaps(start, on_disk):
                if number in self._pages:
                    part = self._pages[number][in_page]  # The file's old last page is short.
                    view[in_view][: len(part)] = part
        in_tail = len(view) - on_disk
        if in_tail:
            first = start + on_disk - self._base
            view[on_disk:] = self._tail[first : first + in_tail].ljust(in_tail, b"\0")
        self._position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self._position
        on_disk = self._bytes_on_disk(start, len(view))
        for number, in_page, in_view in _overlaps(start, on_disk):
            self._page(number)[in_page] = view[in_view]
        in_tail = len(view) - on_disk
        if in_tail:
            self.truncate(start + on_disk)
            first = start + on_disk - self._base
            self._tail[first : first + in_tail] = view[on_disk:]
        self._position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        """Grow the view to `size`. It never shrinks, since HDF5 ignores bytes past its own end."""
        self._tail += bytes(max(0, (size or 0) - self.size))
        return self.size

    def commit(self, *, durable: bool = False) -> None:
        """Write the changes, all or none. If `durable`, that holds through a power cut too."""
        try:
            _write_at(self._file, self._base, self._tail)
            self._sync(durable)
            _write_at(self._file, self.size, _journal(self._pages))
            self._sync(durable)
        except OSError:
            with suppress(OSError):
                self._file.truncate(self._base)
            raise
        self._base = self.size
        self._tail = bytearray()
        self.settle(durable=durable)

    def settle(self, *, durable: bool = False) -> None:
        """Move the journal's pages into place and cut it off."""
        # Other programs ignore the journal. They fare best if the file's length comes first, and data before headers.
        for number in sorted(self._pages, key=lambda number: (number > 0, -number)):
            _write_at(self._file, number * PAGE, self._pages[number])
        self._sync(durable)
        self._file.truncate(self._base)
        self._pages = {}

    def _bytes_on_disk(self, start: int, count: int) -> int:
        """Return how many of the `count` bytes from `start` lie ahead of the tail."""
        return max(0, min(count, self._base - start))

    def _sync(self, durable: bool) -> None:
        if durable:
            os.fsync(self._file.fileno())

    def _page(self, number: int) -> bytearray:
        """Return the copy of a page in which its changes are made."""
        if number not in self._pages:
            page = bytearray(min(PAGE, self._base - number * PAGE))
            _read_at(self._file, number * PAGE, memoryview(page))
            self._pages[number] = page
        return self._pages[number]


def _overlaps(start: int, count: int) -> list[tuple[int, slice, slice]]:
    """Return, for each page that a range of bytes touches, its number, its part in that, and the range's part in it."""
    if not count:
        return []
    end = start + count
    parts = []
    for number in range(start // PAGE, (end - 1) // PAGE + 1):
        page_start = number * PAGE
        low = max(start, page_start)
        high = min(end, page_start + PAGE)
        parts.append((number, slice(low - page_start, high - page_start), slice(low - start, high - start)))
    return parts


def _read_at(file: io.FileIO, offset: int, view: memoryview) -> None:
    """Fill `view` from the file. Bytes past the file's end are zeros."""
    file.seek(offset)
    while view and (count := file.readinto(view)):
        view = view[count:]
    view[:] = bytes(len(view))


def _write_at(file: io.FileIO, offset: int, data: bytes | bytearray) -> None:
    file.seek(offset)
    done = 0
    with memoryview(data) as view:
        while done < len(view):
            done += file.write(view[done:])


def _journal(pages: dict[int, bytearray]) -> bytes:
    entries = b"".join(_ENTRY.pack(number, len(page)) + page for number, page in pages.items())
    return entries + _TRAILER.pack(len(entries), zlib.crc32(entries), _MAGIC)


def _read_journal(file: io.FileIO) -> tuple[int, dict[int, bytearray]]:
    """Return the file's length without its journal, and the journal's pages, if it ends in a whole one."""
    size = file.seek(0, os.SEEK_END)
    trailer = bytearray(_TRAILER.size)
    _read_at(file, max(0, size - len(trailer)), memoryview(trailer))
    length, checksum, magic = _TRAILER.unpack(trailer)
    base = size - len(trailer) - length
    if magic != _MAGIC or base < 0 or length > _MAX_JOURNAL_BYTES:
        return size, {}
    entries = bytearray(length)
    _read_at(file, base, memoryview(entries))
    if zlib.crc32(entries) != checksum:
        return size, {}
    pages = {}
    at = 0
    while at + _ENTRY.size <= length:
        number, count = _ENTRY.unpack_from(entries, at)
        at += _ENTRY.size + count
        if count > PAGE or at > length or number * PAGE + count > base:
            return size, {}
        pages[number] = entries[at - count : at]
    return base, pages

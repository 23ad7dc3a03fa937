"""The numbers in a text table of any size and encoding, read a piece at a time into arrays that are allocated once.

The compiled parser in `kernel.py` takes batches of plainly written lines. A line at which it stops is parsed here, in
Python, which also finds what is wrong with it. Lines are counted from 1, and rows, which are the kept lines, from 0.
"""

import codecs
import re
from bisect import bisect_left, bisect_right
from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float64Array
from ocdma_bench.storage.traces.checks import UnreadableError, check_samples
from ocdma_bench.storage.traces.csv.kernel import SKIPPED, WATCHED, scan_rows
from ocdma_bench.storage.traces.csv.layout import TableLayout
from ocdma_bench.text.cells import is_comment
from ocdma_bench.text.decode import ENCODING_HEAD_BYTES, decode_bytes, wide_encoding
from ocdma_bench.text.numbers import reads_either_way

CHUNK_BYTES = 2**20
_BATCH_LINES = 2**14
_MAX_FAULTS = 1000
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n)")

# A last line with no line end is compared with the lines and the values before it.
_COMPARED_BYTES = 4096
_MOST_COMPARED_LINES = 50
_FEW_LINES = 5
_MOST_COMPARED_VALUES = 10_000
_FEW_VALUES = 20
_OUTLIER_FACTOR = 3


def read_chunks(path: Path) -> Generator[bytes, None, None]:
    """Yield the file in pieces of whole lines, with one byte to each ASCII character. The last may lack its end."""
    with path.open("rb") as file:
        encoding = wide_encoding(file.read(ENCODING_HEAD_BYTES))
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        file.seek(0)
        if file.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
            file.seek(0)
        rest = b""
        while data := file.read(CHUNK_BYTES):
            if decoder:
                data = decoder.decode(data).encode("utf-8", "replace")
            data = rest + data
            # A final CR waits for the LF that may follow it.
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            rest = data[end:]
            if len(rest) > CHUNK_BYTES:
                raise UnreadableError("it has a line of over a million characters", "Save it with one sample per line.")
            if end:
                yield data[:end]
        if rest:
            yield rest


def _most_rows(path: Path, channel_count: int) -> int:
    """Count the file's lines, and refuse it as soon as they would give too many samples."""
    line_ends = 0
    for chunk in read_chunks(path):
        data = np.frombuffer(chunk, np.uint8)
        line_ends += int(np.count_nonzero(data == ord("\n")))
        if b"\r" in chunk:  # A CR with no LF after it ends a line too.
            line_ends += int(np.count_nonzero((data[:-1] == ord("\r")) & (data[1:] != ord("\n"))))
        if chunk.endswith(b"\r"):
            line_ends += 1
        check_samples(line_ends * channel_count)
    return line_ends + 1


class _Batch(NamedTuple):
    """A batch is a run of lines that were stored together. It is kept to tell the line of each row."""

    first_row: int
    first_line: int
    kept_lines: NDArray[np.uint16] | None
    """If the batch had empty lines, this says which of its lines became rows."""


class Rows:
    """This holds some `columns` of a whole table. Empty lines are left out, and an empty or faulty cell is NaN."""

    def __init__(self, path: Path, layout: TableLayout, columns: list[int], channel_count: int) -> None:
        self.unexpected: dict[int, str] = {}
        """This gives the first cell of each column that was expected to be empty, and is not."""
        self.faults: dict[int, str] = {}
        """This says what is wrong with a line, by its number."""
        self.warnings: list[str] = []
        self._layout = layout
        self._watched = set(layout.spare_columns)
        self._slots = np.full(layout.width, SKIPPED, np.int64)
        """This tells the compiled parser what to do with each column: see `scan_rows`."""
        self._slots[list(layout.spare_columns)] = WATCHED
        self._slots[columns] = range(len(columns))
        capacity = _most_rows(path, channel_count)
        self._arrays = {column: np.empty(capacity) for column in columns}
        self._buffer = np.empty((len(columns), _BATCH_LINES))
        self._batches: list[_Batch] = []
        self._row_count = 0
        self._next_line = 1
        previous_chunk = b""
        for chunk in read_chunks(path):
            if chunk.endswith((b"\n", b"\r")):
                self._read_lines(chunk)
            else:
                self._read_unended_line(chunk, previous_chunk)
            previous_chunk = chunk

    def column(self, column: int) -> Float64Array:
        """Return the (rows,) values of a column."""
        return self._arrays[column][: self._row_count]

    def line(self, row: int) -> int:
        """Return the line on which a row stands."""
        batch = self._batches[bisect_right(self._batches, row, key=lambda batch: batch.first_row) - 1]
        position = row - batch.first_row
        return batch.first_line + (position if batch.kept_lines is None else int(batch.kept_lines[position]))

    def stray_empty_line(self, rows: range) -> int | None:
        """Return the first skipped line among two or more `rows`, or None if they are all spaced alike."""
        first = rows[0]
        last = rows[-1]
        spacing = min(self.line(row + 1) - self.line(row) for row in (first, last - 1))

        def lines_late(row: int) -> int:
            return self.line(row) - self.line(first) - (row - first) * spacing

        if lines_late(last) == 0:
            return None
        first_late = bisect_left(range(rows.stop), True, first, key=lambda row: lines_late(row) > 0)
        return self.line(min(first_late, last)) - 1

    def _read_lines(self, chunk: bytes) -> None:
        """Read a piece of the file that ends in a line end."""
        layout = self._layout
        data = np.frombuffer(chunk, np.uint8)
        separator = ord(layout.dialect.separator)
        decimal = ord(layout.dialect.decimal)
        at = 0
        while at < len(chunk):
            if self._next_line >= layout.first_line:
                at, line_count = scan_rows(data, at, separator, decimal, self._slots, layout.needed_cells, self._buffer)
                self._keep(self._buffer[:, :line_count])
            if line := _LINE.match(chunk, at):
                self._keep(self._parse(decode_bytes(line[1])))
                at = line.end()

    def _keep(self, values: Float64Array) -> None:
        """Store the (columns, lines) values of the next lines. A line with no value is dropped, unless it is faulty."""
        first_line = self._next_line
        self._next_line += values.shape[1]
        kept_lines = None
        if np.isnan(values[0]).any() and first_line not in self.faults:
            kept_lines = np.flatnonzero(~np.isnan(values).all(axis=0)).astype(np.uint16)
            values = values[:, kept_lines]
        count = values.shape[1]
        if not count:
            return
        self._batches.append(_Batch(self._row_count, first_line, kept_lines))
        for array, column_values in zip(self._arrays.values(), values, strict=True):
            array[self._row_count : self._row_count + count] = column_values
        self._row_count += count

    def _parse(self, line: str) -> Float64Array:
        """Return the (columns, 1) values of the next line, and note any fault in it."""
        values = np.full((len(self._arrays), 1), np.nan)
        layout = self._layout
        if self._next_line < layout.first_line or is_comment(line):
            return values
        cells = layout.dialect.cells(line)
        if not any(cells):
            return values
        if len(cells) < layout.needed_cells or any(cells[layout.width :]):
            self._note_fault(f"'{line.strip()[:60]}' has {len(cells)} cells where the other rows have {layout.width}")
            return values
        cells += [""] * (layout.width - len(cells))
        self._note_unexpected(cells)
        for slot, column in enumerate(self._arrays):
            cell = cells[column]
            value = layout.dialect.number(cell)
            if value is not None:
                values[slot] = value
            elif reads_either_way(cell):
                self._note_fault(f"'{cell}' is ambiguous, as the other rows have another decimal mark")
            elif cell:
                self._note_fault(f"'{cell[:40]}' is not a number")
        return values

    def _note_unexpected(self, cells: list[str]) -> None:
        """Keep the first cell of each watched column that is not empty, and stop watching that column."""
        for column in sorted(self._watched):
            if cells[column]:
                self.unexpected[column] = cells[column]
                self._watched.remove(column)
                self._slots[column] = SKIPPED

    def _note_fault(self, fault: str) -> None:
        self.faults.setdefault(self._next_line, fault)
        if len(self.faults) > _MAX_FAULTS:
            line, first_fault = next(iter(self.faults.items()))
            cause = f"{first_fault}, and over {_MAX_FAULTS} more lines are faulty"
            raise UnreadableError(cause, "Save it again.", f"line {line}")

    def _read_unended_line(self, data: bytes, previous_chunk: bytes) -> None:
        """Read a last line that has no line end. An editor may have left it so, or it may be cut off in a number."""
        line = decode_bytes(data.rstrip(b"\0"))
        number = self._next_line
        values = self._parse(line)
        if np.isnan(values).all() and number not in self.faults:
            return
        whole_lines = decode_bytes(previous_chunk[-_COMPARED_BYTES:]).split("\n")[1:-1]
        earlier_lines = whole_lines[-min(self._row_count, _MOST_COMPARED_LINES) :]
        earlier_endings = {self._ending(earlier) for earlier in earlier_lines if earlier.strip()}
        is_damaged = self.faults.pop(number, None) or np.isnan(values).any()
        others_end_alike = len(earlier_endings) == 1 and len(earlier_lines) > _FEW_LINES
        if not is_damaged and earlier_endings == {self._ending(line)}:
            self._keep(values)
        elif is_damaged or others_end_alike or self._is_outlier(values):
            self.warnings.append(f"The last row, on line {number}, is cut off and was left out.")
        else:
            self.warnings.append(f"The last row, on line {number}, has no line end. It is kept, but may be cut off.")
            self._keep(values)

    def _ending(self, line: str) -> tuple[int, str]:
        """Return how a line ends: its count of cells, and the pattern of its last cell after the whole part."""
        cells = self._layout.dialect.cells(line) or [""]
        return len(cells), re.sub(r"[\d+-]", "0", cells[-1].lstrip("+-0123456789"))

    def _is_outlier(self, values: Float64Array) -> bool:
        """Tell whether a row's last value is far larger than those before it, as one that lost its exponent is."""
        last_column = max(self._arrays)
        earlier = np.abs(self.column(last_column)[-_MOST_COMPARED_VALUES:])
        earlier = earlier[np.isfinite(earlier)]
        value = values[self._slots[last_column], 0]
        return earlier.size > _FEW_VALUES and abs(value) > _OUTLIER_FACTOR * earlier.max()

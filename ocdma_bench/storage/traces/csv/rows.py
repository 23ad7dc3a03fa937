"""The numbers in a text table, read a piece at a time into arrays that are allocated once."""

import re
from bisect import bisect_left, bisect_right
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import InputError
from ocdma_bench.storage.traces.csv.chunks import read_chunks
from ocdma_bench.storage.traces.csv.kernel import SKIPPED, WATCHED, scan_rows
from ocdma_bench.storage.traces.csv.layout import TableLayout
from ocdma_bench.storage.traces.limits import check_samples
from ocdma_bench.text.decode import decode_bytes
from ocdma_bench.text.dialect import is_comment
from ocdma_bench.text.numbers import reads_either_way

_BATCH_LINES = 2**14
_MAX_FAULTS = 1000
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n)")


class Rows:
    """Some columns of a table. Empty lines are left out; a cell that is empty or faulty is NaN."""

    def __init__(self, path: Path, layout: TableLayout, columns: list[int], channels: int) -> None:
        self._layout = layout
        self._slots = np.full(layout.width, SKIPPED, np.int64)
        self._slots[list(layout.spare_columns)] = WATCHED
        self._watched = set(layout.spare_columns)
        self.unexpected: dict[int, str] = {}
        """The first cell of each spare column that is not empty after all."""
        self._slots[columns] = range(len(columns))
        capacity = _count_lines(path, channels)
        self._arrays = {column: np.empty(capacity) for column in columns}
        self._batch = np.empty((len(columns), _BATCH_LINES))
        self._count = 0
        self._line = 1
        # For each batch: its first row, its first line and, if it had empty lines, which of its lines were kept.
        self._batches: list[tuple[int, int, NDArray[np.uint16] | None]] = []
        self.faults: dict[int, str] = {}
        """What is wrong with a line, by its number."""
        self.warnings: list[str] = []
        previous = b""
        for chunk in read_chunks(path):
            if chunk.endswith((b"\n", b"\r")):
                self._read_lines(chunk)
            else:
                self._read_unended_line(chunk, previous)
            previous = chunk

    def column(self, column: int) -> Float64Array:
        return self._arrays[column][: self._count]

    def line(self, row: int) -> int:
        first_row, first_line, kept = self._batches[bisect_right(self._batches, row, key=lambda each: each[0]) - 1]
        return first_line + (row - first_row if kept is None else int(kept[row - first_row]))

    def stray_empty_line(self, first: int, end: int) -> int | None:
        """The first skipped line among these rows, unless they are all spaced alike."""
        spacing = min(self.line(row + 1) - self.line(row) for row in (first, end - 2))

        def is_late(row: int) -> bool:
            return self.line(row) - self.line(first) > (row - first) * spacing

        if self.line(end - 1) - self.line(first) == (end - 1 - first) * spacing:
            return None
        return self.line(min(bisect_left(range(end), True, first, key=is_late), end - 1)) - 1

    def _read_lines(self, chunk: bytes) -> None:
        data = np.frombuffer(chunk, np.uint8)
        separator, decimal = ord(self._layout.dialect.separator), ord(self._layout.dialect.decimal)
        at = 0
        while at < len(chunk):
            if self._line >= self._layout.first_line:
                at, lines = scan_rows(data, at, separator, decimal, self._slots, self._layout.needed_cells, self._batch)
                self._keep(self._batch[:, :lines])
            if found := _LINE.match(chunk, at):
                self._keep(self._parse(decode_bytes(found[1])))
                at = found.end()

    def _keep(self, batch: Float64Array) -> None:
        """Store (columns, lines) values that start at the current line."""
        first_line = self._line
        self._line += batch.shape[1]
        kept = None
        if np.isnan(batch[0]).any() and first_line not in self.faults:
            kept = np.flatnonzero(~np.isnan(batch).all(axis=0)).astype(np.uint16)
            batch = batch[:, kept]
        if count := batch.shape[1]:
            self._batches.append((self._count, first_line, kept))
            for array, values in zip(self._arrays.values(), batch, strict=True):
                array[self._count : self._count + count] = values
            self._count += count

    def _parse(self, line: str) -> Float64Array:
        """(columns, 1) values of a line that the fast path would not take."""
        values = np.full((len(self._arrays), 1), np.nan)
        layout = self._layout
        if self._line < layout.first_line or is_comment(line):
            return values
        cells = layout.dialect.cells(line)
        if not any(cells):
            return values
        if len(cells) < layout.needed_cells or any(cells[layout.width :]):
            self._fault(f"'{line.strip()[:60]}' has {len(cells)} cells where the other rows have {layout.width}")
            return values
        cells += [""] * (layout.width - len(cells))
        for column in [column for column in self._watched if cells[column]]:
            self._watched.remove(column)
            self._slots[column], self.unexpected[column] = SKIPPED, cells[column]
        for slot, column in enumerate(self._arrays):
            value = layout.dialect.number(cells[column])
            if value is not None:
                values[slot] = value
            elif reads_either_way(cells[column]):
                self._fault(f"'{cells[column]}' is ambiguous, as the other rows have another decimal mark")
            elif cells[column]:
                self._fault(f"'{cells[column][:40]}' is not a number")
        return values

    def _fault(self, text: str) -> None:
        self.faults.setdefault(self._line, text)
        if len(self.faults) > _MAX_FAULTS:
            line, first = next(iter(self.faults.items()))
            raise InputError(f"line {line}: {first}, and over {_MAX_FAULTS} more lines are faulty. Save it again.")

    def _read_unended_line(self, data: bytes, previous: bytes) -> None:
        """The last line has no line end. An editor may have left it so, or the file may be cut off within a number."""
        line, number = decode_bytes(data.rstrip(b"\0")), self._line
        values = self._parse(line)
        if np.isnan(values).all() and number not in self.faults:
            return
        earlier = decode_bytes(previous[-4096:]).split("\n")[1:-1][-min(self._count, 50) :]
        shapes = {self._ending(text) for text in earlier if text.strip()}
        damaged = self.faults.pop(number, None) or np.isnan(values).any()
        if not damaged and shapes == {self._ending(line)}:
            self._keep(values)
        elif damaged or (len(shapes) == 1 and len(earlier) > 5) or self._is_outlier(values):
            self.warnings.append(f"The last row, on line {number}, is cut off and was left out.")
        else:
            self.warnings.append(f"The last row, on line {number}, has no line end. It is kept, but may be cut off.")
            self._keep(values)

    def _ending(self, line: str) -> tuple[int, str]:
        """How a line ends: its count of cells, and the pattern of its last cell after the whole part."""
        cells = self._layout.dialect.cells(line) or [""]
        return len(cells), re.sub(r"[\d+-]", "0", cells[-1].lstrip("+-0123456789"))

    def _is_outlier(self, values: Float64Array) -> bool:
        """A number that lost its exponent is far larger than the ones before it."""
        last = max(self._arrays)
        earlier = np.abs(self.column(last)[-10_000:])
        earlier = earlier[np.isfinite(earlier)]
        return earlier.size > 20 and abs(values[self._slots[last], 0]) > 3 * earlier.max()


def _count_lines(path: Path, channels: int) -> int:
    lines = 1
    for chunk in read_chunks(path):
        data = np.frombuffer(chunk, np.uint8)
        lines += int(np.count_nonzero(data == 10))
        if b"\r" in chunk:
            lines += int(np.count_nonzero((data[:-1] == 13) & (data[1:] != 10))) + chunk.endswith(b"\r")
        check_samples((lines - 1) * channels)
    return lines

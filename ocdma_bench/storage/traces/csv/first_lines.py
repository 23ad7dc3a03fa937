"""What the first lines of a text table show: its dialect, its columns of numbers, and where its samples begin.

Nothing marks the end of a header, and a header holds numbers too. So the last of these lines are taken as a sample of
the data, and the lines above are compared with them.
"""

import re
from collections import Counter

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.storage.traces.checks import UnreadableError
from ocdma_bench.text.cells import cell_at, is_comment, sniff_dialect
from ocdma_bench.text.headings import Heading

MAX_LINE = 4096
"""So many characters of a line are looked at. A line this long is not a row of samples."""
_SAMPLED_LINES = 200
_MOST_COLUMNS = 256
_CELL_THAT_STARTS_A_NUMBER = re.compile(r"""(^[\s,;"]*|[,;\t]"?\s*)[-+\u2212]?[.,]?\d""")
_VALUE_OF_A_SETTING = re.compile(r"[-+\d][-+\d.,:/ eE]+")
"""This matches the value in "Timebase,1e-3", a date or a time of day; but not Keysight's channel names, 1 to 4."""


def no_samples() -> UnreadableError:
    return UnreadableError(
        "it holds no rows of numbers", "Save the trace as CSV, with a time and a voltage on each line."
    )


class FirstLines:
    """These are the `lines` with which a file starts. They are indexed from 0, as are their columns."""

    def __init__(self, lines: list[str]) -> None:
        self.lines = lines
        sampled_lines = _sampled_lines(lines)
        self.dialect = sniff_dialect(sampled_lines)
        self.sample = [self.dialect.cells(line) for line in sampled_lines]
        """These are the cells of the last lines, which hold samples whatever the header is."""
        # A very short file may still have its header in the first half of the sample.
        self._later_half = self.sample[len(self.sample) // 2 :]

    @property
    def usual_width(self) -> int:
        """Most rows of samples have so many cells."""
        return Counter(map(len, self.sample)).most_common(1)[0][0]

    def row(self, index: int) -> list[str]:
        return self.dialect.cells(self.lines[index])

    def has_number(self, row: list[str], column: int) -> bool:
        return self.dialect.number(cell_at(row, column)) is not None

    def values(self, column: int) -> Float64Array:
        """Return the numbers that a column has in the sample."""
        values = (self.dialect.number(cell_at(row, column)) for row in self.sample)
        return np.array([value for value in values if value is not None])

    def numeric_columns(self) -> list[int]:
        """Return the columns that hold a number in at least half of the rows of samples."""
        rows = self._later_half
        width = min(max(map(len, rows)), _MOST_COLUMNS)
        return [column for column in range(width) if sum(self.has_number(row, column) for row in rows) >= len(rows) / 2]

    def empty_columns(self, before: int) -> list[int]:
        """Return the columns to the left of the column `before` that are empty in the rows of samples."""
        return [column for column in range(before) if not any(cell_at(row, column) for row in self._later_half)]

    def first_data_line(self, columns: list[int], label_columns: list[int]) -> int:
        """Return the index of the first row of samples, which have numbers in all these `columns`.

        A row with anything in the `label_columns` is a setting, even if it has a number for each channel.
        Faulty rows between the headings and the first sound row count as data, so that their fault is reported.
        """
        under_headings = False
        first_faulty = None
        for index, line in enumerate(self.lines):
            row = self.row(index)
            if any(Heading.parse(cell_at(row, column)).names_time for column in columns):
                under_headings = not holds_a_settings_value(row[columns[0] :])
                first_faulty = None
                continue
            if is_comment(line) or not any(row):
                continue
            is_labelled = any(cell_at(row, column) for column in label_columns)
            if not is_labelled and all(self.has_number(row, column) for column in columns):
                return index if first_faulty is None else first_faulty
            if is_labelled or not self._may_be_faulty_data(row, columns, under_headings):
                under_headings = False
                first_faulty = None
            elif first_faulty is None:
                first_faulty = index
        if first_faulty is None:
            raise no_samples()
        return first_faulty

    def _may_be_faulty_data(self, row: list[str], columns: list[int], under_headings: bool) -> bool:
        """Tell whether a row that lacks some numbers is data: it has one under the headings, or starts with one."""
        if under_headings:
            return any(self.has_number(row, column) for column in columns)
        return columns[0] == 0 and len(row) > 1 and self.has_number(row, 0)


def _sampled_lines(lines: list[str]) -> list[str]:
    """Return the last lines that may hold samples, without those that belong to a short file's header."""
    indices = [index for index, line in enumerate(lines) if _may_hold_samples(line)][-_SAMPLED_LINES:]
    if not indices:
        if any(len(line) >= MAX_LINE and _may_hold_samples(line[:80]) for line in lines):
            raise UnreadableError("its samples run along a line", "Save them with one on each line.")
        raise no_samples()
    headings_index = _headings_among(lines, indices)
    return [lines[index] for index in indices if headings_index is None or index > headings_index]


def _headings_among(lines: list[str], indices: list[int]) -> int | None:
    """Return the index of the last row of headings that lies among these lines and has data below it, if any."""
    dialect = sniff_dialect([lines[index] for index in indices])
    data_rows_below = 0
    for index in range(indices[-1], indices[0], -1):
        cells = [cell for cell in dialect.cells(lines[index]) if cell]
        if cells and dialect.number(cells[0]) is not None:
            data_rows_below += 1
        elif data_rows_below > 1 and _are_headings(cells):
            return index
    return None


def _are_headings(cells: list[str]) -> bool:
    return any(Heading.parse(cell).names_time for cell in cells) and not holds_a_settings_value(cells)


def holds_a_settings_value(cells: list[str]) -> bool:
    """Tell whether any cell is a number, a date or a time of day, which a row of headings would not have."""
    return any(_VALUE_OF_A_SETTING.fullmatch(cell) for cell in cells)


def _may_hold_samples(line: str) -> bool:
    if len(line) >= MAX_LINE or is_comment(line):
        return False
    return bool(_CELL_THAT_STARTS_A_NUMBER.search(line))

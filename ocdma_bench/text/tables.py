"""Small tables that people type or export: code matrices, patterns, and columns of measured values."""

import os
import re
import string
import warnings
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.errors import InputError
from ocdma_bench.text.arrays import NPY_MAGIC, read_npy
from ocdma_bench.text.decode import MAX_TEXT_BYTES, existing_file, first_bytes, read_text
from ocdma_bench.text.dialect import Dialect, is_comment, sniff_dialect
from ocdma_bench.text.rows import (
    COMMENT,
    LOST_VALUE,
    RUN_OF_BITS,
    NumberedRow,
    cell_value,
    is_heading,
    split_rows,
    without_labels,
)
from ocdma_bench.text.size import MAX_VALUES, check_count, check_size

MAX_MATRIX_BYTES = 16 * 2**20
MAX_LEVELS = 16
_RARE_LEVEL = 1 / 50
"""A level with less than this part of an even share is taken for a slip."""
_SAME_LEVEL = 1e-5
"""Values this near, as a part of the range, differ only by rounding."""
_FEW_ROWS = 3
_IF_TOO_LARGE = "Check that it is the right file, or save a shorter one."
_IF_LONG_PATTERN = "Save one period of the pattern as .npy, or as 0s and 1s with no heading and no commas."
_RUN_OF_DIGITS = re.compile(r"\d{6,}")
_REMARK = r"(?:[,;\t][^\d\n]*)?"
_NUMBER_LIKE = re.compile(r"\W*\d[-+\d.,eE]* ?\D{0,4}")
_BLANK = ' \t,;"\0'
"""A line that holds only these characters is empty."""
_SNIFFED_LINES = 200
"""The separator and the decimal mark are found from this many lines at the end of a table."""
_NAME = re.compile(r"[^\W\d]{2}")
"""A name begins with two letters, which a number with a slip in it does not."""
_SETTING = re.compile(r"[^\W\d]{4}")
"""Right above the data, it takes four letters to tell the name of a setting from a slip."""
_EMPTY_CELL = re.compile(rf'(?m)^[ \t"]*{_REMARK}\n(?=[ \t"]*[-+]?\d\d?(?:[.,]\d[-+\deE]*)?"? *{_REMARK}$)')


def read_matrix(path: str | os.PathLike[str]) -> NDArray[Any]:
    """A 2-D array from .npy, CSV or text; of integers if every entry is whole."""
    path = existing_file(path, MAX_MATRIX_BYTES)
    if first_bytes(path).startswith(NPY_MAGIC):
        matrix = read_npy(path, MAX_MATRIX_BYTES)
        if matrix.ndim != 2:
            raise InputError(f"{path} holds an array of shape {matrix.shape}. Save a 2-D matrix, a row per chip.")
        return matrix
    text = read_text(path)
    check_size(text, path, _IF_TOO_LARGE)
    body = dropwhile(lambda row: is_heading(row[1]), split_rows(COMMENT.sub("", text)))
    rows = _numbers(without_labels(list(body)), RUN_OF_BITS, path)
    first_line, first = rows[0]
    for line, values in rows:
        if len(values) != len(first):
            raise InputError(
                f"{path}, line {line}: this row has {len(values)} entries, but line {first_line} has {len(first)}. "
                "Make every row the same length."
            )
    matrix = np.array([values for _, values in rows])
    return matrix.astype(np.int64) if np.all((matrix == np.rint(matrix)) & (abs(matrix) < 2**53)) else matrix


def read_levels(path: str | os.PathLike[str]) -> NDArray[np.uint8]:
    """(N,) a pattern from .npy, CSV or text, in reading order, as `as_levels` numbers it."""
    path = existing_file(path, MAX_TEXT_BYTES)
    if first_bytes(path).startswith(NPY_MAGIC):
        return as_levels(read_npy(path, MAX_TEXT_BYTES), str(path))
    text = read_text(path)
    plain = COMMENT.sub("", text)
    if re.fullmatch(r"\s*[01][01\s]*", plain, re.ASCII):  # Long patterns nearly always look like this.
        digits = plain.encode("ascii").translate(None, string.whitespace.encode())
        levels = as_levels(np.frombuffer(digits, np.uint8) - ord("0"), str(path))
    else:
        check_size(plain, path, _IF_LONG_PATTERN)
        rows = _pattern_rows(list(split_rows(plain)), path)
        lines = np.repeat([line for line, _ in rows], [len(row) for _, row in rows])
        levels = as_levels([value for _, row in rows for value in row], str(path), lines)
    _warn_of_empty_cells(text, len(levels), path)
    return levels


def as_levels(values: ArrayLike, name: str, lines: NDArray[Any] | None = None) -> NDArray[np.uint8]:
    """(N,) the place of each value among the distinct ones, in rising order. Messages give `name` and `lines`."""
    array = np.squeeze(np.asarray(values))
    if array.ndim != 1 or array.dtype.kind not in "biuf" or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} is not a pattern. Give one row or column of real numbers, one for each symbol.")
    distinct = np.unique(array).astype(np.float64)
    lowest = distinct[np.diff(distinct, prepend=-np.inf) > _SAME_LEVEL * np.ptp(distinct)]
    if len(lowest) == 1 and lowest[0] in (0, 1):
        lowest = np.array([0.0, 1.0])
    if not 2 <= len(lowest) <= MAX_LEVELS:
        raise InputError(
            f"{name} holds {len(lowest):,} distinct value(s), but a pattern has 2 to {MAX_LEVELS} levels. "
            "Give the symbols that were sent, not their waveform."
        )
    levels = (np.searchsorted(lowest, array, side="right") - 1).astype(np.uint8)
    counts = np.bincount(levels)
    if len(lowest) > 2 and counts.min() < _RARE_LEVEL * array.size / len(lowest):
        at = int(np.argmax(levels == counts.argmin()))
        place = f"symbol {at + 1}" if lines is None else f"line {lines[at]}"
        raise InputError(
            f"{name}, {place}: {array[at]:g} occurs only {counts.min()} time(s) in {array.size:,} symbols, so it is "
            "taken for a slip and not for a level. Correct it."
        )
    return levels


def _pattern_rows(rows: list[NumberedRow], path: Path) -> list[tuple[int, list[float]]]:
    """Among bits, 10 is two of them and 0,1,2 a heading. Among more levels, both are symbols."""
    body = list(dropwhile(lambda row: _heads_levels(row[1]), rows))
    later = without_labels(body[1:] if len(body) > _FEW_ROWS else body)  # The first may number the columns.
    cells = {cell for _, row in later for cell in row}
    if all(cell_value(cell) in (0, 1, -1, None) or RUN_OF_BITS.fullmatch(cell) for cell in cells):
        body, runs = list(dropwhile(lambda row: is_heading(row[1]), rows)), RUN_OF_BITS
    elif any(_RUN_OF_DIGITS.fullmatch(cell) for _, row in body for cell in row):
        runs = re.compile(r"\d+")
    else:
        runs = None
    body = without_labels(body)
    for line, row in rows[1 : len(rows) - len(body)][-1:]:  # Under a heading, "about 1" is no second heading.
        if any(cell_value(word) is not None for cell in row for word in cell.split()):
            warnings.warn(f"{path}, line {line} was skipped as a heading. If it is a symbol, correct it.", stacklevel=1)
    if all(len(row) == 2 and re.fullmatch("0+", row[1]) for _, row in body):
        body = [(line, row[:1]) for line, row in body]  # One column with decimal commas: 1,0 and 0,0.
    return _numbers(body, runs, path)


def _heads_levels(cells: list[str]) -> bool:
    words = [cell_value(cell) is None for cell in cells]
    return is_heading(cells) and ((words[0] and 2 * sum(words) >= len(words)) or len(set(cells)) > MAX_LEVELS + 1)


def _warn_of_empty_cells(text: str, symbols: int, path: Path) -> None:
    """In one column, an empty cell cannot be told from an empty row. Rows that are all spaced alike hold none."""
    start = re.search(r"(?m)^[ \t]*[^\s#%/`]", text)
    empty = [found.start() for found in _EMPTY_CELL.finditer(text, start.end() if start else 0)]
    if 0 < len(empty) < symbols - 1:
        line = text.count("\n", 0, empty[0]) + 1
        warnings.warn(f"{path}, line {line} is empty and was skipped. If a symbol belongs there, add it.", stacklevel=1)


def _numbers(rows: list[NumberedRow], runs: re.Pattern[str] | None, path: Path) -> list[tuple[int, list[float]]]:
    """A cell that matches `runs` holds an entry in each digit."""
    if not rows:
        raise InputError(f"{path} holds no rows of numbers. Write a row per line, like 0 1 1 0.")
    if runs:
        digits = sum(len(cell) for _, cells in rows for cell in cells if len(cell) > 1 and runs.fullmatch(cell))
        check_count(digits, MAX_VALUES, "values", path, _IF_LONG_PATTERN)

    def entries(cell: str, line: int) -> list[float]:
        if runs and runs.fullmatch(cell):
            return [float(digit) for digit in cell]
        value = cell_value(cell)
        if value is None or (runs and len(cell) > 3 and cell.isdigit()):
            raise _not_a_number(cell, line, path)
        return [value]

    return [(line, [value for cell in cells for value in entries(cell, line)]) for line, cells in rows]


def _not_a_number(cell: str, line: int, path: Path) -> InputError:
    what = f"'{cell[:40]}' is not a number" if cell else "a cell is empty"
    return InputError(f"{path}, line {line}: {what}. Correct it, or start the line with # if it is a comment.")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of numbers, with the words that stand above them."""

    headings: list[str]
    """The heading of each column, with its unit if that has a row of its own. It is empty where there is none."""
    values: NDArray[np.float64]
    """(N, columns) the numbers."""
    lines: NDArray[np.int64]
    """(N,) the line of each row, from 1."""
    comments: list[str]
    """The file's lines that start with #, % or !."""
    preamble: list[str]
    """The lines between the table before and this one's numbers: titles, settings, comments and headings."""


def read_table(path: str | os.PathLike[str]) -> Table:
    """Return the one table of a file, as `read_tables` finds it."""
    first, *others = read_tables(path)
    if others:
        raise InputError(f"{path}, line {others[0].lines[0]}: a second table begins. Save each in a file of its own.")
    return first


def read_tables(path: str | os.PathLike[str]) -> list[Table]:
    """Return every table of numbers in a file, however it was saved. Each but the first must have headings.

    Titles and settings above a table, words below it and columns of text are left out.
    """
    path = existing_file(path, MAX_MATRIX_BYTES)
    text = read_text(path)
    check_size(text, path, _IF_TOO_LARGE)
    lines = dict(enumerate(text.split("\n"), 1))
    comments = {n: line.strip() for n, line in lines.items() if is_comment(line) or line.lstrip().startswith("!")}
    rows, dialect = _parse_rows({n: line for n, line in lines.items() if n not in comments})
    bodies = _bodies(rows)
    if not bodies:
        raise InputError(f"{path} holds no rows of numbers. Write a row per line, like 1e9, -3.2.")

    tables: list[Table] = []
    for body in bodies:
        after_line = int(tables[-1].lines[-1]) if tables else 0
        above = [row for row in rows if after_line < row.line < body[0].line]
        columns = _numeric_columns(body)
        width = len(body[0].cells)
        comment_above = comments.get(body[0].line - 1, "")
        heading_rows = _spanning_rows(above, width, columns) or _commented_headings(comment_above, dialect, width)
        if tables and not heading_rows:  # Words in the middle of one table are a slip.
            stray = (above or body)[0]
            raise _not_a_number(stray.cells[0], stray.line, path)
        values = np.array([row.numbers_in(columns, path) for row in body], np.float64)
        tables.append(
            Table(
                headings=_headings(heading_rows, columns),
                values=values,
                lines=np.array([row.line for row in body]),
                comments=list(comments.values()),
                preamble=[lines[n].strip() for n in range(after_line + 1, body[0].line) if lines[n].strip()],
            )
        )
    return tables


@dataclass(frozen=True, eq=False)
class _Row:
    """One line that is neither empty nor a comment."""

    line: int
    cells: list[str]
    numbers: dict[int, float]
    """The value of each cell that is a number, by its column."""

    @classmethod
    def parse(cls, line: int, text: str, dialect: Dialect) -> "_Row":
        cells = dialect.cells(text)
        values = enumerate(map(dialect.number, cells))
        return cls(line, cells, {column: value for column, value in values if value is not None})

    @property
    def is_words(self) -> bool:
        """Whether the row is a title or a heading: it holds no number, nor only marks for lost ones."""
        return not self.numbers and not all(LOST_VALUE.fullmatch(cell) for cell in self.cells if cell)

    @property
    def is_labelled(self) -> bool:
        """Whether the row begins with a name, as a setting such as "Start Frequency,1e4" does."""
        first = next((cell for cell in self.cells if cell), "")
        return bool(_NAME.match(first)) and not LOST_VALUE.fullmatch(first)

    def numbers_in(self, columns: list[int], path: Path) -> list[float]:
        """Return the numbers in these columns, or raise InputError for the first cell that holds none."""
        missing = [column for column in columns if column not in self.numbers]
        if missing:
            cell = self.cells[missing[0]] if missing[0] < len(self.cells) else ""
            raise _not_a_number(cell, self.line, path)
        return [self.numbers[column] for column in columns]


def _parse_rows(lines: dict[int, str]) -> tuple[list[_Row], Dialect]:
    """Return a row for each of the numbered `lines` that is not empty, and the dialect in which they are written."""
    content = {n: line.partition(" !")[0] for n, line in lines.items() if line.strip(_BLANK)}
    dialect = sniff_dialect([line for line in content.values() if re.match(r"\W*\d", line)][-_SNIFFED_LINES:])
    return [_Row.parse(n, line, dialect) for n, line in content.items()], dialect


def _spanning_rows(above: list[_Row], width: int, columns: list[int]) -> list[list[str]]:
    """Return the cells of those rows `above` a table that could head it: they reach its last column, and no further."""
    return [row.cells for row in above if not any(row.cells[width:]) and any(row.cells[columns[-1] :])]


def _bodies(rows: list[_Row]) -> list[list[_Row]]:
    """Return the runs of rows that are the bodies of tables, and not settings or summaries."""
    runs: list[list[_Row]] = [[]]
    for row in rows:
        if row.is_words:
            runs.append([])
            continue
        previous = runs[-1][-1] if runs[-1] else row
        is_set_apart = row.line > previous.line + 1
        if is_set_apart and row.is_labelled != previous.is_labelled:
            runs.append([])
        runs[-1].append(row)
    runs = [run for run in runs if any(row.numbers for row in run)]
    bodies = [_without_settings(run) for run in runs if not all(row.is_labelled for row in run)]
    if bodies or not runs:
        return bodies
    return [max(reversed(runs), key=lambda run: sum(len(row.numbers) for row in run))]  # A label begins every row.


def _without_settings(run: list[_Row]) -> list[_Row]:
    """Return `run` without the rows at its start that name one value each, where the data hold more."""
    if len(run[-1].numbers) < 2:
        return run
    return list(dropwhile(lambda row: row.is_labelled and len(row.numbers) == 1 and _SETTING.match(row.cells[0]), run))


def _numeric_columns(body: list[_Row]) -> list[int]:
    """Return the columns that hold numbers in the later half of `body`, or what look like them with a slip."""
    later = body[len(body) // 2 :]
    columns = {column for row in later for column, cell in enumerate(row.cells) if _NUMBER_LIKE.fullmatch(cell)}
    last_numbers = next(row.numbers for row in reversed(body) if row.numbers)
    return sorted(columns | set(last_numbers))


def _commented_headings(comment: str, dialect: Dialect, width: int) -> list[list[str]]:
    """Return the row of headings in a comment such as NumPy's "# frequency gain", if it has `width` cells."""
    cells = dialect.cells(comment.lstrip("#%! "))
    return [cells] if len(cells) == width else []


def _headings(above: list[list[str]], columns: list[int]) -> list[str]:
    is_units = len(above) > 1 and all(re.fullmatch(r"[(\[]?\D{0,3}[)\]]?", above[-1][column]) for column in columns)
    return [" ".join(row[column] for row in above[-1 - is_units :]).strip() for column in columns]

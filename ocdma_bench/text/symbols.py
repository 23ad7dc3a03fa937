"""Files of symbols that people type or export: code matrices, and the patterns that were sent.

A pattern is a series of symbols, each of which takes one of a few levels. Levels are numbered from 0, lowest first.
"""

import re
import string
import warnings
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError
from ocdma_bench.text.arrays import NPY_MAGIC, read_npy
from ocdma_bench.text.cells import not_a_number, typed_number, without_comments
from ocdma_bench.text.decode import MAX_TEXT_BYTES, existing_file, first_bytes, read_text
from ocdma_bench.text.size import MAX_VALUES, check_count, check_size
from ocdma_bench.text.typed_rows import RUN_OF_BITS, NumberedRow, is_heading, split_rows, without_labels

MAX_MATRIX_BYTES = 16 * 2**20
MAX_LEVELS = 16
_RARE_LEVEL = 1 / 50
"""A level with less than this part of an even share is taken for a slip."""
_SAME_LEVEL = 1e-5
"""Values this near, as a part of the range, differ only by rounding."""
_FEW_ROWS = 3
_LONGEST_SYMBOL_DIGITS = 3
"""Among runs of bits, a longer number such as 0120 is a run with a slip in it."""
_LARGEST_EXACT_INTEGER = 2**53
_IF_LARGE_MATRIX = "Check that it is the right file, or save a shorter one."
_IF_LONG_PATTERN = "Save one period of the pattern as .npy, or as 0s and 1s with no heading and no commas."

_ONLY_BITS = re.compile(r"\s*[01][01\s]*", re.ASCII)
_LONG_RUN_OF_DIGITS = re.compile(r"\d{6,}")
_RUN_OF_DIGITS = re.compile(r"\d+")
_FIRST_CONTENT = re.compile(r"(?m)^[ \t]*[^\s#%/`]")
_REMARK = r"(?:[,;\t][^\d\n]*)?"
_EMPTY_CELL = re.compile(rf'(?m)^[ \t"]*{_REMARK}\n(?=[ \t"]*[-+]?\d\d?(?:[.,]\d[-+\deE]*)?"? *{_REMARK}$)')
"""This matches a line with no symbol above a line with one. Either may have a remark in a second column."""

_NumberedValues = tuple[int, list[float]]


def read_matrix(path: PathLike) -> NDArray[Any]:
    """Return the 2-D array in a .npy, CSV or text file. It is of integers if every entry of a text is whole."""
    path = existing_file(path, MAX_MATRIX_BYTES)
    if first_bytes(path).startswith(NPY_MAGIC):
        matrix = read_npy(path, MAX_MATRIX_BYTES)
        if matrix.ndim != 2:
            raise InputError(f"{path} holds an array of shape {matrix.shape}. Save a 2-D matrix, a row per chip.")
        return matrix

    text = read_text(path)
    check_size(text, path, _IF_LARGE_MATRIX)
    body = _without_headings(list(split_rows(without_comments(text))))
    rows = _values(without_labels(body), RUN_OF_BITS, path)
    first_line, first = rows[0]
    for line, values in rows:
        if len(values) != len(first):
            raise InputError(
                f"{path}, line {line}: this row has {len(values)} entries, but line {first_line} has {len(first)}. "
                "Make every row the same length."
            )
    matrix = np.array([values for _, values in rows])
    is_whole = (matrix == np.rint(matrix)) & (abs(matrix) < _LARGEST_EXACT_INTEGER)
    return matrix.astype(np.int64) if is_whole.all() else matrix


def read_levels(path: PathLike) -> NDArray[np.uint8]:
    """Return the (N,) levels of the pattern in a .npy, CSV or text file, in reading order."""
    path = existing_file(path, MAX_TEXT_BYTES)
    if first_bytes(path).startswith(NPY_MAGIC):
        return as_levels(read_npy(path, MAX_TEXT_BYTES), str(path))

    text = read_text(path)
    content = without_comments(text)
    if _ONLY_BITS.fullmatch(content):  # Long patterns nearly always look like this, and need no splitting into cells.
        digits = content.encode("ascii").translate(None, string.whitespace.encode())
        levels = as_levels(np.frombuffer(digits, np.uint8) - ord("0"), str(path))
    else:
        check_size(content, path, _IF_LONG_PATTERN)
        rows = _pattern_values(list(split_rows(content)), path)
        lines = np.repeat([line for line, _ in rows], [len(row) for _, row in rows])
        levels = as_levels([value for _, row in rows for value in row], str(path), lines)
    _warn_of_empty_cells(text, len(levels), path)
    return levels


def as_levels(values: ArrayLike, name: str, lines: NDArray[Any] | None = None) -> NDArray[np.uint8]:
    """Return the (N,) level of each value, which is its place among the distinct ones in rising order.

    Messages call the pattern `name`, and take the line on which a value stands from the (N,) `lines`.
    """
    array = np.squeeze(np.asarray(values))
    if array.ndim != 1 or array.dtype.kind not in "biuf" or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} is not a pattern. Give one row or column of real numbers, one for each symbol.")
    distinct = np.unique(array).astype(np.float64)
    level_floors = distinct[np.diff(distinct, prepend=-np.inf) > _SAME_LEVEL * np.ptp(distinct)]
    if len(level_floors) == 1 and level_floors[0] in (0, 1):  # All zeros, or all ones, are still bits.
        level_floors = np.array([0.0, 1.0])
    level_count = len(level_floors)
    if not 2 <= level_count <= MAX_LEVELS:
        raise InputError(
            f"{name} holds {level_count:,} distinct value(s), but a pattern has 2 to {MAX_LEVELS} levels. "
            "Give the symbols that were sent, not their waveform."
        )

    levels = (np.searchsorted(level_floors, array, side="right") - 1).astype(np.uint8)
    counts = np.bincount(levels)
    if level_count > 2 and counts.min() < _RARE_LEVEL * array.size / level_count:
        at = int(np.argmax(levels == counts.argmin()))
        place = f"symbol {at + 1}" if lines is None else f"line {lines[at]}"
        raise InputError(
            f"{name}, {place}: {array[at]:g} occurs only {counts.min()} time(s) in {array.size:,} symbols, so it is "
            "taken for a slip and not for a level. Correct it."
        )
    return levels


def _without_headings(rows: list[NumberedRow]) -> list[NumberedRow]:
    return list(dropwhile(lambda row: is_heading(row[1]), rows))


def _pattern_values(rows: list[NumberedRow], path: Path) -> list[_NumberedValues]:
    """Return the symbols in each row of a pattern's data.

    How the rows are read depends on the levels. Among bits, 10 is two of them, and 0,1,2 is a heading. Among more
    levels, both are symbols.
    """
    body = list(dropwhile(lambda row: _is_heading_of_levels(row[1]), rows))
    if _holds_only_bits(body):
        body = _without_headings(rows)
        runs = RUN_OF_BITS
    elif any(_LONG_RUN_OF_DIGITS.fullmatch(cell) for _, cells in body for cell in cells):
        runs = _RUN_OF_DIGITS
    else:
        runs = None
    _warn_of_doubtful_heading(rows[: len(rows) - len(body)], path)
    body = without_labels(body)
    if all(len(cells) == 2 and re.fullmatch("0+", cells[1]) for _, cells in body):
        body = [(line, cells[:1]) for line, cells in body]  # This is one column with decimal commas: 1,0 and 0,0.
    return _values(body, runs, path)


def _is_heading_of_levels(cells: list[str]) -> bool:
    """Tell whether a row is a heading even if any number may be a symbol: it is mostly words, or is too varied."""
    is_word = [typed_number(cell) is None for cell in cells]
    is_mostly_words = is_word[0] and sum(is_word) >= len(cells) / 2
    return is_heading(cells) and (is_mostly_words or len(set(cells)) > MAX_LEVELS + 1)


def _holds_only_bits(body: list[NumberedRow]) -> bool:
    """Tell whether the numbers in `body` are all 0, 1, -1 or runs of bits. Its first row may number the columns."""
    judged = without_labels(body[1:] if len(body) > _FEW_ROWS else body)
    distinct_cells = {cell for _, cells in judged for cell in cells}
    return all(typed_number(cell) in (0, 1, -1, None) or RUN_OF_BITS.fullmatch(cell) for cell in distinct_cells)


def _warn_of_doubtful_heading(headings: list[NumberedRow], path: Path) -> None:
    """Warn if the last of several headings holds a number. Under a heading, "about 1" is more likely a symbol."""
    if len(headings) < 2:
        return
    line, cells = headings[-1]
    if any(typed_number(word) is not None for cell in cells for word in cell.split()):
        warnings.warn(f"{path}, line {line} was skipped as a heading. If it is a symbol, correct it.", stacklevel=1)


def _warn_of_empty_cells(text: str, symbols: int, path: Path) -> None:
    """Warn of an empty line among the symbols, since in one column an empty cell cannot be told from an empty row.

    A file that has an empty line between every two symbols has lost none.
    """
    first_content = _FIRST_CONTENT.search(text)
    empty = [match.start() for match in _EMPTY_CELL.finditer(text, first_content.end() if first_content else 0)]
    if 0 < len(empty) < symbols - 1:
        line = text.count("\n", 0, empty[0]) + 1
        warnings.warn(f"{path}, line {line} is empty and was skipped. If a symbol belongs there, add it.", stacklevel=1)


def _values(rows: list[NumberedRow], runs: re.Pattern[str] | None, path: Path) -> list[_NumberedValues]:
    """Return the values in each row. A cell that matches `runs` holds one in each digit."""
    if not rows:
        raise InputError(f"{path} holds no rows of numbers. Write a row per line, like 0 1 1 0.")
    if runs:
        digits = sum(len(cell) for _, cells in rows for cell in cells if len(cell) > 1 and runs.fullmatch(cell))
        check_count(digits, MAX_VALUES, "values", path, _IF_LONG_PATTERN)

    def values_in(cell: str, line: int) -> list[float]:
        if runs and runs.fullmatch(cell):
            return [float(digit) for digit in cell]
        value = typed_number(cell)
        is_faulty_run = runs and len(cell) > _LONGEST_SYMBOL_DIGITS and cell.isdigit()
        if value is None or is_faulty_run:
            raise not_a_number(cell, line, path)
        return [value]

    return [(line, [value for cell in cells for value in values_in(cell, line)]) for line, cells in rows]

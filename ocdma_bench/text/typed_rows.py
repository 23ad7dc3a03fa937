"""The rows of a typed matrix or pattern, and which rows and columns of it are only headings and labels."""

import re
from collections.abc import Iterator
from functools import lru_cache

from ocdma_bench.text.cells import is_lost_value, typed_cells, typed_number

RUN_OF_BITS = re.compile("[01]{2,}")
"""A cell such as 0110 holds an entry in each digit."""
_BRACKETED = re.compile(r"(?sm)(?:^|[=(])[ \t]*(\[.*\])")
_LETTER_BUT_E = re.compile("[A-Za-df-z]")
_LONGEST_NUMBER_IN_A_TITLE = 5
"""A title may end in a number such as 10 or 101. A longer run of bits is data."""
_MOST_LEVELS_COUNTING_UP = 16
"""So many symbols may count up by chance. A longer column that does so numbers the rows."""

NumberedRow = tuple[int, list[str]]
"""A numbered row is a line's number, from 1, and that line's cells."""


def split_rows(text: str) -> Iterator[NumberedRow]:
    """Yield the rows of a table, or of a Python or MATLAB matrix in brackets. Empty rows are left out."""
    # The search stops at the last "]", or each "[" after that would be followed to the end of the text.
    literal = _BRACKETED.search(text, 0, text.rfind("]") + 1)
    if literal and not _LETTER_BUT_E.search(literal[1]):
        return _rows_in_brackets(literal[1], first_line=text.count("\n", 0, literal.start(1)) + 1)
    return _rows_of_lines(text)


def _rows_in_brackets(literal: str, first_line: int) -> Iterator[NumberedRow]:
    for number, line in enumerate(literal.split("\n"), first_line):
        for row in re.split(r"[;\]]", line.replace("[", " ")):
            if cells := row.replace(",", " ").split():
                yield number, cells


def _rows_of_lines(text: str) -> Iterator[NumberedRow]:
    cells_of = lru_cache(maxsize=256)(typed_cells)  # A pattern repeats a few lines millions of times.
    for number, line in enumerate(text.split("\n"), 1):
        if cells := cells_of(line):
            yield number, cells


def is_heading(cells: list[str]) -> bool:
    """Tell whether a row above the data is a title or names the columns, as opposed to data with a slip in it."""
    if len(cells) == 1:
        return _is_label(cells[0])
    if len(cells[-1]) > _LONGEST_NUMBER_IN_A_TITLE and RUN_OF_BITS.fullmatch(cells[-1]):
        return False
    values = [typed_number(cell) for cell in cells if cell]
    if not values or _counts_up(values) or _counts_up(values[1:]):
        return True
    if None not in values:
        return False
    # A row with words in it is a heading unless most of it could be chips. In a tie, a first bit makes it data.
    chips = sum(value in (0, 1, -1) for value in values)
    others = len(values) - chips
    return chips < others if values[0] in (0, 1) else chips <= others


def _is_label(cell: str) -> bool:
    """Tell whether a cell is a word, and not a number, a lost value, or a run of bits with a slip in it."""
    if is_lost_value(cell):
        return False
    if cell == "-":  # This stands in a row of units, for a column that has none.
        return True
    is_mostly_bits = cell.count("0") + cell.count("1") > len(cell) / 2
    return typed_number(cell) is None and len(cell) > 1 and not is_mostly_bits


def _counts_up(values: list[float | None]) -> bool:
    """Tell whether three or more values count up from 0 or from 1."""
    count = len(values)
    return count > 2 and values in (list(range(count)), list(range(1, count + 1)))


def without_labels(rows: list[NumberedRow]) -> list[NumberedRow]:
    """Return the rows without the columns at either side that hold no data."""
    while True:
        if _last_column_is_labels(rows):
            rows = [(line, cells[:-1]) for line, cells in rows]
        elif _first_column_is_labels(rows):
            rows = [(line, cells[1:] or [""]) for line, cells in rows]
        else:
            return rows


def _last_column_is_labels(rows: list[NumberedRow]) -> bool:
    """Tell whether every row ends in a remark, or in its number."""
    if len(rows) < 2 or any(len(cells) < 2 for _, cells in rows):
        return False
    column = [cells[-1] for _, cells in rows]
    if all(map(_is_label, column)):
        return True
    return len(column) > _MOST_LEVELS_COUNTING_UP and _counts_up([typed_number(cell) for cell in column])


def _first_column_is_labels(rows: list[NumberedRow]) -> bool:
    """Tell whether the first of several columns is empty, or names or numbers the rows."""
    if sum(len(cells) > 1 for _, cells in rows) <= len(rows) / 2:
        return False
    values = [typed_number(cells[0]) for _, cells in rows]
    return _counts_up(values) or set(values) == {None}

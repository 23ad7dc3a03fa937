"""The rows and cells of a small typed table, and which of them are headings or labels."""

import re
from collections.abc import Iterator
from functools import lru_cache

from ocdma_bench.text.decode import SPREADSHEET_ERROR
from ocdma_bench.text.numbers import plain_number, tidy

RUN_OF_BITS = re.compile("[01]{2,}")
COMMENT = re.compile(rf"(?m)(?!{SPREADSHEET_ERROR})(?:#|%|//|^ *```).*")
_BRACKETED = re.compile(r"(?sm)(?:^|[=(])[ \t]*(\[.*\])")
LOST_VALUE = re.compile(rf"(?i:nan|-?inf(inity)?|n/?a|null|none)|{SPREADSHEET_ERROR}")

NumberedRow = tuple[int, list[str]]
"""A line number and that line's cells."""


def split_rows(text: str) -> Iterator[NumberedRow]:
    """The rows of a table, or of a Python or MATLAB matrix in brackets."""
    literal = _BRACKETED.search(text, 0, text.rfind("]") + 1)  # Or each "[" after that would be followed to the end.
    if literal and re.search("[A-Za-df-z]", literal[1]):
        literal = None
    first_line = text.count("\n", 0, literal.start(1)) + 1 if literal else 1
    cells_of = lru_cache(maxsize=256)(_cells)  # A pattern repeats a few lines millions of times.
    for number, line in enumerate((literal[1] if literal else text).split("\n"), first_line):
        for part in re.split(r"[;\]]", line.replace("[", " ")) if literal else (line,):
            cells = part.replace(",", " ").split() if literal else cells_of(part)
            if cells:
                yield number, cells


def _cells(line: str) -> list[str]:
    line = tidy(line.replace("\0", "")).strip("| ").rstrip(",; \t")
    if re.fullmatch(r'("[^"]*",)*"[^"]*"', line) and line != '""':
        return [cell.strip() for cell in line[1:-1].split('","') if cell.strip()]
    for separator in ";\t|":
        if separator in line:
            return [cell.strip('" ,') for cell in line.split(separator)]
    if re.fullmatch(r"[+-]?\d,0+(?: +[+-]?\d,0+)+", line) or "," not in line:
        return line.split()
    return [cell.strip('" ') for cell in line.split(",")]


@lru_cache(maxsize=256)
def cell_value(cell: str) -> float | None:
    number = plain_number(cell, ",") if "," in cell else plain_number(cell)
    return {"true": 1.0, "false": 0.0}.get(cell.lower()) if number is None else float(number)


def is_heading(cells: list[str]) -> bool:
    """Whether a row above the data is a title or names the columns, as opposed to data with a slip in it."""
    if len(cells) == 1:
        letters = cells[0]
        if LOST_VALUE.fullmatch(letters):
            return False
        if letters == "-":  # A row of units.
            return True
        return cell_value(letters) is None and len(letters) > 1 and 2 * sum(map(letters.count, "01")) <= len(letters)
    if len(cells[-1]) > 5 and RUN_OF_BITS.fullmatch(cells[-1]):  # A name, and then data.
        return False
    values = [cell_value(cell) for cell in cells if cell]
    if not values:
        return True
    if counts_up(values) or counts_up(values[1:]):
        return True
    return None in values and 2 * sum(value in (0, 1, -1) for value in values) <= len(values) - (values[0] in (0, 1))


def counts_up(values: list[float | None]) -> bool:
    return len(values) > 2 and values in (list(range(len(values))), list(range(1, len(values) + 1)))


def without_labels(rows: list[NumberedRow]) -> list[NumberedRow]:
    """The rows without first columns that are empty or name or number them, and last ones of remarks or row numbers."""
    lasts = [cells[-1] for _, cells in rows if len(cells) > 1]
    are_labels = all(is_heading([cell]) for cell in lasts) or (len(lasts) > 16 and counts_up([*map(cell_value, lasts)]))
    if len(lasts) == len(rows) > 1 and are_labels:
        return without_labels([(line, cells[:-1]) for line, cells in rows])
    firsts = [cell_value(cells[0]) for _, cells in rows]
    if 2 * sum(len(cells) > 1 for _, cells in rows) > len(rows) and (counts_up(firsts) or set(firsts) == {None}):
        return without_labels([(line, cells[1:] or [""]) for line, cells in rows])
    return rows

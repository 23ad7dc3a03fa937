"""From a line of a text table to its cells, and from a cell to its number.

A program writes a whole table in one `Dialect`, which `sniff_dialect` finds from its data. A person who types a matrix
may change the separator from line to line, so `typed_cells` and `typed_number` judge each line and cell by itself.
"""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ocdma_bench.errors import InputError
from ocdma_bench.text.numbers import plain_number, reads_either_way, tidy

_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
"""This matches #N/A, #REF! and the like, which are lost values and not comments."""
_LOST_VALUE = re.compile(rf"(?i:nan|-?inf(inity)?|n/?a|null|none)|{_SPREADSHEET_ERROR}")
_COMMENT_MARK = rf"(?!{_SPREADSHEET_ERROR})(?:#|%|//)"
_COMMENT_LINE = re.compile(rf"\s*(?:{_COMMENT_MARK}|```)")
_COMMENT = re.compile(rf"(?m)(?:{_COMMENT_MARK}|^ *```).*")

_INFINITY = re.compile(r"(?i)([+-]?)(inf|infinity|\u221e)")
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]\s]*[)\]])?')
"""Between spaces, a cell is a quotation or a word. A unit in brackets belongs to the word before it."""
_SPACED_NUMBERS = re.compile(r"[-+.,\deE]*\d( +[-+.\d][-+.,\deE]*)+")
_SPACED_WHOLE_NUMBERS = re.compile(r"[+-]?\d,0+(?: +[+-]?\d,0+)+")
"""In a line such as "1,0 0,0 1,0", the commas are decimal marks."""
_ALL_QUOTED = re.compile(r'("[^"]*",)*"[^"]*"')
_QUOTATION = re.compile(r'"[^"]*"')
_LETTER = re.compile(r"[^\W\d]")
_LONE_DECIMAL_COMMA = re.compile(r"([+-]?\d+)(,\d+([eE][+-]?\d+)?)?")
_FEW_LINES = 8
_LEAST_LONE_NUMBERS = 3


@dataclass(frozen=True)
class Dialect:
    """A dialect is how a table is written: what separates its cells, and which decimal mark its numbers have."""

    separator: str
    """A space stands for any run of spaces and tabs."""
    decimal: str

    def cells(self, line: str) -> list[str]:
        """Return the cells of a line, without their quotation marks and the space around them."""
        line = line.replace("\0", "").replace("\x1a", "")  # These are padding, and the end-of-file mark of DOS.
        if self.separator == " ":
            return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
        if '"' not in line:
            return [cell.strip() for cell in line.split(self.separator)]
        try:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))]
        except csv.Error:
            return [line]

    def number(self, cell: str) -> float | None:
        """Return the value of a cell, or None if it has none.

        A cell such as 1,250 has none if its mark is not this dialect's, since it could then be meant either way.
        """
        if infinity := _INFINITY.fullmatch(tidy(cell)):
            return -math.inf if infinity[1] == "-" else math.inf
        plain = plain_number(cell, self.decimal)
        if plain is None or (reads_either_way(cell) and self.decimal not in cell):
            return None
        return float(plain)


def cell_at(row: Sequence[str], column: int) -> str:
    """Return a row's cell in this column, which is empty if the row stops short of it."""
    return row[column] if column < len(row) else ""


def is_lost_value(cell: str) -> bool:
    """Tell whether a cell holds a mark such as NaN or #N/A, which a program writes in place of a number."""
    return bool(_LOST_VALUE.fullmatch(cell))


def not_a_number(cell: str, line: int, path: Path) -> InputError:
    """Return the error for a cell that should hold a number."""
    fault = f"'{cell[:40]}' is not a number" if cell else "a cell is empty"
    return InputError(f"{path}, line {line}: {fault}. Correct it, or start the line with # if it is a comment.")


def is_comment(line: str) -> bool:
    """Tell whether a line starts with #, % or //, or is the fence of a block of code in Markdown."""
    return bool(_COMMENT_LINE.match(line))


def without_comments(text: str) -> str:
    """Return `text` without its comments, which may follow data on a line. The lines keep their numbers."""
    return _COMMENT.sub("", text)


def sniff_dialect(lines: list[str]) -> Dialect:
    """Return the dialect in which most of these lines of data are written."""
    lines = [tidy(line) for line in lines]
    separator = _usual_separator(lines)
    numbers = [cell for line in lines for cell in Dialect(separator, ".").cells(line) if plain_number(cell)]
    last_marks = [max(",.", key=number.rfind) for number in numbers if "," in number or "." in number]
    commas = last_marks.count(",")
    points = last_marks.count(".")
    # Spreadsheets separate with semicolons in the countries where the comma is the decimal mark.
    has_decimal_commas = commas > points or (separator == ";" and not points)
    return Dialect(separator, "," if has_decimal_commas else ".")


def _usual_separator(lines: list[str]) -> str:
    half = len(lines) / 2
    for separator in ";\t":
        if sum(separator in line for line in lines) > half:
            return separator
    if sum(bool(_SPACED_NUMBERS.fullmatch(line)) for line in lines) > half:
        return " "
    return ";" if _is_one_column_with_decimal_commas(lines) else ","


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """Such a column looks like two columns of whole numbers, but its "first column" does not rise."""
    if len(lines) > _FEW_LINES:
        lines = lines[len(lines) // 2 :]  # A short file's header is among the first half.
    matches = filter(None, map(_LONE_DECIMAL_COMMA.fullmatch, lines))
    whole_parts = [float(match[1]) for match in matches]
    if len(whole_parts) < max(len(lines) - 1, _LEAST_LONE_NUMBERS):
        return False
    return whole_parts != sorted(whole_parts) or whole_parts[0] == whole_parts[-1]


def typed_cells(line: str) -> list[str]:
    """Return the cells of a typed line, whichever separator it has. Separators at its end are ignored."""
    line = tidy(line.replace("\0", "")).strip("| ").rstrip(",; \t")
    if _ALL_QUOTED.fullmatch(line) and line != '""':
        return [cell.strip() for cell in line[1:-1].split('","') if cell.strip()]
    if '"' not in line:
        return _split_typed(line)
    # Each quoted cell is set aside while the line is split. A NUL, of which the line has no other, keeps its place.
    quoted_cells = []

    def set_aside(quotation: re.Match[str]) -> str:
        content = quotation[0].strip('" ')
        if typed_number(content) is None and not _LETTER.search(content):  # It is a whole row, such as "0,1,1,0".
            return quotation[0]
        quoted_cells.append(content)
        return "\0"

    cells = _split_typed(_QUOTATION.sub(set_aside, line))
    to_put_back = iter(quoted_cells)
    return [re.sub("\0", lambda _: next(to_put_back), cell) for cell in cells]


def _split_typed(line: str) -> list[str]:
    """Split a line at the first of the usual separators that it has."""
    for separator in ";\t|":
        if separator in line:
            return [cell.strip('" ,') for cell in line.split(separator)]
    if "," not in line or _SPACED_WHOLE_NUMBERS.fullmatch(line):
        return line.split()
    return [cell.strip('" ') for cell in line.split(",")]


@lru_cache(maxsize=256)  # A pattern repeats a few cells millions of times.
def typed_number(cell: str) -> float | None:
    """Return the value of a typed cell, or None if it has none. Either decimal mark is read, and TRUE and FALSE."""
    plain = plain_number(cell, "," if "," in cell else ".")
    if plain is None:
        return _TRUTH_VALUES.get(cell.lower())
    return float(plain)

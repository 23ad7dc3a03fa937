"""Small tables of measured values, such as a frequency response, as instruments and spreadsheets save them.

The body of a table is its rows of numbers. Titles, settings and headings may stand above it, and a summary below it.
"""

import re
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float64Array, PathLike
from ocdma_bench.errors import InputError
from ocdma_bench.text.cells import Dialect, cell_at, is_comment, is_lost_value, not_a_number, sniff_dialect
from ocdma_bench.text.decode import existing_file, read_text
from ocdma_bench.text.headings import HeadingRows, without_rules
from ocdma_bench.text.size import check_size

MAX_TABLE_BYTES = 16 * 2**20
_NUMBER_LIKE = re.compile(r"\W*\d[-+\d.,eE]* ?\D{0,4}")
"""This matches a number, even one with a slip in it, such as brackets or a unit."""
_BLANK = ' \t,;"\0'
"""A line that holds only these characters is empty."""
_SNIFFED_LINES = 200
"""The separator and the decimal mark are found from this many lines at the end of a table."""
_NAME = re.compile(r"[^\W\d]{2}")
"""A name begins with two letters, which a number with a slip in it does not."""
_SETTING = re.compile(r"[^\W\d]{4}")
"""Right above the data, it takes four letters to tell the name of a setting from a slip."""


@dataclass(frozen=True, eq=False)
class Table:
    """A table is columns of numbers, with the words that stand above them."""

    headings: list[str]
    """This is each column's heading, with its unit if that has a row of its own. It is empty where there is none."""
    values: Float64Array
    """These are the (N, columns) numbers."""
    lines: NDArray[np.int64]
    """These are the (N,) lines on which the rows stand, from 1."""
    comments: list[str]
    """These are the file's lines that start with #, % or !."""
    preamble: list[str]
    """These are the lines between the table before and this one's numbers: titles, settings, comments and headings."""


def read_table(path: PathLike) -> Table:
    """Return the one table of a file, as `read_tables` finds it."""
    first, *others = read_tables(path)
    if others:
        raise InputError(f"{path}, line {others[0].lines[0]}: a second table begins. Save each in a file of its own.")
    return first


def read_tables(path: PathLike) -> list[Table]:
    """Return every table of numbers in a file, however it was saved. Each but the first must have headings.

    Titles and settings above a table, words below it and columns of text are left out.
    """
    path = existing_file(path, MAX_TABLE_BYTES)
    file = _TableFile(path)
    bodies = _bodies(file.rows)
    if not bodies:
        raise InputError(f"{path} holds no rows of numbers. Write a row per line, like 1e9, -3.2.")
    tables = []
    after_line = 0
    for body in bodies:
        tables.append(file.table(body, after_line))
        after_line = body[-1].line
    return tables


@dataclass(frozen=True, eq=False)
class _Row:
    """A row is one line that is neither empty nor a comment."""

    line: int
    cells: list[str]
    numbers: dict[int, float]
    """This gives the value of each cell that is a number, by its column."""

    @classmethod
    def parse(cls, line: int, text: str, dialect: Dialect) -> "_Row":
        cells = dialect.cells(text)
        values = enumerate(map(dialect.number, cells))
        return cls(line, cells, {column: value for column, value in values if value is not None})

    @property
    def is_words(self) -> bool:
        """This tells whether the row is a title or a heading: it holds no number, nor only marks for lost ones."""
        return not self.numbers and not all(is_lost_value(cell) for cell in self.cells if cell)

    @property
    def is_labelled(self) -> bool:
        """This tells whether the row begins with a name, as a setting such as "Start Frequency,1e4" does."""
        first = next((cell for cell in self.cells if cell), "")
        return bool(_NAME.match(first)) and not is_lost_value(first)

    def numbers_in(self, columns: list[int], path: Path) -> list[float]:
        """Return the numbers in these columns, or raise InputError for the first cell that holds none."""
        missing = [column for column in columns if column not in self.numbers]
        if missing:
            raise not_a_number(cell_at(self.cells, missing[0]), self.line, path)
        return [self.numbers[column] for column in columns]


class _TableFile:
    """This holds the lines of a file by their numbers, sorted into comments and rows."""

    def __init__(self, path: Path) -> None:
        self._path = path
        text = read_text(path)
        check_size(text, path, "Check that it is the right file, or save a shorter one.")
        self._lines = dict(enumerate(text.split("\n"), 1))
        self._comments = {}
        content = {}
        for number, line in self._lines.items():
            # Network analysers start their comments with "!", even after the data on a line.
            if is_comment(line) or line.lstrip().startswith("!"):
                self._comments[number] = line.strip()
            elif line.strip(_BLANK):
                content[number] = line.partition(" !")[0]
        numeric_lines = [line for line in content.values() if re.match(r"\W*\d", line)]
        self._dialect = sniff_dialect(numeric_lines[-_SNIFFED_LINES:])
        self.rows = [_Row.parse(number, line, self._dialect) for number, line in content.items()]

    def table(self, body: list[_Row], after_line: int) -> Table:
        """Return the table that has this `body`. The table before it ends on `after_line`, which is 0 for the first."""
        first_line = body[0].line
        above = [row for row in self.rows if after_line < row.line < first_line]
        columns = _numeric_columns(body)
        heading_rows = self._heading_rows(above, body[0], columns)
        if after_line and not heading_rows:  # Words in the middle of one table are a slip.
            stray = (above or body)[0]
            raise not_a_number(stray.cells[0], stray.line, self._path)
        preamble = (self._lines[number].strip() for number in range(after_line + 1, first_line))
        return Table(
            headings=HeadingRows(without_rules(heading_rows), columns).as_text(),
            values=np.array([row.numbers_in(columns, self._path) for row in body], np.float64),
            lines=np.array([row.line for row in body]),
            comments=list(self._comments.values()),
            preamble=[line for line in preamble if line],
        )

    def _heading_rows(self, above: list[_Row], first: _Row, columns: list[int]) -> list[list[str]]:
        """Return the cells of the rows that could head a table: they reach its last column, and go no further.

        If there are none, a comment just above its `first` row may do so, as NumPy's "# frequency gain" does.
        """
        width = len(first.cells)
        spanning = [row.cells for row in above if any(row.cells[columns[-1] :]) and not any(row.cells[width:])]
        if spanning:
            return spanning
        commented = self._dialect.cells(self._comments.get(first.line - 1, "").lstrip("#%! "))
        return [commented] if len(commented) == width else []


def _bodies(rows: list[_Row]) -> list[list[_Row]]:
    """Return the runs of rows that are the bodies of tables, and not settings or summaries."""
    runs = _runs_of_numbers(rows)
    bodies = [_without_settings(run) for run in runs if not all(row.is_labelled for row in run)]
    if bodies or not runs:
        return bodies
    # A label begins every row, so the table is the run that holds the most numbers.
    return [max(reversed(runs), key=lambda run: sum(len(row.numbers) for row in run))]


def _runs_of_numbers(rows: list[_Row]) -> list[list[_Row]]:
    """Split the rows into runs at each row of words, and at each gap between a labelled row and one that is not."""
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
    return [run for run in runs if any(row.numbers for row in run)]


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

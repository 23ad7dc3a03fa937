"""The ways in which scopes lay out a text table. All that is special to one maker's files is named here.

There are three questions, each with a fallback for a file that matches no named layout:

- Where are the headings? `HEADING_LAYOUTS` lists the answers. Otherwise they are the last row above the samples.
  Rules, and remarks below a row that gives the unit of time, are passed over first.
- Where are the settings? `settings_beside` knows when they run down beside the samples. Otherwise they are above.
- Whose file is it? `MAKERS` lists the answers. Otherwise it is just "CSV".

The questions are separate because models of one maker differ, and because people edit headers.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ocdma_bench.storage.traces.checks import UnreadableError
from ocdma_bench.storage.traces.csv.first_lines import FirstLines, holds_a_settings_value
from ocdma_bench.storage.traces.time_axis import looks_like_time
from ocdma_bench.text.cells import cell_at
from ocdma_bench.text.headings import Heading, HeadingRows, factor_to, is_unit, without_rules

MOST_HEADING_ROWS = 8
"""The headings, and any rules and remarks below them, take at most so many rows above the samples."""

_NUMBER_TYPE = re.compile(r"(?i)(waveform )?data:?|float|double")
_NO_UNIT = ("-", "(-)", "[-]")
_RECORD_LENGTH = re.compile("(?i)record.?length")
_SETTINGS_BESIDE_LINES = 40
"""Settings beside the samples start within so many lines, and run for no more."""
_SETTINGS_BESIDE_COLUMNS = 3
"""Each of those settings has a name, a value and a unit."""
_SIGNATURE_CHARACTERS = 4096


def _names_number_type(rows: HeadingRows) -> bool:
    return all(_NUMBER_TYPE.fullmatch(cell) for cell in rows.lower_cells if cell)


def _ends_in_units(rows: HeadingRows) -> bool:
    """Tell whether the lower row holds only units. Siglent writes "Value" for a channel's unit."""
    words = [heading.name for heading in rows.lower if heading.name]
    return any(map(is_unit, rows.units)) and all(is_unit(word) or word.lower() == "value" for word in words)


def _has_row_over_units(rows: HeadingRows) -> bool:
    return bool(rows.upper_cells) and _ends_in_units(rows)


def _has_time_over_units(rows: HeadingRows) -> bool:
    return _has_row_over_units(rows) and any(heading.names_time for heading in rows.upper)


def _has_sources_over_units(rows: HeadingRows) -> bool:
    return _has_row_over_units(rows) and rows.upper[0].name.lower() in ("", "source")


def _has_increment_over_units(rows: HeadingRows) -> bool:
    return _has_row_over_units(rows) and "increment" in map(str.lower, rows.upper_cells)


def _has_names_over_brackets(rows: HeadingRows) -> bool:
    all_named = all(heading.name for heading in rows.upper)
    return _has_row_over_units(rows) and all_named and not any(heading.name for heading in rows.lower)


def _has_only_units(rows: HeadingRows) -> bool:
    return _ends_in_units(rows) and any(factor_to("s", unit) for unit in rows.units)


def _has_time_over_other_words(rows: HeadingRows) -> bool:
    return any(heading.names_time for heading in rows.upper) and not _names_an_axis(rows.lower)


def _names_an_axis(headings: list[Heading]) -> bool:
    return any(heading.names_time or heading.names_counter for heading in headings)


def _no_headings(rows: HeadingRows) -> list[Heading]:
    return [Heading() for _ in rows.columns]


def _units_alone(rows: HeadingRows) -> list[Heading]:
    return [Heading("", unit) for unit in rows.units]


@dataclass(frozen=True)
class HeadingLayout:
    """A heading layout is one way in which the last two rows above the samples head the columns."""

    name: str
    example: str
    """This shows those rows, as a file has them."""
    matches: Callable[[HeadingRows], bool]
    headings: Callable[[HeadingRows], list[Heading]]


HEADING_LAYOUTS = (
    HeadingLayout(
        "Keysight Infiniium and GW Instek: the type of the numbers, in place of headings",
        "Data,\nfloat",
        _names_number_type,
        _no_headings,
    ),
    HeadingLayout(
        "Keysight InfiniiVision and PicoScope: names, one of them a time, over units",
        "x-axis,1\nsecond,Volt",
        _has_time_over_units,
        HeadingRows.names_with_units,
    ),
    HeadingLayout(
        "Siglent and early Rigol: the channels' names over units",
        "Source,CH1\nSecond,Value",
        _has_sources_over_units,
        HeadingRows.names_with_units,
    ),
    HeadingLayout(
        "Rigol: names and the time increment, over units",
        "CH2,CH3,Start,Increment\nVolt,Volt,-5e-8,2.5e-9",
        _has_increment_over_units,
        HeadingRows.names_with_units,
    ),
    HeadingLayout(
        "PicoScope in any language: names over units in brackets",
        "Tijd,Kanaal B\n(us),(mV)",
        _has_names_over_brackets,
        HeadingRows.names_with_units,
    ),
    HeadingLayout(
        "Siglent: units with no names",
        "Second,Volt",
        _has_only_units,
        _units_alone,
    ),
    HeadingLayout(
        "Any: names, one of them a time, over units that are not known",
        "Time,Signal\nticks,counts",
        _has_time_over_other_words,
        HeadingRows.names_with_units,
    ),
)
"""The first of these that matches is used."""


def find_headings(first_lines: FirstLines, above: list[list[str]], columns: list[int]) -> dict[int, Heading]:
    """Return the heading of each of the `columns`, from the rows that stand `above` the samples."""
    rows = [_without_marks(row) for row in without_rules(above[-MOST_HEADING_ROWS:])]
    ends_in_a_rule = not without_rules(above[-1:])
    if ends_in_a_rule and rows and holds_a_settings_value(rows[-1]):  # The rule closes the settings.
        return dict.fromkeys(columns, Heading())
    remarks_start = _start_of_remarks(rows, columns, first_lines)
    headings = _headings_by_layout(HeadingRows(rows[:remarks_start], columns), first_lines)
    last_row = HeadingRows(rows, columns).lower
    if remarks_start < len(rows) and _names_an_axis(last_row):  # It is a second row of names, such as "x,y".
        headings = [Heading(lower.name, upper.unit) for lower, upper in zip(last_row, headings, strict=True)]
    return dict(zip(columns, headings, strict=True))


def _headings_by_layout(rows: HeadingRows, first_lines: FirstLines) -> list[Heading]:
    for layout in HEADING_LAYOUTS:
        if layout.matches(rows):
            return layout.headings(rows)
    return _last_row_as_headings(rows, first_lines)


def _start_of_remarks(rows: list[list[str]], columns: list[int], first_lines: FirstLines) -> int:
    """Return how many of the `rows` stand ahead of any remarks between the headings and the samples.

    A remark that was taken for the headings would lose the unit of time, and the rate would be wrong with no sign of
    it. So the headings end with the lowest row that gives that unit, or with a row of units just below that.
    """
    for end in range(len(rows), 0, -1):
        headings = HeadingRows(rows[:end], columns).lower
        times = [
            heading
            for column, heading in zip(columns, headings, strict=True)
            if heading.states_time_unit and looks_like_time(first_lines.values(column))
        ]
        if not times:
            continue
        below = [HeadingRows([row], columns).lower for row in rows[end:]]
        if not below or _may_be_a_setting(headings, times[0], below, first_lines):
            break
        return end + 1 if _ends_in_units(HeadingRows(rows[: end + 1], columns)) else end
    return len(rows)


def _may_be_a_setting(row: list[Heading], time: Heading, below: list[list[Heading]], first_lines: FirstLines) -> bool:
    """Tell whether a `row` in which `time` has a unit may be a setting, such as "Timebase (ms),auto".

    The rows `below` it then hold the true headings, if there are any.
    """
    if len(row) < 2 or _holds_a_value(row, first_lines):
        return True
    all_have_units = all(heading.unit or is_unit(heading.name) for heading in row)
    is_called_time = Heading(time.name).names_time
    if _names_an_axis(below[-1]):
        return not (all_have_units and is_called_time and len(below) == 1)
    return not (all_have_units or is_called_time)


def _holds_a_value(row: list[Heading], first_lines: FirstLines) -> bool:
    """Tell whether a row has a number, or the ":" or "=" of a setting, where a column's name would be."""
    names = [heading.name for heading in row]
    return any(first_lines.dialect.number(name) is not None or re.search("[:=]", name) for name in names)


def _without_marks(row: list[str]) -> list[str]:
    """Drop the "#" of NumPy's "# time volts", and empty the cells in which a dash stands for no unit."""
    if row[0] in ("#", "%") and len(row) > 2 and Heading.parse(row[1]).names_time:
        row = row[1:]
    return ["" if cell in _NO_UNIT else cell for cell in row]


def _last_row_as_headings(rows: HeadingRows, first_lines: FirstLines) -> list[Heading]:
    """This is the fallback. The last row heads the columns if it names an axis, or names every channel."""
    headings = rows.lower
    if _names_an_axis(headings):
        if headings[-1].is_blank and len(headings) > 2 and first_lines.dialect.separator == ",":
            raise _too_few_headings(len(headings), first_lines)
        return headings
    if _holds_a_value(headings, first_lines) or any(heading.is_blank for heading in headings[1:]):
        return _no_headings(rows)
    return headings


def _too_few_headings(columns: int, first_lines: FirstLines) -> UnreadableError:
    cause = f"its rows have {columns} numbers but fewer headings"
    if any("." in cell for cell in first_lines.sample[-1]):
        return UnreadableError(cause, "Give each column a heading, or save the record in the scope's binary format.")
    return UnreadableError(
        f"{cause}, as if commas were both the separator and the decimal mark",
        "Save it with semicolons, or with decimal points.",
    )


@dataclass(frozen=True)
class SettingsBeside:
    """Tektronix and Siglent may run the settings down three columns to the left of each record:

    Record Length,2500,Points,-5.0e-8,0.12
    Sample Interval,2.5e-9,s,-4.75e-8,0.16
    """

    rows: list[list[str]]
    starts: list[int]
    """Each record's settings start in one of these columns."""

    @property
    def columns(self) -> set[int]:
        """These are all the columns that the settings take."""
        return {start + offset for start in self.starts for offset in range(_SETTINGS_BESIDE_COLUMNS)}

    def names_and_values(self, start: int) -> list[list[str]]:
        """Return the rows of the settings that start in this column."""
        return [row[start : start + 2] for row in self.rows]


def settings_beside(first_lines: FirstLines) -> SettingsBeside | None:
    """Return the settings that run down beside the samples, or None if the file is not laid out so."""
    line_count = len(first_lines.lines)
    for index in range(min(line_count, _SETTINGS_BESIDE_LINES)):
        row = first_lines.row(index)
        starts = [column for column, cell in enumerate(row) if _RECORD_LENGTH.fullmatch(cell)]
        if 0 not in starts:
            continue
        is_siglent = cell_at(row, 3).lower() == "source"
        is_tektronix = [first_lines.has_number(row, column) for column in (2, 3, 4)] == [False, True, True]
        if is_siglent or is_tektronix:
            end = min(index + _SETTINGS_BESIDE_LINES, line_count)
            return SettingsBeside([first_lines.row(below) for below in range(index, end)], starts)
    return None


@dataclass(frozen=True)
class Maker:
    """A maker's files are known by a `signature`, which is a pattern for some line of their header."""

    format: str
    signature: str = ""
    pads_the_ends: bool = False
    """This tells whether the scope writes times with no values, beyond the ends of a record, as a matter of course."""


_TEKTRONIX = Maker("Tektronix CSV", r"^\W*model\W.*\n(.*\n)*\W*record length")
MAKERS = (
    Maker("LeCroy CSV", r"^\W*lecroy"),
    Maker("Keysight InfiniiVision CSV", r"^\W*x-axis", pads_the_ends=True),
    Maker("Keysight Infiniium CSV", r"^\W*xinc:|^file format\W+waveform"),
    Maker("Rigol CSV", r"^\W*x\W+ch\d|^[,;]ch\d.*\nsecond|tinc *=|^\W*time\(s\)\W+ch\dv"),
    Maker("Rohde & Schwarz CSV", r"^\W*in s\W|^\W*model\W+rth"),
    Maker("Siglent CSV", r"^\W*second\W+(volt|value)|^record length.*source"),
    _TEKTRONIX,
    Maker("PicoScope CSV", r"^\W*time\W+channel [a-h]\b"),
)
"""The first of these whose signature is found is used."""


def find_maker(lines: list[str], first_data_line: int, has_settings_beside: bool) -> Maker:
    """Return whose file starts with these `lines`, as far as its header tells."""
    # Settings beside the samples make the first row of samples a part of the header.
    header_lines = lines[: first_data_line + 1] if has_settings_beside else lines[:first_data_line]
    header = "\n".join(header_lines)[:_SIGNATURE_CHARACTERS]
    for maker in MAKERS:
        if re.search(maker.signature, header, re.IGNORECASE | re.MULTILINE):
            return maker
    return _TEKTRONIX if has_settings_beside else Maker("CSV")

"""The layout of a text table: where its samples begin, and which columns are times, row numbers and channels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ocdma_bench.storage.traces.checks import UnreadableError
from ocdma_bench.storage.traces.csv.first_lines import FirstLines, no_samples
from ocdma_bench.storage.traces.csv.header import HeaderFields
from ocdma_bench.storage.traces.csv.named_layouts import (
    MOST_HEADING_ROWS,
    Maker,
    SettingsBeside,
    find_headings,
    find_maker,
    settings_beside,
)
from ocdma_bench.storage.traces.time_axis import is_counter, looks_like_time
from ocdma_bench.text.cells import Dialect, cell_at
from ocdma_bench.text.headings import Heading, factor_to

_FREQUENCY_NAME = re.compile(r"(?i)^freq|\b[kmg]?hz\b|hertz")

_Headings = dict[int, Heading]
"""This gives the heading of each column of numbers, by the column's index, from left to right."""


@dataclass(frozen=True)
class ChannelColumn:
    """This says where a channel's samples and their times are, and in what units. Columns are counted from 0."""

    name: str
    column: int
    scale_v: float
    time_column: int | None
    time_unit_s: float | None
    """This is None where there is no time column, or where that only numbers the rows."""
    settings: HeaderFields


@dataclass(frozen=True)
class TableLayout:
    """A table's layout is all that must be known before its rows can be read."""

    maker: Maker
    dialect: Dialect
    first_line: int
    """The samples begin on this line, counted from 1."""
    needed_cells: int
    """A row with fewer cells than this is faulty."""
    width: int
    """A row with anything in more cells than this is faulty."""
    channels: list[ChannelColumn]
    spare_columns: dict[int, str]
    """This gives the heading of each column in which the first lines show no samples."""


def find_layout(lines: list[str], companion: list[str], sparse: Sequence[int] = ()) -> TableLayout:
    """Return the layout of a file that starts with `lines`. `companion` holds the lines of a settings file beside it.

    The `sparse` columns are known to hold samples somewhere, though these lines may not show it.
    """
    first_lines = FirstLines(lines)
    beside = settings_beside(first_lines)
    settings_columns = beside.columns if beside else set()
    dense = [column for column in first_lines.numeric_columns() if column not in settings_columns]
    if not dense:
        raise no_samples()
    label_columns = [] if beside else first_lines.empty_columns(before=dense[0])
    first_data_line = first_lines.first_data_line(dense, label_columns)
    above = [row for row in map(first_lines.row, range(first_data_line)) if any(row)]
    headings = find_headings(first_lines, above, sorted({*dense, *sparse}))

    if beside:
        channels = _channels_with_settings_beside(first_lines, headings, beside)
    else:
        channels = _channels_with_settings_above(first_lines, headings, above, companion)
    if not channels:
        raise UnreadableError("it has times but no column of voltages", "Save the trace with a channel switched on.")

    width = max(first_lines.usual_width, max(headings) + 1)
    spare = [column for column in range(width) if column not in headings and column not in settings_columns]
    names = _row_of_names(above, headings)
    return TableLayout(
        maker=find_maker(lines, first_data_line, has_settings_beside=beside is not None),
        dialect=first_lines.dialect,
        first_line=first_data_line + 1,
        needed_cells=dense[-1] + 1,
        width=width,
        channels=channels,
        spare_columns={column: cell_at(names, column) for column in spare},
    )


def _row_of_names(above: list[list[str]], headings: _Headings) -> list[str]:
    """Return the row from which the `headings` have their names, which is empty if they have none."""
    higher_rows = above[-MOST_HEADING_ROWS:-2]  # The names are among these if remarks stand below them.
    for row in [*above[-2:], *reversed(higher_rows)]:
        if any(heading.name and heading.name in cell_at(row, column) for column, heading in headings.items()):
            return row
    return []


def _channels_with_settings_beside(
    first_lines: FirstLines, headings: _Headings, beside: SettingsBeside
) -> list[ChannelColumn]:
    """Return the channels of each record. A record runs from its own settings to those of the next."""
    channels = []
    for start, end in pairwise([*beside.starts, max(headings) + 1]):
        record = {column: heading for column, heading in headings.items() if start < column < end}
        settings = HeaderFields(beside.names_and_values(start), first_lines.dialect.decimal)
        channels += _channels(first_lines, record, settings, starts_with_time=True)
    return channels


def _channels_with_settings_above(
    first_lines: FirstLines, headings: _Headings, above: list[list[str]], companion: list[str]
) -> list[ChannelColumn]:
    decimal = first_lines.dialect.decimal
    settings = HeaderFields([*above, *([line] for line in companion)], decimal)
    channels = _channels(first_lines, headings, settings, starts_with_time=False)
    return [_with_own_settings(channel, above, decimal) for channel in channels]


def _with_own_settings(channel: ChannelColumn, above: list[list[str]], decimal: str) -> ChannelColumn:
    """Give a channel the settings above its own time column, if there are any. Tektronix repeats them for each."""
    if not channel.time_column:
        return channel
    settings = HeaderFields((row[channel.time_column :] for row in above), decimal)
    return replace(channel, settings=settings) if settings.text("recordlength") else channel


def _channels(
    first_lines: FirstLines, headings: _Headings, settings: HeaderFields, starts_with_time: bool
) -> list[ChannelColumn]:
    """Return a channel for each column that holds neither times nor row numbers."""
    counters = _counter_columns(first_lines, headings)
    others = {column: heading for column, heading in headings.items() if column not in counters}
    times = _named_time_columns(first_lines, others) or _unnamed_time_column(first_lines, others, starts_with_time)
    signals = [column for column in others if column not in times]
    default_names = settings.sources
    if len(default_names) != len(signals):
        default_names = [f"CH{number}" for number in range(1, len(signals) + 1)]

    channels = []
    for column, default_name in zip(signals, default_names, strict=True):
        heading = headings[column]
        time_column = _time_column_of(column, times, counters)
        channels.append(
            ChannelColumn(
                name=heading.name or default_name,
                column=column,
                scale_v=_volts_factor(heading) or settings.volts_factor or 1.0,
                time_column=time_column,
                time_unit_s=_time_unit_s(headings[time_column], settings) if time_column in times else None,
                settings=settings,
            )
        )
    return channels


def _counter_columns(first_lines: FirstLines, headings: _Headings) -> list[int]:
    """Return the columns that number the rows. The first may do so under any heading that has no unit of time."""
    counters = []
    for position, (column, heading) in enumerate(headings.items()):
        may_count = heading.names_counter or (position == 0 and not heading.states_time_unit)
        if may_count and is_counter(first_lines.values(column)):
            counters.append(column)
    return counters


def _named_time_columns(first_lines: FirstLines, headings: _Headings) -> list[int]:
    """Return the columns headed as times. Of several, only those that rise count: in "t,x,y", x is a signal."""
    named = [column for column, heading in headings.items() if heading.names_time]
    if len(named) < 2:
        return named
    rising = [column for column in named if np.count_nonzero(np.diff(first_lines.values(column)) < 0) <= 1]
    return rising or named


def _unnamed_time_column(first_lines: FirstLines, headings: _Headings, starts_with_time: bool) -> list[int]:
    """Return the first of several columns, in a list, if it is not in volts and is known or seen to hold times."""
    if len(headings) < 2:
        return []
    first = min(headings)
    if _volts_factor(headings[first]):
        return []
    return [first] if starts_with_time or looks_like_time(first_lines.values(first)) else []


def _time_column_of(column: int, times: list[int], counters: list[int]) -> int | None:
    """Return the nearest column of times to a channel's left, or else the first of times or of row numbers."""
    to_the_left = [time for time in times if time < column]
    if to_the_left:
        return to_the_left[-1]
    return next(iter(times or counters), None)


def _volts_factor(heading: Heading) -> float | None:
    return factor_to("V", heading.unit or heading.name)


def _time_unit_s(heading: Heading, settings: HeaderFields) -> float:
    """Return the unit of a time column, from its heading or else from the settings. By default it is the second."""
    if heading.unit:
        unit = heading.unit
    elif heading.name_is_time_unit:
        unit = heading.name
    else:
        unit = settings.text("horizontalunits", "xunits")
    unit_s = factor_to("s", unit or "s")
    if unit_s is None or _FREQUENCY_NAME.search(heading.name):
        words = f"{heading.name} {unit}".strip()
        raise UnreadableError(
            f"the heading of its first axis, '{words}', has no known unit of time",
            "Save the trace against time, in s, ms, us, ns or ps.",
        )
    return unit_s

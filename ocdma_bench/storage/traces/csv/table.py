"""Traces from a text table: any scope's CSV, or plain `time,volts`."""

import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from instruments.trace import Trace
from ocdma_bench.errors import InputError
from ocdma_bench.storage.traces import time_axis
from ocdma_bench.storage.traces.contents import ReadOptions, ScopeFile, names_envelope
from ocdma_bench.storage.traces.csv.chunks import read_chunks
from ocdma_bench.storage.traces.csv.layout import MAX_LINE, ChannelColumn, TableLayout, find_layout
from ocdma_bench.storage.traces.csv.leading_numbers import leading_settings
from ocdma_bench.storage.traces.csv.rows import Rows
from ocdma_bench.storage.traces.limits import check_samples
from ocdma_bench.storage.traces.messages import PEAK_DETECT
from ocdma_bench.storage.traces.symbol_rows import is_joined, read_either_way, timed_warnings
from ocdma_bench.storage.traces.vendors import rohde_schwarz
from ocdma_bench.text.decode import decode_bytes, read_text
from ocdma_bench.text.rows import LOST_VALUE


def read_csv(path: Path, options: ReadOptions) -> ScopeFile:
    lines = _first_lines(path)
    if any(line.startswith(("RecordLength:", "SignalRecordLength:")) for line in lines):
        path = rohde_schwarz.samples_beside(path, path.suffix)
        lines = _first_lines(path)
    companion = _companion_lines(path)
    layout = find_layout(lines, companion)
    has_times = any(channel.time_unit_s is not None for channel in layout.channels)
    names_a_column = options.channel is not None and not is_joined(str(options.channel))
    if names_a_column or len(layout.channels) == 1:
        return _read_columns(path, lines, companion, layout, options)
    if has_times:
        file = _read_columns(path, lines, companion, layout, options)
        warnings = timed_warnings({name: traces[0].codes for name, traces in file.channels.items()})
        return replace(file, traces=[_warned(trace, warnings) for trace in file.traces])

    # With no times, the columns may be one record with a row for each symbol, which only all of them can show.
    try:
        file = _read_columns(path, lines, companion, layout, replace(options, channel=None, first_only=False))
    except InputError:
        if not options.first_only or options.channel is not None:
            raise
        return _read_columns(path, lines, companion, layout, options)  # The first column may be sound by itself.
    if len(file.channels) == len(file.traces):
        file = replace(file, traces=_either_way(file.traces, options))
    picked = options.pick(list(file.channels), file.left_out)
    return replace(file, traces=[trace for name in picked for trace in file.channels[name]])


def _either_way(columns: list[Trace], options: ReadOptions) -> list[Trace]:
    """Return the `columns`, their joined rows, or in doubt both."""
    by_name = {column.channel: column for column in columns}
    readings, warnings = read_either_way({name: column.codes for name, column in by_name.items()}, options)
    traces = [replace(by_name.get(name, columns[0]), codes=codes, channel=name) for name, codes in readings.items()]
    return [_warned(trace, warnings) for trace in traces]


def _warned(trace: Trace, warnings: dict[str, str]) -> Trace:
    """Return `trace` with the one of `warnings` that is for its channel, if there is one."""
    if trace.channel not in warnings:
        return trace
    return replace(trace, warnings=(*trace.warnings, warnings[trace.channel]))


def _read_columns(
    path: Path, lines: list[str], companion: list[str], layout: TableLayout, options: ReadOptions
) -> ScopeFile:
    """Read the columns that `options` ask for as channels, from a file that starts with `lines`."""
    try:
        channels = _picked(layout, options, {})
    except InputError:  # It may be among the columns that only the whole file shows.
        channels = layout.channels[:1]
    rows = _rows(path, layout, channels)
    sparse, left_out = _unexpected_columns(rows, layout)
    if sparse:
        layout = find_layout(lines, companion, sparse)
    channels = _picked(layout, replace(options, first_only=options.first_only and not sparse), left_out)
    if sparse:
        rows = _rows(path, layout, channels)
    traces: list[Trace] = []
    for channel in channels:
        try:
            traces += [] if traces and options.first_only else _traces(rows, layout, channel, options)
        except InputError as error:
            if channel.column not in sparse or options.channel is not None:
                raise
            left_out[channel.name] = str(error).partition(". ")[0]
    return ScopeFile(layout.format, traces, left_out)


def _picked(layout: TableLayout, options: ReadOptions, left_out: dict[str, str]) -> list[ChannelColumn]:
    named = _by_unique_name(layout.channels)
    return [replace(named[name], name=name) for name in options.pick(list(named), left_out)]


def _rows(path: Path, layout: TableLayout, channels: list[ChannelColumn]) -> Rows:
    needed = {column for channel in channels for column in (channel.column, channel.time_column) if column is not None}
    return Rows(path, layout, sorted(needed), len(channels))


def _unexpected_columns(rows: Rows, layout: TableLayout) -> tuple[list[int], dict[str, str]]:
    """Those that are channels after all, and why others cannot be read. Words are remarks, and no loss."""
    sparse, left_out = [], {}
    for column, cell in sorted(rows.unexpected.items()):
        heading, is_number = layout.spare_columns[column], layout.dialect.number(cell) is not None
        if is_number and heading:
            sparse.append(column)
        elif is_number:
            left_out[f"column {column + 1}"] = "it has no heading, and numbers in only some rows"
        elif LOST_VALUE.fullmatch(cell) or re.search(r"\d|^\W+$", cell):
            left_out[heading or f"column {column + 1}"] = f"'{cell[:40]}' is not a plain number"
    return sparse, left_out


def _first_lines(path: Path) -> list[str]:
    with closing(read_chunks(path)) as chunks:
        head = next(chunks, b"")
        if head.count(b"\n") < 3 and head.count(b"\r") < 3:
            head += next(chunks, b"")
    # Line by line, so that a heading in a legacy code page cannot disturb the count of lines.
    lines = head.splitlines()
    header_lines = head.count(b"\n#") + head.count(b"\r#")  # LeCroy gives each segment one.
    return [decode_bytes(line[: 2 * MAX_LINE])[:MAX_LINE] for line in lines[: header_lines + 1000]]


def _companion_lines(path: Path) -> list[str]:
    header = rohde_schwarz.header_beside(path, ".csv")
    return read_text(header).split("\n") if header and header.is_file() and 0 < header.stat().st_size < 2**20 else []


def _by_unique_name(channels: list[ChannelColumn]) -> dict[str, ChannelColumn]:
    named: dict[str, ChannelColumn] = {}
    for channel in channels:
        named[f"{channel.name} (column {channel.column + 1})" if channel.name in named else channel.name] = channel
    return named


def _traces(rows: Rows, layout: TableLayout, channel: ChannelColumn, options: ReadOptions) -> list[Trace]:
    first, end = _filled_rows(rows, channel)
    count, length = channel.settings.segments(end)
    stated = channel.settings.stated
    warnings = [*channel.settings.warnings, *_left_out(rows, layout, channel, first, end), *rows.warnings]
    if names_envelope(channel.name) and PEAK_DETECT not in warnings:
        warnings.insert(0, PEAK_DETECT)
    if count * length > end - first:
        warnings.append(
            f"The header announces {count * length:,} samples, but the file holds {end - first:,}. It may be cut off."
        )
    if channel.time_column is None and (line := rows.stray_empty_line(first, end)):
        warnings.append(f"Line {line} holds no value and was skipped. With no times, a lost sample would not show.")
    if channel.time_column is None and len(layout.channels) == 1 and stated.interval_s is None:
        skipped, stated = leading_settings(rows.column(channel.column)[first:end], _line_namer(rows, first))
        first += skipped
    check_samples(end - first, count)
    edges = [first, *(edge for edge in range(length, end, length) if edge > first), end] if count > 1 else [first, end]
    traces = []
    for part in (slice(start, stop) for start, stop in pairwise(edges) if stop - start > 1):
        axis = _axis(rows, channel, part, stated, options)
        trace = Trace(
            rows.column(channel.column)[part], channel.scale_v, 0.0, axis.interval_s, axis.start_s,
            channel=channel.name, warnings=(*warnings, *axis.warnings),
        )  # fmt: skip
        traces.append(time_axis.with_finite_samples(trace, _line_namer(rows, part.start)))
    return traces


def _line_namer(rows: Rows, start: int) -> Callable[[int], str]:
    return lambda row: f"line {rows.line(start + row)}"


def _axis(
    rows: Rows, channel: ChannelColumn, part: slice, stated: time_axis.StatedTiming, options: ReadOptions
) -> time_axis.TimeAxis:
    place = _line_namer(rows, part.start)
    if channel.time_column is None:
        return time_axis.stated_axis(stated, options)
    times = rows.column(channel.time_column)[part]
    if channel.time_unit_s is None:
        return time_axis.counted_axis(times, stated, options, place)
    return time_axis.timed_axis(times, channel.time_unit_s, stated, options, place)


def _filled_rows(rows: Rows, channel: ChannelColumn) -> tuple[int, int]:
    """The range of rows that hold the channel. Rows may be empty or faulty at its ends, but not within it."""
    filled = np.isnan(rows.column(channel.column))
    np.logical_not(filled, out=filled)
    if channel.time_column is not None:
        filled &= np.isfinite(rows.column(channel.time_column))
    count = int(np.count_nonzero(filled))
    if count < 2:
        fault = "".join(f"line {line}: {text}, and " for line, text in list(rows.faults.items())[:1])
        raise InputError(f"{fault}it holds fewer than two samples of {channel.name}. Save the whole record.")
    first = int(filled.argmax())
    if not filled[first : first + count].all():
        line = rows.line(first + int(filled[first:].argmin()))
        raise InputError(
            f"line {line}: {rows.faults.get(line, 'a time or a value is missing')}, which leaves a gap in "
            f"{channel.name}. Correct the line, or save the record again."
        )
    return first, first + count


def _left_out(rows: Rows, layout: TableLayout, channel: ChannelColumn, first: int, end: int) -> list[str]:
    total = rows.column(channel.column).size
    lines = [rows.line(row) for row in (0, end) if row < total and not first <= row < end]
    if first == 0 and end == channel.settings.stated.samples and not rows.faults:
        return []  # A whole record beside a longer one.
    # These scopes write times beyond the ends of a record as a matter of course.
    if not lines or (layout.format.startswith("Keysight InfiniiVision") and not rows.faults):
        return []
    cause = rows.faults.get(lines[0], "a time or a value is missing")
    return [f"Left out {total - (end - first):,} row(s) at the ends of the record. Line {lines[0]}: {cause}."]

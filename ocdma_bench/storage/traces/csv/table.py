"""Traces from a text table: any scope's CSV, or plain `time,volts`.

The layout is found from the file's first lines. A spare column is one in which those lines show no samples. If the
whole file shows some there after all, the column is called sparse, and the file is read again with it.
"""

import re
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from instruments.trace import Trace
from ocdma_bench.storage.traces import time_axis
from ocdma_bench.storage.traces.checks import PEAK_DETECT, UnreadableError, check_samples, check_segments
from ocdma_bench.storage.traces.contents import ReadOptions, ScopeFile, is_envelope_name
from ocdma_bench.storage.traces.csv.first_lines import MAX_LINE
from ocdma_bench.storage.traces.csv.header import bare_header
from ocdma_bench.storage.traces.csv.layout import ChannelColumn, TableLayout, find_layout
from ocdma_bench.storage.traces.csv.rows import Rows, read_chunks
from ocdma_bench.storage.traces.symbol_rows import is_joined, read_either_way, timed_warnings
from ocdma_bench.storage.traces.time_axis import StatedTiming, TimeAxis
from ocdma_bench.storage.traces.timebase import PlaceOfRow
from ocdma_bench.storage.traces.vendors import rohde_schwarz
from ocdma_bench.text.cells import is_lost_value
from ocdma_bench.text.decode import decode_bytes, read_text

_FIRST_LINES = 1000
"""The layout is found from so many lines, not counting comments."""
_MAX_COMPANION_BYTES = 2**20
_MISSING_CELL = "a time or a value is missing"


def read_csv(path: Path, options: ReadOptions) -> ScopeFile:
    """Read the channels that `options` ask for from a text table."""
    table = _Table(path)
    channels = table.layout.channels
    names_a_column = options.channel is not None and not is_joined(str(options.channel))
    if names_a_column or len(channels) == 1:
        return table.read_columns(options)
    if all(channel.time_unit_s is None for channel in channels):
        return _read_columns_or_joined_rows(table, options)
    file = table.read_columns(options)
    warnings = timed_warnings({name: traces[0].codes for name, traces in file.channels.items()})
    return replace(file, traces=[_warned(trace, warnings) for trace in file.traces])


def _read_columns_or_joined_rows(table: "_Table", options: ReadOptions) -> ScopeFile:
    """Read several columns that have no times.

    They may be one record with a row for each symbol. Only all of them can show that, whichever are asked for.
    """
    try:
        file = table.read_columns(replace(options, channel=None, first_only=False))
    except UnreadableError:
        if not options.first_only or options.channel is not None:
            raise
        return table.read_columns(options)  # The first column may be sound by itself.
    has_segments = len(file.traces) > len(file.channels)
    if not has_segments:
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


class _Table:
    """This is a file whose layout has been found, and whose rows are still to be read."""

    def __init__(self, path: Path) -> None:
        self._lines = _first_lines(path)
        # Rohde & Schwarz keeps the settings in a companion file, and either file of the pair may be given.
        if any(line.startswith(("RecordLength:", "SignalRecordLength:")) for line in self._lines):
            path = rohde_schwarz.samples_beside(path, path.suffix)
            self._lines = _first_lines(path)
        self._path = path
        self._companion = _companion_lines(path)
        self.layout = find_layout(self._lines, self._companion)

    def read_columns(self, options: ReadOptions) -> ScopeFile:
        """Read the columns that `options` ask for, each as a channel."""
        layout = self.layout
        try:
            channels = _picked(layout, options, {})
        except UnreadableError:  # The wanted channel may be among the sparse columns.
            channels = layout.channels[:1]
        rows = self._rows(layout, channels)
        sparse, left_out = _judge_spare_columns(rows, layout)
        if sparse:
            layout = find_layout(self._lines, self._companion, sparse)
            # A sparse column may prove unreadable, so the channels after it are read too.
            channels = _picked(layout, replace(options, first_only=False), left_out)
            rows = self._rows(layout, channels)
        else:
            channels = _picked(layout, options, left_out)

        traces: list[Trace] = []
        for channel in channels:
            if traces and options.first_only:
                break
            try:
                traces += _traces(rows, layout, channel, options)
            except UnreadableError as error:
                if channel.column not in sparse or options.channel is not None:
                    raise
                left_out[channel.name] = error.finding
        return ScopeFile(layout.maker.format, traces, left_out)

    def _rows(self, layout: TableLayout, channels: list[ChannelColumn]) -> Rows:
        columns = {channel.column for channel in channels}
        columns |= {channel.time_column for channel in channels if channel.time_column is not None}
        return Rows(self._path, layout, sorted(columns), len(channels))


def _first_lines(path: Path) -> list[str]:
    with closing(read_chunks(path)) as chunks:
        head = next(chunks, b"")
        if head.count(b"\n") < 3 and head.count(b"\r") < 3:  # The last line, which may have no end, matters then.
            head += next(chunks, b"")
    comment_lines = head.count(b"\n#") + head.count(b"\r#")  # LeCroy's header has one for each segment.
    lines = head.splitlines()[: comment_lines + _FIRST_LINES]
    # Each is decoded by itself, so that a heading in a legacy code page cannot disturb the count of lines.
    return [decode_bytes(line[: 2 * MAX_LINE])[:MAX_LINE] for line in lines]


def _companion_lines(path: Path) -> list[str]:
    """Return the lines of the settings file that Rohde & Schwarz saves beside the samples, if there is one."""
    header = rohde_schwarz.header_beside(path, ".csv")
    if header and header.is_file() and 0 < header.stat().st_size < _MAX_COMPANION_BYTES:
        return read_text(header).split("\n")
    return []


def _picked(layout: TableLayout, options: ReadOptions, left_out: dict[str, str]) -> list[ChannelColumn]:
    """Return the channels that `options` ask for. One that repeats a name gets its column's number added."""
    by_name: dict[str, ChannelColumn] = {}
    for channel in layout.channels:
        name = f"{channel.name} (column {channel.column + 1})" if channel.name in by_name else channel.name
        by_name[name] = replace(channel, name=name)
    return [by_name[name] for name in options.pick(list(by_name), left_out)]


def _judge_spare_columns(rows: Rows, layout: TableLayout) -> tuple[list[int], dict[str, str]]:
    """Return the spare columns that are channels after all, and why others cannot be read.

    A column of words holds remarks, and is no loss.
    """
    sparse = []
    left_out = {}
    for column, cell in sorted(rows.unexpected.items()):
        heading = layout.spare_columns[column]
        name = heading or f"column {column + 1}"
        is_number = layout.dialect.number(cell) is not None
        if is_number and heading:
            sparse.append(column)
        elif is_number:
            left_out[name] = "it has no heading, and numbers in only some rows"
        elif is_lost_value(cell) or re.search(r"\d|^\W+$", cell):
            left_out[name] = f"'{cell[:40]}' is not a plain number"
    return sparse, left_out


def _traces(rows: Rows, layout: TableLayout, channel: ChannelColumn, options: ReadOptions) -> list[Trace]:
    """Return a trace for each separately triggered segment of a channel."""
    filled = _filled_rows(rows, channel)
    segment_count, segment_length = channel.settings.segments(filled.stop)
    warnings = _channel_warnings(rows, layout, channel, filled, announced=segment_count * segment_length)
    values = rows.column(channel.column)
    stated = channel.settings.stated
    first = filled.start
    if channel.time_column is None and len(layout.channels) == 1 and stated.interval_s is None:
        header_rows, stated = bare_header(values[first : filled.stop], _place_from(rows, first))
        first += header_rows
    check_samples(filled.stop - first)
    check_segments(segment_count)

    later_starts = []
    if segment_count > 1:
        later_starts = [start for start in range(segment_length, filled.stop, segment_length) if start > first]
    traces = []
    for start, stop in pairwise([first, *later_starts, filled.stop]):
        if stop - start < 2:
            continue
        axis = _axis(rows, channel, slice(start, stop), stated, options)
        trace = Trace(
            codes=values[start:stop],
            scale_v=channel.scale_v,
            offset_v=0.0,
            sample_interval_s=axis.interval_s,
            start_s=axis.start_s,
            channel=channel.name,
            warnings=(*warnings, *axis.warnings),
        )
        traces.append(time_axis.with_finite_samples(trace, _place_from(rows, start)))
    return traces


def _place_from(rows: Rows, start: int) -> PlaceOfRow:
    """Return a function that names the line of each row of a record that begins at the row `start`."""
    return lambda row: f"line {rows.line(start + row)}"


def _axis(rows: Rows, channel: ChannelColumn, part: slice, stated: StatedTiming, options: ReadOptions) -> TimeAxis:
    if channel.time_column is None:
        return time_axis.stated_axis(stated, options)
    times = rows.column(channel.time_column)[part]
    place = _place_from(rows, part.start)
    if channel.time_unit_s is None:
        return time_axis.counted_axis(times, stated, options, place)
    return time_axis.timed_axis(times, channel.time_unit_s, stated, options, place)


def _filled_rows(rows: Rows, channel: ChannelColumn) -> range:
    """Return the range of rows that hold the channel. Rows may be empty or faulty at its ends, but not within it."""
    is_filled = np.isnan(rows.column(channel.column))
    np.logical_not(is_filled, out=is_filled)  # This is done in place, since a record may be very long.
    if channel.time_column is not None:
        is_filled &= np.isfinite(rows.column(channel.time_column))
    count = int(np.count_nonzero(is_filled))
    if count < 2:
        cause = f"it holds fewer than two samples of {channel.name}"
        if not rows.faults:
            raise UnreadableError(cause, "Save the whole record.")
        line, fault = next(iter(rows.faults.items()))
        raise UnreadableError(f"{fault}, and {cause}", "Save the whole record.", f"line {line}")
    first = int(is_filled.argmax())
    if not is_filled[first : first + count].all():
        line = rows.line(first + int(is_filled[first:].argmin()))
        raise UnreadableError(
            f"{rows.faults.get(line, _MISSING_CELL)}, which leaves a gap in {channel.name}",
            "Correct the line, or save the record again.",
            f"line {line}",
        )
    return range(first, first + count)


def _channel_warnings(
    rows: Rows, layout: TableLayout, channel: ChannelColumn, filled: range, announced: int
) -> list[str]:
    """Return the warnings for a channel in the `filled` rows, of which the header has `announced` so many samples."""
    warnings = [*channel.settings.warnings, *_unfilled_ends_warnings(rows, layout, channel, filled), *rows.warnings]
    if is_envelope_name(channel.name) and PEAK_DETECT not in warnings:
        warnings.insert(0, PEAK_DETECT)
    if announced > len(filled):
        warnings.append(
            f"The header announces {announced:,} samples, but the file holds {len(filled):,}. It may be cut off."
        )
    if channel.time_column is None and (line := rows.stray_empty_line(filled)):
        warnings.append(f"Line {line} holds no value and was skipped. With no times, a lost sample would not show.")
    return warnings


def _unfilled_ends_warnings(rows: Rows, layout: TableLayout, channel: ChannelColumn, filled: range) -> list[str]:
    """Return a warning of the rows before and after the `filled` ones, unless there are none or they are expected."""
    unfilled_count = rows.column(channel.column).size - len(filled)
    if not unfilled_count:
        return []
    is_whole_beside_a_longer_record = filled.start == 0 and filled.stop == channel.settings.stated.samples
    if not rows.faults and (is_whole_beside_a_longer_record or layout.maker.pads_the_ends):
        return []
    line = rows.line(0 if filled.start > 0 else filled.stop)
    cause = rows.faults.get(line, _MISSING_CELL)
    return [f"Left out {unfilled_count:,} row(s) at the ends of the record. Line {line}: {cause}."]

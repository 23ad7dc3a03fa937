"""Tables that hold one record with a row for each symbol, and not a channel in each column.

In one record, a sample is most like the next in its row, and the last of a row is most like the first of the next.
In channels, a sample is most like the one below it. Correlation coefficients tell the two apart.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.notices import Hint
from ocdma_bench.storage.traces.contents import ReadOptions, holds_only_levels

Columns = dict[str, NDArray[Any]]
"""Columns are (N,) samples, by the name of their channel."""

JOINED = "joined"
"""This is the name of the channel that the rows make, after that of the variable if there is one."""
COLUMN_OR_ROWS = Hint(
    "read_as_column",
    "The file can be read in two ways: as channels of one sample a symbol, which is how this one was read, or as one "
    "record with several samples of a symbol side by side. If it is that, give the rate of its single samples.",
)
ROWS_OR_COLUMN = Hint(
    "read_as_joined_rows",
    "The file can be read in two ways: as one record with several samples of a symbol side by side, which is how it "
    "was read, or as channels of one sample a symbol. If it is that, give the symbol rate as the sample rate.",
)

MOST_CHANNELS = 64
"""A matrix with more columns than this, and more rows, holds records of one signal and not channels."""

_TIMED_ROWS = (
    "The file has a time for each row, so its columns are read as channels. But the samples run on from each into the "
    "next. If they are one record, this BER is not the link's: save them without the times, and give --sample-rate."
)
_LEAST_ROWS = 200
"""A table with fewer rows is too short to judge, and to decode."""
_JUDGED_ROWS = 20_000
"""So many first rows are judged."""
_CHANCE_SIGMAS = 5.0
"""One correlation must exceed another by so many times 1 / sqrt(rows), which is what chance gives."""
_PULSE_SAMPLES = 4
"""A row of so many samples shows a pulse's shape, if its two ends are less alike than neighbours are."""
_OVERSAMPLED = 0.4
"""A column whose neighbours correlate more than this may be a channel of two or more samples a symbol."""


class _Layout(Enum):
    """A table holds channels, or one record with a row for each symbol, or looks the same either way."""

    CHANNELS = auto()
    SYMBOL_ROWS = auto()
    EITHER = auto()
    """Square pulses whose rows are cut just at their edges look like repeated records of one sample a symbol."""


def is_joined(channel: str) -> bool:
    """Tell whether a channel's name is that of a table's joined rows."""
    return channel.strip().lower().rpartition(".")[2] == JOINED


def _layout_of(columns: Sequence[NDArray[Any]]) -> _Layout:
    """Judge how the (N,) `columns` of a table with no times are to be read."""
    if len(columns) < 2 or len({len(column) for column in columns}) > 1 or len(columns[0]) < _LEAST_ROWS:
        return _Layout.CHANNELS
    table = np.column_stack([column[:_JUDGED_ROWS] for column in columns]).astype(np.float64)
    down_columns = _correlation(table[:-1], table[1:])
    along_rows = _correlation(table[:, :-1], table[:, 1:])
    into_next_row = _correlation(table[:-1, -1], table[1:, 0])
    across_row = _correlation(table[:, 0], table[:, -1])
    margin = _CHANCE_SIGMAS / math.sqrt(len(table))
    if along_rows < max(down_columns, 0.0) + margin:
        return _Layout.CHANNELS
    if into_next_row > max(down_columns, 0.0) + margin:
        return _Layout.SYMBOL_ROWS
    if down_columns > _OVERSAMPLED or len(columns) > MOST_CHANNELS:
        return _Layout.CHANNELS
    is_a_pulse = len(columns) >= _PULSE_SAMPLES and along_rows > across_row + margin
    return _Layout.SYMBOL_ROWS if is_a_pulse else _Layout.EITHER


def read_either_way(columns: Columns, options: ReadOptions, variable: str = "") -> tuple[Columns, dict[str, str]]:
    """Return the channels of a table with no times: its `columns`, its joined rows, or in doubt both.

    The warning that each needs is returned too. A channel that `options` name is read as they say, with none.
    """
    joined = f"{variable}.{JOINED}" if variable else JOINED
    wanted = str(options.channel).strip().lower()
    rows = _whole_rows(columns)
    if len(columns) < 2 or not rows:
        return columns, {}
    if options.channel is not None and wanted not in (joined.lower(), variable.lower()):
        return columns, {}
    labels = _columns_of_symbols(columns)
    samples = {name: column[:rows] for name, column in columns.items() if name not in labels}
    if wanted == joined.lower():
        return {joined: _join(samples)}, {}

    layout = _layout_of(list(samples.values()))
    if layout is _Layout.CHANNELS:
        return columns, {}
    # So few columns could as well be detectors whose delays differ by part of a symbol.
    if layout is _Layout.EITHER or len(samples) < _PULSE_SAMPLES:
        warnings: dict[str, str] = {**dict.fromkeys(samples, COLUMN_OR_ROWS), joined: ROWS_OR_COLUMN}
        return columns | {joined: _join(samples)}, warnings
    warning = (
        f"The samples run on from each group of {len(samples)} into the next, so they are read as one record, and not "
        f"as {len(samples)} channels. The sample rate is that of single samples. If they are separate channels after "
        f"all, name one, such as '{next(iter(samples))}'."
    )
    name = joined if options.channel is None else variable
    return {name: _join(samples)} | labels, {name: warning}


def timed_warnings(columns: Columns) -> dict[str, str]:
    """Return a warning for each of the `columns` of a table that has times, if its rows look like symbols even so."""
    if _layout_of(list(columns.values())) is not _Layout.SYMBOL_ROWS:
        return {}
    return dict.fromkeys(columns, _TIMED_ROWS)


def _columns_of_symbols(columns: Columns) -> Columns:
    """Return any columns of sent symbols that stand beside their samples. They must not be joined to those."""
    symbols = {name: column for name, column in columns.items() if holds_only_levels(column)}
    return symbols if len(symbols) < len(columns) else {}


def _whole_rows(columns: Columns) -> int:
    """Return how many whole rows the `columns` make, or 0 unless at most the last row stops short."""
    lengths = [len(column) for column in columns.values()]
    if not lengths or lengths != sorted(lengths, reverse=True) or lengths[0] - lengths[-1] > 1:
        return 0
    return lengths[-1]


def _join(columns: Columns) -> NDArray[Any]:
    return np.column_stack(list(columns.values())).ravel()


def _correlation(first: NDArray[Any], second: NDArray[Any]) -> float:
    """Return the mean correlation coefficient of the columns of two (N, C) or (N,) arrays. A constant one gives 0."""
    first = first - first.mean(axis=0)
    second = second - second.mean(axis=0)
    sizes = np.sqrt(np.sum(first**2, axis=0) * np.sum(second**2, axis=0))
    return float(np.mean(np.sum(first * second, axis=0) / np.maximum(sizes, np.finfo(float).tiny)))

"""Which of a file's variables are signals, which are times, and which are settings.

A field of a structure is named "structure.field", and an entry of a cell array "cell{2}". A matrix is split into
vectors that are named in the same way: "matrix.CH1" for a channel, and "matrix{2}" for one of many records. Vectors
whose names differ only in their entries' numbers are the records of one channel.
"""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import suggest
from ocdma_bench.storage.traces import hdf5, time_axis
from ocdma_bench.storage.traces.arrays.files import read_variables
from ocdma_bench.storage.traces.checks import UnreadableError, check_samples, check_segments, parsing_binary
from ocdma_bench.storage.traces.contents import (
    ReadOptions,
    ScopeFile,
    after_left_out,
    holds_only_levels,
    is_transmit_name,
)
from ocdma_bench.storage.traces.symbol_rows import MOST_CHANNELS, ROWS_OR_COLUMN, read_either_way, timed_warnings
from ocdma_bench.storage.traces.time_axis import StatedTiming, TimeAxis, sample_number
from ocdma_bench.storage.traces.vendors.infiniium import read_infiniium
from ocdma_bench.text.headings import Heading, factor_to
from ocdma_bench.text.quantity import format_quantity

Arrays = dict[str, NDArray[Any]]
"""This gives arrays by their names."""

_SETTING_NAMES = {
    "interval_s": re.compile(r"dt|ts|tinterval|xinc|increment|sampl(e|ing)(interval|period)s?"),
    "rate_hz": re.compile(r"fs|sampl(e|ing)(rate|frequency)(hz)?"),
    "start_s": re.compile(r"t0|tstart|start|xorg"),
    "scale_v": re.compile("yinc"),
    "offset_v": re.compile("yorg"),
}
"""These match the names under which files give each setting, in lower case and without underscores."""
_ENTRY_NUMBER = re.compile(r"\{\d+\}")
_TIMES_SHORTER = 8
"""A vector this many times shorter than the longest is read only if it is asked for."""
_FEW_VALUES = 8
"""So many samples of a signal may all rise by chance."""
_JUDGED_TIMES = 1000
_SAME_RATE = 0.01


def read_hdf5(path: Path, options: ReadOptions) -> ScopeFile:
    """Read an HDF5 file, which is either a Keysight Infiniium's or a script's."""
    with parsing_binary(), hdf5.open_file(path) as file:
        waveforms = hdf5.members(file).get("Waveforms")
        if hdf5.is_group(waveforms):
            return read_infiniium(waveforms, options)
    return read_arrays(path, options)


def read_named(path: Path, name: str) -> NDArray[Any]:
    """Return the variable `name`, in any letter case, without its axes of length 1."""
    _, variables = read_variables(path)
    matches = [name] if name in variables else [key for key in variables if key.lower() == name.lower()]
    if not matches:
        raise UnreadableError(f"it has no variable '{name}'", suggest(name, list(variables)))
    variable = variables[matches[0]]
    if isinstance(variable, str):
        cause = f"its variable '{name}' cannot be read: it is {variable}"
        raise UnreadableError(cause, "Save it as a vector of real numbers.")
    return np.squeeze(variable)


def read_arrays(path: Path, options: ReadOptions) -> ScopeFile:
    """Read the channels that `options` ask for from a NumPy, MATLAB or plain HDF5 file."""
    file_format, variables = read_variables(path)
    arrays = {name: np.squeeze(value) for name, value in variables.items() if not isinstance(value, str)}
    check_samples(sum(array.size for array in arrays.values()))
    vectors, warnings, misshapen = _all_vectors(arrays, options)
    unreadable = {name: why for name, why in variables.items() if isinstance(why, str)} | misshapen
    times = _time_vectors(vectors)
    signals = {name: vector for name, vector in vectors.items() if name not in times}
    records, too_short = _records_by_channel(signals, _longest(vectors, warnings) // _TIMES_SHORTER, options)

    channels = list(records)
    if options.channel is None:
        channels = _copies_last({channel: vectors[names[0]] for channel, names in records.items()}, unreadable)
    left_out = unreadable | too_short
    if not records:
        raise UnreadableError("it holds no array of real samples", after_left_out(left_out, "Save a vector of volts."))
    check_segments(sum(map(len, records.values())))

    settings = _settings(arrays)
    traces = []
    for channel in options.pick(channels, left_out):
        for name in records[channel]:
            its_settings = settings.get("", {}) | settings.get(_owner(name), {})
            trace = _trace(name, vectors[name], times, its_settings, options)
            notes = filter(None, [warnings.get(name), _records_warning(channel, records[channel])])
            traces.append(replace(trace, channel=channel, warnings=(*trace.warnings, *notes)))
    return ScopeFile(file_format, traces, left_out)


def _all_vectors(arrays: Arrays, options: ReadOptions) -> tuple[Arrays, dict[str, str], dict[str, str]]:
    """Return the vectors that `arrays` hold, the warnings for some of those, and why some arrays hold none."""
    vectors: Arrays = {}
    warnings: dict[str, str] = {}
    misshapen = {}
    for name, array in arrays.items():
        if array.size <= 1:
            continue
        columns = _vectors_of(name, array)
        if not columns:
            misshapen[name] = f"an array of shape {array.shape}"
        elif f"{name}.time" in columns:
            warnings |= timed_warnings({key: column for key, column in columns.items() if key != f"{name}.time"})
        else:
            columns, column_warnings = read_either_way(columns, options, name)
            warnings |= column_warnings
        vectors |= columns
    return vectors, warnings, misshapen


def _vectors_of(name: str, array: NDArray[Any]) -> Arrays:
    """Split an array into vectors. A matrix has them along its longer side, and the first may be the times."""
    if array.ndim == 1:
        return {name or "CH1": array}
    holds_records = min(array.shape) > MOST_CHANNELS
    if array.ndim > 2 or (holds_records and array.shape[0] == array.shape[1]):
        if name:
            return {}
        remedy = "Save a column of times and one for each channel."
        raise UnreadableError(f"it holds an array of shape {array.shape}", remedy)
    columns = list(array.T if array.shape[0] >= array.shape[1] else array)
    vectors = {}
    if time_axis.looks_like_time(columns[0].astype(np.float64)):
        vectors[f"{name}.time"] = columns.pop(0)
    for number, column in enumerate(columns, 1):
        if holds_records:
            vectors[f"{name or 'CH1'}{{{number}}}"] = column
        else:
            vectors[f"{name}.CH{number}".lstrip(".")] = column
    return vectors


def _longest(vectors: Arrays, warnings: dict[str, str]) -> int:
    """Return the longest vector's size. Rows that are joined only in doubt must not make their columns look short."""
    return max((vector.size for name, vector in vectors.items() if warnings.get(name) is not ROWS_OR_COLUMN), default=0)


def _time_vectors(vectors: Arrays) -> Arrays:
    """Return the vectors that hold times."""
    named = [name for name in vectors if Heading.parse(_leaf(name)).names_time]
    times = {name: vectors[name] for name in named if time_axis.looks_like_time(vectors[name])}
    if times or len(vectors) < 2:
        return times
    # The times may have a name of the user's own. No signal rises at every step.
    return {
        name: vector
        for name, vector in vectors.items()
        if vector.size > _FEW_VALUES and np.all(vector[1:] > vector[:-1])
    }


def _records_by_channel(
    signals: Arrays, short_size: int, options: ReadOptions
) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Return the names of the vectors that make each channel, and why those of `short_size` or less are left out."""
    wanted = str(options.channel).lower()
    records: dict[str, list[str]] = {}
    too_short = {}
    for name, vector in signals.items():
        # Keysight's MATLAB files have a structure for each channel, with the samples in its field Data.
        channel = name if name.lower() == wanted else _ENTRY_NUMBER.sub("", name).removesuffix(".Data")
        if vector.size > short_size or channel.lower() == wanted:
            records.setdefault(channel, []).append(name)
        else:
            too_short[name] = f"only {vector.size:,} values"
    return records, too_short


def _copies_last(channels: Arrays, unreadable: dict[str, str]) -> list[str]:
    """Return the names of `channels`, with noiseless copies of the sent symbols last.

    Such a copy must never stand in for a received signal that is among the `unreadable` variables.
    """
    copies = [name for name, samples in channels.items() if holds_only_levels(samples)]
    others = [name for name in channels if name not in copies]
    if unreadable and not all(map(is_transmit_name, copies)) and all(map(is_transmit_name, others)):
        raise UnreadableError(
            f"only {', '.join(channels)} can be read, which has no noise on it, like what was sent",
            after_left_out(unreadable, "Save the received signal as a vector of real numbers, or name the channel."),
        )
    return others + copies


def _records_warning(channel: str, names: list[str]) -> str | None:
    if len(names) == 1:
        return None
    return f"The {len(names):,} parts of {channel} are read as separate records. For one, choose channel '{names[0]}'."


def _leaf(name: str) -> str:
    """Return the last part of a variable's name: "v" for "rx.scope.v{2}"."""
    return _ENTRY_NUMBER.sub("", name.rpartition(".")[2])


def _owner(name: str) -> str:
    """Return the name of the structure that holds a variable, which is empty if none does."""
    return name.rpartition(".")[0]


def _settings(arrays: Arrays) -> dict[str, dict[str, float]]:
    """Return the single numbers that describe a record, by the structure that holds them."""
    settings: dict[str, dict[str, float]] = {}
    for name, array in arrays.items():
        if array.size != 1:
            continue
        for setting, pattern in _SETTING_NAMES.items():
            if pattern.fullmatch(_leaf(name).lower().replace("_", "")):
                settings.setdefault(_owner(name), {}).setdefault(setting, float(array.item()))
    return settings


def _trace(name: str, values: NDArray[Any], times: Arrays, settings: dict[str, float], options: ReadOptions) -> Trace:
    """Return the trace of one vector. Its times are those of its length, from its own structure if that has some."""
    codes = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    stated, warnings = _stated_timing(settings)
    candidates = [key for key, vector in times.items() if vector.size == codes.size]
    if candidates:
        time_name = next((key for key in candidates if _owner(key) == _owner(name)), candidates[0])
        axis = _axis(time_name, times[time_name].astype(np.float64, copy=False), stated, options)
    else:
        axis = time_axis.stated_axis(stated, options)
    scale_v = 1.0
    offset_v = 0.0
    if codes.dtype.kind != "f" and settings.get("scale_v"):  # Floating-point samples are volts already.
        scale_v = settings["scale_v"]
        offset_v = settings.get("offset_v", 0.0)
    return Trace(codes, scale_v, offset_v, axis.interval_s, axis.start_s, warnings=(*warnings, *axis.warnings))


def _stated_timing(settings: dict[str, float]) -> tuple[StatedTiming, list[str]]:
    """Return what the settings say of the time axis, and any warning. The rate wins, since Ts is often a symbol's."""
    interval_s = settings.get("interval_s") or None
    rate_hz = settings.get("rate_hz")
    warnings = []
    if interval_s and rate_hz and not math.isclose(interval_s * rate_hz, 1, rel_tol=_SAME_RATE):
        warnings.append(
            f"The file gives a sample rate of {format_quantity(rate_hz, 'Sa/s')} and an interval of "
            f"{format_quantity(interval_s, 's')}, which disagree. The rate is used."
        )
    return StatedTiming(1 / rate_hz if rate_hz else interval_s, settings.get("start_s", 0.0)), warnings


def _axis(name: str, times: Float64Array, stated: StatedTiming, options: ReadOptions) -> TimeAxis:
    """Return the axis of the (N,) `times` in the variable `name`. If that has no unit, they may be row numbers."""
    is_finite = np.isfinite(times)
    if not is_finite.all():
        raise UnreadableError("it has no time", "Save one whole record.", sample_number(int(is_finite.argmin())))
    unit_s = factor_to("s", Heading.parse(_leaf(name)).unit)
    if unit_s is None and time_axis.is_counter(times[:_JUDGED_TIMES]):
        return time_axis.counted_axis(times, stated, options, sample_number)
    return time_axis.timed_axis(times, unit_s or 1.0, stated, options, sample_number)

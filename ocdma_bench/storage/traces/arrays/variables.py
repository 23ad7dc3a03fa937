"""Which of a file's variables are signals, which are times, and which are settings."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.errors import InputError, suggest
from ocdma_bench.storage.traces import hdf5, time_axis
from ocdma_bench.storage.traces.arrays.files import read_variables
from ocdma_bench.storage.traces.contents import (
    ReadOptions,
    ScopeFile,
    holds_only_levels,
    is_transmit_name,
    left_out_text,
)
from ocdma_bench.storage.traces.csv.header import factor_to, names_time, split_unit
from ocdma_bench.storage.traces.limits import check_samples
from ocdma_bench.storage.traces.symbol_rows import MOST_CHANNELS, ROWS_OR_COLUMN, read_either_way, timed_warnings
from ocdma_bench.storage.traces.vendors.infiniium import read_infiniium
from ocdma_bench.text.quantity import format_quantity

Vectors = dict[str, NDArray[Any]]

_SETTINGS = {
    "interval_s": re.compile(r"dt|ts|tinterval|xinc|increment|sampl(e|ing)(interval|period)s?"),
    "rate_hz": re.compile(r"fs|sampl(e|ing)(rate|frequency)(hz)?"),
    "start_s": re.compile(r"t0|tstart|start|xorg"),
    "scale_v": re.compile("yinc"),
    "offset_v": re.compile("yorg"),
}
_ENTRY = re.compile(r"\{\d+\}")
_SHORT = 8
"""A vector this many times shorter than the longest is read only if it is asked for."""


def read_hdf5(path: Path, options: ReadOptions) -> ScopeFile:
    with hdf5.open_file(path) as file:
        if (waveforms := hdf5.members(file).get("Waveforms")) is not None:
            return read_infiniium(waveforms, options)
    return read_arrays(path, options)


def read_arrays(path: Path, options: ReadOptions) -> ScopeFile:
    kind, variables = read_variables(path)
    arrays = {name: np.squeeze(value) for name, value in variables.items() if not isinstance(value, str)}
    left_out = {name: why for name, why in variables.items() if isinstance(why, str)}
    check_samples(sum(array.size for array in arrays.values()))
    vectors, warnings, misshapen = _all_vectors(arrays, options)
    left_out |= misshapen
    times = _times(vectors)
    # Rows that are joined only in doubt must not make their own columns look short.
    longest = max((vector.size for name, vector in vectors.items() if warnings.get(name) != ROWS_OR_COLUMN), default=0)
    untimed = {name: vector for name, vector in vectors.items() if name not in times}
    signals, too_short = _signals(untimed, longest // _SHORT, options)
    channels = list(signals)
    if options.channel is None:
        channels = _copies_last({channel: vectors[names[0]] for channel, names in signals.items()}, left_out)
    left_out |= too_short
    if not signals:
        raise InputError(f"it holds no array of real samples. {left_out_text(left_out)}Save a vector of volts.")
    check_samples(0, sum(map(len, signals.values())))

    settings = _settings(arrays)
    traces = []
    for channel in options.pick(channels, left_out):
        names = signals[channel]
        for name in names:
            its_settings = settings.get("", {}) | settings.get(_owner(name), {})
            trace = _trace(name, vectors[name], times, its_settings, options)
            notes = filter(None, [warnings.get(name), _parts_warning(channel, names)])
            traces.append(replace(trace, channel=channel, warnings=(*trace.warnings, *notes)))
    return ScopeFile(kind, traces, left_out)


def _all_vectors(arrays: Vectors, options: ReadOptions) -> tuple[Vectors, dict[str, str], dict[str, str]]:
    """Return the vectors that `arrays` hold, the warnings for some of those, and why some arrays hold none."""
    vectors: Vectors = {}
    warnings: dict[str, str] = {}
    misshapen = {}
    for name, array in arrays.items():
        if array.size <= 1:
            continue
        columns = _vectors(name, array)
        if not columns:
            misshapen[name] = f"an array of shape {array.shape}"
        elif f"{name}.time" in columns:
            warnings |= timed_warnings({key: column for key, column in columns.items() if key != f"{name}.time"})
        else:
            columns, column_warnings = read_either_way(columns, options, name)
            warnings |= column_warnings
        vectors |= columns
    return vectors, warnings, misshapen


def _copies_last(channels: Vectors, unreadable: dict[str, str]) -> list[str]:
    """Return the names of `channels`, with copies of the symbols last. Such a copy never stands in for what is lost."""
    copies = [name for name, samples in channels.items() if holds_only_levels(samples)]
    others = [name for name in channels if name not in copies]
    if unreadable and not all(map(is_transmit_name, copies)) and all(map(is_transmit_name, others)):
        raise InputError(
            f"only {', '.join(channels)} can be read, which has no noise on it, like what was sent. "
            f"{left_out_text(unreadable)}Save the received signal as a vector of real numbers, or name the channel."
        )
    return others + copies


def _signals(vectors: Vectors, shortest: int, options: ReadOptions) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Return the names of the vectors that make each channel, and why the others are left out."""
    wanted = str(options.channel).lower()
    signals: dict[str, list[str]] = {}
    left_out = {}
    for name, vector in vectors.items():
        channel = name if name.lower() == wanted else _ENTRY.sub("", name).removesuffix(".Data")
        if vector.size > shortest or channel.lower() == wanted:
            signals.setdefault(channel, []).append(name)
        else:
            left_out[name] = f"only {vector.size:,} values"
    return signals, left_out


def _parts_warning(channel: str, names: list[str]) -> str | None:
    if len(names) == 1:
        return None
    return f"The {len(names):,} parts of {channel} are read as separate records. For one, choose channel '{names[0]}'."


def read_named(path: Path, name: str) -> NDArray[Any]:
    """The variable `name`, in any letter case, without its axes of length 1."""
    variables = read_variables(path)[1]
    found = variables.get(name, next((each for key, each in variables.items() if key.lower() == name.lower()), None))
    if found is None:
        raise InputError(f"it has no variable '{name}'. {suggest(name, list(variables))}")
    if isinstance(found, str):
        raise InputError(f"its variable '{name}' cannot be read: it is {found}. Save it as a vector of real numbers.")
    return np.squeeze(found)


def _vectors(name: str, array: NDArray[Any]) -> Vectors:
    """An array as vectors. A matrix has them along its longer side, and may start with the times."""
    if array.ndim == 1:
        return {name or "CH1": array}
    is_wide = min(array.shape) > MOST_CHANNELS
    if array.ndim > 2 or (is_wide and array.shape[0] == array.shape[1]):
        if name:
            return {}
        raise InputError(f"it holds an array of shape {array.shape}. Save a column of times and one for each channel.")
    rows = list(array.T if array.shape[0] >= array.shape[1] else array)
    vectors = {f"{name}.time": rows.pop(0)} if time_axis.looks_like_time(rows[0].astype(np.float64)) else {}
    if is_wide:
        return vectors | {f"{name or 'CH1'}{{{number}}}": row for number, row in enumerate(rows, 1)}
    return vectors | {f"{name}.CH{number}".lstrip("."): row for number, row in enumerate(rows, 1)}


def _times(vectors: Vectors) -> Vectors:
    named = [name for name in vectors if names_time(*split_unit(_leaf(name)))]
    times = {name: vectors[name] for name in named if time_axis.looks_like_time(vectors[name])}
    if times or len(vectors) < 2:
        return times
    # Times under a name of the user's own. No signal rises at every step.
    return {name: vector for name, vector in vectors.items() if vector.size > 8 and np.all(vector[1:] > vector[:-1])}


def _leaf(name: str) -> str:
    return _ENTRY.sub("", name.rpartition(".")[2])


def _owner(name: str) -> str:
    return name.rpartition(".")[0]


def _settings(arrays: Vectors) -> dict[str, dict[str, float]]:
    """The single numbers that describe a record, by the structure that holds them."""
    found: dict[str, dict[str, float]] = {}
    for name, array in arrays.items():
        if array.size != 1:
            continue
        for setting, pattern in _SETTINGS.items():
            if pattern.fullmatch(_leaf(name).lower().replace("_", "")):
                found.setdefault(_owner(name), {}).setdefault(setting, float(array.item()))
    return found


def _trace(name: str, values: NDArray[Any], times: Vectors, settings: dict[str, float], options: ReadOptions) -> Trace:
    codes = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    interval_s = settings.get("interval_s") or None
    rate_hz = settings.get("rate_hz")
    warnings = []
    if interval_s and rate_hz and not math.isclose(interval_s * rate_hz, 1, rel_tol=0.01):  # Ts is often a symbol's.
        warnings.append(
            f"The file gives a sample rate of {format_quantity(rate_hz, 'Sa/s')} and an interval of "
            f"{format_quantity(interval_s, 's')}, which disagree. The rate is used."
        )
    stated = time_axis.StatedTiming(1 / rate_hz if rate_hz else interval_s, settings.get("start_s", 0.0))
    if matching := [key for key, vector in times.items() if vector.size == codes.size]:
        own = min(matching, key=lambda key: _owner(key) != _owner(name))
        axis = _axis(own, times[own].astype(np.float64, copy=False), stated, options)
    else:
        axis = time_axis.stated_axis(stated, options)
    is_scaled = codes.dtype.kind != "f" and settings.get("scale_v")
    scale_v, offset_v = (settings["scale_v"], settings.get("offset_v", 0.0)) if is_scaled else (1.0, 0.0)
    return Trace(codes, scale_v, offset_v, axis.interval_s, axis.start_s, warnings=(*warnings, *axis.warnings))


def _axis(
    name: str, times: NDArray[np.float64], stated: time_axis.StatedTiming, options: ReadOptions
) -> time_axis.TimeAxis:
    if not np.isfinite(times).all():
        raise InputError(
            f"{time_axis.sample_number(int(np.isfinite(times).argmin()))} has no time. Save one whole record."
        )
    unit_s = factor_to("s", split_unit(_leaf(name))[1])
    if unit_s is None and time_axis.is_counter(times[:1000]):
        return time_axis.counted_axis(times, stated, options, time_axis.sample_number)
    return time_axis.timed_axis(times, unit_s or 1.0, stated, options, time_axis.sample_number)

"""The ways in: every scope file is opened here, and every trace is checked here before it is handed on."""

import math
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.storage.traces.binary import raw_type_name, read_bare_samples
from ocdma_bench.storage.traces.checks import MAX_FILE_BYTES, UnreadableError, check_samples
from ocdma_bench.storage.traces.contents import ReadOptions, ScopeFile, is_transmit_name, left_out_warnings
from ocdma_bench.storage.traces.detect import has_variables, read_any, unpacked
from ocdma_bench.storage.traces.time_axis import sample_number, with_finite_samples
from ocdma_bench.text.decode import existing_file
from ocdma_bench.text.quantity import format_quantity, parse_quantity

_SAME_RATE = 0.01
"""A given sample rate agrees with the file's if it is within this share of it."""
_SHORTEST_INTERVAL_S = 1e-18
_LONGEST_INTERVAL_S = 1e9
_LARGEST_SCALE = 1e30


def read_trace(path: PathLike, channel: str | int | None = None, *, sample_rate_hz: float | str | None = None) -> Trace:
    """Return one channel of a scope file, by name or number; by default the first. The content tells the format.

    `sample_rate_hz` is for files that hold no times. Look at the trace's `warnings`.
    """
    options = ReadOptions(channel, first_only=True, sample_rate_hz=_given_rate_hz(sample_rate_hz))
    first, *later = _read(path, options).traces
    if not later:
        return first
    warning = f"The file holds {len(later) + 1} separately triggered segments. This is the first; replay uses them all."
    return replace(first, warnings=(*first.warnings, warning))


def read_traces(
    path: PathLike, channel: str | int | None = None, *, sample_rate_hz: float | str | None = None
) -> list[Trace]:
    """Return every segment of `channel`, or of every analogue channel."""
    return read_scope_file(path, channel, sample_rate_hz=sample_rate_hz).traces


def read_scope_file(
    path: PathLike,
    channel: str | int | None = None,
    *,
    raw: str | None = None,
    sample_rate_hz: float | str | None = None,
) -> ScopeFile:
    """Return what `read_traces` does, with the format's name. `raw` is the type of bare samples: see `read_raw`."""
    if raw is None:
        return _read(path, ReadOptions(channel, sample_rate_hz=_given_rate_hz(sample_rate_hz)))
    if sample_rate_hz is None:
        raise InputError("Raw samples carry no time base. Add --sample-rate, such as --sample-rate 1e9.")
    return ScopeFile(f"raw {raw}", [read_raw(path, raw, sample_rate_hz)])


def read_raw(path: PathLike, dtype: str, sample_rate_hz: float | str) -> Trace:
    """Return the trace in a file of bare samples. `dtype` is a type such as "int16", or "int16be" for big-endian."""
    type_name = raw_type_name(dtype)
    options = ReadOptions(sample_rate_hz=_given_rate_hz(sample_rate_hz))
    path = existing_file(path, MAX_FILE_BYTES)
    # Samples may start like a gzip file by chance, so here the name has a say.
    unpacking = unpacked(path) if path.suffix.lower() == ".gz" else nullcontext(path)
    with _faults_named(path), unpacking as plain:
        trace = read_bare_samples(plain, type_name, 1 / (options.sample_rate_hz or math.inf))
        return _checked(trace, options)


def read_variable(path: PathLike, name: str) -> NDArray[Any]:
    """Return a variable of a MATLAB, NumPy (.npz) or HDF5 file, such as the symbols that were sent."""
    from ocdma_bench.storage.traces.arrays.variables import read_named

    path = existing_file(path, MAX_FILE_BYTES)
    with _faults_named(path), unpacked(path) as plain:
        if not has_variables(plain):
            cause = f"it has no variables, and there is no file '{name}'"
            raise UnreadableError(cause, "Check the name and the folder.")
        return read_named(plain, name)


def read_vectors(path: PathLike) -> dict[str, NDArray[Any]] | None:
    """Return the vectors of a MATLAB, NumPy or HDF5 file by name, or None if it is a file of another kind."""
    from ocdma_bench.storage.traces.arrays.files import read_variables

    path = existing_file(path, MAX_FILE_BYTES)
    with _faults_named(path), unpacked(path) as plain:
        if not has_variables(plain):
            return None
        _, variables = read_variables(plain)
    arrays = {name: np.squeeze(array) for name, array in variables.items() if not isinstance(array, str)}
    return {name: array for name, array in arrays.items() if array.ndim == 1}


def _given_rate_hz(sample_rate_hz: float | str | None) -> float | None:
    if sample_rate_hz is None:
        return None
    rate_hz = parse_quantity(sample_rate_hz, "Hz")
    if rate_hz <= 0:
        raise InputError(f"The sample rate is {sample_rate_hz}. Give one above zero, such as 1e9.")
    return rate_hz


def _read(path: PathLike, options: ReadOptions) -> ScopeFile:
    from ocdma_bench.storage.runfile import is_run_file

    path = existing_file(path, MAX_FILE_BYTES)
    with _faults_named(path), unpacked(path) as plain:
        if is_run_file(plain):
            remedy = "Open it, uncompressed, with replay or inspect."
            raise UnreadableError("it is a run file, not a scope file", remedy)
        contents = read_any(plain, options)
        check_samples(sum(trace.codes.size for trace in contents.traces))
        if not contents.traces:
            raise UnreadableError("it holds no samples", "Save the waveform again.")
        traces = [_checked(_with_file_warnings(trace, contents, options), options) for trace in contents.traces]
        return replace(contents, traces=traces)


def _with_file_warnings(trace: Trace, contents: ScopeFile, options: ReadOptions) -> Trace:
    warnings = left_out_warnings(contents.left_out)
    if options.channel is None and is_transmit_name(trace.channel):
        warnings.append(f"'{trace.channel}' is named like what was sent. If it is that, its BER is not the link's.")
    return replace(trace, warnings=(*trace.warnings, *warnings))


@contextmanager
def _faults_named(path: Path) -> Iterator[None]:
    """Put the file's name on a reader's refusal. Any other error of a reader is reported as the program's own fault."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        has_place = isinstance(error, UnreadableError) and error.place
        raise InputError(f"{path}, {error}" if has_place else f"{path}: {error}") from error.__cause__
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory. Choose one channel, or save a shorter record.") from None
    except OSError:
        raise
    except Exception as error:
        origin = traceback.extract_tb(error.__traceback__)[-1]
        raise BenchError(
            f"{path} could not be read, because of a fault in ocdma-bench or its installation, and not in the file "
            f"({type(error).__name__} at {Path(origin.filename).name}:{origin.lineno}: {str(error)[:200]}). "
            "Please report it, with this message and the file. Meanwhile, try the trace in another format."
        ) from error


def _checked(trace: Trace, options: ReadOptions) -> Trace:
    """Return `trace` at any rate that was given, once its length, its scales and its samples make sense."""
    if trace.codes.size < 2:
        raise UnreadableError(f"it holds fewer than two samples of {trace.channel}", "Save the whole record.")
    if options.sample_rate_hz:
        trace = _at_given_rate(trace, options.sample_rate_hz)
    has_possible_scales = (
        _SHORTEST_INTERVAL_S < trace.sample_interval_s < _LONGEST_INTERVAL_S
        and trace.scale_v != 0
        and all(abs(scale) < _LARGEST_SCALE for scale in (trace.scale_v, trace.offset_v, trace.start_s))
    )
    if not has_possible_scales:
        raise UnreadableError(f"the time or voltage scale of {trace.channel} is impossible", "Save the waveform again.")
    return with_finite_samples(trace, sample_number)


def _at_given_rate(trace: Trace, rate_hz: float) -> Trace:
    warnings = trace.warnings
    if abs(trace.sample_interval_s * rate_hz - 1) > _SAME_RATE:
        stated_rate = format_quantity(1 / (trace.sample_interval_s or math.inf), "Sa/s")
        warnings += (f"The file says {stated_rate}, but the sample rate that was given is used.",)
    return replace(trace, sample_interval_s=1 / rate_hz, warnings=warnings)

"""The ways in: every scope file is opened here, and every trace is checked here before it is handed on."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError, suggest
from ocdma_bench.storage.traces.contents import (
    ReadOptions,
    ScopeFile,
    adc_limits,
    is_transmit_name,
    left_out_text,
)
from ocdma_bench.storage.traces.detect import has_variables, read_any, unpacked
from ocdma_bench.storage.traces.limits import MAX_FILE_BYTES, check_samples
from ocdma_bench.storage.traces.raw import type_warnings
from ocdma_bench.storage.traces.time_axis import sample_number, with_finite_samples
from ocdma_bench.text.decode import existing_file, first_bytes
from ocdma_bench.text.quantity import format_quantity, parse_quantity

RAW_TYPES = ("int8", "uint8", "int16", "uint16", "int32", "float32", "float64")


def read_trace(path: PathLike, channel: str | int | None = None, *, sample_rate_hz: float | str | None = None) -> Trace:
    """One channel of a scope file, by name or number; by default the first. The format is told from the content.

    `sample_rate_hz` is for files that hold no times. Look at the trace's `warnings`.
    """
    first, *later = _read(path, ReadOptions(channel, True, _rate(sample_rate_hz))).traces
    if not later:
        return first
    warning = f"The file holds {len(later) + 1} separately triggered segments. This is the first; replay uses them all."
    return replace(first, warnings=(*first.warnings, warning))


def read_traces(
    path: PathLike, channel: str | int | None = None, *, sample_rate_hz: float | str | None = None
) -> list[Trace]:
    """Every segment of `channel`, or of every analogue channel."""
    return read_scope_file(path, channel, sample_rate_hz=sample_rate_hz).traces


def read_scope_file(
    path: PathLike,
    channel: str | int | None = None,
    *,
    raw: str | None = None,
    sample_rate_hz: float | str | None = None,
) -> ScopeFile:
    """As `read_traces`, with the name of the format. `raw` is the type of bare samples, as in `read_raw`."""
    if raw is None:
        return _read(path, ReadOptions(channel, False, _rate(sample_rate_hz)))
    if sample_rate_hz is None:
        raise InputError("Raw samples carry no time base. Add --sample-rate, such as --sample-rate 1e9.")
    return ScopeFile(f"raw {raw}", [read_raw(path, raw, sample_rate_hz)])


def read_raw(path: PathLike, dtype: str, sample_rate_hz: float | str) -> Trace:
    """Bare samples. `dtype` is one of `RAW_TYPES`: little-endian, or big-endian with "be" after it."""
    name = str(dtype).strip().lower()
    if name.removesuffix("be") not in RAW_TYPES:
        raise InputError(f"'{dtype}' is not a raw sample type. {suggest(name, RAW_TYPES)}")
    stored = np.dtype(name.removesuffix("be")).newbyteorder(">" if name.endswith("be") else "<")
    options = ReadOptions(sample_rate_hz=_rate(sample_rate_hz))
    path = existing_file(path, MAX_FILE_BYTES)
    # Samples may start like a gzip file by chance, so here the name has a say.
    with _faults_named(path), unpacked(path) if path.suffix.lower() == ".gz" else nullcontext(path) as plain:
        count, spare = divmod(plain.stat().st_size, stored.itemsize)
        check_samples(count)
        if spare:
            raise InputError(f"its size is not a whole number of {name} samples. It is cut off, or of another type.")
        head = first_bytes(plain)
        if head.startswith((b"\x93NUMPY", b"\x89HDF\r\n")) or re.search(rb"(?:[-+.,; \t\deE]{3,80}\r?\n){20}", head):
            raise InputError("it is a text, NumPy or HDF5 file, not bare samples. Leave out --raw.")
        codes = np.fromfile(plain, stored).astype(stored.newbyteorder("="), copy=False)
        interval_s = 1 / (options.sample_rate_hz or math.inf)
        trace = Trace(codes, 1.0, 0.0, interval_s, 0.0, adc_limits(stored), "raw", type_warnings(codes, name))
        return _checked(trace, options)


def read_variable(path: PathLike, name: str) -> NDArray[Any]:
    """A variable of a MATLAB, NumPy (.npz) or HDF5 file, such as the symbols that were sent."""
    from ocdma_bench.storage.traces.arrays.variables import read_named

    path = existing_file(path, MAX_FILE_BYTES)
    with _faults_named(path), unpacked(path) as plain:
        if not has_variables(plain):
            raise InputError(f"it has no variables, and there is no file '{name}'. Check the name and the folder.")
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


def _rate(sample_rate_hz: float | str | None) -> float | None:
    rate_hz = None if sample_rate_hz is None else parse_quantity(sample_rate_hz, "Hz")
    if rate_hz is not None and rate_hz <= 0:
        raise InputError(f"The sample rate is {sample_rate_hz}. Give one above zero, such as 1e9.")
    return rate_hz


def _read(path: PathLike, options: ReadOptions) -> ScopeFile:
    from ocdma_bench.storage.runfile import is_run_file

    path = existing_file(path, MAX_FILE_BYTES)
    with _faults_named(path), unpacked(path) as plain:
        if is_run_file(plain):
            raise InputError("it is a run file, not a scope file. Open it, uncompressed, with replay or inspect.")
        contents = read_any(plain, options)
        check_samples(sum(trace.codes.size for trace in contents.traces))
        if not contents.traces:
            raise InputError("it holds no samples. Save the waveform again.")
        traces = [_checked(_with_file_warnings(trace, contents, options), options) for trace in contents.traces]
        return replace(contents, traces=traces)


def _with_file_warnings(trace: Trace, contents: ScopeFile, options: ReadOptions) -> Trace:
    warnings = [left_out_text(contents.left_out).strip()] if contents.left_out else []
    if options.channel is None and is_transmit_name(trace.channel):
        warnings.append(f"'{trace.channel}' is named like what was sent. If it is that, its BER is not the link's.")
    return replace(trace, warnings=(*trace.warnings, *warnings))


@contextmanager
def _faults_named(path: Path) -> Iterator[None]:
    """Put the file's name on a reader's refusal, and turn whatever a parser raises on damaged bytes into one."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}{',' if str(error).startswith(('line ', 'sample ')) else ':'} {error}") from None
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory. Choose one channel, or save a shorter record.") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        cause = str(error)[:200] or type(error).__name__
        raise InputError(
            f"{path}: it is cut off, damaged or of a kind that cannot be read ({cause}). "
            "Copy it from the scope again, or save the trace as CSV. If the scope can open it, the fault is the "
            "reader's: please report it, with the file."
        ) from error


def _checked(trace: Trace, options: ReadOptions) -> Trace:
    if trace.codes.size < 2:
        raise InputError(f"it holds fewer than two samples of {trace.channel}. Save the whole record.")
    if options.sample_rate_hz:
        warnings = trace.warnings
        if abs(trace.sample_interval_s * options.sample_rate_hz - 1) > 0.01:
            own = format_quantity(1 / (trace.sample_interval_s or math.inf), "Sa/s")
            warnings += (f"The file says {own}, but the sample rate that was given is used.",)
        trace = replace(trace, sample_interval_s=1 / options.sample_rate_hz, warnings=warnings)
    scales = trace.sample_interval_s, trace.scale_v, trace.offset_v, trace.start_s
    if not (1e-18 < trace.sample_interval_s < 1e9 and trace.scale_v and all(abs(each) < 1e30 for each in scales)):
        raise InputError(f"the time or voltage scale of {trace.channel} is impossible. Save the waveform again.")
    return with_finite_samples(trace, sample_number)

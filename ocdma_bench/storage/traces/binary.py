"""Files of bare samples, whose type the user gives, and the fields that binary formats have in common."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import InputError, suggest
from ocdma_bench.storage.traces.checks import UnreadableError, check_samples
from ocdma_bench.text.arrays import NPY_MAGIC
from ocdma_bench.text.decode import first_bytes

RAW_TYPES = ("int8", "uint8", "int16", "uint16", "int32", "float32", "float64")
"""These are little-endian. With "be" after it, a type is big-endian."""

_HDF5_MAGIC = b"\x89HDF\r\n"
_LINES_OF_NUMBERS = re.compile(rb"(?:[-+.,; \t\deE]{3,80}\r?\n){20}")
_LEAST_JUDGED_SAMPLES = 100
_MOST_JUDGED_SAMPLES = 100_000
_SMOOTHER_IF_SWAPPED = 8
"""Samples have the wrong byte order if swapping their bytes makes their steps so many times smaller."""
_LEAP = 0.9
"""A step of more than this part of the type's range is a leap from one end of it to the other."""
_LEAST_LEAP_SHARE = 1e-3
_FEWER_LEAPS = 10
"""Samples have the wrong sign if the other sign gives so many times fewer leaps."""


def raw_type_name(dtype: str) -> str:
    """Return a user's name for a type of bare samples in lower case, once it is known to be one of `RAW_TYPES`."""
    name = str(dtype).strip().lower()
    if name.removesuffix("be") not in RAW_TYPES:
        raise InputError(f"'{dtype}' is not a raw sample type. {suggest(name, RAW_TYPES)}")
    return name


def read_bare_samples(path: Path, type_name: str, interval_s: float) -> Trace:
    """Return the trace in a file that holds nothing but samples of this type."""
    stored = np.dtype(type_name.removesuffix("be")).newbyteorder(">" if type_name.endswith("be") else "<")
    count, spare_bytes = divmod(path.stat().st_size, stored.itemsize)
    check_samples(count)
    if spare_bytes:
        cause = f"its size is not a whole number of {type_name} samples"
        raise UnreadableError(cause, "It is cut off, or of another type.")
    head = first_bytes(path)
    if head.startswith((NPY_MAGIC, _HDF5_MAGIC)) or _LINES_OF_NUMBERS.search(head):
        raise UnreadableError("it is a text, NumPy or HDF5 file, not bare samples", "Leave out --raw.")
    codes = np.fromfile(path, stored).astype(stored.newbyteorder("="), copy=False)
    warnings: tuple[str, ...] = ()
    if likely := _likelier_type(codes[:_MOST_JUDGED_SAMPLES], type_name):
        warnings = (f"These samples look like {likely}, not {type_name}. Try --raw {likely}.",)
    return Trace(codes, 1.0, 0.0, interval_s, clip_codes=adc_limits(stored), channel="raw", warnings=warnings)


def _likelier_type(codes: NDArray[Any], type_name: str) -> str | None:
    """Return the type that (N,) `codes` look like, if it is not the one that they were read as.

    A waveform is smoothest when it is read as it was written.
    """
    if codes.dtype.kind == "f" or len(codes) < _LEAST_JUDGED_SAMPLES:
        return None
    if _steps(codes.byteswap()).mean() < _steps(codes).mean() / _SMOOTHER_IF_SWAPPED:
        return type_name.removesuffix("be") if type_name.endswith("be") else f"{type_name}be"
    if codes.itemsize > 2:  # There is no unsigned type of that size to offer.
        return None
    # With the wrong sign, a signal that crosses the middle of its true range leaps from one end to the other.
    is_signed = codes.dtype.kind == "i"
    with_other_sign = codes.view(f"{'u' if is_signed else 'i'}{codes.itemsize}")
    leaps = _share_of_leaps(codes)
    if leaps > _LEAST_LEAP_SHARE and _share_of_leaps(with_other_sign) < leaps / _FEWER_LEAPS:
        return f"u{type_name}" if is_signed else type_name.removeprefix("u")
    return None


def _steps(codes: NDArray[Any]) -> Float64Array:
    return np.abs(np.diff(codes.astype(np.float64)))


def _share_of_leaps(codes: NDArray[Any]) -> float:
    return float(np.mean(_steps(codes) > _LEAP * 256**codes.itemsize))


def adc_limits(dtype: np.dtype[Any]) -> tuple[float, float] | None:
    """Return the codes at which an ADC that fills `dtype` clips, or None if no ADC does fill it."""
    if dtype.kind not in "iu" or dtype.itemsize > 2:
        return None
    limits = np.iinfo(dtype)
    if dtype.itemsize == 2:  # Scopes put 8-bit codes in the top byte of a wider word.
        return limits.min, limits.max - 255
    return limits.min, limits.max


def c_string(field: bytes | memoryview) -> str:
    """Return the text of a fixed-width field, up to its first zero byte."""
    return bytes(field).partition(b"\0")[0].decode("latin-1").strip()


def as_written(single: float) -> float:
    """Return the decimal that a number in single precision stands for: 1e-09, and not 9.9999997e-10."""
    return float(str(np.float32(single)))

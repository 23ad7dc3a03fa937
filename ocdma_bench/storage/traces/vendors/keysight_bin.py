"""The .bin container that Keysight writes and Rigol copies: a header and sample buffers for each waveform.

RigolWFM's readers of it turn lost samples into zeros, let a maths trace or a later segment replace a channel, and
refuse a file that also holds logic lines.
"""

import os
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from instruments.trace import Trace
from ocdma_bench.storage.traces import checks
from ocdma_bench.storage.traces.binary import as_written, c_string
from ocdma_bench.storage.traces.contents import ReadOptions, ScopeFile

_WAVEFORM_HEADER = "<5I12x2dI60x16s"
_SAMPLE_BYTES = 4
_PADDING_CHECKED_BYTES = 2**16
_TIME_UNITS = (0, 2)
"""These are the numbers for an unknown unit, and for seconds."""

# These are the types of waveforms.
_PEAK_DETECT_TYPE = 2
_AVERAGE_TYPE = 3
_LOGIC_TYPE = 6

# These are the types of buffers.
_NORMAL_BUFFER = 1
_MAXIMUM_BUFFER = 2
_MINIMUM_BUFFER = 3


@dataclass(frozen=True)
class _Waveform:
    """This says where the samples of one channel, or of one of its segments, lie in the file."""

    name: str
    first_byte: int
    points: int
    interval_s: float
    origin_s: float
    warnings: tuple[str, ...]


def waveform_type_warnings(waveform_type: int, acquisitions: int) -> tuple[str, ...]:
    """Return the warning, if any, for Keysight's number for the type of a waveform and its count of acquisitions."""
    if waveform_type == _AVERAGE_TYPE:
        return (checks.AVERAGED if acquisitions > 1 else checks.AVERAGED_OR_HIGH_RES,)
    if waveform_type == _PEAK_DETECT_TYPE:
        return (checks.PEAK_DETECT,)
    return ()


@checks.parsing_binary()
def read_bin(path: Path, options: ReadOptions) -> ScopeFile:
    """Read the channels that `options` ask for. Waveforms of one name are the segments of one channel."""
    file_bytes = path.stat().st_size
    with path.open("rb") as file:
        cookie = file.read(4)  # It gives the maker and the version, as in AG10 or RG03.
        waveforms, not_analogue = _waveforms(file, file_bytes, "Q" if cookie.endswith(b"03") else "I")
        spare_bytes = file_bytes - file.tell()
        if file.read(_PADDING_CHECKED_BYTES).strip(b"\0\r\n"):
            raise checks.UnreadableError(
                f"its header does not describe its samples: {spare_bytes:,} bytes follow those that it announces, so "
                "its rate and scale cannot be trusted",
                "Save the trace as CSV.",
            )
        if not waveforms:
            raise checks.not_a_waveform()
        wanted = options.pick([waveform.name for waveform in waveforms])
        chosen = [waveform for name in wanted for waveform in waveforms if waveform.name == name]
        checks.check_samples(sum(waveform.points for waveform in chosen))
        is_rigol = cookie.startswith(b"RG")
        traces = [_trace(file, waveform, is_rigol) for waveform in chosen]
    return ScopeFile("Rigol BIN" if is_rigol else "Keysight BIN", traces, not_analogue=not_analogue)


def _trace(file: BinaryIO, waveform: _Waveform, is_rigol: bool) -> Trace:
    file.seek(waveform.first_byte)
    volts = np.fromfile(file, "<f4", waveform.points)
    interval_s = waveform.interval_s
    start_s = waveform.origin_s
    if is_rigol:  # It works in single precision, and counts from the first sample to the trigger.
        interval_s = as_written(interval_s)
        start_s = -start_s
    return Trace(volts, 1.0, 0.0, interval_s, start_s, channel=waveform.name, warnings=waveform.warnings)


def _waveforms(file: BinaryIO, file_bytes: int, size_type: str) -> tuple[list[_Waveform], list[str]]:
    """Return the analogue waveforms, and the others' names. `size_type` is the `struct` letter of counts of bytes."""
    waveforms = []
    not_analogue = []
    _, count = _unpack(file, f"<{size_type}I")
    checks.check_segments(count)
    for number in range(1, count + 1):
        kind, buffer_count, points, acquisitions, interval_s, origin_s, x_unit, label = _header(file, _WAVEFORM_HEADER)
        name = c_string(label) or f"CH{number}"
        buffer = _skip_buffer(file, file_bytes, size_type)
        is_analogue = x_unit in _TIME_UNITS and kind != _LOGIC_TYPE and not name.startswith("LA")
        if is_analogue and buffer.type in (_NORMAL_BUFFER, _MAXIMUM_BUFFER, _MINIMUM_BUFFER):
            if buffer.sample_bytes != _SAMPLE_BYTES or points * _SAMPLE_BYTES > buffer.size:
                raise checks.damaged(f"the samples of {name} do not match their header")
            warnings = waveform_type_warnings(
                kind if buffer.type == _NORMAL_BUFFER else _PEAK_DETECT_TYPE, acquisitions
            )
            waveforms.append(_Waveform(name, buffer.first_byte, points, interval_s, origin_s, warnings))
        else:
            not_analogue.append(name)
        for _ in range(1, buffer_count):  # Only the first buffer is read.
            _skip_buffer(file, file_bytes, size_type)
    return waveforms, list(dict.fromkeys(not_analogue))


@dataclass(frozen=True)
class _Buffer:
    type: int
    sample_bytes: int
    size: int
    first_byte: int


def _skip_buffer(file: BinaryIO, file_bytes: int, size_type: str) -> _Buffer:
    """Move past the next buffer of samples, and return what its header says."""
    buffer_type, sample_bytes, size = _header(file, f"<I2H{size_type}")
    first_byte = file.tell()
    if first_byte + size > file_bytes:
        raise checks.cut_off()
    file.seek(first_byte + size)
    return _Buffer(buffer_type, sample_bytes, size, first_byte)


def _header(file: BinaryIO, layout: str) -> list[Any]:
    """Move past a header that starts with its own length, which differs between models. Return its other fields."""
    length, *fields = _unpack(file, layout)
    if length < struct.calcsize(layout):
        raise checks.damaged("a header is too short")
    file.seek(length - struct.calcsize(layout), os.SEEK_CUR)
    return fields


def _unpack(file: BinaryIO, layout: str) -> tuple[Any, ...]:
    data = file.read(struct.calcsize(layout))
    if len(data) < struct.calcsize(layout):
        raise checks.cut_off()
    return struct.unpack(layout, data)

"""Siglent's version 1.0 .bin files (SDS1000X-E), which RigolWFM rejects for the stray bytes in an unused field."""

import struct
from pathlib import Path

import numpy as np

from instruments.trace import Trace
from ocdma_bench.storage.traces.checks import UnreadableError, check_samples
from ocdma_bench.storage.traces.contents import ReadOptions, ScopeFile
from ocdma_bench.text.decode import first_bytes

UNCONFIRMED_VOLTS = (
    "The offset and probe factor of Siglent .bin files are unconfirmed, so the volts may be shifted or scaled. "
    "The BER does not depend on them. Save as CSV for true volts."
)

# These are the places of the header's fields. The first two have a quantity for each of the four channels.
_VOLTS_PER_DIVISION_AT = 16
_OFFSETS_AT = 80
_TIME_PER_DIVISION_AT = 212
_POINTS_AT = 244
_SAMPLE_RATE_AT = 248
_SAMPLES_AT = 2048

_QUANTITY_BYTES = 16
_NO_PREFIX = 8
"""SI prefixes are numbered from yocto, which is 0, to yotta."""
_YOTTA = 16
_CODES_PER_DIVISION = 25
_MIDDLE_CODE = 128
_SCREEN_DIVISIONS = 14


def is_version_1(head: bytes) -> bool:
    """Tell whether a file starts like one of these. They have no signature, so their settings must be plausible."""
    return (
        len(head) >= _SAMPLES_AT
        and max(_switches(head)) == 1
        and 1 <= _quantity(head, _SAMPLE_RATE_AT) <= 1e11
        and 1e-12 <= _quantity(head, _TIME_PER_DIVISION_AT) <= 1e4
    )


def read_version_1(path: Path, options: ReadOptions) -> ScopeFile:
    """Read the channels that `options` ask for. Those that were on follow each other, with a byte to a sample."""
    head = first_bytes(path)
    (points,) = struct.unpack_from("<I", head, _POINTS_AT)
    channels = {f"CH{index + 1}": index for index, is_on in enumerate(_switches(head)) if is_on}
    check_samples(points * len(channels))
    if path.stat().st_size < _SAMPLES_AT + points * len(channels):
        raise UnreadableError("this Siglent .bin file is cut off", "Copy it from the scope again, or save it as CSV.")
    traces = []
    for name in options.pick(list(channels)):
        field_offset = _QUANTITY_BYTES * channels[name]
        scale_v = _quantity(head, _VOLTS_PER_DIVISION_AT + field_offset) / _CODES_PER_DIVISION
        traces.append(
            Trace(
                codes=np.fromfile(path, np.uint8, points, offset=_SAMPLES_AT + points * list(channels).index(name)),
                scale_v=scale_v,
                offset_v=-_MIDDLE_CODE * scale_v - _quantity(head, _OFFSETS_AT + field_offset),
                sample_interval_s=1 / _quantity(head, _SAMPLE_RATE_AT),
                start_s=-_SCREEN_DIVISIONS / 2 * _quantity(head, _TIME_PER_DIVISION_AT),
                clip_codes=(0, 255),
                channel=name,
                warnings=(UNCONFIRMED_VOLTS,),
            )
        )
    return ScopeFile("Siglent BIN", traces)


def _switches(head: bytes) -> tuple[int, ...]:
    """Return 1 for each of the four channels that was on, and 0 for the others."""
    return struct.unpack_from("<4I", head)


def _quantity(head: bytes, at: int) -> float:
    """Return the value of a field that is a number and its SI prefix, or 0 if there is no such prefix."""
    value, prefix = struct.unpack_from("<dI", head, at)
    return float(value * 1000.0 ** (prefix - _NO_PREFIX)) if prefix <= _YOTTA else 0.0

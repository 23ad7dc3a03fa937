"""Keysight Infiniium HDF5 files, which RigolWFM does not read.

The group "Waveforms" holds a group for each channel, whose attributes give its scales. That holds one dataset of
samples, or one for each separately triggered segment.
"""

import re
from typing import Any

import numpy as np

from instruments.trace import Trace
from ocdma_bench.storage.traces import hdf5
from ocdma_bench.storage.traces.checks import UnreadableError, check_samples, check_segments, damaged, not_a_waveform
from ocdma_bench.storage.traces.contents import ReadOptions, ScopeFile
from ocdma_bench.storage.traces.vendors.keysight_bin import waveform_type_warnings

_TIME_UNITS = ("second", "s", "unknown", "")


def read_infiniium(waveforms: Any, options: ReadOptions) -> ScopeFile:
    """Read the channels that `options` ask for from the group "Waveforms" of an open HDF5 file."""
    channels = {name: group for name, group in hdf5.members(waveforms).items() if _is_analogue(name, group)}
    if not channels:
        raise not_a_waveform()
    segments = []
    for name in options.pick(sorted(channels, key=_natural_order)):
        datasets = hdf5.members(channels[name])
        segments += [(name, datasets[key]) for key in sorted(datasets, key=_natural_order)]
    check_samples(sum(dataset.size for _, dataset in segments if hdf5.holds_numbers(dataset)))
    check_segments(len(segments))
    traces = [_trace(name, channels[name], dataset) for name, dataset in segments]
    not_analogue = [name for name in waveforms if name not in channels]
    return ScopeFile("Keysight Infiniium HDF5", traces, not_analogue=not_analogue)


def _is_analogue(name: str, member: Any) -> bool:
    """Tell whether a member of "Waveforms" is a channel of volts against time, and not a spectrum or logic lines."""
    if not hdf5.is_group(member) or "XInc" not in member.attrs or name.startswith("Digital"):
        return False
    unit = member.attrs.get("XUnits", "")
    if isinstance(unit, bytes):
        unit = unit.decode("latin-1")
    return str(unit).lower() in _TIME_UNITS


def _trace(name: str, channel: Any, dataset: Any) -> Trace:
    codes = hdf5.numbers(dataset)
    if codes.ndim != 1:
        raise not_a_waveform()
    if codes.size < _number(channel, "NumPoints", 0):
        raise UnreadableError(f"{name} holds fewer samples than its header announces", "Save the waveform again.")
    is_in_volts = codes.dtype.kind == "f"
    return Trace(
        codes=codes,
        scale_v=1.0 if is_in_volts else _number(channel, "YInc"),
        offset_v=0.0 if is_in_volts else _number(channel, "YOrg"),
        sample_interval_s=_number(channel, "XInc"),
        start_s=_number(dataset, "SegmentedXOrg", 0) or _number(channel, "XOrg"),
        channel=name,
        warnings=waveform_type_warnings(int(_number(channel, "WaveformType", 0)), int(_number(channel, "Count", 0))),
    )


def _number(member: Any, attribute: str, default: float | None = None) -> float:
    """Return an attribute that must be a single number, and that must be there unless it has a `default`."""
    value = np.asarray(member.attrs.get(attribute, default))
    if value.size != 1 or value.dtype.kind not in "biufSU":
        raise damaged(f"{member.name} has no number {attribute}")
    return float(value.item())


def _natural_order(name: str) -> list[str]:
    """Return a key by which segment 10 sorts after segment 9."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]

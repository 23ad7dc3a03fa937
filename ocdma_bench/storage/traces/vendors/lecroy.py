"""LeCroy .trc files. RigolWFM parses them; its own scaling would join the segments of a sequence."""

from pathlib import Path
from typing import Any

import numpy as np

from instruments.trace import Trace
from ocdma_bench.storage.traces import checks
from ocdma_bench.storage.traces.binary import adc_limits, as_written
from ocdma_bench.storage.traces.contents import ReadOptions, ScopeFile

_BYTE_ORDER_OFFSET = 34
_EXTREMA_RECORD = 6
_PEAK_DETECT_RECORD = 9
_INPUT_CHANNELS = 8
"""The sources are numbered from 0, and those from this number on are maths and memory traces."""


@checks.parsing_binary()
def read_trc(path: Path, options: ReadOptions) -> ScopeFile:
    """Read the one channel of a .trc file. Each segment of a sequence is a trace of its own."""
    from RigolWFM.lecroy_2_3_be_trc import Lecroy23BeTrc
    from RigolWFM.lecroy_2_3_le_trc import Lecroy23LeTrc

    data = path.read_bytes()
    data = data[data.index(b"WAVEDESC") :]
    is_little_endian = data[_BYTE_ORDER_OFFSET] == 1
    parser = Lecroy23LeTrc if is_little_endian else Lecroy23BeTrc
    trc = parser.from_bytes(data)
    header = trc.wavedesc
    if header.hor_unit.partition(b"\0")[0].lower() not in (b"s", b""):
        raise checks.not_a_waveform()
    segment_count = max(header.subarray_count, 1)
    checks.check_samples(header.wave_array_count)
    checks.check_segments(segment_count)

    dtype = np.dtype("i2" if header.is_16bit else "i1").newbyteorder("<" if is_little_endian else ">")
    codes = np.frombuffer(trc.wave_array_1, dtype, header.wave_array_count).astype(dtype.newbyteorder("="))
    starts_s = [entry.trigger_offset for entry in trc.trigtime_array or ()]
    if len(starts_s) < segment_count or segment_count == 1:
        starts_s = [header.horiz_offset] * segment_count
    source = int(header.wave_source)
    (name,) = options.pick([f"C{source + 1}" if source < _INPUT_CHANNELS else "Trace"])
    traces = [
        Trace(
            codes=segment,
            scale_v=header.vertical_gain,
            offset_v=-header.vertical_offset,
            sample_interval_s=as_written(header.horiz_interval),
            start_s=start_s,
            clip_codes=adc_limits(dtype),
            channel=name,
            warnings=_mode_warnings(header),
        )
        for segment, start_s in zip(codes.reshape(segment_count, -1), starts_s, strict=False)
    ]
    return ScopeFile("LeCroy TRC", traces)


def _mode_warnings(header: Any) -> tuple[str, ...]:
    if header.record_type in (_EXTREMA_RECORD, _PEAK_DETECT_RECORD):
        return (checks.PEAK_DETECT,)
    if header.sweeps_per_acq > 1:
        return (checks.AVERAGED,)
    return ()

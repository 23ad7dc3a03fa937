"""Tektronix .isf and .wfm files.

RigolWFM parses them. The scaling is done here, since its own drops the raw codes, loads a cut-off .isf short, strips
samples that look like line ends, and averages a peak-detect record without a word.
"""

import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.storage.traces import checks
from ocdma_bench.storage.traces.binary import adc_limits, c_string
from ocdma_bench.storage.traces.contents import ReadOptions, ScopeFile

_ISF_CURVE = re.compile(rb"(?i)[:;]CURVE? ")
"""An .isf file is a preamble of settings, and then this command with the samples, which Tektronix calls a curve."""
_ISF_LONGEST_PREAMBLE = 8192
_WFM_SAMPLE_TYPES = ("i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1")
_WFM_VECTOR_DATA = 2
_WFM_MIN_MAX_STORAGE = 1
_WFM_SUMMARY_FRAMES = (1, 2)
"""These are the types of a last frame that is the average, or the envelope, of the others."""
_WFM_TRAILER_BYTES = 2048
_SUMMARY_LEFT_OUT = "The last frame is the scope's summary of the others, not a capture. It was left out."


class _Preamble:
    """A preamble is the settings before an .isf file's samples. They are named as in SCPI: "XINcr" is XIN or XINCR."""

    def __init__(self, text: str) -> None:
        self._fields = re.findall(r'(\w+) ("[^"]*"|[^;]*);', text)

    def text(self, key: str, default: str | None = None) -> str:
        """Return the last value that is given for `key`. One that has no `default` must be there."""
        for name, value in reversed(self._fields):
            if name.upper() in (key.upper(), re.sub("[a-z]", "", key)):
                return str(value).strip('" ')
        if default is None:
            raise checks.UnreadableError(f"its header lacks {key.upper()}", "Save the waveform again.")
        return default

    def number(self, key: str, default: str | None = None) -> float:
        return float(self.text(key, default))

    @property
    def dtype(self) -> np.dtype[Any]:
        order = "<" if self.text("BYT_Or", "MSB").upper().startswith("L") else ">"
        kind = {"RI": "i", "RP": "u", "FP": "f"}[self.text("BN_Fmt", "RI").upper()]
        sample_type = f"{kind}{self.number('BYT_Nr'):.0f}"
        if sample_type not in ("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"):
            raise checks.damaged(f"there are no samples of the type {sample_type}")
        return np.dtype(order + sample_type)


@checks.parsing_binary()
def read_isf(path: Path, options: ReadOptions) -> ScopeFile:
    """Read an .isf file. Some models put the channel's peak-detect record after its samples, as a second curve."""
    data = path.read_bytes()
    traces: list[Trace] = []
    while curve := _ISF_CURVE.search(data[:_ISF_LONGEST_PREAMBLE]):
        preamble = _Preamble(data[: curve.end()].decode("latin-1"))
        read_curve = _binary_curve if data.startswith(b"#", curve.end()) else _ascii_curve
        codes, data = read_curve(preamble, data[curve.start() :])
        trace = _isf_trace(preamble, codes)
        if traces and checks.is_peak_detect(trace):
            trace = replace(trace, channel=f"{trace.channel} peak detect")
        traces.append(trace)
    wanted = options.pick([trace.channel for trace in traces])
    return ScopeFile("Tektronix ISF", [trace for trace in traces if trace.channel in wanted])


def _binary_curve(preamble: _Preamble, data: bytes) -> tuple[NDArray[Any], bytes]:
    """Return the (N,) codes of the binary curve that `data` starts with, and the bytes that follow it."""
    from RigolWFM.tektronix_internal_isf import TektronixInternalIsf

    block = TektronixInternalIsf.from_bytes(data)
    dtype = preamble.dtype
    size = int(block.byte_count_str)
    _check_whole(len(block.curve_data) // dtype.itemsize, size // dtype.itemsize)
    codes = np.frombuffer(block.curve_data, dtype, size // dtype.itemsize)
    return codes.astype(dtype.newbyteorder("=")), block.curve_data[size:]


def _ascii_curve(preamble: _Preamble, data: bytes) -> tuple[NDArray[Any], bytes]:
    """Return the (N,) codes of the curve in text that `data` starts with, and the bytes that follow it."""
    curve = data.partition(b" ")[2]
    rest = curve.lstrip(b"0123456789+-.eE, \r\n")
    cells = curve[: len(curve) - len(rest)].strip(b", \r\n").split(b",")
    _check_whole(len(cells), int(preamble.number("NR_Pt", str(len(cells)))))
    return np.array(cells, np.float64).astype(preamble.dtype.newbyteorder("=")), rest


def _check_whole(present: int, announced: int) -> None:
    """Refuse a curve that has fewer samples than it announces, or too many to read."""
    if present < announced:
        cause = f"it is cut off: it holds {present:,} of its {announced:,} samples"
        raise checks.UnreadableError(cause, "Copy it from the scope again.")
    checks.check_samples(announced)


def _isf_trace(preamble: _Preamble, codes: NDArray[Any]) -> Trace:
    if preamble.text("XUNit", "s").lower() not in ("s", ""):
        raise checks.not_a_waveform()
    name, _, description = preamble.text("WFId", "").partition(",")
    warnings: tuple[str, ...] = ()
    if preamble.text("PT_Fmt", "Y").upper().startswith("ENV"):
        warnings = (checks.PEAK_DETECT,)
    elif "average" in description.lower():
        warnings = (checks.AVERAGED,)
    scale_v = preamble.number("YMUlt")
    interval_s = preamble.number("XINcr")
    return Trace(
        codes=codes,
        scale_v=scale_v,
        offset_v=preamble.number("YZEro", "0") - preamble.number("YOFf", "0") * scale_v,
        sample_interval_s=interval_s,
        start_s=preamble.number("XZEro", "0") - preamble.number("PT_Off", "0") * interval_s,
        clip_codes=adc_limits(codes.dtype),
        channel=name or "CH1",
        warnings=warnings,
    )


@checks.parsing_binary()
def read_wfm(path: Path, options: ReadOptions) -> ScopeFile:
    """Read a .wfm file. Each frame of a FastFrame acquisition is a trace of its own."""
    data = path.read_bytes()
    is_little_endian = data[0] == 0x0F
    wfm = _parse_wfm(data, is_little_endian)
    header = wfm.wfm_header
    vertical = header.exp_dim1
    horizontal = header.imp_dim1
    is_against_time = c_string(horizontal.units).lower() in ("s", "")
    is_iq = b"IQ_span" in data[-_WFM_TRAILER_BYTES:]
    if header.data_type != _WFM_VECTOR_DATA or not is_against_time or is_iq:
        raise checks.not_a_waveform()

    dtype = np.dtype(_WFM_SAMPLE_TYPES[int(vertical.format)]).newbyteorder("<" if is_little_endian else ">")
    frames = _wfm_frames(wfm, data, dtype)
    warnings: tuple[str, ...] = (checks.PEAK_DETECT,) if vertical.storage_type == _WFM_MIN_MAX_STORAGE else ()
    if len(frames) > 1 and getattr(header, "summary_frame_type", 0) in _WFM_SUMMARY_FRAMES:
        frames.pop()
        warnings = (*warnings, _SUMMARY_LEFT_OUT)
    (name,) = options.pick([c_string(wfm.static_file_info.waveform_label) or "CH1"])
    traces = [
        Trace(
            codes=codes.astype(dtype.newbyteorder("=")),
            scale_v=vertical.dim_scale,
            offset_v=vertical.dim_offset,
            sample_interval_s=horizontal.dim_scale,
            start_s=horizontal.dim_offset,
            clip_codes=adc_limits(dtype),
            channel=name,
            warnings=warnings,
        )
        for codes in frames
    ]
    return ScopeFile("Tektronix WFM", traces)


def _parse_wfm(data: bytes, is_little_endian: bool) -> Any:
    """Parse a .wfm file. RigolWFM has a parser for each byte order, of version 1 and of the later versions."""
    version = "001" if data[7:10] == b"001" else "002"
    order = "le" if is_little_endian else "be"
    module = import_module(f"RigolWFM.tektronix_wfm_{version}_{order}_wfm")
    return getattr(module, f"TektronixWfm{version}{order.title()}Wfm").from_bytes(data)


def _wfm_frames(wfm: Any, data: bytes, dtype: np.dtype[Any]) -> list[NDArray[Any]]:
    """Return the (N,) samples of each frame, as views of `data`.

    The frames take equal room. Each has a curve object that says where in that room its samples lie, or that is empty
    and so leaves that to the first frame's.
    """
    first_curve = wfm.wfm_header.curve
    frame_count = wfm.static_file_info.n_fast_frames_minus_1 + 1
    checks.check_samples(_points(first_curve, dtype) * frame_count)
    checks.check_segments(frame_count)
    curves = [first_curve]
    if frame_count > 1:
        curves += [curve if curve.postcharge_start_offset else first_curve for curve in wfm.frame_curve_objects]
    first_byte = wfm.static_file_info.byte_offset_to_curve_buffer
    room = first_curve.end_of_curve_buffer_offset
    if first_byte + (frame_count - 1) * room + curves[-1].postcharge_start_offset > len(data):
        raise checks.cut_off()
    frames = []
    for frame, curve in enumerate(curves):
        points = _points(curve, dtype)
        if points < 1 or (frame_count > 1 and curve.postcharge_start_offset > room):
            raise checks.damaged("a frame lies outside its buffer")
        frames.append(np.frombuffer(data, dtype, points, first_byte + frame * room + curve.data_start_offset))
    return frames


def _points(curve: Any, dtype: np.dtype[Any]) -> int:
    """Return how many valid samples a frame has. The scope pads them at both ends, for its own interpolation."""
    return int(curve.postcharge_start_offset - curve.data_start_offset) // dtype.itemsize

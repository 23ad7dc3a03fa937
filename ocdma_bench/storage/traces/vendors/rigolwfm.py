"""Binary files that the RigolWFM library both parses and scales: Rigol .wfm, Rohde & Schwarz, later Siglent, Yokogawa.

A model is RigolWFM's name for a format, such as "Z" for the Rigol DS1000Z, or "DHO" for the DHO800 and DHO1000.
"""

import re
import struct
import zlib
from pathlib import Path
from typing import Any

from instruments.trace import Trace
from ocdma_bench.storage.traces import checks
from ocdma_bench.storage.traces.binary import as_written
from ocdma_bench.storage.traces.contents import ReadOptions, ScopeFile
from ocdma_bench.storage.traces.vendors import rohde_schwarz
from ocdma_bench.storage.traces.vendors.siglent import UNCONFIRMED_VOLTS
from ocdma_bench.text.decode import first_bytes

DS1000Z_VOLTS = (
    "Volts read from a DS1000Z .wfm file can be off by up to 0.5 V, in gain and offset. "
    "The BER does not depend on them. Save as CSV for true volts."
)
DHO_VOLTS = (
    "This .wfm file's channels do not run from CH1 upwards, so they are scaled with other channels' settings. "
    "The BER does not depend on that. Save as .bin for true volts."
)
DHO_INTERVAL = "The sample interval in this model's .wfm files is unconfirmed. Check it, or save as .bin."
_FORMATS = {
    "RohdeSchwarz": "Rohde & Schwarz BIN",
    "Siglent": "Siglent BIN",
    "Yokogawa": "Yokogawa WFM",
    "Tek": "Tektronix WFM",
    "LeCroy": "LeCroy TRC",
}
_WARNINGS = {"Z": (DS1000Z_VOLTS,), "Siglent": (UNCONFIRMED_VOLTS,)}
_MODELS_WITH_STRETCHED_TIMES = ("B", "C")
"""RigolWFM spreads the N times of these models over N intervals, and not N - 1."""
_SIGLENT_WIDE_FLAGS = {2: 0x260, 3: 0x260, 4: 0x264}
"""By the file's version, this gives the place of the byte that is set if a sample takes two bytes."""
_SIGLENT_ALWAYS_WIDE_VERSION = 6
_DHO_FIRST_BLOCK = 24
_DHO_BLOCK_HEADER = struct.Struct("<6H")
_DHO800_CHANNEL_BLOCK = 5
_DHO1000_CHANNEL_BLOCK = 9


@checks.parsing_binary()
def read_with_rigolwfm(path: Path, options: ReadOptions) -> ScopeFile:
    """Read the channels that `options` ask for, or refuse the file as being of no known format."""
    import RigolWFM

    head = first_bytes(path)
    model = _model(path, head)
    warnings: tuple[str, ...] = _WARNINGS.get(model, ())
    if model == "RohdeSchwarz":
        warnings = rohde_schwarz.check_binary(path)
    else:
        checks.check_samples(path.stat().st_size // _sample_bytes(model, head))
    channels = {_name(channel): channel for channel in RigolWFM.Wfm.from_file(str(path), model).channels}
    if not channels:
        raise checks.not_a_waveform()
    if model == "DHO":
        switched_on, warnings = _dho_channels(path)
        if len(switched_on) == len(channels) and switched_on != list(channels):  # RigolWFM numbers them from 1.
            channels = dict(zip(switched_on, channels.values(), strict=True))
            warnings = (DHO_VOLTS, *warnings)
    traces = [_trace(name, channels[name], model, warnings) for name in options.pick(list(channels))]
    return ScopeFile(_FORMATS.get(model, "Rigol WFM"), traces)


def _sample_bytes(model: str, head: bytes) -> int:
    """Return the size of a sample, by which the size of the file tells their number before RigolWFM loads them all."""
    if model != "Siglent":
        return 2 if model in ("DHO", "Yokogawa") else 1
    version = head[0]
    if version in _SIGLENT_WIDE_FLAGS:
        return 2 if head[_SIGLENT_WIDE_FLAGS[version]] else 1
    return 2 if version == _SIGLENT_ALWAYS_WIDE_VERSION else 1


def _name(channel: Any) -> str:
    """Return a channel's name. Siglent's maths traces take the numbers of idle channels, so their names are used."""
    return str(channel.name) if re.fullmatch(r"F\d", channel.name) else f"CH{channel.channel_number}"


def _dho_channels(path: Path) -> tuple[list[str], tuple[str, ...]]:
    """Return the channels that were on, and the model's warnings. A channel's settings start with its switch."""
    switches: dict[int, dict[str, bool]] = {_DHO800_CHANNEL_BLOCK: {}, _DHO1000_CHANNEL_BLOCK: {}}
    with path.open("rb") as file:
        file.seek(_DHO_FIRST_BLOCK)
        while True:
            number, kind, size, packed_size, room, _ = _DHO_BLOCK_HEADER.unpack(file.read(_DHO_BLOCK_HEADER.size))
            if not room:
                break
            content = file.read(room)[:packed_size]
            if kind in switches and 1 <= number <= 4:
                if size != packed_size:
                    content = zlib.decompressobj().decompress(content, 1)
                switches[kind][f"CH{number}"] = content.startswith(b"\1")
    is_dho800 = bool(switches[_DHO800_CHANNEL_BLOCK])
    is_on = switches[_DHO800_CHANNEL_BLOCK if is_dho800 else _DHO1000_CHANNEL_BLOCK]
    warnings = () if is_dho800 else (DHO_INTERVAL,)
    return sorted(name for name in is_on if is_on[name]), warnings


def _model(path: Path, head: bytes) -> str:
    """Return the file's model. RigolWFM's own detection goes by the file's name in the three cases settled first."""
    import RigolWFM

    if head.startswith(b"<?xml"):
        return "RohdeSchwarz"
    try:
        revision = RigolWFM.siglent.detect_revision_from_bytes(head, path.stat().st_size)
    except ValueError:
        revision = "old"
    if revision != "old":
        return "Siglent"
    if head.startswith(b"\x02\0\0\0"):
        return "DHO"
    try:
        model = str(RigolWFM.detect_model(str(path)))
    except RigolWFM.wfm.Parse_WFM_Error:
        raise checks.unknown_format() from None
    if model == "SiglentOld":
        cause = "it looks like an early Siglent .bin file, which cannot be read"
        raise checks.UnreadableError(cause, "Save the trace as CSV.")
    return model


def _trace(name: str, channel: Any, model: str, warnings: tuple[str, ...]) -> Trace:
    if channel.times is None or channel.volts is None:
        raise checks.damaged(f"{name} has no samples")
    header = channel.waveform.header
    mode = getattr(header, "acq_mode", None) or getattr(header, "acquisition_mode", None)
    warnings = (*checks.mode_warnings(getattr(mode, "name", "")), *warnings)
    steps = channel.times.size if model in _MODELS_WITH_STRETCHED_TIMES else channel.times.size - 1
    # Several of these formats store the interval in single precision.
    interval_s = as_written((channel.times[-1] - channel.times[0]) / max(steps, 1))
    return Trace(channel.volts, 1.0, 0.0, interval_s, float(channel.times[0]), channel=name, warnings=warnings)

"""Files that waveform generators load. docs/formats.md says where each layout was confirmed."""

import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import InputError, suggest
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import drafts_for

Columns = Mapping[str, NDArray[Any]]
"""Columns are the (N,) values of one period, by their headings."""

_TFW_HEADER_BYTES = 512
_TFW_VERSION = 20050114
_SIGLENT_EMPTY_LINES = 7


def _table(columns: Columns, sample_rate_hz: float) -> Float64Array:
    """Return the (N, 1 + columns) table of the times and the columns."""
    values = list(columns.values())
    return np.column_stack([np.arange(values[0].size) / sample_rate_hz, *values])


def _write_csv(file: BinaryIO, columns: Columns, sample_rate_hz: float) -> None:
    header = ",".join(["time_s", *columns])
    formats = ["%.13g", *["%.7g"] * len(columns)]
    np.savetxt(file, _table(columns, sample_rate_hz), formats, delimiter=",", header=header, comments="")


def _write_npy(file: BinaryIO, columns: Columns, sample_rate_hz: float) -> None:
    np.save(file, _table(columns, sample_rate_hz), allow_pickle=False)


def _codes(volts: NDArray[Any], low_code: int, high_code: int) -> NDArray[np.int64]:
    """Return `volts` stretched over the whole range of a DAC, whose ends the generator's low and high levels set."""
    return np.rint(low_code + (volts - volts.min()) / (np.ptp(volts) or 1) * (high_code - low_code)).astype(np.int64)


def _write_lines(file: BinaryIO, lines: list[str]) -> None:
    file.write("".join(f"{line}\r\n" for line in lines).encode("ascii"))


def _write_keysight(file: BinaryIO, columns: Columns, sample_rate_hz: float) -> None:
    (volts,) = columns.values()
    header = [
        "File Format:1.10",
        "Channel Count:1",
        f"Sample Rate:{sample_rate_hz:.6f}",
        f"High Level:{volts.max():.6f}",
        f"Low Level:{volts.min():.6f}",
        'Data Type:"short"',
        'Filter:"step"',
        f"Data Points:{volts.size}",
        "Data:",
    ]
    _write_lines(file, [*header, *map(str, _codes(volts, -32767, 32767).tolist())])


def _write_tektronix(file: BinaryIO, columns: Columns, sample_rate_hz: float) -> None:
    (volts,) = columns.values()
    has_preview_picture = False
    header = struct.pack(">16s3I", b"TEKAFG3000", _TFW_VERSION, volts.size, has_preview_picture)
    file.write(header.ljust(_TFW_HEADER_BYTES, b"\0") + _codes(volts, 0, 16382).astype(">u2").tobytes())


def _write_rigol(file: BinaryIO, columns: Columns, sample_rate_hz: float) -> None:
    (volts,) = columns.values()
    file.write(_codes(volts, 0, 16383).astype("<u2").tobytes())


def _write_siglent(file: BinaryIO, columns: Columns, sample_rate_hz: float) -> None:
    (volts,) = columns.values()
    header = [
        f"data length,{volts.size}",
        f"frequency,{sample_rate_hz / volts.size:.9f}",
        f"amp,{np.ptp(volts):.9f}",
        f"offset,{(volts.max() + volts.min()) / 2:.9f}",
        "phase,0.000000000",
        *[""] * _SIGLENT_EMPTY_LINES,
        "xpos,value",
    ]
    rows = [f"{index / sample_rate_hz:.9E},{value:.6f}" for index, value in enumerate(volts.tolist())]
    _write_lines(file, header + rows)


@dataclass(frozen=True)
class WaveformFormat:
    """A waveform format is a kind of file, and the function that writes columns to one at a sample rate."""

    name: str
    suffix: str
    write: Callable[[BinaryIO, Columns, float], None]
    generators: str = ""
    """These models load the format, with one file to an output. It is empty for a plain table of all outputs."""
    max_points: int = 2**25


FORMATS = {
    file_format.name: file_format
    for file_format in (
        WaveformFormat("csv", ".csv", _write_csv),
        WaveformFormat("npy", ".npy", _write_npy),
        WaveformFormat("keysight", ".arb", _write_keysight, "Keysight 33500B and 33600A"),
        WaveformFormat("tektronix", ".tfw", _write_tektronix, "Tektronix AFG1000, AFG2000 and AFG3000", 131_072),
        WaveformFormat("rigol", ".raf", _write_rigol, "Rigol DG1000Z, DG4000 and DG5000"),
        WaveformFormat("siglent", ".csv", _write_siglent, "Siglent SDG"),
    )
}


def choose_format(path: Path, name: str | None) -> WaveformFormat:
    """Return the format called `name`, or else the first that the ending of `path` stands for."""
    suffix = path.suffix.lower()
    if name is None:
        for file_format in FORMATS.values():
            if file_format.suffix == suffix:
                return file_format
        raise InputError(f"{path}: end the name in .csv, .npy, .arb, .tfw or .raf, or choose with --format.")
    chosen = FORMATS.get(name.strip().lower())
    if chosen is None:
        raise InputError(f"'{name}' is not a waveform format. {suggest(name, FORMATS)}")
    if chosen.generators and suffix != chosen.suffix:
        raise InputError(f"{chosen.generators} generators load only files named *{chosen.suffix}. Rename {path}.")
    return chosen


def write_waveform(
    path: Path, file_format: WaveformFormat, columns: Columns, sample_rate_hz: float, overwrite: bool = False
) -> dict[str, Path]:
    """Write one period, and return the file that each column went to. A generator's format takes one column a file."""
    paths = dict.fromkeys(columns, path)
    if file_format.generators and len(columns) > 1:
        paths = {name: path.with_stem(f"{path.stem}_{number}") for number, name in enumerate(columns, 1)}
    targets = [claim_output(target, overwrite) for target in dict.fromkeys(paths.values())]
    with drafts_for(targets) as drafts:  # A generator would play half a file without complaint.
        for target, draft in drafts.items():
            its_columns = {name: columns[name] for name in paths if paths[name] == target}
            with draft.open("wb") as file:
                file_format.write(file, its_columns, sample_rate_hz)
    return paths

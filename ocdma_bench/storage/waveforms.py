"""Files that waveform generators load. docs/formats.md says where each layout was confirmed."""

import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.errors import InputError, suggest
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import drafts_for

Columns = Mapping[str, NDArray[Any]]
"""By heading: (N,) values of one period."""

_TFW_HEADER_BYTES, _TFW_VERSION = 512, 20050114


def _table(columns: Columns, sample_rate_hz: float) -> NDArray[np.float64]:
    values = list(columns.values())
    return np.column_stack([np.arange(values[0].size) / sample_rate_hz, *values])


def _write_csv(file: BinaryIO, columns: Columns, sample_rate_hz: float) -> None:
    header = ",".join(["time_s", *columns])
    formats = ["%.13g", *["%.7g"] * len(columns)]
    np.savetxt(file, _table(columns, sample_rate_hz), formats, delimiter=",", header=header, comments="")


def _write_npy(file: BinaryIO, columns: Columns, sample_rate_hz: float) -> None:
    np.save(file, _table(columns, sample_rate_hz), allow_pickle=False)


def _codes(volts: NDArray[Any], low_code: int, high_code: int) -> NDArray[np.int64]:
    """`volts` stretched over the whole range of a DAC, whose ends the generator's low and high levels then set."""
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
    header = struct.pack(">16s3I", b"TEKAFG3000", _TFW_VERSION, volts.size, 0)  # The 0: no preview picture.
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
        *[""] * 7,
        "xpos,value",
    ]
    rows = [f"{index / sample_rate_hz:.9E},{value:.6f}" for index, value in enumerate(volts.tolist())]
    _write_lines(file, header + rows)


@dataclass(frozen=True)
class WaveformFormat:
    name: str
    suffix: str
    write: Callable[[BinaryIO, Columns, float], None]
    generators: str = ""
    """The models that load it, one file to an output. Empty for a plain table of all outputs."""
    max_points: int = 2**25


FORMATS = {
    each.name: each
    for each in (
        WaveformFormat("csv", ".csv", _write_csv),
        WaveformFormat("npy", ".npy", _write_npy),
        WaveformFormat("keysight", ".arb", _write_keysight, "Keysight 33500B and 33600A"),
        WaveformFormat("tektronix", ".tfw", _write_tektronix, "Tektronix AFG1000, AFG2000 and AFG3000", 131_072),
        WaveformFormat("rigol", ".raf", _write_rigol, "Rigol DG1000Z, DG4000 and DG5000"),
        WaveformFormat("siglent", ".csv", _write_siglent, "Siglent SDG"),
    )
}


def choose_format(path: Path, name: str | None) -> WaveformFormat:
    """The format called `name`, or else the one that the ending of `path` stands for."""
    suffix = path.suffix.lower()
    if name is None:
        for each in FORMATS.values():
            if each.suffix == suffix:
                return each
        raise InputError(f"{path}: end the name in .csv, .npy, .arb, .tfw or .raf, or choose with --format.")
    if (chosen := FORMATS.get(name.strip().lower())) is None:
        raise InputError(f"'{name}' is not a waveform format. {suggest(name, FORMATS)}")
    if chosen.generators and suffix != chosen.suffix:
        raise InputError(f"{chosen.generators} generators load only files named *{chosen.suffix}. Rename {path}.")
    return chosen


def write_waveform(
    path: Path, file_format: WaveformFormat, columns: Columns, sample_rate_hz: float, overwrite: bool = False
) -> dict[str, Path]:
    """Write one period. Returns the file that each column went to: a generator's format takes one column a file."""
    paths = dict.fromkeys(columns, path)
    if file_format.generators and len(columns) > 1:
        paths = {name: path.with_stem(f"{path.stem}_{number}") for number, name in enumerate(columns, 1)}
    targets = [claim_output(target, overwrite) for target in dict.fromkeys(paths.values())]
    with drafts_for(targets) as drafts:  # A generator would play half a file without complaint.
        for target, draft in drafts.items():
            own_columns = {name: columns[name] for name in paths if paths[name] == target}
            with draft.open("wb") as file:
                file_format.write(file, own_columns, sample_rate_hz)
    return paths

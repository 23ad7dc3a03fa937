"""Rohde & Schwarz save a pair of files: the settings in NAME.csv or NAME.bin, and the samples in NAME.Wfm.*."""

import re
from pathlib import Path

from ocdma_bench.errors import InputError
from ocdma_bench.storage.traces.checks import AVERAGED, PEAK_DETECT, UnreadableError, check_samples, unknown_format

_MAX_HEADER_BYTES = 2**24
_SAMPLE_BYTES = 4


def header_beside(path: Path, suffix: str) -> Path | None:
    """Return where the header belongs, if `path` is named as the samples of a pair that ends in `suffix`."""
    if not path.name.lower().endswith(f".wfm{suffix}"):
        return None
    return path.with_name(path.stem[: -len(".wfm")] + path.suffix)


def samples_beside(header: Path, suffix: str) -> Path:
    """Return the file of samples that belongs to `header`, once it is known to be there."""
    samples = header.with_suffix(f".Wfm{suffix}")
    if not samples.is_file():
        remedy = f"Put {samples.name}, which holds the samples, beside it."
        raise UnreadableError("it is a Rohde & Schwarz header", remedy)
    return samples


def check_binary(path: Path) -> tuple[str, ...]:
    """Refuse an XML header whose binary samples cannot be read, and return the warnings for any other."""
    header = path.read_bytes() if path.stat().st_size < _MAX_HEADER_BYTES else b""
    if b"<Database" not in header or b"<!ENTITY" in header:  # An entity can make an XML parser take all the memory.
        raise unknown_format()
    if b'Value="eRS_TRACE_TYPE_MINMAX"' in header:
        raise InputError(str(PEAK_DETECT))
    check_samples(samples_beside(path, ".bin").stat().st_size // _SAMPLE_BYTES)
    if re.search(rb'Name="NumberOfAcquisitions"[^>]* Value="(?!1")', header):
        cause = "it holds several acquisitions, which are read only from CSV"
        raise UnreadableError(cause, "Export one, or export as CSV.")
    if re.search(rb'Value="eRS_TRACE_(TYPE|ARITHMETICS)_AVERAGE"', header):
        return (AVERAGED,)
    return ()

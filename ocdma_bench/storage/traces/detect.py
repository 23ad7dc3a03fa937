"""Which reader a file needs, told from its content."""

import gzip
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from ocdma_bench.storage.traces.checks import UnreadableError, check_unpacked, parsing_binary
from ocdma_bench.storage.traces.contents import ReadOptions, ScopeFile
from ocdma_bench.storage.traces.vendors import rohde_schwarz, siglent
from ocdma_bench.storage.traces.vendors.rigolwfm import read_with_rigolwfm
from ocdma_bench.text.decode import first_bytes, looks_like_text

_GZIP = b"\x1f\x8b\x08"
_MATLAB_4 = rb"[\0\n\x14\x1e\x28\x32\x01\x33]\0{3}.{8}[\0\1]\0{3}[\x02-\x40]\0{3}[A-Za-z][ -~]*\0"
"""That format has no signature, so this matches the header and the name of its first variable."""
_ARRAYS = rb"\x93NUMPY|PK\x03\x04.{26}[^\0]+?\.npy|MATLAB 5\.0|" + _MATLAB_4
_HDF5 = rb"(MATLAB 7\.3.{502})?\x89HDF\r\n"
_READERS = (
    (_HDF5, "arrays.variables.read_hdf5"),
    (_ARRAYS, "arrays.variables.read_arrays"),
    (rb"(AG|RG)(01|03|10).{0,11}\0", "vendors.keysight_bin.read_bin"),
    (rb"(\x0f\x0f|\xf0\xf0):WFM#00[123]", "vendors.tektronix.read_wfm"),
    (rb".{0,64}WAVEDESC\0+LECROY_2", "vendors.lecroy.read_trc"),
    (rb"[^\0]*[:;](?i:CURVE?) [-+#]?\d", "vendors.tektronix.read_isf"),
    (rb"<\?xml|[^\0\n]*NR_PT:[^\0\n]*XIN:", "vendors.rigolwfm.read_with_rigolwfm"),
)
"""Each entry is how a file starts, and its reader. Readers are imported on use, since each brings a slow library."""
_NOT_TRACES = (
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "it is a spreadsheet or a ZIP archive", "Save the trace as CSV or .npy."),
    (rb"\x89PNG|\xff\xd8\xff|BM.{4}\0{4}", "it is a screenshot", "Save the waveform itself, as CSV or in binary."),
    (_GZIP, "it is compressed twice", "Unpack it first."),
)
_UNPACKED_BLOCK_BYTES = 2**22


def has_variables(path: Path) -> bool:
    """Tell whether a file is one of NumPy, MATLAB or HDF5."""
    return bool(re.match(_ARRAYS + b"|" + _HDF5, first_bytes(path), re.DOTALL))


def read_any(path: Path, options: ReadOptions) -> ScopeFile:
    """Read a file that is not gzipped, with the reader that its first bytes call for."""
    head = first_bytes(path)
    for signature, reader in _READERS:
        if re.match(signature, head, re.DOTALL):
            module, function = reader.rsplit(".", 1)
            return getattr(import_module(f"{__package__}.{module}"), function)(path, options)
    for signature, cause, remedy in _NOT_TRACES:
        if re.match(signature, head, re.DOTALL):
            raise UnreadableError(cause, remedy)
    if looks_like_text(head.rstrip(b"\0") or head):  # A USB stick that was pulled out too soon leaves zeros at the end.
        from ocdma_bench.storage.traces.csv.table import read_csv

        return read_csv(path, options)
    if siglent.is_version_1(head):
        return siglent.read_version_1(path, options)
    header = rohde_schwarz.header_beside(path, ".bin")
    if header and not header.is_file():
        remedy = f"Put their header, {header.name}, beside it."
        raise UnreadableError("it holds Rohde & Schwarz samples with no scale", remedy)
    return read_with_rigolwfm(header or path, options)


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Give `path` itself or, if it is gzipped, a temporary file with its content."""
    if not first_bytes(path).startswith(_GZIP):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="ocdma-bench-", ignore_cleanup_errors=True) as folder:
        plain = Path(folder, path.stem if path.suffix.lower() == ".gz" else path.name)
        with parsing_binary(), gzip.open(path) as source, plain.open("wb") as target:
            while data := source.read(_UNPACKED_BLOCK_BYTES):
                target.write(data)
                check_unpacked(target.tell(), path.stat().st_size)
        yield plain

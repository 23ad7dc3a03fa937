"""Traces from the files that oscilloscopes save. The formats are described in docs/formats.md.

The way in is `reading.py`, whose functions are offered here. It asks `detect.py` which reader a file needs:

- `csv/` reads text tables, `arrays/` reads NumPy, MATLAB and HDF5 files, and `vendors/` reads makers' binary formats.
- `binary.py` reads bare samples, and `hdf5.py` makes HDF5 safe to read.

The readers share `contents.py` (what they are asked for and give back), `checks.py` (limits, refusals and warnings),
`time_axis.py` and `timebase.py` (the sample interval), and `symbol_rows.py` (tables with a row for each symbol).
"""

from ocdma_bench.storage.traces.checks import PEAK_DETECT, is_peak_detect
from ocdma_bench.storage.traces.contents import ScopeFile
from ocdma_bench.storage.traces.reading import (
    read_raw,
    read_scope_file,
    read_trace,
    read_traces,
    read_variable,
    read_vectors,
)

__all__ = [
    "PEAK_DETECT",
    "ScopeFile",
    "is_peak_detect",
    "read_raw",
    "read_scope_file",
    "read_trace",
    "read_traces",
    "read_variable",
    "read_vectors",
]

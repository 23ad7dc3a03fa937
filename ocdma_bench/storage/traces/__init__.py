"""Traces from the files that oscilloscopes save. The formats are described in docs/formats.md."""

from ocdma_bench.storage.traces.contents import ScopeFile, is_peak_detect
from ocdma_bench.storage.traces.messages import PEAK_DETECT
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

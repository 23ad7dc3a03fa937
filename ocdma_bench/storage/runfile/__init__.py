"""Run files: plain HDF5, written as the run goes. The format is described in docs/run-files.md.

The ways in are `RunReader` and `describe_run` for reading, and `recording` and `resuming`, which give a `RunWriter`.

- `layout.py` is the format, and `journal.py` makes each change whole. Readers and writers both use them.
- `reading/` reads a run and verifies its checksums.
- `writing/` records a run, and guards its file against other programs.
- `salvage/` copies what still verifies in a damaged file to a new one.
"""

from ocdma_bench.storage.runfile.layout import FORMAT_VERSION, DamagedRunError, Keep
from ocdma_bench.storage.runfile.reading.describe import describe_run
from ocdma_bench.storage.runfile.reading.reader import RunReader, Segment, is_run_file
from ocdma_bench.storage.runfile.writing.creation import RunWriteError
from ocdma_bench.storage.runfile.writing.replacing import latest_run, recording, resuming
from ocdma_bench.storage.runfile.writing.writer import RunWriter, keeps

__all__ = [
    "FORMAT_VERSION",
    "DamagedRunError",
    "Keep",
    "RunReader",
    "RunWriteError",
    "RunWriter",
    "Segment",
    "describe_run",
    "is_run_file",
    "keeps",
    "latest_run",
    "recording",
    "resuming",
]

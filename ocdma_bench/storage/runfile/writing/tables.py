"""Appending to the lists and tables of a run file. Nothing here reaches the disk until the writer commits it.

A list is an HDF5 dataset that only grows, and a table is a list whose rows end in their own checksum.
"""

import io
import zlib
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ocdma_bench.errors import BenchError
from ocdma_bench.storage.runfile import layout
from ocdma_bench.storage.runfile.journal import JournaledFile
from ocdma_bench.storage.runfile.layout import to_json
from ocdma_bench.storage.runfile.writing.creation import create_list

_CHUNKS_PER_CAPTURE = 8
_LEAST_CHUNK_SAMPLES = 1 << 10
_MOST_CHUNK_SAMPLES = 1 << 16
_PAYLOAD_CHUNK_BYTES = 4096


class OpenTables:
    """This is HDF5's view of a run file. Index it by name for a dataset, which is then held open."""

    def __init__(self, file: io.FileIO) -> None:
        self.journaled = JournaledFile(file)
        self.journaled.settle()
        self.file = layout.open_hdf5(self.journaled, "r+")
        self.hardware = False
        """This tells whether the segment that was last entered comes from real instruments."""
        self._segment = -1
        self._datasets: dict[str, h5py.Dataset] = {}

    def __getitem__(self, name: str) -> h5py.Dataset:
        if name not in self._datasets:
            self._datasets[name] = self.file[name]
        return self._datasets[name]

    def raise_version(self) -> None:
        """Give the file today's format version. An older file takes it with the first counts that are added."""
        if self.file.attrs["format_version"] != layout.FORMAT_VERSION:
            self.file.attrs.modify("format_version", layout.FORMAT_VERSION)

    def enter_segment(self, number: int) -> NDArray[Any]:
        """Get ready to add to an unfinished segment, and return its (1,) row of the table `contents`."""
        if number != self._segment:
            self.raise_version()
            self._segment = number
            self._datasets = {}
            self.hardware = self.file[f"segments/{number}"].attrs["origin"] == b"hardware"
        entry = self["contents"][number : number + 1]
        if entry["finished"][0]:
            raise ValueError(f"segment {number} is finished")
        return entry

    def extend(self, name: str, values: NDArray[Any]) -> int:
        """Append `values` to a list, and return the position at which they start."""
        dataset = self[name]
        start = len(dataset)
        dataset.resize(start + len(values), axis=0)
        dataset[start:] = values
        return start

    def put_row(self, name: str, position: int, row: NDArray[Any]) -> None:
        """Give a (1,) `row` its checksum, and write it at `position` in a table, or just past its end."""
        row["crc32"] = layout.row_checksum(row, f"/{name}/{position}")
        if position == len(self[name]):
            self.extend(name, row)
        else:
            self[name][position : position + 1] = row

    def log(self, events: Sequence[dict[str, Any]]) -> None:
        """Append `events` to the run's log, with a line of JSON for each."""
        if not events:
            return
        lines = b"".join(to_json(event) + b"\n" for event in events)
        start = self.extend("events", np.frombuffer(lines, np.uint8))
        checksum_so_far = int(self["seal"][0]["events_crc32"])
        self.update_seal(event_bytes=start + len(lines), events_crc32=zlib.crc32(lines, checksum_so_far))

    def update_seal(self, **changes: int) -> None:
        """Change columns of the seal, the row that says how many segments and how much of the log there are."""
        seal = self["seal"][:]
        for column, value in changes.items():
            seal[column] = value
        self.put_row("seal", 0, seal)

    def add_samples(self, segment: str, codes: NDArray[Any], payload: NDArray[np.uint8], row: NDArray[Any]) -> None:
        """Append (N,) `codes` and a (symbols, bytes) `payload` to the group `segment`, and note where in `row`."""
        if f"{segment}/samples" not in self.file:
            _create_sample_lists(self.file[segment], codes, payload)
        stored_type = self[f"{segment}/samples"].dtype
        if stored_type != codes.dtype:
            raise BenchError(
                f"The scope now sends {codes.dtype} samples, but this count began with {stored_type}. Start a new run."
            )
        row["first_sample"] = self.extend(f"{segment}/samples", codes)
        row["samples"] = len(codes)
        row["samples_crc32"] = layout.samples_checksum(codes)
        row["first_symbol"] = self.extend(f"{segment}/payload", payload)
        row["symbols"] = len(payload)
        row["payload_crc32"] = zlib.crc32(payload.data)


def _create_sample_lists(segment: h5py.Group, codes: NDArray[Any], payload: NDArray[np.uint8]) -> None:
    """Add a segment's lists of samples and payload, in the types and sizes that suit its first capture."""
    chunk_samples = min(max(len(codes) // _CHUNKS_PER_CAPTURE, _LEAST_CHUNK_SAMPLES), _MOST_CHUNK_SAMPLES)
    create_list(segment, "samples", codes.dtype, chunk_rows=chunk_samples)
    symbol_bytes = payload.shape[1]
    chunk_symbols = max(1, _PAYLOAD_CHUNK_BYTES // symbol_bytes)
    create_list(segment, "payload", np.uint8, chunk_rows=chunk_symbols, row_shape=(symbol_bytes,))

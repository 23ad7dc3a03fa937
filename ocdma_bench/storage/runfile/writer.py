"""Writing a run file. Each call is one commit: it is in the file whole, or not at all."""

import json
import os
import platform
import threading
import weakref
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.interrupts import interrupts_held, uninterrupted
from ocdma_bench.notices import kinds_of
from ocdma_bench.storage.records import Capture, Score, SegmentInfo, utc_now
from ocdma_bench.storage.runfile import layout
from ocdma_bench.storage.runfile.creation import (
    RunWriteError,
    create_list,
    empty_run,
    put_in_place,
    put_json,
    write_error,
)
from ocdma_bench.storage.runfile.layout import Keep, StoredCapture, checksum, to_json
from ocdma_bench.storage.runfile.naming import NamedFile
from ocdma_bench.storage.runfile.reader import RunReader
from ocdma_bench.storage.runfile.results import to_stored
from ocdma_bench.storage.runfile.tables import OpenTables
from ocdma_bench.version import __version__


class RunWriter:
    """The only writer of one run file. Use `create` or `append`."""

    def __init__(self, path: Path, keep: Keep = "all") -> None:
        self.keep = keep
        self.counted = False
        """Whether the file holds a counted frame."""
        self._named = NamedFile(path)
        self._lock = threading.RLock()
        self._durable = self._write_failed = False
        self._endings: set[str] = set()
        self._size: int | None = None
        """Of the file after the last commit."""
        self._tables: OpenTables | None = None
        self._stack = ExitStack()
        weakref.finalize(self, self._stack.close)  # HDF5 must let go of a Python file before Python ends.

    @property
    def path(self) -> Path:
        return self._named.path

    @property
    def failed(self) -> bool:
        """Whether a write has failed, or every count that ended did so by a fault."""
        return self._write_failed or (bool(self._endings) and self._endings <= {"failed", "no_lock"})

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        *,
        kind: str,
        note: str = "",
        keep: Keep = "all",
        plan: dict[str, Any] | None = None,
        source: Any = None,
        original: dict[str, Any] | None = None,
    ) -> Self:
        """Start a new file. `keep` says whose samples are stored; `plan` and `source` are JSON types.

        A copy gives the `original` header in place of these.
        """
        versions = {name: version(name) for name in ("numpy", "scipy", "numba", "h5py")}
        versions = {"ocdma-bench": __version__, "python": platform.python_version(), **versions}
        header: dict[str, Any] = {
            "kind": kind,
            "note": note,
            "created_utc": utc_now(),
            "versions": versions,
            "keep": keep,
        }
        header = original or header | {"plan": plan, "source": source}
        with interrupts_held():
            put_in_place(Path(path), empty_run(header))
        return cls(Path(path), header["keep"])

    @classmethod
    def append(cls, path: str | os.PathLike[str]) -> Self:
        """Go on with an existing file."""
        with ExitStack() as stack:
            stack.enter_context(writer := cls(Path(path)))
            with RunReader(path) as reader:
                writer.keep = reader.keep
                writer.counted = any(score.frames for segment in reader.segments for score in segment.scores())
            with writer._transaction():  # Finishes a commit that a killed writer left half done.
                stack.pop_all()
        return writer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock, interrupts_held():
            self._forget()
            self._named.close()

    def begin_segment(self, info: SegmentInfo, tag: Any = None) -> int:
        """Add a segment, and return its number. `tag` (JSON types) is for its writer to know it by."""
        described = {field.name: getattr(info, field.name) for field in fields(info) if field.name != "matrix"}
        described["hint_kinds"] = kinds_of(info.hints)
        matrix = np.ascontiguousarray(info.matrix, dtype=np.uint8)
        return self.put_segment(described | {"tag": tag, "matrix_crc32": checksum(matrix, str(matrix.shape))}, matrix)

    @uninterrupted
    def put_segment(self, info: dict[str, Any], matrix: NDArray[np.uint8]) -> int:
        """This and the other `put` methods take items as the file holds them."""
        with self._transaction() as run:
            run.raise_version()
            number = len(run["contents"])
            if number >= layout.MAX_SEGMENTS:
                raise RunWriteError(f"{self.path} is full, with {number:,} segments. Record to a new file.")
            group = run.file["segments"].create_group(str(number))
            group.attrs["origin"] = np.bytes_(info["origin"])
            group["matrix"] = matrix
            put_json(group, "info", info)
            create_list(group, "captures", layout.CAPTURES, 32)
            create_list(group, "scores", np.uint8, 8192)
            run.put_row("contents", number, np.zeros(1, layout.CONTENTS))
            run.update_seal(segments=number + 1)
        return number

    def add_capture(self, segment: int, capture: Capture | None, score: Score) -> None:
        """Add a capture's score and events, and its samples and payload if `keeps` says so."""
        line = to_json(score.to_dict() | {"capture": _capture_details(capture) if capture else None}) + b"\n"
        stored = StoredCapture(score.index, line)
        if capture is not None and keeps(self.keep, score):
            trace = capture.trace
            stored = stored._replace(
                codes=np.ascontiguousarray(trace.codes, dtype=trace.codes.dtype.newbyteorder("<")),
                packed=np.ascontiguousarray(np.packbits(capture.payload, axis=1)),
                scaling=[getattr(trace, key) for key in layout.SCALING],
            )
        self.put_capture(segment, stored, [_log_entry(event, segment) for event in (capture.events if capture else ())])

    @uninterrupted
    def put_capture(self, segment: int, stored: StoredCapture, events: Sequence[dict[str, Any]] = ()) -> None:
        row, line = np.zeros(1, layout.CAPTURES), stored.line
        with self._transaction() as run:
            entry = run.enter_segment(segment)
            self._durable |= run.hardware  # Only measurements cannot be made again.
            if stored.codes is not None and stored.packed is not None:
                run.add_samples(f"segments/{segment}", stored.codes, stored.packed, row)
                row[list(layout.SCALING)] = tuple(stored.scaling)
                entry["kept"] += 1
            row["first_byte"] = run.extend(f"segments/{segment}/scores", np.frombuffer(line, np.uint8))
            row["index"], row["bytes"], row["score_crc32"] = stored.number, len(line), zlib.crc32(line)
            run.put_row(f"segments/{segment}/captures", int(entry["captures"][0]), row)
            entry["captures"] += 1
            run.put_row("contents", segment, entry)
            run.log(events)
        self.counted = self.counted or bool(json.loads(line)["frames"])

    def add_event(self, text: str, segment: int | None = None) -> None:
        """Add a line to the run's log."""
        self.put_events([_log_entry(text, segment)])

    @uninterrupted
    def put_events(self, events: Sequence[dict[str, Any]]) -> None:
        with self._transaction() as run:
            run.log(events)

    def finish_segment(self, segment: int, results: list[dict[str, Any]], stopped_by: str) -> None:
        """Store a segment's results. Nothing can be added to it afterwards."""
        stored = [to_stored(result) for result in results]
        self.put_ending(segment, {"stopped_by": stopped_by, "finished_utc": utc_now(), "results": stored})
        self._endings.add(stopped_by)

    @uninterrupted
    def put_ending(self, segment: int, ending: dict[str, Any]) -> None:
        with self._transaction() as run:
            entry = run.enter_segment(segment)
            put_json(run.file[f"segments/{segment}"], "results", ending)
            entry["finished"] = 1
            run.put_row("contents", segment, entry)

    @contextmanager
    def _transaction(self) -> Iterator[OpenTables]:
        with self._lock, interrupts_held():
            try:
                self._refuse_foreign_writes()
                if self._tables is None:
                    self._tables = OpenTables(self._named.file)
                    self._stack.callback(self._tables.file.close)
                yield self._tables
                self._tables.file.flush()
                self._size = None  # A commit that fails can leave its journal behind.
                self._tables.journaled.commit(durable=self._durable)
                self._size = self._tables.journaled.size
                if self._named.needs_rescue():
                    self._forget()
                    self._named.rescue()
            except BaseException as error:
                self._forget()
                self._write_failed |= isinstance(error, OSError | RunWriteError)
                if isinstance(error, OSError):
                    raise write_error(self.path, error, "What was saved before is intact. ") from error
                raise

    def _refuse_foreign_writes(self) -> None:
        if self._size not in (None, os.fstat(self._named.file.fileno()).st_size):
            raise RunWriteError(
                f"{self.path} was changed by another program during the run, so it no longer holds what was counted. "
                "`ocdma-bench salvage` keeps what still verifies. Record to a local folder that is not synchronised."
            )

    def _forget(self) -> None:
        """Drop all that is not committed. The next transaction starts from the disk."""
        self._tables = None
        self._stack.close()


def keeps(keep: Keep, score: Score) -> bool:
    """Whether a capture's samples are stored. Lost frames count as errors here."""
    faulty = bool(score.frames_lost) or not score.frames or any(tally.errors for tally in score.tallies.values())
    return keep == "all" or (keep == "errors" and faulty)


def _log_entry(text: str, segment: int | None) -> dict[str, Any]:
    return {"utc": utc_now(), "segment": segment, "text": text} | kinds_of([text])[0]


def _capture_details(capture: Capture) -> dict[str, Any]:
    in_columns = ("codes", *layout.SCALING)
    trace = {name: value for name, value in vars(capture.trace).items() if name not in in_columns}
    payload = {"bits_per_symbol": capture.payload.shape[1]}
    kinds = {"event_kinds": kinds_of(capture.events), "warning_kinds": kinds_of(capture.trace.warnings)}
    return {name: getattr(capture, name) for name in ("index", "utc", "power_w", "events")} | trace | kinds | payload

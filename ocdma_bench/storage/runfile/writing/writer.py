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

from ocdma_bench.aliases import PathLike
from ocdma_bench.interrupts import interrupts_held, uninterrupted
from ocdma_bench.notices import kinds_of
from ocdma_bench.storage.records import Capture, Score, SegmentInfo, utc_now
from ocdma_bench.storage.runfile import layout
from ocdma_bench.storage.runfile.layout import Keep, StoredCapture, to_json
from ocdma_bench.storage.runfile.reading.reader import RunReader
from ocdma_bench.storage.runfile.writing.creation import (
    RunWriteError,
    create_list,
    create_run_file,
    put_json,
    write_error,
)
from ocdma_bench.storage.runfile.writing.naming import NamedFile
from ocdma_bench.storage.runfile.writing.tables import OpenTables
from ocdma_bench.version import __version__

_RECORDED_LIBRARIES = ("numpy", "scipy", "numba", "h5py")
_FAULTY_ENDINGS = {"failed", "no_lock"}


class RunWriter:
    """A writer holds the lock on one run file, and adds to it. Get one from `create` or `append`.

    A run is a series of segments, each of which holds the captures that were taken with one set of settings.
    The methods named `put_...` take items in the form in which the file holds them, as a copy of a run has them.
    """

    def __init__(self, path: Path, keep: Keep = "all") -> None:
        self.keep = keep
        self.counted = False
        """This tells whether the file holds a counted frame."""
        self._named = NamedFile(path)
        self._lock = threading.RLock()
        self._durable = False
        """This tells whether each commit is forced to the disk."""
        self._write_failed = False
        self._endings: set[str] = set()
        self._size: int | None = None
        """This is the size of the file after the last commit, if that is known."""
        self._tables: OpenTables | None = None
        self._stack = ExitStack()
        weakref.finalize(self, self._stack.close)  # HDF5 must let go of a Python file before Python ends.

    @property
    def path(self) -> Path:
        return self._named.path

    @property
    def failed(self) -> bool:
        """This tells whether a write has failed, or every count that ended did so by a fault."""
        return self._write_failed or (bool(self._endings) and self._endings <= _FAULTY_ENDINGS)

    @classmethod
    def create(
        cls,
        path: PathLike,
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
        header: dict[str, Any] = original or {
            "kind": kind,
            "note": note,
            "created_utc": utc_now(),
            "versions": _versions(),
            "keep": keep,
            "plan": plan,
            "source": source,
        }
        with interrupts_held():
            create_run_file(Path(path), header)
        return cls(Path(path), header["keep"])

    @classmethod
    def append(cls, path: PathLike) -> Self:
        """Go on with an existing file."""
        writer = cls(Path(path))
        with ExitStack() as stack:
            stack.callback(writer.close)  # This is called only if something below fails.
            with RunReader(path) as reader:
                writer.keep = reader.keep
                writer.counted = any(score.frames for segment in reader.segments for score in segment.scores())
            with writer._transaction():  # This finishes a commit that a killed writer left half done.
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
        return self.put_segment(described | {"tag": tag, "matrix_crc32": layout.matrix_checksum(matrix)}, matrix)

    @uninterrupted
    def put_segment(self, info: dict[str, Any], matrix: NDArray[np.uint8]) -> int:
        """Add a segment with this `info`, in JSON types, and (L, K) code `matrix`. Return its number."""
        with self._transaction() as run:
            run.raise_version()
            number = len(run["contents"])
            if number >= layout.MAX_SEGMENTS:
                raise RunWriteError(f"{self.path} is full, with {number:,} segments. Record to a new file.")
            group = run.file["segments"].create_group(str(number))
            group.attrs["origin"] = np.bytes_(info["origin"])
            group["matrix"] = matrix
            put_json(group, "info", info)
            create_list(group, "captures", layout.CAPTURES, chunk_rows=32)
            create_list(group, "scores", np.uint8, chunk_rows=8192)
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
        events = capture.events if capture else ()
        self.put_capture(segment, stored, [_log_entry(event, segment) for event in events])

    @uninterrupted
    def put_capture(self, segment: int, stored: StoredCapture, events: Sequence[dict[str, Any]] = ()) -> None:
        """Add a capture to a segment, and its `events` to the run's log."""
        row = np.zeros(1, layout.CAPTURES)
        line = stored.line
        with self._transaction() as run:
            entry = run.enter_segment(segment)
            if run.hardware:  # A measurement cannot be made again, as a simulation can.
                self._durable = True
            if stored.codes is not None and stored.packed is not None:
                run.add_samples(f"segments/{segment}", stored.codes, stored.packed, row)
                row[list(layout.SCALING)] = tuple(stored.scaling)
                entry["kept"] += 1
            row["first_byte"] = run.extend(f"segments/{segment}/scores", np.frombuffer(line, np.uint8))
            row["bytes"] = len(line)
            row["score_crc32"] = zlib.crc32(line)
            row["index"] = stored.number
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
        """Add entries to the run's log."""
        with self._transaction() as run:
            run.log(events)

    def finish_segment(self, segment: int, results: list[dict[str, Any]], stopped_by: str) -> None:
        """Store a segment's results. Nothing can be added to it afterwards."""
        stored = [layout.result_to_stored(result) for result in results]
        self.put_ending(segment, {"stopped_by": stopped_by, "finished_utc": utc_now(), "results": stored})
        self._endings.add(stopped_by)

    @uninterrupted
    def put_ending(self, segment: int, ending: dict[str, Any]) -> None:
        """Finish a segment with an `ending`, which holds its results and says when and why it stopped."""
        with self._transaction() as run:
            entry = run.enter_segment(segment)
            put_json(run.file[f"segments/{segment}"], "results", ending)
            entry["finished"] = 1
            run.put_row("contents", segment, entry)

    @contextmanager
    def _transaction(self) -> Iterator[OpenTables]:
        """Give the tables to change, and then commit all the changes, or after any error none."""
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
                if isinstance(error, OSError | RunWriteError):
                    self._write_failed = True
                if isinstance(error, OSError):
                    raise write_error(self.path, error, "What was saved before is intact. ") from error
                raise

    def _refuse_foreign_writes(self) -> None:
        """Raise RunWriteError if the file's size has changed since this writer's last commit."""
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
    """Tell whether the samples of a capture with this `score` are stored. Lost frames count as errors here."""
    faulty = bool(score.frames_lost) or not score.frames or any(tally.errors for tally in score.tallies.values())
    return keep == "all" or (keep == "errors" and faulty)


def _versions() -> dict[str, str]:
    """Return the versions of the software on which a count depends."""
    libraries = {name: version(name) for name in _RECORDED_LIBRARIES}
    return {"ocdma-bench": __version__, "python": platform.python_version(), **libraries}


def _log_entry(text: str, segment: int | None) -> dict[str, Any]:
    return {"utc": utc_now(), "segment": segment, "text": text} | kinds_of([text])[0]


def _capture_details(capture: Capture) -> dict[str, Any]:
    """Return the fields of a capture and its trace that are stored as JSON, beside its counts."""
    stored_elsewhere = ("codes", *layout.SCALING)
    return {
        "index": capture.index,
        "utc": capture.utc,
        "power_w": capture.power_w,
        "events": capture.events,
        **{name: value for name, value in vars(capture.trace).items() if name not in stored_elsewhere},
        "event_kinds": kinds_of(capture.events),
        "warning_kinds": kinds_of(capture.trace.warnings),
        "bits_per_symbol": capture.payload.shape[1],
    }

"""Reading a run file, finished or not. Nothing is returned that has not passed its checksum."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import fields
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.errors import InputError
from ocdma_bench.notices import Hint, RunEvent
from ocdma_bench.storage.records import Capture, Score, SegmentInfo
from ocdma_bench.storage.runfile import layout
from ocdma_bench.storage.runfile.checked import CheckedFile, expect
from ocdma_bench.storage.runfile.layout import DamagedRunError, Keep
from ocdma_bench.storage.runfile.results import from_stored
from ocdma_bench.text.decode import as_path, first_bytes

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BATCH = 128
_FIRST_SETTINGS_BYTES = 2**20


def is_run_file(path: str | os.PathLike[str]) -> bool:
    """Whether the file is a run file, or the remains of one. Other HDF5 files are not."""
    try:
        start = first_bytes(as_path(path), 4096)
    except OSError:
        return False
    if layout.FORMAT.encode() in start and b"format_version\0" in start:
        return True
    if not start.startswith(_SIGNATURE):  # If its start is lost, a segment's settings still give it away.
        return b'"matrix_crc32"' in first_bytes(as_path(path), _FIRST_SETTINGS_BYTES)
    with closing(CheckedFile(Path(path))) as file, suppress(DamagedRunError):
        return file.attempt(lambda: file.attribute("/", "format", "S")) == layout.FORMAT.encode()
    return False


class RunReader:
    """A run file as it was when it was opened. Safe to share between threads."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = as_path(path)
        _check_kind(self.path)
        self._file = CheckedFile(self.path)
        try:
            header, self._seal, contents = self._file.attempt(self._read_top)
        except BaseException:
            self.close()
            raise
        self.kind: str = header["kind"]
        self.note: str = header["note"]
        self.created_utc: str = header["created_utc"]
        self.versions: dict[str, str] = header["versions"]
        self.keep: Keep = header["keep"]
        self.plan: dict[str, Any] | None = header["plan"]
        self.source: Any = header["source"]
        self.segments = [Segment(self._file, number, entry) for number, entry in enumerate(contents)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        """The log. Each entry has `utc`, `segment` (or None) and `text`."""

        def read() -> list[dict[str, Any]]:
            text = self._file.array("/events", 0, int(self._seal["event_bytes"]), layout.MAX_TEXT_BYTES, np.uint8)
            expect(zlib.crc32(text.data), self._seal["events_crc32"], "/events")
            entries = map(json.loads, text.tobytes().splitlines())
            return [e | {"text": RunEvent.restored([e["text"]], [e] if "kind" in e else None)[0]} for e in entries]

        return self._file.attempt(read)

    def verify(self, *, samples: bool = True) -> None:
        """Check every checksum, or all but those of samples and payloads."""
        _ = self.events
        for segment in self.segments:
            _ = segment.info, segment.results
            for position, _score in enumerate(segment.scores()):
                if samples:
                    segment.capture(position)

    def _read_top(self) -> tuple[dict[str, Any], np.void, NDArray[Any]]:
        file = self._file
        version = file.attribute("/", "format_version", "iu")
        if version is not None and version > layout.FORMAT_VERSION:
            raise InputError(
                f"{self.path} has run-file format version {version}, and this ocdma-bench reads up to version "
                f"{layout.FORMAT_VERSION}. Upgrade to a newer ocdma-bench to open it."
            )
        if version is None or version < 1:
            raise ValueError("its format version is missing or impossible")
        self.format_version = int(version)
        (seal,) = file.rows("/seal", 0, 1, layout.SEAL)
        header = file.json("/header")
        header = {key: header[key] for key in ("kind", "note", "created_utc", "versions", "keep", "plan", "source")}
        return header, seal, file.rows("/contents", 0, int(seal["segments"]), layout.CONTENTS)


class Segment:
    """Captures taken with one set of settings. Its parts are read on first use, so the file must still be open."""

    def __init__(self, file: CheckedFile, number: int, entry: np.void) -> None:
        self.number = number
        self.count = int(entry["captures"])
        self.kept = int(entry["kept"])
        """How many of the captures have their samples stored."""
        self._finished = bool(entry["finished"])
        self._file = file
        self._name = f"/segments/{number}"

    @property
    def info(self) -> SegmentInfo:
        return self._beginning[0]

    @property
    def tag(self) -> Any:
        return self._beginning[1]

    @property
    def stopped_by(self) -> str | None:
        """None while the segment is unfinished."""
        return self._ending[0]

    @property
    def results(self) -> list[dict[str, Any]]:
        """As stored when the segment was finished; empty before that."""
        return self._ending[1]

    @property
    def next_index(self) -> int:
        """That of a capture that would follow. It exceeds `count` where `salvage` has left gaps."""
        return self.score(-1).index + 1 if self.count else 0

    def scores(self) -> Iterator[Score]:
        for start in range(0, self.count, _BATCH):
            yield from self._file.attempt(partial(self._read_scores, start, min(_BATCH, self.count - start)))

    def score(self, position: int) -> Score:
        return self._file.attempt(partial(self._read_scores, range(self.count)[position], 1))[0]

    def capture(self, position: int) -> Capture | None:
        """None if its samples were not kept."""
        return self._file.attempt(partial(self._read_capture, range(self.count)[position], self.info.matrix.shape[1]))

    @cached_property
    def _beginning(self) -> tuple[SegmentInfo, Any]:
        return self._file.attempt(self._read_info)

    @cached_property
    def _ending(self) -> tuple[str | None, list[dict[str, Any]]]:
        def read() -> tuple[str, list[dict[str, Any]]]:
            ending = self._file.json(f"{self._name}/results")
            return ending["stopped_by"], [from_stored(result) for result in ending["results"]]

        return self._file.attempt(read) if self._finished else (None, [])

    def _read_info(self) -> tuple[SegmentInfo, Any]:
        stored = self._file.json(f"{self._name}/info")
        matrix = self._file.array(f"{self._name}/matrix", 0, None, layout.MAX_TEXT_BYTES, np.uint8)
        expect(layout.checksum(matrix, str(matrix.shape)), stored["matrix_crc32"], f"{self._name}/matrix")
        stored |= {"matrix": matrix} | {key: tuple(stored[key]) for key in ("user_numbers", "decoders")}
        stored["hints"] = tuple(Hint.restored(stored.get("hints", ()), stored.get("hint_kinds")))
        return _build(SegmentInfo, stored), stored["tag"]

    def _read_records(self, start: int, count: int) -> list[tuple[np.void, dict[str, Any]]]:
        rows = self._file.rows(f"{self._name}/captures", start, count, layout.CAPTURES)
        first, total = int(rows["first_byte"][0]), int(rows["bytes"].sum())
        text = self._file.array(f"{self._name}/scores", first, total, layout.MAX_TEXT_BYTES, np.uint8).tobytes()
        records = []
        for position, row in enumerate(rows, start):
            at = int(row["first_byte"]) - first
            line = text[at : at + int(row["bytes"])]
            expect(zlib.crc32(line), row["score_crc32"], f"the counts of capture {position} in {self._name}")
            records.append((row, json.loads(line)))
        return records

    def _read_scores(self, start: int, count: int) -> list[Score]:
        return [Score.from_dict(record) for _, record in self._read_records(start, count)]

    def _read_capture(self, position: int, users: int) -> Capture | None:
        ((row, record),) = self._read_records(position, 1)
        if not row["symbols"]:
            return None
        file, where, limit = self._file, f"capture {position} in {self._name}", layout.MAX_SAMPLES
        codes = file.array(f"{self._name}/samples", int(row["first_sample"]), int(row["samples"]), limit)
        expect(layout.samples_checksum(codes), row["samples_crc32"], f"the samples of {where}")
        packed = file.array(f"{self._name}/payload", int(row["first_symbol"]), int(row["symbols"]), limit, np.uint8)
        expect(zlib.crc32(packed.data), row["payload_crc32"], f"the payload of {where}")
        details = {key: tuple(value) if isinstance(value, list) else value for key, value in record["capture"].items()}
        details["events"] = tuple(RunEvent.restored(details["events"], details.get("event_kinds")))
        details["warnings"] = tuple(Hint.restored(details["warnings"], details.get("warning_kinds")))
        scaling = {key: float(row[key]) for key in layout.SCALING}
        trace = _build(Trace, details | scaling | {"codes": codes})
        payload = np.unpackbits(packed, axis=1, count=record["capture"].get("bits_per_symbol", users))
        return _build(Capture, details | {"trace": trace, "payload": payload})


def _build(record: Any, values: dict[str, Any]) -> Any:
    """A dataclass from those of `values` that it has fields for."""
    return record(**{field.name: values[field.name] for field in fields(record) if field.name in values})


def _check_kind(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the name and the folder.")
    start = first_bytes(path, 4096)
    if is_run_file(path):
        return
    if len(start) < 4096 and _SIGNATURE.startswith(start[:8]):
        raise DamagedRunError(f"{path} is empty or truncated: it holds no run. Restore it from a copy.")
    raise InputError(
        f"{path} is not a run file, or its start is corrupted. Give a file that `measure --out` or `campaign` wrote. "
        "If it is one, `ocdma-bench salvage` keeps what still verifies."
    )

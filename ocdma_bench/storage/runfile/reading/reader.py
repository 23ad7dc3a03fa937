"""Reading a run file, finished or not. Nothing is returned that has not passed its checksum."""

import json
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
from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError
from ocdma_bench.notices import Hint, RunEvent
from ocdma_bench.storage.records import Capture, Score, SegmentInfo
from ocdma_bench.storage.runfile import layout
from ocdma_bench.storage.runfile.layout import DamagedRunError, Keep
from ocdma_bench.storage.runfile.reading.checked import CheckedFile, verify_checksum
from ocdma_bench.text.decode import as_path, first_bytes

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_START_BYTES = 4096
"""A run file names its format within so many bytes, and is never shorter."""
_FIRST_SETTINGS_BYTES = 2**20
"""The settings of the first segment lie within so many bytes of the start."""
_SCORES_PER_READ = 128


def is_run_file(path: PathLike) -> bool:
    """Tell whether the file is a run file, or the remains of one. Other HDF5 files are not."""
    try:
        start = first_bytes(as_path(path), _START_BYTES)
    except OSError:
        return False
    if layout.FORMAT.encode() in start and b"format_version\0" in start:
        return True
    if not start.startswith(_HDF5_SIGNATURE):  # If its start is lost, a segment's settings still give it away.
        return b'"matrix_crc32"' in first_bytes(as_path(path), _FIRST_SETTINGS_BYTES)
    with closing(CheckedFile(Path(path))) as file, suppress(DamagedRunError):
        return file.attempt(lambda: file.attribute("/", "format", "S")) == layout.FORMAT.encode()
    return False


class RunReader:
    """A reader shows a run file as it was when it was opened. It is safe to share between threads."""

    def __init__(self, path: PathLike) -> None:
        self.path = as_path(path)
        _refuse_other_files(self.path)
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
        """This is the run's log. Each entry has `utc`, `segment` (or None) and `text`."""
        return self._file.attempt(self._read_events)

    def verify(self, *, samples: bool = True) -> None:
        """Check every checksum, or all but those of samples and payloads. To read an item is to check it."""
        _ = self.events
        for segment in self.segments:
            _ = segment.info
            _ = segment.results
            for position, _score in enumerate(segment.scores()):
                if samples:
                    segment.capture(position)

    def _read_events(self) -> list[dict[str, Any]]:
        log = self._file.array("/events", 0, int(self._seal["event_bytes"]), layout.MAX_TEXT_BYTES, np.uint8)
        verify_checksum(zlib.crc32(log.data), self._seal["events_crc32"], "/events")
        entries = []
        for line in log.tobytes().splitlines():
            entry = json.loads(line)
            kinds = [entry] if "kind" in entry else None  # Older files store only the sentence.
            (event,) = RunEvent.restored([entry["text"]], kinds)
            entries.append(entry | {"text": event})
        return entries

    def _read_top(self) -> tuple[dict[str, Any], np.void, NDArray[Any]]:
        """Return the header, the one row of /seal, and the rows of /contents."""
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
        header = {key: header[key] for key in layout.HEADER_KEYS}  # A missing key must fail here, as damage.
        return header, seal, file.rows("/contents", 0, int(seal["segments"]), layout.CONTENTS)


class Segment:
    """A segment holds the captures that were taken with one set of settings.

    Its parts are read on first use, so the file must still be open.
    """

    def __init__(self, file: CheckedFile, number: int, entry: np.void) -> None:
        self.number = number
        self.count = int(entry["captures"])
        self.kept = int(entry["kept"])
        """So many of the captures have their samples stored."""
        self._finished = bool(entry["finished"])
        self._file = file
        self._name = f"/segments/{number}"

    @property
    def info(self) -> SegmentInfo:
        return self._beginning[0]

    @property
    def tag(self) -> Any:
        """This is the value that the segment's writer stored to know it by."""
        return self._beginning[1]

    @property
    def stopped_by(self) -> str | None:
        """This is why the count ended. It is None while the segment is unfinished."""
        return self._ending[0]

    @property
    def results(self) -> list[dict[str, Any]]:
        """These are the results that were stored when the segment was finished. Before that, there are none."""
        return self._ending[1]

    @property
    def next_index(self) -> int:
        """This is the index that a further capture would have. It exceeds `count` where `salvage` has left gaps."""
        return self.score(-1).index + 1 if self.count else 0

    def scores(self) -> Iterator[Score]:
        """Yield the counts of each capture, in order."""
        for start in range(0, self.count, _SCORES_PER_READ):
            count = min(_SCORES_PER_READ, self.count - start)
            yield from self._file.attempt(partial(self._read_scores, start, count))

    def score(self, position: int) -> Score:
        """Return the counts of the capture at `position`."""
        return self._file.attempt(partial(self._read_scores, self._from_start(position), 1))[0]

    def capture(self, position: int) -> Capture | None:
        """Return the capture at `position`, or None if its samples were not kept."""
        return self._file.attempt(partial(self._read_capture, self._from_start(position), self.info.matrix.shape[1]))

    def _from_start(self, position: int) -> int:
        """Treat `position` as a list does: count a negative one from the end, and raise IndexError outside."""
        return range(self.count)[position]

    @cached_property
    def _beginning(self) -> tuple[SegmentInfo, Any]:
        return self._file.attempt(self._read_info)

    @cached_property
    def _ending(self) -> tuple[str | None, list[dict[str, Any]]]:
        if not self._finished:
            return None, []
        return self._file.attempt(self._read_ending)

    def _read_ending(self) -> tuple[str, list[dict[str, Any]]]:
        ending = self._file.json(f"{self._name}/results")
        return ending["stopped_by"], [layout.result_from_stored(result) for result in ending["results"]]

    def _read_info(self) -> tuple[SegmentInfo, Any]:
        stored = self._file.json(f"{self._name}/info")
        matrix = self._file.array(f"{self._name}/matrix", 0, None, layout.MAX_TEXT_BYTES, np.uint8)
        verify_checksum(layout.matrix_checksum(matrix), stored["matrix_crc32"], f"{self._name}/matrix")
        stored["matrix"] = matrix
        stored["user_numbers"] = tuple(stored["user_numbers"])
        stored["decoders"] = tuple(stored["decoders"])
        stored["hints"] = tuple(Hint.restored(stored.get("hints", ()), stored.get("hint_kinds")))
        return _build(SegmentInfo, stored), stored["tag"]

    def _read_records(self, start: int, count: int) -> list[tuple[np.void, dict[str, Any]]]:
        """Return, for `count` captures, the row of the table `captures` and the JSON of the list `scores`."""
        rows = self._file.rows(f"{self._name}/captures", start, count, layout.CAPTURES)
        first = int(rows["first_byte"][0])
        total = int(rows["bytes"].sum())
        text = self._file.array(f"{self._name}/scores", first, total, layout.MAX_TEXT_BYTES, np.uint8).tobytes()
        records = []
        for position, row in enumerate(rows, start):
            at = int(row["first_byte"]) - first
            line = text[at : at + int(row["bytes"])]
            verify_checksum(zlib.crc32(line), row["score_crc32"], f"the counts of capture {position} in {self._name}")
            records.append((row, json.loads(line)))
        return records

    def _read_scores(self, start: int, count: int) -> list[Score]:
        return [Score.from_dict(record) for _, record in self._read_records(start, count)]

    def _read_capture(self, position: int, users: int) -> Capture | None:
        ((row, record),) = self._read_records(position, 1)
        if not row["symbols"]:
            return None
        codes, packed = self._read_samples_and_payload(row, f"capture {position} in {self._name}")
        details = {key: tuple(value) if isinstance(value, list) else value for key, value in record["capture"].items()}
        details["events"] = tuple(RunEvent.restored(details["events"], details.get("event_kinds")))
        details["warnings"] = tuple(Hint.restored(details["warnings"], details.get("warning_kinds")))
        scaling = {key: float(row[key]) for key in layout.SCALING}
        trace = _build(Trace, details | scaling | {"codes": codes})
        bits_per_symbol = record["capture"].get("bits_per_symbol", users)  # Older files have one bit for each user.
        payload = np.unpackbits(packed, axis=1, count=bits_per_symbol)
        return _build(Capture, details | {"trace": trace, "payload": payload})

    def _read_samples_and_payload(self, row: np.void, capture_name: str) -> tuple[NDArray[Any], NDArray[np.uint8]]:
        """Return the (N,) samples and the (symbols, bytes) payload to which a row of `captures` points."""
        file = self._file
        limit = layout.MAX_SAMPLES
        codes = file.array(f"{self._name}/samples", int(row["first_sample"]), int(row["samples"]), limit)
        verify_checksum(layout.samples_checksum(codes), row["samples_crc32"], f"the samples of {capture_name}")
        packed = file.array(f"{self._name}/payload", int(row["first_symbol"]), int(row["symbols"]), limit, np.uint8)
        verify_checksum(zlib.crc32(packed.data), row["payload_crc32"], f"the payload of {capture_name}")
        return codes, packed


def _build(dataclass_type: Any, values: dict[str, Any]) -> Any:
    """Make an instance of a dataclass from those of `values` that it has fields for."""
    names = [field.name for field in fields(dataclass_type)]
    return dataclass_type(**{name: values[name] for name in names if name in values})


def _refuse_other_files(path: Path) -> None:
    """Raise InputError, saying what lies at `path` instead, unless it is a run file."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the name and the folder.")
    start = first_bytes(path, _START_BYTES)
    if is_run_file(path):
        return
    if len(start) < _START_BYTES and _HDF5_SIGNATURE.startswith(start[: len(_HDF5_SIGNATURE)]):
        raise DamagedRunError(f"{path} is empty or truncated: it holds no run. Restore it from a copy.")
    raise InputError(
        f"{path} is not a run file, or its start is corrupted. Give a file that `measure --out` or `campaign` wrote. "
        "If it is one, `ocdma-bench salvage` keeps what still verifies."
    )

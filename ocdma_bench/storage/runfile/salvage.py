"""Make a sound run file of all that verifies in a damaged one.

Every checksum of a run covers the item's place, or stands in a row whose own does. So whichever dataset gives the right
checksum is the right one, and nothing needs the file's groups to be readable.
"""

import json
import os
import zlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.errors import InputError
from ocdma_bench.notices import RunEvent
from ocdma_bench.storage.runfile import layout
from ocdma_bench.storage.runfile.layout import DamagedRunError, StoredCapture
from ocdma_bench.storage.runfile.reader import RunReader, is_run_file
from ocdma_bench.storage.runfile.replacing import recording
from ocdma_bench.storage.runfile.scanning import DAMAGE, FoundDataset, ScannedFile
from ocdma_bench.storage.runfile.writer import RunWriter
from ocdma_bench.text.decode import existing_file
from ocdma_bench.text.output import claim_output

_NEIGHBOURS = 4
"""A segment's lists begin just after its settings, so only this many of each type on either side are tried."""
_LISTED = 10

Progress = Callable[[str, float], object]
"""It is told what is being done, and how much of that is done, from 0 to 1."""


@dataclass
class Salvage:
    """What `salvage` kept and lost."""

    file: str
    kind: str = "salvage"
    segments: int = 0
    captures: int = 0
    captures_lost: int = 0
    """As far as the file still tells how many it had."""
    lost: list[str] = field(default_factory=list)
    """In words."""


def salvage(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    overwrite: bool = False,
    *,
    progress: Progress | None = None,
) -> Salvage:
    """Copy what verifies in `path` to a new run file. `path` is only read."""
    show = progress or (lambda text, share: None)
    path = existing_file(path, 2**62)
    if Path(out).exists() and path.samefile(out):
        raise InputError(f"{out} is the damaged file itself, which is never changed. Choose another name for --out.")
    claim_output(out, overwrite, kind="a run")  # Before the search, which can take minutes.
    with suppress(DamagedRunError):
        if is_run_file(path):
            RunReader(path).close()  # Refuses a newer format.
    with path.open("rb", buffering=0) as file:
        remains = _Remains(ScannedFile(file), partial(show, f"Searching {path.name}"))
        outcome = Salvage(str(out))
        if not remains.infos:
            raise DamagedRunError(f"{path} holds no part of a run that can be verified. Restore it from a copy.")
        header = remains.texts.get("/header")
        if header is None:
            outcome.lost.append("The header, with the note and any plan. The run cannot be resumed.")
        outcome.kind = header["kind"] if header else outcome.kind
        with recording(out, overwrite, kind=outcome.kind, source=path.name, original=header) as writer:
            assert writer is not None
            _copy(remains, writer, outcome, show)
    return outcome


def _copy(remains: "_Remains", writer: RunWriter, outcome: Salvage, show: Progress) -> None:
    seal, contents = remains.table("/seal", layout.SEAL).get(0), remains.table("/contents", layout.CONTENTS)
    numbers = {}
    segments = max(int(seal["segments"]) if seal is not None else 0, max([*contents, *remains.infos]) + 1)
    for number in range(segments):
        info, matrix = remains.texts.get(f"/segments/{number}/info"), remains.matrix(number)
        if info is None or matrix is None:
            count = int(contents[number]["captures"]) if number in contents else None
            outcome.captures_lost += count or 0
            outcome.lost.append(f"Segment {number}: its settings, and so its {f'{count:,} ' if count else ''}captures.")
            continue
        numbers[number] = writer.put_segment(info, matrix)
        name = f"Segment {number}" + "".join(f", {key} = {value}" for key, value in info["point"].items())
        copying = partial(show, f"Copying segment {number + 1} of {segments}")
        if losses := _copy_segment(remains, number, contents.get(number), writer, numbers[number], outcome, copying):
            outcome.lost.append(f"{name}: {'; '.join(losses)}.")
    outcome.segments = len(numbers)
    if seal is None:
        outcome.lost.append("The count of segments, so the last ones may be missing.")
    if (events := remains.events(seal)) is None:
        outcome.lost.append("The log.")
    writer.put_events([event | {"segment": numbers.get(event["segment"])} for event in events or ()])
    if outcome.lost:
        writer.add_event(
            RunEvent("salvaged", "Salvaged from a damaged file. Lost: {lost}", lost=" ".join(outcome.lost))
        )


def _copy_segment(
    remains: "_Remains",
    number: int,
    entry: np.void | None,
    writer: RunWriter,
    copy: int,
    outcome: Salvage,
    progress: Callable[[float], object],
) -> list[str]:
    """Returns what it lost. Its results are copied only if all the captures that they count are."""
    rows, ending = remains.rows(number), remains.texts.get(f"/segments/{number}/results")
    counts = [each["captures"] for each in ([entry] if entry is not None else (ending or {}).get("results", ()))]
    total, kept, bare = max(*map(int, counts), max(rows, default=-1) + 1, 0), set(), []
    # Where only captures with errors have samples, dropping those that lost them would flatter the BER.
    needs_samples = writer.keep == "all" and all(row["symbols"] for row in rows.values())
    for position, row in rows.items():
        progress(position / total)
        stored = remains.capture(number, row)
        lacks_samples = stored is not None and bool(row["symbols"]) and stored.codes is None
        if stored is not None and not (lacks_samples and needs_samples):
            writer.put_capture(copy, stored)
            kept.add(position)
            bare += [position] * lacks_samples
    missing = [position for position in range(total) if position not in kept]
    outcome.captures, outcome.captures_lost = outcome.captures + len(kept), outcome.captures_lost + len(missing)
    losses = [f"{len(missing):,} of its {total:,} captures ({_listed(missing)})"] * bool(missing)
    losses += [f"the samples, but not the counts, of {len(bare):,} captures ({_listed(bare)})"] * bool(bare)
    if not counts:
        losses.append("its count of captures, so the last ones may be missing")
    if ending and counts and not missing:
        writer.put_ending(copy, ending)
    elif ending or (entry is not None and entry["finished"]):
        losses.append("its results, so it is now unfinished")
    return losses


def _listed(positions: list[int]) -> str:
    return "number " + ", ".join(map(str, positions[:_LISTED])) + " ..." * (len(positions) > _LISTED)


class _Remains:
    """The items of a run that can still be found, each verified."""

    def __init__(self, file: ScannedFile, progress: Callable[[float], object]) -> None:
        self._found: dict[tuple[bool, str, int], list[FoundDataset]] = defaultdict(list)
        """By whether it is a list, its kind ("u" for all numbers) and its rank."""
        for dataset in file.datasets(progress):
            kind = "u" if dataset.kind in "iuf" else dataset.kind
            self._found[dataset.is_list, kind, len(dataset.shape)].append(dataset)
        self.texts: dict[str, Any] = {}
        self.infos: dict[int, int] = {}
        """The address of each segment's settings."""
        self._name_texts(sum(map(len, self._found.values())))

    def _name_texts(self, datasets: int) -> None:
        latest = 0
        for dataset in self._found[False, "S", 0]:
            with suppress(*DAMAGE):
                value = json.loads(text := dataset.whole())
                leaf = "info" if "settings" in value else "results"
                numbers = chain(range(latest, latest + datasets), range(latest))
                for number, name in chain([(None, "/header")], ((n, f"/segments/{n}/{leaf}") for n in numbers)):
                    if layout.checksum(text, name) == dataset.crc32:
                        self.texts[name] = value
                        if number is not None and leaf == "info":
                            self.infos[latest := number] = dataset.address
                        break

    def table(
        self, name: str, dtype: np.dtype[Any], candidates: list[FoundDataset] | None = None
    ) -> dict[int, np.void]:
        """The rows that verify, by position."""
        for dataset in self._found[name != "/seal", "V", 1] if candidates is None else candidates:
            with suppress(*DAMAGE):
                rows = _rows(dataset, dtype) if dataset.item_bytes == dtype.itemsize else ()
                if sound := {at: row for at, row in rows if layout.row_checksum(row, f"{name}/{at}") == row["crc32"]}:
                    return sound
        return {}

    def rows(self, number: int) -> dict[int, np.void]:
        return self.table(f"/segments/{number}/captures", layout.CAPTURES, self._near(number, "V", 1))

    def matrix(self, number: int) -> NDArray[np.uint8] | None:
        """Any segment's will do, if it is the same."""
        stored = self.texts.get(f"/segments/{number}/info", {}).get("matrix_crc32")
        return _first_sound(
            self._found[False, "u", 2],
            lambda dataset: np.frombuffer(dataset.whole(), np.uint8).reshape(dataset.shape),
            lambda matrix: layout.checksum(matrix, str(matrix.shape)),
            stored,
        )

    def events(self, seal: np.void | None) -> list[dict[str, Any]] | None:
        if seal is None or not seal["event_bytes"]:
            return None if seal is None else []
        text = _part(self._found[True, "u", 1][:_NEIGHBOURS], 0, seal["event_bytes"], seal["events_crc32"])
        return None if text is None else [json.loads(line) for line in text.tobytes().splitlines()]

    def capture(self, number: int, row: np.void) -> StoredCapture | None:
        """None without its counts. It has samples only if they and its payload verify."""
        lists = self._near(number, "u", 1)
        line = _part(lists, row["first_byte"], row["bytes"], row["score_crc32"])
        if line is None:
            return None
        stored = StoredCapture(int(row["index"]), line.tobytes())
        if row["symbols"]:
            codes = _part(lists, row["first_sample"], row["samples"], row["samples_crc32"], layout.samples_checksum)
            packed = _part(self._near(number, "u", 2), row["first_symbol"], row["symbols"], row["payload_crc32"])
            if codes is not None and packed is not None:
                return stored._replace(codes=codes, packed=packed, scaling=[row[key] for key in layout.SCALING])
        return stored

    def _near(self, number: int, kind: str, rank: int) -> list[FoundDataset]:
        found = self._found[True, kind, rank]
        at = bisect_left(found, self.infos[number], key=lambda dataset: dataset.address)
        return found[at : at + _NEIGHBOURS] + found[max(at - _NEIGHBOURS, 0) : at]


def _rows(dataset: FoundDataset, dtype: np.dtype[Any]) -> Iterator[tuple[int, np.void]]:
    if not dataset.is_list:
        yield from enumerate(np.frombuffer(dataset.whole(), dtype))
    for start in dataset.chunk_starts if dataset.is_list else ():
        yield from enumerate(dataset.rows(start, dataset.chunk_rows, dtype), start)


def _part(
    lists: list[FoundDataset], start: Any, count: Any, stored: Any, checksum: Callable[[Any], int] = zlib.crc32
) -> NDArray[Any] | None:
    return _first_sound(lists, lambda dataset: dataset.rows(int(start), int(count)), checksum, stored)


def _first_sound(
    candidates: list[FoundDataset],
    read: Callable[[FoundDataset], NDArray[Any]],
    checksum: Callable[[NDArray[Any]], int],
    stored: Any,
) -> NDArray[Any] | None:
    for dataset in candidates:
        with suppress(*DAMAGE):
            if checksum(values := read(dataset)) == stored:
                return values
    return None

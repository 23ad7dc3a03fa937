"""Copy all that verifies in a damaged run file to a new one, and say what is lost."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError
from ocdma_bench.notices import RunEvent
from ocdma_bench.storage.runfile.layout import DamagedRunError
from ocdma_bench.storage.runfile.reading.reader import RunReader, is_run_file
from ocdma_bench.storage.runfile.salvage.remains import Remains
from ocdma_bench.storage.runfile.salvage.scanning import ScannedFile
from ocdma_bench.storage.runfile.writing.replacing import recording
from ocdma_bench.storage.runfile.writing.writer import RunWriter
from ocdma_bench.text.decode import existing_file
from ocdma_bench.text.labels import point_as_typed
from ocdma_bench.text.output import claim_output

_ANY_SIZE_BYTES = 2**62
_MOST_LISTED = 10
"""A message lists the numbers of so many lost captures at most."""

Progress = Callable[[str, float], object]
"""A progress function is told what is being done, and how much of that is done, from 0 to 1."""


@dataclass
class Salvage:
    """This is the account of what `salvage` kept and lost."""

    file: str
    kind: str = "salvage"
    segments: int = 0
    captures: int = 0
    captures_lost: int = 0
    """This counts the lost captures, as far as the file still tells how many it had."""
    lost: list[str] = field(default_factory=list)
    """This has a sentence for each part of the run that is lost."""


def salvage(path: PathLike, out: PathLike, overwrite: bool = False, *, progress: Progress | None = None) -> Salvage:
    """Copy what verifies in `path` to the new run file `out`. `path` is only read."""
    show = progress or (lambda text, share: None)
    path = existing_file(path, _ANY_SIZE_BYTES)
    if Path(out).exists() and path.samefile(out):
        raise InputError(f"{out} is the damaged file itself, which is never changed. Choose another name for --out.")
    claim_output(out, overwrite, kind="a run")  # A taken name is refused before the search, which can take minutes.
    _refuse_newer_format(path)
    with path.open("rb", buffering=0) as file:
        remains = Remains(ScannedFile(file), partial(show, f"Searching {path.name}"))
        if not remains.info_addresses:
            raise DamagedRunError(f"{path} holds no part of a run that can be verified. Restore it from a copy.")
        outcome = Salvage(str(out))
        header = remains.texts.get("/header")
        if header is None:
            outcome.lost.append("The header, with the note and any plan. The run cannot be resumed.")
        else:
            outcome.kind = header["kind"]
        with recording(out, overwrite, kind=outcome.kind, source=path.name, original=header) as writer:
            assert writer is not None
            _Copier(remains, writer, outcome, show).copy_run()
    return outcome


def _refuse_newer_format(path: Path) -> None:
    """Let the reader raise its InputError for a format that it does not know. Damage is expected here."""
    with suppress(DamagedRunError):
        if is_run_file(path):
            RunReader(path).close()


class _Copier:
    """A copier gives the `remains` of a run to a `writer`, and keeps the account of it in `outcome`."""

    def __init__(self, remains: Remains, writer: RunWriter, outcome: Salvage, show: Progress) -> None:
        self._remains = remains
        self._writer = writer
        self._outcome = outcome
        self._show = show
        self._new_numbers: dict[int, int] = {}
        """This gives each copied segment's number in the new file, by its number in the old one."""

    def copy_run(self) -> None:
        """Copy every segment, and then the log."""
        lost = self._outcome.lost
        seal = self._remains.seal()
        contents = self._remains.contents()
        sealed_segments = 0 if seal is None else int(seal["segments"])
        segments = max(sealed_segments, max([*contents, *self._remains.info_addresses]) + 1)
        for number in range(segments):
            progress = partial(self._show, f"Copying segment {number + 1} of {segments}")
            self._copy_segment(number, contents.get(number), progress)
        self._outcome.segments = len(self._new_numbers)
        if seal is None:
            lost.append("The count of segments, so the last ones may be missing.")

        events = self._remains.events(seal)
        if events is None:
            lost.append("The log.")
            events = []
        self._writer.put_events([event | {"segment": self._new_numbers.get(event["segment"])} for event in events])
        if lost:
            event = RunEvent("salvaged", "Salvaged from a damaged file. Lost: {lost}", lost=" ".join(lost))
            self._writer.add_event(event)

    def _copy_segment(self, number: int, entry: np.void | None, progress: Callable[[float], object]) -> None:
        """Copy a segment, if its settings verify. `entry` is its row in the table of segments, if that does."""
        info = self._remains.texts.get(f"/segments/{number}/info")
        matrix = self._remains.matrix(number)
        if info is None or matrix is None:
            count = 0 if entry is None else int(entry["captures"])
            captures = f"{count:,} captures" if count else "captures"
            self._outcome.captures_lost += count
            self._outcome.lost.append(f"Segment {number}: its settings, and so its {captures}.")
            return
        self._new_numbers[number] = self._writer.put_segment(info, matrix)
        losses = self._copy_counts(number, entry, progress)
        if losses:
            name = f"Segment {number}"
            if info["point"]:
                name += f", {point_as_typed(info['point'])}"
            self._outcome.lost.append(f"{name}: {'; '.join(losses)}.")

    def _copy_counts(self, number: int, entry: np.void | None, progress: Callable[[float], object]) -> list[str]:
        """Copy a segment's captures and results, and return a phrase for each loss.

        The results are copied only if all the captures that they count are.
        """
        rows = self._remains.capture_rows(number)
        ending = self._remains.texts.get(f"/segments/{number}/results")
        stated_total = _stated_captures(entry, ending)
        total = max(stated_total or 0, max(rows, default=-1) + 1)
        copied, without_samples = self._copy_captures(number, rows, lambda position: progress(position / total))
        missing = [position for position in range(total) if position not in copied]
        self._outcome.captures += len(copied)
        self._outcome.captures_lost += len(missing)

        losses = []
        if missing:
            losses.append(f"{len(missing):,} of its {total:,} captures ({_listed(missing)})")
        if without_samples:
            count = len(without_samples)
            losses.append(f"the samples, but not the counts, of {count:,} captures ({_listed(without_samples)})")
        if stated_total is None:
            losses.append("its count of captures, so the last ones may be missing")
        if ending and stated_total is not None and not missing:
            self._writer.put_ending(self._new_numbers[number], ending)
        elif ending or (entry is not None and entry["finished"]):
            losses.append("its results, so it is now unfinished")
        return losses

    def _copy_captures(
        self, number: int, rows: dict[int, np.void], reached: Callable[[int], object]
    ) -> tuple[set[int], list[int]]:
        """Return the positions of the captures that were copied, and of those among them that lost their samples."""
        # Where only captures with errors have samples, dropping those that lost them would flatter the BER.
        needs_samples = self._writer.keep == "all" and all(row["symbols"] for row in rows.values())
        copied = set()
        without_samples = []
        for position, row in rows.items():
            reached(position)
            capture = self._remains.capture(number, row)
            if capture is None:
                continue
            has_lost_samples = bool(row["symbols"]) and capture.codes is None
            if has_lost_samples and needs_samples:
                continue
            self._writer.put_capture(self._new_numbers[number], capture)
            copied.add(position)
            if has_lost_samples:
                without_samples.append(position)
        return copied, without_samples


def _stated_captures(entry: np.void | None, ending: dict[str, Any] | None) -> int | None:
    """Return how many captures a segment had, by its `entry` or else by its results, if either tells."""
    if entry is not None:
        return int(entry["captures"])
    results = (ending or {}).get("results", ())
    return max((int(result["captures"]) for result in results), default=None)


def _listed(positions: list[int]) -> str:
    text = "number " + ", ".join(map(str, positions[:_MOST_LISTED]))
    return f"{text} ..." if len(positions) > _MOST_LISTED else text

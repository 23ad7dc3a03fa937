"""Tell which item of a run each dataset of a damaged file is.

Every checksum of a run covers the item's place, or stands in a row whose own does. So whichever dataset gives the right
checksum is the right one, and nothing needs the file's groups to be readable.
"""

import json
import zlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.storage.runfile import layout
from ocdma_bench.storage.runfile.layout import StoredCapture
from ocdma_bench.storage.runfile.salvage.scanning import DAMAGE, FoundDataset, ScannedFile

_NEIGHBOURS = 4
"""A segment's lists begin just after its settings, so only this many of each form on either side are tried."""


class _Form(NamedTuple):
    """A dataset's form is what its header tells of it, and narrows down which item it can be."""

    is_list: bool
    kind: str
    """This is "u" for any numbers, "S" for text, and "V" for the rows of a table."""
    rank: int


_TEXT = _Form(False, "S", 0)
_SEAL = _Form(False, "V", 1)
_MATRIX = _Form(False, "u", 2)
_TABLE = _Form(True, "V", 1)
_NUMBERS = _Form(True, "u", 1)
"""The log, and a segment's scores and samples, all have this form."""
_PAYLOAD = _Form(True, "u", 2)


class Remains:
    """The remains of a run are the items that can still be found in its file. Each has passed its checksum."""

    def __init__(self, file: ScannedFile, progress: Callable[[float], object]) -> None:
        self._datasets: dict[_Form, list[FoundDataset]] = defaultdict(list)
        for dataset in file.datasets(progress):
            kind = "u" if dataset.kind in "iuf" else dataset.kind
            self._datasets[_Form(dataset.is_list, kind, len(dataset.shape))].append(dataset)
        self.texts: dict[str, Any] = {}
        """This holds the value of each JSON text by its name, such as "/header" or "/segments/0/info"."""
        self.info_addresses: dict[int, int] = {}
        """This gives the address of each segment's settings, by the segment's number."""
        self._name_texts()

    def seal(self) -> np.void | None:
        """Return the row that says how many segments and how much of the log the file had, unless it is lost."""
        return _sound_rows(self._datasets[_SEAL], "/seal", layout.SEAL).get(0)

    def contents(self) -> dict[int, np.void]:
        """Return the rows of the table of segments that verify, by the segment's number."""
        return _sound_rows(self._datasets[_TABLE], "/contents", layout.CONTENTS)

    def capture_rows(self, segment: int) -> dict[int, np.void]:
        """Return the rows of a segment's table of captures that verify, by position."""
        return _sound_rows(self._near(segment, _TABLE), f"/segments/{segment}/captures", layout.CAPTURES)

    def matrix(self, segment: int) -> NDArray[np.uint8] | None:
        """Return a segment's (L, K) code matrix, unless it is lost. Another segment's will do, if it is the same."""
        stored_checksum = self.texts.get(f"/segments/{segment}/info", {}).get("matrix_crc32")
        for dataset in self._datasets[_MATRIX]:
            with suppress(*DAMAGE):
                matrix = np.frombuffer(dataset.whole(), np.uint8).reshape(dataset.shape)
                if layout.matrix_checksum(matrix) == stored_checksum:
                    return matrix
        return None

    def events(self, seal: np.void | None) -> list[dict[str, Any]] | None:
        """Return the entries of the log, or None if it is lost. Its checksum is in the `seal`."""
        if seal is None:
            return None
        if not seal["event_bytes"]:
            return []
        log = _sound_part(self._datasets[_NUMBERS][:_NEIGHBOURS], 0, seal["event_bytes"], seal["events_crc32"])
        if log is None:
            return None
        return [json.loads(line) for line in log.tobytes().splitlines()]

    def capture(self, segment: int, row: np.void) -> StoredCapture | None:
        """Return the capture that `row` describes, or None if its counts are lost.

        It has samples only if both they and its payload verify.
        """
        lists = self._near(segment, _NUMBERS)
        line = _sound_part(lists, row["first_byte"], row["bytes"], row["score_crc32"])
        if line is None:
            return None
        counts_only = StoredCapture(int(row["index"]), line.tobytes())
        if not row["symbols"]:
            return counts_only
        codes = _sound_part(lists, row["first_sample"], row["samples"], row["samples_crc32"], layout.samples_checksum)
        packed = _sound_part(self._near(segment, _PAYLOAD), row["first_symbol"], row["symbols"], row["payload_crc32"])
        if codes is None or packed is None:
            return counts_only
        return counts_only._replace(codes=codes, packed=packed, scaling=[row[key] for key in layout.SCALING])

    def _name_texts(self) -> None:
        """Fill `texts` and `info_addresses`, by trying each text under every name that it could have."""
        most_segments = sum(map(len, self._datasets.values()))
        latest = 0
        for dataset in self._datasets[_TEXT]:
            with suppress(*DAMAGE):
                text = dataset.whole()
                value = json.loads(text)
                leaf = "info" if "settings" in value else "results"
                if layout.checksum(text, "/header") == dataset.crc32:
                    self.texts["/header"] = value
                    continue
                # Segments mostly lie in order, so the search starts from the last one that was found.
                for segment in chain(range(latest, latest + most_segments), range(latest)):
                    name = f"/segments/{segment}/{leaf}"
                    if layout.checksum(text, name) == dataset.crc32:
                        self.texts[name] = value
                        if leaf == "info":
                            self.info_addresses[segment] = dataset.address
                            latest = segment
                        break

    def _near(self, segment: int, form: _Form) -> list[FoundDataset]:
        """Return the datasets of a `form` that lie nearest to a segment's settings, with the later ones first."""
        datasets = self._datasets[form]
        at = bisect_left(datasets, self.info_addresses[segment], key=lambda dataset: dataset.address)
        return datasets[at : at + _NEIGHBOURS] + datasets[max(at - _NEIGHBOURS, 0) : at]


def _sound_rows(candidates: list[FoundDataset], name: str, dtype: np.dtype[Any]) -> dict[int, np.void]:
    """Return the rows that verify as those of the table `name`, by position, from the first candidate that has any."""
    for dataset in candidates:
        if dataset.item_bytes != dtype.itemsize:
            continue
        with suppress(*DAMAGE):
            sound = {
                position: row
                for position, row in _numbered_rows(dataset, dtype)
                if layout.row_checksum(row, f"{name}/{position}") == row["crc32"]
            }
            if sound:
                return sound
    return {}


def _numbered_rows(dataset: FoundDataset, dtype: np.dtype[Any]) -> Iterator[tuple[int, np.void]]:
    if dataset.is_list:
        for start in dataset.chunk_starts:
            yield from enumerate(dataset.rows(start, dataset.chunk_rows, dtype), start)
    else:
        yield from enumerate(np.frombuffer(dataset.whole(), dtype))


def _sound_part(
    lists: list[FoundDataset], start: Any, count: Any, stored_checksum: Any, checksum: Callable[[Any], int] = zlib.crc32
) -> NDArray[Any] | None:
    """Return `count` rows from `start`, of the first of `lists` in which they have the stored checksum."""
    for dataset in lists:
        with suppress(*DAMAGE):
            values = dataset.rows(int(start), int(count))
            if checksum(values) == stored_checksum:
                return values
    return None

"""The format of a run file: its tables, limits and checksums. Stored files depend on every detail here.

A run is a series of segments, each of which holds captures that were taken with one set of settings. A list is an HDF5
dataset that only grows, and a table is a list whose rows end in their own checksum.
"""

import io
import json
import zlib
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from ocdma_bench.errors import InputError

FORMAT = "ocdma-bench run"
FORMAT_VERSION = 2
"""Version 2 has the tables of version 1. Its JSON has more keys, which version 1's reader would take for damage."""
Keep = Literal["all", "errors", "none"]
"""This says which captures have their samples stored. The counts of every capture are stored."""
HEADER_KEYS = ("kind", "note", "created_utc", "versions", "keep", "plan", "source")

MAX_TEXT_BYTES = 1 << 28
MAX_SAMPLES = 1 << 30
MAX_SEGMENTS = 1_000_000

SEAL = np.dtype([("segments", "<i8"), ("event_bytes", "<i8"), ("events_crc32", "<u4"), ("crc32", "<u4")])
"""The table /seal has one row, which says how many segments and how much of the log the file holds."""
CONTENTS = np.dtype([("captures", "<i8"), ("kept", "<i8"), ("finished", "<u4"), ("crc32", "<u4")])
"""The table /contents has a row for each segment. `kept` counts the captures whose samples are stored."""
CAPTURES = np.dtype(
    [
        ("index", "<i8"),
        ("first_sample", "<i8"),
        ("samples", "<i8"),
        ("scale_v", "<f8"),
        ("offset_v", "<f8"),
        ("sample_interval_s", "<f8"),
        ("first_symbol", "<i8"),
        ("symbols", "<i8"),
        ("first_byte", "<i8"),
        ("bytes", "<i8"),
        ("samples_crc32", "<u4"),
        ("payload_crc32", "<u4"),
        ("score_crc32", "<u4"),
        ("crc32", "<u4"),
    ]
)
"""A segment's table `captures` says where each capture lies in the lists `samples`, `payload` and `scores`."""
SCALING = ("scale_v", "offset_v", "sample_interval_s")
"""These columns of `CAPTURES` hold the fields of a `Trace` that have the same names."""

_CHECKSUM_BYTES = 4
_METADATA_CACHE_BYTES = 1 << 17
_USER_SNRS = "user_snrs_db"


class StoredCapture(NamedTuple):
    """A stored capture is a capture in the form in which the file holds it."""

    number: int
    """This is the capture's `index`, a name that a tuple has taken already."""
    line: bytes
    """This is its line of JSON in the list `scores`."""
    codes: NDArray[Any] | None = None
    """These are its (N,) samples, if they are kept."""
    packed: NDArray[np.uint8] | None = None
    """This is its (symbols, bytes) payload, with eight bits to a byte, if the samples are kept."""
    scaling: Sequence[float] = ()
    """These are the values of the columns that `SCALING` names."""


class DamagedRunError(InputError):
    """A run file is cut short, or is not as it was written."""


def damage_error(path: object, state: str) -> DamagedRunError:
    """Return the error for a file that is in this `state`, such as "truncated: its end is missing"."""
    return DamagedRunError(
        f"{path} is {state}. No BER is taken from a damaged file. Restore it from a copy, or keep what still verifies "
        f'with: ocdma-bench salvage "{path}" --out salvaged.h5'
    )


def checksum(data: bytes | NDArray[Any], place: str) -> int:
    """Return the CRC-32 of `place` and then `data`, so that good data in the wrong place fails too."""
    return zlib.crc32(data if isinstance(data, bytes) else data.data, zlib.crc32(place.encode()))


def row_checksum(row: NDArray[Any] | np.void, place: str) -> int:
    """Return the checksum of a table's row, without the last column, in which that checksum is stored."""
    return checksum(row.tobytes()[:-_CHECKSUM_BYTES], place)


def samples_checksum(codes: NDArray[Any]) -> int:
    """Return the checksum of (N,) samples and their type."""
    return checksum(codes, codes.dtype.str)


def matrix_checksum(matrix: NDArray[np.uint8]) -> int:
    """Return the checksum of an (L, K) code matrix and its shape."""
    return checksum(matrix, str(matrix.shape))


def to_json(value: Any) -> bytes:
    """Return `value` as one line of JSON, in ASCII."""
    return json.dumps(value, separators=(",", ":"), default=_as_json_type).encode()


def _as_json_type(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def result_to_stored(result: dict[str, Any]) -> dict[str, Any]:
    """Return what `Result.to_dict` gave, with the users' SNRs moved into a list beside `per_user`.

    Earlier readers of format 2 ignore a key of a result that they do not know, but fail on such a key of a user.
    """
    users = [dict(user) for user in result.get("per_user", ())]
    if not any("snr_db" in user for user in users):
        return result
    snrs_db = [user.pop("snr_db") for user in users]
    return result | {"per_user": users, _USER_SNRS: snrs_db}


def result_from_stored(stored: dict[str, Any]) -> dict[str, Any]:
    """Undo `result_to_stored`. A result of an earlier version is returned as it is."""
    if _USER_SNRS not in stored:
        return stored
    result = dict(stored)
    snrs_db = result.pop(_USER_SNRS)
    result["per_user"] = [user | {"snr_db": snr_db} for user, snr_db in zip(stored["per_user"], snrs_db, strict=True)]
    return result


def open_hdf5(journaled: io.IOBase, mode: str) -> h5py.File:
    """Open HDF5 on a Python file, with the settings that every run file is read and written with."""
    # The 1.8 format has checksums on its headers, and no "open for writing" mark for a killed writer to leave behind.
    file = h5py.File(journaled, mode, libver=None if mode == "r" else ("v108", "v108"), rdcc_nbytes=0)
    # By default, HDF5's cache of metadata grows with the file.
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = _METADATA_CACHE_BYTES
    file.id.set_mdc_config(cache)
    return file

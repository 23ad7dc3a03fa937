"""Results as tidy tables: a row per observation, a column per variable."""

import csv
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ocdma_bench.statistics.result import Result
from ocdma_bench.text.terminal import printable

_BEFORE = ("origin", "simulated", "decoder", "length", "users", "power_dbm", "snr_db", "ebn0_db")
_AFTER = ("frames", "frames_lost", "captures", "distinct_symbols", "unproved", "stopped_by", "target_ber", "verdict")
_SIGNAL = ("family", "format", "bit_rate_bps")
_MORE = (
    "symbols", "symbol_errors", "osnr_db", "ngmi", "channel", "receiver_version", "estimator", "users_failing",
    "bits_lost", "ber_with_lost",
)  # fmt: skip
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def result_rows(results: Iterable[Result]) -> list[dict[str, Any]]:
    """A row per result, led by the swept settings."""
    return [
        result.point | _pick(result, _BEFORE) | _counts(result) | _pick(result, _AFTER + _SIGNAL + _MORE) | result.point
        for result in results
    ]


def user_rows(results: Iterable[Result]) -> list[dict[str, Any]]:
    """A row per result and user. `snr_db` is the whole result's, and `user_snr_db` the user's own."""
    return [
        result.point
        | _pick(result, _BEFORE)
        | {"user": user.user}
        | _counts(user)
        | {"ngmi": user.ngmi}
        | _pick(result, _SIGNAL)
        | {"user_snr_db": user.snr_db}
        | result.point
        for result in results
        for user in result.per_user
    ]


def write_csv(rows: Sequence[Mapping[str, Any]], path: str | os.PathLike[str]) -> None:
    """UTF-8, with the columns of all rows. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    table = [[_cell(name) for name in columns], *([_cell(row.get(name)) for name in columns] for row in rows)]
    # Excel needs a byte-order mark to read accents; plain ASCII is better off without one.
    plain = all(cell.isascii() for line in table for cell in line)
    with Path(path).open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        csv.writer(file).writerows(table)


def _pick(record: Any, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def _counts(record: Any) -> dict[str, Any]:
    low, high = record.ber_interval
    return _pick(record, ("bits", "errors", "ber")) | {"ber_low": low, "ber_high": high}


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return printable(f"'{value}" if _FORMULA.match(value) else value)
    if isinstance(value, list | tuple | dict):
        return printable(json.dumps(value, ensure_ascii=False))
    return "" if value is None else str(value)

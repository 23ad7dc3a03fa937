"""Results as tidy tables: a row for each observation, and a column for each variable.

The columns are listed in `statistics/columns.py`. The swept settings of a result come before them.
"""

import csv
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ocdma_bench.aliases import PathLike
from ocdma_bench.statistics.columns import column_values
from ocdma_bench.statistics.result import Result, UserResult
from ocdma_bench.text.terminal import printable

_BEFORE_THE_USER = ("origin", "simulated", "decoder", "length", "users", "power_dbm", "snr_db", "ebn0_db")
_OF_THE_USER = ("bits", "errors", "ber", "ber_low", "ber_high", "ngmi")
_AFTER_THE_USER = ("family", "format", "bit_rate_bps")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
"""A spreadsheet takes text that begins like this for a formula."""


def result_rows(results: Iterable[Result]) -> list[dict[str, Any]]:
    """Return a row for each result."""
    return [_led_by_point(result, column_values(result)) for result in results]


def user_rows(results: Iterable[Result]) -> list[dict[str, Any]]:
    """Return a row for each result and user. `snr_db` is the whole result's, and `user_snr_db` the user's own."""
    return [_led_by_point(result, _user_values(result, user)) for result in results for user in result.per_user]


def _user_values(result: Result, user: UserResult) -> dict[str, Any]:
    return {
        **column_values(result, _BEFORE_THE_USER),
        "user": user.user,
        **column_values(user, _OF_THE_USER),
        **column_values(result, _AFTER_THE_USER),
        "user_snr_db": user.snr_db,
    }


def _led_by_point(result: Result, values: dict[str, Any]) -> dict[str, Any]:
    """Put the swept settings first. One that is also a column, as `simulate`'s snr_db is, keeps the swept value."""
    return result.point | {name: value for name, value in values.items() if name not in result.point}


def write_csv(rows: Sequence[Mapping[str, Any]], path: PathLike) -> None:
    """Write `rows` as UTF-8, with the columns of all of them."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    table = [[_cell(name) for name in columns]]
    table += [[_cell(row.get(name)) for name in columns] for row in rows]
    # Excel needs a byte-order mark to read accents; plain ASCII is better off without one.
    is_ascii = all(cell.isascii() for line in table for cell in line)
    with Path(path).open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
        csv.writer(file).writerows(table)


def _cell(value: Any) -> str:
    """Return the text of one cell. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str):
        return printable(f"'{value}" if _FORMULA.match(value) else value)
    if isinstance(value, list | tuple | dict):
        return printable(json.dumps(value, ensure_ascii=False))
    return "" if value is None else str(value)

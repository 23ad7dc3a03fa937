"""The columns of a table of results, listed once for the terminal, `inspect`, reports and CSV files.

A column has a `name`, which is its heading in a CSV file and never changes, and a heading and a format for people.
A table for people comes in two forms. The brief one, for a terminal, leaves routine cells empty, such as "no frames
lost". The full one is for a report. Either leaves out a column that is empty in every row.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ocdma_bench.statistics.result_fields import ResultFields, UserResult
from ocdma_bench.statistics.summary import format_ber, interval_text, verdict_text
from ocdma_bench.text.labels import rate_text, value_as_typed

_ROUTINE_ENDINGS = ("bits", "errors", "target_ber")
"""A count that was stopped by one of these ended as it was asked to."""
_MOST_USERS_LISTED = 8


@dataclass(frozen=True)
class Column:
    """A `Column` is one figure of a result."""

    name: str
    """The heading in a CSV file. It is also the attribute of a `Result`, but for the two ends of the interval."""
    label: str = ""
    """The heading for people, without the unit. A column that only CSV files have needs none."""
    unit: str = ""
    to_text: Callable[[Any], str] = str

    def heading(self, brief: bool = False) -> str:
        """Return the heading for people, such as "Power (dBm)", or "Power dBm" in a brief table."""
        if not self.unit:
            return self.label
        return f"{self.label} {self.unit}" if brief else f"{self.label} ({self.unit})"

    def value(self, result: ResultFields | UserResult) -> Any:
        """Return this column's figure of a result, or of one user's share of it."""
        if self.name == "ber_low":
            return result.ber_interval[0]
        if self.name == "ber_high":
            return result.ber_interval[1]
        return getattr(result, self.name)

    def text(self, value: Any) -> str:
        """Return a value of this column as people read it. None is an empty cell."""
        return "" if value is None else self.to_text(value)


_COUNT = "{:,}".format
_DECIBELS = "{:.2f}".format

COLUMNS = {
    column.name: column
    for column in (
        Column("origin"),
        Column("simulated"),
        Column("decoder", "Decoder"),
        Column("length"),
        Column("users"),
        Column("power_dbm", "Power", "dBm", _DECIBELS),
        Column("snr_db", "SNR", "dB", _DECIBELS),
        Column("ebn0_db"),
        Column("bits", "Bits", to_text=_COUNT),
        Column("errors", "Errors", to_text=_COUNT),
        Column("ber", "BER"),
        Column("ber_low", "95 % interval"),  # A table for people shows both ends in this one column.
        Column("ber_high"),
        Column("frames", "Frames", to_text=_COUNT),
        Column("frames_lost", "Frames lost", to_text=_COUNT),
        Column("captures"),
        Column("distinct_symbols"),
        Column("unproved", "Not proved ML", to_text=_COUNT),
        Column("stopped_by", "Stopped by"),
        Column("target_ber"),
        Column("verdict", "Target"),
        Column("family"),
        Column("format", "Format"),
        Column("bit_rate_bps", "Bit rate", to_text=rate_text),
        Column("symbols"),
        Column("symbol_errors", "Symbol errors", to_text=_COUNT),
        Column("osnr_db", "OSNR", "dB", _DECIBELS),
        Column("ngmi", "NGMI", to_text="{:.4f}".format),
        Column("channel"),
        Column("receiver_version"),
        Column("estimator"),
        Column("users_failing", "Users failing"),
        Column("bits_lost"),
        Column("ber_with_lost"),
    )
}
"""These are all the columns, in the order of a CSV file. A new one goes at the end, since scripts may count them."""

_TABLE_ORDER = (
    "format", "decoder", "bit_rate_bps", "power_dbm", "osnr_db", "snr_db", "bits", "errors", "ber", "ber_low",
    "symbol_errors", "ngmi", "frames_lost", "unproved", "verdict", "users_failing", "stopped_by",
)  # fmt: skip
"""A table for people has these columns, after the swept settings."""


def column_values(result: ResultFields | UserResult, names: Iterable[str] = COLUMNS) -> dict[str, Any]:
    """Return the figures of `result` in the columns `names`, for a CSV file."""
    return {name: COLUMNS[name].value(result) for name in names}


def result_table(results: Sequence[ResultFields], brief: bool = False) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the rows of a table for people, with a row for each result."""
    # `simulate` sweeps snr_db, which has a column of its own.
    swept = dict.fromkeys(key for result in results for key in result.point if key not in _TABLE_ORDER)
    cells = [_brief_cells(result) if brief else _full_cells(result) for result in results]
    shown = [name for name in _TABLE_ORDER if any(row[name] for row in cells)]
    headings = {name: COLUMNS[name].heading(brief) for name in shown}
    if brief and "verdict" in shown and any(result.users > 1 for result in results):
        headings["verdict"] += " (pooled)"
    rows = [
        [*point_cells(result.point, swept), *(row[name] for name in shown)]
        for result, row in zip(results, cells, strict=True)
    ]
    return [*swept, *headings.values()], rows


def point_cells(point: dict[str, Any], swept: Iterable[str]) -> list[str]:
    """Return the cells of a point under the headings `swept`, which are the settings' keys."""
    return [value_as_typed(key, point[key]) if key in point else "" for key in swept]


def _full_cells(result: ResultFields) -> dict[str, str]:
    """Return the cells of one row of a full table, by column name."""
    cells = {name: COLUMNS[name].text(COLUMNS[name].value(result)) for name in _TABLE_ORDER}
    cells["ber"] = format_ber(result)
    cells["ber_low"] = interval_text(result.ber_interval)
    cells["verdict"] = verdict_text(result) if result.verdict else ""
    cells["users_failing"] = ""  # The verdict names them.
    is_multilevel = result.users == 1 and result.bits > result.symbols
    if not is_multilevel:
        cells["symbol_errors"] = ""
    if not result.unproved:
        cells["unproved"] = ""
    return cells


def _brief_cells(result: ResultFields) -> dict[str, str]:
    """Return the cells of one row of a brief table, by column name."""
    cells = _full_cells(result)
    cells["format"] = ""
    cells["verdict"] = result.verdict or ""
    if not result.frames_lost:
        cells["frames_lost"] = ""
    if result.stopped_by in _ROUTINE_ENDINGS:
        cells["stopped_by"] = ""
    failing = result.users_failing
    if len(failing) > _MOST_USERS_LISTED:
        cells["users_failing"] = f"{len(failing)} users"
    elif result.users > 1:
        cells["users_failing"] = ",".join(map(str, failing))
    return cells

"""Make a report's tables: its results, its searches, and where each curve meets each FEC limit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

from ocdma_bench.campaign.report.data import RunData
from ocdma_bench.campaign.search import Sensitivity
from ocdma_bench.figures.crossings import Crossing, crossing
from ocdma_bench.figures.models.base import Row
from ocdma_bench.figures.models.ber import Curve
from ocdma_bench.statistics.columns import column_values
from ocdma_bench.statistics.result import Result
from ocdma_bench.storage.export import result_rows, user_rows
from ocdma_bench.text.labels import MEASURED_AXES

_DB_DECIMALS = 3
_COLUMNS_OF_A_CURVE = ("origin", "format", "decoder", "bit_rate_bps")


def run_tables(runs: Sequence[RunData]) -> dict[str, list[Row]]:
    """Return the tables of results, of users and of searches, by file name. With several runs, a row names its run."""
    tables: dict[str, list[Row]] = {}
    for run in runs:
        lead = {"run": run.label} if len(runs) > 1 else {}
        for name, rows in _tables_of(run).items():
            tables.setdefault(name, []).extend(lead | row for row in rows)
    return tables


def _tables_of(run: RunData) -> dict[str, list[Row]]:
    empty_rows = [empty.point | {"bits": 0, "stopped_by": empty.stopped_by} for empty in run.empty]
    return {
        "results.csv": [_with_note(row, run.file.note) for row in result_rows(run.results) + empty_rows],
        "per_user.csv": user_rows(run.results),
        "sensitivity.csv": [_search_row(search, run.results[0].origin) for search in run.sensitivities],
    }


def _with_note(row: Row, note: str) -> Row:
    """Add the run's note to a row. It must stand after `verdict`, since programs may read columns by their place."""
    noted = {}
    for name, value in row.items():
        noted[name] = value
        if name == "verdict":
            noted["note"] = note
    noted.setdefault("note", note)  # A point with no BER has no verdict.
    return noted


def _search_row(search: Sensitivity, origin: str) -> Row:
    row = asdict(search)
    point = row.pop("point")
    row["low"], row["high"] = row.pop("interval") or (None, None)
    row["power_low_dbm"], row["power_high_dbm"] = row.pop("power_interval_dbm") or (None, None)
    return {**point, "origin": origin, **row}


@dataclass(frozen=True)
class LimitCrossing:
    """A `LimitCrossing` says where one curve meets one FEC limit."""

    axis: str
    """The measured axis along which it is given, such as "power"."""
    limit: str
    limit_ber: float
    curve: Curve
    crossing: Crossing
    penalty: Crossing
    """The dB that this curve needs beyond the first curve that meets the limit."""

    @property
    def first_result(self) -> Result:
        return self.curve.whole_results[0]

    @property
    def curve_name(self) -> str:
        return self.curve.label or self.first_result.format

    def row(self) -> Row:
        """Return its row of fec_limits.csv."""
        quantity, _, unit = MEASURED_AXES[self.axis].field.partition("_")
        return {
            "limit": self.limit,
            "limit_ber": self.limit_ber,
            "run": self.curve.run,
            "curve": self.curve_name,
            **column_values(self.first_result, _COLUMNS_OF_A_CURVE),
            **_cells_of(self.crossing, quantity, unit),
            **_cells_of(self.penalty, "penalty", "db"),
            "remark": self.crossing.remark,
        }


def limit_crossings(curves_by_axis: Mapping[str, Sequence[Curve]], limits: Mapping[str, float]) -> list[LimitCrossing]:
    """Return where each curve meets each limit, along the first measured axis on which a curve has several points."""
    for axis in MEASURED_AXES:
        curves = curves_by_axis.get(axis, ())
        if any(len(curve.x) > 1 for curve in curves):
            return [met for name, ber in limits.items() for met in _crossings_of_limit(axis, curves, name, ber)]
    return []


def _crossings_of_limit(axis: str, curves: Sequence[Curve], name: str, ber: float) -> list[LimitCrossing]:
    crossings = [crossing(curve.x, curve.whole_results, ber) for curve in curves]
    reference = next((met for met in crossings if met.value is not None), crossings[0])
    rows = []
    for curve, met in zip(curves, crossings, strict=True):
        penalty = met.minus(reference)
        if met is reference:  # Its penalty against itself is exact.
            penalty = Crossing(penalty.value, None, None)
        rows.append(LimitCrossing(axis, name, ber, curve, met, penalty))
    return rows


def _cells_of(figure: Crossing, quantity: str, unit: str) -> Row:
    """Return a figure and the ends of its interval, under headings such as "power_dbm" and "power_low_dbm"."""
    cells = {
        f"{quantity}_{unit}": figure.value,
        f"{quantity}_low_{unit}": figure.low,
        f"{quantity}_high_{unit}": figure.high,
    }
    return {name: None if decibels is None else round(decibels, _DB_DECIMALS) for name, decibels in cells.items()}

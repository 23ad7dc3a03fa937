"""Write a report's files."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ocdma_bench.campaign.report import exhibits
from ocdma_bench.campaign.report.captures import chosen_captures
from ocdma_bench.campaign.report.data import RunData, read_results
from ocdma_bench.campaign.report.exhibits import Exhibit, FigureOptions
from ocdma_bench.campaign.report.page import html_page
from ocdma_bench.campaign.report.tables import Rows, limit_rows, run_tables
from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.figures.axes import MEASURED_AXES, checked_axis, default_axes, has_x, is_of_code
from ocdma_bench.figures.ber import Curve
from ocdma_bench.figures.curves import curves_against
from ocdma_bench.figures.sheet import FORMATS, make_figure, save_figure, styled
from ocdma_bench.storage.export import write_csv
from ocdma_bench.storage.runfile import RunReader
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import drafts_for
from ocdma_bench.text.terminal import printable

_OWN_FILES = (
    "ber_vs_*",
    "ngmi_vs_*",
    "eye_*",
    "levels*",
    "spectrum*",
    "overview.*",
    "sensitivity.csv",
    "fec_limits.csv",
)


def write_report(
    paths: Sequence[str | os.PathLike[str]],
    folder: Path,
    *,
    labels: Sequence[str] = (),
    options: FigureOptions | None = None,
    overwrite: bool = False,
) -> tuple[list[Path], list[str]]:
    """Report on the run files at `paths`. Returns the files written, and any warnings."""
    options, notices = options or FigureOptions(), list[str]()
    with ExitStack() as stack, styled(options.style), warnings.catch_warnings(record=True) as caught:
        named = zip(paths, _labels(paths, labels), strict=True)
        runs = [_read(stack.enter_context(RunReader(path)), label) for path, label in named]
        if empty := sum(len(run.empty) for run in runs):
            notices.append(f"No figure shows the points that have no BER: {empty}. results.csv lists them.")
        arranged = _arrange(runs, options, bool(labels))
        figures = list(exhibits.curve_exhibits(runs, arranged, options, notices))
        if signals := list(exhibits.signal_exhibits(chosen_captures(runs, options.eye_power_dbm, notices))):
            figures = [exhibits.overview(figures[0], signals[0]), *figures, *signals]
        tables = run_tables(runs) | {"fec_limits.csv": _limit_table(arranged, options.limits)}
        tables = {name: rows for name, rows in tables.items() if rows}
        names = [f"{figure.stem}.{kind}" for figure in figures for kind in FORMATS]
        files = _claim(folder, [*names, "captions.txt", *tables, "report.html"], overwrite)
        if stale := sorted({file.name for own in _OWN_FILES for file in folder.glob(own) if file not in files}):
            notices.append(f"These files in {folder} are not of this report, and were left alone: {', '.join(stale)}")
        with drafts_for(files) as drafts:
            _write({file.name: draft for file, draft in drafts.items()}, runs, figures, tables, options)
    return files, notices + list(dict.fromkeys(str(warning.message) for warning in caught))  # As of missing letters.


def _labels(paths: Sequence[str | os.PathLike[str]], labels: Sequence[str]) -> Sequence[str]:
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("A run file is given twice. Give each once.")
    if labels and len(labels) != len(paths):
        raise InputError(f"There are {len(labels)} label(s) for {len(paths)} run file(s). Give one --label for each.")
    stems = [Path(path).stem for path in paths]
    return labels or (stems if len(set(stems)) == len(stems) else [str(Path(path).with_suffix("")) for path in paths])


def _read(file: RunReader, label: str) -> RunData:
    file.verify()
    if not (run := read_results(file, label)).results:
        raise BenchError(f"{file.path} holds no counted bits, so there is nothing to report. `inspect` shows its log.")
    return run


def _arrange(runs: Sequence[RunData], options: FigureOptions, is_named: bool) -> dict[str, list[Curve]]:
    """The curves against each axis."""
    series = [replace(r.series, codes=r.series.codes if options.white_noise else (), is_named=is_named) for r in runs]
    results = [result for each in series for result in each.results]
    chosen = [checked_axis(axis, results) for axis in options.axes]
    if not chosen:
        own = [_own_axes(run) for run in runs]
        chosen = sorted(dict.fromkeys(axis for each in own for axis in each), key=lambda axis: axis != "power")
        # Runs are compared along what they share, with codes as curves.
        shared = [axis for axis in chosen if all(any(has_x(r, axis) for r in each.results) for each in series)]
        chosen = [axis for axis in shared if not is_of_code(axis)] or chosen if len(runs) > 1 else chosen
    return {axis: curves_against(axis, series) for axis in chosen}


def _own_axes(run: RunData) -> list[str]:
    """Each search takes steps of its own, so they make no curves against another setting."""
    searched = {found.setting for found in run.sensitivities}
    return [axis for axis in default_axes(run.series.results) if not searched or axis in {*MEASURED_AXES, *searched}]


def _limit_table(arranged: Mapping[str, list[Curve]], limits: Mapping[str, float]) -> Rows:
    for axis in ("power", "snr", "ebn0"):
        if any(len(curve.x) > 1 for curve in arranged.get(axis, ())):
            return limit_rows(axis, arranged[axis], limits)
    return []


def _claim(folder: Path, names: Sequence[str], overwrite: bool) -> list[Path]:
    """Every file is checked before the first is written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the report.")
    folder.mkdir(parents=True, exist_ok=True)
    return [claim_output(folder / name, overwrite) for name in names]


def _write(
    drafts: Mapping[str, Path],
    runs: Sequence[RunData],
    figures: Sequence[Exhibit],
    tables: Mapping[str, Rows],
    options: FigureOptions,
) -> None:
    """`drafts` says where to write each file, by its name in the report."""
    for exhibit in figures:
        figure = make_figure(exhibit.panels, options.size_in, exhibit.abreast)
        for kind in FORMATS:
            save_figure(figure, drafts[f"{exhibit.stem}.{kind}"])
    for name, rows in tables.items():
        write_csv(rows, drafts[name])
    shown = [(each, drafts[f"{each.stem}.svg"].read_bytes()) for each in figures if each.stem != "overview"]
    texts = {
        "captions.txt": "\n".join(f"{exhibit.stem}\n{exhibit.caption}\n" for exhibit in figures),
        "report.html": html_page(runs, shown, tables.get("fec_limits.csv", [])),
    }
    for name, text in texts.items():
        drafts[name].write_text(printable(text), encoding="utf-8")

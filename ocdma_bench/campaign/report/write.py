"""Write a report's files into a folder: all of them, or none if one cannot be written."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from ocdma_bench.aliases import PathLike
from ocdma_bench.campaign.report.captures import chosen_captures
from ocdma_bench.campaign.report.data import RunData, read_results
from ocdma_bench.campaign.report.figures import (
    FigureOptions,
    ReportFigure,
    capture_figures,
    curve_figures,
    curves_by_axis,
    overview,
)
from ocdma_bench.campaign.report.page import html_page
from ocdma_bench.campaign.report.tables import LimitCrossing, limit_crossings, run_tables
from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.figures.drawing.sheet import FORMATS, Inches, make_figure, save_figure, styled
from ocdma_bench.figures.models.base import Row
from ocdma_bench.storage.export import write_csv
from ocdma_bench.storage.runfile import RunReader
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import drafts_for
from ocdma_bench.text.terminal import printable

_OPTIONAL_FILES = (
    "ber_vs_*",
    "ngmi_vs_*",
    "eye_*",
    "levels*",
    "spectrum*",
    "overview.*",
    "sensitivity.csv",
    "fec_limits.csv",
)
"""Only some reports have these files, so an earlier report in the same folder may have left one behind."""


@dataclass(frozen=True)
class _Report:
    """A `_Report` holds all that is to be written."""

    runs: Sequence[RunData]
    figures: Sequence[ReportFigure]
    tables: Mapping[str, list[Row]]
    """The rows of each CSV file, by its name."""
    crossings: Sequence[LimitCrossing]

    @property
    def file_names(self) -> list[str]:
        figure_files = [f"{figure.stem}.{suffix}" for figure in self.figures for suffix in FORMATS]
        return [*figure_files, "captions.txt", *self.tables, "report.html"]


def write_report(
    paths: Sequence[PathLike],
    folder: Path,
    *,
    labels: Sequence[str] = (),
    options: FigureOptions | None = None,
    overwrite: bool = False,
) -> tuple[list[Path], list[str]]:
    """Report on the run files at `paths`. Returns the files that were written, and any warnings for the user."""
    options = options or FigureOptions()
    notices: list[str] = []
    # Matplotlib warns of such things as a letter that its font lacks.
    with ExitStack() as open_files, styled(options.style), warnings.catch_warnings(record=True) as caught:
        runs = [
            _read(open_files.enter_context(RunReader(path)), label)
            for path, label in zip(paths, _labels(paths, labels), strict=True)
        ]
        report = _compose(runs, options, notices, are_named=bool(labels))
        files = _claim(folder, report.file_names, overwrite)
        leftovers = {file.name for pattern in _OPTIONAL_FILES for file in folder.glob(pattern) if file not in files}
        if leftovers:
            names = ", ".join(sorted(leftovers))
            notices.append(f"These files in {folder} are not of this report, and were left alone: {names}")
        with drafts_for(files) as drafts:
            _write(report, {file.name: draft for file, draft in drafts.items()}, options.size_in)
    notices += dict.fromkeys(str(warning.message) for warning in caught)
    return files, notices


def _labels(paths: Sequence[PathLike], labels: Sequence[str]) -> Sequence[str]:
    """Return each run's label: the user's, or its file's name, with the folder if two files have one name."""
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("A run file is given twice. Give each once.")
    if labels and len(labels) != len(paths):
        raise InputError(f"There are {len(labels)} label(s) for {len(paths)} run file(s). Give one --label for each.")
    if labels:
        return labels
    stems = [Path(path).stem for path in paths]
    if len(set(stems)) == len(stems):
        return stems
    return [str(Path(path).with_suffix("")) for path in paths]


def _read(file: RunReader, label: str) -> RunData:
    file.verify()
    run = read_results(file, label)
    if not run.results:
        raise BenchError(f"{file.path} holds no counted bits, so there is nothing to report. `inspect` shows its log.")
    return run


def _compose(runs: Sequence[RunData], options: FigureOptions, notices: list[str], are_named: bool) -> _Report:
    """Work out what the report holds. Whatever it has to leave out is added to `notices`."""
    empty_points = sum(len(run.empty) for run in runs)
    if empty_points:
        notices.append(f"No figure shows the points that have no BER: {empty_points}. results.csv lists them.")
    curves = curves_by_axis(runs, options, are_named)
    figures = curve_figures(runs, curves, options, notices)
    of_captures = capture_figures(chosen_captures(runs, options.eye_power_dbm, notices))
    if of_captures:
        figures = [overview(figures[0], of_captures[0]), *figures, *of_captures]
    crossings = limit_crossings(curves, options.limits)
    tables = run_tables(runs) | {"fec_limits.csv": [crossing.row() for crossing in crossings]}
    return _Report(runs, figures, {name: rows for name, rows in tables.items() if rows}, crossings)


def _claim(folder: Path, names: Sequence[str], overwrite: bool) -> list[Path]:
    """Make the folder, and check that every file may be written before the first one is."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the report.")
    folder.mkdir(parents=True, exist_ok=True)
    return [claim_output(folder / name, overwrite) for name in names]


def _write(report: _Report, drafts: Mapping[str, Path], size_in: Inches | None) -> None:
    """Write each file to its place in `drafts`, which are given by the files' final names."""
    for figure in report.figures:
        drawn = make_figure(figure.panels, size_in, figure.columns)
        for suffix in FORMATS:
            save_figure(drawn, drafts[f"{figure.stem}.{suffix}"])
    for name, rows in report.tables.items():
        write_csv(rows, drafts[name])
    captions = "\n".join(f"{figure.stem}\n{figure.caption}\n" for figure in report.figures)
    drafts["captions.txt"].write_text(printable(captions), encoding="utf-8")
    on_page = [(figure, drafts[f"{figure.stem}.svg"].read_bytes()) for figure in report.figures if figure.is_on_page]
    page = html_page(report.runs, on_page, report.crossings)
    drafts["report.html"].write_text(printable(page), encoding="utf-8")

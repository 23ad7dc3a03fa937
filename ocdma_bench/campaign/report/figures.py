"""Decide which figures a report has, and what each of them shows. Nothing is drawn until they are written.

An axis is a swept setting, or one of the measured axes "power", "snr" and "ebn0". Each gets a figure of BER curves.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from matplotlib.axes import Axes

from ocdma_bench.campaign.report.captions import capture_caption, curves_caption
from ocdma_bench.campaign.report.data import RunData
from ocdma_bench.campaign.search import Sensitivity
from ocdma_bench.figures import plot
from ocdma_bench.figures.axes import any_has_x, checked_axis, default_axes, is_code_setting
from ocdma_bench.figures.crossings import FEC_LIMITS
from ocdma_bench.figures.curves import curves_against, panels_against, user_panels
from ocdma_bench.figures.drawing import draw
from ocdma_bench.figures.drawing.sheet import Draw, Inches
from ocdma_bench.figures.models.base import Range
from ocdma_bench.figures.models.ber import Curve, Mark, Panel, with_one_range
from ocdma_bench.measurement.arrays import DecodedCapture
from ocdma_bench.statistics.point import Point
from ocdma_bench.text.labels import MEASURED_AXES, name_of

_MOST_PANELS = 8
_CAPTURE_FIGURES: tuple[tuple[str, Callable[..., Axes], str], ...] = (
    ("eye_equalised", partial(plot.eye, equalised=True), "Eye diagram after the equaliser"),
    ("eye_raw", plot.eye, "Eye diagram of the samples, with no filter and no averaging"),
    ("levels", plot.levels, "Histogram of the equalised chips, with the thresholds between levels"),
    ("spectrum", plot.spectrum, "Power spectral density of the samples, by Welch's method"),
)
"""Each figure of a capture has a stem for its files, a function of `ob.plot`, and the subject of its caption."""


@dataclass(frozen=True)
class FigureOptions:
    """`FigureOptions` are the user's choices for a report's figures.

    The x limits and label are for the first axis. The y limits, the y label and the title are for every BER curve.
    """

    axes: Sequence[str] = ()
    limits: Mapping[str, float] = field(default_factory=lambda: FEC_LIMITS)
    size_in: Inches | None = None
    style: str | None = None
    x_limits: Range | None = None
    y_limits: Range | None = None
    x_label: str | None = None
    y_label: str | None = None
    title: str | None = None
    white_noise: bool = True
    eye_power_dbm: float | None = None


@dataclass(frozen=True)
class ReportFigure:
    """A `ReportFigure` is one figure of a report, with its caption."""

    stem: str
    """The name of its files, without their suffixes."""
    panels: Sequence[Draw]
    caption: str
    columns: int | None = None
    """How many panels stand side by side, where that is not left to their number."""
    is_on_page: bool = True
    """Whether the web page shows it."""


# Choosing the axes


def curves_by_axis(runs: Sequence[RunData], options: FigureOptions, are_named: bool) -> dict[str, list[Curve]]:
    """Return the curves against each of the report's axes. `are_named` says whether the user chose the runs' labels."""
    all_series = [replace(run.series, is_named=are_named) for run in runs]
    if not options.white_noise:
        all_series = [replace(series, codes=()) for series in all_series]
    results = [result for series in all_series for result in series.results]
    axes = [checked_axis(axis, results) for axis in options.axes] or _default_axes(runs)
    return {axis: curves_against(axis, all_series) for axis in axes}


def _default_axes(runs: Sequence[RunData]) -> list[str]:
    """Return the runs' axes, with the power first.

    Several runs are compared along the axes that they share, with their codes as curves.
    """
    axes = list(dict.fromkeys(axis for run in runs for axis in _axes_of(run)))
    axes.sort(key=lambda axis: axis != "power")
    if len(runs) == 1:
        return axes
    shared = [axis for axis in axes if all(any_has_x(run.series.results, axis) for run in runs)]
    return [axis for axis in shared if not is_code_setting(axis)] or axes


def _axes_of(run: RunData) -> list[str]:
    """Return one run's axes. Each search takes steps of its own, so they make no curves against another setting."""
    axes = default_axes(run.series.results)
    searched = {sensitivity.setting for sensitivity in run.sensitivities}
    if not searched:
        return axes
    return [axis for axis in axes if axis in MEASURED_AXES or axis in searched]


# Figures of results


def curve_figures(
    runs: Sequence[RunData], curves: Mapping[str, list[Curve]], options: FigureOptions, notices: list[str]
) -> list[ReportFigure]:
    """Return the figures of the BER against each axis of `curves`, of the NGMI against the first, and of each user.

    Whatever a figure has to leave out is added to `notices`.
    """
    searches = [sensitivity for run in runs for sensitivity in run.sensitivities]
    limits = _with_targets(options.limits, searches)
    figures = []
    for number, axis in enumerate(curves):
        is_first = number == 0
        stem = f"vs_{_file_name(axis)}"
        all_panels = [_as_asked(panel, options, is_first) for panel in panels_against(axis, curves[axis], limits)]
        notices += [f"ber_{stem} {omission}" for omission in _omissions(axis, all_panels, runs)]
        panels = [replace(panel, marks=_marks(axis, searches, panel)) for panel in all_panels[:_MOST_PANELS]]
        figures.append(_figure_of(f"ber_{stem}", panels, f"Bit error rate against {name_of(axis)}"))
        ngmi_panels = _ngmi_panels(panels) if is_first else []
        if ngmi_panels:
            subject = f"Normalised generalised mutual information against {name_of(axis)}"
            figures.append(_figure_of(f"ngmi_{stem}", ngmi_panels, subject))
    panels_of_users = user_panels([run.series for run in runs], limits)[:_MOST_PANELS]
    panels = [replace(panel, y_limits=options.y_limits) for panel in panels_of_users]
    figures.append(_figure_of("ber_per_user", panels, "Bit error rate of each user"))
    return figures


def _with_targets(limits: Mapping[str, float], searches: Sequence[Sensitivity]) -> dict[str, float]:
    """Return the level lines, with one more for any target of a search that has none."""
    targets = {search.target_ber for search in searches} - set(limits.values())
    return dict(limits) | {f"target {ber:g}": ber for ber in sorted(targets)}


def _as_asked(panel: Panel, options: FigureOptions, is_first_axis: bool) -> Panel:
    """Return a panel with the title, labels and limits that the user gave."""
    panel = replace(panel, y_limits=options.y_limits, y_label=options.y_label)
    if options.title is not None:
        panel = replace(panel, title=options.title)
    if is_first_axis:
        x_axis = replace(panel.x_axis, limits=options.x_limits, label=options.x_label or panel.x_axis.label)
        panel = replace(panel, x_axis=x_axis)
    return panel


def _omissions(axis: str, panels: Sequence[Panel], runs: Sequence[RunData]) -> list[str]:
    """Say what a figure of `panels` does not show. Each sentence lacks its subject, which is the figure's name."""
    omissions = []
    curves_left_out = sum(len(panel.curves) for panel in panels[_MOST_PANELS:])
    if curves_left_out:
        omissions.append(f"has no room for {curves_left_out} more curves. results.csv has them all.")
    runs_left_out = [run.label for run in runs if not any_has_x(run.results, axis)]
    if runs_left_out:
        omissions.append(f"leaves out {', '.join(runs_left_out)}, which has no {name_of(axis)} to plot against.")
    hidden_points = sum(_points_above_the_top(panel) for panel in panels[:_MOST_PANELS])
    if hidden_points:
        omissions.append(f"hides {hidden_points} point(s) whose BER is above --ylim.")
    return omissions


def _points_above_the_top(panel: Panel) -> int:
    _, top = panel.ber_range
    return sum(result.ber > top for curve in panel.curves if curve.style != "line" for result in curve.results)


def _marks(axis: str, searches: Sequence[Sensitivity], panel: Panel) -> list[Mark]:
    """Return a mark for each search that has steps in this panel, and an outcome on this axis."""
    marks = []
    for search in searches:
        if axis == "power":
            x = search.power_dbm
            interval = search.power_interval_dbm
        elif axis == search.setting:
            x = search.value
            interval = search.interval
        else:
            continue
        is_in_panel = any(Point(result.point).only(search.point) == search.point for result in panel.results)
        if is_in_panel and x is not None and interval is not None:
            marks.append(Mark(x, interval, search.target_ber))
    return marks


def _ngmi_panels(panels: Sequence[Panel]) -> list[Panel]:
    ngmi_panels = [panel.as_ngmi() for panel in panels]
    return [panel for panel in ngmi_panels if panel.curves]


def _figure_of(stem: str, panels: Sequence[Panel], subject: str) -> ReportFigure:
    draws = [partial(draw, panel) for panel in with_one_range(panels)]
    return ReportFigure(stem, draws, curves_caption(subject, panels))


# Figures of captures


def capture_figures(captures: Sequence[DecodedCapture]) -> list[ReportFigure]:
    """Return the eyes, levels and spectrum of each capture. With several, the files' names end in their codes'."""
    figures = []
    for capture in captures:
        ending = f"_{_file_name(capture.info.format)}" if len(captures) > 1 else ""
        for stem, plot_capture, subject in _CAPTURE_FIGURES:
            panel = partial(_plot_on_axes, plot_capture, capture)
            figures.append(ReportFigure(stem + ending, [panel], capture_caption(subject, capture)))
    return figures


def overview(curves: ReportFigure, eye: ReportFigure) -> ReportFigure:
    """Return the first panel of curves beside an eye, for both columns of a paper. The web page has each already."""
    caption = f"Left: {curves.caption} Right: {eye.caption}"
    return ReportFigure("overview", [curves.panels[0], *eye.panels], caption, columns=2, is_on_page=False)


def _plot_on_axes(plot_capture: Callable[..., Axes], capture: DecodedCapture, axes: Axes) -> None:
    plot_capture(capture, ax=axes)


def _file_name(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "_", text.lower())

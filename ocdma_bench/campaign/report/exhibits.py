"""A report's figures, each with its caption."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from matplotlib.axes import Axes

from ocdma_bench.campaign.report.data import RunData
from ocdma_bench.campaign.search import Sensitivity
from ocdma_bench.figures import curves, plot
from ocdma_bench.figures.axes import axis_name, has_x, is_of_code, settings_text
from ocdma_bench.figures.ber import Curve, Limits, Mark, Panel, draw_panel, with_one_range
from ocdma_bench.figures.crossings import FEC_LIMITS
from ocdma_bench.figures.sheet import Draw, Inches
from ocdma_bench.measurement.arrays import DecodedCapture
from ocdma_bench.origins import is_simulated

MAX_PANELS = 8


@dataclass(frozen=True)
class FigureOptions:
    """The x limits and label are for the first axis; the y limits, label and the title for every BER curve."""

    axes: Sequence[str] = ()
    limits: Mapping[str, float] = field(default_factory=lambda: FEC_LIMITS)
    size_in: Inches | None = None
    style: str | None = None
    x_limits: Limits | None = None
    y_limits: Limits | None = None
    x_label: str | None = None
    y_label: str | None = None
    title: str | None = None
    white_noise: bool = True
    eye_power_dbm: float | None = None


@dataclass(frozen=True)
class Exhibit:
    stem: str
    panels: Sequence[Draw]
    caption: str
    abreast: int | None = None


def curve_exhibits(
    runs: Sequence[RunData], arranged: Mapping[str, list[Curve]], options: FigureOptions, notices: list[str]
) -> Iterator[Exhibit]:
    """`arranged` holds the curves against each axis."""
    searches = [found for run in runs for found in run.sensitivities]
    targets = {found.target_ber for found in searches} - set(options.limits.values())
    limits = {**options.limits, **{f"target {ber:g}": ber for ber in sorted(targets)}}
    for number, (axis, drawn) in enumerate(arranged.items()):
        stem, panels = f"vs_{_file_name(axis)}", curves.panels_against(axis, drawn, limits)
        if left_out := sum(len(panel.curves) for panel in panels[MAX_PANELS:]):
            notices.append(f"ber_{stem} has no room for {left_out} more curves. results.csv has them all.")
        if absent := [run.label for run in runs if not any(has_x(result, axis) for result in run.results)]:
            notices.append(
                f"ber_{stem} leaves out {', '.join(absent)}, which has no {axis_name(axis)} to plot against."
            )
        panels = [_as_asked(panel, options, number == 0) for panel in panels[:MAX_PANELS]]
        if hidden := sum(map(_points_above, panels)):
            notices.append(f"ber_{stem} hides {hidden} point(s) whose BER is above --ylim.")
        marked = [replace(panel, marks=list(_marks(axis, searches, panel))) for panel in panels]
        yield _exhibit(f"ber_{stem}", marked, f"Bit error rate against {axis_name(axis)}")
        soft = [replace(p, curves=[c for c in p.curves if c.results[0].ngmi is not None]) for p in panels]
        if soft := [
            replace(p, ngmi=True, limits={}, y_limits=None, y_label=None) for p in soft if p.curves and not number
        ]:
            yield _exhibit(f"ngmi_{stem}", soft, f"Normalised generalised mutual information against {axis_name(axis)}")
    panels = curves.user_panels([run.series for run in runs], limits)[:MAX_PANELS]
    yield _exhibit(
        "ber_per_user", [replace(panel, y_limits=options.y_limits) for panel in panels], "Bit error rate of each user"
    )


def signal_exhibits(captures: Sequence[DecodedCapture]) -> Iterator[Exhibit]:
    """Of one capture for each code. With several codes, the files' names end in theirs."""
    for capture in captures:
        ending = f"_{_file_name(capture.info.format)}" * (len(captures) > 1)
        for stem, draw, words in (
            ("eye_equalised", partial(plot.eye, equalised=True), "Eye diagram after the equaliser"),
            ("eye_raw", plot.eye, "Eye diagram of the samples, with no filter and no averaging"),
            ("levels", plot.levels, "Histogram of the equalised chips, with the thresholds between levels"),
            ("spectrum", plot.spectrum, "Power spectral density of the samples, by Welch's method"),
        ):
            yield Exhibit(stem + ending, [partial(_on_axes, draw, capture)], f"{words}: {_circumstances(capture)}.")


def overview(first_curves: Exhibit, eye: Exhibit) -> Exhibit:
    """Side by side, for a page's two columns."""
    caption = f"Left: {first_curves.caption} Right: {eye.caption}"
    return Exhibit("overview", [first_curves.panels[0], *eye.panels], caption, abreast=2)


def _on_axes(draw: Callable[..., Axes], capture: DecodedCapture, axes: Axes) -> None:
    draw(capture, ax=axes)


def _as_asked(panel: Panel, options: FigureOptions, is_first: bool) -> Panel:
    title = panel.title if options.title is None else options.title
    panel = replace(panel, title=title, y_limits=options.y_limits, y_label=options.y_label)
    return replace(panel, x_limits=options.x_limits, x_label=options.x_label or panel.x_label) if is_first else panel


def _points_above(panel: Panel) -> int:
    top = panel.y_limits[1] if panel.y_limits else math.inf
    return sum(result.ber > top for curve in panel.curves if curve.drawn != "line" for result in curve.results)


def _marks(axis: str, searches: Sequence[Sensitivity], panel: Panel) -> Iterator[Mark]:
    points = [result.point for result in curves.results_of(panel.curves)]
    for found in searches:
        x, interval = (found.power_dbm, found.power_interval_dbm) if axis == "power" else (found.value, found.interval)
        is_here = any(found.point.items() <= point.items() for point in points)
        if axis in ("power", found.setting) and is_here and x is not None and interval is not None:
            yield Mark(x, interval, found.target_ber)


def _exhibit(stem: str, panels: Sequence[Panel], subject: str) -> Exhibit:
    return Exhibit(
        stem, [partial(draw_panel, panel=panel) for panel in with_one_range(panels)], _caption(subject, panels)
    )


def _caption(subject: str, panels: Sequence[Panel]) -> str:
    drawn, is_ber = [curve for panel in panels for curve in panel.curves], not panels[0].ngmi
    results, counted = curves.results_of(drawn), [r for curve in drawn if curve.drawn != "line" for r in curve.results]
    facts = curves.common_text(results) if results else "; ".join(panel.title for panel in panels)
    origins = {*panels[0].origins, *(result.origin for result in results)}
    sources = {
        kind: ", ".join(dict.fromkeys(_source(curve) for curve in drawn if curve.drawn == kind))
        for kind in ("points", "line")
    }
    limits = ", ".join(f"{name} at {ber:.1e}".replace("e-0", "e-") for name, ber in panels[0].limits.items())
    sentences = {
        f"{subject}{f' ({facts})' * bool(facts)}.": True,
        f"Points: {sources['points']}. Lines: {sources['line']}, up to the last point with errors.": sources["line"],
        "All of it is simulated.": all(map(is_simulated, origins)),
        "Bars are 95 % confidence intervals.": is_ber,
        "An open triangle is the 95 % upper bound of a point with no errors.": is_ber
        and not all(r.ber for r in counted),
        "A ringed point lost frames, which are not counted.": any(result.frames_lost for result in results),
        "Dashed lines are for white noise at the measured SNR.": is_ber and any(curve.white_noise for curve in drawn),
        "A star is the sensitivity that a search found, between its two deciding points.": any(p.marks for p in panels),
        f"Dotted lines: {limits}.": limits,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _source(curve: Curve) -> str:
    """Whatever a run is called, its caption says where it came from."""
    word = next((curves.ORIGIN_WORDS[result.origin] for result in curves.results_of([curve])), "")
    return curve.source if word in curve.source.lower() else f"{curve.source} ({word})"


def _circumstances(capture: DecodedCapture) -> str:
    power = (
        [f"{10 * math.log10(1e3 * capture.power_w):.1f} dBm received"]
        if capture.power_w and capture.power_w > 0
        else []
    )
    snr = [f"SNR {snr_db:.1f} dB"] if (snr_db := capture.diagnostics.get("snr_db")) is not None else []
    point = settings_text(capture.point, [key for key in capture.point if not is_of_code(key)], {})
    return ", ".join(
        [f"one {curves.ORIGIN_WORDS[capture.info.origin]} capture of {capture.info.format}", *point, *power, *snr]
    )


def _file_name(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "_", text.lower())

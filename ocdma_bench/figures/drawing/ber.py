"""Draw a panel of BER or NGMI curves. Colour follows the link, and the marker follows the decoder.

Bars are 95 % intervals. A point with no errors is an open triangle at its bound, the upper end of its interval. A ring
marks a point that lost frames. A "look" is the keyword arguments that give matplotlib's `plot` its colour and marks.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.category import StrCategoryConverter
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ocdma_bench.coding.decoders.names import DECODER_NAMES
from ocdma_bench.figures.drawing.labelling import ROUND_STEPS, label_axes, set_ber_axis, whole_ticks
from ocdma_bench.figures.drawing.legend import Entry, add_legend
from ocdma_bench.figures.drawing.sheet import GREY, colour
from ocdma_bench.figures.models.ber import Curve, CurvePoint, Panel, XAxis, results_of
from ocdma_bench.text.terminal import printable

Look = dict[str, Any]

BOUND_LOOK: Look = {"marker": "v", "linestyle": "none", "markerfacecolor": "none", "markeredgewidth": 0.7}
BOUND_LABEL = "no errors: 95 % bound"
_RING_LOOK: Look = BOUND_LOOK | {"marker": "o"}
_SENSITIVITY_LOOK: Look = {"marker": "*", "linestyle": "none", "color": "k", "markersize": 7, "markeredgewidth": 0}
_WHITE_NOISE_LOOK: Look = {"linestyle": "--", "linewidth": 0.6, "zorder": 1}
_STYLE_LOOKS: dict[str, Look] = {
    "joined": {},
    "points": {"linestyle": "none", "zorder": 3},
    "line": {"marker": "None"},
    "dashes": {"linestyle": "none", "marker": "_", "markersize": 14, "markeredgewidth": 1},
}
_DECODER_MARKERS = dict(zip(DECODER_NAMES, "os^<>pDXd", strict=False))
_SPARE_MARKERS = "osD^PX"
_DASHES = ("-", "--", "-.", (0, (1, 1)))

_BOUND_SCALES = (1.15, 1.9, 2.6)
"""The size of a triangle, and of those that go round it so as not to hide it, as multiples of a marker's size."""
_RING_SCALE = 2.3
_SAME_PLACE_ACROSS = 0.005
"""Two triangles coincide if they are within this part of the axes' width, and within `_SAME_BOUND_RATIO` in BER."""
_SAME_BOUND_RATIO = 1.2
_MOST_FULL_SIZE_MARKERS = 40
_LEAST_MARKER_SCALE = 0.4


def draw_panel(panel: Panel, axes: Axes) -> None:
    """Draw a panel's curves, marks, level lines and legend."""
    looks = _looks(panel.curves)
    axes.set_xscale("log" if panel.x_axis.is_log else "linear")
    if panel.x_axis.categories:
        panel = replace(panel, x_axis=_with_places_on(axes, panel.x_axis))
    for curve, look in zip(panel.curves, looks, strict=True):
        _draw_curve(axes, panel, curve, look)
    if panel.has_bounds:
        _draw_bounds(axes, panel, looks)
    for mark in panel.marks:
        axes.plot(mark.interval, [mark.ber] * 2, color="k", marker="|", linewidth=0.8, zorder=4)
        axes.plot(mark.x, mark.ber, zorder=4, **_SENSITIVITY_LOOK)
    _set_x_axis(axes, panel.x_axis)
    if panel.shows_ngmi:
        axes.grid(True)
        axes.autoscale(axis="y")
    else:
        set_ber_axis(axes, panel.ber_range)
    label_axes(axes, panel)
    add_legend(axes, _curve_entries(panel.curves, looks) + _symbol_entries(panel), panel.limits)


# The x axis


def _with_places_on(axes: Axes, x_axis: XAxis) -> XAxis:
    """Return an axis whose categories lie where matplotlib puts their names.

    The axes may already show some categories, from an earlier plot or from other axes that share their x.
    """
    # Matplotlib would read the text between two dollar signs as mathematics.
    names = [printable(name).replace("$", r"\$") for name in x_axis.categories.values()]
    axes.xaxis.update_units(names)
    return replace(x_axis, places=list(axes.convert_xunits(names)))


def _set_x_axis(axes: Axes, x_axis: XAxis) -> None:
    axes.autoscale(axis="x")
    if x_axis.categories:
        ticks = StrCategoryConverter.axisinfo(axes.xaxis.get_units(), axes.xaxis)  # Setting the scale removed them.
        axes.xaxis.set_major_locator(ticks.majloc)
        axes.xaxis.set_major_formatter(ticks.majfmt)
        return
    if x_axis.limits:
        low, high = x_axis.limits
        axes.set_xlim(low * x_axis.factor, high * x_axis.factor)
    if x_axis.is_log:
        axes.xaxis.set_major_locator(LogLocator(subs=x_axis.log_ticks, numticks=8))
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif x_axis.is_whole:
        axes.xaxis.set_major_locator(whole_ticks())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(7, steps=ROUND_STEPS))
    axes.xaxis.set_major_formatter(FuncFormatter(partial(_tick_text, x_axis.factor)))


def _tick_text(factor: float, x: float, _position: int | None) -> str:
    return f"{x / factor:.8g}".replace("-", "\u2212")


# Colours and markers


def _looks(curves: Sequence[Curve]) -> list[Look]:
    """Return the look of each curve. Where decoders share a colour, the second has open markers."""
    groups = list(dict.fromkeys(curve.group for curve in curves))
    markers = _markers(curves, groups)
    turns = _decoder_turns(curves, groups)
    has_bare_lines = any(curve.style == "line" for curve in curves)
    looks = []
    for curve, marker in zip(curves, markers, strict=True):
        turn = turns[curve.decoder]
        look = {
            "color": colour(groups.index(curve.group)),
            "marker": marker,
            # A line with no markers needs dashes to tell its decoder.
            "linestyle": _DASHES[turn % len(_DASHES)] if has_bare_lines else "-",
            "markerfacecolor": "white" if turn % 2 else None,
        }
        looks.append(look)
    return looks


def _markers(curves: Sequence[Curve], groups: list[Hashable]) -> list[str]:
    """Return the marker of each curve. With no decoder to tell, markers differ as colours do, for print in grey."""
    decoders = list(dict.fromkeys(curve.decoder for curve in curves))
    markers_in_use = {_DECODER_MARKERS.get(decoder) for decoder in decoders}
    spare = [marker for marker in _SPARE_MARKERS if marker not in markers_in_use] or ["X"]
    other_decoders = [decoder for decoder in decoders if decoder not in _DECODER_MARKERS]
    markers = []
    for curve in curves:
        if curve.decoder in _DECODER_MARKERS:
            markers.append(_DECODER_MARKERS[curve.decoder])
        elif curve.decoder:
            markers.append(spare[other_decoders.index(curve.decoder) % len(spare)])
        else:
            markers.append(spare[groups.index(curve.group) % len(spare)])
    return markers


def _decoder_turns(curves: Sequence[Curve], groups: list[Hashable]) -> dict[str, int]:
    """Return each decoder's place, from 0, among the decoders of the first group that has it."""
    turns: dict[str, int] = {}
    for group in groups:
        decoders = dict.fromkeys(curve.decoder for curve in curves if curve.group == group)
        for turn, decoder in enumerate(decoders):
            turns.setdefault(decoder, turn)
    return turns


def _marker_size(curve: Curve) -> float:
    """Return a size that shrinks on a long curve, since the markers of 193 users would run together."""
    scale = math.sqrt(_MOST_FULL_SIZE_MARKERS / max(len(curve.x), _MOST_FULL_SIZE_MARKERS))
    return float(rcParams["lines.markersize"]) * max(scale, _LEAST_MARKER_SCALE)


# The data


def _draw_curve(axes: Axes, panel: Panel, curve: Curve, look: Look) -> None:
    """Draw all of a curve but the triangles of its points with no errors."""
    points = panel.points_of(curve)
    size = _marker_size(curve)
    line_width = min(0.7, size / 5)
    heights = [_marker_height(panel, point) for point in points]
    sizes: Look = {"markeredgewidth": line_width, "markersize": size}
    axes.plot([point.position for point in points], heights, **look | sizes | _STYLE_LOOKS[panel.style_of(curve)])

    rings = [
        (point.position, point.result.ngmi if panel.shows_ngmi else point.shown_ber)
        for point in points
        if point.lost_frames
    ]
    if rings:
        axes.plot(*zip(*rings, strict=True), color=look["color"], markersize=_RING_SCALE * size, **_RING_LOOK)
    if panel.shows_ngmi or curve.style == "line":
        return
    bars = [(point.position, *point.result.ber_interval) for point in points if point.has_errors]
    if bars:
        axes.vlines(*zip(*bars, strict=True), color=look["color"], linewidth=line_width)
    if curve.white_noise:
        axes.plot(*curve.white_noise, color=look["color"], **_WHITE_NOISE_LOOK)


def _marker_height(panel: Panel, point: CurvePoint) -> float:
    """Return the height of a point's marker. It is NaN, which also breaks the line, where there is none."""
    if panel.shows_ngmi:
        return math.nan if point.result.ngmi is None else point.result.ngmi
    return point.result.ber if point.has_errors else math.nan


@dataclass(frozen=True)
class _Triangle:
    """A `_Triangle` is a bound that has been drawn."""

    across: float
    """Its place, in units of the axes' width."""
    ber: float
    colour: Any

    def coincides_with(self, other: "_Triangle") -> bool:
        ratio = max(self.ber, other.ber) / min(self.ber, other.ber)
        return abs(self.across - other.across) < _SAME_PLACE_ACROSS and ratio < _SAME_BOUND_RATIO


def _draw_bounds(axes: Axes, panel: Panel, looks: list[Look]) -> None:
    """Draw the triangles. They have one size, except that one which would hide another colour's goes round it."""
    axes.get_xlim()  # Asking for the limits makes matplotlib settle them.
    drawn: list[_Triangle] = []
    for curve, look in zip(panel.curves, looks, strict=True):
        places_by_scale = defaultdict(list)
        for point in panel.visible_points_of(curve):
            if point.has_errors:
                continue
            across = axes.transData.transform((point.position, 1))[0] / axes.bbox.width
            triangle = _Triangle(across, point.shown_ber, look["color"])
            drawn.append(triangle)
            colours_here = list(dict.fromkeys(other.colour for other in drawn if other.coincides_with(triangle)))
            scale = _BOUND_SCALES[colours_here.index(triangle.colour) % len(_BOUND_SCALES)]
            places_by_scale[scale].append((point.position, point.shown_ber))
        for scale, places in places_by_scale.items():
            size = scale * _marker_size(curve)
            axes.plot(*zip(*places, strict=True), color=look["color"], markersize=size, **BOUND_LOOK)


# The legend


def _curve_entries(curves: Sequence[Curve], looks: list[Look]) -> list[Entry]:
    """Return an entry for each pair of link and decoder, or for each link and each decoder if those are fewer."""
    if all(curve.style == "points" for curve in curves):
        looks = [look | {"linestyle": "none"} for look in looks]
    pairs = {(curve.group, curve.decoder) for curve in curves}
    groups = {curve.group for curve in curves}
    decoders = {curve.decoder for curve in curves}
    if len(pairs) > len(groups) + len(decoders):
        entries = _entries_of_links(curves, looks) + _entries_of_decoders(curves, looks)
    else:
        entries = _entries_of_pairs(curves, looks, name_decoders=len(decoders) > 1)
    entries += _entries_of_sources(curves)
    return [(handle, words) for handle, words in entries if words]


def _entries_of_pairs(curves: Sequence[Curve], looks: list[Look], name_decoders: bool) -> list[Entry]:
    entries = {}
    for curve, look in zip(curves, looks, strict=True):
        pair = (curve.group, curve.decoder)
        words = [curve.label]
        if name_decoders or not curve.label:
            words.append(curve.decoder)
        doubt = _doubt(other for other in curves if (other.group, other.decoder) == pair)
        entries[pair] = _entry(look, words, doubt)
    return list(entries.values())


def _entries_of_links(curves: Sequence[Curve], looks: list[Look]) -> list[Entry]:
    entries = {}
    for curve, look in zip(curves, looks, strict=True):
        entries[curve.group] = _entry({"color": look["color"], "linewidth": 2.5}, [curve.label])
    return list(entries.values())


def _entries_of_decoders(curves: Sequence[Curve], looks: list[Look]) -> list[Entry]:
    entries = {}
    for curve, look in zip(curves, looks, strict=True):
        doubt = _doubt(other for other in curves if other.decoder == curve.decoder)
        entries[curve.decoder] = _entry(look | {"color": GREY}, [curve.decoder], doubt)
    return list(entries.values())


def _entries_of_sources(curves: Sequence[Curve]) -> list[Entry]:
    """Return entries that say which runs are drawn as bare points, and which as bare lines."""
    point_sources = dict.fromkeys(curve.source for curve in curves if curve.style == "points")
    line_sources = dict.fromkeys(curve.source for curve in curves if curve.style == "line")
    return [
        _entry({"color": GREY, "marker": "o", "linestyle": "none"}, point_sources),
        _entry({"color": GREY}, line_sources),
    ]


def _entry(look: Look, words: Iterable[str], doubt: str = "") -> Entry:
    return Line2D([], [], markeredgewidth=0.7, **look), ", ".join(word for word in words if word) + doubt


def _doubt(curves: Iterable[Curve]) -> str:
    """Return a note on any symbols for which a search gave up, so that a curve does not pass for maximum likelihood."""
    unproved = sum(result.unproved for result in results_of(curves))
    return f" (unproved symbols: {unproved:,})" if unproved else ""


def _symbol_entries(panel: Panel) -> list[Entry]:
    """Return an entry for each special mark that the panel uses."""
    symbols = []
    if panel.has_bounds:
        symbols.append((BOUND_LOOK, BOUND_LABEL))
    if panel.has_lost_frames:
        symbols.append((_RING_LOOK | {"markersize": 7}, "lost frames not counted"))
    if panel.has_white_noise:
        symbols.append((_WHITE_NOISE_LOOK, "white noise, same SNR"))
    if panel.marks:
        symbols.append((_SENSITIVITY_LOOK, "sensitivity"))
    grey: Look = {"color": GREY}
    return [(Line2D([], [], **grey | look), words) for look, words in symbols]

"""The model of BER curves: a panel holds curves, and a curve holds results.

A panel is one pair of axes. It shows the bit error rate (BER), or else the normalised generalised mutual information
(NGMI). A BER of zero has no place on a logarithmic axis, so a point with no errors stands at the upper end of its 95 %
interval, which is called its bound. `figures/curves.py` builds panels from results.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

from ocdma_bench.figures.models.base import AxisLabel, PlotModel, Range, Row
from ocdma_bench.statistics.point import identity_of
from ocdma_bench.statistics.result import Result, UserResult
from ocdma_bench.storage.export import result_rows, user_rows

BER_LABEL = AxisLabel("Bit error rate", brief="BER")
MARGIN = 1.3
"""The least factor of BER between a marker and the edge of the axes."""
_EMPTY_RANGE = (1e-6, 0.1)
_ROUNDING_DECADES = 1e-9
_DEEPEST_BAR = 4
"""An error bar is kept in view to this factor below its point. That of a single error reaches 40 times below."""

CurveStyle = Literal["joined", "points", "line", "dashes"]
"""A curve is points joined by a line, points alone, or a line alone, as a simulation is under measured points.

Over categories, such a line becomes a short level dash at each of them.
"""


def ber_or_bound(ber: float, interval: Range) -> float:
    """Return the height at which a BER is drawn: the BER itself, or with no errors the upper end of its interval."""
    return ber or interval[1]


def ber_range(bers: Iterable[float], limits: Iterable[float] = ()) -> Range:
    """Return the whole decades that hold `bers` and the level lines at `limits`. Zero and NaN are left out."""
    heights = [ber for ber in bers if 0 < ber < math.inf]
    if not heights:
        heights = [MARGIN * _EMPTY_RANGE[0], _EMPTY_RANGE[1]]
    for limit in limits:
        if 0 < limit < math.inf:
            heights += [limit, MARGIN * limit]
    lowest_decade = math.floor(math.log10(min(heights) / MARGIN) + _ROUNDING_DECADES)
    highest_decade = math.ceil(math.log10(max(heights)) - _ROUNDING_DECADES)
    highest_decade = min(highest_decade, 0)  # No BER is above 1.
    return 10.0**lowest_decade, 10.0 ** max(highest_decade, lowest_decade + 1)


@dataclass(frozen=True)
class XAxis:
    """An `XAxis` places the values of a setting, or of a measured quantity, from left to right."""

    label: str
    factor: float = 1.0
    """The unit of the ticks in that of the values: 1e6 for ticks in MHz."""
    log_ticks: Sequence[int] = ()
    """On a logarithmic axis, the multiples of each power of ten that have a tick. It is empty on a linear axis."""
    is_whole: bool = False
    """Whether the values are whole numbers, so that no tick belongs between them."""
    categories: Mapping[Hashable, str] = field(default_factory=dict)
    """For values that are spaced evenly, such as names: the text of each tick, by the `identity_of` its value."""
    limits: Range | None = None
    """The range that the user asked for, in the unit of the ticks."""
    places: Sequence[float] = ()
    """Where each category lies, on axes that show other categories too."""

    @property
    def is_log(self) -> bool:
        return bool(self.log_ticks)

    def position(self, value: Any) -> float:
        """Return where a value lies. A number lies at itself, and categories at `places`, or else at 0, 1, 2..."""
        if not self.categories:
            return float(value)
        number = list(self.categories).index(identity_of(value))
        return self.places[number] if self.places else number


@dataclass(frozen=True)
class CurvePoint:
    """A `CurvePoint` is one result, or one user's part of it, at its position on the x axis."""

    position: float
    result: Result | UserResult

    @property
    def has_errors(self) -> bool:
        return bool(self.result.ber)

    @property
    def shown_ber(self) -> float:
        return ber_or_bound(self.result.ber, self.result.ber_interval)

    @property
    def lost_frames(self) -> bool:
        """Return whether frames were lost. The BER is then that of the frames that locked, which flatters the link."""
        return isinstance(self.result, Result) and self.result.frames_lost > 0


@dataclass(frozen=True)
class Curve:
    """A `Curve` holds the results of one decoder on one link, each with its x, in the order of measuring."""

    group: Hashable
    """The values that identify the link. Curves of one group have one colour."""
    label: str
    """The group in words. It is only displayed."""
    x: Sequence[Any]
    results: Sequence[Result | UserResult]
    decoder: str = ""
    style: CurveStyle = "joined"
    run: str = ""
    """The name of its run."""
    source: str = ""
    """What the legend calls all the curves that are drawn as points, or as lines."""
    label_has_rate: bool = False
    """Whether `label` gives the bit rate, which the title then need not give."""
    white_noise: tuple[Sequence[float], Sequence[float]] | None = None
    """The x and the BER of a line beside it, which shows what white noise of the same SNR would give."""

    @property
    def whole_results(self) -> list[Result]:
        """Return the results that are of all users together."""
        return [result for result in self.results if isinstance(result, Result)]


@dataclass(frozen=True)
class Mark:
    """A `Mark` shows where a sensitivity search met its target BER."""

    x: float
    interval: Range
    ber: float


@dataclass(frozen=True, eq=False)
class Panel(PlotModel):
    """A `Panel` is the curves on one pair of axes."""

    curves: Sequence[Curve]
    x_axis: XAxis
    results: Sequence[Result]
    """The results behind the curves, in the order of the exported table."""
    limits: Mapping[str, float] = field(default_factory=dict)
    """The BER of each level line, such as an FEC limit, by its name."""
    marks: Sequence[Mark] = ()
    shows_ngmi: bool = False
    y_limits: Range | None = None
    """A range to use in place of the one that the points need."""
    y_label: str | None = None
    """A label to use in place of the usual one."""

    @property
    def labels(self) -> tuple[AxisLabel, AxisLabel]:
        x_label = AxisLabel(self.x_axis.label)
        if self.y_label:
            return x_label, AxisLabel(self.y_label)
        return x_label, AxisLabel("NGMI") if self.shows_ngmi else BER_LABEL

    def rows(self) -> list[Row]:
        return result_rows(self.results)

    def points_of(self, curve: Curve) -> list[CurvePoint]:
        """Return the points of one of the curves, from left to right."""
        pairs = zip(curve.x, curve.results, strict=True)
        points = [CurvePoint(self.x_axis.position(x), result) for x, result in pairs]
        return sorted(points, key=lambda point: point.position)

    def style_of(self, curve: Curve) -> CurveStyle:
        """Return how one of the curves is drawn. Nothing lies between two categories, so no line joins them."""
        if not self.x_axis.categories:
            return curve.style
        return "dashes" if curve.style == "line" else "points"

    def visible_points_of(self, curve: Curve) -> list[CurvePoint]:
        """Return the points of a curve that can be seen. A line alone ends at its last point with errors."""
        return [point for point in self.points_of(curve) if point.has_errors or curve.style != "line"]

    @cached_property
    def visible_points(self) -> list[CurvePoint]:
        return [point for curve in self.curves for point in self.visible_points_of(curve)]

    @property
    def has_bounds(self) -> bool:
        """Return whether any point is drawn at its bound, for want of errors."""
        if self.shows_ngmi:
            return False
        return any(not result.ber for curve in self.curves if curve.style != "line" for result in curve.results)

    @property
    def has_lost_frames(self) -> bool:
        return any(point.lost_frames for point in self.visible_points)

    @property
    def has_white_noise(self) -> bool:
        return not self.shows_ngmi and any(curve.white_noise for curve in self.curves)

    @property
    def ber_range(self) -> Range:
        """Return the range of the BER axis. The counts set it, since theory can fall by hundreds of decades."""
        if self.y_limits:
            return self.y_limits
        bers = []
        for curve in self.curves:
            for result in curve.results:
                if curve.style == "line":
                    bers.append(result.ber)
                else:
                    low, high = result.ber_interval
                    bers += [max(low, result.ber / _DEEPEST_BAR), high]
        return ber_range(bers, self.limits.values())

    def as_ngmi(self) -> Self:
        """Return a panel of the NGMI of those curves that have one."""
        curves = [curve for curve in self.curves if curve.results[0].ngmi is not None]
        results = results_of(curves)
        return replace(
            self,
            curves=_merged_across_decoders(curves),
            results=results,
            origins=[result.origin for result in results],
            shows_ngmi=True,
            limits={},
            marks=(),
            y_limits=None,
            y_label=None,
        )


@dataclass(frozen=True, eq=False)
class UserPanel(Panel):
    """A `UserPanel` shows each user's BER. It has a curve for each result, with the users' numbers as x."""

    def rows(self) -> list[Row]:
        return user_rows(self.results)


def results_of(curves: Iterable[Curve]) -> list[Result]:
    """Return the results of all of `curves`."""
    return [result for curve in curves for result in curve.whole_results]


def with_one_range(panels: Sequence[Panel]) -> list[Panel]:
    """Return the panels with one range of BER for all, so that they can be compared by eye."""
    ranges = [panel.ber_range for panel in panels]
    shared = (min(low for low, _ in ranges), max(high for _, high in ranges))
    return [panel if panel.shows_ngmi or panel.y_limits else replace(panel, y_limits=shared) for panel in panels]


def _merged_across_decoders(curves: Sequence[Curve]) -> Sequence[Curve]:
    """Return one curve for each link if its decoders agree on the NGMI, as they do when given the same chips."""
    by_link: dict[Hashable, Curve] = {}
    for curve in curves:
        first = by_link.setdefault((curve.group, curve.run, curve.style), curve)
        if [result.ngmi for result in curve.results] != [result.ngmi for result in first.results]:
            return curves
    return [replace(curve, decoder="") for curve in by_link.values()]

"""The model of the BER over time.

A count is one measurement at fixed settings, and a stretch is a few neighbouring captures of a count. The plot has a
dot for the BER of each stretch, and for each decoder a line with the BER of the whole count so far.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float64Array
from ocdma_bench.figures.models.base import AxisLabel, PlotModel, Range, Row
from ocdma_bench.figures.models.ber import BER_LABEL, MARGIN, ber_or_bound, ber_range
from ocdma_bench.statistics.intervals import pooled_interval
from ocdma_bench.statistics.tally import Tally

_MOST_DECODERS_NAMED = 2
"""The name of a line lists this many of the decoders that it has had in turn."""


@dataclass(frozen=True)
class HistoryPoint:
    """A `HistoryPoint` is one stretch. Adding the next stretch of the same count to it joins the two."""

    count: int
    """The number of its count."""
    start: float
    end: float
    """The time of its last capture, in seconds since the start; or where there is no time, that capture's number."""
    tally: Tally
    frames_lost: int
    accumulated: tuple[float, ...]
    """By decoder, the BER of the whole count up to here."""
    decoders: tuple[str, ...] = ()

    @cached_property
    def shown_ber(self) -> float:
        """Return the BER; with no errors, the upper end of its 95 % interval; and with no bits, NaN."""
        if not self.tally.bits:
            return math.nan
        return ber_or_bound(self.tally.errors / self.tally.bits, pooled_interval(self.tally))

    def __add__(self, later: "HistoryPoint") -> "HistoryPoint":
        frames_lost = self.frames_lost + later.frames_lost
        return replace(later, start=self.start, tally=self.tally + later.tally, frames_lost=frames_lost)


@dataclass(frozen=True)
class TimeUnit:
    """A `TimeUnit` is the unit of the x axis."""

    label: str
    size: float
    """Its size in the unit of `HistoryPoint.end`."""
    column: str
    """The name of `HistoryPoint.end` in an exported table."""


CAPTURES = TimeUnit("Capture", 1, "capture")
SECONDS = TimeUnit("Time (s)", 1, "time_s")
_LONGER_UNITS_FROM_S = {
    3 * 3600: TimeUnit("Time (h)", 3600, "time_s"),
    5 * 60: TimeUnit("Time (min)", 60, "time_s"),
}


def time_unit_for(duration_s: float) -> TimeUnit:
    """Return the unit in which a history of this length is easiest to read."""
    return next((unit for from_s, unit in _LONGER_UNITS_FROM_S.items() if duration_s >= from_s), SECONDS)


@dataclass(frozen=True, eq=False)
class RunningLine:
    """A `RunningLine` is one decoder's BER so far. A NaN breaks it before the first error and between two counts."""

    name: str
    x: Float64Array
    ber: Float64Array


@dataclass(frozen=True, eq=False)
class BerHistory(PlotModel):
    """A `BerHistory` is the stretches of one count or several. Its arrays have the shape (stretches,)."""

    points: Sequence[HistoryPoint]
    unit: TimeUnit
    limits: Mapping[str, float] = field(default_factory=dict)
    """The BER of each level line, by its name."""
    line_name: str = ""
    """A name for the running lines, in place of their decoders' names."""

    @property
    def labels(self) -> tuple[AxisLabel, AxisLabel]:
        return AxisLabel(self.unit.label), BER_LABEL

    def rows(self) -> list[Row]:
        rows = []
        for point in self.points:
            row: Row = {
                self.unit.column: point.end,
                "count": point.count,
                "bits": point.tally.bits,
                "errors": point.tally.errors,
                "frames_lost": point.frames_lost,
                "ber": point.tally.errors / point.tally.bits if point.tally.bits else None,
            }
            row.update(zip(("accumulated_ber", "compared_accumulated_ber"), point.accumulated, strict=False))
            row.update(zip(("decoder", "compared_decoder"), point.decoders, strict=False))
            rows.append(row)
        return rows

    @cached_property
    def x(self) -> Float64Array:
        return np.array([point.end for point in self.points], float) / self.unit.size

    @cached_property
    def shown_ber(self) -> Float64Array:
        return np.array([point.shown_ber for point in self.points], float)

    @cached_property
    def has_errors(self) -> NDArray[np.bool_]:
        return np.array([point.tally.errors > 0 for point in self.points], bool)

    @cached_property
    def is_bound(self) -> NDArray[np.bool_]:
        """Return which stretches counted bits but no errors, and so stand at their upper bound."""
        return np.isfinite(self.shown_ber) & ~self.has_errors

    @cached_property
    def lost_frames(self) -> NDArray[np.bool_]:
        return np.array([point.frames_lost > 0 for point in self.points], bool)

    @property
    def changes(self) -> list[float]:
        """Return the x of each change of settings, which lies half-way between two counts."""
        return [
            (before.end + after.start) / 2 / self.unit.size
            for before, after in pairwise(self.points)
            if before.count != after.count
        ]

    @cached_property
    def lines(self) -> list[RunningLine]:
        """Return the line of the first decoder, and then those of any that it is compared with."""
        decoders = max((len(point.decoders) for point in self.points), default=0)
        return [self._line(place) for place in range(decoders)]

    @property
    def ber_range(self) -> Range:
        heights = [self.shown_ber, MARGIN * self.shown_ber, *(line.ber for line in self.lines)]
        return ber_range(np.concatenate(heights).tolist(), self.limits.values())

    def _line(self, place: int) -> RunningLine:
        """Return the line of the decoder that has this place in each count's list of decoders."""
        bers = np.array([point.accumulated[place] if place < len(point.accumulated) else 0.0 for point in self.points])
        bers[bers == 0] = np.nan
        new_counts = np.flatnonzero(np.diff([point.count for point in self.points])) + 1
        return RunningLine(
            self.line_name or self._decoders_in_turn(place),
            np.insert(self.x, new_counts, self.x[new_counts]),
            np.insert(bers, new_counts, np.nan),
        )

    def _decoders_in_turn(self, place: int) -> str:
        """Return the name of a line. It runs through several counts, and they may have had different decoders."""
        names = (point.decoders[place] for point in self.points if place < len(point.decoders))
        turns = [name for name, _ in groupby(names)]
        if len(turns) > _MOST_DECODERS_NAMED:
            turns = ["\u2026", *turns[-_MOST_DECODERS_NAMED:]]
        return " \u2192 ".join(turns)

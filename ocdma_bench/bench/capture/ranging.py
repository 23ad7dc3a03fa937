"""Fit the scope's vertical range, its screen, to the signal: wide enough not to clip, and narrow enough to resolve it.

`find_range` does that before a count, from records that are not counted. `VerticalRange.follow` keeps it so during the
count. A range is only ever changed for the records that follow: no record is taken again because of how it looks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Self

from instruments.roles import Scope, ScopeSetup
from instruments.trace import Trace
from ocdma_bench.notices import RunEvent

CLIPPED_FRACTION = 1e-4
"""During a count, a record with more than this share of its samples clipped calls for a wider screen."""
SMALL_IN_A_ROW = 4
"""This many small records in a row are taken for a weaker signal, and no longer for a fade."""
_HEAVY_CLIPPING = 0.01
"""From this share of clipped samples on, the signal may reach far beyond the screen."""
_SMALL_STEP = 0.25
_LARGE_STEP = 2.0
"""A clipped edge moves out by this many screen heights, after light and after heavy clipping."""
_NEAR_EDGE = 0.02
"""A signal that comes within this share of the screen's height of an edge is taken to be clipped there."""
_HEADROOM = 1.3
"""A screen that has been narrowed is this many times as high as the signal."""
_LEAST_MARGIN = 0.005
"""This share of the old screen is added to each margin, as a signal of a few codes may lie anywhere within them."""
_GOOD_FILL = 0.45
"""Before a count, the screen is narrowed unless the signal fills this share of it."""
_POOR_FILL = 0.2
"""During a count, a record is small if it fills less than this share of the screen."""
_LEAST_CHANGE = 0.05
"""The scope is not set again in order to change the screen's height by less than this share."""
_MOST_OF_WIDEST_SCREEN = 0.999
"""No more than this share of the scope's widest screen is asked for, so that rounding cannot take it over."""
_MAX_STEPS = 8


@dataclass(frozen=True)
class Extent:
    """The voltages that one or more records on the same screen reach, and their worst clipping. `|` joins two."""

    low_v: float
    high_v: float
    clipped_fraction: float

    @classmethod
    def of(cls, trace: Trace) -> Self:
        ends_v = [float(code) * trace.scale_v + trace.offset_v for code in (trace.codes.min(), trace.codes.max())]
        return cls(min(ends_v), max(ends_v), trace.clipped_fraction)

    def __or__(self, other: "Extent") -> "Extent":
        clipped_fraction = max(self.clipped_fraction, other.clipped_fraction)
        return Extent(min(self.low_v, other.low_v), max(self.high_v, other.high_v), clipped_fraction)

    def fills(self, screen: ScopeSetup, share: float) -> bool:
        """Say whether the signal spans at least `share` of the screen's height."""
        return self.high_v - self.low_v >= share * _height_v(screen)


class VerticalRange:
    """The scope's screen, which is first set as in `setup` and then moved to follow the signal.

    The attribute `setup` is what the scope was last asked for, and `shown` is what it made of that.
    """

    def __init__(self, scope: Scope, setup: ScopeSetup) -> None:
        self._scope = scope
        self._small: list[Extent] = []
        self.show(setup)
        self._first = self.shown

    def show(self, setup: ScopeSetup) -> None:
        """Configure the scope."""
        self.setup = setup
        self.shown = self._scope.configure(setup)

    def follow(self, trace: Trace) -> list[RunEvent]:
        """Widen at once if `trace` is clipped, and narrow only after several small records in a row.

        It returns an event if the screen has changed.
        """
        extent = Extent.of(trace)
        before = self.shown
        clipped = extent.clipped_fraction > CLIPPED_FRACTION
        if clipped or extent.fills(before, _POOR_FILL):
            self._small = []
        else:
            self._small.append(extent)
        if extent.clipped_fraction >= _HEAVY_CLIPPING and _height_v(before) < _height_v(self._first):
            self.move(self._first.low_v, self._first.high_v)  # A long fade has ended: go back to the first screen.
        elif clipped:
            self.widen(extent)
        elif len(self._small) == SMALL_IN_A_ROW:
            self.narrow(reduce(or_, self._small))
            self._small = []
        if self.shown == before:
            return []
        words = "The signal was {fault}: the scope now shows {low_v:.3g} to {high_v:.3g} V."
        fault = "clipped" if clipped else "too small on the screen"
        return [RunEvent("ranged", words, fault=fault, low_v=self.shown.low_v, high_v=self.shown.high_v)]

    def widen(self, extent: Extent) -> None:
        """Move out each edge of the screen that the signal touches."""
        low_v = self.shown.low_v
        high_v = self.shown.high_v
        height_v = _height_v(self.shown)
        step_v = height_v * (_SMALL_STEP if extent.clipped_fraction < _HEAVY_CLIPPING else _LARGE_STEP)
        if extent.low_v < low_v + _NEAR_EDGE * height_v:
            low_v -= step_v
        if extent.high_v > high_v - _NEAR_EDGE * height_v:
            high_v += step_v
        self.move(low_v, high_v)

    def narrow(self, extent: Extent) -> None:
        """Close the screen in on the signal, leaving a margin above and below."""
        margin_v = (extent.high_v - extent.low_v) * (_HEADROOM - 1) / 2 + _LEAST_MARGIN * _height_v(self.shown)
        self.move(extent.low_v - margin_v, extent.high_v + margin_v)

    def move(self, low_v: float, high_v: float) -> None:
        """Show `low_v` to `high_v`, unless that would hardly change the screen's height."""
        wanted = _screen(self._scope, self.setup, low_v, high_v)
        if abs(_height_v(wanted) / _height_v(self.shown) - 1) >= _LEAST_CHANGE:
            self.show(wanted)


def find_range(scope: Scope, setup: ScopeSetup, acquire: Callable[[], Trace]) -> ScopeSetup:
    """Return `setup` with a range that the signal fills without clipping. Its own range is the first guess."""
    screen = VerticalRange(scope, _screen(scope, setup, setup.low_v, setup.high_v))
    for _ in range(_MAX_STEPS):
        extent = Extent.of(acquire())
        before = screen.shown
        if not extent.clipped_fraction:
            extent |= Extent.of(acquire())  # One record alone may have met a fade.
        if extent.clipped_fraction:  # A range that only just passed here would fail on every other capture.
            screen.widen(extent)
        elif not extent.fills(before, _GOOD_FILL):
            screen.narrow(extent)
        if _height_v(screen.shown) == _height_v(before):
            break  # It will do, or it is the nearest of the scope's steps.
    return screen.setup


def _height_v(screen: ScopeSetup) -> float:
    return screen.high_v - screen.low_v


def _screen(scope: Scope, setup: ScopeSetup, low_v: float, high_v: float) -> ScopeSetup:
    """Return `setup` with a screen about the middle of `low_v` and `high_v`, of the nearest height that can be set."""
    limits = scope.limits.span_v
    centre_v = (low_v + high_v) / 2
    span_v = min(max(high_v - low_v, limits.low), limits.high * _MOST_OF_WIDEST_SCREEN)
    return replace(setup, low_v=centre_v - span_v / 2, high_v=centre_v + span_v / 2)

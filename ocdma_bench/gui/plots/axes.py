"""Axes for pyqtgraph that put their ticks on whole decades, or on whole numbers."""

import math

import pyqtgraph as pg

_LEAST_TICK_GAP_PIXELS = 20
_PIXELS_PER_DECADE_FOR_MINOR_TICKS = 40
_MINOR_SPACING = 0.1
"""Pyqtgraph tells the kinds of tick apart by their spacing. Any value under a decade will do for the minor ones."""
_DIGIT_WIDTH_PIXELS = 11
_NUMBER_GAP_PIXELS = 4
_LINE_HEIGHT_PIXELS = 18
_MOST_DIGITS = 20


class DecadeAxis(pg.AxisItem):
    """A `DecadeAxis` is a logarithmic axis, for data that are given as their log10."""

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        decades = range(math.floor(low), math.ceil(high) + 1)
        stride = max(1, math.ceil((high - low) * _LEAST_TICK_GAP_PIXELS / max(size, 1)))
        ticks: list[tuple[float, list[float]]] = [(stride, [decade for decade in decades if decade % stride == 0])]
        if size / (high - low) > _PIXELS_PER_DECADE_FOR_MINOR_TICKS:
            minor_ticks = [decade + math.log10(digit) for decade in decades for digit in range(2, 10)]
            ticks.append((_MINOR_SPACING, minor_ticks))
        return ticks

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if spacing == _MINOR_SPACING:
            return [""] * len(values)
        return [f"1e{decade:.0f}" if decade else "1" for decade in values]


class WholeAxis(pg.AxisItem):
    """A `WholeAxis` is an axis of things that are counted, such as users, chips and levels."""

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{value:.0f}" if value >= 0 else "" for value in values]

    def tickSpacing(self, low: float, high: float, size: float) -> list[tuple[float, float]]:
        """Return the least spacing, of 1, 2, 5, 10 and so on, at which the numbers do not touch."""
        if self.orientation == "bottom":
            pixels_per_number = _DIGIT_WIDTH_PIXELS * len(f"{high:.0f}") + _NUMBER_GAP_PIXELS
        else:
            pixels_per_number = _LINE_HEIGHT_PIXELS
        least_spacing = abs(high - low) * pixels_per_number / max(size, 1)
        round_spacings = (digit * 10**power for power in range(_MOST_DIGITS) for digit in (1, 2, 5))
        return [(next(spacing for spacing in round_spacings if spacing >= least_spacing), 0)]

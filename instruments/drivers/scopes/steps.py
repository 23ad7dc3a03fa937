"""The round values that scope knobs step through."""

import math
from collections.abc import Sequence

ONE_TWO_FIVE = (1.0, 2.0, 5.0)
TWO_DIGITS = tuple(tenths / 10 for tenths in range(10, 100))


def _around(value: float, steps: Sequence[float]) -> list[float]:
    decade = math.floor(math.log10(value))
    return [float(f"{step}e{power}") for power in (decade - 1, decade, decade + 1) for step in steps]


def step_up(value: float, steps: Sequence[float] = ONE_TWO_FIVE) -> float:
    """Return the least step that is not below `value`."""
    return min(step for step in _around(value, steps) if step >= value * (1 - 1e-9))


def step_down(value: float, steps: Sequence[float] = ONE_TWO_FIVE) -> float:
    """Return the greatest step that is not above `value`."""
    return max(step for step in _around(value, steps) if step <= value * (1 + 1e-9))


def depth_and_scale(
    depths: Sequence[int], divisions: int, steps: Sequence[float], rate_hz: float, duration_s: float
) -> tuple[int, float]:
    """Return the least memory depth, with its seconds per division, that gives both the rate and the duration.

    If none does, the deepest memory keeps the rate and falls short of the duration.
    """
    for depth in sorted(depths):
        scale_s = step_down(depth / (divisions * rate_hz), steps)
        if divisions * scale_s >= duration_s * (1 - 1e-9):
            break
    return depth, scale_s

"""Ranges of values, as a plan's [sweep] and `simulate --snr` take them.

A range is written FROM:TO or FROM:TO:STEP, or in a plan as a table. Both ends are included. The values run from FROM
towards TO, whatever the sign of the step, and stop at the last one that does not pass TO. The default step is 1.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ocdma_bench.errors import InputError
from ocdma_bench.text.quantity import parse_count, parse_quantity

MAX_POINTS = 10_000
TABLE_FORMS = "Write a list, {start = 6, stop = 12, step = 2}, or {start = 1e6, stop = 1e8, points = 5, log = true}."
_DEFAULT_STEP = 1
_ROUNDING_STEPS = 1e-9
"""A value this close to the end of the range, or to zero, has missed it only by rounding. The unit is one step."""
_SIGNIFICANT_DIGITS = 12
"""Values are rounded to this many digits, so that three steps of 0.1 make 0.3."""
_LARGEST_COUNT_SHOWN = 1e15


def parse_range(text: str, unit: str = "") -> list[float]:
    """Return the values of "FROM:TO" or "FROM:TO:STEP", in `unit`. Each number may have a unit of its own."""
    parts = text.split(":")
    if len(parts) not in (2, 3):
        raise InputError(f"'{text}' is not a range. Write FROM:TO:STEP, like 12:18:0.5.")
    step = parts[2] if len(parts) == 3 else _DEFAULT_STEP
    return table_values({"start": parts[0], "stop": parts[1], "step": step}, unit)


def parse_values(text: str, unit: str = "") -> list[float]:
    """Return the values of a command-line option such as "6:9,12,16": numbers and ranges, with commas between them.

    A value that comes twice is kept once.
    """
    items = [item.strip() for item in text.split(",") if item.strip()]
    if not items:
        raise InputError("it is empty. Give one value, or several with commas between them.")
    values: list[float] = []
    for item in items:
        if ":" in item:
            values += parse_range(item, unit)
        else:
            values.append(_rounded(parse_quantity(item, unit)))
    return list(dict.fromkeys(values))


def table_values(table: Mapping[str, Any], unit: str = "") -> list[float]:
    """Return the values of a range that has `start`, `stop`, and either `step` or `points` with an optional `log`."""
    if set(table) not in ({"start", "stop", "step"}, {"start", "stop", "points"}, {"start", "stop", "points", "log"}):
        raise InputError(f"a range cannot be made of {', '.join(table) or 'nothing'}. {TABLE_FORMS}")
    start = parse_quantity(table["start"], unit)
    stop = parse_quantity(table["stop"], unit)
    if "step" in table:
        values = _by_step(start, stop, parse_quantity(table["step"], unit_of_difference(unit)))
    else:
        values = _by_count(start, stop, parse_count(table["points"]), table.get("log", False))
    return [_rounded(value) for value in values]


def unit_of_difference(unit: str) -> str:
    """Return the unit of the distance between two values in `unit`. Two powers in dBm are some dB apart."""
    return "dB" if unit == "dBm" else unit


def check_point_count(points: float) -> None:
    """Refuse a sweep of more than `MAX_POINTS`."""
    if points > MAX_POINTS:
        count = f"{points:,.0f}" if points < _LARGEST_COUNT_SHOWN else "over 1e15"
        raise InputError(f"that is {count} points, and a sweep may have {MAX_POINTS:,}. Use fewer, or split it.")


def _by_step(start: float, stop: float, step: float) -> list[float]:
    step = abs(step)
    if not step:
        raise InputError("the step is 0. Give the distance between two points.")
    steps = abs(stop - start) / step + _ROUNDING_STEPS
    check_point_count(math.floor(steps) + 1 if math.isfinite(steps) else steps)
    if steps < 1 and start != stop:  # MATLAB writes the step in the middle.
        warnings.warn(
            f"The step {step:g} is longer than the range from {start:g} to {stop:g}, so {start:g} is its only value. "
            "A range is written FROM:TO:STEP.",
            stacklevel=1,
        )
    signed_step = math.copysign(step, stop - start)
    values = [start + signed_step * index for index in range(int(steps) + 1)]
    return [0.0 if abs(value) < _ROUNDING_STEPS * step else value for value in values]


def _by_count(start: float, stop: float, points: int, log: object) -> list[float]:
    check_point_count(points)
    if points < 2 or not isinstance(log, bool) or (log and min(start, stop) <= 0):
        raise InputError("a range needs 2 points or more, and with log = true, ends above 0.")
    values = np.geomspace(start, stop, points) if log else np.linspace(start, stop, points)
    return [float(value) for value in values]


def _rounded(value: float) -> float:
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")

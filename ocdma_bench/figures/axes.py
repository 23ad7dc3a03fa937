"""Choose what runs along the x axis of a BER curve, and find which swept settings change along it.

An axis is named by a swept setting's "section.key", or it is one of the measured axes: "power", "snr" or "ebn0". A
measured axis is not set directly. Some setting moves it, as the attenuation moves the received power.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ocdma_bench.errors import InputError, suggest
from ocdma_bench.figures.models.base import prefixed_unit
from ocdma_bench.figures.models.ber import XAxis
from ocdma_bench.statistics.point import identity_of, varied_keys
from ocdma_bench.statistics.result import Result
from ocdma_bench.text.labels import MEASURED_AXES, ShortLabels, axis_label, measured_axis_name, shown_unit, unit_of

_POWER_SETTINGS = ("attenuator.attenuation_db", "laser.power_dbm", "laser.current_a")
_BARE_CODE_KEYS = ("family", "length", "users", "levels")
"""The points of `simulate` name the settings of the code without their section."""
_LEAST_SPAN_DB = 0.5
"""A measured axis that moves less than this with a setting shows only its own scatter."""
_LOG_AXIS_RATIO = 30
"""Values that span more than this factor get a logarithmic axis."""
_MOST_DECADES_WITH_TICKS_BETWEEN = 2.5


def default_axes(results: Sequence[Result]) -> list[str]:
    """Return the axes worth plotting against: the power, the SNR, and each setting that varies.

    The power is left out if a sweep leaves it alone. Families of codes are curves if anything else varies.
    """
    keys = varied_settings(results)
    measured = [axis for axis in ("power", "snr") if any_has_x(results, axis)]
    if "power" in measured and keys and _setting_that_moves("power", results) is None:
        measured.remove("power")
    if len(keys) > 1 and "code.family" in keys:
        keys.remove("code.family")
    return measured + keys


def checked_axis(name: str, results: Sequence[Result]) -> str:
    """Return the axis that a user means by `name`, or raise `InputError` if `results` cannot be plotted against it."""
    axis = measured_axis_name(name.lower())
    choices = [measured for measured in MEASURED_AXES if any_has_x(results, measured)]
    choices += dict.fromkeys(key for result in results for key in result.point)
    if axis not in choices:
        advice = "It had no power meter." if axis == "power" else suggest(axis, choices)
        raise InputError(f"This run has no '{axis}' to plot against. {advice}")
    return axis


def x_of(result: Result, axis: str) -> Any:
    """Return a result's value on an axis. It is None if it was not measured, and for a setting left automatic."""
    if axis in MEASURED_AXES:
        return getattr(result, MEASURED_AXES[axis].field)
    return result.point.get(axis)


def has_x(result: Result, axis: str) -> bool:
    """Return whether a result has a place on an axis."""
    return x_of(result, axis) is not None or axis in result.point


def any_has_x(results: Sequence[Result], axis: str) -> bool:
    return any(has_x(result, axis) for result in results)


def x_axis_for(axis: str, values: Sequence[Any]) -> XAxis:
    """Return the scale and the label of an axis that is to hold `values`. Any but numbers are spaced evenly."""
    if not values:
        return XAxis(axis_label(axis))
    if not all(is_number(value) for value in values):
        words = ShortLabels({axis: value} for value in values)
        categories = {identity_of(value): words.value_text(axis, value) for value in values}
        return XAxis(axis_label(axis, unit=""), categories=categories)
    factor, unit = prefixed_unit(max(abs(value) for value in values), shown_unit(axis))
    return XAxis(
        axis_label(axis, unit),
        factor,
        log_ticks=() if is_in_decibels(axis) else _log_ticks(min(values), max(values)),
        is_whole=all(isinstance(value, int) for value in values),
    )


def _log_ticks(least: float, greatest: float) -> tuple[int, ...]:
    """Return the multiples of each power of ten that get a tick, or none if a linear axis suits these values."""
    if not 0 < _LOG_AXIS_RATIO * least < greatest:
        return ()
    if math.log10(greatest / least) < _MOST_DECADES_WITH_TICKS_BETWEEN:
        return (1, 2, 5)
    return (1,)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_in_decibels(axis: str) -> bool:
    return axis in MEASURED_AXES or unit_of(axis) in ("dB", "dBm")


def is_code_setting(key: str) -> bool:
    return key.startswith("code.") or key in _BARE_CODE_KEYS


def varied_settings(results: Sequence[Result]) -> list[str]:
    """Return the swept settings that do not have one value in all of `results`."""
    return varied_keys(result.point for result in results)


def settings_along(axis: str, results: Sequence[Result]) -> list[str]:
    """Return the swept settings that change along a curve: the one that moves the axis, and those zipped with it."""
    keys = varied_settings(results)
    if axis not in MEASURED_AXES:
        return [key for key in keys if _are_zipped(axis, key, results)]
    mover = _setting_that_moves(axis, results)
    if mover is None:
        return []
    return [key for key in keys if not is_code_setting(key) and _are_zipped(mover, key, results)]


def _are_zipped(first_key: str, second_key: str, results: Sequence[Result]) -> bool:
    """Return whether two settings change in step, so that each value of one goes with just one value of the other."""
    pairs = {
        (identity_of(result.point.get(first_key)), identity_of(result.point.get(second_key))) for result in results
    }
    first_values = {first for first, _ in pairs}
    second_values = {second for _, second in pairs}
    return len(pairs) == len(first_values) == len(second_values)


def _setting_that_moves(axis: str, results: Sequence[Result]) -> str | None:
    """Return the setting that moves a measured axis furthest, or None if none moves it.

    It is never a setting of the code or of the receiver, since a line must not join two codes or two receivers.
    """
    results = [result for result in results if has_x(result, axis)]
    spans_db = {}
    for key in reversed(varied_settings(results)):  # In a tie, the setting that changes fastest wins.
        if is_code_setting(key) or key.startswith("receiver."):
            continue
        span_db = _span_db(axis, key, results)
        if span_db >= _LEAST_SPAN_DB or key in _POWER_SETTINGS:
            spans_db[key] = span_db
    return max(spans_db, key=lambda key: spans_db[key], default=None)


def _span_db(axis: str, key: str, results: Sequence[Result]) -> float:
    """Return how far the mean of a measured axis moves over the values of the setting `key`."""
    xs_by_value = defaultdict(list)
    for result in results:
        xs_by_value[identity_of(result.point.get(key))].append(x_of(result, axis))
    return float(np.ptp([np.mean(xs) for xs in xs_by_value.values()]))

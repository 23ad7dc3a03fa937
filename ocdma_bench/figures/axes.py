"""What can run along the x axis, which settings then tell the curves apart, and the words for both."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ocdma_bench.errors import InputError, suggest
from ocdma_bench.settings.validation import unit_of
from ocdma_bench.statistics.result import Result
from ocdma_bench.text.quantity import format_quantity

MEASURED_AXES = {
    "power": ("power_dbm", "Received power (dBm)"),
    "snr": ("snr_db", "SNR, 20 log(A/\u03c3) (dB)"),
    "ebn0": ("ebn0_db", "Eb/N0 (dB)"),
}
_NAMES = {"code.length": "chips per symbol L", "code.users": "users K", "code.active": "active users"}
_SYMBOLS = {"code.length": "L =", "code.users": "K ="}
_PLAIN_SECTIONS = ("simulation", "frame", "attenuator")
"""Their keys say enough without the section's name."""
_POWER_SETTINGS = ("attenuator.attenuation_db", "laser.power_dbm", "laser.current_a")
_LEAST_SPAN_DB = 0.5
"""A measured axis that moves less than this with a setting shows only its own scatter."""
_DIGITS = 6
_MOST_DIGITS = 12
"""Numbers that agree to this many digits differ only by rounding."""
_FULL_DETAIL = 1000
"""No path has so many folders."""


def default_axes(results: Sequence[Result]) -> list[str]:
    """SNR, power unless a sweep leaves it alone, and every setting that varies. Families are curves if they can be."""
    measured = [name for name in ("power", "snr") if any(has_x(result, name) for result in results)]
    if "power" in measured and varied(results) and _along("power", results) is None:
        measured.remove("power")
    keys = varied(results)
    return measured + [key for key in keys if key != "code.family" or keys == [key]]


def short_name(axis: str) -> str:
    """Return "power" for "power_dbm", and likewise for the other measured axes. Any other name stays as it is."""
    return next((short for short, (field, _) in MEASURED_AXES.items() if field == axis), axis)


def checked_axis(name: str, results: Sequence[Result]) -> str:
    name = short_name(name.lower())
    choices = [axis for axis in MEASURED_AXES if any(has_x(result, axis) for result in results)]
    choices += dict.fromkeys(key for result in results for key in result.point)
    if name not in choices:
        advice = "It had no power meter." if name == "power" else suggest(name, choices)
        raise InputError(f"This run has no '{name}' to plot against. {advice}")
    return name


def x_of(result: Result, axis: str) -> Any:
    return getattr(result, MEASURED_AXES[axis][0]) if axis in MEASURED_AXES else result.point.get(axis)


def has_x(result: Result, axis: str) -> bool:
    return x_of(result, axis) is not None or axis in result.point


def varied(results: Sequence[Result]) -> list[str]:
    keys = dict.fromkeys(key for result in results for key in result.point)
    return [key for key in keys if len({repr(result.point.get(key)) for result in results}) > 1]


def is_of_code(key: str) -> bool:
    """`simulate` leaves out the section."""
    return key.startswith("code.") or key in ("family", "length", "users", "levels")


def keys_along(axis: str, results: Sequence[Result]) -> list[str]:
    """The swept settings that change along a curve: the one that moves the axis, and those zipped with it."""
    along = _along(axis, results) if axis in MEASURED_AXES else axis

    def moves_with(key: str) -> bool:
        if along is None or (axis in MEASURED_AXES and is_of_code(key)):
            return False
        values = {repr(result.point.get(along)) for result in results}
        pairs = {(repr(result.point.get(along)), repr(result.point.get(key))) for result in results}
        return len(pairs) == len(values) == len({second for _, second in pairs})

    return list(filter(moves_with, varied(results)))


def _along(axis: str, results: Sequence[Result]) -> str | None:
    """The setting that moves a measured axis, if any does. A line never joins two codes, or two receivers."""
    results = [result for result in results if has_x(result, axis)]
    keys = (key for key in reversed(varied(results)) if not is_of_code(key) and not key.startswith("receiver."))
    effects = {key: _effect(key, axis, results) for key in keys}
    moving = [key for key, effect in effects.items() if effect >= _LEAST_SPAN_DB or key in _POWER_SETTINGS]
    return max(moving, key=effects.__getitem__, default=None)


def _effect(key: str, axis: str, results: Sequence[Result]) -> float:
    """How far a measured axis moves with the setting `key`."""
    groups = defaultdict(list)
    for result in results:
        groups[repr(result.point.get(key))].append(x_of(result, axis))
    return float(np.ptp([np.mean(values) for values in groups.values()]))


def axis_name(key: str) -> str:
    if key in MEASURED_AXES:
        return {"power": "received power", "snr": "SNR", "ebn0": "Eb/N0"}[key]
    section, _, name = key.rpartition(".")
    name = name if section in _PLAIN_SECTIONS and name != "seed" else key.replace(".", " ")
    return _NAMES.get(key) or (name.rpartition("_")[0] if unit_of(key) else name).replace("_", " ")


def axis_label(axis: str, unit: str) -> str:
    if axis in MEASURED_AXES:
        return MEASURED_AXES[axis][1]
    name = axis_name(axis)
    return name[:1].upper() + name[1:] + (f" ({unit})" if unit else "")


def value_text(value: Any, unit: str = "", detail: int = 0) -> str:
    """Put a value into words. Each step of `detail` adds a digit to a number, or a folder to a file's name."""
    if value is None:
        return "auto"
    if isinstance(value, float):
        digits = min(_DIGITS + detail, _MOST_DIGITS)
        return format_quantity(value, unit, digits + 1) if unit else f"{value:.{digits}g}"
    parts = str(value).replace("\\", "/").split("/")
    return "/".join(parts[-1 - detail :])


def details_needed(results: Sequence[Result]) -> dict[str, int]:
    """Return, for each setting that varies, the least `detail` at which different values get different words."""
    details = {}
    for key in varied(results):
        values = {repr(result.point.get(key)): result.point.get(key) for result in results}.values()
        unit = unit_of(key)
        distinct = len({value_text(value, unit, _FULL_DETAIL) for value in values})
        detail = 0
        while len({value_text(value, unit, detail) for value in values}) < distinct:
            detail += 1
        details[key] = detail
    return details


def settings_text(point: Mapping[str, Any], keys: Sequence[str], details: Mapping[str, int]) -> list[str]:
    """Put the settings `keys` of a point into words, with the `details` that tell it from the other points."""
    return [
        f"{_SYMBOLS.get(key, axis_name(key))} {value_text(point.get(key), unit_of(key), details.get(key, 0))}"
        for key in keys
    ]

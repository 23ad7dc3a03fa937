"""The words for settings and measured quantities: their labels and units, and their values as a person reads them.

The terminal, the window, figures and reports all take their words from here. A `key` is a setting's "section.key", or
a bare name such as "snr_db". A point is the values of the swept settings, by key.

Words are only for display. To group or compare points, use `ocdma_bench.statistics.point.Point`.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ocdma_bench.text.quantity import format_quantity

# Units and labels


@dataclass(frozen=True)
class MeasuredAxis:
    """A `MeasuredAxis` is a quantity that is measured at each point, and that a BER can be plotted against."""

    field: str
    """The attribute of a `Result` that holds it."""
    name: str
    """Its name within a sentence."""
    unit: str
    label: str
    """The label of a plot's axis, with the unit."""


MEASURED_AXES = {
    "power": MeasuredAxis("power_dbm", "received power", "dBm", "Received power (dBm)"),
    "snr": MeasuredAxis("snr_db", "SNR", "dB", "SNR, 20 log(A/\u03c3) (dB)"),
    "ebn0": MeasuredAxis("ebn0_db", "Eb/N0", "dB", "Eb/N0 (dB)"),
}
"""The measured axes, by the names that `report --x` takes."""


@dataclass(frozen=True)
class _Words:
    """The words for a setting whose key, with spaces for its underscores, would not read well."""

    label: str
    compound_unit: str = ""
    """A unit such as dB/km. It is shown, but a value cannot be typed with it."""
    name: str = ""
    """The name within a sentence, where that is not just the section and the label."""
    symbol: str = ""


_WORDS = {
    "length": _Words("Code length", name="chips per symbol", symbol="L"),
    "users": _Words("Users", name="users", symbol="K"),
    "levels": _Words("PAM levels", name="PAM levels"),
    "active": _Words("Active users", name="active users"),
    "laser.enabled": _Words("Laser enabled"),
    "laser.power_dbm": _Words("Laser power"),
    "laser.current_a": _Words("Laser current"),
    "rin_db_per_hz": _Words("Laser RIN", "dB/Hz"),
    "slope_w_per_a": _Words("Laser slope", "W/A"),
    "threshold_a": _Words("Laser threshold"),
    "fibre_loss_db_per_km": _Words("Fibre loss", "dB/km"),
    "fibre_km": _Words("Fibre length"),
    "bias_drift_per_min": _Words("Bias drift", "V\u03c0/min"),
    "responsivity_a_per_w": _Words("Responsivity", "A/W"),
    "gain_v_per_a": _Words("Gain", "V/A"),
    "noise_w_per_rthz": _Words("Noise", "W/\u221aHz"),
    "vpi_v": _Words("RF V\u03c0"),
    "bias_vpi_v": _Words("Bias V\u03c0"),
    "null_v": _Words("Bias null"),
    "adc_bits": _Words("ADC bits"),
    "ac_corner_hz": _Words("AC corner"),
    "clock_wander_hz": _Words("Wander rate"),
    "chirp_alpha": _Words("Chirp \u03b1"),
    "led_bandwidth_hz": _Words("LED bandwidth"),
    "dispersion_ps_per_nm_km": _Words("Dispersion", "ps/nm/km"),
    "detector_area_mm2": _Words("Detector area", "mm\u00b2"),
    "response_hz": _Words("Frequencies", name="response frequencies"),
    "response_db": _Words("Gains", name="response gains"),
    "ngmi": _Words("NGMI"),
    "snr_db": _Words("SNR"),
    "ebn0_db": _Words("Eb/N0"),
}
"""An entry is looked up by "section.key", and then by the key alone."""

_UNITS = ("Hz", "s", "V", "A", "W", "dBm", "dB", "nm", "m", "km", "ohm", "ppm", "deg")
_UNIT_BY_ENDING = {unit.lower(): unit for unit in _UNITS} | {"bps": "bit/s"}
_PLAIN_SECTIONS = ("simulation", "frame", "attenuator")
"""The settings of these sections say enough without the section's name."""
_NAMES_IN_MANY_SECTIONS = ("seed", "profile", "timeout_s", "slot", "address")


def unit_of(key: str) -> str:
    """Return the unit that a setting's name ends in, such as "Hz". It is empty for no unit, or a compound one."""
    if "_per_" in key:
        return ""
    return _UNIT_BY_ENDING.get(key.rpartition("_")[2], "")


def shown_unit(key: str) -> str:
    """Return the unit in which a setting is shown. Unlike `unit_of`, this has "chip/s" and compound units."""
    if key.endswith("chip_rate_hz"):
        return "chip/s"
    return _words_of(key).compound_unit or unit_of(key)


def label_of(key: str) -> str:
    """Return a setting's label in a form, under the heading of its section: "Gain" for "amplifier.gain_db".

    The label includes a compound unit, because the value beside it does not.
    """
    words = _words_of(key)
    if words.compound_unit:
        return f"{words.label} ({words.compound_unit})"
    return words.label


def name_of(key: str) -> str:
    """Return the name of a setting or a measured axis within a sentence: "amplifier gain" for "amplifier.gain_db"."""
    if key in MEASURED_AXES:
        return MEASURED_AXES[key].name
    words = _words_of(key)
    if words.name:
        return words.name
    name = words.label
    if re.match("[A-Z][a-z]+( |$)", name):  # An abbreviation, such as ADC, keeps its capitals.
        name = name[0].lower() + name[1:]
    section, _, bare_key = key.rpartition(".")
    section_name = section.replace("_", " ")
    goes_without_saying = section in _PLAIN_SECTIONS and bare_key not in _NAMES_IN_MANY_SECTIONS
    if goes_without_saying or name.startswith(section_name):
        return name
    return f"{section_name} {name}"


def measured_axis_name(axis: str) -> str:
    """Return "power" for "power_dbm", and likewise for the other measured axes. Any other name stays as it is."""
    return next((name for name, measured in MEASURED_AXES.items() if measured.field == axis), axis)


def axis_label(axis: str, unit: str | None = None) -> str:
    """Return the label of a plot's axis, such as "Attenuation (dB)". `axis` is a setting or a measured axis.

    Give `unit` where the ticks are in a multiple of the setting's unit, such as "MHz", or "" to leave the unit out.
    """
    axis = measured_axis_name(axis)
    if axis in MEASURED_AXES:
        return MEASURED_AXES[axis].label
    if unit is None:
        unit = shown_unit(axis)
    name = name_of(axis)
    label = f"{name[:1].upper()}{name[1:]} {_words_of(axis).symbol}".rstrip()
    return f"{label} ({unit})" if unit else label


def _words_of(key: str) -> _Words:
    """Return the words that are listed for a setting, or else make a label of its key, less the unit."""
    bare_key = key.rpartition(".")[2]
    listed = _WORDS.get(key) or _WORDS.get(bare_key)
    if listed:
        return listed
    if unit_of(bare_key):
        bare_key = bare_key.rpartition("_")[0] or bare_key
    return _Words(bare_key.replace("_", " ").capitalize())


# Values and points

_DIGITS = 6
_MOST_DIGITS = 12
"""Numbers that agree to this many digits differ only by rounding."""
_FULL_DETAIL = 1000
"""No path has so many folders."""


def value_text(key: str, value: Any, digits: int = _DIGITS) -> str:
    """Return a setting's value with its unit, such as "2.5 Mchip/s", in a form that can be typed in again."""
    if value is None:
        return "auto"
    if isinstance(value, list | tuple):
        if key == "code.active":
            return user_ranges(value)
        return "; ".join(value_text(key, item, digits) for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format_quantity(value, shown_unit(key) if unit_of(key) else "", digits)
    return str(value)


def user_ranges(users: Iterable[int]) -> str:
    """Return "1-3, 7" for the users 1, 2, 3 and 7."""
    runs: list[list[int]] = []
    for user in sorted(users):
        if runs and user == runs[-1][-1] + 1:
            runs[-1].append(user)
        else:
            runs.append([user])
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def point_text(point: Mapping[str, Any], digits: int = _DIGITS) -> str:
    """Return a point, or an instrument's state, in words: "attenuation 8 dB, users 12"."""
    return ", ".join(_named(key, value_text(key, value, digits)) for key, value in point.items())


def value_as_typed(key: str, value: Any) -> str:
    """Return a value to stand beside or under its key. That names the unit, so only one with a prefix is repeated."""
    words = value_text(key, value, _MOST_DIGITS)
    if not unit_of(key):
        return words
    return re.sub(rf" {re.escape(shown_unit(key))}(?=;|$)", "", words)


def point_as_typed(point: Mapping[str, Any]) -> str:
    """Return a point with the keys of its plan, for a terminal or a log: "attenuator.attenuation_db = 8"."""
    return ", ".join(f"{key} = {value_as_typed(key, value)}" for key, value in point.items())


def _named(key: str, value_words: str) -> str:
    return f"{name_of(key)} {value_words} {_words_of(key).compound_unit}".rstrip()


class ShortLabels:
    """`ShortLabels` words the values of some points for a legend or for ticks, as briefly as still tells them apart.

    A number has six digits and a file only its name, unless two different values would then read alike.
    """

    def __init__(self, points: Iterable[Mapping[str, Any]]) -> None:
        points = list(points)
        keys = {key for point in points for key in point}
        self._details = {key: _detail_needed(key, [point.get(key) for point in points]) for key in keys}

    def value_text(self, key: str, value: Any) -> str:
        """Return one value, such as "8 dB" or "good/s21.csv"."""
        return _short_value_text(key, value, self._details.get(key, 0))

    def point_text(self, point: Mapping[str, Any]) -> str:
        """Return the settings of `point`, such as "K = 12, attenuation 8 dB"."""
        parts = []
        for key, value in point.items():
            symbol = _words_of(key).symbol
            value_words = self.value_text(key, value)
            parts.append(f"{symbol} = {value_words}" if symbol else _named(key, value_words))
        return ", ".join(parts)


def _short_value_text(key: str, value: Any, detail: int) -> str:
    """Put a value into few words. Each step of `detail` adds a digit to a number, or a folder to a file's name."""
    if isinstance(value, str):
        parts = value.replace("\\", "/").split("/")
        return "/".join(parts[-1 - detail :])
    return value_text(key, value, min(_DIGITS + detail, _MOST_DIGITS))


def _detail_needed(key: str, values: list[Any]) -> int:
    """Return the least detail at which different `values` of a setting get different words."""

    def distinct_texts(detail: int) -> int:
        return len({_short_value_text(key, value, detail) for value in values})

    wanted = distinct_texts(_FULL_DETAIL)
    detail = 0
    while distinct_texts(detail) < wanted:
        detail += 1
    return detail


# Counts, rates, durations and sizes

_RATE_DIGITS = 4
_TIME_UNITS_S = {"days": 86400, "h": 3600, "min": 60}
_SIZE_UNITS_BYTES = {"TB": 1e12, "GB": 1e9, "MB": 1e6, "kB": 1e3}


def counted(count: int, noun: str) -> str:
    """Return "1 user" or "13 users"."""
    return f"{count} {noun}" if count == 1 else f"{count:,} {noun}s"


def rate_text(per_second: float, things: str = "bit", digits: int = _RATE_DIGITS) -> str:
    """Return a rate such as "8.125 Mbit/s". Its `things` are "bit", "chip", or "Sa" for samples."""
    return format_quantity(per_second, f"{things}/s", digits)


def duration_text(seconds: float) -> str:
    """Return an estimated time, such as "2.5 h", in the largest unit that it holds twice. The least is "1 s"."""
    for unit, unit_s in _TIME_UNITS_S.items():
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:,.1f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def clock_text(seconds: float) -> str:
    """Return an elapsed time as a stopwatch shows it, such as "2:30:00"."""
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}"


def size_text(size_bytes: float) -> str:
    """Return the size of a file or of a disk's free space, such as "40.0 kB"."""
    for unit, unit_bytes in _SIZE_UNITS_BYTES.items():
        if size_bytes >= unit_bytes:
            return f"{size_bytes / unit_bytes:,.1f} {unit}"
    return f"{size_bytes:.0f} bytes"

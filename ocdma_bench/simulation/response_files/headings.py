"""The meaning of a column, from its heading and from the analyser's settings above the table."""

import re
from dataclasses import dataclass
from enum import Enum, auto

from ocdma_bench.simulation.response_files.trace import HERTZ
from ocdma_bench.text.numbers import tidy


class Quantity(Enum):
    """The things that a column can hold."""

    FREQUENCY = auto()
    DECIBELS = auto()
    VOLTAGE = auto()
    """A voltage, or a ratio of two."""
    POWER = auto()
    MAGNITUDE = auto()
    """A size with no unit, which could be decibels or a ratio."""
    REAL = auto()
    IMAGINARY = auto()
    DEGREES = auto()
    RADIANS = auto()
    UNRELATED = auto()
    """Something that is no transmission, such as a reflection or a group delay."""
    UNKNOWN = auto()


_VOLTS = {prefix + unit for prefix in ("", "m", "u") for unit in ("v", "vpp", "vrms")} | {"vin", "vout", "volts"}
_REFLECTIONS = {f"s{port}{port}" for port in range(1, 10)} | {"reflection", "return", "swr", "vswr"}
_OTHER_FORMATS = {"delay", "tg", "time", "smith", "polar"}
_GAIN_AND_PHASE_UNITS = {"db", "deg", "degree", "degrees", "rad", "radian", "radians"}
"""One of these units overrules a word for another format, as in "phase without delay (deg)"."""
_QUANTITY_WORDS = {
    Quantity.UNRELATED: {*_REFLECTIONS, *_OTHER_FORMATS, "impedance", "admittance"},
    Quantity.FREQUENCY: {*HERTZ, "freq", "frequency"},
    Quantity.RADIANS: {"rad", "radian", "radians"},
    Quantity.DEGREES: {"phase", "angle", "ang", "deg", "degree", "degrees", "unwrapped"},
    Quantity.IMAGINARY: {"im", "imag", "imaginary"},
    Quantity.REAL: {"re", "real"},
    Quantity.DECIBELS: {"db", "dbm", "dbv", "dbe", "log", "logmag", "mlog"},
    Quantity.VOLTAGE: {"lin", "linear", "linmag", "mlin", "abs", "ratio", "u", "voltage", *_VOLTS},
    Quantity.POWER: {"w", "mw", "uw", "nw", "watts"},
    Quantity.MAGNITUDE: {"amplitude", "mag", "magnitude"},
}
"""A heading has the first of these quantities for which it holds a word."""
_ALL_QUANTITY_WORDS = frozenset().union(*_QUANTITY_WORDS.values())
_RESPONSE_WORDS = {"gain", "response", "db", "dbm", "dbv", "phase", *_VOLTS}
"""A heading with one of these words is of the response, even if it speaks of frequency."""
_RATIO_UNIT = re.compile(r"(?i)[(\[] *[x%] *[)\]]")
"""WaveForms gives a ratio the unit X, or per cent."""
_LINEAR_S_PARAMETER = re.compile(r"(?i)s\d\d *\(mag\)")
"""Keysight's analysers write S21(MAG) for the ratio, and S21(DB) for decibels."""
_SETTING = re.compile(r"[\W_]*([^\W\d][^,;:=\t]*)[,;:=\t](.*)")
"""A setting is a name, a separator and a value."""
_FORMAT_SETTING = re.compile(r"(trace |display )?format|(y|y axis|amplitude|level) units?")
_FREQUENCY_SETTING = re.compile(r"(x|x axis|freq|frequency) units?")
_PARAMETER_SETTING = re.compile(r"meas|meas type|measurement|measurement type|parameter|s parameter")


@dataclass(frozen=True)
class Heading:
    """A column's heading, and what it says."""

    text: str
    words: frozenset[str]
    quantity: Quantity
    is_inferred: bool
    """This is true if the heading gives no unit, and its quantity comes from a setting or a maker's habit."""

    @property
    def trace_name(self) -> frozenset[str]:
        """The words that say whose column this is, such as "channel" and "2"."""
        return self.words - _ALL_QUANTITY_WORDS - {"gain", "x"}

    @property
    def unrelated_words(self) -> frozenset[str]:
        """The words that mark this column as no transmission, such as "s11"."""
        return self.words & _QUANTITY_WORDS[Quantity.UNRELATED]


def parse_headings(texts: list[str], preamble: list[str]) -> list[Heading]:
    """Return what each of a table's headings says.

    Some analysers head every trace "Formatted Data", and name its format and its S-parameter among the settings of
    the `preamble`. Those fill in what a heading leaves open.
    """
    format_words = _setting(preamble, _FORMAT_SETTING)
    parameter_words = {word for word in _setting(preamble, _PARAMETER_SETTING) if _is_s_parameter(word)}
    if len(parameter_words) > 1:  # Then the setting does not say which column is which.
        parameter_words = set()
    headings: list[Heading] = []
    for position, text in enumerate(map(tidy, texts)):
        words = _words(text)
        if headings and words & _RESPONSE_WORDS:  # "Frequency response (dB)" and "dBm/Hz" are not frequencies.
            words -= _QUANTITY_WORDS[Quantity.FREQUENCY]
        if words & _GAIN_AND_PHASE_UNITS:
            words -= _OTHER_FORMATS
        if "s21" in words:  # As in "S21 of the return path".
            words -= {"return"}
        quantity = _quantity(words)
        has_no_unit = quantity in (Quantity.UNKNOWN, Quantity.MAGNITUDE)
        if quantity is Quantity.FREQUENCY or (position == 0 and quantity is Quantity.UNKNOWN):
            if words.isdisjoint(HERTZ):
                words |= _setting(preamble, _FREQUENCY_SETTING) & set(HERTZ)
        else:
            if not any(map(_is_s_parameter, words)):
                words |= parameter_words
            if has_no_unit:
                is_ratio = _RATIO_UNIT.search(text) or _LINEAR_S_PARAMETER.search(text)
                words |= {"ratio"} if is_ratio else format_words & _ALL_QUANTITY_WORDS
            quantity = _quantity(words)
        headings.append(Heading(text, frozenset(words), quantity, is_inferred=has_no_unit))
    return headings


def _words(text: str) -> set[str]:
    """Return the words and the numbers of `text` in lower case. FreqMHz holds two words."""
    plain = re.sub("[µμ]", "u", text).replace("°", " deg")
    spaced = re.sub(r"([kKMG]?Hz|dB[mVe]?|S\d\d)", r" \1 ", plain)
    return set(re.findall(r"s\d\d|[a-z]+|\d+", spaced.lower()))


def _quantity(words: set[str]) -> Quantity:
    return next((quantity for quantity, known in _QUANTITY_WORDS.items() if words & known), Quantity.UNKNOWN)


def _is_s_parameter(word: str) -> bool:
    return bool(re.fullmatch(r"s\d\d", word))


def _setting(preamble: list[str], name: re.Pattern[str]) -> set[str]:
    """Return the words in the value of the last setting with this `name`. Without one there are none."""
    for line in reversed(preamble):
        setting = _SETTING.match(line)
        if setting and name.fullmatch(" ".join(re.findall("[a-z]+", setting[1].lower()))):
            return _words(setting[2])
    return set()

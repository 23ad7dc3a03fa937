"""Read and write quantities such as "10 MHz", "1e7" and "-3 dBm".

A unit is a base, such as Hz, with perhaps an SI prefix. A prefix is handled as its exponent, the power of ten that it
stands for. Numbers are read as `Decimal`, so that "0.1 ms" gives exactly the float that 1e-4 does.
"""

import math
import re
from decimal import Decimal
from numbers import Integral, Real

from ocdma_bench.errors import InputError
from ocdma_bench.text.numbers import plain_number, reads_either_way, tidy

# The exponent of each prefix in lower case. An "m" may be milli or mega, which `_prefix_exponent` decides.
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "\u03bc": -6, "m": -3, "": 0, "k": 3, "g": 9, "t": 12}
_SYMBOLS = {-15: "f", -12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}
# What a rate may count, as in "MSa/s" or "kbit/s". Each of these a second is a hertz.
_COUNTED = ("sa", "s", "sample", "samples", "chip", "chips", "c", "bit", "bits", "b")
# Lower-case spellings of each unit that takes a prefix.
_SPELLINGS = {
    "Hz": ("hz", "hertz", "bd", "baud", "sps", "cps", "bps", *(f"{thing}/s" for thing in _COUNTED)),
    "s": ("s", "sec", "secs", "second", "seconds"),
    "V": ("v", "volt", "volts"),
    "A": ("a", "amp", "amps", "ampere", "amperes"),
    "W": ("w", "watt", "watts"),
    "m": ("m",),
    "ohm": ("ohm", "ohms", "\u03c9"),
}
# Nothing on an optical bench is in megavolts, megawatts or megaseconds, so "MV" is "mV" with Caps Lock on.
_NEVER_MEGA = ("s", "V", "A", "W", "m")
# The factors of units that are no SI multiples, by the base unit and what is written.
_OTHER_FACTORS = {("s", "min"): "60", ("s", "h"): "3600", ("", "%"): "0.01", ("", "ppm"): "1e-6"}
# The start of "10^6" or "2.5 x 10**6", up to the exponent. The groups are the sign and the factor.
_POWER_OF_TEN = re.compile(r"^([+-]?)(?:([\d.,]+) ?[x*\u00d7\u00b7] ?)?10(?:\^|\*\*)(?=[+-]?\d+(?![\d.,]))")
# The groups are the sign, the digits with any grouping marks and exponent, and the unit.
_QUANTITY = re.compile(r"([+-]?) ?([.,]?\d(?:[\d.,'_ ]*[\d.])?(?:[eE][+-]?\d{1,4})?) *(\D*)", re.ASCII)
_HIGHEST_DBM = 3000
"""A higher power would overflow a float when it is turned into watts."""


def parse_quantity(value: str | int | float, unit: str = "") -> float:
    """Return `value` in `unit`. A bare number is already in `unit`; watts and dBm convert to each other."""
    value = _plain(value)
    if isinstance(value, str):
        number, written = _split(value, unit, whole=False)
        result = _convert(number, written, unit, value)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        result = float(Decimal(value))
    else:
        raise InputError(f"{value!r} is not a number. {_example(unit)}")
    if not math.isfinite(result):
        raise InputError(f"{value!r} is not a finite number. {_example(unit)}")
    return result


def parse_count(value: str | int | float) -> int:
    """Return a whole number, zero or more, such as 1000, "1e6", "10k" or "1,000,000"."""
    value = _plain(value)
    if isinstance(value, str):
        number, written = _split(value, "", whole=True)
        exponent = _prefix_exponent(re.sub("(?i) ?(bits?|errors?)$", "", written), "Hz")
        if exponent is None:
            raise InputError(f"'{value}' is not a count. Write it like 1000, 1e6 or 10k.")
        number = number.scaleb(exponent)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        number = Decimal(value)
    else:
        raise InputError(f"{value!r} is not a count. Write it like 1000, 1e6 or 10k.")
    if not number.is_finite() or number < 0 or number != number.to_integral_value():
        raise InputError(f"{value!r} is not a whole number, zero or more. Write it like 1000, 1e6 or 10k.")
    if number >= 2**64:
        raise InputError(f"{value!r} is too large to count. The limit is 1.8e19.")
    return int(number)


def _plain(value: str | int | float) -> str | int | float:
    """Return NumPy's scalars as Python's own."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return int(value) if isinstance(value, Integral) else float(value)
    return value


def format_quantity(value: float, unit: str, digits: int = 6) -> str:
    """Return `value` with an SI prefix where `unit` takes one, like "5 MHz". `parse_quantity` reads it back."""
    value = float(f"{value:.{digits}g}")
    base, unit_exponent = _base_unit(unit)
    exponent = 0
    if base in _SPELLINGS and unit_exponent == 0 and value and math.isfinite(value):
        lowest, highest = _usual_exponents(base)
        exponent = min(max(3 * math.floor(math.log10(abs(value)) / 3), lowest), highest)
    return f"{value / 10.0**exponent:.{digits}g} {_SYMBOLS[exponent]}{unit}".rstrip()


def _usual_exponents(base: str) -> tuple[int, int]:
    """Return the lowest and the highest exponent with which people write `base`. Nobody writes "ks" or "mHz"."""
    if base == "s":
        return -15, 0
    if base in _NEVER_MEGA:
        return -15, 3
    return 0, 12


def unit_factor(written: str, unit: str) -> float | None:
    """Return how many `unit` make one `written` (0.001 for "ms" and "s"), or None if it is another kind of unit."""
    base, unit_exponent = _base_unit(unit)
    exponent = _exponent(tidy(written), base)
    return None if exponent is None else 10.0 ** (exponent - unit_exponent)


def _example(unit: str) -> str:
    return f"Write it like 2.5, 2.5e-3 or '2.5 {unit}'." if unit else "Write it like 2.5 or 2.5e-3."


def _split(text: str, unit: str, whole: bool) -> tuple[Decimal, str]:
    """Return the number in `text`, and the unit written after it. `whole` says that a count is expected."""
    with_exponent = _POWER_OF_TEN.sub(lambda power: f"{power[1]}{power[2] or 1}e", tidy(text))
    match = _QUANTITY.fullmatch(with_exponent)
    digits = match[1] + match[2] if match else ""
    written = match[3] if match else ""
    decimal = "."
    if reads_either_way(digits):
        if whole and not written:
            decimal = "," if "." in digits else "."  # Nobody gives a count three decimals.
        elif "," in digits:
            raise InputError(
                f"'{text}' is ambiguous: the comma may be a decimal mark or may group thousands. "
                f"Write {digits.replace(',', '.')} or {digits.replace(',', '')}."
            )
    number = plain_number(digits, decimal)
    if number is None:
        example = "Write it like 1000, 1e6 or 10k." if whole else _example(unit)
        raise InputError(f"'{text}' is not a number. {example}")
    return Decimal(number), written


def _prefix_exponent(prefix: str, base: str) -> int | None:
    """Return the exponent of `prefix` before `base`, or None if it is no prefix. "mhz" means megahertz."""
    if prefix.lower() == "m" and base not in _NEVER_MEGA:
        return 6 if prefix == "M" or base in ("Hz", "ohm") else -3
    return _PREFIXES.get(prefix.lower())


def _exponent(written: str, base: str) -> int | None:
    """Return the power of ten of the prefix on `written`, or None if it is not a multiple of `base`."""
    if written == "mHz" and base == "Hz":
        return -3
    for spelling in _SPELLINGS.get(base, (base.lower(),)):
        if written.lower().endswith(spelling):
            prefix = written[: len(written) - len(spelling)].strip()
            exponent = _prefix_exponent(prefix, base)
            is_prefixed_decibel = prefix and "dB" in base
            if exponent is not None and not is_prefixed_decibel:
                return exponent
    return None


def _base_unit(unit: str) -> tuple[str, int]:
    """Return the base and the exponent of `unit`: ("m", -9) for "nm". A unit that takes no prefix is its own base."""
    if unit == "ppm":  # It ends like a length.
        return unit, 0
    for base in _SPELLINGS:
        exponent = _exponent(tidy(unit), base)
        if exponent is not None:
            return base, exponent
    return unit, 0


def _convert(number: Decimal, written: str, unit: str, text: str) -> float:
    """Convert `number` from the unit `written` to `unit`. Errors quote `text`, which is all that was typed."""
    base, unit_exponent = _base_unit(unit)
    # Case does not matter, except that it tells mHz from MHz.
    is_same_unit = written.lower() == unit.lower() and unit.lower() != "mhz"
    if not written or is_same_unit:
        return float(number)
    if (base, written.lower()) in _OTHER_FACTORS:
        return float((number * Decimal(_OTHER_FACTORS[base, written.lower()])).scaleb(-unit_exponent))
    watts_exponent = _exponent(written, "W")
    if base == "dBm" and watts_exponent is not None:
        if number <= 0:
            raise InputError(f"'{text}' has no value in dBm. Give a power above zero.")
        return float(10 * number.scaleb(watts_exponent + 3).log10())
    if base == "W" and written.lower() == "dbm":
        return 10 ** (min(float(number), _HIGHEST_DBM) / 10 - 3 - unit_exponent)
    exponent = _exponent(written, base)
    if exponent is None and unit_exponent == 0 and "dB" not in base:
        exponent = _prefix_exponent(written, base)  # A prefix may stand alone, as in "10k".
    if exponent is None:
        wanted = f"cannot be converted to {unit}" if unit else "is not expected here"
        raise InputError(f"'{text}': the unit '{written}' {wanted}. {_example(unit)}")
    return float(number.scaleb(exponent - unit_exponent))

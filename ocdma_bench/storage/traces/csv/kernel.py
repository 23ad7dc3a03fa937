"""The compiled parser of text tables. It takes plainly written rows, and stops at any other, which Python then reads.

It works on bytes. The data always end in a line end, at which every loop stops, so no loop checks for their end.
"""

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.jit import kernel

SKIPPED = -1
"""This is the slot of a column that is not wanted."""
WATCHED = -2
"""This is the slot of a column that is expected to be empty. The parser stops at a row in which it is not."""

_TAB = ord("\t")
_LF = ord("\n")
_CR = ord("\r")
_SPACE = ord(" ")
_QUOTE = ord('"')
_HASH = ord("#")
_PLUS = ord("+")
_MINUS = ord("-")
_ZERO = ord("0")
_NINE = ord("9")
_E = ord("e")
_LOWER_CASE_BIT = 32
_NO_DECIMAL_MARK = -1

_POWERS_OF_TEN = np.array([float(f"1e{exponent}") for exponent in range(64)])
_FULL_MANTISSA = 10**17
"""Further digits are dropped, since they would overflow 64 bits."""
_LARGEST_EXACT_MANTISSA = 2**53
_LARGEST_EXACT_POWER = 22
_ABSURD_POWER = 1000


@kernel(inline="always")
def _parse_number(data: NDArray[np.uint8], at: int, decimal: int) -> tuple[float, int]:
    """Return the number that starts `at`, or NaN if there is none, and where it ends.

    It is correctly rounded if it has up to 15 digits and a power of ten up to 22.
    """
    sign = -1.0 if data[at] == _MINUS else 1.0
    if data[at] == _MINUS or data[at] == _PLUS:
        at += 1
    mantissa, exponent, has_digits, at = _parse_digits(data, at, decimal)
    if data[at] | _LOWER_CASE_BIT == _E:
        power, has_power, at = _parse_power(data, at + 1)
        has_digits = has_digits and has_power
        exponent += power
    # One multiplication or division rounds correctly if both sides are exact, which dropping zeros may bring about.
    while (mantissa > _LARGEST_EXACT_MANTISSA or exponent < -_LARGEST_EXACT_POWER) and mantissa % 10 == 0 and mantissa:
        mantissa //= 10
        exponent += 1
    if not has_digits or abs(exponent) >= _POWERS_OF_TEN.size:
        return np.nan, at
    if exponent < 0:
        return sign * (mantissa / _POWERS_OF_TEN[-exponent]), at
    return sign * (mantissa * _POWERS_OF_TEN[exponent]), at


@kernel(inline="always")
def _parse_digits(data: NDArray[np.uint8], at: int, decimal: int) -> tuple[int, int, bool, int]:
    """Return digits such as 12.5 as a whole mantissa and a power of ten, whether there were any, and where they end."""
    mantissa = 0
    exponent = 0
    has_digits = False
    in_fraction = False
    while True:
        byte = data[at]
        if _ZERO <= byte <= _NINE:
            has_digits = True
            if mantissa < _FULL_MANTISSA:
                mantissa = mantissa * 10 + (int(byte) - _ZERO)
                exponent -= 1 if in_fraction else 0
            elif not in_fraction:
                exponent += 1
        elif byte == decimal and not in_fraction:
            in_fraction = True
        else:
            break
        at += 1
    return mantissa, exponent, has_digits, at


@kernel(inline="always")
def _parse_power(data: NDArray[np.uint8], at: int) -> tuple[int, bool, int]:
    """Return the signed whole number that follows an "e", whether it has any digit, and where it ends."""
    is_negative = data[at] == _MINUS
    if is_negative or data[at] == _PLUS:
        at += 1
    first_digit = at
    power = 0
    while _ZERO <= data[at] <= _NINE and power < _ABSURD_POWER:
        power = power * 10 + (int(data[at]) - _ZERO)
        at += 1
    return -power if is_negative else power, at > first_digit, at


@kernel()
def scan_rows(
    data: NDArray[np.uint8],
    start: int,
    separator: int,
    decimal: int,
    slots: NDArray[np.int64],
    needed_cells: int,
    out: NDArray[np.float64],
) -> tuple[int, int]:
    """Parse the lines of `data` from `start`, and return where that stopped and how many lines were parsed.

    Cell c of line r goes to `out[slots[c], r]`, or nowhere if the slot is SKIPPED. An empty cell gives NaN.
    `separator` and `decimal` are bytes. A space as the separator stands for any run of spaces and tabs.
    """
    # This is one function with many branches because it runs for every byte of the file.
    for row in range(out.shape[1]):
        if start >= data.size or data[start] == _HASH:
            return start, row
        for slot in range(out.shape[0]):
            out[slot, row] = np.nan
        at = start
        column = 0
        filled = False  # This tells whether the current cell has had its content.
        while data[at] != _LF and data[at] != _CR:
            byte = data[at]
            if byte == separator or (byte == _TAB and separator == _SPACE):
                if filled or separator != _SPACE:
                    column += 1
                filled = False
                at += 1
            elif byte == _SPACE or byte == _TAB:  # noqa: SIM109 (numba is slower on a tuple)
                at += 1
            elif column >= slots.size or slots[column] == WATCHED or (filled and slots[column] >= 0):
                return start, row
            elif slots[column] < 0:
                filled = True
                at += 1
                if byte == _QUOTE:  # A quotation may hold separators.
                    while data[at] != _QUOTE and data[at] != _LF and data[at] != _CR:
                        at += 1
                    if data[at] == _QUOTE:
                        at += 1
            else:
                quote_bytes = 1 if byte == _QUOTE else 0
                mark = decimal if quote_bytes or decimal != separator else _NO_DECIMAL_MARK
                value, at = _parse_number(data, at + quote_bytes, mark)
                if np.isnan(value) or (quote_bytes and data[at] != _QUOTE):
                    return start, row
                out[slots[column], row] = value
                filled = True
                at += quote_bytes
        cell_count = column + 1 if filled or separator != _SPACE else column
        if at > start and cell_count < needed_cells:
            return start, row
        is_cr_lf = data[at] == _CR and at + 1 < data.size and data[at + 1] == _LF
        start = at + 2 if is_cr_lf else at + 1
    return start, out.shape[1]

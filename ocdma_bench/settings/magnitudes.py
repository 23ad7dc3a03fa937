"""Refuse numbers that no bench has and that the arithmetic cannot hold, such as a bandwidth of 1e-300 Hz.

This is asked of what is typed or read from a bench file. The settings in a run file open whatever they are.
"""

from ocdma_bench.errors import InputError

SMALLEST = 1e-36
"""It is low enough for the rounding error that a sweep through zero leaves in a time of picoseconds."""
LARGEST = 1e100
"""It is high enough for the 1e99 that people write for "no limit"."""


def check_magnitude(key: str, value: object) -> None:
    """Raise InputError if the setting `key` has, or lists, a number that is too small or too large."""
    if key.startswith("limits."):  # They are only compared with.
        return
    numbers = value if isinstance(value, tuple) else (value,)
    for number in numbers:
        if not isinstance(number, float) or number == 0:
            continue
        if abs(number) < SMALLEST:
            raise InputError(f"{key} = {number:g} is too small to compute with. Check its exponent and its unit.")
        if abs(number) > LARGEST:
            raise InputError(f"{key} = {number:g} is too large to compute with. Check its exponent and its unit.")

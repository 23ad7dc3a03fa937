"""How large a typed or exported table may be. Reading one takes time and memory for every line and every value."""

from pathlib import Path

import numpy as np

from ocdma_bench.errors import InputError

MAX_LINES = 2_500_000
MAX_VALUES = 10_000_000
"""A table at either limit takes a gigabyte or so of memory to read."""
_IS_SEPARATOR = np.isin(np.arange(256), list(b" \t\n,;|[]"))
"""This table says, for each byte, whether it can stand between two values."""


def check_size(text: str, path: Path, advice: str) -> None:
    """Refuse `text` if it has too many lines or values. That takes far less time than reading them."""
    check_count(text.count("\n"), MAX_LINES, "lines", path, advice)
    if len(text) > MAX_VALUES:
        is_separator = _IS_SEPARATOR[np.frombuffer(text.encode("ascii", "replace"), np.uint8)]
        # A value begins wherever a separator is followed by something else.
        values = np.count_nonzero(is_separator[:-1] & ~is_separator[1:])
        check_count(int(values), MAX_VALUES, "values", path, advice)


def check_count(count: int, limit: int, what: str, path: Path, advice: str) -> None:
    """Refuse the file at `path` if its `count` of `what` is over the `limit`."""
    if count > limit:
        raise InputError(f"{path} holds {count:,} {what}, over the limit of {limit:,} for this kind of file. {advice}")

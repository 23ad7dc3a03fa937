"""The values of one swept setting, from a list or a range."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from ocdma_bench.errors import InputError
from ocdma_bench.text.labels import unit_of
from ocdma_bench.text.ranges import MAX_POINTS, TABLE_FORMS, parse_range, table_values


def axis_values(key: str, given: Any) -> list[Any]:
    """The values that `given` stands for, not yet checked as settings."""
    try:
        if isinstance(given, str) and given.count(":") in (1, 2):
            return parse_range(given, unit_of(key))
        if isinstance(given, Mapping):
            return table_values({str(name).lower(): value for name, value in given.items()}, unit_of(key))
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"{given!r} is a single value. Put it under [set], or give a list like [6, 8].")
        values = [plain(value) for value in islice(given, MAX_POINTS + 1)]
        if not values:
            raise InputError(f"the list is empty. {TABLE_FORMS}")
        if len(values) > MAX_POINTS:
            raise InputError(f"the list has more than {MAX_POINTS:,} points, the most a plan may have. Split it.")
    except InputError as error:
        raise InputError(f"sweep of {key}: {error}") from None
    return values


def plain(value: Any) -> Any:
    """`value` in types that TOML and JSON have."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value

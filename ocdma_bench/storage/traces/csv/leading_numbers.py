"""A header of bare numbers above one column of samples, which nothing but its values tells from them."""

from collections.abc import Callable

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import InputError
from ocdma_bench.storage.traces.time_axis import OFF_SCREEN, StatedTiming

_LONGEST_HEADER = 8
_FAR_OUTSIDE = 10
"""Times the range of all the other values."""
_LONGEST_INTERVAL_S, _LOWEST_RATE_HZ = 0.1, 1000


def leading_settings(values: Float64Array, place: Callable[[int], str]) -> tuple[int, StatedTiming]:
    """How many of (N,) `values` are a header, and what it says. A header of an unknown layout is refused."""
    if values.size > _LONGEST_HEADER:
        first, second, third, fourth = values[:4].tolist()
        # Tektronix's Mathcad: length, interval, the trigger's sample and its fraction, and in some models the start.
        if values.size - first in (4, 5) and 0 < second < _LONGEST_INTERVAL_S:
            return int(values.size - first), StatedTiming(second, -(third + fourth) * second)
        if values.size - second == 3 and third >= _LOWEST_RATE_HZ and abs(first) < 1:  # LeCroy: start, length, rate.
            return 3, StatedTiming(1 / third, first)
    head, rest = values[:_LONGEST_HEADER], values[_LONGEST_HEADER:]
    if rest.size > 2 * _LONGEST_HEADER and 0 < (span := np.ptp(rest)) < OFF_SCREEN:
        for row in np.flatnonzero((np.abs(head - rest[0]) > (_FAR_OUTSIDE + 1) * span) & (np.abs(head) < OFF_SCREEN)):
            raise InputError(
                f"{place(int(row))}: {head[row]:g} lies far outside the samples, so the first numbers look like a "
                "header. Delete them, or start each with #, and give the rate with --sample-rate."
            )
    return 0, StatedTiming()

"""The reliability of each chip's nearest level, for WIDTH symbols at once.

A chip's reliability is its distance from half-way between its two nearest levels, as a 16-bit integer. Arrays are
(L, WIDTH): a row for each chip, and a column for each symbol.
"""

from typing import Any

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.coding.decoders.nda import transpose_chips
from ocdma_bench.coding.decoders.simd import WIDTH, fill, load, store, where
from ocdma_bench.jit import inner_kernel

_SCALE = 2.0**15
"""A step between two levels is this many units of reliability."""
CERTAIN = 2**14
"""This is half a step, times _SCALE: the reliability of a chip on its level, or beyond its lowest or highest."""


@inner_kernel()
def read_symbols(
    y: Float64Array, symbol: int, tops: Any, nearest: Any, step: Any, reliability: Any, scratch: Any
) -> None:
    """Read WIDTH symbols of y (N, L) from row `symbol` on. `tops` (L,) are the highest levels of the chips.

    Each chip gets its `nearest` level, the `step` of +1 or -1 to its second nearest, and its `reliability`.
    """
    length = len(tops)
    # Both are first filled in y's order, which vectorises, and then turned.
    levels = scratch.flat
    residuals = reliability.flat
    for place in range(WIDTH):
        chips = y[min(symbol + place, len(y) - 1)]
        start = np.uintp(place * length)
        for row in range(np.uintp(length)):
            value = min(max(chips[row], 0.0), np.float64(tops[row]))
            level = np.rint(value)
            levels[start + row] = np.int32(level)
            residuals[start + row] = np.int32((value - level) * _SCALE)
    transpose_chips(scratch, length, nearest)
    transpose_chips(reliability, length, step)
    for row in range(length):
        residual = load(step, row)
        store(step, row, where(residual < 0, -1, 1))
        store(reliability, row, min(residual, fill(0) - residual) + CERTAIN)


@inner_kernel()
def take_least_reliable(length: int, reliability: Any) -> tuple[Any, Any]:
    """Return the least reliable row (-1 if all are certain) and its reliability, and mark that row as certain."""
    least = fill(CERTAIN)
    chosen = fill(-1)
    for row in range(length):
        chosen = where(load(reliability, row) < least, row, chosen)
        least = min(least, load(reliability, row))
    for row in range(length):
        store(reliability, row, where(chosen == row, CERTAIN, load(reliability, row)))
    return chosen, least

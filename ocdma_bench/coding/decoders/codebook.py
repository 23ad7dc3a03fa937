"""The decoder `fda-general`: the fast decoding algorithm for a matrix that is not recursive.

Such a matrix has no noiseless decoder to check a codeword with. A sorted list of all 2^K inputs stands in for that.
The inputs that agree with the decisions so far are a stretch of the list. Its ends give the next row's range exactly,
and a decision that leaves the stretch empty fails the codeword check at that row.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.base import BlockDecoder
from ocdma_bench.coding.spreading import ones
from ocdma_bench.jit import inner_kernel, kernel

_LARGEST_KEY = 2**57
"""A key to sort by can take one more row's level without overflow while it is below this."""


@lru_cache(maxsize=4)
def _sorted_inputs(code: Code) -> NDArray[np.int32]:
    """Return every input as a bit mask, ordered by the level of the first row, then the second, and so on."""
    keys = np.zeros(1 << code.users, dtype=np.int64)
    for row in code.matrix:
        if keys.max() >= _LARGEST_KEY:  # The ranks of the keys sort alike, and are small.
            distinct, keys = np.unique(keys, return_inverse=True)
            if len(distinct) == len(keys):
                break
        levels = np.zeros(1, dtype=np.int8)
        for lit in row.tolist():
            levels = np.concatenate([levels, levels + lit])
        keys = keys * (row.sum() + 1) + levels
    return np.argsort(keys).astype(np.int32)


@inner_kernel()
def _first_reaching(inputs: Any, start: int, stop: int, mask: int, level: int) -> int:
    """Return the first of `inputs[start:stop]` that has `level` or more in the row of `mask`, by bisection."""
    while start < stop:
        middle = (start + stop) // 2
        if ones(inputs[middle] & mask) < level:
            start = middle + 1
        else:
            stop = middle
    return start


@kernel()
def _decode(y: Float64Array, inputs: Any, masks: Any, retries: int, out: BitArray) -> None:
    """Fill `out` (N, K) from y (N, L). `masks` (L,) holds the users of each row, as a bit mask."""
    for symbol in range(len(y)):
        start = 0
        stop = len(inputs)
        retries_left = retries
        for row in range(len(masks)):
            if stop - start == 1:
                break
            mask = masks[row]
            value = min(max(y[symbol, row], ones(inputs[start] & mask)), ones(inputs[stop - 1] & mask))
            level = int(np.rint(value))
            step = 1 if value >= level else -1
            first = _first_reaching(inputs, start, stop, mask, level)
            while retries_left and ones(inputs[first] & mask) != level:
                level += step  # The levels are tried on alternate sides, ever further away.
                step = -step - np.sign(step)
                retries_left -= 1
                first = _first_reaching(inputs, start, stop, mask, level)
            # With no retry left, this goes on from the next level up that some codeword has.
            start = first
            stop = _first_reaching(inputs, first, stop, mask, ones(inputs[first] & mask) + 1)
        for user in range(out.shape[1]):
            out[symbol, user] = inputs[start] >> user & 1


class GeneralFda(BlockDecoder):
    """It may try `retries` other levels in a symbol, where a chip's nearest level leaves no codeword."""

    def __init__(self, code: Code, retries: int) -> None:
        super().__init__(code)
        self._retries = retries

    def solve(self, y: Float64Array) -> tuple[BitArray, int]:
        bits = np.empty((len(y), self.code.users), dtype=np.uint8)
        masks = self.code.matrix @ (1 << np.arange(self.code.users, dtype=np.int64))
        _decode(y, _sorted_inputs(self.code), masks, self._retries, bits)
        return bits, 0

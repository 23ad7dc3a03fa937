"""The operations of llvm.py on a vector of one place, which is an integer. They use none of numba's internals."""

from typing import Any

import numpy as np

from ocdma_bench.jit import inner_kernel

WIDTH = 1
BIT_TILE = 1
CHIP_TILE = 1
_FARTHEST_CHIP = 16384


@inner_kernel()
def fill(value: int) -> np.int64:
    return np.int64(value)


@inner_kernel()
def where(mask: int, chosen: int, otherwise: int) -> int:
    return chosen if mask else otherwise


@inner_kernel()
def nonzero(vector: int) -> np.int64:
    return np.int64(vector)


@inner_kernel()
def load(array: Any, row: int) -> np.int64:
    return np.int64(array[row, 0])


@inner_kernel()
def store(array: Any, row: int, vector: int) -> None:
    array[row, 0] = vector


@inner_kernel()
def load_rounded(array: Any, offset: int) -> int:
    value = array.flat[offset]
    if value > -1:  # This is false for NaN.
        return int(np.rint(min(value, _FARTHEST_CHIP)))
    return -1


@inner_kernel()
def transpose_tile(source: Any, start: int, step: int, target: Any, to: int, to_step: int) -> None:
    target.flat[to] = source.flat[start]

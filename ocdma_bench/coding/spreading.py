"""Spreading: the users' bits x become the chip levels C x.

A chip's level is the number of users who are on and have a 1 in its row, so it is found by counting bits. A matrix
product would start BLAS threads, which fight the simulation's own workers.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.jit import kernel

_BLOCK_SYMBOLS = 16_384


def spread(matrix: NDArray[Any], bits: NDArray[Any]) -> NDArray[np.int32]:
    """Return the chip levels (N, L) of the bits (N, K)."""
    chips = np.empty((len(bits), len(matrix)), dtype=np.int32)
    rows = _words(matrix)
    for start in range(0, len(bits), _BLOCK_SYMBOLS):
        block = slice(start, start + _BLOCK_SYMBOLS)
        _count(rows, _words(bits[block]), chips[block])
    return chips


def _words(rows: NDArray[Any]) -> NDArray[np.uint64]:
    """Return each row of 0 and 1 packed into 64-bit words."""
    count, width = rows.shape
    words = math.ceil(width / 64)
    padded = np.zeros((count, 64 * words), dtype=np.uint8)
    padded[:, :width] = rows
    return np.packbits(padded).view(np.uint64).reshape(count, words)


@kernel(inline="always")
def ones(word: Any) -> int:
    """Return the number of bits that are set in a word. LLVM turns this loop into one instruction."""
    word = np.uint64(word)
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count


@kernel()
def _count(rows: NDArray[np.uint64], inputs: NDArray[np.uint64], chips: NDArray[np.int32]) -> None:
    """Fill `chips` (N, L) from the packed rows of the matrix and the packed bits of each symbol."""
    for symbol in range(len(inputs)):
        for row in range(len(rows)):
            level = 0
            for word in range(rows.shape[1]):
                level += ones(inputs[symbol, word] & rows[row, word])
            chips[symbol, row] = level

"""The recursive construction of Martirossian and Khachatrian.

With r = 2^k - 1 and L = r + 1 + p, the users fall in four groups and the chips in three:

    y1 = C_r x1 + (C_p x3, padded with zeros)                 r chips
    y2 = x2 + sum(x3)                                         1 chip
    y3 = (C_r x1)[:p] + x2 + (complement of C_p) x3 + x4      p chips

The paper prints the chips last to first, and so does `recursive_matrix`.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray


def split(length: int) -> tuple[int, int]:
    """Return the lengths (r, p) of the two shorter codes that this one is made of."""
    r = (1 << (length.bit_length() - 1)) - 1
    return r, length - r - 1


def capacity(length: int) -> int:
    """Return how many users the code of this length carries, which is the paper's gamma(L + 1)."""
    return sum(number.bit_count() for number in range(length + 1))


def recursive_matrix(length: int) -> NDArray[np.uint8]:
    """Return the (L, K) matrix in the printed row order."""
    return _build(length)[::-1].copy()


@cache
def _build(length: int) -> NDArray[np.uint8]:
    """Return the (L, K) matrix with its chips in the order y1, y2, y3."""
    matrix = np.zeros((length, capacity(length)), dtype=np.uint8)
    if length == 0:
        return matrix
    r, p = split(length)
    c_r = _build(r)
    c_p = _build(p)
    # These are the columns of the four groups of users.
    x1 = slice(0, capacity(r))
    x2 = x1.stop
    x3 = slice(x2 + 1, x2 + 1 + capacity(p))
    x4 = slice(x3.stop, None)

    y1 = matrix[:r]
    y1[:, x1] = c_r
    y1[:p, x3] = c_p

    y2 = matrix[r]
    y2[x2] = 1
    y2[x3] = 1

    y3 = matrix[r + 1 :]
    y3[:, x1] = c_r[:p]
    y3[:, x2] = 1
    y3[:, x3] = 1 - c_p
    y3[:, x4] = np.eye(p)
    return matrix

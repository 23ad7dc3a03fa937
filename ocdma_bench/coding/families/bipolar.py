"""The paper's other signalling: a user sends its column for a 1, and the complement for a 0.

The matrix is [[C, 0], [1 ... 1, 1]]: a recursive code C of length L - 1, one more user, and a last row of ones. Sent in
this way it is uniquely decodable. The last chip gives the number s of users who send a 1, and any other chip i gives
2 (C x)_i - s plus a constant. So C x is known, and with it x.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.construction import capacity
from ocdma_bench.coding.embedding import columns_in_recursive
from ocdma_bench.coding.families.base import Family
from ocdma_bench.coding.families.recursive import Recursive
from ocdma_bench.errors import InputError


class Bipolar(Family):
    """The family of codes whose users send a word or its complement."""

    name = "bipolar"

    @property
    def signalling(self) -> str:
        return "bipolar"

    def title(self, size: str) -> str:
        return f"bipolar {size}"

    def most_users(self, length: int) -> int:
        return capacity(length - 1) + 1

    def matrix(self, length: int, users: int | None) -> NDArray[np.uint8]:
        users = users or self.most_users(length)
        matrix = np.zeros((length, users), dtype=np.uint8)
        matrix[-1] = 1
        if users > 1:
            matrix[:-1, :-1] = Recursive().matrix(length - 1, users - 1)
        return matrix

    def proof(self, matrix: NDArray[np.uint8]) -> str:
        # Above the last row, at most one column may be empty, and the others must be those of the recursive code.
        upper = matrix[:-1]
        is_empty = ~upper.any(axis=0)
        if not matrix[-1].all() or is_empty.sum() > 1 or columns_in_recursive(upper[:, ~is_empty]) is None:
            raise InputError("This is no matrix of the bipolar family: a recursive code above a row of ones.")
        return "by construction"

    def alphabet(self, matrix: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.stack([1 - matrix.T, matrix.T], axis=1)

    def spread(self, matrix: NDArray[np.int64], bits: NDArray[Any]) -> NDArray[np.int32]:
        on_off = super().spread(matrix, bits)
        users_on = on_off[:, -1:]  # The last row holds only ones.
        levels_of_all_zeros = (1 - matrix).sum(axis=1, dtype=np.int32)
        return 2 * on_off - users_on + levels_of_all_zeros

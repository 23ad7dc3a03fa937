"""The recursive on-off codes of Martirossian and Khachatrian, which carry more users than they have chips."""

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.columns import choose_columns
from ocdma_bench.coding.construction import capacity, recursive_matrix
from ocdma_bench.coding.families.base import Family


class Recursive(Family):
    """The family of the paper's codes. Fewer users than a code carries get the columns that lie farthest apart."""

    name = "recursive"

    def most_users(self, length: int) -> int:
        return capacity(length)

    def matrix(self, length: int, users: int | None) -> NDArray[np.uint8]:
        return recursive_matrix(length)[:, choose_columns(length, users or capacity(length))]

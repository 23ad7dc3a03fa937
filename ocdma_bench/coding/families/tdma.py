"""Time-division multiple access with on-off keying, which is the baseline that other codes are compared with."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.families.base import Family
from ocdma_bench.coding.limits import MAX_LENGTH
from ocdma_bench.errors import InputError


class Tdma(Family):
    """A symbol is one round, with a chip for each user. `length` counts only as the default number of users."""

    name = "tdma"
    takes_turns = True

    def title(self, size: str) -> str:
        return "TDMA"

    def most_users(self, length: int) -> int:
        return MAX_LENGTH

    def matrix(self, length: int, users: int | None) -> NDArray[np.uint8]:
        return np.eye(users or length, dtype=np.uint8)

    def proof(self, matrix: NDArray[np.uint8]) -> str:
        if (matrix.sum(axis=0) != 1).any() or matrix.sum(axis=1).max() > 1:
            raise InputError(f"This is no matrix of the {self.name} family, where each user has a chip to itself.")
        return "users take turns"

    def spread(self, matrix: NDArray[np.int64], bits: NDArray[Any]) -> NDArray[np.int32]:
        chips = np.zeros((len(bits), len(matrix)), dtype=np.int32)
        chips[:, matrix.argmax(axis=0)] = bits
        return chips

"""The uniquely decodable matrices with the fewest ones that our own search has found.

Saved scope files can be decoded only with the matrix they were sent with, so a matrix in light.txt never changes.
"""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.construction import capacity
from ocdma_bench.coding.families.base import Family
from ocdma_bench.errors import InputError

MOST_USERS = 20


@cache
def _table() -> dict[tuple[int, int], list[str]]:
    """Return the matrix of each size (L, K) that light.txt holds, as a string of digits for each row."""
    lines = files(__package__).joinpath("light.txt").read_text(encoding="ascii").splitlines()
    matrices = [line.split() for line in lines if not line.startswith("#")]
    return {(len(rows), len(rows[0])): rows for rows in matrices}


class Light(Family):
    """The family of on-off codes that need the least light. Up to L users simply get a chip each."""

    name = "light"

    def title(self, size: str) -> str:
        return f"light {size}"

    def most_users(self, length: int) -> int:
        listed = [users for chips, users in _table() if chips == length]
        return max(listed, default=min(length, MOST_USERS))

    def matrix(self, length: int, users: int | None) -> NDArray[np.uint8]:
        if length > MOST_USERS:
            raise InputError(f"The light codes have up to {MOST_USERS} chips, not {length}. Use the recursive family.")
        users = users or min(capacity(length), self.most_users(length))
        if users <= length:
            return np.eye(length, users, dtype=np.uint8)
        return np.array([list(map(int, row)) for row in _table()[length, users]], dtype=np.uint8)

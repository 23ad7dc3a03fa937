"""A family of codes decides which matrix each size has, and what light a user's bits become.

Array shapes use L for a symbol's chips, K for the users, B for a symbol's bits, and N for a number of symbols.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.limits import DEFAULT_LEVELS
from ocdma_bench.coding.uniqueness import verify


@dataclass(frozen=True)
class Family:
    """The base class, which is also the family of a user's own matrices.

    Its signalling is on-off: a user sends its column for a 1, and nothing for a 0.
    """

    levels: int = DEFAULT_LEVELS
    """The setting `code.levels`, for a family that has a use for it."""

    name: ClassVar[str] = "own"
    takes_turns: ClassVar[bool] = False
    """Whether each user has a chip to itself."""

    @property
    def signalling(self) -> str:
        """A name that tells apart families which make different light from one matrix. It is empty for on-off."""
        return ""

    @property
    def bits_per_user(self) -> int:
        return 1

    def title(self, size: str) -> str:
        """Return a code's name in tables and figures. `size` is like "8x13"."""
        return size

    def most_users(self, length: int) -> int:
        """Return how many users the family can carry on so many chips."""
        raise NotImplementedError

    def matrix(self, length: int, users: int | None) -> NDArray[np.uint8]:
        """Return the (L, K) matrix for at most `most_users`. None stands for the usual number at this length."""
        raise NotImplementedError

    def proof(self, matrix: NDArray[np.uint8]) -> str | None:
        """Return how the matrix is known to be uniquely decodable, or None if it is too large to tell.

        Raises InputError if it is not, or if this family cannot send it.
        """
        return verify(matrix)

    def alphabet(self, matrix: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the (K, 2^bits_per_user, L) levels that each user sends for each value of its bits."""
        return np.stack([np.zeros_like(matrix.T), matrix.T], axis=1)

    def spread(self, matrix: NDArray[np.int64], bits: NDArray[Any]) -> NDArray[np.int32]:
        """Return the levels (N, L) of the bits (N, B). It is a quick way to sum the users' `alphabet`."""
        from ocdma_bench.coding.spreading import spread  # It is imported late, as numba is slow to load.

        return spread(matrix, bits)

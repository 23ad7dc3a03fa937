"""The short differences between codewords, which set the error rate.

Two inputs differ by a vector d in {-1, 0, 1}^K, and their codewords by C d. There are too many d to list, so users are
taken in one at a time, and only the shortest differences are kept at each step.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

_UNIT = 2**40
"""Neighbour counts are kept as whole multiples of 1 / _UNIT, so that every machine breaks ties alike."""


@dataclass(frozen=True)
class Differences:
    """The shortest few differences among the users taken in so far, one of each pair d and -d. Row 0 is d = 0.

    A long difference that is dropped might have become short with a later user, so this bounds the minimum
    distance from above.
    """

    signs: NDArray[np.int8]
    """(P, K): the vector d of each of the P differences."""
    products: NDArray[np.int32]
    """(P, K): the inner product of C d with each column."""
    squares: NDArray[np.int32]
    """(P,): |C d|^2, in rising order."""
    shares: NDArray[np.int64]
    """(P,): the share of the codewords that d can be added to, times _UNIT. It halves with each user in d."""

    @classmethod
    def none(cls, users: int) -> Self:
        """Return the differences before any user is taken in, which are d = 0 alone."""
        return cls(
            signs=np.zeros((1, users), dtype=np.int8),
            products=np.zeros((1, users), dtype=np.int32),
            squares=np.zeros(1, dtype=np.int32),
            shares=np.full(1, _UNIT),
        )

    @property
    def least_square(self) -> int:
        """The least |C d|^2 of any listed d other than 0."""
        return int(self.squares[1])

    def with_user(self, user: int, gram: NDArray[np.int32], keep: int) -> "Differences":
        """Take in one more user, and return the `keep` shortest differences. `gram` is C^T C."""
        # Each candidate is a `source` row with a `sign` for the new user. Row 0 is spared -1, which would repeat +1.
        size = len(self.squares)
        source = np.concatenate([np.arange(size), np.arange(size), np.arange(1, size)])
        sign = np.repeat(np.array([0, 1, -1], dtype=np.int32), [size, size, size - 1])
        squares = self.squares[source] + sign * (2 * self.products[source, user] + sign * gram[user, user])
        shares = self.shares[source] >> np.abs(sign)
        kept = np.lexsort((-shares, squares))[:keep]
        source = source[kept]
        sign = sign[kept]
        signs = self.signs[source]
        signs[:, user] = sign
        products = self.products[source] + sign[:, None] * gram[user]
        return Differences(signs, products, squares[kept], shares[kept])

    def prospects(self, gram: NDArray[np.int32]) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
        """Return for each user (K,) the least squared distance that taking it in would bring, and the share at it."""
        squares = self.squares[:, None] - 2 * np.abs(self.products)
        least = squares.min(axis=0)
        return least + gram.diagonal(), self.shares @ (squares == least)

    def merit(self) -> tuple[int, int]:
        """Return a key that is larger for a better code: by minimum distance, then by fewest neighbours at it."""
        shares = self.shares[self.squares == self.least_square]
        return self.least_square, -int(shares.sum())

    def nearest(self) -> tuple[int, float]:
        """Return the least squared distance, and the mean number of codewords at it that are listed here."""
        shares = self.shares[self.squares == self.least_square]
        return self.least_square, 2 * int(shares.sum()) / _UNIT  # Each row stands for d and -d.


def gram_matrix(matrix: NDArray[np.integer]) -> NDArray[np.int32]:
    """Return C^T C, the inner products of the columns."""
    columns = matrix.astype(np.float32)  # Floats multiply much faster, and are exact at these sizes.
    return (columns.T @ columns).astype(np.int32)


def short_differences(matrix: NDArray[np.integer], keep: int) -> Differences:
    """Return up to `keep` short differences of the (L, K) matrix."""
    gram = gram_matrix(matrix)
    differences = Differences.none(len(gram))
    for user in range(len(gram)):
        differences = differences.with_user(user, gram, keep)
    return differences

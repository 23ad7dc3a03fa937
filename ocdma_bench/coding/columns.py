"""Which columns of a recursive code to use for fewer users than it carries.

The best columns have the largest minimum distance between codewords, and then the fewest neighbours at that distance.
Short codes are searched exhaustively, and longer ones greedily.

A saved scope file can be decoded only with the columns that it was sent with, so every machine must choose the same
ones. That is why the arithmetic is in whole numbers and the sorts are stable.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.construction import capacity, recursive_matrix
from ocdma_bench.coding.differences import Differences, gram_matrix

_EXHAUSTIVE_LENGTH = 8
_GREEDY_WORK = 20_000_000
"""The work of a greedy search is its starts, times its differences, times all the columns, times those to choose."""
_LEAST_DIFFERENCES = 32
_MOST_DIFFERENCES = 2000


@lru_cache(maxsize=256)
def choose_columns(length: int, users: int) -> tuple[int, ...]:
    """Return the best columns that a quick search finds, in rising order."""
    if users == capacity(length):
        return tuple(range(users))
    if length <= _EXHAUSTIVE_LENGTH:
        return _best_subsets(length)[users]
    gram = gram_matrix(recursive_matrix(length))
    affordable = _GREEDY_WORK // (len(gram) * users)
    keep = min(max(affordable, _LEAST_DIFFERENCES), _MOST_DIFFERENCES)
    heaviest_first = np.argsort(-gram.diagonal(), kind="stable")
    starts = heaviest_first[: max(1, affordable // keep)]
    _, columns = max(_grow(gram, int(first), users, keep) for first in starts)
    return columns


def _grow(gram: NDArray[np.int32], first: int, users: int, keep: int) -> tuple[tuple[int, int], tuple[int, ...]]:
    """Start from one column, and add the one that stays farthest from those chosen until there are enough.

    It judges by the `keep` shortest differences. Returns the merit of the columns, and the columns.
    """
    chosen = [first]
    differences = Differences.none(len(gram)).with_user(first, gram, keep)
    while len(chosen) < users:
        squares, shares = differences.prospects(gram)
        squares[chosen] = -1  # No column is chosen twice.
        column = int(np.lexsort((shares, -squares))[0])
        chosen.append(column)
        differences = differences.with_user(column, gram, keep)
    return differences.merit(), tuple(sorted(chosen))


@lru_cache(maxsize=_EXHAUSTIVE_LENGTH)
def _best_subsets(length: int) -> dict[int, tuple[int, ...]]:
    """Return the best columns for each number of users. Within this function a subset of users is a bit mask."""
    matrix = recursive_matrix(length)
    users = matrix.shape[1]
    sizes = np.array([subset.bit_count() for subset in range(1 << users)])
    squares, supports = _all_differences(matrix)

    # Row m, column s: how many neighbours subset m has at the squared distance s, times a constant. A difference among
    # w users applies to one codeword in 2^w. No minimum distance exceeds that of one user alone, so s stops at L.
    near = (squares > 0) & (squares <= length)
    neighbours = np.zeros((1 << users, length + 1), dtype=np.int64)
    np.add.at(neighbours, (supports[near], squares[near]), 1 << (users - sizes[supports[near]]))
    # So far a row holds only the differences that involve all of its users. It now gains those of its own subsets.
    for user in range(users):
        without_and_with = neighbours.reshape(-1, 2, 1 << user, length + 1)
        without_and_with[:, 1] += without_and_with[:, 0]

    best_first = np.lexsort(neighbours.T[::-1])
    best = {}
    for size in range(1, users):
        subset = int(best_first[sizes[best_first] == size][0])
        best[size] = tuple(user for user in range(users) if (subset >> user) & 1)
    return best


def _all_differences(matrix: NDArray[np.uint8]) -> tuple[NDArray[np.int16], NDArray[np.int16]]:
    """Return |C d|^2 for one of each pair d and -d in {-1, 0, 1}^K, and the bit mask of the users in each d."""
    chips = np.zeros((len(matrix), 1), dtype=np.int8)
    supports = np.zeros(1, dtype=np.int16)
    for user in range(matrix.shape[1]):
        column = matrix[:, [user]].astype(np.int8)
        # The first d is 0. It gains only +1, so that the first entry of every d other than 0 is +1.
        chips = np.concatenate([chips, chips + column, chips[:, 1:] - column], axis=1)
        with_user = supports | (1 << user)
        supports = np.concatenate([supports, with_user, with_user[1:]])
    squares = np.zeros(len(supports), dtype=np.int16)
    for row in chips:
        squares += row.astype(np.int16) ** 2
    return squares, supports

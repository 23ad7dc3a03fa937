"""The proof that a matrix C is uniquely decodable, which means that no two inputs give the same chips.

Two inputs that do so collide. Their difference d is in {-1, 0, 1}^K, is not 0, and has C d = 0.

To search for one quickly, each column is hashed to one 64-bit number, its key. The hash is linear, so sums of columns
compare as sums of keys. A match is then checked in full.
"""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.limits import PROVED_USERS
from ocdma_bench.errors import InputError

_PRIME = 2**31 - 1


def verify(matrix: NDArray[Any]) -> str | None:
    """Return how the (L, K) matrix was shown to be uniquely decodable, or None if it is too large to tell.

    Raises InputError, with two inputs that collide, if it is not.
    """
    matrix = matrix.astype(np.int64)
    length, users = matrix.shape
    if users <= length and _has_independent_columns(matrix):
        return "its columns are independent"
    keys = np.random.default_rng(0).integers(-(2**63), 2**63, length) @ matrix
    _search_pairs(matrix, keys)
    if users <= PROVED_USERS:
        _search_among(np.arange(users), matrix, keys)
        return "by exhaustive search"
    # Only some users can be searched. Those with the fewest ones are the likeliest to collide.
    lightest = np.argsort(matrix.sum(axis=0), kind="stable")[:PROVED_USERS]
    _search_among(lightest, matrix, keys)
    return None


def _has_independent_columns(matrix: NDArray[np.int64]) -> bool:
    """Eliminate modulo a prime, which has no rounding error. Columns that are independent there are independent."""
    rest = matrix
    while rest.shape[1]:
        pivot = rest[np.argmax(rest[:, 0])]
        if not pivot[0]:
            return False
        rest = (rest[:, 1:] * pivot[0] - rest[:, :1] * pivot[1:]) % _PRIME
    return True


def _search_pairs(matrix: NDArray[np.int64], keys: NDArray[np.int64]) -> None:
    """Refuse the matrix if two inputs collide that each have at most two users on."""
    users = len(keys)
    # Two more users who send nothing let pairs also stand for one user, and for none.
    padded = np.append(keys, [0, 0])
    first, second = np.triu_indices(users + 2, 1)
    # The last user is needed only to pair with the last but one.
    wanted = (second <= users) | (first == users)
    first = first[wanted]
    second = second[wanted]
    sums = padded[first] + padded[second]
    order = np.argsort(sums, kind="stable")
    for match in np.flatnonzero(np.diff(sums[order]) == 0):
        one, other = order[match : match + 2]
        difference = np.zeros(users + 2, dtype=np.int64)
        difference[[first[one], second[one]]] += 1
        difference[[first[other], second[other]]] -= 1
        _refuse_if_collision(matrix, difference[:users])


def _search_among(users: NDArray[np.intp], matrix: NDArray[np.int64], keys: NDArray[np.int64]) -> None:
    """Refuse the matrix if two inputs collide that differ only in these `users`.

    The search meets in the middle: it looks for a signed sum over one half of the users that equals one over the other.
    """
    left, right = np.array_split(users, 2)
    left_sums = _signed_sums(keys[left])
    right_sums = _signed_sums(keys[right])
    for value in _common_values(left_sums, right_sums):
        left_indices = np.flatnonzero(left_sums == value).tolist()
        right_indices = np.flatnonzero(right_sums == value).tolist()
        for left_index, right_index in product(left_indices, right_indices):
            difference = np.zeros(len(keys), dtype=np.int64)
            difference[left] = _signs(left_index, len(left))
            difference[right] = -_signs(right_index, len(right))
            _refuse_if_collision(matrix, difference)


def _common_values(left: NDArray[np.int64], right: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the values of `left` that are also in `right`, in rising order."""
    left = np.sort(left)
    right = np.sort(right)
    return left[right.take(np.searchsorted(right, left), mode="clip") == left]


def _signed_sums(keys: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return all 3^n sums of n keys, each of which is left out, added or subtracted."""
    sums = np.zeros(1, dtype=np.int64)
    for key in keys:
        sums = np.concatenate([sums, sums + key, sums - key])
    return sums


def _signs(index: int, count: int) -> NDArray[np.int64]:
    """Return the sign that each of `count` keys has in the sum at this index of `_signed_sums`."""
    ternary_digits = index // 3 ** np.arange(count) % 3
    return np.array([0, 1, -1], dtype=np.int64)[ternary_digits]


def _refuse_if_collision(matrix: NDArray[np.int64], difference: NDArray[np.int64]) -> None:
    """Check in full a difference whose keys cancel, and raise InputError if it is a collision."""
    if not difference.any() or (matrix @ difference).any():
        return
    one = (difference == 1).astype(int)
    other = (difference == -1).astype(int)
    inputs = " and ".join("".join(map(str, bits)) for bits in (one, other))
    chips = " ".join(map(str, matrix @ one))
    users = ", ".join(map(str, np.flatnonzero(difference) + 1))
    raise InputError(
        f"The {len(matrix)}x{len(difference)} matrix is not uniquely decodable: the inputs {inputs} both "
        f"give the chips [{chips}]. Change or remove one of these columns (counted from 1): {users}. "
        "Rows must be chips, and columns users."
    )

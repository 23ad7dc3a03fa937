"""Simulated annealing towards a uniquely decodable matrix with few ones, a row at a time.

A collision is a vector d in {-1, 0, 1}^K, other than 0, with C d = 0: the difference of two inputs that share a
codeword. Without one of its rows a good matrix has only a few dozen. Once they are listed, any row in that place can
be judged by how many of them it fails to tell apart. To list them, note that each is also in the null space modulo 3,
which has only about 3^(K - L + 1) members.

A row is held as a bit mask of users. A vector d is held as two masks: `plus` where it is 1, and `minus` where it is -1.
Swapping the two negates it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.spreading import ones
from ocdma_bench.jit import kernel

_MOST_COLLISIONS = 2048
_TABLE_DIMENSIONS = 5
"""All sums of the first so many vectors of the null space's basis are kept in a table, and checked together."""
_SPARE_DIMENSIONS = 3
"""A null space that is larger than it need be by more than this is not listed in full."""
_MOVES_PER_USER = 4
_HOPELESS_RISE = 15
"""A move that raises the cost by so many times the temperature is refused without drawing a number."""


@kernel(inline="always")
def _add(plus: Any, minus: Any, other_plus: Any, other_minus: Any) -> tuple[Any, Any]:
    """Return the sum of two vectors modulo 3."""
    mixed = (plus | other_minus) ^ (minus | other_plus)
    return (minus | other_minus) ^ mixed, (plus | other_plus) ^ mixed


@kernel(inline="always")
def _dot(row: Any, plus: Any, minus: Any) -> int:
    """Return the inner product of a row and a vector."""
    return ones(row & plus) - ones(row & minus)


@kernel()
def _null_space(rows: Any, users: int, basis: Any) -> int:
    """Write a basis of the null space modulo 3 into `basis` (2, K), and return its dimension.

    This is Gaussian elimination. It starts from the unit vectors, and takes the rows one by one. Among the vectors
    that a row does not annul, the first is the pivot. It is subtracted from the others, and is itself dropped.
    """
    for user in range(users):
        basis[0, user] = 1 << user
        basis[1, user] = 0
    dimensions = users
    for row in rows:
        kept = 0
        pivot_plus = pivot_minus = 0
        for index in range(dimensions):
            plus = basis[0, index]
            minus = basis[1, index]
            product = _dot(row, plus, minus) % 3
            if product == 2:  # Negating the vector makes the product 1.
                plus, minus = minus, plus
            if product:
                if not pivot_plus | pivot_minus:
                    pivot_plus = plus
                    pivot_minus = minus
                    continue
                plus, minus = _add(plus, minus, pivot_minus, pivot_plus)
            basis[0, kept] = plus
            basis[1, kept] = minus
            kept += 1
        dimensions = kept
    return dimensions


@kernel(inline="always")
def _keep_collisions(rows: Any, plus: Any, minus: Any, told_apart: Any, collisions: Any, count: int) -> int:
    """Append to the `count` collisions those of the vectors that no row tells apart, and return the new count."""
    for row in rows:
        for index in range(len(plus)):
            told_apart[index] |= _dot(row, plus[index], minus[index])
    for index in range(len(plus)):
        if not told_apart[index] and count < _MOST_COLLISIONS:
            collisions[0, count] = plus[index]
            collisions[1, count] = minus[index]
            count += 1
    return count


@kernel()
def _list_collisions(rows: Any, basis: Any, dimensions: int, scratch: Any, collisions: Any) -> int:
    """Write one of each pair of collisions d and -d into `collisions` (2, M), as far as there is room.

    Returns how many there are. `scratch` is (5, 3^_TABLE_DIMENSIONS). A member of the null space is formed as a base
    plus an entry of the table. To leave out -d, the last vector of the basis that it holds is held exactly once.
    """
    table_plus = scratch[0]
    table_minus = scratch[1]
    plus = scratch[2]
    minus = scratch[3]
    told_apart = scratch[4]
    table_plus[0] = table_minus[0] = 0
    size = 1
    count = 0
    for last in range(dimensions):
        base_plus = basis[0, last]
        base_minus = basis[1, last]
        for turn in range(1, 3 ** max(last - _TABLE_DIMENSIONS, 0) + 1):
            for index in range(size):
                plus[index], minus[index] = _add(table_plus[index], table_minus[index], base_plus, base_minus)
                told_apart[index] = 0
            count = _keep_collisions(rows, plus[:size], minus[:size], told_apart, collisions, count)
            if count == _MOST_COLLISIONS:
                return count
            # The bases follow a ternary Gray code, in which one vector is added at each turn.
            digit = _TABLE_DIMENSIONS
            while turn % 3 == 0:
                turn //= 3
                digit += 1
            if digit < last:
                base_plus, base_minus = _add(base_plus, base_minus, basis[0, digit], basis[1, digit])
        if last < _TABLE_DIMENSIONS:  # The table triples: it gains this vector once, and then twice.
            for index in range(2 * size):
                table_plus[size + index], table_minus[size + index] = _add(
                    table_plus[index], table_minus[index], basis[0, last], basis[1, last]
                )
            size *= 3
    return count


@kernel(inline="always")
def _collisions_left(row: int, plus: Any, minus: Any) -> int:
    """Return how many of the other rows' collisions this row fails to tell apart."""
    count = 0
    for index in range(len(plus)):
        count += ones(row & plus[index]) == ones(row & minus[index])
    return count


@kernel(inline="always")
def _moved(row: int, users: int) -> int:
    """Return the row with one user changed at random, or half of the time with two."""
    draw = np.random.random() * users  # noqa: NPY002
    row ^= 1 << int(draw)
    fraction = draw % 1  # The fraction serves as a second random number.
    if fraction < 0.5:
        row ^= 1 << int(fraction * 2 * users)
    return row


@kernel(inline="always")
def _accepts(rise: float) -> bool:
    """Decide by the Metropolis rule on a move that raises the cost by `rise` times the temperature."""
    return rise <= 0 or (rise < _HOPELESS_RISE and np.random.random() < np.exp(-rise))  # noqa: NPY002


@kernel()
def anneal(rows: Any, users: int, price: float, temperature: float, steps: int, seed: int) -> NDArray[np.int64]:
    """Change `rows` (L,) in place, one row at each step. The cost is the collisions plus `price` times the ones.

    Returns the rows of the matrix with the fewest ones that it passed and that had no collision, or else zeros.
    """
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator, of which each thread has one)
    length = len(rows)
    weight = 0
    for row in rows:
        weight += ones(row)
    best = np.zeros_like(rows)
    best_weight = length * users + 1

    other_rows = np.empty(length - 1, np.int64)
    basis = np.empty((2, users), np.int64)
    scratch = np.empty((5, 3**_TABLE_DIMENSIONS), np.int64)
    collisions = np.empty((2, _MOST_COLLISIONS), np.int64)
    most_dimensions = max(users - length, 0) + 1 + _SPARE_DIMENSIONS

    for step in range(steps):
        chosen = step % length
        for index in range(length - 1):
            other_rows[index] = rows[index if index < chosen else index + 1]
        dimensions = _null_space(other_rows, users, basis)
        count = _list_collisions(other_rows, basis, min(dimensions, most_dimensions), scratch, collisions)
        all_are_listed = dimensions <= most_dimensions and count < _MOST_COLLISIONS
        plus = collisions[0, :count]
        minus = collisions[1, :count]

        left = _collisions_left(rows[chosen], plus, minus)
        for _ in range(_MOVES_PER_USER * users):
            candidate = _moved(rows[chosen], users)
            candidate_left = _collisions_left(candidate, plus, minus)
            ones_added = ones(candidate) - ones(rows[chosen])
            if not _accepts((candidate_left - left + price * ones_added) / temperature):
                continue
            rows[chosen] = candidate
            left = candidate_left
            weight += ones_added
            if all_are_listed and left == 0 and weight < best_weight:
                best_weight = weight
                for index in range(length):  # A slice would take much longer to compile.
                    best[index] = rows[index]
    return best

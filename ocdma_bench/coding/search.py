"""The search for the uniquely decodable matrix that needs the least light, which is the one with the fewest ones.

Several chains of simulated annealing run side by side, each with a price and a temperature of its own. They advance in
short rounds, between which the best matrix is proved and shared. A row of a matrix is held as a bit mask of users.
"""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.annealing import anneal
from ocdma_bench.coding.code import Code, whole_number
from ocdma_bench.coding.construction import capacity
from ocdma_bench.coding.differences import short_differences
from ocdma_bench.coding.limits import PROVED_USERS
from ocdma_bench.parallel import Pool

_MOST_EXTRA_USERS = 2
"""A search may ask for so many users more than the construction carries.

Each makes a step three times as slow, and success far less likely.
"""
_SCHEDULES = ((0.3, 0.1), (0.3, 0.15), (0.15, 0.1), (0.3, 0.2), (0.5, 0.15), (0.2, 0.08), (0.5, 0.22), (0.2, 0.13))
"""These are each chain's price of a one and its temperature, in collisions. Which does best depends on the size."""
_EXPLORING_PRICE = 0.3
"""A chain pays this share of its price until a uniquely decodable matrix is known."""
_RETURN_ROUNDS = 8
"""After every so many rounds, half of the chains go on from the best matrix."""
_ROUND_WORK = 300_000_000
"""A round takes about a tenth of a second. The unit of work is one row times one member of the null space."""
_STEP_WORK = 20_000
"""A step takes this much work besides."""
_NEIGHBOURS = 300
"""Matrices with equally many ones are compared by so many of their shortest differences."""


class _Round(NamedTuple):
    """One chain's work for one round."""

    rows: NDArray[np.int64]
    users: int
    price: float
    temperature: float
    steps: int
    seed: int

    def run(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the rows at which the chain ends, and the best rows that it passed (zeros if there were none)."""
        rows = self.rows.copy()
        best_rows = anneal(rows, self.users, self.price, self.temperature, self.steps, self.seed)
        return rows, best_rows


def search_codes(pool: Pool, length: int, users: int | None, seconds: float, seed: int) -> Iterator[Code | None]:
    """Yield the best code so far, proved by `Code`, after each round of each chain. Yield None while there is none.

    The seed fixes the sequence, and the time only where it ends. It starts from the paper's code, where there is one.
    """
    length, users = _checked_size(length, users)
    if users <= length:
        yield Code(np.eye(length, users))  # No user can do with less than one chip.
        return
    start = Code.recursive(length, min(users, capacity(length)))
    best = start if start.users == users else None
    # A pool looks three tasks ahead for each worker, and each worker should have at least one chain.
    schedules = _SCHEDULES * math.ceil(pool.look_ahead / (3 * len(_SCHEDULES)))
    chains = [_rows_of(start)] * len(schedules)
    null_space_size = 3 ** (users - length + 1)
    steps = max(length, _ROUND_WORK // (_STEP_WORK + length * null_space_size))
    rng = np.random.default_rng(seed)

    anneal(chains[0].copy(), users, 0.0, 1.0, 0, 0)  # This compiles the kernel before the clock starts.
    deadline_s = time.monotonic() + seconds
    for number in count(1):
        price_share = _EXPLORING_PRICE if best is None else 1.0
        rounds = [
            _Round(rows, users, price * price_share, temperature, steps, int(rng.integers(2**32)))
            for rows, (price, temperature) in zip(chains, schedules, strict=True)
        ]
        with closing(pool.map(_Round.run, rounds)) as outcomes:
            for chain, (rows, best_rows) in enumerate(outcomes):
                chains[chain] = rows
                if best_rows.any():
                    best = _better(best, _matrix_of(best_rows, users))
                yield best
                if time.monotonic() > deadline_s:
                    return
        if best is not None and number % _RETURN_ROUNDS == 0:
            first = number // _RETURN_ROUNDS % 2  # The odd and the even chains take turns.
            for chain in range(first, len(chains), 2):
                chains[chain] = _rows_of(best)


def _checked_size(length: int, users: int | None) -> tuple[int, int]:
    """Return the chips and users to search for. By default there are as many users as the construction carries."""
    length = whole_number(length, "The length of a code to search for", 1, PROVED_USERS)
    if users is None:
        users = capacity(length)
    most = min(capacity(length) + _MOST_EXTRA_USERS, PROVED_USERS)
    return length, whole_number(users, f"The number of users (--users) in a search on {length} chips", 1, most)


def _better(best: Code | None, matrix: NDArray[np.int64]) -> Code:
    """Return the code of `matrix` if it is better than `best`, and otherwise `best`."""
    if best is None or _is_lighter(matrix, best.matrix):
        return Code(matrix)
    return best


def _is_lighter(matrix: NDArray[np.int64], other: NDArray[np.int64]) -> bool:
    """Return whether `matrix` has fewer ones. Between equals, fewer near neighbours win, as they err less."""
    if matrix.sum() != other.sum():
        return bool(matrix.sum() < other.sum())
    return short_differences(matrix, _NEIGHBOURS).merit() > short_differences(other, _NEIGHBOURS).merit()


def _rows_of(code: Code) -> NDArray[np.int64]:
    """Return the (L,) bit masks of a code's rows."""
    return code.matrix @ (1 << np.arange(code.users))


def _matrix_of(rows: NDArray[np.int64], users: int) -> NDArray[np.int64]:
    """Return the (L, K) matrix of these bit masks."""
    return (rows[:, None] >> np.arange(users)) & 1

"""The minimum distance of a code: the least Euclidean distance between two of its codewords.

Two codewords differ by C d, for some d in {-1, 0, 1}^K. A quick search gives an upper bound on the least |C d|^2, and a
depth-first search of every d within that bound then makes it exact.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.tree import triangular_form
from ocdma_bench.coding.differences import gram_matrix, short_differences
from ocdma_bench.jit import kernel

_MOST_BRANCHES = 30_000_000
_MOST_SEARCHED_USERS = 300
_QUICK_WORK = 1_000_000
"""The quick search keeps as many differences as this allows. Each costs the square of the number of users."""
_LEAST_DIFFERENCES = 32
_SLACK = 0.5
"""Squared distances are whole numbers, so this much can be added to them without mixing them up."""


@dataclass(frozen=True)
class Distance:
    """The minimum distance of a code, as far as it could be found."""

    squared: int
    """The least squared Euclidean distance between two codewords, in squared steps between levels."""
    exact: bool
    """This is False if the code is too large to search, and `squared` is only the least that was found."""
    neighbours: float | None
    """The mean number of codewords at that distance from a codeword, if all could be counted."""


@lru_cache(maxsize=16)
def minimum_distance(code: Code) -> Distance:
    """Return the minimum distance of a code, or for a large code an upper bound on it."""
    keep = max(_LEAST_DIFFERENCES, _QUICK_WORK // code.users**2)
    squared = short_differences(code.signatures, keep).least_square
    if code.users <= _MOST_SEARCHED_USERS:
        # With more users than chips, C^T C is singular. This ridge mends that, and adds under _SLACK to any |C d|^2.
        ridge = _SLACK / 2 / code.users
        _, triangle = triangular_form(gram_matrix(code.signatures) + ridge * np.eye(code.users))
        squared, neighbours, finished = _search(np.ascontiguousarray(triangle.T), squared, _MOST_BRANCHES)
        if finished:
            # The search counts neighbours as if each user sent one bit, which is not so in PAM.
            return Distance(squared, exact=True, neighbours=neighbours if code.bits_per_user == 1 else None)
    # Distinct whole-number vectors cannot be nearer than 1.
    return Distance(squared, exact=squared == 1 and code.proof is not None, neighbours=None)


@kernel()
def _search(effects: Any, bound: int, branches: int) -> tuple[int, float, bool]:
    """Visit every d in {-1, 0, 1}^K with |C d|^2 <= `bound`, depth first, in at most so many `branches`.

    `effects` (K, K) is upper triangular, and |C d|^2 is the sum over j of (the sum over i <= j of d_i effects[i, j])^2.
    So the first signs of d fix the first terms, and a branch is cut once those exceed the bound.

    Returns the least |C d|^2, the mean number of neighbours at it, and whether the search finished.
    """
    users = len(effects)
    signs = np.full(users, -1)  # Each sign is raised before it is tried.
    # For each depth, these hold what the signs above it add to each term, their finished terms, and how many are not 0.
    sums = np.zeros((users + 1, users))
    costs = np.zeros(users + 1)
    weights = np.zeros(users + 1, np.int64)
    neighbours = 0.0
    depth = 0
    while depth >= 0 and branches:
        signs[depth] += 1
        if signs[depth] > 1:
            depth -= 1
            continue
        branches -= 1
        cost = costs[depth] + (sums[depth, depth] + signs[depth] * effects[depth, depth]) ** 2
        weight = weights[depth] + abs(signs[depth])
        if cost > bound + _SLACK:
            continue
        if depth < users - 1:
            for term in range(depth + 1, users):
                sums[depth + 1, term] = sums[depth, term] + signs[depth] * effects[depth, term]
            depth += 1
            costs[depth] = cost
            weights[depth] = weight
            # Of d and -d, only the one that starts with +1 is visited. So -1 is tried only once a sign is not 0.
            signs[depth] = -2 if weight else -1
        elif weight:
            if round(cost) < bound:
                bound = round(cost)
                neighbours = 0.0
            neighbours += 2 * 0.5**weight  # Each of d and -d can be added to one codeword in 2^weight.
    return bound, neighbours, depth < 0

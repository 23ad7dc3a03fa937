"""Exact maximum likelihood for any code: branch and bound over the users' bits (a sphere decoder).

The chips are y = H x + offset + noise, where x holds the bits and H = C diag(amplitudes) for the code's matrix C.
With s = x - 1/2, |s|^2 is the same for every input. Adding a multiple of it to |y - Hx|^2 changes no decision and
makes H^T H invertible however many users there are (Cui and Tellambura's regularisation). The metric is then a sum
of squares with one more bit in each term. The work grows exponentially with K - rank H.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.jit import kernel

_RIDGE = 0.1
"""The multiple of |s|^2 is this share of the mean square of the entries of H that are not 0."""
_WORK_PER_CALL = 1_000_000
"""The kernel returns after this many branches, so that a cancel is noticed."""


def triangular_form(gram: Float64Array) -> tuple[NDArray[np.intp], Float64Array]:
    """Return an order of the users, and the lower triangular T with T^T T = `gram` in that order.

    The users that are hardest to tell from the rest come last, where the most is known.
    """
    rest = gram.copy()
    users = len(gram)
    order = np.empty(users, dtype=np.intp)
    rows = np.empty((users, users))
    taken = np.zeros(users)
    for place in range(users - 1, -1, -1):
        order[place] = user = np.argmin(rest.diagonal() + taken)
        rows[place] = rest[user] / np.sqrt(rest[user, user])
        rest -= np.outer(rows[place], rows[place])
        taken[user] = np.inf
    return order, np.ascontiguousarray(np.tril(rows[:, order]))


class Tree:
    """The metric as a sum of squares: term j is (targets[j] - sum over i <= j of s[order[i]] effects[i, j])^2."""

    def __init__(self, code: Code, gains: Float64Array) -> None:
        signatures = code.signatures * gains
        gram = signatures.T @ signatures
        ridge = _RIDGE * np.mean(signatures[signatures != 0] ** 2)
        self.order, triangle = triangular_form(gram + ridge * np.eye(len(gram)))
        self.effects = np.ascontiguousarray(triangle.T)
        self._centre = code.user_means @ gains
        self._whiten = np.linalg.solve(self.effects, signatures[:, self.order].T).T

    def targets(self, y: Float64Array) -> Float64Array:
        """Return (N, K) the targets of the terms, for the chips y (N, L)."""
        return np.ascontiguousarray((y - self._centre) @ self._whiten)

    def search(self, y: Float64Array, budget: int) -> tuple[BitArray, NDArray[np.bool_]]:
        """Return the bits (N, K) of y (N, L), and whether each search finished (N,) within `budget` branches."""
        targets = self.targets(y)
        users = len(self.order)
        bits = np.empty(targets.shape, dtype=np.uint8)
        proved = np.empty(len(y), dtype=np.bool_)
        state = np.zeros(3, dtype=np.int64), np.zeros(2), np.empty((users + 1, users)), np.empty((2, users))
        while not _search(targets, self.effects, self.order, budget, state, bits, proved):
            checkpoint()
        return bits, proved


def tree_for(code: Code, amplitudes: Float64Array | None) -> Tree:
    """Return the tree for these (K,) amplitudes. That for equal ones, None, is made only once."""
    return _equal_tree(code) if amplitudes is None else Tree(code, amplitudes)


@lru_cache(maxsize=16)
def _equal_tree(code: Code) -> Tree:
    return Tree(code, np.ones(code.users))


@kernel(fastmath={"contract"})
def _search(targets: Any, effects: Any, order: Any, budget: int, state: Any, out: Any, proved: Any) -> bool:
    """Fill `out` and `proved`, and return whether it has finished. If not, `state` holds where it goes on.

    It goes depth first, and tries the nearer sign of each user first.
    """
    users = len(order)
    position, costs, left, path = state  # Row i of `left` holds the targets less the users before i.
    signs = path[0]
    other_cost = path[1]  # This is the cost of the branch not taken, or infinity once it has been.
    first, depth, branches = position
    best, cost = costs
    work = 0
    for symbol in range(first, len(targets)):
        if not branches:
            for term in range(users):
                left[0, term] = targets[symbol, term]
            best = np.inf
            cost = 0.0
            depth = 0
        while depth >= 0 and (branches <= budget or best == np.inf):
            work += 1
            if work > _WORK_PER_CALL:
                position[0] = symbol
                position[1] = depth
                position[2] = branches
                costs[0] = best
                costs[1] = cost
                return False
            target = left[depth, depth]
            half = effects[depth, depth] / 2
            signs[depth] = 0.5 if target > 0 else -0.5
            other_cost[depth] = cost + (abs(target) + half) ** 2
            cost += (abs(target) - half) ** 2
            branches += 1
            if cost >= best or depth == users - 1:
                if cost < best:
                    best = cost
                    for place in range(users):
                        out[symbol, order[place]] = signs[place] > 0
                while depth >= 0 and other_cost[depth] >= best:
                    depth -= 1
                if depth < 0:
                    break
                cost = other_cost[depth]
                other_cost[depth] = np.inf
                signs[depth] = -signs[depth]
            here = np.uintp(depth)
            for term in range(np.uintp(depth + 1), np.uintp(users)):
                left[np.uintp(depth + 1), term] = left[here, term] - signs[here] * effects[here, term]
            depth += 1
        proved[symbol] = depth < 0
        branches = 0
    return True

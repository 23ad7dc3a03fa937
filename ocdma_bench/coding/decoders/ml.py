"""Maximum likelihood: which search serves which code, and what is answered when the budget runs out.

The answer for a symbol is the codeword nearest to its chips. It is "proved" once no other can be nearer. The budget
limits the branches that a search may try for one symbol, and what is left unproved then is counted.
"""

from abc import abstractmethod
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.base import BlockDecoder
from ocdma_bench.coding.decoders.chase import search_patterns
from ocdma_bench.coding.decoders.fda import Fda
from ocdma_bench.coding.decoders.names import DEFAULT_RETRIES, EXHAUSTIVE_USERS
from ocdma_bench.coding.decoders.successive import search_successively
from ocdma_bench.coding.decoders.tree import tree_for
from ocdma_bench.coding.decoders.unequal import keep_nearer

TREE_SURPLUS = 30
"""The tree search is tried only if K - rank C is at most this."""

_NO_LIMIT = 2**62
_HANDOVER = 4
_LEAST_HANDOVER_USERS = 32
"""The tree takes about _HANDOVER branches for each user, or for this many, doubled for every three surplus users."""


@lru_cache(maxsize=16)
def surplus(code: Code) -> int:
    """Return by how many the users exceed the rank of the code. The tree's work grows exponentially with this."""
    return code.users - int(np.linalg.matrix_rank(code.signatures))


def tree_serves(code: Code) -> bool:
    """Return whether the tree search is affordable. The first test spares a large matrix its rank."""
    return code.users - code.length <= TREE_SURPLUS and surplus(code) <= TREE_SURPLUS


def _tree_budget(code: Code, budget: int) -> int:
    """Return the tree's budget. A small code is always searched to the end."""
    return _NO_LIMIT if code.users <= EXHAUSTIVE_USERS else budget


class SearchMl(BlockDecoder):
    """A search that suits the code's structure, then the tree for what that leaves, where the tree serves."""

    def __init__(self, code: Code, budget: int) -> None:
        super().__init__(code)
        self._budget = budget

    @abstractmethod
    def search(self, y: Float64Array, budget: int) -> tuple[BitArray, NDArray[np.intp]]:
        """Return bits (N, K) that are never farther than the FDA's, and the symbols for which they are not proved."""

    def solve(self, y: Float64Array) -> tuple[BitArray, int]:
        code = self.code
        tree_budget = _tree_budget(self.code, self._budget)
        if not tree_serves(code):
            bits, left = self.search(y, self._budget)
            return bits, len(left)
        # Hand over once the search has cost about as much as the tree will.
        tree_cost = _HANDOVER * max(code.users, _LEAST_HANDOVER_USERS) * 2 ** (surplus(code) // 3)
        bits, left = self.search(y, min(tree_budget, tree_cost))
        if not len(left):
            return bits, 0
        tree_bits, proved = tree_for(code, None).search(y[left], tree_budget)
        bits[left] = keep_nearer(y[left], code, tree_bits, bits[left])
        return bits, int((~proved).sum())


class RecursiveMl(SearchMl):
    """This serves a recursive code, or some of its columns, with equal amplitudes.

    Each step gets what the one before has left: rounding, Chase patterns, successive cancellation, and the FDA.
    """

    rounds_first = True

    def search(self, y: Float64Array, budget: int) -> tuple[BitArray, NDArray[np.intp]]:
        bits, left = search_patterns(y, self.code)
        if len(left):
            bits[left], has_codeword, proved = search_successively(y[left], self.code, budget)
            left = left[~proved]
            has_codeword = has_codeword[~proved]
        if len(left):
            fallback, _ = Fda(self.code, DEFAULT_RETRIES).solve(y[left])
            nearer = keep_nearer(y[left], self.code, bits[left], fallback)
            bits[left] = np.where(has_codeword[:, None], nearer, fallback)
        return bits, left


class TreeMl(BlockDecoder):
    """This serves any matrix and amplitudes that `tree_serves`."""

    def __init__(self, code: Code, budget: int, amplitudes: Float64Array | None) -> None:
        super().__init__(code)
        self._budget = _tree_budget(code, budget)
        self._tree = tree_for(code, amplitudes)

    def solve(self, y: Float64Array) -> tuple[BitArray, int]:
        bits, proved = self._tree.search(y, self._budget)
        return bits, int((~proved).sum())

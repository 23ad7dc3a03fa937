"""Bipolar codes, through the recursive code C within them.

With s users sending a 1, the last chip is s and the others are 2 C x - s + offsets. A guess of s so turns them into
chips of C with half the noise. The user who is not in C, if switched on, sends s less the ones of the others.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.base import BlockDecoder
from ocdma_bench.coding.decoders.ml import SearchMl
from ocdma_bench.coding.decoders.successive import search_successively
from ocdma_bench.coding.decoders.unequal import keep_nearer

_GUESSES = 6
"""The decoder `ml` searches this many values of s."""
_QUICK_BUDGET = 2000
"""Its first round over them may try this many branches for each."""
_TIE = 1e-10
"""Squared distances that differ by less than this are equal."""


def _guess(y: Float64Array, rank: int, users: int) -> Float64Array:
    """Return (N,) the whole number that is `rank`-th nearest to the last chip, once that is within 0 and `users`."""
    last = np.clip(y[:, -1], 0.25, users - 0.25)
    nearest = np.rint(last)
    towards_chip = np.where(last >= nearest, 1, -1)
    side = towards_chip if rank % 2 else -towards_chip  # The guesses lie on alternate sides, the nearer side first.
    return nearest + side * ((rank + 1) // 2)


class BipolarFda(BlockDecoder):
    """It decodes C for the nearest even s and the nearest odd s, and keeps the nearer codeword."""

    def __init__(self, code: Code, make: Callable[[Code], BlockDecoder]) -> None:
        super().__init__(code)
        self.members = code.matrix[:-1].any(axis=0)
        """This says for (K,) users whether each is in C."""
        inner = code.matrix[:-1, self.members]
        self._rows = list(Code(inner).rows or ()) if inner.size else []
        self.inner = make(Code(inner[self._rows])) if inner.size else None
        self._offsets = code.alphabet[:, 0, self._rows].sum(axis=0)

    def inner_chips(self, y: Float64Array, ones: Float64Array) -> Float64Array:
        """Return the chips of C within y (N, L), if s is `ones` (N,)."""
        return (y.take(self._rows, axis=1) - self._offsets + ones[:, None]) / 2

    def all_bits(self, inner_bits: BitArray, ones: Float64Array) -> BitArray:
        """Return (N, K) the bits of all users, from those of C's users, if s is `ones` (N,)."""
        bits = np.empty((len(ones), self.code.users), dtype=np.uint8)
        bits[:, self.members] = inner_bits
        bits[:, ~self.members] = (ones > inner_bits.sum(axis=1))[:, None]
        return bits

    def solve(self, y: Float64Array) -> tuple[BitArray, int]:
        answers = []
        for rank in range(2):
            ones = _guess(y, rank, self.code.users)
            if self.inner is None:
                inner_bits = np.empty((len(y), 0), dtype=np.uint8)
            else:
                inner_bits = self.inner.decode(self.inner_chips(y, ones))
            answers.append(self.all_bits(inner_bits, ones))
        return keep_nearer(y, self.code, answers[0], answers[1]), 0


class BipolarMl(SearchMl):
    """It starts from the FDA's answer, and searches C for each s that could give a nearer one."""

    def __init__(self, fda: BipolarFda, budget: int) -> None:
        super().__init__(fda.code, budget)
        self._fda = fda

    def search(self, y: Float64Array, budget: int) -> tuple[BitArray, NDArray[np.intp]]:
        code = self.code
        fda = self._fda
        bits, _ = fda.solve(y)
        if fda.inner is None:  # The FDA has tried both codewords.
            return bits, np.empty(0, dtype=np.intp)
        best = ((y - code.spread(bits)) ** 2).sum(axis=1)
        guesses = np.array([_guess(y, rank, code.users) for rank in range(_GUESSES)])
        # The floors are the least that the other chips cost, which depends only on whether s is even or odd.
        halves = [fda.inner_chips(y, ones) for ones in guesses[:2]]
        floors = np.array([4 * ((chips - np.rint(chips)) ** 2).sum(axis=1) for chips in halves])
        bounds = (y[:, -1] - guesses) ** 2 + floors[(np.arange(_GUESSES) + 1) // 2 % 2] + _TIE
        bounds[(guesses < 0) | (guesses > code.users)] = np.inf  # That also marks an s that has been searched.
        everyone = np.arange(len(y))
        # A quick round comes first, so that no long search is spent on a wrong s that a right one would rule out.
        for allowed, ranks in product((min(budget, _QUICK_BUDGET), budget // 2), np.argsort(bounds, axis=0)):
            symbols = np.flatnonzero(bounds[ranks, everyone] < best)
            if not len(symbols):
                continue
            ones = guesses[ranks[symbols], symbols]
            chips = fda.inner_chips(y[symbols], ones)
            sums = np.column_stack([ones - (~fda.members).sum(), ones])
            ceilings = (best[symbols] - (y[symbols, -1] - ones) ** 2) / 4
            inner_bits, is_nearer, done = search_successively(chips, fda.inner.code, allowed, ceilings, sums)
            bounds[ranks[symbols[done]], symbols[done]] = np.inf
            symbols = symbols[is_nearer]
            bits[symbols] = fda.all_bits(inner_bits[is_nearer], ones[is_nearer])
            best[symbols] = ((y[symbols] - code.spread(bits[symbols])) ** 2).sum(axis=1)
        beyond = np.clip(y[:, -1], 0, code.users) - _guess(y, _GUESSES, code.users)
        least_unsearched = np.minimum(bounds.min(axis=0), beyond**2 + floors.min(axis=0))
        return bits, np.flatnonzero(best > least_unsearched)

"""Chase decoding with a proof, for WIDTH symbols at once. At working SNRs it settles nearly all that do not round.

A pattern moves some of the least reliable chips to their next level, and costs the sum of their reliabilities. The
patterns tried are those whose ranks, counted from 1, add up to no more than a limit. The cheapest that gives a codeword
is the ML decision if it is cheaper than every pattern not tried.

A pattern is held as a bit mask of ranks. Within the kernels, each value is a vector with one symbol in each place.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.nda import Steps, despread, keep_bits, run_in_vectors, scratch_vectors, write_bits
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.coding.decoders.reliability import CERTAIN, read_symbols, take_least_reliable
from ocdma_bench.coding.decoders.simd import WIDTH, fill, load, nonzero, store, vector_kernel, where
from ocdma_bench.jit import inner_kernel

_STAGES = ((2, 0), (7, 32), (14, 128))
"""Each stage has a limit, and a shortest code for which it is quicker than going on to successive cancellation."""
_DEAREST = CERTAIN - 1
"""No other move costs less, so sums are held to this, and then fit 16 bits."""
_ROUNDING = 8
"""Each reliability is rounded by less than 1, and no pattern has more than this many."""


@cache
def _patterns(limit: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the patterns to try, and those just beyond. Any other costs as much as one of the latter, or more."""
    masks = np.arange(2 << limit)
    moved = (masks[:, None] >> np.arange(limit + 1)) & 1
    sums = moved @ np.arange(1, limit + 2)
    return masks[sums <= limit], masks[sums == limit + 1]


@inner_kernel()
def _cost(pattern: int, costs: Any) -> Any:
    """Return the cost of `pattern`, given the `costs` of moving the chip of each rank."""
    total = fill(0)
    rank = 0
    while pattern >> rank:
        if pattern >> rank & 1:
            total = min(total + load(costs, rank), _DEAREST)
        rank += 1
    return total


@vector_kernel()
def _search(y: Any, steps: Steps, scratch: Any, out: Any, limit: int, patterns: Any, costs: Any, proved: Any) -> None:
    """Decode y (N, L) into the flat `out`, as `nda.run_in_vectors` calls for, and mark the symbols that are `proved`.

    `ranks` holds each chip's bit in a pattern, or 0. `best` is the cost of the cheapest codeword so far, and `rival`
    the least that another codeword can cost.
    """
    nodes, outputs, tops, users = steps
    nearest, step, reliability, chips, ranks, bits, trial = scratch
    length = len(nodes)
    tried, beyond = patterns
    for symbol in range(0, len(y), WIDTH):
        read_symbols(y, symbol, tops, nearest, step, reliability, chips)
        for rank in range(limit + 1):
            chosen, cost = take_least_reliable(length, reliability)
            store(costs, rank, cost)
            for row in range(length):
                so_far = load(ranks, row) if rank else fill(0)
                store(ranks, row, where(chosen == row, 1 << rank, so_far))
        best = rival = fill(_DEAREST)
        for pattern in beyond:
            rival = min(rival, _cost(pattern, costs))
        for pattern in tried:
            cost = _cost(pattern, costs)
            if nonzero(cost < min(best + _ROUNDING, rival)):
                for row in range(length):
                    stays = (load(ranks, row) & pattern) == 0
                    store(chips, row, load(nearest, row) + where(stays, 0, load(step, row)))
                cost = where(despread(nodes, outputs, chips, trial) == 0, cost, _DEAREST)
                if nonzero(cost < best):
                    keep_bits(cost < best, trial, bits, users)
                rival = min(rival, max(best, cost))
                best = min(best, cost)
        write_bits(bits, users, out, symbol)
        store(proved, symbol // WIDTH, best + _ROUNDING < rival)


def search_patterns(y: Float64Array, code: Code) -> tuple[BitArray, NDArray[np.intp]]:
    """Return the bits (N, K) of finite y (N, L), and the symbols left because theirs may not be the ML decision."""
    (first_limit, _), *later_stages = _STAGES
    bits, left = _stage(y, code, first_limit)
    for limit, shortest in later_stages:
        if code.length >= shortest and len(left):
            checkpoint()
            bits[left], still_left = _stage(y[left], code, limit)
            left = left[still_left]
    return bits, left


def _stage(y: Float64Array, code: Code, limit: int) -> tuple[BitArray, NDArray[np.intp]]:
    """Do what `search_patterns` does, with one limit."""
    (proved,) = scratch_vectors(1, len(y) // WIDTH, np.uint8)
    (costs,) = scratch_vectors(1, limit + 1)
    bits = run_in_vectors(_search, y, code, limit, _patterns(limit), costs, proved)
    return bits, np.flatnonzero(proved.ravel()[: len(y)] == 0)

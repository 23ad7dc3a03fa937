"""The sequences of levels that a code can send, as a graph that comes back to its root after each symbol."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.names import EXHAUSTIVE_USERS
from ocdma_bench.coding.decoders.progress import checkpoint

_MOST_TREE_CHIPS = 1 << 25
"""Chips in all the codewords together. A tree for more would take too much memory."""
_BLOCK = 1 << 16


@dataclass(frozen=True, eq=False)
class Trellis:
    """Node 0 is the root. The edges that leave node n are first[n] to first[n + 1] - 1, by rising level."""

    first: NDArray[np.int32]
    levels: NDArray[np.int16]
    targets: NDArray[np.int32]
    bits: NDArray[np.uint8] | None = None
    """In a tree of codewords, (codewords, B) the bits of each, in the order of the last edges."""


def free_trellis(peaks: NDArray[np.integer]) -> Trellis:
    """Any level from 0 to its peak, on each chip of a symbol."""
    rows = np.repeat(np.arange(len(peaks)), peaks + 1)
    first = np.append(0, np.cumsum(peaks + 1))
    levels = np.arange(len(rows)) - first[rows]
    return Trellis(first.astype(np.int32), levels.astype(np.int16), ((rows + 1) % len(peaks)).astype(np.int32))


@lru_cache(maxsize=2)
def code_trellis(code: Code) -> Trellis:
    """The tree of all codewords, if there are few enough and the code rules out any sequence; else its levels."""
    peaks, count = code.peaks.sum(axis=1), code.bits_per_symbol
    if count > EXHAUSTIVE_USERS or code.length << count > _MOST_TREE_CHIPS or np.log2(peaks + 1).sum() < count + 1e-9:
        return free_trellis(peaks)
    bits = np.unpackbits(np.arange(1 << count, dtype="<u4").view(np.uint8).reshape(-1, 4), 1, count, "little")
    words = np.concatenate([code.spread(bits[at : at + _BLOCK]).astype(np.int8) for at in range(0, len(bits), _BLOCK)])
    # An edge is a distinct pair of a node and a level. The node that it leads to has its number plus one.
    nodes, edges = np.zeros(len(words), dtype=np.int64), 0
    sources, levels = [], []
    for chips in words.T:
        checkpoint()
        pairs, ranks = np.unique(nodes * (code.top_level + 1) + chips, return_inverse=True)
        sources.append((pairs // (code.top_level + 1)).astype(np.int32))
        levels.append((pairs % (code.top_level + 1)).astype(np.int16))
        nodes, edges = edges + 1 + ranks, edges + len(pairs)
    inner = edges - len(levels[-1])
    targets = np.append(np.arange(1, inner + 1, dtype=np.int32), np.zeros(len(levels[-1]), dtype=np.int32))
    first = np.append(0, np.bincount(np.concatenate(sources)).cumsum()).astype(np.int32)
    return Trellis(first, np.concatenate(levels), targets, bits[np.argsort(ranks)])

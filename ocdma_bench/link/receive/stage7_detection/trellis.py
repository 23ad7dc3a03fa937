"""The trellis of a code: the sequences of levels that it can send, as a graph that returns to its root after a symbol.

A node at depth n stands for the first n levels of a codeword, and its edges are the levels that can come next:

    edges of the node (a[0], ..., a[n - 1]) = {a[n] of every codeword that begins so}
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.names import EXHAUSTIVE_USERS
from ocdma_bench.coding.decoders.progress import checkpoint

_MOST_TREE_CHIPS = 1 << 25
"""A tree is built only if all codewords together have at most this many chips, as 20 users on 32 chips do.

It has at most one edge for each of those chips, and an edge takes 10 bytes with its node.
"""
_BLOCK_CODEWORDS = 1 << 16
"""Codewords are spread this many at a time, so that only a block of them is ever held in wide integers."""
_ROUNDING_BITS = 1e-9
"""Two numbers of bits that differ by less than this are equal."""


@dataclass(frozen=True, eq=False)
class Trellis:
    """A graph whose root is node 0."""

    first: NDArray[np.int32]
    """(nodes + 1,) the edges that leave node n are first[n] to first[n + 1] - 1, by rising level."""
    levels: NDArray[np.int16]
    """(edges,) the level that each edge sends."""
    targets: NDArray[np.int32]
    """(edges,) the node that each edge leads to."""
    bits: NDArray[np.uint8] | None = None
    """(codewords, B) the bits of each codeword, in the order of the last edges. Only a tree of codewords has them."""


def free_trellis(peaks: NDArray[np.integer]) -> Trellis:
    """Return the trellis in which each chip of a symbol may have any level from 0 to its own of `peaks` (L,)."""
    sources = np.repeat(np.arange(len(peaks)), peaks + 1)
    first = np.append(0, np.cumsum(peaks + 1))
    levels = np.arange(len(sources)) - first[sources]
    targets = (sources + 1) % len(peaks)
    return Trellis(first.astype(np.int32), levels.astype(np.int16), targets.astype(np.int32))


@lru_cache(maxsize=2)
def code_trellis(code: Code) -> Trellis:
    """Return the tree of all codewords, or the free trellis if the tree is too large or would rule nothing out."""
    peaks = code.peaks.sum(axis=1)
    codewords = 1 << code.bits_per_symbol
    is_too_large = code.bits_per_symbol > EXHAUSTIVE_USERS or code.length * codewords > _MOST_TREE_CHIPS
    sends_every_sequence = np.log2(peaks + 1).sum() < code.bits_per_symbol + _ROUNDING_BITS
    if is_too_large or sends_every_sequence:
        return free_trellis(peaks)
    return _codeword_tree(code)


def _codeword_tree(code: Code) -> Trellis:
    """Return the prefix tree of all codewords, whose last edges lead back to the root."""
    numbers = np.arange(1 << code.bits_per_symbol, dtype="<u4")
    number_bytes = numbers.view(np.uint8).reshape(len(numbers), -1)
    bits = np.unpackbits(number_bytes, axis=1, count=code.bits_per_symbol, bitorder="little")
    blocks = (bits[start : start + _BLOCK_CODEWORDS] for start in range(0, len(bits), _BLOCK_CODEWORDS))
    codewords = np.concatenate([code.spread(block).astype(np.int8) for block in blocks])

    # An edge is a distinct pair of a node and a level. The node that it leads to has its number plus one.
    level_count = code.top_level + 1
    nodes = np.zeros(len(codewords), dtype=np.int64)
    edge_count = 0
    sources = []
    levels = []
    for chips in codewords.T:
        checkpoint()
        pairs, ranks = np.unique(nodes * level_count + chips, return_inverse=True)
        sources.append((pairs // level_count).astype(np.int32))
        levels.append((pairs % level_count).astype(np.int16))
        nodes = edge_count + 1 + ranks
        edge_count += len(pairs)

    last_edges = len(levels[-1])
    inner_targets = np.arange(1, edge_count - last_edges + 1, dtype=np.int32)
    targets = np.append(inner_targets, np.zeros(last_edges, dtype=np.int32))
    first = np.append(0, np.bincount(np.concatenate(sources)).cumsum()).astype(np.int32)
    return Trellis(first, np.concatenate(levels), targets, bits[np.argsort(ranks)])

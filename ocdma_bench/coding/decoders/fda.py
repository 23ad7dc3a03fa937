"""The paper's fast decoding algorithm (FDA) for recursive codes, on WIDTH symbols at once.

It quantises the chips row by row, each within the range that earlier rows allow. The noiseless algorithm (NDA) then
checks that these decisions, z, form a codeword. If they do not, an offending row moves to its next level and the rows
are decided again, at most N_c times. docs/decoders.md says which details are the paper's and which are our reading.

Within the kernels, chips are (L, WIDTH) and bits (K, WIDTH): each row is a vector, with one symbol in each place.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.base import BlockDecoder
from ocdma_bench.coding.decoders.names import DEFAULT_RETRIES
from ocdma_bench.coding.decoders.nda import Steps, despread, keep_bits, respread, run_in_vectors, write_bits
from ocdma_bench.coding.decoders.reliability import CERTAIN, read_symbols, take_least_reliable
from ocdma_bench.coding.decoders.simd import WIDTH, fill, load, nonzero, store, vector_kernel, where
from ocdma_bench.coding.differences import gram_matrix
from ocdma_bench.jit import inner_kernel

GUIDE_ROWS = 3
"""Each row is bounded by this many earlier rows, its guides. A fixed number keeps the time linear in K."""


@lru_cache(maxsize=16)
def _guides(code: Code, count: int) -> NDArray[np.int32]:
    """Return (L, count, 3) each row's guides: an earlier row, and how far below and above that this one can be.

    Two rows differ only by the users that light one and not the other, so the most alike rows bound best.
    A missing guide is the spare row L, at level 0.
    """
    shared = gram_matrix(code.matrix.T)
    tops = shared.diagonal()
    guides = np.empty((code.length, count, 3), dtype=np.int32)
    for row in range(code.length):
        below = tops[:row] - shared[row, :row]
        above = tops[row] - shared[row, :row]
        guides[row] = code.length, 0, tops[row]
        for slot, earlier in enumerate(np.argsort(below + above, kind="stable")[:count]):
            guides[row, slot] = earlier, below[earlier], above[earlier]
    return guides


@inner_kernel()
def _quantise(guides: NDArray[np.int32], nearest: Any, step: Any, moved: Any, z: Any, chips: Any) -> None:
    """Decide each row within what its guides allow, into both z and chips. Row `moved` aims at its next level."""
    for row in range(len(guides)):
        level = load(nearest, row) + where(moved == row, load(step, row), 0)
        low = fill(0)
        high = level
        for guide in range(guides.shape[1]):
            earlier = load(z, guides[row, guide, 0])
            low = max(low, earlier - guides[row, guide, 1])
            high = min(high, earlier + guides[row, guide, 2])
        level = max(low, high)
        store(z, row, level)
        store(chips, row, level)


@vector_kernel()
def _decode(y: Float64Array, steps: Steps, scratch: Any, out: Any, guides: Any, retries: int) -> None:
    """Decode y (N, L) into the flat `out`, as `nda.run_in_vectors` calls for."""
    nodes, outputs, tops, users = steps
    nearest, step, reliability, chips, z, bits, trial = scratch
    length = len(nodes)
    for symbol in range(0, len(y), WIDTH):
        read_symbols(y, symbol, tops, nearest, step, reliability, chips)
        _quantise(guides, nearest, step, fill(-1), z, chips)
        unsolved = where(despread(nodes, outputs, chips, bits) == 0, 0, -1)

        # The offending rows are those where z - C m is not 0. With silent users that marks the chips of whichever
        # one seemed to speak, not the chip at fault, so then every row is suspect.
        if users == len(outputs):
            respread(nodes, outputs, bits, chips)
            for row in range(length):
                store(reliability, row, where(load(z, row) == load(chips, row), CERTAIN, load(reliability, row)))

        for _ in range(retries):
            offender, _ = take_least_reliable(length, reliability)
            unsolved &= fill(-1) < offender
            if not nonzero(unsolved):
                break
            _quantise(guides, nearest, step, offender, z, chips)
            solved = unsolved & (despread(nodes, outputs, chips, trial) == 0)
            keep_bits(solved, trial, bits, users)
            unsolved ^= solved
        write_bits(bits, users, out, symbol)


class Fda(BlockDecoder):
    """The FDA, with `retries` as N_c. With no guide and no retry it is the decoder `nda`.

    That one takes each chip to the nearest level that its users can make, and then runs the NDA.
    """

    rounds_first = True

    def __init__(self, code: Code, retries: int, guides: int = GUIDE_ROWS) -> None:
        super().__init__(code)
        self._retries = retries
        self._guides = guides
        self.is_quick = retries <= DEFAULT_RETRIES

    def solve(self, y: Float64Array) -> tuple[BitArray, int]:
        return run_in_vectors(_decode, y, self.code, _guides(self.code, self._guides), self._retries), 0

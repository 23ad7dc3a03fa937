"""The normalised generalised mutual information, or NGMI, which says what a soft-decision FEC could do with a link.

It is 1 less the mean *equivocation* of a bit: the doubt, in bits, that its exact log-likelihood ratio (LLR) leaves.
"""

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.llr import require_soft_output as require_soft_output
from ocdma_bench.coding.decoders.progress import blocks
from ocdma_bench.coding.decoders.registry import make_decoder

_UNITS_PER_BIT = 2**24
"""Equivocation is summed in whole units of this size, so that totals add exactly."""
_BLOCK_VALUES = 1 << 18


def equivocation(
    code: Code, y: NDArray[np.floating], sent: BitArray, sigma: float, amplitudes: Float64Array | None
) -> tuple[int, ...]:
    """Return for each user the sum of -log2 P(the bit sent | y), in whole units.

    `y` holds the (M, L) received chips, and follows the bits `sent` (N, B) round and round from their start.
    """
    decoder = make_decoder("ml", code, sigma, amplitudes=amplitudes)
    totals = np.zeros(code.users, dtype=np.int64)
    for start, block in blocks(y, _BLOCK_VALUES // code.bits_per_symbol):
        signs = 2.0 * sent[np.arange(start, start + len(block)) % len(sent)] - 1
        doubt_bits = np.log2(1 + np.exp(signs * decoder.llr(block)))  # A positive LLR speaks for a 0.
        units = np.rint(doubt_bits * _UNITS_PER_BIT).astype(np.int64)
        totals += units.reshape(-1, code.users).sum(axis=0)
    return tuple(totals.tolist())


def ngmi(equivocation: int, bits: int) -> float:
    """Return the NGMI of so many bits. It is 1 where the LLRs leave no doubt, and 0 where they tell nothing."""
    return 1 - equivocation / _UNITS_PER_BIT / bits

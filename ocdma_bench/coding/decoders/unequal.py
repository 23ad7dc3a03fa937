"""Users of unequal amplitude, for the decoders that rely on whole-number levels.

The chips are y = C diag(amplitudes) x + noise, for the code's matrix C and the bits x.
"""

import numpy as np

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.base import BlockDecoder

_LATER_PASSES = 2


def keep_nearer(
    y: Float64Array,
    code: Code,
    bits: BitArray,
    others: BitArray,
    gains: Float64Array | None = None,
) -> BitArray:
    """Return for each symbol of y (N, L) whichever answer (N, K) lies nearer, for users of these (K,) amplitudes."""

    def codewords(answer: BitArray) -> Float64Array:
        if gains is None:
            return code.spread(answer).astype(np.float64)
        return np.asarray(gains @ code.alphabet[:, 0] + answer * gains @ code.signatures.T)

    chips = codewords(bits)
    other_chips = codewords(others)
    nearer_by = np.einsum("nl,nl->n", other_chips - chips, 2 * y - chips - other_chips)
    return np.where(nearer_by[:, None] > 0, others, bits)


class Levelled(BlockDecoder):
    """It takes off y what the unequal amplitudes add, and passes it to a decoder for equal ones.

    What they add depends on the bits. The first pass takes off its mean. Later passes take off what the last answer
    would add, and their answer stands if it lies nearer to y. That proves nothing, so where it stands for maximum
    likelihood, every symbol counts as unproved.
    """

    def __init__(self, inner: BlockDecoder, amplitudes: Float64Array, stands_for_ml: bool) -> None:
        super().__init__(inner.code)
        self._inner = inner
        self._stands_for_ml = stands_for_ml
        self._scale = float(np.average(np.abs(amplitudes), weights=self.code.user_means.sum(axis=0)))
        self._gains = amplitudes / self._scale
        self._excess = (self.code.signatures * (self._gains - 1)).T
        self._excess_at_zero = (self._gains - 1) @ self.code.alphabet[:, 0]

    def solve(self, y: Float64Array) -> tuple[BitArray, int]:
        y = y / self._scale
        bits = self._inner.decode(y - self._excess_at_zero - self._excess.sum(axis=0) / 2)
        changed = np.arange(len(y))
        for _ in range(_LATER_PASSES):
            chips = y[changed]
            last = bits[changed]
            again = self._inner.decode(chips - self._excess_at_zero - last @ self._excess)
            bits[changed] = keep_nearer(chips, self.code, last, again, self._gains)
            changed = changed[(bits[changed] != last).any(axis=1)]
        unproved = len(y) if self._stands_for_ml else 0
        return bits, unproved

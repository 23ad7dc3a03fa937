"""The decoder for users who take turns, each in a chip of its own, as in time division and PAM."""

import numpy as np

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.base import BlockDecoder

_DARKEST = 1e-9
"""This stands in for an amplitude of 0."""


class Threshold(BlockDecoder):
    """It takes each user's chip to the nearest level, which is maximum likelihood, and that level to its bits."""

    def __init__(self, code: Code, amplitudes: Float64Array | None) -> None:
        super().__init__(code)
        self._user_chips = code.matrix.argmax(axis=0)
        self._steps = 1.0 if amplitudes is None else np.where(amplitudes == 0, _DARKEST, amplitudes)
        self._value_of_level = np.argsort(code.alphabet[0, :, self._user_chips[0]]).astype(np.uint8)

    def solve(self, y: Float64Array) -> tuple[BitArray, int]:
        levels = np.rint(np.clip(y.take(self._user_chips, axis=1) / self._steps, 0, self.code.top_level))
        values = self._value_of_level.take(levels.astype(np.uint8))
        return np.hstack([(values >> shift) & 1 for shift in reversed(range(self.code.bits_per_user))]), 0

"""Time-division multiple access with Gray-coded pulse amplitude modulation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.families.tdma import Tdma


class Pam(Tdma):
    """The family in which each user has a chip to itself, and sends several bits in it as one of `levels` levels."""

    name = "pam"

    @property
    def signalling(self) -> str:
        return f"pam{self.levels}"

    @property
    def bits_per_user(self) -> int:
        return self.levels.bit_length() - 1

    def title(self, size: str) -> str:
        return f"PAM-{self.levels}"

    def alphabet(self, matrix: NDArray[np.int64]) -> NDArray[np.int64]:
        levels = np.arange(self.levels)
        gray_codes = levels ^ (levels >> 1)
        level_of_code = np.argsort(gray_codes)
        return level_of_code[:, None] * matrix.T[:, None]

    def spread(self, matrix: NDArray[np.int64], bits: NDArray[Any]) -> NDArray[np.int32]:
        levels: NDArray[Any] = np.zeros((len(bits), matrix.shape[1]), dtype=np.uint8)
        for gray_digits in np.split(bits.astype(np.uint8, copy=False), self.bits_per_user, axis=1):
            # Each binary digit of the level is the one before it, xor the Gray digit.
            binary_digits = (levels & 1) ^ gray_digits
            levels = (levels << 1) | binary_digits
        return super().spread(matrix, levels)

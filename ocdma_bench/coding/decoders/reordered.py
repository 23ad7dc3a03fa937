"""A recursive code whose chips come in another order than the printed one."""

from collections.abc import Callable

import numpy as np

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.base import BlockDecoder


class Reordered(BlockDecoder):
    """It puts the chips into the printed order, for the decoder that `make` gives for the code in that order."""

    def __init__(self, code: Code, make: Callable[[Code], BlockDecoder]) -> None:
        super().__init__(code)
        self._rows = np.array(code.rows)
        self._inner = make(Code(code.matrix[self._rows]))

    def solve(self, y: Float64Array) -> tuple[BitArray, int]:
        return self._inner.decode_counted(y.take(self._rows, axis=1))

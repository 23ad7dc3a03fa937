"""What the built-in decoders share: input checks, and work in blocks so that memory stays bounded.

A decoder gets y (N, L): the L chips of each of N symbols, in units of A, the step between two levels. It gives the bits
(N, K) of the K users.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code, number_array
from ocdma_bench.coding.decoders.llr import SoftOutput
from ocdma_bench.coding.decoders.nda import bits_buffer, first_try, steps_for
from ocdma_bench.coding.decoders.progress import blocks, checkpoint
from ocdma_bench.errors import InputError

BLOCK_VALUES = 1 << 20
"""About this many chips or bits, whichever a symbol has more of, are decoded at a time."""

FARTHEST = 1e6
"""Chips are held within this many A: far enough to outweigh all others, near enough to square in a float64."""


class BlockDecoder(ABC):
    """A built-in decoder. A subclass writes `solve`, and `make_decoder` sets `name`, `sigma` and `amplitudes`."""

    name: str
    sigma: float
    amplitudes: Float64Array | None = None

    rounds_first = False
    """This is true if a symbol that rounds to a codeword of a recursive code needs no more work."""
    is_quick = False
    """This is true if a whole block takes only milliseconds, however noisy it is."""

    def __init__(self, code: Code) -> None:
        self.code = code

    def decode(self, y: ArrayLike) -> BitArray:
        """Return the bits (N, K) of the chips y (N, L), in units of A. PAM has `code.bits_per_symbol` in place of K."""
        bits, _ = self.decode_counted(y)
        return bits

    def decode_counted(self, y: ArrayLike) -> tuple[BitArray, int]:
        """Return what `decode` does, and the number of symbols that `ml` could not prove. Other decoders count 0."""
        y = self._checked(y)
        width = self.code.bits_per_symbol
        flat, bits = bits_buffer(len(y), width)
        unproved = 0
        for start, block in self._blocks(y):
            if self.rounds_first:
                left = first_try(_as_floats(block), steps_for(self.code), flat[start * width :])
            else:
                left = np.arange(len(block))
            if len(left):
                bits[start + left], count = self.solve(_held(block.take(left, axis=0), start + left))
                unproved += count
        return bits, unproved

    def llr(self, y: ArrayLike) -> Float64Array:
        """Return each bit's ln P(0) / P(1), in the shape of `decode`. Only `ml` gives it, for up to 20 users."""
        if self.name != "ml":
            raise InputError(f"Decoder '{self.name}' gives no soft output. Use make_decoder('ml', code, sigma).llr(y).")
        y = self._checked(y)
        soft = SoftOutput(self.code, self.sigma, self.amplitudes)
        llrs = np.empty((len(y), self.code.bits_per_symbol))
        for start, block in self._blocks(y):
            chips = _held(block, start + np.arange(len(block)))
            llrs[start : start + len(block)] = soft.llr(chips, self.decode(chips))
        return llrs

    @abstractmethod
    def solve(self, y: Float64Array) -> tuple[BitArray, int]:
        """Do what `decode_counted` does, for one block of checked, C-contiguous chips."""

    def _blocks(self, y: NDArray[Any]) -> Iterator[tuple[int, NDArray[Any]]]:
        """Yield the symbols of y in blocks, each with its start. Progress is reported between the blocks."""
        bits = 0 if self.rounds_first else self.code.bits_per_symbol  # The first try writes them in place.
        most = 1 << (BLOCK_VALUES // max(self.code.length, bits)).bit_length()
        if self.is_quick and 0 < len(y) <= most:
            checkpoint()
            yield 0, y
        else:
            yield from blocks(y, most)

    def _checked(self, y: ArrayLike) -> NDArray[Any]:
        y = number_array(y, "y")
        length = self.code.length
        if y.ndim != 2 or y.shape[1] != length:
            raise InputError(
                f"y has shape {y.shape}, but the {self.code.title} code needs (N, {length}): a row of chips for each "
                f"symbol. For a stream of chips, pass y.reshape(-1, {length})."
            )
        return y

    def __repr__(self) -> str:
        return f"<{self.name} decoder for the {self.code.title} code>"


def _as_floats(y: NDArray[Any]) -> NDArray[np.floating]:
    """Return y as a contiguous, aligned array of float32 if it has that type, and otherwise of float64."""
    with np.errstate(over="ignore"):  # A long double that overflows fails the first try, and is then read again.
        return np.require(y, np.float32 if y.dtype == np.float32 else np.float64, ["C", "A"])


def _held(y: NDArray[Any], symbols: NDArray[np.intp]) -> Float64Array:
    """Return y held within FARTHEST, or refuse NaN and infinity. `symbols` gives each row's place in the caller's y."""
    if not -FARTHEST <= float(y.min()) <= float(y.max()) <= FARTHEST:
        not_finite = np.argwhere(~np.isfinite(y))
        if len(not_finite):
            row, chip = not_finite[0]
            what = "NaN" if np.isnan(y[row, chip]) else "infinity"
            raise InputError(f"y holds {what} at symbol {symbols[row]}, chip {chip}. Remove or repair that symbol.")
        y = np.clip(y.astype(np.longdouble), -FARTHEST, FARTHEST)
    return np.ascontiguousarray(y, dtype=np.float64)

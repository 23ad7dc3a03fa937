"""Bit mapping: which bits each level of PAM stands for.

    binary: label = level                Gray: label = level xor (level >> 1)

A transmitter takes its bits either with the most or with the least significant bit of a label first.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.uint8]
"""Symbols are levels, numbered from 0, or bits."""


@dataclass(frozen=True)
class BitMapping:
    """A rule that turns B bits of a sequence into one of 2^B levels. The default is the usual one."""

    bits_per_symbol: int
    gray: bool = True
    msb_first: bool = True
    inverted: bool = False
    """Whether the sequence was inverted before it was mapped."""

    def bits(self, levels: Symbols) -> Symbols:
        """Return the (N, B) bits of (N,) levels, in the order in which the transmitter took them."""
        labels = gray_labels(levels) if self.gray else levels
        bits = np.unpackbits(labels.astype(np.uint8)[:, None], axis=1)[:, -self.bits_per_symbol :]
        return bits if self.msb_first else bits[:, ::-1]

    def levels(self, bits: Symbols) -> Symbols:
        """Return the (N,) levels of (N, B) bits. This undoes `bits`."""
        columns = bits.T if self.msb_first else bits.T[::-1]
        levels = np.zeros(len(bits), dtype=np.uint8)
        for column in columns:
            digit = column ^ (levels & 1) if self.gray else column
            levels = 2 * levels + digit.astype(np.uint8)
        return levels


def gray_labels(levels: Symbols) -> Symbols:
    """Return the (N,) Gray labels of (N,) levels. Those of neighbouring levels differ in one bit."""
    return (levels ^ (levels >> 1)).astype(np.uint8, copy=False)


def distinct_mappings(bits_per_symbol: int) -> list[BitMapping]:
    """Return every mapping that a receiver can tell from the others, the usual one first.

    Inverting the bits of a binary mapping only turns the signal upside down, and either polarity is searched anyway.
    """
    if bits_per_symbol == 1:
        return [BitMapping(1)]
    mappings = []
    for msb_first in (True, False):
        mappings.append(BitMapping(bits_per_symbol, gray=True, msb_first=msb_first))
        mappings.append(BitMapping(bits_per_symbol, gray=True, msb_first=msb_first, inverted=True))
        mappings.append(BitMapping(bits_per_symbol, gray=False, msb_first=msb_first))
    return mappings

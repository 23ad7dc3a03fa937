"""Counts of errors, and the one test of whether two of them differ by more than chance."""

from dataclasses import dataclass

import numpy as np

BLOCK_CHIPS = 256
"""Errors are summed over blocks of about so many chips, which hold a wrong symbol or a burst as one event."""
CHANCE_SIGMAS = 4.0
"""Chance passes this once in 30,000 comparisons. A survey of 300 links makes about 2,400, with four textbooks."""
GUESSED_BER = 0.5
"""Bits that a receiver does not deliver are charged at this rate, so that losing a hard frame never pays."""


@dataclass(frozen=True, eq=False)
class Count:
    """A count holds the errors of one receiver on one record."""

    blocks: np.ndarray
    """(blocks,) the wrong bits in each block of the payload.

    The frames of a record carry one payload, and so share the errors that its pattern causes. They are therefore summed
    block by block, and not taken as fresh evidence.
    """
    bits: int
    lost: int = 0
    """Frames that were lost, or for a pattern its gaps."""
    snr_db: float | None = None
    chain: str = ""

    @property
    def errors(self):
        return round(float(self.blocks.sum()))

    @property
    def ber(self):
        return self.errors / self.bits

    def __str__(self):
        text = f"{self.errors} errors in {self.bits} bits"
        return f"{text} ({self.lost} lost)" if self.lost else text


def in_blocks(wrong_bits, chips_per_symbol):
    """(blocks,) sums of `wrong_bits`, which has a value for each symbol."""
    symbols = BLOCK_CHIPS // chips_per_symbol
    return np.add.reduceat(np.asarray(wrong_bits, dtype=float), np.arange(0, len(wrong_bits), symbols))


def excess_sigmas(count, other):
    """By how many standard deviations `count` has more errors than `other`.

    This is the sign-flip test on the differences d between their blocks: z = sum d / sqrt(sum d^2). If the two are
    equally good, each d is as likely to have either sign, whatever its size. So one burst adds at most one sigma, and
    errors that both make in the same noise cancel.
    """
    differences = count.blocks - other.blocks
    if not differences.any():
        return 0.0
    return float(differences.sum() / np.linalg.norm(differences))

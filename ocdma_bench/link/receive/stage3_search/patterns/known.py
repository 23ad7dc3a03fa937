"""Pattern search by circular cross-correlation: the place in a known pattern at which some chips begin.

With x the chips and a the pattern of period P, both about their means,

    phase = the m at which |sum over n of x[n] a[(n + m) mod P]| is greatest

The pattern is taken to be there if the correlation coefficient at that phase is well above chance.
"""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import InputError
from ocdma_bench.link.receive.common.filters import matches
from ocdma_bench.link.receive.stage3_search.patterns.mapping import BitMapping
from ocdma_bench.link.receive.stage3_search.patterns.mapping import Symbols as Symbols

MOST_LEVELS = 16
"""A pattern has at most this many levels, as PAM-16 does."""
LEAST_MATCH = 0.3
"""Chips must correlate this well with a pattern to carry it. On-off keying at an SNR of 6 dB reaches 0.7."""
_CHANCE_SIGMAS = 4.5
"""A match must also stand this many standard deviations above chance, which is 1 / sqrt(distinct chips).

Without that, a random pattern of 40 bits is found in nine of ten records of another such pattern.
"""
_SURE_MATCH = 0.6
"""No more than this is asked, or a pattern of under 20 symbols could never be found."""
_FIRST_PART = 4
"""The first of this many parts of the chips must match too, so that the pattern is found where they begin."""
_TIE = 0.999
"""Peaks within this ratio are equal. A pattern such as 1010 is its own inverse, and is taken the right way up."""


class Pattern(Protocol):
    """A pattern is a sequence of the levels 0 to `top` that repeats after `period` symbols."""

    top: int
    period: int
    mapping: BitMapping

    def from_phase(self, phase: int, count: int) -> Symbols:
        """Return (count,) symbols from this place in the pattern on."""

    def find(self, values: Float64Array, count: int) -> Symbols | None:
        """Return (count,) symbols that were sent, given the first (N,) as received, either way up; None if absent."""


class ListedPattern:
    """A list of symbols that was repeated, or sent once. Its distinct values, in rising order, are the levels."""

    def __init__(self, symbols: ArrayLike) -> None:
        symbols = np.asarray(symbols)
        is_usable = symbols.ndim == 1 and symbols.dtype.kind in "biuf" and np.isfinite(symbols).all()
        values = np.unique(symbols if is_usable else [])
        if not 2 <= len(values) <= MOST_LEVELS:
            raise InputError(f"The pattern must be one row of numbers with 2 to {MOST_LEVELS} distinct values.")
        self.symbols = np.searchsorted(values, symbols).astype(np.uint8)
        self.top = len(values) - 1
        self.period = len(symbols)
        self.mapping = BitMapping(self.top.bit_length())
        self._spectrum = np.fft.rfft(self.symbols - self.symbols.mean())

    def from_phase(self, phase: int, count: int) -> Symbols:
        return np.resize(np.roll(self.symbols, -phase), count)

    def find(self, values: Float64Array, count: int) -> Symbols | None:
        sent = self.from_phase(self.phase(values), max(len(values), count))
        by_chance = 1 / math.sqrt(min(self.period, len(values)))
        needed = min(max(LEAST_MATCH, _CHANCE_SIGMAS * by_chance), _SURE_MATCH)
        for stop in (len(values) // _FIRST_PART, len(values)):
            if correlation(values[:stop], sent[:stop]) <= needed:
                return None
        return sent[:count]

    def phase(self, values: NDArray[Any]) -> int:
        """Return the place in the pattern at which the (N,) `values` most likely start."""
        folded = np.bincount(np.arange(len(values)) % self.period, values - values.mean(), self.period)
        by_phase = np.fft.irfft(self._spectrum * np.conj(np.fft.rfft(folded)), self.period)
        if by_phase.max() > -_TIE * by_phase.min():
            return int(by_phase.argmax())
        return int(by_phase.argmin())


def correlation(values: NDArray[Any], sent: NDArray[Any]) -> float:
    """Return the size of the correlation coefficient of two (N,) arrays, from 0 to 1."""
    coefficients, _ = matches(values, sent)
    return abs(float(coefficients[0]))


def unit_of(pattern: Pattern) -> str:
    """Return the word by which messages count the pattern's symbols."""
    return "bit" if pattern.top == 1 else "symbol"

"""Pattern search: the phase of a known pattern in a record's chips, by circular correlation or from a PRBS register."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.errors import InputError
from ocdma_bench.link.receive.common.filters import Float64Array, matches
from ocdma_bench.link.transmit.payload import continue_prbs, prbs, prbs_tap

Symbols = NDArray[np.uint8]
"""Levels, from 0."""

MOST_LEVELS = 16
_MATCH = 0.3
_CHANCE_SIGMAS, _SURE_MATCH = 4.5, 0.6
"""A short pattern resembles many others of its length, so more is asked of it, up to a point."""
_STEADY_MATCH = 0.8
_LISTED_ORDER = 15
"""Up to this order a PRBS is written out. Correlation then finds it in an eye that is too closed to read a register."""
_CANDIDATES = 2048
_CHECK_BITS = 2048


class ListedPattern:
    """Symbols that the transmitter repeats, or sends once. Their distinct values, in rising order, are the levels."""

    def __init__(self, symbols: ArrayLike, is_prbs: bool = False) -> None:
        symbols = np.asarray(symbols)
        usable = symbols.ndim == 1 and symbols.dtype.kind in "biuf" and np.isfinite(symbols).all()
        values, ranks = np.unique(symbols if usable else [], return_inverse=True)
        if not 2 <= len(values) <= MOST_LEVELS:
            raise InputError(f"The pattern must be one row of numbers with 2 to {MOST_LEVELS} distinct values.")
        self.symbols, self.top, self.period, self.is_prbs = ranks.astype(np.uint8), len(values) - 1, len(ranks), is_prbs
        self._spectrum = np.fft.rfft(self.symbols - self.symbols.mean())

    def from_phase(self, phase: int, count: int) -> Symbols:
        return np.resize(np.roll(self.symbols, -phase), count)

    def find(self, values: Float64Array, count: int) -> Symbols | None:
        """(count,) what was sent, given the first few chips as received, either way up. None if it is absent."""
        sent = self.from_phase(self.phase(values), max(len(values), count))
        needed = min(max(_MATCH, _CHANCE_SIGMAS / math.sqrt(min(self.period, len(values)))), _SURE_MATCH)
        correlations = [correlation(values[:stop], sent[:stop]) for stop in (len(values) // 4, len(values))]
        return sent[:count] if min(correlations) > needed else None

    def phase(self, values: NDArray[Any]) -> int:
        """The place in the pattern at which `values` most likely start."""
        folded = np.bincount(np.arange(len(values)) % self.period, values - values.mean(), self.period)
        by_phase = np.fft.irfft(self._spectrum * np.conj(np.fft.rfft(folded)), self.period)
        # A pattern that is its own inverse, like 1010, is taken the right way up.
        return int(by_phase.argmax() if by_phase.max() > -0.999 * by_phase.min() else by_phase.argmin())


class PrbsPattern:
    """A standard PRBS, found from its register's contents so that its period is never built."""

    top, is_prbs = 1, True

    def __init__(self, order: int) -> None:
        self.order, self.tap = order, prbs_tap(order)
        self.period = 2**order - 1

    def from_phase(self, phase: int, count: int) -> Symbols:
        return prbs(self.order, phase + count)[phase:]

    def find(self, values: Float64Array, count: int) -> Symbols | None:
        """As `ListedPattern.find`. The clearest runs of bits are tried as the register, to see which predicts more."""
        values = values - values.mean()
        check = min(_CHECK_BITS, len(values) // 2)
        # The log-odds that a run holds no error, up to a scale.
        unreliability = np.convolve(np.exp(-4 * np.abs(values) / (values.std() or 1.0)), np.ones(self.order), "valid")
        starts = np.argsort(unreliability[: len(values) - check + 1], kind="stable")[:_CANDIDATES]
        far = min(3 * check, len(values) - check)
        for chunk in filter(len, np.split(starts, [16, 64, *range(256, len(starts), 256)])):
            seen = values[chunk + np.arange(check)[:, None]]
            for states in (seen[: self.order] > 0, seen[: self.order] < 0):
                guesses = continue_prbs(states.astype(np.uint8), self.tap, check)
                best = int(np.abs(np.einsum("ij,ij->j", seen, guesses - 0.5)).argmax())
                sent = self._through(int(chunk[best]), guesses[: self.order, best], len(values))
                # A register with one wrong bit still predicts the next few hundred, but not two distant stretches.
                correlations = [correlation(values[at : at + check], sent[at : at + check]) for at in (0, far)]
                if min(correlations) > max(_MATCH, _STEADY_MATCH * max(correlations)):
                    return continue_prbs(sent[: self.order], self.tap, count)
        return None

    def _through(self, start: int, state: Symbols, count: int) -> Symbols:
        """(count,) bits of the sequence that holds `state` at `start`. Backwards, it has the mirrored polynomial."""
        before = continue_prbs(state[::-1], self.order - self.tap, start + self.order)[::-1]
        return np.concatenate([before[:start], continue_prbs(state, self.tap, count - start)])


Pattern = ListedPattern | PrbsPattern


def pattern_of(expected: ArrayLike | int) -> Pattern:
    """From its symbols, or from the order of a standard PRBS."""
    if not isinstance(expected, int | np.integer):
        return ListedPattern(expected)
    standard = PrbsPattern(int(expected))
    return standard if expected > _LISTED_ORDER else ListedPattern(standard.from_phase(0, standard.period), True)


def correlation(values: NDArray[Any], sent: NDArray[Any]) -> float:
    return abs(float(matches(values, sent)[0][0]))

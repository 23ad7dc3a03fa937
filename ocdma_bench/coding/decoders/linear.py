"""The linear baselines: a filter and a threshold for each user."""

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.base import BlockDecoder
from ocdma_bench.coding.decoders.names import EXHAUSTIVE_USERS

_GRID = 4096
"""A correlator's output is resolved into this many steps, to find its best threshold."""
_SPAN_SIGMAS = 12
"""Those steps span all that the users can add up to, and this many standard deviations of the noise."""


class Linear(BlockDecoder):
    """A user's bit is 1 where the chips, through its column of `filters` (L, K), exceed its threshold."""

    def __init__(self, code: Code, filters: NDArray[np.floating], thresholds: NDArray[np.floating]) -> None:
        super().__init__(code)
        self._filters = filters
        self._thresholds = thresholds

    def solve(self, y: Float64Array) -> tuple[BitArray, int]:
        return (y @ self._filters > self._thresholds).view(np.uint8), 0


def mmse(code: Code, gains: Float64Array, sigma: float) -> Linear:
    """Return the decoder that cuts at 1/2 the linear estimate of least mean square error. Bits have variance 1/4."""
    signatures = code.signatures * gains
    filters = np.linalg.solve(signatures @ signatures.T + 4 * sigma**2 * np.eye(code.length), signatures)
    return Linear(code, filters, code.user_means @ gains @ filters)


def matched_filter(code: Code, gains: Float64Array, sigma: float) -> Linear:
    """Return each user's correlator, with the fixed threshold that gives that user the fewest errors."""
    filters = code.signatures.astype(np.float64)
    correlations = filters.T @ (filters * gains)
    thresholds = code.user_means @ gains @ filters
    if code.users <= EXHAUSTIVE_USERS:  # The interference of more users is bell-shaped, and then the middle is best.
        noise = sigma * np.sqrt((filters**2).sum(axis=0))
        thresholds += [_best_shift(row, user, noise[user]) for user, row in enumerate(correlations)]
    return Linear(code, filters, thresholds)


def _best_shift(correlations: Float64Array, user: int, noise: float) -> float:
    """Return how far above the correlator's mean the threshold should be.

    The bit is right, whichever it is, when interference and noise fall in a window as wide as the user's own signal.
    The chance of that, for each place of the window, comes from their characteristic function.
    """
    span = 2 * np.abs(correlations).sum() + _SPAN_SIGMAS * noise
    angular = 2 * np.pi * np.arange(_GRID // 2 + 1) / span
    interference = np.cos(np.outer(np.delete(correlations, user), angular / 2)).prod(axis=0)
    blur = np.exp(-((max(noise, 2 * span / _GRID) * angular) ** 2) / 2)
    window = np.sinc(correlations[user] * angular / (2 * np.pi))
    chance = np.fft.irfft(interference * blur * window)[: _GRID // 2]
    return float(np.argmax(chance >= chance.max() * (1 - 1e-9))) * span / _GRID

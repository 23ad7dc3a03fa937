"""How large an equaliser may be before a pattern's repeats, or the correlation of its chips, give a chip away.

It would then learn the pattern instead of the link, and so flatter the BER. A PRBS gives chips away in a third way,
which `stage4_equaliser/images.py` deals with.
"""

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.receive.common.layout import MAX_LAG, Layout

_MOST_PREDICTED = 0.1
"""A chip's neighbours may give away this share of its variance. That lowers the BER by about half as much."""
_REPEAT_CORRELATION = 0.45
"""The pattern is taken to repeat at a lag with this correlation, which allows for wrong decisions."""
_CHECKED_LAGS = (*range(1, 12), 16, 20, 40, 64)


def fair_limits(levels: Float64Array, period: int) -> tuple[int, int]:
    """Return how far taps may reach, and how many Volterra terms there may be, before repeats or correlation tell."""
    correlations = _autocorrelation(levels - levels.mean())
    longest = min(4 * MAX_LAG, len(levels) // 2)
    repeat = _first_repeat(correlations[:longest])
    # A tap that reached the pattern's next repeat would see the chip twice.
    max_lag = (repeat or longest) // 4
    # By chance, each term predicts one part in as many as there are distinct chips.
    max_products = int(_MOST_PREDICTED * (repeat or period))
    safe_lag = 0
    for lag in _CHECKED_LAGS:
        if lag > max_lag:
            break
        unpredicted = 1 / solve_toeplitz(correlations[: 2 * lag + 1], np.eye(2 * lag + 1)[lag])[lag]
        if unpredicted < 1 - _MOST_PREDICTED:
            return safe_lag, max_products
        safe_lag = lag
    return max_lag, max_products


def repeats_within(levels: Float64Array, layout: Layout, chips: int) -> bool:
    """Say whether a payload of these (N,) levels repeats after whole symbols, within so many `chips`."""
    correlations = _autocorrelation(layout.centred(levels))
    return _first_repeat(correlations[: min(chips, len(levels) // 2) : len(layout.means)]) is not None


def _autocorrelation(centred: Float64Array) -> Float64Array:
    size = fft.next_fast_len(2 * len(centred))
    return fft.irfft(np.abs(fft.rfft(centred, size)) ** 2, size) / (centred @ centred + 1e-100)


def _first_repeat(correlations: Float64Array) -> int | None:
    repeats = np.flatnonzero(np.abs(correlations[1:]) > _REPEAT_CORRELATION)
    return int(repeats[0]) + 1 if repeats.size else None

"""How large an equaliser may be before it learns a short pattern instead of the link, and so flatters the BER."""

import numpy as np
from scipy.linalg import solve_toeplitz

from ocdma_bench.link.receive.common.filters import Float64Array
from ocdma_bench.link.receive.common.layout import MAX_LAG

_MOST_PREDICTED = 0.1
"""Share of a chip's variance that its neighbours may give away. It lowers the BER by about half as much."""
_REPEAT_CORRELATION = 0.45
_CHECKED_LAGS = (*range(1, 12), 16, 20, 40, 64)


def fair_limits(levels: Float64Array, period: int) -> tuple[int, int]:
    """How far taps may lie from the wanted chip, and how many Volterra terms there may be, given the training."""
    centred = levels - levels.mean()
    autocorrelation = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(levels))) ** 2) / (centred @ centred)
    lags = min(4 * MAX_LAG, len(levels) // 2)
    # A tap that reached the pattern's next repeat would see the chip twice.
    repeats = np.flatnonzero(np.abs(autocorrelation[1:lags]) > _REPEAT_CORRELATION) + 1
    max_lag = int(repeats[0] if repeats.size else lags) // 4
    # By chance, each term predicts one part in as many as there are distinct chips.
    max_products = int(_MOST_PREDICTED * (repeats[0] if repeats.size else period))
    safe = 0
    for lag in (lag for lag in _CHECKED_LAGS if lag <= max_lag):
        unpredicted = 1 / solve_toeplitz(autocorrelation[: 2 * lag + 1], np.eye(2 * lag + 1)[lag])[lag]
        if unpredicted < 1 - _MOST_PREDICTED:
            return safe, max_products
        safe = lag
    return max_lag, max_products

"""The period of a record, by autocorrelation. It shows a pattern whose file has symbols missing or added.

With d the steps from each chip to the next, which are blind to a wandering baseline,

    r[m] = mean of d[n] d[n + m] / mean of d[n]^2

peaks at every multiple of the period.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

_LEAST_LOOK_CHIPS = 32768
"""At least so many chips are looked at, if the record has them."""
_LOOK_PERIODS = 8
"""So many periods of the pattern are looked at, if that is more."""
_LEAST_PERIODS = 4
"""The record must hold so many periods. In fewer, one gap would pass for another period."""
_SHORTEST_PERIOD = 3
"""No shorter period is reported, since neighbouring steps share a chip and so are always correlated."""
_REPEAT_MATCH = 0.15
"""A repeat must reach this correlation. A pattern in white noise does from an SNR of -1.5 dB."""
_REPEAT_SIGMAS = 9.0
"""It must also reach this over the square root of the number of chips, which noise does at none of the lags."""
_SAME_PEAK = 0.9
"""A peak with this share of the highest is as good, so that the period is given and not a multiple of it."""
_PATTERNS_PEAK = 0.5
"""If the pattern's own period has this share of the highest peak, the record does repeat with it."""


def other_period(values: NDArray[Any], period: int) -> int | None:
    """Return the chips after which (N,) `values` repeat, if they plainly do, and not after `period`."""
    steps = np.diff(values[: max(_LOOK_PERIODS * period, _LEAST_LOOK_CHIPS)].astype(np.float64))
    lags = np.arange(len(steps) // _LEAST_PERIODS)
    if period >= len(lags) or not steps.any():
        return None
    padded_size = next_fast_len(len(steps) + len(lags), real=True)
    sums = np.fft.irfft(np.abs(np.fft.rfft(steps, padded_size)) ** 2, padded_size)
    autocorrelation = sums[: len(lags)] / (len(steps) - lags) / np.mean(steps**2)

    # A slow link makes neighbouring steps alike too. That dies away, and a repeat does not.
    shortest = max(int(np.argmax(autocorrelation < _REPEAT_MATCH)), _SHORTEST_PERIOD)
    highest = autocorrelation[shortest:].max()
    if highest < max(_REPEAT_MATCH, _REPEAT_SIGMAS / math.sqrt(len(steps))):
        return None
    if autocorrelation[period] > _PATTERNS_PEAK * highest:
        return None
    return shortest + int(np.argmax(autocorrelation[shortest:] > _SAME_PEAK * highest))

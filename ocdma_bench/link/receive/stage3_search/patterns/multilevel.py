"""A kurtosis test for a signal of four or more levels, of which a pattern of bits knows only the upper and lower half.

A short linear equaliser is fitted to the known bits. What the neighbouring bits explain of its error is taken off,
which leaves e. Noise is bell-shaped, whereas further levels are flat or two-peaked:

    kurtosis = mean(e^4) / mean(e^2)^2          3 for noise, and 1 to 1.8 for evenly spaced levels

Hum, fading and echoes can be flat too, but unlike data they can be predicted.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import MAX_LAG
from ocdma_bench.link.receive.stage3_search.patterns.known import Symbols, correlation

_REACH_CHIPS = 4
"""The equaliser reaches so many chips to each side."""
_NEIGHBOURS = 2
"""So many bits on each side are taken to explain the error, which removes distortion that mixes neighbours."""
_LEAST_VARIANCE = 0.02
"""A smaller error is not further levels. Even PAM-4 leaves 0.06, and PAM-4 at a modulator's full swing 0.028."""
_FLAT_KURTOSIS = 2.2
"""An error with less kurtosis is not noise. Even PAM-4 has less from an SNR of about 9 dB."""
_MOST_PREDICTED = 0.3
"""An error that correlates more than this with its own past, or with distant bits, is not data."""
_SHORTEST_PERIOD = 64
"""A shorter pattern is not tested, as its distortion takes only a few values, which would look like levels."""


def has_hidden_levels(halves: Float32Array, bits: Symbols, period: int) -> bool:
    """Tell whether the (N, S) `halves` of chips that carry these (N,) `bits` of a pattern hold further levels."""
    if period < _SHORTEST_PERIOD or len(bits) <= 2 * MAX_LAG:
        return False
    error = _unexplained_error(halves, bits)
    variance = float(np.mean(error**2))
    if variance < _LEAST_VARIANCE or np.mean(error**4) > _FLAT_KURTOSIS * variance**2:
        return False
    signs = 2.0 * bits[_REACH_CHIPS:-_REACH_CHIPS] - 1
    is_hum = _follows_its_past(error)
    is_fading = _follows_its_past(error * signs)
    return not (is_hum or is_fading or _is_echo(error, signs, period))


def _unexplained_error(halves: Float32Array, bits: Symbols) -> Float64Array:
    """Return e, in units of the step between the bits, for all chips but _REACH_CHIPS at each end."""
    span = 2 * _REACH_CHIPS + 1
    windows = sliding_window_view(halves.astype(np.float64), span, axis=0).reshape(len(bits) - span + 1, -1)
    windows = windows - windows.mean(axis=0)
    wanted = bits[_REACH_CHIPS:-_REACH_CHIPS] - bits.mean()
    taps, *_ = np.linalg.lstsq(windows.T @ windows, windows.T @ wanted)
    shrunk = windows @ taps  # Least squares shrinks its output by the share of the bits that it cannot explain.
    equalised = shrunk * (wanted @ wanted) / max(float(shrunk @ wanted), np.finfo(float).eps)

    weights = 1 << np.arange(2 * _NEIGHBOURS + 1)
    contexts = np.convolve(bits, weights, "same")[_REACH_CHIPS:-_REACH_CHIPS]
    context_means = np.bincount(contexts, equalised) / np.maximum(np.bincount(contexts), 1)
    return equalised - context_means[contexts]


def _follows_its_past(values: Float64Array) -> bool:
    """Tell whether (N,) `values` correlate with those one or two chips earlier, as a tone of any frequency does."""
    return any(correlation(values[lag:], values[:-lag]) > _MOST_PREDICTED for lag in (1, 2))


def _is_echo(error: Float64Array, signs: Float64Array, period: int) -> bool:
    """Tell whether the (N,) `error` follows the bits' `signs` at a lag that the receiver's equaliser may reach."""
    reach = min(MAX_LAG, period // 4)
    by_lag = np.correlate(np.pad(error, reach), signs - signs.mean()) / (len(error) * error.std() * signs.std())
    return bool(np.abs(by_lag).max() > _MOST_PREDICTED)

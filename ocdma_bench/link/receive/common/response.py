"""Channel estimation by least squares: the link's pulse response, from known chips.

    u[n, half] = sum over m of h[m, half] a[n - m] + offset + noise

Here u are the half-chip means, a the known levels, and h the response to one chip.
"""

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.receive.common.filters import add_products

_RIDGE = 1e-6
"""This share of the levels' power is added to the diagonal. It picks one answer where a short pattern allows many."""
_LEAST_RIDGE = 1e-30
"""This is added as well, for levels that never change."""


def pulse_response(halves: Float64Array, levels: Float64Array, before: int, after: int) -> Float64Array:
    """Return h (before + 1 + after, S), from `halves` (N, S), which carried `levels` (N,)."""
    lags = before + 1 + after
    count = len(levels) - before - after
    lagged_levels = np.lib.stride_tricks.sliding_window_view(levels, count)[::-1]
    rows = np.concatenate([lagged_levels, halves[after : after + count].T])
    gram = np.zeros((len(rows), len(rows)))
    add_products(np.ascontiguousarray(rows - rows.mean(axis=1, keepdims=True)), gram)
    ridge = (_RIDGE * gram[0, 0] + _LEAST_RIDGE) * np.eye(lags)
    return np.linalg.solve(gram[:lags, :lags] + ridge, gram[:lags, lags:])


def predicted(levels: Float64Array, response: Float64Array, before: int) -> Float64Array:
    """Return the halves (N, S), about their mean, that `levels` (N,) give through `response` (lags, S)."""
    centred = levels - levels.mean()
    return np.column_stack([np.convolve(centred, taps)[before : before + len(levels)] for taps in response.T])

"""The link's response to one chip, by least squares on known chips: x[n, half] = sum h[m, half] a[n - m] + offset."""

import numpy as np

from ocdma_bench.link.receive.common.filters import Float64Array, add_products


def pulse_response(halves: Float64Array, levels: Float64Array, before: int, after: int) -> Float64Array:
    """(before + 1 + after, S) h, from `halves` (N, S), which carried `levels` (N,)."""
    span, count = before + 1 + after, len(levels) - before - after
    lagged = np.lib.stride_tricks.sliding_window_view(levels, count)[::-1]
    rows = np.concatenate([lagged, halves[after : after + count].T])
    gram = np.zeros((len(rows), len(rows)))
    add_products(np.ascontiguousarray(rows - rows.mean(axis=1, keepdims=True)), gram)
    # The ridge picks one answer where a short pattern allows many.
    return np.linalg.solve(gram[:span, :span] + (1e-6 * gram[0, 0] + 1e-30) * np.eye(span), gram[:span, span:])


def predicted(levels: Float64Array, response: Float64Array, before: int) -> Float64Array:
    """(N, S) the halves that `levels` (N,) give, about their mean."""
    centred = levels - levels.mean()
    return np.column_stack([np.convolve(centred, taps)[before : before + len(levels)] for taps in response.T])

"""The inner loops that touch every sample: a decimating FIR filter, a polyphase filter, and correlators.

    FIR          out[n] = sum over k of taps[k] values[n stride + k]
    polyphase    out[n] = sum over k of table[phase of t[n], k] values[floor(t[n]) + k], for the clock's times t

Both are plain loops, which the compiler turns into vector instructions. Their indices are unsigned, since numba
would otherwise test each for being negative. They take a tenth of a replay's time, so even hand-written vector code
would save only 1 % of it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.jit import kernel

Float32Array = NDArray[np.float32]
Float64Array = NDArray[np.float64]

_LANES = 8
"""A vector holds this many values of single precision, as a 256-bit register does."""
CORRELATOR_MARGIN = _LANES + 1
"""A `correlator` reads up to this many values beyond those that it needs, because its taps are padded."""
KNOT_CHIPS = 128
"""The clock is taken for a straight line over this many chips, which is less than one block of its own timing."""
_FRACTION_BITS = 32
"""A position in samples is kept in fixed point with this many fractional bits, which splits it into a sample and a
phase with no conversion."""
_ONE_SAMPLE = 1 << _FRACTION_BITS
"""This is one sample in that fixed point."""
_LEAST_POWER = 1e-100
"""A flat stretch is given this power, so that its correlation is 0 and not NaN."""


def pad_taps(taps: NDArray[Any]) -> Float32Array:
    """Return `taps` with zeros appended along the last axis, up to a whole number of vectors."""
    count = taps.shape[-1]
    padded = np.zeros((*taps.shape[:-1], _LANES * math.ceil(count / _LANES)), dtype=np.float32)
    padded[..., :count] = taps
    return padded


def fir(values: NDArray[Any], taps: Float32Array, stride: int, count: int, hop: int = 0, runs: int = 1) -> Float32Array:
    """Return (runs, count, 2) out[run, n, row] = values[run * hop + n * stride :] . taps[row].

    `taps` is (2, width), from `pad_taps`.
    """
    if count and (runs - 1) * hop + (count - 1) * stride + taps.shape[1] > values.size:
        raise IndexError("the filter would run past the end of its input")
    out = np.empty((runs, count, 2), dtype=np.float32)
    _fir(frozen(values), taps, stride, hop, out)
    return out


def correlator(taps: Float64Array) -> Callable[[Float32Array, int], Float32Array]:
    """Return a function of `values` and `count` that gives (count,) out[n] = values[n:] . taps.

    `values` must have CORRELATOR_MARGIN to spare.
    """
    # Two rows of taps, one step apart, give two outputs for each pass over the values.
    tap_rows = pad_taps(np.stack([np.append(taps, 0.0), np.append(0.0, taps)]))

    def correlate(values: Float32Array, count: int) -> Float32Array:
        return fir(values, tap_rows, stride=2, count=(count + 1) // 2).ravel()[:count]

    return correlate


def frozen(values: NDArray[Any]) -> NDArray[Any]:
    """Return a flat, read-only view. Numba would compile again for each other layout, and for a writable one."""
    view = values.ravel().view()
    view.flags.writeable = False
    return view


@kernel(fastmath=True)
def _fir(values: NDArray[Any], taps: Float32Array, stride: int, hop: int, out: Float32Array) -> None:
    """Fill `out` (runs, count, 2) as `fir` describes."""
    runs, count, _ = out.shape
    for run in range(runs):
        for n in range(count):
            start = np.uint64(run * hop + n * stride)
            first_sum = np.float32(0)
            second_sum = np.float32(0)
            for k in range(np.uint64(taps.shape[1])):
                value = np.float32(values[start + k])
                first_sum += value * taps[0, k]
                second_sum += value * taps[1, k]
            out[run, n, 0] = first_sum
            out[run, n, 1] = second_sum


@kernel(fastmath=True)
def polyphase(values: NDArray[Any], knots: Float64Array, shift: float, table: Float32Array, out: Float32Array) -> None:
    """Fill `out`, (chips, streams), with each chip's `frozen` samples through the filters for its sampling phase.

    `table` is (phases, streams, width), with one or two streams. `knots` gives, for every KNOT_CHIPS-th chip, where
    in `values` its taps start, less `shift`.
    """
    phases, streams, width = table.shape
    last_start = values.size - width
    for first in range(0, out.shape[0], KNOT_CHIPS):
        knot = first // KNOT_CHIPS
        position = np.int64((knots[knot] + shift) * _ONE_SAMPLE)
        step = np.int64((knots[knot + 1] - knots[knot]) * (_ONE_SAMPLE / KNOT_CHIPS))
        for n in range(first, min(first + KNOT_CHIPS, out.shape[0])):
            start = np.uint64(min(max(int(position >> _FRACTION_BITS), 0), last_start))
            phase = np.uint64(((position & (_ONE_SAMPLE - 1)) * phases) >> _FRACTION_BITS)
            first_sum = np.float32(0)
            second_sum = np.float32(0)
            if streams == 2:  # One pass over the samples serves both.
                for k in range(np.uint64(width)):
                    value = np.float32(values[start + k])
                    first_sum += value * table[phase, 0, k]
                    second_sum += value * table[phase, 1, k]
                out[n, 1] = second_sum
            else:
                for k in range(np.uint64(width)):
                    first_sum += np.float32(values[start + k]) * table[phase, 0, k]
            out[n, 0] = first_sum
            position += step


def matches(values: NDArray[Any], known: NDArray[Any]) -> tuple[Float64Array, float]:
    """Return the correlation coefficient of `known` (M,) with `values` (N,) at each lag, and the ratio of their sizes.

    The coefficients are (N - M + 1,). The ratio is of the standard deviations, `values` over `known`, at the last lag.
    """
    coefficients = np.empty(len(values) - len(known) + 1)
    size_ratio = _matches(np.array(values, np.float64), np.array(known, np.float64), coefficients)
    return coefficients, size_ratio


@kernel(fastmath=True)
def _matches(values: Float64Array, known: Float64Array, coefficients: Float64Array) -> float:
    """Fill `coefficients` and return the ratio, as `matches` describes."""
    count = known.size
    size_ratio = 0.0
    for lag in range(coefficients.size):
        window = values[lag : lag + count]
        sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0.0
        for n in range(count):
            x = window[n] - window[0]  # A large offset would cost precision.
            y = known[n]
            sum_x += x
            sum_y += y
            sum_xx += x * x
            sum_xy += x * y
            sum_yy += y * y
        window_power = max(sum_xx - sum_x * sum_x / count, _LEAST_POWER)
        known_power = max(sum_yy - sum_y * sum_y / count, _LEAST_POWER)
        coefficients[lag] = (sum_xy - sum_x * sum_y / count) / math.sqrt(window_power * known_power)
        size_ratio = math.sqrt(window_power / known_power)
    return size_ratio


@kernel(fastmath=True)
def add_products(rows: Float64Array, total: Float64Array) -> None:
    """Add the Gram matrix of `rows` (M, N) to `total` (M, M): total += rows @ rows.T.

    At this size BLAS would wake threads that then spin. The lower triangle is worked out in tiles of four rows by
    two, whose eight sums stay in registers. A tile that overhangs the matrix repeats the last row.
    """
    count = len(rows)
    last = count - 1
    lower = np.empty((count + 3, count + 3))
    for i in range(0, count, 4):
        a0 = rows[i]
        a1 = rows[min(i + 1, last)]
        a2 = rows[min(i + 2, last)]
        a3 = rows[min(i + 3, last)]
        for j in range(0, min(i + 4, count), 2):
            b0 = rows[j]
            b1 = rows[min(j + 1, last)]
            s00 = s10 = s20 = s30 = s01 = s11 = s21 = s31 = 0.0
            for n in range(rows.shape[1]):
                s00 += a0[n] * b0[n]
                s10 += a1[n] * b0[n]
                s20 += a2[n] * b0[n]
                s30 += a3[n] * b0[n]
                s01 += a0[n] * b1[n]
                s11 += a1[n] * b1[n]
                s21 += a2[n] * b1[n]
                s31 += a3[n] * b1[n]
            lower[i, j] = s00
            lower[i + 1, j] = s10
            lower[i + 2, j] = s20
            lower[i + 3, j] = s30
            lower[i, j + 1] = s01
            lower[i + 1, j + 1] = s11
            lower[i + 2, j + 1] = s21
            lower[i + 3, j + 1] = s31
    for i in range(count):
        for j in range(count):
            total[i, j] += lower[max(i, j), min(i, j)]

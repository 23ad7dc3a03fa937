"""The inner loops that touch every sample: a decimating FIR filter, a polyphase filter, and correlators.

    FIR          out[n] = sum over k of taps[k] values[n stride + k]
    polyphase    out[n] = sum over k of table[phase of t[n], k] values[floor(t[n]) + k], for the clock's times t

The FIR filter is long, and a plain loop serves it best. The polyphase filter has only about 16 taps, so its dot product
is written in LLVM's vector instructions. A plain loop there takes about 30 % longer, which is 1 to 2 % of a whole
replay of 8x13 at 8 samples a chip. Those instructions check no bounds, so `polyphase` clamps each start.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel

_LANES = 8
"""A vector holds this many values of single precision, as a 256-bit register does."""
_HALF_LANES = _LANES // 2
"""Two dot products are finished side by side, each in this many lanes."""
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
            start = np.uint64(run * hop + n * stride)  # Numba would test a signed index for being negative.
            first_sum = np.float32(0)
            second_sum = np.float32(0)
            for k in range(np.uint64(taps.shape[1])):
                value = np.float32(values[start + k])
                first_sum += value * taps[0, k]
                second_sum += value * taps[1, k]
            out[run, n, 0] = first_sum
            out[run, n, 1] = second_sum


def _dot_products(rows: int) -> Any:
    """Return an intrinsic that multiplies one run of values, of any type, with `rows` (1 or 2) rows of padded taps.

    For each row, `dot(values, start, taps, first_tap, out, first_out, width)` does this, on C-contiguous arrays:

        out.flat[first_out + row] = values[start:][:width] @ taps.flat[first_tap + row * width :][:width]
    """
    float_vector = ir.VectorType(ir.FloatType(), _LANES)
    lane_index = ir.IntType(32)
    # These are the places of the arguments. Each array is followed by its offset.
    values_argument = 0
    taps_argument = 2
    out_argument = 4

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def address(argument: int, offset: Any) -> Any:
            data = context.make_array(signature.args[argument])(context, builder, args[argument]).data
            return builder.gep(data, [builder.add(args[argument + 1], offset)])

        def load_floats(argument: int, offset: Any) -> Any:
            dtype = signature.args[argument].dtype
            pointer = ir.VectorType(context.get_data_type(dtype), _LANES).as_pointer()
            vector = builder.load(builder.bitcast(address(argument, offset), pointer), align=1)
            if dtype == types.float32:
                return vector
            if dtype.signed:
                return builder.sitofp(vector, float_vector)
            return builder.uitofp(vector, float_vector)

        def shuffle(first: Any, second: Any, lanes: Any) -> Any:
            return builder.shuffle_vector(first, second, ir.VectorType(lane_index, _LANES)(list(lanes)))

        width = args[-1]
        integer = width.type
        totals = [cgutils.alloca_once_value(builder, float_vector([0.0] * _LANES)) for _ in range(rows)]
        with cgutils.for_range_slice(builder, integer(0), width, integer(_LANES)) as (offset, _):
            values = load_floats(values_argument, offset)
            for row, total in enumerate(totals):
                taps = load_floats(taps_argument, builder.add(offset, builder.mul(width, integer(row))))
                product = builder.fmul(values, taps, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)

        # Fold the first row into the low half of a vector and the last into the high half, then add within halves.
        first_row = builder.load(totals[0])
        last_row = builder.load(totals[-1])
        outer_halves = shuffle(first_row, last_row, [*range(_HALF_LANES), *range(_LANES + _HALF_LANES, 2 * _LANES)])
        inner_halves = shuffle(first_row, last_row, range(_HALF_LANES, _LANES + _HALF_LANES))
        sums = builder.fadd(outer_halves, inner_halves)
        for distance in (2, 1):
            sums = builder.fadd(sums, shuffle(sums, sums, (lane ^ distance for lane in range(_LANES))))
        for row in range(rows):
            row_sum = builder.extract_element(sums, lane_index(_HALF_LANES * row))
            builder.store(row_sum, address(out_argument, integer(row)))

    @intrinsic
    def dot(_: Any, values: Any, start: Any, taps: Any, first_tap: Any, out: Any, first_out: Any, width: Any) -> Any:
        return types.void(values, types.intp, taps, types.intp, out, types.intp, types.intp), emit

    return dot


_dot_one = _dot_products(1)
_dot_two = _dot_products(2)


@kernel()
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
            start = min(max(position >> _FRACTION_BITS, 0), last_start)
            phase = ((position & (_ONE_SAMPLE - 1)) * phases) >> _FRACTION_BITS
            first_tap = phase * (streams * width)
            if streams == 2:
                _dot_two(values, start, table, first_tap, out, 2 * n, width)
            else:
                _dot_one(values, start, table, first_tap, out, n, width)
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

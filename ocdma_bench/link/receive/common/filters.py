"""The inner loops that touch every sample: a fixed filter, one that follows a clock, and correlators."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ocdma_bench.jit import kernel

Float32Array = NDArray[np.float32]
Float64Array = NDArray[np.float64]

_WIDTH = 8
CORRELATOR_MARGIN = _WIDTH + 1
KNOT_CHIPS = 128
"""The clock is a straight line over this many chips."""


def pad_taps(taps: NDArray[Any]) -> Float32Array:
    """`taps` with zeros appended along the last axis, up to a whole number of vectors."""
    count = taps.shape[-1]
    padded = np.zeros((*taps.shape[:-1], count + -count % _WIDTH), dtype=np.float32)
    padded[..., :count] = taps
    return padded


def _dot_products(rows: int) -> Any:
    """An intrinsic that stores the dot products of one run of values, of any type, with `rows` (1 or 2) rows of taps.

    It is written as vector instructions because LLVM leaves a plain loop this short scalar. Offsets count elements of
    C-contiguous arrays, and nothing checks bounds.
    """
    floats, lane = ir.VectorType(ir.FloatType(), _WIDTH), ir.IntType(32)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def address(argument: int, offset: Any) -> Any:
            data = context.make_array(signature.args[argument])(context, builder, args[argument]).data
            return builder.gep(data, [builder.add(args[argument + 1], offset)])

        def load(argument: int, offset: Any) -> Any:
            dtype = signature.args[argument].dtype
            pointer = ir.VectorType(context.get_data_type(dtype), _WIDTH).as_pointer()
            loaded = builder.load(builder.bitcast(address(argument, offset), pointer), align=1)
            if dtype == types.float32:
                return loaded
            return (builder.sitofp if dtype.signed else builder.uitofp)(loaded, floats)

        def shuffle(first: Any, second: Any, places: Any) -> Any:
            return builder.shuffle_vector(first, second, ir.VectorType(lane, _WIDTH)(list(places)))

        width = args[6]
        totals = [cgutils.alloca_once_value(builder, floats([0.0] * _WIDTH)) for _ in range(rows)]
        with cgutils.for_range_slice(builder, width.type(0), width, width.type(_WIDTH)) as (offset, _):
            values = load(0, offset)
            for row, total in enumerate(totals):
                taps = load(2, builder.add(offset, builder.mul(width, width.type(row))))
                product = builder.fmul(values, taps, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        # Fold the first row into the low half of a vector and the last into the high half, then add within halves.
        pair = builder.load(totals[0]), builder.load(totals[-1])
        sums = builder.fadd(shuffle(*pair, (0, 1, 2, 3, 12, 13, 14, 15)), shuffle(*pair, range(4, 12)))
        for distance in (2, 1):
            sums = builder.fadd(sums, shuffle(sums, sums, (place ^ distance for place in range(_WIDTH))))
        for row in range(rows):
            builder.store(builder.extract_element(sums, lane(4 * row)), address(4, width.type(row)))

    @intrinsic
    def dot(_typing: Any, values: Any, start: Any, taps: Any, first_tap: Any, out: Any, at: Any, width: Any) -> Any:
        return types.void(values, types.intp, taps, types.intp, out, types.intp, types.intp), emit

    return dot


_dot_one, _dot_two = _dot_products(1), _dot_products(2)


def fir(values: NDArray[Any], taps: Float32Array, stride: int, count: int, hop: int = 0, runs: int = 1) -> Float32Array:
    """(runs, count, 2) out[run, n, row] = values[run * hop + n * stride :] . taps[row], for taps from `pad_taps`."""
    if count and (runs - 1) * hop + (count - 1) * stride + taps.shape[1] > values.size:
        raise IndexError("the filter would run past the end of its input")
    out = np.empty((runs, count, 2), dtype=np.float32)
    _fir(frozen(values), taps, stride, hop, out)
    return out


def correlator(taps: Float64Array) -> Callable[[Float32Array, int], Float32Array]:
    """A function that gives (count,) out[n] = values[n:] . taps. `values` must have CORRELATOR_MARGIN to spare."""
    # Two rows of taps, one step apart, give two outputs for each pass over the values.
    pair = pad_taps(np.stack([np.append(taps, 0.0), np.append(0.0, taps)]))
    return lambda values, count: fir(values, pair, 2, (count + 1) // 2).ravel()[:count]


def frozen(values: NDArray[Any]) -> NDArray[Any]:
    """A flat, read-only view: numba would compile again for each other layout, and for a writable one."""
    view = values.ravel().view()
    view.flags.writeable = False
    return view


@kernel()
def _fir(values: NDArray[Any], taps: Float32Array, stride: int, hop: int, out: Float32Array) -> None:
    runs, count, _ = out.shape
    for run in range(runs):
        for n in range(count):
            _dot_two(values, run * hop + n * stride, taps, 0, out, 2 * (run * count + n), taps.shape[1])


@kernel()
def polyphase(values: NDArray[Any], knots: Float64Array, shift: float, table: Float32Array, out: Float32Array) -> None:
    """Fill `out`, (chips, streams), with each chip's `frozen` samples through the filters for its sampling phase.

    `table` is (phases, streams, width), with one or two streams. `knots` gives, for every KNOT_CHIPS-th chip, where
    in `values` its taps start, less `shift`.
    """
    phases, streams, width = table.shape
    last = values.size - width
    for first in range(0, out.shape[0], KNOT_CHIPS):
        knot = first // KNOT_CHIPS
        # Fixed point with 32 fractional bits, which splits into sample and phase without a conversion.
        position = np.int64((knots[knot] + shift) * 2.0**32)
        step = np.int64((knots[knot + 1] - knots[knot]) * (2.0**32 / KNOT_CHIPS))
        for n in range(first, min(first + KNOT_CHIPS, out.shape[0])):
            start = min(max(position >> 32, 0), last)
            taps = (((position & 0xFFFFFFFF) * phases) >> 32) * (streams * width)
            if streams == 2:
                _dot_two(values, start, table, taps, out, 2 * n, width)
            else:
                _dot_one(values, start, table, taps, out, n, width)
            position += step


def matches(values: NDArray[Any], known: NDArray[Any]) -> tuple[Float64Array, float]:
    """Correlation coefficient of `known` with `values` at each lag at which it fits, and the ratio of their sizes."""
    out = np.empty(len(values) - len(known) + 1)
    return out, _matches(np.array(values, np.float64), np.array(known, np.float64), out)


@kernel(fastmath=True)
def _matches(values: Float64Array, known: Float64Array, out: Float64Array) -> float:
    count, ratio = known.size, 0.0
    for lag in range(out.size):
        seen = values[lag : lag + count]
        a, b, aa, ab, bb = 0.0, 0.0, 0.0, 0.0, 0.0
        for n in range(count):
            x, y = seen[n] - seen[0], known[n]
            a, b, aa, ab, bb = a + x, b + y, aa + x * x, ab + x * y, bb + y * y
        seen_power, known_power = max(aa - a * a / count, 1e-100), max(bb - b * b / count, 1e-100)
        out[lag] = (ab - a * b / count) / math.sqrt(seen_power * known_power)
        ratio = math.sqrt(seen_power / known_power)
    return ratio


@kernel(fastmath=True)
def add_products(rows: Float64Array, total: Float64Array) -> None:
    """total += rows @ rows.T, four rows by two. At this size BLAS would wake threads that then spin."""
    count = len(rows)
    out = np.empty((count + 3, count + 3))
    for i in range(0, count, 4):
        a0, a1, a2, a3 = rows[i], rows[min(i + 1, count - 1)], rows[min(i + 2, count - 1)], rows[min(i + 3, count - 1)]
        for j in range(0, min(i + 4, count), 2):
            b0, b1 = rows[j], rows[min(j + 1, count - 1)]
            s00 = s10 = s20 = s30 = s01 = s11 = s21 = s31 = 0.0
            for n in range(rows.shape[1]):
                s00, s10, s20, s30 = s00 + a0[n] * b0[n], s10 + a1[n] * b0[n], s20 + a2[n] * b0[n], s30 + a3[n] * b0[n]
                s01, s11, s21, s31 = s01 + a0[n] * b1[n], s11 + a1[n] * b1[n], s21 + a2[n] * b1[n], s31 + a3[n] * b1[n]
            out[i, j], out[i + 1, j], out[i + 2, j], out[i + 3, j] = s00, s10, s20, s30
            out[i, j + 1], out[i + 1, j + 1], out[i + 2, j + 1], out[i + 3, j + 1] = s01, s11, s21, s31
    for i in range(count):
        for j in range(count):
            total[i, j] += out[max(i, j), min(i, j)]

"""The vector operations as LLVM instructions on 16-bit integers, which LLVM maps to whatever the processor has.

The decoders' steps come from tables, and numba's loop vectoriser does badly on rows picked by a table. Importing this
compiles and checks every operation, and raises if numba no longer takes them.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ocdma_bench.jit import kernel

WIDTH = 32
"""A vector has this many places."""
BIT_TILE = 16
"""`transpose_tile` turns a square of this many rows of uint8."""
CHIP_TILE = 8
"""It turns a square of this many rows of int16."""
_FARTHEST_CHIP = 16384.0
"""A larger chip is read as this. It is no level of any code, and fits in 16 bits."""

_SHORTS = ir.VectorType(ir.IntType(16), WIDTH)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    """A vector has a type of its own, so that numba's operators can be defined for it."""


_vector = _VectorType(name="ShortVector")
register_model(_VectorType)(lambda manager, numba_type: models.PrimitiveModel(manager, numba_type, _SHORTS))


def _shuffle(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    """Emit a vector of these `places`, which are counted through `first` and on through `second`."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(places)), places))


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """Emit `value` as a vector. An integer goes to every place."""
    if numba_type == _vector:
        return value
    short = context.cast(builder, value, numba_type, types.int16)
    single = builder.insert_element(ir.Constant(_SHORTS, None), short, _INDEX(0))
    return _shuffle(builder, single, single, [0] * WIDTH)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, count: int) -> Any:
    """Emit the address of `count` elements, from element `offset` of a C-contiguous array."""
    data = context.make_array(array_type)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(array_type.dtype), count)
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Teach numba a `function` of a vector and a vector or integer. `emit(builder, a, b)` gives its instructions."""

    @type_callable(function)
    def infer(context: Any) -> Any:
        return lambda a, b: _vector if a == _vector and (b == _vector or isinstance(b, types.Integer)) else None

    @lower_builtin(function, _VectorType, _VectorType)
    @lower_builtin(function, _VectorType, types.Integer)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, args[0], _as_vector(context, builder, args[1], signature.args[1]))


for _function, _in_place, _instruction in (
    (operator.add, operator.iadd, ir.IRBuilder.add),
    (operator.sub, operator.isub, ir.IRBuilder.sub),
    (operator.and_, operator.iand, ir.IRBuilder.and_),
    (operator.or_, operator.ior, ir.IRBuilder.or_),
    (operator.xor, operator.ixor, ir.IRBuilder.xor),
    (operator.rshift, operator.irshift, ir.IRBuilder.ashr),
):
    _define(_function, _instruction)
    _define(_in_place, _instruction)
_define(operator.lt, lambda builder, a, b: builder.sext(builder.icmp_signed("<", a, b), _SHORTS))
_define(operator.eq, lambda builder, a, b: builder.sext(builder.icmp_signed("==", a, b), _SHORTS))
_define(min, lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
_define(max, lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))


@intrinsic
def fill(typing: Any, value: Any) -> Any:
    """Return a vector with `value` in every place."""
    return _vector(value), lambda context, builder, signature, args: _as_vector(context, builder, args[0], value)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` where `mask` is -1, and `otherwise` where it is 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a = _as_vector(context, builder, args[1], signature.args[1])
        b = _as_vector(context, builder, args[2], signature.args[2])
        return builder.select(builder.icmp_signed("<", args[0], ir.Constant(_SHORTS, None)), a, b)

    return _vector(mask, chosen, otherwise), emit


@intrinsic
def nonzero(typing: Any, vector: Any) -> Any:
    """Return an integer that is 0 only if every place is. Test single places through `store`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.icmp_signed("!=", args[0], ir.Constant(_SHORTS, None))
        return builder.bitcast(flags, ir.IntType(WIDTH))

    return types.uint32(vector), emit


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Return one row of an (n, WIDTH) array of int16 or uint8."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        offset = builder.mul(args[1], args[1].type(WIDTH))
        return builder.zext(builder.load(_pointer(context, builder, array, args[0], offset, WIDTH), align=1), _SHORTS)

    return _vector(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, vector: Any) -> Any:
    """Set one row of an (n, WIDTH) array of int16 or uint8."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _pointer(context, builder, array, args[0], builder.mul(args[1], args[1].type(WIDTH)), WIDTH)
        builder.store(builder.trunc(args[2], ir.VectorType(ir.IntType(array.dtype.bitwidth), WIDTH)), pointer, align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic
def load_rounded(typing: Any, array: Any, offset: Any) -> Any:
    """Return WIDTH floats from element `offset`, rounded and held within -1 and _FARTHEST_CHIP. NaN becomes -1."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = builder.load(_pointer(context, builder, array, args[0], args[1], WIDTH), align=1)
        for comparison, limit in ((">", -1.0), ("<", _FARTHEST_CHIP)):
            limits = ir.Constant(values.type, [limit] * WIDTH)
            values = builder.select(builder.fcmp_ordered(comparison, values, limits), values, limits)
        name = f"llvm.rint.v{WIDTH}f{array.dtype.bitwidth}"
        rint = cgutils.get_or_insert_function(builder.module, ir.FunctionType(values.type, [values.type]), name)
        return builder.fptosi(builder.call(rint, [values]), _SHORTS)

    return _vector(array, types.intp), emit


@intrinsic
def transpose_tile(typing: Any, source: Any, start: Any, step: Any, target: Any, to: Any, to_step: Any) -> Any:
    """Transpose a square of elements that is 16 bytes wide. Offsets and row steps count elements.

    Rows are written first to last, so where they overlap the later one stands.
    """
    side = BIT_TILE if source.dtype.bitwidth == 8 else CHIP_TILE
    half = side // 2
    # Each round weaves row i with row i + half, first their low halves and then their high. log2(side) rounds turn it.
    weaves = [[first + i // 2 + side * (i % 2) for i in range(side)] for first in (0, half)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def rows(array_type: Any, array: Any, offset: Any, stride: Any) -> list[Any]:
            offsets = [builder.add(offset, builder.mul(stride, stride.type(row))) for row in range(side)]
            return [_pointer(context, builder, array_type, array, row_offset, side) for row_offset in offsets]

        tile = [builder.load(pointer, align=1) for pointer in rows(source, *args[:3])]
        for _ in range(half.bit_length()):
            tile = [_shuffle(builder, tile[i], tile[i + half], weave) for i in range(half) for weave in weaves]
        for values, pointer in zip(tile, rows(target, *args[3:]), strict=True):
            builder.store(values, pointer, align=1)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


@kernel()
def _self_test(y: Any, rows: Any) -> bool:
    """Return whether y (WIDTH,) = 0.2, 1.2, 2.2 ... comes through every operation as it should."""
    a = load_rounded(y, 0)
    store(rows, 0, where((a < 2) | (a == 5), fill(9), max(min((a + a - 1) >> 1, 5), 0) & 7 ^ 1))
    transpose_tile(rows, 0, WIDTH, rows, CHIP_TILE, WIDTH)
    return nonzero(load(rows, 1)) != 0 and (rows[1, 8], rows[3, 8], rows[5, 8], rows[7, 8]) == (9, 3, 9, 4)


if not _self_test(np.arange(WIDTH) + 0.2, np.zeros((CHIP_TILE, WIDTH), dtype=np.int16)):
    raise ArithmeticError("vector instructions give wrong answers")

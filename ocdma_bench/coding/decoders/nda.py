"""The noiseless decoding algorithm (NDA) for recursive codes, as a table of steps that runs on WIDTH symbols at once.

A recursive code of L chips and K users is a node that is built from two shorter codes, C_r and C_p. Its chips are y1
(r of them), y2 (one) and y3 (p). Its users are x1 (those of C_r), x2 (one), x3 (those of C_p) and x4 (p of them).

Each node turns its chips, in place, into those of its two shorter codes: y1[:p] + y3 - y2 = 2 (C_r x1)[:p] + x4. What
is left in its middle chip, once the bits of x3 are taken off, is x2. Every step can be undone, so the chips are a
codeword exactly when all that comes out is 0 or 1.

Arrays of chips are (L, WIDTH) and arrays of bits (K, WIDTH): each row is a vector, with one symbol in each place. Both
have spare rows at their end, which take the writes that are not wanted. That saves a branch at each step.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.construction import capacity, split
from ocdma_bench.coding.decoders import simd
from ocdma_bench.coding.decoders.simd import BIT_TILE, CHIP_TILE, WIDTH, fill, load, store, vector_kernel, where
from ocdma_bench.jit import inner_kernel

# These are the columns of `Steps.nodes`.
_Y1_ROW = 0
"""This is the row of y1[0]. The rest of y1 follows in falling rows, and so does y3 after y2."""
_Y2_ROW = 1
_PAIRS = 2
"""This is p."""
_OWNER_ROW = 3
"""This is the row of the y2 that counts the node's users in its x3, or the spare row L if there is none."""
_X2_COLUMN = 4
_X4_COLUMN = 5
"""This is the column of x4[0] in the full code's matrix."""

# These are the columns of `Steps.outputs`.
_USER = 0
_LARGEST_BIT = 1

_ALIGNMENT_BYTES = 64


class Steps(NamedTuple):
    """One code, as the kernels need it."""

    nodes: NDArray[np.int32]
    """These are the (L, 6) nodes of the recursion, parents first."""
    outputs: NDArray[np.int32]
    """(columns, 2) each column's user and its largest bit, which is 1. A silent column has the spare user K, and 0."""
    tops: NDArray[np.int32]
    """(L,) the highest level of each chip."""
    users: int


@lru_cache(maxsize=16)
def steps_for(code: Code) -> Steps:
    """Return the steps of a recursive code, or of some of its columns."""
    assert code.columns is not None
    nodes = []

    def visit(length: int, row: int, column: int, owner_row: int) -> None:
        if not length:
            return
        r, p = split(length)
        y2_row = row - r
        x2_column = column + capacity(r)
        nodes.append((row, y2_row, p, owner_row, x2_column, x2_column + 1 + capacity(p)))
        visit(r, row, column, owner_row)
        visit(p, y2_row - 1, x2_column + 1, y2_row)

    visit(code.length, row=code.length - 1, column=0, owner_row=code.length)
    outputs = np.tile(np.array([code.users, 0], dtype=np.int32), (capacity(code.length), 1))
    outputs[list(code.columns)] = [(user, 1) for user in range(code.users)]
    return Steps(np.array(nodes, dtype=np.int32), outputs, code.matrix.sum(axis=1, dtype=np.int32), code.users)


def scratch_vectors(sets: int, rows: int, dtype: type = np.int16) -> NDArray[Any]:
    """Return (sets, rows or more, WIDTH) zeroed scratch. Each set has a tile of spare rows, and is aligned."""
    size = sets * (rows + BIT_TILE) * WIDTH * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT_BYTES, dtype=np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT_BYTES
    return raw[start : start + size].view(dtype).reshape(sets, -1, WIDTH)


def bits_buffer(symbols: int, users: int) -> tuple[BitArray, BitArray]:
    """Return a flat buffer with room for `write_bits` to overrun, and its (symbols, users) view."""
    flat = np.empty((symbols + WIDTH) * users + BIT_TILE, dtype=np.uint8)
    return flat, flat[: symbols * users].reshape(symbols, users)


def run_in_vectors(search: Any, y: Float64Array, code: Code, *arguments: Any) -> BitArray:
    """Return the bits (N, K) that the kernel `search` writes, given scratch for five sets of chips and two of bits."""
    flat, bits = bits_buffer(len(y), code.users)
    scratch = (*scratch_vectors(5, code.length), *scratch_vectors(2, code.users, np.uint8))
    search(y, steps_for(code), scratch, flat, *arguments)
    return bits


def first_try(y: NDArray[np.floating], steps: Steps, out: BitArray) -> NDArray[np.intp]:
    """Round y (N, L) and run the NDA into `out`, a flat `bits_buffer`.

    Returns the symbols that are left to decode: those that did not round to a codeword, among them any with NaN or
    infinity, and the last N % WIDTH. For all others, the FDA and ML both give the answer written here.
    """
    symbols, length = y.shape
    y = y.view()
    y.flags.writeable = False  # Otherwise numba compiles once for writeable input and once for read-only input.
    failed = np.empty(symbols, dtype=np.intp)
    rounded, chips = scratch_vectors(2, length)
    (bits,) = scratch_vectors(1, steps.users, np.uint8)
    count = _round_and_check(y, steps, rounded, chips, bits, out, failed)
    return np.concatenate([failed[:count], np.arange(symbols - symbols % WIDTH, symbols)])


@vector_kernel()
def _round_and_check(
    y: Any, steps: Steps, rounded: Any, chips: Any, bits: Any, out: BitArray, failed: NDArray[np.intp]
) -> int:
    """Do `first_try` on each whole vector of symbols. List those that fail in `failed`, and return their number."""
    nodes, outputs, _, users = steps
    length = len(nodes)
    count = 0
    for block in range(len(y) // WIDTH):
        symbol = block * WIDTH
        for row in range(length):
            store(rounded, row, simd.load_rounded(y, symbol * length + row * WIDTH))
        transpose_chips(rounded, length, chips)
        wrong = despread(nodes, outputs, chips, bits)
        write_bits(bits, users, out, symbol)
        if simd.nonzero(wrong):
            store(chips, 0, wrong)
            for place in range(WIDTH):
                # Every symbol is written, and only a failed one moves the end of the list on. That needs no branch.
                failed[count] = symbol + place
                count += chips[0, place] != 0
    return count


@inner_kernel()
def despread(nodes: NDArray[np.int32], outputs: NDArray[np.int32], chips: Any, bits: Any) -> Any:
    """Turn `chips`, which are used up, into `bits` held to 0 or 1. Return a vector that is 0 for each codeword."""
    wrong = fill(0)
    for node in range(len(nodes)):
        y1_row = nodes[node, _Y1_ROW]
        y2_row = nodes[node, _Y2_ROW]
        owner_row = nodes[node, _OWNER_ROW]
        x4_column = nodes[node, _X4_COLUMN]
        y2 = load(chips, y2_row)
        ones = y2
        for j in range(nodes[node, _PAIRS]):
            y1 = load(chips, y1_row - j)
            mixed = y1 + load(chips, y2_row - 1 - j) - y2
            store(chips, y1_row - j, mixed >> 1)
            store(chips, y2_row - 1 - j, y1 - (mixed >> 1))
            ones += mixed & 1
            column = np.uintp(x4_column + j)
            bit = mixed & outputs[column, _LARGEST_BIT]
            wrong |= (mixed & 1) ^ bit
            store(bits, outputs[column, _USER], bit)
        store(chips, owner_row, load(chips, owner_row) - ones)
    for node in range(len(nodes)):
        column = np.uintp(nodes[node, _X2_COLUMN])
        x2 = load(chips, nodes[node, _Y2_ROW])
        bit = min(max(x2, 0), outputs[column, _LARGEST_BIT])
        wrong |= x2 ^ bit
        store(bits, outputs[column, _USER], bit)
    return wrong


@inner_kernel()
def respread(nodes: NDArray[np.int32], outputs: NDArray[np.int32], bits: Any, chips: Any) -> None:
    """Fill `chips` with the codewords of `bits`. This is `despread` backwards, and takes a time linear in K."""
    for node in range(len(nodes)):
        store(chips, nodes[node, _Y2_ROW], load(bits, outputs[nodes[node, _X2_COLUMN], _USER]))
    for node in range(len(nodes) - 1, -1, -1):
        y1_row = nodes[node, _Y1_ROW]
        y2_row = nodes[node, _Y2_ROW]
        owner_row = nodes[node, _OWNER_ROW]
        x4_column = nodes[node, _X4_COLUMN]
        y2 = load(chips, y2_row)
        ones = y2
        for j in range(nodes[node, _PAIRS]):
            bit = load(bits, outputs[x4_column + j, _USER])
            from_x1 = load(chips, y1_row - j)
            from_x3 = load(chips, y2_row - 1 - j)
            store(chips, y1_row - j, from_x1 + from_x3)
            store(chips, y2_row - 1 - j, from_x1 - from_x3 + y2 + bit)
            ones += bit
        store(chips, owner_row, load(chips, owner_row) + ones)


@inner_kernel()
def keep_bits(mask: Any, trial: Any, bits: Any, users: int) -> None:
    """Copy the bits `trial` to `bits`, in the places where `mask` is set."""
    for user in range(users):
        store(bits, user, where(mask, load(trial, user), load(bits, user)))


@inner_kernel()
def write_bits(bits: Any, users: int, out: BitArray, symbol: int) -> None:
    """Copy `bits` to WIDTH rows of the flat (N, K) `out`, from row `symbol`. Up to a tile spills into later rows."""
    for place in range(0, WIDTH, BIT_TILE):
        # The last tile goes first, so that what it spills into the next symbol is then overwritten.
        for tile in range((users - 1) // BIT_TILE, -1, -1):
            user = tile * BIT_TILE
            simd.transpose_tile(bits, user * WIDTH + place, WIDTH, out, (symbol + place) * users + user, users)


@inner_kernel()
def transpose_chips(by_symbol: Any, length: int, chips: Any) -> None:
    """Fill `chips` from scratch that holds WIDTH symbols one after another. This spills into the spare rows."""
    for row in range(0, length, CHIP_TILE):
        for place in range(0, WIDTH, CHIP_TILE):
            simd.transpose_tile(by_symbol, place * length + row, length, chips, row * WIDTH + place, WIDTH)

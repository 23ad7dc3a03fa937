"""The noiseless decoding algorithm as a table of steps, run on WIDTH integer vectors at once.

Each node of the recursion (see construction.py) turns its chips, in place, into those of its two shorter codes:
y1[:p] + y3 - y2 = 2 (C_r x1)[:p] + x4. What is left in its middle chip, once the bits of x3 are taken off, is x2.
Every step can be undone, so a vector is a codeword exactly when all that comes out is 0 or 1.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.code import Code
from ocdma_bench.coding.construction import capacity, split
from ocdma_bench.coding.decoders import simd
from ocdma_bench.coding.decoders.simd import BIT_TILE, CHIP_TILE, WIDTH, fill, load, store, vector_kernel, where


class Steps(NamedTuple):
    nodes: NDArray[np.int32]
    """(L, 6), parents first: row of y1[0]; row of y2; p; row of the y2 that counts these users in its x3 (or the
    spare row L); column of x2; column of x4[0]."""
    outputs: NDArray[np.int32]
    """(columns, 2): the user on that column and its largest bit: 1, or the spare user K and 0 if it is silent."""
    tops: NDArray[np.int32]
    """(L,): the highest level of each chip."""
    users: int


@lru_cache(maxsize=16)
def steps_for(code: Code) -> Steps:
    assert code.columns is not None
    nodes = []

    def visit(length: int, row: int, column: int, owner: int) -> None:
        if length:
            r, p = split(length)
            x2 = column + capacity(r)
            nodes.append((row, row - r, p, owner, x2, x2 + 1 + capacity(p)))
            visit(r, row, column, owner)
            visit(p, row - r - 1, x2 + 1, row - r)

    visit(code.length, code.length - 1, 0, code.length)
    outputs = np.tile(np.array([code.users, 0], dtype=np.int32), (capacity(code.length), 1))
    outputs[list(code.columns)] = [(user, 1) for user in range(code.users)]
    return Steps(np.array(nodes, dtype=np.int32), outputs, code.matrix.sum(axis=1, dtype=np.int32), code.users)


def vectors(sets: int, rows: int, dtype: type = np.int16) -> NDArray[Any]:
    """Return (sets, rows or more, WIDTH) zeroed scratch. Each set has a tile of spare rows, and is aligned."""
    size = sets * (rows + BIT_TILE) * WIDTH * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, dtype=np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(sets, -1, WIDTH)


def bits_buffer(symbols: int, users: int) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """A flat buffer with room for `write_bits` to overrun, and its (symbols, users) view."""
    flat = np.empty((symbols + WIDTH) * users + BIT_TILE, dtype=np.uint8)
    return flat, flat[: symbols * users].reshape(symbols, users)


def run_in_vectors(search: Any, y: NDArray[np.float64], code: Code, *arguments: Any) -> NDArray[np.uint8]:
    """The bits (N, K) that the kernel `search` writes, given scratch for five sets of chips and two of bits."""
    flat, out = bits_buffer(len(y), code.users)
    scratch = (*vectors(5, code.length), *vectors(2, code.users, np.uint8))
    search(y, steps_for(code), scratch, flat, *arguments)
    return out


@vector_kernel()
def despread(nodes: NDArray[np.int32], outputs: NDArray[np.int32], chips: Any, bits: Any) -> Any:
    """Chips (L, WIDTH), which are used up, to bits (K, WIDTH) held to 0 or 1. Returns 0 where they were a codeword."""
    wrong = fill(0)
    for node in range(len(nodes)):
        first, middle, owner, x4 = nodes[node, 0], nodes[node, 1], nodes[node, 3], nodes[node, 5]
        y2 = ones = load(chips, middle)
        for j in range(nodes[node, 2]):
            y1 = load(chips, first - j)
            mixed = y1 + load(chips, middle - 1 - j) - y2
            store(chips, first - j, mixed >> 1)
            store(chips, middle - 1 - j, y1 - (mixed >> 1))
            ones += mixed & 1
            column = np.uintp(x4 + j)
            bit = mixed & outputs[column, 1]
            wrong |= (mixed & 1) ^ bit
            store(bits, outputs[column, 0], bit)
        store(chips, owner, load(chips, owner) - ones)
    for node in range(len(nodes)):
        column = np.uintp(nodes[node, 4])
        x2 = load(chips, nodes[node, 1])
        bit = min(max(x2, 0), outputs[column, 1])
        wrong |= x2 ^ bit
        store(bits, outputs[column, 0], bit)
    return wrong


@vector_kernel()
def respread(nodes: NDArray[np.int32], outputs: NDArray[np.int32], bits: Any, chips: Any) -> None:
    """`despread` backwards: the codewords (L, WIDTH) of bits (K, WIDTH), in time linear in K."""
    for node in range(len(nodes)):
        store(chips, nodes[node, 1], load(bits, outputs[nodes[node, 4], 0]))
    for node in range(len(nodes) - 1, -1, -1):
        first, middle, owner, x4 = nodes[node, 0], nodes[node, 1], nodes[node, 3], nodes[node, 5]
        y2 = ones = load(chips, middle)
        for j in range(nodes[node, 2]):
            bit = load(bits, outputs[x4 + j, 0])
            left, right = load(chips, first - j), load(chips, middle - 1 - j)
            store(chips, first - j, left + right)
            store(chips, middle - 1 - j, left - right + y2 + bit)
            ones += bit
        store(chips, owner, load(chips, owner) + ones)


@vector_kernel()
def keep_bits(mask: Any, trial: Any, bits: Any, users: int) -> None:
    """Copy `trial` to `bits`, both (K, WIDTH), where `mask` is set."""
    for user in range(users):
        store(bits, user, where(mask, load(trial, user), load(bits, user)))


@vector_kernel()
def write_bits(bits: Any, users: int, out: NDArray[np.uint8], symbol: int) -> None:
    """Bits (K, WIDTH) to WIDTH rows of the flat (N, K) `out`. Spills up to a tile into the rows that follow."""
    for place in range(0, WIDTH, BIT_TILE):
        # Last tile first: what it spills into the next symbol is then overwritten.
        for tile in range((users - 1) // BIT_TILE, -1, -1):
            user = tile * BIT_TILE
            simd.transpose_tile(bits, user * WIDTH + place, WIDTH, out, (symbol + place) * users + user, users)


@vector_kernel()
def transpose_chips(by_symbol: Any, length: int, chips: Any) -> None:
    """Scratch that holds WIDTH symbols one after another, to chips (L, WIDTH). Spills into the spare rows."""
    for row in range(0, length, CHIP_TILE):
        for place in range(0, WIDTH, CHIP_TILE):
            simd.transpose_tile(by_symbol, place * length + row, length, chips, row * WIDTH + place, WIDTH)


@vector_kernel()
def _round_and_check(
    y: Any, steps: Steps, rounded: Any, chips: Any, bits: Any, out: NDArray[np.uint8], failed: NDArray[np.intp]
) -> int:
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
                failed[count] = symbol + place
                count += chips[0, place] != 0
    return count


def first_try(y: NDArray[np.floating], steps: Steps, out: NDArray[np.uint8]) -> NDArray[np.intp]:
    """Round y (N, L) and run the NDA into `out`, a flat `bits_buffer`.

    Returns the symbols that are left to decode: those that did not round to a codeword, among them any with NaN or
    infinity, and the last N % WIDTH. For all others, the FDA and ML both give the answer written here.
    """
    symbols, length = y.shape
    y = y.view()
    y.flags.writeable = False  # Or numba compiles once for writeable input and once for read-only input.
    failed = np.empty(symbols, dtype=np.intp)
    rounded, chips = vectors(2, length)
    (bits,) = vectors(1, steps.users, np.uint8)
    count = _round_and_check(y, steps, rounded, chips, bits, out, failed)
    return np.concatenate([failed[:count], np.arange(symbols - symbols % WIDTH, symbols)])

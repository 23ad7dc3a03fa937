"""Exact maximum likelihood for recursive codes: successive cancellation along the recursion, with backtracking.

A recursive code is a node whose chips are y1, y2 (one chip) and y3, and whose users are x1, x2 (one user), x3 and x4.
y2 counts the ones in x2 and x3. The others come from the chips of two shorter codes, u = C_r x1 and v = C_p x3:

    y1 = u + v        y3 = u - v + y2 + x4

Each chip has a table of costs, its squared distance from what was received, for WINDOW levels. Once y2 is chosen, the
least cost over u and x4 makes a table for each chip of v. So v can be searched alone, as a code half as long with
about half the wrong chips, and checked against y2 before any u is tried. Then u is searched given v, and last comes x4.

The sum of the least costs of all open tables bounds a branch from below. The search goes depth first up to a limit on
that bound, and raises the limit until it holds a codeword. Nothing is left out but levels beyond a chip's first window.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.construction import capacity, recursive_matrix, split
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.jit import kernel

WINDOW = 4
"""A level outside costs at least 4 A^2 more than the nearest. A codeword that costs more than that is not proved."""

_CHOOSE_Y2, _TABLE_V, _CHECK_Y2, _TABLE_U, _CHOOSE_X4 = range(5)
"""These are the kinds of step, in the order in which a node takes them."""
_USER = 6
_LARGEST_BIT = 7
"""These are the last two columns of a step."""
_FIRST_LIMIT = 1.0
_LIMIT_STEP = 0.5
"""The limit on the bound starts at _FIRST_LIMIT, in units of A^2, and rises by at least this much at a time."""
_TIE = 1e-11
"""Costs that differ by less than this are equal."""
_STEPS_PER_BRANCH = 4
"""This makes a unit of the budget take about as long as in the other searches."""
_WORK_PER_CALL = 2_000_000
"""The kernel returns after this many steps, so that a cancel is noticed."""


class _Program(NamedTuple):
    """The recursion of one code as a flat list of steps. A slot holds the table and the value of one chip."""

    steps: NDArray[np.uint32]
    """Each row of (S, 8) is a kind; the slots of y1, y3, y2, v and u; a user (or the spare K); and its largest bit."""
    tops: NDArray[np.int64]
    """Each slot has this highest level. The first L slots are the chips, and the rest those of the shorter codes."""


@lru_cache(maxsize=16)
def _program(code: Code) -> _Program:
    assert code.columns is not None
    users = np.full(capacity(code.length), code.users)
    users[list(code.columns)] = range(code.users)
    steps: list[tuple[int, ...]] = []
    tops = code.matrix.sum(axis=1).tolist()

    def new_slots(length: int, column: int, count: int) -> list[int]:
        """Add `count` slots for the chips of the shorter code of this `length`, whose users begin at `column`."""
        speaking = users[column : column + capacity(length)] < code.users
        tops.extend((recursive_matrix(length)[::-1][:count] @ speaking.astype(np.int64)).tolist())
        return list(range(len(tops) - count, len(tops)))

    def visit(slots: list[int], column: int) -> None:
        """Add the steps of the node whose chips are in `slots`, and whose users begin at `column`."""
        if not slots:
            return
        r, p = split(len(slots))
        x2 = column + capacity(r)
        v = new_slots(p, x2 + 1, p)
        u = new_slots(r, column, p)
        x4 = users[x2 + 1 + capacity(p) :]
        pairs = [(slots[j], slots[r + 1 + j], slots[r], v[j], u[j], x4[j], x4[j] < code.users) for j in range(p)]
        middle = (0, 0, slots[r], 0, 0, users[x2], users[x2] < code.users)
        steps.extend([(_CHOOSE_Y2, *middle), *((_TABLE_V, *pair) for pair in pairs)])
        visit(v, x2 + 1)
        steps.extend([(_CHECK_Y2, *middle), *((_TABLE_U, *pair) for pair in pairs)])
        visit(u + slots[p:r], column)
        steps.extend((_CHOOSE_X4, *pair) for pair in pairs)

    visit(list(range(code.length))[::-1], 0)
    return _Program(np.array(steps, dtype=np.uint32), np.array(tops))


@kernel(inline="always")
def _read(y: Any, tops: Any, base: Any, tables: Any, least: Any) -> tuple[float, float]:
    """Fill the chips' tables, less each nearest level's cost. Returns the sum of those, and the least cost left out."""
    rounding = 0.0
    outside = np.inf
    for chip in range(len(y)):
        held = min(max(y[chip], 0.0), np.float64(tops[chip]))
        nearest = np.rint(held)
        base[chip] = max(min(int(held + 1 - WINDOW / 2), tops[chip] + 1 - WINDOW), 0)
        least[chip] = 0.0
        rounding += (y[chip] - nearest) ** 2
        for place in range(-1, WINDOW + 1):
            level = base[chip] + place
            cost = np.inf
            if 0 <= level <= tops[chip]:
                cost = (level - nearest) * (level + nearest - 2 * y[chip])
            if 0 <= place < WINDOW:
                tables[chip, place + 1] = cost
            else:
                outside = min(outside, cost)
    return rounding, outside


@kernel()
def _search(y: Any, program: Any, budget: int, ceilings: Any, sums: Any, state: Any, answers: Any) -> bool:
    """Fill the `answers`, and return whether it has finished. If not, `state` holds where it goes on.

    Column i + 1 of a slot's table is for the level base + i, and the columns at both ends stay infinite. `either` holds
    the cost of each u - v, whichever x4 is, with WINDOW such columns at both ends.

    `stack` holds `height` choices that are left for later. `best` is the cost of the best codeword so far, `beyond` the
    least cost that was cut off by the `limit`, and `outside` the least cost of a level outside the tables. It is one
    long function because its steps share all of that, and run a few nanoseconds each.
    """
    steps, tops = program
    position, limits, base, value, ones_before, tables, least, either, stack, stack_costs, bits = state
    out, has_codeword, proved = answers
    first, height, spent = position
    limit, beyond, best, outside = limits
    work = 0
    for symbol in range(first, len(y)):
        if not spent:
            rounding, outside = _read(y[symbol], tops, base, tables, least)
            limit = -1.0
            beyond = 0.0
            best = ceilings[symbol] - rounding
            height = 0
        while True:
            if work > _WORK_PER_CALL:
                position[0] = symbol
                position[1] = height
                position[2] = spent
                limits[0] = limit
                limits[1] = beyond
                limits[2] = best
                limits[3] = outside
                return False
            if not height and (limit >= best - _TIE or beyond >= best - _TIE):
                proved[symbol] = best <= outside
                break
            if spent > budget * _STEPS_PER_BRANCH:
                break
            if height:
                height -= 1
                step = stack[height, 0]
                choice = stack[height, 1]
                ones = stack[height, 2]
                cost = stack_costs[height]
            else:
                limit = min(max(limit + _LIMIT_STEP, beyond, _FIRST_LIMIT), best - _TIE)
                beyond = np.inf
                step = 0
                choice = -1
                ones = 0
                cost = 0.0

            began = step
            while cost <= limit and step < len(steps):
                at = np.uintp(step)
                kind = steps[at, 0]
                y1 = steps[at, 1]
                y3 = steps[at, 2]
                y2 = steps[at, 3]
                v = steps[at, 4]
                u = steps[at, 5]
                if kind == _TABLE_V:
                    for k in range(WINDOW + 1):
                        with_x4 = tables[y3, k + 1] if steps[at, _LARGEST_BIT] else np.inf
                        either[y3, WINDOW + k] = min(tables[y3, k], with_x4)
                    gap = base[y1] - (base[y3] - value[y2] - 1)
                    base[v] = (gap - WINDOW + 1) >> 1
                    lowest = np.inf
                    for n in range(WINDOW):
                        start = np.uintp(WINDOW + gap - 2 * (base[v] + n))
                        entry = np.inf
                        for i in range(WINDOW):
                            entry = min(entry, tables[y1, i + 1] + either[y3, start + np.uintp(i)])
                        if not 0 <= base[v] + n <= tops[v]:
                            entry = np.inf
                        tables[v, n + 1] = entry
                        lowest = min(lowest, entry)
                    least[v] = lowest
                    cost += lowest - least[y1] - least[y3]
                elif kind == _TABLE_U:
                    start = np.uintp(WINDOW + base[y1] - (base[y3] - value[y2] - 1) - 2 * value[v])
                    base[u] = base[y1] - value[v]
                    lowest = np.inf
                    for i in range(WINDOW):
                        entry = tables[y1, i + 1] + either[y3, start + np.uintp(i)]
                        if not 0 <= base[u] + i <= tops[u]:
                            entry = np.inf
                        tables[u, i + 1] = entry
                        lowest = min(lowest, entry)
                    least[u] = lowest
                    cost += lowest - tables[v, np.uintp(value[v] - base[v] + 1)]
                elif kind == _CHECK_Y2:
                    x2 = value[y2] - (ones - ones_before[y2])
                    if not 0 <= x2 <= steps[at, _LARGEST_BIT]:
                        cost = np.inf
                    bits[steps[at, _USER]] = x2
                    ones += x2
                else:
                    if kind == _CHOOSE_Y2:
                        slot = y2
                        start = np.uintp(1)
                        options = WINDOW
                        paid = least[y2]
                    else:
                        value[y1] = value[u] + value[v]
                        level = value[u] - value[v] + value[y2]
                        slot = y3
                        start = np.uintp(level - base[y3] + 1)
                        options = 2 if steps[at, _LARGEST_BIT] else 1
                        paid = min(tables[y3, start], tables[y3, start + np.uintp(options - 1)])
                    if choice < 0:  # Take the cheapest, which has been paid for, and keep the others for later.
                        for option in range(options):
                            other = cost + (tables[slot, start + np.uintp(option)] - paid)
                            if choice < 0 and tables[slot, start + np.uintp(option)] == paid:
                                choice = option
                            elif other <= limit:
                                stack[height, 0] = step
                                stack[height, 1] = option
                                stack[height, 2] = ones
                                stack_costs[height] = other
                                height += 1
                            else:
                                beyond = min(beyond, other)
                    value[slot] = base[slot] + np.int64(start) - 1 + choice
                    if kind == _CHOOSE_Y2:
                        ones_before[y2] = ones
                    else:
                        bits[steps[at, _USER]] = choice
                        ones += choice
                    choice = -1
                step += 1
            spent += 1 + step - began
            work += 1 + step - began

            if cost > limit:
                beyond = min(beyond, cost)
            elif sums[symbol, 0] <= ones <= sums[symbol, 1]:
                best = cost
                limit = cost - _TIE
                has_codeword[symbol] = True
                for user in range(out.shape[1]):
                    out[symbol, user] = bits[user]
        spent = 0
    return True


def search_successively(
    y: Float64Array,
    code: Code,
    budget: int,
    ceilings: Float64Array | None = None,
    sums: Float64Array | None = None,
) -> tuple[BitArray, NDArray[np.bool_], NDArray[np.bool_]]:
    """Return for finite y (N, L) the bits (N, K), whether a codeword was found (N,), and whether none is nearer (N,).

    Only codewords count whose squared distance is below `ceilings` (N,) and whose ones are within `sums` (N, 2).
    """
    program = _program(code)
    symbols = len(y)
    slots = len(program.tops)
    deepest = WINDOW * code.length + code.users
    position = np.zeros(3, dtype=np.int64)
    limits = np.zeros(4)
    base, value, ones_before = np.zeros((3, slots), dtype=np.int64)
    tables = np.full((slots, WINDOW + 2), np.inf)
    least = np.zeros(slots)
    either = np.full((slots, 3 * WINDOW + 1), np.inf)
    stack = np.empty((deepest, 3), dtype=np.int64)
    stack_costs = np.empty(deepest)
    bits = np.empty(code.users + 1, dtype=np.uint8)
    state = (position, limits, base, value, ones_before, tables, least, either, stack, stack_costs, bits)
    answers = np.zeros((symbols, code.users), dtype=np.uint8), np.zeros(symbols, np.bool_), np.zeros(symbols, np.bool_)
    if ceilings is None:
        ceilings = np.full(symbols, np.inf)
    if sums is None:
        sums = np.tile([0.0, code.users], (symbols, 1))
    while not _search(np.ascontiguousarray(y), program, budget, ceilings, sums, state, answers):
        checkpoint()
    return answers

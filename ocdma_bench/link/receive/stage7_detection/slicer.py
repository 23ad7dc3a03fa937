"""Detection chip by chip: a slicer with decision feedback.

    y[n] = g(z[n] - sum over m >= 1 of F[m](d[n - m])),    d[n] = the whole level nearest to y[n]

The map g is piecewise linear. It takes each received level f(a) to a, and each threshold to the point halfway between
two whole levels. The decoders get y, so they weigh each level's own noise without knowing of it.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.stage6_levels.curve import LevelMap

_CELLS = 2048
"""The map g is tabulated in this many steps."""


class Slicer:
    def __init__(
        self, levels: LevelMap, feedback: Float32Array, thresholds: Float64Array | None = None, least_step: float = 0.0
    ) -> None:
        """`feedback` is F, as in `Equaliser`. Without (top,) `thresholds`, they lie halfway between the levels.

        The map g takes the top levels to be at least `least_step` apart, so that it does not magnify their noise.
        """
        self._least_step = least_step
        self.levels = levels
        self.feedback = feedback
        self.top = len(levels.curve) - 1
        self.weighs_noise = thresholds is not None
        self.thresholds = levels.midpoints if thresholds is None else thresholds
        self.postcursors = 0.0
        """A chip adds this many times its own energy to later ones."""
        if feedback.size:
            self.postcursors = float(np.sum((np.ptp(feedback, axis=0) / self.top) ** 2))
        self.table = np.zeros(0, dtype=np.float32)
        """This holds g at even steps, then its first argument and the steps per level. It is empty if g(z) = z."""
        self.cell_levels = np.zeros(0, dtype=np.int16)
        """This is the decision in each step of `table`. Feedback waits for it, and it is quicker to have than y."""
        if self.weighs_noise or not levels.is_even:
            self.table = self._tabulate()
        if self.table.size and feedback.size:
            self.cell_levels = self.decide((self.table[:_CELLS] + self.table[1 : _CELLS + 1]) / 2)

    def _tabulate(self) -> Float32Array:
        curve = self.levels.curve
        knots = np.empty(2 * self.top + 3)
        knots[1::2] = curve
        knots[2:-1:2] = self.thresholds
        knots[0] = 2 * curve[0] - self.thresholds[0]
        knots[-1] = 2 * curve[-1] - self.thresholds[-1]
        if self._least_step:
            gaps = np.diff(knots)
            widest = int(gaps.argmax())
            knots[widest + 1 :] = knots[widest] + np.cumsum(np.maximum(gaps[widest:], self._least_step / 2))
        low = knots[0] - 1.0
        step = (knots[-1] + 1.0 - low) / _CELLS
        values = low + step * np.arange(_CELLS + 1)
        table = np.empty(_CELLS + 3, dtype=np.float32)
        # Beyond the outermost knots the slope is 1. That of two merged levels would blow up the noise.
        table[:-2] = (
            np.interp(values, knots, (np.arange(len(knots)) - 1) / 2) + values - values.clip(knots[0], knots[-1])
        )
        table[-2:] = low, 1 / step
        return table

    def decide(self, chips: Float32Array | Float64Array) -> NDArray[np.int16]:
        return self.levels.nearest(chips)

    def pending(self, levels: Float32Array | Float64Array) -> Float32Array:
        """(taps,) what chips that end with `levels` add to the chips after them."""
        last = levels[len(levels) - min(self.feedback.shape[1], len(levels)) :]
        return interference(self.decide(last), self.feedback)[len(last) :]

    @cached_property
    def after_header(self) -> Float32Array:
        """(taps,) what the header adds to the first chips of a payload."""
        return self.pending(self.levels.sent)

    def expected(self, levels: Float32Array | Float64Array) -> Float64Array:
        """(N,) z for chips of these levels, with no noise and nothing before them."""
        return self.levels.received(levels) + interference(self.decide(levels), self.feedback)[: len(levels)]

    def straighten(self, values: Float32Array | Float64Array) -> Float32Array:
        """Return g(`values`), in the same shape: y for chips whose feedback has already been taken off."""
        chips = values.astype(np.float32)
        self._slice_in_place(chips.reshape(-1), np.zeros(0, dtype=np.float32))
        return chips

    def slice(self, observed: Float64Array, pending: Float32Array) -> Float32Array:
        """(rows, N) y for each row of z = `observed`, with the slicer's own decisions fed back after `pending`."""
        chips = observed.astype(np.float32)
        for row in chips:
            self._slice_in_place(row, pending.copy())
        return chips

    def _slice_in_place(self, chips: Float32Array, pending: Float32Array) -> None:
        slice_block(
            chips, self.table, self.cell_levels, self.feedback, pending, np.array([self.top], dtype=np.float32), 0
        )


@kernel(fastmath=True)
def interference(levels: NDArray[np.int16], feedback: Float32Array) -> Float32Array:
    """(N + taps,) what chips of these (N,) levels add to each other, and to the chips after them."""
    taps = feedback.shape[1]
    out = np.zeros(len(levels) + taps, dtype=np.float32)
    for tap in range(taps):
        later = out[tap + 1 :]
        for n in range(len(levels)):
            later[n] += feedback[np.uint16(levels[n]), tap]
    return out


@kernel(fastmath=True, inline="always")
def _look_up(value: np.float32, table: Float32Array) -> tuple[np.float32, np.uint32]:
    """Return g(`value`), and the cell of the table in which it lies."""
    place = (value - table[_CELLS + 1]) * table[_CELLS + 2]
    cell = np.uint32(min(max(place, np.float32(0)), np.float32(_CELLS - 1)))
    return table[cell] + (place - np.float32(cell)) * (table[cell + np.uint32(1)] - table[cell]), cell


@kernel(fastmath=True)
def slice_block(
    block: Float32Array,
    table: Float32Array,
    cell_levels: NDArray[np.int16],
    feedback: Float32Array,
    pending: Float32Array,
    peaks: Float32Array,
    row: int,
) -> None:
    """Turn z into y in place, and keep `pending` up to date. The first chip is chip number `row` of a symbol.

    Each decision is held to the highest level that its row can have, which ends a run of wrong feedback sooner.
    """
    last = pending.size - 1
    if last < 0:
        if table.size:
            for n in range(block.size):
                block[n], _ = _look_up(block[n], table)
        return
    due = pending[0]
    for n in range(block.size):
        chip = block[n] - due
        if table.size:
            block[n], cell = _look_up(chip, table)
            level = min(np.uint32(cell_levels[cell]), np.uint32(peaks[row]))
        else:
            block[n] = chip
            level = np.uint32(min(max(np.rint(chip), np.float32(0)), peaks[row]))
        row = row + 1 if row + 1 < peaks.size else 0
        due = feedback[level, 0]
        if last:
            due += pending[1]
            for tap in range(1, last):
                pending[tap] = pending[tap + 1] + feedback[level, tap]
            pending[last] = feedback[level, last]
    pending[0] = due

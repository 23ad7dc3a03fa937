"""Detection chip by chip: a slicer with decision feedback.

    y[n] = f^-1(z[n] - sum over m >= 1 of F[m](d[n - m])),    d[n] = the level nearest to y[n]

The decoders get y. With `receiver.feedback_taps = 0` there is no F.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.stage6_levels.curve import LevelMap

_CELLS = 2048
_PROPAGATION = 4.0
"""Decisions that a wrong one spoils, for each unit of energy in the postcursors."""


class Slicer:
    def __init__(self, levels: LevelMap, feedback: Float32Array) -> None:
        """`feedback` is F, as in `Equaliser`."""
        self.levels, self.feedback, self.top = levels, feedback, len(levels.curve) - 1
        self.postcursors = float(np.sum((np.ptp(feedback, axis=0) / self.top) ** 2)) if feedback.size else 0.0
        """The energy that a chip adds to later ones, over its own."""
        self.inverse = np.zeros(0, dtype=np.float32)
        """f^-1 at even steps, followed by the first argument and the steps per level. Empty if the levels are even."""
        if not levels.is_even:
            low, high = levels.curve[0] - 1.0, levels.curve[-1] + 1.0
            table = levels.straighten(np.linspace(low, high, _CELLS + 1))
            self.inverse = np.append(table, [low, _CELLS / (high - low)]).astype(np.float32)

    def decide(self, chips: Float32Array | Float64Array) -> NDArray[np.int16]:
        return np.rint(chips).clip(0, self.top).astype(np.int16)

    def wrong_share(self, noise: float) -> float:
        """Roughly how many decisions are wrong in this much noise. The more it feeds back, the more each spoils."""
        return math.erfc(0.5 / math.sqrt(2 * noise + 1e-30)) * (1 + _PROPAGATION * self.postcursors)

    def pending(self, levels: Float32Array | Float64Array) -> Float32Array:
        """(taps,) what chips that end with `levels` add to the chips after them."""
        last = levels[len(levels) - min(self.feedback.shape[1], len(levels)) :]
        return interference(self.decide(last), self.feedback)[len(last) :]

    def expected(self, levels: Float32Array | Float64Array) -> Float64Array:
        """(N,) z for chips of these levels, with no noise and nothing before them."""
        return self.levels.received(levels) + interference(self.decide(levels), self.feedback)[: len(levels)]

    def slice(self, observed: Float32Array, pending: Float32Array) -> Float32Array:
        """(N,) y for z = `observed`."""
        chips = observed.copy()
        slice_block(chips, self.inverse, self.feedback, pending.copy(), np.array([self.top], dtype=np.float32), 0)
        return chips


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
def _straightened(value: np.float32, inverse: Float32Array) -> np.float32:
    at = (value - inverse[_CELLS + 1]) * inverse[_CELLS + 2]
    cell = np.uint32(min(max(at, np.float32(0)), np.float32(_CELLS - 1)))
    return inverse[cell] + (at - np.float32(cell)) * (inverse[cell + np.uint32(1)] - inverse[cell])


@kernel(fastmath=True)
def slice_block(
    block: Float32Array,
    inverse: Float32Array,
    feedback: Float32Array,
    pending: Float32Array,
    peaks: Float32Array,
    row: int,
) -> None:
    """Turn z into y in place, and keep `pending` up to date. The first chip is that of `row` of a symbol.

    Holding each decision to its row's peak ends a run of wrong feedback sooner.
    """
    last = pending.size - 1
    if last < 0:
        for n in range(block.size if inverse.size else 0):
            block[n] = _straightened(block[n], inverse)
        return
    due = pending[0]
    for n in range(block.size):
        chip = block[n] - due
        if inverse.size:
            chip = _straightened(chip, inverse)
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

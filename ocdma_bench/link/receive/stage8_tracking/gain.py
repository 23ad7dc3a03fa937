"""Gain and baseline tracking, and with it the pass over a payload that turns z into chips.

    z in levels = (the equaliser's output - centre) / size + pivot

Centre and size run straight from header to header. Where the error shows that this is not enough, decision-directed
loops steer them by the least-mean-squares (LMS) algorithm. With e the slicer's error and d its decision:

    centre += rate e size,    size += rate / 2 e (d - mean) / variance size

The centre's loop is of second order, so that it follows a ramp without lagging.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.acceptance import Trial, is_better
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage7_detection.slicer import Slicer, slice_block

_LOOP_CHIPS = (256, 64)
"""Loops of these time constants are tried.

The first gains 19 dB where the gain swings by 30 %. The second gains a further 1.3 dB where it swings by 10 % every
5,000 chips.
"""
_RELIABLE_SIGMA = 0.27
"""With more noise than this, an SNR under 11.5 dB, a decision says too little about where the levels are."""
_LOOP_BLOCK_CHIPS = 16
"""The loops are updated once in this many chips."""
_OPEN_BLOCK_CHIPS = 64
"""With open loops nothing changes quickly, and blocks of this many chips run as vectors."""
_SLOPE_GAIN = 0.1
"""The centre's slope moves by this times the square of the rate, which damps its loop well."""
_MOST_SHRINKING = 16
"""The size may fall by this factor within a payload, and no further."""
_DRIFT_CHIPS = 512
_LEAST_DRIFT = 0.015
"""Loops are tried if this share of the error stays the same over _DRIFT_CHIPS."""
_ERROR_FLOOR = 1e-5
"""Smaller mean square errors are not worth removing: they lie 50 dB below a level."""
_MEAN_TOLERANCE = 0.1
_SPREAD_TOLERANCE = 0.05
"""Loops may move a payload's mean, in levels, and its relative spread this much further from random data's."""
_EMPTY = np.zeros(0, dtype=np.float32)


class Trend(NamedTuple):
    """This is where the pivot lies in the equaliser's output, the size of a level there, and their change per chip."""

    centre: float
    size: float
    centre_slope: float = 0.0
    size_slope: float = 0.0
    rest: float = 0.0
    """With AC coupling, this is the centre's mean in the long run."""
    leak: float = 0.0
    """The centre goes this share of the way back to `rest` with each chip."""


@dataclass(frozen=True, eq=False)
class TrackerState:
    """This is all that one chip hands to the next."""

    trend: Trend
    pending: Float32Array
    row: int = 0
    """The next chip has this place within its symbol."""


@dataclass(frozen=True, eq=False)
class DetectedPayload:
    chips: Float32Array
    """(N,) y, in levels."""
    observed: Float32Array
    """(N,) z, in levels. Without feedback, it is `chips`."""
    error: float
    """This is the mean square distance of `chips` from the nearest level."""
    drift: float
    """This much of `error` stays the same over hundreds of chips."""
    end: TrackerState

    @property
    def trial(self) -> Trial:
        """No chip of a payload is known, so its errors are foretold from the distance to its own decisions."""
        return Trial(math.sqrt(self.error))


class LevelTracker:
    def __init__(self, layout: Layout, slicer: Slicer, sigma: float) -> None:
        """`sigma` is the slicer's error in the training, with the sent chips fed back."""
        self.layout = layout
        self.slicer = slicer
        self.sigma = sigma
        typical = slicer.levels.sent[layout.typical_start :]
        self.pivot = layout.mean + float((slicer.levels.received(typical) - typical).mean())
        """This is the mean of z in levels."""
        self.off_level = float(np.mean((typical - slicer.decide(typical)) ** 2)) if slicer.levels.unequal else 0.0
        """Unequal users put chips between the levels, at this mean square distance from the nearest."""
        self.trusts_decisions = sigma**2 + self.off_level <= _RELIABLE_SIGMA**2
        self.has_steered = False
        """This is true once the loops have been of use."""
        self._loop_chips: tuple[int, ...] = _LOOP_CHIPS

    def run(
        self, forward: Float32Array, droop: Float32Array | None, state: TrackerState, rate: float = 0.0
    ) -> DetectedPayload:
        """Pass once over the equaliser's output, with loops of this bandwidth per chip."""
        trend = np.array(state.trend)
        pending = state.pending.copy()
        chips = np.empty(len(forward), dtype=np.float32)
        observed = np.empty_like(chips) if pending.size else _EMPTY
        moments = (self.pivot, self.layout.mean, self.layout.variance * (1 + self.slicer.postcursors))
        error, drift = _track(
            forward,
            _EMPTY if droop is None else droop,
            trend,
            moments,
            self.slicer.table,
            self.slicer.cell_levels,
            self.slicer.feedback,
            pending,
            self.layout.peaks,
            state.row,
            rate,
            chips,
            observed,
        )
        end = TrackerState(Trend(*trend.tolist()), pending, (state.row + len(chips)) % len(self.layout.peaks))
        return DetectedPayload(chips, observed if pending.size else chips, error, drift, end)

    def refine(
        self, plain: DetectedPayload, forward: Float32Array, droop: Float32Array | None, state: TrackerState
    ) -> DetectedPayload:
        """Return `plain`, the pass with open loops, or a pass with closed ones if the rule prefers it."""
        # The leak of a restored baseline is itself an error, and at a high corner too quick to show as drift.
        drifts = droop is not None or plain.drift > _LEAST_DRIFT * plain.error + _ERROR_FLOOR
        if not (drifts and self.trusts_decisions):
            return plain
        best = plain
        for chips in self._loop_chips:
            steered = self.run(forward, droop, state, 1 / chips)
            if is_better(steered.trial, best.trial) and self._has_kept_its_levels(steered.chips, plain.chips):
                best = steered
                self._loop_chips = (chips,)  # The later payloads of this link try only the winner.
                self.has_steered = True
        return best

    def _has_kept_its_levels(self, steered: Float32Array, plain: Float32Array) -> bool:
        """Say whether the decisions of the `steered` pass can stand in for known chips.

        Loops can settle a whole level off, or shrink all chips onto one level. The payload's mean and spread, which
        should be those of random data, then give it away.
        """
        mean = self.layout.mean
        spread = math.sqrt(self.layout.variance + self.sigma**2)
        chance = math.sqrt(len(self.layout.means) / len(steered))  # A short payload's own moments scatter.
        mean_change = abs(steered.mean() - mean) - abs(plain.mean() - mean)
        spread_change = abs(steered.std() / spread - 1) - abs(plain.std() / spread - 1)
        mean_tolerance = min(_MEAN_TOLERANCE + 2 * spread * chance, 0.5)
        return bool(mean_change < mean_tolerance and spread_change < _SPREAD_TOLERANCE + chance)


@kernel(fastmath=True)
def _track(
    forward: Float32Array,
    droop: Float32Array,
    trend: Float64Array,
    moments: tuple[float, float, float],
    table: Float32Array,
    cell_levels: NDArray[np.int16],
    feedback: Float32Array,
    pending: Float32Array,
    peaks: Float32Array,
    row: int,
    rate: float,
    chips: Float32Array,
    observed: Float32Array,
) -> tuple[float, float]:
    """Fill `chips` and `observed`, move `trend` and `pending` on, and return the mean square error and its slow part.

    `trend` is a `Trend` as an array. `moments` are the pivot, the mean of y and the variance of z. `droop` is empty
    without AC coupling, and `observed` without feedback.
    """
    centre, size, centre_slope, size_slope, rest, leak = trend
    pivot = np.float32(moments[0])
    mean = pivot if observed.size else np.float32(moments[1])
    variance = moments[2]
    top = np.float32(len(feedback) - 1)
    least_size = size / _MOST_SHRINKING
    step = _LOOP_BLOCK_CHIPS if rate else _OPEN_BLOCK_CHIPS
    # Closed loops need no leak. Taken a block at a time, it must never carry the centre past its rest.
    leak = 0.0 if rate else -math.expm1(-step * leak) / step
    squares = slow_squares = slow_offset = slow_tilt = 0.0
    for first in range(0, chips.size, step):
        block = chips[first : first + step]
        source = forward[first : first + step]
        count = block.size

        # Scale the block to levels.
        gain = np.float32(1 / size)
        origin = np.float32(centre)
        if droop.size:
            block_droop = droop[first : first + step]
            running_sum = np.float32(0)
            for n in range(count):
                running_sum += block_droop[n]
                block[n] = (source[n] - origin + running_sum) * gain + pivot
            centre -= running_sum
        else:
            for n in range(count):
                block[n] = (source[n] - origin) * gain + pivot

        # Slice it.
        before = block
        if observed.size:
            before = observed[first:]
            for n in range(count):
                before[n] = block[n]
        if observed.size or table.size:
            slice_block(block, table, cell_levels, feedback, pending, peaks, (row + first) % peaks.size)

        # Correlate its error with a constant, for the baseline, and with the signal, for the gain.
        offset = tilt = square = np.float32(0)
        for n in range(count):
            error = block[n] - min(max(np.rint(block[n]), np.float32(0)), top)
            offset += error
            tilt += error * (before[n] - error - mean)  # The gain scales the interference too.
            square += error * error

        # Steer. A glitch must not throw the loops further than a run of ordinary errors could.
        push = min(max(float(offset), -0.5 * count), 0.5 * count)
        stretch = min(max(float(tilt / variance), -1.0 * count), 1.0 * count)
        centre += count * (centre_slope + leak * (rest - centre)) + rate * push * size
        centre_slope += _SLOPE_GAIN * rate * rate * push * size
        size = max(size + count * size_slope + 0.5 * rate * stretch * size, least_size)

        squares += float(square)
        slow_offset += float(offset)
        slow_tilt += float(tilt)
        if (first + step) % _DRIFT_CHIPS == 0:
            slow_squares += (slow_offset**2 + slow_tilt**2 / variance) / _DRIFT_CHIPS
            slow_offset = slow_tilt = 0.0
    trend[0] = centre
    trend[1] = size
    trend[2] = centre_slope
    # White noise alone puts one chip's error into each of the two slow sums.
    return squares / chips.size, (slow_squares - 2 * squares / _DRIFT_CHIPS) / chips.size

"""Tracking: the gain and baseline through a payload, and with them the pass that turns z into chips.

    z in levels = (z - centre) / size + pivot

Centre and size run straight from header to header. Where that is seen not to be enough, decision-directed loops steer
them (the LMS algorithm; second order for the baseline), and `leakage` follows the two taps next to the main one.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage7_detection.slicer import Slicer, slice_block
from ocdma_bench.link.receive.stage8_tracking.leakage import cancel_leakage

RELIABLE_SIGMA = 0.27
"""With more noise than this, a decision says too little about where the levels are."""
LOOP_CHIPS = (1024.0, 256.0, 64.0)
"""Time constants of the loops. The one with the least error is used."""
_BLOCK = 16
_DRIFT_CHIPS = 512
_LEAST_DRIFT = 0.015
"""Share of the error that must stay the same over _DRIFT_CHIPS before the loops are closed."""
_EXCESS = 1.06
_ERROR_FLOOR = 1e-5
_LOOP_GAIN, _BURST_GAIN, _LEAKAGE_GAIN = 0.01, 0.1, 0.03
"""Shares of the error that each must remove. Decisions flatter themselves by less."""
_LEAKAGE_STEPS = 3
_STRONG_POSTCURSORS = 1.0
_SLIP_LEVELS, _SHRINK = 0.1, 0.05
"""By how much the loops may move the payload's mean and spread further from those of random data."""
_NONE = np.zeros(0, dtype=np.float32)


class Trend(NamedTuple):
    """Where the pivot lies in z, the size of a level there, and their change per chip."""

    centre: float
    size: float
    centre_slope: float = 0.0
    size_slope: float = 0.0
    rest: float = 0.0
    leak: float = 0.0
    """With AC coupling: the centre's long-run mean, and the share of the way back to it that is gone each chip."""


@dataclass(frozen=True, eq=False)
class State:
    """What one chip hands to the next."""

    trend: Trend
    pending: Float32Array
    row: int = 0
    """Of the next chip within its symbol."""


@dataclass(frozen=True, eq=False)
class Pass:
    chips: Float32Array
    """y, in levels."""
    observed: Float32Array
    """z, in levels. Without feedback, it is `chips`."""
    error: float
    """Mean square distance to the nearest level."""
    drift: float
    """The part of `error` that stays the same over hundreds of chips."""
    end: State


class LevelTracker:
    def __init__(self, layout: Layout, slicer: Slicer, sigma: float) -> None:
        """`sigma` is the slicer's error in the training."""
        self.layout, self.slicer, self.sigma = layout, slicer, sigma
        typical = slicer.levels.sent[layout.typical_start :]
        self.pivot = layout.mean + float((slicer.levels.received(typical) - typical).mean())
        """The mean of z in levels."""
        self._variance = layout.variance * (1 + slicer.postcursors)
        self.used: set[str] = set()
        """The corrections that have been of use."""
        self._loop_chips: tuple[float, ...] = LOOP_CHIPS

    def _could_improve(self, payload: Pass) -> bool:
        """Whether `payload` has an error that the training had not, and decisions are good enough to remove it."""
        return self.sigma <= RELIABLE_SIGMA and _EXCESS * self.sigma**2 + _ERROR_FLOOR < payload.error < 1

    def run(self, forward: Float32Array, droop: Float32Array | None, state: State, rate: float = 0.0) -> Pass:
        """One pass over the equaliser's output, with loops of this bandwidth per chip."""
        slicer, trend, pending = self.slicer, np.array(state.trend), state.pending.copy()
        chips = np.empty(len(forward), dtype=np.float32)
        observed = np.empty_like(chips) if pending.size else _NONE
        moments = self.pivot, self.layout.mean, self._variance
        pushes, peaks = _NONE if droop is None else droop, self.layout.peaks
        error, drift = _track(
            forward,
            pushes,
            trend,
            moments,
            slicer.inverse,
            slicer.feedback,
            pending,
            peaks,
            state.row,
            rate,
            chips,
            observed,
        )
        end = State(Trend(*trend.tolist()), pending, (state.row + len(chips)) % len(peaks))
        return Pass(chips, observed if pending.size else chips, error, drift, end)

    def refine(self, plain: Pass, forward: Float32Array, droop: Float32Array | None, state: State) -> Pass:
        """`plain`, the pass with open loops, after whatever decisions plainly improve."""
        best = plain
        # The leak of a restored baseline is itself an error, and at a high corner too quick to show as drift.
        drifts = droop is not None or plain.drift > _LEAST_DRIFT * plain.error + _ERROR_FLOOR
        if self.sigma <= RELIABLE_SIGMA and drifts:
            best = self._steered(plain, forward, droop, state)
        # Unequal users put chips between the levels, in a pattern that would pass for leakage. So does wrong feedback.
        for _ in range(
            0 if self.slicer.levels.unequal or self.slicer.postcursors > _STRONG_POSTCURSORS else _LEAKAGE_STEPS
        ):
            if not self._could_improve(best):
                break
            chips = cancel_leakage(best.chips, self.slicer.top)
            error = float(np.mean((chips - self.slicer.decide(chips)) ** 2))
            if error > (1 - _LEAKAGE_GAIN) * best.error:
                break
            observed = best.observed + (chips - best.chips) if state.pending.size else chips
            best = replace(best, chips=chips, observed=observed, error=error)
            self.used.add("leakage")
        return best

    def _steered(self, plain: Pass, forward: Float32Array, droop: Float32Array | None, state: State) -> Pass:
        passes = {chips: self.run(forward, droop, state, 1 / chips) for chips in self._loop_chips}
        # With much feedback, any change alters which runs of wrong decisions there are.
        enough = plain.error * (1 - (_BURST_GAIN if self.slicer.postcursors > _STRONG_POSTCURSORS else _LOOP_GAIN))
        for chips, steered in sorted(passes.items(), key=lambda item: item[1].error):
            if steered.error < enough and self._is_plausible(steered.chips, plain.chips):
                self._loop_chips = (chips,)
                self.used.add("gain and baseline")
                return steered
        return plain

    def _is_plausible(self, steered: Float32Array, plain: Float32Array) -> bool:
        """Loops can also settle a whole level off, or shrink all chips onto one level."""
        spread = np.sqrt(self.layout.variance + self.sigma**2)
        offsets = [abs(chips.mean() - self.layout.mean) for chips in (steered, plain)]
        scales = [abs(chips.std() / spread - 1) for chips in (steered, plain)]
        chance = np.sqrt(len(self.layout.means) / len(steered))  # A short payload's own moments scatter.
        slip = min(_SLIP_LEVELS + 2 * spread * chance, 0.5)
        return bool(offsets[0] < offsets[1] + slip and scales[0] < scales[1] + _SHRINK + chance)


@kernel(fastmath=True)
def _track(
    forward: Float32Array,
    droop: Float32Array,
    trend: Float64Array,
    moments: tuple[float, float, float],
    inverse: Float32Array,
    feedback: Float32Array,
    pending: Float32Array,
    peaks: Float32Array,
    row: int,
    rate: float,
    chips: Float32Array,
    observed: Float32Array,
) -> tuple[float, float]:
    """Fill `chips` and `observed`, move `trend` and `pending` on, and return the squared error and its slow part."""
    centre, size, centre_slope, size_slope, rest = trend[0], trend[1], trend[2], trend[3], trend[4]
    pivot, mean, variance = np.float32(moments[0]), np.float32(moments[0 if observed.size else 1]), moments[2]
    top, least_size = np.float32(len(feedback) - 1), size / 16
    squares, slow, slow_offset, slow_tilt = 0.0, 0.0, 0.0, 0.0
    # Without the loops nothing changes quickly, and long blocks run as vectors.
    step = _BLOCK if rate else 4 * _BLOCK
    leak = 0.0 if rate else -math.expm1(-step * trend[5]) / step  # A block never goes past the rest.
    for first in range(0, chips.size, step):
        block, source = chips[first : first + step], forward[first : first + step]
        count = block.size
        gain, origin = np.float32(1 / size), np.float32(centre)
        if droop.size:
            pushes, pushed = droop[first : first + step], np.float32(0)
            for n in range(count):
                pushed += pushes[n]
                block[n] = (source[n] - origin + pushed) * gain + pivot
            centre -= pushed
        else:
            for n in range(count):
                block[n] = (source[n] - origin) * gain + pivot
        before = observed[first:] if observed.size else block
        for n in range(count if observed.size else 0):
            before[n] = block[n]
        if observed.size or inverse.size:
            slice_block(block, inverse, feedback, pending, peaks, (row + first) % peaks.size)
        offset, tilt, square = np.float32(0), np.float32(0), np.float32(0)
        for n in range(count):
            error = block[n] - min(max(np.rint(block[n]), np.float32(0)), top)
            offset += error
            tilt += error * (before[n] - error - mean)  # The gain scales the interference too.
            square += error * error
        # A glitch must not throw the loops further than a run of ordinary errors could.
        push = min(max(float(offset), -0.5 * count), 0.5 * count)
        stretch = min(max(float(tilt / variance), -1.0 * count), 1.0 * count)
        centre += count * (centre_slope + leak * (rest - centre)) + rate * push * size
        centre_slope += 0.1 * rate * rate * push * size
        size = max(size + count * size_slope + 0.5 * rate * stretch * size, least_size)
        squares += float(square)
        slow_offset += float(offset)
        slow_tilt += float(tilt)
        if (first + step) % _DRIFT_CHIPS == 0:
            slow += (slow_offset**2 + slow_tilt**2 / variance) / _DRIFT_CHIPS
            slow_offset, slow_tilt = 0.0, 0.0
    trend[0], trend[1], trend[2] = centre, size, centre_slope
    return squares / chips.size, (slow - 2 * squares / _DRIFT_CHIPS) / chips.size

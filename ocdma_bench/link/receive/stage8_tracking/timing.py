"""Decision-directed timing: a second-order loop that follows the clock through a payload.

Its detector is the minimum-mean-square-error one. With e the slicer's error and z' the change of the equaliser's
output with the sampling time, a block lies -sum(e z') / sum(z' z') chips later than it was read.
"""

import numpy as np

from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive.common.filters import Float32Array
from ocdma_bench.link.receive.common.smoothing import smooth
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.link.receive.stage8_tracking.gain import LOOP_CHIPS, LevelTracker, State

_BLOCK_CHIPS = 512
_STEP_CHIPS = 0.05
"""The difference in time from which z' is taken."""
_PHASE_GAIN, _RATE_GAIN = 0.8, 0.25
_MOST_ERROR_CHIPS = 0.1
_SURE_ERROR, _BURST = 0.04, 1.5
"""A block is a burst if its mean square error is above the first, and above the training's times the second."""


def follow_decisions(
    sampler: Sampler,
    equaliser: Equaliser,
    tracker: LevelTracker,
    first: int,
    count: int,
    droop: Float32Array | None,
    state: State,
) -> Clock:
    """The sampler's clock, corrected through the `count` chips from `first`."""
    blocks = count // _BLOCK_CHIPS
    if blocks < 3:
        return sampler.clock
    measured, weights = np.empty(blocks), np.empty(blocks)
    # The loop starts at the rate of the chips before, which the clock's straight line through a payload need not have.
    times = sampler.clock.times(first + _BLOCK_CHIPS * np.array([-1.5, -0.5, 0, 1])) / sampler.clock.samples_per_chip
    rate = float(times[1] - times[0] - (times[3] - times[2]))
    delay = rate / 2
    for block in range(blocks):
        checkpoint()
        at = block * _BLOCK_CHIPS
        forward, later = (
            equaliser.apply(sampler.delayed(delay + step), first + at, _BLOCK_CHIPS)[0] for step in (0, _STEP_CHIPS)
        )
        pushes = None if droop is None else droop[at : at + _BLOCK_CHIPS]
        read = tracker.run(forward, pushes, state, 1 / LOOP_CHIPS[0])
        slope = (later - forward) / np.float32(_STEP_CHIPS * state.trend.size)
        error = -float((read.chips - tracker.slicer.decide(read.chips)) @ slope) / (float(slope @ slope) + 1e-30)
        # The loop coasts through a burst of wrong decisions.
        trust = min(_BURST * tracker.sigma**2 / read.error, 1.0) if read.error > _SURE_ERROR else 1.0
        error = trust * min(max(error, -_MOST_ERROR_CHIPS), _MOST_ERROR_CHIPS)
        measured[block], weights[block] = delay + error, 1 / (read.error + 1e-6)
        rate += _RATE_GAIN * error
        delay, state = delay + _PHASE_GAIN * error + rate, read.end
    curve = smooth(measured, weights)
    ends = curve[-1] + (curve[-1] - curve[-2]) * (count / _BLOCK_CHIPS - blocks + 0.5)
    chips = np.concatenate([[0], _BLOCK_CHIPS * (np.arange(blocks) + 0.5), [count]])
    delays = np.concatenate([[0.0], curve, [ends]])
    if postamble := tracker.layout.postamble.size:  # The next header has its own timing.
        chips, delays = np.append(chips, [count + postamble, count + 2 * postamble]), np.append(delays, [ends, 0.0])
    return sampler.clock.delayed(first + chips, delays)

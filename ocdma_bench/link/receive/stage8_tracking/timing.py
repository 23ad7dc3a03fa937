"""Decision-directed timing: a second-order loop that follows the clock through a payload.

Its detector is the minimum-mean-square-error one. With e the slicer's error, and z' the change of the equaliser's
output with the sampling time, a block lies later than it was read by

    -sum(e z') / sum(z' z') chips.

It serves links whose band at half the chip rate has faded, such as fibre with a dispersion notch there.
"""

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive.common.smoothing import smooth
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.link.receive.stage8_tracking.gain import LevelTracker, TrackerState

_BLOCK_CHIPS = 512
"""The timing is measured once in this many chips."""
_GAIN_LOOP_CHIPS = 1024
"""Meanwhile, the gain and baseline are steered with this time constant."""
_LEAST_BLOCKS = 3
_STEP_CHIPS = 0.05
"""The derivative z' is taken over this difference in time."""
_PHASE_GAIN = 0.8
_RATE_GAIN = 0.25
"""These shares of each block's timing error go to the loop's delay and to its rate."""
_MOST_ERROR_CHIPS = 0.1
"""A greater timing error would close the eye of a slow link, so a measurement is held to this."""
_SURE_ERROR = 0.04
_BURST = 1.5
"""A block holds a burst if its mean square error is above _SURE_ERROR, and above this times the training's."""


def follow_decisions(
    sampler: Sampler,
    equaliser: Equaliser,
    tracker: LevelTracker,
    first: int,
    count: int,
    droop: Float32Array | None,
    state: TrackerState,
) -> Clock:
    """Return the sampler's clock, corrected through the `count` chips from `first`."""
    blocks = count // _BLOCK_CHIPS
    if blocks < _LEAST_BLOCKS:
        return sampler.clock
    delays = np.empty(blocks)
    weights = np.empty(blocks)
    # The loop starts at the rate of the chips before, which the clock's straight line through a payload need not have.
    times = sampler.clock.times(first + _BLOCK_CHIPS * np.array([-1.5, -0.5, 0, 1])) / sampler.clock.samples_per_chip
    rate = float(times[1] - times[0] - (times[3] - times[2]))
    delay = rate / 2
    for block in range(blocks):
        checkpoint()
        at = block * _BLOCK_CHIPS
        forward, _ = equaliser.apply(sampler.delayed(delay), first + at, _BLOCK_CHIPS)
        later, _ = equaliser.apply(sampler.delayed(delay + _STEP_CHIPS), first + at, _BLOCK_CHIPS)
        block_droop = None if droop is None else droop[at : at + _BLOCK_CHIPS]
        read = tracker.run(forward, block_droop, state, 1 / _GAIN_LOOP_CHIPS)
        slope = (later - forward) / np.float32(_STEP_CHIPS * state.trend.size)
        error = -float((read.chips - tracker.slicer.decide(read.chips)) @ slope) / (float(slope @ slope) + 1e-30)
        error = min(max(error, -_MOST_ERROR_CHIPS), _MOST_ERROR_CHIPS)
        if read.error > _SURE_ERROR:  # The loop coasts through a burst of wrong decisions.
            error *= min(_BURST * tracker.sigma**2 / read.error, 1.0)
        delays[block] = delay + error
        weights[block] = 1 / (read.error + 1e-6)
        rate += _RATE_GAIN * error
        delay += _PHASE_GAIN * error + rate
        state = read.end
    return _delayed(sampler.clock, first, count, smooth(delays, weights), len(tracker.layout.postamble))


def _delayed(clock: Clock, first: int, count: int, delays: Float64Array, postamble_chips: int) -> Clock:
    """Delay `clock` through the `count` chips from `first`, by the `delays` of their blocks."""
    last_delay = delays[-1] + (delays[-1] - delays[-2]) * (count / _BLOCK_CHIPS - len(delays) + 0.5)
    chips = np.concatenate([[0], _BLOCK_CHIPS * (np.arange(len(delays)) + 0.5), [count]])
    delays = np.concatenate([[0.0], delays, [last_delay]])
    if postamble_chips:  # The next header has its own timing.
        chips = np.append(chips, [count + postamble_chips, count + 2 * postamble_chips])
        delays = np.append(delays, [last_delay, 0.0])
    return clock.delayed(first + chips, delays)

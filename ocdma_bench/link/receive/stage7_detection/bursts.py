"""Error propagation: with decision feedback, one wrong decision causes others.

How many is measured on the known chips, by forcing single errors and following the slicer until it has recovered.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.stage7_detection.slicer import Slicer

_FORCED_SPACING_CHIPS = 7
"""An error is forced once in this many chips, which gives over 500 in three headers."""
_BUDGET_CHIPS = 20_000
"""No more errors are forced once their bursts have lasted this many chips in all."""
_LEAST_CHANCE = 1e-9
"""Every error has at least this share of the likeliest one's chance, since that may be between levels never sent."""


class Bursts(NamedTuple):
    forced: int
    """This many errors were forced."""
    length: float
    """One real error leads to this many wrong decisions, itself included."""
    errors: Float64Array
    """(N,) the error of y in levels, through one burst after another."""


def force_bursts(
    slicer: Slicer, typical: Float64Array, levels: NDArray[np.int16], q_factors: Float64Array, gap_chips: int
) -> Bursts:
    """Force errors and follow each until the slicer has recovered. `gap_chips` of no error part the bursts.

    `typical` is (headers, N): z less the feedback of the (N,) `levels` that were sent. Wrong decisions that its noise
    would have caused anyway are left out.

    Each burst counts as often as its first error would occur at the (2, top) `q_factors`. Behind a saturating detector
    nearly all errors lie between the top two levels, whose feedback hardly differs.
    """
    log_tails = log_ndtr(-q_factors)
    chances = np.exp(log_tails - log_tails.max()).sum(axis=0) + _LEAST_CHANCE
    typical = np.ascontiguousarray(typical)
    curve = slicer.levels.curve
    return Bursts(*_force(typical, levels, curve, slicer.thresholds, slicer.feedback, chances, gap_chips))


@kernel(fastmath=True)
def _force(
    typical: Float64Array,
    levels: NDArray[np.int16],
    curve: Float64Array,
    thresholds: Float64Array,
    feedback: Float32Array,
    chances: Float64Array,
    gap_chips: int,
) -> tuple[int, float, Float64Array]:
    """A burst that outlasts its header goes on from the header's start."""
    headers, count = typical.shape
    top = len(thresholds)
    step = (curve[top] - curve[0]) / top
    taps = feedback.shape[1]
    excess = np.zeros(taps + 1)  # What wrong decisions have added to each of the coming chips.
    errors = np.zeros(_BUDGET_CHIPS + 2 * gap_chips + 1)
    forced = 0
    total_chance = wrong = 0.0
    spent = gap_chips
    for place in range(0, headers * count, _FORCED_SPACING_CHIPS):
        values = typical[place // count]
        n = place % count
        sent = levels[n]
        goes_up = sent == 0 or (sent < top and values[n] > curve[sent])
        decided = sent + 1 if goes_up else sent - 1
        errors[spent] = (decided - sent) / 2
        spent += 1
        forced += 1
        chance = chances[min(sent, decided)]
        total_chance += chance
        wrong += chance
        excess[:] = 0.0
        right_in_a_row = 0
        while right_in_a_row < taps and spent < _BUDGET_CHIPS:
            for tap in range(taps):
                excess[tap] = excess[tap + 1] + feedback[sent, tap] - feedback[decided, tap]
            n = (n + 1) % count
            sent = levels[n]
            decided = _level_of(values[n] + excess[0], sent, thresholds)
            if _level_of(values[n], sent, thresholds) != sent:
                decided = sent
            right_in_a_row += 1
            if decided != sent:
                wrong += chance
                right_in_a_row = 0
            errors[spent] = (values[n] + excess[0] - curve[sent]) / step
            spent += 1
        spent += gap_chips
        if spent >= _BUDGET_CHIPS:
            break
    return forced, wrong / total_chance, errors[:spent]


@kernel(inline="always")
def _level_of(value: float, guess: int, thresholds: Float64Array) -> int:
    level = guess
    while level < len(thresholds) and value > thresholds[level]:
        level += 1
    while level > 0 and value <= thresholds[level - 1]:
        level -= 1
    return level

"""Trying a slicer on known chips: the errors that it makes there, and those that its noise foretells.

With feedback, one wrong decision causes others. How many is measured, by forcing single errors and counting the wrong
decisions that follow.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.acceptance import Trial, is_better
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage6_levels.curve import LevelMap
from ocdma_bench.link.receive.stage6_levels.noise import LEAST_SIGMA, LevelNoise, measure_noise, without_glitches
from ocdma_bench.link.receive.stage7_detection.slicer import Slicer, interference

_BLOCK_CHIPS = 32
"""Errors are counted in blocks of this many chips, which hold most bursts whole."""
_FORCED_SPACING_CHIPS = 7
"""An error is forced once in this many chips of the training."""
_CLOSE_CALL = 0.8
"""Feedback may not pay if its errors cost this share, in decibels, of what it saves."""
_RESPONSE_POINTS = 128
_BURST_BUDGET_CHIPS = 20_000
"""No more errors are forced once their bursts have lasted this many chips in all."""


class SlicerTrial:
    """A slicer at work on the typical chips of some headers."""

    def __init__(self, slicer: Slicer, noise: LevelNoise, layout: Layout, typical: Float64Array) -> None:
        """`typical` is (headers, N): z in levels, less the feedback of the chips that were sent."""
        self.slicer = slicer
        self.noise = noise
        self._layout = layout
        self._typical = typical
        self._sent = slicer.levels.sent[layout.typical_start :]
        self.q_factors = noise.q_factors(slicer.levels.curve, slicer.thresholds)

    @cached_property
    def ideal_noises(self) -> Float64Array:
        """(headers,) the mean square error of y, with the sent chips fed back."""
        return _mean_squares(self.slicer.straighten(self._typical) - self._sent)

    @cached_property
    def real_noises(self) -> Float64Array:
        """(headers,) the mean square error of y, with the slicer's own decisions fed back."""
        if not self.slicer.feedback.size:
            return self.ideal_noises
        return _mean_squares(self._chips - self._sent)

    @cached_property
    def result(self) -> Trial:
        sigma = self.foretold_sigma(float(self.ideal_noises.mean()), float(self.real_noises.mean()))
        if self._layout.distance > 1:  # The decoder corrects single chips, so their errors are not the detector's.
            return Trial(sigma)
        return Trial(sigma, np.add.reduceat(self._weighted_errors(), np.arange(0, len(self._sent), _BLOCK_CHIPS)))

    def _weighted_errors(self) -> Float64Array:
        """(N,) the wrong decisions at each place, with the `step_weights` of their steps for each chip of a level."""
        levels = self.slicer.decide(self._sent)
        steps = np.where(self._chips > self._sent, levels, levels - 1).clip(0, self.slicer.top - 1)
        weights = self.noise.step_weights[steps] / self.noise.shares[levels]
        return np.sum(weights * self._are_wrong(self._chips), axis=0)

    def foretold_sigma(self, ideal_noise: float, real_noise: float) -> float:
        """Return the white Gaussian noise, in levels, that would cause as many errors as this slicer makes.

        The arguments are the mean square errors of y, with the sent chips and with its own decisions fed back. They
        may have been measured on other chips, whose noise is taken to differ only in its size.
        """
        if self.slicer.levels.unequal:  # Chips lie between the levels, and it is the decoder that tells them apart.
            return math.sqrt(real_noise)
        tried_noise = max(float(self.ideal_noises.mean()), LEAST_SIGMA**2)
        q_factors = self.q_factors * math.sqrt(tried_noise / max(ideal_noise, LEAST_SIGMA**2))
        sigma = self.noise.equivalent_sigma(q_factors)
        if not self.slicer.feedback.size:
            return sigma
        # Wrong feedback acts as bursts where errors are rare, and as more noise where they are common.
        with_more_noise = math.sqrt(sigma**2 + self._layout.distance * max(real_noise - ideal_noise, 0.0))
        return max(self.noise.equivalent_sigma(q_factors, self.burst_chips), with_more_noise)

    def feedback_may_not_pay(self) -> bool:
        """Say whether wrong feedback costs nearly as much as it would to undo the postcursors with forward taps.

        Those would raise the noise power by the mean over all frequencies of 1 / |1 + B|^2, with B the feedback filter
        of least mean square error.
        """
        feedback = self.slicer.feedback
        if not feedback.size:
            return False
        ideal_noise = float(self.ideal_noises.mean())
        shrinkage = self._layout.variance / (self._layout.variance + ideal_noise)
        response = np.append(1.0, shrinkage * (feedback[-1] - feedback[0]) / self.slicer.top)
        enhancement = np.mean(1 / (np.abs(np.fft.rfft(response, _RESPONSE_POINTS)) ** 2 + 1e-9))
        real_sigma = self.foretold_sigma(ideal_noise, float(self.real_noises.mean()))
        cost = (real_sigma / self.noise.equivalent_sigma(self.q_factors)) ** 2
        return bool(cost > enhancement**_CLOSE_CALL)

    def chip_noises(self) -> Float64Array:
        """(N,) the noise power of y that the level of each typical chip has."""
        towards_upper, towards_lower = 0.5 / self.q_factors
        sigmas = (np.append(towards_upper, towards_lower[-1]) + np.append(towards_upper[0], towards_lower)) / 2
        return sigmas[self.slicer.decide(self._sent)] ** 2

    @cached_property
    def burst_chips(self) -> float:
        """One error causes this many wrong decisions, itself included."""
        if not self.slicer.feedback.size:
            return 1.0
        slicer = self.slicer
        levels = slicer.decide(self._sent)
        return _mean_burst(
            np.ascontiguousarray(self._typical), levels, slicer.levels.curve, slicer.thresholds, slicer.feedback
        )

    @cached_property
    def _chips(self) -> Float32Array:
        """(headers, N) y as the real detector gives it."""
        slicer = self.slicer
        start = self._layout.typical_start
        header = slicer.levels.sent
        fed_back = interference(slicer.decide(header), slicer.feedback)[start : len(header)]
        return slicer.slice(self._typical + fed_back, slicer.pending(header[:start]))

    def _are_wrong(self, chips: Float32Array) -> NDArray[np.bool_]:
        if self.slicer.levels.unequal:
            return np.abs(chips - self._sent) > 0.5
        return np.asarray(self.slicer.decide(chips) != self._sent)


def best_slicer(
    levels: LevelMap, feedback: Float32Array, layout: Layout, training: Float64Array, may_weigh_noise: bool
) -> SlicerTrial:
    """Try thresholds halfway between the `levels`, and ones that weigh each level's noise, and keep the better.

    `training` is (headers, N): z in levels, less the feedback of the chips that were sent.
    """
    typical = training[:, layout.early_chips :]
    sent = levels.sent[layout.typical_start :]
    slicer = Slicer(levels, feedback)
    noise = measure_noise(without_glitches(typical - levels.received(sent)), slicer.decide(sent), layout.top)
    halfway = SlicerTrial(slicer, noise, layout, typical)
    if noise.is_uniform or levels.unequal or not may_weigh_noise:
        return halfway
    weighing = SlicerTrial(Slicer(levels, feedback, noise.thresholds(levels.curve)), noise, layout, typical)
    return weighing if is_better(weighing.result, halfway.result) else halfway


@kernel(fastmath=True)
def _mean_burst(
    typical: Float64Array,
    levels: NDArray[np.int16],
    curve: Float64Array,
    thresholds: Float64Array,
    feedback: Float32Array,
) -> float:
    """Return the mean number of wrong decisions from a forced error, until the feedback holds none of them.

    `typical` is (headers, N) as in `SlicerTrial`, and carried these (N,) `levels`. Errors that the noise would have
    caused anyway are left out. A burst that outlasts its header goes on from the header's start.
    """
    headers, count = typical.shape
    top = len(thresholds)
    taps = feedback.shape[1]
    excess = np.zeros(taps + 1)  # What wrong decisions have added to each of the coming chips.
    forced = wrong = spent = 0
    for place in range(0, headers * count, _FORCED_SPACING_CHIPS):
        values = typical[place // count]
        n = place % count
        sent = levels[n]
        goes_up = sent == 0 or (sent < top and values[n] > curve[sent])
        decided = sent + 1 if goes_up else sent - 1
        forced += 1
        wrong += 1
        excess[:] = 0.0
        right_in_a_row = 0
        while right_in_a_row < taps and spent < _BURST_BUDGET_CHIPS:
            for tap in range(taps):
                excess[tap] = excess[tap + 1] + feedback[sent, tap] - feedback[decided, tap]
            n = (n + 1) % count
            sent = levels[n]
            decided = _level_of(values[n] + excess[0], sent, thresholds)
            if _level_of(values[n], sent, thresholds) != sent:
                decided = sent
            wrong += decided != sent
            right_in_a_row = right_in_a_row + 1 if decided == sent else 0
            spent += 1
        if spent >= _BURST_BUDGET_CHIPS:
            break
    return wrong / forced


@kernel(inline="always")
def _level_of(value: float, guess: int, thresholds: Float64Array) -> int:
    level = guess
    while level < len(thresholds) and value > thresholds[level]:
        level += 1
    while level > 0 and value <= thresholds[level - 1]:
        level -= 1
    return level


def _mean_squares(errors: Float64Array) -> Float64Array:
    errors = without_glitches(errors)
    return np.einsum("ij,ij->i", errors, errors) / errors.shape[1]

"""Trying a slicer on known chips: the errors that it makes there, and those that its noise foretells.

With feedback, one wrong decision causes others. How many is measured, by pushing single chips over a threshold and
counting the wrong decisions that follow.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.link.receive.acceptance import Trial, is_better
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage6_levels.curve import LevelMap
from ocdma_bench.link.receive.stage6_levels.noise import LEAST_SIGMA, LevelNoise, measure_noise, without_glitches
from ocdma_bench.link.receive.stage7_detection.slicer import Slicer, interference

_BLOCK_CHIPS = 32
"""Errors are counted in blocks of this many chips, which hold most bursts whole."""
_PUSH_SPACING_CHIPS = 128
_PUSHES = 200
"""About this many errors are forced, which gives the length of a burst to within 10 %."""
_PUSH_BEYOND = 1.1
"""A pushed chip lies this many times as far from its level as the threshold does."""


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
        rows = math.ceil(_PUSHES * _PUSH_SPACING_CHIPS / len(self._sent))
        headers = np.arange(rows) % len(self._typical)
        pushed = self._typical[headers]
        places = np.arange(len(self._sent))
        first_pushes = np.arange(rows)[:, None] * _PUSH_SPACING_CHIPS // rows
        is_pushed = places % _PUSH_SPACING_CHIPS == first_pushes
        np.copyto(pushed, self._just_wrong(), where=is_pushed)
        extra = self._are_wrong(self._slice(pushed)).sum() - self._are_wrong(self._chips)[headers].sum()
        return max(float(extra / np.count_nonzero(is_pushed)), 1.0)

    def _just_wrong(self) -> Float64Array:
        """(N,) a value for each chip that lies just beyond one of its level's thresholds."""
        levels = self.slicer.decide(self._sent)
        goes_up = (levels == 0) | ((levels < self.slicer.top) & (self._typical[0] > self.slicer.levels.curve[levels]))
        centres = self.slicer.levels.curve[levels]
        thresholds = self.slicer.thresholds[np.where(goes_up, levels, levels - 1)]
        return centres + _PUSH_BEYOND * (thresholds - centres)

    @cached_property
    def _chips(self) -> Float32Array:
        return self._slice(self._typical)

    def _slice(self, typical: Float64Array) -> Float32Array:
        """(rows, N) y as the real detector gives it."""
        slicer = self.slicer
        start = self._layout.typical_start
        header = slicer.levels.sent
        fed_back = interference(slicer.decide(header), slicer.feedback)[start : len(header)]
        return slicer.slice(typical + fed_back, slicer.pending(header[:start]))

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


def _mean_squares(errors: Float64Array) -> Float64Array:
    errors = without_glitches(errors)
    return np.einsum("ij,ij->i", errors, errors) / errors.shape[1]

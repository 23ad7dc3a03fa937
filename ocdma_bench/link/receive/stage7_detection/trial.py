"""Trying a slicer on known chips: the errors that it makes there, and those that its noise foretells.

Errors are foretold as the white Gaussian noise that would cause as many between even levels. That allows for each
level's own noise and step, and for the bursts that wrong feedback causes.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.link.receive.acceptance import Trial, is_better
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage6_levels.curve import LevelMap
from ocdma_bench.link.receive.stage6_levels.noise import (
    LEAST_SIGMA,
    LevelNoise,
    measure_noise,
    sigma_for_share,
    without_glitches,
)
from ocdma_bench.link.receive.stage7_detection.bursts import Bursts, force_bursts
from ocdma_bench.link.receive.stage7_detection.slicer import Slicer, interference

_BLOCK_CHIPS = 32
"""Errors are counted in blocks of this many chips, which hold most bursts whole."""
_CLOSE_CALL = 0.8
"""Feedback may not pay if its errors cost this share, in decibels, of what it saves."""
_RESPONSE_POINTS = 128
_LONG_BURST_CHIPS = 30
"""Bursts are long if they have this many wrong chips on average. The bipolar code on plastic fibre has up to 20,000."""
_RESOLVED_SIGMAS = 3.0
"""If a code can spare a chip, levels that are nearer than this many standard deviations are not pulled apart.

That would magnify their noise, which gave a sparse code on a saturating detector four times the errors.
"""


def best_slicer(
    levels: LevelMap, feedback: Float32Array, layout: Layout, training: Float64Array, may_weigh_noise: bool
) -> "SlicerTrial":
    """Try thresholds halfway between the `levels`, and ones that weigh each level's noise, and keep the better.

    `training` is (headers, N): z in levels, less the feedback of the chips that were sent.
    """
    typical = training[:, layout.early_chips :]
    sent = levels.sent[layout.typical_start :]
    errors = without_glitches(typical - levels.received(sent))
    noise = measure_noise(errors, levels.nearest(sent), layout.top)
    least_step = 0.0
    if layout.distances.can_spare_a_chip:
        least_step = min(_RESOLVED_SIGMAS * float(noise.shares @ noise.sigmas), 1.0)
    halfway = SlicerTrial(Slicer(levels, feedback, None, least_step), noise, layout, typical)
    if noise.is_uniform or levels.unequal or not may_weigh_noise:
        return halfway
    weighing = SlicerTrial(Slicer(levels, feedback, noise.thresholds(levels.curve), least_step), noise, layout, typical)
    return weighing if is_better(weighing.result, halfway.result) else halfway


class SlicerTrial:
    """A slicer at work on the typical chips of some headers."""

    def __init__(self, slicer: Slicer, noise: LevelNoise, layout: Layout, typical: Float64Array) -> None:
        """`typical` is (headers, N): z in levels, less the feedback of the chips that were sent."""
        self.slicer = slicer
        self.noise = noise
        self._layout = layout
        self._typical = typical
        self._sent = slicer.levels.sent[layout.typical_start :]
        self._levels = slicer.decide(self._sent)
        self._q_factors = noise.q_factors(slicer.levels.curve, slicer.thresholds)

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
        if self._layout.distances.least_square > 1:  # The slicer's wrong chips are then not the detector's errors.
            return Trial(self._sigma_at_the_decoder())
        errors = np.add.reduceat(self._weighted_errors(), np.arange(0, len(self._sent), _BLOCK_CHIPS))
        return Trial(self._sigma_at_the_slicer(), errors)

    @property
    def has_long_bursts(self) -> bool:
        """This is true if the decoder corrects single chips, and so few bursts could be forced that they say little."""
        if self._layout.distances.least_square == 1 or not self.slicer.feedback.size:
            return False
        return self._bursts.length > _LONG_BURST_CHIPS

    def with_burst_power(self, power: float) -> Trial:
        """Return the `result` for payloads in which long bursts give the decisions this mean square error."""
        sigma = self._sigma_along_differences(self.slicer.straighten(self._typical))
        confusion_share = power * self._confusions / float(self._bursts.errors @ self._bursts.errors)
        return Trial(max(sigma, math.sqrt(self._layout.distances.least_square) * sigma_for_share(confusion_share)))

    def foretold_sigma(self, ideal_noise: float, real_noise: float) -> float:
        """Return the white Gaussian noise, in levels, that would cause as many errors as this slicer makes.

        The arguments are the mean square errors of y, with the sent chips and with its own decisions fed back. They
        may have been measured on other chips, whose noise is taken to differ only in its size.
        """
        if self.slicer.levels.unequal:  # Chips lie between the levels, and it is the decoder that tells them apart.
            return math.sqrt(real_noise)
        tried_noise = max(float(self.ideal_noises.mean()), LEAST_SIGMA**2)
        q_factors = self._q_factors * math.sqrt(tried_noise / max(ideal_noise, LEAST_SIGMA**2))
        sigma = self.noise.equivalent_sigma(q_factors)
        if not self.slicer.feedback.size:
            return sigma
        # Wrong feedback acts as bursts where errors are rare, and as more noise where they are common.
        with_more_noise = math.sqrt(sigma**2 + max(real_noise - ideal_noise, 0.0))
        return max(self.noise.equivalent_sigma(q_factors, self._bursts.length), with_more_noise)

    def feedback_may_not_pay(self) -> bool:
        """Say whether wrong feedback costs nearly as much as it would to undo the postcursors with forward taps.

        Those would raise the noise power by the mean over all frequencies of 1 / |1 + B|^2, with B the feedback filter
        of least mean square error. A code that corrects single chips can bear that much better than bursts.
        """
        feedback = self.slicer.feedback
        if not feedback.size:
            return False
        if self._layout.distances.least_square > 1:
            return True
        shrinkage = self._layout.variance / (self._layout.variance + float(self.ideal_noises.mean()))
        response = np.append(1.0, shrinkage * (feedback[-1] - feedback[0]) / self.slicer.top)
        enhancement = np.mean(1 / (np.abs(np.fft.rfft(response, _RESPONSE_POINTS)) ** 2 + 1e-9))
        cost = (self._sigma_at_the_slicer() / self.noise.equivalent_sigma(self._q_factors)) ** 2
        return bool(cost > enhancement**_CLOSE_CALL)

    def cost_weights(self, noise: float) -> Float32Array:
        """(2, top + 1) the `Observation.weights` that make two levels cost the same at the slicer's threshold.

        They are scaled so that a chip's mean cost is about `noise`.
        """
        slicer = self.slicer
        if not slicer.weighs_noise:
            return np.ones((2, slicer.top + 1), dtype=np.float32)
        threshold_costs = noise * self._q_factors.mean(axis=0) ** 2
        above = threshold_costs / (slicer.thresholds - slicer.levels.curve[:-1]) ** 2
        below = threshold_costs / (slicer.levels.curve[1:] - slicer.thresholds) ** 2
        return np.array([np.append(above, below[-1]), np.append(above[0], below)], dtype=np.float32)

    def chip_noises(self) -> Float64Array:
        """(N,) the noise power of y that the level of each typical chip has."""
        towards_upper, towards_lower = 0.5 / self._q_factors
        sigmas = (np.append(towards_upper, towards_lower[-1]) + np.append(towards_upper[0], towards_lower)) / 2
        return sigmas[self._levels] ** 2

    def _sigma_at_the_slicer(self) -> float:
        return self.foretold_sigma(float(self.ideal_noises.mean()), float(self.real_noises.mean()))

    def _sigma_at_the_decoder(self) -> float:
        """Foretell the errors of a decoder that corrects single chips, such as that of the bipolar code.

        Bursts are forced, to count how often they add up to half of the difference between two symbols.
        """
        sigma = self._sigma_along_differences(self._chips)
        if not self.slicer.feedback.size or not self._confusions:
            return sigma
        burst_sigma = self.noise.equivalent_sigma(self._q_factors, self._confusions / self._bursts.forced)
        return max(sigma, math.sqrt(self._layout.distances.least_square) * burst_sigma)

    def _sigma_along_differences(self, chips: Float32Array) -> float:
        """The decoder sums the noise of `chips` along a difference, so its power and colour count, not its tails."""
        errors = without_glitches(chips - self._sent)
        steps = np.pad(self.noise.step_weights, 1)
        weights = (steps[:-1] + steps[1:])[self._levels] / self.noise.shares[self._levels]
        power = np.average(np.mean(errors**2, axis=0), weights=weights + 1e-12)
        return self._layout.distances.equivalent_sigma(errors, self._sent, power)

    def _weighted_errors(self) -> Float64Array:
        """(N,) the wrong decisions at each place, weighted so that each step counts as in `LevelNoise.step_weights`."""
        steps = np.where(self._chips > self._sent, self._levels, self._levels - 1).clip(0, self.slicer.top - 1)
        weights = self.noise.step_weights[steps] / self.noise.shares[self._levels]
        return np.sum(weights * self._are_wrong(), axis=0)

    def _are_wrong(self) -> NDArray[np.bool_]:
        if self.slicer.levels.unequal:
            return np.abs(self._chips - self._sent) > 0.5
        return np.asarray(self.slicer.decide(self._chips) != self._levels)

    @cached_property
    def _bursts(self) -> Bursts:
        return force_bursts(
            self.slicer, self._typical, self._levels, self._q_factors, gap_chips=len(self._layout.means)
        )

    @cached_property
    def _confusions(self) -> float:
        return self._layout.distances.confusions(self._bursts.errors)

    @cached_property
    def _chips(self) -> Float32Array:
        """(headers, N) y as the real detector gives it."""
        slicer = self.slicer
        start = self._layout.typical_start
        header = slicer.levels.sent
        fed_back = interference(slicer.decide(header), slicer.feedback)[start : len(header)]
        return slicer.slice(self._typical + fed_back, slicer.pending(header[:start]))


def _mean_squares(errors: Float64Array) -> Float64Array:
    errors = without_glitches(errors)
    return np.einsum("ij,ij->i", errors, errors) / errors.shape[1]

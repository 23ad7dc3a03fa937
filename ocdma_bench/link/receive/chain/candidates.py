"""The equalisers that compete for a link, and the choice among them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.receive.acceptance import Trial, is_better
from ocdma_bench.link.receive.stage4_equaliser.fit import Fit
from ocdma_bench.link.receive.stage4_equaliser.terms import EqualiserLimits
from ocdma_bench.link.receive.stage4_equaliser.training import (
    nonlinear_pool,
    shows_distortion,
    shows_uneven_levels,
    train,
)
from ocdma_bench.link.receive.stage6_levels.curve import LevelMap, level_regression
from ocdma_bench.link.receive.stage6_levels.drift import find_drift
from ocdma_bench.link.receive.stage7_detection.trial import SlicerTrial, best_slicer


class Candidate:
    """A fitted equaliser. It is put on trial only if it has a rival, which on a plain link it has not."""

    def __init__(self, fit: Fit, calibrates_levels: bool) -> None:
        self.fit = fit
        self._calibrates_levels = calibrates_levels

    @property
    def trial(self) -> Trial:
        return self.slicer_trial.result

    @cached_property
    def slicer_trial(self) -> SlicerTrial:
        """This is its detector at work on known chips that the equaliser was not fitted to."""
        layout = self.fit.data.layout
        equaliser = self.fit.equaliser
        training = self.fit.held_out()
        levels = self._levels(training)
        clean = levels.received(levels.sent[layout.training_start :])
        drift = find_drift(training - clean, clean, layout.early_chips)
        if drift is not None:
            training -= drift
            levels = self._levels(training)
        return best_slicer(levels, equaliser.feedback, layout, training, self._calibrates_levels)

    def _levels(self, training: Float64Array) -> LevelMap:
        regression = level_regression(self.fit.data.layout)
        if self._calibrates_levels:
            return regression.fit(training.mean(axis=0), self.fit.equaliser.early_weight)
        return regression.even()

    def rival(self, fit: Fit) -> "Candidate":
        return Candidate(fit, self._calibrates_levels)


def best_of(candidates: list[Candidate]) -> Candidate:
    """Return the first of the `candidates`, unless the rule prefers a later one."""
    best = candidates[0]
    for rival in candidates[1:]:
        if is_better(rival.trial, best.trial):
            best = rival
    return best


def rivals(linear: Fit, trial: SlicerTrial, limits: EqualiserLimits) -> Iterator[Fit]:
    """Train the other equalisers within `limits` that are worth trying, given the best `linear` one's `trial`."""
    data = linear.data
    linear_fits = [linear]
    # Wrong decisions that are fed back can cost more than the noise that forward taps alone let through.
    if limits.feedback_taps is None and trial.feedback_may_not_pay():
        linear_fits.append(train(data, replace(linear.limits, feedback_taps=0), linear.pool))
        yield linear_fits[-1]
    if limits.volterra_order == 1:
        return
    has_spacing = data.layout.common_levels > 2  # Two levels are always evenly spaced.
    for fit in filter(shows_distortion, linear_fits):
        nonlinear = replace(fit.limits, volterra_order=limits.volterra_order)
        if has_spacing:
            yield train(data, replace(nonlinear, straightens=True), nonlinear_pool(fit))
        if not has_spacing or shows_uneven_levels(fit):
            yield train(data, nonlinear, nonlinear_pool(fit))

"""From located headers to payload chips. Neighbouring frames share one model of the link.

1. Train the linear equaliser on the known chips, and measure the levels and the users with it.
2. Train its rivals, and keep the best by the rule in `acceptance`.
3. Read the payloads. If they belie the trial of a Volterra equaliser, it meets the linear one again, on them.
4. If the known chips were too few, train on decided ones too, and keep that if the rule prefers it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocdma_bench.link.receive.acceptance import Trial, is_better
from ocdma_bench.link.receive.chain.candidates import Candidate, rivals
from ocdma_bench.link.receive.chain.learning import is_worth_learning, train_on_decisions
from ocdma_bench.link.receive.chain.link_estimate import LinkEstimate, estimate_link
from ocdma_bench.link.receive.chain.payloads import PLAINLY_WORSE, Demodulation
from ocdma_bench.link.receive.common.filters import Float64Array
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search.frames import HeaderLock
from ocdma_bench.link.receive.stage4_equaliser.fit import Fit
from ocdma_bench.link.receive.stage4_equaliser.images import LOOK_CHIPS, fair_reach
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser, fit_own
from ocdma_bench.link.receive.stage4_equaliser.terms import EqualiserLimits, Reach
from ocdma_bench.link.receive.stage4_equaliser.training import equaliser_limits, train
from ocdma_bench.link.receive.stage4_equaliser.training_set import TrainingSet, header_blocks
from ocdma_bench.settings.receiver import ReceiverSettings

_CLEAN_DISTORTION = 1.3
_DISTORTION_FLOOR = 1e-3
"""A header with over _CLEAN_DISTORTION times the least distortion, plus this, has been hit by a glitch or a fade."""


def demodulate(
    sampler: Sampler, layout: Layout, headers: list[HeaderLock], options: ReceiverSettings, own: OwnEqualiser | None
) -> Demodulation | None:
    """Read the payloads after `headers`, or return None if no frame holds its lock to the end.

    A user's `own` equaliser takes the place of ours. The caller holds its `equaliser_lock`.
    """
    group = _FrameGroup(sampler, layout, headers, options)
    if own is not None:
        return group.read(group.estimate(fit_own(own, sampler, layout, group.starts, group.gains[0])))

    limits = group.limits()
    linear = group.train_linear(limits)
    link = first_link = group.estimate(linear.equaliser)
    if first_link is None:
        return None
    best = first = Candidate(linear, options.level_calibration)
    if first_link.slicer.levels.unequal:  # The equaliser took the users' differences for noise, and bent to them.
        linear = group.train_linear(limits, first_link.slicer.levels.sent)
        best = best.or_better(linear)
    for rival in rivals(linear, first_link.trial, limits):
        best = best.or_better(rival)
    if best is not first:
        link = group.estimate(best.fit.equaliser)

    demodulation = group.read(link)
    if demodulation is None:
        return None
    if link is not first_link and _breaks_its_promise(demodulation, best):
        plain = group.read(first_link)
        if plain and not is_better(Trial(demodulation.sigma_with_tails), Trial(plain.sigma_with_tails)):
            demodulation = plain
            best = first
    if options.learning and is_worth_learning(demodulation):
        demodulation = _with_learning(replace(group, sampler=demodulation.sampler), demodulation, best)
    if not best.fit.equaliser.feedback.size:
        demodulation.spare_feedback_taps = linear.equaliser.feedback.shape[1]
    return demodulation


def _breaks_its_promise(demodulation: Demodulation, best: Candidate) -> bool:
    """Say whether a Volterra equaliser does plainly worse than its trial foretold.

    Products hold only for the size of signal that they were trained on. The other frames of a fading link, or the
    later takes of a joined record, can have another.
    """
    return best.fit.equaliser.volterra_terms > 0 and demodulation.sigma**2 > PLAINLY_WORSE * best.trial.sigma**2


def _with_learning(group: "_FrameGroup", demodulation: Demodulation, best: Candidate) -> Demodulation:
    """Read the payloads again with an equaliser that has learnt from them, if the rule prefers it to the `best`."""
    learnt = best.rival(train_on_decisions(demodulation, best.fit))
    # Known chips cannot foretell the errors of payloads that are unlike them, as when the sampling phase creeps. If the
    # payloads' decisions are nearly all right, they can.
    do_decisions_foretell = demodulation.payload_is_worse_than_training and demodulation.are_decisions_sure
    if not do_decisions_foretell and not is_better(learnt.trial, best.trial):
        return demodulation
    again = group.read(group.estimate(learnt.fit.equaliser))
    if again is None or len(again.payloads) < len(demodulation.payloads):
        return demodulation
    if do_decisions_foretell:
        with_learning = replace(learnt.trial, sigma=math.sqrt(again.payload_noise))
        without_learning = replace(best.trial, sigma=math.sqrt(demodulation.payload_noise))
        if not is_better(with_learning, without_learning):
            return demodulation
    again.learnt = True
    return again


@dataclass(frozen=True, eq=False)
class _FrameGroup:
    """The frames that share a model, and the steps that take an equaliser to their payloads."""

    sampler: Sampler
    layout: Layout
    headers: list[HeaderLock]
    options: ReceiverSettings

    @cached_property
    def _trained(self) -> list[HeaderLock]:
        """Up to three headers are trained on, spread over the group, without any that has been spoilt."""
        distortion = np.array([1 / header.match**2 - 1 for header in self.headers])
        clean = np.flatnonzero(distortion <= _CLEAN_DISTORTION * distortion.min() + _DISTORTION_FLOOR)
        return [self.headers[index] for index in sorted({clean[0], clean[len(clean) // 2], clean[-1]})]

    @property
    def starts(self) -> list[int]:
        return [header.start for header in self._trained]

    @property
    def gains(self) -> list[float]:
        return [header.gain for header in self._trained]

    def limits(self) -> EqualiserLimits:
        layout = self.layout
        reach = Reach(layout.max_lag, layout.max_lag, layout.max_lag)
        if not layout.is_framed:  # A frame's header is random, but a pattern may be a PRBS.
            levels = layout.training[:LOOK_CHIPS]
            reach = fair_reach(levels, self.sampler.means(self.starts[0] + layout.training_start, len(levels)), layout)
        return equaliser_limits(self.sampler, layout, self.options, reach)

    def train_linear(self, limits: EqualiserLimits, levels: Float64Array | None = None) -> Fit:
        """Train on the known chips. `levels` are the header's, if its users are unequal."""
        blocks = header_blocks(self.layout, self.starts, self.gains, levels)
        return train(TrainingSet(self.sampler, self.layout, blocks, limits.windows), replace(limits, volterra_order=1))

    def estimate(self, equaliser: Equaliser) -> LinkEstimate | None:
        return estimate_link(self.sampler, self.layout, self.headers, equaliser, self.options.level_calibration)

    def read(self, link: LinkEstimate | None) -> Demodulation | None:
        if link is None:
            return None
        demodulation = Demodulation(self.sampler, link, self.starts, self.options)
        return demodulation if demodulation.payloads else None

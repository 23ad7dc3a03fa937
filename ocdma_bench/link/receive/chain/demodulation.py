"""From located headers to payload chips.

1. Train the linear equaliser on the known chips, and measure the levels and the users with it.
2. Train its rivals, and keep the best by the rule in `acceptance`. Long bursts are counted on the payloads.
3. Read the payloads. If they belie the trial of a Volterra equaliser, it meets the linear one again, on them.
4. If the known chips were too few, train on decided ones too, and keep that if the rule prefers it.
"""

from dataclasses import replace

from ocdma_bench.link.receive.acceptance import Trial, is_better
from ocdma_bench.link.receive.chain.candidates import Candidate, best_of, rivals
from ocdma_bench.link.receive.chain.frame_group import FrameGroup
from ocdma_bench.link.receive.chain.learning import is_worth_learning, train_on_decisions
from ocdma_bench.link.receive.chain.link_estimate import LinkEstimate
from ocdma_bench.link.receive.chain.long_bursts import retry_on_payloads
from ocdma_bench.link.receive.chain.payloads import PLAINLY_WORSE, Demodulation
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search import aided_timing
from ocdma_bench.link.receive.stage3_search.frames import HeaderLock
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser, fit_own
from ocdma_bench.link.receive.stage4_equaliser.terms import EqualiserLimits
from ocdma_bench.settings.receiver import ReceiverSettings


def demodulate(
    sampler: Sampler, layout: Layout, headers: list[HeaderLock], options: ReceiverSettings, own: OwnEqualiser | None
) -> Demodulation | None:
    """Read the payloads after `headers`, or return None if no frame holds its lock to the end.

    A user's `own` equaliser takes the place of ours. The caller holds its `equaliser_lock`.
    """
    group = FrameGroup(sampler, layout, headers, options)
    if own is not None:
        return group.read(group.estimate(fit_own(own, sampler, layout, group.starts, group.gains[0])))

    limits = group.limits()
    linear = Candidate(group.train_linear(limits), options.level_calibration)
    linear_link = group.estimate(linear.fit.equaliser)
    if linear_link is None:
        return None

    candidates = _candidates(group, limits, linear, linear_link)
    best = best_of(candidates)
    if best.fit.limits.feedback_taps != limits.feedback_taps:
        group = _timed_with_feedback(group, linear_link)
    if _have_long_bursts(candidates):
        best, demodulation = retry_on_payloads(group, candidates)
    else:
        demodulation = group.read(linear_link if best is linear else group.estimate(best.fit.equaliser))
    drops_feedback = best.fit.limits.feedback_taps != limits.feedback_taps
    if _belies_its_trial(demodulation, best):
        plain = group.read(linear_link)
        if plain is not None and not _holds_its_lead(demodulation, plain):
            demodulation = plain
            best = linear
    if demodulation is None:
        return None

    if options.learning and is_worth_learning(demodulation):
        demodulation = _with_learning(replace(group, sampler=demodulation.sampler), demodulation, best)
    if drops_feedback and best is not linear:
        demodulation.spare_feedback_taps = linear_link.equaliser.feedback_taps
    return demodulation


def _candidates(group: FrameGroup, limits: EqualiserLimits, linear: Candidate, link: LinkEstimate) -> list[Candidate]:
    """Return the `linear` candidate, which gave this estimate of the `link`, and its rivals."""
    fits = []
    fit = linear.fit
    if link.slicer.levels.unequal:  # The equaliser took the users' differences for noise, and bent to them.
        fit = group.train_linear(limits, link.slicer.levels.sent)
        fits.append(fit)
    fits.extend(rivals(fit, link.trial, limits))
    return [linear, *map(linear.rival, fits)]


def _have_long_bursts(candidates: list[Candidate]) -> bool:
    """Say whether some of the `candidates` have long bursts, and another has no feedback and so can show them."""
    with_feedback = [candidate for candidate in candidates if candidate.fit.equaliser.feedback.size]
    if len(with_feedback) == len(candidates):
        return False
    return any(candidate.slicer_trial.has_long_bursts for candidate in with_feedback)


def _timed_with_feedback(group: FrameGroup, link: LinkEstimate) -> FrameGroup:
    """Correct an aided clock by fed-back decisions. Even where they lose, they have less noise between their bursts."""
    if group.sampler.clock.method != aided_timing.METHOD:
        return group
    demodulation = group.read(link)
    return group if demodulation is None else replace(group, sampler=demodulation.sampler)


def _belies_its_trial(demodulation: Demodulation | None, best: Candidate) -> bool:
    """Say whether a Volterra equaliser has lost frames, or does plainly worse than its trial foretold.

    Products hold only for the size of signal that they were trained on. The other frames of a fading link, or the
    later takes of a joined record, can have another.
    """
    if not best.fit.equaliser.volterra_terms:
        return False
    if demodulation is None or len(demodulation.payloads) < len(demodulation.link.frames):
        return True
    return demodulation.sigma**2 > PLAINLY_WORSE * best.trial.sigma**2


def _holds_its_lead(volterra: Demodulation | None, linear: Demodulation) -> bool:
    if volterra is None or not volterra.keeps_as_many(linear):
        return False
    return is_better(Trial(volterra.sigma_with_tails), Trial(linear.sigma_with_tails))


def _with_learning(group: FrameGroup, demodulation: Demodulation, best: Candidate) -> Demodulation:
    """Read the payloads again with an equaliser that has learnt from them, if the rule prefers it to the `best`."""
    learnt = best.rival(train_on_decisions(demodulation, best.fit))
    # Known chips cannot foretell the errors of payloads that are unlike them, as when the sampling phase creeps. If the
    # payloads' decisions are nearly all right, they can.
    do_decisions_foretell = demodulation.payload_is_worse_than_training and demodulation.are_decisions_sure
    # It is no richer a model, only a better fitted one, so it need only do as well.
    if not do_decisions_foretell and not is_better(learnt.trial, best.trial, least_gain_db=0.0):
        return demodulation
    again = group.read(group.estimate(learnt.fit.equaliser))
    if again is None or not again.keeps_as_many(demodulation):
        return demodulation
    if do_decisions_foretell:
        with_learning = Trial(again.trial.sigma, learnt.trial.errors)
        without_learning = Trial(demodulation.trial.sigma, best.trial.errors)
        if not is_better(with_learning, without_learning):
            return demodulation
    again.learnt = True
    return again

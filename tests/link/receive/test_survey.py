"""The receiver on the survey's random links, and proof that each of the survey's claims can fail."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.link.receive.pattern_receiver import receive_pattern
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.settings.receiver import ReceiverSettings
from tests.link.optical_links import OpticalLink
from tests.link.survey import trial as trial_module
from tests.link.survey.cases import FAMILIES, KINDS, Case, draw_case, family_and_kind
from tests.link.survey.chance import CHANCE_SIGMAS, Count, excess_sigmas
from tests.link.survey.trial import CLAIMS, PATTERN_BITS, Trial

QUICK_SEEDS = range(6, 10)
"""These hold the kinds of link that are nonlinear, or whose noise grows with the level."""
SLOW_SEEDS = [seed for seed in range(64) if seed not in QUICK_SEEDS]
BLOCKS = 96
UNEQUALISED = ReceiverSettings(equaliser_chips=1, feedback_taps=0)
SLOW_OOK = Case(0, "OOK", "led", OpticalLink(snr_db=21, led_corner=0.2), prbs_order=7)
"""A link with countable errors, and many more without an equaliser."""


def claims_of(seeds, marks=()):
    """Every claim that bears on each seed's family. Whether its detector saturates is known only once it is drawn."""
    for seed in seeds:
        family, kind = family_and_kind(seed)
        for claim in CLAIMS:
            if claim != "pattern" or family in PATTERN_BITS:
                yield pytest.param(seed, claim, marks=marks, id=f"{seed}-{family}-{kind}-{claim}")


@lru_cache(maxsize=1)
def trial_of(seed):
    return Trial(draw_case(seed))


@pytest.mark.parametrize(("seed", "claim"), [*claims_of(QUICK_SEEDS), *claims_of(SLOW_SEEDS, pytest.mark.slow)])
def test_the_claim_holds_on_a_random_link(seed, claim):
    trial = trial_of(seed)
    if not trial.applies(claim):
        pytest.skip("More light may harm a detector that saturates.")
    verdict = trial.judge(claim)
    assert verdict.holds, verdict.message


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1596, id="sparse code with merged levels"),
        pytest.param(1789, id="skewed noise at a high BER"),
        pytest.param(3886, id="errors between merged levels make no bursts"),
    ],
)
def test_a_hard_link_does_as_well_as_the_textbook(seed):
    verdict = trial_of(seed).judge("textbook")
    assert verdict.holds, verdict.message


@pytest.mark.parametrize("seed", [3053, pytest.param(3273, marks=pytest.mark.slow)])
def test_feedback_is_kept_where_its_long_bursts_are_few(seed):
    trial = trial_of(seed)
    without_feedback = trial.record.count(trial.record.receive(ReceiverSettings(feedback_taps=0)))
    assert 10 * trial.default.errors < without_feedback.errors


def test_feedback_is_dropped_where_its_long_bursts_are_many():
    trial = trial_of(393)
    with_feedback = trial.record.count(trial.record.receive(ReceiverSettings(feedback_taps=4, volterra_order=1)))
    assert 2 * trial.linear.errors < with_feedback.errors


def test_the_distortion_of_a_short_pattern_is_not_learnt_by_heart():
    verdict = trial_of(2916).judge("pattern")
    assert verdict.holds, verdict.message


def test_sixty_seeds_hold_every_family_on_every_kind_of_link():
    assert len({family_and_kind(seed) for seed in range(60)}) == len(FAMILIES) * len(KINDS)


def assert_caught(claim, case=SLOW_OOK):
    verdict = Trial(case).judge(claim)
    assert not verdict.holds, verdict.message


@pytest.mark.parametrize("claim", ["linear", "textbook"])
def test_a_default_without_an_equaliser_is_caught(monkeypatch, claim):
    def crippled(samples, samples_per_chip, frame, options):
        return receive(samples, samples_per_chip, frame, options or UNEQUALISED)

    monkeypatch.setattr(trial_module, "receive", crippled)
    assert_caught(claim)


def test_a_lost_frame_is_caught(monkeypatch):
    def forgetful(samples, *arguments):
        return receive(samples[: len(samples) * 3 // 4], *arguments)

    monkeypatch.setattr(trial_module, "receive", forgetful)
    assert_caught("textbook")


@pytest.mark.parametrize("snr_db", [21, 14], ids=["good link", "bad link"])
def test_no_lock_is_caught(monkeypatch, snr_db):
    def deaf(*arguments):
        raise ob.NoLockError("no lock")

    monkeypatch.setattr(trial_module, "receive", deaf)
    assert_caught("textbook", replace(SLOW_OOK, link=replace(SLOW_OOK.link, snr_db=snr_db)))


def by_heart(chips, period):
    """The chips, each averaged with those one period before and after, if they repeat with that period."""
    later = np.roll(chips, period, axis=0)
    if np.corrcoef(chips.ravel(), later.ravel())[0, 1] < 0.5:
        return chips
    return (chips + later + np.roll(chips, -period, axis=0)) / 3


def test_a_payload_learnt_by_heart_is_caught(monkeypatch):
    def learner(*arguments):
        reception = receive(*arguments)
        return replace(reception, chips=by_heart(reception.chips, 2**SLOW_OOK.prbs_order - 1))

    monkeypatch.setattr(trial_module, "receive", learner)
    assert_caught("prbs")


def test_a_pattern_learnt_by_heart_is_caught(monkeypatch):
    def learner(*arguments):
        reception = receive_pattern(*arguments)
        chips = by_heart(reception.chips, 2**SLOW_OOK.prbs_order - 1)
        return replace(reception, decided=(chips > 0.5).astype(np.uint8))

    monkeypatch.setattr(trial_module, "receive_pattern", learner)
    assert_caught("pattern")


def test_a_pattern_that_does_not_lock_cannot_pass_for_unlearnt(monkeypatch):
    def deaf(*arguments):
        raise ob.NoLockError("no lock")

    monkeypatch.setattr(trial_module, "receive_pattern", deaf)
    assert_caught("pattern")


def test_a_receiver_that_more_light_misleads_is_caught(monkeypatch):
    usual_snr_db = Trial(SLOW_OOK).default.snr_db

    def dazzled(samples, samples_per_chip, frame, options):
        reception = receive(samples, samples_per_chip, frame, options)
        if reception.diagnostics["snr_db"] > usual_snr_db + 0.5:
            return receive(samples, samples_per_chip, frame, UNEQUALISED)
        return reception

    monkeypatch.setattr(trial_module, "receive", dazzled)
    assert_caught("light")


def bursts(random, rate):
    """A count in which bursts of 1 to 60 errors come at this rate a block."""
    sizes = [random.integers(1, 61, events).sum() for events in random.poisson(rate, BLOCKS)]
    return Count(np.array(sizes, dtype=float), bits=100_000)


def test_bursts_at_one_rate_are_put_down_to_chance():
    random = np.random.default_rng(1)
    sigmas = [excess_sigmas(bursts(random, 0.5), bursts(random, 0.5)) for _ in range(300)]
    assert np.std(sigmas) == pytest.approx(1, abs=0.15)


def test_bursts_at_four_times_the_rate_are_not():
    random = np.random.default_rng(1)
    assert excess_sigmas(bursts(random, 2.0), bursts(random, 0.5)) > CHANCE_SIGMAS

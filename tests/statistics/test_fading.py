"""The allowance for fades that a run has not seen, on a model of on-off keying and on the simulated bench."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, signal, special, stats

import ocdma_bench as ob
from ocdma_bench.measurement.analysis import Analyser
from ocdma_bench.statistics.accumulator import Accumulator
from ocdma_bench.statistics.fading import allow_for_fading, independent_frames, is_fading
from ocdma_bench.statistics.gains import Gains
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.tally import Score, Spread, Tally
from tests.statistics.recorded import Recording, true_bers

FRAME_BITS = 40_000
TRAINING_ENERGY = 460.0
DEVIATION = 0.3
FADING_LINK = {"simulation.scintillation_index": 0.1, "attenuator.attenuation_db": 7.5}
SHORT_FRAMES = {"frame.payload_symbols": 256}


def long_run_ber(sigma, deviation=DEVIATION):
    """Integrate Q(g / (2 sigma)) over a log-normal gain g whose median is 1."""

    def integrand(z):
        return stats.norm.pdf(z) * special.ndtr(-math.exp(deviation * z) / (2 * sigma))

    return integrate.quad(integrand, -10, 6, epsabs=0)[0]


def autoregression(rng, shape, correlation):
    """Return a series of unit variance along the last axis."""
    noise = rng.standard_normal(shape)
    noise[..., 1:] *= math.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], noise)


def fades(rng, captures):
    """Return log gains: the four frames of a capture are alike, and captures are independent."""
    return DEVIATION * autoregression(rng, (captures, 4), 0.7)


def score_of(rng, log_gains, sigma):
    """Return one capture of one user, whose noise is `sigma` levels at a gain of 1."""
    gains = np.exp(log_gains)
    errors = int(rng.binomial(FRAME_BITS, special.ndtr(-gains / (2 * sigma))).sum())
    bits = FRAME_BITS * len(gains)
    measured = np.abs(gains + rng.normal(0, sigma / math.sqrt(TRAINING_ENERGY), len(gains)))
    tally = Tally(
        user_errors=(errors,),
        user_squares=(errors,),
        symbols=bits,
        clusters=Spread(bits, errors, errors, bits),
        captures=Spread(1, errors**2, errors * bits, bits**2),
        gains=Gains.of_capture(measured, sigma * math.sqrt(np.mean(gains**-2)), TRAINING_ENERGY, 8),
    )
    return Score(0, "", 0, len(gains), 0, {"threshold": tally}, {})


def counted(rng, log_gains, sigma, stop=None):
    totals = Accumulator(ob.Code.recursive(1), ["threshold"], "simulated", stop)
    for _ in totals.count(log_gains, lambda capture: score_of(rng, capture, sigma)):
        pass
    return totals


def gains_of(rng, log_gains, sigma):
    return counted(rng, log_gains, sigma).tallies["threshold"].gains


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


def hint_kinds(result):
    return [hint.kind for hint in result.hints]


@pytest.mark.parametrize("captures", [1, 7])
def test_the_intervals_cover_the_long_run_ber(captures):
    rng = np.random.default_rng(captures)
    results = [counted(rng, fades(rng, captures), 0.09).results()[0] for _ in range(100)]
    truth = long_run_ber(0.09)
    assert coverage([result.ber_interval for result in results], truth) >= 0.92
    assert coverage([result.per_user[0].ber_interval for result in results], truth) >= 0.92


def test_with_very_many_frames_the_interval_closes_on_the_integral():
    rng = np.random.default_rng(0)
    log_gains = rng.permutation(DEVIATION * special.ndtri((np.arange(40_000) + 0.5) / 40_000))
    gains = Gains.of_capture(np.exp(log_gains), 0.12, TRAINING_ENERGY, 8)
    seen_ber = float(special.ndtr(-np.exp(log_gains) / 0.24).mean())
    low, high = allow_for_fading((seen_ber, seen_ber), seen_ber, gains)
    truth = long_run_ber(0.12)
    assert 0.85 * truth < low < 0.98 * truth
    assert 1.02 * truth < high < 1.15 * truth


def test_the_interval_narrows_as_the_run_grows():
    rng = np.random.default_rng(0)
    log_gains = fades(rng, 300)
    highs = [counted(rng, log_gains[:captures], 0.09).results()[0].ber_interval[1] for captures in (3, 30, 300)]
    assert highs == sorted(highs, reverse=True)
    assert highs[-1] < 5 * long_run_ber(0.09)


def test_the_interval_also_narrows_where_the_gain_is_not_log_normal():
    rng = np.random.default_rng(0)
    blocked = np.repeat([[0.0], [0.0], [0.0], [0.0], [-1.0]] * 200, 4, axis=1)
    result = counted(rng, blocked, 0.06).results()[0]
    assert result.ber_interval[1] < 10 * result.ber


def test_a_target_of_a_third_of_the_long_run_ber_is_never_passed():
    rng = np.random.default_rng(0)
    stop = StopRule(bits=10**6, target_ber=long_run_ber(0.09) / 3)
    verdicts = {counted(rng, fades(rng, 7), 0.09, stop).results()[0].verdict for _ in range(30)}
    assert "pass" not in verdicts


def test_a_first_capture_in_a_deep_fade_does_not_fail_a_good_link():
    rng = np.random.default_rng(0)
    totals = counted(rng, [np.array([-0.9, -0.8, -0.4, 0.1])], 0.09, StopRule(target_ber=1e-3))
    assert totals.results()[0].ber > 2e-3
    assert totals.stopped_by is None


@pytest.mark.parametrize(("sigma", "verdict"), [(0.01, "pass"), (0.2, "fail")])
def test_a_fading_link_far_from_its_target_is_soon_decided(sigma, verdict):
    rng = np.random.default_rng(0)
    assert counted(rng, fades(rng, 40), sigma, StopRule(target_ber=1e-4)).results()[0].verdict == verdict


def test_correlated_frames_count_as_those_of_an_autoregression():
    rng = np.random.default_rng(0)
    log_gains = DEVIATION * autoregression(rng, 40_000, 0.8)
    gains = Gains.of_capture(np.exp(log_gains), 0.1, TRAINING_ENERGY, 8)
    assert independent_frames(gains) == pytest.approx((40_000 * 0.2 / 1.8, 40_000 * 0.36 / 1.64), rel=0.05)


@pytest.mark.parametrize("sigma", [0.05, 0.6])
@pytest.mark.parametrize("captures", [1, 7])
def test_the_noise_on_a_steady_gain_is_not_fading(sigma, captures):
    rng = np.random.default_rng(0)
    assert not any(is_fading(gains_of(rng, np.zeros((captures, 4)), sigma)) for _ in range(50))


@pytest.mark.parametrize(
    "log_gains",
    [
        pytest.param(np.linspace(0, 0.11, 28).reshape(7, 4), id="0.5 dB in a short run"),
        pytest.param(np.linspace(0, -0.46, 400).reshape(100, 4), id="2 dB in a long run"),
        pytest.param(np.linspace(0, 0.07, 200).reshape(1, 200), id="0.3 dB in one long capture"),
        pytest.param(np.repeat([[0.0], [0.03]] * 3, 4, axis=1), id="a scope's ranges differ by 3 %"),
    ],
)
def test_mild_drift_is_not_fading(log_gains):
    assert not is_fading(gains_of(np.random.default_rng(0), log_gains, 0.1))


def test_fading_shows_between_captures_of_one_frame_each():
    rng = np.random.default_rng(0)
    assert is_fading(gains_of(rng, 0.1 * rng.standard_normal((7, 1)), 0.1))


def test_a_hint_says_when_the_interval_was_widened():
    rng = np.random.default_rng(0)
    assert "unseen_fades" in hint_kinds(counted(rng, fades(rng, 7), 0.09).results()[0])
    assert "unseen_fades" not in hint_kinds(counted(rng, np.zeros((7, 4)), 0.09).results()[0])


def test_a_steady_link_at_two_samples_per_chip_keeps_its_interval():
    run = Recording.of({"scope.samples_per_chip": 2}, seed=0, captures=2)
    assert run.result() == run.without_gains().result()


def test_a_fading_run_replays_to_the_same_widened_intervals(tmp_path):
    with ob.Bench.open(overrides=FADING_LINK | SHORT_FRAMES) as bench:
        measured = bench.measure(bits=5e4, out=tmp_path / "run.h5", workers=1)
    replayed = ob.replay(tmp_path / "run.h5", workers=1)
    assert "unseen_fades" in hint_kinds(measured)
    assert replayed.ber_interval == measured.ber_interval
    assert replayed.per_user == measured.per_user


def test_the_gain_is_in_volts_whatever_the_range_of_the_scope(tmp_path):
    updates = []
    with ob.Bench.open(overrides=SHORT_FRAMES) as bench:
        bench.measure(bits=1e4, out=tmp_path / "run.h5", workers=1, progress=updates.append)
    capture = updates[0].analysis.capture
    finer = replace(capture.trace, codes=capture.trace.codes * 4.0, scale_v=capture.trace.scale_v / 4, clip_codes=None)
    score = Analyser(updates[0].info).analyse(replace(capture, trace=finer)).score
    original = updates[0].analysis.score
    assert score.tallies["fda"].gains.mean == pytest.approx(original.tallies["fda"].gains.mean, abs=0.005)


@pytest.mark.slow
def test_a_million_bits_of_a_fading_bench_cover_the_truth_and_never_pass_a_third_of_it():
    runs = [Recording.of(FADING_LINK, seed, captures=7) for seed in range(40)]
    truth, _ = true_bers(runs)
    assert coverage([run.result().ber_interval for run in runs], truth) >= 0.92
    assert coverage([run.without_gains().result().ber_interval for run in runs], truth) < 0.85
    assert "pass" not in {run.result(target_ber=truth / 3).verdict for run in runs}

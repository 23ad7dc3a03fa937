"""Importance sampling against counting, closed formulas and a separate computation."""

import numpy as np
import pytest
from scipy.special import ndtr

from ocdma_bench import Code, make_decoder, simulate
from ocdma_bench.coding.distance import minimum_distance

CODE = Code.recursive(8)
DEEP = {
    4: (4.00e-7, 3.44e-7, 4.22e-19, 3.62e-19),
    8: (5.11e-7, 3.43e-7, 5.42e-19, 3.61e-19),
    64: (5.21e-7, 1.96e-7, 5.43e-19, 2.06e-19),
}
"""fda and ml at 20 dB and at 25 dB, from a separate computation that is good to 1 %."""


def tail(snr_db, distance=1.0):
    return ndtr(-distance / 2 * 10 ** (snr_db / 20))


def kinds(result):
    return [hint.kind for hint in result.hints]


@pytest.mark.parametrize("length", [4, 8, pytest.param(64, marks=pytest.mark.slow)])
def test_deep_error_rates_match_a_separate_computation(length):
    code = Code.recursive(length)
    results = [simulate(code, name, snr_db, importance=True) for snr_db in (20, 25) for name in ("fda", "ml")]
    assert [result.ber for result in results] == pytest.approx(DEEP[length], rel=0.05, abs=0)
    assert not any(result.hints for result in results)


@pytest.mark.parametrize(
    "code, name, snr_db",
    [
        (CODE, "fda", 16),
        (CODE, "ml", 16),
        (CODE, "mmse", 16),
        (CODE, "nda", 3),
        (Code.recursive(8, 6), "ml", 8),
        (Code.recursive(8, 6), "fda", 12),
        (Code.from_family("bipolar", 4), "fda", 8),
    ],
    ids=str,
)
def test_importance_sampling_agrees_with_counting(code, name, snr_db):
    counted = simulate(code, name, snr_db, errors=5000)
    weighted = simulate(code, name, snr_db, errors=5000, importance=True)
    assert weighted.ber == pytest.approx(counted.ber, rel=0.1)
    assert [user.ber for user in weighted.per_user] == pytest.approx([u.ber for u in counted.per_user], rel=0.4)
    assert weighted.to_dict().keys() == counted.to_dict().keys()
    assert not weighted.hints


@pytest.mark.parametrize(
    "code, snr_db, exact",
    [
        (Code.from_family("pam", users=3), 24, 0.75 * tail(24)),
        (Code.from_matrix([[1], [1], [1]]), 20, tail(20, 3**0.5)),
    ],
    ids=["pam", "repetition"],
)
def test_intervals_cover_the_exact_value(code, snr_db, exact):
    results = [simulate(code, "ml", snr_db, bits=600, seed=seed, importance=True, workers=1) for seed in range(200)]
    lows, highs = np.transpose([result.ber_interval for result in results])
    assert ((lows <= exact) & (exact <= highs)).mean() >= 0.93
    assert highs.max() < 3 * exact
    assert np.mean([result.ber for result in results]) == pytest.approx(exact, rel=0.03, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("name, exact", [("fda", DEEP[8][2]), ("ml", DEEP[8][3])])
def test_intervals_cover_the_deep_table(name, exact):
    results = [simulate(CODE, name, 25, bits=26_000, seed=seed, importance=True, workers=1) for seed in range(200)]
    assert np.mean([result.ber_interval[0] <= exact <= result.ber_interval[1] for result in results]) >= 0.93


@pytest.mark.parametrize("code", [Code.recursive(8, 8), Code.from_family("bipolar", 8)], ids=str)
def test_ml_on_a_spaced_code_meets_its_nearest_neighbour_term(code):
    """At depth, the symbol error rate is neighbours x Q(d / (2 sigma)), and an error costs from 1 to K bits."""
    distance = minimum_distance(code)
    result = simulate(code, "ml", 21, bits=1e5, importance=True)
    symbol_errors = distance.neighbours * tail(21, distance.squared**0.5)
    assert symbol_errors / code.users < result.ber < symbol_errors * 0.6
    assert result.ber_interval[1] < 1.2 * result.ber
    assert not result.hints


def test_a_hint_says_where_the_estimate_cannot_be_vouched_for():
    class Own:
        decode = make_decoder("ml", CODE).decode

    result = simulate(CODE, Own(), 25, bits=1e5, importance=True)
    assert kinds(result) == ["importance_unsure"]
    assert result.ber_interval[1] > 1e-6
    assert result.ber == pytest.approx(DEEP[8][3], rel=0.15, abs=0)
    assert kinds(simulate(Code.recursive(8, 3), "mmse", 22, bits=1e4, importance=True)) == ["importance_unsure"]


def test_verdicts_follow_the_weighted_interval():
    results = [simulate(CODE, "ml", 25, bits=1e5, target_ber=target, importance=True) for target in (1e-18, 1e-3)]
    assert [(result.verdict, result.stopped_by) for result in results] == [("pass", "bits")] * 2
    assert simulate(CODE, "ml", 20, bits=1e5, target_ber=1e-9, importance=True).verdict == "fail"


@pytest.mark.filterwarnings("error")
def test_the_ends_of_the_snr_range_give_sound_results_and_no_warning():
    one = Code.recursive(1)
    assert simulate(one, "ml", 37, bits=1e4, importance=True).ber == pytest.approx(tail(37), rel=0.05, abs=0)
    assert simulate(one, "ml", -60, bits=1e4, importance=True).ber == pytest.approx(0.5, rel=0.05)
    assert simulate(Code.recursive(8, 5), "ml", 200, bits=1e4, importance=True).ber_interval == (0, 1e-300)

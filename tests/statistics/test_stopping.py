"""Stop rules, verdicts and the loop that applies them, on counts made by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ocdma_bench as ob
from ocdma_bench.coding.soft import equivocation
from ocdma_bench.notices import Hint
from ocdma_bench.statistics.accumulator import Accumulator
from ocdma_bench.statistics.stopping import NoEarlyStop, StopRule
from ocdma_bench.statistics.tally import Score, Tally, count_errors

ONE_USER = ob.Code.recursive(1)
TWO_USERS = ob.Code.recursive(2)


def tally(*user_errors, symbols=1000, captures=1):
    """Each user's errors are apart from the others'."""
    wrong = np.zeros((symbols, len(user_errors)), np.uint8)
    for user, errors in enumerate(user_errors):
        wrong[sum(user_errors[:user]) :][:errors, user] = 1
    return sum([count_errors(0 * wrong, wrong, cluster_symbols=1)] * captures, Tally.empty(len(user_errors)))


def score(counts=None, frames=1, lost=0, samples=10, power_w=None, retaken=0, **diagnostics):
    return Score(
        0, "", samples, frames if counts else 0, lost, {"d": counts} if counts else {}, diagnostics, power_w, retaken
    )


def totals(*scores, code=ONE_USER, stop=None, **options):
    accumulator = Accumulator(code, ["d"], "hardware", stop, **options)
    for capture in scores:
        accumulator.add(capture)
    return accumulator


@pytest.mark.parametrize(
    ("given", "rule"),
    [
        ({}, StopRule(10**6)),
        ({"bits": "1"}, StopRule(1)),
        ({"errors": 1}, StopRule(10**9, 1)),
        ({"errors": "1e2", "target_ber": "1e-3"}, StopRule(10**7, 100, 1e-3)),
        ({"bits": 5, "target_ber": 1e-18}, StopRule(5, None, 1e-18)),
    ],
)
def test_every_rule_that_a_user_gives_ends(given, rule):
    assert StopRule.checked(**given) == rule


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("bits", 0, "bits is 0"),
        ("errors", 0, "errors is 0"),
        ("bits", "many", "^bits: .*many"),
        ("errors", "few", "^errors: .*few"),
        ("target_ber", "low", "^target BER: .*low"),
        ("target_ber", 0.5, "is 0.5"),
        ("target_ber", 9e-19, "is 9e-19"),
    ],
)
def test_a_limit_that_makes_no_sense_is_named(name, value, message):
    with pytest.raises(ob.InputError, match=message):
        StopRule.checked(**{name: value})


def test_a_limit_is_met_exactly_when_it_is_reached():
    assert [StopRule(bits=n).reason(tally(5)) for n in (1000, 1001)] == ["bits", None]
    assert [StopRule(errors=n).reason(tally(5)) for n in (5, 6)] == ["errors", None]
    assert StopRule(1000, 5).reason(tally(5)) == "errors"
    assert StopRule().reason(tally(5)) is NoEarlyStop(1, 1, 0.1).reason(tally(5)) is None


def test_the_count_goes_on_until_every_decoder_has_met_the_rule():
    poor = tally(200)
    good = tally(10)
    for order in ((poor, good), (good, poor)):
        assert [StopRule(errors=n).reason(*order) for n in (10, 11)] == ["errors", None]
        assert [StopRule(target_ber=x).reason(*order) for x in (1e-3, 1e-2)] == ["target_ber", None]


@pytest.mark.parametrize(("captures", "alpha"), [(1, 0.05 / 2), (3, 0.05 / 6), (4, 0.05 / 12)])
def test_the_verdict_turns_at_the_ends_of_the_wider_interval(captures, alpha):
    counts = tally(20, symbols=10**4, captures=captures)
    low, high = stats.binomtest(counts.errors, counts.bits).proportion_ci(1 - alpha)
    targets = (0.998 * low, 1.002 * low, 0.998 * high, 1.002 * high)
    assert [StopRule(target_ber=x).verdict(counts) for x in targets] == ["fail", "undecided", "undecided", "pass"]


def test_there_is_no_verdict_without_a_target_or_without_bits():
    assert StopRule().verdict(tally(1)) is None
    assert StopRule(target_ber=0.1).verdict(Tally.empty(1)) == "undecided"


def test_a_pass_waits_for_ten_captures_or_another_limit_and_a_failure_does_not():
    rule = StopRule(target_ber=0.1)
    assert [rule.reason(tally(0, captures=n)) for n in (1, 9, 10)] == [None, None, "target_ber"]
    assert rule.reason(tally(500)) == StopRule(1000, None, 0.1).reason(tally(0)) == "target_ber"
    assert rule.reason(tally(500), tally(0)) is None
    assert StopRule(1000, None, 0.1).reason(tally(100)) == "bits"


def test_progress_is_that_of_the_nearest_limit():
    rules = StopRule(), StopRule(4000), StopRule(4000, 100), StopRule(4000, 10), StopRule(10)
    assert [rule.progress(tally(5)) for rule in rules] == [None, 0.25, 0.25, 0.5, 1]


def test_progress_towards_an_error_limit_is_that_of_the_decoder_with_the_fewest_errors():
    counted = Accumulator(ONE_USER, ["poor", "good"], "hardware", StopRule(bits=10**9, errors=100))
    counted.add(Score(0, "", 0, 1, 0, {"poor": tally(200), "good": tally(10)}, {}))
    assert counted.stopped_by is None
    assert counted.fraction_done == 0.1


@pytest.mark.parametrize("loss", [score(tally(0), lost=1), score(lost=1)])
def test_one_lost_frame_fails_a_result_with_no_error(loss):
    rule = StopRule(target_ber=0.1)
    clean = score(tally(0))
    assert totals(clean, clean, stop=rule).results()[0].verdict == "pass"
    (result,) = totals(clean, loss, clean, stop=rule).results()
    assert result.errors == 0
    assert result.frames_lost == 1
    assert result.verdict == "fail"
    assert result.target_ber == 0.1
    assert "loses frames" in repr(result)
    assert f"would be {0.5 / (result.frames + 1):.2e}" in result._repr_html_()


def test_users_who_fail_are_named_beside_a_pooled_pass():
    def result(target):
        counts = score(tally(0, 1500, symbols=10**4))
        return totals(counts, code=TWO_USERS, stop=StopRule(target_ber=target), user_numbers=(3, 7)).results()[0]

    assert result(0.1).verdict == "pass"
    assert result(0.1).users_failing == [7]
    assert result(0.1).to_dict()["users_failing"] == [7]
    assert "PASS (pooled), but user 7 is above the target" in repr(result(0.1))
    assert result(None).users_failing == result(0.149).users_failing == []


def test_the_loop_takes_no_item_past_the_rule():
    counted = totals(stop=StopRule(3000))
    items = iter(range(10))
    assert list(counted.count(items, lambda n: score(tally(n)))) == [0, 1, 2]
    assert list(counted.count(items, lambda n: score(tally(n)))) == []
    assert next(items) == 3
    assert counted.stopped_by == "bits"
    assert counted.fraction_done == 1
    assert counted.results()[0].errors == 3


def test_scores_that_are_added_together_are_judged_once():
    judged_bits = []

    class WatchedRule(StopRule):
        def reason(self, *tallies):
            judged_bits.append(tallies[0].bits)
            return super().reason(*tallies)

    counted = totals(*[score(tally(0))] * 3, stop=WatchedRule(bits=4000))
    assert counted.stopped_by is None
    assert counted.stopped_by is None
    counted.add(score(tally(0)))
    assert counted.stopped_by == "bits"
    assert judged_bits == [3000, 4000]


def test_patience_is_for_captures_in_a_row():
    lost = score(lost=1, no_lock="dark")
    locked = score(tally(0))
    assert totals(lost, patience=2).stopped_by is totals(lost, locked, lost, patience=2).stopped_by is None
    assert totals(lost, lost, patience=2).stopped_by == totals(locked, lost, lost, patience=2).stopped_by == "no_lock"
    assert totals(lost, lost).stopped_by is None
    assert totals(lost, lost).results() == []
    assert totals(lost, locked).no_lock == "dark"


@pytest.fixture
def result():
    """The result of three captures, which differ in all that can be added or averaged."""
    first = score(tally(3, 1), 1, 2, 100, 1e-3, snr_db=10.0, level_means=[0, None], inverted=True, chain={"a": "x"})
    second = score(tally(0, 6), 3, 1, 200, 3e-3, snr_db=20.0, level_means=[4, 2], inverted=False, chain={"a": "y"})
    third = score(tally(0, 0), 4, 0, 300, None, snr_db=20.0, level_means=[0, 2], inverted=False, chain={"a": "x"})
    return totals(first, second, third, code=TWO_USERS, channel="CH2").results("bits")[0]


def test_a_results_counts_are_the_sums_of_its_captures(result):
    assert result.frames == 8
    assert result.frames_lost == 3
    assert result.captures == 3
    assert result.samples == 600
    assert result.bits == 6000
    assert result.errors == 10
    assert result.ber == 1 / 600
    assert result.symbols == 3000
    assert result.symbol_errors == 10
    assert [(u.user, u.bits, u.errors, u.ber) for u in result.per_user] == [(1, 3000, 3, 1e-3), (2, 3000, 7, 7 / 3000)]


def test_each_ber_lies_within_its_interval(result):
    for counted in (result, *result.per_user):
        low, high = counted.ber_interval
        assert low < counted.ber < high


def test_a_result_carries_its_labels(result):
    assert result.length == 2
    assert result.users == 2
    assert result.decoder == "d"
    assert result.stopped_by == "bits"
    assert result.simulated is False
    assert result.origin == "hardware"
    assert result.channel == "CH2"
    assert result.format == "2x2"
    assert result.unproved == 0
    assert result.distinct_symbols == 3000
    assert result.ngmi is None
    assert result.hints == ()


def test_noise_is_averaged_over_frames_and_light_over_readings(result):
    assert result.snr_db == pytest.approx(-10 * math.log10((0.1 + 7 * 0.01) / 8))
    assert result.ebn0_db == pytest.approx(result.snr_db + 10 * math.log10(TWO_USERS.matrix.sum() / 2 / 4))
    assert result.power_dbm == pytest.approx(10 * math.log10(2))


def test_diagnostics_are_averaged_or_else_the_latest_or_the_commonest(result):
    expected = {"level_means": [1.5, 2], "inverted": False, "chain": {"a": "x"}, "chain_captures": 2}
    assert result.diagnostics == expected | {"snr_db": result.snr_db}


def test_a_result_survives_its_dictionary(result):
    assert ob.Result.from_dict(result.to_dict()) == result


def test_the_latest_hint_of_each_kind_is_kept_with_what_was_not_read_or_not_fresh():
    scores = [score(tally(1), retaken=n, hints=[Hint("drift", "{ppm} ppm", ppm=n), f"note {n}"]) for n in (1, 2)]
    (result,) = totals(*scores, hints=[Hint("bench", "slow")], distinct_limit=1999).results()
    assert [(hint.kind, hint.values) for hint in ob.Result.from_dict(result.to_dict()).hints] == [
        ("bench", {}),
        ("drift", {"ppm": 2}),
        ("note 1", {}),
        ("note 2", {}),
        ("unread_records", {"records": 3}),
        ("one_pattern", {"symbols": 1999}),
    ]
    assert result.distinct_symbols == 1999


def test_one_pattern_is_pointed_out_only_if_it_repeats_and_has_errors():
    assert not totals(score(tally(1)), distinct_limit=1000).results()[0].hints
    assert not totals(score(tally(0)), distinct_limit=10).results()[0].hints


def test_at_most_a_hundred_kinds_of_hint_are_kept():
    assert len(totals(*(score(tally(0, symbols=1), hints=[str(n)]) for n in range(120))).results()[0].hints) == 100


def test_the_ngmi_follows_from_sums_that_add():
    chips = np.array([[0.5, 0.5], [0.0, 0.0]])
    sent = np.zeros((2, 2), np.uint8)
    code = ob.Code.from_matrix(np.eye(2))
    doubts = [equivocation(code, rows, sent, 0.01, None) for rows in (chips, chips * [1, 0])]
    (result,) = totals(
        *(score(replace(tally(0, 0, symbols=2), equivocation=sums)) for sums in doubts), code=code
    ).results()
    # A chip half-way between the levels costs one bit: two of the first user's four, and one of the second's.
    assert [result.ngmi, *(user.ngmi for user in result.per_user)] == pytest.approx([5 / 8, 2 / 4, 3 / 4], abs=1e-5)


def test_the_commonest_chain_is_given_however_many_kinds_there_are():
    chains = [{}] * 3 + [{"equaliser": str(n)} for n in (*range(100), 100, 100, 100, 7)]
    (result,) = totals(*(score(tally(0, symbols=1), chain=chain, snr_db=0.0) for chain in chains)).results()
    assert result.diagnostics["chain"] == {"equaliser": "7"}
    assert result.diagnostics["chain_captures"] == 2


def test_an_snr_of_zero_has_no_minus_sign():
    (result,) = totals(score(tally(0), snr_db=0.0)).results()
    assert str(result.snr_db) == "0.0"


def test_a_count_without_captures_has_a_reason_for_no_lock():
    assert totals().no_lock.startswith("no lock")

"""Coverage is checked on channels whose true BER is known by construction."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ocdma_bench as ob
from ocdma_bench.statistics.intervals import pooled_interval, user_intervals
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.tally import Tally, count_errors


def tally_of(wrong, period=None, **options):
    return count_errors(np.zeros((period or len(wrong), wrong.shape[1]), np.uint8), wrong.astype(np.uint8), **options)


def bursts(rng, symbols, ber, users=13):
    """A wrong symbol costs each user its bit with probability 0.3."""
    wrong = np.zeros((symbols, users), bool)
    hit = np.flatnonzero(rng.random(symbols) < ber / 0.3)
    wrong[hit] = rng.random((len(hit), users)) < 0.3
    return wrong


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize("errors", [0, 1, 7, 300, 1000])
def test_one_user_without_memory_gets_clopper_pearson(errors):
    tally = tally_of((np.arange(1000) < errors)[:, None], cluster_symbols=1)
    exact = tuple(stats.binomtest(errors, 1000).proportion_ci(method="exact"))
    assert user_intervals(tally)[0] == pytest.approx(exact)
    assert pooled_interval(tally) == pytest.approx(exact, rel=5e-3)  # Its variance is estimated, over n - 1.


@pytest.mark.slow
def test_pooled_interval_of_the_fda_at_16_db_covers_and_is_not_needlessly_wide():
    code = ob.Code.recursive(8)
    truth = ob.simulate(code, snr_db=16, bits=10**8, seed=1000).ber
    results = [ob.simulate(code, snr_db=16, bits=2 * 10**5, seed=seed) for seed in range(200)]
    assert coverage([result.ber_interval for result in results], truth) >= 0.92
    needed = 2 * 1.96 * np.std([result.ber for result in results])
    assert np.mean([np.ptp(result.ber_interval) for result in results]) < 1.25 * needed
    binomial = [stats.binomtest(result.errors, result.bits).proportion_ci() for result in results]
    assert coverage(binomial, truth) < 0.85


@pytest.mark.parametrize("expected_bursts", [0.5, 3, 10, 100])
def test_pooled_interval_covers_however_few_bursts_were_seen(expected_bursts):
    rng = np.random.default_rng(1)
    ber = 0.3 * expected_bursts / 2000
    assert coverage([pooled_interval(tally_of(bursts(rng, 2000, ber))) for _ in range(300)], ber) >= 0.93


def test_errors_that_repeat_with_the_looped_pattern_count_as_evidence_once():
    rng = np.random.default_rng(2)
    tallies = [tally_of(np.tile(bursts(rng, 1000, 0.01), (8, 1)), period=1000) for _ in range(200)]
    assert coverage(map(pooled_interval, tallies), 0.01) >= 0.92
    assert coverage([user_intervals(tally)[0] for tally in tallies], 0.01) >= 0.92


def test_intervals_cover_on_a_link_that_fades_between_captures():
    rng = np.random.default_rng(3)
    tallies = [
        sum((tally_of(bursts(rng, 1000, rng.uniform(0, 0.1))) for _ in range(10)), Tally.empty(13)) for _ in range(100)
    ]
    assert coverage(map(pooled_interval, tallies), 0.05) >= 0.9
    assert coverage([user_intervals(tally)[0] for tally in tallies], 0.05) >= 0.9


def run_to_verdict(rng, rule, ber):
    tally = Tally.empty(13)
    while not rule.reason(tally):
        tally += tally_of(bursts(rng, 400, ber))
    return rule.verdict(tally)


def test_looking_after_every_capture_seldom_passes_a_link_that_is_no_better_than_its_target():
    rng = np.random.default_rng(4)
    rule = StopRule(bits=40 * 400 * 13, target_ber=3e-3)
    assert np.mean([run_to_verdict(rng, rule, 3e-3) == "pass" for _ in range(100)]) <= 0.04
    assert {run_to_verdict(rng, rule, 1e-3) for _ in range(20)} == {"pass"}
    assert {run_to_verdict(rng, rule, 9e-3) for _ in range(20)} == {"fail"}


def test_errors_that_return_with_a_short_prbs_are_evidence_once():
    rng = np.random.default_rng(1)
    sent = np.zeros((3072, 13), np.uint8)
    faults = [np.tile(np.resize(bursts(rng, 127, 0.02), sent.shape), (2, 1)) for _ in range(300)]
    intervals = [pooled_interval(count_errors(sent, wrong.astype(np.uint8), period=127)) for wrong in faults]
    with_errors = [interval for interval, wrong in zip(intervals, faults, strict=True) if wrong.any()]
    assert coverage(with_errors, 0.02) >= 0.93


@pytest.mark.parametrize("symbols", [16, 32, 64])
def test_the_interval_covers_with_very_few_clusters(symbols):
    rng = np.random.default_rng(2)
    intervals = [pooled_interval(tally_of(bursts(rng, symbols * 40, 0.02), period=symbols)) for _ in range(400)]
    assert coverage(intervals, 0.02) >= 0.93


@pytest.mark.parametrize(("users", "length"), [(1, 30), (1, 400), (13, 100)])
def test_the_interval_covers_with_errors_in_long_bursts(users, length):
    rng = np.random.default_rng(5)
    symbols = 40_000 // users + 10_000
    tallies = []
    truth = 1 - np.exp(-0.3 * 10 * length / symbols)
    for _ in range(150):
        wrong = np.zeros((symbols, users), bool)
        for start in rng.integers(0, symbols, rng.poisson(10)):
            wrong[(start + np.arange(length)) % symbols] |= rng.random((length, users)) < 0.3
        tallies.append(tally_of(wrong))
    intervals = [pooled_interval(tally) for tally in tallies]
    assert coverage(intervals, truth) >= 0.93
    assert coverage([user_intervals(tally)[0] for tally in tallies], truth) >= 0.93
    assert np.mean(np.ptp(intervals, axis=1)) < 1.6 * 2 * 1.96 * np.std([t.errors / t.bits for t in tallies])
    assert coverage([pooled_interval(replace(tally, blocks=(), spans=())) for tally in tallies], truth) < 0.9


@pytest.mark.parametrize("period", [2, 127])
@pytest.mark.slow
def test_the_interval_covers_with_bursts_that_outlast_the_pattern(period):
    rng = np.random.default_rng(7)
    symbols = 50_000
    tallies = []
    for _ in range(100):
        wrong = np.zeros((symbols, 1), bool)
        for start in rng.integers(0, symbols, rng.poisson(10)):
            wrong[(start + np.arange(400)) % symbols] |= rng.random((400, 1)) < 0.3
        tallies.append(tally_of(wrong, period, cluster_symbols=max(period // 8, 1)))
    truth = 1 - np.exp(-0.3 * 10 * 400 / symbols)
    assert coverage(map(pooled_interval, tallies), truth) >= 0.93
    assert coverage([pooled_interval(replace(tally, spans=())) for tally in tallies], truth) < 0.9


class Manual:
    """The steps of docs/statistics.md, taken on the (symbols, users) arrays of errors themselves."""

    def __init__(self, captures, alpha):
        self.captures = captures
        self.alpha = alpha
        self.users = captures[0].shape[1]
        self.errors = sum(wrong.sum() for wrong in captures)
        self.bits = sum(wrong.size for wrong in captures)

    def groups(self, size):
        return [wrong[start : start + size] for wrong in self.captures for start in range(0, len(wrong), size)]

    def factor(self, size):
        """Return the variance between groups of this size over the binomial one, and its degrees of freedom."""
        errors, bits = np.array([(group.sum(), group.size) for group in self.groups(size)]).T
        freedom = len(errors) - 1
        if not freedom or not self.errors:
            return 1, freedom
        ber = self.errors / self.bits
        variance = np.var(errors - bits * ber, ddof=1) * len(errors)
        return max(1, variance / (self.errors * (1 - ber))), freedom

    def student(self, freedom):
        return (stats.t.isf(self.alpha / 2, freedom) / stats.norm.isf(self.alpha / 2)) ** 2

    def widened(self, start):
        """Return the factor `start`, raised by what blocks and whole captures show."""
        explained = start
        factors = [start]
        significant_before = False
        for size in (128, 1024, 8192, 65536, 10**9):
            between, freedom = self.factor(size)
            significant = freedom > 0 and stats.chi2.sf(freedom * between / explained, freedom) < 1e-3
            if significant or (significant_before and freedom >= 5):
                explained = max(explained, between)
                factors.append(between * self.student(min(freedom, max(self.errors / between, 5))))
            significant_before = significant
        return max(factors)

    def ends(self, errors, bits, inflation, burst):
        burst = max(burst, inflation)
        scale = (inflation * errors + burst**2) / (errors + burst)
        low = stats.beta.ppf(self.alpha / 2, errors / inflation, (bits - errors) / inflation + 1) if errors else 0
        return low, stats.beta.isf(self.alpha / 2, (errors + burst) / scale, (bits - errors) / scale)

    def pooled_interval(self):
        wrong_word = (self.users + 1) / 2
        factor, freedom = self.factor(16)
        if self.errors and freedom == 0:
            factor = wrong_word
        elif self.errors and freedom < 59:
            factor = min(factor * self.student(freedom), max(factor, self.errors))
        return self.ends(self.errors, self.bits, self.widened(factor), wrong_word)

    def first_users_interval(self):
        in_clusters, sizes = np.array([(cluster[:, 0].sum(), len(cluster)) for cluster in self.groups(16)]).T
        errors = in_clusters.sum()
        symbols = sizes.sum()
        pairs = (in_clusters * (in_clusters - 1) // 2).sum()
        chance = errors * (errors - 1) / 2 * (sizes * (sizes - 1)).sum() / (symbols * (symbols - 1))
        factor, _ = self.factor(16)
        inflation = 1 + (self.widened(factor) - factor) * errors / max(self.errors, 1)
        if pairs and stats.poisson.sf(pairs - 1, chance) < 1e-3:
            inflation += 2 * (pairs - chance) / errors
        return self.ends(errors, symbols, inflation, 1)


def test_intervals_follow_the_steps_of_the_manual():
    rng = np.random.default_rng(6)
    for _ in range(120):
        users = rng.choice([1, 3])
        symbols = rng.choice([9, 30, 59 * 16, 60 * 16, 2500])
        count = rng.choice([1, 2, 6])
        captures = [rng.random((symbols, users)) < rng.choice([0, 1e-3, 0.02]) for _ in range(count)]
        for start in rng.integers(0, symbols, rng.choice([0, 1, 8])):
            captures[0][start : start + rng.choice([2, 5, 100])] |= rng.random(users) < 0.6
        tally = sum(map(tally_of, captures), Tally.empty(users))
        alpha = rng.choice([0.05, 0.01])
        if tally.errors < tally.bits and tally.user_errors[0] < tally.symbols:
            manual = Manual(captures, alpha)
            options = {} if alpha == 0.05 else {"alpha": alpha}
            assert pooled_interval(tally, **options) == pytest.approx(manual.pooled_interval(), rel=1e-6)
            assert user_intervals(tally, **options)[0] == pytest.approx(manual.first_users_interval(), rel=1e-6)


@pytest.mark.parametrize(("pairs", "widened"), [(2, False), (3, True)])
def test_a_users_interval_widens_only_for_more_close_pairs_than_chance_gives(pairs, widened):
    """Twenty errors in 32,000 bits hold two such pairs once in 270 times, and three once in 9,000."""
    wrong = np.zeros((32_000, 1), bool)
    wrong[np.arange(20 - pairs) * 1600] = wrong[np.arange(pairs) * 1600 + 1] = True
    low = user_intervals(replace(tally_of(wrong), blocks=(), spans=()))[0][0]
    assert (low < 0.999 * stats.binomtest(20, 32_000).proportion_ci().low) == widened

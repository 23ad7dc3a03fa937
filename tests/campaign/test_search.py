"""The sensitivity search, on links whose true crossing is known."""

import math
from statistics import NormalDist
from types import SimpleNamespace

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.campaign.plan import Search
from ocdma_bench.campaign.report.data import read_results
from ocdma_bench.campaign.search import SearchStep, conclude, next_step
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.tally import Spread, Tally
from ocdma_bench.storage.runfile import RunReader
from tests.campaign.plans import ATTENUATION, counts, plan, saved

BITS = 100_000


def gaussian_link(rng, crossing_db, target):
    """Return a function that measures on-off keying in thermal noise, with BER `target` at `crossing_db`."""

    def measure(attenuation_db, stop):
        ber = NormalDist().cdf(NormalDist().inv_cdf(target) * 10 ** ((crossing_db - attenuation_db) / 10))
        tally = Tally.empty(1)
        while not (reason := stop.reason(tally)):
            errors = int(rng.binomial(BITS, ber))
            by_symbol = Spread(BITS, errors, errors, BITS)
            by_capture = Spread(1, errors**2, errors * BITS, BITS**2)
            tally += Tally((errors,), (errors,), BITS, BITS, errors, 0, by_symbol, by_capture)
        figures = {"bits": tally.bits, "errors": tally.errors, "ber": tally.errors / tally.bits}
        ending = {"stopped_by": reason, "verdict": stop.verdict(tally), "captures": tally.captures.groups}
        return SimpleNamespace(**figures, **ending, power_dbm=-attenuation_db)

    return measure


def search_on(link, search):
    """Run a whole search with the function `link` in place of a bench, and return its sensitivity."""
    steps = []
    while step := next_step(search, steps):
        steps.append(SearchStep(step[0], link(*step)))
    return conclude(search, steps, {})


def test_the_interval_covers_the_formula_in_fewer_captures_than_a_grid():
    rng = np.random.default_rng(1)
    search = Search(target_ber=1e-3, low=5, high=15)
    truths = rng.uniform(6, 14, 100)
    sensitivities = [search_on(gaussian_link(rng, truth, 1e-3), search) for truth in truths]
    lows, highs = np.array([sensitivity.power_interval_dbm for sensitivity in sensitivities]).T
    assert np.mean((lows <= -truths) & (-truths <= highs)) >= 0.95
    assert np.mean(highs - lows <= search.width) >= 0.9
    assert np.abs([sensitivity.power_dbm for sensitivity in sensitivities] + truths).mean() < 0.03
    grid_points = math.ceil(10 / search.width) + 1  # Even at a single capture each.
    assert np.mean([sensitivity.captures for sensitivity in sensitivities]) < grid_points / 2


@pytest.mark.parametrize(("crossing_db", "problem"), [(20, "below 0.001 at both"), (2, "above 0.001 at both")])
def test_a_target_out_of_range_gives_no_figure(crossing_db, problem):
    link = gaussian_link(np.random.default_rng(1), crossing_db, 1e-3)
    sensitivity = search_on(link, Search(target_ber=1e-3, low=5, high=15))
    assert sensitivity.value is None
    assert problem in sensitivity.summary


@pytest.mark.slow
def test_the_simulated_bench_meets_the_target_there_and_a_stopped_search_ends_the_same(cli, tmp_path):
    search = {"target_ber": 1e-2, "low": 6, "high": 16, "tolerance": 0.5}
    plan_file = saved(tmp_path / "plan.toml", sweep={}, bits=1e6, search=search)
    out = tmp_path / "run.h5"
    whole = ob.run_campaign(plan_file)
    (sensitivity,) = whole.sensitivities
    (there,) = ob.run_campaign(plan({ATTENUATION: [sensitivity.value]}, bits=100_000))
    assert there.ber == pytest.approx(1e-2, rel=0.35)
    assert sensitivity.power_interval_dbm[0] < there.power_dbm < sensitivity.power_interval_dbm[1]

    def interrupt(progress):
        if progress.fraction > 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ob.run_campaign(plan_file, out, progress=interrupt)
    outcome = cli("campaign", plan_file, "--out", out, "--resume", "--json")
    assert outcome.status == 0
    assert counts(outcome.json) == counts(whole)
    assert outcome.json[0]["sensitivity"]["power_dbm"] == sensitivity.power_dbm
    with RunReader(out) as run:
        assert read_results(run).sensitivities == [sensitivity]


def test_a_loss_of_lock_is_not_passed_off_as_a_ber():
    link = gaussian_link(np.random.default_rng(1), 12, 1e-3)
    search = Search(target_ber=1e-3, low=5, high=15)
    sensitivity = search_on(lambda db, stop: link(db, stop) if db < 8 else None, search)
    assert sensitivity.interval[0] < 8 <= sensitivity.interval[1]
    assert sensitivity.lock_limited is True
    assert "frames are lost" in sensitivity.summary
    assert not search_on(link, search).lock_limited
    assert "nothing locked" in search_on(lambda db, stop: None, search).summary


def steep(value, stop):
    """Measure a link whose BER saturates, so that a line through its bad end points far too low."""
    ber = min(0.295, NormalDist().cdf(-1.32 * 10 ** ((13 - value) / 5)))
    bits = 10**6
    verdict = "pass" if ber < stop.target_ber else "fail"
    figures = {"ber": ber, "errors": int(ber * bits), "bits": bits, "captures": 5, "power_dbm": -value}
    return SimpleNamespace(**figures, verdict=verdict, stopped_by="target_ber")


@pytest.mark.parametrize("third", [13, 13.01, 13.02, 13.03, 13.04, 13.05])
def test_a_guess_that_gives_no_errors_is_not_measured_again(third):
    search = Search(target_ber=1e-3, low=8, high=18)
    steps = [SearchStep(value, steep(value, StopRule(target_ber=1e-3))) for value in (8, 18, third)]
    while chosen := next_step(search, steps):
        assert chosen[0] not in [step.value for step in steps]
        steps.append(SearchStep(chosen[0], steep(*chosen)))
    sensitivity = conclude(search, steps, {})
    assert sensitivity.interval[1] - sensitivity.interval[0] <= 0.2
    assert sensitivity.out_of_steps is False
    assert "ran out of steps" in conclude(search, steps[:3] * 8, {}).summary

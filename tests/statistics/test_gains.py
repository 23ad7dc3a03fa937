"""The sums of the frames' gains."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ocdma_bench.statistics.gains import UNITS_PER_NEPER, Gains
from ocdma_bench.statistics.tally import Score, count_errors

LOG_GAINS = np.random.default_rng(0).integers(-700, -500, (6, 4)) / UNITS_PER_NEPER
PAYLOAD = np.zeros((10, 1), np.uint8)


def gains_of(log_gains, **options):
    return Gains.of_capture(np.exp(log_gains), 0.1, training_energy=100, samples_per_chip=8, **options)


def test_the_sums_give_the_figures_of_the_frames_themselves():
    gains = sum(map(gains_of, LOG_GAINS), Gains())
    logs = LOG_GAINS.ravel()
    assert gains.mean == pytest.approx(logs.mean())
    assert gains.variance == pytest.approx(logs.var(ddof=1))
    assert gains.slope == pytest.approx(np.polyfit(np.arange(len(logs)), logs, 1)[0])
    assert gains.step_variance == pytest.approx(np.mean(np.diff(logs) ** 2) / 2)
    assert gains.neighbour_variance == pytest.approx(LOG_GAINS.var(axis=1, ddof=1).mean())
    assert gains.noise_variance == pytest.approx(0.1**2 / 100, rel=0.03)


def test_the_noise_is_in_volts_and_stands_against_the_weakest_user():
    gains = gains_of(np.log([0.5, 0.5]), weakest_amplitude=0.25)
    assert np.exp(gains.log_noise) == pytest.approx(0.1 * 0.5 / 0.25, rel=0.01)


@pytest.mark.parametrize("cut", range(7))
def test_they_add_exactly_wherever_the_run_is_cut(cut):
    captures = list(map(gains_of, LOG_GAINS))
    assert sum(captures[:cut], Gains()) + sum(captures[cut:], Gains()) == sum(captures, Gains())


def test_they_do_not_grow_with_the_run():
    once = sum(map(gains_of, LOG_GAINS), Gains())
    assert len(sum([once] * 100, Gains()).histogram) == len(once.histogram)


@pytest.mark.parametrize("gain_v", [0.0, np.nan, np.inf])
def test_a_gain_without_a_logarithm_tells_nothing(gain_v):
    assert Gains.of_capture(np.array([1.0, gain_v]), 0.1, 100, 8) == Gains()


def test_a_score_stores_them_once_and_outside_its_tallies():
    tally = replace(count_errors(PAYLOAD, PAYLOAD), gains=gains_of(LOG_GAINS[0]))
    score = Score(0, "", 0, 4, 0, {"fda": tally, "ml": tally}, {})
    stored = json.loads(json.dumps(score.to_dict()))
    assert Score.from_dict(stored) == score
    assert "gains" not in stored["tallies"]["fda"]  # Earlier readers of format 2 would fail on it there.

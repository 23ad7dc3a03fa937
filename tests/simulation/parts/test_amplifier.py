"""The optical amplifier, against the formulas for its mean power and its beat noise."""

import numpy as np
import pytest
from scipy import constants, stats

from ocdma_bench.settings.amplifier import AmplifierSettings
from tests.simulation.optics import FULL_V, chip_variance_w2, db, hints_of, lit, milliwatts, tone_gain

GAIN = 100
S = (GAIN * 10**0.5 - 1) * constants.h * constants.c / 1550e-9 / 2


def amplified(input_dbm, filter_hz=50e9, bandwidth_hz=40e9, **options):
    amplifier = {"gain_db": 20, "noise_figure_db": 5, "filter_hz": filter_hz}
    bench = lit([[FULL_V]], 40e9, detector={"bandwidth_hz": bandwidth_hz}, amplifier=amplifier, **options)
    bench.attenuator.attenuation_db = -(input_dbm or 0)
    bench.laser.emitting = input_dbm is not None
    return bench


@pytest.mark.parametrize(("filter_hz", "chip_rate_hz"), [(50e9, 2.5e9), (1e12, 2.5e9), (50e9, 10e9)])
@pytest.mark.parametrize("input_dbm", [-35, -25, -50])
def test_mean_and_variance_are_those_of_signal_and_emission_beating(input_dbm, filter_hz, chip_rate_hz):
    bench = amplified(input_dbm, filter_hz, 80e9)
    signal_w = GAIN * 1e-3 * 10 ** (input_dbm / 10)
    mean_w = signal_w + 2 * S * filter_hz
    assert bench.power_meter.read_power_w() == pytest.approx(mean_w, rel=1e-4)
    assert milliwatts(bench, 50_000, 80e9).mean() * 1e-3 == pytest.approx(mean_w, rel=0.02)
    # The formula is for a filter far wider than the chip rate. At five times, the emission's beat is a fifth less.
    narrow = filter_hz < 10 * chip_rate_hz
    expected = 2 * signal_w * S * chip_rate_hz + 2 * S**2 * filter_hz * chip_rate_hz * (0.8 if narrow else 1)
    assert chip_variance_w2(bench, chip_rate_hz, 160e9, 4000) == pytest.approx(expected, rel=0.1, abs=0)


def test_emission_alone_has_the_skewed_distribution_of_thermal_light():
    power = milliwatts(amplified(None, 2e9), 2**19, 320e9)[::64]
    assert stats.kstest(power / power.mean(), stats.gamma(2, scale=1 / 2).cdf).statistic < 0.03


def test_block_edges_leave_no_trace_in_the_noise():
    # With a filter this narrow, a seam between two blocks of emission would be a jump.
    steps = np.diff(milliwatts(amplified(-25, 1e9), 200_000, 320e9))
    assert np.abs(steps).max() < 6 * steps.std()


@pytest.mark.parametrize("rate_hz", [1e8, 80e9])
def test_the_noise_is_whole_from_the_first_sample_at_any_sample_rate(rate_hz):
    bench = amplified(-25, 1e12)
    firsts = [milliwatts(bench, 1, rate_hz)[0] for _ in range(150)]
    assert np.std(firsts) == pytest.approx(milliwatts(bench, 20_000, 320e9).std(), rel=0.15)


@pytest.mark.parametrize(("frequency_hz", "expected_db"), [(10e9, 6), (25e9, 2.99)])
def test_the_signal_has_the_gain_and_the_filter(frequency_hz, expected_db):
    quiet = {"gain_db": 3, "noise_figure_db": 0, "filter_hz": 50e9}
    gains = [tone_gain(frequency_hz, amplifier=quiet, seed=seed, lane_power_db=(20,)) / 100 for seed in range(50)]
    assert db(np.mean(gains)) == pytest.approx(expected_db, abs=0.1)


def test_osnr_is_58_db_above_the_input_less_the_noise_figure():
    bench = amplified(-30)
    amplifier = bench.path.settings.amplifier
    assert amplifier.osnr_db(bench.power_meter.read_power_w(), 1550) == pytest.approx(58 - 30 - 5, abs=0.1)
    assert amplifier.output_dbm(-30, 1550) == pytest.approx(10 * np.log10(1e3 * bench.power_meter.read_power_w()))
    assert amplifier.osnr_db(amplified(None).power_meter.read_power_w(), 1550) is None


def test_no_amplifier_changes_nothing():
    assert AmplifierSettings().output_dbm(-3, 1550) == -3
    assert AmplifierSettings().osnr_db(1e-3, 1550) is None


def test_saturation_and_lanes_outside_the_filter_are_hinted():
    assert set(hints_of(amplifier__gain_db=35)) == {"saturated-amplifier"}
    assert set(hints_of(amplifier__gain_db=15, amplifier__noise_figure_db=2.5)) == {"quiet-amplifier"}
    lanes = {"generator__lanes": 3, "simulation__lane_spacing_hz": 50e9, "amplifier__filter_hz": 50e9}
    assert hints_of(amplifier__gain_db=10, **lanes)["filtered-lanes"].values == {"lanes": [1, 3]}

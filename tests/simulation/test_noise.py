"""Each noise term against its closed formula."""

import numpy as np
import pytest
from scipy import constants, integrate, signal, stats

from instruments.roles import ScopeSetup
from tests.simulation.optics import FULL_V, VOLTS_PER_WATT, lit, milliwatts, square

BESSEL = signal.bessel(4, 1.0, analog=True, norm="mag")


def power_response(frequency_hz):
    return np.abs(signal.freqs(*BESSEL, np.atleast_1d(frequency_hz) / 10e6)[1]) ** 2


GRID_HZ = np.linspace(0, 400e6, 40001)
NOISE_BANDWIDTH_HZ = integrate.trapezoid(power_response(GRID_HZ), GRID_HZ)


def variance_w2(bench, rate_hz=20e6, samples=200_000):
    return np.var(milliwatts(bench, samples, rate_hz) * 1e-3)


def close(value, rel=0.015):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("rate_hz", [1e5, 5e6, 26.5e6, 40e6, 159e6, 161e6, 1e9])
def test_dark_noise_is_nep_squared_times_bandwidth_at_any_sample_rate(rate_hz):
    bench = lit(thermal_noise=True)
    bench.laser.emitting = False
    samples = int(max(200_000, rate_hz / 300))
    assert variance_w2(bench, rate_hz, samples) == close(100e-12**2 * NOISE_BANDWIDTH_HZ, 0.02)


@pytest.mark.parametrize("rate_hz", [12e6, 40e6, 100e6, 250e6])
def test_noise_spectrum_is_the_detectors_folded_about_the_sample_rate(rate_hz):
    noise_w = milliwatts(lit(thermal_noise=True), 2**20, rate_hz) * 1e-3
    frequency_hz, density = signal.welch(noise_w - noise_w.mean(), rate_hz, nperseg=256, detrend=False)
    folded = sum(power_response(frequency_hz + k * rate_hz) for k in range(-20, 21))
    within_50_db = np.flatnonzero(folded[:-1] > 1e-5)[1:]
    assert density[within_50_db] == close(100e-12**2 * folded[within_50_db], 0.06)


def test_noise_has_gaussian_tails():
    noise = milliwatts(lit(thermal_noise=True), 2**22, 1e5)
    noise = (noise - noise.mean()) / noise.std()
    for sigmas in (1, 2, 3, 4):
        expected = len(noise) * stats.norm.sf(sigmas)
        for beyond in (noise > sigmas, noise < -sigmas):
            assert np.count_nonzero(beyond) == pytest.approx(expected, abs=4 * expected**0.5)


def test_noise_is_at_full_strength_from_the_first_sample():
    bench = lit(thermal_noise=True)
    first_w = [milliwatts(bench, 2, 1e9)[0] * 1e-3 for _ in range(400)]
    assert np.var(first_w) == close(100e-12**2 * NOISE_BANDWIDTH_HZ, 0.2)


@pytest.mark.parametrize("attenuation_db", [10, 30])
def test_shot_noise_is_2qib(attenuation_db):
    bench = lit(shot_noise=True)
    bench.attenuator.attenuation_db = attenuation_db
    current_a = 0.8 * 1e-3 * 10 ** (-attenuation_db / 10)
    assert variance_w2(bench) * 0.8**2 == close(2 * constants.e * current_a * NOISE_BANDWIDTH_HZ)


def test_avalanche_noise_has_the_excess_factor_of_the_c30645_data_sheet():
    bench = lit(shot_noise=True, detector={"avalanche_gain": 10, "ionisation_ratio": 0.45})
    current_a = milliwatts(bench, 200_000, 20e6) * 1e-3 * 0.8
    assert current_a.mean() == close(10 * 0.8e-3)
    assert current_a.var() == close(2 * constants.e * 0.8e-3 * 10**2 * 5.5 * NOISE_BANDWIDTH_HZ, 0.02)


@pytest.mark.parametrize("lanes", [1, 4])
def test_intensity_noise_of_separate_lasers_adds_in_power(lanes):
    bench = lit([[FULL_V]] * lanes, rin_db_per_hz=-130)
    assert variance_w2(bench) == close(1e-13 * 1e-3**2 * NOISE_BANDWIDTH_HZ / lanes)


def test_an_echo_adds_no_intensity_noise_of_its_own():
    bench = lit(rin_db_per_hz=-130, echo=0.5)
    assert variance_w2(bench) == close(1e-13 * 1e-3**2 * NOISE_BANDWIDTH_HZ)


def test_noise_follows_the_level():
    bench = lit([np.repeat([FULL_V, FULL_V / 4], 100)], shot_noise=True)
    periods = milliwatts(bench, 200 * 2000, 20e6).reshape(-1, 200)
    assert periods[:, 10:90].var() / periods[:, 110:190].var() == close(4, 0.03)


@pytest.mark.parametrize(("adc_bits", "effective_bits"), [(8, 16), (12, 16), (8, 5.5), (12, 9)])
def test_full_scale_sine_has_the_sinad_of_the_effective_bits(adc_bits, effective_bits):
    sine = FULL_V / 2 * (1 + np.sin(2 * np.pi * np.arange(997) / 997))
    bench = lit([sine], adc_bits=adc_bits, effective_bits=effective_bits)
    setup = ScopeSetup(7.7e6, 100_000, -0.01, VOLTS_PER_WATT * 1e-3 + 0.01, trigger="external")
    bench.scope.configure(setup)
    exact = bench.scope.record(setup).volts
    error = bench.scope.acquire().volts - exact
    sinad_db = 10 * np.log10(exact.var() / np.mean(error**2))
    assert sinad_db == pytest.approx(6.02 * min(adc_bits, effective_bits) + 1.76, abs=0.2)


def test_generator_has_as_many_levels_as_its_bits_allow():
    bench = lit([np.linspace(0, FULL_V, 100)], 1e5, generator_bits=3)
    assert np.unique(milliwatts(bench, 100, 1e5, 5e-6).round(4)) == pytest.approx(np.arange(8) / 7, abs=1e-4)


def test_trigger_jitter_has_the_stated_rms():
    bench = lit([np.linspace(0, FULL_V, 1000)], trigger_jitter_s=100e-9)
    times_s = [milliwatts(bench, 1, start_s=25e-6)[0] * 50e-6 for _ in range(500)]
    assert np.std(times_s) == close(100e-9, 0.1)


def test_fading_is_log_normal_with_the_stated_index_and_time():
    power = milliwatts(lit(scintillation_index=0.2, fading_time_s=1e-3), 2_000_000, 5e5)[::50]
    log = np.log(power) - np.log(power).mean()
    assert power.mean() == close(1, 0.03)
    assert power.var() / power.mean() ** 2 == close(0.2, 0.1)
    assert abs(np.mean(log**3)) < 0.1 * log.std() ** 3
    assert np.mean(log[10:] * log[:-10]) / log.var() == pytest.approx(np.exp(-1), abs=0.13)


def test_fading_carries_on_from_one_capture_to_the_next():
    bench = lit([square(10)], scintillation_index=0.2, capture_interval_s=0.01)
    first = milliwatts(bench, 20_000, 1e6, 250e-9)
    second = milliwatts(bench, 10_000, 1e6, 250e-9)
    assert np.ptp(second) > 0.05
    assert second == pytest.approx(first[10_000:], abs=1e-3)


def test_a_fade_strikes_one_capture_in_every_few_and_not_the_meter():
    bench = lit(fade_db=10, fade_every=3)
    assert [milliwatts(bench, 4).mean() for _ in range(6)] == close([1, 1, 0.1] * 2, 1e-4)
    assert bench.power_meter.read_power_w() == close(1e-3, 1e-4)
    bench.seek(7, 0, 5)
    assert milliwatts(bench, 4) == close(0.1, 1e-4)


def test_the_scopes_bandwidth_cuts_the_noise_before_it_can_alias():
    bench = lit(thermal_noise=True, detector={"bandwidth_hz": 1e9}, scope_bandwidth_hz=10e6)
    assert variance_w2(bench) == close(100e-12**2 * NOISE_BANDWIDTH_HZ, 0.02)

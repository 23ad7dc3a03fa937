"""Two lasers beat as a Lorentzian line, of which the detector passes a part."""

import numpy as np
import pytest
from scipy import integrate, signal

from ocdma_bench.errors import InputError
from tests.simulation.optics import FULL_V, lit, milliwatts

BESSEL = signal.bessel(4, 10e6, analog=True, norm="mag")
BOTH_ON = [[FULL_V], [FULL_V]]
WHOLE_BEAT_MW2 = 2 * 0.5 * 0.5


def passed_density(frequency_hz, apart_hz, width_hz):
    """One-sided, of a line of unit variance behind the detector."""
    line = sum(width_hz / 2 / np.pi / ((frequency_hz - at) ** 2 + width_hz**2 / 4) for at in (apart_hz, -apart_hz))
    return line * np.abs(signal.freqs(*BESSEL, frequency_hz)[1]) ** 2


@pytest.mark.parametrize(
    ("apart_hz", "linewidth_hz", "rate_hz"),
    [
        (0, 1e6, 40e6),
        (5e6, 1e5, 40e6),
        (20e6, 2e6, 40e6),
        (39e6, 5e6, 40e6),
        (41e6, 5e6, 40e6),
        (1e9, 1e6, 40e6),
        (0, 19e6, 40e6),
        (0, 1e12, 40e6),
        (5e6, 1e6, 1e5),
    ],
)
def test_the_variance_is_what_the_detector_passes_of_the_line(apart_hz, linewidth_hz, rate_hz):
    grid_hz = np.linspace(0, 200e6, 40_001)
    expected = WHOLE_BEAT_MW2 * integrate.trapezoid(passed_density(grid_hz, apart_hz, 2 * linewidth_hz), grid_hz)
    bench = lit(BOTH_ON, lane_spacing_hz=apart_hz, linewidth_hz=linewidth_hz)
    power = milliwatts(bench, 40_000 if rate_hz > 1e6 else 4000, rate_hz)
    assert power.mean() == pytest.approx(1, rel=0.1)
    assert power.var() == pytest.approx(expected, rel=0.1, abs=0)


def test_the_line_lies_at_the_difference_and_is_as_wide_as_both_lasers():
    bench = lit(BOTH_ON, lane_offset_hz=(1e6, 5e6), lane_linewidth_hz=(0.3e6, 0.7e6))
    frequency_hz, density = signal.welch(milliwatts(bench, 2**18, 40e6) - 1, 40e6, nperseg=512, detrend=False)
    near = (frequency_hz > 1e6) & (frequency_hz < 8e6)
    assert density[near] == pytest.approx(WHOLE_BEAT_MW2 * passed_density(frequency_hz[near], 4e6, 1e6), rel=0.15)


@pytest.mark.parametrize("apart_hz", [1e6, 1e9])
@pytest.mark.parametrize("angle_deg", [60, 90])
def test_only_the_common_polarisation_beats(apart_hz, angle_deg):
    aligned, turned = (
        milliwatts(lit(BOTH_ON, lane_spacing_hz=apart_hz, lane_polarisation_deg=(10, 10 + angle)), 5000).var()
        for angle in (0, angle_deg)
    )
    assert turned / aligned == pytest.approx(np.cos(np.radians(angle_deg)) ** 2, abs=0.03)


def test_two_perfect_lasers_give_one_unbroken_tone_across_all_blocks():
    power = milliwatts(lit(BOTH_ON, lane_spacing_hz=0.31e6, linewidth_hz=0), 100_000, 40e6)
    tone = np.exp(2j * np.pi * 0.31e6 * np.arange(len(power)) / 40e6)
    amplitude = 2 * np.mean((power - 1) * tone.conj())
    assert abs(amplitude) == pytest.approx(1, abs=0.01)
    assert power == pytest.approx(1 + (amplitude * tone).real, abs=2e-3)


@pytest.mark.parametrize("apart_hz", [1e6, 1e9])
def test_lanes_beat_only_while_both_are_on(apart_hz):
    volts = FULL_V * np.repeat([[1, 1, 0, 0], [0, 1, 1, 0]], 20, axis=1)
    periods = milliwatts(lit(volts, lane_spacing_hz=apart_hz), 80 * 200, 20e6).reshape(-1, 4, 20)
    spread = periods[:, :, 6:19].std(axis=(0, 2))
    assert spread[[0, 2, 3]].max() < 0.01 * spread[1]


def test_lanes_that_are_given_no_frequency_do_not_beat():
    assert milliwatts(lit(BOTH_ON)) == pytest.approx(1, rel=1e-4)
    assert milliwatts(lit([[FULL_V], [0], [FULL_V]], lane_offset_hz=(0, 0))) == pytest.approx(2 / 3, rel=1e-3)


def test_too_many_fields_are_refused():
    with pytest.raises(InputError, match=r"frame\.payload_symbols"):
        milliwatts(lit(np.zeros((1000, 5000), dtype=np.float32), 1e6, lane_spacing_hz=1e9))

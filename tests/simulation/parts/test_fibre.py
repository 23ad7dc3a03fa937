"""Dispersion and chirp, against the small-signal response and the spreading of a Gaussian pulse."""

import numpy as np
import pytest
from scipy import constants, optimize

from tests.simulation.optics import FULL_V, db, hints_of, lit, milliwatts, tone_gain

LOSSLESS = {"fibre_loss_db_per_km": 0}


def theta(frequency_hz, km, dispersion=17.0, nm=1550.0):
    return np.pi * (nm * 1e-9) ** 2 * dispersion * 1e-6 * km * 1e3 * frequency_hz**2 / constants.c


@pytest.mark.parametrize(("km", "null_hz"), [(20, 13.6e9), (80, 6.8e9)])
def test_the_first_null_is_where_it_is_in_standard_fibre(km, null_hz):
    found_hz = optimize.brentq(lambda f: tone_gain(f, fibre_km=km).real, 0.5 * null_hz, 1.4 * null_hz, rtol=1e-4)
    assert found_hz == pytest.approx(null_hz, rel=0.005)
    hint = hints_of(25e9, simulation__fibre_km=km)["dispersion"]
    assert hint.values["null_hz"] == pytest.approx(found_hz, rel=1e-3)
    assert "dispersion" in hint
    assert ("mlse" in hint) == (km == 20)


@pytest.mark.parametrize("alpha", [0, 3, -0.7])
@pytest.mark.parametrize("frequency_hz", [2e9, 9e9, 18e9])
def test_a_small_signal_fades_as_the_cosine_says(alpha, frequency_hz):
    expected = np.hypot(1, alpha) * np.cos(theta(frequency_hz, 20) + np.arctan(alpha))
    gain = tone_gain(frequency_hz, fibre_km=20, chirp_alpha=alpha, **LOSSLESS)
    assert gain == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("alpha", "dispersion"), [(3, 17), (3, -17), (-1, 17)])
def test_the_hint_finds_the_null_of_a_chirped_signal(alpha, dispersion):
    link = {"fibre_km": 80, "chirp_alpha": alpha, "dispersion_ps_per_nm_km": dispersion}
    null_hz = hints_of(25e9, **{f"simulation__{key}": value for key, value in link.items()})["dispersion"].values[
        "null_hz"
    ]
    assert abs(tone_gain(null_hz, **link, **LOSSLESS)) < 0.01
    assert (null_hz < 6.8e9) == (alpha * dispersion > 0)


def test_dispersion_follows_the_wavelength_unless_it_is_given():
    at_1310 = {"laser": {"wavelength_nm": 1310}, "fibre_km": 80, **LOSSLESS}
    assert db(tone_gain(20e9, **at_1310)) == pytest.approx(0, abs=0.01)
    given = tone_gain(10e9, dispersion_ps_per_nm_km=5, **at_1310)
    assert given == pytest.approx(np.cos(theta(10e9, 80, 5, 1310)), rel=0.01)


@pytest.mark.parametrize("idle_v", [None, 0.0])
def test_a_gaussian_pulse_spreads_by_the_textbook_factor_even_across_the_loops_seam(idle_v):
    rate_hz = 250e9
    width_s = 15e-12
    times_s = np.arange(-25, 26 if idle_v == 0 else 975) / rate_hz
    drive = [FULL_V * np.exp(-((times_s / width_s) ** 2))]
    options = {"detector": {"bandwidth_hz": 400e9}, "idle_v": idle_v, "generator_bandwidth_hz": 400e9, **LOSSLESS}
    before, after = (milliwatts(lit(drive, rate_hz, fibre_km=km, **options), 500, rate_hz, -0.9e-9) for km in (0, 60))
    beta2_z = theta(1, 60) / (2 * np.pi**2)
    assert before.max() / after.max() == pytest.approx(np.hypot(1, beta2_z / width_s**2), rel=0.02)
    assert after.sum() == pytest.approx(before.sum(), rel=0.002)


def test_block_edges_leave_no_trace_in_the_field():
    pattern = np.random.default_rng(1).integers(0, 7, 61).repeat(2) * FULL_V / 6
    link = {"fibre_km": 80, "chirp_alpha": 1, "generator_bandwidth_hz": 20e9, "detector": {"bandwidth_hz": 25e9}}
    # One pattern is one transform. Repeated, it is cut into blocks at places that differ from each repeat to the next.
    once, repeated = (milliwatts(lit([np.tile(pattern, n)], 50e9, **link), 50_000, 100e9) for n in (1, 200))
    assert repeated == pytest.approx(once, abs=1e-3 * once.max())


def test_a_strongly_chirped_signal_does_not_depend_on_the_grid(monkeypatch):
    levels = np.random.default_rng(1).integers(0, 7, 128) * FULL_V / 6
    link = {"fibre_km": 5, "chirp_alpha": 6, "extinction_db": 15, "generator_bandwidth_hz": 25e9}

    def spectrum():
        bench = lit([levels.repeat(4)], 100e9, detector={"bandwidth_hz": 10e9}, **link)
        return abs(np.fft.rfft(milliwatts(bench, 512, 100e9)))[1:]

    usual = spectrum()
    with monkeypatch.context() as patch:
        patch.setattr("ocdma_bench.simulation.path.LightPath._steps", lambda *_: 32)
        fine = spectrum()
    assert np.linalg.norm(usual - fine) < 0.02 * np.linalg.norm(fine)
    assert "coarse-grid" in hints_of(simulation__chirp_alpha=20)


def test_a_lane_of_higher_frequency_arrives_earlier():
    def arrival_s(lane):
        volts = np.zeros((2, 1000))
        volts[lane] = FULL_V * np.exp(-(((np.arange(1000) - 500) / 30) ** 2))
        bench = lit(volts, 20e9, detector={"bandwidth_hz": 2e9}, fibre_km=50, lane_spacing_hz=125e9, linewidth_hz=0)
        power = milliwatts(bench, 1000, 20e9)
        return np.average(np.arange(1000), weights=power) / 20e9

    apart_nm = 1550e-9**2 * 125e9 / constants.c * 1e9
    assert arrival_s(0) - arrival_s(1) == pytest.approx(17e-12 * apart_nm * 50, rel=0.01)
    lanes = {"generator__lanes": 13, "simulation__fibre_km": 50, "simulation__lane_spacing_hz": 125e9 / 12}
    assert hints_of(1e9, **lanes)["walk-off"].values["chips"] == pytest.approx(17e-3 * apart_nm * 50, rel=0.01)
    assert not hints_of(5e6, **lanes)


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        ({"simulation__fibre_km": 80}, set()),
        ({"laser__power_dbm": 30}, set()),
        ({"simulation__fibre_km": 80, "laser__power_dbm": 12}, {"nonlinear-fibre"}),
        ({"simulation__fibre_km": 80, "laser__current_a": 0.2}, {"nonlinear-fibre"}),
        ({"simulation__fibre_km": 1, "laser__wavelength_nm": 850}, {"multimode-fibre"}),
    ],
)
def test_what_the_fibre_leaves_out_is_hinted(changes, kinds):
    assert set(hints_of(**changes)) == kinds

"""The noiseless response of each part, against its formula or SciPy."""

import numpy as np
import pytest
from scipy import signal

from instruments.roles import ScopeSetup
from ocdma_bench.simulation.filters import low_pass
from ocdma_bench.simulation.signals import Waveform
from tests.simulation.optics import FULL_V, VOLTS_PER_WATT, db, hints_of, lit, milliwatts, rising_edges, square


def steady_mw(volts, **options):
    return milliwatts(lit([[volts]], **options), 10).mean()


@pytest.mark.parametrize("drive_v", [-2.0, -0.3, 0.0, 1.1, 4.0])
def test_mach_zehnder_follows_its_cosine(drive_v):
    bench = lit([[drive_v]], modulation="mach-zehnder", vpi_v=5.5, bias_vpi_v=4.2, null_v=-1.0, extinction_db=20)
    bench.modulator.bias_v = 0.7
    open_part = (1 - np.cos(np.pi * (drive_v / 5.5 + 1.7 / 4.2))) / 2
    expected_mw = 10**-0.35 * (0.01 + 0.99 * open_part)
    assert milliwatts(bench) == pytest.approx(expected_mw, rel=1e-4)
    assert bench.power_meter.read_power_w() == pytest.approx(expected_mw * 1e-3, rel=1e-4)


def test_bias_drifts_with_the_capture_index():
    bench = lit([[0.0]], modulation="mach-zehnder", insertion_loss_db=0, bias_drift_per_min=0.05, capture_interval_s=2)
    bench.seek(7, 300)  # Ten minutes: half of Vpi, from quadrature to null.
    assert milliwatts(bench).mean() == pytest.approx(0, abs=1e-6)
    bench.seek(7, 0)
    assert milliwatts(bench).mean() == pytest.approx(0.5, rel=1e-4)


def test_direct_modulation_is_dark_at_0_v_and_full_at_3v3():
    assert [steady_mw(volts) for volts in (-1, 0, 1.65, 3.3)] == pytest.approx([0, 0, 0.5, 1], abs=1e-5)
    assert steady_mw(3.3, laser_compression=0.2) == pytest.approx(0.8, rel=1e-4)
    assert steady_mw(0.033, laser_compression=0.2) == pytest.approx(0.01, rel=0.01)


def test_losses_add_in_decibels():
    bench = lit(fibre_km=25)
    bench.laser.power_dbm = 3
    bench.attenuator.attenuation_db = 8
    assert milliwatts(bench) == pytest.approx(0.1, rel=1e-4)


def test_each_lane_has_its_own_power_and_extinction():
    lanes = {"lane_power_db": (0, -3, 1), "lane_extinction_db": (10, 20), "extinction_db": 13}
    states = np.hstack([np.zeros((3, 1)), FULL_V * np.eye(3)])
    levels = milliwatts(lit(states, 1e5, **lanes), 4, 1e5, 5e-6)
    on = 10 ** np.array([0, -0.3, 0.1]) / 3
    off = on * 10 ** np.array([-1, -2, -1.3])
    assert levels == pytest.approx(off.sum() + np.append(0, on - off), rel=1e-4)


def lane_alone(lane, lanes, **settings):
    """The swing in mW and the time of the rising edge of one lane among dark ones."""
    volts = np.zeros((lanes, 80))
    volts[lane] = square(40)[::-1]
    power = milliwatts(lit(volts, **settings), 4000, 1e9)
    return power[3500], rising_edges(power, power[3500] / 2)[0] * 1e-9


@pytest.mark.parametrize("skew_s", [-130e-9, 3e-9, 20e-9])
def test_skew_delays_its_own_lane_by_any_fraction_of_a_sample(skew_s):
    first, second = (lane_alone(lane, 2, lane_skew_s=(0, skew_s))[1] for lane in range(2))
    assert second - first == pytest.approx(skew_s, abs=0.3e-9)


def test_spreads_reach_both_their_ends():
    spreads = {"lane_power_spread_db": 1, "lane_skew_spread_s": 20e-9}
    swings_mw, edges_s = np.transpose([lane_alone(lane, 13, **spreads) for lane in range(13)])
    assert np.sort(10 * np.log10(swings_mw * 13)) == pytest.approx(np.linspace(-1, 1, 13), abs=1e-3)
    assert np.sort(edges_s - np.median(edges_s)) == pytest.approx(np.linspace(-20e-9, 20e-9, 13), abs=0.5e-9)


def test_echo_is_a_weaker_later_copy():
    pulse = [np.repeat([FULL_V, 0.0], [8, 92])]
    direct = milliwatts(lit(pulse), 400)
    both = milliwatts(lit(pulse, echo=0.1, echo_delay_s=1e-6), 400)
    assert both == pytest.approx(direct + 0.1 * np.roll(direct, 80), abs=1e-5)


def test_detector_step_response_is_a_fourth_order_bessel():
    times_s = np.arange(300) * 1e-9
    _, expected = signal.step(signal.bessel(4, 2 * np.pi * 10e-3, analog=True, norm="mag"), T=times_s * 1e9)
    assert milliwatts(lit([square(100)]), 300, 1e9) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize(("bandwidth", "steps"), [(2.0, 1), (1.5, 4), (0.4, 3), (0.02, 2)])
def test_a_held_loop_is_filtered_as_scipy_does(bandwidth, steps):
    period = np.random.default_rng(1).normal(size=700).astype(np.float32)
    held = np.tile(np.repeat(period, steps), 2)
    bessel = signal.bessel(4, 2 * np.pi * bandwidth, analog=True, norm="mag")
    expected = signal.lsim(bessel, np.append(held, 0), np.arange(len(held) + 1) / steps, interp=False)[1]
    assert low_pass(bandwidth, steps).run_held(period, steps) == pytest.approx(expected[-700 * steps :], abs=1e-5)


def test_generator_is_3_db_down_at_its_bandwidth():
    sine = FULL_V / 2 * (1 + np.sin(2 * np.pi * np.arange(100) / 100))
    limited, free = (milliwatts(lit([sine], generator_bandwidth_hz=hz), 4000).std() for hz in (200e3, 0))
    assert limited / free == pytest.approx(0.5**0.5, rel=0.005)


@pytest.mark.parametrize("start_s", [0.0, 37e-6])
def test_ac_coupling_is_a_settled_first_order_high_pass(start_s):
    corner_hz = 2500
    half_s = 50e-6
    power = milliwatts(lit([square(1000)], detector={"ac_corner_hz": corner_hz}), 80_000, 20e6, start_s)
    times_s = start_s + np.arange(len(power)) / 20e6
    since_s = times_s % half_s
    sign = 1 - 2 * (times_s // half_s % 2)
    expected = sign * np.exp(-2 * np.pi * corner_hz * since_s) / (1 + np.exp(-2 * np.pi * corner_hz * half_s))
    settled = (since_s > 200e-9) & (since_s < half_s - 10e-9)
    assert power[settled] == pytest.approx(expected[settled], abs=0.002)


def test_scope_ac_coupling_removes_the_mean():
    power = milliwatts(lit([square(100)]), 8000, coupling="ac")
    assert power.mean() == pytest.approx(0, abs=0.02)
    assert np.ptp(power) == pytest.approx(1, abs=0.02)


def test_inversion_and_load_set_the_gain():
    assert steady_mw(FULL_V, detector={"inverted": True}) == pytest.approx(-1, rel=1e-4)
    assert milliwatts(lit(), impedance_ohm=1e6) == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(("saturation_w", "expected_mw"), [(4e-3, 1.0), (1e-3, 0.917), (1e-4, 0.1), (1e-9, 1e-6)])
def test_saturation_limits_the_output(saturation_w, expected_mw):
    assert steady_mw(FULL_V, detector={"saturation_w": saturation_w}) == pytest.approx(expected_mw, rel=1e-3)


def test_adc_clips_at_the_screen_edges():
    bench = lit([np.linspace(0, FULL_V, 10_000)], adc_bits=8)
    full_v = VOLTS_PER_WATT * 1e-3
    bench.scope.configure(ScopeSetup(20e6, 10_000, 0.1 * full_v, 0.8 * full_v))
    trace = bench.scope.acquire()
    assert trace.codes.dtype == np.int8
    assert trace.clipped_fraction == pytest.approx(0.3, abs=0.01)
    assert trace.volts.min() == pytest.approx(0.1 * full_v, abs=trace.scale_v)
    assert trace.volts.max() == pytest.approx(0.8 * full_v, abs=trace.scale_v)


def edge_lead_s(**settings):
    """How far ahead of the scope's clock each of 1000 edges, 10 us apart, arrives."""
    edges_s = rising_edges(milliwatts(lit([square(100)], **settings), 799_900), 0.5) / 80e6
    return np.arange(len(edges_s)) * 10e-6 - (edges_s - edges_s[0])


@pytest.mark.parametrize("ppm", [-200, 35])
def test_clock_offset_moves_the_edges(ppm):
    assert np.polyfit(np.arange(1000) * 10e-6, edge_lead_s(clock_offset_ppm=ppm)[:1000], 1)[0] * 1e6 == pytest.approx(
        ppm, abs=0.1
    )


def test_clock_wander_swings_the_edges_by_its_integral():
    lead_s = edge_lead_s(clock_wander_ppm=100, clock_wander_hz=200)
    assert np.ptp(lead_s) == pytest.approx(2 * 100e-6 / (2 * np.pi * 200), rel=0.02)


def test_a_single_shot_plays_once_between_idle_levels():
    bench = lit([square(20)], idle_v=FULL_V / 4)
    power = milliwatts(bench, 20_000, 20e6, -10e-6)
    assert power[:200] == pytest.approx(0.25, abs=1e-4)
    assert power[210] == pytest.approx(1, abs=1e-3)
    assert power[230] == pytest.approx(0, abs=1e-3)
    assert power[250:] == pytest.approx(0.25, abs=1e-4)
    assert milliwatts(bench, trigger="free") == pytest.approx(0.25, abs=1e-4)


def test_a_single_shot_finds_the_coupling_capacitor_at_idle():
    bench = lit([[FULL_V] * 2000], idle_v=FULL_V / 4, detector={"ac_corner_hz": 1e3})
    assert milliwatts(bench, 10, start_s=-1e-3) == pytest.approx(0, abs=1e-3)
    assert milliwatts(bench, 1, start_s=50e-6) == pytest.approx(0.75 * np.exp(-2 * np.pi * 0.05), rel=0.005)
    after = -0.75 * (1 - np.exp(-2 * np.pi * 0.1)) * np.exp(-2 * np.pi * 0.2)
    assert milliwatts(bench, 1, start_s=300e-6) == pytest.approx(after, rel=0.01)


@pytest.mark.parametrize("frequency_hz", [2e6, 6e6, 10e6])
def test_the_scopes_bandwidth_follows_the_detectors_as_a_second_bessel_would(frequency_hz):
    sine = [FULL_V / 2 * (1 + np.sin(2 * np.pi * np.arange(64) / 64))]
    limited, free = (milliwatts(lit(sine, 64 * frequency_hz, scope_bandwidth_hz=hz), 4000).std() for hz in (20e6, 0))
    scope = signal.freqs(*signal.bessel(4, 20e6, analog=True, norm="mag"), [frequency_hz])[1]
    assert db(limited / free) == pytest.approx(db(scope[0]), abs=0.2)


def test_a_driver_amplifier_scales_inverts_blocks_the_mean_and_adds_its_offset():
    driver = {"gain_db": 20, "inverted": True, "ac_corner_hz": 10, "offset_v": FULL_V / 2}
    levels = milliwatts(lit([[1.0, 1.0 + FULL_V / 20]], 1e5, driver_amplifier=driver), 2, 1e5, 5e-6)
    assert levels == pytest.approx([0.75, 0.25], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "kinds"),
    [
        ({}, set()),
        ({"detector": {"bandwidth_hz": 1e9}}, set()),
        ({"detector": {"bandwidth_hz": 1e9}, "simulation__generator_bandwidth_hz": 0}, {"coarse-grid"}),
        ({"chip_rate_hz": 1e9}, {"slow-generator"}),
        ({"simulation__scintillation_index": 1.5}, {"strong-turbulence"}),
    ],
)
def test_settings_beyond_the_model_are_hinted(arguments, kinds):
    assert set(hints_of(**arguments)) == kinds


def test_a_frame_is_hinted_from_the_length_at_which_its_grid_coarsens(monkeypatch):
    monkeypatch.setattr("ocdma_bench.simulation.path._MAX_GRID_POINTS", 4096)

    def steps_and_hints(chips):
        path = lit().path
        volts = np.zeros((1, 4 * chips), dtype=np.float32)
        return path.transmit(Waveform(volts, 20e6), 0).rate_hz / 20e6, path.hints(5e6, 20e6, 4 * chips)

    steps, hints = steps_and_hints(256)
    assert steps == 4
    assert hints == []
    steps, (hint,) = steps_and_hints(257)
    assert steps == 3
    assert hint.kind == "long-frame"
    assert hint.values == {"most_chips": 256}
    assert lit().path.hints(20e6 / 64, 20e6, 4096) == []

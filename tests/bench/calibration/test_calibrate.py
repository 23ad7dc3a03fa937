"""Calibration on the simulated bench, judged against what its modulator truly is."""

from dataclasses import replace
from threading import Event

import numpy as np
import pytest

from instruments.cancelling import CancelledError, cancelled_by
from ocdma_bench import Bench, BenchError, NoLockError
from ocdma_bench.bench.calibration.adopt import changes_for
from ocdma_bench.bench.calibration.calibrate import calibrate
from ocdma_bench.link.transmit.drive import TransferCurve
from tests.bench.rigs import DARK, lit

MISSTATED = {"simulation.vpi_v": 4.2, "simulation.bias_vpi_v": 7.8}
"""This modulator is 20 % off the figures that the settings state."""
DIRECT = {"modulator.kind": "direct"}


def calibrated(overrides, *, by_hand=False):
    """Calibrate a simulated bench, whose bias may be set `by_hand`. Return the report and the bench's optics."""
    with Bench.open(overrides=overrides) as bench:
        if by_hand:
            bench.rig.modulator = None
        return calibrate(bench), bench.rig.optics


def true_levels(optics, calibration, gains=(1.0,), lane=slice(None)):
    """Return what a power meter reads at each of the seven levels of `lane`, with any other lanes at level 0."""
    if calibration.bias_v is not None:
        optics.modulator.bias_v = calibration.bias_v
    optics.laser.emitting = optics.generator.output_enabled = optics.attenuator.shutter_open = True
    powers_w = []
    for level in np.linspace(0, 1, 7):
        fractions = np.zeros(len(gains))
        fractions[lane] = level * np.array(gains)[lane]
        optics.generator.load(TransferCurve.of(calibration).volts_for(fractions)[:, None], 1e6)
        powers_w.append(optics.power_meter.read_power_w())
    return np.array(powers_w)


def unevenness(levels):
    """Return the worst distance of a level from where even spacing would put it, in steps."""
    return np.abs(6 * (levels - levels[0]) / (levels[-1] - levels[0]) - np.arange(7)).max()


@pytest.mark.parametrize(
    "link",
    [
        {},
        {"detector.inverted": True, "detector.ac_corner_hz": 2500},
        {"detector.ac_corner_hz": 25e3, "detector.bandwidth_hz": 2.5e6, "simulation.clock_offset_ppm": -200},
        {"simulation.preset": "harsh", "simulation.null_v": 0},
        {"simulation.preset": "free-space"},
        {"simulation.bias_drift_per_min": 0.02},
        {"scope.samples_per_chip": 2.3},
        {"simulation.thermal_noise": False},
    ],
    ids=str,
)
def test_calibration_finds_vpi_and_quadrature_and_evens_the_levels(link):
    report, optics = calibrated(MISSTATED | link)
    assert report.calibration.vpi_v == pytest.approx(4.2, rel=0.01)
    assert report.calibration.bias_v == pytest.approx(3.9, abs=0.04)
    assert unevenness(true_levels(optics, report.calibration)) < 0.04
    assert report.hints == ()


@pytest.mark.parametrize(
    ("vpi_v", "bias_vpi_v", "null_v"), [(2.8, 5.2, 3.25), (1.5, 9, -2), (6.5, 3.3, 0), (3.5, 6.5, 6.5)]
)
def test_calibration_starts_from_a_null_a_peak_or_the_wrong_slope(vpi_v, bias_vpi_v, null_v):
    truth = {"simulation.vpi_v": vpi_v, "simulation.bias_vpi_v": bias_vpi_v, "simulation.null_v": null_v}
    report, optics = calibrated(truth)
    assert report.calibration.vpi_v == pytest.approx(vpi_v, rel=0.01)
    assert (report.calibration.bias_v - null_v) / bias_vpi_v % 2 == pytest.approx(0.5, abs=0.005)
    assert unevenness(true_levels(optics, report.calibration)) < 0.04


@pytest.mark.parametrize("error", [0.8, 1.2])
def test_a_modulator_20_percent_off_comes_within_half_a_decibel_of_a_known_one(error, tmp_path):
    """Half a decibel of SNR is a quarter of a decibel of light."""
    with Bench.open(overrides={"attenuator.attenuation_db": 10.25}) as bench:
        known = bench.measure(1e6)
    with Bench.open(overrides={"simulation.vpi_v": 3.5 * error, "simulation.bias_vpi_v": 6.5 * error}) as bench:
        before = bench.measure(2e5)
        calibration = calibrate(bench).calibration
        bench.change(changes_for(calibration, calibration.save(tmp_path / "c.json")))
        after = bench.measure(1e6)
    assert after.ber_interval[1] < known.ber < before.ber_interval[0]


def test_with_a_bias_set_by_hand_the_drive_is_offset_and_a_hint_says_how_far_to_turn():
    report, optics = calibrated({"simulation.null_v": 1.3}, by_hand=True)
    assert report.calibration.bias_v is None
    levels = true_levels(optics, report.calibration)
    assert unevenness(levels) < 0.04
    assert np.ptp(levels) == pytest.approx(1e-4 * 10**-0.35 * np.sin(0.45 * np.pi), rel=0.02)
    assert "+1.30 V by hand" in report.hints[0]


def test_a_wrongly_stated_polarity_still_gives_even_levels():
    with Bench.open(overrides=MISSTATED) as bench:
        optics = bench.rig.optics
        optics.update(optics.path.settings, replace(optics.detector, inverted=True))
        assert unevenness(true_levels(optics, calibrate(bench).calibration)) < 0.04


@pytest.mark.parametrize("low_v", [0.0, -1.0])
def test_direct_modulation_is_straightened_and_kept_above_threshold(low_v):
    report, optics = calibrated(DIRECT | {"simulation.laser_compression": 0.3, "modulator.low_v": low_v})
    assert unevenness(true_levels(optics, report.calibration)) < 0.04
    assert report.calibration.volts[0] == pytest.approx(0, abs=0.14)
    assert report.calibration.vpi_v is report.calibration.bias_v is None


@pytest.mark.parametrize(("lanes", "length"), [(2, 8), (13, 8), (33, 16)])
def test_lanes_are_levelled(lanes, length):
    uneven = {"generator.lanes": lanes, "code.length": length, "simulation.lane_power_spread_db": 1}
    report, optics = calibrated(uneven | {"attenuator.attenuation_db": 3, "frame.payload_symbols": 16})
    calibration = report.calibration
    assert sorted(calibration.lane_power_db) == pytest.approx(np.linspace(-2, 0, lanes), abs=0.1)
    swings = [np.ptp(true_levels(optics, calibration, calibration.lane_gains, lane)) for lane in range(min(lanes, 13))]
    assert max(swings) / min(swings) < 1.03


def test_a_dark_lane_is_named_unless_its_users_are_off():
    dark = {"generator.lanes": 4, "code.users": 4, "simulation.lane_power_db": [0, 0, -60]}
    with pytest.raises(BenchError, match="Lane 3 gives no signal"):
        calibrated(dark)
    assert calibrated(dark | {"code.active": [1, 2, 4]})[0].calibration.lane_gains == pytest.approx([1] * 4, abs=0.02)


def test_no_voltage_beyond_the_limits_is_ever_sent():
    sent_v = []
    biases_v = []
    tight = {"limits.drive_v": 1.7, "limits.bias_v": 3.5, "simulation.vpi_v": 4.2, "simulation.bias_vpi_v": 9}
    with Bench.open(overrides=tight) as bench:
        optics = bench.rig.optics
        load = bench.rig.generator.load

        def watched_load(volts, rate_hz):
            sent_v.append(np.abs(volts).max())
            biases_v.append(abs(optics.modulator.bias_v))
            return load(volts, rate_hz)

        optics.generator.load = watched_load
        report = calibrate(bench)
    assert max(sent_v) == 1.7
    assert max(biases_v) <= 3.5
    assert "limits.bias_v" in report.hints[0]
    assert "limits.drive_v" in report.hints[1]
    assert unevenness(true_levels(optics, report.calibration)) < 0.04


def test_a_saturating_detector_is_pointed_out():
    report, _ = calibrated({"detector.saturation_w": 35e-6})
    assert "saturates" in " ".join(report.hints)


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ({"laser.enabled": False}, NoLockError, "laser.enabled is false"),
        ({"attenuator.attenuation_db": 50}, NoLockError, "Check that the laser is on"),
        (DIRECT | {"attenuator.attenuation_db": 29}, BenchError, "too little light"),
        ({"simulation.vpi_v": 100}, BenchError, 'modulator.kind = "direct"'),
        ({"simulation.bias_vpi_v": 100}, BenchError, "Check the bias cable"),
    ],
    ids=str,
)
def test_a_fault_is_named_and_leaves_the_light_off(fault, error, message):
    with Bench.open(overrides=fault) as bench:
        with pytest.raises(error, match=message):
            calibrate(bench)
        assert lit(bench.rig.optics) == DARK


def test_a_mach_zehnder_mistaken_for_a_direct_drive_is_refused():
    with Bench.open(overrides=DIRECT) as bench:
        optics = bench.rig.optics
        optics.update(optics.path.settings.changed({"modulator.kind": "mach-zehnder"}), optics.detector)
        with pytest.raises(BenchError, match="turns back"):
            calibrate(bench)


def test_progress_rises_to_1_and_the_bench_ends_dark():
    fractions = []
    with Bench.open(overrides=MISSTATED) as bench:
        calibrate(bench, lambda text, fraction: fractions.append(fraction))
        assert lit(bench.rig.optics) == DARK
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_a_cancelled_calibration_ends_dark():
    cancel = Event()
    with Bench.open(overrides=MISSTATED) as bench:
        with pytest.raises(CancelledError), cancelled_by(cancel):
            calibrate(bench, lambda text, fraction: cancel.set())
        assert lit(bench.rig.optics) == DARK


AMPLIFIER = {"driver_amplifier.gain_db": 20, "driver_amplifier.inverted": True, "driver_amplifier.max_input_v": 0.35}
AC = AMPLIFIER | {"driver_amplifier.ac_corner_hz": 20}
LED = DIRECT | {"simulation.laser_compression": 0.3, "driver_amplifier.offset_v": 1.2}


@pytest.mark.parametrize("amplifier", [AMPLIFIER | {"driver_amplifier.offset_v": 0.2}, AC], ids=["dc", "ac"])
def test_vpi_and_the_bias_are_found_through_a_driver_amplifier(amplifier):
    calibration = calibrated(MISSTATED | amplifier)[0].calibration
    assert (calibration.vpi_v, calibration.bias_v) == pytest.approx((4.2, 3.9), abs=0.04)


def test_an_ac_coupled_sweep_measures_the_curve_that_a_dc_one_does():
    direct, coupled = (TransferCurve.of(calibrated(LED | more)[0].calibration) for more in (AMPLIFIER, AC))
    fractions = np.linspace(0, 1, 7)
    assert coupled.volts_for(fractions) == pytest.approx(direct.volts_for(fractions), abs=0.03)


def test_lanes_are_levelled_through_ac_coupling():
    lanes = {"generator.lanes": 2, "simulation.lane_power_db": [0, -1], "attenuator.attenuation_db": 6}
    assert calibrated(AC | lanes)[0].calibration.lane_power_db == pytest.approx((0, -1), abs=0.05)


def test_a_direct_sweep_that_is_wider_than_the_frame_stays_within_the_limits():
    report = calibrated(LED | AC | {"driver_amplifier.max_input_v": 0.16})[0]
    assert report.calibration.volts[-1] == pytest.approx(2.8)
    assert "smaller swing" in report.hints[0]

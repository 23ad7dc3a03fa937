"""Calibration and separate lanes end to end, with every byte passing through the drivers."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from ocdma_bench import Bench, make_decoder
from ocdma_bench.bench.calibration.calibrate import calibrate
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.link.transmit.drive import TransferCurve

ALL_ROLES = {
    "laser": "thorlabs-cld101x",
    "modulator": "thorlabs-mbx",
    "attenuator": "keysight-8156a",
    "power_meter": "thorlabs-pm100",
}


@pytest.mark.slow
def test_all_roles_calibrate_a_modulator_20_percent_off_to_within_half_a_decibel(cli, tmp_path):
    """Half a decibel of SNR is a quarter of a decibel of light."""
    detector = {"detector.ac_corner_hz": 100, "detector.inverted": True}
    with Bench.open(overrides=detector | {"attenuator.attenuation_db": 10.25}) as bench:
        known = bench.measure(6e5)
    with EmulatedBench(ALL_ROLES, detector | {"simulation.vpi_v": 2.8, "simulation.bias_vpi_v": 7.8}) as emulated:
        bench_file = emulated.write(tmp_path / "bench.toml")
        calibration = cli("calibrate", bench_file, "--json").json
        assert not emulated.optics.laser.emitting
        assert not emulated.optics.generator.output_enabled
        after = cli("measure", bench_file, "--bits", "6e5", "--json").json
    assert calibration["origin"] == "emulated"
    assert (calibration["vpi_v"], calibration["bias_v"]) == pytest.approx((2.8, 3.9), rel=0.01)
    assert after["ber_interval"][1] < known.ber


def test_two_generator_channels_are_levelled_with_the_bias_set_by_hand():
    uneven = {"generator.lanes": 2, "simulation.lane_power_db": [-1.5, 0], "simulation.null_v": 0.65}
    with EmulatedBench({"scope": "rigol-ds1000z"}, uneven) as emulated, Bench.open(emulated.bench_settings()) as bench:
        calibration = calibrate(bench).calibration
    assert calibration.bias_v is None
    assert TransferCurve.of(calibration).volts_for(0.5) == pytest.approx(0.35, abs=0.02)
    assert calibration.lane_gains == pytest.approx((1, 10**-0.15), abs=0.01)


def test_on_off_outputs_keep_their_two_levels_behind_an_ac_coupled_amplifier():
    link = {"code.family": "tdma", "code.length": 2, "driver_amplifier.gain_db": -6, "driver_amplifier.inverted": True}
    link |= {"driver_amplifier.ac_corner_hz": 100, "driver_amplifier.offset_v": 1.2}
    with EmulatedBench({"generator": "prawndo"}, link) as emulated, Bench.open(emulated.bench_settings()) as bench:
        assert calibrate(bench).calibration.lane_power_db == pytest.approx((0, 0), abs=0.2)


@pytest.fixture(scope="module")
def thirteen_lanes():
    """Calibrate and measure thirteen uneven, skewed lanes through the Prawndo, whose outputs are only on or off."""
    uneven = {"simulation.preset": "uneven-lanes", "receiver.decoder": "ml", "attenuator.attenuation_db": 9.5}
    updates = []
    with EmulatedBench({"generator": "prawndo"}, uneven) as emulated, Bench.open(emulated.bench_settings()) as bench:
        report = calibrate(bench)
        result = bench.measure(1e5, progress=updates.append)
        code = bench.transmitter.code
    return SimpleNamespace(
        report=report, result=result, analysis=updates[0].analysis, code=code, settings=emulated.settings
    )


@pytest.mark.slow
def test_thirteen_lanes_that_are_skewed_by_a_tenth_of_a_chip_give_a_low_ber(thirteen_lanes):
    settings = thirteen_lanes.settings
    result = thirteen_lanes.result
    assert settings.simulation.lane_skew_spread_s * settings.frame.chip_rate_hz == pytest.approx(0.1)
    assert result.origin == "emulated"
    assert result.users == 13
    assert result.frames_lost == 0
    assert 0 < result.ber < 5e-3


@pytest.mark.slow
def test_on_off_lanes_are_measured_but_not_levelled(thirteen_lanes):
    report = thirteen_lanes.report
    assert np.sort(report.calibration.lane_power_db) == pytest.approx(np.linspace(-2, 0, 13), abs=0.1)
    assert report.calibration.lane_gains is None
    assert "cannot be levelled" in report.hints[0]


@pytest.mark.slow
def test_the_receiver_finds_the_lanes_amplitudes_that_the_calibration_found(thirteen_lanes):
    amplitudes_db = 10 * np.log10(thirteen_lanes.analysis.reception.amplitudes)
    assert np.ptp(amplitudes_db - thirteen_lanes.report.calibration.lane_power_db) < 0.7


@pytest.mark.slow
def test_on_uneven_lanes_ml_decides_as_exhaustive_search_does(thirteen_lanes):
    analysis = thirteen_lanes.analysis
    code = thirteen_lanes.code
    chips = analysis.reception.chips
    amplitudes = analysis.reception.amplitudes
    words = np.array(list(itertools.product((0, 1), repeat=13)))
    points = words @ (code.matrix * amplitudes).T
    nearest = np.concatenate([((points**2).sum(1) - 2 * y @ points.T).argmin(1) for y in np.array_split(chips, 16)])
    assert np.array_equal(make_decoder("ml", code, amplitudes=amplitudes).decode(chips), words[nearest])
    assert analysis.score.tallies["ml"].errors == np.count_nonzero(words[nearest] != analysis.capture.payload)

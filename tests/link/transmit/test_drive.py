import numpy as np
import pytest

from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.drive import Drive, TransferCurve
from ocdma_bench.link.transmit.pulse import Pulse
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.generator import DriverAmplifierSettings

LEVELS = np.arange(7)[None]
AC = {"driver_amplifier.gain_db": 20, "driver_amplifier.ac_corner_hz": 100}


def drive_volts(levels, top_level, curve, samples_per_chip=1, gains=(1,)):
    steps = np.reshape(gains, (-1, 1)) / top_level
    drive = Drive(curve, steps, top_level, Pulse(), DriverAmplifierSettings(), 0 * steps)
    return drive.volts(np.array(levels), samples_per_chip, 0 * steps)


def frame_of(changes, samples_per_chip=1, index=0):
    transmitter = Transmitter(Settings().changed(changes))
    levels = transmitter.levels(transmitter.payload(index))
    volts = transmitter.volts(levels, samples_per_chip)
    assert np.ptp(volts) * abs(transmitter.settings.driver_amplifier.gain) <= np.ptp(transmitter.swing_v) + 1e-9
    return levels, volts


@pytest.mark.parametrize("depth", [0.3, 0.9, 1.0])
def test_a_mach_zehnder_gives_even_steps(depth):
    volts = drive_volts(LEVELS, 6, TransferCurve.mach_zehnder(3.5, depth))[0]
    steps = np.diff(np.sin(np.pi / 2 * (volts + 1.75) / 3.5) ** 2)
    assert steps == pytest.approx(np.sin(depth * np.pi / 2) / 6, rel=1e-4)
    assert np.ptp(volts) == pytest.approx(3.5 * depth)


def test_a_falling_curve_is_driven_downwards():
    grid = np.linspace(0, 2, 500)
    volts = drive_volts(LEVELS, 6, TransferCurve(grid, np.exp(-grid)))[0]
    assert np.exp(-volts) == pytest.approx(np.linspace(np.exp(-2), 1, 7), abs=1e-5)


def test_a_laser_is_not_driven_below_threshold_or_into_saturation():
    assert drive_volts([[0, 1, 2]], 2, TransferCurve([0, 1, 3, 4], [0, 0, 5, 5])).tolist() == [[1, 2, 3]]


def test_each_lane_has_its_own_gain_and_each_chip_its_samples():
    volts = drive_volts([[0, 1], [1, 0]], 1, TransferCurve.linear(0, 4), samples_per_chip=2, gains=[1, 0.5])
    assert volts.tolist() == [[0, 0, 4, 4], [2, 2, 0, 0]]


def test_a_dc_amplifier_is_undone():
    amplifier = {"driver_amplifier.gain_db": 20, "driver_amplifier.inverted": True, "driver_amplifier.offset_v": 0.5}
    assert 0.5 - 10 * frame_of(amplifier)[1] == pytest.approx(frame_of({})[1])


@pytest.mark.parametrize(
    "changes", [{}, {"generator.lanes": 3}, {"code.active": [1, 5]}, {"frame.payload_symbols": 100}], ids=str
)
def test_levels_stay_even_once_a_capacitor_has_taken_the_mean(changes):
    levels, volts = frame_of(AC | changes, index=3)
    assert np.abs(volts).max() <= 0.1575 + 1e-9
    light = np.sin(np.pi / 2 * (10 * (volts - volts.mean(axis=1, keepdims=True)) + 1.75) / 3.5) ** 2
    steps = np.concatenate(
        [np.diff([lit[lane == n][0] for n in np.unique(lane)]) for lane, lit in zip(levels, light, strict=True)]
    )
    assert steps == pytest.approx(steps.mean(), rel=0.04)


def test_a_bias_tee_outside_the_swing_is_refused():
    with pytest.raises(InputError, match=r"offset_v, which is 0 V, but the modulator works from 0 to 3\.3 V"):
        frame_of(AC | {"modulator.kind": "direct"})


def test_ringing_pulses_fill_the_same_swing_with_every_payload():
    for index in range(3):
        volts = frame_of({"generator.pulse": "rrc"}, 2.5, index)[1]
        assert volts.min() == pytest.approx(-1.575)
        assert volts.max() == pytest.approx(1.575)
        assert np.mean(np.abs(volts) > 1.574) < 0.002


@pytest.mark.parametrize("pulse", ["rectangular", "rrc"])
def test_a_long_waveform_is_driven_like_a_short_one(pulse):
    transmitter = Transmitter(Settings().changed({"generator.pulse": pulse}))
    levels = transmitter.levels(transmitter.payload())[:, :5000]
    long = transmitter.volts(np.tile(levels, 80), 2.6)
    np.testing.assert_allclose(long, np.tile(transmitter.volts(levels, 2.6), 80), atol=2e-4)


def test_whole_samples_a_chip_stay_an_int():
    given = [Settings().changed({"generator.samples_per_chip": each}) for each in (4, "4", 2.5)]
    assert [repr(settings.generator.samples_per_chip) for settings in given] == ["4", "4", "2.5"]
    assert repr(given[0].to_dict()["generator"]["samples_per_chip"]) == "4"

"""The limits on the drive, just inside and just outside."""

from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

from instruments.errors import LimitError
from instruments.roles import GeneratorLimits, Range
from ocdma_bench.bench.safety.drive import check_drive, check_swing, drive_range_v, swings_v
from tests.bench.rigs import transmitter

LIMITS = GeneratorLimits(1, 1e9, 1, 10**6, Range(-0.2, 0.3, "V"), 1e9)
ON_OFF = replace(LIMITS, range_v=Range(0.3, 3.3, "V"), on_off=True)


def sender(low_v=-2, high_v=3, drive_v=5, **amplifier):
    """Return a transmitter that swings a direct drive from `low_v` to `high_v`, through an amplifier of gain 10."""
    changes = {"modulator.kind": "direct", "modulator.low_v": low_v, "modulator.high_v": high_v}
    changes |= {f"driver_amplifier.{key}": value for key, value in ({"gain_db": 20} | amplifier).items()}
    return transmitter(changes | {"limits.drive_v": drive_v})


def rig_with(limits):
    return SimpleNamespace(generator=SimpleNamespace(limits=limits))


def test_a_drive_at_every_limit_passes():
    check_swing(sender(drive_v=3, max_input_v=0.3), rig_with(LIMITS))
    check_swing(sender(-3, 2, inverted=True), rig_with(LIMITS))
    check_swing(sender(-5, 5), None)
    check_swing(sender(0, 4, ac_corner_hz=1, offset_v=1.5, max_input_v=0.2), rig_with(LIMITS))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"drive_v": 2.99}, r"A drive voltage of 3 V is refused: limits\.drive_v"),
        ({"low_v": -3, "high_v": 1, "drive_v": 2.99}, "drive_v"),
        ({"max_input_v": 0.2999}, r"input of 0\.3 V .*max_input_v is 0\.2999 V"),
        ({"low_v": -3, "high_v": 1, "max_input_v": 0.2999}, "max_input_v"),
        ({"high_v": 3.001}, r"-0\.2 to 0\.3 V.*gives -0\.2 to 0\.3 V"),
        ({"low_v": -2.001}, r"\[driver_amplifier\]"),
        ({"inverted": True}, r"-0\.3 to 0\.2 V"),
        ({"offset_v": 0.5}, r"-0\.25 to 0\.25 V"),
        ({"offset_v": -5.01}, r"off, driver_amplifier\.offset_v of 5\.01 V"),
    ],
    ids=count(),
)
def test_a_drive_past_a_limit_is_refused(settings, words):
    with pytest.raises(LimitError, match=words):
        check_swing(sender(**settings), rig_with(LIMITS))


@pytest.mark.parametrize(("corner_hz", "offset_v"), [(1, -3), (5e3, -3), (5e4, -3), (1e6, -2.5)])
def test_the_peaks_behind_a_coupling_capacitor_count_from_the_moment_of_switching_on(corner_hz, offset_v):
    def coupled(drive_v):
        return sender(-4, 0, drive_v, ac_corner_hz=corner_hz, offset_v=offset_v)

    sent = coupled(5)
    volts = sent.volts(sent.levels(sent.payload()), 1)[0]
    kept = np.exp(-2 * np.pi * corner_hz / 5e6)
    peak_v = np.abs(offset_v + 10 * lfilter([1, -1], [1, -kept], volts)).max()
    assert peak_v > 1.02 * -sent.swing_v[0]
    check_swing(coupled(1.25 * peak_v), None)
    with pytest.raises(LimitError, match=r"overshoot of AC coupling.*drive_v"):
        check_swing(coupled(0.999 * peak_v), None)


@pytest.mark.parametrize("corner_hz", [1, 5e3, 1e6])
def test_an_ac_coupled_sweep_leaves_just_the_room_that_its_overshoot_takes(corner_hz):
    settings = sender(drive_v=3, ac_corner_hz=corner_hz, offset_v=-1).settings
    low_v, high_v = drive_range_v(settings, LIMITS.range_v)
    check_drive(settings, low_v, high_v)
    with pytest.raises(LimitError, match="drive_v"):
        check_drive(settings, low_v - 0.01, high_v)


def test_the_room_for_a_wandering_baseline_is_five_times_what_random_chips_give():
    corner_hz = 5e3
    kept = np.exp(-2 * np.pi * corner_hz / 5e6)
    chips = np.random.default_rng(1).choice([-0.5, 0.5], 500_000)
    rms_share = lfilter([1 - kept], [1, -kept], chips).std()
    low_v, high_v = drive_range_v(sender(drive_v=2, ac_corner_hz=corner_hz).settings, LIMITS.range_v)
    assert 2 - high_v == pytest.approx(5 * rms_share * (high_v - low_v), rel=0.05)


@pytest.mark.parametrize(("swing_v", "words"), [((-2.01, 0), "max_input_v"), ((0, 4.01), "drive_v")])
def test_a_calibrations_test_pattern_has_the_limits_of_a_frame(swing_v, words):
    settings = sender(drive_v=4, max_input_v=0.3, offset_v=1).settings
    check_drive(settings, -2, 4)
    with pytest.raises(LimitError, match=words):
        check_drive(settings, *swing_v)


@pytest.mark.parametrize(
    ("amplifier", "modulator_v"),
    [({}, (4, 34)), ({"inverted": True}, (-32, -2)), ({"ac_corner_hz": 1}, (-29, 31))],
    ids=count(),
)
def test_on_off_outputs_swing_fully_whatever_the_modulator_asks(amplifier, modulator_v):
    logic = sender(offset_v=1, **amplifier)
    assert swings_v(logic, ON_OFF) == (pytest.approx(modulator_v), (0.3, 3.3))
    with pytest.raises(LimitError, match="drive_v"):
        check_swing(logic, rig_with(ON_OFF))


@pytest.mark.parametrize(
    ("settings", "expected_v"),
    [
        ({"offset_v": 1}, (-1, 4)),
        ({"inverted": True}, (-3, 2)),
        ({"max_input_v": 0.1}, (-1, 1)),
        ({"drive_v": 1.5}, (-1.5, 1.5)),
        ({"ac_corner_hz": 1, "offset_v": 1, "max_input_v": 0.1}, (0, 2)),
        ({"ac_corner_hz": 1, "offset_v": 1}, (-1.5, 3.5)),
    ],
    ids=count(),
)
def test_a_calibration_may_sweep_what_all_limits_allow(settings, expected_v):
    assert drive_range_v(sender(**settings).settings, LIMITS.range_v) == pytest.approx(expected_v)

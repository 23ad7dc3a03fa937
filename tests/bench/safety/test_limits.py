"""Each limit on the settings lets its own value through and refuses the next, before anything is sent."""

import math
from dataclasses import replace

import pytest

from instruments.errors import LimitError
from instruments.roles import Range
from ocdma_bench.bench.rig import detector_of
from ocdma_bench.bench.safety.limits import allowed_bias_v, check_limits, detector_limit_dbm, peak_power_dbm
from ocdma_bench.errors import InputError
from ocdma_bench.settings.calibration import Calibration
from tests.bench.rigs import Logged, logged_rig, transmitter

ATTENUATION = "attenuator.attenuation_db"
DAMAGED_AT_0_DBM = {"detector.damage_w": 1e-3}
DIRECT = {"modulator.kind": "direct"}
REAL = {"generator.address": "COM1", "scope.address": "COM2"}


def check(changes, role="laser", **overrides):
    """Check settings on a simulated rig whose `role` has `overrides` for attributes. Nothing may be sent to it."""
    sender = transmitter(changes)
    rig, log = logged_rig(sender)
    setattr(rig, role, Logged(getattr(rig, role), role, log, **overrides))
    try:
        check_limits(sender, rig)
    finally:
        assert log == []


@pytest.mark.parametrize(
    ("fixed", "key", "allowed", "refused", "message"),
    [
        ({ATTENUATION: 20}, "laser.power_dbm", 13, 13.01, "laser power of 13.01 dBm .*laser_power_dbm is 13 dBm"),
        ({ATTENUATION: 20, "limits.laser_current_a": 0.05}, "laser.current_a", 0.05, 0.051, "current of 0.051 A"),
        ({}, "modulator.bias_v", 10, 10.1, "bias of 10.1 V .*limits.bias_v is 10 V"),
        ({}, "modulator.bias_v", -10, -10.1, "limits.bias_v is 10 V"),
        (DIRECT, "modulator.high_v", 5, 5.1, "limits.drive_v is 5 V"),
        (DIRECT, "modulator.low_v", -5, -5.1, "limits.drive_v is 5 V"),
        (DAMAGED_AT_0_DBM, "laser.power_dbm", 6, 6.01, r"Up to 0.0 dBm could reach the detector \(.+\), .*least 6.1,"),
        ({"limits.detector_power_dbm": -5}, ATTENUATION, 5, 4, "limit is -5.0 dBm.*at least 5,"),
        (DAMAGED_AT_0_DBM | {"limits.detector_power_dbm": 20}, "laser.power_dbm", 6, 7, "limit is 0.0 dBm"),
        (DAMAGED_AT_0_DBM | {"laser.current_a": 0.02}, ATTENUATION, 13, 12, "Up to 1.0 dBm"),
    ],
)
@pytest.mark.parametrize("connected", [False, True])
def test_each_limit_lets_its_own_value_through_and_no_more(connected, fixed, key, allowed, refused, message):
    judge = check if connected else lambda changes: check_limits(transmitter(changes))
    judge(fixed | {key: allowed})
    with pytest.raises(LimitError, match=message):
        judge(fixed | {key: refused})


def test_what_the_bench_does_not_set_is_not_held_to_a_limit():
    check(DIRECT | {"modulator.bias_v": 25, "limits.laser_current_a": 0})
    check_limits(transmitter(REAL | {"modulator.bias_v": 25}))
    with pytest.raises(LimitError, match="bias_v"):
        check_limits(transmitter(REAL | {"modulator.bias_v": 25, "modulator.address": "COM3"}))


@pytest.mark.parametrize(("users_dbm", "expected_dbm"), [(None, 0), (-3, -3), (3, 0)])
def test_the_lower_of_the_damage_limit_and_the_users_own_holds(users_dbm, expected_dbm):
    settings = transmitter(DAMAGED_AT_0_DBM | {"limits.detector_power_dbm": users_dbm}).settings
    assert detector_limit_dbm(settings, detector_of(settings)) == pytest.approx(expected_dbm)


def test_a_laser_that_is_set_by_current_counts_as_its_limit_unless_it_is_set_by_hand():
    assert peak_power_dbm(transmitter({"laser.current_a": 0.02}).settings) == 13 - 6
    assert peak_power_dbm(transmitter(REAL | {"laser.current_a": 0.02}).settings) == 0 - 6


@pytest.mark.parametrize(("controller_v", "allowed_v"), [((-20, 20), (-5, 5)), ((0, 20), (0, 5)), ((-20, 3), (-5, 3))])
def test_the_bias_is_allowed_only_where_both_the_controller_and_the_limit_allow_it(controller_v, allowed_v):
    settings = transmitter({"limits.bias_v": 5}).settings
    assert allowed_bias_v(settings, Range(*controller_v, "V")) == Range(*allowed_v, "V")


def test_a_laser_of_fixed_power_counts_as_its_limit():
    fixed = {"power_range_dbm": None, "current_range_a": None}
    check(DAMAGED_AT_0_DBM | {ATTENUATION: 13}, **fixed)
    with pytest.raises(LimitError, match=r"Up to 7.0 dBm.*at least 13,"):
        check(DAMAGED_AT_0_DBM, **fixed)


def test_an_amplifier_counts_with_its_gain_and_its_spontaneous_emission():
    amplified = DAMAGED_AT_0_DBM | {
        "amplifier.gain_db": 30,
        "amplifier.noise_figure_db": 6,
        "amplifier.filter_hz": 1e12,
    }
    ase_mw = (1e3 * 10**0.6 - 1) * 6.626e-34 * 2.998e8 / 1550e-9 * 1e12 * 1e3
    least_db = math.ceil(10 * (30 - 10 * math.log10(1 - ase_mw))) / 10
    check(amplified | {ATTENUATION: least_db})
    with pytest.raises(LimitError, match=r"behind 30 dB of gain.*at least 33\.1,"):
        check(amplified | {ATTENUATION: least_db - 0.1})
    with pytest.raises(LimitError, match="spontaneous emission alone"):
        check(amplified | {ATTENUATION: 60, "amplifier.filter_hz": 4e12})


@pytest.mark.parametrize(
    ("changes", "role", "overrides", "message"),
    [
        ({"laser.power_dbm": 3}, "laser", {"power_range_dbm": Range(-5, 2, "dBm")}, "laser.power_dbm: 3 dBm"),
        ({"laser.current_a": 0.2}, "laser", {"current_range_a": Range(0, 0.1, "A")}, "laser.current_a: 0.2 A"),
        ({"laser.current_a": 0.2}, "laser", {"current_range_a": None}, "current cannot be set"),
        ({}, "laser", {"power_range_dbm": None}, "is set by current"),
        ({}, "attenuator", {"attenuation_range_db": Range(0, 5, "dB")}, "attenuator.attenuation_db: 6 dB"),
        ({"modulator.bias_v": 3}, "modulator", {"bias_range_v": Range(0, 2, "V")}, "modulator.bias_v: 3 V"),
        (DIRECT | {"limits.drive_v": 30, "modulator.high_v": 25}, "generator", {}, "0 to 25 V"),
    ],
)
def test_an_instruments_own_range_holds_too(changes, role, overrides, message):
    with pytest.raises((LimitError, InputError), match=message):
        check({"limits.laser_power_dbm": 3} | changes, role, **overrides)


def test_a_laser_that_is_set_by_current_is_not_held_to_its_range_of_power():
    check({"laser.current_a": 0.02, ATTENUATION: 20}, power_range_dbm=Range(5, 6, "dBm"))


def test_a_simulated_calibration_is_refused_on_real_instruments_only():
    sender = transmitter()
    rig, _ = logged_rig(sender)
    made = Calibration(created_utc="2026-01-01T00:00:00+00:00", origin="simulated", modulation="mach-zehnder",
                       bias_v=1.0, vpi_v=4.0, volts=(-1.0, 1.0), power=(0.0, 1.0))  # fmt: skip
    sender.calibration = made
    check_limits(sender, rig)
    for _, instrument in rig.instruments():
        vars(instrument)["identity"] = replace(instrument.identity, origin="hardware")
    with pytest.raises(InputError, match="made on the simulated bench"):
        check_limits(sender, rig)
    sender.calibration = made.model_copy(update={"origin": "hardware"})
    check_limits(sender, rig)


def test_the_scopes_input_is_checked_against_the_most_that_this_laser_can_give():
    fragile = {"scope.max_input_v": 2, ATTENUATION: 10}
    check(fragile)
    with pytest.raises(LimitError, match="scope"):
        check(fragile, power_range_dbm=None, current_range_a=None)

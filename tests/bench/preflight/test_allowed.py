"""The ranges that a form shows are the ones that the bench goes by."""

from dataclasses import replace

import pytest

from instruments.roles import Range
from ocdma_bench.bench.capture.planning.plan import plan_capture
from ocdma_bench.bench.preflight.allowed import allowed_ranges
from ocdma_bench.bench.rig import simulate_rig
from ocdma_bench.errors import InputError
from tests.bench.rigs import logged_rig, transmitter


def rig_with(sender, generator=None, scope=None):
    """Return a simulated rig whose generator and scope have these changes to their limits."""
    rig = simulate_rig(sender.settings)
    rig.generator.limits = replace(rig.generator.limits, **(generator or {}))
    rig.scope.limits = replace(rig.scope.limits, **(scope or {}))
    return rig


@pytest.mark.parametrize(
    ("changes", "scope_hz", "top_hz"),
    [
        ({}, 1e9, 120e6),
        ({"generator.pulse": "rrc"}, 1e9, 100e6),
        ({"generator.samples_per_chip": 4}, 1e9, 30e6),
        ({}, 100e6, 50e6),
    ],
)
def test_the_top_chip_rate_is_the_highest_that_can_be_planned(changes, scope_hz, top_hz):
    sender = transmitter(changes)
    rig = rig_with(sender, {"max_sample_rate_hz": 120e6}, {"max_sample_rate_hz": scope_hz})
    assert allowed_ranges(sender, rig)["frame.chip_rate_hz"] == Range(1.0, top_hz, "Hz")
    plan_capture(transmitter(changes | {"frame.chip_rate_hz": top_hz}), rig)
    with pytest.raises(InputError, match="cannot work"):
        plan_capture(transmitter(changes | {"frame.chip_rate_hz": top_hz * 1.001}), rig)


def test_a_generator_with_a_lowest_sample_rate_sets_a_lowest_chip_rate():
    sender = transmitter({"generator.samples_per_chip": 4})
    rig = rig_with(sender, {"rate_bands_hz": ((8e6, 120e6),)})
    assert allowed_ranges(sender, rig)["frame.chip_rate_hz"].low == 2e6


def test_the_bench_files_limits_narrow_the_instruments_ranges():
    sender = transmitter({"limits.laser_power_dbm": 4, "limits.laser_current_a": 0.02, "limits.bias_v": 5})
    rig, _ = logged_rig(sender)
    vars(rig.laser).update(power_range_dbm=Range(-3, 16, "dBm"), current_range_a=Range(0, 0.1, "A"))
    ranges = allowed_ranges(sender, rig)
    assert ranges["laser.power_dbm"] == Range(-3, 4, "dBm")
    assert ranges["laser.current_a"] == Range(0, 0.02, "A")
    assert ranges["modulator.bias_v"] == Range(-5, 5, "V")
    assert ranges["attenuator.attenuation_db"] == rig.attenuator.attenuation_range_db


def test_what_is_set_by_hand_has_no_range():
    sender = transmitter()
    rig, _ = logged_rig(sender, without=("laser", "attenuator", "modulator"))
    assert list(allowed_ranges(sender, rig)) == ["frame.chip_rate_hz"]

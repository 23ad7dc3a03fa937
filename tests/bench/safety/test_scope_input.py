"""The limits on a scope's inputs, just inside and just outside."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from instruments.errors import LimitError
from instruments.roles import GeneratorLimits, Range, ScopeLimits
from ocdma_bench.bench.safety.scope_input import check_scope_inputs, trigger_of
from ocdma_bench.errors import InputError
from ocdma_bench.settings.bench import Settings

LOOPING = GeneratorLimits(1, 1e9, 1, 10**6, Range(-1, 1, "V"), 1e9)
ONE_SHOT = replace(LOOPING, one_shot=True)
RUGGED = ScopeLimits(4, 1e9, 10**6, 1e9, Range(0.01, 10, "V"), True, True, max_input_v=1.0)
FRAGILE = replace(RUGGED, only_50_ohm=True, max_trigger_v=2.0)
BOARD = replace(RUGGED, has_50_ohm=False)
# 1 V a milliwatt into 50 ohm, and twice that into a high impedance.
DETECTOR = {"detector.responsivity_a_per_w": 1, "detector.gain_v_per_a": 2000, "detector.saturation_w": 1}
OPEN = {"scope.impedance_ohm": 1e6}


def check(scope, changes, peak_dbm=-20, generator=LOOPING):
    """Check the inputs of a scope with these limits, when the detector gets `peak_dbm` of light."""
    instrument = SimpleNamespace(limits=scope, identity=SimpleNamespace(model="X1"))
    rig = SimpleNamespace(scope=instrument, generator=SimpleNamespace(limits=generator))
    check_scope_inputs(Settings().changed(DETECTOR | changes), rig, peak_dbm)


@pytest.mark.parametrize(
    ("scope", "changes", "most_dbm"),
    [
        (RUGGED, {}, 0),
        (RUGGED, {"detector.inverted": True}, 0),
        (FRAGILE, OPEN, 0),
        (BOARD, OPEN, -3.0101),
        (RUGGED, {"scope.max_input_v": 10}, 10),
        (RUGGED, OPEN | {"scope.max_input_v": 2}, 0),
    ],
)
def test_the_detectors_swing_may_reach_the_limit_and_no_more(scope, changes, most_dbm):
    check(scope, changes, most_dbm)
    with pytest.raises(LimitError, match=r"scope \(X1\).*attenuation_db to at least 10\.1,.*scope\.max_input_v"):
        check(scope, changes, most_dbm + 0.01)


def test_the_message_gives_the_voltage_and_enough_attenuation():
    with pytest.raises(LimitError, match=r"put 10 V .* takes 2 V.* at least 27,"):
        check(RUGGED, {"detector.saturation_w": 0.01, "scope.max_input_v": 2}, 20)


def test_a_detector_that_saturates_first_or_a_high_impedance_is_safe():
    check(FRAGILE, {"detector.saturation_w": 1e-3}, 20)
    check(RUGGED, OPEN, 20)
    check(replace(RUGGED, max_input_v=None), {}, 20)


@pytest.mark.parametrize(("trigger", "limit_v"), [("external", 2.0), ("ch2", 1.0)])
def test_the_sync_pulse_may_reach_the_limit_and_no_more(trigger, limit_v):
    changes = {"scope.trigger": trigger}
    check(FRAGILE, changes, generator=replace(LOOPING, sync_v=limit_v))
    check(FRAGILE, changes, generator=replace(LOOPING, sync_v=None))
    check(FRAGILE, changes | {"scope.max_input_v": 3.3})
    check(RUGGED, changes)
    with pytest.raises(LimitError, match=rf"{trigger} input.*takes {limit_v:g} V\. Remove scope\.trigger"):
        check(FRAGILE, changes, generator=replace(LOOPING, sync_v=limit_v + 0.01))


def test_a_board_whose_inputs_take_only_their_range_gets_no_sync_pulse_on_a_channel():
    with pytest.raises(LimitError, match=r"ch2 input.*takes 1 V"):
        check(BOARD, {"scope.trigger": "ch2"})


def test_a_trigger_that_is_left_open_is_checked_too():
    check(FRAGILE, {})
    with pytest.raises(LimitError, match=r"3\.3 V.*Use a scope with a rugged input"):
        check(FRAGILE, {}, generator=ONE_SHOT)


NO_EXTERNAL = replace(RUGGED, has_external_trigger=False)
FRAGILE_NO_EXTERNAL = replace(FRAGILE, has_external_trigger=False)


@pytest.mark.parametrize(
    ("generator", "scope", "changes", "trigger"),
    [
        (ONE_SHOT, RUGGED, {}, "external"),
        (ONE_SHOT, NO_EXTERNAL, {"scope.channel": 1}, "ch2"),
        (ONE_SHOT, NO_EXTERNAL, {"scope.channel": 4}, "ch1"),
        (ONE_SHOT, FRAGILE_NO_EXTERNAL, {"scope.trigger": "ch3"}, "ch3"),
        (LOOPING, FRAGILE_NO_EXTERNAL, {}, "free"),
        (LOOPING, NO_EXTERNAL, {"scope.trigger": "free"}, "free"),
    ],
)
def test_an_input_is_chosen_for_the_sync_pulse_only_if_the_generator_needs_one(generator, scope, changes, trigger):
    assert trigger_of(Settings().changed(changes), generator, scope) == trigger


@pytest.mark.parametrize(
    ("scope", "changes", "words"),
    [
        (FRAGILE_NO_EXTERNAL, {}, "none is chosen"),
        (NO_EXTERNAL, {"scope.trigger": "free"}, "cannot be 'free'"),
        (NO_EXTERNAL, {"scope.channel": 5}, "scope.channel is 5, but the scope has 4"),
    ],
)
def test_a_trigger_that_cannot_work_or_cannot_be_chosen_safely_is_refused(scope, changes, words):
    with pytest.raises(InputError, match=words):
        trigger_of(Settings().changed(changes), ONE_SHOT, scope)

"""The electrical loop-back: no light, and a drive that is held against the scope's input."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import ocdma_bench as ob
from instruments.emulators.catalogue import profiles_for
from instruments.errors import LimitError
from instruments.roles import Range
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.bench.preflight.check import check
from ocdma_bench.bench.rig import Rig
from ocdma_bench.bench.safety.limits import check_limits
from ocdma_bench.errors import InputError
from tests.bench.rigs import SMALL, transmitter
from tests.bench.safety.test_scope_input import BOARD, FRAGILE, LOOPING, OPEN, RUGGED

CABLE = {"detector.profile": "cable", "modulator.kind": "direct", "modulator.high_v": 0.1}
STRONG = replace(LOOPING, range_v=Range(-5, 5, "V"))
LOGIC = replace(LOOPING, range_v=Range(0, 3.3, "V"), on_off=True)
ONE_USER = {"code.family": "pam", "code.levels": 2, "code.users": 1}


def check_against(scope, changes, generator=STRONG):
    """Check a loop-back with `changes` against a scope and a generator that have these limits."""
    instrument = SimpleNamespace(limits=scope, identity=SimpleNamespace(model="X1"))
    check_limits(transmitter(CABLE | changes), Rig(SimpleNamespace(limits=generator), instrument))


@pytest.mark.parametrize(
    ("scope", "changes", "most_v"),
    [
        (RUGGED, {}, 1.0),
        (BOARD, {}, 1.0),
        (BOARD, OPEN, 0.5),
        (FRAGILE, OPEN, 1.0),
        (BOARD, OPEN | {"generator.load_ohm": 1e6}, 1.0),
        (RUGGED, {"generator.load_ohm": 1e6}, 1.999),
        (RUGGED, {"scope.max_input_v": 3}, 3.0),
        (RUGGED, {"driver_amplifier.gain_db": -6, "generator.load_ohm": 1e6}, 1.0),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_drive_may_reach_the_inputs_limit_and_no_more(scope, changes, most_v, sign):
    check_against(scope, changes | {"modulator.high_v": sign * most_v})
    with pytest.raises(LimitError, match=r"The cable could put \d.* V on the scope \(X1\).*modulator\.low_v"):
        check_against(scope, changes | {"modulator.high_v": sign * most_v * 1.01})


def test_a_rugged_input_takes_any_drive():
    check_against(RUGGED, OPEN | {"modulator.high_v": 4})


def test_with_a_cable_the_lasers_power_does_not_matter():
    check_against(RUGGED, {"laser.power_dbm": 40, "limits.laser_power_dbm": 40, "limits.detector_power_dbm": -50})


@pytest.mark.parametrize("amplifier", [{"driver_amplifier.offset_v": -1.1}, {"driver_amplifier.ac_corner_hz": 1e4}])
def test_an_amplifiers_offset_and_overshoot_count(amplifier):
    swing = {"modulator.low_v": -0.9, "modulator.high_v": 0.9}
    check_against(RUGGED, swing)
    with pytest.raises(LimitError, match="The cable could put"):
        check_against(RUGGED, swing | amplifier)


def test_a_logic_output_gives_its_whole_swing_into_any_load():
    check_against(BOARD, OPEN | {"scope.max_input_v": 3.3}, LOGIC)
    with pytest.raises(LimitError, match=r"put 3\.3 V"):
        check_against(RUGGED, {}, LOGIC)
    with pytest.raises(LimitError, match=r"put 3\.31 V"):
        check_against(BOARD, OPEN | {"driver_amplifier.gain_db": -6}, LOGIC)


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"laser.address": "COM1"}, "laser.enabled = false"),
        ({"modulator.kind": "mach-zehnder"}, 'modulator.kind = "direct"'),
        ({"generator.lanes": 2}, "generator.lanes = 1"),
    ],
)
def test_what_a_cable_cannot_carry_is_refused(changes, remedy):
    with pytest.raises(InputError, match=remedy):
        check_limits(transmitter(CABLE | changes))


def test_a_laser_that_stays_off_may_keep_its_address():
    check_limits(transmitter(CABLE | {"laser.address": "COM1", "laser.enabled": False}))


def test_the_simulated_cable_carries_the_drive_and_gives_no_power():
    swing = {"modulator.low_v": -0.3, "modulator.high_v": 0.2}
    with ob.Bench.open(overrides=SMALL | CABLE | swing) as bench:
        result = bench.measure(bits=1, workers=1)
        volts = bench.rig.scope.acquire().volts
    assert (volts.min(), volts.max()) == pytest.approx((-0.3, 0.2), abs=0.02)
    assert result.errors == 0
    assert result.power_dbm is None
    assert result.hints == ()


def documented_loop_back():
    """Return the settings of the manual's loop-back example, less its addresses."""
    manual = (Path(__file__).parents[3] / "docs/wiring.md").read_text(encoding="utf-8")
    sections = tomllib.loads(re.search(r"# loopback\.toml\n(.*?)```", manual, re.DOTALL)[1])
    return {f"{name}.{key}": value for name in sections for key, value in sections[name].items() if key != "address"}


FAST = {"frame.chip_rate_hz": 1e9, "simulation.generator_bandwidth_hz": 2e9}
AS_THE_MANUAL_ADDS = {
    "keysight-m8194a": FAST,
    "keysight-m8196a": FAST,
    "prawndo": ONE_USER | OPEN | {"generator.load_ohm": 1e6},
}


@pytest.mark.slow
@pytest.mark.parametrize(("role", "name"), [(r, name) for r in ("generator", "scope") for name in profiles_for(r)])
def test_the_manuals_loop_back_works_on_every_generator_and_scope(role, name):
    with EmulatedBench({role: name}, documented_loop_back() | AS_THE_MANUAL_ADDS.get(name, {})) as lab:
        assert [finding for finding in check(lab.bench_settings()).findings if finding.status == "fail"] == []
        with ob.Bench.open(lab.bench_settings()) as bench:
            result = bench.measure(bits=1e3)
    assert result.errors == 0
    assert {hint.kind for hint in result.hints} <= {"no_termination"}

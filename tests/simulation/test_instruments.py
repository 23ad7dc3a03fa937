"""The simulated instruments as a user of their roles sees them."""

import json
from threading import Event

import numpy as np
import pytest
from pydantic import ValidationError

from instruments.errors import CancelledError, LimitError
from instruments.roles import ScopeSetup
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.presets import PRESETS
from ocdma_bench.settings.simulation import SimulationSettings
from ocdma_bench.simulation.bench import SimulatedBench
from tests.simulation.optics import DETECTOR, lit, milliwatts, rising_edges, square

ROLES = ("generator", "laser", "modulator", "attenuator", "power_meter", "scope")


def test_it_starts_dark_and_every_part_says_that_it_is_simulated():
    bench = SimulatedBench(Settings(), DETECTOR)
    assert not bench.laser.emitting
    assert not bench.generator.output_enabled
    assert bench.power_meter.read_power_w() == 0
    bench.laser.current_a = 0.0
    for role in ROLES:
        assert getattr(bench, role).identity.origin == "simulated"
        assert json.loads(json.dumps(getattr(bench, role).state(), allow_nan=False))


@pytest.mark.parametrize(
    ("role", "switch"), [("laser", "emitting"), ("attenuator", "shutter_open"), ("generator", "output_enabled")]
)
def test_each_switch_puts_the_light_out(role, switch):
    bench = lit()
    assert milliwatts(bench) == pytest.approx(1, rel=1e-4)
    setattr(getattr(bench, role), switch, False)
    assert milliwatts(bench) == pytest.approx(0, abs=1e-6)


def test_laser_is_set_by_current_or_by_power():
    bench = lit(threshold_a=0.02, slope_w_per_a=0.05)
    bench.laser.current_a = 0.06
    assert bench.power_meter.read_power_w() == pytest.approx(2e-3, rel=1e-4)
    assert bench.laser.power_dbm == pytest.approx(3.0103, rel=1e-4)
    bench.laser.current_a = 0.019
    assert bench.power_meter.read_power_w() == 0
    bench.laser.power_dbm = 0
    assert bench.laser.current_a == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("role", "name"),
    [("laser", "power_dbm"), ("laser", "current_a"), ("modulator", "bias_v"), ("attenuator", "attenuation_db")],
)
@pytest.mark.parametrize("value", [-100, 100, np.nan])
def test_a_value_out_of_range_is_refused_and_changes_nothing(role, name, value):
    instrument = getattr(lit(), role)
    before = instrument.state()
    with pytest.raises(LimitError, match=role):
        setattr(instrument, name, value)
    assert instrument.state() == before


@pytest.mark.parametrize(
    ("volts", "rate_hz"), [([[0, 25]], 1e6), ([[0, np.nan]], 1e6), ([[]], 1e6), ([[0]] * 1026, 1e6), ([[0]], 0)]
)
def test_an_impossible_waveform_is_refused(volts, rate_hz):
    with pytest.raises(LimitError, match="generator"):
        lit(volts, rate_hz)


@pytest.mark.parametrize("setup", [(0, 10, 0, 1), (1e6, 0, 0, 1), (1e6, 10**12, 0, 1), (1e6, 10, 1, 1)])
def test_an_impossible_record_is_refused(setup):
    with pytest.raises(LimitError, match="scope"):
        lit().scope.configure(ScopeSetup(*setup))


def test_acquire_fires_once_and_can_be_cancelled():
    bench = lit()
    fired = []
    cancel = Event()
    bench.scope.acquire(lambda: fired.append(True), cancel)
    assert fired == [True]
    cancel.set()
    with pytest.raises(CancelledError):
        bench.scope.acquire(cancel=cancel)


def test_a_free_running_record_starts_anywhere_and_a_triggered_one_does_not():
    bench = lit([square(50)[::-1]])
    free, triggered = (
        [rising_edges(milliwatts(bench, 500, trigger=trigger), 0.5)[0] for _ in range(50)]
        for trigger in ("free", "ch2")
    )
    assert np.ptp(free) > 300
    assert np.ptp(triggered) == 0


def test_a_record_depends_on_the_seed_and_the_key_alone():
    def bench(seed=3):
        drifting = {"preset": "harsh", "thermal_noise": True, "bias_drift_per_min": 1, "seed": seed}
        beating = {"lane_spacing_hz": 1e6, "amplifier": {"gain_db": 1, "filter_hz": 40e6}}
        made = lit([square(50)] * 2, modulation="mach-zehnder", **drifting, **beating)
        made.scope.configure(ScopeSetup(40e6, 2000, 0, 2))
        return made

    def capture(made, *key):
        made.seek(*key)
        return made.scope.acquire().codes

    serial = bench()
    third = [capture(serial, 5, 0), serial.scope.acquire().codes, serial.scope.acquire().codes][-1]
    assert np.array_equal(capture(bench(), 5, 2), third)
    for other in (capture(bench(), 6, 2), capture(bench(), 5, 3), capture(bench(), 5, 2, 0), capture(bench(4), 5, 2)):
        assert not np.array_equal(other, third)


def test_update_changes_the_optics_and_keeps_the_instruments():
    bench = lit()
    bench.attenuator.attenuation_db = 10
    milliwatts(bench)
    bench.update(bench.path.settings.changed({"simulation.lane_power_db": -10}), DETECTOR)
    assert milliwatts(bench) == pytest.approx(0.01, rel=1e-4)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_fills_only_the_keys_not_given(preset):
    settings = SimulationSettings(preset=preset, extinction_db=17)
    assert settings.model_dump() == SimulationSettings().model_dump() | PRESETS[preset] | {
        "preset": preset,
        "extinction_db": 17,
    }
    assert settings.model_dump(exclude_unset=True) == {"preset": preset, "extinction_db": 17}
    assert SimulationSettings(**json.loads(settings.model_dump_json())).model_dump() == settings.model_dump()


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"preset": "whitenoise"}, "Did you mean 'white-noise'"),
        ({"preset": 3}, "preset"),
        ({"vpi_v": 0}, "vpi_v"),
        ({"generator_bandwidth_hz": np.inf}, "finite"),
        ({"lane_extinction_db": [20, -3]}, "lane_extinction_db"),
    ],
)
def test_impossible_settings_are_named(bad, message):
    with pytest.raises(ValidationError, match=message):
        SimulationSettings(**bad)

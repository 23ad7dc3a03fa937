"""`LightControl` sets the instruments in exactly the safe order, and its read-back catches any change."""

import math
import threading
import time
from dataclasses import replace

import pytest

from instruments.cancelling import CancelledError, cancelled_by, pause
from instruments.errors import InstrumentError, InterlockError, LimitError
from instruments.roles import Range
from ocdma_bench.bench.safety import light as module
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.errors import SafetyError
from tests.bench.rigs import LIT, lit, logged_rig, soon, transmitter

ATTENUATION = "attenuator.attenuation_db"
BY_CURRENT = {"laser.current_a": 0.016, "limits.laser_power_dbm": 3}
OFF = [("emitting", False), ("shutter_open", False), ("output_enabled", False)]


class Lab:
    """A light control on a simulated rig that logs what is set. `optics` changes the instruments behind its back."""

    def __init__(self, changes=None, without=()):
        self.sender = transmitter(changes)
        self.rig, self.log = logged_rig(self.sender, without)
        self.optics = self.rig.optics
        self.light = LightControl(self.rig)
        self.cancel = threading.Event()

    def on(self, changes=None):
        """Switch on, with new settings if `changes` are given, and return the log of what was set."""
        self.log.clear()
        if changes is not None:
            self.sender = transmitter(changes)
        with cancelled_by(self.cancel):
            self.light.switch_on(self.sender)
            self.light.enable_drive()
        return self.log[:]

    def confirm(self):
        with cancelled_by(self.cancel):
            return self.light.confirm(self.sender.settings)

    def fake(self, role, **attributes):
        """Make the instrument of `role` report these attributes."""
        vars(getattr(self.rig, role)).update(attributes)


def values(log, name):
    """List the values to which `name` was set, in order."""
    return [entry[1] for entry in log if entry[0] == name]


def test_all_that_lessens_the_light_comes_first_and_the_meter_sees_every_step_up():
    lab = Lab({"modulator.bias_v": 2})
    lab.optics.attenuator.attenuation_db = 40
    assert not lab.light.emitting
    approach = [step for db in (36, 26, 21, 18, 15, 12, 9, 6) for step in ("meter", ("attenuation_db", db))]
    ramp = [step for n in range(1, 9) for step in ("meter", ("power_dbm", -20 + 2.5 * n))]
    assert lab.on() == [
        *[("attenuation_db", 40), ("power_dbm", -20), ("bias_v", 2), ("emitting", True), ("shutter_open", True)],
        *approach,
        *ramp,
        *["meter", ("output_enabled", True), ("attenuation_db", 6)],
    ]
    assert lab.light.emitting


def test_the_attenuator_is_set_again_only_the_first_time_that_the_drive_goes_on():
    lab = Lab()
    lab.on()
    lab.light.enable_drive()
    assert lab.log[-1] == ("output_enabled", True)


def test_without_a_meter_the_attenuator_goes_straight_to_its_value():
    lab = Lab(without=["power_meter"])
    assert values(lab.on(), "attenuation_db") == [10, 6, 6]
    assert lab.confirm() is None


def test_an_attenuator_that_is_at_its_value_takes_no_step_on_the_way():
    lab = Lab()
    lab.optics.attenuator.attenuation_db = 6
    assert values(lab.on(), "attenuation_db") == [6, 6]


def test_an_attenuator_that_reads_beyond_its_range_is_set_within_it():
    lab = Lab(without=["power_meter"])
    lab.fake("attenuator", attenuation_range_db=Range(0, 8, "dB"))
    assert values(lab.on(), "attenuation_db") == [8, 6, 6]


@pytest.mark.parametrize(("power_dbm", "steps_dbm"), [(0, [0]), (-3, [-3]), (8, list(range(9)))])
def test_a_lit_laser_ramps_up_from_where_it_is_and_goes_down_at_once(power_dbm, steps_dbm):
    lab = Lab()
    lab.on()
    log = lab.on({"laser.power_dbm": power_dbm})
    assert values(log, "power_dbm") == steps_dbm
    assert values(log, "emitting") == []


def test_a_current_ramps_from_the_foot_unless_the_laser_is_already_lit_by_current():
    whole_ramp_a = pytest.approx([0.002 * step for step in range(9)])
    lab = Lab()
    lab.on()
    assert values(lab.on(BY_CURRENT), "current_a") == whole_ramp_a
    assert values(lab.on(), "current_a") == [0.016]
    lab.light.switch_off()
    assert values(lab.on(), "current_a") == whole_ramp_a


def test_a_ramp_starts_no_lower_than_the_laser_goes():
    lab = Lab()
    lab.fake("laser", power_range_dbm=Range(-8, 5, "dBm"))
    assert values(lab.on(), "power_dbm") == list(range(-8, 1))


def test_a_laser_of_fixed_power_is_switched_on_with_no_ramp():
    lab = Lab({"limits.laser_power_dbm": 0})
    lab.fake("laser", power_range_dbm=None, current_range_a=None)
    assert values(lab.on(), "power_dbm") == []
    assert lit(lab.optics) == LIT


@pytest.mark.parametrize(("origin", "pauses"), [("hardware", 8), ("emulated", 0)])
def test_only_a_real_laser_is_given_time_between_steps(monkeypatch, origin, pauses):
    lab = Lab()
    slept = []
    lab.fake("laser", identity=replace(lab.optics.laser.identity, origin=origin))
    monkeypatch.setattr(module.time, "sleep", slept.append)
    lab.on()
    assert slept == [0.05] * pauses


def test_a_generator_and_a_scope_are_enough():
    lab = Lab(without=["laser", "attenuator", "modulator", "power_meter"])
    assert lab.on() == [("output_enabled", True)]
    assert lab.confirm() is None
    assert lab.light.emitting is False
    lab.light.switch_off()
    assert lab.log[1:] == [("output_enabled", False)]


def test_direct_modulation_sets_no_bias():
    assert values(Lab({"modulator.kind": "direct"}).on(), "bias_v") == []


def test_a_disabled_laser_is_switched_off_and_must_stay_off():
    lab = Lab({"laser.enabled": False})
    lab.optics.laser.emitting = True
    log = lab.on()
    assert values(log, "emitting") == [False]
    assert values(log, "power_dbm") == []
    assert lab.confirm() == 0
    lab.optics.laser.emitting = True
    with pytest.raises(SafetyError, match="emitting was False"):
        lab.confirm()


def test_nothing_is_sent_if_a_setting_is_beyond_an_instruments_range():
    lab = Lab({ATTENUATION: 61})
    with pytest.raises(LimitError):
        lab.on()
    assert lab.log == []


def test_nothing_is_sent_after_a_cancel():
    lab = Lab()
    lab.cancel.set()
    with pytest.raises(CancelledError):
        lab.on()
    assert lab.log == []


@pytest.mark.parametrize(("sets", "emitting"), [(1, False), (2, False), (3, False), (4, True), (5, True)])
def test_a_cancel_on_the_way_lets_nothing_more_be_set(sets, emitting):
    lab = Lab(without=["power_meter"])
    lab.cancel.is_set = lambda: len(lab.log) >= sets
    with pytest.raises(CancelledError):
        lab.on()
    assert len(lab.log) == sets
    assert lab.light.emitting == emitting


@pytest.mark.parametrize(
    ("changes", "role", "name", "harmless", "harmful"),
    [
        ({}, "attenuator", "attenuation_db", 6.09, 0),
        ({}, "attenuator", "attenuation_db", 5.91, 6.11),
        ({}, "attenuator", "shutter_open", True, False),
        ({}, "laser", "power_dbm", 0.09, -0.11),
        (BY_CURRENT, "laser", "current_a", 0.0161, 0.0163),
        ({"modulator.bias_v": 2}, "modulator", "bias_v", 2.01, 2.03),
        ({}, "generator", "output_enabled", True, False),
    ],
)
def test_whatever_was_set_is_read_back(changes, role, name, harmless, harmful):
    lab = Lab(changes, without=["power_meter"])
    lab.on()
    setattr(getattr(lab.optics, role), name, harmless)
    lab.confirm()
    setattr(getattr(lab.optics, role), name, harmful)
    with pytest.raises(SafetyError, match=rf"The {role} \(simulated {role}\) .*{name} was .* now {harmful}"):
        lab.confirm()


def test_a_setting_that_a_driver_has_quietly_restored_is_a_change():
    lab = Lab()
    lab.fake("attenuator", settings_lost=2)
    lab.fake("scope", settings_lost=1)
    lab.on()
    lab.confirm()
    lab.fake("attenuator", settings_lost=3)
    with pytest.raises(SafetyError, match="had lost its setting"):
        lab.confirm()


@pytest.mark.parametrize(("lost", "raised"), [(0, InstrumentError), (1, SafetyError)])
def test_a_failed_read_back_may_be_retried_unless_the_setting_was_lost(lost, raised):
    class Taken:
        settings_lost = lost
        bias_v = property(lambda _: refuse())

    lab = Lab()
    lab.on()
    lab.rig.modulator = Taken()
    with pytest.raises(raised, match="no answer"):
        lab.confirm()


def test_a_read_back_of_nonsense_is_a_change():
    lab = Lab()
    lab.on()
    lab.fake("attenuator", attenuation_db=math.nan)
    with pytest.raises(SafetyError, match="is now nan"):
        lab.confirm()


def test_the_benchs_own_changes_raise_no_alarm():
    lab = Lab()
    lab.on()
    lab.on(BY_CURRENT | {"modulator.kind": "direct"})
    lab.optics.modulator.bias_v = 1
    lab.confirm()
    lab.light.switch_off()
    assert lab.confirm() == 0


def test_the_light_is_not_confirmed_after_a_cancel():
    lab = Lab()
    lab.on()
    lab.cancel.set()
    with pytest.raises(CancelledError):
        lab.confirm()


@pytest.mark.parametrize(("faults", "cause"), [([], "it reports no fault"), (["too hot", "no key"], "too hot; no key")])
def test_a_laser_that_has_tripped_is_named_and_not_restarted(faults, cause):
    lab = Lab()
    lab.on()
    lab.optics.laser.emitting = False
    lab.fake("laser", faults=lambda: faults)
    for step in (lab.confirm, lab.on):
        with pytest.raises(InterlockError, match=f"switched itself off: {cause}"):
            step()
    assert not lab.optics.laser.emitting


def reading(watts, changes=None):
    """Return the power that is confirmed when the meter reads `watts`, on a bench that allows 1 mW."""
    lab = Lab({"limits.detector_power_dbm": 0} | (changes or {}))
    lab.fake("power_meter", read_power_w=lambda: watts)
    return lab.confirm()


def test_the_meters_offset_leads_to_the_detector_and_the_limit_holds_there():
    assert reading(1e-4, {"power_meter.offset_db": 10}) == pytest.approx(1e-3)
    assert reading(1e-2, {"power_meter.offset_db": -20}) == pytest.approx(1e-4)
    assert reading(1e-3) == 1e-3
    with pytest.raises(SafetyError, match=r"reads 3\.0 dBm at the detector, whose limit is 0\.0"):
        reading(2e-4, {"power_meter.offset_db": 10})


@pytest.mark.parametrize("watts", [-276.8, -11e-6, math.nan, math.inf, -math.inf])
def test_an_impossible_reading_stops_the_run(watts):
    with pytest.raises(SafetyError, match="no light can give"):
        reading(watts)


def test_a_zero_that_has_drifted_below_0_does_not_stop_the_run():
    assert reading(-10e-6) == -10e-6


def test_the_laser_goes_off_first(patient):
    lab = Lab()
    lab.on()
    lab.log.clear()
    lab.light.switch_off()
    assert lab.log == OFF
    assert lab.light.emitting is False


class Faulty:
    """An instrument that calls `act` in place of setting anything."""

    def __init__(self, instrument, act):
        self.__dict__.update(identity=instrument.identity, act=act)

    def __setattr__(self, name, value):
        self.act()


def refuse():
    raise InstrumentError("no answer")


def refuse_a_thread(thread):
    raise RuntimeError("can't create new thread at interpreter shutdown")


@pytest.mark.parametrize("threads", [True, False])
def test_an_output_that_will_not_go_off_is_named_and_the_others_still_do(monkeypatch, threads):
    lab = Lab()
    lab.on()
    lab.rig.laser = Faulty(lab.optics.laser, refuse)
    lab.rig.attenuator = Faulty(lab.optics.attenuator, refuse)
    if not threads:  # As while Python exits.
        monkeypatch.setattr(threading.Thread, "start", refuse_a_thread)
    with pytest.raises(SafetyError, match=r"THE LASER \(simulated laser\).*no answer\nTHE SHUTTER"):
        lab.light.switch_off()
    assert lab.light.emitting is True
    assert lab.optics.generator.output_enabled is False


def test_a_cancel_does_not_cut_switching_off_short_when_no_thread_can_be_started(monkeypatch):
    lab = Lab()
    lab.on()
    lab.rig.laser = Faulty(lab.optics.laser, lambda: pause(0))  # It looks for a cancel, as a driver's waits do.
    monkeypatch.setattr(threading.Thread, "start", refuse_a_thread)
    lab.cancel.set()
    with cancelled_by(lab.cancel):
        lab.light.switch_off()
    assert lab.light.emitting is False


def test_a_silent_laser_holds_up_no_other_output_but_is_waited_for():
    lab = Lab()
    lab.on()
    others_went_off = []

    def answer_late():
        went_off = soon(lambda: not (lab.optics.attenuator.shutter_open or lab.optics.generator.output_enabled))
        time.sleep(0.05)  # A `switch_off` that did not wait would return before this does.
        others_went_off.append(went_off)

    lab.rig.laser = Faulty(lab.optics.laser, answer_late)
    lab.light.switch_off()
    assert others_went_off == [True]


@pytest.fixture
def patient(monkeypatch):
    """Give each instrument so long to answer that a busy machine cannot make it seem slow."""
    monkeypatch.setattr(module, "_HEAD_START_S", 60)


def test_a_brief_confirmation_passes_over_a_mute_instrument(monkeypatch):
    lab = Lab()
    lab.on()
    monkeypatch.setattr(module, "_HEAD_START_S", 0.01)
    waited = []

    def mute(*_):
        pause(30)
        waited.append(True)

    monkeypatch.setattr(lab.light, "confirm_settings", mute)
    lab.light.confirm_briefly()
    assert not waited


def test_a_brief_confirmation_sees_a_laser_that_went_off(patient):
    lab = Lab()
    lab.on()
    lab.optics.laser.emitting = False
    with pytest.raises(InterlockError, match="switched itself off"):
        lab.light.confirm_briefly()


def test_a_brief_confirmation_sees_a_turned_knob_but_blames_no_one_for_a_failed_load(patient):
    lab = Lab()
    lab.on()
    lab.optics.generator.output_enabled = False
    lab.light.confirm_briefly()
    lab.optics.attenuator.attenuation_db = 9
    with pytest.raises(SafetyError, match="attenuation_db was 6"):
        lab.light.confirm_briefly()


def test_a_laser_that_was_switched_off_ramps_from_the_foot_even_with_no_other_output():
    lab = Lab(without=["attenuator"])
    first = values(lab.on(), "power_dbm")
    lab.light._off("laser")
    lab.optics.laser.emitting = True  # At its panel, at any power.
    assert values(lab.on(), "power_dbm") == first


def test_the_watch_is_told_what_the_light_should_be_for_as_long_as_it_is_on():
    lab = Lab()
    assert lab.light.lit_as is None
    lab.on()
    assert lab.light.lit_as is lab.sender.settings
    lab.light.switch_off()
    assert lab.light.lit_as is None


def test_the_meters_limit_follows_the_settings_but_is_not_read_from_disk_for_each_look(tmp_path):
    profile = tmp_path / "mine.toml"
    profile.write_text('based_on = "generic"\ndamage_w = 2e-3\n', encoding="utf-8")
    lab = Lab()
    lab.on()
    lab.on({"detector.profile": str(profile)})
    profile.unlink()
    lab.fake("power_meter", read_power_w=lambda: 3e-3)
    with pytest.raises(SafetyError, match=r"whose limit is 3\.0 dBm"):
        lab.confirm()


def test_what_a_disabled_laser_lost_before_the_run_raises_no_alarm():
    lab = Lab({"laser.enabled": False})
    lab.fake("laser", settings_lost=1)
    lab.on()
    assert lab.confirm() == 0

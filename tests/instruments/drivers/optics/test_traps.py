"""Each family's own traps and quirks, against its emulator."""

import pytest

from instruments.errors import InstrumentError, InterlockError
from tests.instruments.drivers.stations import every, quick, station

pytestmark = pytest.mark.timeout(60)


@pytest.mark.parametrize(
    ("name", "trip"),
    [
        *((name, "interlock") for _, name in every("laser")),
        *(("thorlabs-cld101x", trip) for trip in ("key-lock", "overheated", "no-diode", "no-sensor")),
        ("koheron-ctl200", "overheated"),
        ("keysight-816x", "locked"),
    ],
)
def test_a_trip_blocks_emission_until_it_is_cleared(name, trip):
    with station("laser", name) as at:
        at.emulator.inject(trip)
        with pytest.raises(InterlockError, match=at.driver.identity.model):
            at.work()
        assert not at.is_on()
        if trip != "locked":
            at.emulator.clear_faults()
            at.work()


def test_the_lightwave_password_comes_from_a_profile_and_stays_out_of_the_transcript():
    with station("laser", "keysight-816x", profiles={"keysight-816x": {"laser": {"password": "1234"}}}) as at:
        at.emulator.inject("locked")
        at.work()
        assert not any(",1234" in line for line in at.transcript)


@pytest.mark.parametrize(
    ("name", "trap", "cause"),
    [
        *((name, "over-range", "over its range") for _, name in every("power_meter")),
        ("thorlabs-pm100", "no-sensor", "no power sensor"),
    ],
)
def test_a_meter_never_gives_a_false_reading(name, trap, cause):
    with station("power_meter", name) as at:
        at.emulator.inject(trap)
        with pytest.raises(InstrumentError, match=cause):
            at.driver.read_power_w()


def test_silence_about_an_interlock_is_not_taken_for_a_missing_query():
    with station("laser", "thorlabs-cld101x", profiles=quick(attempts=1)) as at:
        at.hurry()
        at.emulator.inject("silent", on="OUTP1:PROT:INTL:TRIP?", times=None)
        with pytest.raises(InstrumentError, match="INTL"):
            at.switch(True)
        assert not at.is_on()


@pytest.mark.parametrize(
    ("role", "name", "knob", "quantity"),
    [
        *(("attenuator", name, "attenuation-knob", "attenuation_db") for _, name in every("attenuator")),
        ("modulator", "thorlabs-mbx", "bias-knob", "bias_v"),
        ("laser", "keysight-816x", "laser-knob", "power_dbm"),
        ("laser", "thorlabs-cld101x", "laser-knob", "current_a"),
    ],
)
def test_a_turned_knob_shows_in_the_read_back(role, name, knob, quantity):
    with station(role, name) as at:
        at.work()
        before = getattr(at.driver, quantity)
        at.emulator.inject(knob)
        assert getattr(at.driver, quantity) == pytest.approx(getattr(getattr(at.optics, role), quantity))
        assert getattr(at.driver, quantity) != before


@pytest.mark.parametrize(
    ("role", "name", "fault", "cause"),
    [
        ("modulator", "thorlabs-mbx", "power-cycle", "left manual mode"),
        ("attenuator", "thorlabs-mbx", "power-cycle", "it is off"),
        ("attenuator", "keysight-n77xx", "power-control", "power control is on"),
    ],
)
def test_a_mode_that_overrides_the_setting_is_named_once_even_at_the_right_value(role, name, fault, cause):
    quantity, value = ("bias_v", 3.25) if role == "modulator" else ("attenuation_db", 5)
    with station(role, name) as at:
        setattr(at.driver, quantity, value)
        at.emulator.inject(fault)
        with pytest.raises(InstrumentError, match=cause):
            getattr(at.driver, quantity)
        assert getattr(at.driver, quantity) == pytest.approx(getattr(getattr(at.optics, role), quantity))
        at.work()


@pytest.mark.parametrize(("fault", "lost"), [("reboot", 1), ("cut", 0)])
@pytest.mark.parametrize(("role", "name"), [("modulator", "thorlabs-mbx"), ("attenuator", "keysight-8156a")])
def test_restoring_a_setting_does_not_hide_that_it_was_lost(role, name, fault, lost):
    with station(role, name, serial="socket") as at:
        at.work()
        injected = at.emulator.inject(fault)
        at.driver.state()
        assert injected.fired == 1
        assert at.driver.settings_lost == lost


def test_an_mx_attenuator_settles_only_in_the_light_and_is_waited_for_there():
    with station("attenuator", "thorlabs-mbx") as at:
        at.optics.laser.emitting = False
        at.driver.attenuation_db = 20
        assert at.optics.attenuator.attenuation_db == 0
        at.optics.laser.power_dbm = -10
        at.optics.laser.emitting = True
        at.driver.attenuation_db = 20
        assert at.optics.attenuator.attenuation_db == 20
        at.emulator.inject("stuck")  # With only 0.2 microwatts left at its own tap.
        with pytest.raises(InstrumentError, match=r"has not settled \(`VOA:SETPOINT\?`\)"):
            at.driver.attenuation_db = 15


@pytest.mark.parametrize("known_modules", [r"816[56]\d", "none"])
def test_a_dfb_module_opens_as_a_laser_of_fixed_power(known_modules):
    profiles = quick()
    profiles["keysight-816x"] = profiles["keysight-816x"] | {"laser": {"fixed_power_modules": known_modules}}
    options = {"profiles": profiles, "timeout_s": 0.5, "wavelength_nm": 1310}
    with station("laser", "keysight-816x", before=lambda box, _: box.inject("fixed-power"), **options) as at:
        at.work()
        assert at.driver.power_range_dbm is None
        assert "power_dbm" not in at.driver.state()
        assert "it emits at 1550 nm, not 1310 nm" in " ".join(at.driver.take_events())


def test_silence_about_its_range_does_not_make_a_laser_fixed():
    def silence(box, _):
        box.inject("silent", on="SOUR1:POW?")

    with station("laser", "keysight-816x", before=silence, timeout_s=0.5) as at:
        assert at.driver.power_range_dbm.high == 13


def test_a_ctl200_that_shows_no_value_after_a_setting_still_goes_on_and_off():
    with station("laser", "koheron-ctl200") as at:
        at.emulator.inject("no-value", times=None)
        at.work()
        at.switch(False)
        assert not at.is_on()
        assert not at.driver.take_events()

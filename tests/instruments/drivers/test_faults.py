"""Every driver under every fault of the link. The outcome is checked in the optics behind the emulator."""

from unittest.mock import patch

import pytest

from instruments.errors import InstrumentError, UnreachableError
from instruments.transport.reader import Reader
from instruments.transport.sockets import SocketPort
from tests.instruments.drivers.generators.cases import NOTICED_LATER
from tests.instruments.drivers.stations import DRIVERS, SWITCHES, TIMEOUT_S, quick, sampled, side_by_side, station

pytestmark = pytest.mark.timeout(60)

SWITCHED = [key for key in DRIVERS if key[0] in SWITCHES and key != ("attenuator", "thorlabs-mbx")]
ON_REPLIES = {
    "fragments": 0.02,
    "late": 1.5 * TIMEOUT_S,
    "silent": None,
    "cut": None,
    "stall": None,
    "no-terminator": None,
    "two-terminators": 0.01,
    "half-line": 1.5 * TIMEOUT_S,
    "half-command": None,
    "junk": None,
}
LOSE_A_REPLY = {"late", "silent", "cut", "stall", "half-line"}
each_driver = sampled(DRIVERS)
each_switch = sampled(SWITCHED)


@each_driver
def test_recovers_from_each_fault_on_a_reply(role, name):
    def check(fault_name):
        case = name, fault_name
        with station(role, name, profiles=quick(attempts=6)) as at:
            if fault_name not in at.emulator.fault_names():
                return
            at.work()
            at.driver.take_events()
            at.hurry()
            fault = at.emulator.inject(fault_name, on=DRIVERS[role, name][0], seconds=ON_REPLIES[fault_name])
            at.work()
            at.work()
            events = " ".join(at.driver.take_events())
            assert fault.fired, case
            waited_out = (role, fault_name) == ("power_meter", "late")  # A reading is given its averaging time too.
            assert "reconnected" in events or fault_name not in LOSE_A_REPLY or waited_out, case
            assert at.driver.take_events() == []

    side_by_side(check, ON_REPLIES)


@each_driver
@pytest.mark.parametrize("fault_name", ["ignore", "reject"])
def test_a_setting_that_does_not_take_is_sent_again(role, name, fault_name):
    with station(role, name) as at:
        at.hurry()
        fault = at.emulator.inject(fault_name, on=DRIVERS[role, name][1])
        at.work()
        assert fault.fired or (name, fault_name) == ("prawndo", "reject")


@each_driver
@pytest.mark.slow
def test_a_fault_that_lasts_names_the_instrument_and_the_command(role, name):
    def check(fault_name):
        command = DRIVERS[role, name][fault_name == "ignore"]
        with station(role, name) as at:
            at.hurry()
            at.emulator.inject(fault_name, on=command, times=None)
            with pytest.raises(InstrumentError) as failure:
                at.work()
                pytest.fail(f"{fault_name} went unnoticed")
            message = str(failure.value)
            assert at.driver.identity.model in message
            assert at.emulator.address in message
            assert f"`{command}" in message or (name, fault_name) in NOTICED_LATER, message
            at.emulator.clear_faults()
            at.work()

    side_by_side(check, ["silent", "ignore"])


@sampled(key for key in DRIVERS if key[0] in ("generator", "attenuator", "modulator"))
def test_settings_come_back_after_a_power_cycle(role, name):
    with station(role, name) as at:
        at.work()
        before = getattr(at.optics, role).state()
        at.hurry()
        fault = at.emulator.inject("reboot")
        at.driver.state()
        assert fault.fired
        assert "restored" in " ".join(at.driver.take_events())
        assert role == "modulator" or at.is_on()
        assert name == "prawndo" or getattr(at.optics, role).state() == pytest.approx(before)


@sampled(key for key in DRIVERS if key[0] == "scope")
def test_a_scope_is_set_up_again_after_a_power_cycle(role, name):
    with station(role, name) as at:
        at.work()
        before = at.driver.acquire()
        at.emulator.inject("reboot")
        after = at.driver.acquire()
        assert after.codes.size == before.codes.size
        assert after.scale_v == before.scale_v
        assert "restored its set-up" in " ".join(at.driver.take_events())


@pytest.mark.parametrize("name", [name for role, name in DRIVERS if role == "laser"])
def test_a_laser_stays_dark_after_a_power_cycle(name):
    with station("laser", name) as at:
        at.work()
        at.hurry()
        at.emulator.inject("reboot")
        assert not at.driver.emitting
        assert not at.is_on()
        assert "not switched on again" in " ".join(at.driver.take_events())


@each_switch
def test_no_recovery_switches_on_what_was_switched_off(role, name):
    with station(role, name) as at:
        at.work()
        at.switch(False)
        at.hurry()
        at.emulator.inject("cut")
        at.driver.state()
        if role == "generator":
            at.load()
        assert "reconnected" in " ".join(at.driver.take_events())
        assert not at.is_on()
        assert not getattr(at.driver, SWITCHES[role])


@each_switch
def test_off_works_straight_after_ctrl_c_in_any_exchange(role, name):
    """Ctrl-C lands after a command has gone and before its reply is read, at the first exchange, the second, ..."""
    receive = Reader._receive
    with station(role, name, profiles=quick(attempts=6)) as at:
        at.work()
        at.hurry()
        for position in range(0, 100, 3):
            countdown = iter(range(position, -1, -1))

            def interrupted(*args, countdown=countdown):
                if next(countdown, 1) == 0:
                    raise KeyboardInterrupt
                return receive(*args)

            with patch.object(Reader, "_receive", interrupted):
                try:
                    if role == "generator":
                        at.load()
                    at.switch(True)
                    break
                except KeyboardInterrupt:
                    pass
            at.switch(False)
            assert not at.is_on()
        assert position > 0


def test_off_works_after_ctrl_c_in_the_middle_of_an_upload():
    send = SocketPort.send

    def half(port, data, timeout_s):
        send(port, data[:100] if b"ARB:DAC" in data else data, timeout_s)
        if b"ARB:DAC" in data:
            raise KeyboardInterrupt

    with station("generator", "keysight-33500b") as at:
        at.work()
        with patch.object(SocketPort, "send", half), pytest.raises(KeyboardInterrupt):
            at.load()
        at.switch(False)
        assert not at.is_on()


@pytest.mark.slow
def test_off_reaches_an_instrument_that_hears_but_cannot_answer():
    def check(key):
        with station(*key) as at:
            at.work()
            at.hurry()
            at.emulator.inject("silent", times=None)
            with pytest.raises(InstrumentError):
                at.driver.state()
            with pytest.raises(UnreachableError, match="MAY STILL BE ON"):
                at.switch(False)
            at.emulator.clear_faults()
            assert not at.is_on()

    side_by_side(check, SWITCHED)


@each_switch
def test_off_is_read_back(role, name):
    with station(role, name) as at:
        at.work()
        if name == "prawndo":
            at.driver.link.expect("man 1")
        at.hurry()
        at.emulator.inject("ignore", times=None)
        with pytest.raises(InstrumentError, match=r"did not take.*MAY STILL BE ON"):
            at.switch(False)


@pytest.mark.parametrize(("role", "name"), [("laser", "thorlabs-cld101x"), ("laser", "koheron-ctl200")])
def test_an_unplugged_laser_is_named_and_goes_off_once_it_is_back(role, name):
    with station(role, name, serial="socket") as at:
        at.work()
        at.emulator.unplug()
        with pytest.raises(UnreachableError, match="MAY STILL BE ON"):
            at.switch(False)
        assert at.is_on()
        at.emulator.listen()
        at.driver.state()
        assert not at.is_on()


def test_the_warning_of_a_mute_laser_does_not_wait_for_every_attempt(monkeypatch):
    monkeypatch.setattr("instruments.drivers.base._LEAST_EFFORT_S", 0.0)
    with station("laser", "thorlabs-cld101x", profiles=quick(attempts=10)) as at:
        at.work()
        at.hurry()
        at.emulator.inject("silent", times=None)
        with pytest.raises(UnreachableError, match="MAY STILL BE ON"):
            at.switch(False)
        assert len(at.driver.take_events()) == 2
        assert not at.is_on()

"""Traps that every role has, against the emulators."""

import pytest

from instruments.emulators.syntax import ScpiError
from instruments.errors import InterlockError
from tests.instruments.drivers.stations import TRAPS, every, side_by_side, station

pytestmark = pytest.mark.timeout(60)


@pytest.mark.parametrize(("role", "name", "trap"), TRAPS)
@pytest.mark.slow
def test_the_job_is_done_right_in_spite_of(role, name, trap):
    with station(role, name) as at:
        at.hurry()
        fault = at.emulator.inject(trap, seconds=0.05)
        at.work()
        assert fault.fired


@pytest.mark.parametrize(("role", "name"), every())
def test_opening_switches_nothing_on(role, name):
    before = {}
    with station(role, name, before=lambda _, optics: before.update(getattr(optics, role).state())) as at:
        assert at.driver.state()
        assert at.driver.faults() == []
        assert at.driver.identity.profile == name
        assert at.driver.identity.origin == "emulated"
        assert getattr(at.optics, role).state() == before


@pytest.mark.parametrize(
    ("role", "name"), [("generator", "prawndo"), ("laser", "koheron-ctl200"), ("laser", "thorlabs-mx")]
)
def test_a_serial_instrument_is_recognised_through_a_bad_start(role, name):
    def check(trap):
        with station(role, name, before=lambda device, _: device.inject(trap), timeout_s=1.0, profile=None) as at:
            assert at.driver.identity.profile == name
            at.work()

    side_by_side(check, ["junk", "half-line", "half-command"])


def unknown_header(_):
    raise ScpiError(-113)


def test_a_query_that_the_firmware_lacks_is_asked_once_and_logged():
    def check(case):
        role, name, pattern = case
        with station(role, name) as at:
            handlers = at.emulator._handlers
            handlers[at.emulator._find(pattern)[0]] = unknown_header
            at.hurry()
            at.work()
            at.work()
            assert sum(line.partition(" ")[0] == pattern for line in at.emulator.log) == 1, case
            assert f"does not know `{pattern}`" in " ".join(at.driver.take_events())
            if role == "laser":
                at.switch(False)
                at.emulator.inject("interlock")
                with pytest.raises(InterlockError):
                    at.switch(True)

    cases = [
        ("laser", "thorlabs-cld101x", "OUTP1:PROT:KEYL:TRIP?"),
        ("laser", "thorlabs-cld101x", "OUTP:PROT:OTEM:TRIP?"),
        ("power_meter", "thorlabs-pm100", "INP:PDI:FILT:LPAS:STAT?"),
        ("scope", "tektronix-mso456", "CH1:CLIP?"),
        ("scope", "tektronix-mso456", "DAT:SOU:AVAIL?"),
    ]
    side_by_side(check, cases)

"""A lab's own commands are sent and recorded, and none of them gets round a guard."""

import pytest

from instruments.drivers.own_commands import check_own_commands
from instruments.errors import InstrumentError, LimitError
from tests.instruments.drivers.scopes.cases import SETUP
from tests.instruments.drivers.stations import station

pytestmark = pytest.mark.timeout(60)

REFUSED = {
    "generator": [
        "*RST",
        "*rcl 1",
        "*CAL?",
        "CAL:ALL?",
        "INST:MODE FGEN",
        "FGEN:CHAN1:TYPE DC",
        ":SYST:PRES",
        "MMEM:LOAD:STAT 'old'",
        "GEN:RST",
        ":OUTP1 ON",
        "output2:state 1",
        "OUTP:LOAD INF",
        "OUTP1:POL INV",
        "OUTP:SYNC ON",
        "APPL:SIN 1e3,10",
        "DIG:PIN LED1,1",
        ":VOLT1 1.0",
        "SOURce1:VOLTage:OFFSet 2",
        "VOLT:LIM:STAT OFF",
        ":DC1:VOLT:AMPL 1",
        "FUNC:ARB:PTP 9",
        "SOUR1:POW 10",
        "FUNC SQU",
        "SOUR1:FUNC:ARB other",
        ":TRAC1:SEL 2",
        "SUM:STAT ON",
        "AM:STAT 1",
        "SOUR2:TRACK ON",
        ":ROSC:SOUR EXT;:OUTP ON",
        "SOUR1:PHAS 0;VOLT 5",
        "OUTP?;OUTP 1",
        "DISP:TEXT 'a;b';*RST",
        "PHAS 0\nOUTP ON",
        "",
        "PHAS 5°",
    ],
    "scope": [
        "*RST",
        ":AUT",
        "AUTOS EXEC",
        "FAC",
        "RECA:SETU 1",
        "ASET",
        ":CHAN1:IMP FIFT",
        ":CHANnel2:INPut DC50",
        "CH1:TER 50",
        "C1:CPL D50",
        "CPL D50",
        "VBS 'app.Acquisition.Channels(2).Coupling = \"DC50\"'",
        "VBS'app.Acquisition.C2.Coupling = \"DC50\"'",
        ":CHAN1:BWL 1;IMP FIFT",
        "VBS 'app.Acquisition.C1.Coupling = \"DC50\"'",
        "CH1:VTER:BIAS 3",
        "VBS? 'app.WaveSource.Enable = 1'",
        ":WGEN:OUTP 1",
        "AFG:OUTP:STATE ON",
        "OUTPUT1:STATE ON",
        "SOUR1:VOLT 1",
        "ACQ:SOUR1:GAIN HV",
    ],
}
ALLOWED = {
    "generator": [
        ":ROSC:SOUR EXT",
        ":OUTP:ROSC:SOUR INT",
        "CLOC:SOUR EFIX",
        "AM:STAT OFF",
        "OUTP:SYNC OFF",
        ":INIT:GATE 0",
        "*CLS",
        ":FUNC:MODE ARB",
        "DISP:TEXT 'VOLT; OUTP ON'",
        "VOLT?",
        "*OPC?",
    ],
    "scope": [
        ":TIM:REFC ON",
        ":CHAN1:ISIM:BWL ON",
        "CH1:BAN 20e6",
        ":TRIG:COUP AC",
        "VBS 'app.Acquisition.Trigger.Edge.Coupling = \"AC\"'",
        ":TRIG:EDGE:SOUR CHAN2",
        "TRSE EDGE,SR,C1",
        "VBS 'app.Acquisition.C1.ActiveInput = \"InputB\"'",
        ":ACQ:AVER 0",
        ":ACQ:SRAT:AUTO OFF",
    ],
}


def is_refused(role, command):
    try:
        check_own_commands(role, [command])
    except LimitError:
        return True
    return False


@pytest.mark.parametrize("role", REFUSED)
def test_a_command_that_could_get_round_a_guard_is_refused(role):
    assert [command for command in REFUSED[role] if not is_refused(role, command)] == []


@pytest.mark.parametrize("role", ALLOWED)
def test_a_harmless_command_is_allowed(role):
    assert [command for command in ALLOWED[role] if is_refused(role, command)] == []


def test_a_refused_command_never_reaches_the_instrument():
    emulators = []
    with (
        pytest.raises(LimitError, match=r"generator\.setup: `:OUTP1 ON` is refused"),
        station("generator", "keysight-m8195a", before=lambda awg, _: emulators.append(awg), setup=[":OUTP1 ON"]),
    ):
        pass
    assert not emulators[0].log


def test_a_scopes_commands_follow_the_drivers_own_and_come_back_after_a_power_cycle():
    with station("scope", "keysight-infiniivision", setup=[":CHAN1:BWL 1", ":TRIG:SLOP NEG", ":ACQ:COUN?"]) as at:
        at.work()
        at.work()
        assert at.emulator.settings.slope == "NEGative"
        events = at.driver.take_events()
        assert len(events) == 3
        assert "scope.setup: `:ACQ:COUN?` gave '+8'" in events[2]
        at.emulator.inject("reboot")
        at.driver.acquire()
        assert at.driver.state()["bandwidth"] == "1"


def test_a_command_that_the_instrument_refuses_is_blamed_on_the_setting():
    with (
        station("scope", "keysight-infiniium", setup=[":NO:SUCH 1"]) as at,
        pytest.raises(InstrumentError, match=r"`:NO:SUCH 1`.*-113.*from scope\.setup"),
    ):
        at.driver.configure(SETUP)


@pytest.mark.parametrize("command", [":CHAN1:SCAL 1", ":CHAN1:PROB 10"])
def test_a_command_that_changes_the_screen_is_caught_by_the_read_back(command):
    with (
        station("scope", "keysight-infiniivision", setup=[command]) as at,
        pytest.raises(LimitError, match=r"scope\.setup changed what the bench relies on: scale_v"),
    ):
        at.driver.configure(SETUP)


@pytest.mark.parametrize(
    ("name", "command", "mode"),
    [
        ("tektronix-mso456", "ACQ:MOD AVE", "acquisition"),
        ("keysight-infiniivision", ":ACQ:TYPE HRES", "acquisition"),
        ("keysight-infiniium", ":CHAN1:DIFF ON", "differential"),
        ("lecroy-xstream", "VBS 'app.Acquisition.C1.EnhanceResType = \"3bits\"'", "noise_filter"),
        ("lecroy-xstream", "VBS 'app.Acquisition.C1.AverageSweeps = 16'", "averages"),
        ("rigol-dho", ":ACQ:TYPE AVER", "acquisition"),
    ],
)
def test_a_command_may_not_undo_a_mode_that_the_result_takes_for_confirmed(name, command, mode):
    with (
        station("scope", name, setup=[command]) as at,
        pytest.raises(LimitError, match=rf"scope\.setup changed what the bench relies on: {mode} went"),
    ):
        at.driver.configure(SETUP)


def test_a_command_may_put_right_a_mode_that_the_driver_could_not():
    with station("scope", "keysight-infiniivision", setup=[":ACQ:TYPE NORM"]) as at:
        at.driver.link.set(":ACQ:TYPE", "AVER")
        at.emulator.inject("reject", on=":ACQ:TYPE")
        at.work()
        assert at.driver.state()["acquisition"] == "NORM"


def test_a_driver_that_cannot_send_them_says_so(monkeypatch):
    monkeypatch.setattr("instruments.drivers.scopes.base.ScopeDriver.sends_setup", False)
    with pytest.raises(LimitError, match=r"cannot send scope\.setup"), station("scope", "rigol-dho", setup=["*CLS"]):
        pass

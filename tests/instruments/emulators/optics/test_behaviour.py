"""Lasers, bias controllers, attenuators and meters: units, what reaches the role, and traps."""

import time

import pytest

from tests.instruments.emulators.lab import POWER_W, record_pauses, until


def koheron(client, line):
    client.send(line, b"\r\n")
    echo, value, prompt = client.read_to(b">>").decode().split("\r\n")
    assert echo == line
    assert prompt == ">>"
    return value


SWITCH_ON = {
    "thorlabs-cld101x": lambda client: client.do("OUTP1:STAT 1"),
    "keysight-816x": lambda client: client.do("SOUR1:POW:STAT 1"),
    "thorlabs-mx": lambda client: client.ask("LASER:POWER: 1"),
    "koheron-ctl200": lambda client: koheron(client, "lason 1"),
}


@pytest.mark.parametrize("profile", SWITCH_ON)
def test_an_interlock_cuts_the_light_until_it_is_closed_and_the_laser_restarted(lab, profile):
    lab.laser.emitting = True
    emulator, client = lab.open(profile)
    assert not lab.laser.emitting
    SWITCH_ON[profile](client)
    until(lambda: lab.laser.emitting)
    emulator.inject("interlock")
    assert not lab.laser.emitting
    SWITCH_ON[profile](client)
    emulator.clear_faults()
    assert not lab.laser.emitting
    assert not emulator._emission.asked, "a delayed start is under way"
    emulator.inject("slow-start", seconds=0.1)
    started = time.monotonic()
    SWITCH_ON[profile](client)
    until(lambda: lab.laser.emitting)
    assert time.monotonic() - started > 0.08


def test_a_cld_refuses_a_current_above_its_limit(lab):
    _, client = lab.open("thorlabs-cld101x")
    client.do("SOUR1:CURR:LIM:AMPL 0.05;:SOUR1:CURR:LEV:AMPL 0.02;AMPL 0.06;:OUTP1:STAT 1")
    assert lab.laser.current_a == 0.02
    assert float(client.ask("SENS3:CURR:DC:DATA?")) == 0.02
    assert client.ask("SYST:ERR?").startswith("-222")


def test_a_clds_key_lock_switches_it_off_and_shows_as_a_trip(lab):
    emulator, client = lab.open("thorlabs-cld101x")
    client.do("OUTP1:STAT 1")
    emulator.inject("key-lock", on="OUTP1:STAT?", after=1)
    assert [client.ask("OUTP1:STAT?;PROT:KEYL:TRIP?;:OUTP1:PROT:INTL:TRIP?") for _ in range(2)] == ["1;0;0", "0;1;0"]


def test_an_816x_laser_takes_units_and_starts_in_watts(lab):
    _, client = lab.open("keysight-816x")
    assert float(client.ask("SOUR1:WAV 1551NM;WAV?")) == pytest.approx(1551e-9)
    assert float(client.ask("SOUR1:POW 3DBM;POW?")) == pytest.approx(2e-3, rel=0.01), "it starts in watts"
    assert client.ask("SOUR1:POW 3;:SYST:ERR?").startswith("-222")
    assert float(client.ask("SOUR1:POW:UNIT 0;:SOUR1:POW 100UW;POW?")) == pytest.approx(-10) == lab.laser.power_dbm


def test_an_816x_refuses_a_command_for_the_wrong_slot(lab):
    _, client = lab.open("keysight-816x")
    assert client.ask("INP1:ATT 3;:SYST:ERR?;:INP4:ATT 3;:SYST:ERR?")[:4] == "-301"


def test_a_locked_816x_emits_only_after_the_right_password(lab):
    emulator, client = lab.open("keysight-816x")
    emulator.inject("locked")
    assert client.ask("LOCK 0,1111;:SOUR1:POW:STAT 1;STAT?;:LOCK 0,1234;:SOUR1:POW:STAT 1;STAT?") == "0;1"


def test_an_816x_sensor_reads_true_only_at_the_right_wavelength_and_range(lab):
    _, client = lab.open("keysight-816x")
    assert float(client.ask("READ3:POW?")) != pytest.approx(-6.99, abs=0.1), "it starts at the wrong wavelength"
    assert float(client.ask("SENS3:POW:WAV 1550NM;UNIT 1;:READ3:POW?")) == pytest.approx(POWER_W)
    assert float(client.ask("SENS3:POW:RANG:AUTO 0;:SENS3:POW:RANG -20DBM;:READ3:POW?")) > 1e20


def test_an_816x_can_queue_a_harmless_error(lab):
    emulator, _ = lab.open("keysight-816x")
    emulator.inject("harmless-error")
    assert emulator.errors[-1].code == -420


def test_an_816x_in_power_control_does_not_hold_an_attenuation(lab):
    emulator, client = lab.open("keysight-816x")
    emulator.inject("power-control")
    assert client.ask("INP2:ATT 9;:OUTP2:POW:CONTR?") == "1"
    assert lab.attenuator.attenuation_db == 0


@pytest.mark.parametrize(("profile", "slot"), [("keysight-8156a", ""), ("keysight-816x", "2")])
def test_the_reported_attenuation_includes_the_offset(lab, profile, slot):
    emulator, client = lab.open(profile)
    assert not lab.attenuator.shutter_open
    emulator.inject("offset")
    assert float(client.ask(f"INP{slot}:ATT 10DB;:OUTP{slot}:STAT 1;:INP{slot}:ATT?")) == 10
    assert lab.attenuator.attenuation_db == 7
    assert lab.attenuator.shutter_open is True
    assert float(client.ask(f"INP{slot}:OFFS 0;ATT?")) == 7


def test_mbx_units_modes_and_errors(lab):
    emulator, client = lab.open("thorlabs-mbx")
    assert client.ask("MZM:HOLD:VOLTAGE: -1500") == "1"
    assert lab.modulator.bias_v == 3.25, "only manual mode uses it"
    assert [client.ask(line) for line in ("mzm:mode:7", "MZM:HOLD:VOLTAGE?", "MZM:VOLTAGE?")] == [
        "1",
        "-1500",
        "-1.500",
    ]
    losses = []
    for line in ("VOA:ATTEN: 12", "VOA:POWER: 1", "VOA:MODE: 0", "VOA:POWER: 0"):
        assert client.ask(line) == "1"
        losses.append(lab.attenuator.attenuation_db)
    assert losses == [0, 1, 12, 0]
    errors = {
        "VOA:ATTEN 3": "Undefined header",
        "VOA:ATTE: 3": "Undefined header",
        "VOA:ATTEN: 21": "Data out of range",
        "VOA:ATTEN:": "Parameter error",
        "MZM:HOLD:VOLTAGE: 1.5": "Data type error",
    }
    assert {line: client.ask(line).removeprefix("Err: ") for line in errors} == errors
    emulator.inject("no-acknowledgement")
    client.send("VOA:ATTEN: 5", b"\n\r")
    assert client.ask("VOA:ATTEN?") == "5"
    emulator.inject("slow-calibration", seconds=60)
    assert [client.ask(f"MZM:{word}") for word in ("RESET", "CALIBRATING?", "SETPOINT?")] == ["1", "1", "0"]


def test_koheron_units_and_error_mask(lab):
    emulator, client = lab.open("koheron-ctl200")
    assert koheron(client, "ilaser 20") == "20.000"
    assert lab.laser.current_a == 0.02
    assert koheron(client, "lckon") == "0"
    assert len(koheron(client, "status").split()) == 8
    for line in ("nonsense", "ilaser 201"):
        koheron(client, line)
    client.send("version\r\nmodel", b"\r")
    assert client.read_to(b">>") == b"version\r\nV0.17\r\n>>"
    assert koheron(client, "err") == "32", "unknown command, bad argument, and a command before the prompt"
    emulator.inject("interlock")
    emulator.inject("overheated")
    assert [koheron(client, line) for line in ("errclr", "lason 1", "err")] == ["0", "0", "C8"]
    emulator.inject("nul-bytes")
    client.send("serial")
    assert b"\0" in client.read_to(b">>")


@pytest.mark.parametrize("profile", ["thorlabs-pm100", "thorlabs-pm400"])
def test_a_meters_unit_correction_and_range_each_change_its_reading(lab, profile):
    emulator, client = lab.open(profile)
    assert float(client.ask("SENS:CORR:WAV 1550;WAV 1800;WAV?")) == 1550
    assert float(client.ask("MEAS:POW?")) == pytest.approx(-6.99, abs=0.01), "it starts in dBm"
    assert float(client.ask("Sense:Power:Dc:UNIT W;:Configure:Scalar:POWer;:READ?")) == pytest.approx(POWER_W)
    emulator.inject("loss-correction")
    emulator.inject("relative-mode")
    assert float(client.ask("READ?")) == pytest.approx(POWER_W * 10**0.3 - 1e-5)
    assert abs(float(client.ask("SENS:POW:RANG:UPP 1e-5;:READ?"))) == 9.9e37
    emulator.inject("no-sensor")
    assert client.ask("SYST:SENS:IDN?").startswith("no sensor")


@pytest.mark.parametrize(
    ("profile", "averaging", "read"),
    [("thorlabs-pm100", "SENS:AVER:COUN 10000", "READ?"), ("keysight-816x", "SENS3:POW:ATIM 10S", "READ3:POW?")],
)
def test_a_meter_is_over_range_or_slow_only_on_request(lab, profile, averaging, read):
    emulator, client = lab.open(profile)
    client.do(averaging)
    emulator.inject("over-range")
    assert float(client.ask(read)) > 1e20
    assert float(client.ask(read)) < 1e20, "the fault strikes once"
    pauses = record_pauses(emulator)
    client.ask(read)
    assert sum(pauses) == 0
    emulator.inject("slow-averaging")
    client.ask(read)
    assert sum(pauses) >= 3


def test_an_n7752a_has_two_attenuators_and_two_meters_of_which_the_first_are_lit(lab):
    emulator, client = lab.open("keysight-n77xx")
    client.do(":INP1:ATT 7.500DB;:OUTP1 1;:INP3:ATT 45;:INP1:ATT 45.1;:SENS5:POW:WAV 1550.000000NM;UNIT 1")
    assert lab.attenuator.attenuation_db == 7.5
    assert lab.attenuator.shutter_open is True
    assert float(client.ask(":READ5:POW?")) == POWER_W
    assert float(client.ask(":INP3:ATT?")) == 45
    assert float(client.ask(":FETC6:POW?")) < -100
    client.do(":INP5:ATT 3;:SLOT1:IDN?")
    assert [error.code for error in emulator.errors] == [-222, -303, -113]


@pytest.mark.parametrize(("profile", "slot"), [("keysight-816x", 3), ("keysight-n77xx", 5)])
def test_a_lightwave_sensor_in_relative_mode_answers_in_decibels_whatever_its_unit(lab, profile, slot):
    emulator, client = lab.open(profile)
    client.do(f"SENS{slot}:POW:WAV 1550NM;UNIT 1")
    emulator.inject("relative-mode")
    assert float(client.ask(f"READ{slot}:POW?")) == pytest.approx(-6.99, abs=0.01)
    client.do(f"SENS{slot}:POW:REF:STAT 0")
    assert float(client.ask(f"READ{slot}:POW?")) == POWER_W

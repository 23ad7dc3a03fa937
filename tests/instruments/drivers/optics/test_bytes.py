"""Exact conversations with lasers, attenuators, bias controllers and meters."""

import pytest

from instruments.errors import InstrumentError, LimitError
from instruments.roles import Range
from tests.instruments.drivers.scripted import NO_ERROR, hello, scripted

MAINFRAME = hello("Agilent Technologies,8163B,MY48208514,V5.25(72637)") + NO_ERROR
SERIAL = {"address": "COM3"}


def test_cld_checks_trips_zeroes_a_leftover_current_and_cools_before_it_emits():
    steps = f"""
        {NO_ERROR}
        SOUR1:CURR:LIM:AMPL? -> 1.0E-01
        OUTP1:PROT:INTL:TRIP? -> 0
        OUTP1:PROT:KEYL:TRIP? -> 0
        OUTP:PROT:OTEM:TRIP? -> 0
        OUTP1:PROT:CONN:TRIP? -> 0
        OUTP2:PROT:TRAN:TRIP? -> 0
        OUTP1:STAT? -> 0
        SOUR1:FUNC:MODE? -> CURR
        SOUR1:CURR:LEV:AMPL = 0
        SOUR1:FUNC:MODE? -> CURR
        SOUR2:FUNC:MODE? -> TEMP
        OUTP2:STAT? -> 0
        OUTP2:STAT = 1
        OUTP1:STAT 1
        SOUR1:CURR:LEV:AMPL? -> 0
        OUTP1:STAT? -> 1
        {NO_ERROR}
        OUTP1:STAT = 0
    """
    with scripted("laser", hello("Thorlabs,CLD1015,M01093719,2.3.0"), steps) as laser:
        for refused in (0.1001, -0.001, float("nan")):
            with pytest.raises(LimitError, match=r"from 0 to 0\.1 A"):
                laser.current_a = refused
        with pytest.raises(LimitError, match="cannot be set by power"):
            laser.power_dbm = 0
        laser.emitting = True
        laser.emitting = False


def test_koheron_speaks_milliamperes_behind_an_echo_and_a_prompt():
    steps = """
        model -> CTL200-0-B-200
        model -> CTL200-0-B-200
        serial -> 17
        version -> V0.17
        err -> 0
        ilmax -> 1000.000
        ilaser 42.5 -> 42.500
        ilaser -> 42.500
        lason -> 0
        err -> 88
        errclr -> 0
        err -> 0
        err -> 0
    """
    with scripted("laser", steps, ending=b"\r\n", frame="{}\r\n{}\r\n\0>>".format, **SERIAL) as laser:
        assert laser.current_range_a == Range(0, 0.2, "A")
        laser.current_a = 0.0425
        assert laser.faults() == ["the diode is too hot (`err` bit 3)", "the interlock has tripped (`err` bit 7)"]


def test_lightwave_laser_sends_units_and_reads_limits_given_in_watts():
    steps = """
        SLOT0:IDN? -> Agilent Technologies,81640A,DE0,V2.5
        SOUR0:POW:UNIT? -> +1
        SOUR0:POW:UNIT = 0
        SOUR0:POW? MIN -> +1.0E-004
        SOUR0:POW? MAX -> +1.0E-002
        SOUR0:POW:UNIT? -> +0
        *OPC? -> 1
        SOUR0:POW -3.000DBM
        *OPC? -> 0
        *OPC? -> 1
        SOUR0:POW? -> -3.00000000E+000
        SOUR0:POW:STAT? -> 0
    """
    with scripted("laser", MAINFRAME, steps, slot=0, frame="{1}\r\n".format) as laser:
        assert laser.power_range_dbm == Range(-10, 10, "dBm")
        laser.power_dbm = -3


def test_8156a_takes_no_slot_and_loses_its_offset():
    steps = """
        INP:OFFS? -> 3.0
        *OPC? -> 1
        INP:OFFS 0.000DB
        *OPC? -> 1
        INP:OFFS? -> 0
        INP:ATT? MIN -> 0
        INP:ATT? MAX -> 60
        INP:OFFS? -> 0
        INP:WAV? -> 1.31E-06
        INP:WAV 1550NM
        *OPC? -> 1
        INP:WAV? -> 1.55E-06
        INP:ATT 12.500DB
        *OPC? -> 1
        INP:ATT? -> 12.5
        OUTP:STAT = 1
        *OPC? -> 1
    """
    with scripted("attenuator", hello("HEWLETT-PACKARD,HP8156A,0,1.02"), NO_ERROR, steps, slot=2) as attenuator:
        attenuator.attenuation_db = 12.5
        attenuator.shutter_open = True
        with pytest.raises(LimitError):
            attenuator.attenuation_db = 60.5


def test_lightwave_meter_makes_a_new_reading_in_watts():
    steps = """
        SLOT3:IDN? -> Agilent Technologies,81635A,DE0,V4.2
        SENS3:POW:WAV? -> +1.55000000E-006
        SENS3:POW:REF:STAT? -> 1
        SENS3:POW:REF:STAT = 0
        SENS3:CORR? -> +0.00000000E+000
        SENS3:POW:UNIT? -> +0
        SENS3:POW:UNIT = 1
        SENS3:POW:RANG:AUTO? -> 1
        INIT3:CONT? -> 0
        SENS3:POW:ATIM 0.1S
        SENS3:POW:ATIM? -> +1.0E-001
        READ3:POW? -> +2.5E-005
    """
    with scripted("power_meter", MAINFRAME, steps) as meter:
        assert meter.read_power_w() == 2.5e-5


MBX = "SYS:MODEL? -> MBX\nSYS:MODEL? -> MBX\nSYS:FIRM? -> 1.9.5\nSYS:SER? -> M001"


@pytest.mark.parametrize("acknowledgement", [" -> 1", ""])
def test_mbx_bias_is_held_in_millivolts_with_or_without_acknowledgements(acknowledgement):
    steps = f"""
        MZM:MODE? -> 3
        MZM:VOLTAGE? -> 2.25
        MZM:CALIBRATING? -> 0
        MZM:MODE? -> 3
        MZM:MODE: 7{acknowledgement}
        SYS:FIRM? -> 1.9.5
        MZM:MODE? -> 7
        MZM:HOLD:VOLTAGE: -1500{acknowledgement}
        SYS:FIRM? -> 1.9.5
        MZM:HOLD:VOLTAGE? -> -1500
        AMP:MODE? -> Err: Feature not present
    """
    with scripted("modulator", MBX, steps, frame="{1}\r".format, **SERIAL) as modulator:
        assert modulator.bias_v == 2.25
        modulator.bias_v = -1.5


def test_mbx_attenuator_is_never_switched_off_for_a_shutter():
    steps = """
        VOA:ATTEN: 3.5 -> 1
        SYS:FIRM? -> 1.9.5
        VOA:ATTEN? -> 3.5
        VOA:MODE? -> 0
        VOA:POWER? -> 0
        VOA:POWER: 1 -> 1
        SYS:FIRM? -> 1.9.5
        VOA:POWER? -> 1
        VOA:SETPOINT? -> 0
        VOA:TAP:MW? -> 0.4
        VOA:SETPOINT? -> 1
    """
    with scripted("attenuator", MBX, steps, **SERIAL) as attenuator:
        attenuator.attenuation_db = 3.5
        attenuator.shutter_open = False
        assert attenuator.shutter_open


def test_pm100_reading_over_range_and_wavelength_outside_the_sensor():
    sensor = """
        SYST:SENS:IDN? -> "S120C","16060232","2-JUN-2021",1,18,33
        SENS:CORR:WAV? MIN -> 400
        SENS:CORR:WAV? MAX -> 1100
    """
    reading = """
        SENS:CORR:WAV? -> 8.5E+02
        SENS:CORR:LOSS:INP:MAGN? -> 0
        SENS:POW:REF:STAT? -> 0
        SENS:POW:UNIT = W
        CONF:POW
        SENS:POW:RANG:AUTO? -> 1
        SENS:AVER:COUN? -> 30
        INP:PDI:FILT:LPAS:STAT? -> 1
        READ? -> """
    opening = hello("Thorlabs,PM100D,P0027168,2.7.0") + NO_ERROR
    steps = sensor, reading + "1.25E-04", sensor, reading + "-9.9E37"
    with scripted("power_meter", opening, *steps, wavelength_nm=850) as meter:
        assert meter.read_power_w() == 1.25e-4
        with pytest.raises(InstrumentError, match="over its range"):
            meter.read_power_w()
    with scripted("power_meter", opening, sensor) as meter, pytest.raises(LimitError, match="S120C: 1550 nm"):
        meter.read_power_w()


@pytest.mark.parametrize("maker", ["Keysight Technologies", "Agilent Technologies"])
def test_an_n7752a_is_not_asked_about_modules_and_its_second_attenuator_is_3(maker):
    steps = """
        INP3:OFFS? -> +0.00000000E+000
        INP3:ATT? MIN -> +0.00000000E+000
        INP3:ATT? MAX -> +4.50000000E+001
        INP3:OFFS? -> +0.00000000E+000
        OUTP3:POW:CONTR? -> 1
        OUTP3:POW:CONTR = 0
        INP3:WAV? -> +1.55000000E-006
        *OPC? -> 1
        INP3:ATT 7.000DB
        *OPC? -> 1
        INP3:ATT? -> +7.00000000E+000
    """
    with scripted("attenuator", hello(f"{maker},N7752A,DE00000000,V2.022"), NO_ERROR, steps, slot=3) as attenuator:
        attenuator.attenuation_db = 7
        assert attenuator.attenuation_range_db == Range(0, 45, "dB")


@pytest.mark.parametrize(
    ("role", "model", "slot", "refusal"),
    [
        ("attenuator", "N7752A", 2, "no attenuator in slot 2. Set slot to one of 1, 3"),
        ("attenuator", "N7744A", None, "no attenuator. Check the address"),
        ("power_meter", "N7764A", None, "no power meter. Check the address"),
    ],
)
def test_a_channel_that_an_n77xx_lacks_is_refused_before_anything_is_set(role, model, slot, refusal):
    with pytest.raises(LimitError, match=refusal), scripted(role, hello(f"Keysight,{model},DE0,V2.022"), slot=slot):
        pass

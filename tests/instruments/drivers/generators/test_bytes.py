"""Exact conversations with generators."""

import numpy as np
import pytest

from instruments.errors import LimitError
from tests.instruments.drivers.scripted import NO_ERROR, hello, scripted

SERIAL = {"address": "COM3"}


def test_trueform_loads_with_the_output_off_then_reloads_without_a_break():
    payload = b"\x01\x80\x00\x00\xff\x7f\x00\x00" * 8

    def upload(name):
        checks = f"""
            *OPC? -> 1
            {NO_ERROR}
            SOUR1:FUNC:ARB {name}
            SOUR1:FUNC:ARB? -> "{name}"
            SOUR1:FUNC? -> ARB
            SOUR1:FUNC:ARB:POIN? -> +32
        """
        return (f"SOUR1:DATA:ARB:DAC {name},#264".encode() + payload + b"\n", b""), checks

    sync = f"OUTP:SYNC? -> 1\nOUTP1:SYNC:MODE? -> NORM\nOUTP1:SYNC:POL? -> NORM\n{NO_ERROR}"
    steps = (
        hello("Agilent Technologies,33521B,MY57801384,4.00-1.19-2.00-58-00") + NO_ERROR,
        "OUTP1? -> 0\nOUTP1 = 0\nOUTP1:LOAD? -> 9.9E37\nOUTP1:LOAD = 50\nSOUR1:BURS:STAT? -> 0\nOUTP1:POL? -> NORM",
        "FORM:BORD? -> NORM\nFORM:BORD = SWAP\nSOUR1:DATA:VOL:CLE\n*OPC? -> 1",
        *upload("OCDMA1"),
        """
        SOUR1:FUNC:ARB:SRAT? -> +4.000000000000000E+04
        SOUR1:FUNC:ARB:SRAT = 20000000
        SOUR1:FUNC:ARB:FILT? -> STEP
        SOUR1:FUNC:ARB:FILT = OFF
        SOUR1:VOLT:HIGH? -> +5.0E-02
        SOUR1:VOLT:HIGH? -> +5.0E-02
        SOUR1:VOLT:HIGH = 3
        SOUR1:VOLT:LOW? -> -5.0E-02
        SOUR1:VOLT:LOW = 1
        SOUR1:VOLT:HIGH? -> 3
        """,
        sync,
        "OUTP1? -> 0\nOUTP1 = 1",
        "OUTP1? -> 1\nSOUR1:DATA:VOL:FREE? -> +999872",
        "OUTP1:LOAD? -> 50\nSOUR1:BURS:STAT? -> 0\nOUTP1:POL? -> NORM\nFORM:BORD? -> SWAP",
        *upload("OCDMA2"),
        "SOUR1:FUNC:ARB:SRAT? -> 2E7\nSOUR1:FUNC:ARB:FILT? -> OFF",
        "SOUR1:VOLT:HIGH? -> 3\nSOUR1:VOLT:LOW? -> 1\nSOUR1:VOLT:HIGH? -> 3\nSOUR1:VOLT:LOW? -> 1",
        sync,
        "OUTP1? -> 1\nOUTP1 = 0",
    )
    volts = np.array([[1.0, 2.0, 3.0, 2.0] * 8])
    with scripted("generator", *steps) as generator:
        assert generator.load(volts, 20e6) == 20e6
        generator.output_enabled = True
        generator.load(volts, 20e6)
        generator.output_enabled = False


def test_afg_takes_big_endian_codes_and_a_repeat_rate():
    codes = b"\x00\x00\x1f\xff\x3f\xfe\x00\x00"
    steps = (
        hello("TEKTRONIX,AFG31021,C100101,SCPI:99.0 FV:1.0") + NO_ERROR,
        "OUTP1:STAT? -> 0\nOUTP1:STAT = 0\nOUTP1:IMP? -> 50\nOUTP1:IMP INF\nOUTP1:IMP? -> 99.0E+36",
        "SOUR1:BURS:STAT? -> 1\nSOUR1:BURS:STAT = 0\nOUTP1:POL? -> INV\nOUTP1:POL = NORM\nDATA:DEFINE EMEM,4",
        "*OPC? -> 1",
        (b"DATA:DATA EMEM,#18" + codes + b"\n", b""),
        f"*OPC? -> 1\n{NO_ERROR}\nDATA:POIN? EMEM -> 4",
        "DATA:DATA:VAL? EMEM,1 -> 0\nDATA:DATA:VAL? EMEM,2 -> 8191\nDATA:DATA:VAL? EMEM,3 -> 16382",
        f"""
        SOUR1:FUNC:SHAP = EMEM
        SOUR1:FREQ? -> 1E6
        SOUR1:FREQ = 250000
        SOUR1:VOLT:LEV:IMM:HIGH? -> 0.5
        SOUR1:VOLT:LEV:IMM:LOW? -> -0.5
        SOUR1:VOLT:LEV:IMM:LOW = -8
        SOUR1:VOLT:LEV:IMM:HIGH? -> 0.5
        SOUR1:VOLT:LEV:IMM:HIGH = -6
        SOUR1:VOLT:LEV:IMM:LOW? -> -8
        OUTP:TRIG:MODE? -> TRIG
        {NO_ERROR}
        """,
    )
    with scripted("generator", *steps, load_ohm=1e6) as generator:
        assert generator.load(np.array([[-8.0, -7.0, -6.0, -8.0]]), 1e6) == 1e6


def test_prawndo_merges_equal_chips_and_ends_with_two_zero_holds():
    idle = "sts -> run-status:0 clock-status:0"
    program = bytes.fromhex("0180 42000000  0380 21000000  0000 00000000  0000 00000000")
    steps = (
        (b"ver\n", b"Prawn Digital Output online\r\nVersion: 1.3.1\r\n"),
        f"ver -> Version: 1.3.1\nbrd -> board: pico2\nndb -> ok\n{idle}\nman 0 -> ok\ngto -> 0",
        f"clk 0 100000000 -> ok\n{idle}\ncls -> ok\nadm 0 4 -> ready",
        (program, b"ok\r\n"),
        f"get 0 -> 8001 42\nget 1 -> 8003 21\nget 2 -> 0 0\nget 3 -> 0 0\n{idle}\nswr -> ok",
        "sts -> run-status:2 clock-status:0\nabt -> ok\nsts -> run-status:5 clock-status:0\nman 0 -> ok\ngto -> 0",
    )
    with scripted("generator", *steps, frame="{1}\r\n".format, **SERIAL) as generator:
        assert generator.limits.max_points == 59_998
        assert generator.load(np.array([[1, 1, 1], [0, 0, 1]]) * 3.3, 3e6) == pytest.approx(100e6 / 33)
        with pytest.raises(LimitError, match="only 0 V and"):
            generator.load(np.array([[0, 1.65, 3.3]]), 1e6)
        generator.output_enabled = True
        generator.fire()
        generator.output_enabled = False


def test_an_m8194a_names_its_band_with_the_rate_and_starts_in_the_background():
    done = "*OPC? -> 1"
    steps = (
        hello("Keysight Technologies,M8194A,DE1,2.0.31.0-1") + NO_ERROR,
        "*OPT? -> 001\n:INST:DACM? -> SING",
        f":OUTP1? -> 0\n:OUTP1 = 0\n:ABOR\n{done}\n:ABOR\n{done}\n:INST:DACM? -> SING\n:FREQ:RAST? -> 1.2E11",
        f":FREQ:RANG LOW;:FREQ:RAST 100000000000\n{done}\n:FREQ:RAST? -> 1E11\n:INIT:CONT? -> 1\n:INIT:GATE? -> 0",
        ":VOLT1:OFFS? -> 0\n:VOLT1? -> 0.5\n:VOLT1 = 0.2",
        ":TRAC1:DEL:ALL\n:TRAC1:CAT? -> 0, 0\n:TRAC1:DEF 1,128,0\n:TRAC1:CAT? -> 1,128",
        (b":TRAC1:DATA 1,0,#3128" + b"\x7f\x81" * 64 + b"\n", b""),
        f"{done}\n{NO_ERROR}\n{NO_ERROR}",
        f":ABOR\n{done}\n:OUTP1? -> 0\n:OUTP1 = 1\n*ESR? -> 1\n:INIT:ASYN;*OPC\n*ESR? -> 0\n*ESR? -> 1\n{NO_ERROR}",
    )
    with scripted("generator", *steps) as generator:
        assert generator.load(np.resize([0.1, -0.1], (1, 128)), 100e9) == 100e9
        generator.output_enabled = True


def test_m8190a_codes_are_little_endian_above_two_marker_bits():
    steps = "*OPT? -> 001\n:TRAC1:DWID? -> WSP\n:OUTP1:ROUT? -> DAC\n:OUTP1:COMP? -> 0"
    with scripted("generator", hello("Agilent Technologies,M8190A,MY1,5.0.14.0-2") + NO_ERROR, steps) as generator:
        assert generator.codes(np.array([1.0, -1.0])).tobytes() == bytes.fromhex("fc7f 0480")

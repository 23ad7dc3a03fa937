"""Exact conversations with scopes. Preambles and codes come from real instruments unless marked."""

import json
import struct

import numpy as np
import pytest

from instruments.drivers.scopes.lecroy import parse_waveform
from instruments.roles import ScopeSetup
from instruments.transport.port import Fault
from tests.instruments.drivers.scripted import NO_ERROR, block, hello, scripted

KEYSIGHT = hello("KEYSIGHT TECHNOLOGIES,DSO-X 3022T,MY00000000,07.30.2019051434") + NO_ERROR
TEK_OPEN = "*ESR? -> 0\nHEAD = 0"


def keysight_shot(codes, preamble, state=""):
    return (
        f"""
        :STOP
        *OPC? -> 1
        :AER? -> +1
        :TER? -> +1
        :SING
        :AER? -> +0
        :AER? -> +1
        :TRIG:FORC
        :OPER:COND? -> +40
        :TRIG:FORC
        :OPER:COND? -> +4096
        {state}
        :WAV:SOUR = CHAN1
        :WAV:FORM = WORD
        :WAV:BYT = LSBF
        :WAV:UNS = 1
        :WAV:POIN:MODE RAW
        :WAV:POIN MAX
        :WAV:POIN:MODE RAW
        :WAV:POIN:MODE? -> MAX
        :WAV:PRE? -> {preamble}
        """,
        (b":WAV:DATA?\n", block(np.array(codes, "<u2").tobytes())),
    )


def test_an_infiniivisions_record_is_fetched_and_scaled():
    # The preamble is a public test fixture, not a capture.
    preamble = "+1,+0,+4,+1,+2.0E-09,-4.0E-09,+0,+1.0E-03,+0.0E+00,+32768"
    set_up = """
        :STOP
        *OPC? -> 1
        :CHAN1:DISP? -> 1
        :CHAN2:DISP? -> 1
        :CHAN2:DISP = 0
        :CHAN1:PROB? -> +10E+00
        :CHAN1:PROB = 1
        :CHAN1:INV? -> 1
        :CHAN1:INV = 0
        :CHAN1:COUP? -> DC
        :CHAN1:IMP? -> ONEM
        :CHAN1:IMP = FIFT
        :CHAN1:SCAL = 0.13
        :CHAN1:OFFS = 0.5
        :TRIG:SWE = NORM
        :TRIG:MODE? -> EDGE
        :TRIG:EDGE:SOUR = CHAN1
        :TRIG:EDGE:SLOP? -> NEG
        :TRIG:EDGE:SLOP = POS
        :TRIG:EDGE:LEV = 1.02
        :ACQ:TYPE? -> NORM
        :ACQ:MODE? -> ETIM
        :ACQ:MODE = RTIM
        :TIM:MODE? -> MAIN
        :TIM:REF? -> CENT
        :TIM:SCAL = 8e-10
        :TIM:POS = 4e-09
    """
    state = """
        :CHAN1:BWL? -> 0
        :CHAN1:SCAL? -> 0.13
        :CHAN1:OFFS? -> 0.5
        :TIM:SCAL? -> 8e-10
        :CHAN1:COUP? -> DC
        :ACQ:TYPE? -> NORM
        :ACQ:MODE? -> RTIM
        :TRIG:EDGE:SOUR? -> CHAN1
        :CHAN1:INV? -> 0
        :CHAN1:IMP? -> FIFT
    """
    trial = keysight_shot([5000] * 4, preamble)
    shot = keysight_shot([32768, 0x0A0A, 0x0100, 0xFFF0], preamble, state)
    with scripted("scope", KEYSIGHT, set_up, *trial, NO_ERROR, state, *shot, NO_ERROR) as scope:
        shown = scope.configure(ScopeSetup(500e6, 4, 0.0, 1.0))
        trace = scope.acquire()
    assert (shown.low_v, shown.high_v, shown.samples) == pytest.approx((-0.02, 1.02, 4))
    assert trace.volts == pytest.approx([0.0, -30.198, -32.512, 32.752])
    assert trace.start_s == -4e-9
    assert trace.sample_interval_s == 2e-9
    assert trace.clipped_fraction == 0.5


def tektronix_readout(fields, codes):
    names = "XIN", "XZE", "PT_O", "YMU", "YOF", "YZE"
    asked = "\n".join(f"WFMO:{name}? -> {field}" for name, field in zip(names, fields, strict=True))
    return (
        f"""
        DAT:SOU = CH1
        DAT:ENC SRI
        DAT:ENC? -> SRIBINARY
        DAT:WID = 2
        DAT:STAR = 1
        {asked}
        HOR:RECO? -> {len(codes)}
        DAT:STOP = {len(codes)}
        """,
        (b"CURV?\n", b"#16" + np.array(codes, "<i2").tobytes() + b"\n"),
    )


@pytest.mark.parametrize(
    ("identity", "fields", "codes", "volts", "start_s"),
    [
        # 100 mV/div and 10 ns/div, with the trigger in the middle: 6400 codes make a division.
        (
            "TEKTRONIX,MSO58,C000000,CF:91.1CT FV:1.12.5.5575",
            ("80.0E-12", "39.687500E-12", "625", "15.6250E-6", "0.0E+0", "0.0E+0"),
            [0, 6400, -12800],
            [0.0, 0.1, -0.2],
            -50e-9 + 39.6875e-12,
        ),
        # 100 V/div, with zero two divisions above the centre.
        (
            "TEKTRONIX,MDO3024,C000000,CF:91.1CT FV:v1.24",
            ("4.0000E-9", "-20.0000E-6", "0", "15.6250E-3", "12.8000E+3", "0.0E+0"),
            [12800, 0, 19200],
            [0.0, -200.0, 100.0],
            -20e-6,
        ),
        # 5 mV/div, recorded at one byte a sample: 25 codes make a division.
        (
            "TEKTRONIX,DPO3034,C000000,CF:91.1CT FV:v2.40",
            ("400.0000E-9", "-2.0000E-3", "0", "200.0000E-6", "0.0E+0", "0.0E+0"),
            [25, -50, 10],
            [0.005, -0.01, 0.002],
            -2e-3,
        ),
    ],
)
def test_a_tektronix_record_is_scaled_by_its_preamble(identity, fields, codes, volts, start_s):
    steps = tektronix_readout(fields, codes)
    if "MSO58" in identity:
        steps = ("DAT:SOU:AVAIL? -> CH1,CH2", *steps, "CH1:CLIP? -> 0")
    with scripted("scope", hello(identity), TEK_OPEN, *steps) as scope:
        trace = scope.read_record(1, 1.0)
    assert trace.volts == pytest.approx(volts)
    assert trace.start_s == pytest.approx(start_s, rel=1e-9, abs=0)
    assert trace.sample_interval_s == float(fields[0])


def test_tektronix_overload_counts_as_clipping_though_no_code_is_at_the_end():
    steps = tektronix_readout(("1E-9", "0", "0", "1E-5", "0", "0"), [0, 30000, -100])
    opening = hello("TEKTRONIX,MSO44,C0,CF:91.1CT FV:2.0"), TEK_OPEN, "DAT:SOU:AVAIL? -> CH1"
    with scripted("scope", *opening, *steps, "CH1:CLIP? -> 1") as scope:
        assert scope.read_record(1, 1.0).clipped_fraction == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("identity", "timebase"),
    [
        (
            "TEKTRONIX,MSO58,C000000,CF:91.1CT FV:1.12.5.5575",
            """
            HOR:MODE = MAN
            HOR:MODE:SAMPLER 40000000
            HOR:MODE:SAMPLER? -> 31.25E+6
            HOR:MODE:SAMPLER 52000000
            HOR:MODE:SAMPLER? -> 50.0E+6
            HOR:MODE:RECO 250000
            HOR:MODE:RECO? -> 1250
            HOR:MODE:RECO? -> 250000
            """,
        ),
        ("TEKTRONIX,MDO3014,C000000,CF:91.1CT FV:v1.24", "HOR:RECO = 1000000\nHOR:SCA = 0.002"),
    ],
)
def test_a_tektronix_single_shot_sends_exactly_its_commands(identity, timebase):
    shot = """
        HOR:POS = 0
        ACQ:STATE = 0
        ACQ:STOPA? -> RUNST
        ACQ:STOPA = SEQ
        ACQ:STATE ON
        TRIG:STATE? -> SAV
        ACQ:STATE? -> 1
        TRIG:STATE? -> ARM
        TRIG:STATE? -> REA
        TRIG:STATE? -> READY
        TRIG FORC
        TRIG:STATE? -> SAVE
        ACQ:STATE? -> 0
        ACQ:NUMAC? -> 1
    """
    with scripted("scope", hello(identity), TEK_OPEN, "ACQ:MOD? -> SAM\nHOR:DEL:MOD? -> 0", timebase, shot) as scope:
        scope.set_record(40e6, 5e-3, 1)
        scope.arm(force=False)
        assert scope.finished(force=True)


@pytest.mark.parametrize(
    ("model", "preamble", "codes", "volts"),
    [
        # 1 V/div at 25 codes a division, with an offset of -3 V: the centre code is at +3 V.
        ("DS1054Z", "0,0,1200,1,2.000000e-05,-1.456000e-02,0,4.000000e-02,-75,127", [127, 52], [3.0, 0.0]),
        ("MSO5074", "0,2,1000,1,2.000000E-4,-1.000000E-1,0.000000,1.9963E-02,-50,128", [128, 78], [0.99815, 0.0]),
        ("DHO804", "1,2,1000,1,1.000000E-8,-5.000000E-6,0.000000E-12,4.000000E-03,0,128", [128, 378], [0.0, 1.0]),
        # Codes, scaling and volts of a DHO824 capture in aimoda/rigol-dho824-mcp.
        ("DHO824", "1,2,2,1,1E-8,0,0,6.6667e-06,-22718,32768", [9965, 55480], [-0.0006, 0.3029]),
    ],
)
def test_a_rigol_record_is_scaled_by_its_preamble(model, preamble, codes, volts):
    words = model.startswith("DHO")
    window = ":WAV:STOP? -> 1200\n:WAV:STAR = 1\n:WAV:STOP = 2"
    before = f":WAV:SOUR = CHAN1\n:WAV:MODE = RAW\n:WAV:FORM = {'WORD' if words else 'BYTE'}\n:ACQ:MDEP? -> 2.000E+0"
    data = b":WAV:DATA?\n", block(np.array(codes, "<u2" if words else "u1").tobytes())
    if model != "DS1054Z":
        before = "*WAI\n" + before
    steps = before, window, f":WAV:PRE? -> {preamble}", window, data, ":TRIG:STAT? -> STOP"
    with scripted("scope", hello(f"RIGOL TECHNOLOGIES,{model},X0,00.01.03"), NO_ERROR, *steps) as scope:
        trace = scope.read_record(1, 1.0)
    assert trace.volts == pytest.approx(volts, abs=5e-5)
    assert (trace.sample_interval_s, trace.start_s) == tuple(map(float, preamble.split(",")[4:6]))


def test_rigol_sets_timebase_and_depth_while_running_and_distrusts_an_early_stop():
    steps = """
        :ACQ:TYPE? -> PEAK
        :ACQ:TYPE = NORM
        :TRIG:SWE = AUTO
        :RUN
        :TRIG:STAT? -> STOP
        :TRIG:STAT? -> AUTO
        :TIM:MAIN:SCAL = 0.002
        :TIM:MAIN:OFFS = 0.01
        :ACQ:MDEP 1000000
        :ACQ:MDEP? -> 1.0000E+06
        :TRIG:SWE = NORM
        :WAV:MODE NORM
        :STOP
        :TRIG:STAT? -> STOP
        :SING
        *WAI
        :TRIG:STAT? -> STOP
        :TRIG:STAT? -> WAIT
        :TRIG:STAT? -> TD
        :TRIG:STAT? -> STOP
    """
    with scripted("scope", hello("RIGOL TECHNOLOGIES,MSO5074,MS5A0,00.01.03.00.01"), NO_ERROR, steps) as scope:
        scope.set_record(40e6, 5e-3, 1)
        scope.arm(force=False)
        assert [scope.finished(force=False), scope.finished(force=False)] == [False, True]


INFINIIUM = hello("KEYSIGHT TECHNOLOGIES,MXR604A,MY00000000,11.40.00401") + "SYST:ERR? -> 0\n:SYST:HEAD = 0"
# The first ten fields, the codes and the volts are from the log of an MXR604A in jkbhuan/go-decode.
MXR_PREAMBLE = '2,{},{},1,1.25E-10,-5.00000010928488E-03,0,1.27551E-04,1.10408E+00,0,2,1E-2,-5E-3,8,1.1,"1 JAN 2024"'
INFINIIUM_TRANSFER = ":WAV:SOUR = CHAN1\n:WAV:FORM = WORD\n:WAV:BYT = LSBF\n:WAV:STR = 0\n:WAV:PRE? -> "


def test_infiniium_scaling_and_clipping_at_the_edge_of_the_screen():
    screen = ":CHAN1:RANG? -> 4.0E+00\n:CHAN1:OFFS? -> 1.1E+00"
    data = b":WAV:DATA?\n", block(np.array([10520, 11485, 15700, -15500], "<i2").tobytes())
    with scripted("scope", INFINIIUM, INFINIIUM_TRANSFER + MXR_PREAMBLE.format(1, 4), screen, data) as scope:
        trace = scope.read_record(1, 1.0)
    assert trace.volts[:2] == pytest.approx([2.445917, 2.569003], abs=1e-6)
    assert trace.sample_interval_s == 1.25e-10
    assert trace.start_s == -5.00000010928488e-03
    assert trace.clipped_fraction == 0.25


def test_that_infiniiums_own_record_is_refused_for_it_is_interpolated():
    steps = INFINIIUM, INFINIIUM_TRANSFER + MXR_PREAMBLE.format(6, 80_000_000)
    with scripted("scope", *steps) as scope, pytest.raises(Fault, match="type 6"):
        scope.read_record(1, 1.0)


def test_infiniium_clears_a_stale_event_and_digitises_where_others_force():
    free = """
        :STOP;*OPC? -> 1
        :ADER? -> +1
        :TRIG:SWE? -> TRIG
        :TRIG:SWE = AUTO
        :DIG;*OPC? -> 1
        :ADER? -> +1
        :RST? -> STOP
    """
    triggered = """
        :STOP;*OPC? -> 1
        :ADER? -> +0
        :TRIG:SWE? -> AUTO
        :TRIG:SWE = TRIG
        :AER? -> +1
        :SING
        :AER? -> +0
        :AER? -> +1
        :ADER? -> +0
        :ADER? -> +1
        :RST? -> SING
        :RST? -> STOP
    """
    with scripted("scope", INFINIIUM, free, triggered) as scope:
        scope.take(None, True, 5.0)
        scope.take(None, False, 5.0)


def descriptor(codes, gain_v, offset_v, edges, interval_s, start_s, **changes):
    fields = {32: ("2hi", 1, 1, 346), 60: ("i", 2 * len(codes)), 116: ("4i", len(codes), len(codes), 0, len(codes) - 1)}
    fields |= {136: ("i", 1), 156: ("4f", gain_v, offset_v, *edges), 176: ("fd", interval_s, start_s), 344: ("h", 1)}
    data = bytearray(b"WAVEDESC".ljust(346, b"\0"))
    for offset, (kinds, *values) in [*fields.items(), *changes.values()]:
        struct.pack_into("<" + kinds, data, offset, *values)
    return data + np.array(codes, "<i2").tobytes()


# From records in lobis/lecroy-scope: a WaveRunner 64Xi-A at 1 V/div, and a WavePro 254HD at 5 mV/div.
WAVERUNNER = [-8192, -7936], 1.24995e-4, -1.0, (31745, -32001), 9.9999997e-10, -1.20745007e-7
WAVEPRO = [-20, -149], 8.71931e-7, -0.33, (22682, -22937), 1.00000001e-7, -1.00006822e-3


@pytest.mark.parametrize(
    ("fields", "rate_hz", "volts"), [(WAVERUNNER, 1e9, [-0.023959, 0.008040]), (WAVEPRO, 1e7, [0.329983, 0.329870])]
)
def test_a_lecroy_record_is_scaled_by_its_descriptor(fields, rate_hz, volts):
    steps = """
        CMR? -> CMR 0
        EXR? -> EXR 0
        CHDR = OFF
        CFMT = DEF9,WORD,BIN
        CORD = LO
    """
    properties = [
        (f"VBS? 'return = app.Acquisition.Horizontal.{name}'\n".encode(), f"{value:.9G}\n".encode())
        for name, value in (("SamplingRate", rate_hz), ("AcquisitionDuration", 2 / rate_hz))
    ]
    data = b"C2:WF? ALL\n", b"ALL,#9000000350" + descriptor(*fields) + b"\n"
    opening = hello("*IDN LECROY,WP760ZI,LCRY0000N00000,5.9.0")
    with scripted("scope", opening, steps, *properties, "WFSU SP,0,NP,0,FP,0,SN,0", data) as scope:
        trace = scope.read_record(2, 1.0)
    assert trace.volts == pytest.approx(volts, abs=1e-6)
    assert trace.sample_interval_s == 1 / rate_hz
    assert trace.start_s == fields[-1]
    assert trace.clip_codes == fields[3][::-1]


@pytest.mark.parametrize(
    "change",
    [
        (32, ("h", 0)),
        (34, ("h", 0)),
        (40, ("i", 8)),
        (40, ("i", -8)),
        (60, ("i", 2)),
        (128, ("i", -1)),
        (132, ("i", 5)),
        (136, ("i", 4)),
        (148, ("i", 16)),
        (156, ("f", np.nan)),
        (176, ("f", 0.0)),
        (316, ("h", 8)),
        (318, ("h", 2)),
    ],
)
def test_a_lecroy_record_that_is_not_plain_or_whole_is_refused(change):
    with pytest.raises(Fault, match="WF"):
        parse_waveform(descriptor(*WAVERUNNER, changed=change), "WF?")


def test_the_block_that_a_real_lecroy_saved(shared):
    saved = shared / "scope_files" / "lecroy_pulse.trc"
    expected = json.loads(saved.with_name("expected.json").read_text(encoding="utf-8"))[saved.name]
    trace = parse_waveform(bytearray(saved.read_bytes()[11:]), "WF?")
    assert trace.codes.size == expected["n_samples"]
    assert trace.channel == "CH2"
    assert trace.volts[:3] == pytest.approx(expected["first_three_v"], abs=1e-6)


def test_a_tektronix_70000_is_asked_whether_it_is_ready_and_not_for_its_lamps():
    steps = """
        ACQ:MOD? -> AVERAGE
        ACQ:MOD = SAM
        HOR:MAI:DEL:MOD? -> 1
        HOR:MAI:DEL:MOD = 0
        ACQ:SAMP? -> IT
        ACQ:SAMP = RT
        FASTA:STATE? -> 0
        HOR:FAST:STATE? -> 0
        HOR:ROLL? -> AUTO
        HOR:ROLL = OFF
        HOR:MODE = MAN
        HOR:MODE:SAMPLER = 50000000000
        HOR:MODE:RECO = 500000
        HOR:POS = 0
        ACQ:STATE = 0
        ACQ:STOPA? -> SEQ
        ACQ:STATE ON
        ACQ:STATE? -> 1
        TRIG:A:READY? -> 0
        ACQ:STATE? -> 1
        TRIG:A:READY? -> 1
        ACQ:STATE? -> 1
        TRIG:A:READY? -> 1
        TRIG FORC
        ACQ:STATE? -> 0
        ACQ:NUMAC? -> 1
    """
    with scripted("scope", hello("TEKTRONIX,DPO72004C,C000000,CF:91.1CT FV:10.9.1 Build 16"), TEK_OPEN, steps) as scope:
        scope.set_record(50e9, 0.9999e-5, 1)
        scope.take(None, True, 5.0)

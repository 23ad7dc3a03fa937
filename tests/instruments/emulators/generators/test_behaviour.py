"""What each generator puts on its outputs, and its traps."""

import struct

import numpy as np
import pytest

from tests.instruments.emulators.lab import until

RAMP = np.linspace(-1, 1, 64)


def ieee(array):
    data = array.tobytes()
    return f"#{len(str(len(data)))}{len(data)}".encode() + data


def play(client, n=1, shape=RAMP, order="<"):
    client.send(f"FORM:BORD SWAP;:SOUR{n}:DATA:ARB:DAC w,".encode() + ieee((shape * 32767).astype(order + "i2")))
    client.do(f"SOUR{n}:FUNC:ARB w;:SOUR{n}:FUNC ARB;VOLT 2;FUNC:ARB:SRAT 1e6;FILT OFF;:OUTP{n} 1")


@pytest.mark.parametrize("order", "<>")
def test_keysight_byte_order_matters(lab, order):
    _, client = lab.open("keysight-33500b")
    play(client, order=order)
    assert np.allclose(lab.generator.volts, RAMP, atol=1e-4) == (order == "<")


def test_keysight_keeps_a_name_until_memory_is_cleared(lab):
    _, client = lab.open("keysight-33600a")
    play(client)
    client.do("*RST")
    assert not lab.generator.output_enabled
    play(client, shape=-RAMP)
    assert client.ask("SYST:ERR?") == '+786,"Specified arb waveform already exists"'
    np.testing.assert_allclose(lab.generator.volts[0], RAMP, atol=1e-4)
    assert client.ask("FUNC:ARB?;ARB:POIN?;:DATA:VOL:FREE?") == f'"W";+64;+{2**22 - 128}'
    client.send(b"DATA:VOL:CLE;:DATA:ARB w," + ieee(-RAMP.astype("<f4")))
    client.do("FUNC:ARB w")
    np.testing.assert_allclose(lab.generator.volts[0], -RAMP, atol=1e-6)
    assert client.ask("DATA:ARB:DAC short" + ",0" * 31 + ";:SYST:ERR?").startswith("-222")
    assert client.ask("DATA:ARB:DAC thirteen_char" + ",0" * 32 + ";:SYST:ERR?").startswith("-224")


def test_keysight_load_setting_filter_cap_levels_and_apply(lab):
    _, client = lab.open("keysight-33500b")
    play(client)
    assert float(client.ask("OUTP1:LOAD INF;:VOLT?")) == 4
    assert np.ptp(lab.generator.volts) == pytest.approx(2), "only the numbers were rescaled"
    assert float(client.ask("FUNC:ARB:FILT STEP;SRAT 1e8;FILT OFF;SRAT?")) == lab.generator.rate_hz == 62.5e6
    assert client.ask("*CLS;:VOLT:LOW 3;:SYST:ERR?").startswith("-221")
    assert client.ask("APPL:SIN 1e3,1,0;:SOUR2:APPL:DC DEF,DEF,1;:OUTP2?") == "1"
    np.testing.assert_allclose(lab.generator.volts[1], 1)


@pytest.mark.parametrize(("name", "share"), [("NORM", 0.27), ("STEP", 0.13)])
def test_the_keysight_filter_is_3_db_down_at_its_share_of_the_sample_rate(lab, name, share):
    _, client = lab.open("keysight-33500b")
    play(client, shape=np.sin(2 * np.pi * share * np.arange(100)))
    client.do(f"FUNC:ARB:FILT {name}")
    assert lab.generator.volts.std() == pytest.approx(0.5, rel=1e-3)


def test_keysight_channels_are_out_of_step_until_synchronised(lab):
    _, client = lab.open("keysight-33500b")
    play(client, 1)
    play(client, 2)
    client.do("PHAS:SYNC")
    assert not np.allclose(*lab.generator.volts)
    client.do("SOUR1:FUNC:ARB:SYNC")
    np.testing.assert_allclose(*lab.generator.volts)


def test_a_keysight_burst_plays_once_at_each_trigger(lab):
    _, client = lab.open("keysight-33500b")
    play(client)
    shots = []
    lab.sync.listener = shots.append
    assert lab.sync.repeating
    client.do("BURS:MODE TRIG;NCYC 1;STAT 1;:TRIG1:SOUR BUS;*TRG")
    assert not lab.sync.repeating
    with shots.pop()(-2e-6, 1e-4):
        np.testing.assert_allclose(lab.generator.volts[0, :100], [-1, -1, *RAMP, *[-1] * 34], atol=1e-4)
    assert np.ptp(lab.generator.volts) == 0


def test_afg_edges_fall_on_its_fixed_clock(lab):
    emulator, client = lab.open("tektronix-afg31000")
    client.send(b"DATA:DEFINE EMEM,4;DATA EMEM," + ieee(np.array([0, 16382, 8191, 16382], ">u2")))
    client.do("SOUR1:FUNC:SHAP EMEM;:SOUR1:FREQ 2.5e6;VOLT:LEV:IMM:HIGH 2;LOW 0;:OUTP1:STAT 1")
    assert lab.generator.volts.tolist() == [[0, 2, 1, 2]]
    assert lab.generator.rate_hz == 1e7
    client.do("SOUR1:FREQ 25e6")
    assert lab.generator.volts.tolist() == [[0, 0, 0, 2, 2, 1, 1, 1, 2, 2]]
    assert lab.generator.rate_hz == 250e6
    client.do(b"DATA:DATA EMEM," + ieee(np.array([0, 16383], ">u2")) + b";:OUTP2 1")
    assert [error.code for error in emulator.errors] == [-222, -114]
    assert client.ask("DATA:POIN? EMEM") == "4"


def test_afg_channels_share_the_edit_memory(lab):
    _, client = lab.open("tektronix-afg3000")
    client.send(b"DATA:DATA EMEM," + ieee(np.array([0, 16382], ">u2")) + b";COPY USER1,EMEM")
    client.send(b"DATA:DATA EMEM," + ieee(np.array([16382, 0], ">u2")))
    client.do("SOUR1:FUNC EMEM;:SOUR2:FUNC EMEM;:OUTP1 1;:OUTP2 1;:SOUR1:PHAS:INIT")
    assert lab.generator.volts.tolist() == [[0.5, -0.5], [0.5, -0.5]]
    client.do("SOUR1:FUNC USER1;PHAS:INIT")
    assert lab.generator.volts.tolist() == [[-0.5, 0.5], [0.5, -0.5]]
    assert client.block("DATA:COPY EMEM,USER1;DATA? EMEM", ">u2").tolist() == [0, 16382]


@pytest.fixture
def prawn(lab):
    emulator, client = lab.open("prawndo")
    assert client.ask("ver") == "Prawn Digital Output online"
    assert client.read_to() == b"Version: 1.3.1 EMULATED\r\n"
    return emulator, client


def upload(client, *instructions):
    assert client.ask(f"adm 0 {len(instructions):x}") == "ready"
    client.send(b"".join(struct.pack("<HI", *instruction) for instruction in instructions), b"")


def test_a_prawndo_plays_once_from_its_sync_edge(lab, prawn):
    _, client = prawn
    shots = []
    lab.sync.listener = shots.append
    upload(client, (2, 10), (0x8001, 10), (0x0003, 20), (0, 0), (0, 0))
    assert client.read_to() == b"ok\r\n"
    assert client.ask("get 1") == "8001 a"
    assert client.ask("swr") == "ok"
    with shots.pop()(-2e-7, 1e-6):
        assert lab.generator.rate_hz == 1e7
        np.testing.assert_allclose(lab.generator.volts[:, :7] / 3.3, [[0, 0, 1, 1, 1, 0, 0], [0, 1, 0, 1, 1, 0, 0]])
    assert lab.generator.output_enabled is False
    assert lab.sync.repeating is False
    assert shots == []
    until(lambda: client.ask("sts") == "run-status:0 clock-status:0")
    assert client.ask("len") == "Number of command lines: 10"
    assert client.read_to() == b"Number of instructions: 5\r\n"


def test_a_prawndo_turns_a_short_hold_into_a_wait(lab, prawn):
    _, client = prawn
    upload(client, (1, 5), (5, 4), (0, 5), *[(0, 1)] * 1000)
    complaint = client.read(127)
    assert complaint.startswith(b"Invalid number of reps in")
    assert b"\n" not in complaint
    assert client.ask("man 10000") == "ok"
    assert client.ask("sts") == "run-status:2 clock-status:0"
    assert client.ask("cls") == "Cannot execute command cls"
    assert client.read_to() == b" during buffered execution.\r\n"
    assert client.ask("abt") == "ok"
    assert client.ask("gto") == "5"
    assert lab.generator.output_enabled is True
    assert client.ask("man 0") == "ok"
    assert client.ask("sts")[:12] == "run-status:5"
    assert lab.generator.output_enabled is False


def test_a_prawndo_refuses_bad_commands_in_its_own_words(prawn):
    emulator, client = prawn
    assert client.ask("VER") == "Invalid command: VER"
    assert client.read_to() == b"\r\n"
    assert client.ask("abt") == "Can only abort when status is 1 or 2"
    assert client.ask("adm 1 7530") == "Invalid address and/or too many instructions (1 + 30000)."
    clocks = [client.ask(f"clk 0 {hz}")[:7] for hz in (125_000_000, 150_000_000, 100_001_000)]
    assert clocks == ["ok", "invalid", "Failure"]
    emulator.inject("lost-byte")
    upload(client, (1, 5), (0, 0), (0, 0))
    # It is still a byte short, and takes that from the next command.
    assert client.ask("sts") == "ok"
    assert client.read_to() == b"Invalid command: ts\n"


def test_the_m8195a_takes_mode_memory_and_divider_only_together(lab):
    _, client = lab.open("keysight-m8195a")
    client.do(":INST:DACM DUAL;:TRAC4:MMOD EXT")
    assert client.ask(":SYST:ERR?;:INST:DACM?;:TRAC4:MMOD?") == '-221,"Settings conflict";SING;NONE'
    client.do(":INST:DACM DUAL;:TRAC4:MMOD EXT;:INST:MEM:EXT:RDIV DIV2;:TRAC1:DEF 1,640,127;:OUTP4 1;:INIT:IMM")
    assert client.ask(":TRAC4:CAT?;:STAT:OPER:RUN:COND?") == "1,640;9", "deep channels share their segments"
    assert lab.generator.rate_hz == 32e9
    assert lab.generator.volts[:, 0].tolist() == [0, 0.25]
    assert client.ask(":TRAC1:DEL:ALL;:SYST:ERR?").startswith("-221")


def test_the_m8195a_takes_two_bytes_a_sample_with_markers(lab):
    _, client = lab.open("keysight-m8195a")
    client.do(":INST:DACM MARK;:TRAC1:DEF 1,1280")
    client.send(b":TRAC1:DATA 1,0," + ieee(np.resize(np.int8([-127, 3]), 2560)))
    client.do(":OUTP1 1;:INIT:IMM")
    assert set(lab.generator.volts[0]) == {-0.25}


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ("keysight-m8195a", ":TRAC1:DEF 1,1024"),
        ("keysight-m8196a", ":TRAC1:DEF 1,200"),
        ("keysight-m8196a", ":TRAC1:DEF 2,128"),
        ("keysight-m8194a", ":FREQ:RAST 100e9"),
        ("keysight-m8190a", ":TRAC1:DWID WPR"),
        ("tektronix-awg70000", "SOUR1:VOLT:OFFS 0"),
        ("tektronix-awg70000", 'WLIS:WAV:NEW "w",100;:SOUR1:CASS:WAV "w"'),
        ("tektronix-awg5200", "AWGC:RUN"),
    ],
)
def test_a_fast_generator_refuses_what_the_real_one_does(lab, profile, message):
    emulator, client = lab.open(profile)
    client.do(message)
    assert len(emulator.errors) == 1


def test_deleting_the_loaded_waveform_switches_a_tektronix_channel_off(lab):
    _, client = lab.open("tektronix-awg5200")
    client.do('WLIS:WAV:NEW "w",2400;:SOUR1:CASS:WAV "w";:OUTP1 1;:AWGC:RUN')
    assert [client.ask("AWGC:RST?") for _ in range(2)] == ["0", "2"]
    assert client.ask("OUTP:OFF 1;:OUTP1?") == "1"
    assert not lab.generator.output_enabled
    assert client.ask('WLIS:WAV:DEL "w";:OUTP1?;:AWGC:RST?') == "0;0"


def test_a_prawndo_before_1_3_1_waits_for_a_trigger_and_a_long_line_hangs_any(lab):
    emulator, client = lab.open("prawndo")
    emulator.firmware = "1.3.0"
    client.ask("ver")
    client.read_to()
    assert client.ask("swr") == "ok"
    assert client.ask("sts") == "run-status:2 clock-status:0"
    client.send(bytes(300) + b"\nver")
    assert client.hang_up() == b""

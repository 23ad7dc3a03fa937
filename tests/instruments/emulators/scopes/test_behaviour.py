"""Each scope's scaling, by its maker's formula, and its traps."""

import numpy as np
import pytest

from tests.instruments.emulators.lab import record_pauses, signal_v, until

RIGOLS = "rigol-ds1000z", "rigol-mso5000", "rigol-dho"
TRIGGER_CHECKS = 7
"""An armed scope looks for a trigger every 5 ms. So many looks outlast the 20 ms after which AUTO triggers itself."""


def numbers(reply, separator=","):
    return [float(field) for field in reply.split(separator)]


@pytest.fixture
def keysight(lab):
    emulator, client = lab.open("keysight-infiniivision")
    emulator.memory = 200_000
    client.do(":CHAN1:SCAL 0.1;OFFS 0.25")
    return emulator, client


def wait_for_trigger_checks(emulator):
    """Return once the armed scope has looked for a trigger several times, or has taken a record."""
    acquisition = emulator._acquisition
    until(lambda: acquisition.stage != "arming")
    waits = []
    wait = acquisition._cancel.wait  # It waits on this event between two looks.

    def counted_wait(seconds):
        waits.append(seconds)
        return wait(seconds)

    acquisition._cancel.wait = counted_wait
    until(lambda: len(waits) > TRIGGER_CHECKS or emulator.acquisitions)


def keysight_single(client):
    client.do(":SINGle")
    until(lambda: not int(client.ask(":OPER:COND?")) & 8)


def keysight_volts(client):
    *_, step_v, origin_v, reference = numbers(client.ask(":WAV:FORM WORD;PRE?"))
    return (client.block(":WAV:DATA?", ">u2") - reference) * step_v + origin_v


def test_a_keysights_points_follow_its_point_mode_and_acquisition_type(keysight):
    _, client = keysight
    assert client.ask(":WAV:FORM?;UNS?;BYT?;POIN?") == "BYTE;1;MSBF;+1000"
    assert client.ask(":WAV:POIN MAX;POIN:MODE?") == "MAX"
    assert int(client.ask(":WAV:POIN:MODE RAW;:WAV:POIN?")) == 50_000, "running, RAW gives the short record"
    keysight_single(client)
    assert int(client.ask(":WAV:POIN?")) == 200_000
    assert int(client.ask(":ACQ:POIN?")) > 200_000
    assert int(client.ask(":WAV:POIN:MODE NORM;:WAV:POIN?")) <= 62_500
    assert numbers(client.ask(":WAV:POIN 2000;POIN?;XINC?"), ";") == [2000, 5e-7], "decimated, not cropped"
    np.testing.assert_allclose(keysight_volts(client), signal_v(np.arange(2000) * 5e-7), atol=0.0021)
    assert client.ask(":WAV:POIN 99;:SYST:ERR?") == '-222,"Data out of range"'
    assert client.block(":ACQ:TYPE PEAK;:WAV:DATA?", "u2").size == 4000
    assert client.ask(":ACQ:TYPE AVER;:WAV:POIN:MODE RAW;:WAV:POIN?") == "+0"
    assert client.ask(":ACQ:TYPE NORM;:WAV:SOUR CHAN3;POIN?;:CHAN3:DISP?") == "+0;1"


def test_keysight_marks_clipping_and_holes(keysight):
    emulator, client = keysight
    emulator.inject("holes")
    client.do(":CHAN1:SCAL 0.01;:WAV:FORM WORD")
    keysight_single(client)
    codes = client.block(":WAV:DATA?", ">u2")
    assert codes[:900].min() == 0x0100
    assert codes.max() == 0xFF00
    assert codes[-1] == 0


def test_a_probe_ratio_rescales_the_volts_and_the_settings(keysight):
    _, client = keysight
    assert numbers(client.ask(":CHAN1:PROB 10;SCAL?;OFFS?"), ";") == [1.0, 2.5]
    assert keysight_volts(client).mean() == pytest.approx(3.0, abs=0.01)


def test_keysight_events_are_stale_until_read_and_a_trigger_while_arming_is_missed(keysight):
    emulator, client = keysight
    emulator.inject("slow-arm", seconds=0.3)
    assert client.ask(":TRIG:SWE NORM;SOUR EXT;:SING;:TRIG:FORC;:AER?;:AER?;:TER?;:TER?") == "+1;+0;+1;+0"
    until(lambda: client.ask(":AER?") == "+1")
    wait_for_trigger_checks(emulator)
    assert emulator.acquisitions == 0
    client.do(":TRIG:FORC")
    until(lambda: client.ask(":TER?") == "+1")


@pytest.mark.parametrize(
    ("setup", "fault", "triggers"),
    [
        (":TRIG:SWE NORM;SOUR EXT;LEV 1", None, True),
        (":TRIG:SWE NORM;SOUR CHAN2;LEV 1", None, True),
        (":TRIG:SWE NORM;SOUR CHAN1;LEV 0.3", None, True),
        (":TRIG:SWE NORM;SOUR EXT;LEV 4", None, False),
        (":TRIG:SWE NORM;SOUR CHAN1;LEV 0.7", None, False),
        (":TRIG:SWE AUTO", "single-is-normal", False),
        (":TRIG:SOUR EXT;LEV 1", "no-trigger", False),
    ],
)
def test_a_scope_triggers_only_on_an_edge_that_crosses_its_level(lab, keysight, setup, fault, triggers):
    emulator, client = keysight
    lab.sync.repeating = True
    if fault:
        emulator.inject(fault)
    client.do(f"{setup};:SING")
    if triggers:
        until(lambda: emulator.acquisitions)
    else:
        wait_for_trigger_checks(emulator)
    assert emulator.acquisitions == triggers


def test_digitize_blocks_every_connection_until_the_trigger(lab, keysight):
    emulator, client = keysight
    client.send(":TRIG:SWE NORM;SOUR EXT;LEV 1;:DIG CHAN1")
    until(lambda: emulator.log[-1] == ":DIG CHAN1")
    other = lab.connect(emulator)
    other.send(":WAV:POIN MAX;POIN?")
    until(lambda: emulator._acquisition)
    wait_for_trigger_checks(emulator)
    assert not emulator._busy.acquire(blocking=False), "another connection's command could run"
    lab.sync.repeating = True
    assert other.read_to() == b"+100000\n", "and it uses half the memory"


def test_a_keysight_can_cut_its_first_preamble_short(keysight):
    emulator, client = keysight
    emulator.inject("short-preamble")
    assert [client.ask(":WAV:PRE?").count(",") for _ in range(2)] == [0, 9]


def test_a_keysight_can_read_raw_back_as_max(keysight):
    emulator, client = keysight
    emulator.inject("raw-reads-max")
    assert client.ask(":WAV:POIN:MODE RAW;MODE?;MODE?") == "MAX;RAW"


def test_polling_can_keep_a_keysight_from_triggering(lab, keysight):
    emulator, client = keysight
    emulator.inject("poll-starves")
    client.do(":TRIG:SWE NORM;SOUR EXT;LEV 1;:SING")
    emulator._acquisition.polled_at = float("inf")  # As if polled without a pause.
    lab.sync.repeating = True
    wait_for_trigger_checks(emulator)
    assert emulator.acquisitions == 0
    client.ask(":AER?")
    until(lambda: emulator.acquisitions)


def test_a_keysight_can_send_a_prompt_after_a_reply(keysight):
    emulator, client = keysight
    emulator.inject("prompts")
    assert client.ask("*OPC?") == "1"
    assert client.ask("*OPC?") == ">> 1"


def test_a_keysight_can_take_ten_seconds_over_its_first_reply(keysight):
    emulator, client = keysight
    pauses = record_pauses(emulator)
    emulator.inject("slow-first-reply")
    client.ask("*IDN?")
    assert sum(pauses) == 10


def test_lf_data_keeps_the_volts(keysight):
    emulator, client = keysight
    emulator.inject("lf-data")
    keysight_single(client)
    np.testing.assert_allclose(keysight_volts(client), signal_v(np.arange(1000) * 1e-6), atol=0.0021)
    assert np.count_nonzero(client.block(":WAV:DATA?", "u1") == 10) >= 1000


@pytest.mark.parametrize("profile", ["tektronix-mso456", "tektronix-dpo3000"])
@pytest.mark.parametrize(("encoding", "dtype"), [("SRI", "<i2"), ("RIB", ">i2"), ("RPB", ">u2"), ("SRP", "u1")])
def test_a_tektronix_preamble_turns_its_codes_into_the_signal(lab, profile, encoding, dtype):
    _, client = lab.open(profile)
    client.do(f"HEAD OFF;:CH1:SCA 0.1;OFFS 0.15;POS -1;:HOR:SCA 2e-5;:DAT:ENC {encoding};WID {dtype[-1]};STOP 1e9")
    assert client.ask("ACQ:STOPA SEQ;STATE ON;*OPC?;NUMAC?;:TRIG:STATE?") == "1;1;SAVE"
    fields = numbers(client.ask("WFMO:XIN?;XZE?;PT_O?;YMU?;YOF?;YZE?"), ";")
    interval_s, zero_s, trigger_point, step_v, offset, zero_v = fields
    codes = client.block("CURV?", dtype)
    times_s = zero_s + (np.arange(codes.size) - trigger_point) * interval_s
    np.testing.assert_allclose((codes - offset) * step_v + zero_v, signal_v(times_s + 1e-4), atol=0.0021)
    assert step_v == pytest.approx(0.1 / (25 if dtype == "u1" else 6400))
    if profile == "tektronix-mso456":
        assert offset == 0
        assert zero_s == 0
    else:
        assert offset != 0
        assert trigger_point == 0


@pytest.mark.parametrize(("profile", "fields"), [("tektronix-mso456", 24), ("tektronix-dpo3000", 22)])
def test_a_tektronix_sends_headers_until_told_not_to_and_holds_back_its_events(lab, profile, fields):
    emulator, client = lab.open(profile)
    assert client.ask("ch1:sca?;*OPC?") == ":CH1:SCALE 100.0000E-3;1"
    assert client.ask("VERB OFF;*RST;:ACQ:STATE OFF;:TRIG:STATE?") == ":TRIG:STATE SAV"
    emulator.inject("no-wfid", after=1)
    assert [client.ask("HEAD OFF;:WFMO?").count(";") + 1 for _ in range(2)] == [fields, fields - 1]
    client.send("DAT:SOU CH2;:WFMO:YMU?")
    assert client.ask("ALLEV?").startswith("1,"), "events wait for *ESR?"
    assert client.ask("*ESR?;ALLEV?").startswith("16;2244,")


def test_an_mso456_takes_a_length_only_in_manual_mode_and_for_its_next_record(lab):
    _, client = lab.open("tektronix-mso456")
    assert client.ask("HEAD OFF;:HOR:MODE:RECO 5000;RECO?") == "1250", "read-only in AUTO mode"
    assert client.ask("HOR:MODE MAN;MODE:RECO 5000;RECO?;SAMPLER 48e6;SAMPLER?") == "5000;50.0000E+6"
    assert client.ask("ACQ:STOPA SEQ;STATE ON;*OPC?;:WFMO:NR_P?") == "1;1250", "DATa:STOP does not follow"
    assert client.ask("HOR:MODE:RECO 9000;:DAT:STOP 1e9;:WFMO:NR_P?") == "5000", "the old record stays"


@pytest.fixture
def mso456(lab):
    """An MSO 4, 5 or 6 that has stopped after one record."""
    emulator, client = lab.open("tektronix-mso456")
    client.ask("HEAD OFF;:HOR:MODE MAN;MODE:RECO 9000;:ACQ:STOPA SEQ;STATE ON;*OPC?")
    return emulator, client


def test_an_mso456_has_no_data_of_a_channel_that_was_off(mso456):
    _, client = mso456
    assert client.ask("DIS:GLO:CH2:STATE ON;STATE?;:DAT:SOU:AVAIL?") == "0;CH1"


def test_an_mso456_flags_clipping(mso456):
    _, client = mso456
    assert client.ask("CH1:SCA 0.01;:ACQ:STATE ON;*OPC?;:CH1:CLIP?") == "1;1"


def test_an_mso456_centres_its_position_in_delay_mode(mso456):
    _, client = mso456
    assert client.ask("HOR:POS 10;DEL:MOD ON;:HOR:POS?") == "50.0000E+0"


def test_an_mso456_can_report_completion_before_a_new_length_has_taken(mso456):
    emulator, client = mso456
    emulator.inject("slow-record-length", seconds=60)
    assert client.ask("HOR:MODE:RECO 2000;*OPC?;RECO?") == "1;9000"


def test_an_mso456_can_refuse_its_auxiliary_trigger(mso456):
    emulator, client = mso456
    emulator.inject("no-aux")
    assert client.ask("TRIG:A:EDGE:SOU AUX;SOU?;SOU AUX;SOU?") == "CH1;AUXILIARY"


def rigol_single(client):
    client.do(":SING;*WAI;:TFOR")
    until(lambda: client.ask(":TRIG:STAT?") == "STOP")
    client.do("*WAI")


@pytest.mark.parametrize("profile", RIGOLS)
@pytest.mark.parametrize("lf_data", [False, True])
def test_rigol_scaling_depth_and_modes(lab, profile, lf_data):
    emulator, client = lab.open(profile)
    depth = 12_000 if profile == "rigol-ds1000z" else 10_000
    client.do(f":CHAN1:PROB 1;SCAL 0.1;OFFS -0.25;:TIM:SCAL 2e-5;:STOP;:ACQ:MDEP {depth}")
    assert client.ask(":ACQ:MDEP?") == "AUTO", "ignored while stopped"
    assert float(client.ask(f":RUN;:ACQ:MDEP {depth};MDEP?")) == depth
    assert client.block(f":WAV:MODE RAW;STOP {depth};DATA?", "u1").size == depth // 10, "RAW needs a stopped scope"
    if lf_data:
        emulator.inject("lf-data")
    rigol_single(client)
    _, _, points, _, interval_s, _, _, step_v, origin, reference = numbers(client.ask(":WAV:STAR 101;PRE?"))
    assert points == {"rigol-ds1000z": 1200, "rigol-mso5000": depth, "rigol-dho": depth - 100}[profile]
    codes = client.block(":WAV:DATA?", "u1")
    wanted_v = signal_v(np.arange(100, depth) * interval_s)
    np.testing.assert_allclose((codes - origin - reference) * step_v, wanted_v, atol=0.0021)
    assert (10 in codes) == lf_data


def test_the_dho_gives_the_preamble_of_a_real_capture_and_is_slow_to_see_a_new_depth(lab):
    _, client = lab.open("rigol-dho")
    client.do(":CHAN1:PROB 1;SCAL 0.05;OFFS -0.1514539;:ACQ:MDEP 1k;:WAV:FORM WORD;MODE RAW;STOP 10000;:ACQ:MDEP 10k")
    rigol_single(client)
    assert numbers(client.ask(":WAV:PRE?"))[7:] == pytest.approx([6.6667e-06, -22718, 32768], rel=1e-5)
    codes = client.block(":WAV:DATA?", "<u2")
    assert codes.size == 1000
    assert codes[0] == pytest.approx(55480 - 0.0029 / 6.6667e-06, abs=10)
    assert client.block(":WAV:MODE NORM;MODE RAW;DATA?", "<u2").size == 10_000
    assert client.ask(":ACQ:MDEP?") == "1.000E+4"


def test_a_rigol_shows_the_old_state_and_record_just_after_single(lab):
    emulator, client = lab.open("rigol-ds1000z")
    client.do(":CHAN1:PROB 1;SCAL 0.2")
    rigol_single(client)
    old = client.block(":WAV:DATA?", "u1")
    lab.scope.lift_v = 0.2
    emulator.inject("slow-arm", seconds=60)
    assert client.ask(":SING;:TRIG:STAT?") == "STOP"
    assert np.array_equal(client.block(":WAV:DATA?", "u1"), old)
    lab.sync.repeating = True
    emulator.inject("hidden-cycle")
    assert client.ask(":TRIG:EDG:SOUR CHAN2;LEV 10;:SING;:TRIG:STAT?") == "STOP"
    assert emulator.acquisitions == 2
    assert client.block(":WAV:DATA?", "u1").mean() == pytest.approx(old.mean() + 25, abs=0.1)


def test_a_ds1000z_limits_its_transfers_and_can_send_an_empty_one(lab):
    emulator, client = lab.open("rigol-ds1000z")
    assert client.ask(":CHAN2:DISP ON;:ACQ:MDEP 600000;MDEP?;:TRIG:EDG:SOUR EXT;SOUR?") == "600000;CHAN1"
    rigol_single(client)
    sizes = [client.block(f":WAV:MODE RAW;STOP {stop};DATA?", "u1").size for stop in (250_000, 250_001)]
    assert sizes == [250_000, 0]
    emulator.inject("empty-block")
    emulator.inject("zero-xinc")
    assert client.block(":WAV:STOP 9;DATA?", "u1").size == 0
    assert numbers(client.ask(":WAV:PRE?"))[4] == 0


def test_an_mso5000_does_not_answer_for_data_at_td(lab):
    emulator, client = lab.open("rigol-mso5000")
    seen = []
    lab.scope.on_acquire = lambda: seen or seen.append(client.ask(":WAV:DATA?;:TRIG:STAT?"))
    client.send(":TRIG:EDG:SOUR CHAN2;:SING;*WAI;:TFOR")
    until(lambda: emulator.acquisitions)
    assert seen == ["TD"]

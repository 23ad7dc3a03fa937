"""Each family's own traps and quirks, against its emulator."""

import numpy as np
import pytest

import ocdma_bench as ob
from instruments.emulators.generators.keysight_awg import M8194A
from instruments.emulators.generators.tektronix_awg import Awg70002
from instruments.errors import InstrumentError, InterlockError, LimitError
from instruments.transport.port import Fault
from ocdma_bench.bench.emulation import EmulatedBench
from tests.instruments.drivers.scripted import NO_ERROR, hello, scripted
from tests.instruments.drivers.stations import every, station

pytestmark = pytest.mark.timeout(60)
FAST = [name for _, name in every("generator") if "-m81" in name or "-awg" in name]


def test_prawndo_left_in_the_middle_of_an_upload_by_another_program():
    with station("generator", "prawndo", timeout_s=1.0) as at:
        at.driver.link.expect("adm 0 1000", "ready")
        at.driver.link.drop()
        at.switch(False)
        at.work()


def test_a_prawndos_refusals_of_filler_are_not_taken_for_a_later_reply():
    opening = "ver -> Version: 1.3.1\n" * 2 + "brd -> board: pico1\nndb -> ok"
    refusal = b"Invalid command: "
    replies = refusal + b"\r\n" + 3 * (refusal + bytes(110)) + b"Version: 1.3.1\r\nok\r\n"
    with scripted("generator", opening, (b"cls\n", replies), address="COM3", profile="prawndo") as generator:
        generator.link.write("cls")
        assert generator.link.ready


@pytest.mark.parametrize("name", [name for _, name in every("generator")])
def test_an_impossible_waveform_is_refused_before_anything_is_set(name):
    with station("generator", name) as at:
        if hasattr(at.driver, "ask_limits"):
            at.driver.ask_limits(1)
        at.transcript.clear()
        good = at.waveform()
        rate_hz = at.rate_hz()
        limits = at.driver.limits
        too_long = np.broadcast_to(np.float32(0), (1, limits.max_points + limits.granule))
        wrong = [(good + 11, rate_hz), (good * np.nan, rate_hz), (too_long, rate_hz), (good[0], rate_hz)]
        wrong += [(good, 1.01 * limits.max_sample_rate_hz), (good, 0.99 * min(limits.bands_hz)[0])]
        if limits.granule > 1:
            wrong.append((np.zeros((1, limits.min_points + 1)), rate_hz))
        for volts, rate_hz in wrong:
            with pytest.raises(LimitError):
                at.driver.load(volts, rate_hz)
        with pytest.raises(InstrumentError, match="Load one"):
            at.switch(True)
        assert [line for line in at.transcript if " > " in line and "?" not in line] == []


@pytest.mark.parametrize("name", ["keysight-33600a", "tektronix-afg31000"])
def test_a_steady_level_can_be_played(name):
    with station("generator", name) as at:
        at.work()
        for level_v in (1.25, at.driver.limits.range_v.high, at.driver.limits.range_v.low):
            at.driver.load(np.full((1, 64), level_v), 1e6)
            assert at.is_on()
            assert at.optics.generator.waveform.volts[0] == pytest.approx(level_v, abs=2e-3)


def test_reloads_leave_the_output_alone_until_the_memory_is_full():
    with station("generator", "keysight-33500b", timeout_s=5) as at:
        volts = np.resize([0.0, 1.0], (1, 300_000))
        at.driver.load(volts, 20e6)
        at.switch(True)
        breaks = []
        for turn in range(1, 5):
            at.transcript.clear()
            at.driver.load(np.roll(volts, turn), 20e6)
            breaks.append(any(line.endswith("> OUTP1 0") for line in at.transcript))
            assert at.is_on()
            assert at.optics.generator.waveform.volts[0, 0] == pytest.approx(turn % 2, abs=1e-3)
        assert breaks == [False, False, True, False]
        assert at.driver.take_events() == []


def test_two_afg_lanes_leave_the_stored_waveforms_alone():
    with station("generator", "tektronix-afg3000") as at:
        at.work()
        assert not any(name.startswith("USER") for name in at.emulator.memory)


def test_an_afg_with_one_edit_memory_overwrites_only_the_slot_it_is_given():
    def profiles(**keys):
        return {"tektronix-afg3000": {"generator": {"edit_memories": 1, **keys}}}

    with station("generator", "tektronix-afg3000", profiles=profiles()) as at:
        at.transcript.clear()
        with pytest.raises(LimitError, match="user_slot"):
            at.work()
        assert at.transcript == []
    with station("generator", "tektronix-afg3000", profiles=profiles(user_slot=4)) as at:
        at.work()
        at.emulator.inject("ignore", on="DATA:COPY")
        at.work()
        assert [name for name in at.emulator.memory if name.startswith("USER")] == ["USER4"]


def test_a_long_waveform_is_checked_without_the_read_that_hangs_an_afg31000():
    with station("generator", "tektronix-afg31000", timeout_s=2) as at:
        at.driver.load(np.resize([0.0, 1.0, 0.5], (1, 100_000)), 25e6)
        assert at.driver.take_events() == []


def test_afg_levels_rounded_to_a_millivolt_will_do():
    with station("generator", "tektronix-afg3000") as at:
        at.emulator.on(at.emulator._find("SOUR1:VOLT:HIGH?")[0], lambda _: round(at.emulator.sources[1].high_v / 2, 3))
        at.driver.load(np.array([[0.0, 0.1004]]), 1e6)
        assert at.driver.take_events() == []


@pytest.mark.parametrize("name", ["keysight-33500b", "tektronix-afg3000"])
def test_what_a_hand_changes_between_loads_is_put_right(name):
    with station("generator", name) as at:
        at.work()
        vars(at.emulator.sources[2]).update(polarity="INVerted", load_ohm=1e3, burst=True)
        at.work()


def test_an_afg31000_may_call_either_edit_memory_emem():
    steps = "SOUR2:FUNC:SHAP EMEM2\nSOUR2:FUNC:SHAP? -> EMEM\nSOUR2:FUNC:SHAP EMEM2\nSOUR2:FUNC:SHAP? -> SIN"
    with scripted("generator", hello("TEKTRONIX,AFG31102,C1,SCPI:99.0 FV:1.6.1"), NO_ERROR, steps) as generator:
        generator._select(2, "EMEM2")
        with pytest.raises(Fault, match="did not take"):
            generator._select(2, "EMEM2")


@pytest.mark.parametrize(("name", "cap_hz"), [("keysight-33500b", 62.5e6), ("keysight-33600a", 250e6)])
def test_the_waveform_filter_is_off_wherever_the_rate_allows(name, cap_hz):
    with station("generator", name) as at:
        for rate_hz, wanted in ((cap_hz, "OFF"), (1.01 * cap_hz, "STEP"), (1e6, "OFF")):
            assert at.driver.load(at.waveform(), rate_hz) == rate_hz
            assert [source.filter for source in at.emulator.sources.values()] == [wanted] * 2
        assert at.driver.take_events() == []


@pytest.mark.parametrize(("model", "outputs"), [("33509B", 1), ("33510B", 2), ("33519B", 1), ("33520B", 2)])
def test_a_33500b_whose_arbitrary_waveforms_are_an_option(model, outputs):
    greeting = hello(f"Agilent Technologies,{model},MY1,4.00-1.19-2.00-58-00") + NO_ERROR
    with scripted("generator", greeting, '*OPT? -> "0,ARB"') as generator:
        assert generator.limits.outputs == outputs
    with (
        pytest.raises(InstrumentError, match="only with the option ARB"),
        scripted("generator", greeting, '*OPT? -> "0"'),
    ):
        pass


@pytest.mark.parametrize(("model", "points"), [("AFG3021", 65_536), ("AFG3022", 65_536), ("AFG3022B", 131_072)])
def test_the_first_afg3020_models_hold_half_as_much(model, points):
    with scripted("generator", hello(f"TEKTRONIX,{model},C1,SCPI:99.0 FV:1.1.5") + NO_ERROR) as generator:
        assert generator.limits.max_points == points


@pytest.mark.parametrize("profile", [None, "prawndo"])
def test_a_prawndo_that_cannot_start_by_itself_is_refused(profile):
    def before(emulator, _):
        emulator.firmware = "1.3.0"

    with (
        pytest.raises(InstrumentError, match=r"firmware 1\.3\.0"),
        station("generator", "prawndo", before=before, profile=profile),
    ):
        pass


@pytest.mark.parametrize(
    ("name", "upload"),
    [("keysight-33500b", "128 bytes by `SOUR1:DATA:ARB:DAC"), ("tektronix-afg3000", "128 bytes by `DATA:DATA")],
)
def test_silence_after_an_upload_names_the_upload_and_its_size(name, upload):
    with station("generator", name) as at:
        at.hurry()
        at.emulator.inject("silent", on="*OPC?", times=None, after=1)
        with pytest.raises(InstrumentError, match=f"the upload of {upload}"):
            at.work()


@pytest.mark.parametrize("name", FAST)
def test_a_fast_generator_plays_every_number_of_lanes_in_every_band(name):
    with station("generator", name) as at:
        for lanes in range(at.driver.limits.outputs, 0, -1):
            for rate_hz in sum(at.driver.limits.for_lanes(lanes).bands_hz, ())[:: 1 if lanes == 1 else 99]:
                at.turn += 1
                volts = at.waveform(lanes) / at.turn  # Down to well below the least amplitude.
                assert at.driver.load(volts, rate_hz) == pytest.approx(rate_hz)
                at.switch(True)
                played = at.optics.generator.waveform
                assert played.sample_rate_hz == pytest.approx(rate_hz)
                np.testing.assert_allclose(played.volts, volts, atol=2e-3)
        assert at.driver.take_events() == []


@pytest.mark.parametrize("name", FAST)
def test_a_fast_generator_keeps_its_outputs_on_and_verifies_them_at_each_load(name):
    with station("generator", name) as at:
        at.work()
        settings = at.emulator.settings
        settings.rate_hz *= 1.01
        settings.channels[1].amplitude_v = 0.4
        at.transcript.clear()
        at.work()
        assert not any("> OUTP1:STAT 0" in line or "> :OUTP1 0" in line for line in at.transcript)


def test_an_m8190a_keeps_its_width_and_route_and_plays_whole_samples():
    def before(emulator, _):
        emulator.settings.rate_hz = 1e9
        for channel in emulator.settings.channels.values():
            vars(channel).update(width="WPRecision", route="DC", pulse="RZ", offset_v=0.2)

    with station("generator", "keysight-m8190a", before=before) as at:
        limits = at.driver.limits
        assert limits.granule == 48
        assert limits.max_sample_rate_hz == 8e9
        assert limits.range_v.high == 0.5
        at.work()
        at.emulator.settings.channels[2].route = "AC"
        with pytest.raises(InstrumentError, match="channel 2 routed to 'AC'"):
            at.work()


def test_a_tektronix_awg_leaves_other_waveforms_alone_and_honours_all_outputs_off():
    def before(emulator, _):
        emulator.waveforms["theirs"] = np.zeros(2400, "<f4")
        for channel in emulator.settings.channels.values():
            channel.path = "DCHV"
            channel.bits = 12

    with station("generator", "tektronix-awg5200", before=before) as at:
        assert at.driver.limits.range_v.high == 2.5
        for _ in range(3):
            at.work()
        assert sorted(at.emulator.waveforms) == ["ocdma_1a", "ocdma_2a", "theirs"]
        assert at.emulator.settings.channels[1].bits == 16
        at.emulator.settings.all_off = True
        assert "All Outputs Off" in at.driver.faults()[0]
        with pytest.raises(InterlockError, match="Release it"):
            at.work()


def test_an_awg70001_says_itself_what_it_can_play(monkeypatch):
    one_channel = {"OPTIONS": "150", "CHANNELS": 1, "RATES_HZ": (1.49e3, 50e9), "LEAST_POINTS": 4800, "GRANULE": 2}
    for name, value in one_channel.items():
        monkeypatch.setattr(Awg70002, name, value)
    with station("generator", "tektronix-awg70000") as at:
        limits = at.driver.limits
        assert limits.outputs == 1
        assert limits.max_sample_rate_hz == 50e9
        assert limits.min_points == 4800
        assert limits.granule == 2
        at.work()


def test_a_two_channel_m8194a_left_with_markers_has_all_its_outputs_switched_off(monkeypatch):
    def before(emulator, _):
        emulator.settings.mode = "DCMarker"
        emulator.settings.channels[2].on = True

    monkeypatch.setattr(M8194A, "OPTIONS", "002")
    with station("generator", "keysight-m8194a", before=before) as at:
        assert at.driver.limits.outputs == 2
        assert at.driver.output_enabled
        at.work()
        assert [channel.on for channel in at.emulator.settings.channels.values()] == [True, False, False, True]


@pytest.mark.parametrize(
    ("name", "upload"),
    [("tektronix-afg3000", "DATA:DATA"), ("keysight-m8195a", ":TRAC1:DATA"), ("tektronix-awg5200", "WLIS:WAV:DATA")],
)
def test_a_lost_upload_is_a_fault_and_not_a_doubt_though_its_check_is_a_precaution(name, upload):
    with station("generator", name) as at:
        at.emulator.inject("ignore", on=upload)
        at.work()
        assert "did not take: it reads back as 'other samples'" in at.driver.take_events()[0]
        assert at.driver.precautions.unconfirmed == []


@pytest.mark.slow
def test_a_load_that_fails_in_mid_run_is_named_as_the_cause():
    with EmulatedBench({}, {"frame.payload_symbols": 64}) as emulated:
        emulated.emulators["scope"].memory = 20_000
        emulated.inject("generator:reject,on=SOUR1:DATA:ARB:DAC,after=1,times=always")
        with ob.Bench.open(emulated.bench_settings()) as bench, pytest.raises(InstrumentError, match="DATA:ARB:DAC"):
            bench.measure(bits=100)

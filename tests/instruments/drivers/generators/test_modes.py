"""Generators that were left in a stray mode, that lack a command, or that can do more than their profiles say."""

import numpy as np
import pytest

from instruments.errors import InstrumentError, LimitError
from instruments.roles import unconfirmed_of
from tests.instruments.drivers.stations import TIMEOUT_S, quick, station

pytestmark = pytest.mark.timeout(60)


def amended(name, **keys):
    return {name: quick()[name] | {"generator": keys}}


def lacking(*commands):
    def before(emulator, _):
        for command in commands:
            emulator.inject("unknown", on=command)

    return before


def unconfirmed_modes(driver):
    return [unconfirmed.precaution.mode for unconfirmed in unconfirmed_of(driver)]


@pytest.mark.parametrize("name", [pytest.param("keysight-m8194a", marks=pytest.mark.slow), "keysight-m8196a"])
def test_a_generator_with_no_run_mode_and_no_gate_plays_and_is_asked_once(name):
    with station("generator", name, before=lacking(":INIT:CONT", ":INIT:GATE")) as at:
        at.hurry()
        at.work()
        at.work()
        assert unconfirmed_modes(at.driver) == ["the run mode", "the gate"]
        assert sum(line.startswith(":INIT:GATE") for line in at.emulator.log) == 1


@pytest.mark.parametrize(
    ("name", "channel", "stray"),
    [
        ("keysight-m8195a", 1, {"arming": "ARMed"}),
        ("keysight-m8190a", 2, {"continuous": False, "gated": True, "arming": "ARMed"}),
        ("tektronix-awg5200", 1, {"dac_mode": "MIX"}),
        ("tektronix-awg5200", 2, {"dac_mode": "RZ"}),
    ],
)
def test_a_stray_mode_is_put_right(name, channel, stray):
    with station("generator", name) as at:
        vars(at.emulator.settings.channels[channel]).update(stray)
        at.work()
        assert unconfirmed_modes(at.driver) == []


def test_off_reaches_the_complement_outputs_of_an_m8190a():
    def before(emulator, _):
        emulator.settings.channels[2].complement_on = True

    with station("generator", "keysight-m8190a", before=before) as at:
        assert at.driver.output_enabled
        assert "complement = true" in at.driver.take_events()[0]
        at.switch(False)
        assert not at.emulator.settings.channels[2].complement_on
        at.emulator.settings.channels[1].complement_on = True
        at.emulator.inject("ignore", on=":OUTP1:COMP", times=None)
        with pytest.raises(InstrumentError, match="MAY STILL BE ON"):
            at.switch(False)


def test_an_m8190a_that_drives_a_differential_input_switches_the_complement_with_its_lane():
    with station("generator", "keysight-m8190a", profiles=amended("keysight-m8190a", complement=True)) as at:
        at.driver.load(at.waveform(lanes=1), at.rate_hz())
        at.switch(True)
        assert [channel.complement_on for channel in at.emulator.settings.channels.values()] == [True, False]
        at.switch(False)
        assert not at.emulator.settings.channels[1].complement_on


@pytest.mark.parametrize("name", ["keysight-m8190a", "keysight-m8195a", "tektronix-awg70000"])
def test_a_fast_generator_is_stopped_when_it_goes_off(name):
    with station("generator", name) as at:
        at.work()
        at.switch(False)
        run_state = "AWGC:RST?" if name.startswith("tektronix") else ":STAT:OPER:RUN:COND?"
        assert at.driver.link.number(run_state) == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["keysight-33500b", "keysight-m8195a", "tektronix-awg70000"])
def test_the_lack_of_opc_costs_one_query(name):
    with station("generator", name, before=lacking("*OPC?"), timeout_s=2 * TIMEOUT_S) as at:
        at.work()
        at.work()
        assert list(at.emulator.log).count("*OPC?") == 1
        assert unconfirmed_modes(at.driver) == ["the end of slow commands"]


@pytest.mark.slow
def test_a_keysight_awg_that_does_not_list_its_options_has_every_output_switched_off():
    with station("generator", "keysight-m8196a", before=lacking("*OPT?"), timeout_s=2 * TIMEOUT_S) as at:
        at.emulator.settings.channels[3].on = True
        at.switch(False)
        assert not at.emulator.settings.channels[3].on


@pytest.mark.parametrize(
    ("name", "guess", "shape", "rate_hz"),
    [
        ("keysight-33500b", {"max_sample_rate_hz": 100e6}, (1, 64), 200e6),
        ("keysight-33500b", {"max_points": 100}, (1, 5000), 1e6),
        ("keysight-33500b", {"channels": 1}, (2, 64), 1e6),
        ("tektronix-afg3000", {"max_points": 100, "channels": 1}, (2, 5000), 1e6),
        ("keysight-m8196a", {"rate_bands_hz": [[85e9, 90e9]]}, (1, 128), 92e9),
        ("keysight-m8195a", {"rate_bands_hz": [[60e9, 62e9]]}, (1, 2560), 54e9 / 4),
        ("tektronix-awg5200", {"top_rates_hz": {"50": 1e9}}, (1, 2400), 4e9),
    ],
)
def test_the_instrument_is_asked_before_a_guess_of_its_profile_refuses(name, guess, shape, rate_hz):
    with station("generator", name, profiles=amended(name, **guess)) as at:
        range_v = at.driver.limits.range_v
        assert at.driver.load(np.resize([0.1, -0.1], shape), rate_hz) == pytest.approx(rate_hz)
        limits = at.driver.limits
        at.driver.link.drop()
        at.driver.state()
        assert at.driver.limits == limits, "what it said outlasts a reconnection"
        assert limits.range_v == range_v


def test_a_guess_stands_where_the_instrument_cannot_be_asked():
    with station("generator", "tektronix-afg31000") as at:
        at.hurry()
        with pytest.raises(LimitError, match="2 outputs is refused"):
            at.driver.load(np.zeros((2, 64)), 1e6)


def test_a_profiles_limit_on_the_drive_is_never_put_to_the_instrument():
    with station("generator", "keysight-33500b", profiles=amended("keysight-33500b", peak_v=1.0)) as at:
        at.driver.ask_limits(2)
        at.transcript.clear()
        with pytest.raises(LimitError, match="drive: 2 V is refused"):
            at.driver.load(np.resize([0.0, 2.0], (1, 64)), 1e6)
        assert at.transcript == []

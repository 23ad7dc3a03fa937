"""Each family's own traps and quirks, against its emulator."""

from dataclasses import replace
from threading import Event, Timer

import numpy as np
import pytest

from instruments.errors import CancelledError, InstrumentError, LimitError
from tests.instruments.drivers.scopes.cases import SETUP
from tests.instruments.drivers.stations import every, quick, side_by_side, station

pytestmark = pytest.mark.timeout(60)
SCOPES = [name for _, name in every("scope") if name != "red-pitaya"]
each_scope = pytest.mark.parametrize("name", SCOPES)
NEVER = replace(SETUP, trigger="ch2", trigger_level_v=4.5)
FAMILIES = [("keysight-infiniivision", ":SING"), ("tektronix-mso456", "ACQ:STATE"), ("rigol-dho", ":SING")]


def test_polling_keeps_the_pace_that_old_keysight_firmware_needs():
    with station("scope", "keysight-infiniivision", profiles={"keysight-infiniivision": {}}, timeout_s=2) as at:
        at.emulator.inject("poll-starves", times=None)
        at.emulator.inject("single-is-normal", times=None)
        at.work()
        assert at.driver.take_events() == []


def test_a_slow_first_reply_is_waited_for_on_each_new_connection():
    with station("scope", "keysight-infiniivision", profiles=quick(first_reply_s=2.0, attempts=2)) as at:
        at.hurry()
        at.emulator.inject("slow-first-reply", seconds=0.4)
        at.emulator.inject("cut")
        assert at.driver.state()


def test_a_trigger_that_never_comes_is_named():
    def check(name):
        with station("scope", name, profiles=quick(attempts=2)) as at:
            at.driver.configure(NEVER)
            at.hurry()
            with pytest.raises(InstrumentError, match="no trigger on ch2"):
                at.driver.acquire()

    side_by_side(check, [name for name, _ in FAMILIES])


@pytest.mark.parametrize(("name", "start"), FAMILIES)
def test_the_held_record_is_never_handed_out_as_a_new_one(name, start):
    with station("scope", name) as at:
        at.driver.configure(SETUP)
        at.hurry()
        fault = at.emulator.inject("ignore", on=start, after=int(start == "ACQ:STATE"))
        at.optics.attenuator.attenuation_db = 20
        assert at.driver.acquire().volts.mean() == pytest.approx(at.optics.power_meter.read_power_w() * 5e3, rel=0.2)
        assert fault.fired
        assert at.driver.take_events()


def test_a_rigol_whose_cycle_is_too_quick_to_see_still_gives_new_records():
    with station("scope", "rigol-ds1000z") as at:
        at.driver.configure(replace(SETUP, trigger="ch2"))
        fault = at.emulator.inject("hidden-cycle", times=None)
        assert not np.array_equal(at.driver.acquire().codes, at.driver.acquire().codes)
        assert fault.fired
        assert at.driver.take_events() == []


@pytest.mark.parametrize("name", [name for name, _ in FAMILIES])
def test_cancelling_ends_the_wait_for_a_trigger(name):
    with station("scope", name, timeout_s=30) as at:
        at.driver.configure(NEVER)
        cancel = Event()
        with pytest.raises(CancelledError):
            at.driver.acquire(Timer(0.01, cancel.set).start, cancel)
        at.work()


def test_a_screen_that_will_not_move_is_widened_until_it_covers():
    with station("scope", "tektronix-dpo3000") as at:
        at.emulator.inject("ignore", on="CH1:OFFS", times=None)
        shown = at.driver.configure(SETUP)
        assert shown.low_v == -shown.high_v
        assert shown.high_v >= SETUP.high_v
        assert "trying a coarser scale" in at.driver.take_events()[0]


@each_scope
def test_clipping_shows_at_either_end(name):
    with station("scope", name) as at:  # The signal is near 0.11 V.
        for low_v, clipped in ((-0.9, True), (0.6, True), (-0.1, False)):
            shown = at.driver.configure(replace(SETUP, low_v=low_v, high_v=low_v + 0.35))
            assert shown.low_v <= low_v
            assert shown.high_v >= low_v + 0.35
            assert at.driver.acquire().clipped_fraction == clipped


@each_scope
def test_a_long_record_covers_the_request_without_being_much_longer(name):
    with station("scope", name, timeout_s=10) as at:
        if name == "keysight-infiniivision":
            at.emulator.memory = 500_000
        shown = at.driver.configure(replace(SETUP, sample_rate_hz=40e6, samples=270_001))
        trace = at.driver.acquire()
    assert trace.codes.size == shown.samples < 2.5 * 270_001
    assert shown.sample_rate_hz >= 40e6 * 0.999
    assert shown.samples / shown.sample_rate_hz >= 270_000 / 40e6
    assert abs(trace.start_s) < 2 * trace.sample_interval_s


@pytest.mark.parametrize(
    "change",
    [
        {"channel": 5},
        {"samples": 10**9},
        {"sample_rate_hz": 1e12},
        {"high_v": 500.0},
        {"low_v": np.nan},
        {"trigger": "external"},
    ],
)
def test_an_impossible_set_up_is_refused_before_anything_is_sent(change):
    with station("scope", "rigol-ds1000z") as at:
        at.transcript.clear()
        with pytest.raises(LimitError, match="DS1054Z"):
            at.driver.configure(replace(SETUP, **change))
        assert at.transcript == []


@pytest.mark.parametrize("name", [name for _, name in every("scope")])
def test_every_sample_that_the_scope_took_is_read(name):
    with station("scope", name) as at:
        at.driver.configure(replace(SETUP, samples=7000))
        trace = at.driver.acquire()
        taken = at.emulator._record.sweep
    assert trace.codes.size == taken.points
    assert trace.sample_rate_hz == pytest.approx(taken.rate_hz)


@pytest.mark.parametrize(("samples", "trigger"), [(13_000, "free"), (50_000, "ch2")])
def test_a_far_longer_or_a_triggered_record_is_cut_but_not_thinned(samples, trigger):
    with station("scope", "rigol-mso5000") as at:
        at.driver.configure(replace(SETUP, samples=samples, trigger=trigger))
        trace = at.driver.acquire()
        taken = at.emulator._record.sweep
    assert trace.codes.size == samples
    assert trace.sample_rate_hz == pytest.approx(taken.rate_hz)


def test_an_infiniivision_that_goes_on_thinning_is_named():
    with station("scope", "keysight-infiniivision") as at:
        at.emulator.inject("ignore", on=":WAV:POIN", times=None)
        with pytest.raises(InstrumentError, match="`:WAV:POIN MAX` did not take"):
            at.work()

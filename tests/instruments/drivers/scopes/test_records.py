"""No record is taken otherwise than set up, dropped unsaid, or copied needlessly; slow scopes are waited for."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from instruments.drivers.scopes.lecroy import parse_waveform
from instruments.errors import InstrumentError, LimitError
from instruments.trace import Trace
from tests.instruments.drivers.scopes.cases import SETUP
from tests.instruments.drivers.stations import DRIVERS, quick, station

pytestmark = pytest.mark.timeout(120)


def at_the_panel(at, command):
    with at.emulator._busy:
        at.emulator._respond(command.encode())


@pytest.mark.parametrize(
    ("name", "command", "setting"),
    [
        ("keysight-infiniivision", ":ACQ:TYPE HRES", "acquisition"),
        ("keysight-infiniivision", ":CHAN1:IMP ONEM", "impedance"),
        ("keysight-infiniium", ":ACQ:AVER 1", "averaging"),
        ("lecroy-xstream", "VBS 'app.Acquisition.C1.EnhanceResType = \"2bits\"'", "noise_filter"),
        ("tektronix-mso456", "ACQ:MOD HIR", "acquisition"),
        ("tektronix-dpo70000", "ACQ:SAMP ET", "sampling"),
        ("rigol-dho", ":CHAN1:COUP AC", "coupling"),
    ],
)
def test_a_record_taken_with_a_changed_setting_is_dropped_and_the_setting_put_back(name, command, setting):
    with station("scope", name) as at:
        at.driver.configure(SETUP)
        before = at.driver.state()
        assert at.driver.acquire().retaken == 0
        at_the_panel(at, command)
        assert at.driver.acquire().retaken == 1
        events = " ".join(at.driver.take_events())
        assert f"{setting} went from" in events
        assert "dropped 1 record" in events
        assert at.driver.state() == before


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("keysight-infiniivision", ":CHAN1:BWL 1"),
        ("lecroy-xstream", "VBS 'app.Acquisition.C1.BandwidthLimit = \"20MHz\"'"),
        ("tektronix-dpo3000", "CH1:BAN 20e6"),
        ("rigol-ds1000z", ":CHAN1:BWL 20M"),
    ],
)
def test_a_filter_is_the_operators_to_choose_but_not_in_mid_run(name, command):
    with station("scope", name) as at:
        at.driver.configure(SETUP)
        at_the_panel(at, command)
        with pytest.raises(InstrumentError, match="no longer records as it did: bandwidth went from"):
            at.driver.acquire()
        at.work()


@pytest.mark.parametrize("name", ["keysight-infiniium", "lecroy-xstream"])
def test_a_record_that_could_not_be_read_is_counted(name):
    with station("scope", name) as at:
        at.driver.configure(SETUP)
        at.emulator.inject("cut", on=DRIVERS["scope", name][0])
        assert [at.driver.acquire().retaken for _ in range(2)] == [1, 0]


@pytest.mark.parametrize("duration_s", [0.02, 0.6])
def test_a_dho_gets_its_timebase_while_it_runs_and_does_not_roll(duration_s):
    with station("scope", "rigol-dho") as at:
        shown = at.driver.configure(replace(SETUP, sample_rate_hz=5000 / duration_s))
        assert shown.samples / shown.sample_rate_hz >= duration_s
        assert at.driver.acquire().start_s == 0
        assert at.driver.take_events() == []


@pytest.mark.parametrize("rate_hz", [20e6, 40e6, 100e6, 1e9])
def test_a_ds1054z_reaches_the_rate_through_stale_readings_and_halved_rates(rate_hz):
    with station("scope", "rigol-ds1000z") as at:
        shown = at.driver.configure(replace(SETUP, sample_rate_hz=rate_hz))
        assert shown.sample_rate_hz >= rate_hz
        assert shown.samples / shown.sample_rate_hz >= 5000 / rate_hz
        assert at.driver.take_events() == []


@pytest.mark.slow
def test_each_retry_waits_longer_for_a_rigol_that_lingers_at_stop():
    with station("scope", "rigol-ds1000z", profiles=quick(settle_s=0.2, attempts=5)) as at:
        at.emulator.inject("slow-arm", times=None, seconds=1.0)
        at.driver.configure(SETUP)
        assert "the previous one came again" in " ".join(at.driver.take_events())
        at.work()
        assert at.driver.take_events() == [], "it has learnt how long arming takes"


def test_each_retry_gives_a_read_back_longer():
    with station("scope", "keysight-infiniivision", profiles=quick(read_back_s=0.02)) as at:
        allowed_s = []
        at.emulator.inject("ignore", on=":TRIG:SWE", times=2)
        at.driver.run(lambda: allowed_s.append(at.driver.link.read_back_s) or at.driver.link.set(":TRIG:SWE", "NORM"))
        assert allowed_s == [0.02, 0.04, 0.08]


@pytest.mark.parametrize("empty_blocks", [0, 3])
def test_an_mso5000_that_is_asked_too_soon_is_asked_again_for_the_same_record(empty_blocks):
    with station("scope", "rigol-mso5000", profiles=quick(settle_s=5)) as at:
        at.driver.configure(SETUP)
        at.emulator.copying_s = 0.2
        taken = at.emulator.acquisitions
        if empty_blocks:
            at.emulator.inject("empty-block", times=empty_blocks)
        assert at.driver.acquire().retaken == 0
        assert at.emulator.acquisitions == taken + 1


def test_a_tektronix_measurement_warning_is_logged_once_and_hides_no_error():
    with station("scope", "tektronix-mso456") as at:
        at.emulator.inject("measurement-warning", times=None)
        at.work()
        at.work()
        (event,) = at.driver.take_events()
        assert "547" in event
        at.driver.link.write("ACQ:STATE ON;:NONSENSE")
        assert at.driver.faults() == ['113,"Undefined header; "']


@pytest.mark.parametrize("name", ["keysight-infiniium", "lecroy-xstream", "tektronix-dpo70000"])
def test_a_fast_scope_is_50_ohm_only_and_reaches_its_top_rate(name):
    with station("scope", name) as at:
        with pytest.raises(LimitError, match="only DC-coupled 50 ohm"):
            at.driver.configure(replace(SETUP, impedance_ohm=1e6))
        top_hz = at.driver.limits.max_sample_rate_hz
        if name == "lecroy-xstream":
            with pytest.raises(LimitError, match="only on channels 2 and 3"):
                at.driver.configure(replace(SETUP, sample_rate_hz=top_hz))
        for trigger in ("ch2", "external"):
            shown = at.driver.configure(
                replace(SETUP, sample_rate_hz=top_hz, channel=3, trigger=trigger, trigger_level_v=0.3)
            )
            trace = at.driver.acquire()
            assert shown.sample_rate_hz == top_hz
            assert trace.codes.size == pytest.approx(SETUP.samples, abs=2)
            assert abs(trace.start_s) < 1 / top_hz


def test_a_lecroy_whose_rate_cannot_be_set():
    with station("scope", "lecroy-xstream", profiles={"lecroy-xstream": {"scope": {"fixed_rate": False}}}) as at:
        at.emulator.inject("no-fixed-rate")
        at.work()
        assert at.driver.take_events() == []


def test_a_lecroy_set_to_the_other_protocol_says_what_to_choose():
    with (
        pytest.raises(InstrumentError, match=r"choose LXI \(VXI-11\)"),
        station("scope", "lecroy-xstream", before=lambda scope, _: scope.inject("other-protocol")),
    ):
        pass


@pytest.mark.slow
def test_a_lecroy_that_arms_later_than_it_says_gets_longer_before_the_next_shot():
    profiles = {"lecroy-xstream": {"timing": {"retry_pause_s": 0}, "scope": {"arming_s": 0.03}}}
    with station("scope", "lecroy-xstream", profiles=profiles) as at:
        at.emulator._digitiser.sync.repeating = False
        at.driver.configure(replace(SETUP, trigger="external"))
        at.emulator.inject("slow-arm", times=None, seconds=0.4)
        at.driver.link.timeout_s = 0.6
        stages = []
        at.driver.acquire(lambda: stages.append(at.emulator._stage) or at.emulator._force())
        assert stages[0] == "arming"
        assert stages[-1] == "waiting"


@pytest.mark.parametrize("samples", [4_000_000, pytest.param(100_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["keysight-infiniium", "lecroy-xstream", "tektronix-dpo70000"])
def test_a_long_record_is_held_once(name, samples):
    """The emulator's short record is stretched on the wire, so that only the driver needs memory."""
    with station("scope", name) as at:
        at.driver.configure(SETUP)
        link = at.driver.link
        query_block = at.driver.link.query_block
        head = bytes(query_block(DRIVERS["scope", name][0], 10**6)[: 346 * (name == "lecroy-xstream")])
        head = (
            head
            and head[:60]
            + np.int32(2 * samples).tobytes()
            + head[64:116]
            + np.int32([samples, 0, 0, samples]).tobytes()
            + head[132:]
        )
        wire = iter([b"#9%09d" % (len(head) + 2 * samples) + head, *[b"\1" * 250_000] * (samples // 125_000)])
        link._port.receive = lambda *_: next(wire)
        link._port.send = lambda *_: None
        tracemalloc.start()
        try:
            if head:
                codes = parse_waveform(query_block("WF?", 10**9), "WF?").codes
            else:
                codes = at.driver.read_codes("DATA?", "<i2", samples)
            assert Trace(codes, 1.0, 0.0, 1.0, clip_codes=(0, 257)).clipped_fraction == 1
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert codes.size == samples
    assert peak < 2 * samples + 3e6

"""A capturer gives each capture fresh payload, keeps every record that it takes, and declares what it did to one."""

import threading
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from instruments.cancelling import CancelledError, cancelled_by
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.bench.instrument_source import start_measuring
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.bench.simulated_source import simulated_capturer
from ocdma_bench.errors import SafetyError
from ocdma_bench.measurement.analysis import Analyser
from tests.bench.rigs import logged_rig, transmitter


class Lab:
    """A capturer on a simulated rig. `probes` are the records that found the range, and `records` all since.

    With `real`, the bench does not know that its instruments are simulated, and cannot choose their noise.
    """

    def __init__(self, changes=None, real=False, without=(), one_shot=False):
        sender = transmitter(changes)
        self.rig, self.log = logged_rig(sender, without)
        vars(self.rig.generator)["limits"] = replace(self.rig.generator.limits, one_shot=one_shot)
        self.optics = self.rig.optics
        self.records = []
        if real:
            self.rig.optics = None
        vars(self.rig.scope)["acquire"] = self._acquire
        self.capturer = start_measuring(LightControl(self.rig), Request(sender, 3, point={"repeat": 1}))
        self.probes = self.records
        self.records = []

    def _acquire(self, *arguments):
        self.records.append(self.optics.scope.acquire(*arguments))
        return self.records[-1]

    def brighten(self):
        """Triple the signal, which takes it off the screen."""
        settings = self.capturer.transmitter.settings
        self.optics.update(settings, replace(self.optics.detector, gain_v_per_a=3 * self.optics.detector.gain_v_per_a))


def test_every_capture_of_every_count_has_its_own_payload_and_noise():
    def taken(key, index):
        capture = simulated_capturer(Request(transmitter(), key)).capture(index)
        assert capture.index == index
        return capture.payload.tobytes(), capture.trace.codes.tobytes()

    payloads, records = zip(*[taken(key, index) for key in (0, 1) for index in (0, 1, 2)], strict=True)
    assert len(set(payloads)) == 6
    assert len(set(records)) == 6
    assert taken(1, 2) == (payloads[-1], records[-1])


def test_records_with_no_light_differ_too():
    capturers = [simulated_capturer(Request(transmitter({"laser.enabled": False}), key)) for key in (0, 1)]
    assert len({capturer.capture(index).trace.codes.tobytes() for capturer in capturers for index in (0, 1)}) == 4


def test_a_capture_holds_the_payload_that_was_sent():
    capturer = Lab().capturer
    score = Analyser(capturer.info).analyse(capturer.capture(5)).score
    assert score.frames > 0
    assert score.frames_lost == 0
    assert score.tallies["fda"].errors == 0


def test_a_capture_carries_its_power_its_time_and_the_instruments_events():
    lab = Lab()
    vars(lab.rig.laser)["take_events"] = lambda: ["reconnected"]
    capture = lab.capturer.capture(5)
    assert capture.power_w == lab.optics.power_meter.read_power_w()
    assert capture.utc.endswith("+00:00")
    assert capture.events == ("reconnected",)


def test_the_segment_describes_the_point_and_the_lit_instruments():
    info = Lab().capturer.info
    assert info.origin == "simulated"
    assert info.point == {"repeat": 1}
    assert info.instruments["laser"]["state"]["emitting"]


def test_the_range_is_found_with_shorter_records_than_are_counted():
    lab = Lab()
    assert len(lab.probes[0].codes) < 0.6 * len(lab.capturer.capture(0).trace.codes)


def test_a_record_holds_as_many_frames_as_were_asked_for():
    capturer = Lab({"scope.frames": 4}).capturer
    assert Analyser(capturer.info).analyse(capturer.capture(0)).score.frames in (4, 5)


@pytest.mark.parametrize("options", [{"without": ["power_meter"]}, {"one_shot": True}], ids=str)
def test_no_power_or_osnr_is_claimed_where_no_meter_sees_the_signal(options):
    capturer = Lab({"amplifier.gain_db": 1}, **options).capturer
    assert capturer.capture(0).power_w is None
    assert capturer.info.diagnostics == {}


def test_the_meter_is_read_as_soon_as_the_drive_is_on():
    log = Lab().log
    assert "meter" in log[log.index(("output_enabled", True)) :]


@pytest.mark.parametrize("changes", [{}, {"detector.inverted": True}, {"detector.ac_corner_hz": 1e3}], ids=str)
def test_the_first_guess_of_the_range_does_not_clip(changes):
    first = Lab(changes).probes[0]
    assert first.clipped_fraction == 0
    assert np.ptp(first.codes.astype(int)) > 64


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("depth_db", [5, 10, 40])
def test_a_faded_record_is_the_one_that_counts_and_leaves_the_range_alone(real, depth_db):
    lab = Lab({"simulation.fade_every": 5, "simulation.fade_db": depth_db}, real)
    captures = [lab.capturer.capture(index) for index in range(10)]
    assert [capture.trace for capture in captures] == lab.records
    assert len({(capture.trace.scale_v, capture.events) for capture in captures}) == 1
    swings = np.array([capture.trace.volts.std() for capture in captures])
    assert (swings < 0.5 * swings.max()).sum() == 2


def test_a_clipped_record_counts_and_the_next_has_a_wider_range():
    lab = Lab(real=True)
    lab.brighten()
    clipped = lab.capturer.capture(0)
    after = lab.capturer.capture(1)
    assert [clipped.trace, after.trace] == lab.records
    assert clipped.trace.clipped_fraction > 0.01
    assert after.trace.clipped_fraction == 0
    assert [event.kind for event in clipped.events] == ["ranged"]


def test_a_simulated_record_is_digitised_wider_without_touching_the_next():
    lab = Lab()
    before = lab.optics.scope.setup
    lab.brighten()
    capture = lab.capturer.capture(0)
    clipped, wider = lab.records
    assert capture.trace == wider
    assert wider.clipped_fraction == 0
    assert lab.optics.scope.setup == before
    unclipped = clipped.codes < clipped.codes.max()
    assert np.abs(clipped.volts - wider.volts)[unclipped].max() < 2 * wider.scale_v


@pytest.mark.parametrize("attenuation_db", range(30, 45, 2))
def test_a_record_of_mostly_noise_is_ranged_once(attenuation_db):
    capturer = Lab({"attenuator.attenuation_db": attenuation_db}, real=True).capturer
    assert [event for index in range(5) for event in capturer.capture(index).events] == []


def test_no_capture_comes_from_changed_light():
    lab = Lab()
    lab.optics.attenuator.attenuation_db = 7
    with pytest.raises(SafetyError, match="attenuation_db was 6"):
        lab.capturer.capture(0)


def test_no_record_is_taken_after_a_cancel():
    lab = Lab()
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(CancelledError), cancelled_by(cancel):
        lab.capturer.capture(0)
    assert lab.records == []


@pytest.mark.parametrize("index", range(3))
def test_inverted_bits_are_counted_once_each_and_declared(index):
    capturer = Lab({"scope.frames": 3, "code.active": [2, 3, 5]}).capturer
    capture = capturer.capture(index, Counter({0: 64, 2: 5}))
    score = Analyser(capturer.info).analyse(capture).score
    assert score.frames == 1
    assert score.frames_lost == 0
    assert score.tallies["fda"].user_errors == (64, 0, 5)
    declared = [(event.kind, event.values) for event in capture.events]
    assert declared == [("inserted", {"count": 64, "user": 2}), ("inserted", {"count": 5, "user": 5})]


def test_a_record_with_inverted_bits_keeps_its_time_when_it_is_cut():
    lab = Lab({"scope.frames": 3}, real=True)
    capture = lab.capturer.capture(0, Counter({0: 1}))
    cut = capture.trace
    whole = lab.records[0]
    first = round(cut.start_s * cut.sample_rate_hz)
    assert np.array_equal(cut.codes, whole.codes[first : first + len(cut.codes)])
    assert [event.kind for event in capture.events] == ["inserted"]


def test_a_record_with_inverted_bits_stays_whole_if_nothing_locks():
    dark = Lab({"laser.enabled": False})
    assert dark.capturer.capture(0, Counter({0: 1})).trace is dark.records[-1]


def test_a_plain_bench_gives_its_segment_no_hints_and_no_osnr():
    info = Lab().capturer.info
    assert info.hints == ()
    assert info.diagnostics == {}


def test_the_segment_holds_the_detectors_figures_and_the_warnings_of_check():
    info = Lab({"detector.bandwidth_hz": 150e6}).capturer.info
    assert info.detector["bandwidth_hz"] == 150e6
    assert "folded_noise" in [hint.kind for hint in info.hints]


def test_the_segment_says_where_the_simulation_leaves_its_model():
    strong = {"laser.power_dbm": 25, "limits.laser_power_dbm": 25, "attenuator.attenuation_db": 30}
    info = Lab(strong | {"simulation.fibre_km": 80}).capturer.info
    assert "Kerr" in " ".join(info.hints)


def test_the_segment_holds_the_osnr_behind_an_optical_amplifier():
    lab = Lab({"amplifier.gain_db": 3, "amplifier.filter_hz": 1e10})
    input_dbm = 10 * np.log10(lab.optics.power_meter.read_power_w() * 1e3) - 3
    expected_db = 58 + input_dbm - 10 * np.log10(10**0.5 - 0.5)
    assert lab.capturer.info.diagnostics == {"osnr_db": pytest.approx(expected_db, abs=0.1)}

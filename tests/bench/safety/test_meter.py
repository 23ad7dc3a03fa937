"""A power meter that disagrees with the detector's signal is pointed out, and one that agrees is not."""

from dataclasses import replace
from functools import cache

import pytest

import ocdma_bench as ob
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.bench.rig import detector_of
from ocdma_bench.bench.safety.meter import MeterCheck
from ocdma_bench.bench.simulated_source import simulated_capturer
from ocdma_bench.decibels import w_to_dbm
from ocdma_bench.measurement.analysis import Scoring, unlocked
from tests.bench.rigs import SMALL, transmitter

AC = ("detector.ac_corner_hz", 1e3)
BRIGHT = ("laser.power_dbm", 12)


@cache
def analysed(*changes):
    """Return the analysis of a capture whose meter is right, and its detector. `changes` are (key, value) pairs."""
    sender = transmitter(dict(changes))
    capturer = simulated_capturer(Request(sender))
    return Scoring().analyser(capturer.info).analyse(capturer.capture(0)), detector_of(sender.settings)


def hints(errors_db, *changes):
    """Return the hint that each capture gains, or None, when the meter is off by each of `errors_db` in turn."""
    analysis, detector = analysed(*changes)
    check = MeterCheck(detector, 50)
    gained = []
    for error_db in errors_db:
        capture = replace(analysis.capture, power_w=analysis.capture.power_w * 10 ** (error_db / 10))
        after = check.checked(replace(analysis, capture=capture))
        new = after.score.diagnostics["hints"][len(analysis.score.diagnostics["hints"]) :]
        assert list(after.capture.events) == list(after.capture.trace.warnings) == new
        assert after.score.tallies == analysis.score.tallies
        assert all(notice.kind == "meter_disagrees" for notice in (*new, *after.capture.events))
        gained.append(new[0] if new else None)
    return gained


@pytest.mark.parametrize(
    "changes",
    [
        (),
        (AC,),
        (("detector.inverted", True),),
        (("modulator.depth", 0.3),),
        (("frame.chip_rate_hz", 20e6),),
        (("generator.lanes", 2),),
        (("code.family", "pam"),),
        (("code.family", "bipolar"),),
    ],
    ids=str,
)
def test_a_meter_near_the_truth_is_not_doubted(changes):
    assert hints([0] * 3 + [5.5] * 3 + [-5.5] * 3, *changes) == [None] * 9


@pytest.mark.parametrize("changes", [(), (AC,), (("detector.inverted", True),), (("code.length", 8),)], ids=str)
def test_a_meter_that_reads_too_little_is_named_once(changes):
    first, second, hint, later = hints([-7.5] * 4, *changes)
    true_dbm = w_to_dbm(analysed(*changes)[0].capture.power_w)
    assert first is None
    assert second is None
    assert later is None
    assert hint.values == pytest.approx({"meter_dbm": true_dbm - 7.5, "signal_dbm": true_dbm}, abs=1.5)
    assert f"reads {true_dbm - 7.5:.1f} dBm, but the detector's signal shows at least" in hint
    assert "cannot guard the detector" in hint


def test_a_meter_that_reads_too_much_is_named_if_the_detector_would_show_that_light():
    hint = hints([6.5] * 3)[2]
    true_dbm = w_to_dbm(analysed()[0].capture.power_w)
    assert hint.values == pytest.approx({"meter_dbm": true_dbm + 6.5, "signal_dbm": true_dbm}, abs=0.2)
    assert f"reads {true_dbm + 6.5:.1f} dBm" in hint
    assert "shows only" in hint
    assert "may be wrong. Check" in hint


@pytest.mark.parametrize("change", [AC, BRIGHT], ids=["AC-coupled", "near saturation"])
def test_a_meter_may_read_any_amount_more_than_a_detector_that_can_hide_light(change):
    assert hints([25], change) == [None]


def test_a_passing_fade_is_no_disagreement():
    assert hints([19, 19, 0, -19, -19, 0]) == [None] * 6


@pytest.mark.parametrize(("error_db", "words"), [(21, "shows only"), (-200, "reads no light")])
def test_a_gross_disagreement_is_named_at_the_first_capture(error_db, words):
    (hint,) = hints([error_db])
    assert words in hint


def test_counts_of_one_capture_each_add_up_to_a_disagreement():
    analysis, detector = analysed()
    low = replace(analysis, capture=replace(analysis.capture, power_w=analysis.capture.power_w / 10))
    check = None
    said = []
    for _ in range(4):
        check = MeterCheck(detector, 50, check)
        said.append(bool(check.checked(low).capture.events))
    assert said == [False, False, True, True]


def test_without_a_lock_or_a_reading_there_is_nothing_to_compare():
    analysis, detector = analysed()
    no_lock = unlocked(replace(analysis.capture, power_w=0.0), "no lock")
    no_meter = replace(analysis, capture=replace(analysis.capture, power_w=None))
    for incomplete in (no_lock, no_meter):
        assert MeterCheck(detector, 50).checked(incomplete) is incomplete


@pytest.mark.slow
def test_a_fibre_in_the_wrong_port_is_said_at_once_in_the_result_and_in_its_replay(cli, tmp_path, monkeypatch):
    with EmulatedBench({"power_meter": "keysight-816x"}, SMALL) as lab:
        path = lab.write(tmp_path / "bench.toml")
        assert "power meter" not in cli("measure", path, "--bits", 2000).out
        monkeypatch.setattr(lab.optics.power_meter, "read_power_w", lambda: 1e-23)
        outcome = cli("measure", path, "--bits", 2000, "--out", tmp_path / "run.h5")
    assert outcome.err.count("Warning: The power meter reads no light") == 1
    assert "Hint: The power meter reads no light" in outcome.out
    assert "meter_disagrees" in [hint.kind for hint in ob.replay(tmp_path / "run.h5").hints]

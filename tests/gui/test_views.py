"""What the plots and lamps are given, against direct calculation."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocdma_bench as ob
from instruments.trace import Trace
from ocdma_bench.figures.reductions import EYE_COLUMNS, EYE_ROWS, HISTOGRAM_BINS, eye_extent
from ocdma_bench.gui import theme
from ocdma_bench.gui.engine import disk
from ocdma_bench.gui.engine.feed import MAX_POINTS, Feed, History, HistoryPoint
from ocdma_bench.gui.engine.pictures import Outline, Pictures
from ocdma_bench.gui.widgets.readout import Readout
from ocdma_bench.gui.words import editor_text
from ocdma_bench.measurement.counting import Count
from ocdma_bench.notices import Hint, RunEvent
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.code import parse_users
from ocdma_bench.settings.validation import dotted_keys
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.tally import count_errors
from ocdma_bench.text.labels import user_ranges
from tests.gui.panel import CLEAN, SMALL


@pytest.fixture(scope="module")
def update():
    return first_update(CLEAN | {"detector.inverted": True})


def reading_of(*updates):
    feed = Feed(lambda *_: None)
    for update in updates:
        feed.add(1, update)
    return feed.latest


def test_history_is_bounded_loses_no_bit_and_never_joins_two_counts():
    history = History(0.25)
    tallies = [count_errors(np.zeros((100, 1), "u1"), (np.arange(100) < n).astype("u1")[:, None]) for n in range(3)]
    for n in range(20_000):
        history.add(HistoryPoint(n // 7000, n / 10, n / 10, tallies[n // 7000], 0, ()))
        assert len(history.points) <= MAX_POINTS
    assert len(history.points) > MAX_POINTS / 3
    assert sum(point.tally.bits for point in history.points) == 2_000_000
    assert all(point.tally.errors == point.count * point.tally.bits / 100 for point in history.points)
    clean = history.points[0]
    assert clean.shown_ber == pytest.approx(1 - 0.025 ** (1 / clean.tally.bits))  # Clopper-Pearson, for no error.


@pytest.mark.parametrize("span_s", [1.0, 0.01, 1e-4])
def test_a_single_sample_glitch_shows_at_every_zoom(span_s):
    codes = np.zeros(3_000_000, np.int8)
    codes[1_234_567] = -100
    glitch_s = 1_234_567e-6
    times_s, volts = Outline(Trace(codes, 0.01, 2.0, 1e-6)).view(glitch_s - span_s, glitch_s + span_s, 500)
    assert len(volts) <= 2000
    assert volts.min() == 1.0
    assert volts.max() == 2.0
    assert times_s[volts.argmin()] == pytest.approx(glitch_s, abs=span_s / 200)


def first_update(changes):
    updates = []
    with ob.Bench.open(overrides=SMALL | changes) as bench:
        bench.count(StopRule(bits=1), progress=updates.append)
    return updates[0]


def on_rails(eye, levels):
    """Return the share of hits that are near a level in each column of `eye`, and the level of each row."""
    *_, low, high = eye_extent(levels)
    heights = low + (np.arange(EYE_ROWS) + 0.5) / EYE_ROWS * (high - low)
    return eye[:, np.abs(heights - heights.round()) < 0.2].sum(axis=1) / eye.sum(axis=1), heights


@pytest.mark.parametrize("which", ["averaged", "raw", "equalised"])
def test_the_eye_is_open_at_the_chip_centre_and_its_rails_are_the_levels(update, which):
    pictures = Pictures(update.info, update.analysis)
    eye = pictures.equalised_eye() if which == "equalised" else pictures.raw_eye(which == "averaged")
    shares, levels = on_rails(eye, pictures.levels)
    assert shares[EYE_COLUMNS // 2] > 0.95
    assert shares[EYE_COLUMNS // 4] < 0.75
    sent = ob.Code.recursive(8).spread(update.analysis.capture.payload)
    assert np.average(levels, weights=eye[EYE_COLUMNS // 2]) == pytest.approx(sent.mean(), abs=0.05)

    low, high = pictures.levels
    centres = low + (np.arange(HISTOGRAM_BINS) + 0.5) / HISTOGRAM_BINS * (high - low)
    chips_by_level = np.bincount(centres.round().clip(0).astype(int), pictures.histogram())[: sent.max() + 1]
    assert np.array_equal(chips_by_level, update.analysis.score.frames * np.bincount(sent.ravel()))


def test_the_eye_of_193_users_is_as_open_as_their_noise_allows():
    update = first_update({"code.length": 64, "attenuator.attenuation_db": 0})
    pictures = Pictures(update.info, update.analysis)
    shares, levels = on_rails(pictures.equalised_eye(), pictures.levels)
    assert np.ptp(levels) < 5
    assert shares[EYE_COLUMNS // 2] == pytest.approx(math.erf(0.2 / update.analysis.reception.sigma / 2**0.5), abs=0.05)
    assert shares[0] == pytest.approx(0.4, abs=0.07)  # Closed, so that the hits are even.


def test_a_pooled_pass_names_the_users_who_fail(qtbot):
    updates = []
    readout = Readout(live=True)
    qtbot.addWidget(readout)
    with ob.Bench.open(overrides={"attenuator.attenuation_db": 10.5}) as bench:
        bench.count(StopRule(bits=1.5e6), progress=updates.append)
    readout.show_reading(reading_of(*updates))
    readout.show_target(3.8e-3)
    failing = [user.user for user in updates[-1].results[0].per_user if user.ber_interval[0] > 3.8e-3]
    assert {4, 10, 11, 12} <= set(failing)
    lamp = readout.verdict
    assert lamp.text()[2:] == "PASS"
    assert lamp.tone == "warning"
    assert lamp.detail == f"pooled; failing: {user_ranges(failing)}"
    readout.show_target(0.1)
    assert lamp.tone == "good"
    assert lamp.detail == "pooled"


def test_what_the_settings_show_is_logged_once_beside_the_receivers_hints():
    update = first_update({"detector.bandwidth_hz": 150e6})
    lines = []
    feed = Feed(lambda _, text: lines.append(text))
    for _ in range(2):
        feed.add(1, update)
    assert update.info.hints
    assert [lines.count(hint) for hint in update.info.hints] == [1] * len(update.info.hints)


def test_no_low_bound_is_shown_while_frames_are_lost(qtbot, update):
    score = replace(update.analysis.score, frames_lost=2)
    readout = Readout(live=True)
    qtbot.addWidget(readout)
    count = Count(update.info, StopRule())
    count.restore([score])
    lossy = replace(update, analysis=replace(update.analysis, score=score), results=count.results(None))
    readout.show_reading(reading_of(lossy))
    assert float(readout.accumulated.value.removeprefix("<")) > 0.1
    assert readout.current.value == "\u2014"
    assert readout.current.details == ("2 frames lost",)


def test_clipping_lights_its_lamp_and_latches(qtbot, update):
    score = replace(update.analysis.score, diagnostics={"clipped_fraction": 0.01})
    clipped = replace(update, analysis=replace(update.analysis, score=score))
    readout = Readout(live=True)
    qtbot.addWidget(readout)
    for updates, text in [([update], "NO CLIPPING"), ([clipped], "CLIPPING"), ([clipped, update], "WAS CLIPPED")]:
        readout.show_reading(reading_of(*updates))
        assert readout.clipping.text() == text


@given(st.sets(st.integers(1, 30), min_size=1))
def test_user_ranges_read_back(users):
    assert parse_users(user_ranges(users)) == sorted(users)


def test_every_setting_reads_back_as_it_is_shown():
    settings = Settings().changed({"simulation.lane_skew_s": [1e-9, -2.5e-8], "laser.current_a": 0.0123})
    for key in dotted_keys(Settings):
        if "." not in key:
            continue
        value = settings.value(key)
        if not isinstance(value, bool) and value != ():
            assert settings.changed({key: editor_text(key, value, 10)}).value(key) == value, key


def contrast(*colours):
    """Return the contrast ratio of two colours, as WCAG 2 defines it."""
    rgb = np.array([[int(colour[n : n + 2], 16) / 255 for n in (1, 3, 5)] for colour in colours])
    light = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4) @ [0.2126, 0.7152, 0.0722]
    return (light.max() + 0.05) / (light.min() + 0.05)


@pytest.mark.parametrize("colours", theme.THEMES.values(), ids=theme.THEMES)
def test_text_and_data_stand_out(colours):
    assert min(contrast(*pair) for pair in theme.TONES.values()) >= 4.5
    assert min(contrast(colours.muted, ground) for ground in (colours.window, colours.panel)) >= 4.5
    assert min(contrast(colour, colours.panel) for colour in (*colours.series, colours.alarm)) >= 3


def test_hints_of_the_whole_count_reach_the_log(update):
    lines = []
    running = Hint("unread_records", "Taken again.")
    final = Hint("not_white", "Not white.")
    feed = Feed(lambda _, text: lines.append(text))
    (result,) = update.results
    for _ in range(2):
        feed.add(1, replace(update, results=[replace(result, hints=(running,))]))
    feed.finish([replace(result, hints=(running, final))])
    assert lines[-3:-1] == [running, final]
    assert lines.count(running) == 1


def test_the_disk_is_full_when_the_recent_growth_has_used_what_is_free(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    monkeypatch.setattr(disk.shutil, "disk_usage", lambda _: SimpleNamespace(free=6000))
    watch = disk.DiskWatch(path)

    def look(at_s, size_bytes):
        monkeypatch.setattr(disk, "time", SimpleNamespace(monotonic=lambda: at_s))
        path.write_bytes(bytes(size_bytes))
        watch.look()

    look(at_s=0, size_bytes=100)
    look(at_s=2, size_bytes=900)
    assert watch.use.full_in_s == 15
    watch.begin_count()
    look(at_s=100, size_bytes=900)
    look(at_s=104, size_bytes=1300)
    assert watch.use == disk.DiskUse(1300, 6000, 60)


def test_a_meter_that_cannot_guard_is_a_warning(update):
    events = (RunEvent("meter_disagrees", "The meter is blind."), RunEvent("range", "The range was changed."))
    analysis = replace(update.analysis, capture=replace(update.analysis.capture, events=events))
    levels = {}
    Feed(lambda level, text: levels.update({text: level})).add(1, replace(update, analysis=analysis))
    assert [levels[event] for event in events] == ["warning", "info"]

"""The Replay tab."""

from pathlib import Path

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.bench.simulated_source import simulated_capturer
from ocdma_bench.link.transmit.payload import prbs
from ocdma_bench.settings.bench import Settings
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.storage.runfile import RunReader, RunWriter
from tests.gui.panel import CLEAN, SMALL, counts, number

BITS_A_CAPTURE = 2 * 256 * 13


def record(path, keep="all"):
    """Record two counts: a clean one with an error put into one capture, and a noisy one."""
    with ob.Bench.open(overrides=SMALL | CLEAN) as bench, RunWriter.create(path, kind="measure", keep=keep) as writer:

        def spoil(update):
            if update.analysis.score.index == 1:
                bench.insert_errors(4)

        bench.count(StopRule(bits=7 * BITS_A_CAPTURE), writer=writer, progress=spoil)
        bench.change({"attenuator.attenuation_db": 11})
        bench.count(StopRule(bits=2 * BITS_A_CAPTURE), writer=writer)
    return path


def settle(panel):
    """Wait until the Replay tab has done all that it was asked, and return the reading on show."""
    replay = panel.window.replay
    player = replay.player
    panel.until(lambda: not (player.seeking or player.scanning) and replay.monitor.reading is player.reading)
    return player.reading


def test_step_jump_scrub_and_play_reach_the_right_captures(panel, tmp_path):
    path = record(tmp_path / "run.h5")
    replay = panel.window.replay
    player = replay.player
    readout = replay.monitor.readout
    with RunReader(path) as run:
        (spoilt,) = [n for n, score in enumerate(run.segments[0].scores()) if score.tallies["fda"].errors]
    panel.open().drop(path)
    assert counts(settle(panel).results[0]) == counts(ob.replay(path)[0])
    assert panel.window.header.banner.text() == "REPLAY of a SIMULATED run"
    assert number(readout.errors) == 1
    assert readout.current.value[0] == "<"

    panel.click("Step")
    assert settle(panel).analysis.capture.index == 1
    panel.click("Next errors")
    assert settle(panel).recent.errors == 1
    assert player.place == (0, spoilt)
    panel.click("Next errors")
    assert counts(settle(panel).results[0]) == counts(ob.replay(path)[1])
    panel.click("Back")
    assert settle(panel).analysis.capture.index == player.recording.lengths[0] - 1
    for position in (2, 0, 6):
        replay.slider.setValue(position)
    assert settle(panel).analysis.capture.index == 6
    panel.click("Play")
    panel.until(lambda: replay.play.text() == "Play")
    assert player.place == (1, player.recording.lengths[1] - 1)


def test_a_run_is_decoded_again_as_the_form_says_and_its_command_counts_the_same(panel, cli, tmp_path):
    replay = panel.window.replay
    panel.open().drop(record(tmp_path / "run.h5"))
    settle(panel)
    replay.part.setValue(2)
    before = settle(panel).results[0]
    panel.choose(replay.form.editors["receiver.decoder"], "mf")
    panel.choose(replay.form.editors["compare"], "fda")
    panel.type(replay.form.editors["receiver.equaliser_chips"], "1")
    shown = settle(panel).results
    assert [result.decoder for result in shown] == ["mf", "fda"]
    assert shown[1].snr_db != before.snr_db
    (command,) = panel.copied()
    assert [row["errors"] for row in cli(*command, "--json").json[-2:]] == [result.errors for result in shown]


def test_a_run_without_all_its_samples_is_not_decoded_again(panel, tmp_path):
    path = record(tmp_path / "run.h5", keep="errors")
    replay = panel.window.replay
    panel.open().drop(path)
    assert counts(settle(panel).results[0]) == counts(ob.replay(path)[0])
    assert "were not kept" in replay.facts.text()
    assert "attenuation" in replay.facts.text().lower()
    panel.choose(replay.form.editors["receiver.decoder"], "mf")
    assert settle(panel).results[0].decoder == replay.form.editors["receiver.decoder"].currentText() == "fda"
    assert "biased" in panel.window.alert.text


def test_a_scope_file_locks_once_its_settings_are_given(panel, answers, tmp_path):
    sent = {"code.length": 4, **CLEAN}
    replay = panel.window.replay
    with ob.Bench.open(Settings().changed(SMALL | sent)) as bench:
        trace = simulated_capturer(Request(bench.transmitter)).capture(0).trace
    times_s = np.arange(len(trace.codes)) * trace.sample_interval_s
    np.savetxt(tmp_path / "scope.csv", np.c_[times_s, trace.volts], delimiter=",", header="Second,Volt", comments="")
    answers.append(tmp_path / "scope.csv")
    panel.open().window.replay.open_file.trigger()
    assert settle(panel).results == []
    panel.until(lambda: replay.monitor.waveform.rows())
    assert replay.monitor.readout.lock.text() == "NO LOCK"
    assert max(row["volts"] for row in replay.monitor.waveform.rows()) == pytest.approx(trace.volts.max())

    panel.type(replay.scope_form.editors["code.length"], "4")
    (result,) = settle(panel).results
    assert result.origin == "file"
    assert result.users == 5
    assert result.errors == 0
    assert counts(result) == counts(ob.replay(tmp_path / "scope.csv", overrides=SMALL | sent))


def test_files_from_real_scopes_show_their_waveform(panel, shared):
    replay = panel.open().window.replay
    for name in ("keysight_1ch.csv", "rigol_DHO824-ch12.bin"):
        panel.drop(shared / "scope_files" / name)
        settle(panel)
        panel.until(lambda: replay.monitor.has_pictures and not replay.monitor.waveform.stale)
        volts = [row["volts"] for row in replay.monitor.waveform.rows()]
        assert min(volts) == pytest.approx(ob.read_trace(shared / "scope_files" / name).volts.min())
        assert not panel.window.alert.text
    assert "Check the chip rate" in replay.monitor.log.toPlainText()


def test_a_damaged_or_foreign_file_gives_a_message_and_no_ber(panel, tmp_path):
    path = record(tmp_path / "run.h5")
    alert = panel.window.alert
    with RunReader(path) as run:
        samples = run.segments[0].capture(4).trace.codes[100:164].tobytes()
    path.write_bytes(path.read_bytes().replace(samples, bytes(len(samples))))
    panel.open().drop(path)
    assert settle(panel) is None
    assert "capture 4" in alert.text
    assert panel.window.replay.monitor.readout.accumulated.value == "\u2014"

    (tmp_path / "letter.txt").write_text("Dear colleague", encoding="utf-8")
    panel.drop(tmp_path / "letter.txt")
    settle(panel)
    assert "letter.txt" in alert.text


def test_a_pattern_with_no_frame_is_counted_once_its_file_is_given(panel, cli, tmp_path):
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, 3000)
    volts = np.tile(bits, 4).repeat(4) + rng.normal(0, 0.45, 48_000)
    np.savetxt("bits.txt", bits, "%d")
    np.savetxt("scope.csv", np.c_[np.arange(48_000) * 50e-9, volts], delimiter=",", header="time,volts", comments="")
    panel.open().drop(tmp_path / "scope.csv")
    assert not settle(panel).results
    panel.type(panel.window.replay.pattern, "bits.txt")
    (shown,) = settle(panel).results
    (command,) = panel.copied()
    assert shown.errors == cli(*command, "--json").json["errors"]
    assert shown.ber == pytest.approx(0.0131, rel=0.3)  # Q(1 / 0.45), for the mean of four samples.


def test_a_pattern_of_four_levels_has_four_rails_and_its_command_keeps_the_decoders(panel, cli, tmp_path):
    rng = np.random.default_rng(1)
    replay = panel.window.replay
    levels = rng.integers(0, 4, 3000)
    volts = np.tile(levels, 4).repeat(4) + rng.normal(0, 0.4, 48_000)
    np.savetxt("levels.txt", levels, "%d")
    np.savetxt("scope.csv", np.c_[np.arange(48_000) * 50e-9, volts], delimiter=",", header="time,volts", comments="")
    panel.open().drop(tmp_path / "scope.csv")
    settle(panel)
    panel.type(replay.pattern, "levels.txt")
    panel.type(replay.scope_form.editors["frame.chip_rate_hz"], "4 MHz")
    panel.type(replay.scope_form.editors["frame.bit_rate_bps"], "10 Mbit/s")
    panel.choose(replay.form.editors["compare"], "mlse")
    shown = [(result.decoder, result.errors) for result in settle(panel).results]
    (command,) = panel.copied()
    assert shown == [(row["decoder"], row["errors"]) for row in cli(*command, "--json").json]
    assert [name for name, _ in shown] == ["threshold", "mlse"]
    panel.until(replay.monitor.levels.rows)
    centres, chips = np.array([list(row.values()) for row in replay.monitor.levels.rows()]).T
    shares = np.bincount(centres.round().clip(0, 3).astype(int), chips) / chips.sum()
    assert shares == pytest.approx([0.25] * 4, abs=0.03)


def test_a_prbs_on_four_levels_is_counted_once_they_are_chosen(panel, cli, tmp_path):
    replay = panel.window.replay
    levels = prbs(9, 6000).reshape(-1, 2) @ [2, 1]
    volts = levels.repeat(4) + np.random.default_rng(1).normal(0, 0.4, 12_000)
    np.savetxt("scope.csv", np.c_[np.arange(12_000) * 50e-9, volts], delimiter=",", header="time,volts", comments="")
    panel.open().drop(tmp_path / "scope.csv")
    settle(panel)
    assert not replay.pam.isEnabled()
    panel.type(replay.pattern, "prbs9")
    assert not settle(panel).results
    panel.choose(replay.pam, "4 (PAM-4)")
    (shown,) = settle(panel).results
    (command,) = panel.copied()
    assert shown.format == "PAM-4"
    assert shown.errors == cli(*command, "--json").json["errors"]


def test_a_run_of_a_pattern_is_decoded_again_with_the_decoders_that_are_chosen(panel, cli, tmp_path):
    replay = panel.window.replay
    path = tmp_path / "pattern.h5"
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, 6000)
    samples = np.convolve(bits, [1, 0.9, 0.4])[: len(bits)] + rng.normal(0, 0.25, len(bits))
    threshold, mlse = ob.replay(samples, pattern=bits, sample_rate_hz=5e6, decoder=["threshold", "mlse"], out=path)
    assert mlse.errors != threshold.errors

    def shown():
        return [counts(result) for result in settle(panel).results]

    panel.open().drop(path)
    assert shown() == [counts(threshold), counts(mlse)]
    assert "Attenuation" not in replay.facts.text()
    panel.choose(replay.form.editors["compare"], "none")
    assert shown() == [counts(threshold)]
    panel.choose(replay.form.editors["receiver.decoder"], "mlse")
    assert shown() == [counts(mlse)]
    (command,) = panel.copied()
    assert cli(*command, "--json").json["errors"] == mlse.errors
    assert panel.window.alert.text == ""


def test_a_run_of_an_older_receiver_says_so_and_gives_its_stored_counts(panel):
    path = Path(__file__).parents[1] / "storage" / "runfile" / "version-1" / "run.h5"
    panel.open().drop(path)
    panel.until(lambda: panel.window.tab is panel.window.campaign)
    panel.window.show_tab(panel.window.replay)
    assert settle(panel).results[0].receiver_version > 1
    assert "receiver 1, which stored fda: 211 errors in 2,560 bits" in panel.window.replay.facts.text()


def test_a_file_that_fails_at_its_first_capture_does_not_show_the_last_files_plots(panel, tmp_path):
    good = record(tmp_path / "good.h5")
    bad = tmp_path / "bad.h5"
    replay = panel.window.replay
    with RunReader(good) as run:
        samples = run.segments[0].capture(0).trace.codes[100:164].tobytes()
    bad.write_bytes(good.read_bytes().replace(samples, bytes(len(samples))))
    panel.open().drop(good)
    panel.until(replay.monitor.waveform.rows)
    panel.drop(bad)
    assert settle(panel) is None
    panel.until(lambda: not replay.monitor.waveform.stale)
    assert "capture 0" in panel.window.alert.text
    assert replay.monitor.waveform.rows() == replay.monitor.history.rows() == []
    assert replay.facts.text().startswith("bad.h5")

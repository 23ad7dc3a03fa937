"""The Live tab, on the simulated bench."""

import csv

import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QImage
from PySide6.QtWidgets import QLabel

import ocdma_bench as ob
from ocdma_bench.gui import theme
from ocdma_bench.jit import kernel
from ocdma_bench.storage.runfile import RunReader
from tests.gui.panel import CLEAN, counts, number


def coloured_pixels(plot):
    """Return how many pixels of the plot, as it is now painted, are not grey."""
    image = plot.view.grab().toImage().convertToFormat(QImage.Format.Format_RGBX8888)
    rgb = np.frombuffer(image.constBits(), np.uint8).reshape(-1, 4)[:, :3].astype(int)
    return np.count_nonzero(np.ptp(rgb, axis=1) > 60)


def test_one_click_fills_the_panel_and_stop_switches_off(panel):
    panel.open()
    header = panel.window.header
    readout = panel.readout
    optics = panel.session.bench.rig.optics
    assert header.banner.text() == "SIMULATED bench"
    assert header.laser.text() == "LASER OFF"
    assert not optics.laser.emitting
    panel.start(20)
    panel.until(lambda: "LASER ON" in header.laser.text() and readout.lock.text() == "LOCKED")
    panel.until(lambda: all(coloured_pixels(plot) > 8 for plot in panel.monitor.plots[:6]))
    (result,) = panel.stop()
    assert number(readout.bits) == result.bits
    assert number(readout.errors) == result.errors
    assert float(readout.accumulated.value) == pytest.approx(result.ber, rel=0.006)
    assert readout.accumulated.details == ("95 %: {:.2e} to {:.2e}".format(*result.ber_interval),)
    assert sum(row["bits"] for row in panel.monitor.history.rows()) == result.bits
    assert f"{result.errors:,} errors in {result.bits:,} bits" in panel.log
    assert not optics.laser.emitting
    assert not optics.generator.output_enabled


def test_a_stopped_count_is_judged_against_each_new_target_until_it_is_reset(panel):
    readout = panel.readout
    panel.open({"attenuator.attenuation_db": 11}).start()
    (result,) = panel.stop()
    for target, verdict in (("0.1", "PASS"), ("1e-6", "FAIL"), (result.ber, "UNDECIDED")):
        panel.type(panel.controls.target, target)
        assert verdict in readout.verdict.text()
    assert readout.lock.text() != "LOCKED"
    panel.click("Reset")
    assert readout.bits.value == "\u2014"
    assert panel.monitor.history.rows() == []


def test_each_change_is_a_new_count_and_the_recording_replays_to_the_same_counts(panel):
    panel.open()
    optics = panel.session.bench.rig.optics
    shown = []
    panel.record("my run.h5", "new patch cord")
    assert not optics.laser.emitting
    panel.start()
    changes = [
        ("attenuator.attenuation_db", "9 dB", lambda: optics.attenuator.attenuation_db == 9),
        ("laser.power_dbm", "0,5 mW", lambda: optics.laser.power_dbm == pytest.approx(-3.0103)),
        ("modulator.bias_v", "3300 mV", lambda: optics.modulator.bias_v == 3.3),
        ("code.active", "1-3, 9", lambda: [user.user for user in shown[-1].per_user] == [1, 2, 3, 9]),
        ("code.length", "4", lambda: (shown[-1].length, shown[-1].users) == (4, 5)),
        ("frame.chip_rate_hz", "2 Mchip/s", lambda: optics.generator.waveform.sample_rate_hz == 8e6),
        ("simulation.echo", "0.05", lambda: optics.path.simulation.echo == 0.05),
        (
            "simulation.preset",
            "fibre",
            lambda: (optics.path.simulation.echo, optics.path.simulation.fibre_km) == (0.01, 10),
        ),
        ("receiver.decoder", "mf", lambda: shown[-1].decoder == "mf"),
        ("compare", "fda", lambda: len(panel.counter.reading.results) == 2),
    ]
    for key, text, obeyed in changes:
        panel.set(key, text)
        shown.append(panel.captures())
        assert obeyed(), key
    last = panel.stop()
    assert "fda: " in panel.readout.accumulated.details[1]
    panel.end_recording()

    replayed = ob.replay("my run.h5")
    assert len(replayed) == 1 + len(changes) + 1
    assert [counts(result) for result in replayed[-2:]] == [counts(result) for result in last]
    assert number(panel.readout.bits) == replayed[-2].bits
    assert number(panel.readout.errors) == replayed[-2].errors
    for result in replayed:
        assert f"{result.errors:,} errors in {result.bits:,} bits" in panel.log
    with RunReader("my run.h5") as run:
        assert run.note == "new patch cord"

    history = panel.monitor.history
    history.refresh()
    assert [entry[-1] for entry in history.key.entries[1:3]] == ["fda \u2192 mf", "fda"]
    assert [history.rows()[n]["decoder"] for n in (0, -1)] == ["fda", "mf"]
    panel.set("attenuator.attenuation_db", "12")
    panel.until(lambda: panel.readout.accumulated.value == "\u2014")
    assert panel.monitor.eye.rows() == []


def test_start_waits_for_what_was_typed_and_is_called_off_by_a_refusal_or_outputs_off(panel):
    editor = panel.open().controls.link.editors["attenuator.attenuation_db"]
    began_at = []
    panel.session.began.connect(lambda: began_at.append(panel.session.settings.attenuation_db))
    for text, buttons in (("75", ["Start"]), ("9", ["Start", "Outputs off"]), ("10", ["Start"])):
        panel.type(editor, text, enter=False)
        for button in buttons:
            panel.click(button)
        panel.until(lambda: panel.session.settled)
    assert began_at == [10]


def test_a_refused_value_is_explained_and_taken_back_and_the_count_goes_on(panel):
    panel.open({"attenuator.attenuation_db": 10}).start()
    count = panel.counter.reading.count
    link = panel.controls.link
    for key, text, cause, kept in [
        ("attenuator.attenuation_db", "75", "from 0 to 60 dB", "10 dB"),
        ("laser.power_dbm", "1 W", "limits.laser_power_dbm", "0 dBm"),
        ("frame.chip_rate_hz", "fast", "not a number", "5 Mchip/s"),
        ("code.active", "3-1", "not a user or a range", ""),
        ("code.active", "14", "from 1 to 13", ""),
    ]:
        panel.set(key, text)
        assert cause in panel.window.alert.text
        assert link.editors[key].text() == kept
    assert panel.counter.reading.count == count

    panel.qtbot.keyClick(link.editors["attenuator.attenuation_db"], Qt.Key.Key_Up)
    panel.until(lambda: panel.session.settings.attenuation_db == 10.5)
    assert not panel.window.alert.text


def test_the_controls_show_the_benchs_limits_and_the_top_chip_rate_is_one_that_it_takes(panel):
    link = panel.open({"generator.pulse": "rrc"}).controls.link
    assert {"0 to 60 dB", "-60 to 13 dBm", "-10 to 10 V"} <= {label.text() for label in link.findChildren(QLabel)}
    _, top_hz = link.editors["frame.chip_rate_hz"].limits
    panel.set("frame.chip_rate_hz", top_hz)
    assert panel.window.alert.text == ""
    panel.set("frame.chip_rate_hz", 1.01 * top_hz)
    assert panel.window.alert.text
    assert panel.session.settings.frame.chip_rate_hz == top_hz


@pytest.mark.slow
def test_the_status_bar_says_when_a_kernel_is_being_compiled(panel):
    def double(value):
        return 2 * value

    double.__module__ = "ocdma_bench.jit"  # Only the package's own kernels are announced.
    kernel(cache=False)(double)(1)
    panel.until(lambda: "Compiling" in panel.window.statusBar().currentMessage())


def test_an_inserted_error_is_counted_once_for_its_user(panel):
    assert panel.open(CLEAN).start().errors == 0
    panel.type(panel.controls.error_user, 7)
    panel.click("Insert error")
    panel.until(lambda: panel.counter.reading.total.errors)
    panel.captures(panel.captures().captures + 5)  # An error that was inserted again would show in these.
    (result,) = panel.stop()
    assert {user.user: user.errors for user in result.per_user if user.errors} == {7: 1}
    assert "user 7 on purpose" in panel.log


def test_lock_loss_latches_until_it_is_cleared(panel):
    panel.open(CLEAN).start()
    lock = panel.readout.lock
    laser = panel.controls.link.editors["laser.enabled"]
    panel.until(lambda: panel.readout.accumulated.value.startswith("<"))
    laser.click()
    panel.until(lambda: lock.text() == "NO LOCK" and "Hint: no lock" in panel.log)
    assert panel.readout.accumulated.value == "\u2014"
    laser.click()
    panel.until(lambda: lock.text() == "LOCK WAS LOST")
    panel.click("LOCK WAS LOST")
    assert lock.text() == "LOCKED"


def test_a_click_on_the_code_switches_that_user_off(panel):
    panel.open().start()
    code = panel.monitor.code
    panel.until(lambda: not code.stale)
    place = code.view.mapFromScene(code.item.getViewBox().mapViewToScene(QPointF(5, 4)))
    panel.qtbot.mouseClick(code.view.viewport(), Qt.MouseButton.LeftButton, pos=place)
    panel.until(lambda: panel.controls.link.editors["code.active"].text() == "1-4, 6-13")
    assert panel.captures().users == 12
    assert [row["user"] for row in code.rows() if not row["active"]] == [5]


def test_the_copied_command_measures_the_same(panel, cli):
    panel.open()
    panel.set("code.active", "2-12")
    panel.set("attenuator.attenuation_db", "10.25")
    panel.set("compare", "mf")
    panel.choose(panel.controls.stop, "after 100 errors")
    panel.click("Start")
    panel.idle()
    assert not panel.session.bench.rig.laser.emitting
    measure, replay = panel.copied()
    assert cli(*measure).status == 0
    again = [(row["decoder"], row["bits"], row["errors"]) for row in cli(*replay, "--json").json]
    assert again == [counts(result)[:3] for result in panel.counter.reading.results]


@pytest.mark.parametrize("some", [slice(1, 3), pytest.param(slice(None), marks=pytest.mark.slow)], ids=["two", "all"])
def test_plots_export_a_figure_an_image_and_their_data(panel, answers, tmp_path, some):
    panel.open()
    answers.append("empty.csv")
    panel.monitor.eye.menu.actions()[2].trigger()
    assert "holds no data" in panel.window.alert.text
    panel.start()
    (result,) = panel.stop()
    tables = {}
    for plot, dock in zip(panel.monitor.plots[some], panel.monitor.docks[some], strict=False):
        dock.raise_()
        panel.until(plot.rows)
        answers += [plot.title] * 3
        for action in plot.menu.actions()[:3]:
            action.trigger()
        panel.until(lambda: not panel.window.figures.busy)
        assert b"/Subtype /Image" not in (tmp_path / f"{plot.title}.pdf").read_bytes()
        assert QImage(f"{plot.title}.png").width() == 2 * plot.width()
        with (tmp_path / f"{plot.title}.csv").open(encoding="utf-8") as file:
            tables[plot.title] = list(csv.DictReader(file))
        assert {row["origin"] for row in tables[plot.title]} == {"simulated"}
    assert [int(row["errors"]) for row in tables["BER per user"]] == [user.errors for user in result.per_user]
    matrix = [[int(row[f"chip_{chip}"]) for chip in range(1, 9)] for row in tables["Code"]]
    assert np.array_equal(np.transpose(matrix), ob.Code.recursive(8).matrix)


def test_f5_counts_and_f12_stops_in_a_window_that_fits_a_small_laptop(panel):
    window = panel.open().window
    window.activateWindow()
    panel.until(window.isActiveWindow)
    panel.qtbot.keyClick(window, Qt.Key.Key_F5)
    panel.captures()
    panel.qtbot.keyClick(window, Qt.Key.Key_F12)
    assert panel.session.running is None
    panel.idle()
    assert window.minimumSizeHint().width() <= 1366
    assert window.minimumSizeHint().height() <= 680


@pytest.mark.slow
def test_theme_layout_and_target_are_remembered(new_panel):
    first = new_panel()
    first.until(lambda: not first.monitor.save_layout().isEmpty())  # The docks have been given their sizes.
    first.window.use_theme(theme.LIGHT)
    first.monitor.docks[4].close()
    first.type(first.controls.target, "1e-9")
    first.close()
    theme.apply(theme.DARK)

    second = new_panel()
    assert [plot.title for plot in second.monitor.plots if plot.parent().isHidden()] == ["Eye"]
    assert second.monitor.users.view.backgroundBrush().color() == QColor("white")
    assert second.controls.target.value == 1e-9
    second.window.monitor.reset_layout()
    assert second.monitor.eye.isVisible()


def test_an_example_opens_from_the_menu_and_another_family_can_be_chosen(panel, answers):
    answers.append("mine.toml")
    panel.open().window.setup.examples[0].trigger()
    panel.idle()
    assert panel.session.path.name == "mine.toml"
    assert panel.session.settings.simulation.fibre_km == 10
    panel.set("code.family", "pam")
    panel.set("frame.bit_rate_bps", "40 Gbit/s")
    result = panel.start(1)
    assert result.format == "PAM-4"
    assert result.decoder == "threshold"
    assert result.bit_rate_bps == pytest.approx(40e9)
    assert panel.controls.link.editors["frame.chip_rate_hz"].text() == "20 Gchip/s"


def test_the_docks_keep_their_shares_through_a_resize_behind_another_tab(panel):
    window = panel.window
    history = panel.monitor.docks[0]
    panel.until(lambda: history.width() > 0.39 * panel.monitor.width())
    window.show_tab(window.setup)
    window.resize(1920, 1080)
    panel.until(lambda: window.setup.width() == 1920)
    window.show_tab(window.live)
    panel.until(lambda: panel.monitor.area.width() > 1400)
    panel.until(lambda: history.width() / panel.monitor.width() == pytest.approx(0.41, abs=0.02))

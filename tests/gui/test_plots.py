"""The window's plots: what they draw, and that their exported figures and tables show the same."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from PySide6.QtGui import QPainter, QPicture

import ocdma_bench as ob
from ocdma_bench.gui.engine.pictures import Pictures
from ocdma_bench.gui.plots.curve import CurvePlot
from ocdma_bench.gui.plots.eye import RawEyePlot
from ocdma_bench.gui.plots.history import HistoryPlot
from ocdma_bench.gui.plots.levels import LevelsPlot
from ocdma_bench.gui.plots.spectrum import ResponsePlot
from ocdma_bench.gui.plots.users import UsersPlot
from ocdma_bench.gui.plots.waveform import WaveformPlot
from ocdma_bench.statistics.stopping import StopRule
from tests.gui.panel import CLEAN, SMALL

ATTENUATION = "attenuator.attenuation_db"
CHIP_RATE = "frame.chip_rate_hz"
BANDWIDTH_HZ = 1.5e6


@pytest.fixture(scope="module")
def update():
    """The first update of a count on a clean link with a slow generator."""
    updates = []
    with ob.Bench.open(overrides=SMALL | CLEAN | {"simulation.generator_bandwidth_hz": BANDWIDTH_HZ}) as bench:
        bench.count(StopRule(bits=1), progress=updates.append)
    return updates[0]


@pytest.fixture
def new_plot(qtbot):
    def make(plot_class, **arguments):
        plot = plot_class(**arguments)
        qtbot.addWidget(plot)
        return plot

    return make


def show_capture(plot, update, count=1):
    pictures = Pictures(update.info, update.analysis)
    plot.show_picture(count, pictures.levels, plot.reducer()(pictures))


def exported(plot):
    """Return the matplotlib axes of a plot's exported figure."""
    return plot.figure()(Figure().add_subplot())


def meanings(key):
    return [entry.meaning for entry in key.entries]


def result_at(update, point, ber=1e-3, **changes):
    return replace(update.results[0], point=point, ber=ber, ber_interval=(ber / 2, 2 * ber or 1e-5), **changes)


def curve_plot(new_plot, swept, results):
    plot = new_plot(CurvePlot)
    plot.begin(swept, ())
    plot.show_results(results)
    return plot


def test_the_response_is_3_db_down_at_the_bandwidth_of_the_link(new_plot, update):
    plot = new_plot(ResponsePlot)
    show_capture(plot, update)
    frequencies_hz = [row["frequency_hz"] for row in plot.rows()]
    gains_db = [row["gain_db"] for row in plot.rows()]
    assert np.interp(BANDWIDTH_HZ, frequencies_hz, gains_db) == pytest.approx(-3, abs=0.5)


@pytest.mark.parametrize(("choice", "kept"), [("No", 0), ("Short", 0.85), ("Endless", 1)])
def test_persistence_keeps_its_share_of_an_eye_but_none_of_an_earlier_count(new_plot, update, choice, kept):
    eye = new_plot(RawEyePlot)
    next(action for action in eye.menu.actions() if action.text() == f"{choice} persistence").trigger()
    show_capture(eye, update, count=1)
    hits_of_one_capture = eye.hits.sum()
    show_capture(eye, update, count=2)
    show_capture(eye, update, count=2)
    assert eye.hits.sum() == pytest.approx((1 + kept) * hits_of_one_capture)


def test_an_eyes_table_says_that_it_was_averaged(new_plot, update):
    eye = new_plot(RawEyePlot)
    show_capture(eye, update)
    assert {row["signal"] for row in eye.rows()} == {"Eye, averaged over a chip"}


@pytest.mark.parametrize("plot_class", [RawEyePlot, LevelsPlot, ResponsePlot, WaveformPlot])
def test_a_model_that_is_being_exported_does_not_change_with_its_plot(new_plot, update, plot_class):
    plot = new_plot(plot_class)
    show_capture(plot, update)
    model = plot.model()
    rows = model.rows()
    show_capture(plot, update)
    plot.clear()
    assert rows
    assert model.rows() == rows


def test_a_zoomed_waveform_exports_only_what_is_in_view(new_plot, update):
    plot = new_plot(WaveformPlot)
    show_capture(plot, update)
    plot.refresh()
    plot.item.setXRange(1e-4, 2e-4, padding=0)
    plot.item.getViewBox().sigRangeChangedManually.emit([True, False])
    times_s = [row["time_s"] for row in plot.rows()]
    assert [min(times_s), max(times_s)] == pytest.approx([1e-4, 2e-4], rel=0.05)


def test_cursors_read_in_the_units_of_the_axes(new_plot):
    plot = new_plot(HistoryPlot, live=True)
    plot.show_cursors.trigger()
    plot.cursors.marks[0].setPos(2, -4)
    plot.cursors.marks[1].setPos(7.5, -2)
    assert meanings(plot.cursors.key) == ["5.5, \u00d7100", "2, 1.00e-04", "7.5, 1.00e-02"]


def test_cursors_stay_in_view_until_one_is_dragged(new_plot):
    plot = new_plot(ResponsePlot)
    plot.show_cursors.trigger()
    plot.item.setXRange(0, 3e6, padding=0)
    assert [mark.pos().x() for mark in plot.cursors.marks] == pytest.approx([1e6, 2e6])
    plot.cursors.marks[0].setPos(5e5, 0)
    plot.item.setXRange(0, 6e6, padding=0)
    assert [mark.pos().x() for mark in plot.cursors.marks] == pytest.approx([5e5, 2e6])


def test_zipped_settings_are_one_curve(new_plot, update):
    results = [result_at(update, {"laser.power_dbm": -db, ATTENUATION: db}) for db in (6.0, 7.0, 8.0)]
    plot = curve_plot(new_plot, ATTENUATION, results)
    assert meanings(plot.key) == ["fda", "95 % interval", "no error"]


def test_a_point_that_lost_frames_is_ringed(new_plot, update):
    results = [result_at(update, {ATTENUATION: 8.0}), result_at(update, {ATTENUATION: 9.0}, ber=0.01, frames_lost=2)]
    plot = curve_plot(new_plot, ATTENUATION, results)
    assert np.transpose(plot._rings.getData()).tolist() == [[9, -2]]
    assert "lost frames not counted" in meanings(plot.key)


def test_two_files_of_one_name_are_two_curves(new_plot, update):
    results = [
        result_at(update, {"simulation.response_file": f"/lab/{folder}/s21.csv", ATTENUATION: db})
        for folder in ("good", "bad")
        for db in (6.0, 8.0)
    ]
    plot = curve_plot(new_plot, ATTENUATION, results)
    assert meanings(plot.key)[:2] == ["fda, response file good/s21.csv", "fda, response file bad/s21.csv"]


def test_a_curve_has_the_axes_of_its_exported_figure(new_plot, update):
    results = [result_at(update, {CHIP_RATE: 1e6}, ber=3e-7), result_at(update, {CHIP_RATE: 1e8})]
    plot = curve_plot(new_plot, CHIP_RATE, results)
    axes = exported(plot)
    assert plot.item.getAxis("bottom").labelText == axes.get_xlabel() == "Chip rate (Mchip/s)"
    assert axes.get_xscale() == "log"
    assert plot._lines[0].getData()[0][:2].tolist() == [0, 2]  # These are the logarithms of 1 and 100.
    bottom, top = plot.item.viewRange()[1]
    assert (bottom + top) / 2 == pytest.approx(np.log10(axes.get_ylim()).mean())


def test_a_curve_leaves_room_for_the_planned_points(new_plot, update):
    plot = new_plot(CurvePlot)
    plot.begin(ATTENUATION, [6.0, 16.0])
    plot.show_results([result_at(update, {ATTENUATION: 6.0})])
    assert plot.item.viewRange()[0] == pytest.approx([5.5, 16.5])


def test_the_first_and_the_last_category_keep_their_names(new_plot, update):
    families = ["recursive", "tdma", "bipolar"]
    plot = curve_plot(new_plot, "code.family", [result_at(update, {"code.family": name}) for name in families])
    plot.resize(480, 330)
    plot.grab()  # This lays it out.
    picture = QPicture()
    with QPainter(picture) as painter:
        _, _, texts = plot.item.getAxis("bottom").generateDrawSpecs(painter)
    assert [text for _, _, text in texts] == families


def test_exporting_a_curve_against_a_power_that_was_not_measured_says_why_not(new_plot, update, tmp_path):
    plot = curve_plot(new_plot, ATTENUATION, [result_at(update, {ATTENUATION: 6.0}, power_dbm=None)])
    plot.plot_against("power")
    with pytest.raises(ob.InputError, match="no power meter"):
        plot.save_figure(tmp_path / "curve.pdf")


def test_the_users_target_stays_in_view(new_plot, update):
    plot = new_plot(UsersPlot)
    plot.show_results(update.results)
    plot.show_target(1e-12)
    plot.refresh()
    assert plot.item.viewRange()[1][0] < -12

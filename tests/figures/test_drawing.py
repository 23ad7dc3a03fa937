"""How matplotlib draws BER curves: their marks, colours, words and legends."""

import io
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from ocdma_bench.figures import plot
from ocdma_bench.figures.curves import Series, curves_against, panel_against
from ocdma_bench.figures.drawing import draw
from ocdma_bench.figures.drawing.sheet import make_figure, save_figure, styled
from tests.figures.results import ATTENUATION, BOUND, result, sweep

CODES = ("8x13", "4x5", "16x33")
DECODERS = ("fda", "ml")


@pytest.fixture
def ax():
    return Figure().add_subplot()


def panel_of(results, axis="power"):
    return panel_against(axis, curves_against(axis, [Series("", results)]), {})


def on_a_sheet(panel):
    """Return the axes of a panel in the size and style of a report."""
    with styled():
        return make_figure([partial(draw, panel)]).axes[0]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def sweep_lines(ax):
    """Return the lines that go through the three points of a sweep."""
    return [line for line in ax.lines if len(line.get_xdata()) == 3]


def triangles(ax):
    return [line for line in ax.lines if line.get_marker() == "v"]


def points_under_the_legend(ax):
    box = ax.get_legend().get_window_extent()
    return [xy for line in ax.lines for xy in line.get_xydata() if box.contains(*line.get_transform().transform(xy))]


def test_a_point_with_errors_has_the_bar_of_its_interval(ax):
    results = sweep()
    bars = plot.ber(results, ax=ax).collections[0].get_segments()
    assert [tuple(bar[:, 1]) for bar in bars] == [point.ber_interval for point in results[:2]]


def test_a_point_with_no_errors_is_a_triangle_at_its_bound(ax):
    (triangle,) = triangles(plot.ber(sweep(), ATTENUATION, ax=ax))
    assert triangle.get_xydata().tolist() == [[2, BOUND]]


def test_the_counts_set_the_range_however_far_the_white_noise_line_falls(ax):
    panel = panel_of(sweep())
    curve = replace(panel.curves[0], white_noise=([-19, -9], [0.1, 1e-200]))
    assert draw(replace(panel, curves=[curve]), ax).get_ylim() == pytest.approx((1e-5, 0.1))


def test_the_white_noise_line_is_drawn_dashed_and_named(ax):
    panel = panel_of(sweep())
    curve = replace(panel.curves[0], white_noise=([-19, -18], [0.01, 0.001]))
    draw(replace(panel, curves=[curve]), ax)
    (dashed,) = [line for line in ax.lines if line.get_linestyle() == "--"]
    assert dashed.get_xydata().tolist() == [[-19, 0.01], [-18, 0.001]]
    assert "white noise, same SNR" in legend(ax)


@pytest.mark.parametrize("level", [0, -1, np.inf, np.nan])
def test_a_limit_that_has_no_place_on_the_axis_is_left_out(ax, level):
    assert plot.ber(sweep(), ax=ax, limits={"odd": level}).get_ylim() == pytest.approx((1e-5, 0.1))


def test_a_point_that_lost_frames_is_ringed(ax):
    results = [result(point={ATTENUATION: 6.0}), result(0.01, point={ATTENUATION: 7.0}, frames_lost=3)]
    plot.ber(results, ATTENUATION, ax=ax, limits={})
    assert ax.lines[-1].get_xydata().tolist() == [[7, 0.01]]
    assert legend(ax) == ["fda", "lost frames not counted"]


@pytest.mark.parametrize(("shift_db", "sizes"), [(0, 2), (1, 1)])
def test_triangles_differ_in_size_only_where_one_would_hide_another(ax, shift_db, sizes):
    moved = [replace(point, power_dbm=point.power_dbm + shift_db) for point in sweep()]
    plot.ber({"a": sweep(), "b": moved}, "power", ax=ax)
    assert len({triangle.get_markersize() for triangle in triangles(ax)}) == sizes


@pytest.fixture(scope="module")
def codes_and_decoders():
    results = [point for code in CODES for name in DECODERS for point in sweep(format=code, decoder=name)]
    return on_a_sheet(panel_of(results))


def test_colour_follows_the_code(codes_and_decoders):
    colours = [to_hex(line.get_color()) for line in sweep_lines(codes_and_decoders)]
    assert colours[0::2] == colours[1::2]
    assert len(set(colours)) == len(CODES)


def test_the_marker_follows_the_decoder(codes_and_decoders):
    markers = [line.get_marker() for line in sweep_lines(codes_and_decoders)]
    assert markers == markers[:2] * len(CODES)
    assert markers[0] != markers[1]


def test_the_legend_lists_codes_and_decoders_apart_where_that_is_shorter(codes_and_decoders):
    assert legend(codes_and_decoders) == [*CODES, *DECODERS, "no errors: 95 % bound"]


def test_a_panel_is_one_column_of_a_journal_wide(codes_and_decoders):
    assert 25.4 * codes_and_decoders.figure.get_figwidth() == pytest.approx(84, abs=0.5)


def test_the_legend_covers_no_point(codes_and_decoders):
    assert points_under_the_legend(codes_and_decoders) == []


def test_each_result_of_a_plot_of_users_has_its_own_colour_even_with_no_label(ax):
    first, second = plot.errors_per_user([result(1e-2), result(1e-3)], ax=ax, limits={}).lines
    assert first.get_color() != second.get_color()


def test_measured_points_stand_over_simulated_lines_of_their_colour(ax):
    plot.ber(sweep(), ax=ax, label="Model")
    plot.ber(sweep(origin="hardware"), ax=ax, label="Lab")
    line, points = sweep_lines(ax)
    assert line.get_marker() == "None"
    assert points.get_linestyle() == "None"
    assert line.get_color() == points.get_color()
    assert {"Lab", "Model"} < set(legend(ax))


def over_names(*names, **fields):
    return [result(point={"name": name}, **fields) for name in names]


def names_under(line):
    """Return the text of the tick under each of a line's points."""
    ticks = {tick.get_position()[0]: tick.get_text() for tick in line.axes.get_xticklabels()}
    return [ticks.get(x) for x in line.get_xdata()]


def test_over_categories_a_simulation_cannot_pass_for_measured_points(ax):
    plot.ber({"Lab": over_names("a", "b", origin="hardware"), "Model": over_names("a", "b")}, "name", ax=ax, limits={})
    assert [line.get_marker() for line in ax.lines] == ["o", "_"]
    assert len(ax.collections) == 1  # Only the measured points have bars.


def test_axes_that_share_their_x_put_each_category_under_its_own_name():
    upper, lower = Figure().subplots(2, sharex=True)
    plot.ber(over_names("a", "b", "c"), "name", ax=lower, limits={})
    plot.ber(over_names("c", "d"), "name", ax=upper, limits={})
    assert names_under(lower.lines[0]) == ["a", "b", "c"]
    assert list(upper.lines[0].get_xdata()) == [2, 3]


def test_a_second_plot_of_fewer_users_leaves_each_user_over_its_own_number(ax):
    both = result()
    plot.errors_per_user(both, ax=ax, limits={})
    plot.errors_per_user(replace(both, per_user=both.per_user[1:]), ax=ax, limits={})
    assert [names_under(line) for line in ax.lines] == [["1", "2"], ["2"]]


@pytest.mark.parametrize(("second_ngmi", "curves"), [(0.9, 1), (0.95, 2)])
def test_decoders_with_the_same_ngmi_share_a_curve(ax, second_ngmi, curves):
    plot.ngmi(sweep(ngmi=0.9) + sweep(ngmi=second_ngmi, decoder="mlse"), ax=ax)
    assert len(sweep_lines(ax)) == curves


@pytest.mark.parametrize(
    ("origins", "mark"), [(["emulated"], "simulated"), (["file"], ""), (["simulated", "hardware"], "partly simulated")]
)
def test_a_figure_says_if_its_results_are_simulated(ax, origins, mark):
    plot.ber([result(origin=origin) for origin in origins], ax=ax)
    assert ax.get_title("right") == mark


def test_an_axis_takes_a_prefix(ax):
    plot.ber([result(point={"frame.chip_rate_hz": hz}) for hz in (1e6, 2e7)], "frame.chip_rate_hz", ax=ax)
    assert ax.get_xlabel() == "Chip rate (Mchip/s)"
    assert ax.xaxis.get_major_formatter()(5e6) == "5"


def test_an_axis_of_whole_numbers_has_no_tick_between_them(ax):
    plot.ber([result(point={"code.users": users}) for users in (11, 12)], "code.users", ax=ax)
    assert [tick for tick in ax.get_xticks() if tick % 1] == []


@pytest.mark.parametrize(("suffix", "magic"), [("pdf", b"%PDF"), ("svg", b"<?xml"), ("PNG", b"\x89PNG")])
def test_a_users_text_stays_text(tmp_path, suffix, magic):
    text = "_cost $^^{$ <b>"  # Matplotlib would leave it out of a legend, or fail to read it as mathematics.
    panel = panel_of([result(point={"name": name}) for name in (text, "b", 3)], "name")
    curve = replace(panel.curves[0], label=text)
    x_axis = replace(panel.x_axis, label=text)
    ax = on_a_sheet(replace(panel, curves=[curve], x_axis=x_axis, title=text, limits={text: 1e-3}))
    path = tmp_path / f"ber.{suffix}"
    save_figure(ax.figure, path)
    assert path.read_bytes().startswith(magic)
    assert legend(ax)[0] == text
    assert ax.get_xticklabels()[0].get_text() == text.replace("$", r"\$")


def test_a_legend_with_no_free_corner_goes_below_and_stays_on_the_page():
    zigzag = [
        result(ber, point={ATTENUATION: db}, format=code)
        for db, ber in enumerate([0.045, 4e-6] * 6)
        for code in ("a", "b")
    ]
    ax = on_a_sheet(panel_of(zigzag, ATTENUATION))
    box = ax.get_legend().get_window_extent()
    assert box.y0 >= 0
    assert box.y1 <= ax.xaxis.label.get_window_extent().y0


def with_a_point_under_the_legend():
    ax = plot.ber(sweep(), ax=Figure(layout="constrained").add_subplot())
    box = ax.get_legend().get_window_extent().transformed(ax.transAxes.inverted())
    ax.plot(*box.get_points().mean(axis=0), "o", transform=ax.transAxes)
    assert points_under_the_legend(ax)
    return ax, box


@pytest.mark.parametrize("crowded", [False, True])
def test_a_legend_moves_off_what_is_drawn_later(crowded):
    ax, _ = with_a_point_under_the_legend()
    if crowded:
        ax.plot(*np.mgrid[0:1:20j, 0:1:20j].reshape(2, -1), "o", transform=ax.transAxes)
    ax.figure.savefig(io.BytesIO(), format="svg")
    assert points_under_the_legend(ax) == []
    assert ax.get_legend().get_window_extent().y0 >= 0


def test_a_legend_stays_where_the_user_put_it():
    ax, box = with_a_point_under_the_legend()
    ax.get_legend().set(loc="center", bbox_to_anchor=box)
    ax.figure.draw_without_rendering()
    assert points_under_the_legend(ax)

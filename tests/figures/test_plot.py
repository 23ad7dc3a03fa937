"""`ob.plot`, and through it how results are arranged as curves."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.path import Path

import ocdma_bench as ob
from ocdma_bench.figures import axes as plot_axes
from ocdma_bench.figures import curves, plot
from ocdma_bench.figures.ber import ber_figure
from tests.campaign.plans import ATTENUATION, SHORT_FRAMES, plan


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("plots") / "run.h5"
    ob.run_campaign(plan({ATTENUATION: [12, 11, 2]}, bits=6000), path, workers=1)
    with ob.open_run(path) as opened:
        yield opened


@pytest.fixture
def ax():
    return Figure().add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def changed(results, **changes):
    return [replace(result, **changes) for result in results]


def data_lines(ax):
    return [line for line in ax.lines if len(line.get_xdata()) == 3]


def test_curves_hold_the_points_their_bounds_and_the_white_noise_line(run):
    series = curves.Series("", run.results, [ob.Code.recursive(8)] * 3)
    (ax,) = ber_figure(*curves.panels_against("power", curves.curves_against("power", [series]), {"FEC": 3.8e-3})).axes
    assert legend(ax) == ["fda", "no errors: 95 % bound", "white noise, same SNR"]
    drawn = {(x, y) for line in ax.lines for x, y in line.get_xydata()}
    assert {(r.power_dbm, r.ber or r.ber_interval[1]) for r in run.results} <= drawn
    (reference,) = [line for line in ax.lines if line.get_linestyle() == "--"]
    assert reference.get_ydata()[0] == pytest.approx(run.results[0].ber, rel=0.4)
    assert (ax.get_title("left"), ax.figure.get_figwidth()) == ("8x13, 8.125 Mbit/s", 3.3)


def test_colour_follows_the_code_and_marker_the_decoder_and_the_legend_covers_no_point(run):
    codes, decoders = ("8x13", "4x5", "16x33"), ("fda", "ml")
    results = [each for code in codes for name in decoders for each in changed(run.results, format=code, decoder=name)]
    (ax,) = ber_figure(
        *curves.panels_against("power", curves.curves_against("power", [curves.Series("", results)]), {})
    ).axes
    looks = np.array([(to_hex(line.get_color()), line.get_marker()) for line in data_lines(ax)]).reshape(3, 2, 2)
    assert (looks[:, 0, 0] == looks[:, 1, 0]).all() and (looks[0, :, 1] == looks[1:, :, 1]).all()
    assert (len(set(looks[..., 0].flat)), len(set(looks[..., 1].flat))) == (3, 2)
    assert legend(ax)[:5] == [*codes, *decoders]
    box = ax.get_legend().get_window_extent()
    assert not any(box.contains(*ax.transData.transform(point)) for line in ax.lines for point in line.get_xydata())


def test_a_legend_with_no_free_corner_goes_below_and_stays_on_the_page(run):
    zigzag = [
        replace(run.results[0], point={ATTENUATION: n}, ber=ber, ber_interval=(ber, ber), format=code)
        for n, ber in enumerate([0.09, 2e-6] * 6)
        for code in ("a", "b")
    ]
    (ax,) = ber_figure(
        *curves.panels_against(ATTENUATION, curves.curves_against(ATTENUATION, [curves.Series("", zigzag)]), {})
    ).axes
    box = ax.get_legend().get_window_extent()
    assert 0 <= box.y0 < box.y1 <= ax.xaxis.label.get_window_extent().y0
    assert all(tick == round(tick) for tick in ax.get_xticks())


def covered(ax):
    box = ax.get_legend().get_window_extent()
    return any(box.contains(*line.get_transform().transform(xy)) for line in ax.lines for xy in line.get_xydata())


@pytest.mark.parametrize("crowded", [False, True])
def test_a_legend_moves_off_what_comes_later_unless_it_was_placed(run, crowded):
    ax = plot.ber(run.results, ax=Figure(layout="constrained").add_subplot())
    box = ax.get_legend().get_window_extent().transformed(ax.transAxes.inverted())
    later = np.mgrid[0:1:20j, 0:1:20j].reshape(2, -1) if crowded else box.get_points().mean(axis=0)
    ax.plot(*later, "o", transform=ax.transAxes)
    assert covered(ax)
    ax.figure.savefig(io.BytesIO(), format="svg")
    assert not covered(ax) and ax.get_legend().get_window_extent().y0 >= 0
    ax.get_legend().set(loc="center", bbox_to_anchor=box)
    ax.figure.draw_without_rendering()
    assert covered(ax)


@pytest.mark.parametrize(("shift_db", "sizes"), [(0, 2), (1, 1)])
def test_triangles_differ_in_size_only_where_one_would_hide_another(run, ax, shift_db, sizes):
    moved = [replace(result, power_dbm=result.power_dbm + shift_db) for result in run.results]
    plot.ber({"a": run.results, "b": moved}, "power", ax=ax)
    assert len({line.get_markersize() for line in ax.lines if line.get_marker() == "v"}) == sizes


def test_measured_points_stand_over_simulated_lines_of_their_colour(run, ax):
    plot.ber(run.results, ax=ax, label="Model")
    assert plot.ber(changed(run.results, origin="hardware"), ax=ax, label="Lab") is ax
    line, points = data_lines(ax)
    assert (line.get_marker(), points.get_linestyle(), line.get_color()) == ("None", "None", points.get_color())
    assert {"Lab", "Model"} < set(legend(ax))
    assert ax.get_title("right") == "partly simulated"
    with pytest.raises(ob.InputError, match="against 'power'"):
        plot.ber(run.results, "snr", ax=ax)


@pytest.mark.parametrize(("second", "drawn"), [(0.9, 1), (0.95, 2)])
def test_decoders_with_the_same_ngmi_share_a_curve(run, ax, second, drawn):
    plot.ngmi(changed(run.results, ngmi=0.9) + changed(run.results, ngmi=second, decoder="mlse"), ax=ax)
    assert len(data_lines(ax)) == drawn


def test_two_runs_of_one_code_are_told_apart(run, ax):
    plot.ber({"0 km": run.results, "10 km": changed(run.results, bit_rate_bps=1e9)}, ax=ax)
    assert legend(ax)[:2] == ["0 km, 8.125 Mbit/s", "10 km, 1 Gbit/s"]


def test_no_line_joins_two_codes_or_points_that_differ_by_scatter(run, ax):
    first = run.results[0]
    users = [replace(first, point={"code.users": k}, snr_db=30.0 - k, format=f"8x{k}") for k in (8, 13)]
    assert legend(plot.ber(users, "snr", ax=ax)) == ["8x8", "8x13"]
    ax.clear()
    rates = [replace(first, point={"frame.chip_rate_hz": hz}, power_dbm=-17 - hz / 1e9) for hz in (5e6, 5.0001e6)]
    assert legend(plot.ber(rates, "power", ax=ax, limits={})) == ["chip rate 5 MHz", "chip rate 5.0001 MHz"]
    assert plot_axes.default_axes(rates) == ["snr", "frame.chip_rate_hz"]


def test_axes_take_a_prefix_and_points_with_lost_frames_are_ringed(run, ax):
    rates = [replace(run.results[0], point={"frame.chip_rate_hz": hz}, frames_lost=n) for hz, n in ((1e6, 0), (2e7, 3))]
    plot.ber(rates, "frame.chip_rate_hz", ax=ax, limits={})
    assert (ax.get_xlabel(), ax.xaxis.get_major_formatter()(5e6)) == ("Chip rate (MHz)", "5")
    assert legend(ax) == ["fda", "lost frames not counted"]
    assert ax.lines[-1].get_xydata().tolist() == [[2e7, run.results[0].ber]]


def test_per_user_panels_show_the_same_points(run):
    results = [
        replace(run.results[0], decoder=name, point={ATTENUATION: db}, ber=0.1 * (name == "fda" or db > 2))
        for db in range(8)
        for name in ("fda", "ml")
    ]
    fda, ml = (
        [curve.label for curve in panel.curves] for panel in curves.user_panels([curves.Series("", results)], {})
    )
    assert (fda, fda[0]) == (ml, "attenuation 0")


def test_errors_over_users_and_over_time_are_the_counted_ones(run, ax):
    first, _, clean = run.results
    assert list(plot.errors_per_user(first, ax=ax).lines[0].get_ydata()) == [user.ber for user in first.per_user]
    ax.clear()
    assert plot.errors_over_time(run.captures(0), ax=ax).lines[-1].get_ydata()[-1] == first.ber
    ax.clear()
    capture = next(run.captures(2))
    (bound,) = plot.errors_over_time([capture], ax=ax).lines
    assert (bound.get_marker(), bound.get_ydata()[0] > 3 / capture.sent_bits.size > 1 / clean.bits) == ("v", True)


@pytest.mark.parametrize("equalised", [False, True])
def test_a_clean_eye_is_open_between_its_levels(run, ax, equalised):
    shades = plot.eye(next(run.captures(2)), equalised=equalised, ax=ax).collections[0].get_paths()

    def is_lit(level):
        return any(sum(Path(ring).contains_point((0, level)) for ring in path.to_polygons()) % 2 for path in shades)

    assert [is_lit(level) for level in (1, 1.5, 2, 2.5, 3)] == [True, False, True, False, True]


def test_levels_and_spectrum_show_the_capture(run, ax):
    capture = next(run.captures(2))
    counts, edges, _ = plot.levels(capture, ax=ax).patches[0].get_data()
    assert (np.floor(counts).sum(), abs(edges[counts.argmax()] % 1 - 0.5) > 0.4) == (capture.chips.size, True)
    ax.clear()
    megahertz, level_db = plot.spectrum(capture, ax=ax).lines[0].get_data()
    assert np.sum(10 ** (level_db / 10)) * 1e6 * megahertz[0] == pytest.approx(capture.volts.var(), rel=0.2)


def test_the_equaliser_rises_where_a_slow_detector_falls(tmp_path, ax):
    slow = SHORT_FRAMES | {"detector.bandwidth_hz": 2e6, ATTENUATION: 2}
    with ob.Bench.open(overrides=slow) as bench:
        bench.measure(bits=1, out=tmp_path / "run.h5")
    with ob.open_run(tmp_path / "run.h5") as run:
        link, equaliser = plot.equaliser(next(run.captures()), ax=ax).lines
    assert np.interp(2, *link.get_data()) == pytest.approx(-3, abs=1)
    assert np.interp(2, *equaliser.get_data()) > 2


def test_a_wrong_argument_gets_a_message(run, ax):
    for call, cause in (
        (lambda: plot.ber("run.h5", ax=ax), "Give a Result"),
        (lambda: plot.ber([], ax=ax), "Give a Result"),
        (lambda: plot.ber(run.results, "powr", ax=ax), "Did you mean"),
        (lambda: plot.ber(run.results, ax=ax.figure), "matplotlib axes"),
        (lambda: plot.ngmi(run.results, ax=ax), "receiver.ngmi"),
        (lambda: plot.eye(run, ax=ax), "Give a capture"),
        (lambda: plot.errors_over_time(run, ax=ax), "Give a capture"),
        (lambda: plot.errors_over_time([], ax=ax), "no captures"),
    ):
        with pytest.raises(ob.InputError, match=cause):
            call()


def at_points(result, key, values):
    """Copies of a result at two attenuations for each of the values of a setting."""
    return [replace(result, point={key: value, ATTENUATION: db}) for value in values for db in (6.0, 8.0)]


@pytest.mark.parametrize(
    ("key", "values", "words"),
    [
        ("simulation.response_file", ["/lab/a.csv", "/lab/b.csv"], ["a.csv", "b.csv"]),
        ("simulation.response_file", ["/lab/good/s21.csv", "/lab/bad/s21.csv"], ["good/s21.csv", "bad/s21.csv"]),
        ("modulator.calibration", [r"C:\may\x\cal.json", r"C:\june\x\cal.json"], ["may/x/cal.json", "june/x/cal.json"]),
        ("modulator.depth", [0.9, 0.9000001], ["0.9", "0.9000001"]),
    ],
)
def test_settings_that_differ_are_never_one_curve_or_one_place(run, key, values, words):
    series = [curves.Series("", at_points(run.results[0], key, values))]
    drawn = curves.curves_against(ATTENUATION, series)
    assert [curve.label.split()[-1] for curve in drawn] == words
    assert [[result.point[key] for result in curve.results] for curve in drawn] == [[value] * 2 for value in values]
    assert [len(set(curve.x)) for curve in curves.curves_against(key, series)] == [2, 2]

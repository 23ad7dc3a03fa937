"""`ob.plot`, on the results and captures of a real run."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

import ocdma_bench as ob
from ocdma_bench.figures import plot
from ocdma_bench.figures.curves import Series, curves_against
from tests.campaign.plans import ATTENUATION, SHORT_FRAMES, plan

NOISY_POINT = 0
CLEAN_POINT = 2


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("plots") / "run.h5"
    ob.run_campaign(plan({ATTENUATION: [12, 11, 2]}, bits=6000), path, workers=1)
    with ob.open_run(path) as opened:
        yield opened


@pytest.fixture(scope="module")
def clean_capture(run):
    return next(run.captures(CLEAN_POINT))


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_a_curve_holds_every_point_or_its_bound(run, ax):
    assert plot.ber(run.results, ax=ax) is ax
    drawn = {(x, y) for line in ax.lines for x, y in line.get_xydata()}
    assert {(result.power_dbm, result.ber or result.ber_interval[1]) for result in run.results} <= drawn


def test_the_title_gives_the_code_and_the_bit_rate(run, ax):
    assert plot.ber(run.results, ax=ax).get_title("left") == "8x13, 8.125 Mbit/s"


def test_the_white_noise_line_of_a_plain_link_lies_within_its_counted_interval(run):
    (curve,) = curves_against("power", [Series("", run.results, [ob.Code.recursive(8)] * 3)])
    noisy = run.results[NOISY_POINT]
    low, high = noisy.ber_interval
    assert low < np.interp(noisy.power_dbm, *curve.white_noise) < high


def test_axes_that_show_one_x_refuse_another(run, ax):
    plot.ber(run.results, "power", ax=ax)
    with pytest.raises(ob.InputError, match="against 'power'"):
        plot.ber(run.results, "snr", ax=ax)


def test_cleared_axes_forget_their_curves(run, ax):
    plot.ber(run.results, "power", ax=ax)
    ax.clear()
    assert plot.ber(run.results, "snr", ax=ax).get_xlabel().startswith("SNR")


def test_the_users_bers_are_the_counted_ones(run, ax):
    result = run.results[NOISY_POINT]
    drawn = plot.errors_per_user(result, ax=ax).lines[0].get_ydata()
    assert list(drawn) == [user.ber for user in result.per_user]


def test_the_ber_so_far_ends_at_that_of_the_count(run, ax):
    so_far = plot.errors_over_time(run.captures(NOISY_POINT), ax=ax).lines[-1]
    assert so_far.get_ydata()[-1] == run.results[NOISY_POINT].ber


def test_captures_from_hardware_are_drawn_against_their_times(clean_capture, ax):
    captures = []
    for utc in ("2025-03-01T23:59:50+00:00", "2025-03-02T00:00:02.500+00:00"):
        capture = copy(clean_capture)
        capture.info = replace(capture.info, origin="hardware")
        capture.utc = utc
        captures.append(capture)
    plot.errors_over_time(captures, ax=ax)
    assert list(ax.lines[0].get_xdata()) == [0, 12.5]
    assert ax.get_xlabel() == "Time (s)"


def test_a_capture_with_no_errors_is_drawn_at_its_own_bound(clean_capture, ax):
    (bound,) = plot.errors_over_time([clean_capture], ax=ax).lines
    assert bound.get_marker() == "v"
    assert bound.get_ydata()[0] > 3 / clean_capture.sent_bits.size


@pytest.mark.parametrize("equalised", [False, True])
def test_a_clean_eye_is_open_between_its_levels(clean_capture, ax, equalised):
    shades = plot.eye(clean_capture, equalised=equalised, ax=ax).collections[0].get_paths()

    def is_shaded(level):
        """A point is in a shade if an odd number of the shade's outlines go round it."""
        return any(sum(Path(ring).contains_point((0, level)) for ring in path.to_polygons()) % 2 for path in shades)

    assert [level for level in (1, 1.5, 2, 2.5, 3) if is_shaded(level)] == [1, 2, 3]


def test_the_histogram_holds_every_chip_and_peaks_at_a_level(clean_capture, ax):
    counts, edges, _ = plot.levels(clean_capture, ax=ax).patches[0].get_data()
    peak = edges[counts.argmax()]
    assert np.floor(counts).sum() == clean_capture.chips.size  # An empty bin is drawn at less than 1.
    assert peak == pytest.approx(round(peak), abs=0.1)


def test_the_spectrum_adds_up_to_the_variance_of_the_record(clean_capture, ax):
    megahertz, level_db = plot.spectrum(clean_capture, ax=ax).lines[0].get_data()
    bin_width_hz = 1e6 * megahertz[0]
    assert np.sum(10 ** (level_db / 10)) * bin_width_hz == pytest.approx(clean_capture.volts.var(), rel=0.2)


def test_the_equaliser_rises_where_a_slow_detector_falls(tmp_path, ax):
    with ob.Bench.open(overrides=SHORT_FRAMES | {"detector.bandwidth_hz": 2e6, ATTENUATION: 2}) as bench:
        bench.measure(bits=1, out=tmp_path / "run.h5")
    with ob.open_run(tmp_path / "run.h5") as run:
        link, equaliser = plot.equaliser(next(run.captures()), ax=ax).lines
    bandwidth_mhz = 2
    assert np.interp(bandwidth_mhz, *link.get_data()) == pytest.approx(-3, abs=1)
    assert np.interp(bandwidth_mhz, *equaliser.get_data()) > 2


WRONG_CALLS = {
    "a file's name for results": (lambda run, ax: plot.ber("run.h5", ax=ax), "Give a Result"),
    "no results": (lambda run, ax: plot.ber([], ax=ax), "Give a Result"),
    "a misspelt axis": (lambda run, ax: plot.ber(run.results, "powr", ax=ax), "Did you mean"),
    "a figure for axes": (lambda run, ax: plot.ber(run.results, ax=ax.figure), "matplotlib axes"),
    "no NGMI": (lambda run, ax: plot.ngmi(run.results, ax=ax), "receiver.ngmi"),
    "a run for a capture": (lambda run, ax: plot.eye(run, ax=ax), "Give a capture"),
    "a run for captures": (lambda run, ax: plot.errors_over_time(run, ax=ax), "Give a capture"),
    "no captures": (lambda run, ax: plot.errors_over_time([], ax=ax), "no captures"),
}


@pytest.mark.parametrize(("call", "cause"), WRONG_CALLS.values(), ids=WRONG_CALLS)
def test_a_wrong_argument_gets_a_message(run, ax, call, cause):
    with pytest.raises(ob.InputError, match=cause):
        call(run, ax)

"""How results are grouped into curves and panels. Nothing is drawn here."""

from dataclasses import replace

import pytest

from ocdma_bench.figures import axes, curves
from ocdma_bench.figures.curves import Series, curves_against, panel_against, panels_against, user_panels
from tests.figures.results import ATTENUATION, result, sweep

CHIP_RATE = "frame.chip_rate_hz"
RESPONSE_FILE = "simulation.response_file"


def labels(axis, results):
    return [curve.label for curve in curves_against(axis, [Series("", results)])]


def title(axis, *runs):
    return panel_against(axis, curves_against(axis, runs), {}).title


@pytest.mark.parametrize(
    ("key", "values", "words"),
    [
        (RESPONSE_FILE, ["/lab/a.csv", "/lab/b.csv"], ["a.csv", "b.csv"]),
        (RESPONSE_FILE, ["/lab/good/s21.csv", "/lab/bad/s21.csv"], ["good/s21.csv", "bad/s21.csv"]),
        ("modulator.calibration", [r"C:\may\x\cal.json", r"C:\june\x\cal.json"], ["may/x/cal.json", "june/x/cal.json"]),
        ("modulator.depth", [0.9, 0.9000001], ["0.9", "0.9000001"]),
    ],
)
def test_settings_that_differ_are_two_curves_with_labels_that_differ(key, values, words):
    drawn = curves_against(ATTENUATION, [Series("", sweep({key: values[0]}) + sweep({key: values[1]}))])
    assert [{result.point[key] for result in curve.results} for curve in drawn] == [{value} for value in values]
    assert [curve.label.split()[-1] for curve in drawn] == words


def test_files_of_one_name_have_two_places_on_an_axis():
    x_axis = axes.x_axis_for(RESPONSE_FILE, ["/good/s21.csv", "/bad/s21.csv", "/good/s21.csv"])
    assert [x_axis.position("/good/s21.csv"), x_axis.position("/bad/s21.csv")] == [0, 1]
    assert list(x_axis.categories.values()) == ["good/s21.csv", "bad/s21.csv"]


def test_curves_colours_and_panels_stay_apart_even_if_their_labels_are_alike(monkeypatch):
    monkeypatch.setattr(curves.ShortLabels, "point_text", lambda *_: "alike")
    runs = [Series("", [point for seed in range(7) for point in sweep({"simulation.seed": seed})])]
    drawn = curves_against(ATTENUATION, runs)
    assert [curve.label for curve in drawn] == ["alike"] * 7
    assert [len(panel.curves) for panel in panels_against(ATTENUATION, drawn, {})] == [6, 1]
    assert len(user_panels(runs, {})[0].curves) == 4


def test_values_that_differ_only_by_rounding_or_storing_are_one_curve():
    fresh = sweep({"modulator.depth": 0.1 + 0.2, "code.active": (1, 2)})
    stored = sweep({"modulator.depth": 0.3, "code.active": [1, 2]})
    assert labels(ATTENUATION, fresh + stored) == [""]


def test_a_runs_name_does_not_decide_whether_the_title_gives_the_rate():
    runs = [Series("1 Gbit/s fibre", sweep()), Series("back to back", sweep())]
    assert title("power", *runs) == "8x13, fda, 8.125 Mbit/s"


def test_rates_that_differ_go_from_the_title_to_the_labels():
    runs = [Series("0 km", sweep()), Series("10 km", sweep(bit_rate_bps=1e9))]
    assert [curve.label for curve in curves_against("power", runs)] == ["0 km, 8.125 Mbit/s", "10 km, 1 Gbit/s"]
    assert title("power", *runs) == "8x13, fda"


def test_a_swept_bit_rate_is_given_once():
    results = [point for bps in (1e6, 2e6) for point in sweep({"frame.bit_rate_bps": bps}, bit_rate_bps=bps)]
    assert labels("power", results) == ["bit rate 1 Mbit/s", "bit rate 2 Mbit/s"]
    assert title("power", Series("", results)) == "8x13, fda"


def test_no_line_joins_two_codes():
    results = [result(point={"code.users": users}, snr_db=30.0 - users, format=f"8x{users}") for users in (8, 13)]
    assert labels("snr", results) == ["8x8", "8x13"]


def test_two_codes_of_one_format_are_told_apart_by_their_settings():
    results = sweep({"code.length": 4}, format="4x5")
    results += sweep({"code.length": 4}, format="TDMA")
    results += sweep({"code.length": 8}, format="TDMA")
    assert labels("power", results) == ["4x5", "TDMA, L = 4", "TDMA, L = 8"]


def test_a_power_that_only_scatters_joins_no_points_and_is_no_default_axis():
    results = [result(point={CHIP_RATE: hz}, power_dbm=-17 - hz / 1e9) for hz in (5e6, 5.0001e6)]
    assert labels("power", results) == ["chip rate 5 Mchip/s", "chip rate 5.0001 Mchip/s"]
    assert axes.default_axes(results) == ["snr", CHIP_RATE]


def test_the_user_panels_of_all_decoders_show_the_same_points():
    with_errors = [result(0.1, point={ATTENUATION: float(db)}) for db in range(8)]
    better = [replace(point, decoder="ml", ber=0.0) for point in with_errors[:3]]
    better += [replace(point, decoder="ml") for point in with_errors[3:]]
    fda, ml = user_panels([Series("", with_errors + better)], {})
    expected = [f"attenuation {db} dB" for db in (0, 2, 5, 7)]
    assert [curve.label for curve in fda.curves] == expected
    assert [curve.label for curve in ml.curves] == expected

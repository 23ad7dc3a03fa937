"""What a report makes of repeats, searches and several runs, and of bad options."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import ocdma_bench as ob
from ocdma_bench.campaign.report.data import read_results
from ocdma_bench.campaign.report.figures import FigureOptions, curve_figures, curves_by_axis
from ocdma_bench.campaign.report.tables import limit_crossings
from ocdma_bench.figures.curves import Series
from ocdma_bench.figures.drawing.sheet import make_figure
from ocdma_bench.storage.export import write_csv
from ocdma_bench.storage.runfile import RunReader, RunWriter
from tests.campaign.plans import ATTENUATION, plan
from tests.campaign.report.reports import csv_rows
from tests.figures.results import sweep


def run_and_read(campaign_plan, tmp_path):
    """Run a campaign. Returns its own results, and what a report reads from its file."""
    results = ob.run_campaign(campaign_plan, tmp_path / "run.h5")
    with RunReader(tmp_path / "run.h5") as run:
        return results, read_results(run)


def made_up_run(label, results):
    """Return as much of a run's data as the figures of curves need."""
    return SimpleNamespace(label=label, results=results, series=Series(label, results), sensitivities=[])


def captions(runs, curves):
    return {figure.stem: figure.caption for figure in curve_figures(runs, curves, FigureOptions(), [])}


def test_figures_pool_repeats_and_tables_keep_them_apart(tmp_path):
    results, data = run_and_read(plan(repeats=2), tmp_path)
    assert data.results == results
    sums = [first.errors + again.errors for first, again in zip(results[:2], results[2:], strict=True)]
    assert [pooled.errors for pooled in data.series.results] == sums


def test_two_files_of_one_name_have_a_crossing_each():
    good = sweep({"simulation.response_file": "/good/s21.csv"})
    bad = sweep({"simulation.response_file": "/bad/s21.csv"})
    bad = [replace(result, power_dbm=result.power_dbm + 1) for result in bad]
    curves = curves_by_axis([made_up_run("run", good + bad)], FigureOptions(axes=["power"]), are_named=False)
    rows = [crossing.row() for crossing in limit_crossings(curves, {"FEC": 1e-2})]
    assert [row["curve"] for row in rows] == ["response file good/s21.csv", "response file bad/s21.csv"]
    assert [row["penalty_db"] for row in rows] == [0, 1]


@pytest.mark.parametrize(
    ("are_named", "sources"),
    [(True, "Points: Lab (measured). Lines: Simulated,"), (False, "Points: measured. Lines: simulated,")],
)
def test_labels_stand_as_typed_and_the_caption_adds_the_origin(are_named, sources):
    runs = [made_up_run("Lab", sweep(origin="hardware")), made_up_run("Simulated", sweep())]
    curves = curves_by_axis(runs, FigureOptions(axes=["power"]), are_named)
    assert sources in captions(runs, curves)["ber_vs_power"]
    assert [crossing.row()["run"] for crossing in limit_crossings(curves, {"FEC": 1e-2})] == ["Lab", "Simulated"]


def test_the_caption_of_an_ngmi_that_decoders_share_names_none_of_them():
    runs = [made_up_run("run", sweep(ngmi=0.9) + sweep(ngmi=0.9, decoder="ml"))]
    curves = curves_by_axis(runs, FigureOptions(axes=["power"]), are_named=False)
    assert "(8x13, 8.125 Mbit/s)" in captions(runs, curves)["ngmi_vs_power"]


def test_a_search_is_marked_where_it_ended(tmp_path):
    search = {"setting": ATTENUATION, "low": 6, "high": 16, "target_ber": 1e-2, "tolerance": 1}
    results, data = run_and_read(plan({"code.length": [4, 8]}, search=search, keep="none"), tmp_path)
    options = FigureOptions(white_noise=False)
    curves = curves_by_axis([data], options, are_named=False)
    assert list(curves) == ["power", "snr", ATTENUATION]
    against_power = curve_figures([data], curves, options, [])[0]
    lines = make_figure(against_power.panels).axes[0].lines
    stars = [line.get_xydata()[0].tolist() for line in lines if line.get_marker() == "*"]
    assert stars == [[sensitivity.power_dbm, 1e-2] for sensitivity in results.sensitivities]
    assert "star" in against_power.caption


@pytest.mark.slow
def test_symbols_not_proved_ml_are_shown_wherever_ml_is_named(cli, tmp_path):
    run = tmp_path / "run.h5"
    poor = {"code.length": 16, "frame.payload_symbols": 64, "attenuator.attenuation_db": 15, "receiver.budget": 100}
    with ob.Bench.open(overrides=poor) as bench:
        unproved = bench.measure(bits=1, decoder="ml", out=run).unproved
    assert unproved > 0
    assert f"Not proved ML: {unproved} symbols" in cli("inspect", run).out
    assert cli("report", run, "--out", tmp_path, "--x", "snr").status == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<th>Not proved ML</th>" in page
    assert f"<td>{unproved}</td>" in page
    assert f"unproved symbols: {unproved}" in (tmp_path / "ber_vs_snr.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--label", "a", "--label", "b"], "one --label for each"),
        (["run.h5"], "given twice"),
        (["--size", "84x64"], "84x64mm"),
        (["--limit", "FEC=2"], "between 0 and 1"),
        (["--ylim", "0:1"], "1e-6:1e-1"),
        (["--xlim", "3:1"], "lower and a higher"),
        (["--style", Path(__file__).parents[2] / "storage/runfile/version-1/run.h5"], "not UTF-8"),
        (["--style", "clasic"], "Did you mean 'classic'"),
    ],
)
def test_bad_options_are_named_before_anything_is_written(cli, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    outcome = cli("report", "run.h5", "--out", "figures", *options)
    assert outcome.status == 2
    assert cause in outcome.err
    assert list(tmp_path.iterdir()) == []


def test_csv_keeps_numbers_as_numbers_and_text_as_text(tmp_path):
    write_csv([{"a": -1.5, "b": "-1+1"}, {"a": None, "c": 'x,"y"\nz', "=d": [1, 2]}], tmp_path / "t.csv")
    assert csv_rows(tmp_path / "t.csv") == [
        {"a": "-1.5", "b": "'-1+1", "c": "", "'=d": ""},
        {"a": "", "b": "", "c": 'x,"y"\nz', "'=d": "[1, 2]"},
    ]


def test_a_notes_escape_codes_do_not_reach_the_terminal(cli, tmp_path):
    with RunWriter.create(tmp_path / "run.h5", kind="measure", note="a\x1b[2Jb") as writer:
        writer.add_event("\x1b]0;title\x07")
    shown = cli("inspect", tmp_path / "run.h5").out
    assert "a\\x1b[2Jb" in shown
    assert "title" in shown
    assert "\x1b" not in shown

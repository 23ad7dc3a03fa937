"""One report, made while its campaign is still running, and what each of its files must hold.

The campaign has two decoders and three points: one is finished, one got no light, and one is being counted. Its note
and the name of one decoder are texts that a spreadsheet, a browser or matplotlib would take for code.
"""

from dataclasses import dataclass
from pathlib import Path

import pytest

import ocdma_bench as ob
from ocdma_bench.bench.rig import detector_of
from ocdma_bench.settings.bench import Settings
from tests.campaign.plans import ATTENUATION, plan
from tests.campaign.report.reports import Page, csv_rows, run_command

NOTE = '=HYPERLINK("x") <script>alert(1)</script> Zoë'
DECODER_NAME = r"@$\oops{ <b>$"


class NamedDecoder:
    name = DECODER_NAME
    decode = ob.make_decoder("ml", ob.Code.recursive(8)).decode


@dataclass
class LiveReport:
    run: Path
    folder: Path
    warnings: str
    bits_so_far: int
    """The bits of the third point when the report was made."""
    results: list
    """The campaign's results once it had finished."""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    home = tmp_path_factory.mktemp("live")
    run = home / "run.h5"
    folder = home / "new folder"
    folder.mkdir()
    (folder / "ber_vs_ebn0.png").touch()
    style = home / "paper.mplstyle"
    style.write_text("text.usetex: True\nfigure.autolayout: True\n", encoding="utf-8")
    options = ["--x", "power", "--limit", "$mine=1e-4", "--ylim", "1e-6:1e-3", "--eye-power=-18", "--style", style]
    seen = {}

    def report_on_the_third_point(progress):
        if progress.number == 3 and not seen:
            seen["warnings"] = run_command("report", run, "--out", folder, *options)
            seen["bits_so_far"] = progress.results[0].bits

    sweep = plan({ATTENUATION: [12, 60, 6]}, note=NOTE, decoders=["fda", NamedDecoder()], retries=0, keep="none")
    results = ob.run_campaign(sweep, run, progress=report_on_the_third_point)
    return LiveReport(run, folder, results=results, **seen)


@pytest.fixture(scope="module")
def table(report):
    """The rows of results.csv, by what they are of."""
    names = ("finished", "finished, named decoder", "running", "running, named decoder", "dark")
    return dict(zip(names, csv_rows(report.folder / "results.csv"), strict=True))


@pytest.fixture(scope="module")
def page(report):
    return Page(report.folder / "report.html")


@pytest.mark.parametrize(
    "warning", ["have no BER: 1.", "hides 2 point", "--eye-power is not used", "left alone: ber_vs_ebn0.png"]
)
def test_what_is_left_out_or_left_over_gets_a_warning(report, warning):
    assert warning in report.warnings


@pytest.mark.parametrize(("suffix", "magic"), [("pdf", b"%PDF"), ("png", b"\x89PNG"), ("svg", b"<?xml")])
def test_each_figure_comes_in_each_format(report, suffix, magic):
    for stem in ("ber_vs_power", "ber_per_user"):
        assert (report.folder / f"{stem}.{suffix}").read_bytes()[: len(magic)] == magic


def test_only_the_axis_that_was_asked_for_is_drawn(report):
    assert [file.name for file in report.folder.glob("ber_vs_*.pdf")] == ["ber_vs_power.pdf"]


def test_a_finished_point_has_its_final_counts_and_its_origin(report, table):
    row = table["finished"]
    assert int(row["errors"]) == report.results[0].errors
    assert float(row["ber_high"]) == report.results[0].ber_interval[1]
    assert row["origin"] == "simulated"


def test_the_running_point_has_its_counts_so_far(report, table):
    assert table["running"]["stopped_by"] == "unfinished"
    assert int(table["running"]["bits"]) == report.bits_so_far


def test_the_dark_point_has_no_ber_and_says_why(table):
    row = table["dark"]
    assert row[ATTENUATION] == "60.0"
    assert row["ber"] == ""
    assert row["stopped_by"] == "no_lock"


def test_a_spreadsheet_runs_neither_the_note_nor_a_decoders_name(table):
    row = table["finished, named decoder"]
    assert row["decoder"] == f"'{DECODER_NAME}"
    assert row["note"] == f"'{NOTE}"


def test_the_note_keeps_its_place_after_the_verdict(table):
    columns = list(table["finished"])
    assert columns[columns.index("verdict") + 1] == "note"


def test_each_user_has_a_row_with_its_errors(report):
    users = report.results[0].per_user
    rows = csv_rows(report.folder / "per_user.csv")[: len(users)]
    assert [int(row["errors"]) for row in rows] == [user.errors for user in users]


def test_the_page_shows_the_note_and_a_decoders_name_as_text(page):
    assert NOTE in page.text
    assert DECODER_NAME in page.text
    assert page.tags & {"script", "b"} == set()


def test_the_page_needs_no_other_file(page):
    assert [link.partition(";")[0] for link in page.links] == ["data:image/svg+xml"] * 2
    assert "link" not in page.tags


def test_the_page_gives_the_detectors_figures_as_they_were_used(page):
    detector_rows = page.text.partition("detector.profile")[2].partition("receiver.")[0]
    assert "auto" not in detector_rows
    assert f"detector.bandwidth_hz{detector_of(Settings()).bandwidth_hz}" in page.text


@pytest.mark.parametrize(
    "words", ["SIMULATED", "This run is unfinished", "frame.chip_rate_hz", ob.__version__, "FAILED"]
)
def test_the_page_says_how_the_run_was_made_and_how_it_went(page, words):
    assert words in page.text


def test_a_second_report_into_the_same_folder_is_refused_whole(cli, report):
    outcome = cli("report", report.run, "--out", report.folder)
    assert outcome.status == 2
    assert "--overwrite" in outcome.err
    assert list(report.folder.glob("ber_vs_snr.*")) == []


def test_a_misspelt_axis_gets_a_suggestion(cli, report):
    assert "Did you mean 'power'" in cli("report", report.run, "--out", report.folder, "--x", "powr").err

"""One report that compares a run of TDMA with a run of PAM-4 at the same bit rate."""

import pytest

import ocdma_bench as ob
from tests.campaign.plans import ATTENUATION, plan
from tests.campaign.report.reports import csv_rows, run_command

pytestmark = pytest.mark.slow

BIT_RATE_BPS = 8e6
PAM_4_PENALTY_DB = 3.1
"""In thermal noise, PAM-4 needs this much more light than on-off keying of the same bit rate."""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("several")
    runs = []
    for family, attenuations_db in {"tdma": [18, 16], "pam": [15, 13]}.items():
        runs.append(folder / f"{family}.h5")
        fixed = {"frame.bit_rate_bps": BIT_RATE_BPS, "receiver.ngmi": True, "code.family": family}
        ob.run_campaign(plan({ATTENUATION: attenuations_db}, 10**5, fixed), runs[-1], workers=1)
    options = ["--x", "power", "--limit", "1e-3", "--size", "100x80mm", "--xlabel", "Light", "--style", "ggplot"]
    run_command("report", *runs, "--out", folder, "--label", "First", "--label", "Second", *options)
    return folder


def test_the_penalty_of_pam_4_is_the_textbooks(folder):
    tdma, pam = csv_rows(folder / "fec_limits.csv")
    assert tdma["penalty_db"] == "0.0"
    assert pam["format"] == "PAM-4"
    assert float(pam["bit_rate_bps"]) == pytest.approx(BIT_RATE_BPS)
    assert float(pam["penalty_db"]) == pytest.approx(PAM_4_PENALTY_DB, abs=0.4)
    assert float(pam["penalty_low_db"]) < float(pam["penalty_db"])


def test_each_row_names_its_run(folder):
    assert [row["run"] for row in csv_rows(folder / "fec_limits.csv")] == ["First", "Second"]
    assert [row["run"] for row in csv_rows(folder / "results.csv")] == ["First", "First", "Second", "Second"]


@pytest.mark.parametrize(
    "text",
    ["Second, PAM-4", "8 Mbit/s", "Light", 'width="283.46', "#e5e5e5"],
    ids=["label", "bit rate", "x label", "100 mm in points", "ggplot's background"],
)
def test_the_figure_is_as_asked(folder, text):
    assert text in (folder / "ber_vs_power.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "stem", ["overview", "ngmi_vs_power", "eye_raw_tdma", "eye_equalised_pam_4", "levels_tdma", "spectrum_tdma"]
)
def test_each_figure_has_a_caption_and_holds_no_pixels(folder, stem):
    assert f"{stem}\n" in (folder / "captions.txt").read_text(encoding="utf-8")
    assert b"/Subtype /Image" not in (folder / f"{stem}.pdf").read_bytes()

"""The command `ocdma-bench simulate`."""

import numpy as np
import pytest
from scipy.special import ndtri

from ocdma_bench import Code, InputError, simulate
from ocdma_bench.awgn import simulate as engine
from ocdma_bench.campaign.plan import Plan
from tests.campaign.plans import ATTENUATION
from tests.campaign.report.reports import csv_rows


def planned_values(text):
    """Return the values of a plan that sweeps a setting in dB over the range `text`."""
    return list(Plan.from_dict({"sweep": {ATTENUATION: text}}).sweep[ATTENUATION])


def test_json_csv_and_python_give_the_same_counts(cli, tmp_path):
    table = tmp_path / "curve.csv"
    arguments = ["--length", 4, "--decoders", "fda,ml", "--snr", "12:13:0.5", "--bits", "20k", "--seed", 2]
    results = cli("simulate", *arguments, "--csv", table, "--json").json
    points = [(name, snr_db) for name in ("fda", "ml") for snr_db in (12, 12.5, 13)]
    errors = [simulate(Code.recursive(4), *point, bits=20_000, seed=2).errors for point in points]
    assert [(result["decoder"], result["snr_db"]) for result in results] == points
    assert [result["errors"] for result in results] == errors
    assert [int(row["errors"]) for row in csv_rows(table)] == errors


def test_an_existing_table_is_not_written_over(cli, tmp_path):
    table = tmp_path / "curve.csv"
    table.write_text("mine", encoding="utf-8")
    assert "--overwrite" in cli("simulate", "--csv", table).err
    assert table.read_text(encoding="utf-8") == "mine"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("6:9", [6, 7, 8, 9]),
        ("9:6", [9, 8, 7, 6]),
        ("6:9:-1", [6, 7, 8, 9]),
        ("6:9:2", [6, 8]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("6 dB:8 dB:1 dB", [6, 7, 8]),
    ],
)
def test_a_plan_and_simulate_take_the_same_ranges(cli, text, values):
    results = cli("simulate", "--length", 4, "--snr", text, "--bits", 1, "--workers", 1, "--json").json
    assert [result["snr_db"] for result in results] == values
    assert planned_values(text) == values


@pytest.mark.parametrize(
    ("text", "cause"), [("6:9:0", "the step is 0"), ("6:nine", "not a number"), ("0:60:1e-4", "600,001 points")]
)
def test_a_plan_and_simulate_refuse_the_same_ranges(cli, text, cause):
    assert cause in cli("simulate", "--snr", text).err
    with pytest.raises(InputError, match=cause):
        planned_values(text)


def test_each_length_gets_a_panel_and_a_crossing(cli, tmp_path):
    outcome = cli("simulate", "--length", "4,8", "--snr", "14:20:2", "--bits", "2e5", "--plot", tmp_path / "ber.svg")
    assert outcome.status == 0, outcome.err
    assert "SIMULATED" in outcome.out
    assert "SNR for BER 1e-3 on 8x13, interpolated: fda 16." in outcome.out
    picture = (tmp_path / "ber.svg").read_text(encoding="utf-8")
    for text in ("4x5 code", "8x13 code", "simulated", "95 % bound", "SNR, 20 log(A/\u03c3) (dB)"):
        assert text in picture


def test_the_crossing_is_that_of_the_closed_form(cli):
    outcome = cli("simulate", "--family", "tdma", "--snr", "17,15", "--importance", "--bits", "8e5")
    printed_db = float(outcome.out.split()[-2])
    assert printed_db == pytest.approx(20 * np.log10(-2 * ndtri(1e-3)), abs=0.015)


def test_rounding_does_not_make_a_step_of_ebn0_too_wide_for_a_crossing(cli):
    outcome = cli("simulate", "--family", "tdma", "--ebn0", "8,10", "--bits", "2e5", "--workers", 1)
    assert "Eb/N0 for BER 1e-3 on TDMA, interpolated" in outcome.out


def test_no_crossing_rests_on_an_estimate_that_is_not_vouched_for(cli):
    arguments = ["simulate", "--family", "tdma", "--decoders", "mf", "--snr", "15,17", "--importance"]
    too_few_bits = cli(*arguments, "--bits", "8e3")
    assert "cannot vouch" in too_few_bits.out + too_few_bits.err
    assert "interpolated" not in too_few_bits.out
    assert "interpolated" in cli(*arguments, "--bits", "2e6").out


def test_a_sweep_of_ebn0_is_judged_against_a_target(cli):
    outcome = cli("simulate", "--ebn0", "10,17", "--target-ber", "1e-3", "--json")
    assert [result["ebn0_db"] for result in outcome.json] == pytest.approx([10, 17])
    assert [result["verdict"] for result in outcome.json] == ["fail", "pass"]
    assert outcome.status == 1


def test_families_are_compared_at_a_ber_too_low_to_count(cli):
    results = cli(
        "simulate", "--family", "tdma,pam,bipolar", "--snr", 24, "--importance", "--bits", "1e5", "--json"
    ).json
    assert [result["family"] for result in results] == ["tdma", "pam", "bipolar"]
    assert [result["decoder"] for result in results] == ["threshold", "threshold", "fda"]
    assert [result["ber"] for result in results[:2]] == pytest.approx([1.15e-15, 0.86e-15], rel=0.05, abs=0)


def test_the_ngmi_is_drawn_on_request(cli, tmp_path):
    picture = tmp_path / "ngmi.svg"
    outcome = cli("simulate", "--family", "tdma,light", "--snr", "8,12", "--ngmi", "--bits", 500, "--plot", picture)
    assert outcome.status == 0, outcome.err
    assert "Exact LLRs" in picture.read_text(encoding="utf-8")


def test_an_interrupted_sweep_keeps_its_points(cli, monkeypatch, tmp_path):
    count = engine._Point.count

    def count_until_ctrl_c(point, block):
        if point.snr_db == 14 and block[0] == 1:
            raise KeyboardInterrupt
        return count(point, block)

    monkeypatch.setattr(engine._Point, "count", count_until_ctrl_c)
    outcome = cli("simulate", "--snr", "13:15", "--bits", "1e5", "--csv", tmp_path / "part.csv", "--json")
    assert outcome.status == 130
    assert [result["stopped_by"] for result in outcome.json] == ["bits", "interrupted"]
    assert len((tmp_path / "part.csv").read_text(encoding="utf-8").splitlines()) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--family pam4", "Did you mean 'pam'"),
        ("--family pam --levels 5", "2, 4, 8, 16"),
        ("--levels 8", "--family pam"),
        ("--length 8,16 --ngmi", "up to 20 users"),
        ("--decoders fda,mml", "Did you mean"),
        ("--snr twelve", "--snr twelve"),
        ("--snr ,", "it is empty"),
        ("--snr 12 --ebn0 12", "Give one"),
        ("--length 8 --code c.txt", "Give one"),
        ("--code nowhere.txt", "nowhere.txt"),
        ("--length eight", "whole numbers"),
        ("--plot curve.bmp", ".pdf, .svg or .png"),
    ],
)
def test_mistakes_are_named_before_any_work(cli, options, message):
    outcome = cli("simulate", *options.split())
    assert outcome.status == 2
    assert outcome.out == ""
    assert message in outcome.err


def test_decoder_is_taken_for_decoders_as_in_the_other_commands(cli):
    outcome = cli("simulate", "--decoder", "mf", "--snr", "12", "--bits", "1e3", "--workers", "1", "--json")
    assert [result["decoder"] for result in outcome.json] == ["mf"]

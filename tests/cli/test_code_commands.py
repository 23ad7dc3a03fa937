import csv

import numpy as np
import pytest
from scipy.special import ndtri

from ocdma_bench import Code, simulate
from ocdma_bench.awgn import simulate as engine
from tests.coding.channel import without_structure


def test_code_shows_the_facts(cli):
    facts = cli("code", 4, "--json").json
    assert facts["matrix"] == Code.recursive(4).matrix.tolist()
    assert (facts["load"], facts["levels_per_chip"], facts["min_distance"]) == (1.25, [2, 4, 3, 3], 1)
    assert (facts["mean_level"], facts["light_per_bit"], facts["uniquely_decodable"]) == (1, 0.8, True)
    text = cli("code", 8, "--users", 7).out
    assert "7 users on 8 chips" in text and "Columns:" in text


def test_code_reads_the_matrix_it_prints(cli, tmp_path):
    (tmp_path / "mine é.txt").write_text(cli("code", 12, "--users", 9, "--matrix").out, encoding="utf-8")
    assert cli("code", tmp_path / "mine é.txt", "--json").json == cli("code", 12, "--users", 9, "--json").json


def test_code_is_honest_about_what_it_could_not_verify(cli, tmp_path):
    np.save(tmp_path / "large.npy", without_structure(Code.recursive(16)).matrix)
    assert "not verified" in cli("code", tmp_path / "large.npy").out


def test_code_shows_a_collision(cli, tmp_path):
    (tmp_path / "bad.csv").write_text("1,0,1\n0,1,1\n", encoding="utf-8")
    outcome = cli("code", tmp_path / "bad.csv")
    assert outcome.status == 2
    assert "bad.csv" in outcome.err and "110" in outcome.err and "001" in outcome.err


def test_simulate_gives_the_same_in_json_csv_and_python(cli, tmp_path):
    table = tmp_path / "curve.csv"
    arguments = "simulate", "--length", 4, "--decoders", "fda,ml", "--snr", "12:13:0.5", "--bits", "20k", "--seed", 2
    results = cli(*arguments, "--csv", table, "--json").json
    points = [(name, snr_db) for name in ("fda", "ml") for snr_db in (12, 12.5, 13)]
    assert [(result["decoder"], result["snr_db"]) for result in results] == points
    errors = [simulate(Code.recursive(4), *point, bits=20_000, seed=2).errors for point in points]
    with table.open(encoding="utf-8", newline="") as file:
        assert (
            [int(row["errors"]) for row in csv.DictReader(file)] == [result["errors"] for result in results] == errors
        )
    assert "--overwrite" in cli(*arguments, "--csv", table).err


def test_simulate_draws_both_of_the_papers_figures(cli, tmp_path):
    outcome = cli("simulate", "--length", "4,8", "--snr", "14:20:2", "--bits", "2e5", "--plot", tmp_path / "ber.svg")
    assert outcome.status == 0
    assert "SIMULATED" in outcome.out and "SNR for BER 1e-3 on 8x13, interpolated: fda 16." in outcome.out
    picture = (tmp_path / "ber.svg").read_text(encoding="utf-8")
    assert all(text in picture for text in ("4x5 code", "8x13 code", "simulated", "95 % bound"))


def test_the_crossing_is_that_of_the_closed_form(cli):
    outcome = cli("simulate", "--family", "tdma", "--snr", "17,15", "--importance", "--bits", "8e5")
    assert float(outcome.out.split()[-2]) == pytest.approx(20 * np.log10(-2 * ndtri(1e-3)), abs=0.015)


def test_no_crossing_rests_on_an_estimate_that_is_not_vouched_for(cli):
    arguments = "simulate", "--family", "tdma", "--decoders", "mf", "--snr", "15,17", "--importance", "--bits"
    few, many = cli(*arguments, "8e3"), cli(*arguments, "2e6")
    assert "cannot vouch" in few.out + few.err and "interpolated" not in few.out
    assert "interpolated" in many.out


def test_simulate_sweeps_ebn0_and_judges_a_target(cli):
    outcome = cli("simulate", "--ebn0", "10,17", "--target-ber", "1e-3", "--json")
    assert [(round(result["ebn0_db"], 6), result["verdict"]) for result in outcome.json] == [(10, "fail"), (17, "pass")]
    assert outcome.status == 1


def test_code_describes_a_family(cli):
    facts = cli("code", 3, "--family", "pam", "--levels", 8, "--json").json
    assert (facts["load"], facts["top_level"], facts["mean_level"], facts["decoders"][-1]) == (3, 7, 3.5, "threshold")


def test_a_search_prints_a_matrix_that_can_be_used(cli, tmp_path):
    (tmp_path / "found.txt").write_text(cli("code", 6, "--users", 8, "--search", "1ms", "--matrix").out)
    found = Code.load(tmp_path / "found.txt")
    assert found.proof and found.matrix.shape == (6, 8) and found.matrix.sum() < Code.recursive(6, 8).matrix.sum()
    outcome = cli("code", 2, "--users", 3, "--search", "1ms")
    assert outcome.status == 1 and "No uniquely decodable 2x3 matrix" in outcome.err


def test_simulate_compares_families_at_depth(cli):
    results = cli(
        "simulate", "--family", "tdma,pam,bipolar", "--snr", 24, "--importance", "--bits", "1e5", "--json"
    ).json
    assert [(each["family"], each["decoder"]) for each in results] == [
        ("tdma", "threshold"), ("pam", "threshold"), ("bipolar", "fda")
    ]  # fmt: skip
    assert [each["ber"] for each in results[:2]] == pytest.approx([1.15e-15, 0.86e-15], rel=0.05, abs=0)


def test_simulate_draws_the_ngmi_on_request(cli, tmp_path):
    outcome = cli(
        "simulate", "--family", "tdma,light", "--snr", "8,12", "--ngmi", "--bits", 500, "--plot", tmp_path / "a.svg"
    )
    assert outcome.status == 0 and "Exact LLRs" in (tmp_path / "a.svg").read_text(encoding="utf-8")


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
    "arguments, message",
    [
        ("code 300", "from 1 to 256"),
        ("code nowhere.txt", "neither a code length nor a file"),
        ("code 8 --search 0", "above 0"),
        ("code 8 --search soon", "--search"),
        ("code 16 --search 1", "--users"),
        ("code 8 --family pam --search 1", "on-off matrix"),
        ("simulate --family pam4", "Did you mean 'pam'"),
        ("simulate --family pam --levels 5", "2, 4, 8, 16"),
        ("simulate --levels 8", "--family pam"),
        ("code 8 --family tdma --levels 8", "--family pam"),
        ("simulate --length 8,16 --ngmi", "up to 20 users"),
        ("simulate --decoders fda,mml", "Did you mean"),
        ("simulate --snr 12:18:0", "FROM:TO:STEP"),
        ("simulate --snr 12:1:18", "FROM:TO:STEP"),
        ("simulate --snr 0:100:0.0001", "1000 points"),
        ("simulate --snr twelve", "--snr twelve"),
        ("simulate --snr 12 --ebn0 12", "Give one"),
        ("simulate --length 8 --code c.txt", "Give one"),
        ("simulate --code nowhere.txt", "nowhere.txt"),
        ("simulate --length eight", "whole numbers"),
        ("simulate --plot curve.bmp", ".pdf, .svg or .png"),
    ],
)
def test_mistakes_are_named_before_any_work(cli, arguments, message):
    outcome = cli(*arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_simulate_takes_decoder_as_the_other_commands_do(cli):
    outcome = cli("simulate", "--decoder", "mf", "--snr", "12", "--bits", "1e3", "--workers", "1", "--json")
    assert [result["decoder"] for result in outcome.json] == ["mf"]

"""The `code` command: showing, verifying and searching for a matrix."""

import numpy as np
import pytest

from ocdma_bench import Code
from tests.coding.channel import without_structure


def test_json_gives_the_matrix_and_its_figures(cli):
    facts = cli("code", 4, "--json").json
    assert facts["matrix"] == Code.recursive(4).matrix.tolist()
    assert facts["load"] == 1.25
    assert facts["levels_per_chip"] == [2, 4, 3, 3]
    assert facts["min_distance"] == 1
    assert facts["mean_level"] == 1
    assert facts["light_per_bit"] == 0.8
    assert facts["uniquely_decodable"] is True


def test_a_code_with_fewer_users_names_the_columns_that_it_keeps(cli):
    text = cli("code", 8, "--users", 7).out
    assert "7 users on 8 chips" in text
    assert "Columns:" in text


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
    assert "bad.csv" in outcome.err
    assert "110" in outcome.err
    assert "001" in outcome.err


def test_code_describes_a_family(cli):
    facts = cli("code", 3, "--family", "pam", "--levels", 8, "--json").json
    assert facts["load"] == 3
    assert facts["top_level"] == 7
    assert facts["mean_level"] == 3.5
    assert facts["decoders"][-1] == "threshold"


def test_a_search_prints_a_matrix_that_can_be_used(cli, tmp_path):
    (tmp_path / "found.txt").write_text(cli("code", 6, "--users", 8, "--search", "1ms", "--matrix").out)
    code = Code.load(tmp_path / "found.txt")
    assert code.proof
    assert code.matrix.shape == (6, 8)
    assert code.matrix.sum() < Code.recursive(6, 8).matrix.sum()


def test_a_search_that_finds_nothing_says_so(cli):
    outcome = cli("code", 2, "--users", 3, "--search", "1ms")
    assert outcome.status == 1
    assert "No uniquely decodable 2x3 matrix" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("code 300", "from 1 to 256"),
        ("code nowhere.txt", "neither a code length nor a file"),
        ("code 8 --search 0", "above 0"),
        ("code 8 --search soon", "--search"),
        ("code 16 --search 1", "--users"),
        ("code 8 --family pam --search 1", "on-off matrix"),
        ("code 8 --family tdma --levels 8", "--family pam"),
    ],
)
def test_mistakes_are_named_before_any_work(cli, arguments, message):
    outcome = cli(*arguments.split())
    assert outcome.status == 2
    assert outcome.out == ""
    assert message in outcome.err

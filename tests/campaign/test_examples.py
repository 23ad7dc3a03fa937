"""The plans and the script in docs/examples give what they promise."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"


def test_the_ber_falls_with_power_and_the_sweep_ends_where_it_is_error_free(cli, tmp_path):
    results = cli("campaign", EXAMPLES / "ber_vs_power.toml", "--out", tmp_path / "run.h5", "--json").json
    fda = results[::2]
    ml = results[1::2]
    assert [result["ber"] for result in fda] == sorted((result["ber"] for result in fda), reverse=True)
    assert fda[0]["errors"] > ml[0]["errors"] > fda[-1]["errors"] == 0
    assert len(fda) < 8


def test_the_ber_rises_with_the_users(cli, tmp_path):
    results = cli("campaign", EXAMPLES / "overload.toml", "--out", tmp_path / "run.h5", "--json").json
    assert [result["users"] for result in results[::2]] == [8, 9, 10, 11, 12, 13]
    assert results[-1]["ber"] > 10 * results[1]["ber"]


def test_a_script_with_no_main_guard_runs_its_own_decoder(tmp_path):
    command = [sys.executable, EXAMPLES / "own_decoder.py"]
    lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.splitlines()
    fda, ml, own = ([int(line.split()[4]) for line in lines[n::3]] for n in range(3))
    assert len(own) == 3
    assert own == ml
    assert sum(fda) >= sum(own) > 0

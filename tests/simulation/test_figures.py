"""The plans and commands behind the manual's figures, on fewer bits, against what its text says of them."""

import re
import shlex
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "simulation.md").read_text(encoding="utf-8")
HARD_FEC = 3.8e-3


@pytest.fixture
def figure(cli, tmp_path, monkeypatch):
    def figure(name, example):
        """Each result, by the values of its point and then its decoder."""
        monkeypatch.chdir(tmp_path)
        plan, commands = re.search(rf"(?s)```toml\n(# {name}\.toml.*?)```\s+```console\n(.*?)```", PAGE).groups()
        Path(f"{name}.toml").write_text(plan.replace("bits = 2e6", "bits = 1e5"), encoding="utf-8")
        assert cli("init", f"{example}.toml", "--example", example).status == 0
        campaign, report = (shlex.split(line)[1:] for line in commands.splitlines())
        measured = cli(*campaign, "--json")
        assert measured.status == 0
        assert cli(*report).status == 0
        assert list(Path(name).glob("*.png"))
        return {(*result["point"].values(), result["decoder"]): result for result in measured.json}

    return figure


def test_mlse_reaches_further_along_the_fibre(figure):
    ber = {key: result["ber"] for key, result in figure("length", "fibre").items()}
    assert ber[20, "ml"] < ber[22, "ml"] < HARD_FEC < ber[24, "ml"]
    assert ber[26, "mlse"] < HARD_FEC < ber[32, "mlse"]


def test_the_led_loses_twelve_decibels_at_twice_the_distance_and_five_at_twice_the_rate(figure):
    snr_db = {(rate, round(m, 1)): result["snr_db"] for (rate, m, _), result in figure("distance", "led").items()}
    assert snr_db[5e6, 2.0] - snr_db[5e6, 2.4] == pytest.approx(12 * 0.263, abs=0.4)  # log2(1.2) doublings.
    assert snr_db[5e6, 2.0] - snr_db[10e6, 2.0] == pytest.approx(5, abs=0.7)


def test_lasers_beat_less_the_further_apart_they_are(figure):
    results = [result for _, result in sorted(figure("spacing", "lanes").items())]
    snrs_db = [result["snr_db"] for result in results]
    assert snrs_db[:7] == sorted(snrs_db[:7])
    assert results[0]["ber"] > 0.03
    assert results[2]["ber"] > HARD_FEC
    assert results[-1]["ber"] < 2e-4

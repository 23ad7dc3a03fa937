"""Every family through the simulated optics, the emulators, a run file and a campaign."""

import csv
import math
from pathlib import Path

import pytest
from scipy.special import ndtr

from ocdma_bench import Bench, InputError, replay
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.coding.families import FAMILIES

PLAN = Path(__file__).resolve().parents[2] / "docs" / "examples" / "formats.toml"
SHORT = {"frame.payload_symbols": 512}


def measure(settings, path=None, **options):
    with Bench.open(path, overrides=settings) as bench:
        return bench.measure(**options)


def test_users_who_take_turns_meet_their_closed_forms():
    """At one bit rate and power, PAM-4 has a third of the step and half the noise bandwidth."""
    common = {"simulation.preset": "white-noise", "frame.bit_rate_bps": 8e6}
    tdma = measure(common | {"code.family": "tdma", "attenuator.attenuation_db": 19}, errors=2000)
    pam = measure(common | {"code.family": "pam", "attenuator.attenuation_db": 16}, errors=2000)
    assert pam.snr_db - tdma.snr_db == pytest.approx(6 - 20 * math.log10(3 / 2**0.5), abs=0.25)
    for result, share in ((tdma, 1), (pam, 3 / 4)):
        assert result.ber == pytest.approx(share * ndtr(-0.5 * 10 ** (result.snr_db / 20)), rel=0.1)


@pytest.mark.parametrize("family", FAMILIES)
def test_some_users_on_two_lanes_are_counted_and_replayed(family, tmp_path):
    settings = {"code.family": family, "code.active": "1-3,6", "generator.lanes": 2, "attenuator.attenuation_db": 6}
    with Bench.open(overrides=SHORT | settings) as bench:
        bench.insert_errors(user=6, count=3)
        result = bench.measure(bits=1, out=tmp_path / "run.h5")
    frames = result.frames
    assert [(user.user, user.errors) for user in result.per_user] == [(1, 0), (2, 0), (3, 0), (6, 3 * frames)]
    again = replay(tmp_path / "run.h5")
    assert again.family == family
    assert again.decoder == result.decoder
    assert again.per_user == result.per_user


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_emulated_instruments_carry_every_family(family, tmp_path):
    with EmulatedBench({}, SHORT | {"code.family": family, "attenuator.attenuation_db": 6}) as lab:
        result = measure({}, lab.write(tmp_path / "lab.toml"), bits=20_000)
    assert result.family == family
    assert result.errors == 0
    assert result.frames_lost == 0


@pytest.mark.slow
def test_the_example_plan_gives_the_light_that_theory_asks(cli, tmp_path):
    assert cli("campaign", PLAN, "--out", tmp_path / "run.h5").status == 0
    assert cli("report", tmp_path / "run.h5", "--out", tmp_path / "report").status == 0
    with (tmp_path / "report" / "sensitivity.csv").open(encoding="utf-8", newline="") as file:
        power_dbm = {row["code.family"]: float(row["power_dbm"]) for row in csv.DictReader(file)}
    penalties_db = [power_dbm[family] - power_dbm["tdma"] for family in ("pam", "light", "recursive", "bipolar")]
    assert penalties_db == pytest.approx([3.1, 5.0, 5.8, 7.1], abs=0.3)


def test_a_matrix_file_excludes_a_family():
    with pytest.raises(InputError, match="both choose the matrix"):
        Bench.open(overrides={"code.family": "pam", "code.file": "mine.txt"})

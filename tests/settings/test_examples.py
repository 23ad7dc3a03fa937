"""The bench files of `init --example`, as a user runs them."""

import pytest

from ocdma_bench.settings.examples import examples


@pytest.fixture
def measure(cli, tmp_path):
    def measure(name, *changes):
        """Write the example `name`, and measure with these `--set` changes."""
        assert cli("init", tmp_path / "bench.toml", "--example", name, "--overwrite").status == 0
        sets = [word for change in changes for word in ("--set", change)]
        return cli("measure", tmp_path / "bench.toml", "--bits", "1.5e5", "--json", *sets)

    return measure


@pytest.mark.parametrize("name", examples())
def test_each_example_runs_as_it_is_near_one_error_in_a_thousand(measure, name):
    result = measure(name).json
    assert result["simulated"]
    assert 3e-4 < result["ber"] < 3e-3


def test_80_km_ruins_the_fibre_link_and_says_why_unless_it_has_no_dispersion(measure):
    long = "simulation.fibre_km=80", "simulation.fibre_loss_db_per_km=0.025"
    outcome = measure("fibre", *long)
    assert "dispersion" in outcome.out + outcome.err
    if outcome.status == 0:  # Otherwise there was not even a lock.
        assert outcome.json["ber"] > 0.05
    result = measure("fibre", *long, "simulation.dispersion_ps_per_nm_km=0").json
    assert result["ber"] < 3e-3
    assert "dispersion" not in str(result["hints"])


def test_the_preamplifier_gives_its_osnr(measure):
    result = measure("fibre", "amplifier.gain_db=15", "amplifier.filter_hz=100GHz", "attenuator.attenuation_db=22").json
    assert result["osnr_db"] == pytest.approx(58 + (result["power_dbm"] - 15) - 5, abs=0.2)


@pytest.mark.slow
def test_lasers_that_beat_cost_errors(measure):
    assert measure("lanes", "simulation.preset=beating-lanes").json["ber"] > 2 * measure("lanes").json["ber"]


def test_an_infrared_detector_is_refused_for_the_led(measure):
    outcome = measure("led", "detector.profile=thorlabs-pda05cf2", "laser.wavelength_nm=450")
    assert outcome.status == 2
    assert "detects light from 800 to 1700 nm" in outcome.err


def test_a_beam_that_misses_the_detector_gives_no_lock(measure):
    outcome = measure("led", "simulation.half_power_angle_deg=1", "simulation.emission_angle_deg=60")
    assert outcome.status == 1
    assert "no lock" in outcome.err


def test_an_unknown_example_writes_nothing(cli, tmp_path):
    outcome = cli("init", tmp_path / "bench.toml", "--example", "lane")
    assert outcome.status == 2
    assert "Did you mean 'lanes'" in outcome.err
    assert not list(tmp_path.iterdir())

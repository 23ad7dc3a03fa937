"""Numbers at the ends of what a float holds are named, or else they work."""

import math

import pytest

import ocdma_bench as ob
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import load_settings

SMALL = {"frame.payload_symbols": 64, "scope.frames": 1}


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("amplifier.gain_db", "1e-300"),
        ("simulation.led_bandwidth_hz", "1e-300"),
        ("simulation.lane_skew_s", "[0, -1e-300]"),
        ("detector.noise_w_per_rthz", "1e300"),
    ],
)
def test_an_absurd_number_is_refused_by_its_name(tmp_path, key, value):
    with pytest.raises(InputError, match=f"{key} = .* to compute with"):
        load_settings(None, {key: value})
    (tmp_path / "bench.toml").write_text(f"{key} = {value}")
    with pytest.raises(InputError, match=f"{key} = .* to compute with"):
        load_settings(tmp_path / "bench.toml")


@pytest.mark.parametrize(
    ("key", "value"), [("limits.bias_v", 1e300), ("detector.saturation_w", 1e99), ("simulation.echo_delay_s", 2e-28)]
)
def test_no_limit_and_a_rounded_zero_are_taken(key, value):
    assert load_settings(None, {key: value}).value(key) == value


def test_stored_settings_open_and_can_be_changed_whatever_they_hold():
    stored = Settings.model_validate({"simulation": {"echo": 1e-300}})
    assert stored.changed({"receiver.decoder": "ml"}).simulation.echo == 1e-300


def test_a_depth_that_changes_no_light_is_named():
    with pytest.raises(InputError, match=r"modulator\.depth"):
        Transmitter(load_settings(None, {"modulator.depth": 1e-20}))


def test_an_amplifier_with_no_noise_and_a_capacitor_with_no_corner_are_measured():
    tiny = {"amplifier.gain_db": 1e-20, "amplifier.noise_figure_db": 0, "driver_amplifier.ac_corner_hz": 1e-12}
    with ob.Bench.open(overrides=SMALL | tiny) as bench:
        result = bench.measure(bits=1)
    assert result.osnr_db is None
    assert math.isfinite(result.power_dbm)
    assert result.ber < 0.1

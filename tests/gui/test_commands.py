"""A copied command must give the settings on the screen, whatever the bench file says."""

import shlex

import pytest

from ocdma_bench.cli.options import parse_overrides
from ocdma_bench.gui.commands import command_line, overrides_for
from ocdma_bench.settings.benchfile import load_settings


@pytest.mark.parametrize(
    ("saved", "changes"),
    [
        ("frame.chip_rate_hz = 2e6", [{"frame.bit_rate_bps": "10 Mbit/s"}]),
        ("frame.bit_rate_bps = 1e7", [{"frame.chip_rate_hz": "2 MHz"}]),
        ("frame.bit_rate_bps = 1e7", [{"frame.bit_rate_bps": None}]),
        ("frame.chip_rate_hz = 2e6", [{"frame.bit_rate_bps": 1e7}, {"frame.bit_rate_bps": None}]),
        ("code.users = 11", [{"code.family": "pam", "code.users": None}, {"code.levels": 8}]),
        ("code.active = [1, 2]", [{"code.active": None}, {"laser.enabled": False}]),
        ("format = 1", [{"code.active": "2-4, 7", "simulation.lane_skew_s": [1e-9, -2e-9]}]),
    ],
)
def test_the_overrides_read_back(tmp_path, saved, changes):
    path = tmp_path / "bench.toml"
    path.write_text(saved, encoding="utf-8")
    settings = load_settings(path)
    for change in changes:
        settings = settings.changed(change)
    words = shlex.split(command_line(overrides=overrides_for(settings, path)))
    assert load_settings(path, parse_overrides(words[2::2])).to_dict() == settings.to_dict()

"""Watts and dBm convert to each other. Every limit on the light is compared through these two functions."""

import math

import pytest

from ocdma_bench.decibels import dbm_to_w, w_to_dbm


@pytest.mark.parametrize(("power_w", "power_dbm"), [(1.0, 30), (1e-3, 0), (1e-6, -30), (0.0, -math.inf)])
def test_known_powers_convert_both_ways(power_w, power_dbm):
    assert w_to_dbm(power_w) == power_dbm
    assert dbm_to_w(power_dbm) == pytest.approx(power_w, rel=1e-12, abs=0)


def test_a_reading_below_zero_is_no_light():
    assert w_to_dbm(-1.0) == -math.inf

"""Optical power in watts and in dBm."""

import math

_MILLIWATT_W = 1e-3


def dbm_to_w(power_dbm: float) -> float:
    """Convert a power in dBm to watts."""
    return _MILLIWATT_W * 10 ** (power_dbm / 10)


def w_to_dbm(power_w: float) -> float:
    """Convert a power in watts to dBm. No light, or a reading below zero, is minus infinity."""
    if power_w <= 0:
        return -math.inf
    return 10 * math.log10(power_w * 1e3)

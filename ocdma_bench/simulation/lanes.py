"""How the lanes differ. A lane is one generator output with its own laser and modulator."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.settings.simulation import SimulationSettings


@dataclass(frozen=True)
class Lane:
    index: int
    beats: bool
    """False for a laser that is taken to be too far from all others to beat with them."""
    gain: float
    """Its share of the power, the coupler's loss included."""
    leakage: float
    """Its least light over its most."""
    skew_s: float
    offset_hz: float
    """Of its laser, from `laser.wavelength_nm`."""
    linewidth_hz: float
    polarisation_rad: float


@lru_cache(maxsize=4)
def lanes_of(settings: SimulationSettings, count: int) -> tuple[Lane, ...]:
    def each(given: tuple[float, ...], default: float = 0.0) -> Float64Array:
        return np.array((given + (default,) * count)[:count])

    gains = 10 ** (each(settings.lane_power_db) / 10)
    gains *= 10 ** (settings.lane_power_spread_db * _spread(count, 0.618034) / 10) / count
    leakages = 10 ** (-each(settings.lane_extinction_db, settings.extinction_db) / 10)
    skews_s = each(settings.lane_skew_s) + settings.lane_skew_spread_s * _spread(count, 0.414214)
    offsets_hz = each(settings.lane_offset_hz) + (settings.lane_spacing_hz or 0) * (np.arange(count) - (count - 1) / 2)
    linewidths_hz = each(settings.lane_linewidth_hz, settings.linewidth_hz)
    angles_rad = np.radians(each(settings.lane_polarisation_deg))
    rows = np.transpose([gains, leakages, skews_s, offsets_hz, linewidths_hz, angles_rad]).tolist()
    placed = count if settings.lane_spacing_hz is not None else min(count, len(settings.lane_offset_hz))
    return tuple(Lane(n, placed > 1 and n < placed, *row) for n, row in enumerate(rows))


def _spread(lanes: int, stride: float) -> Float64Array:
    """(lanes,) even steps from -1 to 1 in a jumbled order. It ignores the seed, so a calibration outlives a seed."""
    if lanes == 1:
        return np.zeros(1)
    return np.linspace(-1, 1, lanes)[np.argsort(np.argsort(np.arange(1, lanes + 1) * stride % 1))]

"""How the lanes differ. A lane is one generator output with its own laser and modulator."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.settings.simulation import SimulationSettings

_POWER_STRIDE = 0.618034
_SKEW_STRIDE = 0.414214
"""These two jumble the order in which the lanes' powers and skews rise, each in a different way."""


@dataclass(frozen=True)
class Lane:
    """The properties of one lane. `index` counts from 0."""

    index: int
    beats: bool
    """This is false for a laser that is taken to be too far from all others to beat with them."""
    gain: float
    """This is its share of the power, the coupler's loss included."""
    leakage: float
    """This is its least light over its most."""
    skew_s: float
    offset_hz: float
    """Its laser's frequency lies this far from that of `laser.wavelength_nm`."""
    linewidth_hz: float
    polarisation_rad: float


@lru_cache(maxsize=4)
def lanes_of(settings: SimulationSettings, count: int) -> tuple[Lane, ...]:
    """Return the `count` lanes that these settings describe."""

    def per_lane(given: tuple[float, ...], default: float = 0.0) -> Float64Array:
        """Return (count,) the `given` values, and `default` for the lanes beyond them."""
        return np.array((given + (default,) * count)[:count])

    gains = 10 ** (per_lane(settings.lane_power_db) / 10)
    gains *= 10 ** (settings.lane_power_spread_db * _spread(count, _POWER_STRIDE) / 10) / count
    leakages = 10 ** (-per_lane(settings.lane_extinction_db, settings.extinction_db) / 10)
    skews_s = per_lane(settings.lane_skew_s) + settings.lane_skew_spread_s * _spread(count, _SKEW_STRIDE)
    from_centre = np.arange(count) - (count - 1) / 2
    offsets_hz = per_lane(settings.lane_offset_hz) + (settings.lane_spacing_hz or 0) * from_centre
    linewidths_hz = per_lane(settings.lane_linewidth_hz, settings.linewidth_hz)
    angles_rad = np.radians(per_lane(settings.lane_polarisation_deg))
    rows = np.transpose([gains, leakages, skews_s, offsets_hz, linewidths_hz, angles_rad]).tolist()
    # Only lasers whose frequencies are given can beat, and that takes two.
    with_frequency = count if settings.lane_spacing_hz is not None else min(count, len(settings.lane_offset_hz))
    return tuple(Lane(index, with_frequency > 1 and index < with_frequency, *row) for index, row in enumerate(rows))


def _spread(lanes: int, stride: float) -> Float64Array:
    """Return (lanes,) even steps from -1 to 1, jumbled. They ignore the seed, so a calibration outlives a seed."""
    if lanes == 1:
        return np.zeros(1)
    ranks = np.argsort(np.argsort(np.arange(1, lanes + 1) * stride % 1))
    return np.linspace(-1, 1, lanes)[ranks]

"""Transient chirp of a modulator or a directly driven laser: the phase follows alpha / 2 times ln P."""

import numpy as np

from ocdma_bench.simulation.lanes import Lane
from ocdma_bench.simulation.parts.base import Part, Transmission
from ocdma_bench.simulation.waves import Wave, phasors


class Chirp(Part):
    """It turns the power into a field with that phase. P is the power, and alpha is `simulation.chirp_alpha`."""

    def spread_hz(self, drive_hz: float) -> float:
        # The detector never sees these frequencies, but dispersion turns their phases into power that it does see.
        alpha = self.simulation.chirp_alpha
        return (1 + abs(alpha)) * drive_hz if alpha else 0.0

    def shape_lane(self, wave: Wave, lane: Lane, transmission: Transmission) -> Wave:
        if not self.simulation.chirp_alpha:
            return wave
        power = np.maximum(wave, np.finfo(np.float32).tiny)
        return np.sqrt(power) * phasors(np.float32(self.simulation.chirp_alpha / 2) * np.log(power))

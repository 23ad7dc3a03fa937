"""An LED's slowness. Its blue light passes a first-order low-pass; in a white LED, a share then passes the phosphor's.

    H(f) = (1 - share + share / (1 + j f / phosphor_hz)) / (1 + j f / led_hz)

A blue filter removes the phosphor's term, and its power with it.
"""

from math import inf

import numpy as np

from ocdma_bench.aliases import Float32Array
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.filters import settling_s
from ocdma_bench.simulation.lanes import Lane
from ocdma_bench.simulation.parts.base import Part, Transmission
from ocdma_bench.simulation.waves import Wave, filter_power


class Led(Part):
    """It filters the power by H(f). `slow_share` is the phosphor's share of the light that arrives."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        simulation = self.simulation
        self.slow_share = 0.0 if simulation.blue_filter else simulation.phosphor_share
        self.gain = 1 - simulation.phosphor_share + self.slow_share

    def memory_s(self, lane: Lane, rate_hz: float) -> float:
        phosphor_s = settling_s(self.simulation.phosphor_bandwidth_hz) if self.slow_share else 0.0
        return settling_s(self.simulation.led_bandwidth_hz) + phosphor_s

    def shape_lane(self, wave: Wave, lane: Lane, transmission: Transmission) -> Wave:
        if not (self.simulation.led_bandwidth_hz or self.slow_share):
            return wave
        return filter_power(wave, transmission.rate_hz, self._response)

    def _response(self, frequencies_hz: Float32Array) -> Wave:
        """Return H(f), which is 1 at 0 Hz."""
        phosphor = 1 / (1 + 1j * frequencies_hz / self.simulation.phosphor_bandwidth_hz)
        blue = 1 / (1 + 1j * frequencies_hz / (self.simulation.led_bandwidth_hz or inf))
        return np.asarray(blue * (1 + self.slow_share * (phosphor - 1)))

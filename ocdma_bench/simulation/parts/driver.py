"""The driver amplifier between generator and modulator: gain, inversion, AC coupling and a bias tee's offset."""

import numpy as np

from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.filters import high_pass, settling_s
from ocdma_bench.simulation.lanes import Lane
from ocdma_bench.simulation.parts.base import Part, Transmission
from ocdma_bench.simulation.waves import Wave


class DriverAmplifier(Part):
    """It takes the generator's volts, and gives the modulator's."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.driver = settings.driver_amplifier
        self.voltage_gain = 10 ** (self.driver.gain_db / 20) * (-1 if self.driver.inverted else 1)

    def memory_s(self, lane: Lane, rate_hz: float) -> float:
        return settling_s(self.driver.ac_corner_hz)

    def shape_lane(self, wave: Wave, lane: Lane, transmission: Transmission) -> Wave:
        if self.driver.ac_corner_hz:
            wave = high_pass(self.driver.ac_corner_hz, transmission.rate_hz).run_looped(wave)
        if self.voltage_gain != 1 or self.driver.offset_v:
            wave *= np.float32(self.voltage_gain)
            wave += np.float32(self.driver.offset_v)
        return wave

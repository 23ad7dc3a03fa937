"""From volts to light: a Mach-Zehnder modulator, or a laser or LED that is driven directly."""

import numpy as np

from ocdma_bench.aliases import Float32Array
from ocdma_bench.jit import kernel
from ocdma_bench.simulation.lanes import Lane
from ocdma_bench.simulation.parts.base import Part, Transmission
from ocdma_bench.simulation.waves import Wave


class Modulation(Part):
    """It takes one lane's volts, and gives the fraction of the laser's power that the lane passes."""

    def shape_lane(self, wave: Wave, lane: Lane, transmission: Transmission) -> Wave:
        simulation = self.simulation
        if self.settings.modulator.kind != "direct":
            gain = lane.gain * 10 ** (-simulation.insertion_loss_db / 10)
            bias_periods = transmission.bias_rad / (2 * np.pi)
            _sine_squared(wave, 0.5 / simulation.vpi_v, bias_periods, gain * (1 - lane.leakage), gain * lane.leakage)
            return wave
        light = np.maximum((wave - simulation.dark_v) / (simulation.full_v - simulation.dark_v), 0)
        if simulation.laser_compression:
            light /= 1 + light * (simulation.laser_compression / (1 - simulation.laser_compression))
        return light * np.float32(lane.gain * (1 - lane.leakage)) + np.float32(lane.gain * lane.leakage)


@kernel(fastmath={"contract"})
def _sine_squared(values: Float32Array, slope: float, phase: float, span: float, leakage: float) -> None:
    """Replace each x by leakage + span * sin(pi * (slope * x + phase))^2.

    The sine is its Taylor series to the 11th power, which vectorises as `np.sin` does not.
    """
    single = np.float32
    for n in range(len(values)):
        periods = single(slope) * values[n] + single(phase)
        angle = single(np.pi) * (periods - np.rint(periods))
        square = angle * angle
        series = single(1 / 362880) + square * single(-1 / 39916800)
        series = single(-1 / 5040) + square * series
        series = single(1 / 120) + square * series
        series = single(-1 / 6) + square * series
        sine = angle + angle * square * series
        values[n] = single(leakage) + single(span) * sine * sine

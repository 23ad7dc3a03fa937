"""From volts to light: a Mach-Zehnder modulator, or a laser or LED that is driven directly."""

import numpy as np

from ocdma_bench.aliases import Float32Array
from ocdma_bench.jit import kernel
from ocdma_bench.simulation.lanes import Lane
from ocdma_bench.simulation.parts.base import Part, Transmission
from ocdma_bench.simulation.waves import Wave


class Modulation(Part):
    """Gives the fraction of the laser's power that one lane passes."""

    def shape_lane(self, wave: Wave, lane: Lane, transmission: Transmission) -> Wave:
        simulation, gain, leakage = self.simulation, lane.gain, lane.leakage
        if self.settings.modulator.kind != "direct":
            gain *= 10 ** (-simulation.insertion_loss_db / 10)
            bias_periods = transmission.bias_rad / (2 * np.pi)
            _sine_squared(wave, 0.5 / simulation.vpi_v, bias_periods, gain * (1 - leakage), gain * leakage)
            return wave
        light = np.maximum((wave - simulation.dark_v) / (simulation.full_v - simulation.dark_v), 0)
        if simulation.laser_compression:
            light /= 1 + light * (simulation.laser_compression / (1 - simulation.laser_compression))
        return light * np.float32(gain * (1 - leakage)) + np.float32(gain * leakage)


@kernel(fastmath={"contract"})
def _sine_squared(values: Float32Array, slope: float, phase: float, span: float, leakage: float) -> None:
    """Replace each x by leakage + span * sin(pi * (slope * x + phase))^2. A series vectorises, unlike `np.sin`."""
    f = np.float32
    for n in range(len(values)):
        periods = f(slope) * values[n] + f(phase)
        x = f(np.pi) * (periods - np.rint(periods))
        s = x * x
        tail = f(1 / 120) + s * (f(-1 / 5040) + s * (f(1 / 362880) + s * f(-1 / 39916800)))
        sine = x + x * s * (f(-1 / 6) + s * tail)
        values[n] = f(leakage) + f(span) * sine * sine

"""A reflection: a weaker, later copy of the light, added in power."""

import numpy as np

from ocdma_bench.aliases import Float32Array
from ocdma_bench.simulation.filters import add_delayed
from ocdma_bench.simulation.lanes import Lane
from ocdma_bench.simulation.parts.base import Part


class Echo(Part):
    """It adds the share `simulation.echo` of the light again, `simulation.echo_delay_s` later."""

    def memory_s(self, lane: Lane, rate_hz: float) -> float:
        return self.simulation.echo_delay_s if self.simulation.echo else 0.0

    def shape_sum(self, power: Float32Array, rate_hz: float) -> Float32Array:
        if not self.simulation.echo:
            return power
        echo = power * np.float32(self.simulation.echo)
        total = power.copy()
        unused_squares = np.zeros_like(power)
        add_delayed(echo, self.simulation.echo_delay_s * rate_hz, total, unused_squares)
        return total

"""What goes into the light path and what comes out: a loop of volts, and a loop of light.

A lane is one output of the generator, with its own laser and modulator.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array
from ocdma_bench.jit import kernel
from ocdma_bench.simulation.lanes import Lane


@dataclass(frozen=True, eq=False)
class Waveform:
    """A waveform is what the generator plays, either round and round or once at each trigger (a single shot)."""

    volts: Float32Array
    """The shape is (lanes, points)."""
    sample_rate_hz: float
    idle_v: Float32Array | None = None
    """These (lanes,) voltages are held before and after a single shot. It is None for a loop."""

    def held(self, volts: Float32Array | float) -> "Waveform":
        """Return the same lanes at a steady voltage."""
        return Waveform(np.full(len(self.volts), volts, dtype=np.float32)[:, None], self.sample_rate_hz)


@dataclass(frozen=True, eq=False)
class OpticalSignal:
    """Power on a fine time grid, as a fraction of the laser's. Point n is the interval that ends at n + 1."""

    power: Float32Array
    power_sq: Float32Array | None
    """This is the sum of the lanes' squared powers, since each lane's laser has its own intensity noise.

    It is None where it would only be `power` squared.
    """
    detected: Float32Array
    """This is `power` after the bandwidth of detector and scope."""
    rate_hz: float
    lead_in: int | None
    """A single shot begins after this many idle points, and its last point is idle too. It is None for a loop."""
    fields: dict[Lane, NDArray[np.complex64]]
    """These are the optical fields of the lanes that can beat with each other."""

    @cached_property
    def mean_power(self) -> float:
        return _total(self.power) / len(self.power)


@kernel(fastmath=True)
def _total(values: Float32Array) -> float:
    """Return the sum in double precision. NumPy takes several times as long, and the meter is read at each capture."""
    total = 0.0
    for n in range(len(values)):
        total += values[n]
    return total

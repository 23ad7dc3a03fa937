"""The generator's output: each sample is quantised and held, and passes a Bessel low-pass."""

from collections.abc import Iterator

import numpy as np

from ocdma_bench.aliases import Float32Array
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.filters import low_pass, settling_s
from ocdma_bench.simulation.lanes import Lane
from ocdma_bench.simulation.parts.base import OperatingPoint, Part, Transmission
from ocdma_bench.simulation.waves import Wave
from ocdma_bench.text.quantity import format_quantity

_TOO_SLOW = 0.25
"""A bandwidth below this share of the chip rate gets a hint. At half the chip rate, it is 13 dB down."""


class OutputStage(Part):
    """This part comes first. It takes the generator's samples, and gives points of the simulation's finer grid."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.bandwidth_hz = settings.simulation.generator_bandwidth_hz

    def memory_s(self, lane: Lane, rate_hz: float) -> float:
        return settling_s(self.bandwidth_hz)

    def shape_lane(self, wave: Wave, lane: Lane, transmission: Transmission) -> Wave:
        volts = _quantise(wave, self.simulation.generator_bits)
        if not self.bandwidth_hz:
            return np.repeat(volts, transmission.steps)
        return low_pass(self.bandwidth_hz, transmission.rate_hz).run_held(volts, transmission.steps)

    def hints(self, point: OperatingPoint) -> Iterator[Hint]:
        if 0 < self.bandwidth_hz < _TOO_SLOW * point.chip_rate_hz:
            yield Hint(
                "slow-generator",
                f"The simulated generator passes only {format_quantity(self.bandwidth_hz, 'Hz')}, far below the chip "
                "rate. Set simulation.generator_bandwidth_hz to that of yours.",
                bandwidth_hz=self.bandwidth_hz,
            )


def _quantise(volts: Float32Array, bits: int) -> Float32Array:
    """Return `volts` as a DAC of this many `bits` gives them, if its range just spans them."""
    low = float(volts.min())
    high = float(volts.max())
    if high == low:
        return volts
    step = (high - low) / (2**bits - 1)
    quantised = volts - low  # The rest is done in place, which is quicker.
    quantised /= step
    np.rint(quantised, out=quantised)
    quantised *= step
    quantised += low
    return quantised

"""The base of the light path's parts: the things that a part can do to the signal, and what it is told.

A lane is one output of the generator with its own laser and modulator. The signal is computed for one loop of the
waveform, on a time grid that is finer than the generator's samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ocdma_bench.aliases import Float32Array
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.beat_noise import BeatSource
from ocdma_bench.simulation.lanes import Lane
from ocdma_bench.simulation.random_stream import RandomStream
from ocdma_bench.simulation.signals import OpticalSignal
from ocdma_bench.simulation.waves import Wave


@dataclass(frozen=True)
class Transmission:
    """All lanes share these values while one waveform is computed."""

    rate_hz: float
    """This is the rate of the grid."""
    steps: int
    """One sample of the generator has this many points of the grid."""
    bias_rad: float
    """This is the Mach-Zehnder's phase with no drive: 0 at null, pi at the peak."""


@dataclass(frozen=True)
class OperatingPoint:
    """A part judges by these whether its model holds. Powers are peaks, of all lanes together."""

    chip_rate_hz: float
    launched_w: float
    received_w: float


class Part:
    """A part that does nothing. A subclass overrides what it does, and does nothing at its default settings."""

    gain = 1.0
    """It multiplies the signal's power by this, at all frequencies."""
    background_w = 0.0
    """It adds this much steady light at the detector."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.simulation = settings.simulation

    def memory_s(self, lane: Lane, rate_hz: float) -> float:
        """Return how long before or after an input its output still shows it."""
        return 0.0

    def spread_hz(self, drive_hz: float) -> float:
        """Return how far it spreads the spectrum of a drive up to `drive_hz`, if the grid must allow for that."""
        return 0.0

    def shape_lane(self, wave: Wave, lane: Lane, transmission: Transmission) -> Wave:
        """Return one loop of one lane after this part. It may overwrite `wave`."""
        return wave

    def shape_sum(self, power: Float32Array, rate_hz: float) -> Float32Array:
        """Return (N,) one loop of the lanes' summed power after this part. It must not overwrite `power`."""
        return power

    def beat_source(self, light: OpticalSignal, bandwidth_hz: float, rng: RandomStream) -> BeatSource | None:
        """Return the noise that it adds to one record, as a receiver of that bandwidth needs it, or None."""
        return None

    def hints(self, point: OperatingPoint) -> Iterator[Hint]:
        """Yield a hint for each way in which the settings leave its model, or it will limit the link."""
        return iter(())

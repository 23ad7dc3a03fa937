"""What a part of the light path can do."""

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
    """What all lanes share while one waveform is computed."""

    rate_hz: float
    steps: int
    """Points of the grid in one sample of the generator."""
    bias_rad: float
    """The Mach-Zehnder phase with no drive: 0 at null, pi at the peak."""


@dataclass(frozen=True)
class OperatingPoint:
    """What a part needs to judge whether its model holds. Powers are peaks, of all lanes together."""

    chip_rate_hz: float
    launched_w: float
    received_w: float


class Part:
    """This one does nothing. A subclass overrides what it does, and does nothing at its default settings."""

    gain = 1.0
    """Of the signal's power, at all frequencies."""
    background_w = 0.0
    """Steady light that it adds at the detector."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.simulation = settings, settings.simulation

    def memory_s(self, lane: Lane, rate_hz: float) -> float:
        """How long before or after an input its output still shows it."""
        return 0.0

    def spread_hz(self, drive_hz: float) -> float:
        """How far it spreads the spectrum of a drive that reaches `drive_hz`, if the grid must allow for that."""
        return 0.0

    def shape_lane(self, wave: Wave, lane: Lane, transmission: Transmission) -> Wave:
        """May reuse the memory of `wave`."""
        return wave

    def shape_sum(self, power: Float32Array, rate_hz: float) -> Float32Array:
        """(N,) one loop of the power of all lanes together."""
        return power

    def beat_source(self, light: OpticalSignal, bandwidth_hz: float, rng: RandomStream) -> BeatSource | None:
        """Its random effect on one record, as a receiver of that bandwidth needs it."""
        return None

    def hints(self, point: OperatingPoint) -> Iterator[Hint]:
        """Where the settings leave its model, or where it will limit the link."""
        return iter(())

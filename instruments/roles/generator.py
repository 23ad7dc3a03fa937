"""The role of the generator."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from instruments.roles.base import Instrument, Range


@dataclass(frozen=True)
class Smoothing:
    """A filter on the samples, whose cutoff is a share of the sample rate. It is on only above `off_up_to_hz`."""

    share: float
    off_up_to_hz: float


@dataclass(frozen=True)
class GeneratorLimits:
    outputs: int
    """This many outputs are free to carry lanes."""
    max_sample_rate_hz: float
    min_points: int
    max_points: int
    range_v: Range
    """The voltages that it can put on the load."""
    bandwidth_hz: float
    on_off: bool = False
    """The outputs have two levels only: the ends of `range_v`."""
    one_shot: bool = False
    """The waveform plays once at each `fire`, with a trigger edge at its start, and does not loop."""
    granule: int = 1
    """A waveform's length is a multiple of this."""
    rate_bands_hz: tuple[tuple[float, float], ...] = ()
    """The ends of each band of sample rates that it can play. With no bands, it plays any rate up to its highest."""
    smoothing: Smoothing | None = None
    sync_v: float | None = 3.3
    """The high level of the sync output, or None if the driver sends no sync signal."""
    slow_upload: bool = False
    """Each upload stops and restarts it, which takes long enough to call for long frames."""
    with_several_lanes: Self | None = None
    """These limits hold instead when more than one output is in use."""

    def for_lanes(self, lanes: int) -> Self:
        return self.with_several_lanes if lanes > 1 and self.with_several_lanes else self

    @property
    def bands_hz(self) -> tuple[tuple[float, float], ...]:
        return self.rate_bands_hz or ((0.0, self.max_sample_rate_hz),)


class Generator(Instrument, Protocol):
    output_enabled: bool

    @property
    def limits(self) -> GeneratorLimits: ...

    def load(self, volts: NDArray[np.floating], sample_rate_hz: float) -> float:
        """Replace the waveform with `volts` (outputs, points), all outputs in step. Returns the true sample rate.

        Outputs that were on are on afterwards; outputs that were off stay off.
        """

    def fire(self) -> None:
        """Play a one-shot waveform once. A looping generator does nothing."""

"""What the receiver hands on, for frames and for patterns."""

from dataclasses import dataclass, field

import numpy as np

from ocdma_bench.link.receive.chain import Demodulation
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.statistics.diagnostics import Diagnostics


@dataclass(frozen=True, eq=False)
class FirstPayload:
    """Enough to read the first counted chips again from the samples, for a picture."""

    layout: Layout
    equaliser: Equaliser
    interpolates: bool
    header_start: int
    first: int
    count: int
    size: float

    @classmethod
    def of(cls, found: Demodulation, first: int = 0, count: int | None = None) -> "FirstPayload":
        """Of the first payload of `found`, or of `count` chips from its chip `first`."""
        link, payload = found.link, found.payloads[0]
        start, layout = payload.frame.header.start, link.layout
        chips = start + len(layout.header) + first, count or layout.payload_chips
        return cls(layout, link.equaliser, found.sampler.interpolates, start, *chips, float(link.sizes[payload.row]))


@dataclass(frozen=True, eq=False)
class Received:
    chips: Float32Array
    """In levels, that is in units of A."""
    sigma: float
    """Noise and residual distortion per chip, in levels."""
    diagnostics: Diagnostics
    clock: Clock = field(repr=False)
    first_payload: FirstPayload = field(repr=False)

    def chip_times(self, first_chip: int, count: int) -> Float64Array:
        """(count,) sample positions of chip centres, with chips numbered from the start of the first header."""
        return self.clock.times(self.first_payload.header_start + first_chip + np.arange(count))

    def payload_times(self, count: int) -> Float64Array:
        """Sample positions of the first `count` of `chips`, or of as many as follow each other in the record."""
        return self.clock.times(self.first_payload.first + np.arange(min(count, self.first_payload.count)))

"""What the receiver hands on, for frames and for patterns."""

from dataclasses import dataclass, field

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.link.receive.chain.payloads import Demodulation
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.statistics.diagnostics import Diagnostics


@dataclass(frozen=True, eq=False)
class FirstPayload:
    """This is enough to read the first counted chips again from the samples, for a picture."""

    layout: Layout
    equaliser: Equaliser
    interpolates: bool
    header_start: int
    first: int
    count: int
    """There are this many counted chips in a row, from the record's chip `first`."""
    size: float
    """One level has this size in the equaliser's output."""

    @classmethod
    def of(cls, demodulation: Demodulation, first: int = 0, count: int | None = None) -> "FirstPayload":
        """Describe the first payload of `demodulation`, or `count` chips from its chip `first`."""
        link = demodulation.link
        payload = demodulation.payloads[0]
        start = payload.frame.header.start
        return cls(
            layout=link.layout,
            equaliser=link.equaliser,
            interpolates=demodulation.sampler.interpolates,
            header_start=start,
            first=start + len(link.layout.header) + first,
            count=count or link.layout.payload_chips,
            size=float(link.sizes[payload.frame_index]),
        )


@dataclass(frozen=True, eq=False)
class Received:
    chips: Float32Array
    """These are in levels, that is in units of A."""
    sigma: float
    """White Gaussian noise of this size, in levels, would cause as many wrong decisions as `chips` have."""
    diagnostics: Diagnostics
    clock: Clock = field(repr=False)
    first_payload: FirstPayload = field(repr=False)

    def payload_times(self, count: int) -> Float64Array:
        """Return the sample positions of the first `count` of `chips`, or of as many as follow each other."""
        return self.clock.times(self.first_payload.first + np.arange(min(count, self.first_payload.count)))

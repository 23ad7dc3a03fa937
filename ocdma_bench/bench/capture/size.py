"""How much capturing a count takes."""

import math
from dataclasses import dataclass

from ocdma_bench.bench.capture.timing import plan_capture
from ocdma_bench.bench.rig import Rig
from ocdma_bench.link.transmit.transmitter import Transmitter


@dataclass(frozen=True)
class Size:
    samples: int
    """One capture has this many samples."""
    captures: int
    """The bit budget takes this many captures, if no frame is lost."""


def size_of(transmitter: Transmitter, rig: Rig, bits: int | None) -> Size:
    plan = plan_capture(transmitter, rig, bits)
    setup = plan.setup
    transmitter = plan.transmitter
    chips = setup.samples / setup.sample_rate_hz * transmitter.settings.frame.chip_rate_hz
    frames = max(1, int(chips / transmitter.frame.chips) - 1)
    capture_bits = frames * transmitter.frame.payload_symbols * transmitter.code.bits_per_symbol
    return Size(setup.samples, math.ceil((bits or capture_bits) / capture_bits))

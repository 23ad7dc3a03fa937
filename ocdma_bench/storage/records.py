"""What a run is made of: segments, each a series of captures taken with one set of settings."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.coding.code import Code, stored_code
from ocdma_bench.notices import Hint
from ocdma_bench.statistics.tally import Score as Score


def utc_now() -> str:
    """Return the present time, in the form in which run files store times."""
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True, eq=False)
class SegmentInfo:
    """A segment's info is everything that stays fixed while one BER is counted."""

    settings: dict[str, Any]
    """This is the whole bench file, with its defaults filled in, as JSON types."""
    matrix: NDArray[np.integer]
    """This (L, K) matrix has the code word of each user who is switched on."""
    user_numbers: tuple[int, ...]
    """These are the (K,) numbers of those users in the code, from 1."""
    frame: dict[str, int]
    """The receiver rebuilds the frame from its `version` and its `payload_symbols`, which is a pattern's period."""
    chip_rate_hz: float
    """This is the rate that the generator reported."""
    origin: str
    """This is one of "hardware", "emulated", "simulated", or "file" for a scope file."""
    decoders: tuple[str, ...]
    instruments: dict[str, dict[str, Any]] = field(default_factory=dict)
    """This gives the `identity` and the `state` of each instrument, by its role."""
    calibration: dict[str, Any] | None = None
    point: dict[str, Any] = field(default_factory=dict)
    """In a campaign, these are the values of the swept settings."""
    pattern: dict[str, Any] | None = None
    """A signal with no frame has `levels`, and the order of its `prbs` or its `symbols`, a hexadecimal digit each."""
    detector: dict[str, Any] | None = None
    """These are the photodetector's figures as they were used: the profile's, with the bench file's own in place."""
    receiver_version: int = 1
    hints: tuple[Hint, ...] = ()
    """These qualify every capture, as a setting does that the bench cannot carry."""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    """These hold for every capture, and are JSON types: `osnr_db`, `own_equaliser`, and a scope file's `channel`."""

    @cached_property
    def code(self) -> Code:
        """This is the code of the users who are switched on."""
        return stored_code(self.matrix, self.settings["code"])

    @property
    def format(self) -> str:
        """This is a short label for the signal, such as "8x13" or "PAM-4"."""
        if self.pattern is None:
            return self.code.title
        levels = self.pattern["levels"]
        return f"PAM-{levels}" if levels > 2 else "OOK"

    @property
    def bit_rate_bps(self) -> float:
        """This is the payload's rate, for all users together."""
        if self.pattern:
            bits_per_chip = math.log2(self.pattern["levels"])
        else:
            bits_per_chip = self.code.bits_per_symbol / self.code.length
        # A generator rounds its rate. Ten digits undo that, and are still far finer than a clock's error.
        return float(f"{self.chip_rate_hz * bits_per_chip:.10g}")


@dataclass(frozen=True, eq=False)
class Capture:
    """A capture is one acquisition of the scope, with what was being sent at the time."""

    index: int
    utc: str
    trace: Trace
    payload: NDArray[np.uint8]
    """These are the (N, bits per symbol) bits that the error counter expects in each frame."""
    power_w: float | None = None
    events: tuple[str, ...] = ()

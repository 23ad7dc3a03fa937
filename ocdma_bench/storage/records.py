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
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True, eq=False)
class SegmentInfo:
    """Everything that stays fixed while one BER is counted."""

    settings: dict[str, Any]
    """The whole bench file, defaults filled in, as JSON types."""
    matrix: NDArray[np.integer]
    """(L, K) columns of the users who are switched on."""
    user_numbers: tuple[int, ...]
    """(K,) their numbers in the code, from 1."""
    frame: dict[str, int]
    """What the receiver needs to rebuild the frame: `version` and `payload_symbols` (a pattern's period)."""
    chip_rate_hz: float
    """As the generator reported it."""
    origin: str
    """One of "hardware", "emulated", "simulated", or "file" for a scope file."""
    decoders: tuple[str, ...]
    instruments: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By role: `identity` and `state`."""
    calibration: dict[str, Any] | None = None
    point: dict[str, Any] = field(default_factory=dict)
    """The swept settings, in a campaign."""
    pattern: dict[str, Any] | None = None
    """A signal with no frame has `levels`, and the order of its `prbs` or its `symbols`, a hexadecimal digit each."""
    detector: dict[str, Any] | None = None
    """The photodetector's figures as used: the profile's, with the bench file's own in place."""
    receiver_version: int = 1
    hints: tuple[Hint, ...] = ()
    """What qualifies every capture, such as a setting that the bench cannot carry."""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    """What holds for every capture, as JSON types: `osnr_db`, `own_equaliser`, and a scope file's `channel`."""

    @cached_property
    def code(self) -> Code:
        """This is the code of the users who are switched on."""
        return stored_code(self.matrix, self.settings["code"])

    @property
    def format(self) -> str:
        """A short label for the signal, such as "8x13" or "PAM-4"."""
        if self.pattern is None:
            return self.code.title
        return f"PAM-{levels}" if (levels := self.pattern["levels"]) > 2 else "OOK"

    @property
    def bit_rate_bps(self) -> float:
        """This is the payload's rate, for all users together."""
        per_chip = math.log2(self.pattern["levels"]) if self.pattern else self.code.bits_per_symbol / self.code.length
        return float(f"{self.chip_rate_hz * per_chip:.10g}")  # A generator rounds its rate, far below a clock's error.


@dataclass(frozen=True, eq=False)
class Capture:
    """One acquisition and what was being sent."""

    index: int
    utc: str
    trace: Trace
    payload: NDArray[np.uint8]
    """(N, bits per symbol) that the error counter expects in each frame."""
    power_w: float | None = None
    events: tuple[str, ...] = ()

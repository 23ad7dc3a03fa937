"""The one record type that hardware, simulation and files hand to the receiver."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_BLOCK = 1 << 20


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel of one acquisition: volts = codes * scale_v + offset_v."""

    codes: NDArray[Any]
    """(N,) raw ADC codes in their own type; floats where the source gives only volts."""
    scale_v: float
    offset_v: float
    sample_interval_s: float
    start_s: float = 0.0
    """Time of the first sample, from the trigger."""
    clip_codes: tuple[float, float] | None = None
    """Codes at or beyond these (low, high) were clipped. None where the source does not say."""
    channel: str = ""
    warnings: tuple[str, ...] = ()
    retaken: int = 0
    """Records that the scope took in its place, and that were dropped because they could not be read or trusted."""

    @property
    def volts(self) -> NDArray[np.float64]:
        """The (N,) samples in volts."""
        return self.codes.astype(np.float64) * self.scale_v + self.offset_v

    @property
    def sample_rate_hz(self) -> float:
        return 1.0 / self.sample_interval_s

    @property
    def clipped_fraction(self) -> float:
        """The share of the samples that were clipped. It is 0 where the source does not say."""
        if self.clip_codes is None or not self.codes.size:
            return 0.0
        low, high = self.clip_codes
        if low < self.codes.min() and self.codes.max() < high:  # This is the usual case, and is much quicker to see.
            return 0.0
        clipped = 0
        for first in range(0, self.codes.size, _BLOCK):
            block = self.codes[first : first + _BLOCK]
            clipped += int(np.count_nonzero(block <= low) + np.count_nonzero(block >= high))
        return clipped / self.codes.size

"""All that the chain knows of a signal beforehand. A frame and a pattern differ only in this."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.transmit.frame import POSTAMBLE_CHIPS, PREAMBLE_CHIPS, FrameFormat

MAX_LAG = 160
"""The latest echo that can be cancelled, in chips."""
MAX_FEEDBACK = 16
PIECE_CHIPS = 1 << 17
"""Chips of a pattern that are read at a time, so that a record of any length takes little memory."""
CUT_CHIPS = 16
"""So much of a postamble may lie beyond the record's end."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A header of known chips, a payload of unknown ones and perhaps a postamble. Levels run from 0 to `top`."""

    header: Float64Array
    training_start: int
    """The header's chips from here on are its training. There are at least MAX_FEEDBACK before."""
    typical_start: int
    """From here on they are distributed like the payload's. Earlier ones may swing much more."""
    payload_chips: int
    postamble: Float64Array
    top: int
    means: Float64Array
    variances: Float64Array
    peaks: Float32Array
    """(L,) the mean, the variance and the highest of the levels of each chip of a payload symbol."""
    bits_per_symbol: float
    users: Float64Array | None = None
    """(header, K) what each user adds to the header, if there are several."""
    user_shares: Float64Array | None = None
    """(K,) each user's share of the payload's mean level."""
    max_lag: int = MAX_LAG
    max_products: int = 1000
    """Limits on the equaliser, which keep it from learning a short pattern by heart."""

    @property
    def is_framed(self) -> bool:
        """Whether the payload has an end, with known chips after it. A pattern runs on to the end of the record."""
        return self.postamble.size > 0

    @property
    def chips(self) -> int:
        return len(self.header) + self.payload_chips + len(self.postamble)

    @property
    def training(self) -> Float64Array:
        return self.header[self.training_start :]

    @property
    def early_chips(self) -> int:
        """Chips of the training that come before the typical ones."""
        return self.typical_start - self.training_start

    @cached_property
    def mean(self) -> float:
        return float(self.means.mean())

    @cached_property
    def variance(self) -> float:
        return float(self.means.var() + self.variances.mean())

    def weights(self, early_weight: float) -> Float64Array:
        """How much each chip of the training counts."""
        weights = np.ones(len(self.training))
        weights[: self.early_chips] = early_weight
        return weights


@lru_cache(maxsize=4)
def frame_layout(frame: FrameFormat) -> Layout:
    code, known = frame.code, frame.known
    means, covariance = code.moments()
    light = code.user_means.sum(axis=0)
    return Layout(
        header=known.header.astype(np.float64),
        training_start=PREAMBLE_CHIPS,
        typical_start=frame.user_block_start,
        payload_chips=frame.payload_stop - frame.payload_start,
        postamble=known.postamble[: POSTAMBLE_CHIPS - CUT_CHIPS].astype(np.float64),
        top=code.top_level,
        means=means,
        variances=covariance.diagonal().copy(),
        peaks=code.peaks.sum(axis=1).astype(np.float32),
        bits_per_symbol=code.bits_per_symbol,
        users=known.header_users.astype(np.float64) if code.users > 1 else None,
        user_shares=light / light.sum(),
    )

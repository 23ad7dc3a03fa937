"""All that the receiver knows of a signal beforehand. A frame and a pattern differ only in this."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.link.receive.common.distances import Distances
from ocdma_bench.link.transmit.frame import POSTAMBLE_CHIPS, PREAMBLE_CHIPS, FrameFormat

MAX_LAG = 160
"""An echo can be cancelled if it is at most this many chips late."""
MAX_FEEDBACK = 16
"""The detector feeds back at most this many decisions."""
PIECE_CHIPS = 1 << 17
"""A pattern is read this many chips at a time, so that a record of any length takes little memory."""
CUT_CHIPS = 16
"""This many chips of a postamble may lie beyond the record's end."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A header of known chips, a payload of unknown ones and perhaps a postamble. Levels run from 0 to `top`."""

    header: Float64Array
    training_start: int
    """The header's chips from here on are its training. There are at least MAX_FEEDBACK before."""
    typical_start: int
    """From here on they are distributed like the payload's. The early ones before may swing much more."""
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
    """These limit the equaliser's reach and its Volterra terms, so that it cannot learn a short pattern by heart."""
    period_chips: int = 0
    """A pattern repeats after so many chips. It is 0 for a frame."""
    code: Code | None = None
    """A pattern has no code."""

    @property
    def is_framed(self) -> bool:
        """Say whether the payload has an end, with known chips after it. A pattern runs to the end of the record."""
        return self.postamble.size > 0

    @property
    def chips(self) -> int:
        return len(self.header) + self.payload_chips + len(self.postamble)

    @property
    def training(self) -> Float64Array:
        return self.header[self.training_start :]

    @property
    def early_chips(self) -> int:
        """This many chips of the training come before the typical ones."""
        return self.typical_start - self.training_start

    @cached_property
    def mean(self) -> float:
        return float(self.means.mean())

    @cached_property
    def variance(self) -> float:
        return float(self.means.var() + self.variances.mean())

    @cached_property
    def common_levels(self) -> float:
        """The typical chips use this many levels, with rare ones counted in part: 4 for PAM-4, under 2 if sparse."""
        typical = self.header[self.typical_start :].astype(np.intp)
        shares = np.bincount(typical) / len(typical)
        return float(1 / (shares @ shares))

    @cached_property
    def distances(self) -> Distances:
        return Distances.of(self.code)

    def centred(self, levels: Float64Array) -> Float64Array:
        """Return the (N,) levels of a payload, less the mean of each one's place in its symbol."""
        return levels - np.resize(self.means, len(levels))

    def weights(self, early_weight: float) -> Float64Array:
        """(N,) how much each chip of the training counts."""
        weights = np.ones(len(self.training))
        weights[: self.early_chips] = early_weight
        return weights


@lru_cache(maxsize=4)
def frame_layout(frame: FrameFormat) -> Layout:
    code = frame.code
    known = frame.known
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
        code=code,
    )

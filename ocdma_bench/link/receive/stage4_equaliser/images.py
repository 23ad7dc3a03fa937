"""How far an equaliser may reach before it could read a chip from the products of others, and so flatter the BER.

In every PRBS, a product of a few neighbouring chips is the sequence itself at another shift: an image of it. In
PRBS-15, with levels of +-1,

    a[n] = -a[n - 14] a[n - 15]

A Volterra term could form that product. So does a link that mixes neighbouring chips, as dispersed fibre does, and a
linear tap 14 chips away could then read it.

Where a PRBS is sent on more levels, one chip alone can tell whether another is on an inner level or an outer one. On a
link with uneven levels, one tap could then mend them.
"""

from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.link.receive.common.filters import matches
from ocdma_bench.link.receive.common.layout import MAX_LAG, Layout
from ocdma_bench.link.receive.common.response import predicted, pulse_response
from ocdma_bench.link.receive.stage4_equaliser.terms import LONGEST_SPAN, Reach
from ocdma_bench.link.receive.stage4_equaliser.training_set import level_table

LOOK_CHIPS = 4096
"""Images are looked for in this many chips, in which chance gives correlations of 0.016."""
_IMAGE_CORRELATION = 0.3
"""A product is an image if it correlates this well with a shift. For PAM-4 made from a PRBS it is about 0.7."""
_MIXED_CHIPS = 4
"""A link is taken to multiply chips that are at most this far apart."""
_PRODUCTS = [
    *((0, apart) for apart in range(1, _MIXED_CHIPS + 2)),
    *((0, *others) for others in combinations(range(1, _MIXED_CHIPS + 1), 2)),
]
"""These are the shifts of each product's factors. Volterra terms multiply chips one further apart than a link does."""
_SHAPES = 2
"""Images are also looked for in this many polynomials of one chip's level: the square and the cube."""
_PULSE_CHIPS = 2
"""A tap sees a product that lies within this many chips of it."""
_LEAST_REACH = 3
"""Taps may always reach this far. A nearer image cannot be told from the link's own response, which they must undo."""
_STANDS_OUT = 2.0
"""A slow link's response dies away steadily. An image is this many times as large as some nearer part of it."""
_LEAST_IMAGE_SHARE = 0.01
"""An image that adds less than this share to the noise could flatter the SNR by no more than 0.04 dB."""
_IMAGE_SIGMAS = 4.0
"""An image must also be this many standard errors of the measured response."""


def fair_reach(levels: Float64Array, means: Float32Array, layout: Layout) -> Reach:
    """Keep the terms short of the images in these (N,) levels, which were received as the chip `means` (N,).

    Nonlinear terms stop short of every image. Taps stop short only of those that the link itself makes.
    """
    search = _ImageSearch(layout.centred(levels), layout)
    link = _MeasuredLink(levels, means, layout)
    product_lags = []
    tap_limits: list[tuple[float, int]] = []
    for factors in _PRODUCTS:
        for lag in search.lags_of_product(factors):
            product_lags.append(lag)
            if factors[-1] <= _MIXED_CHIPS and link.stands_out_at(lag):
                tap_limits.append((lag, max(int(abs(lag)) - _PULSE_CHIPS, _LEAST_REACH)))
    for shape in level_table(layout)[1 : 1 + _SHAPES]:
        shaped = shape[levels.astype(np.intp)]
        for lag in search.lags_of(shaped, 0):
            product_lags.append(lag)
            if link.bends_like(shaped):
                tap_limits.append((lag, int(abs(lag)) - 1))
    return Reach(
        taps=min([layout.max_lag, *(limit for _, limit in tap_limits)]),
        feedback=min([layout.max_lag, *(limit for lag, limit in tap_limits if lag > 0)]),
        products=min([layout.max_lag, *(max(int(abs(lag)) - _PULSE_CHIPS, 0) for lag in product_lags)]),
    )


class _ImageSearch:
    """This finds, by correlation, the lags at which a function of the chips is an earlier or a later chip."""

    def __init__(self, centred: Float64Array, layout: Layout) -> None:
        self._centred = centred
        self._symbol_chips = len(layout.means)
        self._size = fft.next_fast_len(len(centred) + 2 * MAX_LAG)
        self._spectrum = fft.rfft(centred, self._size).conj()
        self._lags = np.arange(-layout.max_lag - _MIXED_CHIPS, layout.max_lag + 1)

    def lags_of_product(self, factors: tuple[int, ...]) -> list[float]:
        count = len(self._centred) - factors[-1]
        return self.lags_of(np.prod([self._centred[shift:][:count] for shift in factors], axis=0), factors[-1])

    def lags_of(self, values: Float64Array, span: int) -> list[float]:
        """List by how many chips `values` follow a chip that they equal. Each is made of `span` + 1 chips in a row."""
        values = values - values.mean()
        # A skewed pattern's products hold some of the level itself, whose correlations are not images.
        own = self._centred[: len(values)]
        values = values - own * (values @ own) / (own @ own + 1e-100)
        sums = fft.irfft(fft.rfft(values, self._size) * self._spectrum, self._size)[self._lags]
        is_image = np.abs(sums) > _IMAGE_CORRELATION * np.sqrt((values @ values) * (own @ own))
        # A product is bound to resemble its own factors, and the other chips of their symbols.
        is_apart = (self._lags >= self._symbol_chips) | (self._lags <= -span - self._symbol_chips)
        return (self._lags[is_image & is_apart] + span / 2).tolist()


class _MeasuredLink:
    """This holds the link's linear response and what that leaves, which are measured when first needed."""

    def __init__(self, levels: Float64Array, means: Float32Array, layout: Layout) -> None:
        self._levels = levels
        self._received = means[:, None].astype(np.float64)
        self._span = min(layout.max_lag + _PULSE_CHIPS, LONGEST_SPAN + 1, len(levels) // 8)
        self._least_share = max(_LEAST_IMAGE_SHARE, _IMAGE_SIGMAS**2 / len(levels))

    @cached_property
    def _response(self) -> Float64Array:
        return pulse_response(self._received, self._levels, self._span, self._span)

    @cached_property
    def _residual(self) -> Float64Array:
        residual = (self._received - predicted(self._levels, self._response, self._span))[self._span : -self._span, 0]
        return residual - residual.mean()

    @cached_property
    def _outstanding_lags(self) -> NDArray[np.intp]:
        sizes = np.abs(self._response[:, 0])
        peak = int(sizes.argmax())
        least_nearer = np.append(np.minimum.accumulate(sizes[peak::-1])[:0:-1], np.minimum.accumulate(sizes[peak:]))
        matters = sizes**2 * self._levels.var() > self._least_share * self._residual.var()
        return np.flatnonzero(matters & (sizes > _STANDS_OUT * least_nearer)) - self._span

    def stands_out_at(self, lag: float) -> bool:
        """Say whether the response shows an image near `lag`. Beyond where it is measured, it is taken to."""
        return abs(lag) > LONGEST_SPAN or bool((np.abs(self._outstanding_lags - lag) <= 1).any())

    def bends_like(self, shaped: Float64Array) -> bool:
        """Say whether the link adds `shaped`, a function of each chip's level, beyond what any linear response can."""
        (match,), _ = matches(self._residual, shaped[self._span : -self._span])
        return bool(match**2 > _IMAGE_SIGMAS**2 / len(self._residual))

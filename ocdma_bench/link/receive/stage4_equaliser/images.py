"""How far an equaliser may reach before it could read a chip from the products of others, and so flatter the BER.

In every PRBS, a product of a few neighbouring chips is the sequence itself at another shift: an image of it. In
PRBS-15, with levels of +-1,

    a[n] = -a[n - 14] a[n - 15]

A Volterra term could form that product. So does a link that mixes neighbouring chips, as dispersed fibre does, and a
linear tap 14 chips away could then read it.
"""

from itertools import combinations

import numpy as np
from scipy import fft

from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import MAX_LAG, Layout
from ocdma_bench.link.receive.common.response import predicted, pulse_response
from ocdma_bench.link.receive.stage4_equaliser.terms import LONGEST_SPAN, Reach

LOOK_CHIPS = 4096
"""Images are looked for in this many chips, in which chance gives correlations of 0.016."""
_IMAGE_CORRELATION = 0.3
"""A product is an image if it correlates this well with a shift. For PAM-4 made from a PRBS it is about 0.7."""
_MIXED_CHIPS = 4
"""A link is taken to multiply chips that are at most this far apart."""
_PRODUCTS = [
    *((0, apart) for apart in range(_MIXED_CHIPS + 2)),
    *((0, *others) for others in combinations(range(1, _MIXED_CHIPS + 1), 2)),
]
"""These are the shifts of each product's factors. Volterra terms multiply chips one further apart than a link does."""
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

    Volterra terms stop short of every image. Taps stop short only of those that the link's own response shows.
    """
    centred = layout.centred(levels)
    taps = feedback = products = layout.max_lag
    shown: set[int] | None = None
    for factors, lag in _images(centred, layout):
        limit = max(int(abs(lag)) - _PULSE_CHIPS, 0)
        products = min(products, limit)
        if factors[-1] > _MIXED_CHIPS:
            continue
        if shown is None:
            shown = _lags_in_response(levels, means, layout)
        if abs(lag) > LONGEST_SPAN or any(abs(lag - other) <= 1 for other in shown):
            limit = max(limit, _LEAST_REACH)
            taps = min(taps, limit)
            if lag > 0:
                feedback = min(feedback, limit)
    return Reach(taps, feedback, products)


def _images(centred: Float64Array, layout: Layout) -> list[tuple[tuple[int, ...], float]]:
    """List each product that is an image, with the chips by which its middle follows the chip that it equals."""
    size = fft.next_fast_len(len(centred) + 2 * MAX_LAG)
    spectrum = fft.rfft(centred, size).conj()
    lags = np.arange(-layout.max_lag - _MIXED_CHIPS, layout.max_lag + 1)
    images = []
    for factors in _PRODUCTS:
        if factors == (0, 0) and layout.top == 1:  # The square of a chip of two levels is no more than the chip.
            continue
        count = len(centred) - factors[-1]
        product = np.prod([centred[shift:][:count] for shift in factors], axis=0)
        product -= product.mean()
        sums = fft.irfft(fft.rfft(product, size) * spectrum, size)[lags]
        is_image = np.abs(sums) > _IMAGE_CORRELATION * np.sqrt((product @ product) * (centred @ centred))
        # A product is bound to resemble its own factors, and the other chips of their symbols.
        is_apart = (lags >= len(layout.means)) | (lags <= -factors[-1] - len(layout.means))
        images += [(factors, lag + factors[-1] / 2) for lag in lags[is_image & is_apart].tolist()]
    return images


def _lags_in_response(levels: Float64Array, means: Float32Array, layout: Layout) -> set[int]:
    """Return the lags at which the link's response to a chip stands out, beyond chance and by enough to matter."""
    span = min(layout.max_lag + _PULSE_CHIPS, LONGEST_SPAN + 1, len(levels) // 8)
    received = means[:, None].astype(np.float64)
    response = pulse_response(received, levels, span, span)
    noise = (received - predicted(levels, response, span))[span:-span].var()
    least = noise * max(_LEAST_IMAGE_SHARE, _IMAGE_SIGMAS**2 / len(levels))
    sizes = np.abs(response[:, 0])
    peak = int(sizes.argmax())
    nearer = np.append(np.minimum.accumulate(sizes[peak::-1])[:0:-1], np.minimum.accumulate(sizes[peak:]))
    is_shown = (sizes**2 * levels.var() > least) & (sizes > _STANDS_OUT * nearer)
    return set((np.flatnonzero(is_shown) - span).tolist())

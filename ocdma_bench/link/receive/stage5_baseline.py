"""Baseline restoration: undoing AC coupling, which is a high-pass of first order.

    z[n] + g (running sum of u), with g fitted as one of the equaliser's terms

Integrating also magnifies whatever slow was added after the capacitor, such as mains hum. That pick-up is told from
the signal by its smoothness: the chips that were sent are known in the header, and have a known mean in the payload.
"""

import math

import numpy as np

from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.common.smoothing import smooth
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser

AC_LEAK = 1 / 8
"""Without decisions, restoring the baseline integrates noise too; this share of the corner is left in."""
_LEAST_BLOCK_CHIPS = 64
_KNOWN_WEIGHT = 16.0
"""How many blocks of payload say as much about the baseline as one block of known chips."""
_WALK_SIGMAS = 2.5
_LEAST_PICKUP = 0.1
"""Pick-up must be so many times the integrated noise, and this share of the signal's spread besides."""
_SHORT_PAYLOAD = 3
"""In headers. A shorter payload cannot give the scope's offset on its own."""


def remove_offset(droop: Float32Array, layout: Layout) -> float:
    """Take off `droop`'s mean and return it. What passes a capacitor has none, so it is the scope's own offset."""
    header = len(layout.header)
    offset = float(droop[header if layout.payload_chips > _SHORT_PAYLOAD * header else 0 :].mean(dtype=np.float64))
    droop -= np.float32(offset)
    return offset


def training_baseline(droop: Float32Array, layout: Layout, equaliser: Equaliser) -> Float64Array:
    """The running sum through the training, ending at 0, where the payload's begins."""
    # A leak would misread the step in mean that follows chips of wide swing.
    leak = 0.0 if layout.early_chips else AC_LEAK * equaliser.corner
    sums = _leaky_sum(droop[layout.training_start : len(layout.header)], leak)
    return sums - sums[-1]


class Spline:
    """A smoothing spline through what is wrong with a frame's baseline once the AC coupling is undone."""

    def __init__(self, forward: Float32Array, droop: Float32Array, layout: Layout, equaliser: Equaliser) -> None:
        self._integrated = forward + _leaky_sum(droop, 0.0)
        expected, gain = _expected(self._integrated, layout, equaliser)
        # Whole symbols, whose means are independent of each other.
        self._size = size = len(layout.means) * math.ceil(_LEAST_BLOCK_CHIPS / len(layout.means))
        firsts = size * np.arange(len(forward) // size)
        means = (self._integrated - expected)[: len(firsts) * size].reshape(-1, size).mean(axis=1)
        known = (firsts + size <= len(layout.header)) | (firsts >= len(layout.header) + layout.payload_chips)
        self._curve = smooth(means, np.where(known, _KNOWN_WEIGHT, 1.0))
        walk = equaliser.corner * math.sqrt(equaliser.noise * len(forward) / 15)  # About its own trend.
        spread = abs(gain) * math.sqrt(layout.variance) * max(1 + equaliser.feedback_taps.sum(), 1.0)
        # An error in the offset makes a straight line, so only a bend counts.
        ramp = np.linspace(-1, 1, len(means))
        bend = self._curve - ramp * (ramp @ self._curve) / (ramp @ ramp)
        self.shows_pickup = bool(bend.std() > _WALK_SIGMAS * walk + _LEAST_PICKUP * spread)

    def restored(self) -> Float32Array:
        """The frame as a DC-coupled link would give it."""
        curve, size = self._curve, self._size
        centres = size * np.array([-1, *range(len(curve)), len(curve) + 1]) + (size - 1) / 2
        curve = np.concatenate([[2 * curve[0] - curve[1]], curve, [3 * curve[-1] - 2 * curve[-2]]])
        return (self._integrated - np.interp(np.arange(len(self._integrated)), centres, curve)).astype(np.float32)


def _expected(restored: Float64Array, layout: Layout, equaliser: Equaliser) -> tuple[Float64Array, float]:
    """The mean of each chip without the pick-up, and the size of a level."""
    header, symbols = len(layout.header), layout.payload_chips // len(layout.means)
    levels = np.concatenate([layout.header, np.tile(layout.means, symbols), layout.postamble])
    squares = levels**2
    squares[header : header + layout.payload_chips] += np.tile(layout.variances, symbols)
    response = np.append(1.0, equaliser.feedback_taps)
    shapes = [np.convolve(each - each.mean(), response)[: len(each)] for each in (levels, squares)]
    design = np.column_stack([*(shape[:header] for shape in shapes), np.vander(np.linspace(-1, 1, header), 5)])
    gain, bend = np.linalg.lstsq(design, restored[:header])[0][:2]
    return gain * shapes[0] + bend * shapes[1], float(gain + 2 * bend * layout.mean)


@kernel()
def _leaky_sum(values: Float32Array, leak: float) -> Float64Array:
    sums, total = np.empty(len(values)), 0.0
    for n in range(len(values)):
        sums[n] = total = (1 - leak) * total + values[n]
    return sums

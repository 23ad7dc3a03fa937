"""Stage 5, baseline restoration: the inverse of AC coupling, which is a high-pass filter of first order.

    restored[n] = z[n] + sum over m <= n of droop[m],    droop[m] = g u[m]

Here z is the forward equaliser's output, u is its input, and g is fitted as one of the equaliser's terms.

Integrating also magnifies anything slow that was added after the capacitor, such as mains hum. A smoothing spline
tells that pick-up from the signal, since the chips are known in the header and have a known mean in the payload.

The figures below are for 8x13 behind a Bessel filter at the chip rate. AC corners are shares of the chip rate.
"""

import math

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.common.smoothing import smooth
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser

AC_LEAK = 1 / 8
"""The integrator leaks by this share of the AC corner, because without decisions it integrates the noise as well.

At an SNR of 10 dB and a corner of 1/300, no leak costs 2.6 dB, and a leak of a half costs 0.2 dB.
"""
_LEAST_BLOCK_CHIPS = 64
"""The spline has one point for each block of at least this many chips.

The size is not critical: hum with a period of 20,000 chips is removed equally well by blocks of 16 to 1,024.
"""
_KNOWN_WEIGHT = 16.0
"""A block of known chips weighs as much as this many blocks of payload, whose mean is blurred by its random data.

The weight is not critical: with hum of 0.5 to 2 levels, a weight of 1 gives the same SNR within 0.03 dB.
"""
_WALK_SIGMAS = 2.5
"""A bend is pick-up only beyond this many standard deviations of the random walk that integrated noise makes."""
_WALK_VARIANCE_DIVISOR = 15
"""About its own straight line, a random walk of N unit steps has a variance of N divided by this."""
_LEAST_PICKUP = 0.1
"""A bend must exceed the random walk by this share of the signal's standard deviation as well.

It must stay small: at a share of 3, hum of half a level behind a corner of 1/2000 is missed, which costs 19 dB.
"""
_SHORT_PAYLOAD_HEADERS = 3
"""A payload no longer than this many headers cannot give the scope's offset on its own, so the whole frame gives it.

With 400 chips of payload behind a corner of 1/250, the payload's own mean would cost 14 dB.
"""
_UNLIKE_HEADER_SIGMAS = 0.5
"""Nor can a payload whose mean differs from the header's by this many of its own standard deviations.

A sparse code's bright header charges the capacitor, which then discharges through the payload. For 20 users on 255
chips at 10 dB, behind a corner of 1/10,000, the payload's own mean would cost 3.7 dB.
"""
_HEADER_TREND_TERMS = 5
"""Within one header, the pick-up is taken for a polynomial with this many terms."""


def remove_offset(droop: Float32Array, layout: Layout) -> float:
    """Subtract the mean of `droop` (chips,) in place, and return it.

    A signal that has passed a capacitor has no mean between two times at which the capacitor holds the same charge,
    so this is the scope's own offset. The two ends of a looped frame are such times. So are those of a long payload
    that is like its header, and they serve even if the frame is played only once.
    """
    header_chips = len(layout.header)
    is_short = layout.payload_chips <= _SHORT_PAYLOAD_HEADERS * header_chips
    is_unlike_header = abs(layout.header.mean() - layout.mean) > _UNLIKE_HEADER_SIGMAS * math.sqrt(layout.variance)
    first = 0 if is_short or is_unlike_header else header_chips
    offset = float(droop[first:].mean(dtype=np.float64))
    droop -= np.float32(offset)
    return offset


def training_baseline(droop: Float32Array, layout: Layout, equaliser: Equaliser) -> Float64Array:
    """Return the running sum of `droop` through the training (N,). It ends at 0, where the payload's begins."""
    # A leak would misread the step in mean that follows chips of wide swing.
    leak = 0.0 if layout.early_chips else AC_LEAK * equaliser.corner
    sums = _leaky_sum(droop[layout.training_start : len(layout.header)], leak)
    return sums - sums[-1]


class Spline:
    """A smoothing spline through the error that is left in a frame's baseline once the AC coupling is undone.

    `forward` and `droop` are (chips,), the equaliser's two outputs for the whole frame. `shows_pickup` says whether
    the spline bends more than integrated noise would explain.
    """

    def __init__(self, forward: Float32Array, droop: Float32Array, layout: Layout, equaliser: Equaliser) -> None:
        self._integrated = forward + _leaky_sum(droop, 0.0)
        expected, level_size = _expected_means(self._integrated, layout, equaliser)

        # Blocks hold whole symbols, whose means are independent of each other.
        symbol_chips = len(layout.means)
        self._block_chips = symbol_chips * math.ceil(_LEAST_BLOCK_CHIPS / symbol_chips)
        blocks = len(forward) // self._block_chips
        errors = (self._integrated - expected)[: blocks * self._block_chips]
        block_errors = errors.reshape(blocks, self._block_chips).mean(axis=1)
        firsts = self._block_chips * np.arange(blocks)
        in_header = firsts + self._block_chips <= len(layout.header)
        in_postamble = firsts >= len(layout.header) + layout.payload_chips
        self._curve = smooth(block_errors, np.where(in_header | in_postamble, _KNOWN_WEIGHT, 1.0))

        walk_sigma = equaliser.corner * math.sqrt(equaliser.noise * len(forward) / _WALK_VARIANCE_DIVISOR)
        dc_gain = max(1 + equaliser.feedback_taps.sum(), 1.0)
        signal_sigma = abs(level_size) * math.sqrt(layout.variance) * dc_gain
        # An error in the offset makes a straight line, so only a bend counts.
        ramp = np.linspace(-1, 1, blocks)
        bend = self._curve - ramp * (ramp @ self._curve) / (ramp @ ramp)
        self.shows_pickup = bool(bend.std() > _WALK_SIGMAS * walk_sigma + _LEAST_PICKUP * signal_sigma)

    def restored(self) -> Float32Array:
        """Return the frame (chips,) as a DC-coupled link would give it."""
        # The curve goes on in a straight line for one block before the first, and for two after the last.
        before = 2 * self._curve[0] - self._curve[1]
        after = 3 * self._curve[-1] - 2 * self._curve[-2]
        curve = np.concatenate([[before], self._curve, [after]])
        blocks = np.array([-1, *range(len(self._curve)), len(self._curve) + 1])
        centres = self._block_chips * blocks + (self._block_chips - 1) / 2
        pickup = np.interp(np.arange(len(self._integrated)), centres, curve)
        return (self._integrated - pickup).astype(np.float32)


def _expected_means(integrated: Float64Array, layout: Layout, equaliser: Equaliser) -> tuple[Float64Array, float]:
    """Return the mean (chips,) that each chip of `integrated` would have without pick-up, and the size of a level.

    The header is regressed on its levels, on their squares, which allow for compression, and on a slow trend.
    """
    header_chips = len(layout.header)
    symbols = layout.payload_chips // len(layout.means)
    levels = np.concatenate([layout.header, np.tile(layout.means, symbols), layout.postamble])
    squares = levels**2
    squares[header_chips : header_chips + layout.payload_chips] += np.tile(layout.variances, symbols)

    response = np.append(1.0, equaliser.feedback_taps)
    linear = np.convolve(levels - levels.mean(), response)[: len(levels)]
    quadratic = np.convolve(squares - squares.mean(), response)[: len(levels)]
    trend = np.vander(np.linspace(-1, 1, header_chips), _HEADER_TREND_TERMS)
    design = np.column_stack([linear[:header_chips], quadratic[:header_chips], trend])
    gain, curvature = np.linalg.lstsq(design, integrated[:header_chips])[0][:2]
    return gain * linear + curvature * quadratic, float(gain + 2 * curvature * layout.mean)


@kernel()
def _leaky_sum(values: Float32Array, leak: float) -> Float64Array:
    """Return sums[n] = (1 - leak) sums[n - 1] + values[n], with the shape of `values`."""
    sums = np.empty(len(values))
    total = 0.0
    for n in range(len(values)):
        total = (1 - leak) * total + values[n]
        sums[n] = total
    return sums

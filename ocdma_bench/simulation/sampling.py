"""The loop of light, read on the scope's clock.

The light is known at the points of a fine time grid, and the scope's samples fall between those. Where they fall, and
how much the light has faded by then, is worked out only at "knots": every KNOT-th sample. Straight lines join them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.simulation.signals import OpticalSignal

KNOT = 128
"""This many samples lie from one knot to the next."""
_NOISE_UNIT = 1e-10
"""Noise is squared in this many watts per root hertz, which keeps it within the range of single precision."""
_FOUR_POINTS = np.dtype([(name, np.float32) for name in ("before", "left", "right", "after")])
"""These are the points of the grid around one sample. As one record, they are copied by one instruction."""


@dataclass(frozen=True)
class Knots:
    """The K + 1 knots of a stretch of K * KNOT samples. Each array is (K + 1,)."""

    times_s: Float64Array
    points: Float64Array
    """These are positions on the light's grid."""
    scales_w: Float64Array
    """This is the power at the detector where the light is 1."""

    def between(self, first: int, last: int) -> "Knots":
        """Return the knots from number `first` to number `last`, both included."""
        chosen = slice(first, last + 1)
        return Knots(self.times_s[chosen], self.points[chosen], self.scales_w[chosen])


class LightSampler:
    """It reads one loop of light. `densities` (3,) are from `detector.noise_densities`."""

    def __init__(self, light: OpticalSignal, densities: Float64Array) -> None:
        detected = light.detected
        overlapping = np.ndarray(max(len(detected) - 3, 0), _FOUR_POINTS, buffer=detected, strides=detected.strides)
        power_sq = np.empty(0, dtype=np.float32) if light.power_sq is None else light.power_sq
        self._light = (detected, overlapping, light.power, power_sq, light.lead_in is None)
        self._densities = densities / _NOISE_UNIT**2
        around = np.empty(KNOT, dtype=_FOUR_POINTS)
        wholes = np.empty(KNOT, dtype=np.uint32)
        parts, powers, squares = np.empty((3, KNOT), dtype=np.float32)
        self._scratch = (wholes, around, around.view(np.float32), parts, powers, squares)

    def sample(self, knots: Knots, count: int) -> tuple[Float32Array, Float32Array]:
        """Return (count,) the detected power in W, and (count,) the strength of its noise in W per root Hz."""
        samples = (len(knots.points) - 1) * KNOT
        power_w = np.empty(samples, dtype=np.float32)
        noise = np.empty(samples, dtype=np.float32)
        _sample(*self._light, knots.points, knots.scales_w, self._densities, *self._scratch, power_w, noise)
        return power_w[:count], noise[:count]


@kernel(fastmath=True)
def _sample(
    detected: Float32Array,
    overlapping: NDArray[Any],
    power: Float32Array,
    power_sq: Float32Array,
    looped: bool,
    knot_points: Float64Array,
    knot_scales_w: Float64Array,
    densities: Float64Array,
    wholes: NDArray[np.uint32],
    around: NDArray[Any],
    around_flat: Float32Array,
    parts: Float32Array,
    powers: Float32Array,
    squares: Float32Array,
    power_w: Float32Array,
    noise: Float32Array,
) -> None:
    """Fill `power_w` and `noise`, a knot at a time. Fetching from the grid does not vectorise, so it has its own loops.

    `overlapping[n]` is `detected[n : n + 4]` as one record. `power_sq` is empty where it would be `power` squared.
    The arguments from `wholes` to `squares` are scratch for one knot's samples: the whole part of each position, the
    four points around it (as records and as a flat view), the fractional part, and the power and its square.
    """
    single = np.float32
    size = len(detected)
    count = len(wholes)
    dark = single(densities[0])
    shot = single(densities[1])
    intensity = single(densities[2])
    for knot in range(len(knot_points) - 1):
        start = knot_points[knot]
        stride = (knot_points[knot + 1] - start) / KNOT
        if looped:
            start -= size * np.floor(start / size)

        if 1 <= start <= start + KNOT * stride < size - 2:
            for n in range(count):
                point = start + np.int32(n) * stride  # Only a 32-bit index converts in vector instructions.
                whole = np.int32(point)
                parts[n] = point - whole
                wholes[n] = whole + 1
            for n in range(count):
                right = np.uint64(wholes[n])
                around[n] = overlapping[right - np.uint64(2)]
                powers[n] = power[right]
        else:  # These samples come near an end of the grid, or pass it.
            for n in range(count):
                point = start + n * stride
                if looped:
                    point -= size * np.floor(point / size)
                elif not 0 <= point < size:  # Beyond its ends, a single shot is idle, as its first point is.
                    point = 0.0
                left = np.int64(point)
                if left == size:
                    left -= 1
                parts[n] = point - left
                wholes[n] = (left + 1) % size
                powers[n] = power[wholes[n]]
                for neighbour in range(4):
                    around_flat[4 * n + neighbour] = detected[(left - 1 + neighbour) % size]
        if len(power_sq):
            for n in range(count):
                squares[n] = power_sq[wholes[n]]
        else:
            for n in range(count):
                squares[n] = powers[n] * powers[n]

        first_scale = single(knot_scales_w[knot])
        rise = single((knot_scales_w[knot + 1] - knot_scales_w[knot]) / KNOT)
        knot_power_w = power_w[knot * KNOT :]
        knot_noise = noise[knot * KNOT :]
        for n in range(count):
            y0 = around_flat[4 * n]
            y1 = around_flat[4 * n + 1]
            y2 = around_flat[4 * n + 2]
            y3 = around_flat[4 * n + 3]
            part = parts[n]
            scale = first_scale + single(np.int32(n)) * rise
            # The interpolation is cubic, since a straight line would dull the signal and not the noise.
            bend = (y0 - y1 - y1 + y2) * (single(2) - part) + (y1 - y2 - y2 + y3) * (single(1) + part)
            knot_power_w[n] = scale * (y1 + part * (y2 - y1 + (part - single(1)) * bend * single(1 / 6)))
            density = dark + scale * (shot * powers[n] + scale * intensity * squares[n])
            knot_noise[n] = single(_NOISE_UNIT) * np.sqrt(max(density, single(0)))


def nearest_points(
    light: OpticalSignal, knots: Knots, fractions: Float64Array
) -> tuple[NDArray[np.int64], Float32Array]:
    """Return (K * F,) the grid's point and the scale in W, at (F,) `fractions` of the way from each knot to the next.

    A point stands for an interval of time, and the one returned is that which holds the instant.
    """
    shape = len(knots.points) - 1, len(fractions)
    points = np.empty(shape, dtype=np.int64)
    scales_w = np.empty(shape, dtype=np.float32)
    _nearest(knots.points, knots.scales_w, fractions, len(light.power), light.lead_in is None, points, scales_w)
    return points.ravel(), scales_w.ravel()


@kernel(fastmath={"contract"})
def _nearest(
    knot_points: Float64Array,
    knot_scales_w: Float64Array,
    fractions: Float64Array,
    size: int,
    looped: bool,
    points: NDArray[np.int64],
    scales_w: Float32Array,
) -> None:
    """Fill `points` and `scales_w`, both (K, F), as `nearest_points` describes, for a grid of `size` points."""
    for knot in range(len(points)):
        start = knot_points[knot]
        advance = knot_points[knot + 1] - start
        scale = knot_scales_w[knot]
        rise = knot_scales_w[knot + 1] - scale
        for n in range(len(fractions)):
            point = np.ceil(start + advance * fractions[n])
            if looped:
                points[knot, n] = point - size * np.floor(point / size)
            else:
                points[knot, n] = min(max(point, 0.0), size - 1.0)
            scales_w[knot, n] = max(scale + rise * fractions[n], 0.0)

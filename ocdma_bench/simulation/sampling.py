"""The loop of light, read on the scope's clock.

The light is known at the points of a fine time grid, and the scope's samples fall between those. Where they fall, and
how much the light has faded by then, is worked out only at "knots": every KNOT-th sample. Straight lines join them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import inner_kernel, kernel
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
        rights = np.empty(KNOT, dtype=np.uint32)
        parts, powers, squares = np.empty((3, KNOT), dtype=np.float32)
        evens, odds = np.empty((2, KNOT + 1), dtype=np.float32)
        self._scratch: tuple[Any, ...] = (rights, around, around.view(np.float32), evens, odds, parts, powers, squares)

    def sample(self, knots: Knots, count: int) -> tuple[Float32Array, Float32Array]:
        """Return (count,) the detected power in W, and (count,) the strength of its noise in W per root Hz."""
        samples = (len(knots.points) - 1) * KNOT
        power_w = np.empty(samples, dtype=np.float32)
        noise = np.empty(samples, dtype=np.float32)
        _sample(*self._light, knots.points, knots.scales_w, self._densities, power_w, noise, *self._scratch)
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
    power_w: Float32Array,
    noise: Float32Array,
    rights: NDArray[np.uint32],
    around: NDArray[Any],
    around_flat: Float32Array,
    evens: Float32Array,
    odds: Float32Array,
    parts: Float32Array,
    powers: Float32Array,
    squares: Float32Array,
) -> None:
    """Fill `power_w` and `noise`, a knot at a time. Fetching from the grid does not vectorise, so it has its own loops.

    `overlapping[n]` is `detected[n : n + 4]` as one record. `power_sq` is empty where it would be `power` squared.
    The arguments from `rights` on are scratch for one knot's samples. They hold the point to the right of
    each sample, the four points around it (as records and as a flat view, or else as evens and odds), its fraction of
    the way between the middle two, and the power and its square at the right one.
    """
    single = np.float32
    size = len(detected)
    count = len(rights)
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
                left = np.int32(point)
                parts[n] = point - left
                rights[n] = left + 1
            is_every_second_point = rights[count - 1] - rights[0] == 2 * (count - 1)
            if is_every_second_point:  # It is so on the default bench, and a known step does vectorise.
                _deal(power[rights[0] - 1 :], evens, powers)
                _deal(detected[rights[0] - 2 :], evens, odds[:count])
                evens[count] = detected[rights[count - 1]]
                odds[count] = detected[rights[count - 1] + 1]
            else:
                for n in range(count):
                    right = np.uint64(rights[n])
                    around[n] = overlapping[right - np.uint64(2)]
                    powers[n] = power[right]
        else:  # These samples come near an end of the grid, or pass it.
            is_every_second_point = False
            for n in range(count):
                point = start + n * stride
                if looped:
                    point -= size * np.floor(point / size)
                elif not 0 <= point < size:  # Beyond its ends, a single shot is idle, as its first point is.
                    point = 0.0
                whole = np.int64(point)
                if whole == size:
                    whole -= 1
                parts[n] = point - whole
                rights[n] = (whole + 1) % size
                powers[n] = power[rights[n]]
                for neighbour in range(4):
                    around_flat[4 * n + neighbour] = detected[(whole - 1 + neighbour) % size]
        if len(power_sq):
            for n in range(count):
                squares[n] = power_sq[rights[n]]
        else:
            for n in range(count):
                squares[n] = powers[n] * powers[n]

        first_scale = single(knot_scales_w[knot])
        rise = single((knot_scales_w[knot + 1] - knot_scales_w[knot]) / KNOT)
        knot_power_w = power_w[knot * KNOT :]
        knot_noise = noise[knot * KNOT :]
        if is_every_second_point:
            for n in range(count):
                light = _cubic(evens[n], odds[n], evens[n + 1], odds[n + 1], parts[n])
                knot_power_w[n] = (first_scale + single(np.int32(n)) * rise) * light
        else:
            for n in range(count):
                at = 4 * n
                light = _cubic(around_flat[at], around_flat[at + 1], around_flat[at + 2], around_flat[at + 3], parts[n])
                knot_power_w[n] = (first_scale + single(np.int32(n)) * rise) * light
        for n in range(count):
            scale = first_scale + single(np.int32(n)) * rise
            density = dark + scale * (shot * powers[n] + scale * intensity * squares[n])
            knot_noise[n] = single(_NOISE_UNIT) * np.sqrt(max(density, single(0)))


@inner_kernel()
def _deal(values: Float32Array, evens: Float32Array, odds: Float32Array) -> None:
    """Deal `values` to `evens` and `odds` by turns, until `odds` is full."""
    for n in range(len(odds)):
        evens[n] = values[2 * n]
        odds[n] = values[2 * n + 1]


@inner_kernel(fastmath=True, forceinline=True)
def _cubic(y0: np.float32, y1: np.float32, y2: np.float32, y3: np.float32, part: np.float32) -> np.float32:
    """Return the cubic through four points, at `part` of the way from `y1` to `y2`.

    A straight line would dull the signal and not the noise.
    """
    single = np.float32
    bend = (y0 - y1 - y1 + y2) * (single(2) - part) + (y1 - y2 - y2 + y3) * (single(1) + part)
    return y1 + part * (y2 - y1 + (part - single(1)) * bend * single(1 / 6))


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

"""The sampler's several ways of fetching from the grid, against one plain interpolation."""

import numpy as np
import pytest

from ocdma_bench.simulation.sampling import KNOT, Knots, LightSampler
from ocdma_bench.simulation.signals import OpticalSignal

DENSITIES = np.array([1.0, 2.0, 3.0]) * 1e-20
KNOTS = 40


def lagrange_cubic(loop, points):
    left = np.floor(points).astype(int)
    t = points - left
    weights = [
        -t * (t - 1) * (t - 2),
        3 * (t + 1) * (t - 1) * (t - 2),
        -3 * (t + 1) * t * (t - 2),
        (t + 1) * t * (t - 1),
    ]
    return sum(weight / 6 * loop.take(left + offset, mode="wrap") for offset, weight in enumerate(weights, -1))


@pytest.mark.parametrize("stride", [0.37, 1.9985, 2.0, 2.0015, 5.3])
@pytest.mark.parametrize("size", [1, 3, 1500])
@pytest.mark.parametrize("is_one_lane", [True, False])
def test_a_loop_is_read_alike_at_any_stride_and_across_its_seam(stride, size, is_one_lane):
    detected, power, power_sq = np.random.default_rng(size).random((3, size), dtype=np.float32)
    light = OpticalSignal(power, None if is_one_lane else power_sq, detected, 1.0, None, {})
    points = 0.123456 + stride * np.arange(KNOTS * KNOT + 1)
    scales_w = np.linspace(1, 2, len(points))
    knots = Knots(points[::KNOT].copy(), points[::KNOT].copy(), scales_w[::KNOT].copy())

    power_w, noise = LightSampler(light, DENSITIES).sample(knots, KNOTS * KNOT)

    points = points[:-1]
    scales_w = scales_w[:-1]
    np.testing.assert_allclose(power_w, scales_w * lagrange_cubic(detected, points), atol=2e-6)
    rights = (points.astype(int) + 1) % size
    squares = power**2 if is_one_lane else power_sq
    density = DENSITIES @ [np.ones(len(points)), scales_w * power[rights], scales_w**2 * squares[rights]]
    np.testing.assert_allclose(noise, np.sqrt(density), rtol=1e-5)

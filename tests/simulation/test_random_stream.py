"""The random stream against NumPy's generator and functions, which fix the noise that a seed gives."""

import numpy as np
import pytest

from ocdma_bench.simulation.random_stream import RandomStream, _multiply_by_gaussians


def numpy_generator():
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(7, spawn_key=(1, 2))))


def box_muller(generator, count):
    pairs = (count + 1) // 2
    integers = generator.bit_generator.random_raw(pairs).view(np.uint32).astype(np.float32)
    radii = np.sqrt(-2 * np.log((integers[:pairs] + 0.5) * 2.0**-32, dtype=np.float64))
    angles = integers[pairs:].astype(np.float64) * (2 * np.pi * 2.0**-32)
    return np.concatenate([radii * np.cos(angles), radii * np.sin(angles)])[:count]


@pytest.mark.parametrize("count", [0, 1, 7, 200_000])
def test_gaussian_numbers_are_the_box_muller_transform_of_sfc64(count):
    # An angle is held to 4e-7 rad in single precision, and no radius exceeds 6.7.
    numbers = RandomStream(7, (1, 2)).gaussian(count)
    np.testing.assert_allclose(numbers, box_muller(numpy_generator(), count), rtol=0, atol=5e-6)


def test_the_rarest_draws_give_the_farthest_tail_and_no_nan():
    """A seeded stream never shows these. The largest integers round to u = 1, whose logarithm must not exceed 0."""
    for_radii = np.r_[0:300, 2**32 - 300 : 2**32].astype(np.uint32)
    numbers = np.ones(2 * len(for_radii), dtype=np.float32)
    _multiply_by_gaussians(np.concatenate([for_radii, np.zeros_like(for_radii)]), numbers)
    uniforms = (for_radii.astype(np.float32) + 0.5) * 2.0**-32
    np.testing.assert_allclose(numbers[: len(for_radii)], np.sqrt(-2 * np.log(uniforms, dtype=np.float64)), rtol=1e-6)


def test_every_kind_of_draw_carries_on_from_the_one_before():
    stream = RandomStream(7, (1, 2))
    generator = numpy_generator()
    for _ in range(2):
        np.testing.assert_array_equal(stream.uniform(5.0, 3), generator.uniform(0, 5.0, 3))
        np.testing.assert_allclose(stream.gaussian(5), box_muller(generator, 5), atol=5e-6)
        assert stream.normal(2.0) == generator.normal(0, 2.0)

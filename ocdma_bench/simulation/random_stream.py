"""The random numbers of one record. Its Gaussian numbers are several times as fast as NumPy's `standard_normal`.

They come from the Box-Muller transform of two uniform numbers, u and v:

    sqrt(-2 ln u) cos(2 pi v)    and    sqrt(-2 ln u) sin(2 pi v)

Each uniform number has 32 bits, so the tails reach 6.7 sigma. numba has no vector instructions for logarithms, sines
and cosines, so they are approximated here, to the last digit or two of single precision. The coefficients are those of
NumPy's own functions for float32 on x86. The results equal NumPy's on a processor that has fused multiply-add, and can
differ in their last digit on one that does not.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import inner_kernel, kernel

_PER_INTEGER = 2.0**-32
"""This scales a 32-bit integer to the range from 0 to 1."""
_FRACTION_BITS = 23
"""A float32 has this many bits below its exponent."""
_ROOT_HALF_BITS = int(np.float32(np.sqrt(0.5)).view(np.int32))
"""These are the bits of sqrt(1/2) as a float32, read as an integer."""
_LN_2 = np.log(2)
_ROUNDER = 1.5 * 2**_FRACTION_BITS
"""A float32 this large has no fraction, so adding it and taking it off again rounds to a whole number."""


def _singles(*values: float) -> tuple[np.float32, ...]:
    return tuple(np.float32(value) for value in values)


# The coefficients of each polynomial run from the highest power down.
_LOG_NUMERATOR = _singles(0.025899792, 0.38088378, 1.4800006, 2.1126776, 1.0)
_LOG_DENOMINATOR = _singles(0.0058750953, 0.15464763, 0.9864943, 2.453006, 2.6126776, 1.0)
_COSINE = _singles(2.4372266e-05, -0.001388652, 0.04166662, -0.5, 1.0)
_SINE = _singles(2.8404097e-06, -0.00019856491, 0.008333397, -0.16666667)
_QUARTER_TURN_RAD = _singles(1.570796, 3.1391647e-07, 5.3903025e-15)
"""These three parts add up to pi / 2. Taking them off one by one keeps the digits that a single float32 would lose."""


class RandomStream:
    """A stream of random numbers that depends only on `seed` and `key`. Each key gives an independent stream."""

    def __init__(self, seed: int, key: tuple[int, ...]) -> None:
        self._generator = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
        self._state = self._generator.bit_generator.state

    def uniform(self, high: float, count: int) -> Float64Array:
        """Return (count,) numbers that are spread evenly from 0 to `high`."""
        with self._numpy() as generator:
            return generator.uniform(0, high, count)

    def normal(self, sigma: float) -> float:
        """Return one Gaussian number of mean 0."""
        with self._numpy() as generator:
            return generator.normal(0, sigma)

    def gaussian(self, count: int) -> Float32Array:
        """Return (count,) Gaussian numbers of mean 0 and variance 1."""
        return self.noise(np.ones(count, dtype=np.float32))

    def noise(self, sigmas: Float32Array) -> Float32Array:
        """Return (N,) Gaussian numbers of mean 0 and these (N,) standard deviations, which may be overwritten."""
        if len(sigmas) % 2:  # The numbers come in pairs.
            return self.noise(np.append(sigmas, np.float32(0)))[:-1]
        words = np.empty(len(sigmas) // 2, dtype=np.uint64)
        _run_sfc64(self._state["state"]["state"], 1, words)
        _multiply_by_gaussians(words.view(np.uint32), sigmas)
        return sigmas

    @contextmanager
    def _numpy(self) -> Iterator[np.random.Generator]:
        """Lend the stream to NumPy's generator, and take it back where that leaves it."""
        self._generator.bit_generator.state = self._state
        yield self._generator
        self._state = self._generator.bit_generator.state


@kernel()
def _run_sfc64(state: NDArray[np.uint64], one: int, words: NDArray[np.uint64]) -> None:
    """Fill `words` as NumPy's SFC64 generator would, in half the time, and update its `state` (4,).

    If the compiler knew that `one` is 1, it would unroll the loop and run out of registers, which costs a third.
    """
    a = state[0]
    b = state[1]
    c = state[2]
    counter = state[3]
    n = np.uint64(0)
    while n < np.uint64(len(words)):
        word = a + b + counter
        a = b ^ (b >> np.uint64(11))
        b = c + (c << np.uint64(3))
        c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
        words[n] = word
        counter += np.uint64(one)
        n += np.uint64(one)
    state[0] = a
    state[1] = b
    state[2] = c
    state[3] = counter


@kernel(fastmath={"contract"})
def _multiply_by_gaussians(integers: NDArray[np.uint32], values: Float32Array) -> None:
    """Multiply `values` (2 N,) by Gaussian numbers. The first half of `integers` (2 N,) gives u, and the second v."""
    pairs = len(values) // 2
    for first in range(pairs):
        second = np.uint64(pairs + first)
        uniform = (np.float32(integers[first]) + np.float32(0.5)) * np.float32(_PER_INTEGER)
        radius = np.sqrt(np.float32(-2) * _log(uniform))
        cosine, sine = _cosine_and_sine(np.float32(integers[second]) * np.float32(2 * np.pi * _PER_INTEGER))
        values[first] *= radius * cosine
        values[second] *= radius * sine


@inner_kernel(fastmath={"contract"}, forceinline=True)
def _log(value: np.float32) -> np.float32:
    """Return ln `value`, as e ln 2 + ln(1 + x), where `value` = 2^e (1 + x) and 1 + x is within sqrt 2 of 1."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS - 1) >> _FRACTION_BITS
    x = np.int32(bits - (exponent << _FRACTION_BITS)).view(np.float32) - np.float32(1)
    p5, p4, p3, p2, p1 = _LOG_NUMERATOR
    q5, q4, q3, q2, q1, q0 = _LOG_DENOMINATOR
    numerator = ((((p5 * x + p4) * x + p3) * x + p2) * x + p1) * x
    denominator = ((((q5 * x + q4) * x + q3) * x + q2) * x + q1) * x + q0
    return np.float32(np.int32(exponent)) * np.float32(_LN_2) + numerator / denominator


@inner_kernel(fastmath={"contract"}, forceinline=True)
def _cosine_and_sine(angle_rad: np.float32) -> tuple[np.float32, np.float32]:
    """Return both, from polynomials in what is left of the angle after a whole number of quarter turns."""
    quarters = (angle_rad * np.float32(2 / np.pi) + np.float32(_ROUNDER)) - np.float32(_ROUNDER)
    coarse, fine, finest = _QUARTER_TURN_RAD
    x = quarters * -finest + (quarters * -fine + (quarters * -coarse + angle_rad))
    square = x * x
    c8, c6, c4, c2, c0 = _COSINE
    s9, s7, s5, s3 = _SINE
    cosine = (((c8 * square + c6) * square + c4) * square + c2) * square + c0
    sine = (((s9 * square + s7) * square + s5) * square + s3) * square * x + x
    if np.int32(quarters) & 1:
        cosine, sine = -sine, cosine
    if np.int32(quarters) & 2:
        return -cosine, -sine
    return cosine, sine

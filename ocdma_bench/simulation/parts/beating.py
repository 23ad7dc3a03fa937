"""Beating between the lanes' lasers.

The fields add, so each pair of lanes adds 2 sqrt(P1 P2) cos(angle) cos(2 pi (f1 - f2) t + phi1 - phi2) to the power.
Each phase phi is a random walk, which makes that term a Lorentzian line as wide as the two line widths together.
"""

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.simulation.beat_noise import POINTS_PER_BANDWIDTH, BeatSource, Instants
from ocdma_bench.simulation.filters import bessel_power_gain
from ocdma_bench.simulation.parts.base import Part
from ocdma_bench.simulation.random_stream import RandomStream
from ocdma_bench.simulation.signals import OpticalSignal
from ocdma_bench.simulation.waves import as_power, phasors

_RESOLVED = 4.0
"""A line this many receiver bandwidths away is 35 dB down, and one this wide is nearly flat across the receiver's
band. Beyond either, a pair is white noise of the variance that the receiver passes."""


class Beating(Part):
    """It adds the beat noise, where the light holds the fields of lanes that can beat."""

    def beat_source(self, light: OpticalSignal, bandwidth_hz: float, rng: RandomStream) -> BeatSource | None:
        return _Beats(light, bandwidth_hz, rng) if light.fields else None


def _white_density(apart_hz: Float64Array, widths_hz: Float64Array, bandwidth_hz: float) -> Float32Array:
    """Return the one-sided density, in 1/Hz, of white noise that passes the receiver as well as each beat line does.

    A line has a variance of 1, its centre at `apart_hz` and the width `widths_hz`. All are (lanes, lanes).
    """
    # As complex numbers, the pairs that are alike are found, and worked out once.
    lines, which = np.unique(apart_hz + 1j * widths_hz, return_inverse=True)
    edges_hz = np.linspace(-2, 2, 321) * _RESOLVED * bandwidth_hz
    passed = bessel_power_gain((edges_hz[1:] + edges_hz[:-1]) / 2 / bandwidth_hz)
    shares = np.diff(np.arctan2(edges_hz - lines.real[:, None], lines.imag[:, None] / 2)) / np.pi
    densities = shares @ passed / (passed @ np.diff(edges_hz) / 2)
    return np.asarray(densities[which].reshape(apart_hz.shape), dtype=np.float32)


class _Beats:
    """The beat noise of one record. Its matrices are (lanes, lanes), and hold each pair twice.

    A pair that the receiver resolves is computed from its fields, with the weight in `_coupling`. All others together
    are white noise, whose density at each point of the grid is `_white_per_hz`.
    """

    def __init__(self, light: OpticalSignal, bandwidth_hz: float, rng: RandomStream) -> None:
        self._fields = list(light.fields.values())
        self._rng = rng
        self._offsets_hz, self._widths_hz, angles_rad = np.transpose(
            [(lane.offset_hz, lane.linewidth_hz, lane.polarisation_rad) for lane in light.fields]
        )
        apart_hz = np.abs(np.subtract.outer(self._offsets_hz, self._offsets_hz))
        widths_hz = np.add.outer(self._widths_hz, self._widths_hz)
        overlap = np.cos(np.subtract.outer(angles_rad, angles_rad)).astype(np.float32)
        np.fill_diagonal(overlap, 0)
        extent_hz = np.maximum(apart_hz, widths_hz)
        resolved = (extent_hz <= _RESOLVED * bandwidth_hz) & (overlap != 0)
        self._coupling = overlap * resolved
        self._white_per_hz = None
        white = overlap**2 * ~resolved * _white_density(apart_hz, widths_hz, bandwidth_hz)
        if white.any():
            powers = np.array([as_power(field) for field in self._fields])
            self._white_per_hz = np.einsum("ln,ln->n", powers, white @ powers)
        self.least_rate_hz = POINTS_PER_BANDWIDTH * float(np.max(extent_hz, where=resolved, initial=bandwidth_hz))
        self._phases_rad = rng.uniform(2 * np.pi, len(self._fields))
        self._last_s: float | None = None

    def power_w(self, instants: Instants) -> Float32Array:
        beat = np.zeros(len(instants.points), dtype=np.float32)
        if self._white_per_hz is not None:
            density = self._white_per_hz.take(instants.points)
            beat += np.sqrt(density * (instants.rate_hz / 2)) * self._rng.gaussian(len(beat))
        if self._coupling.any():
            fields = phasors(self._advance(instants.times_s()))
            for turning, field in zip(fields, self._fields, strict=True):
                turning *= field.take(instants.points)
            # This view holds real and imaginary parts by turns, and Re(a* b) is the sum of their products.
            parts = fields.view(np.float32)
            products = np.einsum("ln,ln->n", parts, self._coupling @ parts)
            beat += products[::2] + products[1::2]
        return beat * instants.scales_w

    def _advance(self, times_s: Float64Array) -> Float32Array:
        """Return (lanes, N) the phase of each laser, carrying on from the last call."""
        steps_s = np.diff(times_s, prepend=times_s[0] if self._last_s is None else self._last_s)
        self._last_s = times_s[-1]
        phases_rad = self._rng.gaussian(len(self._fields) * len(times_s)).reshape(len(self._fields), -1)
        _walk(phases_rad, self._phases_rad, steps_s, np.sqrt(steps_s), self._offsets_hz, self._widths_hz)
        return phases_rad


@kernel(fastmath={"contract"})
def _walk(
    draws: Float32Array,
    phases_rad: Float64Array,
    steps_s: Float64Array,
    root_steps: Float64Array,
    offsets_hz: Float64Array,
    widths_hz: Float64Array,
) -> None:
    """Replace (lanes, N) Gaussian `draws` by phases that turn at the offset and diffuse by 2 pi width rad^2/s."""
    for lane in range(len(draws)):
        turns = phases_rad[lane] / (2 * np.pi)
        spread = np.sqrt(widths_hz[lane] / (2 * np.pi))
        for n in range(len(steps_s)):
            turns += offsets_hz[lane] * steps_s[n] + spread * root_steps[n] * draws[lane, n]
            draws[lane, n] = 2 * np.pi * (turns - np.rint(turns))
        phases_rad[lane] = 2 * np.pi * (turns - np.rint(turns))

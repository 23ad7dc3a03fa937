"""Beat noise: what random optical fields add to the power that the detector sees.

It comes from an optical amplifier's spontaneous emission, and from the lasers of several lanes. It never repeats, so it
is no part of the loop of light. It is computed afresh for each record, at "instants" that are spaced more closely than
the scope's samples. It then passes through the receiver's bandwidth, and is added to the signal.
"""

from functools import reduce
from math import ceil
from typing import Protocol

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.simulation.filters import low_pass, rest_state
from ocdma_bench.simulation.sampling import KNOT, Knots, nearest_points
from ocdma_bench.simulation.signals import OpticalSignal

POINTS_PER_BANDWIDTH = 8
"""A signal is computed at a rate of this many times its bandwidth."""
_MAX_INSTANTS_PER_SAMPLE = 64
"""A scope too slow for this limit gets only the last instants before each sample. The receiver forgets the others."""
_CHUNK_INSTANTS = 2**14
"""About this many instants are computed at a time, which stay in the processor's cache."""


class Instants:
    """The times at which beat noise is wanted next. They lie at the same fractions of the way between any two knots."""

    def __init__(self, light: OpticalSignal, knots: Knots, fractions: Float64Array, rate_hz: float) -> None:
        self._knots = knots
        self._fractions = fractions
        self.rate_hz = rate_hz
        self.points, self.scales_w = nearest_points(light, knots, fractions)
        """These are (N,) indices on the light's grid, and (N,) the power at the detector where the light is 1."""

    def times_s(self) -> Float64Array:
        """Return (N,) the times on the scope's clock."""
        times_s = self._knots.times_s
        return np.asarray(times_s[:-1, None] + np.diff(times_s)[:, None] * self._fractions).ravel()


class BeatSource(Protocol):
    """One cause of beat noise, through one record."""

    least_rate_hz: float
    """The instants must follow each other at this rate or faster."""

    def power_w(self, instants: Instants) -> Float32Array:
        """Return (N,) the noise, which has a mean of zero. Each call carries on from the one before."""


class BeatNoise:
    """The sum of `sources` over one record, as the scope samples it."""

    def __init__(self, sources: list[BeatSource], light: OpticalSignal, bandwidth_hz: float, scope_hz: float) -> None:
        self._sources = sources
        self._light = light
        wanted_hz = max(source.least_rate_hz for source in sources)
        self._per_sample = min(ceil(wanted_hz / scope_hz), _MAX_INSTANTS_PER_SAMPLE)
        self._rate_hz = max(wanted_hz, self._per_sample * scope_hz)
        self._receiver = low_pass(bandwidth_hz, self._rate_hz)
        self._receiver_state = rest_state()
        self.settling_samples = ceil(self._receiver.memory / self._per_sample)
        # The fractions mark the middle of each instant, from 0 at one knot to 1 at the next.
        samples_early = (np.arange(self._per_sample)[::-1] + 0.5) * scope_hz / self._rate_hz
        self._fractions = (np.arange(KNOT)[:, None] - samples_early).ravel() / KNOT

    def power_w(self, knots: Knots) -> Float32Array:
        """Return (K * KNOT,) the noise of the samples between K + 1 `knots`, carrying on from the last call."""
        chunk_knots = max(_CHUNK_INSTANTS // len(self._fractions), 1)
        pieces = []
        for first in range(0, len(knots.points) - 1, chunk_knots):
            instants = Instants(self._light, knots.between(first, first + chunk_knots), self._fractions, self._rate_hz)
            beat_w = reduce(np.add, (source.power_w(instants) for source in self._sources))
            received_w = self._receiver.run(beat_w, self._receiver_state)
            pieces.append(received_w[self._per_sample - 1 :: self._per_sample])
        return np.concatenate(pieces)

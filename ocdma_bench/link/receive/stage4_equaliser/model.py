"""The trained equaliser: fractionally spaced forward taps, Volterra terms, a baseline term and decision feedback.

With u[i] the half-chip means near chip n, and a[n] its level:

    z[n] = sum w[i] u[i] + sum v[i, j] u[i] u[j] + sum v[i, j, k] u[i] u[j] u[k] + g (running sum of u)
         = f(a[n]) + sum over m >= 1 of F[m](a[n - m]) + noise

This file computes z. Stage 5 adds up the running sum, stage 6 measures the level curve f, and stage 7 takes F off.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.stage2_resampling import SHARP_WINDOWS, Sampler
from ocdma_bench.link.receive.stage4_equaliser.least_squares import combine
from ocdma_bench.link.receive.stage4_equaliser.terms import FIRST_WINDOW, Terms, orders


@dataclass(frozen=True)
class Scale:
    """This makes u = (value - centre) / gain, which is roughly in levels about their mean."""

    centre: float
    gain: float

    def read(self, sampler: Sampler, first: int, streams: Float32Array, window_streams: list[int]) -> None:
        """Fill the halves' rows of `streams`, and those of the sharp windows, for the chips from `first`."""
        count = streams.shape[1]
        _scale_into(sampler.halves(first, count).ravel(), self.centre, self.gain, streams)
        for stream in window_streams:
            values = sampler.through(SHARP_WINDOWS[stream - FIRST_WINDOW], first, count)
            _scale_into(values, self.centre, self.gain, streams[stream:])


@dataclass(frozen=True, eq=False)
class Equaliser:
    scale: Scale
    width: int
    """Each chip has this many values of u."""
    terms: Terms
    """These are the forward taps and the Volterra terms."""
    weights: Float64Array
    droop: float
    """This is g, which undoes AC coupling. It is 0 if there is none."""
    feedback: Float32Array
    """(top + 1, taps) F: what a chip of each level adds to those after it, in levels. Its mean is 0."""
    feedback_taps: Float64Array
    """(taps,) the part of F that is linear in the level."""
    early_weight: float
    """A training chip of wide swing counted this much, beside one that is like the payload's."""
    fitted_share: float
    """This many weights were fitted for each training chip."""
    noise: float
    """This is the mean square error of z in the training."""
    is_held_short: bool
    """This is true if the error holds chips that the taps may not reach, lest they learn the pattern."""

    def apply(self, sampler: Sampler, first: int, count: int) -> tuple[Float32Array, Float32Array | None]:
        """(count,) z without its running sum, and what each chip adds to that sum if the link is AC-coupled."""
        rows = max(self._window_streams, default=1) + 1
        streams = np.empty((rows, self.past + count + self.future), dtype=np.float32)
        self.scale.read(sampler, first - self.past, streams, self._window_streams)
        forward = combine(streams, self.terms, self.weights, self.past, count)
        if not self.droop:
            return forward, None
        halves = streams[:, self.past : self.past + count]
        return forward, (halves[0] + halves[self.width - 1]) * np.float32(self.droop / 2)

    @cached_property
    def past(self) -> int:
        """The terms reach this many chips back."""
        return -int(self.terms[:, :, 1].min())

    @cached_property
    def future(self) -> int:
        """The terms reach this many chips ahead."""
        return int(self.terms[:, :, 1].max())

    @cached_property
    def _window_streams(self) -> list[int]:
        return sorted(stream for stream in set(self.terms[:, 0, 0].tolist()) if stream >= FIRST_WINDOW)

    @property
    def windows(self) -> list[str]:
        return [SHARP_WINDOWS[stream - FIRST_WINDOW] for stream in self._window_streams]

    @cached_property
    def _orders(self) -> NDArray[np.intp]:
        return orders(self.terms)

    @cached_property
    def taps(self) -> Float64Array:
        """(past + 1 + future,) the total linear weight of each chip, earliest first."""
        is_linear = self._orders == 1
        places = self.terms[is_linear, 0, 1] + self.past
        return np.bincount(places, self.weights[is_linear], self.past + 1 + self.future).astype(np.float64)

    @property
    def inverted(self) -> bool:
        return bool(self.scale.gain * self.taps.sum() < 0)

    @property
    def corner(self) -> float:
        """This is the AC coupling's corner, in radians per chip."""
        return self.droop / float(self.taps.sum()) if self.droop else 0.0

    @cached_property
    def volterra_terms(self) -> int:
        return int(np.count_nonzero(self._orders > 1))

    @cached_property
    def order(self) -> int:
        """The largest term has this many factors."""
        return int(self._orders.max())

    def describe(self) -> str:
        return "least squares, Volterra" if self.volterra_terms else "least squares, linear"


@kernel(fastmath=True)
def _scale_into(values: Float32Array, centre: float, gain: float, out: Float32Array) -> None:
    """Write u for the flat `values` to `out` (rows, N). N values fill one row, and N pairs of them fill two."""
    offset = np.float32(centre)
    factor = np.float32(1 / gain)
    count = out.shape[1]
    if len(values) == count:
        for n in range(count):
            out[0, n] = (values[n] - offset) * factor
        return
    for n in range(count):
        out[0, n] = (values[2 * n] - offset) * factor
        out[1, n] = (values[2 * n + 1] - offset) * factor

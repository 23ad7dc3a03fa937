"""The trained equaliser: fractionally spaced forward taps, Volterra terms, a baseline term and decision feedback.

With u[i] the half-chip means near chip n, and a[n] its level:

    z[n] = sum w[i] u[i] + sum v[i, j] u[i] u[j] + sum v[i, j, k] u[i] u[j] u[k] + g (running sum of u)
         = f(a[n]) + sum over m >= 1 of F[m](a[n - m]) + noise

This file computes z. The level curve f is `levels`' business, and taking F off is the detector's.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.stage2_resampling import SHARP_WINDOWS, Sampler
from ocdma_bench.link.receive.stage4_equaliser.least_squares import combine
from ocdma_bench.link.receive.stage4_equaliser.terms import FIRST_WINDOW, Terms


@dataclass(frozen=True)
class Scale:
    """u = (value - centre) / gain, which is roughly in levels about their mean."""

    centre: float
    gain: float

    def read(self, sampler: Sampler, first: int, streams: Float32Array, windows: list[int]) -> None:
        """Fill the halves' rows of `streams`, and those of the sharp `windows`, for the chips from `first`."""
        count = streams.shape[1]
        _scaled(sampler.halves(first, count), self.centre, self.gain, streams)
        for row in windows:
            values = sampler.through(SHARP_WINDOWS[row - FIRST_WINDOW], first, count)
            _scaled(values[:, None], self.centre, self.gain, streams[row:])


@dataclass(frozen=True, eq=False)
class Equaliser:
    scale: Scale
    width: int
    """Values of u for each chip."""
    terms: Terms
    """The forward taps and the Volterra terms."""
    weights: Float64Array
    droop: float
    """g, which undoes AC coupling. It is 0 if there is none."""
    feedback: Float32Array
    """(top + 1, taps) F: what a chip of each level adds to those after it, in levels. Its mean is 0."""
    feedback_taps: Float64Array
    """(taps,) the part of F that is linear in the level."""
    early_weight: float
    """How much a training chip of wide swing counted beside one like the payload's."""
    fitted_share: float
    """Fitted parameters for each training chip."""
    noise: float
    """Mean square error of z in the training."""

    def apply(self, sampler: Sampler, first: int, count: int) -> tuple[Float32Array, Float32Array | None]:
        """(count,) z without its running sum, and what each chip adds to that sum if the link is AC-coupled."""
        past, future, windows = self._extent
        streams = np.empty((max(windows, default=1) + 1, past + count + future), dtype=np.float32)
        self.scale.read(sampler, first - past, streams, windows)
        forward = combine(streams, self.terms, self.weights, past, count)
        if not self.droop:
            return forward, None
        own = streams[:, past : past + count]
        return forward, (own[0] + own[self.width - 1]) * np.float32(self.droop / 2)

    @cached_property
    def _extent(self) -> tuple[int, int, list[int]]:
        shifts, rows = self.terms[:, :, 1], set(self.terms[:, 0, 0].tolist())
        return -int(shifts.min()), int(shifts.max()), sorted(row for row in rows if row >= FIRST_WINDOW)

    @property
    def past(self) -> int:
        return self._extent[0]

    @property
    def future(self) -> int:
        return self._extent[1]

    @property
    def windows(self) -> list[str]:
        return [SHARP_WINDOWS[row - FIRST_WINDOW] for row in self._extent[2]]

    @cached_property
    def taps(self) -> Float64Array:
        """(past + 1 + future,) the total linear weight of each chip, earliest first."""
        linear = self.terms[:, 1, 0] < 0
        places = self.terms[linear, 0, 1] + self.past
        return np.bincount(places, self.weights[linear], self.past + 1 + self.future).astype(np.float64)

    @property
    def inverted(self) -> bool:
        return bool(self.scale.gain * self.taps.sum() < 0)

    @property
    def corner(self) -> float:
        """The AC coupling's corner, in radians per chip."""
        return self.droop / float(self.taps.sum()) if self.droop else 0.0

    @property
    def volterra_terms(self) -> int:
        return int(np.count_nonzero(self.terms[:, 1, 0] >= 0))

    @property
    def order(self) -> int:
        """The most factors in a term."""
        return int(np.count_nonzero(self.terms[:, :, 0].max(axis=0) >= 0))

    def describe(self) -> str:
        return "least squares, " + ("Volterra" if self.volterra_terms else "linear")


@kernel(fastmath=True)
def _scaled(values: Float32Array, centre: float, gain: float, out: Float32Array) -> None:
    offset, factor, flat = np.float32(centre), np.float32(1 / gain), values.ravel()
    first = out[0]
    if values.shape[1] == 1:
        for n in range(len(values)):
            first[n] = (flat[n] - offset) * factor
        return
    second = out[1]
    for n in range(len(values)):
        first[n], second[n] = (flat[2 * n] - offset) * factor, (flat[2 * n + 1] - offset) * factor

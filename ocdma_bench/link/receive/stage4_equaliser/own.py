"""A user's equaliser in the place of ours. Timing and search come before it, and levels and tracking after it."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from threading import RLock
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.errors import InputError
from ocdma_bench.link.receive.common.filters import matches
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser, Scale
from ocdma_bench.link.receive.stage4_equaliser.terms import as_array, taps

_LOCK = RLock()
_LEAST_MATCH = 0.15
"""The output must correlate this well with the known levels. Chance gives a standard deviation of 0.023."""
_MARGIN_CHIPS = 256
"""`apply` gets this many more chips on either side, so that its edges do not matter."""


@runtime_checkable
class OwnEqualiser(Protocol):
    """Samples have a row for each chip and a column for each of its halves, or one column at one sample a chip.

    They are scaled to be roughly in levels. A `name` attribute, if there is one, appears in the result.
    """

    def fit(self, samples: Any, levels: Any, /) -> Any:
        """Learn from `samples` (headers, N, S), each header of which carried the known `levels` (N,)."""

    def apply(self, samples: Any, /) -> Any:
        """(N,) the level of each chip of `samples` (N, S), at any gain and offset."""


@dataclass(frozen=True, eq=False)
class Adapted(Equaliser):
    """This is a user's equaliser as the later stages see it: one tap and no feedback."""

    own: OwnEqualiser
    sign: int = 1

    def apply(self, sampler: Sampler, first: int, count: int) -> tuple[Float32Array, None]:
        samples = _samples(sampler, self.scale, first - _MARGIN_CHIPS, count + 2 * _MARGIN_CHIPS)
        with _LOCK:
            answer = np.asarray(self.own.apply(samples))
        if answer.shape != (len(samples),) or answer.dtype.kind not in "biuf" or not np.isfinite(answer).all():
            raise InputError(
                f"The equaliser '{self.name}' answered with {answer.dtype} of shape {answer.shape}. Its apply() must "
                f"return one finite real number for each row of the samples: shape ({len(samples)},)."
            )
        return self.sign * answer[_MARGIN_CHIPS:-_MARGIN_CHIPS].astype(np.float32), None

    @property
    def name(self) -> str:
        return str(getattr(self.own, "name", type(self.own).__name__))

    def describe(self) -> str:
        return f"own: {self.name}"


def require_equaliser(own: object) -> None:
    """Raise `InputError` unless `own` is a user's equaliser, or None."""
    if own is None:
        return
    if isinstance(own, type) or not isinstance(own, OwnEqualiser):
        raise InputError(
            f"{own!r} is not an equaliser. Give an object (not a class or a function) with the methods "
            "fit(samples, levels) and apply(samples)."
        )


def equaliser_lock(own: object) -> AbstractContextManager[Any]:
    """Hold this from `fit` to the last `apply`, since captures are decoded on several threads. None needs nothing."""
    require_equaliser(own)
    return nullcontext() if own is None else _LOCK


def fit_own(own: OwnEqualiser, sampler: Sampler, layout: Layout, starts: Sequence[int], gain: float) -> Adapted:
    """Fit `own` to the headers at `starts`, in which a level has the received size `gain`."""
    firsts = [start + layout.training_start for start in starts]
    levels = layout.training
    scale = Scale(float(sampler.means(firsts[0], len(levels)).mean() - gain * levels.mean()), gain)
    own.fit(np.stack([_samples(sampler, scale, first, len(levels)) for first in firsts]), levels.copy())
    adapted = Adapted(
        scale=scale,
        width=sampler.width,
        terms=as_array(taps(1, [0])),
        weights=np.ones(1),
        droop=0.0,
        feedback=np.zeros((layout.top + 1, 0), dtype=np.float32),
        feedback_taps=np.zeros(0),
        early_weight=1.0,
        fitted_share=0.0,
        noise=0.0,
        is_held_short=False,
        own=own,
    )
    (match,), _ = matches(adapted.apply(sampler, firsts[0], len(levels))[0], levels)
    if abs(match) < _LEAST_MATCH:
        raise InputError(
            f"The output of the equaliser '{adapted.name}' does not follow the known levels. Row n of what apply() "
            "returns must be the level of the chip in row n of its samples, with no delay."
        )
    return replace(adapted, sign=1 if match > 0 else -1)


def _samples(sampler: Sampler, scale: Scale, first: int, count: int) -> Float64Array:
    return (sampler.halves(first, count).astype(np.float64) - scale.centre) / scale.gain

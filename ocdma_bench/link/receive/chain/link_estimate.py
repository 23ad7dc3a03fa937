"""From a trained equaliser to an estimate of the link: its output for each frame, the levels, and each header's scale.

z in levels = (the equaliser's output - offset) / size
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive import stage5_baseline as baseline
from ocdma_bench.link.receive.common.layout import CUT_CHIPS, Layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search.frames import HeaderLock
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.link.receive.stage6_levels.curve import LevelMap, fit_lines, level_regression
from ocdma_bench.link.receive.stage6_levels.drift import find_drift
from ocdma_bench.link.receive.stage6_levels.dropouts import training_dropouts
from ocdma_bench.link.receive.stage7_detection.slicer import Slicer, interference
from ocdma_bench.link.receive.stage7_detection.trial import SlicerTrial, best_slicer
from ocdma_bench.link.receive.stage8_tracking.gain import TrackerState, Trend

_NEXT_FRAME = 1.5
"""Headers that are more than this many frames apart say nothing of each other's drift."""


@dataclass(frozen=True, eq=False)
class EqualisedFrame:
    """One frame, from the first chip of its header to the last of its postamble, as `Equaliser.apply` gives it."""

    header: HeaderLock
    forward: Float32Array
    droop: Float32Array | None
    droop_offset: float = 0.0


@dataclass(frozen=True, eq=False)
class LinkEstimate:
    """Each array has a row for each frame."""

    layout: Layout
    equaliser: Equaliser
    frames: list[EqualisedFrame]
    pickup: bool
    """This is true if something slow, which was added after the AC coupling, has been removed."""
    offsets: Float64Array
    sizes: Float64Array
    training: Float64Array
    """(frames, N) z of the training in levels, less its drift and the feedback of the chips that were sent."""
    drift_noises: Float64Array
    """The drift that was taken out of each training had added this much to its mean square error."""
    trial: SlicerTrial

    @property
    def slicer(self) -> Slicer:
        return self.trial.slicer

    def start_state(self, index: int, pivot: float, drifts: bool) -> TrackerState:
        """Start a payload on a straight line from its own header to the next. The last goes on as the one before."""
        layout = self.layout
        frame = self.frames[index]
        centres = self.offsets + self.sizes * pivot
        earlier = max(min(index, len(self.frames) - 2), 0)
        later = min(earlier + 1, len(self.frames) - 1)
        apart = self.frames[later].header.start - self.frames[earlier].header.start
        per_chip = 1 / apart if drifts and 0 < apart < _NEXT_FRAME * layout.chips else 0.0
        lead = len(layout.training) / 2
        size_slope = (self.sizes[later] - self.sizes[earlier]) * per_chip
        size = self.sizes[index] + lead * size_slope
        if frame.droop is None:
            centre_slope = (centres[later] - centres[earlier]) * per_chip
            trend = Trend(centres[index] + lead * centre_slope, size, centre_slope, size_slope)
        else:
            rest = float(frame.forward[len(layout.header) :][: layout.payload_chips].mean())
            trend = Trend(centres[index], size, 0.0, size_slope, rest, baseline.AC_LEAK * self.equaliser.corner)
        return TrackerState(trend, self.slicer.after_header)


def estimate_link(
    sampler: Sampler,
    layout: Layout,
    headers: list[HeaderLock],
    equaliser: Equaliser,
    calibrates_levels: bool,
    removes_pickup: bool,
) -> LinkEstimate | None:
    """Estimate the link from the headers that no dropout has hit, or return None if there are none."""
    frames = [_equalise(sampler, layout, header, equaliser) for header in headers]
    restored = _without_pickup(frames, layout, equaliser) if removes_pickup else None
    return _calibrate(restored or frames, restored is not None, layout, equaliser, calibrates_levels)


def _equalise(sampler: Sampler, layout: Layout, header: HeaderLock, equaliser: Equaliser) -> EqualisedFrame:
    checkpoint()
    # A short frame gives the scope's offset only over its whole period, with the end of its postamble.
    spare = CUT_CHIPS if layout.is_framed else 0
    forward, droop = equaliser.apply(sampler, header.start, layout.chips + spare)
    if droop is None:
        return EqualisedFrame(header, forward[: layout.chips], None)
    offset = baseline.remove_offset(droop, layout)
    return EqualisedFrame(header, forward[: layout.chips], droop[: layout.chips], offset)


def _without_pickup(frames: list[EqualisedFrame], layout: Layout, equaliser: Equaliser) -> list[EqualisedFrame] | None:
    """Return the frames without the hum behind their AC coupling, or None if they show none."""
    if not layout.is_framed:  # The spline needs known chips at both ends of a payload.
        return None
    splines = [
        baseline.Spline(frame.forward, frame.droop, layout, equaliser) for frame in frames if frame.droop is not None
    ]
    if not any(spline.shows_pickup for spline in splines):
        return None
    return [
        replace(frame, forward=spline.restored(), droop=None) for frame, spline in zip(frames, splines, strict=True)
    ]


def _calibrate(
    frames: list[EqualisedFrame], pickup: bool, layout: Layout, equaliser: Equaliser, calibrates_levels: bool
) -> LinkEstimate | None:
    training = slice(layout.training_start, len(layout.header))
    received = np.array([frame.forward[training] for frame in frames], dtype=np.float64)
    for row, frame in zip(received, frames, strict=True):
        if frame.droop is not None:
            row += baseline.training_baseline(frame.droop, layout, equaliser)
    fed_back = _fed_back(layout.header.astype(np.int16), layout, equaliser)
    if layout.is_framed:  # A pattern's training has been chosen for being intact.
        intact = np.flatnonzero(~training_dropouts(received, layout.training + fed_back))
        frames = [frames[index] for index in intact.tolist()]
        received = received[intact]
    if not frames:
        return None

    fit = _fit_levels(received, layout, equaliser, calibrates_levels)
    if fit is None:
        return None
    clean = fit.levels.received(fit.levels.sent[training])
    errors = fit.training - clean
    drift = find_drift(errors, clean + fed_back, layout.early_chips)
    drift_noises = np.zeros(len(frames))
    if drift is not None:
        fit = _fit_levels(received - fit.sizes[:, None] * drift, layout, equaliser, calibrates_levels) or fit
        removed_squares = errors**2 - (errors - drift) ** 2
        drift_noises = np.maximum(removed_squares[:, layout.early_chips :].mean(axis=1), 0.0)
    trial = best_slicer(fit.levels, equaliser.feedback, layout, fit.training, calibrates_levels)
    return LinkEstimate(layout, equaliser, frames, pickup, fit.offsets, fit.sizes, fit.training, drift_noises, trial)


class _LevelFit(NamedTuple):
    """The arrays are those of `LinkEstimate`."""

    levels: LevelMap
    offsets: Float64Array
    sizes: Float64Array
    training: Float64Array


def _fit_levels(
    received: Float64Array, layout: Layout, equaliser: Equaliser, calibrates_levels: bool
) -> _LevelFit | None:
    """Fit one level map, and each header's scale, to the (frames, N) training. None means that one is upside down."""
    weights = layout.weights(equaliser.early_weight)
    fed_back = _fed_back(layout.header.astype(np.int16), layout, equaliser)
    offsets, sizes = fit_lines(received, layout.training + fed_back, weights)
    if sizes.min() <= 0:
        return None

    levels = level_regression(layout).even()
    if calibrates_levels:
        mean_header = sizes @ (received - offsets[:, None]) / (sizes @ sizes)
        levels = level_regression(layout).fit(mean_header - fed_back, equaliser.early_weight)
    if levels.unequal:
        fed_back = _fed_back(levels.nearest(levels.sent), layout, equaliser)
    if levels.unequal or not levels.is_even:
        offsets, sizes = fit_lines(received, levels.received(levels.sent[layout.training_start :]) + fed_back, weights)
    return _LevelFit(levels, offsets, sizes, (received - offsets[:, None]) / sizes[:, None] - fed_back)


def _fed_back(header: NDArray[np.int16], layout: Layout, equaliser: Equaliser) -> Float32Array:
    """(N,) what the earlier chips of a `header` with these levels add to each chip of its training."""
    return interference(header, equaliser.feedback)[layout.training_start : len(header)]

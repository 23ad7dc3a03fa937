"""From a trained equaliser to an estimate of the link: its output for each frame, the levels, and each header's scale.

z in levels = (the equaliser's output - offset) / size
"""

from dataclasses import dataclass, replace

import numpy as np

from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive import stage5_baseline as baseline
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import CUT_CHIPS, Layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search.frames import HeaderLock
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.link.receive.stage6_levels.curve import fit_lines, level_regression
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
    """(frames, N) z of the training in levels, less the feedback of the chips that were sent."""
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
    fed_back = interference(layout.header.astype(np.int16), equaliser.feedback)[training]
    if layout.is_framed:  # A pattern's training has been chosen for being intact.
        intact = np.flatnonzero(~training_dropouts(received, layout.training + fed_back))
        frames = [frames[index] for index in intact.tolist()]
        received = received[intact]
    weights = layout.weights(equaliser.early_weight)
    offsets, sizes = fit_lines(received, layout.training + fed_back, weights)
    if not frames or sizes.min() <= 0:
        return None

    levels = level_regression(layout).even()
    if calibrates_levels:
        mean_header = sizes @ (received - offsets[:, None]) / (sizes @ sizes)
        levels = level_regression(layout).fit(mean_header - fed_back, equaliser.early_weight)
    if levels.unequal:
        fed_back = interference(levels.nearest(levels.sent), equaliser.feedback)[training]
    if levels.unequal or not levels.is_even:
        offsets, sizes = fit_lines(received, levels.received(levels.sent[training]) + fed_back, weights)
    in_levels = (received - offsets[:, None]) / sizes[:, None] - fed_back
    trial = best_slicer(levels, equaliser.feedback, layout, in_levels, calibrates_levels)
    return LinkEstimate(layout, equaliser, frames, pickup, offsets, sizes, in_levels, trial)

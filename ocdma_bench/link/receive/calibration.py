"""From a trained equaliser to a calibrated link: its output for each frame, the levels, and each header's scale."""

from dataclasses import dataclass, replace

import numpy as np

from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive import stage5_baseline as baseline
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import CUT_CHIPS, Layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search.frames import HeaderLock
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.link.receive.stage6_levels.curve import fit_lines, level_model
from ocdma_bench.link.receive.stage6_levels.dropouts import training_dropouts
from ocdma_bench.link.receive.stage7_detection.slicer import Slicer, interference
from ocdma_bench.link.receive.stage8_tracking.gain import State, Trend

_GLITCH_QUANTILE, _GLITCH_SQUARES = 0.97, 16.0
"""A squared error so many times that quantile is a glitch."""
_NEXT_FRAME = 1.5
"""In frames. Headers further apart than this say nothing of each other's drift."""


@dataclass(frozen=True, eq=False)
class Equalised:
    """One frame from the first chip of its header to the last of its postamble."""

    header: HeaderLock
    forward: Float32Array
    droop: Float32Array | None
    droop_offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Calibrated:
    """Arrays have a row for each frame."""

    layout: Layout
    equaliser: Equaliser
    slicer: Slicer
    frames: list[Equalised]
    pickup: bool
    """Whether something slow was added after the AC coupling."""
    offsets: Float64Array
    sizes: Float64Array
    """The equaliser's output is offset + size * `observed`."""
    observed: Float64Array
    """(frames, N) z of the training, in levels."""
    training: Float64Array
    """(frames, N) the same, less the feedback of the chips that were sent."""

    def noises(self) -> tuple[Float64Array, Float64Array]:
        """The mean square error of the typical training chips, when fed back as they were sent and as decided."""
        layout, slicer, early = self.layout, self.slicer, self.layout.early_chips
        sent = slicer.levels.sent[layout.typical_start :]
        ideal = _mean_squares(slicer.levels.straighten(self.training[:, early:]) - sent)
        if not slicer.feedback.size:
            return ideal, ideal
        pending = slicer.pending(slicer.levels.sent[: layout.typical_start])
        chips = np.array([slicer.slice(row.astype(np.float32), pending) for row in self.observed[:, early:]])
        return ideal, _mean_squares(chips - sent)

    def start_state(self, index: int, pivot: float, drifts: bool) -> State:
        """For a payload: a straight line from its own header to the next. The last goes on as the one before."""
        layout, frames, sizes, centres = self.layout, self.frames, self.sizes, self.offsets + self.sizes * pivot
        a = max(min(index, len(frames) - 2), 0)
        b = min(a + 1, len(frames) - 1)
        apart, lead = frames[b].header.start - frames[a].header.start, len(layout.training) / 2
        per_chip = 1 / apart if drifts and 0 < apart < _NEXT_FRAME * len(frames[a].forward) else 0.0
        size_slope = (sizes[b] - sizes[a]) * per_chip
        size = sizes[index] + lead * size_slope
        if frames[index].droop is None:
            slope = (centres[b] - centres[a]) * per_chip
            trend = Trend(centres[index] + lead * slope, size, slope, size_slope)
        else:
            rest = float(frames[index].forward[len(layout.header) :][: layout.payload_chips].mean())
            trend = Trend(centres[index], size, 0.0, size_slope, rest, baseline.AC_LEAK * self.equaliser.corner)
        return State(trend, self.slicer.pending(self.slicer.levels.sent))


def calibrate(
    sampler: Sampler, layout: Layout, headers: list[HeaderLock], equaliser: Equaliser, fit_levels: bool
) -> Calibrated | None:
    """None if a dropout has hit every header. Those that one has hit are left out."""
    frames, pickup = _equalise(sampler, layout, headers, equaliser)
    received = np.array([each.forward[layout.training_start : len(layout.header)] for each in frames], dtype=np.float64)
    for row, each in zip(received, frames, strict=True):
        if each.droop is not None:
            row += baseline.training_baseline(each.droop, layout, equaliser)
    fed_back = interference(layout.header.astype(np.int16), equaliser.feedback)
    fed_back = fed_back[layout.training_start : len(layout.header)]
    if layout.is_framed:  # A pattern's training has been chosen for being intact.
        intact = np.flatnonzero(~training_dropouts(received, layout.training + fed_back))
        frames, received = [frames[index] for index in intact.tolist()], received[intact]
    model, weights = level_model(layout), layout.weights(equaliser.early_weight)
    offsets, sizes = fit_lines(received, layout.training + fed_back, weights)
    if not frames or sizes.min() <= 0:
        return None

    levels = model.even()
    if fit_levels:
        levels = model.fit(sizes @ (received - offsets[:, None]) / (sizes @ sizes) - fed_back, equaliser.early_weight)
    slicer = Slicer(levels, equaliser.feedback)
    if levels.unequal or not levels.is_even:
        fed_back = interference(slicer.decide(levels.sent), equaliser.feedback)[
            layout.training_start : len(levels.sent)
        ]
        offsets, sizes = fit_lines(received, levels.received(levels.sent[layout.training_start :]) + fed_back, weights)
    observed = (received - offsets[:, None]) / sizes[:, None]
    return Calibrated(layout, equaliser, slicer, frames, pickup, offsets, sizes, observed, observed - fed_back)


def _equalise(
    sampler: Sampler, layout: Layout, headers: list[HeaderLock], equaliser: Equaliser
) -> tuple[list[Equalised], bool]:
    # A short frame gives the scope's offset only over its whole period, with the end of its postamble.
    frames, spare = [], CUT_CHIPS if layout.is_framed else 0
    for header in headers:
        checkpoint()
        forward, droop = equaliser.apply(sampler, header.start, layout.chips + spare)
        offset = 0.0 if droop is None else baseline.remove_offset(droop, layout)
        frames.append(
            Equalised(header, forward[: layout.chips], None if droop is None else droop[: layout.chips], offset)
        )
    if not layout.is_framed:
        return frames, False
    splines = [
        baseline.Spline(each.forward, each.droop, layout, equaliser) for each in frames if each.droop is not None
    ]
    if not any(spline.shows_pickup for spline in splines):
        return frames, False
    return [replace(each, forward=s.restored(), droop=None) for each, s in zip(frames, splines, strict=True)], True


def _mean_squares(error: Float64Array) -> Float64Array:
    """Of each row, without the few chips that a glitch has hit: they say nothing about the payload's noise."""
    squares, place = error**2, int(_GLITCH_QUANTILE * error.shape[1])
    means = squares.sum(axis=1) / error.shape[1]
    if (squares.max(axis=1) <= _GLITCH_SQUARES * 2 * means).all():  # The usual case, which needs no sorting.
        return means
    return squares.mean(axis=1, where=squares <= _GLITCH_SQUARES * np.partition(squares, place)[:, place, None])

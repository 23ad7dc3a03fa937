"""Reduce a capture of any size to the few small arrays that the plots draw."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.figures import reductions
from ocdma_bench.figures.reductions import LevelRange
from ocdma_bench.link.receive.receiver import Reception
from ocdma_bench.link.receive.stage9_results import views
from ocdma_bench.link.transmit.frame import FrameFormat
from ocdma_bench.measurement.analysis import Analysis
from ocdma_bench.storage.records import SegmentInfo

_EYE_CHIPS = 2000
_EYE_SAMPLES = 100_000
_HISTOGRAM_CHIPS = 200_000
_OUTLINE_BLOCKS = 4096


def block_extremes(lows: NDArray[Any], highs: NDArray[Any], block: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The least of `lows` and the greatest of `highs` in each run of `block` values."""
    starts = np.arange(0, len(lows), block)
    return np.minimum.reduceat(lows, starts), np.maximum.reduceat(highs, starts)


class Outline:
    """A trace that can be drawn at any zoom in a time that does not depend on its length. No peak is dropped."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self._block = math.ceil(len(trace.codes) / _OUTLINE_BLOCKS)
        self._lows, self._highs = block_extremes(trace.codes, trace.codes, self._block)

    @property
    def duration_s(self) -> float:
        return len(self.trace.codes) * self.trace.sample_interval_s

    def view(self, start_s: float, end_s: float, columns: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Times from the first sample, and volts: the samples themselves, or each column's least and greatest."""
        trace = self.trace
        first = int(np.clip(start_s / trace.sample_interval_s, 0, len(trace.codes) - 1))
        last = int(np.clip(end_s / trace.sample_interval_s + 2, first + 1, len(trace.codes)))
        step = (last - first) // columns
        if step < 2:
            positions, codes = np.arange(first, last), trace.codes[first:last]
        else:
            coarse = step >= self._block
            unit = self._block if coarse else 1
            lows, highs = (self._lows, self._highs) if coarse else (trace.codes, trace.codes)
            span, block = slice(first // unit, math.ceil(last / unit)), step // unit
            codes = np.column_stack(block_extremes(lows[span], highs[span], block)).ravel()
            positions = (span.start + np.arange(len(codes)) // 2 * block) * unit
        return positions * trace.sample_interval_s, codes.astype(np.float64) * trace.scale_v + trace.offset_v


Spectrum = tuple[NDArray[np.float64], NDArray[np.float64]]
"""Frequencies in Hz, and a power at each."""


class Pictures:
    """Of one capture whose samples were kept. What rests on the receiver is None without lock.

    Levels are in units of one user's amplitude. The methods take time, and are not for the GUI thread.
    """

    def __init__(self, info: SegmentInfo, analysis: Analysis) -> None:
        assert analysis.capture is not None
        self._info, self._trace, self._reception = info, analysis.capture.trace, analysis.reception
        self.levels: LevelRange = reductions.level_range(info.code.peaks)

    def record(self) -> tuple[Outline, NDArray[np.float64]]:
        """The record, and (frames, 2) the start and end of each frame that was counted, in seconds."""
        if not isinstance(self._reception, Reception):
            return Outline(self._trace), np.empty((0, 2))
        frame = FrameFormat(self._info.code, self._info.frame["payload_symbols"])
        starts_s = self._reception.frame_starts * self._trace.sample_interval_s
        return Outline(self._trace), np.column_stack([starts_s, starts_s + frame.chips / self._info.chip_rate_hz])

    def raw_eye(self, averaged: bool) -> NDArray[np.float32] | None:
        if self._reception is None:
            return None
        centres, phases = self._reception.payload_times(self._eye_chips), reductions.eye_phases(self.levels)
        chips = self._reception.chips.reshape(-1)[: len(centres)]
        eye = reductions.raw_eye(self._trace.codes, centres, chips, phases, averaged)
        return reductions.eye_density(eye, self.levels)

    def equalised_eye(self) -> NDArray[np.float32] | None:
        if self._reception is None:
            return None
        eye = views.equalised_eye(
            self._trace.codes, self._reception, self._eye_chips, reductions.eye_phases(self.levels)
        )
        return reductions.eye_density(eye, self.levels)

    def histogram(self) -> NDArray[np.int64] | None:
        if self._reception is None:
            return None
        return reductions.level_histogram(self._reception.chips.reshape(-1)[:_HISTOGRAM_CHIPS], self.levels)

    def spectrum(self) -> Spectrum:
        return reductions.power_spectrum(self._trace.codes, self._trace.sample_rate_hz, self._trace.scale_v)

    def response(self) -> Spectrum | None:
        if self._reception is None:
            return None
        chip_rates, gain_db = views.frequency_response(self._trace.codes, self._reception)
        return chip_rates * self._info.chip_rate_hz, 10 ** (gain_db / 10)

    @property
    def _eye_chips(self) -> int:
        return min(_EYE_CHIPS, max(16, int(_EYE_SAMPLES * self._info.chip_rate_hz / self._trace.sample_rate_hz)))

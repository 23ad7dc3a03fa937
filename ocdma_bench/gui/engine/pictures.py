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

_EYE_SAMPLES = 100_000
"""An eye is drawn from about this many samples of each capture, within the two limits below."""
_LEAST_EYE_CHIPS = 16
_MOST_EYE_CHIPS = 2000
_HISTOGRAM_CHIPS = 200_000
_OUTLINE_BLOCKS = 4096
"""An outline keeps the extremes of this many blocks, which is more than a screen has columns."""


def block_extremes(lows: NDArray[Any], highs: NDArray[Any], block: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the least of `lows` and the greatest of `highs` in each run of `block` values."""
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
        """Return times from the first sample, and volts: the samples themselves, or each column's two extremes."""
        trace = self.trace
        first = int(np.clip(start_s / trace.sample_interval_s, 0, len(trace.codes) - 1))
        last = int(np.clip(end_s / trace.sample_interval_s + 2, first + 1, len(trace.codes)))
        step = (last - first) // columns
        if step < 2:
            positions = np.arange(first, last)
            codes = trace.codes[first:last]
        else:
            positions, codes = self._extremes(first, last, step)
        return positions * trace.sample_interval_s, codes.astype(np.float64) * trace.scale_v + trace.offset_v

    def _extremes(self, first: int, last: int, step: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the least and the greatest code of every `step` samples, in turn, and before them their positions."""
        if step >= self._block:  # The extremes that were kept are fine enough.
            unit = self._block
            lows = self._lows
            highs = self._highs
        else:
            unit = 1
            lows = highs = self.trace.codes
        span = slice(first // unit, math.ceil(last / unit))
        units_per_column = step // unit
        codes = np.column_stack(block_extremes(lows[span], highs[span], units_per_column)).ravel()
        columns = np.arange(len(codes)) // 2
        return (span.start + columns * units_per_column) * unit, codes


Spectrum = tuple[NDArray[np.float64], NDArray[np.float64]]
"""A spectrum is frequencies in Hz, and a power at each."""


class Pictures:
    """The pictures of one capture whose samples were kept. Those that need the receiver are None without lock.

    Levels are in units of one user's amplitude. The methods take time, and are not for the GUI thread.
    """

    def __init__(self, info: SegmentInfo, analysis: Analysis) -> None:
        assert analysis.capture is not None
        self._info = info
        self._trace = analysis.capture.trace
        self._reception = analysis.reception
        self.levels: LevelRange = reductions.level_range(info.code.peaks)

    def record(self) -> tuple[Outline, NDArray[np.float64]]:
        """Return the record, and the start and end in seconds of each frame that was counted, (frames, 2)."""
        if not isinstance(self._reception, Reception):
            return Outline(self._trace), np.empty((0, 2))
        frame = FrameFormat(self._info.code, self._info.frame["payload_symbols"])
        starts_s = self._reception.frame_starts * self._trace.sample_interval_s
        return Outline(self._trace), np.column_stack([starts_s, starts_s + frame.chips / self._info.chip_rate_hz])

    def raw_eye(self, averaged: bool) -> NDArray[np.float32] | None:
        """Return the density of the eye as the scope saw it."""
        if self._reception is None:
            return None
        centres = self._reception.payload_times(self._eye_chips)
        phases = reductions.eye_phases(self.levels)
        chips = self._reception.chips.reshape(-1)[: len(centres)]
        eye = reductions.raw_eye(self._trace.codes, centres, chips, phases, averaged)
        return reductions.eye_density(eye, self.levels)

    def equalised_eye(self) -> NDArray[np.float32] | None:
        """Return the density of the eye after the equaliser."""
        if self._reception is None:
            return None
        eye = views.equalised_eye(
            self._trace.codes, self._reception, self._eye_chips, reductions.eye_phases(self.levels)
        )
        return reductions.eye_density(eye, self.levels)

    def histogram(self) -> NDArray[np.int64] | None:
        """Return the histogram of the equalised chips."""
        if self._reception is None:
            return None
        return reductions.level_histogram(self._reception.chips.reshape(-1)[:_HISTOGRAM_CHIPS], self.levels)

    def spectrum(self) -> Spectrum:
        return reductions.power_spectrum(self._trace.codes, self._trace.sample_rate_hz, self._trace.scale_v)

    def response(self) -> Spectrum | None:
        """Return the link's frequency response, as a ratio of powers."""
        if self._reception is None:
            return None
        chip_rates, gain_db = views.frequency_response(self._trace.codes, self._reception)
        return chip_rates * self._info.chip_rate_hz, 10 ** (gain_db / 10)

    @property
    def _eye_chips(self) -> int:
        chips = int(_EYE_SAMPLES * self._info.chip_rate_hz / self._trace.sample_rate_hz)
        return min(_MOST_EYE_CHIPS, max(_LEAST_EYE_CHIPS, chips))

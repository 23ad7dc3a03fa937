"""Frame search by correlation: the preamble proposes a header, and the training confirms it.

    match = the correlation coefficient of the chip means with the known levels

A test by correlation is only as good as its known chips are white. The training is white within each of its two
blocks, but not as a whole: the level block has a mean of half the top level, and the user block has the payload's
mean, which for a sparse code is far lower. That step alone matches anything that falls from bright to dark, such as a
header that is hundreds of chips away, or another code's. So a header is confirmed by a partial correlation, with each
block's mean taken out of both the chips and the levels.

Frames repeat, and so would a false lock. The postamble has no part in finding a header, so it is the independent
check: headers vouch for each other only if a postamble among them is there too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive.common.filters import CORRELATOR_MARGIN, correlator, matches
from ocdma_bench.link.receive.common.layout import CUT_CHIPS, MAX_FEEDBACK, MAX_LAG, frame_layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.transmit.frame import PREAMBLE_CHIPS, FrameFormat

_EARLY_CHIPS = 8
"""A frame is whole if no more than this many chips are cut from its preamble, and CUT_CHIPS from its postamble."""
_FASTEST_CLOCK = 1.001
"""The chips may run this much faster than stated, which is the 1000 ppm that the timing follows."""
_SEGMENT_CHIPS = 2048
"""The search tries the highest peak in each segment of this many chips. No frame is so short, so none holds two."""
_SEARCH_CHIPS = 3 * _SEGMENT_CHIPS
"""The search reads this many chips at a time."""
_SLACK_CHIPS = 2
"""A header or a postamble is looked for this many chips on either side of where it is due."""
_PREAMBLE_MATCH = 0.28
"""A peak with this match is worth confirming. That is 3.9 standard deviations of chance, for 192 chips."""
_TRAINING_MATCH = 0.25
"""This partial correlation confirms a header.

By chance it has a standard deviation of 0.023, or of 0.042 for a code so sparse that only the 576 chips of the level
block count. So it is at least 6 standard deviations.
"""
_POSTAMBLE_MATCH = 0.25
"""A postamble with this match is there. It swings fully, so it matches at least as well as a training that locked."""


@dataclass(frozen=True)
class HeaderLock:
    """A header that locked, with the crude fit chip mean = gain * level + offset over its training."""

    start: int
    """The chip at which its preamble begins."""
    gain: float
    """The size of one level. It is negative if the signal is inverted."""
    match: float
    """The size of the training's correlation, from 0 to 1."""
    pulse_size: float = 0.0
    """The root of the energy in one level's pulse. On a dispersed link it varies less with timing than `gain`."""
    followed: bool = False
    """Whether the next header of a true lock is just where it is due, which proves that this frame ended in step."""


def find_headers(sampler: Sampler, frame: FrameFormat, chips: int, search: bool = True) -> list[HeaderLock]:
    """Return every header in a record of `chips` chips, in order.

    The next header is looked for where it is due, and then everywhere. Without `search`, headers are looked for only
    at whole frames from the record's start.
    """
    finder = _HeaderFinder(sampler, frame, chips, search)
    headers: list[HeaderLock] = []
    first = -_EARLY_CHIPS if search else 0
    while header := finder.first_from(first):
        run = finder.run_from(header)
        headers += run
        due = run[-1].start + frame.chips
        if due > finder.last_start:
            break
        first = run[-1].start + frame.payload_start if search else due
    return headers


def is_whole(header: HeaderLock, frame: FrameFormat, chips: int) -> bool:
    """Return whether the frame of `header` ends within a record of `chips` chips."""
    return header.start + frame.chips - CUT_CHIPS <= chips


def fits_a_frame(frame: FrameFormat, chips: float) -> bool:
    """Return whether a record of `chips` chips, at the stated rate, could hold a whole frame."""
    return chips * _FASTEST_CLOCK >= frame.chips - _EARLY_CHIPS - CUT_CHIPS


def count_slots(headers: list[HeaderLock], frame: FrameFormat, chips: int) -> int:
    """Return the number of whole frames that the record would hold, had every one of them locked."""
    before = max(headers[0].start + _EARLY_CHIPS, 0) // frame.chips
    between = sum(max(round((later.start - earlier.start) / frame.chips), 1) for earlier, later in pairwise(headers))
    after = (chips + CUT_CHIPS - headers[-1].start) // frame.chips
    return before + between + after


def ends_in_step(postamble: Float32Array, expected: Float64Array) -> bool:
    """Return whether a frame's `postamble` (N,) is where it belongs. If not, the clock slipped or there is a gap.

    Its first chips are left out, since they carry the interference of a payload that is not known.
    """
    by_lag, _ = matches(postamble[MAX_FEEDBACK - _SLACK_CHIPS :], expected[MAX_FEEDBACK:-_SLACK_CHIPS])
    return bool(by_lag.argmax() == _SLACK_CHIPS and by_lag[_SLACK_CHIPS] > _POSTAMBLE_MATCH)


def read_postamble(sampler: Sampler, frame: FrameFormat, header: HeaderLock) -> Float32Array:
    """Return the chip means (N,) where `header` foretells its postamble, turned upright if the signal is inverted."""
    means = sampler.means(header.start + frame.payload_stop, len(frame_layout(frame).postamble))
    return means if header.gain > 0 else -means


def postamble_match(postamble: Float32Array, frame: FrameFormat) -> float:
    """Return the match of the upright chip means `postamble` (N,), from -1 to 1."""
    (match,), _ = matches(postamble, frame_layout(frame).postamble)
    return float(match)


class _HeaderFinder:
    """Finds the headers of `frame` among the first `chips` chips of `sampler`."""

    def __init__(self, sampler: Sampler, frame: FrameFormat, chips: int, search: bool) -> None:
        layout = frame_layout(frame)
        self.last_start = chips - frame.payload_start
        """The last chip at which a whole header can begin."""
        self._sampler = sampler
        self._frame = frame
        self._search = search
        self._slack_chips = _SLACK_CHIPS if search else 0
        self._preamble = layout.header[:PREAMBLE_CHIPS]
        self._training = layout.training
        self._level_block_chips = layout.early_chips
        self._correlate_preamble, self._white_training = _templates(frame)
        self._first_training: Float32Array | None = None
        """A slow link's pulse has no clear peak. So that all headers use the same one, the first aligns the rest."""

    def first_from(self, first: int) -> HeaderLock | None:
        """Return the first header from chip `first` on, or None if there is none."""
        step = _SEARCH_CHIPS if self._search else self._frame.chips
        for start in range(first, self.last_start + 1, step):
            checkpoint()
            header = self._search_from(start) if self._search else self._confirm(start)
            if header:
                return header
        return None

    def run_from(self, header: HeaderLock) -> list[HeaderLock]:
        """Return `header` and those that follow it, each a frame after the one before."""
        run = [header]
        while (due := run[-1].start + self._frame.chips) <= self.last_start and (following := self._confirm(due)):
            run.append(following)
        pairs = list(pairwise(run))
        postambles = (read_postamble(self._sampler, self._frame, earlier) for earlier, _ in pairs)
        if not any(postamble_match(postamble, self._frame) > _POSTAMBLE_MATCH for postamble in postambles):
            return run  # Each frame must then show its own postamble, once it has been equalised.
        vouched = [
            replace(earlier, followed=later.start - earlier.start == self._frame.chips) for earlier, later in pairs
        ]
        return [*vouched, run[-1]]

    def _search_from(self, first: int) -> HeaderLock | None:
        """Return the first header that starts within _SEARCH_CHIPS of chip `first`, or None."""
        count = min(_SEARCH_CHIPS, self.last_start + 1 - first)
        # An echo of a header matches too, as does the flank of a slow pulse. The header's own peak may then lie just
        # outside the segment or the record, so the correlation goes on for MAX_LAG chips on either side.
        origin = first - MAX_LAG
        lags = count + 2 * MAX_LAG
        means = self._sampler.means(origin, lags + PREAMBLE_CHIPS + CORRELATOR_MARGIN)
        heights = np.abs(self._correlate_preamble(means, lags))
        for segment in range(MAX_LAG, MAX_LAG + count, _SEGMENT_CHIPS):
            peak = segment + int(heights[segment : min(segment + _SEGMENT_CHIPS, MAX_LAG + count)].argmax())
            if heights[peak] < heights[peak - MAX_LAG : peak + MAX_LAG + 1].max():
                continue
            (match,), _ = matches(means[peak : peak + PREAMBLE_CHIPS], self._preamble)
            if abs(match) > _PREAMBLE_MATCH and (header := self._confirm(origin + peak)):
                return header
        return None

    def _confirm(self, start: int) -> HeaderLock | None:
        """Return the header near chip `start` if its training is there, or else None."""
        earliest = start - self._slack_chips
        count = len(self._training)
        means = self._sampler.means(earliest + PREAMBLE_CHIPS, count + 2 * self._slack_chips)
        by_lag, _ = matches(means, self._training if self._first_training is None else self._first_training)
        lag = int(np.abs(by_lag).argmax())
        training = means[lag : lag + count]
        white_means = _without_block_means(training, self._level_block_chips)
        (partial_match,), _ = matches(white_means, self._white_training)
        if abs(partial_match) <= _TRAINING_MATCH:
            return None
        if self._first_training is None:
            self._first_training = training
        pulse, size_ratio = matches(means, self._training)
        match = float(pulse[lag])
        return HeaderLock(earliest + lag, match * size_ratio, abs(match), math.sqrt(pulse @ pulse) * size_ratio)


@lru_cache(maxsize=4)
def _templates(frame: FrameFormat) -> tuple[Callable[[Float32Array, int], Float32Array], Float64Array]:
    """Return a correlator for the preamble of `frame`, and its training (N,) without the means of its blocks."""
    layout = frame_layout(frame)
    correlate_preamble = correlator(layout.header[:PREAMBLE_CHIPS] - layout.top / 2)
    return correlate_preamble, _without_block_means(layout.training, layout.early_chips)


def _without_block_means(training: Float32Array | Float64Array, level_block_chips: int) -> Float64Array:
    """Return `training` (N,) less the mean of the level block in that block, and of the user block in that."""
    centred = training.astype(np.float64)
    for block in (centred[:level_block_chips], centred[level_block_chips:]):
        block -= block.sum() / len(block)
    return centred

"""Frame search: correlation with the preamble, confirmed by the training, and how many frames there should be.

match = correlation coefficient of the chip means with the known levels
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive.common.filters import CORRELATOR_MARGIN, Float32Array, Float64Array, correlator, matches
from ocdma_bench.link.receive.common.layout import CUT_CHIPS, MAX_FEEDBACK, frame_layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.transmit.frame import PREAMBLE_CHIPS, FrameFormat

_EARLY_CHIPS = 8
"""A frame is whole if no more than this is cut from its preamble, and CUT_CHIPS from its postamble."""
_SEGMENT_CHIPS = 2048
_SEARCH_CHIPS = 3 * _SEGMENT_CHIPS
_SLACK_CHIPS = 2
_PREAMBLE_MATCH = 0.28
_TRAINING_MATCH = 0.25
"""Correlation that confirms a header. By chance it has a standard deviation of 0.023."""
_POSTAMBLE_MATCH = 0.25


@dataclass(frozen=True)
class HeaderLock:
    """A header that locked, with the crude fit chip mean = gain * level + offset over its training."""

    start: int
    gain: float
    """Negative if the signal is inverted."""
    match: float
    """Size of the correlation, from 0 to 1."""
    followed: bool = False
    """Whether the next header is just where it is due, which proves that this frame ended in step."""


def find_headers(sampler: Sampler, frame: FrameFormat, chips: int, search: bool = True) -> list[HeaderLock]:
    """Every header in a record of `chips` chips, in order. The next is looked for where it is due, then everywhere.

    Without `search`, only at whole frames from the record's start.
    """
    finder, headers = _Finder(sampler, frame, _SLACK_CHIPS * search), list[HeaderLock]()
    last_start, at = chips - frame.payload_start, -_EARLY_CHIPS * search
    while at <= last_start:
        checkpoint()
        count = min(_SEARCH_CHIPS, last_start + 1 - at)
        header = finder.search(at, count) if search else finder.confirm(at)
        at += _SEARCH_CHIPS if search else frame.chips
        while header:
            due = header.start + frame.chips
            following = finder.confirm(due) if due <= last_start else None
            headers.append(replace(header, followed=following is not None and following.start == due))
            if due > last_start:
                return headers
            at, header = header.start + frame.payload_start if search else due, following
    return headers


def is_whole(header: HeaderLock, frame: FrameFormat, chips: int) -> bool:
    return header.start + frame.chips - CUT_CHIPS <= chips


def fits_a_frame(frame: FrameFormat, chips: float) -> bool:
    return chips * 1.001 >= frame.chips - _EARLY_CHIPS - CUT_CHIPS


def count_slots(headers: list[HeaderLock], frame: FrameFormat, chips: int) -> int:
    """Whole frames that the record would hold had every one of them locked."""
    before = max(headers[0].start + _EARLY_CHIPS, 0) // frame.chips
    between = sum(max(round((b.start - a.start) / frame.chips), 1) for a, b in pairwise(headers))
    return before + between + (chips + CUT_CHIPS - headers[-1].start) // frame.chips


def ends_in_step(postamble: Float32Array, expected: Float64Array) -> bool:
    """Whether a frame's `postamble` is where it belongs. If not, the clock slipped or there is a gap."""
    by_lag, _ = matches(postamble[MAX_FEEDBACK - _SLACK_CHIPS :], expected[MAX_FEEDBACK:-_SLACK_CHIPS])
    return bool(by_lag.argmax() == _SLACK_CHIPS and by_lag[_SLACK_CHIPS] > _POSTAMBLE_MATCH)


class _Finder:
    def __init__(self, sampler: Sampler, frame: FrameFormat, slack: int) -> None:
        self._sampler, self._slack = sampler, slack
        layout = frame_layout(frame)
        self._preamble, self._training = layout.header[:PREAMBLE_CHIPS], layout.training
        self._correlate = correlator(self._preamble - layout.top / 2)
        self._template: Float64Array | Float32Array = self._training
        """A slow link's pulse has no clear peak. So that all headers use the same one, the first aligns the rest."""

    def search(self, first: int, count: int) -> HeaderLock | None:
        """The first header that starts within `count` chips from `first`."""
        means = self._sampler.means(first, count + PREAMBLE_CHIPS + CORRELATOR_MARGIN)
        peaks = np.abs(self._correlate(means, count))
        for segment in range(0, count, _SEGMENT_CHIPS):
            at = segment + int(peaks[segment : segment + _SEGMENT_CHIPS].argmax())
            (match,), _ = matches(means[at : at + PREAMBLE_CHIPS], self._preamble)
            if abs(match) > _PREAMBLE_MATCH and (header := self.confirm(first + at)):
                return header
        return None

    def confirm(self, start: int) -> HeaderLock | None:
        """The header near `start`, if its training is there."""
        count, start = len(self._training), start - self._slack
        means = self._sampler.means(start + PREAMBLE_CHIPS, count + 2 * self._slack)
        best = int(np.abs(matches(means, self._template)[0]).argmax())
        (match,), ratio = matches(means[best : best + count], self._training)
        if abs(match) <= _TRAINING_MATCH:
            return None
        if self._template is self._training:
            self._template = means[best : best + count]
        return HeaderLock(start + best, float(match) * ratio, abs(float(match)))

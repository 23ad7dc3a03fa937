"""Frame synchronisation: the chip clock of a record, and the headers that are found by it.

Most records allow only one clock. Where the samples leave a doubt, there are up to three, and the postambles choose:

    score = the sum over the whole frames of the postamble's correlation coefficient

A clock that slips by a chip in a payload loses that frame's term. The spectral clocks are blind and the aided one
is fitted to the trainings, so the postambles are known chips that no clock was fitted to. The exception is a record
with one header, whose aided clock takes its rate from the postamble. Clocks are tried in the order below, and no
further than the first under which every frame ends where it should.

1. The spectral clock.
2. Its mirror image, at exactly 2 samples a chip, where a sample gained looks like one lost. On 80 random links at that
   rate, most with unfiltered edges, it wins back 21 of 170 frames.
3. The aided clock. On 80 random links of 13 skewed lanes, it wins back 4 of 169 frames.
"""

from collections.abc import Iterator

from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.common.layout import frame_layout
from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage1_timing.spectral import recover_clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search import aided_timing, no_lock
from ocdma_bench.link.receive.stage3_search.clock_choice import samplers
from ocdma_bench.link.receive.stage3_search.frames import (
    HeaderLock,
    count_slots,
    ends_in_step,
    find_headers,
    fits_a_frame,
    is_whole,
    postamble_match,
    read_postamble,
)
from ocdma_bench.link.transmit.frame import FrameFormat
from ocdma_bench.settings.receiver import ReceiverSettings

_LONG_CODE_CHIPS = 16
"""The rows of a longer code make strong tones, so its clock is measured twice as often.

On 24 links with codes of 32 to 256 chips at 25 dB, that gains 0.6 dB on average, and 11 dB on one.
"""
_TWO_SAMPLES_TOLERANCE = 1e-5
"""A stated rate this near to 2 samples a chip has a mirror image."""


def synchronise(
    record: Samples, samples_per_chip: float, frame: FrameFormat, options: ReceiverSettings
) -> tuple[Sampler, list[HeaderLock]]:
    """Return a sampler with the record's clock and every header that it finds, or raise NoLockError."""
    if not fits_a_frame(frame, record.size / samples_per_chip):
        raise NoLockError(no_lock.too_short(record, samples_per_chip, frame))
    dense = frame.code.length > _LONG_CODE_CHIPS
    spectral = recover_clock(record, samples_per_chip, dense=dense)

    candidates: list[tuple[Sampler, list[HeaderLock]]] = []
    for sampler in _candidate_samplers(record, spectral, dense, options):
        sampler, headers = _locate(sampler, frame, options.search)
        if headers:
            candidates.append((sampler, headers))
            if _all_in_step(sampler, headers, frame):
                break
    if not candidates:
        raise NoLockError(no_lock.no_frame(record, spectral, frame))
    if len(candidates) == 1:
        return candidates[0]
    scores = [_postamble_score(sampler, headers, frame) for sampler, headers in candidates]
    return candidates[scores.index(max(scores))]


def _candidate_samplers(record: Samples, spectral: Clock, dense: bool, options: ReceiverSettings) -> Iterator[Sampler]:
    """Yield a sampler for each clock that is worth trying, the likeliest first."""
    has_mirror = abs(spectral.samples_per_chip - 2) < _TWO_SAMPLES_TOLERANCE
    for sampler in samplers(record, spectral, options):
        yield sampler
        if has_mirror and sampler.clock is spectral:
            runs_fast = spectral.offset_ppm(0, spectral.count(record.size)) > 0
            mirror = recover_clock(record, spectral.samples_per_chip, -1 if runs_fast else 1, dense)
            yield sampler.with_clock(mirror)


def _locate(sampler: Sampler, frame: FrameFormat, search: bool) -> tuple[Sampler, list[HeaderLock]]:
    """Return the sampler and its headers. An aided clock is first fitted to the headers that the stated rate finds."""
    headers = find_headers(sampler, frame, sampler.clock.count(sampler.record.size), search)
    if headers and sampler.clock.method == aided_timing.METHOD:
        starts = [header.start for header in headers]
        sampler = sampler.with_clock(aided_timing.aided_clock(sampler, frame_layout(frame), starts, frame.chips))
        headers = find_headers(sampler, frame, sampler.clock.count(sampler.record.size), search)
    return sampler, headers


def _all_in_step(sampler: Sampler, headers: list[HeaderLock], frame: FrameFormat) -> bool:
    """Return whether every whole frame that the record has room for has locked, and ends where it should."""
    chips = sampler.clock.count(sampler.record.size)
    levels = frame_layout(frame).postamble
    in_step = sum(
        header.followed or ends_in_step(read_postamble(sampler, frame, header), levels)
        for header in headers
        if is_whole(header, frame, chips)
    )
    return 0 < in_step == count_slots(headers, frame, chips)


def _postamble_score(sampler: Sampler, headers: list[HeaderLock], frame: FrameFormat) -> float:
    """Return the sum of the matches of the whole frames' postambles."""
    chips = sampler.clock.count(sampler.record.size)
    postambles = (read_postamble(sampler, frame, header) for header in headers if is_whole(header, frame, chips))
    return sum(postamble_match(postamble, frame) for postamble in postambles)

"""Frame synchronisation: the chip clock of a record, and the headers that are found by it."""

from itertools import chain

from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.common.layout import frame_layout
from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.stage1_timing.spectral import recover_clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search import aided_timing, no_lock
from ocdma_bench.link.receive.stage3_search.clock_choice import samplers
from ocdma_bench.link.receive.stage3_search.frames import HeaderLock, ends_in_step, find_headers, fits_a_frame
from ocdma_bench.link.transmit.frame import FrameFormat
from ocdma_bench.settings.receiver import ReceiverSettings

_LONG_CODE = 16
"""The rows of a longer code make strong tones."""


def synchronise(
    record: Samples, samples_per_chip: float, frame: FrameFormat, options: ReceiverSettings
) -> tuple[Sampler, list[HeaderLock]]:
    """Timing and frame search. Of clocks that the samples cannot tell apart, the known chips choose."""
    if not fits_a_frame(frame, record.size / samples_per_chip):
        raise NoLockError(no_lock.too_short(record, samples_per_chip, frame))
    # With two samples per chip and instant edges, a sample gained looks like one lost.
    directions = (0, 1, -1) if abs(samples_per_chip - 2) < 1e-5 else (0,)
    clocks = (recover_clock(record, samples_per_chip, each, frame.code.length > _LONG_CODE) for each in directions)
    spectral, candidates = next(clocks), list[tuple[Sampler, list[HeaderLock]]]()
    for sampler in (each for clock in chain([spectral], clocks) for each in samplers(record, clock, options)):
        candidates.append(_located(sampler, frame, options.search))
        if len(headers := candidates[-1][1]) > 1 and all(header.followed for header in headers[:-1]):
            break
    best = max(candidates, key=lambda each: _in_step(each[0], each[1], frame)) if len(candidates) > 1 else candidates[0]
    if not best[1]:
        raise NoLockError(no_lock.no_frame(record, spectral, frame))
    return best


def _located(sampler: Sampler, frame: FrameFormat, search: bool) -> tuple[Sampler, list[HeaderLock]]:
    headers = find_headers(sampler, frame, sampler.clock.count(sampler.record.size), search)
    if headers and sampler.clock.method == aided_timing.METHOD:
        starts = [header.start for header in headers]
        sampler = sampler.with_clock(aided_timing.aided_clock(sampler, frame_layout(frame), starts, frame.chips))
        headers = find_headers(sampler, frame, sampler.clock.count(sampler.record.size), search)
    return sampler, headers


def _in_step(sampler: Sampler, headers: list[HeaderLock], frame: FrameFormat) -> tuple[int, bool]:
    known = frame_layout(frame).postamble
    ends = [sampler.means(each.start + frame.payload_stop, len(known)) * each.gain for each in headers]
    return sum(each.followed or ends_in_step(end, known) for each, end in zip(headers, ends, strict=True)), bool(
        headers
    )

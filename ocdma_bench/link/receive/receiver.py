"""The receiver for frames: raw samples in, payload chips in units of A out. It never sees the payload."""

import math
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.coding.code import Code
from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.chain import demodulate
from ocdma_bench.link.receive.common.filters import Float64Array
from ocdma_bench.link.receive.common.layout import frame_layout
from ocdma_bench.link.receive.common.record import ClipCodes, Samples
from ocdma_bench.link.receive.stage1_timing.spectral import nominal_rate, recover_clock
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
)
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser, equaliser_lock
from ocdma_bench.link.receive.stage7_detection.mlse import Bits, Observation, SymbolDecoder, decode_sequence
from ocdma_bench.link.receive.stage9_results.diagnostics import Findings
from ocdma_bench.link.receive.stage9_results.reception import FirstPayload, Received
from ocdma_bench.link.transmit.frame import FrameFormat
from ocdma_bench.settings.receiver import ReceiverSettings

_GROUP_FRAMES = 12
"""At most this many frames share an equaliser and a level calibration, so that both follow a link that drifts."""
_LONG_CODE = 16
"""The rows of a longer code make strong tones."""


@dataclass(frozen=True, eq=False)
class Reception(Received):
    """`chips` is (frames * payload_symbols, L): the payloads of the counted frames, in order."""

    frames: int
    frames_lost: int
    """Whole frames of the record that did not lock, lost their lock or were hit by a dropout."""
    frame_starts: NDArray[np.int64]
    """(frames,) the sample at which each counted frame begins."""
    frame_gains: Float64Array
    """(frames,) the size of one level in each counted frame's header, in the samples' own unit. It is positive."""
    amplitudes: Float64Array | None
    """(K,) if the users differ by more than chance, so that chips = C diag(amplitudes) bits; else None."""
    _code: Code = field(repr=False)
    _observations: list[Observation | None] = field(repr=False)

    def mlse(self, ml: SymbolDecoder) -> tuple[Bits, int]:
        """Bits by joint equalisation and decoding, and the symbols unproved. `ml` gives both for chips (N, L).

        Where the equaliser has no feedback, no chip bears on another, and `ml`'s answer is already the likeliest.
        """
        bits, unproved = ml(self.chips)
        for payload, seen in zip(np.split(bits, self.frames), self._observations, strict=True):
            if seen is not None:
                payload[:] = decode_sequence(seen, self._code, self.amplitudes, payload, ml)
        return bits, unproved


def receive(
    samples: ArrayLike,
    samples_per_chip: float,
    frame: FrameFormat,
    options: ReceiverSettings | None = None,
    clip_codes: ClipCodes = None,
    equaliser: OwnEqualiser | None = None,
) -> Reception:
    """Find and demodulate every whole frame in `samples`, raw codes of any type, or raise NoLockError."""
    record, samples_per_chip = Samples(samples, clip_codes), nominal_rate(samples_per_chip)
    options, layout = options or ReceiverSettings(), frame_layout(frame)
    if not fits_a_frame(frame, record.size / samples_per_chip):
        raise NoLockError(no_lock.too_short(record, samples_per_chip, frame))
    sampler, headers = _synchronise(record, samples_per_chip, frame, options)
    chips = sampler.clock.count(record.size)
    if not (slots := count_slots(headers, frame, chips)):
        raise NoLockError(no_lock.no_whole_frame(record, samples_per_chip, frame))

    whole = [header for header in headers if is_whole(header, frame, chips)]
    payloads = np.empty((len(whole), layout.payload_chips), dtype=np.float32)
    findings, observations, first = Findings(), list[Observation | None](), None
    parts = math.ceil(len(whole) / _GROUP_FRAMES)
    for part in range(parts):
        members = whole[part * len(whole) // parts : (part + 1) * len(whole) // parts]
        with equaliser_lock(equaliser):
            found = demodulate(sampler, layout, members, options, equaliser)
        if found:
            for payload in found.payloads:
                payloads[len(observations)] = payload.read.chips
                observations.append(found.observation(payload))
            findings.add(found)
            sampler, first = found.sampler, first or FirstPayload.of(found)
    if first is None:
        raise NoLockError(no_lock.all_lost(record, slots))

    frames = len(observations)
    return Reception(
        chips=payloads[:frames].reshape(-1, frame.code.length),
        sigma=findings.sigma,
        diagnostics=findings.diagnostics(sampler, options, slots - frames),
        clock=sampler.clock,
        first_payload=first,
        frames=frames,
        frames_lost=slots - frames,
        frame_starts=np.maximum(np.ceil(sampler.clock.times(np.array(findings.starts) - 0.5)), 0).astype(np.int64),
        frame_gains=np.abs([header.gain for header in whole if header.start in findings.starts]) * record.scale,
        amplitudes=findings.amplitudes if findings.unequal else None,
        _code=frame.code,
        _observations=observations,
    )


def _synchronise(
    record: Samples, samples_per_chip: float, frame: FrameFormat, options: ReceiverSettings
) -> tuple[Sampler, list[HeaderLock]]:
    """Timing and frame search. Of clocks that the samples cannot tell apart, the known chips choose."""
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

"""The receiver for frames: raw samples in, payload chips in units of A out. It never sees the payload.

stages 1 to 3   timing, resampling and frame search                      `synchronise`
stages 4 to 8   equaliser, baseline, levels, detection and tracking      `demodulate`
stage 9         the SNR, the diagnostics and the hints                   `Findings`
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.chain.demodulation import demodulate
from ocdma_bench.link.receive.common.layout import frame_layout
from ocdma_bench.link.receive.common.record import ClipCodes, Samples
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage1_timing.spectral import nominal_rate
from ocdma_bench.link.receive.stage3_search import no_lock
from ocdma_bench.link.receive.stage3_search.frames import HeaderLock, count_slots, is_whole
from ocdma_bench.link.receive.stage3_search.synchronisation import synchronise
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser, equaliser_lock
from ocdma_bench.link.receive.stage7_detection.mlse import Observation, SymbolDecoder, decode_sequence
from ocdma_bench.link.receive.stage9_results.diagnostics import Findings
from ocdma_bench.link.receive.stage9_results.reception import FirstPayload, Received
from ocdma_bench.link.transmit.frame import FrameFormat
from ocdma_bench.settings.receiver import ReceiverSettings

_GROUP_FRAMES = 12
"""At most this many frames share an equaliser and a level calibration, so that both follow a link that drifts."""


@dataclass(frozen=True, eq=False)
class Reception(Received):
    """The counted frames of one record. `chips` is (frames * payload_symbols, L): their payloads, in order."""

    frames: int
    """The number of frames that are counted."""
    frames_lost: int
    """The number of whole frames in the record that did not lock, lost their lock or were hit by a dropout."""
    frame_starts: NDArray[np.int64]
    """(frames,) the sample at which each counted frame begins."""
    frame_gains: Float64Array
    """(frames,) the size of one level in each counted frame's header, in the samples' own unit. It is positive."""
    amplitudes: Float64Array | None
    """(K,) each user's amplitude, so that chips = C diag(amplitudes) bits. It is None if they differ only by chance."""
    _code: Code = field(repr=False)
    _observations: list[Observation | None] = field(repr=False)
    _with_feedback: Callable[[], "Reception"] | None = field(repr=False)
    """If the slicer did better without feedback, this receives the record again with it."""

    def mlse(self, ml: SymbolDecoder) -> tuple[BitArray, int]:
        """Return the bits by joint equalisation and decoding, and the number of symbols whose answer is unproved.

        `ml` gives both for chips (N, L). Where the equaliser has no feedback, no chip bears on another, and `ml`'s
        answer is already the likeliest.
        """
        if self._with_feedback is not None:
            with suppress(NoLockError):
                fed_back = self._with_feedback()
                if fed_back.frames == self.frames:
                    return fed_back.mlse(ml)
        bits, unproved = ml(self.chips)
        for payload, observation in zip(np.split(bits, self.frames), self._observations, strict=True):
            if observation is not None:
                payload[:] = decode_sequence(observation, self._code, self.amplitudes, payload, ml)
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
    record = Samples(samples, clip_codes)
    samples_per_chip = nominal_rate(samples_per_chip)
    options = options or ReceiverSettings()
    layout = frame_layout(frame)

    # Stages 1 to 3 find the clock and the headers.
    sampler, headers = synchronise(record, samples_per_chip, frame, options)
    record_chips = sampler.clock.count(record.size)
    slots = count_slots(headers, frame, record_chips)
    if not slots:
        raise NoLockError(no_lock.no_whole_frame(record, samples_per_chip, frame))
    whole_frames = [header for header in headers if is_whole(header, frame, record_chips)]

    # Stages 4 to 8 read the payloads, one group of frames at a time.
    payloads = np.empty((len(whole_frames), layout.payload_chips), dtype=np.float32)
    observations: list[Observation | None] = []
    findings = Findings()
    first_payload = None
    for group in _groups(whole_frames):
        with equaliser_lock(equaliser):
            demodulation = demodulate(sampler, layout, group, options, equaliser)
        if demodulation is None:
            continue
        for payload in demodulation.payloads:
            payloads[len(observations)] = payload.read.chips
            observations.append(demodulation.observation(payload))
        findings.add(demodulation)
        sampler = demodulation.sampler  # Decisions may have corrected its clock.
        if first_payload is None:
            first_payload = FirstPayload.of(demodulation)
    if first_payload is None:
        raise NoLockError(no_lock.all_lost(record, slots))

    # Stage 9 sums up.
    frames = len(observations)
    gains = [header.pulse_size for header in whole_frames if header.start in findings.starts]
    with_feedback = None
    if taps := len(findings.spare_feedback_taps):
        feedback_options = options.model_copy(update={"feedback_taps": taps})
        with_feedback = partial(receive, samples, samples_per_chip, frame, feedback_options, clip_codes)
    return Reception(
        chips=payloads[:frames].reshape(-1, frame.code.length),
        sigma=findings.sigma,
        diagnostics=findings.diagnostics(sampler, options, slots - frames),
        clock=sampler.clock,
        first_payload=first_payload,
        frames=frames,
        frames_lost=slots - frames,
        frame_starts=_first_samples(sampler.clock, findings.starts),
        frame_gains=np.array(gains) * record.scale,
        amplitudes=findings.amplitudes if findings.unequal else None,
        _code=frame.code,
        _observations=observations,
        _with_feedback=with_feedback,
    )


def _groups(headers: list[HeaderLock]) -> list[list[HeaderLock]]:
    """Split `headers` into the fewest groups of neighbours that _GROUP_FRAMES allows, of nearly equal size."""
    count = math.ceil(len(headers) / _GROUP_FRAMES)
    return [headers[index * len(headers) // count : (index + 1) * len(headers) // count] for index in range(count)]


def _first_samples(clock: Clock, chips: list[int]) -> NDArray[np.int64]:
    """Return the first sample of the record that lies within each of these chips, or after its leading edge."""
    leading_edges = clock.times(np.array(chips) - 0.5)
    return np.maximum(np.ceil(leading_edges), 0).astype(np.int64)

"""The chain from located headers to payload chips, the same for frames and for patterns.

    train the equaliser on the headers -> calibrate -> read each payload

Neighbouring frames share one training. It is done again if the users prove unequal, and then once with the decided
payloads as well if the known chips were too few.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive.calibration import Calibrated, Equalised, calibrate
from ocdma_bench.link.receive.common.filters import Float32Array
from ocdma_bench.link.receive.common.layout import PIECE_CHIPS, Layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search import aided_timing
from ocdma_bench.link.receive.stage3_search.frames import HeaderLock, ends_in_step
from ocdma_bench.link.receive.stage4_equaliser.excerpts import MARGIN, Excerpt, header_excerpts, sent_streams
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser, fit_own
from ocdma_bench.link.receive.stage4_equaliser.training import train_equaliser
from ocdma_bench.link.receive.stage6_levels.curve import fit_lines
from ocdma_bench.link.receive.stage6_levels.dropouts import has_dropout
from ocdma_bench.link.receive.stage7_detection.mlse import Observation
from ocdma_bench.link.receive.stage8_tracking.gain import RELIABLE_SIGMA, LevelTracker, Pass, State
from ocdma_bench.link.receive.stage8_tracking.timing import follow_decisions
from ocdma_bench.settings.receiver import ReceiverSettings

_CLEAN_DISTORTION = 1.3
"""A header with more distortion than this times the least is not trained on."""
_PLAINLY_WORSE = 1.15
_ERROR_FLOOR = 1e-5
_SURE_SIGMA = 0.16
"""Below this, the distance to the nearest level understates the noise by under 0.03 dB."""
_MOST_WRONG = 0.05
"""Share of the decisions that may be wrong if the equaliser is to learn from them."""
_FAULTLESS_SIGMA = 0.06
"""With less, no decision is ever wrong, so learning is not worth its time."""
_FEW_KNOWN = 0.015
"""Fitted parameters for each known chip. So many cost 0.065 dB, which decided chips can win back."""
_RUNS, _RUN_CHIPS = 12, 2048
_SPOILT_RUN = 3.0
"""Times the median error of the runs of decided chips."""


@dataclass(frozen=True, eq=False)
class Payload:
    frame: Equalised
    read: Pass
    row: int
    """Of the calibration's arrays."""


class Demodulation:
    """The payloads of those frames that held their lock to the end, and what was learnt on the way."""

    def __init__(self, sampler: Sampler, link: Calibrated, trained: list[int], options: ReceiverSettings) -> None:
        """`trained` are the starts of the headers that the equaliser was fitted to."""
        self.sampler, self.link, self.options, self.learnt = sampler, link, options, False
        # Chips that the equaliser and the calibration were fitted to look better than the payload will.
        fitted = np.array([each.header.start in trained for each in link.frames]) * link.equaliser.fitted_share
        self._ideal_noises, self._noises = np.multiply(link.noises(), 1 + 2 * fitted + 4 / len(link.layout.training))
        self.tracker = LevelTracker(link.layout, link.slicer, math.sqrt(np.sort(self._noises)[len(fitted) // 2]))
        self.payloads = [payload for row in range(len(link.frames)) if (payload := self._payload(row))]

    @property
    def rows(self) -> list[int]:
        return [payload.row for payload in self.payloads]

    @property
    def ideal_noise(self) -> float:
        """Of the training, with the sent chips fed back."""
        return float(self._ideal_noises[self.rows].mean())

    @property
    def payload_noise(self) -> float:
        """Mean square distance of payload chips from the nearest level, which is too little where errors are common."""
        levels = self.link.slicer.levels
        sent = levels.sent[self.link.layout.typical_start :]
        off_level = float(np.mean((sent - np.rint(sent)) ** 2)) if levels.unequal else 0.0
        return sum(payload.read.error for payload in self.payloads) / len(self.payloads) - off_level

    @property
    def noise(self) -> float:
        """The payload's own, if its decisions are nearly all right or it is plainly greater. Else the training's."""
        trained = float(self._noises[self.rows].mean())
        right = max(self.payload_noise, self.ideal_noise) < _SURE_SIGMA**2 and not self.link.slicer.levels.unequal
        return self.payload_noise if right or self._is_worse_than(trained) else trained

    def _is_worse_than(self, noise: float) -> bool:
        return self.payload_noise > _PLAINLY_WORSE * noise + _ERROR_FLOOR

    def _payload(self, row: int) -> Payload | None:
        layout, frame = self.link.layout, self.link.frames[row]
        header, count = len(layout.header), layout.payload_chips
        state = self.link.start_state(row, self.tracker.pivot, self.options.tracking)
        droop = None if frame.droop is None else frame.droop[header : header + count]
        read = self._read(frame.header.start + header, frame.forward[header:], count, droop, state)
        if layout.is_framed:
            tail, expected = frame.forward[header + count :], self.link.slicer.expected
            in_step = frame.header.followed or ends_in_step(tail, expected(layout.postamble))
            if not in_step or has_dropout(read.observed, layout, self._ideal_noises[row]):
                return None
        return Payload(frame, read, row)

    def _read(self, first: int, forward: Float32Array, count: int, droop: Float32Array | None, state: State) -> Pass:
        """`count` chips from chip `first`. If timing by decisions moves them, `forward` is changed to match."""
        checkpoint()
        tracker, equaliser, sampler = self.tracker, self.link.equaliser, self.sampler
        read = tracker.run(forward[:count], droop, state)
        if sampler.clock.method == aided_timing.METHOD and tracker.sigma <= RELIABLE_SIGMA:
            moved = sampler.with_clock(follow_decisions(sampler, equaliser, tracker, first, count, droop, state))
            # As a difference, since `forward` may have had its pick-up removed.
            new, old = (equaliser.apply(each, first, len(forward))[0] for each in (moved, sampler))
            retimed = forward + (new - old)
            if (again := tracker.run(retimed[:count], droop, state)).error < read.error:
                self.sampler, read, forward[:] = moved, again, retimed
        return tracker.refine(read, forward[:count], droop, state) if self.options.tracking else read

    def carry_on(self, margin_chips: int, pause_chips: int) -> Iterator[Pass]:
        """Read on from the last payload to `margin_chips` before the record's end, a piece at a time.

        One piece ends `pause_chips` after the header, so that what follows cannot disturb its tracking.
        """
        last, layout = self.payloads[-1], self.link.layout
        first, state = last.frame.header.start + layout.chips, last.read.end
        pause = first - layout.payload_chips + pause_chips
        while (count := self.sampler.clock.count(self.sampler.record.size) - margin_chips - first) > 0:
            count = min(count, PIECE_CHIPS, pause - first if pause > first else count)
            forward, droop = self.link.equaliser.apply(self.sampler, first, count)
            droop = None if droop is None else droop - np.float32(last.frame.droop_offset)
            state = replace(state, trend=state.trend._replace(centre_slope=0.0))
            read = self._read(first, forward, count, droop, state)
            first, state = first + count, read.end
            yield read

    def observation(self, payload: Payload, observed: Float32Array | None = None) -> Observation | None:
        """What sequence estimation needs of `payload`, or of its longer `observed`. None if there is no feedback."""
        layout, slicer, trend = self.link.layout, self.link.slicer, payload.read.end.trend
        taps, observed = slicer.feedback.shape[1], payload.read.observed if observed is None else observed
        if not taps:
            return None
        known, after = layout.postamble[:taps], len(layout.header) + layout.payload_chips
        tail = payload.frame.forward[after : after + len(known)]
        if payload.frame.droop is not None:
            tail = tail + payload.frame.droop[after : after + len(known)].cumsum()
        left = (tail - trend.centre) / trend.size + self.tracker.pivot - slicer.expected(known)
        values = np.concatenate([observed, left], dtype=np.float32) if known.size else observed
        values[:taps] -= slicer.pending(slicer.levels.sent)[: len(values)]
        return Observation(values, len(observed), slicer, self.ideal_noise)

    def could_learn(self) -> bool:
        """Whether the decisions are good enough to train on, and the known chips too few or unlike the payload."""
        layout, slicer = self.link.layout, self.link.slicer
        # The payload of a code with fewer bits than chips does not probe every frequency.
        if slicer.levels.unequal or layout.bits_per_symbol < len(layout.means) or layout.payload_chips < _RUN_CHIPS:
            return False
        if slicer.wrong_share(self.ideal_noise) > _MOST_WRONG or self.noise < _FAULTLESS_SIGMA**2:
            return False
        return self.link.equaliser.fitted_share > _FEW_KNOWN or self._is_worse_than(float(self._noises.min()))

    def decided_excerpts(self) -> list[Excerpt]:
        """Runs of decided chips from all through the payloads, without any that a burst has spoilt."""
        link, chips = self.link, self.link.layout.payload_chips
        each = min(math.ceil(_RUNS / len(self.payloads)), chips // _RUN_CHIPS)
        firsts = np.linspace(0, chips - _RUN_CHIPS, each).astype(int).tolist()
        gain = np.median([frame.header.gain / size for frame, size in zip(link.frames, link.sizes, strict=True)])
        runs = [self._run(payload, first, float(gain)) for payload in self.payloads for first in firsts]
        usual = np.median([error for error, _ in runs])
        return [excerpt for error, excerpt in runs if error <= _SPOILT_RUN * usual]

    def _run(self, payload: Payload, first: int, gain_per_size: float) -> tuple[float, Excerpt]:
        """The mean square error of the decided chips from `first`, and their excerpt."""
        layout, slicer, inner = self.link.layout, self.link.slicer, slice(MARGIN, -MARGIN)
        chips, at = payload.read.chips[first : first + _RUN_CHIPS], len(layout.header) + first
        decided = slicer.decide(chips).astype(np.float64)
        forward = payload.frame.forward[at : at + _RUN_CHIPS][None, inner].astype(np.float64)
        _, (size,) = fit_lines(forward, slicer.expected(decided)[inner], np.ones(forward.size))
        start, sent = payload.frame.header.start + at + MARGIN, sent_streams(layout, decided)[:, inner]
        return float(np.mean((chips - decided) ** 2)), Excerpt(sent, 0, [start], [size * gain_per_size])


def demodulate(
    sampler: Sampler, layout: Layout, headers: list[HeaderLock], options: ReceiverSettings, own: OwnEqualiser | None
) -> Demodulation | None:
    """None if no frame holds its lock to the end. The caller has `equaliser_lock` `own`."""
    cleanest = _cleanest(headers)
    starts, gains = [header.start for header in cleanest], [header.gain for header in cleanest]

    def read(sampler: Sampler, link: Calibrated | None) -> Demodulation | None:
        found = link and Demodulation(sampler, link, starts, options)
        return found if found and found.payloads else None

    if own is not None:
        adapted = fit_own(own, sampler, layout, starts, gains[0])
        return read(sampler, calibrate(sampler, layout, headers, adapted, options.level_calibration))

    known = header_excerpts(layout, starts, gains)
    equaliser, pool = train_equaliser(sampler, layout, known, options)
    link = calibrate(sampler, layout, headers, equaliser, options.level_calibration)
    if link and link.slicer.levels.unequal:  # The equaliser took their differences for noise, and bent to them.
        known = header_excerpts(layout, starts, gains, link.slicer.levels.sent)
        equaliser, pool = train_equaliser(sampler, layout, known, options)
        link = calibrate(sampler, layout, headers, equaliser, options.level_calibration)
    found = read(sampler, link)
    if not (found and options.learning and found.could_learn()):
        return found

    sampler = found.sampler
    equaliser, _ = train_equaliser(sampler, layout, known + found.decided_excerpts(), options, pool)
    learnt = read(sampler, calibrate(sampler, layout, headers, equaliser, options.level_calibration))
    if learnt and len(learnt.payloads) >= len(found.payloads) and learnt.payload_noise < found.payload_noise:
        learnt.learnt = True
        return learnt
    return found


def _cleanest(headers: list[HeaderLock]) -> list[HeaderLock]:
    """Up to three headers to train on, spread over the group, without any that a glitch or a fade has spoilt."""
    distortion = np.array([1 / header.match**2 - 1 for header in headers])
    good = np.flatnonzero(distortion <= _CLEAN_DISTORTION * distortion.min() + 1e-3)
    return [headers[index] for index in sorted({good[0], good[len(good) // 2], good[-1]})]

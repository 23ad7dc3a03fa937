"""Reading the payloads with an estimate of the link, and measuring their noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive.acceptance import Trial, is_better
from ocdma_bench.link.receive.chain.link_estimate import EqualisedFrame, LinkEstimate
from ocdma_bench.link.receive.common.layout import PIECE_CHIPS
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search import aided_timing
from ocdma_bench.link.receive.stage3_search.frames import ends_in_step
from ocdma_bench.link.receive.stage6_levels.dropouts import has_dropout
from ocdma_bench.link.receive.stage6_levels.noise import sigma_at_thresholds, sigma_for_share
from ocdma_bench.link.receive.stage7_detection.mlse import Observation
from ocdma_bench.link.receive.stage8_tracking.gain import DetectedPayload, LevelTracker, TrackerState
from ocdma_bench.link.receive.stage8_tracking.timing import follow_decisions
from ocdma_bench.settings.receiver import ReceiverSettings

_SURE_SIGMA = 0.16
"""Below this much noise, the distance to the nearest level understates it by less than 0.03 dB."""
PLAINLY_WORSE = 1.15
"""A payload with this many times the noise power of its training is worse by more than chance."""
_NOISE_FLOOR = 1e-5
"""Smaller differences in noise power are not worth telling: they lie 50 dB below a level."""
_COMPRESSED_STEP = 0.9
"""Larger steps than this change a variance by less than the test for dropouts allows."""
_CALIBRATION_WEIGHTS = 2
"""The offset and the size are fitted to each header."""


@dataclass(frozen=True, eq=False)
class Payload:
    frame: EqualisedFrame
    read: DetectedPayload
    frame_index: int
    """This is the frame's row in the arrays of the `LinkEstimate`."""


class Demodulation:
    """The payloads of those frames that held their lock to the end, and what was learnt on the way."""

    def __init__(self, sampler: Sampler, link: LinkEstimate, trained: list[int], options: ReceiverSettings) -> None:
        """`trained` are the starts of the headers that the equaliser was fitted to."""
        self.sampler = sampler
        self.link = link
        self.options = options
        self.learnt = False
        """This is true if the equaliser was trained on decided chips too."""
        self.spare_feedback_taps: Float64Array = np.zeros(0)
        """The slicer did better without this many feedback taps. Sequence estimation still gains by them."""
        self.burst_power: float | None = None
        """Long bursts give the payloads' decisions this mean square error. It is None unless they were counted."""
        # Chips look better than the payload will, by twice the weights fitted to them for each chip (Akaike).
        is_trained = np.array([frame.header.start in trained for frame in link.frames])
        fitted_share = np.where(is_trained, link.equaliser.fitted_share, 0.0)
        optimism = 1 + 2 * (fitted_share + _CALIBRATION_WEIGHTS / len(link.layout.training))
        self._ideal_noises = link.trial.ideal_noises * optimism
        self._real_noises = link.trial.real_noises * optimism
        median_noise = np.sort(self._ideal_noises)[len(link.frames) // 2]
        self.tracker = LevelTracker(link.layout, link.slicer, math.sqrt(median_noise))
        self.payloads = [payload for index in range(len(link.frames)) if (payload := self._read_frame(index))]
        self.frame_indices = [payload.frame_index for payload in self.payloads]
        if not self.tracker.has_steered:  # Drift that no loop has followed is noise to the payloads.
            self._ideal_noises += link.drift_noises
            self._real_noises += link.drift_noises

    @cached_property
    def ideal_noise(self) -> float:
        """This is the mean square error of the training, with the sent chips fed back."""
        return float(self._ideal_noises[self.frame_indices].mean())

    @property
    def sigma(self) -> float:
        """White Gaussian noise of this size, in levels, would cause as many wrong decisions as the payloads have."""
        # Products give the noise long tails, of which the training is too short to show the end.
        return self.sigma_with_tails if self.link.equaliser.volterra_terms else self._modelled_sigma

    @cached_property
    def sigma_with_tails(self) -> float:
        """This is the modelled noise, or more if more of the payloads' chips than it explains lie near a threshold."""
        if not self.tracker.trusts_decisions or self.link.slicer.levels.unequal:
            return self._modelled_sigma
        chips = np.concatenate([payload.read.chips for payload in self.payloads])
        return max(self._modelled_sigma, sigma_at_thresholds(chips, self.link.trial.noise.shares))

    @cached_property
    def _modelled_sigma(self) -> float:
        """The noise has the shape that the training shows.

        Its size is measured on the payloads if their decisions are nearly all right, or if they are plainly worse than
        the training. Otherwise it is measured on the training.
        """
        if self.burst_power is not None:
            return max(math.sqrt(self.ideal_noise), sigma_for_share(self.burst_power))
        training_noise = float(self._real_noises[self.frame_indices].mean())
        if self.are_decisions_sure or self._is_worse_than(training_noise):
            return self.link.trial.foretold_sigma(self._payload_noise, self._payload_noise)
        return self.link.trial.foretold_sigma(self.ideal_noise, training_noise)

    @property
    def trial(self) -> Trial:
        """No chip of a payload is known, so its errors are foretold from the distance to its own decisions."""
        return Trial(math.sqrt(self._payload_noise))

    def keeps_as_many(self, other: "Demodulation") -> bool:
        """Say whether no more frames are lost than in `other`. Losing a hard frame must never win a trial."""
        return len(self.payloads) >= len(other.payloads)

    @property
    def are_decisions_sure(self) -> bool:
        """This is true if nearly every chip of the payloads lies nearest to the level that was sent."""
        return max(self._payload_noise, self.ideal_noise) < _SURE_SIGMA**2 and not self.link.slicer.levels.unequal

    @property
    def payload_is_worse_than_training(self) -> bool:
        return self._is_worse_than(float(self._real_noises.min()))

    @cached_property
    def _payload_noise(self) -> float:
        """This is the mean square distance from the nearest level, which is too little where errors are common."""
        return sum(payload.read.error for payload in self.payloads) / len(self.payloads)

    def _is_worse_than(self, noise: float) -> bool:
        # Unequal users put chips between the levels even without noise.
        return self._payload_noise > PLAINLY_WORSE * (noise + self.tracker.off_level) + _NOISE_FLOOR

    def has_dropout(self, observed: Float32Array, noise: float) -> bool:
        """Say whether the signal is gone for a stretch of `DetectedPayload.observed`, given the `noise` of y."""
        slicer = self.link.slicer
        # With feedback it is z, in which a compressed stretch of levels would pass for dark beside the noise of y.
        if slicer.feedback.size and slicer.levels.least_step < _COMPRESSED_STEP:
            observed = slicer.straighten(observed)
        return has_dropout(observed, self.link.layout, noise)

    def _read_frame(self, index: int) -> Payload | None:
        """Read one payload, or return None if its frame is lost."""
        layout = self.link.layout
        frame = self.link.frames[index]
        first = len(layout.header)
        stop = first + layout.payload_chips
        state = self.link.start_state(index, self.tracker.pivot, self.options.tracking)
        droop = None if frame.droop is None else frame.droop[first:stop]
        read = self._read(frame.header.start + first, frame.forward[first:], layout.payload_chips, droop, state)
        if not (frame.header.followed or self._ends_in_step(frame.forward[stop:])):
            return None
        if layout.is_framed and self.has_dropout(read.observed, self._ideal_noises[index]):
            return None
        return Payload(frame, read, index)

    @cached_property
    def _expected_postamble(self) -> Float64Array:
        return self.link.slicer.expected(self.link.layout.postamble)

    @cached_property
    def _cost_weights(self) -> Float32Array:
        return self.link.trial.cost_weights(self.ideal_noise)

    def _ends_in_step(self, postamble: Float32Array) -> bool:
        """Say whether the equaliser's output after a payload is its postamble. A pattern has none to miss."""
        return not self.link.layout.is_framed or ends_in_step(postamble, self._expected_postamble)

    def _read(
        self, first: int, forward: Float32Array, count: int, droop: Float32Array | None, state: TrackerState
    ) -> DetectedPayload:
        """Detect `count` chips from chip `first`. If timing by decisions moves them, `forward` is changed to match."""
        checkpoint()
        tracker = self.tracker
        equaliser = self.link.equaliser
        read = tracker.run(forward[:count], droop, state)
        if self.sampler.clock.method == aided_timing.METHOD and tracker.trusts_decisions:
            clock = follow_decisions(self.sampler, equaliser, tracker, first, count, droop, state)
            moved = self.sampler.with_clock(clock)
            # The change is added to `forward`, since that may have had its pick-up removed.
            retimed = forward + equaliser.apply(moved, first, len(forward))[0]
            retimed -= equaliser.apply(self.sampler, first, len(forward))[0]
            again = tracker.run(retimed[:count], droop, state)
            # A loop that has slipped by whole chips looks as good on its decisions, but not on the postamble.
            if is_better(again.trial, read.trial) and self._ends_in_step(retimed[count:]):
                self.sampler = moved
                forward[:] = retimed
                read = again
        if self.options.tracking:
            read = tracker.refine(read, forward[:count], droop, state)
        return read

    def read_on(self, margin_chips: int, pause_chips: int) -> Iterator[DetectedPayload]:
        """Read on from the last payload to `margin_chips` before the record's end, a piece at a time.

        One piece ends `pause_chips` after the header, so that what follows cannot disturb its tracking.
        """
        last = self.payloads[-1]
        layout = self.link.layout
        first = last.frame.header.start + layout.chips
        pause = first - layout.payload_chips + pause_chips
        state = last.read.end
        while (remaining := self.sampler.clock.count(self.sampler.record.size) - margin_chips - first) > 0:
            count = min(remaining, PIECE_CHIPS)
            if first < pause:
                count = min(count, pause - first)
            forward, droop = self.link.equaliser.apply(self.sampler, first, count)
            if droop is not None:
                droop -= np.float32(last.frame.droop_offset)
            state = replace(state, trend=state.trend._replace(centre_slope=0.0))
            read = self._read(first, forward, count, droop, state)
            yield read
            first += count
            state = read.end

    def observation(self, payload: Payload, observed: Float32Array | None = None) -> Observation | None:
        """Return what sequence estimation needs of `payload`, or of its longer `observed`.

        Without feedback no chip bears on another, so there is nothing to estimate, and the answer is None.
        """
        layout = self.link.layout
        slicer = self.link.slicer
        taps = slicer.feedback.shape[1]
        if not taps:
            return None
        values = payload.read.observed if observed is None else observed
        chips = len(values)
        if layout.is_framed:  # The payload's last chips still show in the postamble.
            after = slice(len(layout.header) + layout.payload_chips, len(layout.header) + layout.payload_chips + taps)
            tail = payload.frame.forward[after]
            if payload.frame.droop is not None:
                tail = tail + payload.frame.droop[after].cumsum()
            trend = payload.read.end.trend
            unexplained = (tail - trend.centre) / trend.size + self.tracker.pivot - self._expected_postamble[:taps]
            values = np.concatenate([values, unexplained], dtype=np.float32)
        values[:taps] -= slicer.after_header[: len(values)]
        return Observation(values, chips, slicer, self.ideal_noise, self._cost_weights)

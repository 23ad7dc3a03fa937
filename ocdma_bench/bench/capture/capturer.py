"""Take captures at one setting of the bench. The way in is `start_capturer`.

For each capture, the generator is loaded with a frame of fresh payload, the scope takes a record, and the light is
confirmed to be still as it was set.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from instruments.roles import ScopeSetup
from instruments.trace import Trace
from ocdma_bench.aliases import BitArray
from ocdma_bench.bench.capture.loading import Loader
from ocdma_bench.bench.capture.planning.frame_length import GUARD_CHIPS
from ocdma_bench.bench.capture.planning.plan import CapturePlan, ensure_whole_frame, plan_capture
from ocdma_bench.bench.capture.ranging import CLIPPED_FRACTION, Extent, VerticalRange, find_range
from ocdma_bench.bench.rig import detector_of
from ocdma_bench.bench.safety.cable import peak_at_scope_v
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.bench.safety.limits import peak_power_dbm
from ocdma_bench.decibels import dbm_to_w
from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import segment_info
from ocdma_bench.notices import RunEvent
from ocdma_bench.storage.records import Capture, utc_now

_MOST_WIDENINGS = 3
"""A simulated record that is clipped is digitised again at most this often."""
_HEADROOM = 1.2
"""The first screen reaches this many times the expected peak."""
_DC_UNDERSHOOT = 0.2
_AC_UNDERSHOOT = 0.7
"""The first screen also reaches this share of the peak to the other side of 0 V, by the detector's coupling."""
_CAPTURE_INDEX_BITS = 32
"""A payload's number holds the capture's index in this many low bits, and the request's key above them."""
_COUNTED_NOISE = 0
_RANGING_NOISE = 1
"""These keep the simulated noise of the records that count apart from that of the records that find the range."""


@dataclass(frozen=True, eq=False)
class Request:
    """A request says what to capture. Another `key` gives other payload and, on the simulated bench, other noise."""

    transmitter: Transmitter
    key: int = 0
    bits: int | None = None
    """No record is longer than is needed to count this many bits."""
    point: dict[str, Any] = field(default_factory=dict)
    """These are the values that a campaign has swept to, which are stored with the captures."""


class Capturer:
    """A capturer takes the captures of one request, by their index.

    A simulated capture depends only on the request and its index, so any process can take it and get the same.
    """

    def __init__(self, light: LightControl, request: Request, plan: CapturePlan) -> None:
        """Load the first frame, switch the drive on, and range the scope. The light must be on already."""
        self.plan = plan
        self.transmitter = plan.transmitter
        self._light = light
        self._rig = light.rig
        self._key = request.key
        self._loader = Loader(self._rig.generator, plan)
        self._chip_rate_hz = self._loader.load(self._payload(0), lambda: self._payload(0))
        light.enable_drive()
        self.first_power_w = self._signal_power_w(light.read_power_w(self.transmitter.settings))
        """This is the mean power at the detector as the drive went on, or None if no meter sees the signal."""
        self._screen = self._range_scope()
        info = segment_info(self.transmitter, self._chip_rate_hz, self._rig.origin)
        self.info = replace(info, instruments=self._rig.snapshot(), point=request.point)
        """This describes what all the captures have in common, for the receiver and the run file."""

    def capture(self, index: int, flips: Counter[int] | None = None) -> Capture:
        """Take capture number `index`. `flips` says how many bits to invert as they are sent, by column of the code."""
        payload = self._payload(index)
        sent, events = self._with_flips(payload, flips or Counter())
        self._loader.load(sent, lambda: self._payload(index + 1))
        trace = self._acquire(index)
        power_w = self._signal_power_w(self._light.confirm(self.transmitter.settings))
        if self._rig.optics is None:  # A simulated capture must not depend on those before it.
            events += self._screen.follow(trace)
        if flips:
            trace = self._one_frame(trace)
        return Capture(index, utc_now(), trace, payload, power_w, (*self._rig.take_events(), *events))

    def _payload(self, index: int) -> BitArray:
        return self.transmitter.payload((self._key << _CAPTURE_INDEX_BITS) + index)

    def _with_flips(self, payload: BitArray, flips: Counter[int]) -> tuple[BitArray, list[RunEvent]]:
        """Return a copy of `payload` with bits inverted at even intervals, and an event that declares each user's."""
        sent = payload.copy()
        events = []
        for column, count in flips.items():
            sent[np.arange(count) * len(sent) // count, column] ^= 1
            words = "Inverted {count} of the bits of user {user} on purpose."
            events.append(RunEvent("inserted", words, count=count, user=self.transmitter.user_numbers[column]))
        return sent, events

    def _signal_power_w(self, power_w: float | None) -> float | None:
        """Return the signal's power, or None with a one-shot generator: the meter then sees the idle level."""
        return None if self._rig.generator.limits.one_shot else power_w

    def _range_scope(self) -> VerticalRange:
        """Fit the screen to the signal with short records, and then set the scope up for records of full length."""
        scope = self._rig.scope
        guess = replace(self._first_guess(), samples=self.plan.probe_samples)
        ranged = find_range(scope, guess, lambda: self._rig.acquire((self._key, _RANGING_NOISE, 0)))
        full_length = replace(ranged, samples=self.plan.setup.samples)
        return VerticalRange(scope, ensure_whole_frame(scope, full_length, self.plan.least_chips, self._chip_rate_hz))

    def _first_guess(self) -> ScopeSetup:
        """Return the planned set-up, with a screen that holds the largest signal that these settings can give."""
        settings = self.transmitter.settings
        scope_ohm = settings.scope.impedance_ohm
        if settings.detector.is_cable:
            edge_v = _HEADROOM * peak_at_scope_v(self.transmitter, self._rig.generator.limits, scope_ohm)
            return replace(self.plan.setup, low_v=-edge_v, high_v=edge_v)
        detector = detector_of(settings)
        peak_w = min(dbm_to_w(peak_power_dbm(settings, self._rig)), detector.saturation_w)
        peak_v = peak_w * detector.volts_per_watt(scope_ohm)  # It is negative if the detector inverts.
        undershoot = _AC_UNDERSHOOT if detector.ac_corner_hz else _DC_UNDERSHOOT
        low_v, high_v = sorted([-undershoot * peak_v, _HEADROOM * peak_v])
        return replace(self.plan.setup, low_v=low_v, high_v=high_v)

    def _acquire(self, index: int) -> Trace:
        """Take the record of capture `index`. Whatever it looks like, it is the one that counts."""
        key = (self._key, _COUNTED_NOISE, index)
        screen = self._screen
        trace = self._rig.acquire(key)
        if self._rig.optics is None or trace.clipped_fraction <= CLIPPED_FRACTION:
            return trace
        # A simulated range cannot learn from other captures, so the very same light and noise are digitised wider.
        setup = screen.setup
        for _ in range(_MOST_WIDENINGS):
            extent = Extent.of(trace)
            if extent.clipped_fraction > CLIPPED_FRACTION:
                screen.widen(extent)
                trace = self._rig.acquire(key)
        screen.show(setup)
        return trace

    def _one_frame(self, trace: Trace) -> Trace:
        """Cut a record to its first whole frame, so that the generator's loop does not repeat an inserted error.

        A record in which no frame is found stays whole.
        """
        samples_per_chip = trace.sample_rate_hz / self._chip_rate_hz
        frame = self.transmitter.frame
        with suppress(NoLockError):
            start = receive(trace.codes, samples_per_chip, frame, None, trace.clip_codes).frame_starts[0]
            first = max(0, int(start - GUARD_CHIPS * samples_per_chip))
            codes = trace.codes[first : int(start + (frame.chips + GUARD_CHIPS) * samples_per_chip)]
            return replace(trace, codes=codes, start_s=trace.start_s + first * trace.sample_interval_s)
        return trace


def start_capturer(light: LightControl, request: Request) -> Capturer:
    """Plan the captures, switch on, and range the scope. Switching off again is the caller's duty."""
    plan = plan_capture(request.transmitter, light.rig, request.bits)
    light.switch_on(request.transmitter)
    return Capturer(light, request, plan)

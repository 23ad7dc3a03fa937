"""Take captures at one setting: load fresh payload, acquire, and look at the light."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.roles import ScopeSetup
from instruments.trace import Trace
from ocdma_bench.bench.capture.loading import Loader
from ocdma_bench.bench.capture.planning.frame_length import GUARD_CHIPS
from ocdma_bench.bench.capture.planning.plan import CapturePlan, ensure_whole_frame, plan_capture
from ocdma_bench.bench.capture.ranging import CLIPPED_FRACTION, Extent, VerticalRange, find_range
from ocdma_bench.bench.rig import detector_of
from ocdma_bench.bench.safety.cable import peak_at_scope_v
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.bench.safety.limits import peak_power_dbm
from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import segment_info
from ocdma_bench.notices import RunEvent
from ocdma_bench.storage.records import Capture, utc_now

_MOST_WIDENINGS = 3
_HEADROOM = 1.2
"""The first screen reaches this many times the expected peak."""
_CAPTURE_INDEX_BITS = 32


@dataclass(frozen=True, eq=False)
class Request:
    """A request says what to capture. Another `key` gives other payload and, on the simulated bench, other noise."""

    transmitter: Transmitter
    key: int = 0
    bits: int | None = None
    """Records are no longer than these call for."""
    point: dict[str, Any] = field(default_factory=dict)


class Capturer:
    """`start_capturer` makes one. A simulated capture depends only on the request and its index, whoever takes it."""

    def __init__(self, light: LightControl, request: Request, timing: CapturePlan) -> None:
        rig = light.rig
        transmitter = timing.transmitter
        self._rig = rig
        self._light = light
        self.transmitter = transmitter
        self._key = request.key
        self.plan = timing
        self._loader = Loader(rig.generator, timing)
        self._chip_rate_hz = self._loader.load(self._payload(0), lambda: self._payload(0))
        light.enable_drive()
        self.first_power_w = self._signal_power_w(light.read_power_w(transmitter.settings))
        probe = replace(self._first_guess(), samples=self.plan.probe_samples)
        probe = find_range(rig.scope, probe, lambda: rig.acquire((self._key, 1, 0)))
        ranged = replace(probe, samples=self.plan.setup.samples)
        setup = ensure_whole_frame(rig.scope, ranged, self.plan.least_chips, self._chip_rate_hz)
        self._screen = VerticalRange(rig.scope, setup)
        info = segment_info(transmitter, self._chip_rate_hz, rig.origin)
        self.info = replace(info, instruments=rig.snapshot(), point=request.point)

    def capture(self, index: int, flips: Counter[int] | None = None) -> Capture:
        """Capture number `index`. `flips` says how many bits to invert at the transmitter, by column of the code."""
        payload = self._payload(index)
        sent = payload.copy()
        events = list[str]()
        for column, count in (flips or {}).items():
            sent[np.arange(count) * len(sent) // count, column] ^= 1
            words = "Inverted {count} of the bits of user {user} on purpose."
            events.append(RunEvent("inserted", words, count=count, user=self.transmitter.user_numbers[column]))
        self._loader.load(sent, lambda: self._payload(index + 1))
        trace = self._acquire(index)
        power_w = self._signal_power_w(self._light.confirm(self.transmitter.settings))
        if self._rig.optics is None:
            events += self._screen.follow(trace)
        trace = self._one_frame(trace) if flips else trace
        return Capture(index, utc_now(), trace, payload, power_w, (*self._rig.take_events(), *events))

    def _signal_power_w(self, power_w: float | None) -> float | None:
        """Return the signal's power, or None with a one-shot generator: the meter then sees the idle level."""
        return None if self._rig.generator.limits.one_shot else power_w

    def _payload(self, index: int) -> NDArray[np.uint8]:
        return self.transmitter.payload((self._key << _CAPTURE_INDEX_BITS) + index)

    def _first_guess(self) -> ScopeSetup:
        settings = self.transmitter.settings
        if settings.detector.is_cable:
            peak_v = _HEADROOM * peak_at_scope_v(
                self.transmitter, self._rig.generator.limits, settings.scope.impedance_ohm
            )
            return replace(self.plan.setup, low_v=-peak_v, high_v=peak_v)
        detector = detector_of(settings)
        peak_w = min(1e-3 * 10 ** (peak_power_dbm(settings, self._rig) / 10), detector.saturation_w)
        peak_v = peak_w * detector.volts_per_watt(settings.scope.impedance_ohm)
        low_v, high_v = sorted([-(0.7 if detector.ac_corner_hz else 0.2) * peak_v, _HEADROOM * peak_v])
        return replace(self.plan.setup, low_v=low_v, high_v=high_v)

    def _acquire(self, index: int) -> Trace:
        """Whatever the record looks like, it is the one that counts."""
        key = (self._key, 0, index)
        screen = self._screen
        trace = self._rig.acquire(key)
        if self._rig.optics is None or trace.clipped_fraction <= CLIPPED_FRACTION:
            return trace
        # A simulated range cannot learn from other captures, so the very same light and noise are digitised wider.
        setup = screen.setup
        for _ in range(_MOST_WIDENINGS):
            if (extent := Extent.of(trace)).clipped_fraction > CLIPPED_FRACTION:
                screen.widen(extent)
                trace = self._rig.acquire(key)
        screen.show(setup)
        return trace

    def _one_frame(self, trace: Trace) -> Trace:
        """Cut a record to its first whole frame, so that the generator's loop does not repeat an inserted error."""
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

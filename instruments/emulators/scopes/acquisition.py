"""A scope's trigger system and memory, in front of a scope role."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from threading import Event, Lock, Thread
from time import monotonic
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.cables import LOGIC_HIGH_V, Shot, SyncCable
from instruments.errors import CancelledError, InstrumentError
from instruments.roles import Scope, ScopeSetup

EXTERNAL = 0
_TICK_S = 0.005
_AUTO_TRIGGER_S = 0.02
_OPEN_INPUT_NOISE = 0.05
"""An input with no cable shows noise with this share of the converter's span as its deviation."""


@dataclass
class ScopeInput:
    """The settings of one input. Its volts are as displayed, which is those at the input times the probe ratio."""

    on: bool
    scale_v: float
    fine_scale: bool = False
    probe: float = 1.0
    offset_v: float = 0.0
    position_div: float = 0.0
    coupling: str = "DC"
    impedance_ohm: float = 1e6
    trigger_level_v: float = 0.0
    inverted: bool = False
    cabled: bool = True
    """This is false while the channel records from another connector than the one with the cable."""
    differential: bool = False
    """The neighbouring input is subtracted. It carries only noise."""
    filter_hz: float | None = None

    def set_probe(self, ratio: float) -> None:
        change = ratio / self.probe
        self.probe = ratio
        self.scale_v *= change
        self.offset_v *= change
        self.trigger_level_v *= change


@dataclass(frozen=True)
class Sweep:
    """The settings that one acquisition is made with."""

    rate_hz: float
    points: int
    start_s: float
    channels: dict[int, ScopeInput]
    centre_v: float
    span_v: float
    """The signal channel's ADC covers this much about `centre_v`."""
    source: int
    """A channel, or EXTERNAL."""
    level_v: float
    """The trigger level is in volts at the input, and not as displayed."""
    auto: bool


@dataclass(frozen=True, eq=False)
class HeldRecord:
    sweep: Sweep
    signal: NDArray[np.float32]
    """(points,) displayed volts on the signal channel, infinite where clipped."""
    triggered: bool
    quirks: frozenset[str] = frozenset()
    cache: dict[Any, Any] = field(default_factory=dict)


class Digitiser:
    """Takes records of the signal on one channel. Every other input carries the sync cable."""

    def __init__(self, scope: Scope, channel: int, sync: SyncCable) -> None:
        self.channel = channel
        self.sync = sync
        self._scope = scope
        self._lock = Lock()
        self._setup: ScopeSetup | None = None
        self._noise = np.random.default_rng(0)

    def capture(self, sweep: Sweep, synced: bool, cancel: Event | None = None) -> NDArray[np.float32]:
        channel = sweep.channels[self.channel]
        if not channel.on or channel.coupling == "GND":
            return np.zeros(sweep.points, np.float32)
        if not channel.cabled:
            return self._open_input(sweep)
        sign = -1 if channel.inverted else 1
        volts = self._digitise(replace(sweep, centre_v=sign * sweep.centre_v), synced, cancel)
        volts *= sign
        if channel.differential:
            volts -= self._open_input(sweep)
        if channel.filter_hz is not None and np.isfinite(volts).all():
            spectrum = np.fft.rfft(volts)
            spectrum[np.fft.rfftfreq(volts.size, 1 / sweep.rate_hz) > channel.filter_hz] = 0
            volts = np.fft.irfft(spectrum, volts.size).astype(np.float32)
        return volts

    def _open_input(self, sweep: Sweep) -> NDArray[np.float32]:
        return self._noise.standard_normal(sweep.points, np.float32) * np.float32(_OPEN_INPUT_NOISE * sweep.span_v)

    def _digitise(self, sweep: Sweep, synced: bool, cancel: Event | None) -> NDArray[np.float32]:
        channel = sweep.channels[self.channel]
        limits = self._scope.limits
        half_v = min(max(sweep.span_v / channel.probe, limits.span_v.low * 1.001), limits.span_v.high * 0.999) / 2
        rate_hz = min(sweep.rate_hz, limits.max_sample_rate_hz, sweep.rate_hz * limits.max_samples / sweep.points)
        # Half a step down, the levels of an 8-bit role fall on this scope's own, and nothing is rounded twice.
        centre_v = sweep.centre_v / channel.probe - half_v / 256
        setup = ScopeSetup(
            sample_rate_hz=rate_hz,
            samples=min(int(np.ceil(sweep.points * rate_hz / sweep.rate_hz)), limits.max_samples),
            low_v=centre_v - half_v,
            high_v=centre_v + half_v,
            impedance_ohm=channel.impedance_ohm,
            coupling="ac" if channel.coupling == "AC" else "dc",
            trigger="external" if synced else "free",
        )
        with self._lock:
            if setup != self._setup:
                self._scope.configure(setup)
                self._setup = setup
            trace = self._scope.acquire(cancel=cancel)
        codes = trace.codes
        if abs(trace.sample_rate_hz / sweep.rate_hz - 1) > 1e-9 or codes.size < sweep.points:
            at = np.arange(sweep.points) * (trace.sample_rate_hz / sweep.rate_hz)
            codes = np.interp(at, np.arange(codes.size), codes)
        codes = codes[: sweep.points]
        volts = codes.astype(np.float32) * np.float32(trace.scale_v * channel.probe)
        volts += np.float32(trace.offset_v * channel.probe)
        if trace.clip_codes:
            volts[codes <= trace.clip_codes[0]] = -np.inf
            volts[codes >= trace.clip_codes[1]] = np.inf
        return volts


class SingleShot:
    """One single-shot acquisition, which runs in the background from the moment it is made."""

    def __init__(
        self,
        digitiser: Digitiser,
        sweep: Sweep,
        arm_s: float,
        quirks: frozenset[str],
        finish: Callable[[HeldRecord | InstrumentError], None],
    ) -> None:
        self.quirks = quirks
        self.polled_at = 0.0
        self._digitiser = digitiser
        self._sweep = sweep
        self._finish = finish
        self._ready_at = monotonic() + arm_s
        self._stage: Literal["waiting", "triggered", "done"] = "waiting"
        self._forced = self._forced_sync = False
        self._shot: Shot | None = None
        self._cancel = Event()
        digitiser.sync.listener = self._hear
        self._thread = Thread(target=self._run, name="emulated acquisition", daemon=True)
        self._thread.start()

    @property
    def stage(self) -> Literal["arming", "waiting", "triggered", "done"]:
        return "arming" if self._stage == "waiting" and monotonic() < self._ready_at else self._stage

    @property
    def has_sync(self) -> bool:
        """Whether a looping generator is sending edges that it can trigger on."""
        return self._on_sync() and self._digitiser.sync.repeating

    def force(self, synced: bool = False) -> None:
        """Trigger now, or with `synced` where the generator's loop starts. It is missed while still arming."""
        self._forced_sync |= synced and self.stage == "waiting"
        self._forced |= self.stage == "waiting"

    def cancel(self) -> None:
        self._cancel.set()

    def wait(self, timeout_s: float) -> bool:
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _hear(self, shot: Shot) -> None:
        if self.stage == "waiting" and self._shot is None and (self._on_signal() or self._on_sync()):
            self._shot = shot

    def _on_signal(self) -> bool:
        return self._sweep.source == self._digitiser.channel

    def _on_sync(self) -> bool:
        return not self._on_signal() and 0 < self._sweep.level_v < LOGIC_HIGH_V

    def _run(self) -> None:
        try:
            while not self._cancel.wait(_TICK_S):
                starved = "poll-starves" in self.quirks and monotonic() - self.polled_at < 0.04
                if self.stage == "arming" or "no-trigger" in self.quirks or starved:
                    continue
                if (record := self._try_trigger()) and not self._cancel.is_set():
                    self._finish(record)
                    return
        except CancelledError:
            pass
        except InstrumentError as error:
            self._finish(error)
        finally:
            self._stage = "done"

    def _try_trigger(self) -> HeldRecord | None:
        sweep = self._sweep
        shot = self._shot
        synced = shot is not None or self.has_sync or self._forced_sync
        waited = monotonic() > self._ready_at + _AUTO_TRIGGER_S
        regardless = self._forced or (sweep.auto and waited)
        if synced or regardless:
            self._stage = "triggered"
        elif not (waited and self._on_signal()):  # It takes a whole record to see whether the signal crosses the level.
            return None
        with shot(sweep.start_s, sweep.points / sweep.rate_hz) if shot else nullcontext():
            volts = self._digitiser.capture(sweep, synced, self._cancel)
        level_v = sweep.level_v * sweep.channels[self._digitiser.channel].probe
        triggered = synced or self._forced or (self._on_signal() and volts.min() < level_v < volts.max())
        if triggered or regardless:
            return HeldRecord(sweep, volts, bool(triggered), self.quirks)
        self._cancel.wait(0.05)
        return None

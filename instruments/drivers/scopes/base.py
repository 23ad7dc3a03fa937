"""What all scopes share: learning the true record, and refusing one that is stale, short or taken otherwise."""

import math
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from threading import Event
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.cancelling import cancelled_by
from instruments.drivers.base import ScpiDriver, Spec, describe_changes
from instruments.drivers.precautions import on_channel
from instruments.drivers.scopes.modes import RECORD_READY
from instruments.drivers.scopes.table import ScopeTable
from instruments.errors import CancelledError, InstrumentError, LimitError
from instruments.profiles import ProfileTable
from instruments.roles import Precaution, Range, ScopeLimits, ScopeSetup, State
from instruments.trace import Trace
from instruments.transport.port import Fault
from instruments.transport.scpi import ScpiLink

_RECORD_TRIALS = 8
_HIGHEST_AIM = 2.0
"""The aim may rise to this many times the top rate, since some scopes give half of what their settings imply."""
_LONGEST_WHOLE = 2.5
"""A record that lasts more than this many times what was asked for is read only in part."""
_MOST_SURPLUS = 10_000_000
"""A record with this many samples more than were asked for is also read only in part."""
SLACK = 1e-3
"""Replies are rounded, so a rate or a length this much too small still counts."""
_GUARDED = ("scale_v", "centre_v", "coupling", "impedance", "jumpers")

Fire = Callable[[], None] | None
ModeQueries = Mapping[str, tuple[Precaution, str]]
"""Queries that are precautions, by their names in `state`. `{}` stands for the channel."""


class ScopeDriver(ScpiDriver):
    """The base of scope drivers. Subclasses supply the commands. Channels are numbered from 1."""

    table_type: ClassVar[type[ProfileTable]] = ScopeTable
    """It has a method `limits`, as `ScopeTable` does."""
    sends_setup = True
    status_query: ClassVar[str]
    top_rate_advice: ClassVar[str] = ""
    operator_queries: ClassVar[ModeQueries] = {}
    """These settings shape a record, and are left to the operator. They are recorded and watched."""

    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, spec)
        self.limits: ScopeLimits = self.table.limits(spec.identity.model)
        self.asked: ScopeSetup | None = None
        self.cycle_unseen = False
        """Set by `arm` if the scope was never seen to run, so that only the record can show whether it did."""
        self._timed_for: tuple[object, ...] | None = None
        self._rate_hz = 0.0
        self._samples = 0
        self._state: State = {}
        """The settings as they were read after the set-up."""
        self._records = 0
        self._last_record: int | None = None
        """Checksum of the record that the scope holds."""

    def configure(self, setup: ScopeSetup) -> ScopeSetup:
        self._check(setup)
        with self.link.turn():
            self._state = {}
            return self.keep("set-up", lambda: self._apply(setup))

    def acquire(self, fire: Fire = None, cancel: Event | None = None) -> Trace:
        with cancelled_by(cancel), self.link.turn():
            if "set-up" not in self._kept:
                raise InstrumentError(f"{self.label} is not set up. Call configure() before acquire().")
            self._records = 0
            try:
                trace = self.run(lambda: self._acquire(fire))
            except BaseException:
                # The scope may now hold a record that was never read, and which no checksum would give away.
                self._restored_on = 0
                raise
            if retaken := self._records - 1:
                records = "record" if retaken == 1 else "records"
                self.log(f"dropped {retaken} {records} for that, and took another")
            return replace(trace, retaken=retaken)

    def prepare(self) -> None:
        self._timed_for = None

    @property
    def channel(self) -> int:
        return self.asked.channel if self.asked else 1

    @property
    def triggered(self) -> bool:
        """Whether records wait for an edge, and are not forced."""
        return self.asked is not None and self.asked.trigger != "free"

    def read_state(self) -> State:
        return {"channel": self.channel, **self.read_operator_settings(), **self.read_settings()}

    def read_modes(self, queries: ModeQueries) -> State:
        """Read the detector's channel. A mode that cannot be read is left out."""
        state: State = {}
        for name, (precaution, query) in queries.items():
            reply = self.read_mode(on_channel(precaution, self.channel), query.format(self.channel))
            if reply is not None:
                state[name] = reply
        return state

    def read_mode(self, precaution: Precaution, query: str) -> str | None:
        return self.precautions.query(precaution, query)

    def read_operator_settings(self) -> State:
        return self.read_modes(self.operator_queries)

    def read_settings(self) -> State:
        """Read the settings that the set-up sets, and so could set again."""
        raise NotImplementedError

    def read_guarded(self) -> State:
        """Read what the guards, the ranging and the result rely on, and the lab's own commands may not change."""
        settings = self.read_settings()
        guarded = {*_GUARDED, *self.confirmed_modes()}
        return {name: value for name, value in settings.items() if name in guarded}

    def confirmed_modes(self) -> list[str]:
        """Return the names in `state` of the modes that shape a record, and that the result would give no hint of."""
        return []

    def stop(self) -> None:
        raise NotImplementedError

    def set_inputs(self, setup: ScopeSetup, source: int) -> tuple[float, float]:
        """Set the channels and the trigger, and return the screen's edges.

        `source` is the trigger's channel, or the detector's if the trigger has none.
        """
        raise NotImplementedError

    def set_record(self, rate_hz: float, duration_s: float, channels: int) -> None:
        """Aim at this rate or more for this long from the trigger, with `channels` on. The rate comes first."""
        raise NotImplementedError

    def take(self, fire: Fire, force: bool, timeout_s: float) -> None:
        """Leave a new record in the scope. With `force`, it waits for no trigger."""
        self.arm(force)
        if fire is not None:
            fire()
        awaited = "record from a forced trigger" if force or not self.asked else f"trigger on {self.asked.trigger}"
        self.wait(lambda: self.finished(force), timeout_s, f"`{self.status_query}` shows no {awaited}")

    def arm(self, force: bool) -> None:
        """Start a single acquisition. Return once a trigger would be taken, or already has been."""
        raise NotImplementedError

    def finished(self, force: bool) -> bool:
        """Return whether the record is complete. If it is not and `force` is set, trigger it."""
        raise NotImplementedError

    def read_record(self, channel: int, duration_s: float) -> Trace:
        """Read the held record, which was set up to last `duration_s`. No sample is skipped."""
        raise NotImplementedError

    def samples_to_read(self, depth: int, interval_s: float, duration_s: float) -> int:
        """Return how many of a record's samples to fetch.

        A record is read whole, unless its surplus is slow to fetch or holds the idle time after a single shot.
        """
        asked = max(1, math.ceil(duration_s / interval_s * (1 - 1e-9)))
        if self.triggered or depth > min(_LONGEST_WHOLE * asked, asked + _MOST_SURPLUS):
            return min(depth, asked)
        return depth

    def read_codes(self, command: str, dtype: str, count: int) -> NDArray[Any]:
        """Read (count,) codes from one block. They stay in the memory that it was received into."""
        size = count * np.dtype(dtype).itemsize
        payload = self.link.query_block(command, size)
        if not payload:  # It was asked too soon, as a new record would be. So this one is asked for again.
            self.precautions.write(RECORD_READY, "*WAI")
            payload = self.wait(lambda: self.link.query_block(command, size), self.settle_s, f"`{command}` is empty")
        if len(payload) != size:
            raise Fault(f"`{command}` gave {len(payload)} bytes where {size} were due")
        return np.frombuffer(payload, dtype)

    def trial_record(self, duration_s: float) -> tuple[float, int]:
        """Force a record that is never counted, and return its sample rate and its length."""
        self._last_record = None
        self._take(None, True, duration_s)
        trace = self._read_new(duration_s)
        if self.cycle_unseen:  # That may have been an old record. A second one must differ from it.
            self._take(None, True, duration_s)
            trace = self._read_new(duration_s)
        return float(f"{trace.sample_rate_hz:.12g}"), trace.codes.size

    def _check(self, setup: ScopeSetup) -> None:
        limits = self.limits
        Range(1, limits.channels, "").check(f"{self.label}, channel", setup.channel)
        Range(1, limits.max_sample_rate_hz, "Sa/s").check(f"{self.label}, sample rate", setup.sample_rate_hz)
        Range(1, limits.max_samples, "samples").check(f"{self.label}, record", setup.samples)
        Range(0, limits.span_v.high * (1 + 1e-9), "V").check(f"{self.label}, span", setup.high_v - setup.low_v)
        Range(-10, 10, "V").check(f"{self.label}, trigger level", setup.trigger_level_v)
        if limits.only_50_ohm and (setup.impedance_ohm, setup.coupling) != (50, "dc"):
            raise LimitError(f"{self.label} has only DC-coupled 50 ohm inputs. Set scope.impedance_ohm = 50.")
        triggers = ["free", *(f"ch{n}" for n in range(1, limits.channels + 1))]
        if limits.has_external_trigger:
            triggers.append("external")
        if setup.trigger not in triggers:
            raise LimitError(f"{self.label} has no trigger {setup.trigger!r}. Choose from {', '.join(triggers)}.")

    def _apply(self, setup: ScopeSetup) -> ScopeSetup:
        self.asked = setup
        self.stop()
        source = int(setup.trigger[2:]) if setup.trigger.startswith("ch") else setup.channel
        low_v, high_v = self.set_inputs(setup, source)
        timed_for = (setup.sample_rate_hz, setup.samples, setup.channel, source)
        if timed_for != self._timed_for:
            self._timed_for = None
            self._find_record(setup, len({setup.channel, source}))
            self._timed_for = timed_for
        else:
            self.send_setup(self.read_guarded)
        self.check_errors("the set-up commands")
        operator_settings = self.read_operator_settings()
        changes = describe_changes(self._state, operator_settings)
        self._state = {"channel": self.channel, **operator_settings, **self.read_settings()}
        if changes:
            raise InstrumentError(
                f"{self.label} no longer records as it did: {changes}. Leave its panel alone, and start again."
            )
        return replace(setup, sample_rate_hz=self._rate_hz, samples=self._samples, low_v=low_v, high_v=high_v)

    def _find_record(self, setup: ScopeSetup, channels: int) -> None:
        """Set the timebase, and take a trial record: only that shows the rate and length the scope will really give."""
        rate_hz = setup.sample_rate_hz
        duration_s = setup.samples / rate_hz
        highest_hz = _HIGHEST_AIM * self.limits.max_sample_rate_hz
        for _ in range(_RECORD_TRIALS):
            self.set_record(rate_hz, duration_s, channels)
            self.send_setup(self.read_guarded)
            true_hz, samples = self.trial_record(duration_s)
            if true_hz >= setup.sample_rate_hz * (1 - SLACK):
                self._rate_hz = true_hz
                self._samples = samples
                if (length_s := samples / true_hz) < duration_s * (1 - SLACK):
                    self.log(
                        f"its memory holds {length_s:.3g} s at {true_hz:g} Sa/s, not the {duration_s:.3g} s "
                        "asked for. Captures get fewer frames or, at a cost in SNR, fewer samples a chip"
                    )
                return
            if rate_hz >= highest_hz:
                break
            rate_hz = min(rate_hz * max(1.25, setup.sample_rate_hz / true_hz), highest_hz)
        raise LimitError(
            f"{self.label} gives {true_hz:g} Sa/s where {setup.sample_rate_hz:g} Sa/s was asked for. "
            f"{self.top_rate_advice}Ask for a lower rate (scope.samples_per_chip) or a shorter record."
        )

    def _take(self, fire: Fire, force: bool, duration_s: float) -> None:
        try:
            # The scope's memory may span twenty times what is read from it.
            self.take(fire, force, self.link.timeout_s + 20 * duration_s)
        except Exception:
            with suppress(Fault, CancelledError):
                self.stop()
            raise

    def _read_new(self, duration_s: float) -> Trace:
        trace = self.read_record(self.channel, duration_s)
        previous = self._last_record
        self._last_record = zlib.crc32(trace.codes.data)
        # Noise makes every record differ, unless it is flat. A flat one holds no frame to be counted twice.
        if previous == self._last_record and trace.codes.min() != trace.codes.max():
            raise Fault(f"`{self.status_query}` showed a new record, but the previous one came again")
        return trace

    def _acquire(self, fire: Fire) -> Trace:
        assert self.asked is not None
        duration_s = self.asked.samples / self.asked.sample_rate_hz
        self._take(fire, self.asked.trigger == "free", duration_s)
        self._records += 1
        # Averaging or a filter would make the link look better than it is.
        if changes := describe_changes(self._state, self.read_state()):
            raise Fault(f"its settings were changed: {changes}")
        trace = self._read_new(duration_s)
        self.check_errors("the readout commands")
        as_long = math.isclose(trace.codes.size, self._samples, rel_tol=SLACK)
        if not (as_long and math.isclose(trace.sample_rate_hz, self._rate_hz, rel_tol=SLACK)):
            raise Fault(
                f"the record has {trace.codes.size} samples at {trace.sample_rate_hz:g} Sa/s, "
                f"but {self._samples} at {self._rate_hz:g} Sa/s were set up"
            )
        return trace

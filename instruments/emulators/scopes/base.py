"""What the scope families share: channels, run control, and turning volts into codes."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from math import floor, log10
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.cables import SyncCable
from instruments.emulators.scopes.acquisition import EXTERNAL, Digitiser, HeldRecord, ScopeInput, SingleShot, Sweep
from instruments.emulators.scpi import Call, Kind, ScpiEmulator
from instruments.emulators.syntax import Choice, Number, ScpiError
from instruments.errors import InstrumentError
from instruments.roles import Scope

SCOPE_FAULTS = {
    "no-trigger": "An acquisition never triggers, even when forced.",
    "slow-arm": "Arming takes `seconds` (0.4), and a trigger in that time is missed.",
    "lf-data": "The codes of a record are shifted, with its scaling, so that many bytes are LF.",
}
_SCALING_FIELDS = "XINCrement", "XORigin", "XREFerence", "YINCrement", "YORigin", "YREFerence"
_ARM_S = 0.01
_LF = 10
_BLOCK = 1 << 16


def ladder(steps: Iterable[float], low: float, high: float) -> list[float]:
    """Return `steps` times each power of ten, from `low` to `high`."""
    powers = range(floor(log10(low)), floor(log10(high)) + 1)
    values = (float(f"{step}e{power}") for power in powers for step in steps)
    return [value for value in values if low <= value <= high]


def nearest(values: Iterable[float], wanted: float) -> float:
    return min(values, key=lambda value: abs(log10(value / wanted)))


def at_most(values: list[float], limit: float) -> float:
    return max((value for value in values if value <= limit * (1 + 1e-9)), default=values[0])


def three_digits(value: float) -> float:
    return float(f"{value:.2e}")


def _lf_shift(codes: NDArray[Any]) -> int:
    """Return an offset that puts LF bytes among the codes, or 0 if that would hide or cause clipping."""
    limits = np.iinfo(codes.dtype)
    low = int(codes.min())
    high = int(codes.max())
    margin = 2 if codes.itemsize == 1 else 512
    if low < limits.min + margin or high > limits.max - margin:
        return 0
    if codes.itemsize == 2:
        return (_LF - int(codes[0])) % 256
    fitting = [
        code for code in range(low, high + 1) if limits.min + 2 <= low + _LF - code <= limits.max - 2 - high + low
    ]
    return _LF - max(fitting, key=lambda code: np.count_nonzero(codes[:10_000] == code), default=_LF)


class ScopeEmulator(ScpiEmulator):
    """A four-channel scope with the detector on `channel`. With `terminated`, that input has 50 ohm or a terminator."""

    SENDS_BLOCKS = True
    ACQUISITION_FAULTS: ClassVar[tuple[str, ...]] = ("no-trigger", "lf-data")
    """Faults that strike when the scope is armed, and last for that acquisition."""
    IDENTITY: ClassVar[str]
    HAS_50_OHM: ClassVar[bool] = True
    ONLY_50_OHM: ClassVar[bool] = False
    PROMPT: ClassVar[bytes] = b""
    adc_divisions = 10.24

    def __init__(self, scope: Scope, channel: int = 1, sync: SyncCable | None = None, terminated: bool = True) -> None:
        super().__init__(self.IDENTITY)
        if channel not in range(1, 5):
            raise ValueError(f"the emulated scopes have channels 1 to 4, and no channel {channel}.")
        self.acquisitions = 0
        """How many single acquisitions have completed."""
        self._digitiser = Digitiser(scope, channel, sync or SyncCable(repeating=True))
        self._terminated = terminated and not self.HAS_50_OHM
        self._acquisition: SingleShot | None = None
        self._record: HeldRecord | None = None
        self._screen: HeldRecord | None = None
        self._last_sweep: Sweep | None = None
        self._declare_inputs()
        self._declare_control()
        self._declare_transfer()
        self.power_on()

    @abstractmethod
    def _declare_inputs(self) -> None: ...

    @abstractmethod
    def _declare_control(self) -> None: ...

    @abstractmethod
    def _declare_transfer(self) -> None: ...

    @abstractmethod
    def _timing(self) -> tuple[float, int, float]:
        """Return the sample rate, the points, and the first point's time from the trigger, as they are now set."""

    def _centre_v(self, channel: ScopeInput) -> float:
        return channel.offset_v

    def _reset_inputs(self, scale_v: float, probe: float) -> None:
        self._abort()
        self.channels: dict[int, ScopeInput] = {
            n: ScopeInput(on=n == 1, scale_v=scale_v, probe=probe) for n in range(1, 5)
        }
        for each in self.channels.values():
            each.impedance_ohm = 50.0 if self.ONLY_50_OHM else 1e6
        self.external = ScopeInput(on=False, scale_v=1.0)
        self._remembered: dict[tuple[str, int], Any] = {}
        self.running = True
        self.auto = True
        self.trigger_source = 1
        self._record = self._screen = self._last_sweep = None

    def unplug(self) -> None:
        self._abort()
        super().unplug()

    def _respond(self, message: bytes) -> bytes:
        reply = super()._respond(message)
        return reply + self.PROMPT if reply and self._fault("prompts", whole_message=True) else reply

    def _remember(self, pattern: str, kind: Kind, default: object) -> None:
        """Declare a setting that is kept for each channel, but that changes no record."""
        self.setting(
            pattern,
            kind,
            lambda call: self._remembered.get((pattern, call.n), default),
            lambda call, value: self._remembered.update({(pattern, call.n): value}),
        )

    def _declare_sweep(self, pattern: str, triggered: str = "NORMal") -> None:
        self.setting(
            pattern,
            Choice("AUTO", triggered, abbreviate=self.ABBREVIATE),
            lambda _: "AUTO" if self.auto else triggered,
            lambda _, word: setattr(self, "auto", word == "AUTO"),
        )

    def _declare_trigger_source(self, pattern: str, prefix: str, *external: str) -> None:
        self.setting(
            pattern,
            Choice(f"{prefix}#", *external, abbreviate=self.ABBREVIATE),
            lambda _: external[0] if self.trigger_source == EXTERNAL else f"{prefix}{self.trigger_source}",
            self._set_trigger_source,
        )

    def _set_trigger_source(self, _: Call, word: str) -> None:
        self.trigger_source = self._number_of(word)

    def _declare_scaling(self, preamble: Callable[[], list[float]]) -> None:
        """Declare a query for each of the preamble's last six fields."""
        for index, name in enumerate(_SCALING_FIELDS, start=4):
            self.on(f"WAVeform:{name}?", lambda _, index=index: preamble()[index])  # type: ignore[misc]

    def _declare_probe(self, pattern: str) -> None:
        self.setting(
            pattern,
            Number(1e-3, 1e4),
            lambda call: self._channel(call).probe,
            lambda call, ratio: self._channel(call).set_probe(ratio),
        )

    def _declare_source(self, pattern: str, prefix: str) -> None:
        self.setting(
            pattern,
            Choice(f"{prefix}#", abbreviate=self.ABBREVIATE),
            lambda _: f"{prefix}{self.settings.source}",
            lambda _, word: setattr(self.settings, "source", self._number_of(word)),
        )

    def _volts(self, call: Call, low: float, high: float) -> Number:
        """Return a range of volts at a channel's input, as it is displayed."""
        probe = self._channel(call).probe
        return Number(low * probe, high * probe, "V", clamp=True)

    def _channel(self, call: Call) -> ScopeInput:
        if call.n not in self.channels:
            raise ScpiError(-114)
        return self.channels[call.n]

    def _number_of(self, source: str) -> int:
        """Return the channel that a keyword such as CHANnel2 names, or EXTERNAL if it has no number."""
        digits = source.lstrip("CHANnel")
        if not digits.isdigit():
            return EXTERNAL
        if int(digits) not in self.channels:
            raise ScpiError(-224)
        return int(digits)

    def _trigger_input(self) -> ScopeInput:
        return self.channels.get(self.trigger_source, self.external)

    def _sweep(self) -> Sweep:
        channels = {n: replace(channel) for n, channel in self.channels.items()}
        signal = channels[self._digitiser.channel]
        trigger = self._trigger_input()
        if self._terminated:
            signal.impedance_ohm = 50.0
        return Sweep(
            *self._timing(),
            channels=channels,
            centre_v=self._centre_v(signal),
            span_v=signal.scale_v * self.adc_divisions,
            source=self.trigger_source,
            level_v=trigger.trigger_level_v / trigger.probe,
            auto=self.auto,
        )

    @property
    def _stage(self) -> str:
        return self._acquisition.stage if self._acquisition else "done"

    def _abort(self) -> None:
        if self._acquisition:
            self._acquisition.cancel()
        self._acquisition = None

    def _run_freely(self) -> None:
        self._abort()
        self.running = True

    def _stop(self) -> None:
        if self.running:
            # The record that is left on the screen is made only if someone reads it.
            self._screen = None
            self._last_sweep = self._sweep()
        self._abort()
        self.running = False

    def _arm(self, **changes: Any) -> None:
        """Start a single acquisition. The last record stays in memory until this one completes."""
        self._stop()
        slow = self._fault("slow-arm")
        quirks = frozenset(name for name in self.ACQUISITION_FAULTS if self._fault(name))
        arm_s = slow.delay_s(0.4) if slow else _ARM_S
        self._acquisition = SingleShot(self._digitiser, replace(self._sweep(), **changes), arm_s, quirks, self._store)

    def _force(self) -> None:
        if self._acquisition:
            self._acquisition.force()

    def _await_acquisition(self) -> None:
        """Hold up every later command, on every connection, until the trigger comes."""
        while (acquisition := self._acquisition) and not acquisition.wait(0.02) and not self._unplugged.is_set():
            pass

    def _store(self, outcome: HeldRecord | InstrumentError) -> None:
        if isinstance(outcome, HeldRecord):
            self._record = outcome
            self.acquisitions += 1
        else:
            self._record = None
            self.queue(ScpiError(-200, f"Execution error;{outcome}".replace('"', "'")))
        self._last_sweep = None

    def _held(self, channel: int, fresh: bool = False) -> HeldRecord | None:
        """Return the record in memory, if it has this channel.

        With `fresh`, a running scope has moved on to another.
        """
        sweep = self._sweep() if self.running else self._last_sweep
        if sweep and ((fresh and self.running) or not self._screen or self._screen.sweep != sweep):
            self._screen = HeldRecord(sweep, self._digitiser.capture(sweep, synced=False), triggered=False)
        record = self._screen if sweep else self._record
        return record if record and record.sweep.channels[channel].on else None

    def _codes(
        self,
        record: HeldRecord,
        channel: int,
        step_v: float,
        centre_v: float,
        dtype: str,
        zero: int = 0,
        grain: int = 1,
    ) -> tuple[NDArray[Any], int]:
        """Return the (points,) codes, in multiples of `grain`, and a shift.

        They follow code = (volts - centre_v) / step_v + zero + shift.
        """
        key = channel, step_v, centre_v, dtype, zero, grain
        if key not in record.cache:
            volts = record.signal if channel == self._digitiser.channel else np.zeros_like(record.signal)
            limits = np.iinfo(dtype)
            codes = np.empty(volts.size, dtype)
            for first in range(0, volts.size, _BLOCK):
                steps = np.rint((volts[first : first + _BLOCK] - np.float32(centre_v)) / np.float32(step_v * grain))
                codes[first : first + _BLOCK] = np.clip(steps * grain + zero, limits.min, limits.max + 1 - grain)
            shift = _lf_shift(codes) if "lf-data" in record.quirks else 0
            record.cache[key] = ((codes.astype(np.int32) + shift).astype(dtype) if shift else codes), shift
        return record.cache[key]

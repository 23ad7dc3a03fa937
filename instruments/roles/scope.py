"""The role of the oscilloscope."""

from collections.abc import Callable
from dataclasses import dataclass
from threading import Event
from typing import Literal, Protocol, runtime_checkable

from instruments.roles.base import Instrument, Range
from instruments.trace import Trace


@dataclass(frozen=True)
class ScopeLimits:
    channels: int
    max_sample_rate_hz: float
    max_samples: int
    bandwidth_hz: float
    span_v: Range
    """Full-scale height of the screen."""
    has_50_ohm: bool
    has_external_trigger: bool
    only_50_ohm: bool = False
    """No channel has a high impedance, so one that takes a sync pulse is as fragile as the detector's."""
    max_input_v: float | None = None
    """A channel survives this peak of either sign, at 50 ohm where it has that. It is None if there is no risk."""
    max_trigger_v: float | None = None
    """The external trigger input survives this peak."""


@dataclass(frozen=True)
class ScopeSetup:
    sample_rate_hz: float
    """Asked for: at least this. Returned: what the scope will use."""
    samples: int
    """Asked for: a record at least `samples / sample_rate_hz` long. Returned: what the scope will send,
    which is less where its memory is short."""
    low_v: float
    high_v: float
    """Asked for: a screen that covers at least low to high. Returned: its true edges."""
    channel: int = 1
    impedance_ohm: float = 50.0
    coupling: Literal["dc", "ac"] = "dc"
    trigger: str = "free"
    """"free" (capture at once), "external", or a channel such as "ch2". The record starts at the trigger."""
    trigger_level_v: float = 1.0


class Scope(Instrument, Protocol):
    @property
    def limits(self) -> ScopeLimits: ...

    def configure(self, setup: ScopeSetup) -> ScopeSetup:
        """Apply the nearest set-up that covers `setup`, and return it as read back."""

    def acquire(self, fire: Callable[[], None] | None = None, cancel: Event | None = None) -> Trace:
        """Arm, call `fire` once armed, wait, and read one new whole record. Setting `cancel` ends the wait."""


@runtime_checkable
class AskableScope(Protocol):
    """A scope whose `limits` are a profile's guess. Each method widens them as far as the scope really goes."""

    @property
    def limits(self) -> ScopeLimits: ...

    def ask_channels(self, channels: int) -> None: ...

    def ask_rate(self, channel: int, sample_rate_hz: float) -> None: ...

    def ask_depth(self, channel: int, samples: int) -> None: ...

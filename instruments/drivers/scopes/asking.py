"""Scopes that can be asked whether they have more channels, rate or depth than their profile guesses.

Few say so in reply to a query. So the wanted figure is set, and a trial record shows what came of it. Asking leaves
each input's termination and scale alone, and no limit on a voltage is ever changed.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import ClassVar, TypeVar

from instruments.drivers.base import Spec
from instruments.drivers.precautions import on_channel
from instruments.drivers.scopes import modes
from instruments.drivers.scopes.base import ScopeDriver
from instruments.roles import ScopeSetup
from instruments.transport.port import Fault
from instruments.transport.scpi import ScpiLink, Value

T = TypeVar("T")

_SHORT_RECORD = 10_000
"""A trial of the rate takes this many samples, which every scope holds."""
_RATE_FOR_DEPTH = 0.25
"""A trial of the depth runs at this share of the top rate, which every channel reaches."""
_ROOM_FOR_STEPS = 3
"""The timebase moves in steps, so a trial record may be this many times as long as was asked for."""


class AskingScope(ScopeDriver):
    display_header: ClassVar[str] = ":CHAN{}:DISP"
    display_values: ClassVar[tuple[Value, Value]] = (False, True)
    """These switch a channel off and on."""
    top_rate_query: ClassVar[str] = ""
    """A scope that would pass a trial of any rate, by interpolating, gives its true top rate in reply to this."""

    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, spec)
        self._questions: set[str] = set()

    def ask_channels(self, channels: int) -> None:
        query = f"{self.display_header.format(channels)}?"
        if self._ask(f"channel {channels}", partial(self.link.query, query)) is not None:
            self._widen("channels", channels)

    def ask_rate(self, channel: int, sample_rate_hz: float) -> None:
        if self.top_rate_query:
            if top_hz := self._ask("its top rate", partial(self.link.number, self.top_rate_query)):
                self._widen("max_sample_rate_hz", top_hz)
            return
        trial = partial(self._try_record, channel, sample_rate_hz, _SHORT_RECORD)
        if record := self._ask(f"{sample_rate_hz:g} Sa/s on channel {channel}", trial):
            self._widen("max_sample_rate_hz", record[0])

    def ask_depth(self, channel: int, samples: int) -> None:
        trial = partial(self._try_record, channel, _RATE_FOR_DEPTH * self.limits.max_sample_rate_hz, samples)
        if record := self._ask(f"{samples:,} samples on channel {channel}", trial):
            self._widen("max_samples", record[1])

    def show_only(self, channels: Collection[int]) -> None:
        """Switch on these channels and no others.

        An idle one that is left on takes half the memory and half the rate.
        """
        idle = [channel for channel in range(1, self.limits.channels + 1) if channel not in channels]
        for channel in (*sorted(channels), *idle):
            header = self.display_header.format(channel)
            value = self.display_values[channel in channels]
            self.precautions.ensure(on_channel(modes.DISPLAY, channel), header, value)

    def usable_depths(self, depths: Sequence[int]) -> list[int]:
        """Add the memory option to the profile's `depths`, if the scope has more than those. It doubles the memory."""
        if self.limits.max_samples > self.table.max_samples:
            return [*depths, 2 * max(depths)]
        return list(depths)

    def _ask(self, question: str, action: Callable[[], T]) -> T | None:
        """Ask once. A refusal is an answer, so it leaves no error behind, and nothing unconfirmed."""

        def ask() -> T | None:
            self.hold_errors()
            try:
                return action()
            except Fault as fault:
                if not self.link.ready:
                    self.link.get_in_step()
                self.log(f"it was asked for {question}, beyond its profile, but {fault}")
                return None
            finally:
                with suppress(Fault):
                    self.read_errors()

        with self.link.turn():
            if question in self._questions:
                return None
            answer = self.run(ask)
            self._questions.add(question)
            return answer

    def _try_record(self, channel: int, rate_hz: float, samples: int) -> tuple[float, int]:
        """Force a record with the profile's limits lifted, and return its sample rate and its length."""
        limits = self.limits
        asked = self.asked
        self.limits = replace(
            limits,
            max_sample_rate_hz=max(limits.max_sample_rate_hz, rate_hz),
            max_samples=_ROOM_FOR_STEPS * samples if samples > limits.max_samples else limits.max_samples,
        )
        self.asked = ScopeSetup(rate_hz, samples, -1.0, 1.0, channel)
        try:
            self.stop()
            self.show_only({channel})
            self.set_record(rate_hz, samples / rate_hz, 1)
            return self.trial_record(samples / rate_hz)
        finally:
            self.limits = limits
            self.asked = asked
            self._timed_for = None
            if asked is not None:
                self._restored_on = 0  # The set-up is sent again before the next record.

    def _widen(self, limit: str, value: float) -> None:
        guess = getattr(self.limits, limit)
        if value > guess:
            self.limits = replace(self.limits, **{limit: value})  # type: ignore[arg-type]
            self.log(f"its profile gives {limit} = {guess:g}, but it has shown {value:g}")

"""Scopes with a screen: scale, offset and rate move in steps, which each family rounds to in its own way."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar

from instruments.drivers.precautions import on_channel
from instruments.drivers.scopes import modes
from instruments.drivers.scopes.asking import AskingScope
from instruments.drivers.scopes.base import SLACK, ModeQueries
from instruments.drivers.scopes.steps import TWO_DIGITS, step_up
from instruments.errors import InstrumentError
from instruments.roles import Precaution, ScopeSetup, State
from instruments.transport.link import parse_number
from instruments.transport.port import Fault, NotTaken
from instruments.transport.scpi import Value, agrees, spell

_RATE_FACTORS = 1.0, 1.3, 1.7, 2.2
_USUAL_RATE_STEP = 3.0
"""A rate that reads back further than this factor from the one asked for may still be the old one."""
_WIDEST_SCALE_STEP = 2.5


class ScreenScope(AskingScope):
    """The base of scopes that are set in divisions of a screen.

    Subclasses give their headers, in which `{}` stands for the channel.
    """

    scale_header: ClassVar[str] = ":CHAN{}:SCAL"
    scale_divisions: ClassVar[int] = 1
    """The value under `scale_header` spans this many divisions."""
    offset_header: ClassVar[str] = ":CHAN{}:OFFS"
    offset_sign: ClassVar[int] = 1
    """The voltage at the centre of the screen, for an offset of 1 V."""
    timebase_header: ClassVar[str]
    termination_name: ClassVar[str] = "impedance"
    """The name in `state` of the setting that chooses 50 ohm."""
    setting_queries: ClassVar[Mapping[str, str]] = {}
    """The other needed settings that the set-up sets, by their names in `state`."""
    mode_queries: ClassVar[ModeQueries]
    """The modes that the set-up sets as precautions."""

    def read_settings(self) -> State:
        scale_v, centre_v = self.read_vertical(self.channel)
        state: State = {"scale_v": scale_v, "centre_v": centre_v}
        timebase_s = self.precautions.number(modes.TIMEBASE_SCALE, f"{self.timebase_header}?")
        if timebase_s is not None:
            state["timebase_s"] = timebase_s
        for name, query in self.setting_queries.items():
            state[name] = self.link.query(query.format(self.channel))
        return state | self.read_modes(self.mode_queries)

    def confirmed_modes(self) -> list[str]:
        return [
            name
            for name, (precaution, _) in self.mode_queries.items()
            if precaution != modes.TRIGGER_SOURCE
            and not self.precautions.is_unconfirmed(on_channel(precaution, self.channel))
        ]

    def read_vertical(self, channel: int) -> tuple[float, float]:
        """Read the volts per division, and the volts at the screen's centre."""
        scale_v = self.link.number(f"{self.scale_header.format(channel)}?") / self.scale_divisions
        return scale_v, self.offset_sign * self.link.number(f"{self.offset_header.format(channel)}?")

    def set_inputs(self, setup: ScopeSetup, source: int) -> tuple[float, float]:
        self.show_only({setup.channel, source})
        self.set_input(setup.channel, setup.impedance_ohm, setup.coupling)
        low_v, high_v = self._cover(setup.channel, setup.low_v, setup.high_v)
        if source != setup.channel:
            # Sync outputs and logic pins cannot drive 50 ohm.
            self.set_input(source, 50.0 if self.limits.only_50_ohm else 1e6, "dc")
            half_v = min(4.0, self.limits.span_v.high / 2) * 0.9
            self._cover(source, setup.trigger_level_v - half_v, setup.trigger_level_v + half_v)
        if setup.trigger == "free":
            # The level is out of the signal's reach, so the scope is seen to wait until it is forced.
            self.set_trigger(source, high_v, (high_v - low_v) / 4)
        else:
            self.set_trigger(None if setup.trigger == "external" else source, setup.trigger_level_v, 0.1)
        return low_v, high_v

    def set_input(self, channel: int, impedance_ohm: float, coupling: str) -> None:
        """Set everything about a channel that must come before its scale and offset."""
        raise NotImplementedError

    def set_trigger(self, channel: int | None, level_v: float, tolerance_v: float) -> None:
        """Trigger on a rising edge of a channel, or of the external input if `channel` is None."""
        self.precautions.ensure(modes.TRIGGER_MODE, ":TRIG:MODE", "EDGE")
        self.set_for_trigger(modes.TRIGGER_SOURCE, ":TRIG:EDGE:SOUR", f"CHAN{channel}" if channel else "EXT")
        self.precautions.ensure(modes.TRIGGER_SLOPE, ":TRIG:EDGE:SLOP", "POS")
        self.set_for_trigger(modes.TRIGGER_LEVEL, ":TRIG:EDGE:LEV", level_v, tolerance_v)

    def for_trigger(self, precaution: Precaution, action: Callable[[], object]) -> None:
        """Do something that a triggered record needs, and that is only a precaution for a forced one."""
        if self.triggered:
            action()
        else:
            self.precautions.run(precaution, action)

    def set_for_trigger(self, precaution: Precaution, header: str, value: Value, tolerance: float = 0.0) -> None:
        self.for_trigger(precaution, partial(self.link.set, header, value, tolerance))

    def ensure_on_channel(self, precaution: Precaution, channel: int, header: str, value: Value) -> None:
        self.precautions.ensure(on_channel(precaution, channel), header.format(channel), value)

    def ensure_termination(self, channel: int, header: str, value: Value) -> None:
        """Set an input's termination.

        The limit on the input's voltage relies on it, so it is a mere precaution only where it cannot change.
        """
        if self.limits.only_50_ohm:
            self.ensure_on_channel(modes.TERMINATION, channel, header, value)
        else:
            self.link.ensure(header.format(channel), value)

    def read_termination(self, query: str) -> State:
        """Read the termination of the detector's channel, under the name that its family gives it."""
        query = query.format(self.channel)
        if not self.limits.only_50_ohm:
            return {self.termination_name: self.link.query(query)}
        return self.read_modes({self.termination_name: (modes.TERMINATION, query)})

    def refuse_averaged(self, evidence: str) -> None:
        """Stop the run, because the record itself shows that it is averaged or smoothed."""
        raise InstrumentError(
            f"{self.label} averages its records, which would flatter the BER: {evidence}. The driver could not "
            "switch that off. Do so at its panel, or give the command for it in scope.setup."
        )

    def set_at_least(self, header: str, value: float) -> float:
        """Set a scale to `value` or a little more, whether or not the scope takes fine steps. Returns the reading."""
        link = self.link
        fine = step_up(value, TWO_DIGITS)
        coarse = step_up(value)
        read = partial(link.number, f"{header}?")

        def fits(reading: float) -> bool:
            return value * (1 - SLACK) <= reading <= coarse * (1 + SLACK)

        if fine != coarse:
            link.write(f"{header} {spell(fine)}")
            if fits(reading := read()):
                return reading
        link.write(command := f"{header} {spell(coarse)}")
        if fits(reading := link.read_back(read, fits)):
            return reading
        # This model may have no finer step.
        reading = link.verify(command, read, lambda reading: coarse < reading <= _WIDEST_SCALE_STEP * coarse)
        self.log(f"`{command}` reads back as {reading:g}, which will do")
        return reading

    def set_depth(self, header: str, depth: int, tolerance: float = 0.0) -> None:
        """Set the memory depth, and wait until it reads back. The change takes time, which `*OPC?` does not cover."""
        self.link.write(command := f"{header} {depth}")
        self.wait(
            lambda: agrees(self.link.query(f"{header}?"), depth, tolerance), self.settle_s, f"`{command}` has not taken"
        )

    def set_rate(self, command: str, query: str, rate_hz: float) -> float:
        """Send `command` with a rate for its `{}`, until `query` gives `rate_hz` or more. Returns the reading."""
        top_hz = self.limits.max_sample_rate_hz
        rate_hz = min(rate_hz, top_hz)
        # The scope picks one of its own rates, which may be below the one asked for. Any higher rate serves.
        for asked_hz in dict.fromkeys(min(factor * rate_hz, top_hz) for factor in _RATE_FACTORS):
            true_hz = self._send_rate(command.format(spell(asked_hz)), query, asked_hz)
            if true_hz >= rate_hz * (1 - SLACK):
                break
        return true_hz

    def _send_rate(self, command: str, query: str, asked_hz: float) -> float:
        def near(reading: float) -> bool:
            return 1 / _USUAL_RATE_STEP <= reading / asked_hz <= _USUAL_RATE_STEP

        # A far rate is the scope's own choice only if it stands after a second sending, and no error is queued.
        for _ in range(2):
            self.link.write(command)
            true_hz = self.link.read_back(partial(self.link.number, query), near)
            if near(true_hz):
                return true_hz
            self.check_errors(command)
        if not true_hz > 0:
            raise Fault(f"`{query}` gave {true_hz:g}, which is not a sample rate")
        return true_hz

    def read_preamble(self) -> list[float]:
        """Read the first ten fields of a Keysight or Rigol preamble."""

        def parse(reply: str) -> list[float]:
            fields = [parse_number(field, ":WAV:PRE?") for field in reply.split(",")[:10]]
            return fields if len(fields) == 10 and fields[4] > 0 and fields[7] > 0 else []

        # Just after an acquisition, some firmware answers +0 or gives no interval.
        reply = self.link.read_back(lambda: self.link.query(":WAV:PRE?"), parse)
        if not (fields := parse(reply)):
            raise Fault(f"`:WAV:PRE?` describes no record: {reply[:120]!a}")
        return fields

    def _cover(self, channel: int, low_v: float, high_v: float) -> tuple[float, float]:
        """Set scale and offset so that the screen holds low to high. Returns its edges."""
        link = self.link
        table = self.table
        middle_v = (low_v + high_v) / 2
        scale = self.scale_header.format(channel)
        offset = self.offset_header.format(channel)
        command = f"{offset} {self.offset_sign * middle_v:.6g}"
        wanted_v = max(1.02 * (high_v - low_v) / table.vertical_divisions, table.min_scale_v)

        def covers(centre_v: float) -> bool:
            return abs(centre_v - middle_v) + (high_v - low_v) / 2 <= half_v * (1 + SLACK)

        while True:
            span = self.scale_divisions
            scale_v = self.set_at_least(scale, min(wanted_v, table.max_scale_v) * span) / span
            half_v = scale_v * table.vertical_divisions / 2
            try:
                centre_v = link.confirm(command, lambda: self.offset_sign * link.number(f"{offset}?"), covers)
                return centre_v - half_v, centre_v + half_v
            except NotTaken:
                if scale_v >= table.max_scale_v * (1 - SLACK):
                    raise
            # Fine scales allow only small offsets.
            reported = "".join(f" ({error})" for error in self.read_errors())
            self.log(f"`{command}` did not take at {scale_v:g} V/div{reported}; trying a coarser scale")
            wanted_v = step_up(scale_v * 1.1)

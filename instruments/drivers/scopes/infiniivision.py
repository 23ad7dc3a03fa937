"""Keysight InfiniiVision 2000, 3000, 4000 and 6000 X."""

from typing import ClassVar

from instruments.drivers.scopes import modes
from instruments.drivers.scopes.screen import ScreenScope
from instruments.roles import State
from instruments.trace import Trace
from instruments.transport.port import Fault
from instruments.transport.scpi import agrees, same_keyword

_DIVISIONS = 10
_RUNNING = 8
_WORD = 1
_NORMAL = 0
_POINTS_AFTER_RESET = 1000
# Words are left-aligned: a high byte of 1 or less is clipped low, and 0xFF is clipped high.
_CLIP_CODES = (0x01FF, 0xFF00)


def _is_whole_memory(mode: str) -> bool:
    return same_keyword(mode, "RAW") or same_keyword(mode, "MAX")


class InfiniiVisionDriver(ScreenScope):
    status_query = ":OPER:COND?"
    timebase_header = ":TIM:SCAL"
    mode_queries: ClassVar = {
        "coupling": (modes.COUPLING, ":CHAN{}:COUP?"),
        "acquisition": (modes.AVERAGING, ":ACQ:TYPE?"),
        "sampling": (modes.SAMPLING, ":ACQ:MODE?"),
        "trigger_source": (modes.TRIGGER_SOURCE, ":TRIG:EDGE:SOUR?"),
        "inverted": (modes.INVERSION, ":CHAN{}:INV?"),
    }
    operator_queries: ClassVar = {"bandwidth": (modes.BANDWIDTH, ":CHAN{}:BWL?")}

    def read_settings(self) -> State:
        state = super().read_settings()
        if self.limits.has_50_ohm:
            state |= self.read_termination(":CHAN{}:IMP?")
        return state

    def stop(self) -> None:
        self.link.write(":STOP")
        self.precautions.query(modes.COMPLETION, "*OPC?")

    def set_input(self, channel: int, impedance_ohm: float, coupling: str) -> None:
        self.ensure_on_channel(modes.PROBE, channel, ":CHAN{}:PROB", 1.0)
        self.ensure_on_channel(modes.INVERSION, channel, ":CHAN{}:INV", False)
        # AC coupling and 50 ohm exclude each other, so the one that is in the way goes first.
        if coupling == "dc":
            self.ensure_on_channel(modes.COUPLING, channel, ":CHAN{}:COUP", "DC")
        if self.limits.has_50_ohm:
            self.ensure_termination(channel, ":CHAN{}:IMP", "FIFT" if impedance_ohm == 50 else "ONEM")
        if coupling == "ac":
            self.ensure_on_channel(modes.COUPLING, channel, ":CHAN{}:COUP", "AC")

    def set_trigger(self, channel: int | None, level_v: float, tolerance_v: float) -> None:
        self.set_for_trigger(modes.TRIGGER_SWEEP, ":TRIG:SWE", "NORM")
        if channel is None:
            self.precautions.ensure(modes.TRIGGER_PROBE, ":EXT:PROB", 1.0)
        super().set_trigger(channel, level_v, tolerance_v)

    def set_record(self, rate_hz: float, duration_s: float, channels: int) -> None:
        self.precautions.ensure(modes.AVERAGING, ":ACQ:TYPE", "NORM")
        self.precautions.ensure(modes.SAMPLING, ":ACQ:MODE", "RTIM")  # Equivalent time merges many triggers.
        self.precautions.ensure(modes.TIMEBASE_MODE, ":TIM:MODE", "MAIN")
        self.precautions.ensure(modes.TIMEBASE_REFERENCE, ":TIM:REF", "CENT")
        # It always fills its memory, so the shortest timebase that covers the request gives the highest rate. Where a
        # trial has shown less memory than the profile says, only a still shorter one can raise the rate.
        asked_hz = self.asked.sample_rate_hz if self.asked else rate_hz
        samples = min(duration_s * asked_hz, self.limits.max_samples)
        scale_s = self.set_at_least(":TIM:SCAL", samples / rate_hz / _DIVISIONS)
        self.set_for_trigger(modes.TRIGGER_POSITION, ":TIM:POS", scale_s * _DIVISIONS / 2, scale_s / 100)

    def arm(self, force: bool) -> None:
        # :DIGitize would block until a trigger comes, and a raw socket has no way to abort it.
        self.stop()
        self.link.query(":AER?")  # Reading these two clears them.
        self.precautions.query(modes.TRIGGER_EVENT, ":TER?")
        self.link.write(":SING")
        self.pause(self.timing.poll_s)
        self.wait(lambda: self.link.flag(":AER?"), self.link.timeout_s, "`:SING` has not armed it")
        self.pause(self.timing.poll_s)  # Queries in quick succession can keep old firmware from triggering.

    def finished(self, force: bool) -> bool:
        if force:
            self.link.write(":TRIG:FORC")
        if int(self.link.number(self.status_query)) & _RUNNING:
            return False
        if not force and self.precautions.flag(modes.TRIGGER_EVENT, ":TER?") is False:
            raise Fault("`:TER?` shows that it stopped without a trigger")
        return True

    def _check_plain(self) -> None:
        """Refuse an averaged record.

        Only the preamble's type is read, since an averaging scope keeps no raw record and may leave the rest empty.
        """
        fields = self.link.query(":WAV:PRE?").split(",")
        if len(fields) > 1 and not agrees(fields[1], _NORMAL):
            self.refuse_averaged(f"`:WAV:PRE?` gives type {fields[1][:8]!a}, where a plain record has {_NORMAL}")

    def read_record(self, channel: int, duration_s: float) -> Trace:
        link = self.link
        link.set(":WAV:SOUR", f"CHAN{channel}")
        link.set(":WAV:FORM", "WORD")
        link.set(":WAV:BYT", "LSBF")
        link.set(":WAV:UNS", True)
        link.write(":WAV:POIN:MODE RAW")
        link.write(":WAV:POIN MAX")  # Any smaller count would thin the record.
        link.confirm(":WAV:POIN:MODE RAW", ":WAV:POIN:MODE?", _is_whole_memory)  # Setting the count changes the mode.
        if self.precautions.is_unconfirmed(modes.AVERAGING):
            self._check_plain()
        form, _, points, _, interval_s, origin_s, reference, step_v, origin_v, zero_code = self.read_preamble()
        if form != _WORD or points < 1:
            raise Fault(f"`:WAV:PRE?` describes {points:.0f} points in format {form:.0f}, not a record of words")
        # MAX cannot be read back. But only near its top rate does the scope itself take so few points.
        if points <= _POINTS_AFTER_RESET and interval_s * self.limits.max_sample_rate_hz > 10:
            raise Fault(f"`:WAV:POIN MAX` did not take: the record is thinned to {points:.0f} points")
        codes = self.read_codes(":WAV:DATA?", "<u2", int(points))
        if not codes.all():
            raise Fault("`:WAV:DATA?` gave a record with holes (code 0), where no sample was taken")
        return Trace(
            codes=codes,
            scale_v=step_v,
            offset_v=origin_v - zero_code * step_v,
            sample_interval_s=interval_s,
            start_s=origin_s - reference * interval_s,
            clip_codes=_CLIP_CODES,
            channel=f"CH{channel}",
        )

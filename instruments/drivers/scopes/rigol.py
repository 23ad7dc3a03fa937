"""Rigol DS1000Z, MSO5000 and DHO800/900."""

from time import monotonic
from typing import ClassVar

import numpy as np
from pydantic import Field

from instruments.drivers.scopes import modes
from instruments.drivers.scopes.screen import ScreenScope
from instruments.drivers.scopes.steps import ONE_TWO_FIVE, depth_and_scale
from instruments.drivers.scopes.table import ScopeTable
from instruments.trace import Trace
from instruments.transport.port import Fault


class _RigolTable(ScopeTable):
    depths: list[int] = Field(min_length=1)
    depths_two_channels: list[int] = Field(min_length=1)
    horizontal_divisions: int = Field(10, gt=0)
    points_per_read: int = Field(250_000, gt=0)
    words: bool = False
    wait_after_single: bool = False
    auto_roll: bool = False
    """It starts to roll by itself on slow timebases, and then takes no single record."""


class Rigol(ScreenScope):
    offset_sign = -1
    status_query = ":TRIG:STAT?"
    timebase_header = ":TIM:MAIN:SCAL"
    setting_queries: ClassVar = {"memory_depth": ":ACQ:MDEP?"}
    mode_queries: ClassVar = {
        "coupling": (modes.COUPLING, ":CHAN{}:COUP?"),
        "acquisition": (modes.AVERAGING, ":ACQ:TYPE?"),
        "trigger_source": (modes.TRIGGER_SOURCE, ":TRIG:EDGE:SOUR?"),
        "inverted": (modes.INVERSION, ":CHAN{}:INV?"),
    }
    operator_queries: ClassVar = {"bandwidth": (modes.BANDWIDTH, ":CHAN{}:BWL?")}
    table_type = _RigolTable
    table: _RigolTable
    _longest_arming_s = 0.0

    def stop(self) -> None:
        self.link.write(":STOP")
        self.wait(lambda: self._status() == "STOP", self.link.timeout_s, "`:STOP` has not stopped it")

    def set_input(self, channel: int, impedance_ohm: float, coupling: str) -> None:
        # The inputs are 1 Mohm only: 50 ohm takes a terminator on the cable.
        self.ensure_on_channel(modes.PROBE, channel, ":CHAN{}:PROB", 1.0)
        self.ensure_on_channel(modes.INVERSION, channel, ":CHAN{}:INV", False)
        self.ensure_on_channel(modes.COUPLING, channel, ":CHAN{}:COUP", coupling.upper())

    def set_record(self, rate_hz: float, duration_s: float, channels: int) -> None:
        link = self.link
        settings = self.table
        depths = self.usable_depths(settings.depths if channels == 1 else settings.depths_two_channels)
        depth, scale_s = depth_and_scale(depths, settings.horizontal_divisions, ONE_TWO_FIVE, rate_hz, duration_s)
        self.precautions.ensure(modes.AVERAGING, ":ACQ:TYPE", "NORM")
        # While it is stopped, the depth is ignored, and the offset cannot leave the held record.
        link.set(":TRIG:SWE", "AUTO")
        link.write(":RUN")
        self.wait(lambda: self._status() != "STOP", link.timeout_s, "`:RUN` has not started it")
        if settings.auto_roll:
            self.precautions.ensure(modes.ROLLING, ":TIM:ROLL", False)
        link.set(":TIM:MAIN:SCAL", scale_s)
        offset_s = scale_s * settings.horizontal_divisions / 2
        self.set_for_trigger(modes.TRIGGER_POSITION, ":TIM:MAIN:OFFS", offset_s, scale_s / 20)
        self.set_depth(":ACQ:MDEP", depth)
        link.set(":TRIG:SWE", "NORM")
        link.write(":WAV:MODE NORM")  # A DHO refreshes its point count only when the mode changes.

    def arm(self, force: bool) -> None:
        self.stop()
        self.link.write(":SING")
        if self.table.wait_after_single:
            self.precautions.write(modes.RECORD_READY, "*WAI")
        # STOP may still be the old state, or a quick trigger may have hidden the whole cycle. After a while we take it
        # for the latter, and the record's checksum has the last word.
        start = monotonic()
        trust_after_s = max(self.settle_s, 2 * self._longest_arming_s)
        self.cycle_unseen = True

        def armed() -> bool:
            status = self._status()
            waited_s = monotonic() - start
            if status != "STOP" and self.cycle_unseen:
                self.cycle_unseen = False
                self._longest_arming_s = max(self._longest_arming_s, waited_s)
            return status == "WAIT" or (status == "STOP" and (not self.cycle_unseen or waited_s >= trust_after_s))

        self.wait(armed, trust_after_s + self.link.timeout_s, "`:SING` has not armed it")

    def finished(self, force: bool) -> bool:
        status = self._status()
        if force and status == "WAIT":
            self.link.write(":TFOR")
            status = self._status()
        return status == "STOP"  # Not TD: a request for data can then go unanswered.

    def read_record(self, channel: int, duration_s: float) -> Trace:
        link = self.link
        words = self.table.words
        if self.table.wait_after_single:
            self.precautions.write(modes.RECORD_READY, "*WAI")  # STOP shows before the record can be read.
        link.set(":WAV:SOUR", f"CHAN{channel}")
        link.set(":WAV:MODE", "RAW")
        link.set(":WAV:FORM", "WORD" if words else "BYTE")
        depth = int(link.number(":ACQ:MDEP?"))  # The preamble's own count is unreliable.
        self._window(0, min(depth, self.table.points_per_read))
        *_, averages, interval_s, origin_s, _, step_v, origin_code, reference_code = self.read_preamble()
        if averages > 1 and self.precautions.is_unconfirmed(modes.AVERAGING):
            self.refuse_averaged(f"`:WAV:PRE?` counts {averages:.0f} averages")
        count = self.samples_to_read(depth, interval_s, duration_s)
        first = min(max(0, round(-origin_s / interval_s)), depth - count)
        codes = np.empty(count, "<u2" if words else "u1")
        for done in range(0, count, self.table.points_per_read):
            size = min(count - done, self.table.points_per_read)
            self._window(first + done, size)
            codes[done : done + size] = self.read_codes(":WAV:DATA?", codes.dtype.str, size)
        if self._status() != "STOP":
            raise Fault(f"`{self.status_query}` shows that it started again while its record was being read")
        return Trace(
            codes=codes,
            scale_v=step_v,
            offset_v=-(origin_code + reference_code) * step_v,
            sample_interval_s=interval_s,
            start_s=origin_s + first * interval_s,
            clip_codes=(15, 65520) if words else (0, 255),  # A word holds 12 bits, left-aligned.
            channel=f"CH{channel}",
        )

    def _window(self, first: int, count: int) -> None:
        # The start never passes the stop on the way, which a scope might refuse.
        order = [(":WAV:STAR", first + 1), (":WAV:STOP", first + count)]
        if first + 1 > self.link.number(":WAV:STOP?"):
            order.reverse()
        for header, point in order:
            self.link.set(header, point)

    def _status(self) -> str:
        status = self.link.query(self.status_query).upper()
        if status not in ("RUN", "WAIT", "TD", "AUTO", "STOP"):
            raise Fault(f"`{self.status_query}` gave {status[:80]!a}")
        return status

"""Keysight Infiniium 9000, 90000, S, V, Z, MXR, EXR and UXR, up to firmware 11."""

import math
from contextlib import suppress
from functools import partial
from typing import ClassVar

from instruments.drivers.precautions import on_channel
from instruments.drivers.scopes import modes
from instruments.drivers.scopes.base import Fire
from instruments.drivers.scopes.screen import ScreenScope
from instruments.drivers.scopes.table import ScopeTable
from instruments.roles import State
from instruments.trace import Trace
from instruments.transport.port import Fault
from instruments.transport.scpi import agrees, spell

_WORD = 2
_RAW = 1
_AVERAGED = 2
_INTERPOLATED = 6
_LEAST_POINTS = 16
_CLIPPED_FROM = 0.995
"""A sample counts as clipped from this share of the way to the screen's edge. No fixed code marks clipping."""


class _InfiniiumTable(ScopeTable):
    real_edge: bool = False
    """Whether its software can switch to RealEdge inputs."""
    adc_resolution: bool = False
    """Whether its converter can trade bandwidth for bits."""


class InfiniiumDriver(ScreenScope):
    table_type = _InfiniiumTable
    scale_header = ":CHAN{}:RANG"
    scale_divisions = 8
    termination_name = "coupling"
    timebase_header = ":TIM:SCAL"
    status_query = ":ADER?"
    mode_queries: ClassVar = {
        "acquisition": (modes.SAMPLING, ":ACQ:MODE?"),
        "averaging": (modes.AVERAGING, ":ACQ:AVER?"),
        "trigger_source": (modes.TRIGGER_SOURCE, ":TRIG:EDGE:SOUR?"),
        "inverted": (modes.INVERSION, ":CHAN{}:INV?"),
        "differential": (modes.DIFFERENTIAL, ":CHAN{}:DIFF?"),
    }
    operator_queries: ClassVar = {"bandwidth": (modes.BANDWIDTH, ":ACQ:BAND?")}

    def prepare(self) -> None:
        super().prepare()
        self.link.set(":SYST:HEAD", False)

    def read_settings(self) -> State:
        return super().read_settings() | self.read_termination(":CHAN{}:INP?")

    def read_operator_settings(self) -> State:
        """Read what the operator has set.

        The channel's own filter counts as the bandwidth, where it is the narrower.
        """
        state = super().read_operator_settings()
        if self.table.adc_resolution:
            state |= self.read_modes({"adc_resolution": (modes.RESOLUTION, ":ACQ:ADCR?")})
        channel_filter = self.precautions.read(modes.CHANNEL_FILTER, self._read_channel_filter)
        if channel_filter is None:
            return state
        state["channel_filter"] = channel_filter
        with suppress(KeyError, ValueError):
            state["bandwidth"] = min(str(state["bandwidth"]), channel_filter, key=float)
        return state

    def _read_channel_filter(self) -> str:
        """Read its cutoff in hertz, or "off"."""
        header = f":CHAN{self.channel}:ISIM"
        return self.link.query(f"{header}:BAND?") if self.link.flag(f"{header}:BWL?") else "off"

    def stop(self) -> None:
        self.link.query(":STOP;*OPC?")

    def set_input(self, channel: int, impedance_ohm: float, coupling: str) -> None:
        if self.table.real_edge:
            self.precautions.ensure(modes.REAL_EDGE, ":ACQ:REDG", False)
        self.ensure_on_channel(modes.DIFFERENTIAL, channel, ":CHAN{}:DIFF", False)
        self.ensure_on_channel(modes.INVERSION, channel, ":CHAN{}:INV", False)
        self.precautions.run(on_channel(modes.PROBE, channel), partial(self._ensure_no_probe, f":CHAN{channel}:PROB"))
        termination = "DC50" if (impedance_ohm, coupling) == (50, "dc") else coupling.upper()
        self.ensure_termination(channel, ":CHAN{}:INP", termination)

    def _ensure_no_probe(self, header: str) -> None:
        def is_unity(reply: str) -> bool:
            ratio, _, unit = reply.partition(",")
            return agrees(ratio, 0.0 if unit.strip().upper().startswith("DEC") else 1.0)

        if not is_unity(self.link.query(f"{header}?")):
            self.link.confirm(f"{header} 1,RAT", f"{header}?", is_unity)

    def set_trigger(self, channel: int | None, level_v: float, tolerance_v: float) -> None:
        source = f"CHAN{channel}" if channel else "AUX"
        self.precautions.ensure(modes.TRIGGER_MODE, ":TRIG:MODE", "EDGE")
        self.set_for_trigger(modes.TRIGGER_SOURCE, ":TRIG:EDGE:SOUR", source)
        self.precautions.ensure(modes.TRIGGER_SLOPE, ":TRIG:EDGE:SLOP", "POS")
        command = f":TRIG:LEV {source},{spell(level_v)}"
        taken = partial(agrees, value=level_v, tolerance=tolerance_v)
        self.for_trigger(modes.TRIGGER_LEVEL, partial(self.link.confirm, command, f":TRIG:LEV? {source}", taken))

    def set_record(self, rate_hz: float, duration_s: float, channels: int) -> None:
        link = self.link
        most = self.limits.max_samples
        self.precautions.ensure(modes.SAMPLING, ":ACQ:MODE", "RTIM")
        self.precautions.ensure(modes.AVERAGING, ":ACQ:AVER", False)
        self.precautions.ensure(modes.INTERPOLATION, ":ACQ:INT", False)  # It is often left on.
        rate_hz = self.set_rate(":ACQ:SRAT {}", ":ACQ:SRAT?", rate_hz)
        # Only the screen is sent, so it spans the whole record.
        range_s = self.set_at_least(":TIM:RANG", min(duration_s, most / rate_hz))
        points = min(max(math.ceil(range_s * rate_hz * (1 - 1e-9)), _LEAST_POINTS), most)
        link.confirm(f":ACQ:POIN {points}", ":ACQ:POIN?", lambda reply: agrees(reply, 1.5 * points, 0.52 * points))
        self.precautions.ensure(modes.TIMEBASE_REFERENCE, ":TIM:REF", "CENT")
        self.set_for_trigger(modes.TRIGGER_POSITION, ":TIM:POS", range_s / 2, range_s / 1000)

    def take(self, fire: Fire, force: bool, timeout_s: float) -> None:
        self.stop()
        self.link.query(":ADER?")  # Reading clears it. Left over, it would announce the old record.
        self.link.ensure(":TRIG:SWE", "AUTO" if force else "TRIG")
        if not force:
            super().take(fire, force, timeout_s)
            return
        if fire is not None:
            fire()
        # It has no command to force a trigger. In AUTO sweep, :DIGitize cannot block for want of one.
        self.link.query(":DIG;*OPC?", timeout_s)
        self.wait(lambda: self.finished(force), self.settle_s, "`:ADER?` shows no record after `:DIG`")

    def arm(self, force: bool) -> None:
        self.link.query(":AER?")
        self.link.write(":SING")
        self.wait(lambda: self.link.flag(":AER?"), self.link.timeout_s, "`:SING` has not armed it")

    def finished(self, force: bool) -> bool:
        if done := self.link.flag(":ADER?"):
            # A read while it still runs comes back empty.
            self.wait(self._has_stopped, self.settle_s, "`:RST?` shows that it still runs")
        return done

    def _has_stopped(self) -> bool:
        return self.precautions.query(modes.RECORD_READY, ":RST?") in ("STOP", None)

    def read_record(self, channel: int, duration_s: float) -> Trace:
        link = self.link
        link.set(":WAV:SOUR", f"CHAN{channel}")
        link.set(":WAV:FORM", "WORD")
        link.set(":WAV:BYT", "LSBF")
        link.set(":WAV:STR", False)  # A streamed block does not say how long it is.
        form, kind, points, _, interval_s, origin_s, reference, step_v, origin_v, zero_code = self.read_preamble()
        if kind == _AVERAGED and self.precautions.is_unconfirmed(modes.AVERAGING):
            self.refuse_averaged(f"`:WAV:PRE?` gives type {kind:.0f}")
        # Interpolation multiplies the points, but it adds nothing and takes nothing away.
        kinds = (_RAW, _INTERPOLATED) if self.precautions.is_unconfirmed(modes.INTERPOLATION) else (_RAW,)
        if form != _WORD or kind not in kinds or points < 1:
            raise Fault(
                f"`:WAV:PRE?` describes {points:.0f} points of format {form:.0f} and type {kind:.0f}, "
                "which is not a record of raw words"
            )
        scale_v, centre_v = self.read_vertical(channel)
        offset_v = origin_v - zero_code * step_v
        half_v = _CLIPPED_FROM * scale_v * self.scale_divisions / 2
        low, high = ((centre_v + side * half_v - offset_v) / step_v for side in (-1, 1))
        count = self.samples_to_read(int(points), interval_s, duration_s)
        query = f":WAV:DATA? 1,{count}" if count < points else ":WAV:DATA?"
        return Trace(
            codes=self.read_codes(query, "<i2", count),
            scale_v=step_v,
            offset_v=offset_v,
            sample_interval_s=interval_s,
            start_s=origin_s - reference * interval_s,
            clip_codes=(math.floor(low), math.ceil(high)),
            channel=f"CH{channel}",
        )

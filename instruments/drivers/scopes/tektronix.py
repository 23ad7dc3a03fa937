"""Tektronix 4, 5 and 6 Series MSO; 3 Series MDO and DPO/MDO 3000 and 4000; DPO/DSA/MSO 5000, 7000 and 70000."""

import math
import re
from dataclasses import replace
from typing import ClassVar, Literal

from pydantic import Field

from instruments.drivers.base import Spec
from instruments.drivers.scopes import modes
from instruments.drivers.scopes.base import ModeQueries
from instruments.drivers.scopes.screen import ScreenScope
from instruments.drivers.scopes.steps import depth_and_scale
from instruments.drivers.scopes.table import ScopeTable
from instruments.roles import State
from instruments.trace import Trace
from instruments.transport.port import Fault
from instruments.transport.scpi import ScpiLink, same_keyword

_DIVISIONS = 10
_ERROR_BITS = 0b111100
_EVENT = re.compile(r'(\d+),\s*"((?:[^"]|"")*)"')
_STATUS_EVENTS = range(400, 410)
"""These are power on, operation complete and their like. They come with the other events, but set no error bit."""
_MEASUREMENT_WARNINGS = range(540, 550)
"""They concern a measurement that someone has left on the screen, but set the bit of an execution error."""
_MIN_RECORD = 1000
_LENGTH_TOLERANCE = 0.02
_PROCESSED = re.compile(r"(Average|Hi ?Res|Envelope|Peak ?Detect)[\w ]*", re.IGNORECASE)
"""A record's description ends with its acquisition mode. All of these are other than plain sampling."""
# No code marks clipping. These are five divisions from the centre, just inside the converter's range.
_CLIP_CODES = (-32000, 32000)


class _Tektronix(ScreenScope):
    display_header = "SEL:CH{}"
    scale_header = "CH{}:SCA"
    offset_header = "CH{}:OFFS"
    probe_header: ClassVar[str] = "CH{}:PROBEF:EXTA"
    timebase_header = "HOR:SCA"
    status_query = "TRIG:STATE?"
    top_rate_query = "ACQ:MAXS?"
    mode_queries: ClassVar[ModeQueries] = {
        "coupling": (modes.COUPLING, "CH{}:COUP?"),
        "acquisition": (modes.AVERAGING, "ACQ:MOD?"),
        "trigger_source": (modes.TRIGGER_SOURCE, "TRIG:A:EDGE:SOU?"),
        "inverted": (modes.INVERSION, "CH{}:INV?"),
    }
    operator_queries: ClassVar = {"bandwidth": (modes.BANDWIDTH, "CH{}:BAN?")}
    depth_query: ClassVar[str] = "HOR:RECO?"
    delay_header: ClassVar[str] = "HOR:DEL:MOD"
    width_header: ClassVar[str] = "DAT:WID"
    external_level_header: ClassVar[str] = "TRIG:AUXL"

    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, spec)
        self._warnings: set[int] = set()

    def prepare(self) -> None:
        super().prepare()
        self.link.set("HEAD", False)

    def read_errors(self) -> list[str]:
        # Events cannot be read until *ESR? has released them.
        status = int(self.link.number("*ESR?"))
        reply = self.link.query("ALLEV?") if status else ""
        if not status & _ERROR_BITS:
            return []
        events = [(int(found[1]), found[0]) for found in _EVENT.finditer(reply)]
        for code, event in events:
            if code in _MEASUREMENT_WARNINGS and code not in self._warnings:
                self._warnings.add(code)
                self.log(f"a measurement on its screen reports {event}, which does not concern the record")
        harmless = (*_STATUS_EVENTS, *_MEASUREMENT_WARNINGS)
        return [event for code, event in events if code not in harmless] if events else [reply]

    def read_settings(self) -> State:
        state = super().read_settings() | self.read_termination("CH{}:TER?")
        state["memory_depth"] = int(self.link.number(self.depth_query))
        return state

    def stop(self) -> None:
        self.link.set("ACQ:STATE", False)

    def set_input(self, channel: int, impedance_ohm: float, coupling: str) -> None:
        self.ensure_on_channel(modes.PROBE, channel, self.probe_header, 1.0)
        self.ensure_on_channel(modes.INVERSION, channel, "CH{}:INV", False)
        self.ensure_on_channel(modes.POSITION, channel, "CH{}:POS", 0.0)
        # AC coupling and 50 ohm exclude each other, so the one that is in the way goes first.
        if coupling == "dc":
            self.ensure_on_channel(modes.COUPLING, channel, "CH{}:COUP", "DC")
        self.ensure_termination(channel, "CH{}:TER", 50.0 if impedance_ohm == 50 else 1e6)
        if coupling == "ac":
            self.ensure_on_channel(modes.COUPLING, channel, "CH{}:COUP", "AC")

    def set_trigger(self, channel: int | None, level_v: float, tolerance_v: float) -> None:
        self.precautions.ensure(modes.TRIGGER_MODE, "TRIG:A:TYP", "EDGE")
        self.set_for_trigger(modes.TRIGGER_SWEEP, "TRIG:A:MOD", "NORM")
        self.set_for_trigger(modes.TRIGGER_SOURCE, "TRIG:A:EDGE:SOU", f"CH{channel}" if channel else "AUX")
        self.precautions.ensure(modes.TRIGGER_SLOPE, "TRIG:A:EDGE:SLO", "RIS")
        level_header = f"TRIG:A:LEV:CH{channel}" if channel else self.external_level_header
        self.set_for_trigger(modes.TRIGGER_LEVEL, level_header, level_v, tolerance_v)

    def set_record(self, rate_hz: float, duration_s: float, channels: int) -> None:
        self.precautions.ensure(modes.AVERAGING, "ACQ:MOD", "SAM")
        self.precautions.ensure(modes.TIMEBASE_DELAY, self.delay_header, False)
        self.set_timebase(rate_hz, duration_s)
        self.set_for_trigger(modes.TRIGGER_POSITION, "HOR:POS", 0.0, 0.5)

    def set_timebase(self, rate_hz: float, duration_s: float) -> None:
        self.link.set("HOR:MODE", "MAN")
        rate_hz = self.set_rate("HOR:MODE:SAMPLER {}", "HOR:MODE:SAMPLER?", rate_hz)
        length = max(_MIN_RECORD, math.ceil(rate_hz * duration_s / _MIN_RECORD) * _MIN_RECORD)
        length = min(length, self.limits.max_samples)
        self.set_depth("HOR:MODE:RECO", length, _LENGTH_TOLERANCE * length)

    def arm(self, force: bool) -> None:
        self.stop()
        self.link.ensure("ACQ:STOPA", "SEQ")
        self.link.write("ACQ:STATE ON")
        self.wait(lambda: self.stage() != "busy", self.link.timeout_s, "`ACQ:STATE ON` has not armed it")

    def finished(self, force: bool) -> bool:
        stage = self.stage()
        if force and stage == "ready":
            self.link.write("TRIG FORC")
            stage = self.stage()
        return stage == "done"

    def stage(self) -> Literal["busy", "ready", "done"]:
        state = self.link.query(self.status_query)
        if same_keyword(state, "READY"):
            return "ready"
        return "done" if same_keyword(state, "SAVE") and self.has_stopped() else "busy"

    def has_stopped(self) -> bool:
        return not self.link.flag("ACQ:STATE?") and self.precautions.number(modes.RECORD_COUNT, "ACQ:NUMAC?") != 0

    def read_record(self, channel: int, duration_s: float) -> Trace:
        link = self.link
        link.set("DAT:SOU", f"CH{channel}")
        link.set("DAT:ENC", "SRI")
        link.set(self.width_header, 2)
        self.precautions.run(modes.FIRST_SAMPLE, lambda: link.set("DAT:STAR", 1))
        # One field at a time: their number and order in the whole preamble vary with model and firmware.
        interval_s = link.number("WFMO:XIN?")
        start_s = self.precautions.read(
            modes.START_TIME, lambda: link.number("WFMO:XZE?") - link.number("WFMO:PT_O?") * interval_s
        )
        step_v = link.number("WFMO:YMU?")
        zero_code = link.number("WFMO:YOF?")
        zero_v = link.number("WFMO:YZE?")
        if self.precautions.is_unconfirmed(modes.AVERAGING):
            description = self.precautions.query(modes.AVERAGED_RECORD, "WFMO:WFI?")
            if processed := _PROCESSED.search(description or ""):
                self.refuse_averaged(f"`WFMO:WFI?` says {processed[0]!a}")
        if interval_s <= 0 or step_v == 0:
            raise Fault("`WFMO:XIN?` and `WFMO:YMU?` describe no record")
        count = self.samples_to_read(int(link.number(self.depth_query)), interval_s, duration_s)
        link.set("DAT:STOP", count)  # It does not follow the record length by itself.
        return Trace(
            codes=self.read_codes("CURV?", "<i2", count),
            scale_v=step_v,
            offset_v=zero_v - zero_code * step_v,
            sample_interval_s=interval_s,
            start_s=start_s or 0.0,
            clip_codes=_CLIP_CODES,
            channel=f"CH{channel}",
        )


class TektronixMso(_Tektronix):
    def read_record(self, channel: int, duration_s: float) -> Trace:
        # Preamble queries on a source without a record get no reply.
        available = self.precautions.query(modes.RECORD_READY, "DAT:SOU:AVAIL?")
        if available is not None and f"CH{channel}" not in available.upper():
            raise Fault(f"`DAT:SOU:AVAIL?` gave {available[:80]!a}: channel {channel} holds no record")
        trace = super().read_record(channel, duration_s)
        if not self.precautions.flag(modes.OVERLOAD, f"CH{channel}:CLIP?") or trace.clipped_fraction:
            return trace
        # The amplifier overloaded before the converter did. The further extreme is where it happened.
        low = int(trace.codes.min())
        high = int(trace.codes.max())
        return replace(trace, clip_codes=(low, _CLIP_CODES[1]) if -low > high else (_CLIP_CODES[0], high))


class _DpoTable(ScopeTable):
    depths: list[int] = Field(min_length=1)


class TektronixDpo(_Tektronix):
    external_level_header = "TRIG:A:LEV:AUX"
    probe_header = "CH{}:PROBE:GAIN"
    table_type = _DpoTable

    def set_timebase(self, rate_hz: float, duration_s: float) -> None:
        most = self.limits.max_samples
        depths = self.usable_depths([depth for depth in self.table.depths if depth <= most] or [most])
        depth, scale_s = depth_and_scale(depths, _DIVISIONS, (1, 2, 4), rate_hz, duration_s)
        self.set_depth("HOR:RECO", depth, _LENGTH_TOLERANCE * depth)
        self.link.set("HOR:SCA", scale_s, 0.3 * scale_s)


class TektronixDpo70000(_Tektronix):
    timebase_header = "HOR:MODE:SCA"
    depth_query = "HOR:ACQLENGTH?"
    delay_header = "HOR:MAI:DEL:MOD"
    width_header = "WFMO:BYT_N"
    status_query = "TRIG:A:READY?"  # TRIG:STATE? only follows the lamps on the panel, and lags.
    top_rate_query = ""  # In real-time mode it does not interpolate, so a trial record shows its rate.
    mode_queries: ClassVar = {**_Tektronix.mode_queries, "sampling": (modes.SAMPLING, "ACQ:SAMP?")}

    def set_timebase(self, rate_hz: float, duration_s: float) -> None:
        self.precautions.ensure(modes.SAMPLING, "ACQ:SAMP", "RT")  # IT interpolates, and ET merges many triggers.
        self.precautions.ensure(modes.FAST_DISPLAY, "FASTA:STATE", False)
        self.precautions.ensure(modes.SEGMENTS, "HOR:FAST:STATE", False)
        self.precautions.ensure(modes.ROLLING, "HOR:ROLL", "OFF")
        super().set_timebase(rate_hz, duration_s)

    def stage(self) -> Literal["busy", "ready", "done"]:
        if self.has_stopped():
            return "done"
        return "ready" if self.link.flag(self.status_query) else "busy"

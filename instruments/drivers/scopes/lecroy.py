"""Teledyne LeCroy scopes that run X-Stream or MAUI, over VXI-11 or VICP."""

import math
import re
import struct
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from instruments.drivers.precautions import on_channel
from instruments.drivers.scopes import modes
from instruments.drivers.scopes.screen import ScreenScope
from instruments.drivers.scopes.steps import step_down, step_up
from instruments.drivers.scopes.table import ScopeTable
from instruments.errors import InstrumentError
from instruments.roles import Precaution, State
from instruments.trace import Trace
from instruments.transport.link import parse_number
from instruments.transport.port import Fault
from instruments.transport.scpi import agrees, spell

_DIVISIONS = 10
_NEW_RECORD = 1
_ARMED = 8192
_DESCRIPTOR_BYTES = 346
_MOST_EXTRA_BYTES = 8192
"""This allows for the descriptor, a user's text, and the few points that lie off the screen."""
_MEMORY_STEPS = 1.0, 2.5, 5.0
_LEAST_MEMORY = 500
_ERRORS = {"CMR?": "command error", "EXR?": "execution error"}
_NO_PROPERTY = "doesn't support this property"
_FAINT_SCREENS = 2
"""A record that would fit this many of the finest screens may hold nothing but noise."""


class _Averaged(Fault):
    """The descriptor says that the record is an average."""


def _property_query(name: str) -> str:
    return f"VBS? 'return = app.Acquisition.{name}'"


def _property_command(name: str, value: str) -> str:
    return f"VBS 'app.Acquisition.{name} = {value}'"


def parse_waveform(block: bytearray, command: str) -> Trace:
    """Read a WAVEDESC descriptor and the words after it, which stay where they are in memory."""
    if len(block) < _DESCRIPTOR_BYTES or not block.startswith(b"WAVEDESC"):
        raise Fault(f"`{command}` gave {len(block)} bytes that do not start with a descriptor")

    def field(offset: int, kind: str) -> tuple[float, ...]:
        return struct.unpack_from(f"<{kind}", block, offset)

    if field(32, "2h") != (1, 1):
        raise Fault(f"`{command}` did not give words with the low byte first")
    *before, size = map(int, field(36, "7i"))
    points, _, first_valid, last_valid, first_point, thinning, _, segments, sweeps = map(int, field(116, "9i"))
    if sweeps > 1:
        raise _Averaged(f"`{command}` gave the average of {sweeps} sweeps")
    if first_point or max(thinning, segments) > 1 or any(field(316, "2h")):
        raise Fault(f"`{command}` gave a record that is cropped, thinned, segmented or processed")
    gain_v, offset_v, top, bottom = field(156, "4f")
    interval_s, start_s = field(176, "fd")
    count = min(points, last_valid + 1) - first_valid
    whole = size == 2 * points and sum(before) + size <= len(block) and min(*before, first_valid, count - 1) >= 0
    if not (whole and 0 < gain_v < math.inf and 0 < interval_s < math.inf and math.isfinite(offset_v + start_s)):
        raise Fault(f"`{command}` describes no record: {points} points in {len(block)} bytes")
    return Trace(
        codes=np.frombuffer(block, "<i2", count, sum(before) + 2 * first_valid),
        scale_v=gain_v,
        offset_v=-offset_v,
        sample_interval_s=interval_s,
        start_s=start_s + first_valid * interval_s,
        clip_codes=(bottom, top),  # The screen's edges: the converter's ends differ by model and scale.
        channel=f"CH{int(field(344, 'h')[0]) + 1}",
    )


class _LeCroyTable(ScopeTable):
    fixed_rate: bool = True
    """Whether the rate can be set. Otherwise it follows from the timebase and the memory."""
    arming_s: float = Field(0.1, ge=0)
    """This long passes from when it says that it is armed until it takes a trigger."""
    two_connectors: bool = False
    """Whether each channel has two connectors, of which the operator chooses one."""


class LeCroyDriver(ScreenScope):
    table_type = _LeCroyTable
    scale_header = "C{}:VDIV"
    offset_header = "C{}:OFST"
    offset_sign = -1
    display_header = "C{}:TRA"
    display_values = ("OFF", "ON")
    termination_name = "coupling"
    unknown_command_error = re.compile("^command error 1 ")
    timebase_header = "TDIV"
    status_query = "INR?"
    top_rate_advice = "A model that interleaves its converters has its top rate only on channels 2 and 3. "
    mode_queries: ClassVar = {
        "acquisition": (modes.SAMPLING, _property_query("Horizontal.SampleMode")),
        "noise_filter": (modes.NOISE_FILTER, _property_query("C{}.EnhanceResType")),
        "trigger_source": (modes.TRIGGER_SOURCE, "TRSE?"),
        "inverted": (modes.INVERSION, _property_query("C{}.Invert")),
    }
    operator_queries: ClassVar = {"bandwidth": (modes.BANDWIDTH, _property_query("C{}.BandwidthLimit"))}
    _status = 0
    """These bits are all that `INR?` has shown since arming. Reading it clears them."""
    _averaging_owner = ""
    """Averaging is a property of "C{}", or on a WaveSurfer 3000 of "Horizontal". This is empty until that is known."""

    def prepare(self) -> None:
        super().prepare()
        self.link.set("CHDR", "OFF")

    def read_errors(self) -> list[str]:
        # There is no queue, only the last code of each kind. Headers may still be on.
        errors = []
        for query, kind in _ERRORS.items():
            reply = self.link.query(query)
            if "REMOTE CONTROL INTERFACE" in reply.upper():
                raise InstrumentError(
                    f"{self.label} serves another protocol: it says {reply[:80]!a}. In its remote settings choose "
                    "LXI (VXI-11), or keep TCPIP (VICP) and write the address like VICP::192.168.1.20::INSTR."
                )
            if code := parse_number(reply.rpartition(" ")[2], query):
                errors.append(f"{kind} {code:g} (`{query}`)")
        return errors

    def read_settings(self) -> State:
        settings = super().read_settings() | self.read_termination("C{}:CPL?")
        if settings.get("coupling") == "OVL":
            raise InstrumentError(f"{self.label} has disconnected an overloaded 50 ohm input. Lower the signal.")
        averages = self.precautions.read(
            modes.AVERAGING, lambda: self._query(_property_query(self._averaging_property(self.channel)))
        )
        if averages is not None:
            settings["averages"] = averages
        return settings

    def confirmed_modes(self) -> list[str]:
        names = super().confirmed_modes()
        if not self.precautions.is_unconfirmed(modes.AVERAGING):
            names.append("averages")
        return names

    def read_operator_settings(self) -> State:
        settings = super().read_operator_settings()
        if self.table.two_connectors:
            settings |= self.read_modes({"connector": (modes.CONNECTOR, _property_query("C{}.ActiveInput"))})
        return settings

    def read_mode(self, precaution: Precaution, query: str) -> str | None:
        return self.precautions.read(precaution, partial(self._query, query))

    def stop(self) -> None:
        self.link.set("TRMD", "STOP")

    def set_input(self, channel: int, impedance_ohm: float, coupling: str) -> None:
        self.ensure_on_channel(modes.PROBE, channel, "C{}:ATTN", 1)
        direct = "D50" if impedance_ohm == 50 else "D1M"
        self.ensure_termination(channel, "C{}:CPL", "A1M" if coupling == "ac" else direct)
        self.precautions.run(modes.AVERAGING, lambda: self._ensure_property(self._averaging_property(channel), 1))
        self._prefer(on_channel(modes.INVERSION, channel), f"C{channel}.Invert", 0)
        self._prefer(modes.INTERPOLATION, f"C{channel}.InterpolateType", "Linear")
        self._prefer(modes.NOISE_FILTER, f"C{channel}.EnhanceResType", "None")

    def set_trigger(self, channel: int | None, level_v: float, tolerance_v: float) -> None:
        source = f"C{channel}" if channel else "EX"
        wanted = ["EDGE", "SR", source]
        self.for_trigger(
            modes.TRIGGER_SOURCE,
            lambda: self.link.confirm(
                f"TRSE {','.join(wanted)}", "TRSE?", lambda reply: reply.split(",")[:3] == wanted
            ),
        )
        self.precautions.ensure(modes.TRIGGER_SLOPE, f"{source}:TRSL", "POS")
        self.set_for_trigger(modes.TRIGGER_LEVEL, f"{source}:TRLV", level_v, tolerance_v)

    def set_record(self, rate_hz: float, duration_s: float, channels: int) -> None:
        link = self.link
        most = self.limits.max_samples
        self._prefer(modes.SAMPLING, "Horizontal.SampleMode", "RealTime")
        self._prefer(modes.INTERLEAVING, "Horizontal.ActiveChannels", "Auto")  # With 2, C1 and C4 are dead.

        def scale_for(rate_hz: float) -> float:
            return min(step_up(duration_s / _DIVISIONS), step_down(most / rate_hz / _DIVISIONS))

        if self.table.fixed_rate and self._prefer(modes.FIXED_RATE, "Horizontal.Maximize", "FixedSampleRate"):
            link.write(f"TDIV {spell(scale_for(rate_hz))}")  # A long timebase left over would hold the rate down.
            command = _property_command("Horizontal.SampleRate", "{}")
            rate_hz = self.set_rate(command, _property_query("Horizontal.SamplingRate"), rate_hz)
        else:
            # It cannot be read back in a known form, but the trial record shows what came of it.
            points = step_up(rate_hz * scale_for(rate_hz) * _DIVISIONS, _MEMORY_STEPS)
            link.write(f"MSIZ {max(min(points, most), _LEAST_MEMORY):.0f}")
        link.set("TDIV", scale_s := scale_for(rate_hz))
        self.set_for_trigger(modes.TRIGGER_POSITION, "TRDL", -scale_s * _DIVISIONS / 2, scale_s / 20)

    def arm(self, force: bool) -> None:
        self.stop()
        self.link.query("INR?")
        self._status = 0
        self.link.write("TRMD SINGLE")
        self.wait(lambda: self._shows(_ARMED | _NEW_RECORD), self.link.timeout_s, "`TRMD SINGLE` has not armed it")
        if not force and not self._status & _NEW_RECORD:
            self.pause(self.table.arming_s * self.patience**2)  # The bit comes before a trigger would be taken.

    def finished(self, force: bool) -> bool:
        if force and not self._shows(_NEW_RECORD):
            self.link.write("FRTR")
        return self._shows(_NEW_RECORD)

    def read_record(self, channel: int, duration_s: float) -> Trace:
        link = self.link
        link.set("CFMT", "DEF9,WORD,BIN")
        link.set("CORD", "LO")
        rate_hz = self._read_number("Horizontal.SamplingRate")
        depth = round(rate_hz * self._read_number("Horizontal.AcquisitionDuration"))
        if rate_hz <= 0 or not 0 < depth <= 1e10:
            raise Fault(f"its SamplingRate of {rate_hz:g} Sa/s and its {depth} points describe no record")
        count = self.samples_to_read(depth, 1 / rate_hz, duration_s)
        window = f"WFSU SP,0,NP,{count if count < depth else 0},FP,0,SN,0"  # 0 points stands for all.
        link.write(window)
        command = f"C{channel}:WF? ALL"
        try:
            trace = parse_waveform(link.query_block(command, 2 * depth + _MOST_EXTRA_BYTES), command)
        except _Averaged as fault:
            if self.precautions.is_unconfirmed(modes.AVERAGING):
                self.refuse_averaged(str(fault))
            raise
        # The descriptor's interval has only seven digits, but it shows interpolation.
        if not math.isclose(trace.sample_rate_hz, rate_hz, rel_tol=1e-5) or trace.channel != f"CH{channel}":
            raise Fault(f"`{command}` gave {trace.channel} at {trace.sample_rate_hz:g} Sa/s, not at {rate_hz:g} Sa/s")
        if not 0.99 * count <= trace.codes.size <= count + _MOST_EXTRA_BYTES:
            raise Fault(f"`{window}` did not take: it sent {trace.codes.size} points where {count} were due")
        return replace(trace, sample_interval_s=1 / rate_hz, warnings=self._connector_warnings(trace))

    def _connector_warnings(self, trace: Trace) -> tuple[str, ...]:
        """Return a warning that names the chosen connector, if it is the unusual one or shows no signal.

        No query shows which connector has the cable.
        """
        connector = self._state.get("connector")
        if connector is None:
            return ()
        swing_v = (int(trace.codes.max()) - int(trace.codes.min())) * trace.scale_v
        if connector == "InputA" and swing_v > _FAINT_SCREENS * self.limits.span_v.low:
            return ()
        return (
            f"The scope's channel {self.channel} has two connectors, and records from {connector}. If the cable is "
            "on the other one, choose that in the channel's dialog.",
        )

    def _shows(self, bits: int) -> bool:
        if not self._status & bits:
            self._status |= int(self.link.number("INR?"))
        return bool(self._status & bits)

    def _query(self, query: str) -> str:
        """Send a query, and raise `Fault` if the reply is a script error, as from a model that lacks the property."""
        reply = self.link.query(query)
        if _NO_PROPERTY in reply:
            raise Fault(f"`{query}` gave {reply[:120]!a}")
        return reply

    def _read_number(self, name: str) -> float:
        query = _property_query(name)
        return parse_number(self._query(query), query)

    def _averaging_property(self, channel: int) -> str:
        if not self._averaging_owner:
            lacking = _NO_PROPERTY in self.link.query(_property_query(f"C{channel}.AverageSweeps"))
            if lacking:
                self.read_errors()  # Asking for a missing property may set one.
            self._averaging_owner = "Horizontal" if lacking else "C{}"
        return f"{self._averaging_owner.format(channel)}.AverageSweeps"

    def _prefer(self, precaution: Precaution, name: str, value: str | int) -> bool:
        """Set a property as a precaution, and return whether that is confirmed."""
        self.precautions.run(precaution, partial(self._ensure_property, name, value))
        return not self.precautions.is_unconfirmed(precaution)

    def _ensure_property(self, name: str, value: str | int) -> None:
        def taken(reply: str) -> bool:
            return agrees("0" if reply == "False" else reply, value)  # A script may spell a flag either way.

        query = _property_query(name)
        if not taken(self._query(query)):
            text = f'"{value}"' if isinstance(value, str) else str(value)
            self.link.confirm(_property_command(name, text), query, taken)

"""Red Pitaya STEMlab 125-14: a generator and a scope on one clock and one connection."""

import math
import re
import time
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from instruments.drivers.base import Spec
from instruments.drivers.generators.base import LoopingGenerator
from instruments.drivers.generators.uploads import compared, is_as_sent, naming_upload
from instruments.drivers.precautions import known
from instruments.drivers.scopes.base import Fire, ScopeDriver
from instruments.errors import LimitError
from instruments.profiles import ProfileTable
from instruments.roles import GeneratorLimits, Precaution, Range, ScopeLimits, ScopeSetup, State
from instruments.trace import Trace
from instruments.transport.port import Fault
from instruments.transport.scpi import ScpiLink
from instruments.transport.sockets import SocketPort

_CLOCK_HZ = 125e6
_CHANNELS = 1, 2
_TABLE_POINTS = 16_384
"""Only at this length do all versions of the OS agree on the rate."""
_TABLE_RATES_HZ = [_CLOCK_HZ / 2**halvings for halvings in range(12, -1, -1)]
"""At any other rate, edges jitter by a clock, or the rate is rounded where no read-back shows it."""
_TABLE_TOLERANCE = 1e-4
_MOST_HALVINGS = 16
_RANGES_V = {"LV": 1.0, "HV": 20.0}
_LOGIC_V = 3.3
_CLIPPED_FROM = 0.98
"""A sample beyond this share of the range is clipped. Nothing flags it, and calibration moves the ends a little."""
_SPARE_SAMPLES = 2048
"""This many lie between the end of a record and its start, in the circular buffer."""
_SAMPLES_PER_READ = 1 << 17
"""A read of 2**21 has killed the connection."""
_STRAY_LINES = frozenset({"None"})
"""OS 2.04-35 sends this line ahead of some replies."""
_RESTART = "SOUR:TRIG:INT"
_RESTART_GAP_S = 2e-3
"""The FPGA ignores a trigger of the generator that comes within 0.5 ms of the last."""
_SCPI_VERSION = "1999.0"
"""The first releases give this in place of their own version, and nothing else in their identity tells them apart."""
_FIRST_RELEASES = "2.00-30 or earlier"
_SPLIT_TRIGGER_FROM_BUILD = 37

_BURST = Precaution("burst mode", "if it is on, the waveform stops after a few periods and no frame locks")
_START_SOURCE = Precaution("the generator's trigger source", "if it is external, the outputs stay at 0 V")
_JUMPERS = Precaution("the input range", "if it does not match the jumpers, the stored volts are 20 times off")
_AVERAGING = Precaution("the decimation filter", "if it is off, aliased noise raises the BER")
_UNITS = Precaution("the record's unit", "if it is not volts, the record cannot be read")
_SPLIT_TRIGGER = Precaution("split triggering", "if it is on, input 2 takes no record")
_STOP = Precaution("the end of the acquisition", "if it runs on, it overwrites the record, which adds errors")
_OTHER_INPUT = Precaution("the other input's deep record", "if it is on, it overwrites the record, which adds errors")


def _with_os_version(spec: Spec) -> Spec:
    if spec.identity.firmware != _SCPI_VERSION:
        return spec
    return replace(spec, identity=replace(spec.identity, firmware=_FIRST_RELEASES))


def _adapt_to_server(link: ScpiLink) -> None:
    """Suit a new connection to the board's server, which would otherwise take 40 ms or more over each reply."""
    link.stray_lines = _STRAY_LINES
    if isinstance(link.port, SocketPort):
        link.port.padding = b" "


def _restart(link: ScpiLink) -> None:
    """Start both outputs together, from the first point of their tables."""
    time.sleep(_RESTART_GAP_S)  # `pause` goes by a clock that is too coarse for this on Windows.
    link.write(_RESTART)


def _read_floats(link: ScpiLink, query: str, count: int) -> NDArray[np.float32]:
    """Read (count,) values. The format has no read-back, but any other format gives no block."""
    link.write("ACQ:DATA:FORMAT BIN")
    try:
        payload = link.query_block(query, 4 * count)
    except Fault as fault:
        raise Fault(f"{fault}, after `ACQ:DATA:FORMAT BIN`") from fault
    if len(payload) != 4 * count:
        raise Fault(f"`{query}` gave {len(payload)} bytes where {4 * count} were due")
    return np.frombuffer(payload, ">f4")


class _BoardTable(ProfileTable):
    bandwidth_hz: float = Field(gt=0)


class _OutputTable(_BoardTable):
    has_load_mode: bool = False
    """A Gen 2 board takes its levels to be for an open circuit, unless it is told of the 50 ohm."""


class RedPitayaGenerator(LoopingGenerator):
    table_type = _OutputTable
    output_header = "OUTPUT{}:STATE"
    channels = _CHANNELS

    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, _with_os_version(spec))
        self.limits = GeneratorLimits(
            outputs=len(_CHANNELS),
            max_sample_rate_hz=_CLOCK_HZ,
            min_points=_TABLE_POINTS,
            max_points=_TABLE_POINTS,
            range_v=Range(-self.load_gain, self.load_gain, "V"),
            bandwidth_hz=self.table.bandwidth_hz,
            rate_bands_hz=tuple((rate_hz, rate_hz) for rate_hz in _TABLE_RATES_HZ),
            sync_v=None,
        )

    def prepare(self) -> None:
        super().prepare()
        _adapt_to_server(self.link)

    def read_channel(self, channel: int) -> State:
        return {"repeat_rate_hz": self.link.number(f"SOUR{channel}:FREQ:FIX?")}

    def drive_headers(self, channel: int) -> list[str]:
        nodes = ["VOLT", "VOLT:OFFS", "FREQ:FIX", "FUNC"]
        if self.table.has_load_mode:
            nodes.append("LOAD")
        return [f"SOUR{channel}:{node}" for node in nodes]

    def play(self, volts: NDArray[np.floating], sample_rate_hz: float, before: object) -> tuple[float, object]:
        set_up = (len(volts), sample_rate_hz)
        if set_up != before:
            self.outputs_off()
        self.driven = self.channels[: len(volts)]
        self.ensure_on_lanes(_BURST, "SOUR{}:BURS:STAT", "CONTINUOUS")
        # The query of the trigger source can hang the server.
        self.on_lanes(_START_SOURCE, lambda n: self.link.write(f"SOUR{n}:TRIG:SOUR INT"))
        for n, lane in zip(self.driven, volts / self.load_gain, strict=True):
            self._upload(n, lane)
            self.link.ensure(f"SOUR{n}:FUNC", "ARBITRARY")
            self._set_levels(n)
            # Read back, the frequency may be in whole hertz. So it is always sent.
            self.link.set(f"SOUR{n}:FREQ:FIX", sample_rate_hz / _TABLE_POINTS, 1.0)
        return sample_rate_hz, set_up

    def outputs_on(self) -> None:
        super().outputs_on()
        for _ in range(2):  # It leaves nothing to read back.
            _restart(self.link)
        self.check_errors(_RESTART)

    def _set_levels(self, channel: int) -> None:
        """Make the table's values volts into 50 ohm."""
        # Offset and peak together may not pass 1 V, so the offset goes first.
        self.link.ensure(f"SOUR{channel}:VOLT:OFFS", 0.0)
        if self.table.has_load_mode:
            self.link.ensure(f"SOUR{channel}:LOAD", "L50")
        # A new load applies only to levels that are sent after it, so even a peak that reads right is sent again.
        self.link.set(f"SOUR{channel}:VOLT", 1.0)

    def _upload(self, channel: int, values: NDArray[np.floating]) -> None:
        header = f"SOUR{channel}:TRAC:DATA:DATA"
        values = np.clip(values, -1, 1)
        text = ",".join(f"{value:.5f}" for value in values.tolist()).encode("ascii")

        def compare() -> str:
            held = _read_floats(self.link, f"{header}?", _TABLE_POINTS)
            return compared(np.allclose(held, values, rtol=0, atol=_TABLE_TOLERANCE))

        with naming_upload(header, len(text)):  # The table holds the volts themselves, so its read-back is needed.
            self.link.write_data(f"{header} ", text)
            self.link.verify(header, compare, is_as_sent)


class _InputTable(_BoardTable):
    jumpers: Literal["LV", "HV"] = "LV"

    def limits(self, model: str) -> ScopeLimits:
        range_v = _RANGES_V[self.jumpers]
        return ScopeLimits(
            channels=len(_CHANNELS),
            max_sample_rate_hz=_CLOCK_HZ,
            max_samples=0,  # The board is asked.
            bandwidth_hz=self.bandwidth_hz,
            span_v=Range(2 * range_v, 2 * range_v, "V"),
            has_50_ohm=False,
            has_external_trigger=True,
            max_input_v=range_v,  # Above 1 kHz, the range itself is the limit.
            max_trigger_v=_LOGIC_V,
        )


class RedPitayaScope(ScopeDriver):
    """The inputs of a Red Pitaya, as a scope.

    It records into the board's main memory, which holds 64 of the generator's tables or more. Its own buffer holds one.
    """

    table_type = _InputTable
    status_query = "ACQ:AXI:SOUR:TRIG:FILL?"
    _samples_due = 0
    _decimation = 1
    _source = "NOW"

    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, _with_os_version(spec))

    def prepare(self) -> None:
        super().prepare()
        _adapt_to_server(self.link)
        self._region = int(self.link.number("ACQ:AXI:START?")), int(self.link.number("ACQ:AXI:SIZE?"))
        if (samples := self._region[1] // 2 - _SPARE_SAMPLES) < _TABLE_POINTS:
            raise LimitError(f"{self.label} has {self._region[1]} bytes for deep records. Reserve at least 2 MiB.")
        self.limits = replace(self.limits, max_samples=samples)

    @property
    def _input(self) -> str:
        return f"ACQ:AXI:SOUR{self.channel}"

    def read_settings(self) -> State:
        return known(
            jumpers=self.precautions.query(_JUMPERS, f"ACQ:SOUR{self.channel}:GAIN?"),
            decimation=int(self.link.number("ACQ:AXI:DEC?")),
            averaging=self.precautions.flag(_AVERAGING, "ACQ:AVG?"),
        )

    def stop(self) -> None:
        self.precautions.write(_STOP, "ACQ:STOP")

    def set_inputs(self, setup: ScopeSetup, source: int) -> tuple[float, float]:
        if setup.coupling != "dc":
            raise LimitError(f"{self.label} has only DC-coupled inputs.")
        self.precautions.run(_JUMPERS, partial(self._set_jumpers, {setup.channel, source}))
        # It averages within one record, over the samples that decimation would drop.
        self.precautions.ensure(_AVERAGING, "ACQ:AVG", "ON")
        self.precautions.ensure(_UNITS, "ACQ:AXI:DATA:UNITS", "VOLTS")
        if self._knows_split_trigger():
            # A board that cannot split its triggers refuses the command, and would leave its query unanswered.
            self.precautions.run(_SPLIT_TRIGGER, partial(self._switch_off, "ACQ:SPLIT:TRIG", "not supported"))
        if setup.trigger.startswith("ch"):
            self.link.set("ACQ:TRIG:LEV", setup.trigger_level_v, 0.1)
        return -self.limits.span_v.high / 2, self.limits.span_v.high / 2

    def set_record(self, rate_hz: float, duration_s: float, channels: int) -> None:
        start, size = self._region
        halvings = math.floor(math.log2(_CLOCK_HZ / rate_hz) + 1e-9)
        self._decimation = 2 ** min(max(halvings, 0), _MOST_HALVINGS)
        samples = math.ceil(duration_s * _CLOCK_HZ / self._decimation * (1 - 1e-9))
        self._samples_due = min(samples, self.limits.max_samples)
        self.link.set("ACQ:AXI:DEC", self._decimation)
        (other_input,) = set(_CHANNELS) - {self.channel}
        self.precautions.run(_OTHER_INPUT, partial(self._disable_deep_record, other_input))
        self._disable_deep_record(self.channel)
        self.link.write(f"{self._input}:SET:BUFFER {start},{size}")
        self.check_errors(f"{self._input}:SET:BUFFER")
        self.link.set(f"{self._input}:TRIG:DLY", self._samples_due)
        # Up to OS 2.04, enabling it again for each record would leak the server's memory.
        self.link.write(f"{self._input}:ENABLE ON")
        self.check_errors(f"{self._input}:ENABLE ON")

    def take(self, fire: Fire, force: bool, timeout_s: float) -> None:
        if not force and self.asked:
            self._source = "EXT_PE" if self.asked.trigger == "external" else f"{self.asked.trigger.upper()}_PE"
        else:
            # Its own generator triggers it, with no cable, so that a record starts where the table does.
            self._source = "AWG_PE" if self.link.flag("OUTPUT1:STATE?") else "NOW"
        super().take(fire, force, timeout_s)
        self.stop()

    def arm(self, force: bool) -> None:
        # None of these can be read back. One that is lost gives no record, or the old one, which the checksum knows.
        self.stop()
        self.link.write("ACQ:START")
        self.link.write(f"ACQ:TRIG {self._source}")
        if self._source == "AWG_PE":
            _restart(self.link)
        else:
            # The reply also shows that a trigger would now be taken.
            self.check_errors(f"ACQ:START` and `ACQ:TRIG {self._source}")

    def finished(self, force: bool) -> bool:
        return self.link.flag(f"{self._input}:TRIG:FILL?")

    def read_record(self, channel: int, duration_s: float) -> Trace:
        link = self.link
        ring = self._region[1] // 2
        trigger = int(link.number(f"{self._input}:TRIG:POS?"))
        volts = np.empty(self._samples_due, np.float32)
        for first in range(0, volts.size, _SAMPLES_PER_READ):
            piece = volts[first : first + _SAMPLES_PER_READ]
            query = f"{self._input}:DATA:START:N? {(trigger + first) % ring},{piece.size}"
            piece[:] = _read_floats(link, query, piece.size)
        edge_v = self.limits.span_v.high / 2
        if not -2 * edge_v < volts.min() <= volts.max() < 2 * edge_v:
            raise Fault(f"`{query}` gave values that are not volts. Its byte order may have been changed")
        return Trace(
            codes=volts,
            scale_v=1.0,
            offset_v=0.0,
            sample_interval_s=self._decimation / _CLOCK_HZ,  # `read_settings` confirms it after each record.
            clip_codes=(-_CLIPPED_FROM * edge_v, _CLIPPED_FROM * edge_v),
            channel=f"IN{channel}",
        )

    def _set_jumpers(self, channels: set[int]) -> None:
        for channel in sorted(channels):
            header = f"ACQ:SOUR{channel}:GAIN"
            reading = self.link.query(f"{header}?")
            if reading == self.table.jumpers:
                continue
            if reading == "HV":
                self.log(
                    f"input {channel} was set for jumpers at HV. If they are there, its volts now read 20 times "
                    'too low: give scope.jumpers = "HV" in a profile'
                )
            self.link.set(header, self.table.jumpers)

    def _knows_split_trigger(self) -> bool:
        # The build decides, since every release up to 2.05 calls itself 2.00.
        build = re.search(r"-(\d+)", self.identity.firmware)
        return build is None or int(build[1]) >= _SPLIT_TRIGGER_FROM_BUILD

    def _disable_deep_record(self, channel: int) -> None:
        # It cannot be read back, and up to OS 2.05 it is an error if the record was not enabled.
        self._switch_off(f"ACQ:AXI:SOUR{channel}:ENABLE", "failed to unmap")

    def _switch_off(self, header: str, harmless: str) -> None:
        """Switch a mode off. An error that holds the words `harmless` only says that the mode was not on."""
        self.link.write(f"{header} OFF")
        # The words count and not the code, which on OS 2.00-23 is the same for every error.
        errors = [error for error in self.read_errors() if harmless not in error.lower()]
        if errors:
            raise Fault(f"after `{header} OFF` it reports {'; '.join(errors)}")

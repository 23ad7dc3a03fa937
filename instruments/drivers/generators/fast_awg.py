"""What gigasample generators share: they stop for each upload, and swing a little about 0 V.

No offset and no marker is used. Several models have no offset, and the receiver needs no trigger.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.drivers.generators.base import OPTIONS, LoopingGenerator
from instruments.roles import GeneratorLimits, Precaution, Range, State
from instruments.transport.scpi import agrees, spell

Span = tuple[float, float]
"""The least and the greatest value."""

RUN_MODE = Precaution("the run mode", "if it waits for a trigger, nothing plays and no frame locks")
RUN_STATE = Precaution("the run state", "a capture may begin before the generator plays, which would add errors")
PULSE_SHAPE = Precaution(
    "the DAC's pulse shape", "if it returns to zero within a sample, half or more of the drive is lost"
)

_RATE_TOLERANCE = 1e-3
_AMPLITUDE_STEP_V = 0.01
_OFFSET_TOLERANCE_V = 0.002


class FastAwg(LoopingGenerator):
    slowest_bytes_per_s = 1e6
    volts_type = np.float32  # Ample for their DACs, and half as much to copy.
    rate_header: str
    amplitudes_v: Span
    """The range of its amplitude setting, peak to peak into 50 ohm."""

    def declare(self, channels: Sequence[int], amplitudes_v: Span, bands_hz: Sequence[Span], **lengths: Any) -> None:
        """Set `limits`, once the instrument has said which options it has."""
        self.channels = channels
        self.amplitudes_v = amplitudes_v
        peak_v = amplitudes_v[1] / 2 * self.load_gain
        self.limits = GeneratorLimits(
            outputs=len(channels),
            max_sample_rate_hz=max(bands_hz)[1],
            range_v=Range(-peak_v, peak_v, "V"),
            bandwidth_hz=self.table.bandwidth_hz,
            rate_bands_hz=tuple(bands_hz),
            sync_v=None,
            slow_upload=True,
            **lengths,
        )

    def amplitude_header(self, channel: int) -> str:
        raise NotImplementedError

    def offset_header(self, channel: int) -> str | None:
        """Return None where the output has no offset."""
        raise NotImplementedError

    def drive_headers(self, channel: int) -> list[str]:
        headers = self.rate_header, self.amplitude_header(channel), self.offset_header(channel)
        return [header for header in headers if header]

    def configure(self, lanes: int, sample_rate_hz: float) -> float:
        """Set `driven`, the modes and the clock of the stopped generator, and return the true sample rate."""
        raise NotImplementedError

    def upload(self, channel: int, shape: NDArray[np.floating]) -> None:
        """Replace the channel's waveform with (points,) values from -1 to 1, and select it."""
        raise NotImplementedError

    def start_playing(self) -> None:
        raise NotImplementedError

    def stop_commands(self) -> list[str]:
        raise NotImplementedError

    def stop_playing(self) -> None:
        for command in self.stop_commands():
            self.complete(command)  # `*OPC?` would wait only for the first of several.

    def options(self) -> str | None:
        reply = self.precautions.query(OPTIONS, "*OPT?")
        return None if reply is None else reply.upper()

    def set_clock(self, rate_hz: float, before: str = "", after: str = "") -> float:
        """Set the rate, and return the true one. `before` and `after` must change in the same message."""
        query = f"{self.rate_header}?"
        rate_hz = float(rate_hz)
        reply = self.link.query(query)
        if not agrees(reply, rate_hz):
            command = f"{before}{self.rate_header} {spell(rate_hz)}{after}"
            taken = partial(agrees, value=rate_hz, tolerance=_RATE_TOLERANCE * rate_hz)
            reply = self.link.confirm(command, query, taken, send=self.complete)
        return float(reply)

    def wait_for_run_state(self, query: str, reached: Callable[[float], bool], failure: str) -> None:
        """Poll `query` until its number shows the state that is wanted, unless the firmware lacks it."""
        state = self.precautions.number(RUN_STATE, query)
        if state is None:
            self.check_errors(self.link.last_command)  # The reply shows at least that the command has been read.
        elif not reached(state):
            self.wait(lambda: reached(self.link.number(query)), self.settle_s, failure)

    def read_state(self) -> State:
        return {"sample_rate_hz": self.link.number(f"{self.rate_header}?"), **super().read_state()}

    def read_channel(self, channel: int) -> State:
        return {"amplitude_v": self.link.number(f"{self.amplitude_header(channel)}?")}

    def play(self, volts: NDArray[np.floating], sample_rate_hz: float, before: object) -> tuple[float, object]:
        wanted = (len(volts), sample_rate_hz)
        if before != wanted:
            self.outputs_off()
        self.stop_playing()
        true_rate_hz = self.configure(len(volts), sample_rate_hz)
        for channel, row in zip(self.driven, volts, strict=True):
            if offset_header := self.offset_header(channel):
                self.link.ensure(offset_header, 0.0, _OFFSET_TOLERANCE_V)
            peak_v = float(max(row.max(), -row.min()))
            swing_v = self._set_amplitude(channel, 2 * peak_v)
            shape = row * (2 / swing_v)
            self.upload(channel, shape.clip(-1, 1, out=shape))
        return true_rate_hz, wanted

    def outputs_on(self) -> None:
        self.stop_playing()  # What a second start does to a running generator is not documented.
        super().outputs_on()
        self.start_playing()

    def outputs_off(self) -> None:
        super().outputs_off()
        # Markers have no switch. The outputs are already known to be off, so nothing waits for the stop.
        for command in self.stop_commands():
            self.link.write(command)

    def _set_amplitude(self, channel: int, wanted_v: float) -> float:
        """Return the true swing at the load. A swing below the instrument's least is made with smaller codes."""
        least_v, most_v = self.amplitudes_v
        steps = math.ceil(wanted_v / self.load_gain / _AMPLITUDE_STEP_V - 1e-4)
        amplitude_v = min(max(steps * _AMPLITUDE_STEP_V, least_v), most_v)
        reading = self.link.ensure(self.amplitude_header(channel), amplitude_v, _AMPLITUDE_STEP_V / 5)
        return float(reading) * self.load_gain

"""Tektronix AWG70000 and AWG5200."""

import re
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from instruments.drivers.base import Spec
from instruments.drivers.generators.fast_awg import PULSE_SHAPE, RUN_MODE, FastAwg, Span
from instruments.drivers.generators.uploads import STORED_WAVEFORM, compared, is_as_sent, verify_if_able, verify_length
from instruments.drivers.precautions import on_channel
from instruments.errors import InstrumentError, InterlockError
from instruments.profiles import ProfileTable
from instruments.roles import Precaution
from instruments.transport.scpi import ScpiLink

_STOPPED = 0
_RUNNING = 2
_CHECKED_POINTS = 256
_MOST_UPLOADED_POINTS = 162_000_000
"""One command takes at most 650 MB."""
_CODE_TOLERANCE = 0.01
_ALL_OFF = 'its "All Outputs Off" button disconnects every output'
_SAFE_LEAST_POINTS = 4800
_SAFE_GRANULE = 2
"""These lengths suit every model."""

_CHANNEL_COUNT = Precaution("the number of channels", "it is taken from the model's name")
_LEAST_LENGTH = Precaution("the least length of a waveform", "a short frame may be repeated needlessly")
_GREATEST_LENGTH = Precaution("the greatest length of a waveform", "a very long one may be refused")
_GRANULE = Precaution("the granule of a waveform's length", "an even length is used, which every model takes")
_ALL_OUTPUTS_OFF = Precaution('the "All Outputs Off" button', "if it is pressed, there is no drive and no frame locks")
_RESOLUTION = Precaution("the DAC's resolution", "if markers take some of its bits, the drive is coarser")
_WAVEFORM_LIST = Precaution("the list of waveforms", "the bench's own are deleted unseen, which does no harm")
_WAVEFORM_COUNT = Precaution("the number of waveforms", _WAVEFORM_LIST.risk)
_ASSIGNED = Precaution("the assigned waveform on channel {}", "if the old one plays on, its capture counts as errors")


class _Table(ProfileTable):
    min_sample_rate_hz: float = Field(gt=0)
    top_rates_hz: dict[str, float] = Field(min_length=1)
    """Each option gives its own top rate."""
    bandwidth_hz: float = Field(gt=0)
    dac_bits: int = Field(gt=0)
    """The DAC has this many bits with no markers, each of which would take one."""
    has_dac_modes: bool = False
    """Its DAC can also return to zero within a sample, or mix the signal up."""
    amplitudes_v: dict[str, Span] = Field(min_length=1)
    """A key is a path, or a path and an option as in "DCHB DC". The key "" is for a model with no path or offset."""


class TektronixAwg(FastAwg):
    """The driver of Tektronix's AWGs.

    Each channel stores its waveforms under two names in turn, since deleting the loaded one would open the output's
    relay.
    """

    output_header = "OUTP{}:STAT"
    rate_header = "CLOC:SRAT"
    table_type = _Table

    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, spec)
        self._last_names: dict[int, str] = {}

    def prepare(self) -> None:
        super().prepare()
        number = self.precautions.number
        self._options = self.options() or ""
        self.channels = range(1, int(number(_CHANNEL_COUNT, "AWGC:CONF:CNUM?") or self._channels_by_name()) + 1)
        self._path = self._path_of(1)
        least_points = number(_LEAST_LENGTH, "WLIS:WAV:LMIN?") or _SAFE_LEAST_POINTS
        most_points = number(_GREATEST_LENGTH, "WLIS:WAV:LMAX?") or _MOST_UPLOADED_POINTS
        self._lengths = {
            "min_points": int(least_points),
            "max_points": min(int(most_points), _MOST_UPLOADED_POINTS),
            "granule": int(number(_GRANULE, "WLIS:WAV:GRAN?") or _SAFE_GRANULE),
        }
        self.set_limits()

    def set_limits(self) -> None:
        table = self.table
        spans_v = [span for key, span in table.amplitudes_v.items() if _applies(key, self._path, self._options)]
        if not spans_v:
            raise InstrumentError(f"{self.label} has channel 1 on the path {self._path[:8]!a}. Choose a DC path there.")
        self.declare(self.channels, max(spans_v), [(table.min_sample_rate_hz, self._top_rate_hz())], **self._lengths)

    def wider_limits(self, lanes: int) -> dict[str, Any]:
        any_option = ""
        return {"top_rates_hz": {any_option: self.at_least(self._top_rate_hz(), "CLOC:SRAT? MAX")}}

    def amplitude_header(self, channel: int) -> str:
        return f"SOUR{channel}:VOLT:AMPL"

    def offset_header(self, channel: int) -> str | None:
        return f"SOUR{channel}:VOLT:OFFS" if self._path else None

    def read_trips(self) -> list[str]:
        return [_ALL_OFF[0].upper() + _ALL_OFF[1:]] if self._all_outputs_off() else []

    def configure(self, lanes: int, sample_rate_hz: float) -> float:
        self.driven = self.channels[:lanes]
        self.link.ensure("INST:MODE", "AWG")  # As a function generator, it would drive at other levels.
        for n in self.driven:
            if (path := self._path_of(n)) != self._path:
                raise InstrumentError(
                    f"{self.label} has channel {n} on the path {path[:8]!a}, where {self._path} was on channel 1 at "
                    "the start. Give all lanes one path, and open the bench again."
                )
        self.ensure_on_lanes(RUN_MODE, "SOUR{}:RMOD", "CONT")
        self.ensure_on_lanes(_RESOLUTION, "SOUR{}:DAC:RES", self.table.dac_bits)
        if self.table.has_dac_modes:
            self.ensure_on_lanes(PULSE_SHAPE, "SOUR{}:DMOD", "NRZ")
        return self.set_clock(sample_rate_hz)

    def upload(self, channel: int, shape: NDArray[np.floating]) -> None:
        values = shape.astype("<f4")
        assigned = self._assigned(channel)
        name = f"ocdma_{channel}a"
        other_name = f"ocdma_{channel}b"
        if (assigned or self._last_names.get(channel)) == name:
            name, other_name = other_name, name
        self._delete(name)
        self.complete(f'WLIS:WAV:NEW "{name}",{values.size}')
        command = f'WLIS:WAV:DATA "{name}"'
        self.send_waveform(f"{command},", values.tobytes())
        self.check_errors(command)
        verify_length(self, command, f'WLIS:WAV:LENG? "{name}"', values.size)
        verify_if_able(self, STORED_WAVEFORM, command, partial(self._spot_check, name, values), is_as_sent)
        command = f'SOUR{channel}:CASS:WAV "{name}"'
        self.complete(command)
        self.wait(lambda: self._assigned(channel) in (name, None), self.settle_s, f"`{command}` has not taken")
        self._last_names[channel] = name
        if assigned == other_name:
            self.complete(f'WLIS:WAV:DEL "{other_name}"')

    def start_playing(self) -> None:
        if self._all_outputs_off():
            raise InterlockError(f"{self.label}: {_ALL_OFF}. Release it at the instrument, and start again.")
        self.complete("AWGC:RUN")
        self.wait_for_run_state("AWGC:RST?", lambda state: state == _RUNNING, "`AWGC:RUN` has not taken")

    def stop_commands(self) -> list[str]:
        return ["AWGC:STOP"]

    def stop_playing(self) -> None:
        super().stop_playing()
        self.wait_for_run_state("AWGC:RST?", lambda state: state == _STOPPED, "`AWGC:STOP` has not taken")

    def _channels_by_name(self) -> int:
        """Return the number of channels, which is the model's last digit, as in AWG5208 and AWG70001B."""
        digits = re.findall(r"\d", self.identity.model)
        return max(1, int(digits[-1])) if digits else 1

    def _top_rate_hz(self) -> float:
        rates_hz: dict[str, float] = self.table.top_rates_hz
        licensed_hz = [rate_hz for option, rate_hz in rates_hz.items() if option in self._options]
        return max(licensed_hz, default=min(rates_hz.values()))

    def _all_outputs_off(self) -> bool:
        return bool(self.precautions.flag(_ALL_OUTPUTS_OFF, "OUTP:OFF?"))

    def _delete(self, name: str) -> None:
        """Delete a waveform if there is one of that name."""
        command = f'WLIS:WAV:DEL "{name}"'
        names = self._listed_names()
        if names is None:
            self.check_errors("the waveform commands")
            self.link.write(command)
            self.link.query(self.completion_query(), self.link.timeout_s + self.settle_s)
            self.read_errors()  # A missing name is an error. If the name stays, making it anew is refused.
        elif name in names:
            self.complete(command)

    def _listed_names(self) -> list[str] | None:
        count = self.precautions.number(_WAVEFORM_COUNT, "WLIS:SIZE?")
        if not count:  # An empty list may come as an empty line, which is no reply.
            return None if count is None else []
        names = self.precautions.query(_WAVEFORM_LIST, "WLIS:LIST?")
        return None if names is None else names.replace('"', "").split(",")

    def _spot_check(self, name: str, values: NDArray[np.floating]) -> str:
        def holds(first: int) -> bool:
            sent = values[first : first + _CHECKED_POINTS]
            stored = self.link.query_block(f'WLIS:WAV:DATA? "{name}",{first},{sent.size}', sent.nbytes)
            return len(stored) == sent.nbytes and np.allclose(np.frombuffer(stored, "<f4"), sent, atol=_CODE_TOLERANCE)

        return compared(holds(0) and holds(values.size // 2))  # These are in the frame's header and in its payload.

    def _assigned(self, channel: int) -> str | None:
        reply = self.precautions.query(on_channel(_ASSIGNED, channel), f"SOUR{channel}:CASS?")
        return None if reply is None else reply.strip('"')

    def _path_of(self, channel: int) -> str:
        return "" if "" in self.table.amplitudes_v else self.link.query(f"OUTP{channel}:PATH?").upper()


def _applies(key: str, path: str, options: str) -> bool:
    own_path, _, option = key.partition(" ")
    return own_path == path and option in options

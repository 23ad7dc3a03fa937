"""Keysight 33500B and 33600A."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from instruments.drivers.generators.base import OPTIONS
from instruments.drivers.generators.function_generator import ArbitraryGenerator, GeneratorTable
from instruments.drivers.generators.uploads import STORED_LENGTH, verify_length
from instruments.drivers.precautions import on_channel
from instruments.errors import InstrumentError
from instruments.roles import Precaution
from instruments.roles.generator import Smoothing

_FULL_SCALE = 32767
_BLOCK_POINTS = 128
_MAX_STORED = 64
_STEP_CUTOFF = 0.13
"""The filter STEP cuts off at this share of the sample rate, as recalled. NORM, at 0.27, rings on chip edges."""

_NO_TRIGGER = "a scope that is triggered by it may wait in vain, or start in mid-frame"
_FILTER = Precaution("the waveform filter", "if it is on, chip edges are slower or ring, which costs SNR")
_FREE_MEMORY = Precaution("the free memory", "it is cleared for every capture, with a break in the output")
_CLEARING = Precaution("the clearing of old waveforms", "they stay, and a later upload may be refused")
_CHANNEL_LENGTH = Precaution("the stored waveform's length on channel {}", STORED_LENGTH.risk)
_SYNC_SWITCH = Precaution("the sync output", f"if it is off, {_NO_TRIGGER}")
_SYNC_SOURCE = Precaution("the sync output's channel", f"if it is not channel 1, {_NO_TRIGGER}")
_SYNC_MODE = Precaution("the sync output's mode", f"if it follows a marker, {_NO_TRIGGER}")
_SYNC_POLARITY = Precaution("the sync output's polarity", f"if it is inverted, {_NO_TRIGGER}")


class _Table(GeneratorTable):
    unfiltered_rate_hz: float = Field(62.5e6, gt=0)
    """The highest sample rate at which the waveform filter can be off."""
    needs_option: str = ""


class Trueform(ArbitraryGenerator):
    output_header = "OUTP{}"
    load_header = "OUTP{}:LOAD"
    levels_header = "SOUR{}:VOLT"
    alignment_command = "SOUR1:FUNC:ARB:SYNC"
    rate_state = "sample_rate_hz", "SOUR{}:FUNC:ARB:SRAT"
    table_type = _Table
    slowest_bytes_per_s = 200e3
    _uploads = 0
    _stored = 0

    def prepare(self) -> None:
        super().prepare()
        option = self.table.needs_option
        listed = self.precautions.query(OPTIONS, "*OPT?") if option else None
        if listed is not None and option not in listed.upper():
            raise InstrumentError(
                f"{self.label} plays arbitrary waveforms only with the option {option}, and `*OPT?` lists "
                f"{listed[:80]!a}. Install that option, or use another generator. If it does have it, set "
                '`needs_option = ""` in a profile: see docs/instruments.md.'
            )

    def set_limits(self) -> None:
        super().set_limits()
        self.limits = replace(self.limits, smoothing=Smoothing(_STEP_CUTOFF, self.table.unfiltered_rate_hz))

    def wider_limits(self, lanes: int) -> dict[str, Any]:
        return super().wider_limits(lanes) | {
            "max_sample_rate_hz": self.at_least(self.table.max_sample_rate_hz, "SOUR1:FUNC:ARB:SRAT? MAX"),
            "max_points": int(self.at_least(self.table.max_points, "SOUR1:DATA:VOL:FREE?")),
        }

    def has_room(self, lanes: int, points: int) -> bool:
        def least_free_points() -> float:
            return min(self.link.number(f"SOUR{n}:DATA:VOL:FREE?") for n in range(1, lanes + 1))

        if self._stored >= _MAX_STORED:
            return False
        free_points = self.precautions.read(_FREE_MEMORY, least_free_points)
        return free_points is not None and free_points >= points + _BLOCK_POINTS

    def upload(self, fractions: list[NDArray[np.floating]], fresh: bool) -> None:
        link = self.link
        # A name in use is refused and keeps its old data. A new name each time also proves which data are playing.
        self._uploads += 1
        self._stored = 1 if fresh else self._stored + 1
        name = f"OCDMA{self._uploads % 10**7}"
        link.ensure("FORM:BORD", "SWAP")
        if fresh:
            self.on_lanes(_CLEARING, lambda n: link.write(f"SOUR{n}:DATA:VOL:CLE"))
        for n, fraction in enumerate(fractions, 1):
            command = f"SOUR{n}:DATA:ARB:DAC {name}"
            codes = np.rint((2 * fraction - 1) * _FULL_SCALE).astype("<i2")
            self.send_waveform(f"{command},", codes.tobytes())
            self.check_errors(command)
            link.set(f"SOUR{n}:FUNC:ARB", name)
            link.ensure(f"SOUR{n}:FUNC", "ARB")
            verify_length(self, command, f"SOUR{n}:FUNC:ARB:POIN?", codes.size, on_channel(_CHANNEL_LENGTH, n))

    def set_rate(self, lanes: int, points: int, sample_rate_hz: float) -> float:
        # Chips are sharpest with no filter. That caps the rate, so it goes last on the way down and first going up.
        filtered = sample_rate_hz > self.table.unfiltered_rate_hz
        if filtered:
            self.ensure_on_lanes(_FILTER, "SOUR{}:FUNC:ARB:FILT", "STEP")
        for n in self.driven:
            reading = self.link.ensure(f"SOUR{n}:FUNC:ARB:SRAT", float(sample_rate_hz))
        if not filtered:
            self.ensure_on_lanes(_FILTER, "SOUR{}:FUNC:ARB:FILT", "OFF")
        return float(reading)

    def set_sync_output(self) -> None:
        self.precautions.ensure(_SYNC_SWITCH, "OUTP:SYNC", True)
        if self.limits.outputs > 1:
            self.precautions.ensure(_SYNC_SOURCE, "OUTP:SYNC:SOUR", "CH1")
        self.precautions.ensure(_SYNC_MODE, "OUTP1:SYNC:MODE", "NORM")
        self.precautions.ensure(_SYNC_POLARITY, "OUTP1:SYNC:POL", "NORM")

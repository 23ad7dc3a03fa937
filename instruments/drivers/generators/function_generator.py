"""What function generators share: a high and a low level, a load setting, and new data while they play."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from instruments.drivers.base import OVER_RANGE, Spec
from instruments.drivers.generators.base import MAX_LOAD_OHM, LoopingGenerator
from instruments.profiles import ProfileTable
from instruments.roles import GeneratorLimits, Precaution, Range, State
from instruments.transport.link import parse_number
from instruments.transport.scpi import ScpiLink, agrees, same_keyword

_BURST = Precaution("burst mode", "if it is on, the waveform plays once and no frame locks")
_POLARITY = Precaution("the output's polarity", "if it is inverted, the predistortion is undone and the BER rises")
_SECOND_CHANNEL = Precaution("a second channel", "the bench takes the generator to have one")


class GeneratorTable(ProfileTable):
    channels: int = Field(ge=1)
    max_sample_rate_hz: float = Field(gt=0)
    min_points: int = Field(gt=0)
    max_points: int = Field(gt=0)
    bandwidth_hz: float = Field(gt=0)
    peak_v: float = Field(gt=0)
    min_amplitude_v: float = Field(gt=0)


@dataclass(frozen=True)
class OutputLevels:
    """The voltages of the lowest and the highest code."""

    low_v: float
    high_v: float

    def fractions(self, volts: NDArray[np.floating]) -> NDArray[np.floating]:
        """Return (points,) values from 0 at `low_v` to 1 at `high_v`."""
        return np.clip((volts - self.low_v) / (self.high_v - self.low_v), 0, 1)


class ArbitraryGenerator(LoopingGenerator):
    """The base of function generators that can play an arbitrary waveform. Subclasses supply the commands."""

    load_header: ClassVar[str]
    levels_header: ClassVar[str]
    alignment_command: ClassVar[str]
    """It restarts the channels together."""
    rate_state: ClassVar[tuple[str, str]]
    """The name and the header of the rate that `state` reports."""
    table_type: ClassVar[type[GeneratorTable]] = GeneratorTable
    level_step_v: ClassVar[float] = 1e-4

    def __init__(self, link: ScpiLink, spec: Spec) -> None:
        super().__init__(link, spec)
        self.set_limits()

    def set_limits(self) -> None:
        settings = self.table
        gain = self.load_gain
        self.limits = GeneratorLimits(
            outputs=settings.channels,
            max_sample_rate_hz=settings.max_sample_rate_hz,
            min_points=settings.min_points,
            max_points=settings.max_points,
            range_v=Range(-settings.peak_v * gain, settings.peak_v * gain, "V"),
            bandwidth_hz=settings.bandwidth_hz,
        )
        self._min_amplitude_v = settings.min_amplitude_v * gain
        self.channels = range(1, settings.channels + 1)

    def wider_limits(self, lanes: int) -> dict[str, Any]:
        if lanes > self.table.channels == 1:
            second_output = self.precautions.flag(_SECOND_CHANNEL, f"{self.output_header.format(2)}?")
            if second_output is not None:
                return {"channels": 2}
        return {}

    def read_channel(self, channel: int) -> State:
        rate_name, rate_header = self.rate_state
        return {
            "low_v": self.link.number(f"{self.levels_header.format(channel)}:LOW?"),
            "high_v": self.link.number(f"{self.levels_header.format(channel)}:HIGH?"),
            rate_name: self.link.number(f"{rate_header.format(channel)}?"),
        }

    def drive_headers(self, channel: int) -> list[str]:
        levels = self.levels_header.format(channel)
        _, rate_header = self.rate_state
        return [f"{levels}:LOW", f"{levels}:HIGH", self.load_header.format(channel), rate_header.format(channel)]

    def upload(self, fractions: list[NDArray[np.floating]], fresh: bool) -> None:
        """Send and select each channel's (points,) waveform. Unless `fresh`, the outputs may be on."""
        raise NotImplementedError

    def has_room(self, lanes: int, points: int) -> bool:
        """Return whether another waveform can be sent without starting afresh."""
        return True

    def set_rate(self, lanes: int, points: int, sample_rate_hz: float) -> float:
        """Set each lane's rate, and return the true sample rate."""
        raise NotImplementedError

    def set_sync_output(self) -> None:
        """Make the sync output mark the first sample."""
        raise NotImplementedError

    def align_lanes(self) -> None:
        if len(self.driven) > 1:
            for _ in range(2):  # It leaves nothing to read back.
                self.complete(self.alignment_command, extra_s=0)

    def play(self, volts: NDArray[np.floating], sample_rate_hz: float, before: object) -> tuple[float, object]:
        lanes, points = volts.shape
        levels = [self._levels_for(row) for row in volts]
        wanted = (levels, sample_rate_hz, points)
        fresh = before != wanted or not self.has_room(lanes, points)
        if fresh:
            self.outputs_off()
        self.driven = range(1, lanes + 1)
        for channel in self.driven:
            self._set_load(channel)
        self.ensure_on_lanes(_BURST, "SOUR{}:BURS:STAT", False)
        self.ensure_on_lanes(_POLARITY, "OUTP{}:POL", "NORM")
        self.upload([lane_levels.fractions(row) for lane_levels, row in zip(levels, volts, strict=True)], fresh)
        true_rate_hz = self.set_rate(lanes, points, sample_rate_hz)
        for channel, lane_levels in zip(self.driven, levels, strict=True):
            self._set_levels(channel, lane_levels)
        self.set_sync_output()
        return true_rate_hz, wanted

    def _levels_for(self, volts: NDArray[np.floating]) -> OutputLevels:
        low_v = float(volts.min())
        high_v = float(volts.max())
        least_v = self._min_amplitude_v
        if high_v - low_v >= least_v:
            return OutputLevels(round(low_v, 6), round(high_v, 6))
        allowed = self.limits.range_v
        low_v = min(max((low_v + high_v - least_v) / 2, allowed.low), allowed.high - least_v)
        return OutputLevels(round(low_v, 6), round(low_v + least_v, 6))

    def _set_load(self, channel: int) -> None:
        header = self.load_header.format(channel)
        if self.spec.load_ohm <= MAX_LOAD_OHM:
            self.link.ensure(header, float(self.spec.load_ohm), 0.5)
            return

        def is_open(reply: str) -> bool:
            return same_keyword(reply, "INF") or parse_number(reply, header) >= OVER_RANGE

        if not is_open(self.link.query(f"{header}?")):
            self.link.confirm(f"{header} INF", f"{header}?", is_open)

    def _set_levels(self, channel: int, levels: OutputLevels) -> None:
        header = self.levels_header.format(channel)
        # Instruments keep four digits. The level that moves away from the other goes first, so that they never cross.
        tolerance_v = self.level_step_v + 1e-3 * max(abs(levels.low_v), abs(levels.high_v))
        order = [("LOW", levels.low_v), ("HIGH", levels.high_v)]
        if levels.high_v > self.link.number(f"{header}:HIGH?"):
            order.reverse()
        for name, level_v in order:
            self.link.ensure(f"{header}:{name}", level_v, tolerance_v)
        first_name, first_v = order[0]  # Setting the second level can push the first.
        still_there = partial(agrees, value=first_v, tolerance=tolerance_v)
        self.link.verify(f"{header}:{first_name} {first_v:g}", f"{header}:{first_name}?", still_there)

"""One output of a Red Pitaya's generator."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.scpi import Call
from instruments.emulators.syntax import Number, ScpiError

TABLE_POINTS = 16_384
CODES_PER_V = 8192


@dataclass
class BoardOutput:
    on: bool = False
    started: bool = False
    """An output that is on gives 0 V until it is triggered."""
    function: str = "SINE"
    mode: str = "CONTINUOUS"
    frequency_hz: float = 1000.0
    load: str = "L50"
    """The load for which levels are given. Only a Gen 2 board has a choice."""
    peak_v: float = 1.0
    offset_v: float = 0.0
    """The levels as they read back."""
    true_peak_v: float = 1.0
    true_offset_v: float = 0.0
    """The levels into 50 ohm. Each follows `load` as that was when the level was last sent."""
    table: NDArray[np.float32] = field(default_factory=lambda: np.zeros(TABLE_POINTS, np.float32), repr=False)
    uploads: int = 0

    @property
    def _share_into_50_ohm(self) -> float:
        return 0.5 if self.load == "INF" else 1.0

    def room_beside(self, level_v: float) -> Number:
        """Return the range that one level leaves for the other. Together they may reach 1 V into 50 ohm."""
        room_v = 1 / self._share_into_50_ohm - abs(level_v)
        return Number(-room_v, room_v)

    def set_peak(self, peak_v: float) -> None:
        self.peak_v = peak_v
        self.true_peak_v = peak_v * self._share_into_50_ohm

    def set_offset(self, offset_v: float) -> None:
        self.offset_v = offset_v
        self.true_offset_v = offset_v * self._share_into_50_ohm

    def switch(self, on: bool) -> None:
        self.on = on
        if not on:
            self.started = False

    def upload(self, call: Call) -> None:
        try:
            table = np.array(call.arguments, np.float64)
        except ValueError:
            raise ScpiError(-104) from None
        if not (0 < table.size <= TABLE_POINTS and np.abs(table).max() <= 1):
            raise ScpiError(-222)
        self.table = table.astype(np.float32)
        self.uploads += 1

    def volts(self) -> NDArray[np.floating]:
        """Return (16384,) volts into 50 ohm. A short table repeats within them."""
        if not (self.on and self.started and self.mode == "CONTINUOUS"):
            return np.zeros(TABLE_POINTS)
        if self.function == "ARBITRARY":
            shape: NDArray[np.floating] = np.resize(self.table, TABLE_POINTS)
        else:
            shape = np.sin(2 * np.pi * np.arange(TABLE_POINTS) / TABLE_POINTS)
        return np.rint((self.true_offset_v + self.true_peak_v * shape) * CODES_PER_V) / CODES_PER_V

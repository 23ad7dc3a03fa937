"""What the gigasample generators share: they play only while running, and check settings once a message ends."""

from abc import abstractmethod
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.cables import Outputs, SyncCable
from instruments.emulators.scpi import Call, ScpiEmulator
from instruments.emulators.syntax import Number, ScpiError
from instruments.roles import Generator

Lane = tuple[Any, NDArray[np.floating] | None]
"""A channel's settings, and the (points,) values from -1 to 1 that it plays, if any."""


def whole(call: Call, index: int, low: float = 0, high: float = 2**62) -> int:
    return int(Number(low, high, whole=True).parse(call.text(index)))


class FastGenerator(ScpiEmulator):
    """The base of emulated AWGs. No marker is cabled.

    `settings.channels` holds each channel's `on`, `amplitude_v` and `offset_v`, into 50 ohm.
    """

    NO_ERROR = '0,"No error"'
    IDENTITY: ClassVar[str]
    OPTIONS: ClassVar[str]
    CHANNELS: ClassVar[int]

    def __init__(self, generator: Generator, sync: SyncCable | None = None, load_ohm: float = 50.0) -> None:
        super().__init__(self.IDENTITY)
        self._outputs = Outputs(generator, sync or SyncCable())
        self._outputs.sync.repeating = False
        self._delivered = 2 * load_ohm / (load_ohm + 50)
        self._playing = ""
        self._uploads = 0
        self.on("*OPT?", lambda _: self.OPTIONS)
        self._declare()
        self.power_on()

    @abstractmethod
    def _declare(self) -> None:
        """Fill the table of commands."""

    @abstractmethod
    def _lanes(self) -> list[Lane]:
        """Return each channel that carries data, in order."""

    @abstractmethod
    def _rate_hz(self) -> float:
        """Return the rate at which the waveform's samples are played."""

    def _consistent(self) -> bool:
        return True

    def power_on(self) -> None:
        super().power_on()
        self._after_command()

    def _channel(self, call: Call) -> Any:
        if call.n not in self.settings.channels:
            raise ScpiError(-114)
        return self.settings.channels[call.n]

    def _real(self, value: float) -> str:
        return f"{value:.10E}"

    def _respond(self, message: bytes) -> bytes:
        before = deepcopy(self.settings)
        reply = super()._respond(message)
        if not self._consistent():
            self.settings = before
            self.queue(ScpiError(-221))
            self._after_command()
        return reply

    def _after_command(self) -> None:
        playing = repr((self.settings, self._uploads))
        if playing == self._playing:
            return
        self._playing = playing
        lanes = self._lanes()
        while lanes and not lanes[-1][0].on:
            lanes.pop()
        if not lanes:
            self._outputs.off()
            return
        volts = np.zeros((len(lanes), max(1 if shape is None else shape.size for _, shape in lanes)), np.float32)
        for row, (channel, shape) in zip(volts, lanes, strict=True):
            if channel.on:  # A channel that is stopped rests at mid-scale.
                row += channel.offset_v + (0 if shape is None else np.resize(shape, row.size) * channel.amplitude_v / 2)
        self._outputs.loop(volts * np.float32(self._delivered), self._rate_hz())

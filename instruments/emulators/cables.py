"""What joins emulators apart from the light: the generator's outputs, and its sync line to the scope."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from math import ceil
from threading import RLock

import numpy as np
from numpy.typing import NDArray

from instruments.roles import Generator

LOGIC_HIGH_V = 3.3

Shot = Callable[[float, float], AbstractContextManager[None]]
"""Given (start from the trigger, duration) in seconds, keeps that stretch of a one-shot waveform on the outputs."""


class SyncCable:
    """A logic signal from the generator to the scope's external input and its spare channels."""

    def __init__(self, repeating: bool = False) -> None:
        self.repeating = repeating
        """A looping waveform sends an edge at each start."""
        self.listener: Callable[[Shot], None] | None = None


class Outputs:
    """Plays looping and one-shot waveforms on a generator role that only loops."""

    def __init__(self, generator: Generator, sync: SyncCable) -> None:
        self.sync = sync
        self._generator = generator
        self._lock = RLock()
        self._steady: tuple[NDArray[np.floating], float] | None = None

    @property
    def max_points(self) -> int:
        return self._generator.limits.max_points

    def loop(self, volts: NDArray[np.floating], rate_hz: float) -> None:
        """Repeat `volts` (outputs, points)."""
        with self._lock:
            self._play(volts, rate_hz)
            self._steady = volts, rate_hz

    def off(self) -> None:
        with self._lock:
            self._generator.output_enabled = False
            self._steady = None

    def shoot(self, render: Callable[[NDArray[np.int64]], NDArray[np.floating]], rate_hz: float) -> None:
        """Send one sync edge. `render` gives (outputs, points) volts at sample numbers counted from the edge."""

        @contextmanager
        def shot(start_s: float, duration_s: float) -> Iterator[None]:
            # The margin keeps the end of the loop out of the record, whatever the scope's clock error.
            samples = round(start_s * rate_hz) + np.arange(ceil(1.01 * duration_s * rate_hz) + 64)
            with self._lock:
                try:
                    self._play(render(samples), rate_hz)
                    yield
                finally:
                    if self._steady:
                        self.loop(*self._steady)
                    else:
                        self.off()

        if listener := self.sync.listener:
            listener(shot)

    def _play(self, volts: NDArray[np.floating], rate_hz: float) -> None:
        repeats = ceil(self._generator.limits.min_points / volts.shape[1])
        self._generator.load(np.tile(volts, repeats) if repeats > 1 else volts, rate_hz)
        self._generator.output_enabled = True

"""Turn the payload of a frame into a waveform, and load it into the generator.

A payload has the shape (symbols, bits of a symbol). A waveform is in volts, and has the shape (lanes, points).
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from instruments.roles import Generator
from ocdma_bench.aliases import BitArray
from ocdma_bench.bench.capture.planning.frame_length import GUARD_CHIPS
from ocdma_bench.bench.capture.planning.plan import CapturePlan


class Loader:
    """A loader fills one generator with frame after frame, all made to the same plan."""

    def __init__(self, generator: Generator, plan: CapturePlan) -> None:
        self._generator = generator
        self._plan = plan
        self._ahead: tuple[BitArray, Future[NDArray[np.floating]]] | None = None

    def load(self, bits: BitArray, likely_next: Callable[[], BitArray] | None = None) -> float:
        """Load one frame, and return the true chip rate.

        `likely_next` gives the payload that will probably be loaded next. Where waveforms are long, its waveform is
        computed on another thread while the scope is read.
        """
        loop = self._plan.loop
        volts = self._computed_ahead(bits)
        if volts is None:
            volts = self._volts(bits)
        chip_rate_hz = self._generator.load(volts, loop.sample_rate_hz) / loop.samples_per_chip
        if likely_next and self._generator.limits.slow_upload:
            self._compute_ahead(likely_next())
        return chip_rate_hz

    def _compute_ahead(self, bits: BitArray) -> None:
        thread = ThreadPoolExecutor(1, thread_name_prefix="waveform")
        self._ahead = bits, thread.submit(self._volts, bits)
        thread.shutdown(wait=False)

    def _computed_ahead(self, bits: BitArray) -> NDArray[np.floating] | None:
        """Hand over the waveform that was computed ahead, if it was for these bits."""
        if self._ahead is None:
            return None
        expected_bits, volts = self._ahead
        self._ahead = None
        return volts.result() if np.array_equal(expected_bits, bits) else None

    def _volts(self, bits: BitArray) -> NDArray[np.floating]:
        """Compute the waveform of the frame that carries `bits`."""
        limits = self._generator.limits
        transmitter = self._plan.transmitter
        loop = self._plan.loop
        levels = transmitter.levels(bits)
        if limits.one_shot:
            # The guards give the frame's edges the neighbours that they would have in a loop. The output then rests
            # at the last chip, so that one is dark.
            dark_chip = np.zeros_like(levels[:, :1])
            levels = np.hstack([levels[:, -GUARD_CHIPS:], levels, levels[:, :GUARD_CHIPS], dark_chip])
        levels = np.tile(levels, loop.frames)
        if not limits.on_off:
            return transmitter.volts(levels, loop.samples_per_chip)
        high = levels.astype(bool) != transmitter.settings.driver_amplifier.inverted
        return np.where(high, limits.range_v.high, limits.range_v.low).repeat(round(loop.samples_per_chip), axis=1)

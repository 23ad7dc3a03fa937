"""A measured frequency response of the whole link, laid over the detected signal. The mean power stays as it is."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.filters import minimum_phase_log
from ocdma_bench.simulation.lanes import Lane
from ocdma_bench.simulation.parts.base import OperatingPoint, Part
from ocdma_bench.simulation.response_table import ResponseTable, read_response
from ocdma_bench.simulation.waves import filter_power
from ocdma_bench.text.quantity import format_quantity

_LEAST_BINS = 2**13
"""A minimum phase is worked out on at least this many frequencies."""


class MeasuredResponse(Part):
    """It filters the sum of the lanes by `table`, which comes from a file or from the settings, or is None."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        simulation = self.simulation
        self.table = None
        if simulation.response_file:
            self.table = read_response(simulation.response_file)
        elif simulation.response_hz:
            self.table = ResponseTable.of(
                simulation.response_hz, simulation.response_db, None, "simulation.response_hz"
            )

    def memory_s(self, lane: Lane, rate_hz: float) -> float:
        # A table can describe nothing that lasts longer than its steps resolve.
        return 1 / float(np.median(np.diff(self.table.frequencies_hz))) if self.table else 0.0

    def shape_sum(self, power: Float32Array, rate_hz: float) -> Float32Array:
        table = self.table
        if table is None:
            return power
        return filter_power(power, rate_hz, lambda _: _gains(table, len(power), rate_hz))

    def hints(self, point: OperatingPoint) -> Iterator[Hint]:
        if self.table is None:
            return
        hz = self.table.frequencies_hz
        first_hz = hz[hz > 0][0]
        last_hz = hz[-1]
        if first_hz > point.chip_rate_hz / 2:
            yield Hint(
                "coarse-response",
                f"The measured response has no point between 0 and {format_quantity(first_hz, 'Hz')}, so it says "
                "little about this signal. Check its unit of frequency, or measure below half the chip rate.",
                first_hz=first_hz,
            )
        if last_hz < point.chip_rate_hz / 2:
            yield Hint(
                "short-response",
                f"The measured response ends at {format_quantity(last_hz, 'Hz')}, below half the chip rate, and is "
                "taken to be flat from there. Check its unit of frequency, or measure further.",
                last_hz=last_hz,
            )


@lru_cache(maxsize=4)
def _gains(table: ResponseTable, points: int, rate_hz: float) -> NDArray[np.complex64]:
    """Return (points // 2 + 1,) the complex gains at the frequencies of a loop's real FFT."""

    def nepers(frequencies_hz: NDArray[np.floating]) -> Float64Array:
        return np.asarray(np.interp(np.abs(frequencies_hz), table.frequencies_hz, table.gains_db) * np.log(10) / 20)

    frequencies_hz = np.fft.rfftfreq(points, 1 / rate_hz)
    if table.phases_rad is None:
        bins = max(_LEAST_BINS, 1 << points.bit_length())
        known_hz = np.fft.rfftfreq(bins, 1 / rate_hz)
        known_rad = minimum_phase_log(nepers(np.fft.fftfreq(bins, 1 / rate_hz))).imag[: len(known_hz)]
        phases_rad = np.interp(frequencies_hz, known_hz, known_rad)
    else:
        phases_rad = np.interp(frequencies_hz, table.frequencies_hz, table.phases_rad)
    gains = np.exp(nepers(frequencies_hz) + 1j * phases_rad).astype(np.complex64)
    gains[0] = 1
    return gains

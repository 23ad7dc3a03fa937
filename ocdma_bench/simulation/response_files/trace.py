"""One trace of an analyser, as its file gives it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Column = NDArray[np.float64]

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
"""These are the units of frequency, in lower case."""
_LEAST_MAGNITUDE = 1e-30
"""A magnitude of 0 is taken for this, so that its decibels are finite."""


@dataclass(frozen=True, eq=False)
class Trace:
    """The (N,) gains and perhaps phases at (N,) frequencies, in the file's order."""

    frequencies_hz: Column
    gains_db: Column
    phases_rad: Column | None

    @classmethod
    def from_parts(cls, frequencies_hz: Column, real: Column, imaginary: Column) -> "Trace":
        """Return the trace whose complex gain has these parts."""
        return cls(frequencies_hz, decibels(np.hypot(real, imaginary)), np.arctan2(imaginary, real))


def decibels(magnitudes: Column) -> Column:
    """Return 20 log10 of the size of each ratio of voltages."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(magnitudes), _LEAST_MAGNITUDE)))

"""Turn a sweep, which is the light measured at a series of drive voltages, into the modulator's transfer curve.

`fit_cosine` fits the curve of a Mach-Zehnder modulator, in order to find its bias. Vpi is the change of drive that
takes it from dark to bright, and quadrature is the point half-way, where it is most nearly linear. `transfer_table`
assumes no shape, and gives the table by which the transmitter chooses its drive voltages.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression, minimize_scalar

from ocdma_bench.aliases import Float64Array
from ocdma_bench.bench.calibration.staircase import StepResponse
from ocdma_bench.errors import BenchError

_TABLE_POINTS = 129
_VPI_PER_SPAN = (1 / 8, 4.0)
"""A sweep shows a Vpi between these multiples of its own width."""
_VPI_TRIALS = 60
_WORST_MISFIT = 0.15
"""A sweep that is further from the best cosine than this share of its swing is not a Mach-Zehnder's."""
_NOISE_SIGMAS = 3
_FINEST_STEP = 1e-4
"""Two readings count as equal within `_NOISE_SIGMAS` standard errors plus this share of the swing."""
_MOST_TURNING_BACK = 0.02
"""Beyond its noise, the light may turn back by this share of its swing."""


@dataclass(frozen=True)
class Cosine:
    """A Mach-Zehnder's curve: power = middle - amplitude * cos(pi * volts / vpi_v + phase_rad)."""

    vpi_v: float
    phase_rad: float
    misfit: float
    """This is the RMS distance of the sweep from the cosine, beyond its noise, as a fraction of its swing."""

    @property
    def past_quadrature_rad(self) -> float:
        """The phase at 0 V, counted from the nearest quadrature point, whether the light rises or falls there."""
        return self.phase_rad % np.pi - np.pi / 2

    @property
    def quadrature_v(self) -> float:
        """The drive nearest to 0 V that gives half power."""
        return -self.past_quadrature_rad * self.vpi_v / np.pi


def fit_cosine(volts: Float64Array, reading: StepResponse) -> Cosine:
    """Fit a cosine to the light that was read at the drive voltages `volts`, or raise `BenchError` if none fits."""

    def fit_at(vpi_v: float) -> tuple[float, Float64Array]:
        """Return the mean square error and the three terms of the fit, which is linear once Vpi is given."""
        angles = np.pi * volts / vpi_v
        design = np.column_stack([np.ones(len(volts)), -np.cos(angles), np.sin(angles)])
        terms = np.linalg.lstsq(design, reading.volts, rcond=None)[0]
        return float(np.mean((reading.volts - design @ terms) ** 2)), terms

    def error_at(vpi_v: float) -> float:
        return fit_at(vpi_v)[0]

    # The error has many minima, so a coarse search comes first. A best value at either end of it is no minimum.
    trials_v = np.ptp(volts) * np.geomspace(*_VPI_PER_SPAN, _VPI_TRIALS)
    best = int(np.argmin([error_at(vpi_v) for vpi_v in trials_v]))
    if 0 < best < len(trials_v) - 1:
        vpi_v = float(minimize_scalar(error_at, bounds=trials_v[[best - 1, best + 1]]).x)
        mean_square, (_, cosine_term, sine_term) = fit_at(vpi_v)
        misfit = float(np.sqrt(max(mean_square - 2 * reading.error_v**2, 0)) / np.ptp(reading.volts))
        if misfit < _WORST_MISFIT:
            return Cosine(vpi_v, float(np.arctan2(sine_term, cosine_term) % (2 * np.pi)), misfit)
    raise BenchError(
        f"From {volts[0]:.3g} to {volts[-1]:.3g} V the light does not follow a Mach-Zehnder's cosine. For a laser "
        'driven directly or an electrical loop-back, set modulator.kind = "direct". Otherwise bring modulator.vpi_v '
        "nearer the truth, or raise attenuator.attenuation_db if the detector saturates."
    )


def transfer_table(volts: Float64Array, reading: StepResponse) -> tuple[Float64Array, Float64Array]:
    """Return evenly spaced drive voltages, and the power at each, from 0 to 1, which strictly rises or strictly falls.

    Flat ends of the sweep are left out. It raises `BenchError` if the light turns back within the sweep.
    """
    sign = 1 if reading.volts[-1] > reading.volts[0] else -1
    rising_v = isotonic_regression(sign * reading.volts).x
    swing_v = np.ptp(reading.volts)
    noise_v = _NOISE_SIGMAS * reading.error_v + _FINEST_STEP * swing_v
    first = np.flatnonzero(rising_v <= rising_v[0] + noise_v)[-1]
    last = np.flatnonzero(rising_v >= rising_v[-1] - noise_v)[0]
    turns_back = np.abs(rising_v - sign * reading.volts).max() > 2 * noise_v + _MOST_TURNING_BACK * swing_v
    if turns_back or last <= first:
        raise BenchError(
            f"From {volts[0]:.3g} to {volts[-1]:.3g} V the light turns back, so no drive gives even levels. Check "
            "modulator.kind, then narrow modulator.low_v and high_v (direct) or lower modulator.depth (Mach-Zehnder)."
        )

    # Neighbours that the regression has made equal become one knot, at the mean of their drive voltages.
    levels_v, knot_of_point = np.unique(rising_v[first : last + 1], return_inverse=True)
    knots_v = np.bincount(knot_of_point, volts[first : last + 1]) / np.bincount(knot_of_point)
    table_v = np.linspace(knots_v[0], knots_v[-1], _TABLE_POINTS)
    power = (PchipInterpolator(knots_v, levels_v)(table_v) - levels_v[0]) / np.ptp(levels_v)
    if sign < 0:
        power = 1 - power
    return table_v, power

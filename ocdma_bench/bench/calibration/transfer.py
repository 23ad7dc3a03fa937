"""From a measured sweep to a modulator's cosine, and to the table that predistorts the drive."""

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


@dataclass(frozen=True)
class Cosine:
    """power = middle - amplitude * cos(pi * volts / vpi_v + phase_rad)."""

    vpi_v: float
    phase_rad: float
    misfit: float
    """RMS distance of the sweep from the cosine, beyond its noise, as a fraction of its swing."""

    @property
    def past_quadrature_rad(self) -> float:
        """From the nearest quadrature point, rising or falling."""
        return self.phase_rad % np.pi - np.pi / 2

    @property
    def quadrature_v(self) -> float:
        """The drive nearest to 0 V that gives half power."""
        return -self.past_quadrature_rad * self.vpi_v / np.pi


def fit_cosine(volts: Float64Array, reading: StepResponse) -> Cosine:
    def solve(vpi_v: float) -> tuple[float, Float64Array]:
        angles = np.pi * volts / vpi_v
        design = np.column_stack([np.ones(len(volts)), -np.cos(angles), np.sin(angles)])
        terms = np.linalg.lstsq(design, reading.volts, rcond=None)[0]
        return float(np.mean((reading.volts - design @ terms) ** 2)), terms

    trials_v = np.ptp(volts) * np.geomspace(*_VPI_PER_SPAN, 60)
    best = int(np.argmin([solve(vpi_v)[0] for vpi_v in trials_v]))
    if 0 < best < len(trials_v) - 1:
        vpi_v = float(minimize_scalar(lambda vpi_v: solve(vpi_v)[0], bounds=trials_v[[best - 1, best + 1]]).x)
        square, terms = solve(vpi_v)
        misfit = float(np.sqrt(max(square - 2 * reading.error_v**2, 0)) / np.ptp(reading.volts))
        if misfit < 0.15:
            return Cosine(vpi_v, float(np.arctan2(terms[2], terms[1]) % (2 * np.pi)), misfit)
    raise BenchError(
        f"From {volts[0]:.3g} to {volts[-1]:.3g} V the light does not follow a Mach-Zehnder's cosine. For a laser "
        'driven directly or an electrical loop-back, set modulator.kind = "direct". Otherwise bring modulator.vpi_v '
        "nearer the truth, or raise attenuator.attenuation_db if the detector saturates."
    )


def transfer_table(volts: Float64Array, reading: StepResponse) -> tuple[Float64Array, Float64Array]:
    """Volts, and power from 0 to 1 that strictly rises or falls with them. Flat ends are left out."""
    sign = 1 if reading.volts[-1] > reading.volts[0] else -1
    rising = isotonic_regression(sign * reading.volts).x
    swing = np.ptp(reading.volts)
    noise = 3 * reading.error_v + 1e-4 * swing
    first = np.flatnonzero(rising <= rising[0] + noise)[-1]
    last = np.flatnonzero(rising >= rising[-1] - noise)[0]
    if np.abs(rising - sign * reading.volts).max() > 2 * noise + 0.02 * swing or last <= first:
        raise BenchError(
            f"From {volts[0]:.3g} to {volts[-1]:.3g} V the light turns back, so no drive gives even levels. Check "
            "modulator.kind, then narrow modulator.low_v and high_v (direct) or lower modulator.depth (Mach-Zehnder)."
        )
    levels, group = np.unique(rising[first : last + 1], return_inverse=True)
    knots_v = np.bincount(group, volts[first : last + 1]) / np.bincount(group)
    table_v = np.linspace(knots_v[0], knots_v[-1], _TABLE_POINTS)
    power = (PchipInterpolator(knots_v, levels)(table_v) - levels[0]) / np.ptp(levels)
    return table_v, power if sign > 0 else 1 - power

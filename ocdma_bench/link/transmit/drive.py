"""From levels to generator volts, predistorted so that the optical levels are evenly spaced.

Light is given as a fraction of its range, from 0 at the modulator's least power to 1 at its most. A lane is one output
of the generator with its modulator. A driver amplifier may lie between the two. If that is AC-coupled, it takes away
the mean of the drive, and the levels must be placed about the point at which the modulator rests.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.pulse import Pulse
from ocdma_bench.settings.calibration import Calibration
from ocdma_bench.settings.generator import DriverAmplifierSettings

_BIAS_MARGIN = 0.05
"""An AC-coupled drive must rest at least this share of the light's range from either end."""
_TABLE_POINTS = 2**17
"""A table of volts has about this many points, which is finer than any generator's DAC."""
_CURVE_POINTS = 2049
"""An ideal modulator's curve has this many points."""


class TransferCurve:
    """Optical power, in any unit, against drive voltage: a table that only rises or only falls."""

    def __init__(self, volts: ArrayLike, power: ArrayLike) -> None:
        order = np.argsort(volts)
        self.volts: NDArray[np.float64] = np.asarray(volts, dtype=np.float64)[order]
        self.power: NDArray[np.float64] = np.asarray(power, dtype=np.float64)[order]

    @classmethod
    def of(cls, calibration: Calibration) -> Self:
        """Return the curve that a calibration measured."""
        return cls(calibration.volts, calibration.power)

    @classmethod
    def mach_zehnder(cls, vpi_v: float, depth: float = 0.9) -> Self:
        """Return the curve of a modulator at rising quadrature, driven about 0 V with a swing of `depth` times Vpi."""
        volts = np.linspace(-0.5, 0.5, _CURVE_POINTS) * depth * vpi_v
        power = 0.5 + 0.5 * np.sin(np.pi * volts / vpi_v)
        if power[0] == power[-1]:
            raise InputError(f"modulator.depth = {depth:g} is too small to change the light. It is usually 0.9.")
        return cls(volts, power)

    @classmethod
    def linear(cls, low_v: float, high_v: float) -> Self:
        """Return a curve with the least power at `low_v`, the most at `high_v`, and a straight line between."""
        return cls([low_v, high_v], [0.0, 1.0])

    def volts_for(self, fraction: ArrayLike) -> NDArray[np.float64]:
        """Return the drive that gives `fraction` (0 to 1) of the way from the least power to the most."""
        power = self.power
        volts = self.volts
        if power[-1] <= power[0]:
            power = power[::-1]
            volts = volts[::-1]
        # Where the table ends flat (below a laser's threshold, in saturation), drive no further than the knee.
        live = slice(np.count_nonzero(power == power[0]) - 1, int(np.argmax(power)) + 1)
        return np.interp(power[0] + np.asarray(fraction) * (power[-1] - power[0]), power[live], volts[live])

    def fraction_at(self, volts: float) -> float:
        """Return the fraction of the light that this drive gives. It is the inverse of `volts_for`."""
        return float((np.interp(volts, self.volts, self.power) - self.power.min()) / np.ptp(self.power))


def amplifier_input(amplifier: DriverAmplifierSettings, volts: ArrayLike, swing_v: tuple[float, float]) -> Float64Array:
    """Return what the generator sends for the modulator to get `volts`, which stay within `swing_v`.

    An AC-coupled amplifier ignores its input's mean, so the swing is centred on 0 V: fast generators have no offset.
    """
    zero_v = sum(swing_v) / 2 if amplifier.ac_corner_hz else amplifier.offset_v
    return (np.asarray(volts, dtype=np.float64) - zero_v) / amplifier.gain


def resting_fraction(amplifier: DriverAmplifierSettings, curve: TransferCurve) -> float:
    """Return the fraction of the light at which an AC-coupled drive has its mean, or raise `InputError`."""
    fraction = curve.fraction_at(amplifier.offset_v)
    if not _BIAS_MARGIN <= fraction <= 1 - _BIAS_MARGIN:
        low_v, high_v = sorted(curve.volts_for([0, 1]))
        raise InputError(
            f"An AC-coupled drive swings about driver_amplifier.offset_v, which is {amplifier.offset_v:g} V, but the "
            f"modulator works from {low_v:.3g} to {high_v:.3g} V. Set that key, and the bias tee, near their middle."
        )
    return fraction


@dataclass(frozen=True, eq=False)
class Drive:
    """A drive turns levels into pulses of light, those into the modulator's volts, and those into the generator's."""

    curve: TransferCurve
    steps: Float64Array
    """This is (lanes, 1) one level's share of the light's range, were there no overshoot and no AC coupling."""
    top_level: int
    pulse: Pulse
    amplifier: DriverAmplifierSettings
    payload_means: Float64Array
    """This is (lanes, 1) the mean level of random payload."""

    @cached_property
    def swing_v(self) -> tuple[float, float]:
        """These are the lowest and highest voltage at the modulator, whatever the frame."""
        low_v, high_v = sorted(self.curve.volts_for(self._window).tolist())
        return low_v, high_v

    def volts(self, levels: NDArray[np.integer], samples_per_chip: float, means: Float64Array) -> Float64Array:
        """Return (lanes, points) for a loop of (lanes, chips) `levels`, of which AC coupling takes the `means`."""
        points = round(levels.shape[1] * samples_per_chip)
        darks, steps = self._place(means, *self._window)
        volts = np.empty((len(levels), points))
        for lane, (dark, step) in enumerate(zip(darks, steps, strict=True)):
            volts[lane] = self.pulse.sample(levels[lane], points, partial(self._volts_for, dark, step))
        return volts

    @property
    def _headroom(self) -> float:
        """This many levels are left at either end for the pulse's overshoot."""
        return self.pulse.overshoot * self.top_level

    @cached_property
    def _window(self) -> tuple[float, float]:
        """This part of the light's range is used. With AC coupling, it is what the payload's levels can reach."""
        if not self.amplifier.ac_corner_hz:
            return 0.0, 1.0
        dark, steps = self._place(self.payload_means, 0.0, 1.0)
        lowest = dark - self._headroom * steps
        highest = dark + (self.top_level + self._headroom) * steps
        return float(lowest.min()), float(highest.max())

    def _place(self, means: Float64Array, least: float, most: float) -> tuple[Float64Array, Float64Array]:
        """Return (lanes, 1) the light of level 0, and of the largest step that keeps pulses from `least` to `most`."""
        if not self.amplifier.ac_corner_hz:
            steps = self.steps / (1 + 2 * self.pulse.overshoot)
            return self._headroom * steps, steps
        # Each lane's mean lies at the resting point, and a code's mean level is not the middle of its levels.
        resting = resting_fraction(self.amplifier, self.curve)
        below = ((means + self._headroom) * self.steps).max()
        above = ((self.top_level + self._headroom - means) * self.steps).max()
        steps = self.steps / max(below / (resting - least), above / (most - resting))
        return resting - means * steps, steps

    def _volts_for(self, dark: Float64Array, step: Float64Array, levels: Float64Array) -> Float64Array:
        """Return the generator's volts for `levels`, where level 0 has the light `dark` and each level adds `step`.

        Whole levels are exact. A long waveform takes the others from a table, which is several times as quick.
        """
        if len(levels) <= 2 * _TABLE_POINTS:
            return self._exact_volts_for(dark, step, levels)
        per_level = 2 ** math.ceil(math.log2(_TABLE_POINTS / 2 / self.top_level))
        below = math.ceil(self._headroom * per_level)
        grid = np.arange(-below, self.top_level * per_level + below + 1) / per_level
        nearest = (levels * per_level + (below + 0.5)).astype(np.int32)
        return self._exact_volts_for(dark, step, grid).take(nearest, mode="clip")

    def _exact_volts_for(self, dark: Float64Array, step: Float64Array, levels: Float64Array) -> Float64Array:
        light = dark + levels.clip(-self._headroom, self.top_level + self._headroom) * step
        return amplifier_input(self.amplifier, self.curve.volts_for(light), self.swing_v)

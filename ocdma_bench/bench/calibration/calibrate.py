"""Calibrate a bench through its own detector: the modulator's bias, its transfer curve, and the lanes' powers.

There are three steps, each of which is left out where it has no meaning.

1. A Mach-Zehnder's bias is moved to quadrature, where it passes half of the light and is most nearly linear. Vpi, the
   change of drive that takes it from dark to bright, is measured on the way.
2. The transfer curve, from drive voltage to light, is measured by a sweep over the swing that will be used.
3. Each lane, which is one generator output with its modulator, is measured alone, so that all can be made equal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from ocdma_bench.aliases import Float64Array
from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.calibration.response import StepResponseTest
from ocdma_bench.bench.calibration.staircase import StepResponse
from ocdma_bench.bench.calibration.transfer import Cosine, fit_cosine, transfer_table
from ocdma_bench.bench.operation import Operation
from ocdma_bench.errors import BenchError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.origins import is_simulated
from ocdma_bench.settings.calibration import Calibration

Progress = Callable[[str, float], None]

_SWEEP_POINTS = 33
_LEAST_SHARE = 0.15
"""At least this share of a sweep must lie on either side of the voltage about which an AC-coupled drive swings."""
_CUT_SWING = 0.98
"""The user is told if the limits leave less than this share of the swing that the settings ask for."""

_WIDE_SWEEP_VPI = 1.5
"""A sweep that is to show a cosine is this many times as wide as the Vpi that is expected."""
_WIDE_SWEEP_PRECISION = 0.003
_WIDE_SWEEP_TRIES = 3
_GOOD_VPI_GUESS = (0.75, 1.33)
"""A wide sweep is repeated unless it finds a Vpi between these multiples of the one that was expected."""
_SATURATED_MISFIT = 0.01
"""A sweep that is further from a cosine than this share of its swing has met saturation."""

_MOST_BIAS_MOVES = 7
_BIAS_TOLERANCE_RAD = 0.01
_BIAS_WORTH_A_HINT_RAD = 0.1
_TELLING_MOVE_RAD = 0.1
"""A move of the bias must be larger than this to show how strongly the bias acts."""
_LEAST_BIAS_EFFECT = 0.15
"""A bias that has less than this share of its expected effect is taken not to reach the modulator."""
_BIAS_DECIMALS = 3
_BIAS_STEP_V = 10.0**-_BIAS_DECIMALS
"""Bias controllers work in millivolts."""

_LEVEL_ERROR = 0.01
"""Averaging aims for this standard error of a level, in units of one user's amplitude."""
_FEWEST_STEPS = 4
"""A code with fewer steps between its lowest and highest level is measured as precisely as one with this many."""
_WORST_LEVEL_ERROR = 0.06
"""With a larger standard error of a level, the calibration fails."""

_LANES_AT_ONCE = 31
_DARK_LANE = 0.05
_DARK_LANE_SIGMAS = 5
"""A lane is dark unless its swing passes `_DARK_LANE` times the strongest lane's by this many standard errors."""
_LEAST_LANE_SHARE = 1e-6
"""A dark lane is recorded as having this share of the strongest lane's swing, since 0 has no value in decibels."""
_ON_OFF_SPREAD_WORTH_A_HINT_DB = 0.3
_SPREAD_WORTH_A_HINT_DB = 1.0


@dataclass(frozen=True)
class CalibrationReport:
    """A report holds the calibration that was measured, and what the user should know about how that went."""

    calibration: Calibration
    level_error: float
    """This is the standard error of a level, in units of one user's amplitude."""
    hints: tuple[str, ...]
    events: tuple[str, ...]
    """These describe the retries and reconnections on the way."""
    sweep: tuple[tuple[float, float], ...]
    """This is the widest sweep at the final bias, to plot, as pairs of drive volts and light from 0 to 1.

    It is empty for a generator whose outputs are only on or off.
    """

    def to_dict(self) -> dict[str, Any]:
        rest = {key: value for key, value in vars(self).items() if key != "calibration"}
        return {"simulated": is_simulated(self.calibration.origin), **self.calibration.to_dict(), **rest}


def calibrate(bench: Bench, progress: Progress | None = None) -> CalibrationReport:
    """Measure with the light on, at the bench's own power and attenuation, then switch off. Nothing is saved.

    `progress` gets a sentence and the fraction done. A cancel raises `CancelledError`.
    """
    transmitter = bench.validate(bench.settings.changed({"modulator.calibration": None}))
    with bench.operate() as operation:
        return _Calibrator(operation, transmitter, progress or (lambda text, fraction: None)).run()


class _Calibrator:
    """One calibration, from switching on to its report. It gathers hints and the worst error as it goes."""

    def __init__(self, operation: Operation, transmitter: Transmitter, progress: Progress) -> None:
        self._rig = operation.rig
        self._transmitter = transmitter
        self._progress = progress
        self._test = StepResponseTest(operation, transmitter)
        self._modulator = transmitter.settings.modulator
        self._on_off = self._rig.generator.limits.on_off
        amplifier = transmitter.settings.driver_amplifier
        self._mean_v = amplifier.offset_v if amplifier.ac_corner_hz else None
        """Behind an AC-coupled amplifier, the drive averages to this whatever is sent. Otherwise this is None."""
        self._hints: list[str] = []
        self._level_error = 0.0
        self._sweep_to_plot: tuple[tuple[float, float], ...] = ()

    def run(self) -> CalibrationReport:
        bias_v = None
        vpi_v = None
        if self._on_off:
            volts = np.array(self._test.drive_range_v)
            power = np.array([0.0, 1.0])
        elif self._modulator.kind == "direct":
            volts, power = self._measure_direct_curve()
        else:
            cosine, bias_v = self._find_bias()
            vpi_v = round(cosine.vpi_v, 4)
            wanted_v = cosine.quadrature_v + np.array([-0.5, 0.5]) * self._modulator.depth * cosine.vpi_v
            volts, power = self._measure_curve(wanted_v)
        lane_power_db, lane_gains = self._measure_lanes(off_v=volts[power.argmin()], on_v=volts[power.argmax()])
        calibration = Calibration(
            created_utc=datetime.now(UTC).isoformat(timespec="seconds"),
            origin=self._rig.origin,
            modulation=self._modulator.kind,
            bias_v=bias_v,
            vpi_v=vpi_v,
            volts=tuple(volts.tolist()),
            power=tuple(power.tolist()),
            lane_power_db=lane_power_db,
            lane_gains=lane_gains,
        )
        self._progress("Calibrated", 1.0)
        events = tuple(self._rig.take_events())
        return CalibrationReport(calibration, self._level_error, tuple(self._hints), events, self._sweep_to_plot)

    # Step 1: the bias.

    def _find_bias(self) -> tuple[Cosine, float | None]:
        """Move the bias to quadrature. Return the curve there, and that bias, or None for it if it is set by hand."""
        allowed_v = self._test.bias_range_v
        bias_v = self._transmitter.bias_v
        rad_per_v = np.pi / self._modulator.bias_vpi_v
        self._progress("Sweeping the drive", 0.0)
        cosine = self._sweep_cosine(self._modulator.vpi_v)
        if allowed_v is None:
            self._comment_on_bias(cosine, rad_per_v, settable=False)
            return cosine, None
        for move in range(1, _MOST_BIAS_MOVES + 1):
            move_v = _move_to_quadrature_v(cosine, bias_v, rad_per_v, allowed_v)
            if abs(move_v * rad_per_v) < _BIAS_TOLERANCE_RAD:
                break
            if move == 1:  # The first move is short: it shows which way the bias acts.
                longest_v = self._modulator.bias_vpi_v / 4
                move_v = min(max(move_v, -longest_v), longest_v)
            new_bias_v = round(bias_v + move_v, _BIAS_DECIMALS)
            self._progress(f"Sweeping the drive at a bias of {new_bias_v:.3f} V", min(0.15 * move, 0.6))
            self._test.set_bias(new_bias_v)
            new_cosine = self._sweep_cosine(cosine.vpi_v)
            rad_per_v = _corrected_slope(rad_per_v, new_bias_v - bias_v, new_cosine.phase_rad - cosine.phase_rad)
            bias_v = new_bias_v
            cosine = new_cosine
        self._comment_on_bias(cosine, rad_per_v, settable=True)
        return cosine, bias_v

    def _sweep_cosine(self, vpi_v: float) -> Cosine:
        """Sweep wide enough to show the curve's bends, and again if `vpi_v` was a poor guess."""
        low_ratio, high_ratio = _GOOD_VPI_GUESS
        for _ in range(_WIDE_SWEEP_TRIES):
            ends_v = np.clip(np.array([-0.5, 0.5]) * _WIDE_SWEEP_VPI * vpi_v, *self._test.drive_range_v)
            volts = self._sweep_volts(*ends_v)
            reading = self._test.sweep(volts, _WIDE_SWEEP_PRECISION)
            self._keep_to_plot(volts, reading)
            cosine = fit_cosine(volts, reading)
            if low_ratio < cosine.vpi_v / vpi_v < high_ratio:
                break
            vpi_v = cosine.vpi_v
        return cosine

    def _comment_on_bias(self, cosine: Cosine, rad_per_v: float, settable: bool) -> None:
        """Add a hint if the final bias is not at quadrature, and one if the curve there is not quite a cosine."""
        if abs(cosine.past_quadrature_rad) > _BIAS_WORTH_A_HINT_RAD:
            if self._mean_v is None:
                effect = f"is offset by {cosine.quadrature_v:+.2f} V, which needs a DC-coupled drive path"
            else:
                effect = "swings about a point that is off centre"
            if settable:
                advice = "It is out of the reach of limits.bias_v or the controller, or it drifts too fast to follow."
            else:
                move_v = -cosine.past_quadrature_rad / rad_per_v
                advice = f"Move it by about {move_v:+.2f} V by hand and calibrate again."
            degrees = abs(np.degrees(cosine.past_quadrature_rad))
            self._hints.append(f"The bias is {degrees:.0f} degrees from quadrature, so the drive {effect}. {advice}")
        if cosine.misfit > _SATURATED_MISFIT:
            self._hints.append(
                f"The curve is {cosine.misfit:.0%} away from a cosine: the detector or a drive amplifier saturates. "
                "The calibration corrects that at this power only. Raise attenuator.attenuation_db and repeat it."
            )

    # Step 2: the transfer curve.

    def _measure_direct_curve(self) -> tuple[Float64Array, Float64Array]:
        """Measure the curve of a linear drive between its two stated voltages, and add a hint if it seems inverted."""
        modulator = self._modulator
        volts, power = self._measure_curve(np.sort([modulator.low_v, modulator.high_v]))
        if (power[-1] > power[0]) != (modulator.high_v > modulator.low_v):
            self._hints.append(
                "The signal falls from modulator.low_v to high_v. If the light rises, correct detector.inverted "
                "and calibrate again."
            )
        return volts, power

    def _measure_curve(self, wanted_v: Float64Array) -> tuple[Float64Array, Float64Array]:
        """Sweep between the two voltages `wanted_v`, as far as is allowed. Return the table of volts and power."""
        low_v, high_v = self._allowed_swing_v(wanted_v)
        self._progress("Measuring the transfer curve", 0.7)
        volts = self._sweep_volts(low_v, high_v)
        steps = self._transmitter.top_level
        reading = self._test.sweep(volts, _LEVEL_ERROR / max(steps, _FEWEST_STEPS))
        self._check_level_error(steps * reading.error_v / np.ptp(reading.volts))
        if not self._sweep_to_plot:
            self._keep_to_plot(volts, reading)
        return transfer_table(volts, reading)

    def _allowed_swing_v(self, wanted_v: Float64Array) -> tuple[float, float]:
        """Cut a swing down to what the generator and the limits allow, and add a hint if that takes much off it."""
        ends_v = np.clip(wanted_v, *self._test.drive_range_v)
        if np.ptp(ends_v) < np.ptp(wanted_v) * _CUT_SWING:
            self._hints.append(
                f"[modulator] asks for {wanted_v[0]:.2f} to {wanted_v[1]:.2f} V, but the generator and "
                f"limits.drive_v allow {ends_v[0]:.2f} to {ends_v[1]:.2f} V. The calibration uses that smaller swing."
            )
        return float(ends_v[0]), float(ends_v[1])

    def _sweep_volts(self, low_v: float, high_v: float) -> Float64Array:
        """Return the voltages of a sweep, which are evenly spaced unless the drive is AC-coupled.

        AC coupling forces the mean of the drive, so the voltages then crowd towards one end until they have that mean.
        """
        if self._mean_v is None:
            return np.linspace(low_v, high_v, _SWEEP_POINTS)
        mean_share = (self._mean_v - low_v) / (high_v - low_v)
        if not _LEAST_SHARE <= mean_share <= 1 - _LEAST_SHARE:
            raise BenchError(
                f"The AC-coupled drive rests at {self._mean_v:.3g} V, too near an end of the modulator's swing from "
                f"{low_v:.3g} to {high_v:.3g} V. Move the bias towards the middle of the light's range, and repeat."
            )
        # Raising even shares to a power crowds them towards 0. For a mean above the middle, the result is mirrored.
        even = np.linspace(0, 1, _SWEEP_POINTS)
        from_nearer_end = min(mean_share, 1 - mean_share)
        exponent = brentq(lambda exponent: np.mean(even**exponent) - from_nearer_end, 0.5, 100)
        shares = even**exponent if mean_share < 0.5 else 1 - even[::-1] ** exponent
        return low_v + (high_v - low_v) * shares

    def _keep_to_plot(self, volts: Float64Array, reading: StepResponse) -> None:
        light = (reading.volts - reading.volts.min()) / np.ptp(reading.volts)
        self._sweep_to_plot = tuple(zip(volts.round(5).tolist(), light.round(5).tolist(), strict=True))

    def _check_level_error(self, level_error: float) -> None:
        """Keep the worst standard error of a level for the report, and fail if it is too large to be of use."""
        self._level_error = max(self._level_error, float(level_error))
        if level_error > _WORST_LEVEL_ERROR:
            raise BenchError(
                f"There is too little light to calibrate: a level is uncertain by {level_error:.0%} of a step. "
                "Lower attenuator.attenuation_db or raise the laser's power, for the calibration only."
            )

    # Step 3: the lanes.

    def _measure_lanes(self, off_v: float, on_v: float) -> tuple[tuple[float, ...] | None, tuple[float, ...] | None]:
        """Return each lane's swing in dB from the strongest, and the gains that turn them all down to the weakest.

        A single analogue lane needs neither. Outputs that are only on or off can take no gains.
        """
        lanes = self._transmitter.lanes
        if len(lanes) == 1 and not self._on_off:
            return None, None
        swings_v, error_v = self._measure_lane_swings(off_v, on_v)
        strongest_v = swings_v.max()
        self._check_level_error(error_v / strongest_v)
        lit = swings_v > _DARK_LANE * strongest_v + _DARK_LANE_SIGMAS * error_v
        dark_lanes_in_use = [str(lane + 1) for lane, users in enumerate(lanes) if users and not lit[lane]]
        if dark_lanes_in_use:
            raise BenchError(
                f"Lane {', '.join(dark_lanes_in_use)} gives no signal, or an inverted one. Check its cable, laser and "
                "fibre, or switch its users off with code.active."
            )
        power_db = 10 * np.log10(np.maximum(swings_v / strongest_v, _LEAST_LANE_SHARE))
        self._comment_on_lanes(spread_db=float(-power_db[lit].min()))
        lane_power_db = tuple(power_db.round(3).tolist())
        if self._on_off:
            return lane_power_db, None
        gains = np.divide(swings_v[lit].min(), swings_v, out=np.ones(len(lanes)), where=lit)
        return lane_power_db, tuple(gains.round(5).tolist())

    def _measure_lane_swings(self, off_v: float, on_v: float) -> tuple[Float64Array, float]:
        """Return the step in the detector's voltage as each lane alone goes on, and the worst standard error."""
        lanes = len(self._transmitter.lanes)
        swings_v = np.empty(lanes)
        error_v = 0.0
        for first in range(0, lanes, _LANES_AT_ONCE):
            self._progress("Measuring each lane", 0.85 + 0.15 * first / lanes)
            group = np.arange(first, min(first + _LANES_AT_ONCE, lanes))
            # The states are: all off, each lane alone, and all on. Without the last, lanes that are alike would give
            # nothing to lock on.
            on = np.zeros((lanes, len(group) + 2), dtype=bool)
            on[group, 1 + group - first] = True
            on[group, -1] = True
            reading = self._test.measure(self._lane_volts(on, off_v, on_v), _lanes_are_precise)
            swings_v[group] = _single_lane_swings_v(reading)
            error_v = max(error_v, reading.error_v)
        swings_v *= np.sign(swings_v.sum())  # An on-off bench has had no sweep to show its polarity.
        return swings_v, error_v

    def _lane_volts(self, on: NDArray[np.bool_], off_v: float, on_v: float) -> Float64Array:
        """Return the drive voltages that switch the lanes as in `on`. Both arrays have the shape (lanes, states).

        AC coupling forces each lane's mean, so the swing is then the largest about it that stays within the two ends.
        """
        if self._mean_v is None or self._on_off:
            return np.where(on, on_v, off_v)
        about_mean = on - on.mean(axis=1, keepdims=True)
        swing_that_reaches_on_v = (on_v - self._mean_v) / about_mean.max()
        swing_that_reaches_off_v = (off_v - self._mean_v) / about_mean.min()
        swing_v = min(swing_that_reaches_on_v, swing_that_reaches_off_v, key=abs)
        return np.asarray(self._mean_v + about_mean * swing_v)

    def _comment_on_lanes(self, spread_db: float) -> None:
        if self._on_off and spread_db > _ON_OFF_SPREAD_WORTH_A_HINT_DB:
            self._hints.append(
                f"The lanes differ by {spread_db:.1f} dB, and on-off outputs cannot be levelled from here. Trim each "
                "lane's power by hand, or use the decoder ml, which works with the amplitudes that it measures."
            )
        elif not self._on_off and spread_db > _SPREAD_WORTH_A_HINT_DB:
            self._hints.append(
                f"The lanes differ by {spread_db:.1f} dB, and all are turned down to the weakest. "
                "Trim them by hand to win that light back."
            )


def _move_to_quadrature_v(cosine: Cosine, bias_v: float, rad_per_v: float, allowed_v: tuple[float, float]) -> float:
    """Return the change of bias that leads to the nearest quadrature within `allowed_v`, or 0 if there is none.

    A quadrature at which the light rises with the drive is preferred to any at which it falls.
    """
    low_v, high_v = allowed_v
    for target_rad in (np.pi / 2, 3 * np.pi / 2):
        moves_v = (target_rad + 2 * np.pi * np.arange(-2, 3) - cosine.phase_rad) / rad_per_v
        allowed = (bias_v + moves_v > low_v + _BIAS_STEP_V) & (bias_v + moves_v < high_v - _BIAS_STEP_V)
        if allowed.any():
            return float(min(moves_v[allowed], key=abs))
    return 0.0


def _corrected_slope(rad_per_v: float, move_v: float, turn_rad: float) -> float:
    """Correct `rad_per_v`, the phase that a volt of bias gives, after a move of `move_v` has given `turn_rad`.

    It raises `BenchError` if the bias has next to no effect.
    """
    expected_rad = move_v * rad_per_v
    if abs(expected_rad) <= _TELLING_MOVE_RAD:
        return rad_per_v
    # A phase is known only to within whole turns, so the one nearest to what was expected is taken.
    surprise_rad = (turn_rad - expected_rad + np.pi) % (2 * np.pi) - np.pi
    if abs(1 + surprise_rad / expected_rad) < _LEAST_BIAS_EFFECT:
        raise BenchError(
            f"Moving the bias by {move_v:+.3g} V hardly moved the light. Check the bias cable and "
            "modulator.bias_vpi_v, or remove modulator.address to calibrate at a bias set by hand."
        )
    return rad_per_v + surprise_rad / move_v


def _single_lane_swings_v(reading: StepResponse) -> Float64Array:
    """Return each lane's swing, from a reading whose states are all off, each lane alone, and all on."""
    return np.asarray(reading.volts[1:-1] - reading.volts[0])


def _lanes_are_precise(reading: StepResponse) -> bool:
    return bool(reading.error_v <= _LEVEL_ERROR / 2 * np.abs(_single_lane_swings_v(reading)).max())

"""Calibrate a bench through its own detector: the modulator's bias, its transfer curve, and the lanes' powers."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from ocdma_bench.aliases import Float64Array
from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.calibration.response import ResponseMeter
from ocdma_bench.bench.calibration.staircase import StepResponse
from ocdma_bench.bench.calibration.transfer import Cosine, fit_cosine, transfer_table
from ocdma_bench.bench.operation import Operation
from ocdma_bench.errors import BenchError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.origins import is_simulated
from ocdma_bench.settings.calibration import Calibration

Progress = Callable[[str, float], None]

_SWEEP_POINTS = 33
_SWEEP_VPI = 1.5
_MOST_SWEEPS = 8
_BIAS_TOLERANCE_RAD = 0.01
_BIAS_WORTH_A_HINT_RAD = 0.1
_LEVEL_ERROR = 0.01
"""Aimed for, in units of one user's amplitude."""
_WORST_LEVEL_ERROR = 0.06
_LANES_AT_ONCE = 31
_DARK_LANE = 0.05
_LEAST_SHARE = 0.15
"""Of a sweep, on either side of the voltage about which an AC-coupled drive swings."""


@dataclass(frozen=True)
class CalibrationReport:
    calibration: Calibration
    level_error: float
    """Standard error of a level, in units of one user's amplitude."""
    hints: tuple[str, ...]
    events: tuple[str, ...]
    """Retries and reconnections on the way."""
    sweep: tuple[tuple[float, float], ...]
    """The widest sweep at the final bias, to plot: pairs of drive volts and light from 0 to 1. Empty if on-off."""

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
    def __init__(self, operation: Operation, transmitter: Transmitter, progress: Progress) -> None:
        self._rig, self._transmitter, self._progress = operation.rig, transmitter, progress
        self._meter = ResponseMeter(operation, transmitter)
        self._modulator = transmitter.settings.modulator
        amplifier = transmitter.settings.driver_amplifier
        self._mean_v = amplifier.offset_v if amplifier.ac_corner_hz else None
        """What the modulator's voltage averages to behind an AC-coupled amplifier, whatever is sent."""
        self._hints: list[str] = []
        self._level_error = 0.0
        self._shown: tuple[tuple[float, float], ...] = ()

    def run(self) -> CalibrationReport:
        limits, modulator = self._rig.generator.limits, self._modulator
        bias_v = vpi_v = None
        if limits.on_off:
            volts, power = np.array(self._meter.drive_range_v), np.array([0.0, 1.0])
        elif modulator.kind == "direct":
            volts, power = self._measure_curve(*self._allowed_v(np.sort([modulator.low_v, modulator.high_v])))
            if (power[-1] > power[0]) != (modulator.high_v > modulator.low_v):
                self._hints.append(
                    "The signal falls from modulator.low_v to high_v. If the light rises, correct detector.inverted "
                    "and calibrate again."
                )
        else:
            cosine, bias_v = self._find_bias()
            vpi_v = round(cosine.vpi_v, 4)
            wanted_v = cosine.quadrature_v + np.array([-0.5, 0.5]) * modulator.depth * cosine.vpi_v
            volts, power = self._measure_curve(*self._allowed_v(wanted_v))
        lane_power_db, lane_gains = self._measure_lanes(volts[power.argmin()], volts[power.argmax()])
        calibration = Calibration(
            created_utc=datetime.now(UTC).isoformat(timespec="seconds"),
            origin=self._rig.origin,
            modulation=modulator.kind,
            bias_v=bias_v,
            vpi_v=vpi_v,
            volts=tuple(volts.tolist()),
            power=tuple(power.tolist()),
            lane_power_db=lane_power_db,
            lane_gains=lane_gains,
        )
        self._progress("Calibrated", 1.0)
        events = tuple(self._rig.take_events())
        return CalibrationReport(calibration, self._level_error, tuple(self._hints), events, self._shown)

    def _show(self, volts: Float64Array, reading: StepResponse) -> None:
        light = (reading.volts - reading.volts.min()) / np.ptp(reading.volts)
        self._shown = tuple(zip(volts.round(5).tolist(), light.round(5).tolist(), strict=True))

    def _sweep_volts(self, low_v: float, high_v: float) -> Float64Array:
        """Even steps; with AC coupling they crowd towards one end, so that their mean is the one that will arrive."""
        even = np.linspace(0, 1, _SWEEP_POINTS)
        if self._mean_v is None:
            return np.linspace(low_v, high_v, _SWEEP_POINTS)
        mean = (self._mean_v - low_v) / (high_v - low_v)
        if not _LEAST_SHARE <= mean <= 1 - _LEAST_SHARE:
            raise BenchError(
                f"The AC-coupled drive rests at {self._mean_v:.3g} V, too near an end of the modulator's swing from "
                f"{low_v:.3g} to {high_v:.3g} V. Move the bias towards the middle of the light's range, and repeat."
            )
        power = brentq(lambda power: np.mean(even**power) - min(mean, 1 - mean), 0.5, 100)
        return low_v + (high_v - low_v) * (even**power if mean < 0.5 else 1 - even[::-1] ** power)

    def _lane_volts(self, on: NDArray[np.bool_], off_v: float, on_v: float) -> Float64Array:
        """(lanes, states). With AC coupling, the largest swing about each lane's mean that stays between the two."""
        if self._mean_v is None or self._rig.generator.limits.on_off:
            return np.where(on, on_v, off_v)
        about_mean = on - on.mean(axis=1, keepdims=True)
        swings_v = (on_v - self._mean_v) / about_mean.max(), (off_v - self._mean_v) / about_mean.min()
        return np.asarray(self._mean_v + about_mean * min(swings_v, key=abs))

    def _sweep_cosine(self, vpi_v: float) -> Cosine:
        """Sweep wide enough to show the curve's bends, and again if `vpi_v` was a poor guess."""
        for _ in range(3):
            ends_v = np.clip(np.array([-0.5, 0.5]) * _SWEEP_VPI * vpi_v, *self._meter.drive_range_v)
            volts = self._sweep_volts(*ends_v)
            reading = self._meter.sweep(volts, 0.003)
            self._show(volts, reading)
            cosine = fit_cosine(volts, reading)
            if 0.75 < cosine.vpi_v / vpi_v < 1.33:
                break
            vpi_v = cosine.vpi_v
        return cosine

    def _find_bias(self) -> tuple[Cosine, float | None]:
        """The curve at the final bias, and that bias where the bench can set it."""
        allowed_v, bias_v = self._meter.bias_range_v, self._transmitter.bias_v
        rad_per_v = np.pi / self._modulator.bias_vpi_v
        max_move_v = self._modulator.bias_vpi_v / 4  # The first move is short: it shows which way the bias acts.
        self._progress("Sweeping the drive", 0.0)
        cosine = self._sweep_cosine(self._modulator.vpi_v)
        if allowed_v is None:
            self._comment_on(cosine, rad_per_v, settable=False)
            return cosine, None
        for sweep in range(1, _MOST_SWEEPS):
            move_v = _move_to_quadrature_v(cosine, bias_v, rad_per_v, allowed_v)
            if abs(move_v * rad_per_v) < _BIAS_TOLERANCE_RAD:
                break
            move_v = round(bias_v + min(max(move_v, -max_move_v), max_move_v), 3) - bias_v  # Controllers work in mV.
            bias_v, max_move_v = round(bias_v + move_v, 3), np.inf
            self._progress(f"Sweeping the drive at a bias of {bias_v:.3f} V", min(0.15 * sweep, 0.6))
            self._meter.set_bias(bias_v)
            before, cosine = cosine, self._sweep_cosine(cosine.vpi_v)
            if abs(expected_rad := move_v * rad_per_v) > _BIAS_WORTH_A_HINT_RAD:
                surprise_rad = (cosine.phase_rad - before.phase_rad - expected_rad + np.pi) % (2 * np.pi) - np.pi
                if abs(1 + surprise_rad / expected_rad) < 0.15:
                    raise BenchError(
                        f"Moving the bias by {move_v:+.3g} V hardly moved the light. Check the bias cable and "
                        "modulator.bias_vpi_v, or remove modulator.address to calibrate at a bias set by hand."
                    )
                rad_per_v += surprise_rad / move_v
        self._comment_on(cosine, rad_per_v, settable=True)
        return cosine, bias_v

    def _comment_on(self, cosine: Cosine, rad_per_v: float, settable: bool) -> None:
        if abs(cosine.past_quadrature_rad) > _BIAS_WORTH_A_HINT_RAD:
            advice = (
                "It is out of the reach of limits.bias_v or the controller, or it drifts too fast to follow."
                if settable
                else f"Move it by about {-cosine.past_quadrature_rad / rad_per_v:+.2f} V by hand and calibrate again."
            )
            offset = f"is offset by {cosine.quadrature_v:+.2f} V, which needs a DC-coupled drive path"
            self._hints.append(
                f"The bias is {abs(np.degrees(cosine.past_quadrature_rad)):.0f} degrees from quadrature, so the drive "
                f"{offset if self._mean_v is None else 'swings about a point that is off centre'}. {advice}"
            )
        if cosine.misfit > 0.01:
            self._hints.append(
                f"The curve is {cosine.misfit:.0%} away from a cosine: the detector or a drive amplifier saturates. "
                "The calibration corrects that at this power only. Raise attenuator.attenuation_db and repeat it."
            )

    def _allowed_v(self, wanted_v: Float64Array) -> tuple[float, float]:
        ends_v = np.clip(wanted_v, *self._meter.drive_range_v)
        if np.ptp(ends_v) < np.ptp(wanted_v) * 0.98:
            self._hints.append(
                f"[modulator] asks for {wanted_v[0]:.2f} to {wanted_v[1]:.2f} V, but the generator and "
                f"limits.drive_v allow {ends_v[0]:.2f} to {ends_v[1]:.2f} V. The calibration uses that smaller swing."
            )
        return float(ends_v[0]), float(ends_v[1])

    def _measure_curve(self, low_v: float, high_v: float) -> tuple[Float64Array, Float64Array]:
        self._progress("Measuring the transfer curve", 0.7)
        volts, steps = self._sweep_volts(low_v, high_v), self._transmitter.top_level
        reading = self._meter.sweep(volts, _LEVEL_ERROR / max(steps, 4))
        self._note_error(steps * reading.error_v / np.ptp(reading.volts))
        if not self._shown:
            self._show(volts, reading)
        return transfer_table(volts, reading)

    def _note_error(self, level_error: float) -> None:
        self._level_error = max(self._level_error, float(level_error))
        if level_error > _WORST_LEVEL_ERROR:
            raise BenchError(
                f"There is too little light to calibrate: a level is uncertain by {level_error:.0%} of a step. "
                "Lower attenuator.attenuation_db or raise the laser's power, for the calibration only."
            )

    def _measure_lanes(self, off_v: float, on_v: float) -> tuple[tuple[float, ...] | None, tuple[float, ...] | None]:
        """Each lane's swing in dB, and the gains that level them."""
        lanes, on_off = len(self._transmitter.lanes), self._rig.generator.limits.on_off
        if lanes == 1 and not on_off:
            return None, None
        swings, error_v = np.empty(lanes), 0.0
        for first in range(0, lanes, _LANES_AT_ONCE):
            self._progress("Measuring each lane", 0.85 + 0.15 * first / lanes)
            group = np.arange(first, min(first + _LANES_AT_ONCE, lanes))
            # All off, each alone, then all on: lanes that are alike would otherwise give nothing to lock on.
            on = np.zeros((lanes, len(group) + 2), dtype=bool)
            on[group, 1 + group - first] = on[group, -1] = True
            reading = self._meter.measure(self._lane_volts(on, off_v, on_v), _lanes_are_precise)
            swings[group] = reading.volts[1:-1] - reading.volts[0]
            error_v = max(error_v, reading.error_v)
        swings *= np.sign(swings.sum())  # An on-off bench has had no sweep to show its polarity.
        self._note_error(error_v / swings.max())
        lit = swings > _DARK_LANE * swings.max() + 5 * error_v
        if dark := [str(lane + 1) for lane, users in enumerate(self._transmitter.lanes) if users and not lit[lane]]:
            raise BenchError(
                f"Lane {', '.join(dark)} gives no signal, or an inverted one. Check its cable, laser and fibre, or "
                "switch its users off with code.active."
            )
        power_db = 10 * np.log10(np.maximum(swings / swings.max(), 1e-6))
        self._comment_on_lanes(float(-power_db[lit].min()), on_off)
        gains = np.divide(swings[lit].min(), swings, out=np.ones(lanes), where=lit)
        return tuple(power_db.round(3).tolist()), None if on_off else tuple(gains.round(5).tolist())

    def _comment_on_lanes(self, spread_db: float, on_off: bool) -> None:
        if on_off and spread_db > 0.3:
            self._hints.append(
                f"The lanes differ by {spread_db:.1f} dB, and on-off outputs cannot be levelled from here. Trim each "
                "lane's power by hand, or use the decoder ml, which works with the amplitudes that it measures."
            )
        elif not on_off and spread_db > 1:
            self._hints.append(
                f"The lanes differ by {spread_db:.1f} dB, and all are turned down to the weakest. "
                "Trim them by hand to win that light back."
            )


def _lanes_are_precise(reading: StepResponse) -> bool:
    return bool(reading.error_v <= _LEVEL_ERROR / 2 * np.abs(reading.volts[1:-1] - reading.volts[0]).max())


def _move_to_quadrature_v(cosine: Cosine, bias_v: float, rad_per_v: float, allowed_v: tuple[float, float]) -> float:
    """To the nearest rising quadrature within `allowed_v`, or else the nearest falling one; 0 if there is neither."""
    for target_rad in (np.pi / 2, 3 * np.pi / 2):
        moves_v = (target_rad + 2 * np.pi * np.arange(-2, 3) - cosine.phase_rad) / rad_per_v
        moves_v = moves_v[(bias_v + moves_v > allowed_v[0] + 1e-3) & (bias_v + moves_v < allowed_v[1] - 1e-3)]
        if len(moves_v):
            return float(moves_v[np.abs(moves_v).argmin()])
    return 0.0

"""The light path: a list of parts, from the generator's samples to the light on the detector.

A lane is one output of the generator, with its own laser and modulator. Each lane passes every part's `shape_lane`. The
coupler then adds the lanes' powers, and the sum passes every `shape_sum`. All that is the same in every record, so it
is computed once, for one loop of the waveform, on a time grid that has several points to a sample of the generator.
"""

from collections.abc import Iterator, Sequence
from math import ceil, hypot, inf, prod

import numpy as np
from numpy.typing import NDArray

from instruments.roles import Photodetector
from ocdma_bench.aliases import Float32Array
from ocdma_bench.decibels import dbm_to_w
from ocdma_bench.errors import InputError
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.beat_noise import POINTS_PER_BANDWIDTH
from ocdma_bench.simulation.filters import add_delayed, low_pass, settling_s
from ocdma_bench.simulation.lanes import Lane, lanes_of
from ocdma_bench.simulation.parts.air import Air
from ocdma_bench.simulation.parts.amplifier import Amplifier
from ocdma_bench.simulation.parts.base import OperatingPoint, Part, Transmission
from ocdma_bench.simulation.parts.beating import Beating
from ocdma_bench.simulation.parts.chirp import Chirp
from ocdma_bench.simulation.parts.driver import DriverAmplifier
from ocdma_bench.simulation.parts.echo import Echo
from ocdma_bench.simulation.parts.fibre import Fibre
from ocdma_bench.simulation.parts.generator import OutputStage
from ocdma_bench.simulation.parts.led import Led
from ocdma_bench.simulation.parts.modulator import Modulation
from ocdma_bench.simulation.parts.response import MeasuredResponse
from ocdma_bench.simulation.signals import OpticalSignal, Waveform
from ocdma_bench.simulation.waves import Wave, as_field, as_power
from ocdma_bench.text.quantity import format_quantity

PARTS: tuple[type[Part], ...] = (
    OutputStage,
    DriverAmplifier,
    Modulation,
    Led,
    Chirp,
    Fibre,
    Air,
    Echo,
    Amplifier,
    Beating,
    MeasuredResponse,
)
CABLE_PARTS: tuple[type[Part], ...] = (OutputStage, DriverAmplifier, MeasuredResponse)
"""These are the parts of an electrical loop-back, whose "power" is a voltage of either sign."""

_POINTS_PER_SPREAD = 4
"""The grid's rate is at least this many times the width to which a part spreads the light's spectrum."""
_MAX_STEPS = 16
"""A sample of the generator has at most this many points of the grid."""
_MAX_GRID_POINTS = 2**23
_SPARE_POINTS = 4
"""The idle margins of a single shot are this much longer than the path's memory, for the interpolation."""
_AMPLE_POINTS_PER_CHIP = 64
"""A grid this fine loses nothing by the length of a frame."""
_MAX_FIELD_POINTS = 2**26
"""The fields of all lanes that beat may have this many points together, which is half a gigabyte."""
_LEAST_GAIN = 1e-30
"""A beam that misses the detector is dark, but its loss in dB stays finite."""
_WEAK_TURBULENCE = 1.0
"""Fading is log-normal up to this scintillation index."""


class LightPath:
    """The parts that these settings call for, and what they make of a waveform."""

    def __init__(self, settings: Settings, detector: Photodetector) -> None:
        self.settings = settings
        self.simulation = settings.simulation
        self.detector = detector
        self.is_cable = settings.detector.is_cable
        self.parts = [kind(settings) for kind in (CABLE_PARTS if self.is_cable else PARTS)]
        self.gain = max(prod(part.gain for part in self.parts), _LEAST_GAIN)
        """This is the power gain from laser to detector, without the modulator and the attenuator."""
        self.background_w = sum(part.background_w for part in self.parts)
        scope_hz = self.simulation.scope_bandwidth_hz or inf
        self.bandwidth_hz = detector.bandwidth_hz / hypot(1, detector.bandwidth_hz / scope_hz)
        """This is for detector and scope together. Both are nearly Gaussian, so their rise times add as squares."""

    def transmit(self, waveform: Waveform, bias_rad: float) -> OpticalSignal:
        """Return the light that `waveform` makes. `bias_rad` is the Mach-Zehnder's phase with no drive."""
        lane_count, points = waveform.volts.shape
        lanes = lanes_of(self.simulation, lane_count)
        steps = self._steps(waveform.sample_rate_hz, points)
        rate_hz = waveform.sample_rate_hz * steps
        margin = 0 if waveform.idle_v is None else self._idle_margin(lanes, rate_hz, steps)
        grid_points = (points + 2 * margin) * steps
        if sum(lane.beats for lane in lanes) * grid_points > _MAX_FIELD_POINTS:
            raise InputError(
                f"The fields of {lane_count} lanes that beat do not fit in memory. Lower frame.payload_symbols, or "
                "remove simulation.lane_spacing_hz."
            )

        transmission = Transmission(rate_hz, steps, bias_rad)
        waves = (self._shape_lane(waveform, lane, margin, transmission) for lane in lanes)
        coupled, power_sq, fields = _couple(lanes, waves, grid_points, rate_hz)
        power = coupled
        for part in self.parts:
            power = part.shape_sum(power, rate_hz)
        if power_sq is None and power is not coupled:
            power_sq = np.square(coupled)
        detected = low_pass(self.bandwidth_hz, rate_hz).run_looped(power)
        lead_in = margin * steps if margin else None
        return OpticalSignal(power, power_sq, detected, rate_hz, lead_in, fields)

    def hints(self, chip_rate_hz: float, generator_rate_hz: float, points: int) -> list[Hint]:
        """Return the hints that `model_hints` describes."""
        operating_point = self._operating_point(chip_rate_hz)
        hints = [hint for part in self.parts for hint in part.hints(operating_point)]
        hints += self._grid_hints(chip_rate_hz, generator_rate_hz, points)
        if self.simulation.scintillation_index > _WEAK_TURBULENCE:
            words = "Real turbulence with a scintillation index above 1 fades more deeply than the log-normal model."
            hints.append(Hint("strong-turbulence", words))
        return hints

    def _shape_lane(self, waveform: Waveform, lane: Lane, margin: int, transmission: Transmission) -> Wave:
        """Return the light of one lane at the coupler. A single shot gets `margin` idle samples on each side."""
        wave = waveform.volts[lane.index]
        if waveform.idle_v is not None:
            wave = np.pad(wave, margin, constant_values=waveform.idle_v[lane.index])
        for part in self.parts:
            wave = part.shape_lane(wave, lane, transmission)
        return wave

    def _idle_margin(self, lanes: Sequence[Lane], rate_hz: float, steps: int) -> int:
        """Return for how many of the generator's samples a single shot is idle on each side.

        That is longer than anything on the path remembers, so the shot can be computed as if it were a loop.
        """
        memory_s = max(self._memory_s(lane, rate_hz) for lane in lanes)
        return ceil(min(memory_s * rate_hz + _SPARE_POINTS, _MAX_GRID_POINTS) / steps)

    def _memory_s(self, lane: Lane, rate_hz: float) -> float:
        parts_s = sum(part.memory_s(lane, rate_hz) for part in self.parts)
        return abs(lane.skew_s) + parts_s + settling_s(self.bandwidth_hz)

    def _steps(self, generator_rate_hz: float, points: int) -> int:
        """Return how many points of the grid one sample of the generator has, in a waveform of `points` samples."""
        for_bandwidth_hz = POINTS_PER_BANDWIDTH * self.bandwidth_hz
        for_spread_hz = _POINTS_PER_SPREAD * self._spread_hz(generator_rate_hz)
        wanted = ceil(max(for_bandwidth_hz, for_spread_hz) / generator_rate_hz)
        return max(1, min(wanted, _MAX_STEPS, _MAX_GRID_POINTS // points))

    def _spread_hz(self, generator_rate_hz: float) -> float:
        """Return the greatest width to which any part spreads the spectrum of the drive."""
        drive_hz = min(self.simulation.generator_bandwidth_hz or inf, generator_rate_hz / 2)
        return max(part.spread_hz(drive_hz) for part in self.parts)

    def _operating_point(self, chip_rate_hz: float) -> OperatingPoint:
        settings = self.settings
        laser = settings.laser
        laser_w = dbm_to_w(laser.power_dbm) if laser.current_a is None else self.simulation.laser_w(laser.current_a)
        loss_db = 0.0 if settings.modulator.kind == "direct" else self.simulation.insertion_loss_db
        lanes = lanes_of(self.simulation, settings.generator.lanes)
        launched_w = laser_w * 10 ** (-loss_db / 10) * sum(lane.gain for lane in lanes)
        received_w = launched_w * self.gain * 10 ** (-settings.attenuation_db / 10) + self.background_w
        return OperatingPoint(chip_rate_hz, launched_w, received_w)

    def _grid_hints(self, chip_rate_hz: float, generator_rate_hz: float, points: int) -> Iterator[Hint]:
        """Yield a hint for each way in which the grid is too coarse for this link."""
        steps = self._steps(generator_rate_hz, points)
        wanted_steps = self._steps(generator_rate_hz, points=1)
        grid_hz = generator_rate_hz * steps
        if steps < wanted_steps and grid_hz < _AMPLE_POINTS_PER_CHIP * chip_rate_hz:
            most_chips = int(_MAX_GRID_POINTS // wanted_steps * chip_rate_hz / generator_rate_hz)
            words = (
                "A frame this long is simulated on a coarser grid, to fit in memory, which can raise the BER. Set "
                "frame.payload_symbols so that a frame has at most {most_chips:,} chips."
            )
            yield Hint("long-frame", words, most_chips=most_chips)

        generator_hz = self.simulation.generator_bandwidth_hz or inf
        led_hz = self.simulation.led_bandwidth_hz or inf
        signal_hz = max(min(self.bandwidth_hz, generator_hz, led_hz), self._spread_hz(generator_rate_hz))
        if signal_hz > grid_hz / 2:
            words = (
                f"The simulation's grid holds frequencies up to {format_quantity(grid_hz / 2, 'Hz')}, and this link "
                "passes more, so its edges come out wrong. Raise generator.samples_per_chip, or shorten the frame."
            )
            yield Hint("coarse-grid", words, grid_hz=grid_hz, bandwidth_hz=signal_hz)


def _couple(
    lanes: Sequence[Lane], waves: Iterator[Wave], grid_points: int, rate_hz: float
) -> tuple[Float32Array, Float32Array | None, dict[Lane, NDArray[np.complex64]]]:
    """Add the lanes' `waves`, each later by its skew. Return an `OpticalSignal`'s power, power_sq and fields."""
    if len(lanes) == 1 and not lanes[0].skew_s:
        return as_power(next(waves)), None, {}
    power, power_sq = np.zeros((2, grid_points), dtype=np.float32)
    fields = {}
    for lane, wave in zip(lanes, waves, strict=True):
        skew_points = lane.skew_s * rate_hz
        add_delayed(as_power(wave), skew_points, power, power_sq)
        if lane.beats:
            fields[lane] = np.roll(as_field(wave), round(skew_points))
    return power, power_sq, fields


def model_hints(
    settings: Settings, detector: Photodetector, chip_rate_hz: float, generator_rate_hz: float, points: int = 1
) -> list[Hint]:
    """Return hints on where these settings leave what is simulated, and on what in the light path limits them.

    `points` is the length of the generator's waveform.
    """
    return LightPath(settings, detector).hints(chip_rate_hz, generator_rate_hz, points)

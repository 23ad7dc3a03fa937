"""The light path: a list of parts, from the generator's samples to the light on the detector.

Each lane passes every part's `shape_lane`. The coupler then adds the lanes' powers, and the sum passes every
`shape_sum`. All that is the same in every record, so it is computed once, for one loop of the waveform.
"""

from math import ceil, hypot, inf, prod

import numpy as np

from instruments.roles import Photodetector
from ocdma_bench.errors import InputError
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.filters import add_delayed, low_pass, settling_s
from ocdma_bench.simulation.lanes import Lane, lanes_of
from ocdma_bench.simulation.noise import POINTS_PER_BANDWIDTH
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
from ocdma_bench.simulation.waves import as_field, as_power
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
"""The parts of an electrical loop-back, whose "power" is a voltage of either sign."""

_POINTS_PER_SPREAD = 4
_MAX_STEPS = 16
_MAX_GRID_POINTS = 2**23
_AMPLE_POINTS_PER_CHIP = 64
"""A grid this fine loses nothing by the length of a frame."""
_MAX_FIELD_POINTS = 2**26
"""Of all lanes that beat: half a gigabyte."""
_LEAST_GAIN = 1e-30
"""A beam that misses the detector is dark, but its loss in dB stays finite."""
_WEAK_TURBULENCE = 1.0
"""The scintillation index up to which fading is log-normal."""


class LightPath:
    def __init__(self, settings: Settings, detector: Photodetector) -> None:
        self.settings, self.simulation, self.detector = settings, settings.simulation, detector
        self.is_cable = settings.detector.is_cable
        self.parts = [kind(settings) for kind in (CABLE_PARTS if self.is_cable else PARTS)]
        self.gain = max(prod(part.gain for part in self.parts), _LEAST_GAIN)
        """From laser to detector, but for the modulator and the attenuator."""
        self.background_w = sum(part.background_w for part in self.parts)
        scope_hz = self.simulation.scope_bandwidth_hz or inf
        self.bandwidth_hz = detector.bandwidth_hz / hypot(1, detector.bandwidth_hz / scope_hz)
        """Of detector and scope together. Their responses are nearly Gaussian, so their rise times add as squares."""

    def transmit(self, waveform: Waveform, bias_rad: float) -> OpticalSignal:
        count, points = waveform.volts.shape
        lanes, steps = lanes_of(self.simulation, count), self._steps(waveform.sample_rate_hz, points)
        rate_hz = waveform.sample_rate_hz * steps
        # Idle on both sides, for longer than anything remembers, lets a single shot be computed as a loop.
        margin = 0
        if waveform.idle_v is not None:
            memory_s = max(self._memory_s(lane, rate_hz) for lane in lanes)
            margin = ceil(min(memory_s * rate_hz + 4, _MAX_GRID_POINTS) / steps)
        power, power_sq = np.zeros((2, (points + 2 * margin) * steps), dtype=np.float32)
        if sum(lane.beats for lane in lanes) * len(power) > _MAX_FIELD_POINTS:
            raise InputError(
                f"The fields of {count} lanes that beat do not fit in memory. Lower frame.payload_symbols, or remove "
                "simulation.lane_spacing_hz."
            )

        transmission, fields = Transmission(rate_hz, steps, bias_rad), {}
        for lane, wave in zip(lanes, waveform.volts, strict=True):
            if waveform.idle_v is not None:
                wave = np.pad(wave, margin, constant_values=waveform.idle_v[lane.index])
            for part in self.parts:
                wave = part.shape_lane(wave, lane, transmission)
            add_delayed(as_power(wave), lane.skew_s * rate_hz, power, power_sq)
            if lane.beats:
                fields[lane] = np.roll(as_field(wave), round(lane.skew_s * rate_hz))
        for part in self.parts:
            power = part.shape_sum(power, rate_hz)
        detected = low_pass(self.bandwidth_hz, rate_hz).run_looped(power)
        return OpticalSignal(power, power_sq, detected, rate_hz, margin * steps or None, fields)

    def hints(self, chip_rate_hz: float, generator_rate_hz: float, points: int) -> list[Hint]:
        settings, simulation, laser = self.settings, self.simulation, self.settings.laser
        laser_w = 10 ** (laser.power_dbm / 10 - 3) if laser.current_a is None else simulation.laser_w(laser.current_a)
        loss_db = 0.0 if settings.modulator.kind == "direct" else simulation.insertion_loss_db
        lanes = lanes_of(simulation, settings.generator.lanes)
        launched_w = laser_w * 10 ** (-loss_db / 10) * sum(lane.gain for lane in lanes)
        received_w = launched_w * self.gain * 10 ** (-settings.attenuation_db / 10) + self.background_w
        point = OperatingPoint(chip_rate_hz, launched_w, received_w)
        hints = [hint for part in self.parts for hint in part.hints(point)]

        steps, wanted_steps = self._steps(generator_rate_hz, points), self._steps(generator_rate_hz, 1)
        grid_hz = generator_rate_hz * steps
        if steps < wanted_steps and grid_hz < _AMPLE_POINTS_PER_CHIP * chip_rate_hz:
            most_chips = int(_MAX_GRID_POINTS // wanted_steps * chip_rate_hz / generator_rate_hz)
            words = (
                "A frame this long is simulated on a coarser grid, to fit in memory, which can raise the BER. Set "
                "frame.payload_symbols so that a frame has at most {most_chips:,} chips."
            )
            hints.append(Hint("long-frame", words, most_chips=most_chips))
        signal_hz = min(self.bandwidth_hz, simulation.generator_bandwidth_hz or inf, simulation.led_bandwidth_hz or inf)
        signal_hz = max(signal_hz, self._spread_hz(generator_rate_hz))
        if signal_hz > grid_hz / 2:
            words = (
                f"The simulation's grid holds frequencies up to {format_quantity(grid_hz / 2, 'Hz')}, and this link "
                "passes more, so its edges come out wrong. Raise generator.samples_per_chip, or shorten the frame."
            )
            hints.append(Hint("coarse-grid", words, grid_hz=grid_hz, bandwidth_hz=signal_hz))
        if simulation.scintillation_index > _WEAK_TURBULENCE:
            words = "Real turbulence with a scintillation index above 1 fades more deeply than the log-normal model."
            hints.append(Hint("strong-turbulence", words))
        return hints

    def _memory_s(self, lane: Lane, rate_hz: float) -> float:
        parts_s = sum(part.memory_s(lane, rate_hz) for part in self.parts)
        return abs(lane.skew_s) + parts_s + settling_s(self.bandwidth_hz)

    def _steps(self, generator_rate_hz: float, points: int) -> int:
        """Points of the grid in one sample of the generator."""
        wanted_hz = max(
            POINTS_PER_BANDWIDTH * self.bandwidth_hz, _POINTS_PER_SPREAD * self._spread_hz(generator_rate_hz)
        )
        return max(1, min(ceil(wanted_hz / generator_rate_hz), _MAX_STEPS, _MAX_GRID_POINTS // points))

    def _spread_hz(self, generator_rate_hz: float) -> float:
        drive_hz = min(self.simulation.generator_bandwidth_hz or inf, generator_rate_hz / 2)
        return max(part.spread_hz(drive_hz) for part in self.parts)


def model_hints(
    settings: Settings, detector: Photodetector, chip_rate_hz: float, generator_rate_hz: float, points: int = 1
) -> list[Hint]:
    """Where these settings leave what is simulated, and what in the light path limits them.

    `points` is the length of the generator's waveform.
    """
    return LightPath(settings, detector).hints(chip_rate_hz, generator_rate_hz, points)

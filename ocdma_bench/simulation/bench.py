"""Simulated instruments on one light path: what any of them is set to changes what the scope captures."""

from threading import RLock
from typing import Any

import numpy as np

from instruments.roles import Photodetector
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.drift import bias_phase_rad, blockage
from ocdma_bench.simulation.instruments import (
    SimulatedAttenuator,
    SimulatedGenerator,
    SimulatedLaser,
    SimulatedModulator,
    SimulatedPowerMeter,
    SimulatedScope,
)
from ocdma_bench.simulation.path import LightPath
from ocdma_bench.simulation.record import LinkState
from ocdma_bench.simulation.signals import OpticalSignal


class SimulatedBench:
    """generator -> laser, modulator per lane -> coupler -> fibre, air -> attenuator -> amplifier -> detector -> scope.

    The coupler divides by the number of lanes, so the laser's power bounds the sum however many there are.
    It starts with the laser and the outputs off.
    """

    def __init__(self, settings: Settings, detector: Photodetector) -> None:
        self.path = LightPath(settings, detector)
        self.generator = SimulatedGenerator()
        self.laser = SimulatedLaser(lambda: self.path.simulation, settings.laser.wavelength_nm)
        self.modulator = SimulatedModulator()
        self.attenuator = SimulatedAttenuator()
        self.power_meter = SimulatedPowerMeter(self._mean_power_w, settings.laser.wavelength_nm)
        self.scope = SimulatedScope(self._next_state)
        self._lock = RLock()
        self._key: tuple[int, ...] = (0,)
        self._time_index = 0
        self._cached: tuple[Any, OpticalSignal] | None = None

    @property
    def detector(self) -> Photodetector:
        return self.path.detector

    def update(self, settings: Settings, detector: Photodetector) -> None:
        """Change the optics. The instruments keep their settings."""
        with self._lock:
            self.path = LightPath(settings, detector)
            self.laser.wavelength_nm = self.power_meter.wavelength_nm = settings.laser.wavelength_nm

    def seek(self, *key: int) -> None:
        """Make the next record a function of the seed, `key` and the instruments' settings alone.

        The last number is the capture's index: it sets the time, and counts up by itself from there.
        """
        if not key or min(key) < 0:
            raise ValueError(f"seek needs one or more numbers, none negative, and got {key}")
        with self._lock:
            self._key, self._time_index = key, key[-1]

    @property
    def _time_s(self) -> float:
        return self._time_index * self.path.simulation.capture_interval_s

    def _next_state(self, triggered: bool) -> LinkState:
        with self._lock:
            key, simulation = self._key, self.path.simulation
            self._key, self._time_index = (*key[:-1], key[-1] + 1), key[-1]
            rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(simulation.seed, spawn_key=key)))
            scale_w = self._scale_w() * blockage(simulation, key[-1])
            return LinkState(self._light(triggered), scale_w, self.path, self._time_s, rng)

    def _mean_power_w(self) -> float:
        with self._lock:
            if self.path.is_cable:
                return 0.0
            steady_w = self.path.background_w - self.path.simulation.ambient_w
            return self._scale_w() * self._light(triggered=False).mean_power + steady_w

    def _scale_w(self) -> float:
        if self.path.is_cable:  # The waveform is in volts across generator.load_ohm, and the cable's profile for 50.
            load_ohm = self.path.settings.generator.load_ohm
            return self.path.gain * (load_ohm + 50) / (2 * load_ohm)
        if not (self.laser.emitting and self.attenuator.shutter_open):
            return 0.0
        return self.laser.power_w * 10 ** (-self.attenuator.attenuation_db / 10) * self.path.gain

    def _light(self, triggered: bool) -> OpticalSignal:
        path, waveform = self.path, self.generator.waveform
        bias_rad = bias_phase_rad(path.simulation, self.modulator.bias_v, self._time_s)
        if not self.generator.output_enabled:
            return path.transmit(waveform.held(0.0), bias_rad)
        if waveform.idle_v is not None and not triggered:  # A single shot is over before anything untriggered looks.
            return path.transmit(waveform.held(waveform.idle_v), bias_rad)
        if self._cached is None or self._cached[0] != (path, waveform, bias_rad):
            self._cached = ((path, waveform, bias_rad), path.transmit(waveform, bias_rad))
        return self._cached[1]

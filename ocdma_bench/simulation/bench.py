"""The simulated bench: instruments on one light path. What any of them is set to changes what the scope captures."""

from threading import RLock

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
from ocdma_bench.simulation.random_stream import RandomStream
from ocdma_bench.simulation.record import LinkState
from ocdma_bench.simulation.signals import OpticalSignal, Waveform

_CABLE_LOAD_OHM = 50
"""The profile of a cable gives its volts across this load."""
_KEPT_BYTES = 8 << 20
"""The C library is led to keep twice this much freed memory, which is more than a usual capture's arrays need."""


class SimulatedBench:
    """generator -> laser, modulator per lane -> coupler -> fibre, air -> attenuator -> amplifier -> detector -> scope.

    The coupler divides by the number of lanes, so the laser's power bounds the sum however many there are.
    The bench starts with the laser and the outputs off.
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
        self._next_key: tuple[int, ...] = (0,)
        self._time_index = 0
        self._last_light: tuple[tuple[LightPath, Waveform, float], OpticalSignal] | None = None
        """This is the light that was last computed, after all that it depends on."""
        _keep_freed_memory()

    @property
    def detector(self) -> Photodetector:
        return self.path.detector

    def update(self, settings: Settings, detector: Photodetector) -> None:
        """Change the optics. The instruments keep their settings."""
        with self._lock:
            self.path = LightPath(settings, detector)
            self.laser.wavelength_nm = settings.laser.wavelength_nm
            self.power_meter.wavelength_nm = settings.laser.wavelength_nm

    def seek(self, *key: int) -> None:
        """Make the next record a function of the seed, `key` and the instruments' settings alone.

        The last number is the capture's index: it sets the time, and counts up by itself from there.
        """
        if not key or min(key) < 0:
            raise ValueError(f"seek needs one or more numbers, none negative, and got {key}")
        with self._lock:
            self._next_key = key
            self._time_index = key[-1]

    @property
    def _time_s(self) -> float:
        return self._time_index * self.path.simulation.capture_interval_s

    def _next_state(self, triggered: bool) -> LinkState:
        """Return all that the scope's next record depends on, and count that record."""
        with self._lock:
            simulation = self.path.simulation
            key = self._next_key
            index = key[-1]
            self._time_index = index
            self._next_key = (*key[:-1], index + 1)
            scale_w = self._scale_w() * blockage(simulation, index)
            rng = RandomStream(simulation.seed, key)
            return LinkState(self._light(triggered), scale_w, self.path, self._time_s, rng)

    def _mean_power_w(self) -> float:
        """Return what the power meter reads."""
        with self._lock:
            if self.path.is_cable:
                return 0.0
            steady_w = self.path.background_w - self.path.simulation.ambient_w
            return self._scale_w() * self._light(triggered=False).mean_power + steady_w

    def _scale_w(self) -> float:
        """Return the power at the detector where the light is 1."""
        if self.path.is_cable:  # The waveform is in volts across generator.load_ohm.
            load_ohm = self.path.settings.generator.load_ohm
            return self.path.gain * (load_ohm + _CABLE_LOAD_OHM) / (2 * load_ohm)
        if not (self.laser.emitting and self.attenuator.shutter_open):
            return 0.0
        return self.laser.power_w * 10 ** (-self.attenuator.attenuation_db / 10) * self.path.gain

    def _light(self, triggered: bool) -> OpticalSignal:
        """Return the loop of light, as an instrument sees it that is `triggered` with the generator, or is not."""
        waveform = self.generator.waveform
        bias_rad = bias_phase_rad(self.path.simulation, self.modulator.bias_v, self._time_s)
        if not self.generator.output_enabled:
            return self.path.transmit(waveform.held(0.0), bias_rad)
        if waveform.idle_v is not None and not triggered:  # A single shot is over before anything untriggered looks.
            return self.path.transmit(waveform.held(waveform.idle_v), bias_rad)
        causes = (self.path, waveform, bias_rad)
        if self._last_light is None or self._last_light[0] != causes:
            self._last_light = None  # The new light can then have the memory of the old.
            self._last_light = (causes, self.path.transmit(waveform, bias_rad))
        return self._last_light[1]


def _keep_freed_memory() -> None:
    """Spare each capture the page faults of fresh arrays, which would take a tenth of its time on Linux.

    The C library there gives freed memory back to the system once it exceeds twice the largest block that has been
    freed so far. This block is never written to, so it takes no memory itself.
    """
    np.empty(_KEPT_BYTES, dtype=np.uint8)

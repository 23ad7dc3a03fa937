"""Simulated instruments. Each plays its role and holds its own settings; `SimulatedBench` joins them with light."""

from collections.abc import Callable
from math import inf, isfinite
from threading import Event

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instruments.cancelling import cancelled_by
from instruments.errors import LimitError
from instruments.roles import GeneratorLimits, Identity, Range, ScopeLimits, ScopeSetup, State
from instruments.trace import Trace
from ocdma_bench.decibels import dbm_to_w, w_to_dbm
from ocdma_bench.settings.simulation import SimulationSettings
from ocdma_bench.simulation.record import LinkState, analogue_record, digitised_record
from ocdma_bench.simulation.signals import Waveform
from ocdma_bench.version import __version__

_DARK_W = 1e-15
"""This stands for no light where a value in dBm has to be finite."""


class _Simulated:
    """All simulated instruments share this: an identity, and no faults or events."""

    role: str
    reported: tuple[str, ...]
    """These attributes make up its `state`."""

    @property
    def identity(self) -> Identity:
        return Identity("ocdma-bench", f"simulated {self.role}", "", __version__, "simulated", "simulated")

    def state(self) -> State:
        return {name: getattr(self, name) for name in self.reported}

    def faults(self) -> list[str]:
        return []

    def take_events(self) -> list[str]:
        return []


class _Checked:
    """A setting that refuses values outside its range."""

    def __init__(self, allowed: Range, initial: float) -> None:
        self._allowed = allowed
        self._initial = initial

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instrument: _Simulated, owner: type) -> float:
        return float(vars(instrument).get(self._name, self._initial))

    def __set__(self, instrument: _Simulated, value: float) -> None:
        self._allowed.check(f"Simulated {instrument.role}, {self._name.partition('_')[0]}", value)
        vars(instrument)[self._name] = value


class SimulatedGenerator(_Simulated):
    """An arbitrary waveform generator, whose limits are beyond those of any real one."""

    role = "generator"
    limits = GeneratorLimits(1025, 256e9, 1, 2**26, Range(-20.0, 20.0, "V"), 100e9)

    def __init__(self) -> None:
        self.output_enabled = False
        self.waveform = Waveform(np.zeros((1, 1), dtype=np.float32), 1e6)

    def load(self, volts: NDArray[np.floating], sample_rate_hz: float, *, idle_v: ArrayLike | None = None) -> float:
        """Load (outputs, points) `volts` as a loop, and return the sample rate.

        With `idle_v` (one value, or one per output) the waveform plays once at each trigger, and is idle either side.
        """
        limits = self.limits
        volts = np.array(volts, dtype=np.float32, ndmin=2)
        Range(1, limits.outputs, "outputs").check("Simulated generator", len(volts))
        Range(limits.min_points, limits.max_points, "points").check("Simulated generator, waveform", volts.shape[1])
        Range(1e-6, limits.max_sample_rate_hz, "Sa/s").check("Simulated generator, sample rate", sample_rate_hz)
        for extreme in (volts.min(), volts.max()):
            limits.range_v.check("Simulated generator, level", float(extreme))
        idle = None if idle_v is None else np.full(len(volts), idle_v, dtype=np.float32)
        self.waveform = Waveform(volts, float(sample_rate_hz), idle)
        return float(sample_rate_hz)

    def fire(self) -> None:
        """Do nothing, since a triggered record starts where the waveform does."""

    def state(self) -> State:
        waveform = self.waveform
        return {
            "output_enabled": self.output_enabled,
            "sample_rate_hz": waveform.sample_rate_hz,
            "outputs": len(waveform.volts),
            "points": waveform.volts.shape[1],
            "low_v": float(waveform.volts.min()),
            "high_v": float(waveform.volts.max()),
        }


class SimulatedLaser(_Simulated):
    """A laser whose power is slope x (current - threshold). It holds whichever of the two was set last."""

    role = "laser"
    reported = "emitting", "power_dbm", "current_a", "wavelength_nm"
    current_range_a = Range(0.0, 2.0, "A")
    power_range_dbm = Range(-60.0, 30.0, "dBm")

    def __init__(self, settings: Callable[[], SimulationSettings], wavelength_nm: float) -> None:
        self.emitting = False
        self.wavelength_nm = wavelength_nm
        self._settings = settings
        self._set_point = ("dBm", 0.0)

    @property
    def power_w(self) -> float:
        """This is its power while it emits."""
        unit, value = self._set_point
        if unit == "dBm":
            return dbm_to_w(value)
        return self._settings().laser_w(value)

    @property
    def power_dbm(self) -> float:
        unit, value = self._set_point
        return value if unit == "dBm" else w_to_dbm(max(self.power_w, _DARK_W))

    @power_dbm.setter
    def power_dbm(self, value: float) -> None:
        self.power_range_dbm.check("Simulated laser, power", value)
        self._set_point = ("dBm", float(value))

    @property
    def current_a(self) -> float:
        unit, value = self._set_point
        if unit == "A":
            return value
        settings = self._settings()
        return settings.threshold_a + self.power_w / settings.slope_w_per_a

    @current_a.setter
    def current_a(self, value: float) -> None:
        self.current_range_a.check("Simulated laser, current", value)
        self._set_point = ("A", float(value))


class SimulatedModulator(_Simulated):
    """The bias supply of a Mach-Zehnder modulator. It starts at the default modulator's quadrature."""

    role = "modulator"
    reported = ("bias_v",)
    bias_range_v = Range(-20.0, 20.0, "V")
    bias_v = _Checked(bias_range_v, 3.25)


class SimulatedAttenuator(_Simulated):
    """A variable optical attenuator with a shutter."""

    role = "attenuator"
    reported = "attenuation_db", "shutter_open"
    attenuation_range_db = Range(0.0, 60.0, "dB")
    attenuation_db = _Checked(attenuation_range_db, 10.0)
    shutter_open = True


class SimulatedPowerMeter(_Simulated):
    """An exact meter of the light at the detector."""

    role = "power meter"
    reported = ("wavelength_nm",)

    def __init__(self, mean_power_w: Callable[[], float], wavelength_nm: float) -> None:
        self._mean_power_w = mean_power_w
        self.wavelength_nm = wavelength_nm

    def read_power_w(self) -> float:
        """Return the mean power over a time that is long beside the fading. It ignores ambient light."""
        return self._mean_power_w()


class SimulatedScope(_Simulated):
    """An oscilloscope that takes any set-up exactly as asked. `next_state(triggered)` gives it what to record."""

    role = "scope"
    limits = ScopeLimits(4, 1e12, 2**28, 100e9, Range(1e-6, 1000.0, "V"), has_50_ohm=True, has_external_trigger=True)

    def __init__(self, next_state: Callable[[bool], LinkState]) -> None:
        self._next_state = next_state
        self.setup = ScopeSetup(40e6, 100_000, -1.0, 1.0)

    def configure(self, setup: ScopeSetup) -> ScopeSetup:
        self._check(setup)
        self.limits.span_v.check("Simulated scope, screen height", setup.high_v - setup.low_v)
        self.setup = setup
        return setup

    def acquire(self, fire: Callable[[], None] | None = None, cancel: Event | None = None) -> Trace:
        setup = self.setup
        if fire is not None:
            fire()
        with cancelled_by(cancel):
            return digitised_record(self._next_state(setup.trigger != "free"), setup)

    def record(self, setup: ScopeSetup, start_s: float = 0.0) -> Trace:
        """Return a new record as float32 volts with no ADC and no clipping. It begins `start_s` after the trigger."""
        self._check(setup)
        if not isfinite(start_s):
            raise LimitError(f"Simulated scope: a start of {start_s} s is refused. Choose a finite time.")
        return analogue_record(self._next_state(setup.trigger != "free"), setup, start_s)

    def _check(self, setup: ScopeSetup) -> None:
        Range(1e-3, self.limits.max_sample_rate_hz, "Sa/s").check("Simulated scope, sample rate", setup.sample_rate_hz)
        Range(1, self.limits.max_samples, "samples").check("Simulated scope, record", setup.samples)
        Range(1, inf, "ohm").check("Simulated scope, impedance", setup.impedance_ohm)

    def state(self) -> State:
        return dict(vars(self.setup))

"""A small simulated bench with every impairment off, for switching on one at a time."""

from dataclasses import replace

import numpy as np

from instruments.roles import Photodetector, ScopeSetup
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.bench import SimulatedBench
from ocdma_bench.simulation.path import model_hints

DETECTOR = Photodetector("test", 0.8, 1e4, 10e6, 100e-12, saturation_w=1.0, damage_w=1.0)
VOLTS_PER_WATT = 0.8 * 1e4 / 2
FULL_V = 3.3
CLEAN = {"preset": "white-noise", "thermal_noise": False}


def lit(volts=((FULL_V,),), rate_hz=20e6, *, modulation="direct", detector=None, idle_v=None, **settings):
    """Return a bench that is switched on, with 1 mW at the detector when every lane is fully on.

    A dict in `settings` is a section of the bench file, and the rest are keys of [simulation].
    """
    sections = {name: settings.pop(name) for name, value in list(settings.items()) if isinstance(value, dict)}
    whole = Settings(simulation=CLEAN | settings, modulator={"kind": modulation}, **sections)
    bench = SimulatedBench(whole, replace(DETECTOR, **detector or {}))
    bench.generator.load(np.array(volts), rate_hz, idle_v=idle_v)
    bench.attenuator.attenuation_db = 0
    bench.generator.output_enabled = bench.laser.emitting = True
    return bench


def milliwatts(bench, samples=1000, rate_hz=80e6, start_s=0.0, **setup):
    """Return an unquantised record, triggered unless told otherwise, as power at the detector."""
    setup = ScopeSetup(rate_hz, samples, 0, 1, **{"trigger": "external"} | setup)
    return bench.scope.record(setup, start_s).volts / VOLTS_PER_WATT * 1e3


def square(half_points):
    return np.repeat([FULL_V, 0.0], half_points)


def rising_edges(signal, level):
    """Return the fractional sample positions at which `signal` rises through `level`."""
    at = np.flatnonzero((signal[:-1] < level) & (signal[1:] >= level))
    return at + (level - signal[at]) / (signal[at + 1] - signal[at])


def tone_gain(frequency_hz, **options):
    """Return the complex gain of a small tone, over that of the same bench with no part in the way."""
    drive = [FULL_V / 2 * (1 + 0.01 * np.cos(2 * np.pi * np.arange(8) / 8))]
    detector = {"bandwidth_hz": 2 * frequency_hz}
    benches = (lit(drive, 8 * frequency_hz, detector=detector, **parts) for parts in (options, {}))
    through, direct = (np.fft.rfft(milliwatts(bench, 16, 16 * frequency_hz))[1] for bench in benches)
    return through / direct


def chip_variance_w2(bench, chip_rate_hz, rate_hz, chips=40_000):
    """Return the variance of the power after a matched filter one chip long."""
    samples = round(rate_hz / chip_rate_hz)
    return np.var(milliwatts(bench, chips * samples, rate_hz).reshape(chips, samples).mean(axis=1) * 1e-3)


def hints_of(chip_rate_hz=5e6, generator_rate_hz=None, detector=None, **changes):
    """Return the model's hints by kind. Keys are written section__key."""
    settings = Settings().changed({key.replace("__", "."): value for key, value in changes.items()})
    hints = model_hints(
        settings, replace(DETECTOR, **detector or {}), chip_rate_hz, generator_rate_hz or 4 * chip_rate_hz
    )
    return {hint.kind: hint for hint in hints}


def db(gain):
    return 20 * np.log10(np.abs(gain))

"""The things that change slowly between transmitter and scope: the modulator's bias, fading, and the two clocks."""

from functools import lru_cache

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.settings.simulation import SimulationSettings

_FADING_TONES = 64
"""The logarithm of the fading is a sum of this many sinusoids, which is nearly Gaussian."""
_KNOTS_PER_FADE = 200
"""Straight lines between this many points per fading time are right to 1e-5 of the fading's depth."""


def bias_phase_rad(settings: SimulationSettings, bias_v: float, time_s: float) -> float:
    """Return the Mach-Zehnder's phase with no drive: 0 at null, pi at the peak."""
    return np.pi * ((bias_v - settings.null_v) / settings.bias_vpi_v - settings.bias_drift_per_min * time_s / 60)


def blockage(settings: SimulationSettings, capture_index: int) -> float:
    """Return the power gain of a beam that is partly blocked during the last of every `fade_every` captures."""
    is_blocked = (capture_index + 1) % settings.fade_every == 0
    return 10 ** (-settings.fade_db / 10) if is_blocked else 1.0


def fading(settings: SimulationSettings, times_s: Float64Array) -> Float64Array:
    """Return (N,) the log-normal power gain, which has a mean of 1 and depends on the seed and the time alone."""
    if not settings.scintillation_index:
        return np.ones(len(times_s))
    first_s = times_s.min()
    last_s = times_s.max()
    knots = 2 + int((last_s - first_s) / settings.fading_time_s * _KNOTS_PER_FADE)
    if knots >= len(times_s):
        return _fading_at(settings, times_s)
    knots_s = np.linspace(first_s, last_s, knots)
    return np.asarray(np.interp(times_s, knots_s, _fading_at(settings, knots_s)))


def _fading_at(settings: SimulationSettings, times_s: Float64Array) -> Float64Array:
    """Return what `fading` does, with no interpolation. Only times since the first are in single precision."""
    rates, phases = _tones(settings.seed, settings.fading_time_s)
    angles = np.outer(rates.astype(np.float32), (times_s - times_s[0]).astype(np.float32))
    angles += ((times_s[0] * rates + phases) % (2 * np.pi)).astype(np.float32)[:, None]
    gaussian = np.cos(angles, out=angles).sum(axis=0) * np.sqrt(2 / _FADING_TONES)
    variance = np.log1p(settings.scintillation_index)
    return np.exp(np.sqrt(variance) * gaussian.astype(np.float64) - variance / 2)


@lru_cache(maxsize=4)
def _tones(seed: int, fading_time_s: float) -> tuple[Float64Array, Float64Array]:
    """Return the rates in rad/s and the phases of the fading's sinusoids.

    The rates are drawn from a Gaussian spectrum, so the sum has the autocorrelation exp(-(lag / fading_time_s)^2).
    """
    rng = np.random.default_rng([seed, _FADING_TONES])
    return rng.normal(0, np.sqrt(2) / fading_time_s, _FADING_TONES), rng.uniform(0, 2 * np.pi, _FADING_TONES)


def generator_time_s(settings: SimulationSettings, scope_times_s: Float64Array, wander_rad: float) -> Float64Array:
    """Return (N,) what the generator's clock reads at these times on the scope's. Both read 0 at the trigger.

    The rates of the two differ by a steady offset, and by a sinusoidal wander whose phase starts at `wander_rad`.
    """
    ahead_us = settings.clock_offset_ppm * scope_times_s
    if settings.clock_wander_ppm:
        rad_per_s = 2 * np.pi * settings.clock_wander_hz
        wander_s = (np.sin(rad_per_s * scope_times_s + wander_rad) - np.sin(wander_rad)) / rad_per_s
        ahead_us += settings.clock_wander_ppm * wander_s
    return scope_times_s + 1e-6 * ahead_us

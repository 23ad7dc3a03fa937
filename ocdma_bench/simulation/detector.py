"""The photodetector's noise and saturation, referred to the optical power at its input."""

import numpy as np

from instruments.roles import Photodetector
from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.settings.simulation import SimulationSettings

ELECTRON_C = 1.602176634e-19
_LINEAR_SHARE = 1 / 8
"""Below this share of the saturation power, the limit changes nothing that float32 can hold."""
_MOST_OVERLOAD = 100
"""More than this many times the saturation power gives the same output, and its eighth power could overflow."""


def noise_densities(detector: Photodetector, settings: SimulationSettings, background_w: float) -> Float64Array:
    """Return (3,) a, b and c of the one-sided noise density a + b P + c P^2, in W^2/Hz, for a signal of power P.

    They stand for dark, shot and intensity noise. The shot noise of the steady `background_w` is in a.
    """
    shot = 0.0
    if settings.shot_noise:
        gain = detector.avalanche_gain
        ratio = detector.ionisation_ratio
        excess_noise_factor = ratio * gain + (1 - ratio) * (2 - 1 / gain)
        shot = 2 * ELECTRON_C * excess_noise_factor / detector.responsivity_a_per_w
    dark = detector.noise_w_per_rthz**2 if settings.thermal_noise else 0.0
    intensity = 10 ** (settings.rin_db_per_hz / 10)
    return np.array([dark + shot * background_w, shot, intensity])


def saturate(power_w: Float32Array, saturation_w: float) -> Float32Array:
    """Return `power_w` softly limited to `saturation_w`. It is 0.05 % low at half of that, and 8 % low at it."""
    if power_w.max() < _LINEAR_SHARE * saturation_w:
        return power_w
    ratio = np.clip(power_w / saturation_w, -_MOST_OVERLOAD, _MOST_OVERLOAD)
    eighth_power = np.square(np.square(np.square(ratio)))
    return saturation_w * ratio / np.sqrt(np.sqrt(np.sqrt(1 + eighth_power)))

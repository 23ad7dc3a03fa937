"""The photodetector's noise and saturation, referred to the optical power at its input."""

import numpy as np

from instruments.roles import Photodetector
from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.settings.simulation import SimulationSettings

ELECTRON_C = 1.602176634e-19


def noise_densities(detector: Photodetector, settings: SimulationSettings, background_w: float) -> Float64Array:
    """(3,) a, b and c of the one-sided noise density a + b P + c P^2, in W^2/Hz: dark, shot and intensity noise.

    P is the signal. The shot noise of the steady `background_w` is in a.
    """
    gain, ratio = detector.avalanche_gain, detector.ionisation_ratio
    excess = ratio * gain + (1 - ratio) * (2 - 1 / gain)
    shot = settings.shot_noise * 2 * ELECTRON_C * excess / detector.responsivity_a_per_w
    dark = settings.thermal_noise * detector.noise_w_per_rthz**2
    return np.array([dark + shot * background_w, shot, 10 ** (settings.rin_db_per_hz / 10)])


def saturate(power_w: Float32Array, saturation_w: float) -> Float32Array:
    """A soft limit at `saturation_w`: 0.05 % low at half of it, 8 % low on it."""
    if power_w.max() < saturation_w / 8:  # The formula changes nothing that float32 can hold.
        return power_w
    ratio = np.clip(power_w / saturation_w, -100, 100)
    eighth = np.square(np.square(np.square(ratio)))
    return saturation_w * ratio / np.sqrt(np.sqrt(np.sqrt(1 + eighth)))

"""A link made with NumPy and SciPy alone. It shares nothing with the simulated bench or the receiver."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

FINE = 16
"""Points per chip of the continuous waveform."""


@dataclass(frozen=True)
class Channel:
    """A link with the impairments that are named. Frequencies are in chip rates, and voltages in levels."""

    samples_per_chip: float = 5.3
    snr_db: float | None = None
    """One level over the noise that is left in the mean of a chip's samples."""
    ppm: float = 0.0
    wander_chips: float = 0.0
    wander_period_chips: float = 40_000.0
    bandwidth: float | None = None
    """The corner of a fourth-order Bessel filter. None leaves the chips rectangular."""
    integrate: bool = False
    """Whether a sample of rectangular chips is the mean over its interval or the value at an instant."""
    compression: float = 0.0
    compress_first: bool = False
    echo: float = 0.0
    echo_chips: float = 2.5
    ac_corner: float = 0.0
    hum: float = 0.0
    """The peak of a sine that is added after the AC coupling."""
    hum_period_chips: float = 100_000.0
    gain_swing: float = 0.0
    gain_period_chips: float = 100_000.0
    noise_growth: float = 0.0
    """The noise variance at the top level is 1 + this times that in the dark."""
    gain: float = 1.0
    offset: float = 0.0
    adc_bits: int | None = None
    seed: int = 0

    def send(self, levels, periods=3.2, start_chip=0.0):
        """Return the samples of `periods` periods of the looped `levels`, from `start_chip` on."""
        levels = np.asarray(levels, dtype=float)
        count = round(periods * len(levels) * self.samples_per_chip / (1 + self.ppm * 1e-6))
        step = (1 + self.ppm * 1e-6) / self.samples_per_chip
        time = start_chip + (np.arange(count) + 0.5) * step
        time += self.wander_chips * np.sin(2 * np.pi * time / self.wander_period_chips)
        light = self._sample(levels, time, step)
        if self.gain_swing:
            light = light * (1 + self.gain_swing * np.sin(2 * np.pi * time / self.gain_period_chips + 1))
        if self.snr_db is not None:
            sigma = 10 ** (-self.snr_db / 20) * np.sqrt(self.samples_per_chip)
            growth = np.sqrt(1 + self.noise_growth * np.maximum(light, 0) / levels.max())
            light = light + sigma * growth * np.random.default_rng(self.seed).standard_normal(count)
        light = light + self.hum * np.sin(2 * np.pi * time / self.hum_period_chips + self.seed)
        volts = self.gain * light + self.offset
        if self.adc_bits is None:
            return volts
        low = volts.min()
        high = volts.max()
        return np.rint((volts - (low + high) / 2) / (high - low) * 0.9 * 2**self.adc_bits).astype(np.int16)

    def _sample(self, levels, time, step):
        top = levels.max()

        def compress(values):
            return values * (1 - self.compression * values / top)

        if self.bandwidth is None:
            levels = compress(levels)
            if not self.integrate:
                return levels[np.floor(time).astype(int) % len(levels)]
            area = np.concatenate([[0], np.cumsum(levels - levels.mean())])
            ends = [np.interp((time + side * step) % len(levels), np.arange(len(area)), area) for side in (-0.5, 0.5)]
            return (ends[1] - ends[0]) / step + levels.mean()

        # The end of the period is sent first, so that the filters have settled.
        lead = min(len(levels), 8000)
        wave = np.repeat(np.concatenate([levels[-lead:], levels]), FINE)
        wave = compress(wave) if self.compress_first else wave
        wave = signal.sosfilt(signal.bessel(4, self.bandwidth, norm="mag", fs=FINE, output="sos"), wave)
        wave = wave if self.compress_first else compress(wave)
        wave = wave + self.echo * np.roll(wave, round(self.echo_chips * FINE))
        if self.ac_corner:
            wave = signal.lfilter(*signal.butter(1, self.ac_corner, "highpass", fs=FINE), wave - wave.mean())
        wave = wave[lead * FINE :]
        return np.interp((time * FINE - 0.5) % len(wave), np.arange(len(wave) + 1), np.append(wave, wave[0]))

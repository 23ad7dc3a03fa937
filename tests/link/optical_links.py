"""Random optical links and a textbook receiver for them, which share nothing with the simulated bench or ours."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numba
import numpy as np
from scipy import ndimage, signal

FINE = 8
"""Points per chip of the continuous waveform."""
PLASTIC_FIBRE = np.array([0.016, 0.334, 0.837, 1, 0.855, 0.627, 0.413, 0.233, 0.111, 0.047, 0.020])
"""A measured response of 60 m, at one sample a chip."""
_RADIANS_PER_KM = np.pi * 1550e-9**2 * 17e-3 * 25e9**2 / 299_792_458
"""The phase of standard fibre at the chip rate, at 25 Gchip/s."""


@dataclass(frozen=True)
class OpticalLink:
    """Frequencies are in chip rates. The modulator is linear in power, unless it has a `swing`."""

    samples_per_chip: float = 3.2
    snr_db: float = 30.0
    """One level, at DC, over the noise that is left in the mean of a chip's samples."""
    bandwidth: float | None = 0.75
    """The corner of the transmitter and of the detector, each a fourth-order Bessel filter."""
    roll_off: float | None = None
    """The roll-off of root-raised-cosine pulses. None leaves them rectangular."""
    km: float = 0.0
    chirp: float = 0.0
    dark: float = 0.1
    """The light at level 0, as a share of the swing."""
    led_corner: float | None = None
    plastic_stretch: float | None = None
    """The chip rate over that at which PLASTIC_FIBRE was measured."""
    compression: float = 0.0
    """The share by which the top level is compressed: in the source for an LED, and otherwise behind the link."""
    amplifier_snr_db: float | None = None
    """One level over the beat noise at the mean level."""
    swing: float | None = None
    """The drive of a Mach-Zehnder modulator at quadrature, from level 0 to the top level, over its V_pi."""
    saturation: float | None = None
    """The top level's light over that at which the detector saturates, behind its filter."""
    knee: float = 2.0
    """The sharpness k of that saturation, x / (1 + x^k)^(1/k). It is much like tanh at 2.5, and nearly clips at 8."""
    shot_noise: float = 0.0
    """The variance at the top level, over that of `snr_db`, of a noise whose variance follows the light."""
    intensity_noise: float = 0.0
    """The same for a noise whose variance follows the square of the light."""
    ppm: float = 0.0
    wander_chips: float = 0.0
    wander_period_chips: float = 40_000.0
    seed: int = 0

    @property
    def saturates(self):
        """Whether the detector is nonlinear, so that more light could do harm."""
        return bool(self.saturation or (self.compression and not self.led_corner))

    def quieter(self, decibels):
        """The same link with every noise lower by so much."""
        link = replace(self, snr_db=self.snr_db + decibels)
        if self.amplifier_snr_db is None:
            return link
        return replace(link, amplifier_snr_db=self.amplifier_snr_db + decibels)

    def brighter(self, decibels):
        """The same link with less attenuation ahead of its amplifier and its detector, which must not saturate.

        Beside the signal, thermal noise falls by twice as many decibels, shot and beat noise by as many, and intensity
        noise not at all.
        """
        gain = 10 ** (decibels / 10)
        return replace(
            self.quieter(decibels),
            snr_db=self.snr_db + 2 * decibels,
            shot_noise=self.shot_noise * gain,
            intensity_noise=self.intensity_noise * gain**2,
        )

    def send(self, levels, periods=3.3, start_chip=-1000.3):
        """Samples of the looped `levels`, and the true time of each in chips, less the link's delay."""
        random = np.random.default_rng(self.seed)
        top = levels.max()
        light = self._light(levels / top, random, top) * top
        count = round(periods * len(levels) * self.samples_per_chip)
        time = start_chip + (np.arange(count) + 0.5) * (1 + self.ppm * 1e-6) / self.samples_per_chip
        time += self.wander_chips * np.sin(2 * np.pi * time / self.wander_period_chips)
        samples = ndimage.map_coordinates(light, [time * FINE - 0.5], mode="grid-wrap")
        share = np.maximum(samples / top, 0)
        growth = np.sqrt(1 + self.shot_noise * share + self.intensity_noise * share**2)
        samples += 10 ** (-self.snr_db / 20) * np.sqrt(self.samples_per_chip) * growth * random.standard_normal(count)
        chips = np.fft.rfft(np.repeat(levels - levels.mean(), FINE))
        delay = np.abs(np.fft.irfft(np.fft.rfft(light) * chips.conj())).argmax() / FINE
        return samples, time - (delay + 100) % len(levels) + 100

    def _light(self, drive, random, top):
        f = np.fft.fftfreq(len(drive) * FINE, 1 / FINE)

        def through(wave, response):
            return np.fft.ifft(np.fft.fft(wave) * response)

        bessel = 1.0
        if self.bandwidth:
            bessel = signal.freqs(*signal.bessel(4, self.bandwidth, analog=True, norm="mag"), f)[1]
        power = np.repeat(drive, FINE)
        if self.roll_off is not None:
            edge = np.clip((np.abs(f) - 0.5) / self.roll_off + 0.5, 0, 1)
            power = through(power, np.cos(np.pi / 2 * edge) / np.sinc(np.clip(f, -0.9, 0.9))).real
        power = through(power, bessel).real
        if self.swing:
            power = 0.5 + 0.5 * np.sin(np.pi * self.swing * (power - 0.5))
        if self.led_corner:
            power = through(power * (1 - self.compression * power), 1 / (1 + 1j * f / self.led_corner)).real
        if self.km or self.amplifier_snr_db is not None:
            power = np.maximum(power + self.dark, 1e-3)
            field = power ** (0.5 + 0.5j * self.chirp)
            field = through(field, np.exp(1j * _RADIANS_PER_KM * self.km * f**2))
            if self.amplifier_snr_db is not None:
                sigma = 10 ** (-self.amplifier_snr_db / 20) / top * np.sqrt(FINE / 4 / power.mean())
                field += through(sigma * random.standard_normal((len(f), 2)) @ [1, 1j], np.abs(f) < 1.5)
            power = np.abs(field) ** 2
        if self.plastic_stretch:
            stretched = f * self.plastic_stretch
            response = np.polyval(PLASTIC_FIBRE[::-1], np.exp(-2j * np.pi * stretched)) / PLASTIC_FIBRE.sum()
            power = through(power, response * (np.abs(stretched) < 0.5)).real
        if not self.led_corner:
            power = power * (1 - self.compression * power)
        power = through(power, bessel).real
        if self.saturation:
            power = power / (1 + np.abs(self.saturation * power) ** self.knee) ** (1 / self.knee)
        return power


def half_chips(samples, time, first, count):
    """(2 * count,) band-limited means over the halves of the chips from `first`, by the true clock."""
    fine = signal.resample_poly(samples - samples.mean(), 4, 1)
    edges = np.interp(first + np.arange(2 * count + 1) / 2, time, 4 * np.arange(len(time))) + 0.5
    return np.diff(np.interp(edges, np.arange(len(fine) + 1), np.append(0, fine.cumsum()))) / np.diff(edges)


def textbook(stream, step, levels, trained, taps=41, volterra=True, feedback=8):
    """The levels of all chips, by least squares on the chips `trained` and feedback of its own decisions.

    `stream` has `step` values for each chip. The 30 Volterra terms are of second and third order in four of them.
    """
    padded = np.pad((stream - stream.mean()) / stream.std(), taps // 2)
    rows = np.lib.stride_tricks.sliding_window_view(padded, taps)[::step][: len(levels)]
    near = rows[:, taps // 2 - 1 : taps // 2 + 3].T
    orders = (2, 3) if volterra else ()
    products = [np.prod(terms, axis=0) for order in orders for terms in combinations_with_replacement(near, order)]
    forward = np.column_stack([rows, *products, np.ones(len(rows))])
    design = np.column_stack([forward[trained], *(levels[trained - lag] for lag in range(1, feedback + 1))])
    weights = np.linalg.solve(design.T @ design + 1e-9 * np.eye(design.shape[1]), design.T @ levels[trained])
    chips = forward @ weights[: forward.shape[1]]
    known = np.full(len(levels), -1.0)
    known[trained] = levels[trained]
    _feed_back(chips, weights[forward.shape[1] :], known, float(levels.max()))
    gain, offset = np.polyfit(levels[trained], chips[trained], 1)
    return (chips - offset) / gain


@numba.njit(cache=True)
def _feed_back(chips, taps, known, top):
    for n in range(len(chips)):
        decided = known[n] if known[n] >= 0 else min(max(np.rint(chips[n]), 0.0), top)
        for lag in range(1, min(len(taps), len(chips) - 1 - n) + 1):
            chips[n + lag] += taps[lag - 1] * decided


def textbook_payloads(samples, time, frame, levels, frames=3):
    """The payload chips (frames * symbols, L) of four receivers: with and without Volterra terms and feedback."""
    stream = half_chips(samples, time, 0, frames * frame.chips)
    looped = np.tile(levels, frames).astype(float)
    trained = (frame.chips * np.arange(frames)[:, None] + np.arange(32, frame.payload_start)).ravel()
    for volterra in (False, True):
        for feedback in (0, 8):
            chips = textbook(stream, 2, looped, trained, volterra=volterra, feedback=feedback).reshape(frames, -1)
            yield chips[:, frame.payload_start : frame.payload_stop].reshape(-1, frame.code.length)


def through_taps(levels, taps, sigma, seed=0):
    """The looped `levels` at one sample a chip, with the largest tap on time and white noise added."""
    spectrum = np.fft.rfft(levels) * np.fft.rfft(taps, len(levels))
    clean = np.roll(np.fft.irfft(spectrum, len(levels)), -np.argmax(taps))
    return clean + np.random.default_rng(seed).normal(0, sigma, len(levels))

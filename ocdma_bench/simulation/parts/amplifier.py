"""The optical amplifier and its filter. `settings.amplifier` gives its gain and its spontaneous emission, S.

The emission is a random field n in each of two polarisations, and the detector sees |sqrt(P) + n_x|^2 + |n_y|^2. Behind
a filter of width Bo, that is noise of one-sided density 4 P S + 4 S^2 Bo at low frequencies.
"""

from collections.abc import Iterator
from math import log10

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array
from ocdma_bench.decibels import w_to_dbm
from ocdma_bench.jit import kernel
from ocdma_bench.notices import Hint
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.beat_noise import POINTS_PER_BANDWIDTH, BeatSource, Instants
from ocdma_bench.simulation.filters import settling_s
from ocdma_bench.simulation.lanes import Lane, lanes_of
from ocdma_bench.simulation.parts.base import OperatingPoint, Part, Transmission
from ocdma_bench.simulation.random_stream import RandomStream
from ocdma_bench.simulation.signals import OpticalSignal
from ocdma_bench.simulation.waves import Wave, filter_field

_EDGE = 0.1
"""The filter's flat top falls to nothing along a raised cosine, over this share of its width."""
_WIDE_FILTER = 5.0
"""Behind a filter this many times as wide as the receiver's band, the noise is white and near enough Gaussian."""
_BLOCK = 2**12
"""The emission's field is made from random spectra, in blocks of this many instants."""
_OVERLAP = 2**9
"""One block fades into the next over this many instants."""
_BATCH = 8
"""This many blocks are transformed together."""
_SATURATED_W = 0.05
"""This is 17 dBm, a usual output limit of a laboratory erbium amplifier."""


def _passed(frequencies_hz: Float32Array, width_hz: float) -> Float32Array:
    """Return the filter's gain for the field, which is -3 dB at half its width from the centre."""
    into_edge = np.clip((np.abs(frequencies_hz) / width_hz - 0.5) / _EDGE + 0.5, 0, 1)
    return np.asarray(np.sin(np.pi / 2 * (1 - into_edge)))


class Amplifier(Part):
    """It amplifies and filters each lane, and adds its emission: the mean as background, and the rest as noise."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.gain = settings.amplifier.gain
        self.width_hz = settings.amplifier.filter_hz
        self.background_w = settings.amplifier.ase_w(settings.laser.wavelength_nm)

    def memory_s(self, lane: Lane, rate_hz: float) -> float:
        return settling_s(_EDGE * self.width_hz) if self.background_w else 0.0

    def shape_lane(self, wave: Wave, lane: Lane, transmission: Transmission) -> Wave:
        flat_to_hz = self.width_hz / 2 * (1 - _EDGE)
        if not self.background_w or abs(lane.offset_hz) + transmission.rate_hz / 2 <= flat_to_hz:
            return wave
        rate_hz = transmission.rate_hz
        memory_s = self.memory_s(lane, transmission.rate_hz)
        return filter_field(wave, rate_hz, lambda f: _passed(f + lane.offset_hz, self.width_hz), memory_s)

    def beat_source(self, light: OpticalSignal, bandwidth_hz: float, rng: RandomStream) -> BeatSource | None:
        return _Emission(self, light, bandwidth_hz, rng) if self.background_w else None

    def hints(self, point: OperatingPoint) -> Iterator[Hint]:
        if not self.background_w:
            return
        lanes = lanes_of(self.simulation, self.settings.generator.lanes)
        blocked = [lane.index + 1 for lane in lanes if abs(lane.offset_hz) > self.width_hz / 2]
        if blocked:
            words = "The lasers of lanes {lanes} lie outside the amplifier's filter. Widen amplifier.filter_hz."
            yield Hint("filtered-lanes", words, lanes=blocked)
        if point.received_w > _SATURATED_W:
            yield Hint(
                "saturated-amplifier",
                "A real amplifier may saturate before it gives {output_dbm:.1f} dBm; the simulated one never does. "
                "Raise attenuator.attenuation_db, or expect less gain than this from yours.",
                output_dbm=w_to_dbm(point.received_w),
            )
        least_db = 10 * log10(2 - 1 / self.gain)
        if self.settings.amplifier.noise_figure_db < least_db:
            words = "At this gain, no erbium or semiconductor amplifier has a noise figure below {least_db:.1f} dB."
            yield Hint("quiet-amplifier", f"{words} Raise amplifier.noise_figure_db.", least_db=least_db)


class _Emission:
    """The beat noise of the spontaneous emission, through one record."""

    def __init__(self, part: Amplifier, light: OpticalSignal, bandwidth_hz: float, rng: RandomStream) -> None:
        self.least_rate_hz = POINTS_PER_BANDWIDTH * bandwidth_hz
        self._light = light
        self._rng = rng
        self._width_hz = part.width_hz
        self._mean_w = part.background_w
        self._is_white = part.width_hz > _WIDE_FILTER * bandwidth_hz
        self._batches: Iterator[Float32Array] | None = None
        self._waiting = np.zeros((2, 0), dtype=np.float32)

    def power_w(self, instants: Instants) -> Float32Array:
        signal_w = np.maximum(self._light.power.take(instants.points), 0) * instants.scales_w
        if self._is_white:
            per_hz = self._mean_w / (2 * self._width_hz)
            density = 4 * per_hz * (signal_w + self._mean_w / 2 * (1 - _EDGE / 4))
            return np.sqrt(density * (instants.rate_hz / 2)) * self._rng.gaussian(len(signal_w))
        if self._batches is None:
            self._batches = self._emit(instants.rate_hz)
        while self._waiting.shape[1] < len(signal_w):
            self._waiting = np.hstack([self._waiting, next(self._batches)])
        (in_phase, emission_w), self._waiting = np.hsplit(self._waiting, [len(signal_w)])
        # The emission's phase is even over the circle, so the signal's own phase changes nothing.
        return np.asarray(2 * np.sqrt(signal_w) * in_phase + emission_w - self._mean_w)

    def _emit(self, rate_hz: float) -> Iterator[Float32Array]:
        """Yield batches (2, N) of Re n_x and of |n_x|^2 + |n_y|^2, from blocks of random spectra."""
        from scipy import fft

        gains = _passed(fft.fftfreq(_BLOCK, 1 / rate_hz).astype(np.float32), self._width_hz)
        side = int(np.count_nonzero(gains)) // 2 + 1
        gains *= np.sqrt(self._mean_w / 4 / np.square(gains).sum())
        fade_in = np.sin(np.pi / 2 * (np.arange(_OVERLAP, dtype=np.float32) + 0.5) / _OVERLAP)
        # The first block fades in over nothing.
        tails = np.zeros((2, _OVERLAP), dtype=np.complex64)
        first = _OVERLAP
        while True:
            spectra = np.zeros((_BATCH, 2, _BLOCK), dtype=np.complex64)
            for band in (slice(side), slice(-side, None)):
                draws = self._rng.gaussian(4 * _BATCH * side).reshape(_BATCH, 2, -1) * gains[band].repeat(2)
                spectra[..., band] = draws.view(np.complex64)
            fields = fft.ifft(spectra, norm="forward", overwrite_x=True)
            out = np.empty((2, _BATCH * (_BLOCK - _OVERLAP)), dtype=np.float32)
            _join(fields, tails, fade_in, out)
            yield out[:, first:]
            first = 0


@kernel(fastmath=True)
def _join(
    fields: NDArray[np.complex64], tails: NDArray[np.complex64], fade_in: Float32Array, out: Float32Array
) -> None:
    """Fade each of `fields` (blocks, 2, size) in over the last one's tail, at constant power, so no edge shows.

    The middle axis is the polarisation. `out` is filled with a batch, as `_Emission._emit` yields it.
    """
    overlap = len(fade_in)
    hop = fields.shape[2] - len(fade_in)
    for block in range(len(fields)):
        for side in range(2):
            field = fields[block, side]
            tail = tails[side]
            for n in range(overlap):
                field[n] = field[n] * fade_in[n] + tail[n] * fade_in[overlap - 1 - n]
                tail[n] = field[hop + n]
        x = fields[block, 0]
        y = fields[block, 1]
        in_phase = out[0, block * hop :]
        emission_w = out[1, block * hop :]
        for n in range(hop):
            in_phase[n] = x[n].real
            emission_w[n] = x[n].real ** 2 + x[n].imag ** 2 + y[n].real ** 2 + y[n].imag ** 2

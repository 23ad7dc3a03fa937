"""The two forms in which light travels, power and field, and filters for one loop of either."""

from collections.abc import Callable
from math import ceil
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array
from ocdma_bench.jit import kernel

_LEAST_TAPS = 256
"""A filter of the field has at least this many taps more than its memory calls for."""
_BLOCK_PER_TAP = 8
"""A transform is this many times as long as the filter."""
_BATCH = 16
"""This many transforms are made together, so that they vectorise."""

Wave = NDArray[Any]
"""A wave is (N,) one loop of one lane: volts up to the modulator, then power (float32) or the field (complex64).

Light stays power until a part asks for its field, which costs several times as much.
"""


def phasors(phases_rad: Float32Array) -> NDArray[np.complex64]:
    """Return exp(j phase), many times as fast as the complex `np.exp`."""
    out = np.empty(phases_rad.shape, dtype=np.complex64)
    out.real = np.cos(phases_rad)
    out.imag = np.sin(phases_rad)
    return out


def as_power(light: Wave) -> Float32Array:
    """Return the power of `light`, in whichever form it is."""
    return _squared(light) if np.iscomplexobj(light) else light


def as_field(light: Wave) -> NDArray[np.complex64]:
    """Return the field of `light`. A power is given a phase of 0."""
    return light if np.iscomplexobj(light) else _root(light)


@kernel(fastmath=True)
def _squared(field: NDArray[np.complex64]) -> Float32Array:
    return field.real * field.real + field.imag * field.imag


@kernel(fastmath=True)
def _root(power: Float32Array) -> NDArray[np.complex64]:
    field = np.empty(len(power), dtype=np.complex64)
    for n in range(len(power)):
        field[n] = np.sqrt(max(power[n], np.float32(0)))
    return field


def filter_field(
    light: Wave, rate_hz: float, response: Callable[[Float32Array], Wave], memory_s: float
) -> NDArray[np.complex64]:
    """Return the field with its spectrum multiplied by `response(frequencies_hz)`, which lasts `memory_s` either way.

    A long loop is filtered by overlap-save, in batches of short transforms, which are several times as fast.
    """
    from scipy import fft  # It is slow to load, and most links need no field.

    field = as_field(light)
    taps = 1 << ceil(4 * memory_s * rate_hz + _LEAST_TAPS - 1).bit_length()  # This rounds up to a power of two.
    size = _BLOCK_PER_TAP * taps
    if len(field) <= size:
        gains = response(fft.fftfreq(len(field), 1 / rate_hz).astype(np.float32))
        return np.asarray(fft.ifft(fft.fft(field) * gains), dtype=np.complex64)
    impulse = fft.fftshift(fft.ifft(response(fft.fftfreq(taps, 1 / rate_hz).astype(np.float32))))
    gains = fft.fft(impulse, size)
    hop = size - taps
    out = np.empty((ceil(len(field) / hop), hop), dtype=np.complex64)
    looped = np.pad(field, (taps // 2, out.size - len(field) + taps // 2), "wrap")
    blocks = sliding_window_view(looped, size)[::hop]
    for first in range(0, len(out), _BATCH):
        spectra = fft.fft(blocks[first : first + _BATCH])
        spectra *= gains
        out[first : first + _BATCH] = fft.ifft(spectra, overwrite_x=True)[:, taps:]
    return out.ravel()[: len(field)]


def filter_power(power: Float32Array, rate_hz: float, response: Callable[[Float32Array], Wave]) -> Float32Array:
    """Return the power with its spectrum multiplied by `response`, which is asked for frequencies from 0 up."""
    from scipy import fft

    spectrum = fft.rfft(power)
    spectrum *= response(fft.rfftfreq(len(power), 1 / rate_hz).astype(np.float32))
    return np.asarray(fft.irfft(spectrum, len(power), overwrite_x=True))

"""Pictures of a link as the receiver saw it: the equalised eye diagram, and the frequency response.

    eye[n, phase] = chips[n] + (z[n] read `phase` chips late - z[n]) / the size of a level
    gain(f) = |H(f)| / (sinc(f) sinc(f / 2))

Here z is the forward equaliser's output, H is the Fourier transform of the pulse response, and f is in chip rates.
Both functions need the very `samples` that the reception was made from.
"""

import numpy as np
from numpy.typing import ArrayLike

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.common.response import pulse_response
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage9_results.reception import Received

_PRECURSOR_CHIPS = 16
"""The pulse response is fitted from this many chips before its peak."""
_POSTCURSOR_CHIPS = 47
"""It is fitted up to this many chips after its peak. That makes 64 in all, which resolve 1/64 of the chip rate."""
_TRAINING_CHIPS_PER_LAG = 8
"""A short training shortens each side of the response, so that it has this many known chips for each lag."""
_POINTS_PER_CHIP_RATE = 256
"""The frequency response has this many points between 0 and the chip rate."""
_HIGHEST_CHIP_RATES = 0.75
"""The frequency response ends here. Nearer the chip rate, where chips have no power, it would be only noise."""
_LEAST_GAIN = 1e-6
"""A notch is drawn no deeper than this, which is -120 dB."""
_QUARTER_CHIP = 0.25
"""A second reading of the half chips, this much later, gives four values a chip."""


def equalised_eye(samples: ArrayLike, reception: Received, count: int, phases: ArrayLike) -> Float64Array:
    """Return what the slicer would see of the first `count` chips, if it read them `phases` chips late.

    The result is (count, phases), in levels. The feedback is held for the whole chip. With one sample a chip, all
    columns are equal.
    """
    payload = reception.first_payload
    sampler = _sampler(samples, reception)
    count = min(count, payload.count)

    def forward_output(phase: float) -> Float32Array:
        return payload.equaliser.apply(sampler.delayed(phase), payload.first, count)[0]

    on_time = forward_output(0.0)
    delayed = np.column_stack([forward_output(phase) for phase in np.asarray(phases, dtype=np.float64).ravel()])
    changes = (delayed - on_time[:, None]) / payload.size
    return (reception.chips.reshape(-1)[:count, None] + changes).astype(np.float64)


def frequency_response(samples: ArrayLike, reception: Received) -> tuple[Float64Array, Float64Array]:
    """Return frequencies in chip rates, and the link's gain at each in dB over that at 0, measured on known chips.

    The link is all that comes after rectangular chips, so it includes any pulse shaping. With one sample a chip, it
    is the response of the samples themselves, up to half the chip rate.
    """
    payload = reception.first_payload
    sampler = _sampler(samples, reception)
    levels = payload.layout.training
    start = payload.header_start + payload.layout.training_start
    has_halves = sampler.width == 2

    readings = [sampler.halves(start, len(levels))]
    if has_halves:  # With two values a chip, what a fast link passes above the chip rate would alias.
        readings.append(sampler.delayed(_QUARTER_CHIP).halves(start, len(levels)))
    values = np.stack(readings, axis=2, dtype=np.float64).reshape(len(levels), -1)
    values_per_chip = values.shape[1]

    most_lag = min(payload.layout.max_lag, len(levels) // _TRAINING_CHIPS_PER_LAG)
    response = pulse_response(values, levels, min(_PRECURSOR_CHIPS, most_lag), min(_POSTCURSOR_CHIPS, most_lag))
    points = _POINTS_PER_CHIP_RATE * values_per_chip
    frequencies = np.fft.rfftfreq(points, 1 / values_per_chip)
    frequencies = frequencies[frequencies <= _HIGHEST_CHIP_RATES]
    gains = np.abs(np.fft.rfft(response.ravel(), points))[: len(frequencies)]
    if has_halves:  # The rectangular chip and the mean over half a chip are no part of the link.
        gains /= np.sinc(frequencies) * np.sinc(frequencies / 2)
    return frequencies.astype(np.float64), 20 * np.log10(np.maximum(gains / gains[0], _LEAST_GAIN))


def _sampler(samples: ArrayLike, reception: Received) -> Sampler:
    """Return a sampler that reads `samples` as the receiver did."""
    return Sampler(Samples(samples), reception.clock, reception.first_payload.interpolates)

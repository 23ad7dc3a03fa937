"""Pictures of a link as the receiver saw it. `samples` are those that the reception was made from."""

import numpy as np
from numpy.typing import ArrayLike

from ocdma_bench.link.receive.common.filters import Float64Array
from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.common.response import pulse_response
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage9_results.reception import Received

_BEFORE, _AFTER = 16, 47
_POINTS = 256
_HIGHEST = 0.75
"""In chip rates. Nearer the chip rate, where chips have no power, the response is only noise."""


def equalised_eye(samples: ArrayLike, reception: Received, count: int, phases: ArrayLike) -> Float64Array:
    """(count, phases) what the slicer would see of the first chips, in levels, if it read them `phases` chips late.

    The feedback is held for the whole chip. With one sample a chip, all columns are equal.
    """
    first, sampler = reception.first_payload, _sampler(samples, reception)
    count = min(count, first.count)
    outputs = [first.equaliser.apply(sampler.delayed(phase), first.first, count)[0] for phase in np.append(0.0, phases)]
    changes = (np.column_stack(outputs[1:]) - outputs[0][:, None]) / first.size
    return (reception.chips.reshape(-1)[:count, None] + changes).astype(np.float64)


def frequency_response(samples: ArrayLike, reception: Received) -> tuple[Float64Array, Float64Array]:
    """Frequencies in chip rates, and the link's gain at each in dB over that at 0, measured on the known chips.

    The link is all that comes after rectangular chips, so it includes any pulse shaping. With one sample a chip, it
    is the response of the samples themselves, up to half the chip rate.
    """
    first, sampler = reception.first_payload, _sampler(samples, reception)
    levels, start = first.layout.training, first.header_start + first.layout.training_start
    # Read twice, a quarter of a chip apart, so that what a fast link passes above the chip rate does not alias.
    reads = [sampler.delayed(delay).halves(start, len(levels)) for delay in (0.0, 0.25)[: sampler.width]]
    values = np.stack(reads, axis=2, dtype=np.float64).reshape(len(levels), -1)
    most, width = min(first.layout.max_lag, len(levels) // 8), values.shape[1]
    response = pulse_response(values, levels, min(_BEFORE, most), min(_AFTER, most)).ravel()
    frequencies = np.fft.rfftfreq(_POINTS * width, 1 / width)
    gains = np.abs(np.fft.rfft(response, _POINTS * width))[frequencies <= _HIGHEST]
    frequencies = frequencies[: len(gains)]
    if sampler.width == 2:
        gains /= np.sinc(frequencies) * np.sinc(frequencies / 2)  # The chip, and the mean over its half.
    return frequencies.astype(np.float64), 20 * np.log10(np.maximum(gains / gains[0], 1e-6))


def _sampler(samples: ArrayLike, reception: Received) -> Sampler:
    return Sampler(Samples(samples), reception.clock, reception.first_payload.interpolates)

"""Blind timing, from the spectral line that a chip stream has once it is squared (band-edge or square-law timing).

Around half the chip rate, a stream of real chips is a real signal times a phasor that turns with the timing. Squaring
that band removes the data's sign and leaves the timing, with next to no pattern noise and without any decisions:

    delay in chips = -angle(sum of band[n]^2 exp(-2 pi j n / samples per chip)) / (2 pi)
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.errors import InputError, NoLockError
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array, fir, pad_taps
from ocdma_bench.link.receive.common.record import PIECE_SAMPLES, Samples
from ocdma_bench.link.receive.common.smoothing import smooth
from ocdma_bench.link.receive.stage1_timing.clock import Clock

Phasors = NDArray[np.complex128]

_BAND_CHIPS = 12
_STRIDE_CHIPS = 6
_BLOCK = 24
"""Outputs of the band filter that make one timing measurement."""
_WEAK_LINE, _CLEAR_LINE = 0.2, 0.9
_PLENTY_BLOCKS, _PROBE_BLOCKS = 500, 16
"""A record of over so many blocks is measured in only half of each, if its first few show a clear line."""
_MIN_SAMPLES_PER_CHIP = 1.5
_MIN_CHIPS = 3 * _BLOCK * _STRIDE_CHIPS


def nominal_rate(samples_per_chip: float) -> float:
    """`samples_per_chip`, checked."""
    if abs(samples_per_chip - 1) < 1e-3:  # A rounded time column must not hide that there is one sample per chip.
        return 1.0
    if not _MIN_SAMPLES_PER_CHIP <= samples_per_chip < math.inf:
        raise InputError(
            f"The record has {samples_per_chip:.4g} samples per chip. Clock recovery needs 2 or more; exactly 1 will "
            "do if the scope shares the transmitter's clock. Check the chip rate and the sample rate."
        )
    return float(samples_per_chip)


def recover_clock(record: Samples, samples_per_chip: float, direction: int = 0, dense: bool = False) -> Clock:
    """The chip clock through the whole record. With one sample per chip, the samples are the chips.

    `direction` is 1 or -1 to insist that the chips run faster or slower than stated. `dense` measures twice as
    often: the rows of a long code make strong tones, and these would alias onto the clock's line.
    """
    if samples_per_chip == 1:
        return replace(Clock.steady(1.0, record.size, "synchronous"), strength=math.inf, coherence=1.0)
    if record.size < _MIN_CHIPS * samples_per_chip + 100:
        raise NoLockError(
            f"no lock: the record is too short to recover a clock. It spans {record.size / samples_per_chip:.0f} "
            f"chips; capture at least {_MIN_CHIPS + 100}."
        )
    centres, phasors, power = _timing_phasors(record, samples_per_chip, 2 if dense else 1)
    phase, coherence = _follow(phasors, direction)
    chips = centres / samples_per_chip + phase / (2 * np.pi)
    first, last = (centres[1] - centres[0]) / np.diff(chips)[[0, -1]]
    clock = Clock.through(samples_per_chip, chips, centres, (first, last), record.size, "spectral line")
    return replace(clock, strength=coherence * math.sqrt(len(phasors) * _BLOCK), coherence=coherence, band_power=power)


@lru_cache(maxsize=8)
def _band_taps(samples_per_chip: float) -> tuple[Float32Array, int]:
    """(2, width) real and imaginary taps of a filter at half the chip rate that is blind to DC, and their count."""
    count = round(_BAND_CHIPS * samples_per_chip)
    window = np.hanning(count + 2)[1:-1] / count
    taps = window * np.exp(-1j * np.pi * np.arange(count) / samples_per_chip)
    taps -= window * taps.sum() / window.sum()
    return pad_taps(np.stack([taps.real, taps.imag])), count


def _timing_phasors(record: Samples, samples_per_chip: float, density: int) -> tuple[Float64Array, Phasors, float]:
    """Each block's centre in samples, a phasor for it, and the `Clock.band_power` of all.

    A phasor's angle is the block's timing, and its size, from 0 to 1, the coherence.
    """
    taps, count = _band_taps(samples_per_chip)
    stride, outputs = round(_STRIDE_CHIPS / density * samples_per_chip), _BLOCK * density
    hop = stride * outputs
    within = np.exp(-2j * np.pi * stride / samples_per_chip * np.arange(outputs)).astype(np.complex64)

    def measure(blocks: int, outputs: int) -> tuple[Phasors, Float64Array]:
        lines, energies = np.empty(blocks, dtype=np.complex128), np.empty(blocks)
        step = max(PIECE_SAMPLES // hop, 1)
        for first in range(0, blocks, step):
            size, piece = min(step, blocks - first), slice(first, first + step)
            values = record.read(first * hop, (first + size) * hop + taps.shape[1])
            band = fir(values, taps, stride, outputs, hop, size).reshape(size, -1)
            lines[piece] = np.einsum("ij,j->i", np.square(band.view(np.complex64)), within[:outputs])
            # The floor keeps the rounding residue of a flat stretch from passing for a clock.
            energies[piece] = np.einsum("ij,ij->i", band, band) + (1e-5 * values[: size * hop : hop]) ** 2 + 1e-30
        return lines / energies, energies

    blocks = (record.size - count + stride) // hop
    if density == 1 and blocks > _PLENTY_BLOCKS and np.abs(measure(_PROBE_BLOCKS, outputs)[0]).mean() > _CLEAR_LINE:
        outputs //= 2
    phasors, energies = measure(blocks, outputs)
    starts = hop * np.arange(blocks, dtype=np.float64)
    phasors *= np.exp(-2j * np.pi * (starts / samples_per_chip % 1))
    power = float(energies.mean()) / outputs * _BAND_CHIPS * 8 / 3  # The mean square of a Hann window is 3/8.
    return starts + (stride * (outputs - 1) + count - 1) / 2, phasors, power


def _follow(phasors: Phasors, direction: int) -> tuple[Float64Array, float]:
    """The smooth, unwrapped phase of `phasors`, and how well they agree with it, from 0 to 1."""
    count = len(phasors)
    frequency, height = _peak(phasors, 2, direction)
    if height < _WEAK_LINE:  # Perhaps only the headers show a clock. They make a comb of almost equal lines.
        frequency, _ = _peak(phasors * np.abs(phasors) ** 2, 16, direction)
    ramp = 2 * np.pi * frequency * np.arange(count)
    steady = phasors * np.exp(-1j * ramp)

    # A first, rough phase from the neighbours that best predict each block. The overall mean carries it over gaps.
    score, local = -math.inf, steady
    for half_span in [half_span for half_span in (3, 12, 48, 192) if half_span < count / 2] + [count]:
        others = _moving_sum(steady, half_span) - steady
        if (agreement := ((others.conj() * steady).real / (np.abs(others) + 1e-30)).sum()) > score:
            score, local = agreement, (others + steady) / (2 * half_span + 1)
        if score > _CLEAR_LINE * count:
            break
    angles = np.angle(local + 0.25 * steady.mean())
    rough = angles - 2 * np.pi * np.rint(np.diff(angles, prepend=0.0) / (2 * np.pi)).cumsum()

    turned = steady * np.exp(-1j * rough)
    coherence = np.maximum(_moving_sum(turned.real, 2) / _moving_sum(np.ones(count), 2), 0.01)
    phase = smooth(rough + turned.imag / coherence, coherence**2 / (1.002 - coherence**2))
    return ramp + phase.clip(rough - np.pi, rough + np.pi), score / count


def _peak(phasors: Phasors, padding: int, direction: int) -> tuple[float, float]:
    """Frequency, in turns per block, and height of the strongest line."""
    size = 1 << (padding * len(phasors)).bit_length()
    spectrum = np.fft.fft(phasors, size)
    power = spectrum.real**2 + spectrum.imag**2
    if direction:
        power[slice(size // 2, None) if direction > 0 else slice(size // 2)] = 0.0
    peak = int(power.argmax())
    return (peak / size + 0.5) % 1 - 0.5, math.sqrt(power[peak]) / len(phasors)


def _moving_sum(values: NDArray[Any], half_span: int) -> NDArray[Any]:
    """Sums over `half_span` neighbours on either side."""
    sums = np.concatenate([np.zeros(half_span + 1), values, np.zeros(half_span)]).cumsum()
    return sums[2 * half_span + 1 :] - sums[: len(values)]

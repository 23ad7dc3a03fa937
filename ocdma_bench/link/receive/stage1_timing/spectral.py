"""Square-law (band-edge) timing recovery: blind timing from the spectral line of a squared chip stream.

Around half the chip rate, a stream of real chips is a real signal times a phasor that turns with the timing. Squaring
that band removes the data's sign and leaves the timing, with next to no pattern noise and without any decisions:

    delay in chips = -angle(sum of band[n]^2 exp(-2 pi j n / samples per chip)) / (2 pi)

Each block of 144 chips gives one such sum, which is called its phasor. The phasors' strongest frequency is the clock's
offset, and a smoothing spline through what is left of their phase is its wander.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.errors import InputError, NoLockError
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.filters import fir, pad_taps
from ocdma_bench.link.receive.common.record import PIECE_SAMPLES, Samples
from ocdma_bench.link.receive.common.smoothing import smooth
from ocdma_bench.link.receive.stage1_timing.clock import Clock

Phasors = NDArray[np.complex128]

_SYNCHRONOUS_TOLERANCE = 1e-3
"""A rate this near to 1 sample a chip is taken for 1, so that a rounded time column does not hide it."""
_LEAST_SAMPLES_PER_CHIP = 1.5
"""With fewer samples a chip, the band at half the chip rate comes too near its own alias."""

_BAND_CHIPS = 12
"""The band filter is a Hann window of this many chips, which passes 1/6 of the chip rate on either side."""
_HANN_MEAN_SQUARE = 3 / 8
"""This is the mean square of a Hann window."""
_STRIDE_CHIPS = 6
"""The band filter gives an output after every so many chips, so that its windows overlap by half."""
_BLOCK_OUTPUTS = 24
"""This many outputs make one phasor. In those 144 chips, a clock that is 1000 ppm off turns it by 0.14 of a turn."""
_LEAST_CHIPS = 3 * _BLOCK_OUTPUTS * _STRIDE_CHIPS
"""A record needs three blocks, one more than a straight line does."""
_SPARE = 100
"""It needs this many samples more for the filter. A message asks for as many chips more, which is on the safe side."""
_ROUNDING_SHARE = 1e-5
"""A block's energy is at least the square of this share of its level, so that rounding does not pass for a clock."""
_TINY = 1e-30
"""This keeps a division by the size of nothing finite."""

_CLEAR_LINE = 0.9
"""A line with this coherence is clear, and no time is spent on measuring it better."""
_LONG_RECORD_BLOCKS = 500
"""A record of more blocks than this is measured in only half of each, if its line is clear."""
_PROBE_BLOCKS = 16
"""This many blocks at the record's start show whether it is."""
_WEAK_LINE = 0.2
"""A line with less coherence than this may come from the headers alone, as when the payload is nearly always dark.

With one chip in 256 and spectral timing enforced, allowing for that keeps 28 frames of 50, and not 27.
"""
_PADDING = 2
"""The phasors are padded to more than this many times their number before their spectrum is taken."""
_COMB_PADDING = 16
"""Headers alone make a comb of almost equal lines. It takes this much padding to tell which is the highest.

On the same links, the usual padding keeps 26.
"""

_NEIGHBOURHOODS = (3, 12, 48, 192)
"""A block's rough phase comes from one of these numbers of neighbours on either side, or from the whole record.

With the whole record alone, on-off keying at 6 dB whose clock wanders by 2 chips loses a frame more, and 2 dB.
"""
_MEAN_PHASOR_SHARE = 0.25
"""This share of the record's mean phasor is added to each neighbourhood's, which carries the phase over a gap.

With one chip in 256 and spectral timing enforced, that keeps 28 frames of 50, and not 27.
"""
_COHERENCE_NEIGHBOURS = 2
"""A block's own coherence is the mean over this many neighbours on either side."""
_LEAST_COHERENCE = 0.01
"""A block's coherence is taken to be at least this, so that one with no signal has a small weight and not none."""
_PHASE_VARIANCE_FLOOR = 0.002
"""This is added to each block's incoherent power, so that no block has over 500 times the weight of one at 0 dB."""


def nominal_rate(samples_per_chip: float) -> float:
    """Return `samples_per_chip` as the receiver will use it, or raise InputError if it cannot."""
    if abs(samples_per_chip - 1) < _SYNCHRONOUS_TOLERANCE:
        return 1.0
    if not _LEAST_SAMPLES_PER_CHIP <= samples_per_chip < math.inf:
        raise InputError(
            f"The record has {samples_per_chip:.4g} samples per chip. Clock recovery needs 2 or more; exactly 1 will "
            "do if the scope shares the transmitter's clock. Check the chip rate and the sample rate."
        )
    return float(samples_per_chip)


def recover_clock(record: Samples, samples_per_chip: float, direction: int = 0, dense: bool = False) -> Clock:
    """Return the chip clock through the whole record. With one sample per chip, the samples are the chips.

    `direction` is 1 or -1 to insist that the chips run faster or slower than stated. `dense` measures twice as
    often: the rows of a long code make strong tones, and these would alias onto the clock's line.
    """
    if samples_per_chip == 1:
        return replace(Clock.steady(1.0, record.size, "synchronous"), strength=math.inf, coherence=1.0)
    if record.size < _LEAST_CHIPS * samples_per_chip + _SPARE:
        raise NoLockError(
            f"no lock: the record is too short to recover a clock. It spans {record.size / samples_per_chip:.0f} "
            f"chips; capture at least {_LEAST_CHIPS + _SPARE}."
        )
    centres, phasors, band_power = _timing_phasors(record, samples_per_chip, dense)
    phase, coherence = _follow_phase(phasors, direction)
    chips = centres / samples_per_chip + phase / (2 * np.pi)
    first_rate, last_rate = (centres[1] - centres[0]) / np.diff(chips)[[0, -1]]
    clock = Clock.through(samples_per_chip, chips, centres, (first_rate, last_rate), record.size, "spectral line")
    strength = coherence * math.sqrt(len(phasors) * _BLOCK_OUTPUTS)
    return replace(clock, strength=strength, coherence=coherence, band_power=band_power)


@lru_cache(maxsize=8)
def _band_taps(samples_per_chip: float) -> tuple[Float32Array, int]:
    """Return the real and imaginary taps (2, width) of a filter at half the chip rate, and how many are not padding."""
    count = round(_BAND_CHIPS * samples_per_chip)
    window = np.hanning(count + 2)[1:-1] / count
    taps = window * np.exp(-1j * np.pi * np.arange(count) / samples_per_chip)
    taps -= window * taps.sum() / window.sum()  # This makes it blind to DC.
    return pad_taps(np.stack([taps.real, taps.imag])), count


def _timing_phasors(record: Samples, samples_per_chip: float, dense: bool) -> tuple[Float64Array, Phasors, float]:
    """Return each block's centre in samples (blocks,), its phasor (blocks,), and the `Clock.band_power` of all.

    A phasor's angle is the block's timing, and its size, from 0 to 1, is the coherence.
    """
    taps, tap_count = _band_taps(samples_per_chip)
    density = 2 if dense else 1
    stride = round(_STRIDE_CHIPS / density * samples_per_chip)
    outputs = _BLOCK_OUTPUTS * density
    block_samples = stride * outputs
    chip_rate_tone = np.exp(-2j * np.pi * stride / samples_per_chip * np.arange(outputs)).astype(np.complex64)

    def measure(blocks: int, outputs: int) -> tuple[Phasors, Float64Array]:
        """Return the phasors and the energies of the first `blocks`, from the first `outputs` of each."""
        lines = np.empty(blocks, dtype=np.complex128)
        energies = np.empty(blocks)
        piece_blocks = max(PIECE_SAMPLES // block_samples, 1)
        for first in range(0, blocks, piece_blocks):
            count = min(piece_blocks, blocks - first)
            piece = slice(first, first + count)
            values = record.read(first * block_samples, (first + count) * block_samples + taps.shape[1])
            band = fir(values, taps, stride, outputs, block_samples, count).reshape(count, -1)
            _sum_squares(band.view(np.complex64), chip_rate_tone, lines[piece], energies[piece])
            block_levels = values[: count * block_samples : block_samples]
            energies[piece] += (_ROUNDING_SHARE * block_levels) ** 2 + _TINY
        return lines / energies, energies

    blocks = (record.size - tap_count + stride) // block_samples
    if not dense and blocks > _LONG_RECORD_BLOCKS:
        probe, _ = measure(_PROBE_BLOCKS, outputs)
        if np.abs(probe).mean() > _CLEAR_LINE:
            outputs //= 2
    phasors, energies = measure(blocks, outputs)

    starts = block_samples * np.arange(blocks, dtype=np.float64)
    phasors *= np.exp(-2j * np.pi * (starts / samples_per_chip % 1))  # The tone began afresh in each block.
    centres = starts + (stride * (outputs - 1) + tap_count - 1) / 2
    band_power = float(energies.mean()) / outputs * _BAND_CHIPS / _HANN_MEAN_SQUARE
    return centres, phasors, band_power


@kernel(fastmath=True)
def _sum_squares(
    band: NDArray[np.complex64], tone: NDArray[np.complex64], lines: Phasors, energies: Float64Array
) -> None:
    """Sum the squares of each row of `band`, times `tone`, into `lines`, and the row's power into `energies`."""
    for block in range(len(band)):
        line = np.complex64(0)
        energy = np.float32(0)
        for n in range(band.shape[1]):
            value = band[block, n]
            line += value * value * tone[n]
            energy += value.real * value.real + value.imag * value.imag
        lines[block] = line
        energies[block] = energy


def _follow_phase(phasors: Phasors, direction: int) -> tuple[Float64Array, float]:
    """Return the smooth, unwrapped phase (blocks,) of `phasors`, and how well they agree with it, from 0 to 1."""
    blocks = len(phasors)
    frequency, height = _strongest_line(phasors, _PADDING, direction)
    if height < _WEAK_LINE:  # Cubing the sizes leaves mostly the blocks that do show a clock.
        frequency, _ = _strongest_line(phasors * np.abs(phasors) ** 2, _COMB_PADDING, direction)
    ramp = 2 * np.pi * frequency * np.arange(blocks)
    wander = phasors * np.exp(-1j * ramp)
    rough_phase, coherence = _rough_phase(wander)

    # About the rough phase, the imaginary part over the coherence is the error in radians.
    residuals = wander * np.exp(-1j * rough_phase)
    neighbours = _moving_sum(np.ones(blocks), _COHERENCE_NEIGHBOURS)
    coherences = np.maximum(_moving_sum(residuals.real, _COHERENCE_NEIGHBOURS) / neighbours, _LEAST_COHERENCE)
    weights = coherences**2 / (1 + _PHASE_VARIANCE_FLOOR - coherences**2)
    phase = smooth(rough_phase + residuals.imag / coherences, weights)
    return ramp + phase.clip(rough_phase - np.pi, rough_phase + np.pi), coherence


def _rough_phase(phasors: Phasors) -> tuple[Float64Array, float]:
    """Return the unwrapped phase (blocks,) of a moving mean of `phasors`, and its coherence with them.

    The mean's length is chosen by leave-one-out cross-validation: each block is foretold by its neighbours alone.
    """
    blocks = len(phasors)
    half_spans = [half_span for half_span in _NEIGHBOURHOODS if half_span < blocks / 2]
    best_agreement = -math.inf
    best_means = phasors
    for half_span in [*half_spans, blocks]:
        others = _moving_sum(phasors, half_span) - phasors
        agreement = ((others.conj() * phasors).real / (np.abs(others) + _TINY)).sum()
        if agreement > best_agreement:
            best_agreement = agreement
            best_means = (others + phasors) / (2 * half_span + 1)
        if best_agreement > _CLEAR_LINE * blocks:
            break
    angles = np.angle(best_means + _MEAN_PHASOR_SHARE * phasors.mean())
    turns = np.rint(np.diff(angles, prepend=0.0) / (2 * np.pi)).cumsum()
    return angles - 2 * np.pi * turns, best_agreement / blocks


def _strongest_line(phasors: Phasors, padding: int, direction: int) -> tuple[float, float]:
    """Return the frequency, in turns per block, and the height of the strongest line with the sign of `direction`."""
    size = 1 << (padding * len(phasors)).bit_length()
    spectrum = np.fft.fft(phasors, size)
    power = spectrum.real**2 + spectrum.imag**2
    if direction > 0:
        power[size // 2 :] = 0.0
    elif direction < 0:
        power[: size // 2] = 0.0
    peak = int(power.argmax())
    return (peak / size + 0.5) % 1 - 0.5, math.sqrt(power[peak]) / len(phasors)


def _moving_sum(values: NDArray[Any], half_span: int) -> NDArray[Any]:
    """Return (N,) the sum of each of `values` (N,) and its `half_span` neighbours on either side."""
    sums = np.concatenate([np.zeros(half_span + 1), values, np.zeros(half_span)]).cumsum()
    return sums[2 * half_span + 1 :] - sums[: len(values)]

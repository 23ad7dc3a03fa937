"""Why nothing locked: the likeliest cause that the samples themselves point to, and what to do about it.

The true chip rate is looked for by cyclostationary analysis. The squared change of a chip stream x over m samples,

    (sum of x over the next m samples - sum of x over the last m)^2

has a spectral line at the chip rate. A code's rows make lines too, so a rate is named only if the signal locks at it.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import BenchError
from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage1_timing.spectral import nominal_rate, recover_clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search.frames import find_headers
from ocdma_bench.link.transmit.frame import FrameFormat
from ocdma_bench.notices import Hint

Match = Callable[[Sampler], float]
"""A match tells how well a sampler's chips carry the wanted signal, from 0 if they do not to 1 if they surely do."""

WRONG_RATE = "wrong_rate"
"""A message of this kind has the record's true `samples_per_chip` among its values."""

_LOOK_SAMPLES = 1 << 18
"""So many samples from the middle of the record are looked at. At 200 samples a chip they span 1,300 chips."""
_TONE_BINS = 8
"""So many bins of the spectrum hold two tones, since a Hann window spreads each over four."""
_TONE_SHARE = 0.8
"""A record with this share of its power in those bins is a tone or hum. Data spread theirs over thousands."""
_CLEAR_CLOCK = 6.0
"""A clock's line must stand so many standard deviations above chance. The measured OLED record's stands 20."""
_MOSTLY_CLIPPED = 0.2
"""Clipping is blamed if it hits this share of the samples."""
_CHANGE_SPANS = (1, 4, 16, 64)
"""These are the spans m, in samples. One of them suits each rate from 2 to 200 samples a chip."""
_LEAST_SPANS = 16
"""A span is used only if the record holds so many of it."""
_BAND_BINS = 256
"""The spectrum is cut into bands of so many bins, and each band's strongest bin is set against its median."""
_CLEAR_LINE = 40.0
"""A line has so many times the median's power. A bin of noise does once in 2^40."""
_ROUNDING_FLOOR = 1e-9
"""This share of the strongest bin is added to each median, or a noiseless record's rounding would make lines."""
_LOWEST_BIN = 64
"""Lines up to this bin, of 4,096 or more samples a chip, are drift."""
_LEAST_SAMPLES = 2000
"""No other rate is looked for in a shorter record."""
_MOST_LINES = 12
"""So many of the clearest lines are tried as the chip rate."""
_SAME_RATE = 1e-3
"""Rates this near each other are tried only once, since the clock follows an offset of 1000 ppm."""
_TRIED_CHIPS = 200_000
"""So many chips are read at a line's rate, in which a frame's header must lie."""
_OCTAVES = (1 / 8, 1 / 4, 1 / 2, 2, 4, 8)
"""A pattern that locks is also tried at these multiples of the stated rate."""
_OCTAVE_CHIPS = 10_000
"""So many chips are read at each of those rates."""
_BETTER_MATCH = 1.05
"""A pattern must correlate so many times better there, for the stated rate to be refused."""
_CHECK_LIGHT = "Check that the laser and the generator's output are on, the attenuation, and the scope's channel."


def too_short(record: Samples, samples_per_chip: float, frame: FrameFormat) -> str:
    """Return the message for a record that, at the stated rate, is shorter than a frame."""
    return wrong_rate(record, samples_per_chip, _frame_match(frame)) or (
        f"no lock: the record is too short. It spans {record.size / samples_per_chip:,.0f} chips and a frame has "
        f"{frame.chips:,}. {_capture_longer(samples_per_chip, frame)}"
    )


def no_whole_frame(record: Samples, samples_per_chip: float, frame: FrameFormat) -> str:
    """Return the message for a record in which a frame begins but does not end."""
    return (
        f"no lock: the record is too short. A frame begins in its {record.size / samples_per_chip:,.0f} chips, but "
        f"none is whole. {_capture_longer(samples_per_chip, frame)}"
    )


def all_lost(record: Samples, slots: int) -> str:
    """Return the message for a record that had room for so many frames, and lost them all."""
    return _clipped(record) or (
        f"no lock: a header was found, but no frame held its lock to the end ({slots} lost). Look for dropouts in the "
        "light, gaps in the record, or a generator that plays only part of the waveform."
    )


def no_frame(record: Samples, clock: Clock, frame: FrameFormat) -> str:
    """Return the message for a record in which no header was found."""
    advice = "Check that the code, the users and the payload length are those of the waveform that is being sent."
    if clock.count(record.size) < frame.chips + frame.payload_start:
        advice += f" The record may also be too short. {_capture_longer(clock.samples_per_chip, frame)}"
    return explain(record, clock, _frame_match(frame), f"it is not this frame. {advice}")


def explain(record: Samples, clock: Clock, match: Match, mismatch: str) -> str:
    """Return the message for a record without the wanted signal. `mismatch` ends it if there is some other signal."""
    if cause := _flat(record) or _clipped(record) or wrong_rate(record, clock.samples_per_chip, match):
        return cause
    values = _middle(record)
    power = _spectrum(values)
    if np.sort(power)[-_TONE_BINS:].sum() > _TONE_SHARE * power.sum():
        return "no lock: the record holds a plain tone or hum, not data. Check which waveform the generator plays."
    if clock.samples_per_chip == 1:
        return f"no lock: the record holds only noise, or {mismatch}"
    if clock.strength > _CLEAR_CLOCK:
        return f"no lock: there is a signal at this chip rate, but {mismatch}"
    if rates := _clock_lines(values):
        return (
            f"no lock: there is a signal, but no clock at the stated chip rate. Its strongest line is at "
            f"{rates[0] * clock.samples_per_chip:.5g} times that rate. Check frame.chip_rate_hz and the sample rate."
        )
    return f"no lock: the record seems to hold only noise. {_CHECK_LIGHT}"


def wrong_rate(record: Samples, samples_per_chip: float, match: Match) -> str | None:
    """Return the message that names the rate at which the signal matches best, if it does at any but the stated."""
    if record.size < _LEAST_SAMPLES:
        return None
    candidates = [1 / rate for rate in _clock_lines(_middle(record))[:_MOST_LINES]]
    candidates.append(1.0)  # A scope that shares the transmitter's clock shows no line.
    tried = [samples_per_chip]
    best = None
    best_match = 0.0
    for candidate in candidates:
        if any(abs(earlier / candidate - 1) < _SAME_RATE for earlier in tried):
            continue
        tried.append(candidate)
        sampler = sampler_at(record, candidate, _TRIED_CHIPS)
        candidate_match = match(sampler) if sampler else 0.0
        if candidate_match > best_match:
            best = sampler
            best_match = candidate_match
        if best_match == 1:
            break
    return _true_rate(samples_per_chip, best) if best else None


def better_multiple(
    sampler: Sampler, match: Match, stated_match: float, multiples: Sequence[float] = _OCTAVES
) -> str | None:
    """Return the message if a pattern matches plainly better at one of these `multiples` of the stated rate.

    Every second bit of a PRBS is the same PRBS again, so it also locks, badly, at such wrong rates.
    """
    stated = sampler.clock.samples_per_chip
    best = None
    best_match = _BETTER_MATCH * stated_match
    for multiple in multiples:
        other = sampler_at(sampler.record, stated / multiple, _OCTAVE_CHIPS)
        if other is None or not _CLEAR_CLOCK < other.clock.strength < math.inf:
            continue
        other_match = match(other)
        if other_match > best_match:
            best = other
            best_match = other_match
    return _true_rate(stated, best) if best else None


def sampler_at(record: Samples, samples_per_chip: float, chips: int) -> Sampler | None:
    """Return a sampler of the record's first `chips` chips at another rate, or None if it cannot be read at that."""
    start = Samples(record.codes[: round(chips * samples_per_chip)])
    try:
        return Sampler(start, recover_clock(start, nominal_rate(samples_per_chip)))
    except BenchError:
        return None


def _true_rate(stated_samples_per_chip: float, sampler: Sampler) -> str:
    clock = sampler.clock
    offset_ppm = clock.offset_ppm(0, clock.count(sampler.record.size))
    samples_per_chip = clock.samples_per_chip / (1 + 1e-6 * offset_ppm)
    return Hint(
        WRONG_RATE,
        "no lock: the chip rate is wrong. The signal runs at {times:.5g} times the stated rate "
        "({samples_per_chip:.5g} samples per chip). Correct frame.chip_rate_hz, or the sample rate.",
        times=stated_samples_per_chip / samples_per_chip,
        samples_per_chip=samples_per_chip,
    )


def _capture_longer(samples_per_chip: float, frame: FrameFormat) -> str:
    return f"Capture at least two frames ({2 * frame.chips * samples_per_chip:,.0f} samples at this rate)."


def _frame_match(frame: FrameFormat) -> Match:
    def match(sampler: Sampler) -> float:
        chips = min(sampler.clock.count(sampler.record.size), frame.chips + frame.payload_start)
        return 1.0 if find_headers(sampler, frame, chips) else 0.0

    return match


def _middle(record: Samples) -> Float64Array:
    """Return up to _LOOK_SAMPLES samples from the middle of the record, about their mean."""
    start = max(record.size - _LOOK_SAMPLES, 0) // 2
    values = record.read(start, min(start + _LOOK_SAMPLES, record.size)).astype(np.float64)
    return values - values.mean()


def _flat(record: Samples) -> str | None:
    if (record.codes != record.codes[0]).any() and np.isfinite(record.codes).any():
        return None
    return _clipped(record) or f"no lock: the record is flat, with not even noise in it. {_CHECK_LIGHT}"


def _clipped(record: Samples) -> str | None:
    clipped = record.clipped_fraction()
    if clipped < _MOSTLY_CLIPPED:
        return None
    return (
        f"no lock: {clipped:.0%} of the samples are clipped. Widen the scope's vertical range, centre the trace, or "
        "attenuate the light."
    )


def _spectrum(values: Float64Array) -> Float64Array:
    """Return the power of (N,) `values` under a Hann window, in bins of 1 / _LOOK_SAMPLES cycles per sample."""
    return np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)), _LOOK_SAMPLES)) ** 2


def _clock_lines(values: Float64Array) -> list[float]:
    """Return the frequencies, in cycles per sample, of the lines in the squared changes, the clearest first."""
    clarities: dict[int, float] = {}
    sums = np.cumsum(values)
    for span in _CHANGE_SPANS:
        if len(values) < _LEAST_SPANS * span:
            break
        changes = sums[2 * span :] - 2 * sums[span:-span] + sums[: -2 * span]
        bands = _spectrum(changes**2)[:-1].reshape(-1, _BAND_BINS)
        floors = np.median(bands, axis=1) + _ROUNDING_FLOOR * bands.max() + np.finfo(float).tiny
        clarity = bands.max(axis=1) / floors
        for band in np.flatnonzero(clarity > _CLEAR_LINE):
            line = _BAND_BINS * int(band) + int(bands[band].argmax())
            if _LOWEST_BIN < line < _LOOK_SAMPLES / span:
                clarities[line] = max(clarities.get(line, 0.0), clarity[band])
    return [line / _LOOK_SAMPLES for line in sorted(clarities, key=clarities.__getitem__, reverse=True)]

"""Why nothing locked: the likeliest cause that the samples themselves point to, and what to do about it."""

import math
from collections.abc import Callable

import numpy as np

from ocdma_bench.errors import BenchError
from ocdma_bench.link.receive.common.filters import Float64Array
from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage1_timing.spectral import nominal_rate, recover_clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search.frames import find_headers
from ocdma_bench.link.transmit.frame import FrameFormat

_LOOK_SAMPLES = 1 << 18
_TONE_SHARE = 0.8
_CLEAR_CLOCK = 6.0
"""Standard deviations by which a spectral line must stand above chance."""
_CLEAR_LINE = 40.0
"""Power of a line over the median around it."""
_MOSTLY_CLIPPED = 0.2
_BETTER_MATCH = 1.05
_CHECK_LIGHT = "Check that the laser and the generator's output are on, the attenuation, and the scope's channel."


def too_short(record: Samples, samples_per_chip: float, frame: FrameFormat) -> str:
    return _wrong_rate(record, samples_per_chip, _frame_test(frame)) or (
        f"no lock: the record is too short. It spans {record.size / samples_per_chip:,.0f} chips and a frame has "
        f"{frame.chips:,}. {_longer(samples_per_chip, frame)}"
    )


def no_whole_frame(record: Samples, samples_per_chip: float, frame: FrameFormat) -> str:
    return (
        f"no lock: the record is too short. A frame begins in its {record.size / samples_per_chip:,.0f} chips, but "
        f"none is whole. {_longer(samples_per_chip, frame)}"
    )


def all_lost(record: Samples, slots: int) -> str:
    return _clipped(record) or (
        f"no lock: a header was found, but no frame held its lock to the end ({slots} lost). Look for dropouts in the "
        "light, gaps in the record, or a generator that plays only part of the waveform."
    )


def no_frame(record: Samples, clock: Clock, frame: FrameFormat) -> str:
    advice = "Check that the code, the users and the payload length are those of the waveform that is being sent."
    if clock.count(record.size) < frame.chips + frame.payload_start:
        advice += f" The record may also be too short. {_longer(clock.samples_per_chip, frame)}"
    return explain(record, clock, _frame_test(frame), f"it is not this frame. {advice}")


def explain(record: Samples, clock: Clock, locks: Callable[[Sampler], bool], mismatch: str) -> str:
    """The message for a record without the wanted signal. `locks` looks for it at another chip rate."""
    values = _look(record)
    if cause := _flat(record) or _clipped(record) or _wrong_rate(record, clock.samples_per_chip, locks):
        return cause
    power = _spectrum(values)
    if np.sort(power)[-8:].sum() > _TONE_SHARE * power.sum():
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


def _longer(samples_per_chip: float, frame: FrameFormat) -> str:
    return f"Capture at least two frames ({2 * frame.chips * samples_per_chip:,.0f} samples at this rate)."


def _frame_test(frame: FrameFormat) -> Callable[[Sampler], bool]:
    def locks(sampler: Sampler) -> bool:
        chips = min(sampler.clock.count(sampler.record.size), frame.chips + frame.payload_start)
        return bool(find_headers(sampler, frame, chips))

    return locks


def _look(record: Samples) -> Float64Array:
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
    return np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)), _LOOK_SAMPLES)) ** 2


def _clock_lines(values: Float64Array) -> list[float]:
    """Frequencies, in cycles per sample, of the clearest lines in the signal's squared changes."""
    lines: dict[int, float] = {}
    for lag in (1, 4, 16, 64):
        if len(values) < 16 * lag:
            break
        sums = np.cumsum(values)
        power = _spectrum((sums[2 * lag :] - 2 * sums[lag:-lag] + sums[: -2 * lag]) ** 2)[:-1].reshape(-1, 256)
        clarity = power.max(axis=1) / (np.median(power, axis=1) + 1e-9 * power.max() + 1e-300)
        for band in np.flatnonzero(clarity > _CLEAR_LINE):
            line = 256 * int(band) + int(power[band].argmax())
            if 64 < line < _LOOK_SAMPLES / lag:
                lines[line] = max(lines.get(line, 0.0), clarity[band])
    return [line / _LOOK_SAMPLES for line in sorted(lines, key=lambda line: -lines[line])]


def _wrong_rate(record: Samples, samples_per_chip: float, locks: Callable[[Sampler], bool]) -> str | None:
    """The code's rows make lines of their own, so a rate is named only once the signal has been found at it."""
    if record.size < 2000:
        return None
    tried = [samples_per_chip]
    for candidate in [1 / rate for rate in _clock_lines(_look(record))[:12]] + [1.0]:
        if any(abs(candidate / earlier - 1) < 1e-3 for earlier in tried):
            continue
        tried.append(candidate)
        sampler = sampler_at(record, candidate, 200_000)
        if sampler and locks(sampler):
            return _true_rate(samples_per_chip, sampler)
    return None


def other_octave(sampler: Sampler, correlation: Callable[[Sampler], float]) -> str | None:
    """The message if a pattern has a plainly greater `correlation`, from 0 to 1, at a power of two times the rate.

    Every second bit of a PRBS is the same PRBS again, so it also locks, badly, at such wrong rates.
    """
    stated = sampler.clock.samples_per_chip
    others = [sampler_at(sampler.record, stated * 2.0**octaves, 10_000) for octaves in (-3, -2, -1, 1, 2, 3)]
    scores = {other: correlation(other) for other in others if other and _CLEAR_CLOCK < other.clock.strength < math.inf}
    best = max(scores, key=scores.__getitem__, default=None)
    return _true_rate(stated, best) if best and scores[best] > _BETTER_MATCH * correlation(sampler) else None


def sampler_at(record: Samples, samples_per_chip: float, chips: int) -> Sampler | None:
    """The record's first `chips` chips at another rate, if it can be read at that rate."""
    start = Samples(record.codes[: round(chips * samples_per_chip)])
    try:
        return Sampler(start, recover_clock(start, nominal_rate(samples_per_chip)))
    except BenchError:
        return None


def _true_rate(stated_samples_per_chip: float, sampler: Sampler) -> str:
    clock = sampler.clock
    actual = clock.samples_per_chip / (1 + 1e-6 * clock.offset_ppm(0, clock.count(sampler.record.size)))
    return (
        f"no lock: the chip rate is wrong. The signal runs at {stated_samples_per_chip / actual:.5g} times the stated "
        f"rate ({actual:.5g} samples per chip). Correct frame.chip_rate_hz, or the sample rate."
    )

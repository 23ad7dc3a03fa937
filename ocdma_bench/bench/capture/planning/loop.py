"""Choose the length and the sample rate of the waveform that a generator plays over and over, which is its loop.

A loop must hold whole frames, and many generators take only lengths that are a multiple of some number of points,
their granule. Padding would leave a seam at each repeat, so the number of samples per chip is adjusted instead.
No instrument is touched.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from instruments.roles import GeneratorLimits
from ocdma_bench.settings.generator import FEWEST_SAMPLES_PER_CHIP, GeneratorSettings

USUAL_SAMPLES_PER_CHIP = 4
"""A loop has this many samples per chip, unless the settings or the generator call for another number."""
MOST_POINTS = 2**26
"""No loop is longer than this, however deep the generator's memory: the PC computes and sends one for each capture."""
RATE_TOLERANCE = 0.02
"""The generator's steps may move the chip rate from the one asked for by this fraction."""
_MOST_REPEATS = 16
"""A frame is repeated at most this often in order to fill whole granules at a whole number of samples per chip."""
_FEWEST_UNFILTERED_SAMPLES_OF_SHAPED_PULSE = 2
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Loop:
    """A waveform of `points` samples that holds `frames` copies of a frame, which is `chips` long."""

    chips: int
    frames: int
    points: int
    sample_rate_hz: float

    @property
    def samples_per_chip(self) -> float:
        return self.points / (self.chips * self.frames)

    @property
    def chip_rate_hz(self) -> float:
        return self.sample_rate_hz / self.samples_per_chip

    def rate_error(self, chip_rate_hz: float) -> float:
        """Return the fraction by which this loop misses `chip_rate_hz`. A mere error of rounding counts as 0."""
        return round(abs(self.chip_rate_hz / chip_rate_hz - 1), 9)


def most_points(limits: GeneratorLimits) -> int:
    """Return the length of the longest loop that may be sent to this generator."""
    return min(limits.max_points, MOST_POINTS)


def fewest_samples_per_chip(settings: GeneratorSettings) -> float:
    """Return the samples per chip that the settings fix, or else the fewest with which their pulse can be made."""
    if settings.samples_per_chip:
        return settings.samples_per_chip
    return 1 if settings.pulse == "rectangular" else FEWEST_SAMPLES_PER_CHIP


def nearest_loop(
    chips: int,
    chip_rate_hz: float,
    settings: GeneratorSettings,
    limits: GeneratorLimits,
    usual: int = USUAL_SAMPLES_PER_CHIP,
) -> Loop | None:
    """Return the loop that comes nearest to `chip_rate_hz`, or None if the generator takes no loop of `chips`.

    Among loops that come equally near, rectangular pulses prefer a whole number of samples per chip, which makes
    them exact. After that, the number nearest to the wanted one wins, and then the shorter loop. The wanted number is
    `usual`, unless the settings or the generator call for another.
    """
    rectangular = settings.pulse == "rectangular"
    wanted = settings.samples_per_chip or _best_samples_per_chip(chip_rate_hz, limits, usual, rectangular)

    def cost(loop: Loop) -> tuple[float, bool, float, int]:
        inexact = rectangular and not loop.samples_per_chip.is_integer()
        distance = abs(math.log(loop.samples_per_chip / wanted))
        return loop.rate_error(chip_rate_hz), inexact, distance, loop.points

    loops = []
    for low_hz, high_hz in limits.bands_hz:
        if settings.samples_per_chip:
            targets = [wanted]
        else:
            in_band = min(max(wanted, low_hz / chip_rate_hz), high_hz / chip_rate_hz)
            targets = _samples_per_chip_near(in_band, chips, limits)
        for target in targets:
            for frames, points in _lengths(chips, target, limits):
                samples_per_chip = points / (chips * frames)
                if _can_form_pulses(samples_per_chip, rectangular, limits):
                    sample_rate_hz = min(max(samples_per_chip * chip_rate_hz, low_hz), high_hz)
                    loops.append(Loop(chips, frames, points, sample_rate_hz))
    return min(loops, key=cost, default=None)


def _best_samples_per_chip(chip_rate_hz: float, limits: GeneratorLimits, usual: int, rectangular: bool) -> float:
    """Return the samples per chip that give the cleanest pulses on this generator, leaving its memory aside."""
    if limits.on_off:
        return 1
    if limits.smoothing is None:
        return usual
    # Stay at a sample rate at which the generator's smoothing filter can be off, if that leaves enough samples.
    most_unfiltered = math.floor(limits.smoothing.off_up_to_hz / chip_rate_hz * (1 + _ROUNDING))
    fewest = 1 if rectangular else _FEWEST_UNFILTERED_SAMPLES_OF_SHAPED_PULSE
    if most_unfiltered >= fewest:
        return min(usual, most_unfiltered)
    # The filter will be on. Its cutoff rises with the sample rate, so the highest rate does least harm.
    return limits.max_sample_rate_hz / chip_rate_hz


def _samples_per_chip_near(wanted: float, chips: int, limits: GeneratorLimits) -> list[float]:
    """List the samples per chip worth trying: as near to `wanted` as memory allows, and the whole numbers around."""
    fitting = min(wanted, most_points(limits) / chips)
    targets = {max(fitting, FEWEST_SAMPLES_PER_CHIP), max(math.floor(fitting), 1), math.ceil(fitting)}
    # A generator whose table has a fixed length leaves no choice but to fill it.
    targets.add(max(limits.min_points / chips, FEWEST_SAMPLES_PER_CHIP))
    return sorted(targets)


def _can_form_pulses(samples_per_chip: float, rectangular: bool, limits: GeneratorLimits) -> bool:
    """Say whether chips can be made: by repeating each level, or else by resampling, which needs analogue outputs."""
    if rectangular and samples_per_chip.is_integer():
        return True
    return samples_per_chip >= FEWEST_SAMPLES_PER_CHIP and not limits.on_off


def _lengths(chips: int, samples_per_chip: float, limits: GeneratorLimits) -> Iterator[tuple[int, int]]:
    """Yield each (frames, points) that the generator takes and that has about `samples_per_chip`."""
    granule = limits.granule
    fewest_granules = math.ceil(limits.min_points / granule)
    for frames in _frame_counts(chips, samples_per_chip, limits):
        ideal_points = frames * chips * samples_per_chip
        rounded_down = math.floor(ideal_points / granule + _ROUNDING)
        rounded_up = math.ceil(ideal_points / granule - _ROUNDING)
        for granules in {rounded_down, rounded_up}:
            points = max(granules, fewest_granules) * granule
            near_enough = abs(points - ideal_points) <= max(granule, RATE_TOLERANCE * ideal_points)
            if near_enough and points <= most_points(limits):
                yield frames, points


def _frame_counts(chips: int, samples_per_chip: float, limits: GeneratorLimits) -> list[int]:
    """List how often the frame might be repeated: to reach the shortest loop, and to end exactly on a granule."""
    frames_in_shortest = limits.min_points / (chips * samples_per_chip)
    counts = {max(math.floor(frames_in_shortest), 1), math.ceil(frames_in_shortest)}
    if float(samples_per_chip).is_integer():
        repeats = limits.granule // math.gcd(round(chips * samples_per_chip), limits.granule)
        if repeats <= _MOST_REPEATS:
            counts.add(repeats * math.ceil(frames_in_shortest / repeats))
    return sorted(counts)

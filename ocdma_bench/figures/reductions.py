"""Reduce a capture of any size to the small arrays that are drawn: an eye, a histogram of levels, and a spectrum.

A level is in units of one user's amplitude, so that a chip which three users light has the level 3. An eye diagram lays
the signal around many chips over one another. An eye of too many levels cannot be read, so it is "folded": it shows
each level modulo `FOLDED_LEVELS`, and only the middle of the chip.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array

EYE_COLUMNS = 96
EYE_ROWS = 192
FOLDED_LEVELS = 4
HISTOGRAM_BINS = 320
_EYE_SPAN_CHIPS = 2
_FOLDED_SPAN_CHIPS = 0.3
_MOST_UNFOLDED_LEVELS = 20
_EYE_MARGIN_CHIPS = 3
"""So much of the record is taken on either side of an eye's chips, for interpolating and averaging."""
_LEVEL_DEVIATIONS = 4
"""Levels up to this many standard deviations above the mean are shown."""
_SPECTRUM_POINTS = 2048
_MOST_SPECTRUM_SEGMENTS = 128

LevelRange = tuple[float, float]
"""The lowest and the highest level on an axis."""


def level_range(peaks: NDArray[Any]) -> LevelRange:
    """Return the levels that random data visit, with one to spare at each end. A large code hardly ever nears its top.

    `peaks` is (chips, users): the highest level that each user adds to each chip.
    """
    peaks = peaks.astype(np.int64)
    tops = peaks.sum(axis=1)
    means = tops / 2
    deviations = np.sqrt((peaks**2).sum(axis=1)) / 2
    likely_tops = np.minimum(tops, np.ceil(means + _LEVEL_DEVIATIONS * deviations))
    return -1.0, float(likely_tops.max()) + 1.0


def is_folded(levels: LevelRange) -> bool:
    """Return whether the eye of this range of levels is folded."""
    low, high = levels
    return high - low - 1 > _MOST_UNFOLDED_LEVELS


def eye_extent(levels: LevelRange) -> tuple[float, float, float, float]:
    """Return the left, right, bottom and top edges of an `eye_density`, in chips and levels."""
    if is_folded(levels):
        return -_FOLDED_SPAN_CHIPS / 2, _FOLDED_SPAN_CHIPS / 2, -0.5, FOLDED_LEVELS - 0.5
    return -_EYE_SPAN_CHIPS / 2, _EYE_SPAN_CHIPS / 2, *levels


def eye_phases(levels: LevelRange) -> Float64Array:
    """Return the (phases,) offsets from a chip's centre, in chips, at which `eye_density` needs the signal."""
    if is_folded(levels):
        count = EYE_COLUMNS
        span_chips = _FOLDED_SPAN_CHIPS
    else:  # One chip is enough, since the picture repeats from chip to chip.
        count = EYE_COLUMNS // _EYE_SPAN_CHIPS
        span_chips = 1.0
    return ((np.arange(count) + 0.5) / count - 0.5) * span_chips


def raw_eye(
    samples: NDArray[Any], centres: NDArray[Any], levels: NDArray[Any], phases: NDArray[Any], averaged: bool = False
) -> Float64Array:
    """Return the (chips, phases) record around some neighbouring chips, whose `centres` are positions in `samples`.

    It is scaled to the (chips,) `levels` that the receiver found, so that it holds still when the scope changes range.
    If `averaged`, each sample is first replaced by the mean over a chip.
    """
    samples_per_chip = (centres[-1] - centres[0]) / (len(centres) - 1)
    margin = _EYE_MARGIN_CHIPS * samples_per_chip
    first = max(0, int(centres[0] - margin))
    values = samples[first : int(centres[-1] + margin)].astype(np.float64)
    positions = np.arange(first, first + len(values), dtype=np.float64)
    if averaged:
        area = np.cumsum(values)
        area_before = np.interp(positions - samples_per_chip / 2, positions + 0.5, area)
        area_after = np.interp(positions + samples_per_chip / 2, positions + 0.5, area)
        values = (area_after - area_before) / samples_per_chip
    gain, offset = np.polyfit(levels, np.interp(centres, positions, values), 1)
    return (np.interp(centres[:, None] + phases * samples_per_chip, positions, values) - offset) / gain


def eye_density(eye: NDArray[Any], levels: LevelRange) -> Float32Array:
    """Return the (EYE_COLUMNS, EYE_ROWS) hits of a (chips, phases) eye that was taken at `eye_phases`.

    A chip's centre is in the middle column.
    """
    _, _, bottom, top = eye_extent(levels)
    heights = (eye - bottom) / (top - bottom)
    if is_folded(levels):
        heights %= 1
    phases = eye.shape[1]
    rows = np.floor(heights * EYE_ROWS).astype(np.int64)
    is_in_view = (rows >= 0) & (rows < EYE_ROWS)
    cells = (np.arange(phases) * EYE_ROWS + rows)[is_in_view]
    hits = np.bincount(cells, minlength=phases * EYE_ROWS).reshape(phases, EYE_ROWS).astype(np.float32)
    phase_of_column = (np.arange(EYE_COLUMNS) - (EYE_COLUMNS - phases) // 2) % phases
    return hits[phase_of_column]


def level_histogram(chips: NDArray[Any], levels: LevelRange) -> NDArray[np.int64]:
    """Return the (HISTOGRAM_BINS,) counts of `chips`, in even bins across `levels`."""
    return np.histogram(chips.reshape(-1), HISTOGRAM_BINS, levels)[0]


def power_spectrum(
    samples: NDArray[Any], sample_rate_hz: float, scale_v: float = 1.0
) -> tuple[Float64Array, Float64Array]:
    """Return frequencies in Hz, from above zero, and the one-sided density in V^2/Hz of `samples` times `scale_v`.

    This is Welch's method with a Hann window. Segments overlap by half, except that a long record gives a limited
    number of them, spread evenly over its length. SciPy's `welch` gives the same, but costs 33 MB and most of a
    second to import.
    """
    points = min(_SPECTRUM_POINTS, len(samples))
    count = min(2 * len(samples) // points - 1, _MOST_SPECTRUM_SEGMENTS)
    starts = np.linspace(0, len(samples) - points, count).astype(np.int64)
    segments = np.lib.stride_tricks.sliding_window_view(samples, points)[starts].astype(np.float64)
    window = np.hanning(points + 1)[:-1]
    power = np.mean(np.abs(np.fft.rfft((segments - segments.mean()) * window)) ** 2, axis=0)
    inner = slice(1, (points + 1) // 2)  # The two ends are left out, since they have no mirror image.
    density = 2 * scale_v**2 * power[inner] / (sample_rate_hz * (window @ window))
    return np.fft.rfftfreq(points, 1 / sample_rate_hz)[inner].astype(np.float64), density

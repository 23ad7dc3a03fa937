"""Draw the plots of one capture: its waveform, eye, histogram of levels, spectrum and frequency response."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from ocdma_bench.figures.drawing.labelling import label_axes, whole_ticks
from ocdma_bench.figures.drawing.legend import add_legend
from ocdma_bench.figures.drawing.sheet import GREY, colour
from ocdma_bench.figures.models.signals import EMPTY_BIN, Eye, LevelHistogram, Spectrum, Waveform
from ocdma_bench.figures.reductions import is_folded

_EYE_CONTOURS = np.array([0.002, 0.01, 0.03, 0.06, 0.1, 0.16, 0.24, 0.35, 0.5, 0.7, 1.001])
"""The densities at which an eye's shade changes, as parts of the greatest density."""
_EYE_GAMMA = 0.6
"""A shade is the density to this power, which brings out the rare paths."""
_EYE_BLUR_CELLS = 0.8
_MOST_LEVEL_TICKS = 10
_LEAST_TOP_COUNT = 10


def draw_waveform(waveform: Waveform, axes: Axes) -> None:
    """Draw the record, with an upright line at the start and the end of each frame that was counted."""
    time_unit_s, volt_unit_v = label_axes(axes, waveform, waveform.times_s[-1], np.abs(waveform.volts).max())
    times = waveform.times_s / time_unit_s
    axes.plot(times, waveform.volts / volt_unit_v, linewidth=0.5)
    for edge_s in np.unique(waveform.frame_spans_s):
        axes.axvline(edge_s / time_unit_s, color=colour(1), linewidth=0.6)
    axes.set_xlim(times[0], times[-1])


def draw_eye(eye: Eye, axes: Axes) -> None:
    """Draw an eye as filled contours, so that a PDF holds no pixels."""
    if eye.hits.any():
        density = gaussian_filter(eye.hits.astype(np.float64), _EYE_BLUR_CELLS, mode="nearest").T
        shades = LinearSegmentedColormap.from_list("eye", [(0, "white"), (0.65, colour(0)), (1, "#10131a")])
        left, right, _, _ = eye.extent
        times_chips = np.linspace(left, right, len(eye.hits))  # The contours then reach both edges.
        _, levels = eye.cell_centres
        colours = shades(_EYE_CONTOURS[1:] ** _EYE_GAMMA)
        axes.contourf(times_chips, levels, density / density.max(), _EYE_CONTOURS, colors=colours)
    axes.axis(eye.extent)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 5, 10]))
    axes.yaxis.set_major_locator(whole_ticks(_MOST_LEVEL_TICKS))
    label_axes(axes, eye)


def draw_levels(histogram: LevelHistogram, axes: Axes) -> None:
    """Draw a histogram of levels, with a dotted line at each threshold unless they are so many as to hide it."""
    edges = np.linspace(*histogram.levels, len(histogram.counts) + 1)
    axes.stairs(histogram.heights, edges, baseline=EMPTY_BIN, fill=True).set(color=colour(0), linewidth=0)
    if not is_folded(histogram.levels):
        for threshold in histogram.thresholds:
            axes.axvline(threshold, color=GREY, linestyle=":", linewidth=0.5, zorder=0)
    top = max(2 * histogram.counts.max(), _LEAST_TOP_COUNT)
    axes.set(xlim=histogram.levels, yscale="log", ylim=(EMPTY_BIN, top))
    axes.xaxis.set_major_locator(whole_ticks(_MOST_LEVEL_TICKS))
    label_axes(axes, histogram)


def draw_spectrum(spectrum: Spectrum, axes: Axes) -> float:
    """Draw a spectrum or a frequency response. Returns the unit of its x axis, in Hz."""
    unit_hz, _ = label_axes(axes, spectrum, float(spectrum.frequencies_hz[-1]))
    frequencies = spectrum.frequencies_hz / unit_hz
    axes.plot(frequencies, np.maximum(spectrum.level_db, spectrum.floor_db), linewidth=0.8)
    axes.set_xlim(0, frequencies[-1])
    axes.grid(True)
    return unit_hz


def draw_equaliser(link: Spectrum, equaliser: Spectrum, axes: Axes) -> None:
    """Draw the frequency response of a link, and that of the equaliser which undoes it."""
    unit_hz = draw_spectrum(link, axes)
    link_line = axes.lines[-1]
    (equaliser_line,) = axes.plot(equaliser.frequencies_hz / unit_hz, equaliser.level_db, color=colour(1))
    add_legend(axes, [(link_line, "link"), (equaliser_line, "equaliser, a tap for each chip")])

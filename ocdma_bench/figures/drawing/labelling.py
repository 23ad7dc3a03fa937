"""Put a model's labels, title and ticks on a pair of matplotlib axes."""

import math
import re
import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from ocdma_bench.figures.drawing.sheet import GREY, PLAIN_TEXT, POINTS_PER_INCH
from ocdma_bench.figures.models.base import PlotModel, Range
from ocdma_bench.origins import is_simulated
from ocdma_bench.text.terminal import printable

ROUND_STEPS = (1, 2, 5, 10)
"""Ticks are this far apart, times a power of ten."""
_LETTER_WIDTH = 0.55
"""The mean width of a letter, as a part of the font size."""
_FEWEST_TITLE_LETTERS = 12
_NO_BREAK_SPACE = "\u00a0"
_MOST_DECADES_WITH_MINOR_TICKS = 8


def label_axes(axes: Axes, model: PlotModel, largest_x: float = 0, largest_y: float = 0) -> tuple[float, float]:
    """Write a model's labels and title, and say in the corner if any of its data are simulated.

    A label with an SI unit gets the prefix that suits the largest value on its axis. Returns the size of the unit of x
    and of y, by which the caller must divide the data.
    """
    x_label, y_label = model.labels
    x_factor, x_text = x_label.scaled_for(largest_x)
    y_factor, y_text = y_label.scaled_for(largest_y)
    axes.set_xlabel(printable(x_text), **PLAIN_TEXT)
    axes.set_ylabel(printable(y_text), **PLAIN_TEXT)
    _set_titles(axes, printable(model.title), _simulation_mark(model.origins))
    return x_factor, y_factor


def whole_ticks(most: int = 7) -> MaxNLocator:
    """Return a locator that puts ticks only on whole numbers."""
    return MaxNLocator(most, steps=ROUND_STEPS, integer=True, min_n_ticks=1)


def set_ber_axis(axes: Axes, ber_range: Range) -> None:
    """Make the y axis logarithmic over `ber_range`, with a grid."""
    low, high = ber_range
    axes.set(yscale="log", ylim=(low, high), axisbelow=True)
    axes.yaxis.set_major_locator(LogLocator(numticks=10))
    if math.log10(high / low) <= _MOST_DECADES_WITH_MINOR_TICKS:
        axes.yaxis.set_minor_locator(LogLocator(subs="auto", numticks=99))
    else:
        axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(True)


def _simulation_mark(origins: Sequence[str]) -> str:
    simulated = [is_simulated(origin) for origin in origins]
    if not any(simulated):
        return ""
    return "simulated" if all(simulated) else "partly simulated"


def _set_titles(axes: Axes, title: str, mark: str) -> None:
    """Put `mark` at the right, and `title` at the left in as many lines as keep it clear of the mark."""
    axes.set_title(mark, loc="right", color=GREY)
    heading = axes.set_title("", loc="left", **PLAIN_TEXT)
    width_points = axes.bbox.width / axes.figure.dpi * POINTS_PER_INCH
    letters = int(width_points / (_LETTER_WIDTH * float(heading.get_fontsize()))) - len(mark) - 1
    unbroken = re.sub(r" (?=\w?bit/s)", _NO_BREAK_SPACE, title)  # A rate stays on one line with its unit.
    wrapped = textwrap.fill(unbroken, max(letters, _FEWEST_TITLE_LETTERS))
    heading.set_text(wrapped.replace(_NO_BREAK_SPACE, " "))

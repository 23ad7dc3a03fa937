"""Draw the BER over time: a mark for each stretch of a few captures, and a line for each decoder's BER so far."""

import numpy as np
from matplotlib.axes import Axes

from ocdma_bench.figures.drawing.ber import BOUND_LABEL, BOUND_LOOK
from ocdma_bench.figures.drawing.labelling import label_axes, set_ber_axis, whole_ticks
from ocdma_bench.figures.drawing.legend import Entry, add_legend
from ocdma_bench.figures.drawing.sheet import GREY, colour
from ocdma_bench.figures.models.history import BerHistory

_CROSS_HEIGHT = 0.97
"""A stretch that lost frames gets a cross at this part of the axes' height."""
_LAST_POINT = slice(-1, None)


def draw_history(history: BerHistory, axes: Axes) -> None:
    entries = _draw_stretches(history, axes)
    for number, running in enumerate(history.lines):
        if np.isfinite(running.ber).any():
            (line,) = axes.plot(running.x, running.ber, color=colour(number), marker="o", markevery=_LAST_POINT)
            entries.append((line, running.name))
    set_ber_axis(axes, history.ber_range)
    if np.all(history.x == np.rint(history.x)):
        axes.xaxis.set_major_locator(whole_ticks())
    label_axes(axes, history)
    add_legend(axes, entries, history.limits)


def _draw_stretches(history: BerHistory, axes: Axes) -> list[Entry]:
    """Draw each stretch's marks, and return a legend entry for each kind of mark that was needed."""
    entries: list[Entry] = []
    x = history.x
    ber = history.shown_ber
    if history.has_errors.any():
        (dots,) = axes.plot(x[history.has_errors], ber[history.has_errors], ".", color=GREY)
        entries.append((dots, "each stretch"))
    if history.is_bound.any():
        (triangles,) = axes.plot(x[history.is_bound], ber[history.is_bound], color=GREY, **BOUND_LOOK)
        entries.append((triangles, BOUND_LABEL))
    if history.lost_frames.any():
        lost_x = x[history.lost_frames]
        heights = np.full(len(lost_x), _CROSS_HEIGHT)
        (crosses,) = axes.plot(lost_x, heights, "x", color="k", transform=axes.get_xaxis_transform())
        entries.append((crosses, "frames lost"))
    return entries

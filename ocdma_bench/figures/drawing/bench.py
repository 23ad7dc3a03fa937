"""Draw how a bench is set up: its code, and its modulator's transfer curve. Only the window exports these."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from ocdma_bench.figures.drawing.labelling import label_axes, whole_ticks
from ocdma_bench.figures.drawing.legend import Entry, add_legend
from ocdma_bench.figures.drawing.sheet import colour
from ocdma_bench.figures.models.bench import CodeMatrix, TransferCurve

_SWITCHED_OFF_GREY = "#cccccc"
_MOST_TICKS = 13


def draw_code(code: CodeMatrix, axes: Axes) -> None:
    """Draw a code's matrix, in which the chips of the users who are switched off are grey."""
    chips, users = code.matrix.shape
    colours = ListedColormap(["white", _SWITCHED_OFF_GREY, colour(0)])
    colour_numbers = np.where(code.matrix > 0, np.where(code.active, 2, 1), 0)
    user_edges = np.arange(users + 1) + 0.5
    chip_edges = np.arange(chips + 1) + 0.5
    axes.pcolormesh(user_edges, chip_edges, colour_numbers, cmap=colours, vmin=0, vmax=2)
    axes.invert_yaxis()
    axes.xaxis.set_major_locator(whole_ticks(_MOST_TICKS))
    axes.yaxis.set_major_locator(whole_ticks(_MOST_TICKS))
    label_axes(axes, code)


def draw_transfer(transfer: TransferCurve, axes: Axes) -> None:
    """Draw the curve in use as a line, its levels as squares, and any sweep that was measured as circles."""
    looks: list[dict[str, Any]] = [
        {"color": colour(0)},
        {"color": colour(0), "linestyle": "", "marker": "s"},
        {"color": colour(1), "linestyle": "", "marker": "o", "fillstyle": "none"},
    ]
    entries: list[Entry] = []
    for (name, points), look in zip(transfer.series.items(), looks, strict=True):
        if len(points):
            (line,) = axes.plot(*points.T, **look)
            entries.append((line, name))
    label_axes(axes, transfer)
    add_legend(axes, entries)

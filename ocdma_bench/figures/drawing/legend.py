"""Put a legend, and the names of level lines, where they cover no data.

A level line is a horizontal line at a BER, such as an FEC limit. Matplotlib's own `loc="best"` will not do: it always
stays within the axes, where on a figure one column wide it often hides points. So each corner is tried here, and a
legend that fits in none goes below the axes.
"""

import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Bbox, BboxTransformTo, ScaledTranslation

from ocdma_bench.figures.drawing.sheet import GREY, PLAIN_TEXT, POINTS_PER_INCH, when_laid_out
from ocdma_bench.text.terminal import printable

Entry = tuple[Artist, str]
"""One line of a legend: a sample of the marks, and what they mean."""

_PLACES = ("lower left", "upper right", "lower right", "upper left", "lower center", "upper center")
_LINE_ENDS = {"right": 0.99, "left": 0.01}
"""Where the name of a level line may stand, as a part of the axes' width."""
_CLEARANCE_POINTS = 3.0
"""The space that is kept free round a line, and so round the markers on it."""
_LETTERS_PER_LINE = 44
_MOST_COLUMNS_INSIDE = 2
_MOST_COLUMNS_BELOW = 4
_LEVEL_LOOK: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 0.7, "zorder": 1}
_COMPACT: dict[str, Any] = {
    "handlelength": 1.6,
    "handletextpad": 0.4,
    "labelspacing": 0.25,
    "columnspacing": 0.9,
    "borderpad": 0.25,
    "borderaxespad": 0.3,
    "edgecolor": "none",
    "framealpha": 0.9,
    "fancybox": False,
}


def add_legend(axes: Axes, entries: Sequence[Entry], levels: Mapping[str, float] | None = None) -> None:
    """Add a legend, and draw and name the level lines `levels`. Call this when all the data have been drawn."""
    when_laid_out(axes, partial(_add_legend, axes, list(entries), levels or {}))


def _add_legend(axes: Axes, entries: list[Entry], levels: Mapping[str, float]) -> None:
    axes.get_xlim()  # Asking for the limits makes matplotlib settle any automatic ones.
    low, high = axes.get_ylim()
    levels = {name: level for name, level in levels.items() if low < level < high}
    obstacles = _Obstacles(axes)
    obstacles.level_lines = [axes.axhline(level, **_LEVEL_LOOK) for level in levels.values()]
    for name, level in levels.items():
        if not _write_beside_line(axes, name, level, obstacles):
            entries.append(_level_entry(name, level))
    if entries and not _place_inside(axes, entries, obstacles, list(levels.values())):
        _place_below(axes, entries, obstacles)


class _Obstacles:
    """`_Obstacles` finds what a legend or a name must not cover on a pair of axes."""

    def __init__(self, axes: Axes) -> None:
        self._axes = axes
        self.level_lines: list[Line2D] = []
        """These are not data. A level line is the same all along, so a part of it can be spared."""
        self.level_names: list[Text] = []

    def paths(self) -> list[Path]:
        """Return the lines, markers, error bars and names that are on the axes now, in pixels."""
        paths = []
        for line in self._axes.lines:
            if line not in self.level_lines:
                paths += _paths_of(line)
        for bars in self._axes.collections:
            if isinstance(bars, LineCollection):
                paths += [Path(self._axes.transData.transform(bar)) for bar in bars.get_segments() if len(bar)]
        for name in self.level_names:
            if name.axes is not None:  # The user may have removed it.
                paths.append(Path.unit_rectangle().transformed(BboxTransformTo(name.get_window_extent())))
        return paths


def _paths_of(line: Line2D) -> list[Path]:
    """Return a path for the line if it is drawn, and one for each of its markers, in pixels."""
    points = line.get_transform().transform(np.asarray(line.get_xydata()))
    paths = []
    if line.get_linestyle() != "None":
        paths.append(Path(points))
    if line.get_marker() != "None":
        paths += [Path([point, point]) for point in points if np.isfinite(point).all()]
    return paths


def _is_free(axes: Axes, box: Bbox, taken: list[Path]) -> bool:
    """Return whether `box` keeps its distance from all the paths `taken`."""
    padded = box.padded(_CLEARANCE_POINTS * axes.figure.dpi / POINTS_PER_INCH)
    return not any(path.intersects_bbox(padded, filled=False) for path in taken)


def _write_beside_line(axes: Axes, name: str, level: float, obstacles: _Obstacles) -> bool:
    """Write a level line's name above or below one of its ends. Returns whether any of those places was free."""
    taken = obstacles.paths()
    for side, edge in product(_LINE_ENDS, ("bottom", "top")):
        text = axes.text(_LINE_ENDS[side], level, printable(name), transform=axes.get_yaxis_transform(), **PLAIN_TEXT)
        text.set(ha=side, va=edge, color=GREY, fontsize="small", in_layout=False)
        box = text.get_window_extent()
        if axes.bbox.containsy(box.y1) and _is_free(axes, box, taken):
            obstacles.level_names.append(text)
            return True
        text.remove()
    return False


def _level_entry(name: str, level: float) -> Entry:
    """Return the entry of a level line that has no name beside it. Only its BER tells it from the other lines."""
    number = f"{level:g}"
    words = name if number in name else f"{name} ({number})"
    return Line2D([], [], **_LEVEL_LOOK), words


def _place_inside(axes: Axes, entries: Sequence[Entry], obstacles: _Obstacles, levels: Sequence[float]) -> bool:
    """Put the legend in a free place within the axes, off the level lines if possible. Returns whether one was free."""
    taken = obstacles.paths()
    level_heights = [axes.transData.transform((1, level))[1] for level in levels]
    places_on_a_level_line = []
    for columns in range(1, min(len(entries), _MOST_COLUMNS_INSIDE) + 1):
        legend = _Legend(axes, entries, columns, obstacles)
        for place in _PLACES:
            legend.put(place)
            if not legend.is_clear_of(taken):
                continue
            box = legend.get_window_extent()
            if not any(box.containsy(height) for height in level_heights):
                return True
            places_on_a_level_line.append((columns, place))
    if not places_on_a_level_line:
        return False
    columns, place = places_on_a_level_line[0]
    _Legend(axes, entries, columns, obstacles).put(place)
    return True


def _place_below(axes: Axes, entries: Sequence[Entry], obstacles: _Obstacles) -> None:
    """Put the legend below the axes, in as many columns as fit."""
    for columns in range(min(len(entries), _MOST_COLUMNS_BELOW), 0, -1):
        legend = _Legend(axes, entries, columns, obstacles)
        legend.put_below()
        left_edge = (axes.yaxis.get_tightbbox() or axes.bbox).x0
        if legend.get_window_extent().x0 > left_edge:
            return


class _Legend(Legend):
    """A `_Legend` moves off the data if a later layout, other limits or more lines have put it there.

    It stays where it is once a user has placed it. Making one replaces any legend that the axes had.
    """

    def __init__(self, axes: Axes, entries: Sequence[Entry], columns: int, obstacles: _Obstacles) -> None:
        # The words are set afterwards, since matplotlib would drop an entry that starts with an underscore.
        super().__init__(axes, [handle for handle, _ in entries], [" "] * len(entries), ncols=columns, **_COMPACT)
        for text, (_, words) in zip(self.get_texts(), entries, strict=True):
            text.set(text=textwrap.fill(printable(words), _LETTERS_PER_LINE), **PLAIN_TEXT)
        self._host = axes
        self._obstacles = obstacles
        self._may_move = False
        axes.legend_ = self

    def remove(self) -> None:
        if self._host.legend_ is self:
            self._host.legend_ = None

    def set_loc(self, loc: Any = None) -> None:
        super().set_loc(loc)
        self._may_move = False

    def set_bbox_to_anchor(self, bbox: Any, transform: Any = None) -> None:
        super().set_bbox_to_anchor(bbox, transform)
        self._may_move = False

    def put(self, place: str) -> None:
        """Move to a place within the axes, and stay free to move again."""
        self.set_loc(place)
        self._may_move = True

    def put_below(self) -> None:
        """Move under the x label. A legend that is wider than the axes reaches under the y label too."""
        axes = self._host
        labels_bottom = (axes.xaxis.get_tightbbox() or axes.bbox).y0
        drop_in = (axes.bbox.y0 - labels_bottom) / axes.figure.dpi
        below_labels = axes.transAxes + ScaledTranslation(0, -drop_in, axes.figure.dpi_scale_trans)
        if self.get_window_extent().width < axes.bbox.width:
            self.set_loc("upper center")
            self.set_bbox_to_anchor((0.5, 0), below_labels)
        else:
            self.set_loc("upper right")
            self.set_bbox_to_anchor((1, 0), below_labels)

    def is_clear_of(self, taken: list[Path]) -> bool:
        """Return whether the legend lies wholly within the axes, and covers none of the paths `taken`."""
        box = self.get_window_extent()
        is_inside = self._host.bbox.contains(*box.min) and self._host.bbox.contains(*box.max)
        return is_inside and _is_free(self._host, box, taken)

    def draw(self, renderer: RendererBase) -> None:
        if self._may_move:
            self._move_off_the_data()
        super().draw(renderer)

    def _move_off_the_data(self) -> None:
        taken = self._obstacles.paths()
        if self.is_clear_of(taken):
            return
        for place in _PLACES:
            self.put(place)
            if self.is_clear_of(taken):
                return
        figure = self._host.figure.figure
        engine = figure.get_layout_engine()
        if isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine):
            self.put_below()
            engine.execute(figure)
        else:  # Only a layout engine can make room below. Matplotlib then finds the place that hides least.
            self.put("best")

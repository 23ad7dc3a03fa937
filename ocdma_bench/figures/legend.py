"""Put a legend, and the names of level lines, where they cover no data."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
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

from ocdma_bench.figures.sheet import GREY, PLAIN_TEXT, when_laid_out
from ocdma_bench.text.terminal import printable

Entry = tuple[Artist, str]

_PLACES = ("lower left", "upper right", "lower right", "upper left", "lower center", "upper center")
_CLEARANCE_POINTS = 3.0
"""Round a line, and so round the markers on it."""
_LABEL_LETTERS = 44
_MOST_COLUMNS = 4
_LEVEL: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 0.7, "zorder": 1, "label": "_level"}
_COMPACT: dict[str, Any] = {
    "handlelength": 1.6, "handletextpad": 0.4, "labelspacing": 0.25, "columnspacing": 0.9, "borderpad": 0.25,
    "borderaxespad": 0.3, "edgecolor": "none", "framealpha": 0.9, "fancybox": False,
}  # fmt: skip


def add_legend(axes: Axes, entries: Sequence[Entry], levels: Mapping[str, float] | None = None) -> None:
    """Call it last. It goes in a free corner, or else below the axes. `levels` are lines to draw and to name."""
    when_laid_out(axes, partial(_add_legend, axes, list(entries), levels or {}))


def _add_legend(axes: Axes, entries: list[Entry], levels: Mapping[str, float]) -> None:
    axes.get_xlim()  # Settles any automatic limits.
    data, (low, high) = _data_paths(axes), axes.get_ylim()
    levels = {name: level for name, level in levels.items() if low < level < high}
    for level in levels.values():
        axes.axhline(level, **_LEVEL)
    names: list[Text] = []
    for name, level in levels.items():
        if text := _name_level(axes, name, level, data + _outlines(names)):
            names.append(text)
        else:
            entries.append((Line2D([], [], **_LEVEL), name + f" ({level:g})" * (f"{level:g}" not in name)))
    if not entries:
        return
    free = []
    for columns in (1, 2)[: len(entries)]:
        legend = _Legend(axes, entries, columns, names)
        for place in legend.free_places(data):
            box = legend.get_window_extent()
            if not any(box.containsy(axes.transData.transform((1, level))[1]) for level in levels.values()):
                return
            free.append((columns, place))
    if free:  # A level line is the same all along, so a part of it can be spared.
        _Legend(axes, entries, free[0][0], names).put(free[0][1])
        return
    for columns in range(min(len(entries), _MOST_COLUMNS), 0, -1):
        if _Legend(axes, entries, columns, names).put_below():
            return


class _Legend(Legend):
    """Moves off the data if a later layout, other limits or more lines have put it there, unless a user placed it."""

    def __init__(self, axes: Axes, entries: Sequence[Entry], columns: int, names: Sequence[Text]) -> None:
        super().__init__(axes, [handle for handle, _ in entries], [" "] * len(entries), ncols=columns, **_COMPACT)
        for text, (_, label) in zip(self.get_texts(), entries, strict=True):
            text.set(text=textwrap.fill(printable(label), _LABEL_LETTERS), **PLAIN_TEXT)
        self._host, self._names, self._may_move = axes, names, False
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
        self.set_loc(place)
        self._may_move = True

    def put_below(self) -> bool:
        """Under the x label, and under the y label too if it needs the room. Returns whether it fits there."""
        axes, width = self._host, self.get_window_extent().width
        drop_in = (axes.bbox.y0 - (axes.xaxis.get_tightbbox() or axes.bbox).y0) / axes.figure.dpi
        x, place = (0.5, "upper center") if width < axes.bbox.width else (1, "upper right")
        self.set_loc(place)
        self.set_bbox_to_anchor((x, 0), axes.transAxes + ScaledTranslation(0, -drop_in, axes.figure.dpi_scale_trans))
        return self.get_window_extent().x0 > (axes.yaxis.get_tightbbox() or axes.bbox).x0

    def free_places(self, data: list[Path]) -> Iterator[str]:
        """It stands at each as that is given."""
        for place in _PLACES:
            self.put(place)
            if self._is_clear(data):
                yield place

    def draw(self, renderer: RendererBase) -> None:
        data = _data_paths(self._host) if self._may_move else []
        if self._may_move and not self._is_clear(data) and next(self.free_places(data), None) is None:
            # Only a layout engine makes room below. Without one, matplotlib finds the place that hides least.
            figure = self._host.figure.figure
            if isinstance(engine := figure.get_layout_engine(), ConstrainedLayoutEngine | TightLayoutEngine):
                self.put_below()
                engine.execute(figure)
            else:
                self.put("best")
        super().draw(renderer)

    def _is_clear(self, data: list[Path]) -> bool:
        axes, box = self._host, self.get_window_extent()
        is_inside = axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)
        return is_inside and _is_free(axes, box, data + _outlines(self._names))


def _outlines(texts: Sequence[Text]) -> list[Path]:
    return [Path.unit_rectangle().transformed(BboxTransformTo(each.get_window_extent())) for each in texts if each.axes]


def _name_level(axes: Axes, name: str, level: float, taken: list[Path]) -> Text | None:
    """Write `name` at an end of its line, if one is free."""
    for (x, side), edge in product(((0.99, "right"), (0.01, "left")), ("bottom", "top")):
        text = axes.text(
            x, level, printable(name), transform=axes.get_yaxis_transform(), ha=side, va=edge, **PLAIN_TEXT
        )
        text.set(color=GREY, fontsize="small", in_layout=False)
        if axes.bbox.containsy((box := text.get_window_extent()).y1) and _is_free(axes, box, taken):
            return text
        text.remove()
    return None


def _data_paths(axes: Axes) -> list[Path]:
    """In pixels. Markers with no line between them are a path each."""
    paths = []
    for line in (each for each in axes.lines if each.get_label() != _LEVEL["label"]):
        points = line.get_transform().transform(np.asarray(line.get_xydata()))
        paths += [Path(points)] * (line.get_linestyle() != "None")
        paths += [Path([point, point]) for point in points if line.get_marker() != "None" and np.isfinite(point).all()]
    for bars in (each for each in axes.collections if isinstance(each, LineCollection)):
        paths += [Path(axes.transData.transform(segment)) for segment in bars.get_segments() if len(segment)]
    return paths


def _is_free(axes: Axes, box: Bbox, taken: list[Path]) -> bool:
    padded = box.padded(_CLEARANCE_POINTS * axes.figure.dpi / 72)
    return not any(path.intersects_bbox(padded, filled=False) for path in taken)

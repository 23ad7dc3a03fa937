"""Make and save a figure for print: its size, its style and its file.

A figure holds one panel or several, and a panel is one pair of axes. Nothing here uses pyplot, so no window opens.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ocdma_bench.aliases import PathLike
from ocdma_bench.errors import InputError, suggest

FORMATS = ("pdf", "svg", "png")
COLUMN_INCHES = (3.3, 2.5)
"""The size of a panel. It is 84 mm wide, which fits one column of a two-column journal."""
POINTS_PER_INCH = 72
GREY = "#555555"
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""These options keep text as it was typed. LaTeX would drop all that follows the % of "7 % HD-FEC"."""
_MOST_PANELS_IN_ONE_COLUMN = 3
_PNG_DPI = 300
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

# This is Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 7,
    "axes.titlepad": 4,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=_COLOURS),
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "grid.color": "#dddddd",
    "grid.linewidth": 0.5,
}
_OVER_ANY_STYLE: dict[Any, Any] = {
    "text.usetex": False,
    "figure.autolayout": False,  # We lay a figure out once, so that all its formats agree.
    "figure.constrained_layout.use": False,
}
_FILE_STYLE: dict[Any, Any] = {"pdf.fonttype": 42, "svg.hashsalt": "ocdma-bench"}  # Publishers refuse Type 3 fonts.

Draw = Callable[[Axes], object]
"""A function that draws one panel."""
Inches = tuple[float, float]
"""A width and a height."""


@contextmanager
def styled(style: str | None = None) -> Iterator[None]:
    """Apply our style, and over it a matplotlib style given by its name or file. Make and save a figure within this."""
    user_styles = [] if style is None else [_checked_style(style)]
    with matplotlib.style.context(_STYLE):
        try:
            matplotlib.style.use([*user_styles, _OVER_ANY_STYLE])
        except UnicodeDecodeError:
            raise InputError(f"The style file {style} is not UTF-8 text. Save it as that.") from None
        yield


def _checked_style(style: str) -> str:
    known = matplotlib.style.available
    if style != "default" and style not in known and not Path(style).is_file():
        raise InputError(f"There is no matplotlib style or file '{style}'. {suggest(style, known)}")
    return style


def colour(number: int) -> Any:
    """Return a colour of the style in force. The colours repeat when they run out."""
    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", _COLOURS)
    return colours[number % len(colours)]


class _Sheet(Figure):
    """A `_Sheet` is a figure of ours. Laying out is slow, so it is done once for all panels, while legends wait."""

    after_layout: list[Callable[[], None]]


def when_laid_out(axes: Axes, finish: Callable[[], None]) -> None:
    """Call `finish` once `axes` have their size. On a user's own figure, that is found at once."""
    if isinstance(axes.figure, _Sheet):
        axes.figure.after_layout.append(finish)
        return
    whole_figure = axes.figure.figure  # The axes may be on a subfigure.
    engine = whole_figure.get_layout_engine()
    if engine:
        engine.execute(whole_figure)
    finish()


def make_figure(panels: Sequence[Draw], size_in: Inches | None = None, columns: int | None = None) -> Figure:
    """Return a figure with a panel of `size_in` for each function. A few stand above each other, to fit one column.

    With no size given, the figure grows by any legend that had to go below its axes.
    """
    if columns is None:
        columns = 1 if len(panels) <= _MOST_PANELS_IN_ONE_COLUMN else 2
    rows = math.ceil(len(panels) / columns)
    width_in, height_in = size_in or COLUMN_INCHES
    figure = _Sheet((width_in * columns, height_in * rows))
    figure.after_layout = []
    for number, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, number))
    ConstrainedLayoutEngine().execute(figure)
    for finish in figure.after_layout:
        finish()
    _make_room_for_legends(figure, columns, may_grow=size_in is None)
    return figure


def _make_room_for_legends(figure: Figure, columns: int, may_grow: bool) -> None:
    """Lay the figure out again if any legend went below its axes, and warn if one still does not fit."""
    heights = [_height_of_legend_below(axes) for axes in figure.axes]
    if not any(heights):
        return
    if may_grow:
        row_heights = [max(heights[first : first + columns]) for first in range(0, len(heights), columns)]
        figure.set_figheight(figure.get_figheight() + sum(row_heights) / figure.dpi)
    ConstrainedLayoutEngine().execute(figure)
    legends = [axes.get_legend() for axes in figure.axes]
    if any(legend and legend.get_window_extent().y0 < 0 for legend in legends):
        warnings.warn("A legend does not fit on its figure. Give a larger size, or shorter labels.", stacklevel=1)


def _height_of_legend_below(axes: Axes) -> float:
    """Return the height in pixels of a legend that lies below `axes`, or 0 if none does."""
    legend = axes.get_legend()
    if legend is None:
        return 0
    box = legend.get_window_extent()
    return box.height if box.y1 < axes.bbox.y0 else 0


def figure_format(path: PathLike) -> str:
    """Return the format that a file's name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"Cannot tell a figure format from the name {path}. End it in .pdf, .svg or .png.")
    return suffix


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure over `path`. The file holds no date, so equal results give equal files."""
    file_format = figure_format(path)
    with matplotlib.rc_context(_FILE_STYLE):
        figure.savefig(path, format=file_format, dpi=_PNG_DPI, metadata=_UNDATED.get(file_format))


def export(path: PathLike, *panels: Draw) -> None:
    """Save a figure of these panels in the default size and style of a report's."""
    with styled():
        save_figure(make_figure(panels), path)

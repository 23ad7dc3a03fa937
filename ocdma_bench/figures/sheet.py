"""The sheet that a figure is drawn on: its size, its style and its file. No pyplot, so no window opens."""

import math
import os
import re
import textwrap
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

from ocdma_bench.errors import InputError, suggest
from ocdma_bench.origins import is_simulated
from ocdma_bench.text.terminal import printable

FORMATS = ("pdf", "svg", "png")
COLUMN_INCHES = (3.3, 2.5)
"""84 mm wide, which fits one column of a two-column journal."""
GREY = "#555555"
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""LaTeX would drop all that follows the % of "7 % HD-FEC"."""
_STACKED_PANELS = 3
_PNG_DPI = 300
_LETTER_WIDTH = 0.55
"""On average, as a part of the font size."""

# Okabe and Ito's palette, which colour-blind readers can tell apart.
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
Inches = tuple[float, float]


@contextmanager
def styled(style: str | None = None) -> Iterator[None]:
    """Ours, and over it a matplotlib style by its name or file. Make and save a figure within this."""
    if style is not None and style not in (*matplotlib.style.available, "default") and not Path(style).is_file():
        raise InputError(
            f"There is no matplotlib style or file '{style}'. {suggest(style, matplotlib.style.available)}"
        )
    with matplotlib.style.context(_STYLE):
        try:
            matplotlib.style.use([*([style] if style else []), _OVER_ANY_STYLE])
        except UnicodeDecodeError:
            raise InputError(f"The style file {style} is not UTF-8 text. Save it as that.") from None
        yield


def make_figure(panels: Sequence[Draw], size_in: Inches | None = None, abreast: int | None = None) -> Figure:
    """A panel of `size_in` for each function. A few stand above each other, to stay in one column.

    With no size given, the figure grows by any legend that had to go below its axes.
    """
    columns = abreast or (1 if len(panels) <= _STACKED_PANELS else 2)
    rows, (width, height) = math.ceil(len(panels) / columns), size_in or COLUMN_INCHES
    figure = _Sheet((width * columns, height * rows))
    figure.waiting = []
    cells = [figure.add_subplot(rows, columns, number + 1) for number in range(len(panels))]
    for axes, draw in zip(cells, panels, strict=True):
        draw(axes)
    ConstrainedLayoutEngine().execute(figure)
    for finish in figure.waiting:
        finish()
    legends = [(axes.get_legend(), axes.bbox.y0) for axes in cells]
    below = [each.get_window_extent().height * (each.get_window_extent().y1 < y) if each else 0 for each, y in legends]
    if any(below):
        growth = sum(max(below[first : first + columns]) for first in range(0, len(below), columns)) / figure.dpi
        figure.set_figheight(height * rows + (0 if size_in else growth))
        ConstrainedLayoutEngine().execute(figure)
        if any(each and each.get_window_extent().y0 < 0 for each, _ in legends):
            warnings.warn("A legend does not fit on its figure. Give a larger size, or shorter labels.", stacklevel=1)
    return figure


class _Sheet(Figure):
    waiting: list[Callable[[], None]]


def when_laid_out(axes: Axes, finish: Callable[[], None]) -> None:
    """Call `finish` once `axes` have their size. On our own figures that is found once, for all panels."""
    if isinstance(axes.figure, _Sheet):
        axes.figure.waiting.append(finish)
        return
    if engine := axes.figure.figure.get_layout_engine():
        engine.execute(axes.figure.figure)
    finish()


def figure_format(path: str | os.PathLike[str]) -> str:
    """The format that the file's name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"Cannot tell a figure format from the name {path}. End it in .pdf, .svg or .png.")
    return suffix


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write over `path`. The file holds no date, so equal results give equal files."""
    kind = figure_format(path)
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    with matplotlib.rc_context(_FILE_STYLE):
        figure.savefig(path, format=kind, dpi=_PNG_DPI, metadata=undated)


def export(path: str | os.PathLike[str], draw: Draw) -> None:
    """Save one panel in the size and style of a report's."""
    with styled():
        save_figure(make_figure([draw]), path)


def colour(number: int) -> Any:
    """Of the style in force."""
    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", _COLOURS)
    return colours[number % len(colours)]


def label_axes(axes: Axes, x_label: str, y_label: str, title: str = "", origins: Sequence[str] = ()) -> None:
    """Text stays text. Anything simulated among `origins` is said in the corner."""
    axes.set_xlabel(printable(x_label), **PLAIN_TEXT)
    axes.set_ylabel(printable(y_label), **PLAIN_TEXT)
    simulated = {origin for origin in origins if is_simulated(origin)}
    mark = "" if not simulated else "simulated" if simulated == set(origins) else "partly simulated"
    axes.set_title(mark, loc="right", color=GREY)
    heading = axes.set_title("", loc="left", **PLAIN_TEXT)
    letters = axes.bbox.width / axes.figure.dpi * 72 / (_LETTER_WIDTH * float(heading.get_fontsize()))
    unbroken = re.sub(r" (?=\w?bit/s)", "\u00a0", printable(title))
    heading.set_text(textwrap.fill(unbroken, max(int(letters) - len(mark) - 1, 12)).replace("\u00a0", " "))

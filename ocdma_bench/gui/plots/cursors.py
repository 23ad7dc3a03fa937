"""Two cursors to drag over a plot, and a line that says where they are."""

from functools import partial

import pyqtgraph as pg

from ocdma_bench.gui import theme
from ocdma_bench.gui.plots.axes import DecadeAxis
from ocdma_bench.gui.plots.key import Key, KeyEntry

_NAMES = ("A", "B")
_STARTS = (1 / 3, 2 / 3)
"""The cursors appear at these shares of the view's width and height."""
_READING_DIGITS = 4


def _reading(axis: pg.AxisItem, position: float, is_difference: bool) -> str:
    """Return a position on an axis in words. On a logarithmic axis, the difference of two positions is a factor."""
    if isinstance(axis, DecadeAxis) or axis.logMode:
        return f"\u00d7{10**position:.3g}" if is_difference else f"{10**position:.2e}"
    if axis.labelUnits:
        return str(pg.siFormat(position, _READING_DIGITS, axis.labelUnits))
    return f"{position:.{_READING_DIGITS}g}"


class Cursors:
    """`Cursors` are two marks, A and B, each with a cross-hair. Their `key` gives their places and the difference.

    The items are made once and then only hidden, since Qt can crash when the garbage collector frees one.
    """

    def __init__(self, item: pg.PlotItem) -> None:
        self.key = Key()
        self.marks: list[pg.TargetItem] = []
        self._item = item
        self._hairs: list[pg.InfiniteLine] = []
        self._dragged = False
        self.key.hide()
        item.getViewBox().sigRangeChanged.connect(self._place)

    def show(self, shown: bool) -> None:
        """Show or hide the cursors. They appear at their starting places, in the theme's colours."""
        if shown and not self.marks:
            self._make_items()
        ink = theme.current().text
        for mark in self.marks:
            mark.setPen(ink)
            mark.label().setColor(ink)
            mark.setVisible(shown)
        for hair in self._hairs:
            hair.setPen(ink, dash=[2, 4])
            hair.setVisible(shown)
        self.key.setVisible(shown)
        self._dragged = False
        self._place()
        self._show_readings()

    def _make_items(self) -> None:
        for name in _NAMES:
            mark = pg.TargetItem(size=14, label=name)
            hairs = [pg.InfiniteLine((0, 0), angle) for angle in (0, 90)]
            mark.sigPositionChanged.connect(partial(self._follow, hairs))
            self.marks.append(mark)
            self._hairs += hairs
        for part in (*self.marks, *self._hairs):
            self._item.addItem(part, ignoreBounds=True)

    def _place(self, *_: object) -> None:
        """Keep the cursors at their places in the view until one is dragged. The first data may move the view far."""
        if not self._dragged:
            (left, right), (bottom, top) = self._item.viewRange()
            for mark, share in zip(self.marks, _STARTS, strict=False):
                mark.setPos(left + share * (right - left), bottom + share * (top - bottom))
            self._dragged = False  # Moving a mark has called `_follow`, as dragging it does.

    def _follow(self, hairs: list[pg.InfiniteLine], mark: pg.TargetItem) -> None:
        """Move a cross-hair to its mark."""
        self._dragged = True
        for hair in hairs:
            hair.setPos(mark.pos())
        self._show_readings()

    def _show_readings(self) -> None:
        if not self.marks:
            return
        a, b = (mark.pos() for mark in self.marks)
        self.key.show_entries(
            [self._entry("\u0394", b - a, is_difference=True), self._entry("A", a), self._entry("B", b)]
        )

    def _entry(self, name: str, place: pg.Point, is_difference: bool = False) -> KeyEntry:
        x = _reading(self._item.getAxis("bottom"), place.x(), is_difference)
        y = _reading(self._item.getAxis("left"), place.y(), is_difference)
        return KeyEntry(name, theme.current().text, f"{x}, {y}")

"""Two cursors to drag over a plot, and a line that says where they are."""

from functools import partial

import pyqtgraph as pg

from ocdma_bench.gui import theme
from ocdma_bench.gui.plots.axes import DecadeAxis
from ocdma_bench.gui.plots.key import Key

_NAMES = ("A", "B")
_STARTS = (1 / 3, 2 / 3)
"""Where they appear, as shares of the view."""


def _reading(axis: pg.AxisItem, position: float, difference: bool = False) -> str:
    if isinstance(axis, DecadeAxis):
        return f"\u00d7{10**position:.3g}" if difference else f"{10**position:.2e}"
    return pg.siFormat(position, 4, axis.labelUnits) if axis.labelUnits else f"{position:.4g}"


class Cursors:
    """Its items are made once and then only hidden, since Qt can crash when the garbage collector frees one."""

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
        """Until one is dragged they keep their place in the view, which the first data may move far away."""
        if not self._dragged:
            (left, right), (bottom, top) = self._item.viewRange()
            for mark, share in zip(self.marks, _STARTS, strict=False):
                mark.setPos(left + share * (right - left), bottom + share * (top - bottom))
            self._dragged = False

    def _follow(self, hairs: list[pg.InfiniteLine], mark: pg.TargetItem) -> None:
        self._dragged = True
        for hair in hairs:
            hair.setPos(mark.pos())
        self._show_readings()

    def _show_readings(self) -> None:
        if not self.marks:
            return
        a, b = (mark.pos() for mark in self.marks)
        across, up = map(self._item.getAxis, ("bottom", "left"))
        self.key.show_entries(
            (name, theme.current().text, f"{_reading(across, at.x(), apart)}, {_reading(up, at.y(), apart)}")
            for name, at, apart in (("\u0394", b - a, True), ("A", a, False), ("B", b, False))
        )

"""What the plots of a capture's samples share: the waveform, the eyes, the levels and the spectra.

A capture is too large to draw. Another thread first reduces it to a "picture", a small array that suits one plot.
"""

from collections.abc import Callable
from typing import Any

from ocdma_bench.figures.reductions import LevelRange
from ocdma_bench.gui.engine.pictures import Pictures
from ocdma_bench.gui.plots.base import Plot


class CapturePlot(Plot):
    """A `CapturePlot` draws captures as they come, while it is in view.

    It may build up their pictures, but only within one count, which is one measurement at fixed settings.
    """

    offered: object = None
    """The last capture that it was asked to reduce."""
    levels: LevelRange = (-1.0, 9.0)
    """The range of signal levels, in units of one user's amplitude."""
    _count: int | None = None

    def reducer(self) -> Callable[[Pictures], Any]:
        """Return the function that makes this plot's picture of a capture. Another thread will call it."""
        raise NotImplementedError

    def add_picture(self, picture: Any) -> None:
        """Take in a capture's picture, which is None if the capture gave nothing to draw."""
        raise NotImplementedError

    def forget(self) -> None:
        """Drop what was built up."""
        self.add_picture(None)

    def show_picture(self, count: int, levels: LevelRange, picture: Any) -> None:
        """Take in a picture from the count that has the number `count`."""
        if count != self._count:
            self.forget()
        self._count = count
        self.levels = levels
        self.stale = True
        self.add_picture(picture)

    def clear(self) -> None:
        self.offered = None
        self.stale = True
        self.forget()

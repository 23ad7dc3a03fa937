"""The plots of the multi-level eye, before and after the equaliser."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtGui import QActionGroup

from ocdma_bench.figures.models.signals import Eye
from ocdma_bench.figures.reductions import EYE_COLUMNS, EYE_ROWS
from ocdma_bench.gui import theme
from ocdma_bench.gui.engine.pictures import Pictures
from ocdma_bench.gui.plots import key
from ocdma_bench.gui.plots.axes import WholeAxis
from ocdma_bench.gui.plots.capture import CapturePlot
from ocdma_bench.gui.plots.key import KeyEntry

_PERSISTENCE = {"No persistence": 0.0, "Short persistence": 0.85, "Endless persistence": 1.0}
"""Each choice in the menu gives the share of the picture that outlasts a new capture."""
_SHADES = {
    "dark": ("#12151a", "#173f6b", "#2f8fcf", "#9fdcf5", "#f0e442"),
    "light": ("#ffffff", "#bfe1f5", "#3f9bd3", "#0a4f86", "#10131a"),
}
"""Each theme has its colours from no hits to the most."""
_BRIGHTEST = 255
_TICK_SPACING_CHIPS = 0.5
_FOLDED_TICK_SPACING_CHIPS = 0.1


class _EyePlot(CapturePlot):
    """An `_EyePlot` builds up the hits of many captures, and lets the older ones fade as a scope's screen does."""

    def __init__(self, title: str, explanation: str) -> None:
        explanation += " One level is one user's amplitude. The many eyes of a long code are laid over one another."
        super().__init__(title, explanation, left=WholeAxis)
        self.hits = np.zeros((EYE_COLUMNS, EYE_ROWS))
        self._persistence = _PERSISTENCE["Short persistence"]
        self._image = self.add(pg.ImageItem(axisOrder="col-major"))
        self.view.setRenderHint(self.view.renderHints().SmoothPixmapTransform)
        self.menu.addSeparator()
        choices = QActionGroup(self)
        for name, persistence in _PERSISTENCE.items():
            action = choices.addAction(self.menu.addAction(name, partial(self._set_persistence, persistence)))
            action.setCheckable(True)
            action.setChecked(persistence == self._persistence)

    @property
    def treatment(self) -> str:
        """Return what was done to the signal, where the title does not say it."""
        return ""

    @property
    def heading(self) -> str:
        return f"{self.title}, {self.treatment}" if self.treatment else self.title

    def add_picture(self, picture: np.ndarray | None) -> None:
        if picture is None:
            self.hits = np.zeros_like(self.hits)
        else:
            self.hits = self._persistence * self.hits + picture

    def model(self) -> Eye:
        return Eye(self.hits, self.levels, title=self.heading, origins=[self.origin])

    def recolour(self, colours: theme.Theme) -> None:
        self._image.setLookupTable(pg.ColorMap(None, _SHADES[colours.name]).getLookupTable(nPts=_BRIGHTEST + 1))

    def draw(self, eye: Eye) -> None:
        left, right, bottom, top = eye.extent
        rect = QRectF(left, bottom, right - left, top - bottom)
        brightness = _BRIGHTEST * np.sqrt(eye.hits / (eye.hits.max() or 1.0))
        self._image.setImage(brightness.astype(np.uint8), levels=(0, _BRIGHTEST), rect=rect)
        self.item.setRange(rect, padding=0)
        spacing_chips = _FOLDED_TICK_SPACING_CHIPS if eye.is_folded else _TICK_SPACING_CHIPS
        self.item.getAxis("bottom").setTickSpacing(spacing_chips, spacing_chips)
        background, _, few, _, many = _SHADES[theme.current().name]
        self.key.show_entries(
            [
                KeyEntry(key.SQUARE, few, "few hits"),
                KeyEntry(key.SQUARE, many, "many"),
                KeyEntry("", background, self.treatment),
            ]
        )

    def _set_persistence(self, persistence: float) -> None:
        self._persistence = persistence


class RawEyePlot(_EyePlot):
    """A `RawEyePlot` shows the eye of the scope's samples."""

    def __init__(self) -> None:
        super().__init__("Eye", "The payload on the recovered clock, before the equaliser.")
        self.menu.addSeparator()
        self.averaged = self.menu.addAction("Average over a chip", self.clear)
        self.averaged.setCheckable(True)
        self.averaged.setChecked(True)

    @property
    def treatment(self) -> str:
        return "averaged over a chip" if self.averaged.isChecked() else "as sampled"

    def reducer(self) -> Callable[[Pictures], Any]:
        return partial(Pictures.raw_eye, averaged=self.averaged.isChecked())


class EqualisedEyePlot(_EyePlot):
    """An `EqualisedEyePlot` shows the eye of the equaliser's output."""

    def __init__(self) -> None:
        super().__init__("Equalised eye", "The equaliser's output around the instant at which the decoder takes it.")

    def reducer(self) -> Callable[[Pictures], Any]:
        return Pictures.equalised_eye

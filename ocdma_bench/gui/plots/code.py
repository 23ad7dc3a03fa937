"""The plot of the code's matrix, which also shows who is sending."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import QRectF, Qt, Signal

from ocdma_bench.figures.models.bench import CodeMatrix
from ocdma_bench.gui import theme
from ocdma_bench.gui.plots import key
from ocdma_bench.gui.plots.axes import WholeAxis
from ocdma_bench.gui.plots.base import Plot
from ocdma_bench.gui.plots.key import KeyEntry

_MOST_RULED_USERS = 60
"""With more users, lines between the cells would hide them."""
_EMPTY_CHIPS = 8
_EMPTY_USERS = 13
"""Before there is a code, the axes are those of this many chips and users."""


class CodePlot(Plot):
    """A `CodePlot` has a column for each user and a row for each chip. If it is `live`, a click switches a user."""

    user_clicked = Signal(int)

    def __init__(self, live: bool) -> None:
        explanation = "The chips that each user lights to send a 1."
        if live:
            explanation += " Click a column to switch that user on or off."
        super().__init__("Code", explanation, left=WholeAxis, bottom=WholeAxis)
        self._code = CodeMatrix(np.zeros((_EMPTY_CHIPS, 0), dtype=np.uint8), np.zeros(0, dtype=bool))
        self._image = self.add(pg.ImageItem(axisOrder="row-major"))
        self._rules = self.add(pg.PlotCurveItem(connect="pairs"))
        self.item.invertY()
        self.show_cursors.setVisible(False)  # A click on a cursor would switch a user off.
        self.view.scene().sigMouseClicked.connect(self._click)
        if live:
            self.view.viewport().setCursor(Qt.CursorShape.PointingHandCursor)

    def show_code(self, matrix: NDArray[Any], active_users: Sequence[int]) -> None:
        """Take a (chips, users) matrix, with a column for every user, whether on or off. Users count from 1."""
        active = np.isin(np.arange(1, matrix.shape[1] + 1), active_users)
        self._code = CodeMatrix(matrix.astype(np.uint8), active)
        self.stale = True

    def model(self) -> CodeMatrix:
        return self._code

    def recolour(self, colours: theme.Theme) -> None:
        # In order: a dark and a lit chip of a user who is off, and then the same of one who is on.
        shades = (colours.panel, colours.edge, colours.window, colours.series[0])
        self._image.setLookupTable(np.array([pg.mkColor(shade).getRgb() for shade in shades], dtype=np.uint8))
        self._rules.setPen(colours.panel)
        self.key.show_entries(
            [KeyEntry(key.SQUARE, colours.series[0], "active"), KeyEntry(key.SQUARE, colours.edge, "switched off")]
        )

    def draw(self, code: CodeMatrix) -> None:
        chips, users = code.matrix.shape
        rect = QRectF(0.5, 0.5, users or _EMPTY_USERS, chips)
        if users:
            shade_numbers = code.matrix + 2 * code.active.astype(np.uint8)
            self._image.setImage(shade_numbers, levels=(0, 3), rect=rect)
        rule_ends = []
        if users <= _MOST_RULED_USERS:
            for user in range(1, users):
                rule_ends += [(user + 0.5, 0.5), (user + 0.5, chips + 0.5)]
            for chip in range(1, chips):
                rule_ends += [(0.5, chip + 0.5), (users + 0.5, chip + 0.5)]
        self._rules.setData(*np.array(rule_ends).reshape(-1, 2).T)
        self.item.setRange(rect, padding=0)

    def _click(self, event: Any) -> None:
        box = self.item.getViewBox()
        if event.button() == Qt.MouseButton.LeftButton and box.sceneBoundingRect().contains(event.scenePos()):
            user = round(box.mapSceneToView(event.scenePos()).x())
            if 1 <= user <= len(self._code.active):
                self.user_clicked.emit(user)

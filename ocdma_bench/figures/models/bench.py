"""The models of the plots of how a bench is set up: its code, and its modulator's transfer curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float64Array
from ocdma_bench.figures.models.base import AxisLabel, PlotModel, Row


@dataclass(frozen=True, eq=False)
class CodeMatrix(PlotModel):
    """A `CodeMatrix` shows the chips that each user lights to send a 1, and which users are sending."""

    matrix: NDArray[Any]
    """(chips, users), with a column for every user, whether on or off."""
    active: NDArray[np.bool_]
    """(users,) whether each user is on."""

    @property
    def labels(self) -> tuple[AxisLabel, AxisLabel]:
        return AxisLabel("User"), AxisLabel("Chip")

    def rows(self) -> list[Row]:
        rows = []
        for index, word in enumerate(self.matrix.T.tolist()):
            chips = {f"chip_{chip}": level for chip, level in enumerate(word, 1)}
            rows.append({"user": index + 1, "active": bool(self.active[index])} | chips)
        return rows


@dataclass(frozen=True, eq=False)
class TransferCurve(PlotModel):
    """A `TransferCurve` is a modulator's light against its drive. Each array is (N, 2) volts and relative light."""

    curve: Float64Array
    """The curve that the drive is predistorted for."""
    levels: Float64Array
    """The point of each level on that curve."""
    sweep: Float64Array
    """The points that a calibration measured, if there was one."""
    is_calibrated: bool

    @property
    def labels(self) -> tuple[AxisLabel, AxisLabel]:
        return AxisLabel("Drive (V)"), AxisLabel("Relative light")

    def rows(self) -> list[Row]:
        return [
            {"series": name, "drive_v": volts, "light": light}
            for name, points in self.series.items()
            for volts, light in points.tolist()
        ]

    @property
    def series(self) -> dict[str, Float64Array]:
        """Return the curve, the levels and the sweep, in that order, by their names."""
        curve_name = "calibrated" if self.is_calibrated else "nominal"
        return {curve_name: self.curve, "levels": self.levels, "measured": self.sweep}

"""What the models of all plots share: a title, the labels of two axes, and a table of the data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ocdma_bench.text.quantity import format_quantity

Row = dict[str, Any]
"""One row of a table, by the names of its columns."""
Range = tuple[float, float]
"""The lower and the upper end of an axis, or of an interval."""


@dataclass(frozen=True)
class AxisLabel:
    """An `AxisLabel` says what an axis shows."""

    text: str
    si_unit: str = ""
    """A unit such as "s", which gets the prefix that suits the values in view. Any other unit is a part of `text`."""
    brief: str = ""
    """A shorter text for the window's small plots, if `text` is too long for them."""

    def scaled_for(self, largest: float) -> tuple[float, str]:
        """Return the size of the ticks' unit and the label that suit `largest`, such as (1e-3, "Time (ms)")."""
        if not self.si_unit:
            return 1.0, self.text
        factor, unit = prefixed_unit(largest, self.si_unit)
        return factor, f"{self.text} ({unit})"


@dataclass(frozen=True, kw_only=True, eq=False)
class PlotModel(ABC):
    """A `PlotModel` holds all that one plot shows. It never changes, so another thread can draw it later."""

    title: str = ""
    origins: Sequence[str] = ()
    """Where the data came from, such as "hardware" or "simulated". A figure of anything simulated says so."""

    @property
    @abstractmethod
    def labels(self) -> tuple[AxisLabel, AxisLabel]:
        """Return the labels of the x axis and of the y axis."""

    @abstractmethod
    def rows(self) -> list[Row]:
        """Return the data as a table, which is empty if there is nothing to show."""


def prefixed_unit(largest: float, unit: str) -> tuple[float, str]:
    """Return the size and the name of the multiple of `unit` that suits `largest`, such as (1e6, "MHz")."""
    if not unit or not largest:
        return 1.0, unit
    number, _, prefixed = format_quantity(largest, unit).partition(" ")
    return 10.0 ** round(math.log10(largest / float(number))), prefixed

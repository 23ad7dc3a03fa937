"""What a campaign tells its caller, on the way and at the end."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from instruments.cancelling import uncancellable
from ocdma_bench.campaign.search import Sensitivity
from ocdma_bench.lazy import LazyField
from ocdma_bench.measurement.counting import Update
from ocdma_bench.statistics.result import Result


@dataclass(frozen=True)
class Failure:
    """A point that failed at every attempt."""

    point: dict[str, Any]
    cause: str


class CampaignResults(list[Result]):
    """A `Result` for each point and decoder, in the order measured, and what else became of the plan."""

    def __init__(self) -> None:
        super().__init__()
        self.failed: list[Failure] = []
        self.skipped: list[dict[str, Any]] = []
        """These points were left out, because an earlier one on their curve had no errors."""
        self.sensitivities: list[Sensitivity] = []
        self.complete = False
        """This is False if the campaign was stopped, and can be resumed."""


class CampaignInterrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM during a campaign. It carries the points that had been finished."""

    def __init__(self, results: CampaignResults) -> None:
        super().__init__()
        self.results = results


@dataclass(frozen=True)
class Progress:
    """How far a campaign has come. One is sent after each capture, after each point, and with each message."""

    number: int
    """The number of the point in hand, from 1. In a search, it is the number of the search."""
    total: int
    point: dict[str, Any]
    results: LazyField[list[Result]] = LazyField()
    """The results of this point so far, one for each decoder."""
    point_done: bool = False
    """Whether these results are final. A resumed campaign sends those from the file too."""
    point_fraction: float = 0.0
    fraction: float = 0.0
    seconds_left: float | None = None
    message: str | None = None
    """A warning, retry or failure, to be shown once."""


OnProgress = Callable[[Progress], None]


class Reporter:
    """Tells `callback` how far a campaign of `total` points or searches has come."""

    def __init__(self, total: int, callback: OnProgress | None) -> None:
        self._callback = callback
        self._last = Progress(1, total, {}, [])
        self._span = (0.0, 1.0)
        self._first_capture: tuple[float, float] | None = None
        """The time and the fraction at the first new capture. Points read from a file say nothing of the pace."""
        self.on_update = self._captured if callback else None
        """A count is to call this after each capture. It is None where no one listens, which saves it the work."""

    def enter(self, number: int, point: dict[str, Any], span: tuple[float, float] = (0.0, 1.0)) -> None:
        """Begin `point`, which belongs to entry `number` of the plan, from 0. It is the `span` of that entry."""
        self._span = span
        self._last = replace(self._last, number=number + 1, point=point, results=[], point_done=False)

    def finished(self, results: list[Result]) -> None:
        """Send the final results of the point in hand."""
        self._send(results, 1.0, point_done=True)

    def say(self, message: str) -> None:
        """Send a message, if anyone follows the progress."""
        self._tell(replace(self._last, message=message, point_done=False))

    def warn(self, message: str) -> None:
        """Send a message that even a caller who follows no progress must hear."""
        if self._callback is None:
            warnings.warn(message, stacklevel=2)
        self.say(message)

    def _captured(self, update: Update) -> None:
        self._send(update.totals.results, update.fraction_done or 0.0, point_done=False)
        if self._first_capture is None:
            self._first_capture = (time.monotonic(), self._last.fraction)

    def _send(
        self, results: list[Result] | Callable[[], list[Result]], point_fraction: float, point_done: bool
    ) -> None:
        start, end = self._span
        entries_done = self._last.number - 1 + start + (end - start) * point_fraction
        fraction = entries_done / self._last.total
        self._last = replace(
            self._last,
            results=results,
            point_done=point_done,
            point_fraction=point_fraction,
            fraction=fraction,
            seconds_left=self._seconds_left(fraction),
        )
        self._tell(self._last)

    def _tell(self, progress: Progress) -> None:
        if self._callback is not None:
            with uncancellable():  # Whatever a user's callback does is not the campaign's to cancel.
                self._callback(progress)

    def _seconds_left(self, fraction: float) -> float | None:
        if self._first_capture is None:
            return None
        first_s, first_fraction = self._first_capture
        if fraction <= first_fraction:
            return None
        return (time.monotonic() - first_s) * (1 - fraction) / (fraction - first_fraction)

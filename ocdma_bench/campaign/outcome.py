"""What a campaign tells its caller, on the way and at the end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ocdma_bench.campaign.search import Sensitivity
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
        """Points left out because an earlier one on their curve had no errors."""
        self.sensitivities: list[Sensitivity] = []
        self.complete = False
        """False if it was stopped, and can be resumed."""


class CampaignInterrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM, with the points that had been finished."""

    def __init__(self, results: CampaignResults) -> None:
        super().__init__()
        self.results = results


@dataclass(frozen=True)
class Progress:
    """Sent after each capture, after each point, and with each message."""

    number: int
    """Of the point in hand (with a search, of the search), from 1."""
    total: int
    point: dict[str, Any]
    results: list[Result]
    """Of this point so far, by decoder."""
    point_done: bool
    """These results are final. A resumed campaign sends those from the file too."""
    point_fraction: float
    fraction: float
    seconds_left: float | None
    message: str | None = None
    """A warning, retry or failure, to be shown once."""


OnProgress = Callable[[Progress], None]

"""What a result holds. `Result` adds its forms as JSON, text and a table."""

from dataclasses import dataclass, field
from typing import Any, Literal

from ocdma_bench.notices import Hint
from ocdma_bench.statistics.diagnostics import Diagnostics
from ocdma_bench.statistics.intervals import Interval
from ocdma_bench.statistics.stopping import Verdict


@dataclass(frozen=True)
class UserResult:
    user: int
    """The user's number in the code, from 1."""
    bits: int
    errors: int
    ber: float
    ber_interval: Interval
    ngmi: float | None = None
    snr_db: float | None = None
    """This user's own SNR. It is None where the receiver that counted the run did not measure it."""


@dataclass(frozen=True, repr=False)
class ResultFields:
    """`docs/python-api.md` describes each attribute."""

    simulated: bool
    origin: str
    decoder: str
    length: int
    users: int
    bits: int
    errors: int
    ber: float
    ber_interval: Interval
    per_user: tuple[UserResult, ...]
    snr_db: float | None
    ebn0_db: float | None
    power_dbm: float | None
    frames: int
    frames_lost: int
    captures: int
    samples: int
    symbols: int
    distinct_symbols: int
    symbol_errors: int
    unproved: int
    stopped_by: str | None
    target_ber: float | None = None
    verdict: Verdict | None = None
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    hints: tuple[Hint, ...] = ()
    point: dict[str, Any] = field(default_factory=dict)
    family: str = "recursive"
    format: str = ""
    bit_rate_bps: float | None = None
    osnr_db: float | None = None
    ngmi: float | None = None
    channel: str | None = None
    receiver_version: int | None = None
    estimator: Literal["count", "importance"] = "count"
    bits_lost: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "format", self.format or f"{self.length}x{self.users}")
        if self.frames and not self.bits_lost:  # As an earlier version stored it.
            object.__setattr__(self, "bits_lost", self.bits * self.frames_lost // self.frames)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier version's pickle lacks the later attributes."""
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def ber_with_lost(self) -> float:
        """The BER if the bits of the lost frames were guessed."""
        share = self.bits_lost / (self.bits + self.bits_lost) if self.bits_lost else 0.0
        return (1 - share) * self.ber + share / 2

    @property
    def users_failing(self) -> list[int]:
        """The users whose interval lies wholly above the target, whatever the pooled verdict."""
        target = self.target_ber
        return [] if target is None else [user.user for user in self.per_user if user.ber_interval[0] > target]

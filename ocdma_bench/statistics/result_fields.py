"""What a result holds. `Result` adds its forms as JSON, text and a table, whose code needs these attributes."""

from dataclasses import dataclass, field
from typing import Any, Literal

from ocdma_bench.notices import Hint
from ocdma_bench.statistics.diagnostics import Diagnostics
from ocdma_bench.statistics.intervals import Interval
from ocdma_bench.statistics.stopping import Verdict


@dataclass(frozen=True)
class UserResult:
    """A `UserResult` is one user's share of a result."""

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
    """These are the attributes of a `Result`, with its counts pooled over all users.

    `docs/python-api.md` describes each of them.
    """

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
    """The symbols that remain if those of a payload that was sent again are counted once."""
    symbol_errors: int
    unproved: int
    """The symbols on which the `ml` decoder ran out of its budget, and so may have missed the nearest codeword."""
    stopped_by: str | None
    target_ber: float | None = None
    verdict: Verdict | None = None
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    hints: tuple[Hint, ...] = ()
    point: dict[str, Any] = field(default_factory=dict)
    """The swept settings, by "section.key"."""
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
        """Fill in the attributes that an earlier version did not store."""
        object.__setattr__(self, "format", self.format or f"{self.length}x{self.users}")
        if self.frames and not self.bits_lost:
            object.__setattr__(self, "bits_lost", self.bits * self.frames_lost // self.frames)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. One from an earlier version lacks the later attributes."""
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def ber_with_lost(self) -> float:
        """This is what the BER would be if the bits of the lost frames were guessed."""
        share = self.bits_lost / (self.bits + self.bits_lost) if self.bits_lost else 0.0
        return (1 - share) * self.ber + share / 2

    @property
    def users_failing(self) -> list[int]:
        """These are the users whose interval lies wholly above the target, whatever the pooled verdict."""
        if self.target_ber is None:
            return []
        return [user.user for user in self.per_user if user.ber_interval[0] > self.target_ber]

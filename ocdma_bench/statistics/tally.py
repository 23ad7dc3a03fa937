"""The error counter: whole-number sums that add exactly, so totals do not depend on who counted."""

from dataclasses import asdict, dataclass, fields
from itertools import zip_longest
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.notices import Hint, kinds_of
from ocdma_bench.statistics.diagnostics import Diagnostics
from ocdma_bench.statistics.gains import Gains

_NO_GAINS = Gains()
CLUSTER_SYMBOLS = 16
"""Neighbouring symbols that are judged together on a real link, where one error can cause the next."""
BLOCK_CLUSTERS = (8, 64, 512, 4096)
"""Clusters are also judged in blocks of these many, in which longer bursts show."""


@dataclass(frozen=True)
class Spread:
    """Sums over `groups` groups of n bits with e errors each, from which their scatter follows."""

    groups: int = 0
    ee: int = 0
    en: int = 0
    nn: int = 0

    def __add__(self, other: "Spread") -> "Spread":
        return Spread(self.groups + other.groups, self.ee + other.ee, self.en + other.en, self.nn + other.nn)


@dataclass(frozen=True)
class Tally:
    """Errors of one decoder over any number of captures."""

    user_errors: tuple[int, ...]
    user_squares: tuple[int, ...]
    """Per user, the sum over clusters of the squared error count."""
    symbols: int = 0
    distinct_symbols: int = 0
    symbol_errors: int = 0
    unproved: int = 0
    """Symbols for which a search ran out of budget."""
    clusters: Spread = Spread()
    captures: Spread = Spread()
    blocks: tuple[Spread, ...] = ()
    """One for each of `BLOCK_CLUSTERS`; none on a channel without memory."""
    bits_per_user: int = 1
    """In each symbol."""
    equivocation: tuple[int, ...] = ()
    """Per user, the sum from which the NGMI follows, if that was asked for."""
    spans: tuple[Spread, ...] = ()
    """Like `blocks`, but in order of time. A burst that outlasts the payload's period shows only in these."""
    gains: Gains = _NO_GAINS
    """The gains of the frames that were counted, which show whether the link fades. Empty without frames."""

    @classmethod
    def empty(cls, users: int) -> Self:
        return cls((0,) * users, (0,) * users)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        values: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in data.items()}
        values |= {key: Spread(**data[key]) for key in ("clusters", "captures")}
        values |= {key: tuple(Spread(**spread) for spread in data.get(key, ())) for key in ("blocks", "spans")}
        values["gains"] = Gains.from_dict(data.get("gains", {}))
        return cls(**values)

    @property
    def users(self) -> int:
        return len(self.user_errors)

    @property
    def user_bits(self) -> int:
        return self.symbols * self.bits_per_user

    @property
    def bits(self) -> int:
        return self.user_bits * self.users

    @property
    def errors(self) -> int:
        return sum(self.user_errors)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            tuple(a + b for a, b in zip(self.user_errors, other.user_errors, strict=True)),
            tuple(a + b for a, b in zip(self.user_squares, other.user_squares, strict=True)),
            self.symbols + other.symbols,
            self.distinct_symbols + other.distinct_symbols,
            self.symbol_errors + other.symbol_errors,
            self.unproved + other.unproved,
            self.clusters + other.clusters,
            self.captures + other.captures,
            tuple(a + b for a, b in zip_longest(self.blocks, other.blocks, fillvalue=Spread())),
            max(self.bits_per_user, other.bits_per_user),
            tuple(a + b for a, b in zip_longest(self.equivocation, other.equivocation, fillvalue=0)),
            tuple(a + b for a, b in zip_longest(self.spans, other.spans, fillvalue=Spread())),
            self.gains + other.gains,
        )


@dataclass(frozen=True)
class Score:
    """What the receiver made of one capture. Results are sums of these."""

    index: int
    utc: str
    samples: int
    frames: int
    """Frames that locked and were counted."""
    frames_lost: int
    tallies: dict[str, Tally]
    """By decoder; empty if no frame locked."""
    diagnostics: Diagnostics
    power_w: float | None = None
    retaken: int = 0
    """Records that the scope took for this capture, but that could not be read."""

    def to_dict(self) -> dict[str, Any]:
        """Return what a run file stores.

        The gains are the same for every decoder, and stand once beside the tallies, where earlier readers ignore them.
        """
        data: dict[str, Any] = asdict(self) | {"hint_kinds": kinds_of(self.diagnostics.get("hints", ()))}
        for tally in data["tallies"].values():
            data["gains"] = tally.pop("gains")
        return data

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        values = {known.name: data[known.name] for known in fields(cls) if known.name in data}
        shared = {"gains": data.get("gains", {})}
        values["tallies"] = {name: Tally.from_dict(tally | shared) for name, tally in data["tallies"].items()}
        if hints := data["diagnostics"].get("hints"):
            values["diagnostics"] = data["diagnostics"] | {"hints": Hint.restored(hints, data.get("hint_kinds"))}
        return cls(**values)


def count_errors(
    sent: NDArray[np.uint8],
    decoded: NDArray[np.uint8],
    *,
    users: int | None = None,
    cluster_symbols: int = CLUSTER_SYMBOLS,
    unproved: int = 0,
    period: int | None = None,
) -> Tally:
    """Tally one capture. `sent` is (N, B); `decoded` is (M, B), following `sent` round and round from its start.

    Column j is a bit of user j % `users`; by default each column is a user. Repeats of a symbol fall in one cluster,
    since a fault that depends on the pattern repeats with it. On a channel without memory, `cluster_symbols` can be 1.
    `period` is given where `sent` repeats within itself.
    """
    length, width = sent.shape
    users, period, symbols = users or width, period or length, len(decoded)
    if not symbols:
        return Tally.empty(users)
    distinct = min(period, symbols)
    wrong = np.concatenate(
        [
            np.flatnonzero(decoded[start : start + length] != sent[: symbols - start]) + start * width
            for start in range(0, symbols, length)
        ]
    )
    symbol, user = wrong // width, wrong % users
    cluster = symbol % length % period // cluster_symbols

    visits = symbols // length * _visits(length, period, distinct) + _visits(symbols % length, period, distinct)
    cluster_bits = width * _summed(visits, cluster_symbols)
    cells, cell_errors = np.unique(cluster * users + user, return_counts=True)
    user_squares = np.bincount(cells % users, weights=cell_errors**2, minlength=users).astype(np.int64)
    errors, bits = len(wrong), symbols * width
    block_sizes = BLOCK_CLUSTERS if cluster_symbols > 1 else ()
    blocks = tuple(_spread(cluster // size, _summed(cluster_bits, size)) for size in block_sizes)
    spans = tuple(_span(symbol, symbols, width, size) for size in BLOCK_CLUSTERS) if symbols > distinct else blocks
    return Tally(
        user_errors=tuple(np.bincount(user, minlength=users).tolist()),
        user_squares=tuple(user_squares.tolist()),
        symbols=symbols,
        distinct_symbols=distinct,
        symbol_errors=len(np.unique(symbol)),
        unproved=unproved,
        clusters=_spread(cluster, cluster_bits),
        captures=Spread(1, errors**2, errors * bits, bits**2),
        blocks=blocks,
        bits_per_user=width // users,
        spans=spans,
    )


def _spread(error_groups: NDArray[np.intp], n: NDArray[np.int64]) -> Spread:
    """From the group of each error, and the bits in each group."""
    e = np.bincount(error_groups, minlength=len(n))
    return Spread(len(n), int(e @ e), int(e @ n), int(n @ n))


def _span(error_symbols: NDArray[np.intp], symbols: int, width: int, clusters: int) -> Spread:
    """Of `symbols` symbols of `width` bits, cut in order of time into pieces as long as so many `clusters`."""
    size = clusters * CLUSTER_SYMBOLS
    return _spread(error_symbols // size, width * np.minimum(np.arange(symbols, 0, -size, dtype=np.int64), size))


def _summed(values: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    return np.add.reduceat(values, np.arange(0, len(values), size)) if size > 1 else values


def _visits(symbols: int, period: int, distinct: int) -> NDArray[np.int64]:
    """(distinct,) how often `symbols` in a row, from the start, pass each place of a period."""
    visits = np.full(distinct, symbols // period, dtype=np.int64)
    visits[: symbols % period] += 1
    return visits

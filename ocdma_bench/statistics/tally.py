"""The error counter. It keeps whole-number sums that add exactly, so totals do not depend on who counted.

A confidence interval needs to know how bursty the errors are, so they are also counted in groups of several sizes:

    cluster   a few neighbouring symbols of the payload, with all their repeats in the capture
    block     many clusters in a row
    span      as many symbols as a block has, but in order of time, so that repeats fall in different spans
    capture   all that one record of the scope holds

The names of the fields in this file are keys in run files.
"""

from dataclasses import asdict, dataclass, fields
from itertools import zip_longest
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray
from ocdma_bench.notices import Hint, kinds_of
from ocdma_bench.statistics.diagnostics import Diagnostics
from ocdma_bench.statistics.gains import Gains

_NO_GAINS = Gains()
CLUSTER_SYMBOLS = 16
"""So many neighbouring symbols make a cluster on a real link, where one error can cause the next."""
BLOCK_CLUSTERS = (8, 64, 512, 4096)
"""Blocks come in these sizes, counted in clusters. Longer bursts show in larger blocks."""


@dataclass(frozen=True)
class Spread:
    """Sums over groups of bits, from which the scatter of their error counts follows. A group has n bits, e wrong."""

    groups: int = 0
    ee: int = 0
    """The sum of e squared."""
    en: int = 0
    """The sum of e times n."""
    nn: int = 0
    """The sum of n squared."""

    def __add__(self, other: "Spread") -> "Spread":
        return Spread(self.groups + other.groups, self.ee + other.ee, self.en + other.en, self.nn + other.nn)


@dataclass(frozen=True)
class Tally:
    """The errors of one decoder in any number of captures. Tallies are added with the later captures on the right."""

    user_errors: tuple[int, ...]
    user_squares: tuple[int, ...]
    """For each user, the sum over clusters of the square of that user's errors in the cluster."""
    symbols: int = 0
    distinct_symbols: int = 0
    """The symbols that were counted, less the repeats within a capture."""
    symbol_errors: int = 0
    unproved: int = 0
    """The symbols for which the decoder's search ran out of budget."""
    clusters: Spread = Spread()
    captures: Spread = Spread()
    blocks: tuple[Spread, ...] = ()
    """There is one for each of `BLOCK_CLUSTERS`, and none on a channel without memory."""
    bits_per_user: int = 1
    """The bits that each user sends in a symbol."""
    equivocation: tuple[int, ...] = ()
    """For each user, the sum from which the NGMI follows. It is empty unless the NGMI was asked for."""
    spans: tuple[Spread, ...] = ()
    """These are like `blocks`, but in order of time. A burst that outlasts the payload's period shows only here."""
    gains: Gains = _NO_GAINS
    """The gains of the frames that were counted, which show whether the link fades. Empty without frames."""

    @classmethod
    def empty(cls, users: int) -> Self:
        return cls((0,) * users, (0,) * users)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Restore a tally from JSON. An older file lacks some keys, which then get their defaults."""
        values: dict[str, Any] = {key: tuple(item) if isinstance(item, list) else item for key, item in data.items()}
        for key in ("clusters", "captures"):
            values[key] = Spread(**data[key])
        for key in ("blocks", "spans"):
            values[key] = tuple(Spread(**spread) for spread in data.get(key, ()))
        values["gains"] = Gains.from_dict(data.get("gains", {}))
        return cls(**values)

    @property
    def users(self) -> int:
        return len(self.user_errors)

    @property
    def user_bits(self) -> int:
        """The bits that were counted for each user."""
        return self.symbols * self.bits_per_user

    @property
    def bits(self) -> int:
        return self.user_bits * self.users

    @property
    def errors(self) -> int:
        return sum(self.user_errors)

    def __add__(self, other: "Tally") -> "Tally":
        # The parts that an empty tally or an older file's lacks count as zero.
        return Tally(
            user_errors=tuple(a + b for a, b in zip(self.user_errors, other.user_errors, strict=True)),
            user_squares=tuple(a + b for a, b in zip(self.user_squares, other.user_squares, strict=True)),
            symbols=self.symbols + other.symbols,
            distinct_symbols=self.distinct_symbols + other.distinct_symbols,
            symbol_errors=self.symbol_errors + other.symbol_errors,
            unproved=self.unproved + other.unproved,
            clusters=self.clusters + other.clusters,
            captures=self.captures + other.captures,
            blocks=tuple(a + b for a, b in zip_longest(self.blocks, other.blocks, fillvalue=Spread())),
            bits_per_user=max(self.bits_per_user, other.bits_per_user),
            equivocation=tuple(a + b for a, b in zip_longest(self.equivocation, other.equivocation, fillvalue=0)),
            spans=tuple(a + b for a, b in zip_longest(self.spans, other.spans, fillvalue=Spread())),
            gains=self.gains + other.gains,
        )


@dataclass(frozen=True)
class Score:
    """A score is what the receiver and the error counter made of one capture. A result is a sum of scores."""

    index: int
    """The capture's number, from 0."""
    utc: str
    samples: int
    frames: int
    """The frames that locked and were counted."""
    frames_lost: int
    tallies: dict[str, Tally]
    """Each decoder's tally, by its name. There is none if no frame locked."""
    diagnostics: Diagnostics
    power_w: float | None = None
    retaken: int = 0
    """The records that the scope took for this capture, but that could not be read."""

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
        """Restore a score from a run file. Keys that this version does not know are ignored."""
        values = {field.name: data[field.name] for field in fields(cls) if field.name in data}
        gains = {"gains": data.get("gains", {})}
        values["tallies"] = {name: Tally.from_dict(tally | gains) for name, tally in data["tallies"].items()}
        if hints := data["diagnostics"].get("hints"):
            values["diagnostics"] = data["diagnostics"] | {"hints": Hint.restored(hints, data.get("hint_kinds"))}
        return cls(**values)


def count_errors(
    sent: BitArray,
    decoded: BitArray,
    *,
    users: int | None = None,
    cluster_symbols: int = CLUSTER_SYMBOLS,
    unproved: int = 0,
    period: int | None = None,
) -> Tally:
    """Return the tally of one capture.

    sent: the (N, B) bits of the payload, with a row for each symbol.
    decoded: the (M, B) bits that were received. They follow `sent` round and round from its start.
    users: column j is a bit of user j % `users`. By default each column is a user.
    cluster_symbols: the size of a cluster, which can be 1 on a channel without memory.
    period: the symbols after which `sent` repeats within itself, if it does.

    Repeats of a symbol fall in one cluster, since a fault that depends on the pattern repeats with it.
    """
    length, width = sent.shape
    users = users or width
    period = period or length
    symbols = len(decoded)
    if not symbols:
        return Tally.empty(users)
    distinct = min(period, symbols)

    # Each of these has an element for each wrong bit.
    wrong = _wrong_bits(sent, decoded)
    error_symbols = wrong // width
    error_users = wrong % users
    error_clusters = error_symbols % length % period // cluster_symbols

    whole_payloads, symbols_left = divmod(symbols, length)
    visits = whole_payloads * _visits(length, period, distinct) + _visits(symbols_left, period, distinct)
    cluster_bits = width * _summed(visits, cluster_symbols)

    blocks: tuple[Spread, ...] = ()
    if cluster_symbols > 1:
        blocks = tuple(_spread(error_clusters // size, _summed(cluster_bits, size)) for size in BLOCK_CLUSTERS)
    spans = blocks  # Where no symbol repeats, the order of the payload is the order of time.
    if symbols > distinct:
        spans = tuple(_span_spread(error_symbols, symbols, width, size * CLUSTER_SYMBOLS) for size in BLOCK_CLUSTERS)

    errors = len(wrong)
    bits = symbols * width
    return Tally(
        user_errors=tuple(np.bincount(error_users, minlength=users).tolist()),
        user_squares=_user_squares(error_clusters, error_users, users),
        symbols=symbols,
        distinct_symbols=distinct,
        symbol_errors=len(np.unique(error_symbols)),
        unproved=unproved,
        clusters=_spread(error_clusters, cluster_bits),
        captures=Spread(groups=1, ee=errors**2, en=errors * bits, nn=bits**2),
        blocks=blocks,
        bits_per_user=width // users,
        spans=spans,
    )


def _wrong_bits(sent: BitArray, decoded: BitArray) -> NDArray[np.intp]:
    """Return the flat indices of the bits of `decoded` that differ from `sent`, which is repeated to its length."""
    length, width = sent.shape
    indices = []
    for start in range(0, len(decoded), length):
        repeat = decoded[start : start + length]
        indices.append(np.flatnonzero(repeat != sent[: len(repeat)]) + start * width)
    return np.concatenate(indices)


def _user_squares(error_clusters: NDArray[np.intp], error_users: NDArray[np.intp], users: int) -> tuple[int, ...]:
    """Return `Tally.user_squares`, from the cluster and the user of each error."""
    cells, cell_errors = np.unique(error_clusters * users + error_users, return_counts=True)
    squares = np.bincount(cells % users, weights=cell_errors**2, minlength=users)
    return tuple(squares.astype(np.int64).tolist())


def _spread(error_groups: NDArray[np.intp], bits: NDArray[np.int64]) -> Spread:
    """Return the spread, from the group of each error and the number of bits in each group."""
    errors = np.bincount(error_groups, minlength=len(bits))
    return Spread(groups=len(bits), ee=int(errors @ errors), en=int(errors @ bits), nn=int(bits @ bits))


def _span_spread(error_symbols: NDArray[np.intp], symbols: int, width: int, span_symbols: int) -> Spread:
    """Return the spread of so many `symbols` of `width` bits, cut into spans. The last span may be shorter."""
    symbols_left = np.arange(symbols, 0, -span_symbols, dtype=np.int64)
    return _spread(error_symbols // span_symbols, width * np.minimum(symbols_left, span_symbols))


def _summed(values: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """Return the sum of each run of `size` values. The last run may be shorter."""
    if size == 1:
        return values
    return np.add.reduceat(values, np.arange(0, len(values), size))


def _visits(symbols: int, period: int, distinct: int) -> NDArray[np.int64]:
    """Return how often so many `symbols` in a row, from the start, pass each of a period's first `distinct` places."""
    visits = np.full(distinct, symbols // period, dtype=np.int64)
    visits[: symbols % period] += 1
    return visits

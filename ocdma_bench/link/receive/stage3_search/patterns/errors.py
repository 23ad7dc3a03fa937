"""Tests on a pattern's errors: whether they are what guessing would give, and whether they are the pattern's own.

Guessed symbols do not correlate with those that were sent. A symbol that is wrong in the pattern's file is wrong at
nearly every one of R repeats, which with an error rate p elsewhere happens by chance at fewer than

    period * (2 p)^(0.75 R)

places.
"""

import numpy as np

from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.common.filters import matches
from ocdma_bench.link.receive.stage3_search.patterns.known import LEAST_MATCH, Symbols

_MOST_COMPARED = 1 << 16
"""About so many symbols, from all through the count, are compared. That gives their correlation to 0.004."""
_RUNS = 16
"""They are taken in so many runs, since every n-th symbol of a periodic pattern could be the same one."""
_LEAST_REPEATS = 3
"""The pattern must come round so many times before an error is called its own."""
_NEARLY_EVERY = 0.75
"""The error must be there in over this share of the repeats."""
_MOST_CHANCE = 1e-3
"""Noise must be this unlikely to have made any such error."""


def refuse_chance(sent: Symbols, decided: Symbols) -> None:
    """Raise `NoLockError` if the (N,) `decided` symbols say little of those `sent`: for bits, from a BER of 0.35."""
    length = _MOST_COMPARED // _RUNS
    sent_runs = np.concatenate([run[:length] for run in np.array_split(sent, _RUNS)])
    decided_runs = np.concatenate([run[:length] for run in np.array_split(decided, _RUNS)])
    (match,), _ = matches(decided_runs, sent_runs)
    if match < LEAST_MATCH and not np.array_equal(sent_runs, decided_runs):
        raise NoLockError(
            "no lock: the decisions are hardly better than guesses, so there is no BER. Check the pattern, the chip "
            "rate, and that the signal is on-off keying or PAM."
        )


def fixed_errors(sent: Symbols, decided: Symbols, period: int) -> int:
    """Return how many places of the pattern are wrong at nearly every repeat in (N,) `sent`, as a typing slip is."""
    repeats = len(sent) // period
    if repeats < _LEAST_REPEATS:
        return 0
    count = repeats * period
    times_wrong = (sent[:count] != decided[:count]).reshape(repeats, period).sum(axis=0)
    is_fixed = times_wrong > _NEARLY_EVERY * repeats
    error_rate = times_wrong[~is_fixed].sum() / count
    by_chance = period * min(2 * error_rate, 1.0) ** (_NEARLY_EVERY * repeats)
    return int(is_fixed.sum()) if by_chance <= _MOST_CHANCE else 0

"""Confidence intervals for a BER whose errors come in bursts.

Independent errors would call for the Clopper-Pearson interval. Bursts make the error count vary more than that allows.
The *inflation* is the ratio of the two variances, and is about the size of the burst that a typical error is in. Errors
and bits are divided by it before the interval is taken.

The inflation is measured by the method of batch means, from the scatter of the error counts between groups of symbols.
Short groups, the *clusters*, show the errors that one wrong symbol brings with it. Longer blocks and whole captures
show the link's *memory*: long bursts and drift.

An interval misses the true BER with probability `alpha`. `docs/statistics.md` gives the steps, and how well they hold.
"""

import math
from functools import lru_cache

from scipy import special

from ocdma_bench.statistics.tally import Spread, Tally

Interval = tuple[float, float]

ALPHA = 0.05
"""Every interval that a user sees is a 95 % interval."""

_SIGNIFICANCE = 1e-3
"""Scatter that chance explains more often than this does not widen an interval."""
_FEW_CLUSTERS = 60
"""With fewer clusters, their scatter is itself too uncertain to be taken at its word."""
_LEAST_FREEDOM = 5
"""With fewer degrees of freedom, Student's t would widen an interval beyond use."""


def pooled_interval(tally: Tally, alpha: float = ALPHA) -> Interval:
    """Return the two-sided interval for the BER of all users together."""
    inflation = _with_memory(_cluster_inflation(tally, alpha), tally, alpha)
    return _beta_interval(tally.errors, tally.bits, alpha, inflation, least_burst=wrong_word_errors(tally.users))


def user_intervals(tally: Tally, alpha: float = ALPHA) -> list[Interval]:
    """Return each user's Clopper-Pearson interval, widened where that user's errors cluster or the link drifts."""
    in_clusters = _inflation(tally.clusters, tally.errors, tally.bits)
    # Drift or a long burst moves every user's BER by the same factor. This is the variance of that factor.
    drift_variance = (_with_memory(in_clusters, tally, alpha) - in_clusters) / max(tally.errors, 1)
    bits = tally.user_bits
    bits_in_a_cluster = tally.clusters.nn / (tally.bits * tally.users)
    intervals = []
    for errors, squares in zip(tally.user_errors, tally.user_squares, strict=True):
        inflation = 1.0 + drift_variance * errors
        # These are the pairs of this user's errors that share a cluster, and the number that chance would give.
        pairs = (squares - errors) // 2
        chance_pairs = errors * (errors - 1) / 2 * (bits_in_a_cluster - 1) / max(bits - 1, 1)
        if pairs > chance_pairs and special.pdtrc(pairs - 1, chance_pairs) < _SIGNIFICANCE:
            inflation += 2 * (pairs - chance_pairs) / errors
        intervals.append(_beta_interval(errors, bits, alpha, inflation))
    return intervals


def memory_widening(tally: Tally, alpha: float = ALPHA) -> float:
    """Return about how many times as wide long bursts or drift make the pooled interval."""
    in_clusters = _cluster_inflation(tally, alpha)
    return math.sqrt(_with_memory(in_clusters, tally, alpha) / in_clusters)


def most_lost(bits: int, bits_lost: int, losses: int, alpha: float = ALPHA) -> float:
    """Return an upper bound on the share of bits that the link loses.

    `bits` were counted, and `bits_lost` more went in so many separate `losses`, each of which is one burst.
    """
    if not bits_lost:
        return 0.0
    _, high = _beta_interval(bits_lost, bits + bits_lost, alpha, inflation=max(bits_lost / losses, 1.0))
    return high


def with_lost(interval: Interval, share: float) -> Interval:
    """Return the `interval` of the counted bits, reaching up to the BER with a `share` of all bits guessed."""
    low, high = interval
    return low, max(high, (1 - share) * high + share / 2)


def wrong_word_errors(users: int) -> float:
    """Return about how many bits are wrong in a wrong word that is picked at random: those of half the users."""
    return (users + 1) / 2


def _beta_interval(errors: int, bits: int, alpha: float, inflation: float, least_burst: float = 1.0) -> Interval:
    """Return the Clopper-Pearson interval of the counts divided by `inflation`.

    Its upper end allows for one more burst than was seen, whose size is the inflation, but at least `least_burst`.
    """
    correct = bits - errors
    low = 0.0
    if errors:
        low = special.betaincinv(errors / inflation, correct / inflation + 1, alpha / 2)
    high = 1.0
    if correct:
        unseen_burst = max(least_burst, inflation)
        inflation_with_it = (inflation * errors + unseen_burst**2) / (errors + unseen_burst)
        bursts = (errors + unseen_burst) / inflation_with_it
        high = special.betaincinv(bursts, correct / inflation_with_it, 1 - alpha / 2)
    return float(low), float(max(high, errors / bits))


def _inflation(spread: Spread, errors: int, bits: int) -> float:
    """Return the inflation that the scatter between one size of groups shows. It is never below 1."""
    if spread.groups < 2 or errors in (0, bits):
        return 1.0
    ber = errors / bits
    scatter = spread.ee - 2 * ber * spread.en + ber**2 * spread.nn  # The sum over groups of (e - ber n) squared.
    return max(1.0, scatter * spread.groups / (spread.groups - 1) / (errors * (1 - ber)))


@lru_cache(maxsize=64)
def _student(freedom: float, alpha: float) -> float:
    """Return the factor that allows for a variance having been estimated with only so many degrees of freedom."""
    return float((special.stdtrit(freedom, 1 - alpha / 2) / special.ndtri(1 - alpha / 2)) ** 2)


def _cluster_inflation(tally: Tally, alpha: float) -> float:
    """Return the inflation that the clusters show, with an allowance if they are few."""
    clusters = tally.clusters.groups
    inflation = _inflation(tally.clusters, tally.errors, tally.bits)
    if not tally.errors or clusters >= _FEW_CLUSTERS:
        return inflation
    if clusters < 2:  # One cluster alone shows no scatter.
        return wrong_word_errors(tally.users)
    # The allowance need not go beyond the case that all the errors were one burst.
    return min(inflation * _student(clusters - 1, alpha), max(inflation, tally.errors))


def _with_memory(inflation: float, tally: Tally, alpha: float) -> float:
    """Return `inflation`, raised for long bursts and drift, whether they follow the payload or the clock."""
    along_the_payload = _batch_means(inflation, (*tally.blocks, tally.captures), tally, alpha)
    in_time = _batch_means(inflation, (*tally.spans, tally.captures), tally, alpha)
    return max(along_the_payload, in_time)


def _batch_means(inflation: float, spreads: tuple[Spread, ...], tally: Tally, alpha: float) -> float:
    """Return `inflation`, raised to that of ever longer groups wherever the shorter ones do not explain it."""
    errors = tally.errors
    bits = tally.bits
    explained = inflation
    last_size_showed_bursts = False
    for spread in spreads:
        freedom = spread.groups - 1
        between_groups = _inflation(spread, errors, bits)
        shows_bursts = _exceeds_chance(between_groups, explained, freedom)
        # Bursts that show in one size of block are cut by its edges, so the next size counts without a test.
        if shows_bursts or (last_size_showed_bursts and freedom >= _LEAST_FREEDOM):
            # Only the blocks that hold a burst tell of the bursts' size.
            bursts = max(errors / between_groups, _LEAST_FREEDOM)
            explained = max(explained, between_groups)
            inflation = max(inflation, between_groups * _student(min(freedom, bursts), alpha))
        last_size_showed_bursts = shows_bursts
    return inflation


def _exceeds_chance(measured: float, expected: float, freedom: int) -> bool:
    """Return whether a variance is significantly above the expected one, by the chi-square test."""
    if freedom < 1 or measured <= expected:
        return False
    return bool(special.chdtrc(freedom, freedom * measured / expected) < _SIGNIFICANCE)

"""The training sequence of a pattern: its first usable chips, which the chain takes as it takes a frame's header.

    chip mean = gain * level + offset

is fitted over them, which gives the signal's size and polarity. If there are none, the likely cause is named.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ocdma_bench.aliases import Float32Array
from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.common.filters import matches
from ocdma_bench.link.receive.common.layout import MAX_FEEDBACK, PIECE_CHIPS, Layout
from ocdma_bench.link.receive.common.repeats import fair_limits
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search import no_lock
from ocdma_bench.link.receive.stage3_search.frames import HeaderLock
from ocdma_bench.link.receive.stage3_search.patterns.account import (
    GUARD_CHIPS,
    OUT_OF_STEP,
    WHOLE_PERIODS,
    Training,
    choose_training,
)
from ocdma_bench.link.receive.stage3_search.patterns.alignment import Stretch, pattern_correlation
from ocdma_bench.link.receive.stage3_search.patterns.known import ListedPattern, Pattern, unit_of
from ocdma_bench.link.receive.stage3_search.patterns.period import other_period

EDGE_CHIPS = 8
"""So many chips are left out at each end, where the filters reach beyond the record."""
_TRAINING_SHARE = 0.25
"""At most this share of a record is trained on, so that most of it is counted."""
_MOST_TRAINING_CHIPS = 20_000
"""At most so many chips are trained on. The measured 56 GBd PON records then decode without an error."""
_SEARCHED_CHIPS = 1 << 21
"""The training is looked for in so many first chips, which bounds the time and memory that a long record takes."""


@dataclass(frozen=True, eq=False)
class PatternHeader:
    """The `training`, and the `layout` and `lock` that describe it to the chain."""

    training: Training
    layout: Layout
    lock: HeaderLock
    steady_chips: int
    """So many chips after the training are read apart from the rest, which may be dark or idle."""


def find_header(sampler: Sampler, spectral: Clock, pattern: Pattern, search: bool) -> PatternHeader:
    """Find the training. Without `search`, the record is taken to begin with the pattern.

    Raises `NoLockError`, with the likely cause, if the record does not hold the pattern.
    """
    means = raw_chips(sampler)
    wanted = training_chips(sampler)
    if search:
        training = _searched_training(sampler, spectral, pattern, means)
    else:
        training = Training(Stretch(0, wanted, pattern.from_phase(EDGE_CHIPS, wanted)), len(means) - wanted, 0)
    known = training.known
    chips_left = _inner_chips(sampler) - known.stop
    if chips_left <= 0:
        raise NoLockError(OUT_OF_STEP)

    (match,), size_ratio = matches(means[known.start : known.stop], known.sent)
    lock = HeaderLock(EDGE_CHIPS + known.start, gain=float(match) * size_ratio or 1.0, match=1.0)
    steady_chips = max(training.steady_chips, GUARD_CHIPS)
    layout = layout_of(known, pattern, min(steady_chips, chips_left, PIECE_CHIPS))
    return PatternHeader(training, layout, lock, steady_chips)


def raw_chips(sampler: Sampler, most: int = _SEARCHED_CHIPS) -> Float32Array:
    """Return (N,) the means of up to `most` chips, from chip EDGE_CHIPS on."""
    return sampler.means(EDGE_CHIPS, min(_inner_chips(sampler), most))


def training_chips(sampler: Sampler) -> int:
    """Return how many chips of this record are to be trained on."""
    return min(_MOST_TRAINING_CHIPS, int(_TRAINING_SHARE * _inner_chips(sampler)))


def match_of(pattern: Pattern, sampler: Sampler) -> float:
    """Return how well the record's first chips correlate with the pattern, from 0 to 1, and 0 if it is absent."""
    return pattern_correlation(pattern, raw_chips(sampler, 2 * _MOST_TRAINING_CHIPS))


def layout_of(known: Stretch, pattern: Pattern, payload_chips: int) -> Layout:
    """Describe the `known` chips as a header, with so many unknown ones after it."""
    header = known.sent.astype(np.float64)
    training = header[MAX_FEEDBACK:]
    if training.min() == training.max():
        raise NoLockError("no lock: the pattern does not change during the training. Use one with shorter runs.")
    max_lag, max_products = fair_limits(training, pattern.period)
    return Layout(
        header=header,
        training_start=MAX_FEEDBACK,
        typical_start=MAX_FEEDBACK,
        payload_chips=payload_chips,
        postamble=np.zeros(0),
        top=pattern.top,
        means=training.mean(keepdims=True),
        variances=training.var(keepdims=True),
        peaks=np.array([pattern.top], dtype=np.float32),
        bits_per_symbol=pattern.top.bit_length(),
        max_lag=max_lag,
        max_products=max_products,
        period_chips=pattern.period,
    )


def _inner_chips(sampler: Sampler) -> int:
    return max(sampler.clock.count(sampler.record.size) - 2 * EDGE_CHIPS, 0)


def _searched_training(sampler: Sampler, spectral: Clock, pattern: Pattern, means: Float32Array) -> Training:
    period = other_period(means, pattern.period) if isinstance(pattern, ListedPattern) else None
    if period:
        advice = (
            f"The record repeats every {period:,} {unit_of(pattern)}s, but the pattern has {pattern.period:,}. "
            f"{WHOLE_PERIODS}"
        )
    elif training := choose_training(pattern, means, training_chips(sampler)):
        return training
    else:
        advice = "Check the pattern or PRBS order."
    mismatch = f"it is not this pattern. {advice}"
    raise NoLockError(no_lock.explain(sampler.record, spectral, partial(match_of, pattern), mismatch))

"""Timing and search for a pattern: the stretch of it that serves as a header, and the clock that goes with it."""

from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.common.filters import Float32Array, matches
from ocdma_bench.link.receive.common.layout import MAX_FEEDBACK, PIECE_CHIPS, Layout
from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage1_timing.spectral import nominal_rate, recover_clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search import aided_timing, no_lock
from ocdma_bench.link.receive.stage3_search.clock_choice import samplers
from ocdma_bench.link.receive.stage3_search.frames import HeaderLock
from ocdma_bench.link.receive.stage3_search.patterns.alignment import (
    LEAST_CHIPS,
    Stretch,
    other_period,
    pattern_correlation,
    pattern_ends,
    stretches,
)
from ocdma_bench.link.receive.stage3_search.patterns.known import ListedPattern, Pattern
from ocdma_bench.link.receive.stage3_search.patterns.multilevel import bits_of_symbols
from ocdma_bench.link.receive.stage4_equaliser.span import fair_limits
from ocdma_bench.settings.receiver import ReceiverSettings

EDGE_CHIPS = 8
"""Left out at each end, where the filters reach beyond the record."""
OUT_OF_STEP = (
    "no lock: the pattern is there, but the record does not stay in step with it. Look for dropouts, gaps or an "
    "unsteady clock, and check the pattern."
)
WHOLE_PERIODS = "Its file must hold whole periods, with nothing missing or added."
_SHORTEST_RECORD = 600
_TRAINING_CHIPS = 20000
_ENOUGH_CHIPS = 4000
"""A shorter training is made up for by decisions, so no later stretch is preferred, and no earlier chip left out."""
_DARK_SHARE = 0.7
_GUARD_CHIPS = 512
"""Left out on each side of a gap, where the clock and the filters are upset."""
_LOOK_CHIPS = 1 << 21
"""The header is looked for in so many."""
_LOOK_STRETCHES = 50


@dataclass(frozen=True, eq=False)
class PatternHeader:
    layout: Layout
    lock: HeaderLock
    skipped: int
    """Chips before it that were not in step for long enough. Those before a pattern that is sent once do not count."""
    steady_chips: int
    """Chips after it that seem to be in step. They are read apart from the rest, which may be dark or idle."""


def synchronise(
    record: Samples, samples_per_chip: float, pattern: Pattern, options: ReceiverSettings
) -> tuple[Sampler, PatternHeader]:
    """Raises `NoLockError`, with the likely cause, if the record does not hold the pattern."""
    samples_per_chip = nominal_rate(samples_per_chip)
    if record.size < _SHORTEST_RECORD * samples_per_chip:
        raise NoLockError(
            f"no lock: the record is too short. It spans {record.size / samples_per_chip:.0f} symbols; capture at "
            f"least {_SHORTEST_RECORD}, and check the symbol rate (frame.chip_rate_hz)."
        )
    spectral = recover_clock(record, samples_per_chip)
    sampler, match = samplers(record, spectral, options)[0], partial(_match, pattern)
    # Every second or fourth bit of a PRBS is that PRBS again, so `other_octave` and the training tell its levels.
    misread = (
        isinstance(pattern, ListedPattern) and not pattern.is_prbs and bits_of_symbols(pattern, sampler, match(sampler))
    )
    if cause := misread or no_lock.other_octave(sampler, match):
        raise NoLockError(cause)
    if sampler.clock.method == aided_timing.METHOD:
        # At the stated rate the record soon slips, but the pattern's continuation is known all the same.
        first = next(stretches(pattern, _means(sampler)), None)
        if first is not None:
            known = Stretch(first.start, first.start + _training_chips(sampler), first.onward)
            sampler = sampler.with_clock(
                aided_timing.aided_clock(sampler, _layout(known, pattern, 0), [EDGE_CHIPS + known.start])
            )
    return sampler, _header(sampler, spectral, pattern, options)


def guarded(stretch: Stretch, count: int) -> Stretch:
    """`stretch` without what is next to a gap, in a record of `count` chips."""
    after_gap, before_gap = stretch.start > 0, stretch.stop < count
    return stretch.within(stretch.start + after_gap * _GUARD_CHIPS, stretch.stop - before_gap * _GUARD_CHIPS)


def _count(sampler: Sampler) -> int:
    return max(sampler.clock.count(sampler.record.size) - 2 * EDGE_CHIPS, 0)


def _training_chips(sampler: Sampler) -> int:
    return min(_TRAINING_CHIPS, _count(sampler) // 4)


def _means(sampler: Sampler, most: int = _LOOK_CHIPS) -> Float32Array:
    return sampler.means(EDGE_CHIPS, min(_count(sampler), most))


def _match(pattern: Pattern, sampler: Sampler) -> float:
    return pattern_correlation(pattern, _means(sampler, 2 * _TRAINING_CHIPS))


def _header(sampler: Sampler, spectral: Clock, pattern: Pattern, options: ReceiverSettings) -> PatternHeader:
    means, wanted = _means(sampler), _training_chips(sampler)
    period = None if pattern.is_prbs else other_period(means, pattern.period)
    found: Stretch | None
    if not options.search:
        found, skipped = Stretch(0, len(means), pattern.from_phase(EDGE_CHIPS, wanted)), 0
    else:
        found, skipped = (None, 0) if period else _steadiest(pattern, means, wanted)
    if found is None:
        unit = "bit" if pattern.top == 1 else "symbol"
        mismatch = "it is not this pattern. " + (
            f"The record repeats every {period:,} {unit}s, but the pattern has {pattern.period:,}. {WHOLE_PERIODS}"
            if period
            else "Check the pattern or PRBS order."
        )
        raise NoLockError(no_lock.explain(sampler.record, spectral, lambda each: _match(pattern, each) > 0, mismatch))
    known = found.within(0, min(found.start + wanted, guarded(found, len(means)).stop))
    if len(known) < min(wanted, LEAST_CHIPS) or known.stop >= _count(sampler):
        raise NoLockError(OUT_OF_STEP)
    (match,), ratio = matches(means[known.start : known.stop], known.sent)
    steady = max(found.stop - known.stop, _GUARD_CHIPS)
    layout = _layout(known, pattern, min(steady, _count(sampler) - known.stop, PIECE_CHIPS))
    lock = HeaderLock(EDGE_CHIPS + known.start, float(match) * ratio or 1.0, 1.0)
    return PatternHeader(layout, lock, skipped, steady)


def _steadiest(pattern: Pattern, means: Float32Array, wanted: int) -> tuple[Stretch | None, int]:
    """The first stretch that is long enough to train on, or else the longest, and the chips lost before it.

    None are lost if the record was in lock until then, or idle before a pattern that is sent once.
    """
    best, most, lost, first = None, 0, 0, None
    for stretch in islice(stretches(pattern, means), _LOOK_STRETCHES):
        safe, in_lock = guarded(stretch, len(means)), False
        if first is not None and first.start == 0 and first.is_in_phase_with(stretch):
            # A burst that outlasts the training's share of the record would have been counted, so it is not hidden.
            gap, signal = means[first.stop - 1 : stretch.start + 1], means[stretch.start : stretch.stop]
            in_lock = safe.start <= wanted and not _is_dark(gap, signal)
        if first is None and isinstance(pattern, ListedPattern) and pattern.period > 2 * wanted:
            ends = pattern_ends(pattern, stretch)
            if in_lock := bool(ends and 0 < ends[0] < stretch.start + _GUARD_CHIPS and ends[0] + wanted < stretch.stop):
                safe = safe.within(ends[0], safe.stop)
        first = first or stretch
        if best is None or len(safe) > most:
            best, most, lost = stretch.within(safe.start, stretch.stop), len(safe), 0 if in_lock else safe.start
        if most >= min(wanted, _ENOUGH_CHIPS):
            break
    return best, lost


def _is_dark(gap: Float32Array, signal: Float32Array) -> bool:
    return bool(gap.var() < _DARK_SHARE * signal.var())


def _layout(known: Stretch, pattern: Pattern, payload_chips: int) -> Layout:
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
    )

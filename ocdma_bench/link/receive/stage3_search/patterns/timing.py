"""Timing recovery for a pattern: square-law timing, take by take if need be, or data-aided timing on its first chips.

The stated chip rate is checked here too. With c(r) the correlation of the pattern with the record read at the rate r,
the stated rate is refused if c is plainly greater at another.
"""

from functools import partial

from ocdma_bench.errors import InputError, NoLockError
from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage1_timing.spectral import nominal_rate, recover_clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search import aided_timing, no_lock
from ocdma_bench.link.receive.stage3_search.clock_choice import samplers
from ocdma_bench.link.receive.stage3_search.patterns.alignment import Stretch, stretches
from ocdma_bench.link.receive.stage3_search.patterns.header import (
    EDGE_CHIPS,
    layout_of,
    match_of,
    raw_chips,
    training_chips,
)
from ocdma_bench.link.receive.stage3_search.patterns.known import Pattern
from ocdma_bench.link.receive.stage3_search.patterns.takes import AlignedTakes, find_takes
from ocdma_bench.settings.receiver import ReceiverSettings

_SHORTEST_RECORD_CHIPS = 600
"""A record needs so many chips: the spectral clock needs 532, and a quarter of them must train the equaliser."""


def spectral_clock(record: Samples, samples_per_chip: float, pattern: Pattern) -> Clock:
    """Return the clock of the record's spectral line, or name the true rate if it cannot be read at the stated one."""
    try:
        return recover_clock(record, _checked_rate(record, samples_per_chip))
    except (InputError, NoLockError):
        cause = no_lock.wrong_rate(record, samples_per_chip, partial(match_of, pattern))
        if cause is None:
            raise
        raise NoLockError(cause) from None


def blind_sampler(record: Samples, spectral: Clock, options: ReceiverSettings) -> Sampler:
    """Return the best sampler that needs no known chips."""
    takes = find_takes(record, spectral) if options.timing == "auto" else None
    if takes is None:
        return samplers(record, spectral, options)[0]
    return Sampler(AlignedTakes(record, takes), takes.steady, options.resampling)


def aided_sampler(sampler: Sampler, pattern: Pattern) -> Sampler:
    """Return `sampler`, timed by the pattern's first chips if its spectral line was too weak to go by."""
    if sampler.clock.method != aided_timing.METHOD:
        return sampler
    first = next(stretches(pattern, raw_chips(sampler)), None)
    if first is None:
        return sampler
    # At the stated rate the record soon slips, but the pattern's continuation is known all the same.
    known = Stretch(first.start, first.start + training_chips(sampler), first.onward)
    clock = aided_timing.aided_clock(sampler, layout_of(known, pattern, 0), [EDGE_CHIPS + known.start])
    return sampler.with_clock(clock)


def clock_as_saved(sampler: Sampler) -> Clock:
    """Return where the sampler's chips lie in the samples as they were saved, for pictures of them."""
    if isinstance(sampler.record, AlignedTakes):
        return sampler.record.takes.clock()
    return sampler.clock


def _checked_rate(record: Samples, samples_per_chip: float) -> float:
    samples_per_chip = nominal_rate(samples_per_chip)
    if record.size < _SHORTEST_RECORD_CHIPS * samples_per_chip:
        raise NoLockError(
            f"no lock: the record is too short. It spans {record.size / samples_per_chip:.0f} symbols; capture at "
            f"least {_SHORTEST_RECORD_CHIPS}, and check the symbol rate (frame.chip_rate_hz)."
        )
    return samples_per_chip

"""The account of a pattern's chips: which train the receiver, which are counted, and which are lost.

    | idle | training | counted | guard  gap  guard | counted | idle |
           '------------------- transmission -------------------'

1. The transmission is the whole record, unless the pattern was sent once. Idle chips, and a guard after them in
   which the clock settles, are neither counted nor lost.
2. A chip of the transmission is usable if it is in step with the pattern, and not in the guard beside a gap.
3. The first usable chips are the training, and all usable chips after them are counted. So

    lost = transmission - training - counted

`choose_training` applies these rules to the raw chips, and `settle` to the equalised ones, in which slips show better.
"""

from dataclasses import dataclass, replace
from itertools import islice

from ocdma_bench.aliases import Float32Array
from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.stage3_search.patterns.alignment import (
    BLUR_CHIPS,
    LEAST_CHIPS,
    DarkTest,
    Stretch,
    in_lock,
    stretches,
)
from ocdma_bench.link.receive.stage3_search.patterns.known import ListedPattern, Pattern

OUT_OF_STEP = (
    "no lock: the pattern is there, but the record does not stay in step with it. Look for dropouts, gaps or an "
    "unsteady clock, and check the pattern."
)
WHOLE_PERIODS = "Its file must hold whole periods, with nothing missing or added."

GUARD_CHIPS = 512
"""So many chips are left out on each side of a gap. The clock is measured in blocks of 144, and a gap upsets a few."""
_ENOUGH_TRAINING_CHIPS = 4000
"""The first stretch with so many usable chips is trained on, since decisions make up for a shorter training."""
_MOST_STRETCHES = 50
"""A record that falls into so many stretches does not stay in step, and gets no BER."""
_DARK_SHARE = 0.7
"""Raw chips with less than this share of the signal's variance are dark. Noise alone has 0.2 at an SNR of 12 dB."""


@dataclass(frozen=True, eq=False)
class Training:
    """The training is the start of a stretch of raw chips."""

    known: Stretch
    steady_chips: int
    """So many chips after it seem to be in step too."""
    lost_before: int
    """So many chips of the transmission were lost before it."""


@dataclass(frozen=True, eq=False)
class Account:
    """The account of a record, whose chips are numbered from the first of the training."""

    counted: list[Stretch]
    gaps: int
    """The lock was lost in so many places."""
    lost_chips: int
    idle_chips: int
    """So many chips follow the end of a pattern that was sent once."""


def choose_training(pattern: Pattern, means: Float32Array, wanted: int) -> Training | None:
    """Choose up to `wanted` of the (N,) raw chip `means`: from the first stretch that has enough, or else the longest.

    Returns None if the pattern is nowhere in them.
    """
    enough = min(wanted, _ENOUGH_TRAINING_CHIPS)
    in_step: list[Stretch] = []
    for stretch in islice(stretches(pattern, means), _MOST_STRETCHES):
        in_step.append(stretch)
        transmission, usable = _usable(pattern, in_step, len(means))
        if len(usable[-1]) >= enough:
            break
    if not in_step:
        return None

    best = max(range(len(usable)), key=lambda index: len(usable[index]))
    wanted = min(wanted, len(transmission) // 2)  # A short pattern between long idle stretches leaves some to count.
    known = usable[best].within(0, usable[best].start + wanted)
    if len(known) < min(wanted, LEAST_CHIPS):
        raise NoLockError(OUT_OF_STEP)
    # A burst within the training's share of the record would not have been counted anyway, so it loses nothing.
    is_excused = best > 0 and known.start <= wanted and _is_only_a_burst(in_step[0], in_step[best], means)
    lost_before = 0 if is_excused else known.start - transmission.start
    return Training(known, in_step[best].stop - known.stop, lost_before)


def follow(pattern: Pattern, chips: Float32Array, is_dark: DarkTest) -> list[Stretch]:
    """Return the stretches of the (N,) equalised `chips` that are in lock with the pattern."""
    in_step = list(islice(in_lock(pattern, chips, is_dark), _MOST_STRETCHES))
    if not 0 < len(in_step) < _MOST_STRETCHES:
        raise NoLockError(OUT_OF_STEP)
    if not _may_loop(pattern, in_step) and any(_ends_with_pattern(pattern, stretch) for stretch in in_step[:-1]):
        raise NoLockError(f"no lock: the record follows the pattern to its end, but not past it. {WHOLE_PERIODS}")
    return in_step


def settle(pattern: Pattern, in_step: list[Stretch], chips: int, training: Training) -> Account:
    """Account for so many `chips` from the first of the `training` on, of which these stretches are `in_step`."""
    trained = len(training.known)
    transmission, usable = _usable(pattern, in_step, chips)
    after_training = [stretch.within(trained, chips) for stretch in usable]
    counted = [stretch for stretch in after_training if len(stretch)]
    if not counted:
        raise NoLockError(OUT_OF_STEP)

    gaps = len(counted) - 1
    if training.lost_before or counted[0].start > trained:
        gaps += 1
    if counted[-1].stop < transmission.stop:
        gaps += 1
    lost_chips = training.lost_before + transmission.stop - trained - sum(map(len, counted))
    return Account(counted, gaps, lost_chips, chips - transmission.stop)


def _usable(pattern: Pattern, in_step: list[Stretch], chips: int) -> tuple[range, list[Stretch]]:
    """Apply rules 1 and 2 to a record of so many `chips`. Returns the transmission, and each stretch's usable part."""
    transmission, in_step = _transmission(pattern, in_step, chips)
    usable = []
    for stretch in in_step:
        start = stretch.start + GUARD_CHIPS if stretch.start > transmission.start else transmission.start
        stop = stretch.stop - GUARD_CHIPS if stretch.stop < transmission.stop else transmission.stop
        usable.append(stretch.within(start, stop))
    return transmission, usable


def _transmission(pattern: Pattern, in_step: list[Stretch], chips: int) -> tuple[range, list[Stretch]]:
    """Return the chips during which the pattern was sent, and `in_step` with the last stretch ending where it does."""
    if _may_loop(pattern, in_step):
        return range(chips), in_step
    first = in_step[0]
    last = in_step[-1]
    start = 0
    stop = chips
    restarts = _restarts(pattern, first)
    if restarts and restarts[0] <= first.start + BLUR_CHIPS:
        start = max(restarts[0], first.start + GUARD_CHIPS if first.start else 0)
    if _ends_with_pattern(pattern, last):
        stop = min(_restarts(pattern, last)[-1], chips)
        last = replace(last, stop=stop)
    return range(start, stop), [*in_step[:-1], last]


def _may_loop(pattern: Pattern, in_step: list[Stretch]) -> bool:
    """Tell whether the pattern is a PRBS, which has no end, or a stretch runs on in step past the pattern's end."""
    if not isinstance(pattern, ListedPattern):
        return True
    return any(
        stretch.start + BLUR_CHIPS < restart < stretch.stop - BLUR_CHIPS
        for stretch in in_step
        for restart in _restarts(pattern, stretch)
    )


def _ends_with_pattern(pattern: Pattern, stretch: Stretch) -> bool:
    restarts = _restarts(pattern, stretch)
    return bool(restarts) and restarts[-1] >= stretch.stop - BLUR_CHIPS


def _restarts(pattern: Pattern, stretch: Stretch) -> range:
    """Return the chips, in `stretch` or within BLUR_CHIPS of it, at which a listed pattern ends and may begin again."""
    assert isinstance(pattern, ListedPattern)
    restart = stretch.start - pattern.phase(stretch.sent[: pattern.period])
    earliest = stretch.start - BLUR_CHIPS
    return range(earliest + (restart - earliest) % pattern.period, stretch.stop + BLUR_CHIPS + 1, pattern.period)


def _is_only_a_burst(first: Stretch, later: Stretch, means: Float32Array) -> bool:
    """Tell whether the record began in step, and neither slipped nor went dark between these two stretches."""
    if first.start > 0 or not first.is_in_phase_with(later):
        return False
    between = means[first.stop - 1 : later.start + 1]
    return bool(between.var() >= _DARK_SHARE * means[later.start : later.stop].var())

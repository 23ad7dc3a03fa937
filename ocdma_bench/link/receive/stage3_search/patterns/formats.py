"""Modulation format identification: whether the signal carries the pattern as it was stated, or in another way.

A pattern that is partly right locks all the same, and would give a BER that is not the link's. So each other reading
of the pattern gives levels a', and these are correlated with the same raw chips x:

    the reading is the one with the greatest |correlation(x, a')|, if that is plainly above the stated one's

A reading that only says which bits a level stands for is adopted. One that changes the format is refused, with what to
give instead.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array
from ocdma_bench.errors import NoLockError
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search import no_lock
from ocdma_bench.link.receive.stage3_search.patterns.alignment import Stretch, stretches
from ocdma_bench.link.receive.stage3_search.patterns.header import EDGE_CHIPS, match_of, raw_chips
from ocdma_bench.link.receive.stage3_search.patterns.known import ListedPattern, Pattern, Symbols, correlation
from ocdma_bench.link.receive.stage3_search.patterns.mapping import BitMapping, distinct_mappings, gray_labels
from ocdma_bench.link.receive.stage3_search.patterns.multilevel import has_hidden_levels
from ocdma_bench.link.receive.stage3_search.patterns.prbs import PrbsPattern, standard_order

_GROUPED_BITS = (2, 3, 4)
"""PAM-4, PAM-8 and PAM-16 carry so many bits in a symbol."""
_SAME_UPPER_BITS = ((1, 2, 4), (3,))
"""These bits per symbol give a PRBS the same upper bits, since every second or fourth bit of it is that PRBS again."""
_COMPARED_CHIPS = 2048
"""At most so many chips are compared, which gives a correlation to about 0.02."""
_BETTER_MATCH = 1.05
"""Reordered levels must correlate so many times better. PAM-4 does 1.25 times better than its Gray labels."""
_UPPER_BITS_ALONE = 1.08
"""A signal that is said to be PAM is on-off keying if its upper bits alone correlate so many times better.

On-off keying gives 1.12, and PAM-4 whose outer steps are squeezed to a tenth of its swing 1.06.
"""
_LEAST_EVIDENCE = 60.0
"""Another reading must explain so many times the variance left in one chip. Reordering 16 levels may give 15."""
_GOOD_MATCH = 0.85
"""A pattern that correlates so well is not tried at other rates. A PRBS read at half its rate reaches 0.82 at most."""
_REGROUPED_MATCH = 1.2
"""A pattern that is regrouped for another rate must correlate so many times better than as stated."""
_SECOND_BIT = 0.3
"""A symbol's second bit must correlate this share as well as its first. With even levels it does half as well."""
_GIVE_SYMBOLS = (
    "Give the symbols that were sent, one number for each, as the pattern, and the symbol rate as the chip rate."
)
_HIDDEN_LEVELS = (
    "no lock: the signal has 4 or more levels, but the pattern has 2, which follow only the upper and lower half of "
    f"them. {_GIVE_SYMBOLS}"
)


class GrayLabelledPattern(ListedPattern):
    """A listed pattern whose values proved to be the Gray labels of its levels."""


def identify(stated: ListedPattern | PrbsPattern, sampler: Sampler) -> Pattern:
    """Return the pattern as the signal carries it. Raises `NoLockError` if it has another rate or format."""
    _refuse_other_rates(stated, sampler)
    if isinstance(stated, PrbsPattern):
        return _identify_prbs(stated, sampler)
    return _identify_listed(stated, sampler)


def _refuse_other_rates(stated: ListedPattern | PrbsPattern, sampler: Sampler) -> None:
    """Raise `NoLockError` if the pattern fits plainly better at another rate, as it is or regrouped."""
    match = match_of(stated, sampler)
    if match > _GOOD_MATCH:
        return
    if isinstance(stated, ListedPattern) and not standard_order(stated):
        if not match and (compared := _compared_stretch(stated, sampler)):  # The record begins dark or idle.
            stretch, means = compared
            match = correlation(means, stretch.sent)
        _refuse_pulse_positions(stated, sampler, match)
        _refuse_grouped_bits(stated, sampler, match)
    if cause := no_lock.better_multiple(sampler, partial(match_of, stated), match):
        raise NoLockError(cause)


def _refuse_a_factor_of_three(searched: PrbsPattern, sampler: Sampler, match: float) -> None:
    """Raise `NoLockError` if the PRBS fits plainly better than `match` at three times the rate, or at a third of it.

    Every third chip of any PRBS follows the upper bits of its PAM-8, and PAM-8 at its bit rate follows the PRBS, badly.
    """
    if match > _GOOD_MATCH:
        return
    is_pam_8 = searched.mapping.bits_per_symbol == 3
    other = PrbsPattern(searched.order, BitMapping(1 if is_pam_8 else 3))
    if cause := no_lock.better_multiple(sampler, partial(match_of, other), match, [3 if is_pam_8 else 1 / 3]):
        raise NoLockError(cause)


def _compared_stretch(pattern: Pattern, sampler: Sampler) -> tuple[Stretch, Float32Array] | None:
    """Return an early stretch that follows the pattern at least in its upper bits, and its (N,) raw chips."""
    means = raw_chips(sampler, _COMPARED_CHIPS)
    stretch = max(stretches(pattern, means), key=len, default=None)
    if stretch is None:
        means = raw_chips(sampler)
        stretch = next(stretches(pattern, means), None)
    if stretch is None:
        return None
    stretch = stretch.within(0, stretch.start + _COMPARED_CHIPS)
    return stretch, means[stretch.start : stretch.stop]


def _identify_prbs(stated: PrbsPattern, sampler: Sampler) -> PrbsPattern:
    """Return the PRBS under the mapping that fits best. Raises `NoLockError` if that has other levels than stated."""
    stated_bits = stated.mapping.bits_per_symbol
    for group in sorted(_SAME_UPPER_BITS, key=lambda group: stated_bits not in group):
        searched = PrbsPattern(stated.order, BitMapping(group[0]))
        if compared := _compared_stretch(searched, sampler):
            break
    else:
        return stated
    stretch, means = compared
    upper_bits = searched.upper_bits_of(stretch.sent)
    fits = {bits: _best_mapping(stated.order, bits, upper_bits, means) for bits in group}

    best, match = max(fits.values(), key=lambda fit: fit[1])
    _refuse_a_factor_of_three(searched, sampler, match)
    if stated_bits in fits:
        as_stated, stated_match = fits[stated_bits]
        needed = _UPPER_BITS_ALONE if best.top == 1 else 1.0
        if match <= needed * stated_match or not _is_significant(match, stated_match, len(means)):
            best = as_stated

    if best.top == 1 and _has_hidden_levels(sampler, stretch.start, upper_bits, stated.period):
        raise NoLockError(
            f"no lock: the signal has 4 or more levels. Their upper and lower half follow PRBS-{stated.order}, but "
            f"the levels are not its bits taken in groups. {_GIVE_SYMBOLS}"
        )
    if best.top != stated.top:
        raise NoLockError(
            f"no lock: the signal has {best.top + 1} levels, not {stated.top + 1}, and carries PRBS-{stated.order}. "
            f"Count it with --prbs {stated.order} --pam {best.top + 1}"
        )
    return best


def _best_mapping(
    order: int, bits_per_symbol: int, upper_bits: Symbols, means: Float32Array
) -> tuple[PrbsPattern, float]:
    """Return the PRBS with these (N,) `upper_bits` whose levels correlate best with (N,) `means`, and how well."""
    readings = [PrbsPattern(order, mapping) for mapping in distinct_mappings(bits_per_symbol)]
    matches = [correlation(means, reading.from_upper_bits(upper_bits, len(means))) for reading in readings]
    best = int(np.argmax(matches))
    return readings[best], matches[best]


def _identify_listed(stated: ListedPattern, sampler: Sampler) -> ListedPattern:
    """Return the pattern, with its values read as Gray labels if they are. Raises `NoLockError` for any other order."""
    if prbs_order := standard_order(stated):
        _identify_prbs(PrbsPattern(prbs_order, BitMapping(1)), sampler)  # This refuses a signal of more levels.
        return stated
    compared = _compared_stretch(stated, sampler)
    if compared is None:
        return stated
    stretch, means = compared
    if stated.top == 1:
        if _has_hidden_levels(sampler, stretch.start, stretch.sent, stated.period):
            raise NoLockError(_HIDDEN_LEVELS)
        return stated

    values = np.arange(stated.top + 1, dtype=np.uint8)
    distinct_chips = min(len(means), stated.period)
    if np.array_equal(np.sort(gray_labels(values)), values):
        gray_levels = np.argsort(gray_labels(values))
        if _fits_better(gray_levels[stretch.sent], stretch.sent, means, distinct_chips):
            return GrayLabelledPattern(gray_levels[stated.symbols])

    counts = np.bincount(stretch.sent, minlength=len(values))
    if counts.all():
        order = np.argsort(np.bincount(stretch.sent, means) / counts)
        if _fits_better(np.argsort(order)[stretch.sent], stretch.sent, means, distinct_chips):
            raise NoLockError(
                "no lock: the pattern's values are labels, not levels. Numbered from 0, they are sent in the order "
                f"{', '.join(map(str, order))}, from one end of the signal to the other. Replace each by its place "
                "in that order."
            )
    return stated


def _fits_better(levels: NDArray[np.intp], stated: Symbols, means: Float32Array, distinct_chips: int) -> bool:
    """Tell whether (N,) `levels` explain the `means` better than the `stated` ones do, plainly and beyond chance."""
    match = correlation(means, levels)
    stated_match = correlation(means, stated)
    return match > _BETTER_MATCH * stated_match and _is_significant(match, stated_match, distinct_chips)


def _is_significant(match: float, stated_match: float, chips: int) -> bool:
    """Tell whether one correlation over so many `chips` exceeds the stated reading's beyond chance, by an F-test."""
    return chips * (match**2 - stated_match**2) > _LEAST_EVIDENCE * (1 - match**2)


def _has_hidden_levels(sampler: Sampler, start: int, bits: Symbols, period: int) -> bool:
    return has_hidden_levels(sampler.halves(EDGE_CHIPS + start, len(bits)), bits, period)


def _refuse_pulse_positions(stated: ListedPattern, sampler: Sampler, match: float) -> None:
    """Raise `NoLockError` if the symbols, or the bits in pairs, say which slot of pulse-position modulation is lit."""
    positions = stated.symbols
    chips_per_symbol = 1
    if stated.top == 1:
        chips_per_symbol = 2
        positions = BitMapping(2, gray=False).levels(np.tile(stated.symbols, 1 + stated.period % 2).reshape(-1, 2))
    slots = (stated.top + 1) ** chips_per_symbol
    samples_per_slot = sampler.clock.samples_per_chip * chips_per_symbol / slots
    by_slot = no_lock.sampler_at(sampler.record, samples_per_slot, _COMPARED_CHIPS)
    if by_slot is None:
        return
    lit_slots = ListedPattern(np.eye(slots, dtype=np.uint8)[positions].ravel())
    slot_match = match_of(lit_slots, by_slot)
    if slot_match > _REGROUPED_MATCH * match and _is_significant(slot_match, match, len(positions)):
        raise NoLockError(
            f"no lock: the signal is {slots}-PPM, and the pattern says which slot is lit. Only levels are decoded. To "
            "count wrong slots, give a 0 or 1 for each slot as the pattern, and a chip rate "
            f"{slots // chips_per_symbol} times as high."
        )


def _refuse_grouped_bits(stated: ListedPattern, sampler: Sampler, match: float) -> None:
    """Raise `NoLockError` if the record carries the pattern's bits several to a symbol.

    The stated rate may be that of the symbols or that of the bits.
    """
    if stated.top > 1:
        return
    for group in _GROUPED_BITS:
        bits = np.tile(stated.symbols, group if stated.period % group else 1)
        slower = no_lock.sampler_at(sampler.record, sampler.clock.samples_per_chip * group, _COMPARED_CHIPS)
        readings = [raw_chips(by_symbol, _COMPARED_CHIPS) for by_symbol in (sampler, slower) if by_symbol]
        for first in range(group):
            shifted = np.roll(bits, -first)
            if np.ptp(shifted[::group]) == 0:
                continue
            upper_bits = ListedPattern(shifted[::group])
            if any(_carries_groups(shifted, upper_bits, means, match) for means in readings):
                raise NoLockError(
                    f"no lock: the signal has {2**group} levels, but the pattern has 2: it lists each symbol's "
                    f"{group} bits. {_GIVE_SYMBOLS}"
                )


def _carries_groups(bits: Symbols, upper_bits: ListedPattern, means: Float32Array, stated_match: float) -> bool:
    """Tell whether `means` carry `upper_bits`, the first of each group of `bits`, and a bit beside each as the next."""
    group = len(bits) // upper_bits.period
    if upper_bits.find(means.astype(np.float64), 1) is None:
        return False
    places = group * (upper_bits.phase(means) + np.arange(len(means)))
    upper = bits[places % len(bits)]
    before = bits[(places - 1) % len(bits)]
    after = bits[(places + 1) % len(bits)]
    upper_match = correlation(means, upper)
    second_match = max(correlation(means, second) for second in (before, after, before ^ upper, after ^ upper))
    if upper_match <= _REGROUPED_MATCH * stated_match:
        return False
    if not _is_significant(upper_match, stated_match, upper_bits.period):
        return False
    return _SECOND_BIT * upper_match < second_match < upper_match / _REGROUPED_MATCH

"""Data-aided timing recovery, which needs no particular band: the delay at which known chips fit best.

    delay of a block = argmax over d of the correlation of u[n + d] with (h * a)[n]

Here u are the half-chip means, a the known levels, and h the link's own pulse response. Since h foretells the
interference between chips, that adds no jitter. The clock runs through those delays, which are its knots, and straight
from one header to the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive.common.filters import matches
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.common.response import predicted, pulse_response
from ocdma_bench.link.receive.common.smoothing import smooth
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage2_resampling import Sampler

METHOD = "known chips and decisions"
"""This is the `Clock.method` of a clock that is, or is to be, fitted here."""
_BLOCK_CHIPS = 232
"""About this many known chips give one knot, so a frame's training of 1,856 chips gives eight."""
_LEAST_BLOCKS = 3
"""A short training is still cut into this many blocks, which is one more than a straight line needs."""
_PRECURSOR_CHIPS = 8
"""The pulse response is fitted from this many chips before its peak. On 60 m of plastic fibre it begins 3 before."""
_POSTCURSOR_CHIPS = 16
"""It is fitted up to this many chips after its peak. On 60 m of plastic fibre it ends 7 after."""
_RESPONSE_CHIPS = (600, 4096, 4096)
"""Each round takes the response from so many known chips, and fits the clock anew.

The first is short, because until then the clock is the stated one, and at 1000 ppm it drifts by 0.6 chip in so many.
On 60 m of plastic fibre at 900 ppm, the later rounds add only 0.01 dB, but they find the postamble of a lone frame.
"""
_SEARCH_CHIPS = 2
"""A block is looked for within this many chips on either side of where the block before lay."""
_LEAST_MATCH_SHARE = 0.5
"""A block whose correlation is below this share of the first header's has been hit by a burst or a dropout."""
_HIT_BLOCK_WEIGHT = 1e-4
"""Such a block has this weight, against 1 for the others, so the smoothing passes over it."""
_MOST_RATE_ERROR = 2e-3
"""Two headers that put the rate further off than this, twice the 1000 ppm that is allowed, have a gap between them."""
_LEAST_CURVATURE = 1e-12
"""This keeps the vertex of a flat parabola finite."""


@dataclass(frozen=True, eq=False)
class _Knots:
    """The points of a clock that one header gives."""

    chips: Float64Array
    """(knots,) fractional chips, counted from the first of the training."""
    positions: Float64Array
    """(knots,) their positions in samples."""


def aided_clock(sampler: Sampler, layout: Layout, starts: Sequence[int], period_chips: int | None = None) -> Clock:
    """Return the clock of a record with headers near the chips `starts` of `sampler`.

    `period_chips` is the distance at which headers repeat, if they do.
    """
    sampler = replace(sampler, interpolates=True)
    levels = layout.training
    trainings = [start + layout.training_start for start in starts]
    for round_index, response_chips in enumerate(_RESPONSE_CHIPS):
        halves = sampler.halves(trainings[0], min(response_chips, len(levels))).astype(np.float64)
        response = pulse_response(halves, levels[: len(halves)], _PRECURSOR_CHIPS, _POSTCURSOR_CHIPS)
        expected = predicted(layout.header, response, _PRECURSOR_CHIPS)[layout.training_start :]
        (first_match,), _ = matches(halves.ravel(), expected[: len(halves)].ravel())
        least_match = _LEAST_MATCH_SHARE * float(first_match)

        knots = [_training_knots(sampler, training, expected, least_match) for training in trainings]
        if len(knots) == 1 and layout.is_framed and round_index > 0:
            # One header gives the rate too roughly for a whole payload, but well enough to find the postamble.
            knots = [_with_postamble(knots[0], sampler, layout, trainings[0], response, least_match)]
        clock, trainings = _clock_through(knots, sampler, period_chips)
        sampler = sampler.with_clock(clock)
    return sampler.clock.delayed(np.zeros(1), np.array([_peak_delay_chips(response)]))


def _training_knots(sampler: Sampler, first: int, expected: Float64Array, least_match: float) -> _Knots:
    """Return a knot for each block of the training at chip `first`, whose halves should be `expected` (N, S)."""
    checkpoint()
    blocks = max(len(expected) // _BLOCK_CHIPS, _LEAST_BLOCKS)
    block_chips = (len(expected) - _PRECURSOR_CHIPS) // blocks  # The last chips hold precursors of unknown ones.
    delays = np.empty(blocks)
    weights = np.ones(blocks)
    delay = 0.0
    for block in range(blocks):
        offset = block * block_chips
        block_delay, match = _block_delay(sampler, first + offset, expected[offset : offset + block_chips], delay)
        if match > least_match:
            delay = block_delay
        else:
            weights[block] = _HIT_BLOCK_WEIGHT
        delays[block] = delay

    # Positions are smoothed, and not delays, which have the kinks of the clock by which they were measured.
    centres = block_chips * (np.arange(blocks) + 0.5)
    measured = sampler.clock.times(first + centres + delays)
    steady = sampler.clock.times(first) + centres * sampler.clock.samples_per_chip
    return _Knots(centres, steady + smooth(measured - steady, weights))


def _with_postamble(
    knots: _Knots, sampler: Sampler, layout: Layout, first: int, response: Float64Array, least_match: float
) -> _Knots:
    """Return the `knots` of the training at chip `first`, and one more for its frame's postamble if that is there."""
    # Both ends of the postamble hold interference from chips that are not known.
    expected = predicted(layout.postamble, response, _PRECURSOR_CHIPS)[_POSTCURSOR_CHIPS:-_PRECURSOR_CHIPS]
    offset = len(layout.training) + layout.payload_chips + _POSTCURSOR_CHIPS
    delay, match = _block_delay(sampler, first + offset, expected, 0.0)
    if match <= least_match:
        return knots
    centre = offset + len(expected) / 2
    position = sampler.clock.times(first + centre + delay)
    return _Knots(np.append(knots.chips, centre), np.append(knots.positions, position))


def _block_delay(sampler: Sampler, first: int, expected: Float64Array, guess: float) -> tuple[float, float]:
    """Return the delay in chips, near `guess`, of the block at `first`, and its correlation with `expected` (N, S)."""
    earliest = round(guess) - _SEARCH_CHIPS
    halves = sampler.halves(first + earliest, len(expected) + 2 * _SEARCH_CHIPS)
    by_half_chip, _ = matches(halves.ravel(), expected.ravel())
    half_chips, match = _vertex(by_half_chip)
    return earliest + half_chips / 2, match


def _vertex(values: Float64Array) -> tuple[float, float]:
    """Return the fractional index of the greatest of the inner `values`, by parabolic interpolation, and that value."""
    best = int(values[1:-1].argmax()) + 1
    early, middle, late = values[best - 1 : best + 2].tolist()
    shift = (late - early) / max(2 * (2 * middle - early - late), _LEAST_CURVATURE)
    return best + min(max(shift, -1), 1), middle


def _peak_delay_chips(response: Float64Array) -> float:
    """Return the fraction of a chip by which the peak of `response` (lags, S) follows the centre of its chip.

    The halves lose least if the clock is centred on that peak.
    """
    halves = response.ravel()
    half_chips, _ = _vertex(np.abs(halves[:-1] + halves[1:]))
    return (half_chips / 2 + 0.5) % 1 - 0.5


def _clock_through(knots: list[_Knots], sampler: Sampler, period_chips: int | None) -> tuple[Clock, list[int]]:
    """Return the clock through the `knots` of each header, and the chip of it at which each training begins."""
    nominal = sampler.clock.samples_per_chip
    samples_apart = np.diff([header.positions.mean() for header in knots])
    if period_chips and samples_apart.size:
        rate = _rate_between_headers(samples_apart, period_chips, nominal)
    else:
        only = knots[0]
        rate = (only.positions[-1] - only.positions[0]) / (only.chips[-1] - only.chips[0])

    firsts = np.append(0, np.rint(samples_apart / rate).cumsum())
    chips = np.concatenate([first + header.chips for first, header in zip(firsts, knots, strict=True)])
    positions = np.concatenate([header.positions for header in knots])
    clock = Clock.through(nominal, chips, positions, (rate, rate), sampler.record.size, METHOD)
    first_knot = clock.chips[1]  # The clock numbers its chips afresh, and its own first point lies outside the record.
    return clock, [round(first + first_knot - chips[0]) for first in firsts]


def _rate_between_headers(samples_apart: Float64Array, period_chips: int, nominal: float) -> float:
    """Return the median of the samples per chip that neighbouring headers give, or `nominal` if none is credible."""
    periods = np.maximum(np.rint(samples_apart / nominal / period_chips), 1)
    rates = samples_apart / periods / period_chips
    credible = np.sort(rates[np.abs(rates / nominal - 1) < _MOST_RATE_ERROR])
    return float(credible[len(credible) // 2]) if credible.size else nominal

"""Data-aided timing, which needs no particular band: the delay at which known chips fit best.

Each block of known chips is correlated with what the link's own response predicts for it, so interference between
chips adds no jitter. The clock runs through those delays, and straight from one header to the next.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive.common.filters import Float64Array, matches
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.common.response import predicted, pulse_response
from ocdma_bench.link.receive.common.smoothing import smooth
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage2_resampling import Sampler

METHOD = "known chips and decisions"
_BLOCK_CHIPS = 232
_BEFORE, _AFTER = 8, 16
_RESPONSE_CHIPS = (600, 4096, 4096)
"""Chips from which each round takes the response. At first the clock may drift by half a chip in so many."""
_SEARCH_HALVES = 4
"""Half chips on either side of where the block before lay."""
_LEAST_MATCH = 0.5
"""A block that correlates less than this share of the first header's has been hit by something."""
_MOST_OFFSET = 2e-3


def aided_clock(sampler: Sampler, layout: Layout, starts: Sequence[int], period_chips: int | None = None) -> Clock:
    """The clock of a record with headers near the chips `starts` of `sampler`, which repeat after `period_chips`."""
    levels, first, sampler = layout.training, layout.training_start, replace(sampler, interpolates=True)
    for chips in _RESPONSE_CHIPS:
        seen = sampler.halves(starts[0] + first, min(chips, len(levels))).astype(np.float64)
        response = pulse_response(seen, levels[: len(seen)], _BEFORE, _AFTER)
        expected = predicted(layout.header, response, _BEFORE)[first:]
        least = _LEAST_MATCH * float(matches(seen.ravel(), expected[: len(seen)].ravel())[0][0])
        knots = [_knots(sampler, start + first, expected, least) for start in starts]
        if len(starts) == 1 and layout.is_framed and chips != _RESPONSE_CHIPS[0]:
            # One header gives the rate too roughly for a whole payload.
            apart = len(levels) + layout.payload_chips + _AFTER
            tail = predicted(layout.postamble, response, _BEFORE)[_AFTER:-_BEFORE]
            if (end := _peak(sampler, starts[0] + first + apart, tail, 0))[1] > least:
                centre = apart + len(tail) / 2
                position = sampler.clock.times(starts[0] + first + centre + end[0])
                knots[0] = np.append(knots[0], np.array([[centre], [float(position)]]), axis=1)
        clock, starts = _through(sampler, knots, period_chips)
        starts, sampler = [start - first for start in starts], sampler.with_clock(clock)
    return sampler.clock.delayed(np.zeros(1), np.array([_off_centre(response)]))


def _off_centre(response: Float64Array) -> float:
    """The fraction of a chip by which the pulse's peak follows the chip's centre, where the halves lose least."""
    flat = response.ravel()
    place, _ = _vertex(np.abs(flat[:-1] + flat[1:]))
    return (place / 2 + 0.5) % 1 - 0.5


def _vertex(values: Float64Array) -> tuple[float, float]:
    """Where the parabola through the greatest of the inner `values` and its neighbours peaks, and that value."""
    best = int(values[1:-1].argmax()) + 1
    early, middle, late = values[best - 1 : best + 2].tolist()
    return best + min(max((late - early) / max(2 * (2 * middle - early - late), 1e-12), -1), 1), middle


def _peak(sampler: Sampler, first: int, expected: Float64Array, guess: float) -> tuple[float, float]:
    """The delay in chips, near `guess`, of the block at `first`, and its correlation with `expected` (N, S)."""
    shift = round(guess) - _SEARCH_HALVES // 2
    by_lag, _ = matches(sampler.halves(first + shift, len(expected) + _SEARCH_HALVES).ravel(), expected.ravel())
    place, match = _vertex(by_lag)
    return shift + place / 2, match


def _knots(sampler: Sampler, first: int, expected: Float64Array, least: float) -> Float64Array:
    """(2, blocks) chips counted from `first`, and their sample positions."""
    checkpoint()
    blocks = max(len(expected) // _BLOCK_CHIPS, 3)
    size = (len(expected) - _BEFORE) // blocks
    delays, weights, delay = np.empty(blocks), np.empty(blocks), 0.0
    for block in range(blocks):
        found, match = _peak(sampler, first + block * size, expected[block * size :][:size], delay)
        delay = delays[block] = found if match > least else delay
        weights[block] = 1.0 if match > least else 1e-4
    centres = size * (np.arange(blocks) + 0.5)
    # Smoothed as positions, since the delays have the kinks of the clock by which they were measured.
    steady = sampler.clock.times(first) + centres * sampler.clock.samples_per_chip
    return np.stack([centres, steady + smooth(sampler.clock.times(first + centres + delays) - steady, weights)])


def _through(sampler: Sampler, knots: list[Float64Array], period_chips: int | None) -> tuple[Clock, list[int]]:
    """The clock through the `knots` of each header, and the chip from which each header's knots are counted."""
    nominal = rate = sampler.clock.samples_per_chip
    apart = np.diff([each[1].mean() for each in knots])
    if period_chips and apart.size:
        rates = apart / np.maximum(np.rint(apart / nominal / period_chips), 1) / period_chips
        rates = np.sort(rates[np.abs(rates / nominal - 1) < _MOST_OFFSET])
        rate = float(rates[len(rates) // 2]) if rates.size else nominal
    else:
        (first_chip, first_position), (last_chip, last_position) = knots[0][:, 0], knots[0][:, -1]
        rate = (last_position - first_position) / (last_chip - first_chip)
    firsts = np.append(0, np.rint(apart / rate).cumsum())
    chips = np.concatenate([first + each[0] for first, each in zip(firsts, knots, strict=True)])
    positions = np.concatenate([each[1] for each in knots])
    clock = Clock.through(nominal, chips, positions, (rate, rate), sampler.record.size, METHOD)
    return clock, [round(first + clock.chips[1] - chips[0]) for first in firsts]

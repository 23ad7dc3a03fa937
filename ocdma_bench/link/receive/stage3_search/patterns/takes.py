"""Timing for a record that was joined from separately triggered takes, each with a sampling phase of its own.

A smooth clock cannot follow such steps, and slips a whole chip where it takes one the wrong way round. So the phasor
p[k] of square-law timing is measured in short blocks, and the Viterbi algorithm finds the piecewise-constant delay

    d = the greatest of   sum over k of Re(p[k] exp(2 pi j d[k]))  -  cost * (number of steps in d)

Takes are cut to the pattern, so their delays do not add up: all lie within one chip. Each take is then moved by its
delay, which leaves a record with a steady clock. No known chip is used.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ocdma_bench.aliases import Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage2_resampling import Sampler

Phasors = NDArray[np.complex128]

METHOD = "spectral line, take by take"

_SMOOTH_COHERENCE = 0.95
"""A smooth clock with this coherence leaves nothing to gain. On the measured OLED record it has 0.45."""
_BAND_CHIPS = 12
"""The filter for the band at half the chip rate is this long, as it is for the smooth clock."""
_STRIDE_CHIPS = 4
"""The filter's output is taken every so many chips. It is even, so that the band's carrier makes whole turns."""
_BLOCK_CHIPS = 16
"""So many chips give one phasor. A take of the measured OLED record, 250 bits, has 15 of them."""
_DELAYS = 32
"""So many delays within a chip are tried. Each take's own is then measured exactly."""
_STEP_COST = 2.0
"""A step must gain as much as this many perfect blocks give. In a take of 250 chips, one of 0.1 chip does."""
_PROBE_CHIPS = 16384
"""So many first chips decide whether the record is one of takes."""
_LEAST_COHERENCE = 0.25
"""The steps, less their cost, must reach this mean coherence and 1 / sqrt(blocks) more. In noise they reach 0.13."""
_LEAST_GAIN = 0.05
"""They must also beat the smooth clock by this much. On the measured OLED record they reach 0.69 against 0.47."""
_LEAST_TO_AND_FRO = 1.0
"""Steps of so many chips in all must cancel each other. Those of one slip, or of a clock that drifts, do not."""
_CLEAR_DELAYS = 4
"""An arc of so many of the tried delays must be all but unused. At its middle, the delays are unwrapped."""
_CLEAR_SHARE = 0.03
"""At most this share of the record may lie in that arc. A clock that drifts right round puts an eighth there."""
_JOIN_CHIPS = 16
"""A join is found only to within so many chips, which are read halfway between the two delays.

Without that, clean takes of 250 bits whose phases spread over 0.6 chip have a BER of 1.5e-3.
"""
_SKIRT_SAMPLES = 4
"""The Lanczos interpolator that moves a take reaches so many samples to each side."""


@dataclass(frozen=True, eq=False)
class Takes:
    """The (T,) takes of a record begin at the chips `starts` of a `steady` clock, and lie `delays` chips after it."""

    steady: Clock
    starts: NDArray[np.intp]
    delays: Float64Array

    def clock(self) -> Clock:
        """Return the clock of the record as it was saved."""
        either_side = np.column_stack([self.starts - 1, self.starts]).ravel()[1:]
        return self.steady.delayed(either_side.astype(np.float64), self.delays.repeat(2)[:-1])


class AlignedTakes(Samples):
    """A record that is read with each of its `takes` moved onto the steady clock."""

    def __init__(self, record: Samples, takes: Takes) -> None:
        super().__init__(record.codes, record.clip_codes)
        self.takes = takes
        self._joins = np.ceil(takes.steady.times(takes.starts[1:] - 0.5)).astype(np.intp)
        shifts = takes.delays * takes.steady.samples_per_chip
        self._whole_shifts = np.floor(shifts).astype(np.intp)
        distances = np.arange(1 - _SKIRT_SAMPLES, _SKIRT_SAMPLES + 1) - (shifts % 1)[:, None]
        taps = np.sinc(distances) * np.sinc(distances / _SKIRT_SAMPLES)
        self._taps = taps / taps.sum(axis=1, keepdims=True)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        values = np.empty(stop - start, dtype=np.float32)
        first_take = int(np.searchsorted(self._joins, start, side="right"))
        joins = self._joins[first_take : np.searchsorted(self._joins, stop)]
        for take, (low, high) in enumerate(pairwise([start, *joins.tolist(), stop]), first_take):
            shift = int(self._whole_shifts[take])
            saved = super().read(low + shift + 1 - _SKIRT_SAMPLES, high + shift + _SKIRT_SAMPLES)
            values[low - start : high - start] = np.correlate(saved, self._taps[take])
        return values


def find_takes(record: Samples, smooth: Clock) -> Takes | None:
    """Return the record's takes, or None if the `smooth` clock explains its timing as well."""
    if smooth.coherence > _SMOOTH_COHERENCE:
        return None
    steady = Clock.steady(smooth.samples_per_chip, record.size, METHOD)
    sampler = Sampler(record, steady)
    blocks = steady.count(record.size) // _BLOCK_CHIPS

    probe = _phasors(sampler, range(min(blocks, _PROBE_CHIPS // _BLOCK_CHIPS)))
    _, stepped_score = _segment(probe)
    by_chance = _LEAST_COHERENCE * len(probe) + math.sqrt(len(probe))
    if stepped_score < max(by_chance, _score_of(smooth, steady, probe) + _LEAST_GAIN * len(probe)):
        return None

    pieces = [range(first, min(first + len(probe), blocks)) for first in range(0, blocks, len(probe))]
    phasors = np.concatenate([_phasors(sampler, piece) for piece in pieces])
    first_blocks, _ = _segment(phasors)
    delays = _within_one_chip(np.add.reduceat(phasors, first_blocks))
    if delays is None or not _goes_to_and_fro(delays):
        return None
    return _with_joins(steady, first_blocks * _BLOCK_CHIPS, delays)


def _goes_to_and_fro(delays: Float64Array) -> bool:
    """Tell whether the steps between (T,) `delays`, each taken the short way round, go both ways."""
    steps = (np.diff(delays) + 0.5) % 1 - 0.5
    return bool(np.abs(steps).sum() - abs(steps.sum()) > _LEAST_TO_AND_FRO)


def _with_joins(steady: Clock, starts: NDArray[np.intp], delays: Float64Array) -> Takes:
    """Return the (T,) takes with a short one put around each join, whose delay lies halfway between its neighbours'."""
    joins = starts[1:]
    before = np.minimum(_JOIN_CHIPS, np.diff(starts) // 3)
    after = np.append(before[1:], _JOIN_CHIPS)[: len(joins)]
    all_starts = np.append(0, np.column_stack([joins - before, joins + after]))
    all_delays = np.append(delays[0], np.column_stack([(delays[:-1] + delays[1:]) / 2, delays[1:]]))
    return Takes(steady, all_starts, all_delays)


def _phasors(sampler: Sampler, blocks: range) -> Phasors:
    """Return a phasor for each of the `blocks`. Its angle is -2 pi times the delay, and its size the coherence."""
    # The halves of a chip lie a quarter of a chip before and after its centre.
    times = np.arange(2 * _BAND_CHIPS) / 2 - 0.25
    window = np.hanning(len(times) + 2)[1:-1]
    taps = window * np.exp(-1j * np.pi * times)
    taps -= window * taps.sum() / window.sum()

    overhang = _BAND_CHIPS - _STRIDE_CHIPS
    halves = sampler.halves(blocks.start * _BLOCK_CHIPS - overhang // 2, len(blocks) * _BLOCK_CHIPS + overhang)
    band = (sliding_window_view(halves.ravel(), len(taps))[:: 2 * _STRIDE_CHIPS] @ taps).reshape(len(blocks), -1)
    energies = np.sum(np.abs(band) ** 2, axis=1)
    return np.sum(band**2, axis=1) / np.maximum(energies, np.finfo(np.float32).tiny)


def _score_of(smooth: Clock, steady: Clock, phasors: Phasors) -> float:
    """Return the sum that the delays of the `smooth` clock reach on the record's first (K,) `phasors`."""
    centres = (np.arange(len(phasors)) + 0.5) * _BLOCK_CHIPS
    delays = centres - np.interp(steady.times(centres), smooth.positions, smooth.chips)
    return float(np.abs(phasors @ np.exp(2j * np.pi * delays)))


def _segment(phasors: Phasors) -> tuple[NDArray[np.intp], float]:
    """Return the first block of each take in (K,) `phasors`, and the sum that the takes reach, less their cost."""
    turns = np.exp(2j * np.pi * np.arange(_DELAYS) / _DELAYS)
    take_starts, score = _viterbi(phasors, turns)
    firsts = [int(take_starts[-1])]
    while firsts[-1] > 0:
        firsts.append(int(take_starts[firsts[-1] - 1]))
    return np.array(firsts[::-1]), score


@kernel()
def _viterbi(phasors: Phasors, turns: Phasors) -> tuple[NDArray[np.int64], float]:
    """Return, for the best path up to each of (K,) blocks, where its last take begins; and the best score of all."""
    scores = np.zeros(len(turns))
    starts = np.zeros(len(turns), dtype=np.int64)
    take_starts = np.empty(len(phasors), dtype=np.int64)
    best = 0.0
    for block in range(len(phasors)):
        for delay in range(len(turns)):
            if scores[delay] < best - _STEP_COST:
                scores[delay] = best - _STEP_COST
                starts[delay] = block
            scores[delay] += (phasors[block] * turns[delay]).real
        leader = scores.argmax()
        best = scores[leader]
        take_starts[block] = starts[leader]
    return take_starts, best


def _within_one_chip(take_phasors: Phasors) -> Float64Array | None:
    """Return the (T,) delays of the takes, unwrapped at the arc that none uses, or None if there is no such arc."""
    delays = -np.angle(take_phasors) / (2 * np.pi)
    cuts = np.arange(_DELAYS) / _DELAYS
    distances = np.abs((delays - cuts[:, None] + 0.5) % 1 - 0.5)
    shares = np.abs(take_phasors) / np.abs(take_phasors).sum()
    # The cut lies opposite the takes' centre: the one from which they are furthest, in the mean square.
    cut = int(np.argmin((0.5 - distances) ** 2 @ shares))
    if shares[distances[cut] < _CLEAR_DELAYS / _DELAYS / 2].sum() > _CLEAR_SHARE:
        return None
    delays = (delays - cuts[cut]) % 1 + cuts[cut]
    return delays - np.rint(delays @ shares)

"""Feedback whose bursts are too long for the known chips to say how common they are.

With many levels and strong feedback, a wrong decision can keep itself going for thousands of chips. A record then holds
a few such bursts or none, and that decides whether feedback pays. An equaliser without feedback is noisier, but it
cannot burst. Its output y therefore shows where the decisions d of the other have gone astray:

    mean of (y - d)^2 over a block = the noise of y + the mean square error of d
"""

import math

import numpy as np

from ocdma_bench.link.receive.acceptance import is_better
from ocdma_bench.link.receive.chain.candidates import Candidate, best_of
from ocdma_bench.link.receive.chain.frame_group import FrameGroup
from ocdma_bench.link.receive.chain.payloads import Demodulation

_BLOCK_CHIPS = 128
_LEAST_BURST_POWER = 0.25
"""A block holds a burst if it has twice the noise of y, and this much more, as when a quarter of d is wrong."""


def retry_on_payloads(group: FrameGroup, candidates: list[Candidate]) -> tuple[Candidate, Demodulation | None]:
    """Return the best of the `candidates` and its payloads, with each long burst counted where it occurs.

    At least one of them must have no feedback.
    """
    witness = best_of([candidate for candidate in candidates if not candidate.fit.equaliser.feedback.size])
    witnessed = group.read(group.estimate(witness.fit.equaliser))
    if witnessed is None:
        best = best_of(candidates)
        return best, group.read(group.estimate(best.fit.equaliser))

    best = witness
    best_trial = witness.trial
    best_demodulation = witnessed
    for candidate in candidates:
        if not candidate.fit.equaliser.feedback.size:
            continue
        demodulation = group.read(group.estimate(candidate.fit.equaliser))
        if demodulation is None or not demodulation.keeps_as_many(witnessed):
            continue
        trial = candidate.trial
        if candidate.slicer_trial.has_long_bursts:
            demodulation.burst_power = _burst_power(demodulation, witnessed)
            trial = candidate.slicer_trial.with_burst_power(demodulation.burst_power)
        if is_better(trial, best_trial):
            best = candidate
            best_trial = trial
            best_demodulation = demodulation
    return best, best_demodulation


def _burst_power(fed_back: Demodulation, witnessed: Demodulation) -> float:
    """Return the mean square error that long bursts give the decisions of `fed_back`, over all its payloads.

    It is infinite if the two have no frame in common.
    """
    witness_chips = {payload.frame.header.start: payload.read.chips for payload in witnessed.payloads}
    squares = [
        (witness_chips[payload.frame.header.start] - fed_back.link.slicer.decide(payload.read.chips)) ** 2
        for payload in fed_back.payloads
        if payload.frame.header.start in witness_chips
    ]
    if not squares:
        return math.inf
    all_squares = np.concatenate(squares)
    block_count = math.ceil(len(all_squares) / _BLOCK_CHIPS)
    blocks = np.array([block.mean() for block in np.array_split(all_squares, block_count)])
    excesses = blocks - witnessed.ideal_noise
    is_burst = excesses > max(witnessed.ideal_noise, _LEAST_BURST_POWER)
    return float(excesses[is_burst].sum()) / len(blocks)

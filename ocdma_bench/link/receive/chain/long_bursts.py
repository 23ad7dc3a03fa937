"""Feedback whose bursts are too long for the known chips to say how common they are.

With many levels and strong feedback, a wrong decision can keep itself going for thousands of chips. A record then holds
a few such bursts or none, and that decides whether feedback pays. An equaliser without feedback is noisier, but it
cannot burst. Its output y therefore shows where the decisions d of the other have gone astray:

    mean of (y - d)^2 over a block = the noise of y + the mean square error of d
"""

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
    best = (witness, witnessed)
    best_trial = witness.trial
    for candidate in candidates:
        if not candidate.fit.equaliser.feedback.size:
            continue
        demodulation = group.read(group.estimate(candidate.fit.equaliser))
        if demodulation is None:
            continue
        trial = candidate.trial
        if witnessed is not None:
            if not demodulation.keeps_as_many(witnessed):
                continue
            demodulation.burst_power = _burst_power(demodulation, witnessed)
            trial = candidate.slicer_trial.with_burst_power(demodulation.burst_power)
        if witnessed is None or is_better(trial, best_trial):
            best = (candidate, demodulation)
            best_trial = trial
    return best


def _burst_power(fed_back: Demodulation, witnessed: Demodulation) -> float:
    """Return the mean square error that long bursts give the decisions of `fed_back`, over all its payloads."""
    witness_chips = {payload.frame.header.start: payload.read.chips for payload in witnessed.payloads}
    squares = [
        (witness_chips[payload.frame.header.start] - fed_back.link.slicer.decide(payload.read.chips)) ** 2
        for payload in fed_back.payloads
        if payload.frame.header.start in witness_chips
    ]
    all_squares = np.concatenate(squares)
    blocks = np.array([block.mean() for block in np.array_split(all_squares, -(-len(all_squares) // _BLOCK_CHIPS))])
    excesses = blocks - witnessed.ideal_noise
    is_burst = excesses > max(witnessed.ideal_noise, _LEAST_BURST_POWER)
    return float(excesses[is_burst].sum()) / len(blocks)

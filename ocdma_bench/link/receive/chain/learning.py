"""Decision-directed training: where the known chips are too few for the model, decided ones are added to them."""

import math
from dataclasses import replace

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.receive.chain.payloads import Demodulation, Payload
from ocdma_bench.link.receive.common.repeats import repeats_within
from ocdma_bench.link.receive.stage4_equaliser.fit import Fit
from ocdma_bench.link.receive.stage4_equaliser.images import LOOK_CHIPS, fair_reach
from ocdma_bench.link.receive.stage4_equaliser.training import train
from ocdma_bench.link.receive.stage4_equaliser.training_set import MARGIN, TrainingBlock, TrainingSet, sent_streams
from ocdma_bench.link.receive.stage6_levels.curve import fit_lines
from ocdma_bench.link.receive.stage6_levels.noise import FAULTLESS_SIGMA

_MOST_WRONG = 0.05
"""At most this share of the decisions may be wrong, if the equaliser is to learn from them."""
_FEW_KNOWN = 0.015
"""With this many fitted weights for each known chip, their errors cost 0.065 dB, which decided chips can win back."""
_LEARNABLE_CHIPS = 10_000
"""A payload that repeats within this many chips could be learnt by heart, as PRBS-7 can by a few hundred terms."""
_BLOCKS = 12
_BLOCK_CHIPS = 2048
_SPOILT_BLOCK = 3.0
"""A block with this many times the median error has been hit by a burst."""


def is_worth_learning(demodulation: Demodulation) -> bool:
    """Say whether the known chips are too few or unlike the payload, and the decisions fit to be trained on."""
    link = demodulation.link
    layout = link.layout
    if link.equaliser.fitted_share <= _FEW_KNOWN and not demodulation.payload_is_worse_than_training:
        return False
    # The payload of a code with fewer bits than chips does not probe every frequency.
    if link.slicer.levels.unequal or layout.bits_per_symbol < len(layout.means) or layout.payload_chips < _BLOCK_CHIPS:
        return False
    sigma = demodulation.sigma
    if sigma < FAULTLESS_SIGMA or math.erfc(0.5 / sigma / math.sqrt(2)) > _MOST_WRONG:
        return False
    return not (layout.is_framed and repeats_within(_first_decisions(demodulation), layout, _LEARNABLE_CHIPS))


def train_on_decisions(demodulation: Demodulation, known: Fit) -> Fit:
    """Train the kind of equaliser that was fitted to the `known` chips again, on them and on decided ones."""
    layout = demodulation.link.layout
    limits = known.limits
    if layout.is_framed:  # Unlike its header, a frame's payload may be a PRBS.
        levels = _first_decisions(demodulation)[:LOOK_CHIPS]
        first_chip = demodulation.payloads[0].frame.header.start + len(layout.header)
        limits = replace(limits, reach=fair_reach(levels, demodulation.sampler.means(first_chip, len(levels)), layout))
    blocks = [*known.data.blocks, *_decided_blocks(demodulation)]
    return train(TrainingSet(demodulation.sampler, layout, blocks, limits.windows), limits, known.pool)


def _decided_blocks(demodulation: Demodulation) -> list[TrainingBlock]:
    """Take blocks of decided chips from all through the payloads, without any that a burst has spoilt."""
    link = demodulation.link
    chips = link.layout.payload_chips
    blocks_each = min(math.ceil(_BLOCKS / len(demodulation.payloads)), chips // _BLOCK_CHIPS)
    firsts = np.linspace(0, chips - _BLOCK_CHIPS, blocks_each).astype(int).tolist()
    gain_per_size = float(np.median([frame.header.gain for frame in link.frames] / link.sizes))
    scored = [
        _decided_block(demodulation, payload, first, gain_per_size)
        for payload in demodulation.payloads
        for first in firsts
    ]
    usual_error = np.median([error for error, _ in scored])
    return [block for error, block in scored if error <= _SPOILT_BLOCK * usual_error]


def _first_decisions(demodulation: Demodulation) -> Float64Array:
    return demodulation.link.slicer.decide(demodulation.payloads[0].read.chips).astype(np.float64)


def _decided_block(
    demodulation: Demodulation, payload: Payload, first: int, gain_per_size: float
) -> tuple[float, TrainingBlock]:
    """Return the mean square error of the payload's chips from `first`, and their block."""
    layout = demodulation.link.layout
    slicer = demodulation.link.slicer
    inner = slice(MARGIN, -MARGIN)
    chips = payload.read.chips[first : first + _BLOCK_CHIPS]
    decided = slicer.decide(chips).astype(np.float64)
    place = len(layout.header) + first
    forward = payload.frame.forward[place : place + _BLOCK_CHIPS][None, inner].astype(np.float64)
    _, (size,) = fit_lines(forward, slicer.expected(decided)[inner], np.ones(forward.size))
    start = payload.frame.header.start + place + MARGIN
    block = TrainingBlock(sent_streams(layout, decided)[:, inner], 0, [start], [size * gain_per_size], is_known=False)
    return float(np.mean((chips - decided) ** 2)), block

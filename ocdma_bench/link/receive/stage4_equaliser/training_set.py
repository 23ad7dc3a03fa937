"""The chips that the equaliser is trained on: blocks whose levels are known or decided, with their samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.layout import MAX_LAG, Layout
from ocdma_bench.link.receive.common.polynomials import level_polynomials
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage4_equaliser.least_squares import project
from ocdma_bench.link.receive.stage4_equaliser.model import Scale
from ocdma_bench.link.receive.stage4_equaliser.terms import (
    FIRST_WINDOW,
    MOST_SHAPES,
    RUNNING_SUM,
    WANTED,
    as_array,
    taps,
)

MARGIN = MAX_LAG + 1
"""Terms may reach this many chips beyond either end of a block."""
SUM_CHIPS = 1000.0
"""The running sum is divided by this, to be of a size with the other terms."""
PULSE_REACH = 12
"""The factors of a Volterra term lie within this many chips of the wanted one."""
_MOST_BLOCK_CHIPS = 4096
"""A pattern's longer training is cut up, so that each block has an offset of its own and drift does not count."""


@dataclass(frozen=True, eq=False)
class TrainingBlock:
    """A run of chips that was sent once or, as a header is, several times."""

    sent: Float32Array
    """(streams, MARGIN + count + MARGIN) the streams from WANTED on, less their means in the payload."""
    early: int
    """This many chips at its start swing more widely than a payload's."""
    starts: Sequence[int]
    """It was received at these chips of the record."""
    gains: Sequence[float]
    """One level had this size, with its sign, at each of `starts`."""
    is_known: bool = True
    """If not, its levels are the detector's decisions."""

    @property
    def count(self) -> int:
        return self.sent.shape[1] - 2 * MARGIN


class TrainingSet:
    """The blocks, known ones first, together with the streams from which terms are made."""

    def __init__(self, sampler: Sampler, layout: Layout, blocks: Sequence[TrainingBlock], windows: bool) -> None:
        self.layout = layout
        self.blocks = blocks
        self.width = sampler.width
        self.chips = sum(block.count * len(block.starts) for block in blocks)
        first = blocks[0]
        typical = sampler.means(first.starts[0] + first.early, first.count - first.early)
        self.scale = Scale(float(typical.mean(dtype=np.float64)), first.gains[0])
        self.streams = [self._read(sampler, block, windows) for block in blocks]
        """Each block has (starts, streams, MARGIN + count + MARGIN). The sent streams are at each start's own gain."""

    @cached_property
    def pulse(self) -> Float64Array:
        """(2 PULSE_REACH + 1, width) the response h of the received streams to one chip, from the first block."""
        origin = MARGIN + self.blocks[0].early
        values = as_array(taps(self.width, range(-PULSE_REACH, PULSE_REACH + 1)))
        sums = np.zeros(len(values))
        energy = 1e-100
        for rows in self.streams[0]:
            wanted = rows[WANTED, origin:-MARGIN] - rows[WANTED, origin:-MARGIN].mean()
            sums += project(rows, values, origin, wanted)[0]
            energy += float(wanted @ wanted)
        return sums.reshape(-1, self.width) / energy

    def _read(self, sampler: Sampler, block: TrainingBlock, windows: bool) -> Float32Array:
        window_streams = list(range(FIRST_WINDOW, RUNNING_SUM)) if windows else []
        streams = np.empty((len(block.starts), WANTED + len(block.sent), block.sent.shape[1]), dtype=np.float32)
        for rows, start, gain in zip(streams, block.starts, block.gains, strict=True):
            self.scale.read(sampler, start - MARGIN, rows, window_streams)
            _fill_streams(rows, self.width, np.ascontiguousarray(block.sent), gain / self.scale.gain)
        return streams


@kernel(fastmath=True)
def _fill_streams(streams: Float32Array, width: int, sent: Float32Array, gain: float) -> None:
    """Fill the running sum of the received `streams`, and the streams from WANTED on with `sent` times `gain`."""
    total = 0.0
    for n in range(streams.shape[1]):
        total += streams[0, n] + streams[width - 1, n]
        streams[RUNNING_SUM, n] = total / (2 * SUM_CHIPS)
    for row in range(len(sent)):
        for n in range(streams.shape[1]):
            streams[WANTED + row, n] = np.float32(gain) * sent[row, n]


@lru_cache(maxsize=4)
def level_table(layout: Layout) -> Float64Array:
    """(1 + shapes, top + 1) the value of each stream from DECIDED on, for each level."""
    shapes = level_polynomials(layout.top).T[2 : 2 + MOST_SHAPES]
    typical = layout.header[layout.typical_start :].astype(np.intp)
    return np.vstack([np.arange(layout.top + 1) - layout.mean, shapes - shapes[:, typical].mean(axis=1)[:, None]])


def sent_streams(layout: Layout, levels: Float64Array) -> Float32Array:
    """Make `TrainingBlock.sent` for chips of these (N,) levels, which are fractional where users are unequal."""
    table = level_table(layout)
    nearest = np.rint(levels).clip(0, layout.top).astype(np.intp)
    streams = np.zeros((len(table) + 1, len(levels) + 2 * MARGIN), dtype=np.float32)
    streams[0, MARGIN:-MARGIN] = levels - layout.mean
    streams[1:, MARGIN:-MARGIN] = table[:, nearest]
    return streams


def header_blocks(
    layout: Layout, starts: Sequence[int], gains: Sequence[float], levels: Float64Array | None = None
) -> list[TrainingBlock]:
    """Make the blocks of the headers at `starts`. `levels` are the header's, if its users are unequal."""
    streams = _header_streams(layout) if levels is None else sent_streams(layout, levels)
    count = 1 if layout.early_chips else math.ceil(len(layout.training) / _MOST_BLOCK_CHIPS)
    edges = [layout.training_start + block * len(layout.training) // count for block in range(count + 1)]
    blocks = []
    for first, stop in pairwise(edges):
        sent = streams[:, first : stop + 2 * MARGIN]
        blocks.append(TrainingBlock(sent, layout.early_chips, [start + first for start in starts], gains))
    return blocks


@lru_cache(maxsize=4)
def _header_streams(layout: Layout) -> Float32Array:
    return sent_streams(layout, layout.header)

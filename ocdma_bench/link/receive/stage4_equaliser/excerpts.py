"""What the equaliser is trained on: runs of chips whose levels are known, or have been decided."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import MAX_LAG, Layout
from ocdma_bench.link.receive.stage4_equaliser.terms import MOST_SHAPES
from ocdma_bench.link.receive.stage6_levels.curve import level_model

MARGIN = MAX_LAG + 1
"""Chips on either side of an excerpt that its terms may reach."""
_MOST_CHIPS = 4096
"""Longer trainings are cut up, so that each piece has an offset of its own."""


@dataclass(frozen=True, eq=False)
class Excerpt:
    sent: Float32Array
    """(streams, MARGIN + count + MARGIN) the streams from WANTED on, less their means in the payload."""
    early: int
    """Chips of wide swing at its start."""
    starts: Sequence[int]
    """The chips of the record at which it was received."""
    gains: Sequence[float]
    """The received size of one level at each, with its sign."""

    @property
    def count(self) -> int:
        return self.sent.shape[1] - 2 * MARGIN


@lru_cache(maxsize=4)
def level_table(layout: Layout) -> Float64Array:
    """(1 + shapes, top + 1) the streams from DECIDED on, for each level."""
    shapes = level_model(layout).shapes[:MOST_SHAPES]
    typical = layout.header[layout.typical_start :].astype(np.intp)
    return np.vstack([np.arange(layout.top + 1) - layout.mean, shapes - shapes[:, typical].mean(axis=1)[:, None]])


def mean_slopes(layout: Layout, excerpts: Sequence[Excerpt], early_weight: float) -> Float64Array:
    """The slope of each shape against the level, averaged over the chips of `excerpts`."""
    visits, table = np.zeros(layout.top + 1), level_table(layout)
    for excerpt in excerpts:
        levels = np.rint(excerpt.sent[1, MARGIN:-MARGIN] + layout.mean).astype(np.intp)
        weights = np.where(np.arange(excerpt.count) < excerpt.early, early_weight, 1.0) * len(excerpt.starts)
        visits += np.bincount(levels, weights, len(visits))
    # Volterra terms can follow the lowest degrees between the levels too, so those get their true derivatives.
    slopes = np.gradient(table[1:], axis=1) if layout.top > 1 else table[1:]
    for row in range(min(len(slopes), 2)):
        slopes[row] = Polynomial.fit(table[0], table[1 + row], 2 + row).deriv()(table[0])
    return slopes @ visits / visits.sum()


def sent_streams(layout: Layout, levels: Float64Array) -> Float32Array:
    """`Excerpt.sent` for chips of these levels, which are fractional where users are unequal."""
    table, nearest = level_table(layout), np.rint(levels).clip(0, layout.top).astype(np.intp)
    streams = np.zeros((len(table) + 1, len(levels) + 2 * MARGIN), dtype=np.float32)
    streams[0, MARGIN:-MARGIN], streams[1:, MARGIN:-MARGIN] = levels - layout.mean, table[:, nearest]
    return streams


def header_excerpts(
    layout: Layout, starts: Sequence[int], gains: Sequence[float], levels: Float64Array | None = None
) -> list[Excerpt]:
    """The training of the headers at `starts`. `levels` are those of the header, if its users are unequal."""
    streams = _header_streams(layout) if levels is None else sent_streams(layout, levels)
    pieces = 1 if layout.early_chips else -(-len(layout.training) // _MOST_CHIPS)
    edges = [layout.training_start + piece * len(layout.training) // pieces for piece in range(pieces + 1)]
    return [
        Excerpt(streams[:, first : stop + 2 * MARGIN], layout.early_chips, [start + first for start in starts], gains)
        for first, stop in pairwise(edges)
    ]


@lru_cache(maxsize=4)
def _header_streams(layout: Layout) -> Float32Array:
    return sent_streams(layout, layout.header)

"""The terms that an equaliser can have. They come in groups, and each group in a few nested sizes.

A term is a product of up to three factors, each a stream and a shift in chips. The first streams hold what was
received. The rest hold what was sent, which the training knows and the detector decides.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement, pairwise

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.link.receive.stage2_resampling import SHARP_WINDOWS

Term = tuple[tuple[int, int], ...]
Terms = NDArray[np.int64]
"""(T, 3, 2) the stream and shift of each factor. A stream of -1 is no factor."""

FIRST_WINDOW = 2
"""Streams 0 and 1 are the halves of each chip. The sharp windows follow."""
RUNNING_SUM = FIRST_WINDOW + len(SHARP_WINDOWS)
"""This stream integrates the signal, which undoes AC coupling."""
WANTED = RUNNING_SUM + 1
"""This stream is the level that was sent. It is fractional where users are unequal."""
DECIDED = WANTED + 1
"""This stream is the nearest whole level, which is what the detector feeds back."""
FIRST_SHAPE = DECIDED + 1
"""The streams from here on are shapes: polynomials in the level, from the second degree up."""
MOST_SHAPES = 6

LONGEST_SPAN = 64
"""Forward taps lie side by side for at most this many chips each way. The measured PON captures use over 40."""
_SPANS = (1, 2, 3, 6, 11, 20, 40, LONGEST_SPAN)
_FEEDBACK_TAPS = (1, 2, 4, 8, 12, 16)
_SHAPED_FEEDBACK = ((4, 1), (4, 2), (8, 2))
"""Each size gives a number of chips, and how many shapes of each are fed back, as a compressing LED needs."""
_QUADRATIC = ((1, 3), (2, 5), (4, 5), (7, 5), (12, 5))
_CUBIC = ((0, 1), (1, 3), (2, 3), (4, 3))
"""Each size gives how many values on either side of the chip are multiplied, and how far apart two may lie."""


@dataclass(frozen=True)
class Reach:
    """How many chips from the wanted one each kind of term may lie."""

    taps: int
    feedback: int
    products: int
    """This holds for Volterra terms, and for shapes that are fed back."""


@dataclass(frozen=True)
class EqualiserLimits:
    """These are the terms that the signal and the settings allow. A size of None is left to the training."""

    width: int
    """Each chip has this many values: 2, or 1 with one sample a chip."""
    windows: bool
    shapes: int
    baseline: bool
    span_chips: int | None
    feedback_taps: int | None
    volterra_order: int
    max_products: int
    reach: Reach
    straightens: bool = False
    """If this is true, the Volterra terms have to make the levels even. `fit` says why."""

    @property
    def spans(self) -> list[int]:
        """The chips that the forward taps cover on one side, for each size from 0 up."""
        return sorted({0, *(min(span, self.reach.taps) for span in _SPANS)})


def as_array(terms: Sequence[Term]) -> Terms:
    no_factor = (-1, 0)
    return np.array([(*term, no_factor, no_factor)[:3] for term in terms], dtype=np.int64).reshape(-1, 3, 2)


def orders(terms: Terms) -> NDArray[np.intp]:
    """(T,) the number of factors in each term."""
    return (terms[:, :, 0] >= 0).sum(axis=1)


def taps(width: int, shifts: Iterable[int]) -> list[Term]:
    return [((half, shift),) for shift in shifts for half in range(width)]


def fixed_terms(limits: EqualiserLimits) -> list[Term]:
    """List the terms that the training may not drop: the chip's own taps, and those that the settings ask for."""
    span = min(limits.span_chips or 1, 2 * limits.reach.taps + 1)
    feedback_taps = min(limits.feedback_taps or 0, limits.reach.feedback)
    return taps(limits.width, range(-(span // 2), (span + 1) // 2)) + _fed_back(feedback_taps)


@lru_cache(maxsize=32)
def term_groups(limits: EqualiserLimits) -> dict[str, list[list[Term]]]:
    """List for each group the terms that each of its sizes adds. The groups are in the order of their pruning."""
    spans = limits.spans if limits.span_chips is None else []
    feedback_sizes = _FEEDBACK_TAPS if limits.feedback_taps is None else ()
    nested: dict[str, list[list[Term]]] = {
        "cubic": _volterra(limits, 3, _CUBIC),
        "quadratic": _volterra(limits, 2, _QUADRATIC),
        "shaped_feedback": _shaped_feedback(limits),
    }
    for stream, window in enumerate(SHARP_WINDOWS, FIRST_WINDOW):
        nested[window] = [[((stream, 0),)]] if limits.windows else []
    nested["feedback"] = [_fed_back(min(count, limits.reach.feedback)) for count in feedback_sizes]
    nested["past"] = [taps(limits.width, range(-span, 0)) for span in spans]
    nested["future"] = [taps(limits.width, range(1, span + 1)) for span in spans]
    nested["baseline"] = [[((RUNNING_SUM, 0),)]] if limits.baseline else []
    return {group: _additions(sizes) for group, sizes in nested.items()}


def _additions(nested: list[list[Term]]) -> list[list[Term]]:
    additions = (sorted(set(larger) - set(smaller)) for smaller, larger in pairwise([[], *nested]))
    return [added for added in additions if added]


def _fed_back(count: int) -> list[Term]:
    return [((DECIDED, -1 - lag),) for lag in range(count)]


def _shaped_feedback(limits: EqualiserLimits) -> list[list[Term]]:
    if limits.volterra_order == 1:
        return []
    most_chips = min(limits.reach.feedback, limits.reach.products)
    if limits.feedback_taps is not None:
        most_chips = min(most_chips, limits.feedback_taps)
    return [
        [((FIRST_SHAPE + shape, -1 - lag),) for lag in range(min(chips, most_chips)) for shape in range(shapes)]
        for chips, shapes in _SHAPED_FEEDBACK
        if shapes <= limits.shapes
    ]


def _volterra(limits: EqualiserLimits, order: int, sizes: Sequence[tuple[int, int]]) -> list[list[Term]]:
    if order > limits.volterra_order:
        return []
    width = limits.width
    nested = [
        [
            tuple((place % width, place // width) for place in places)
            for places in combinations_with_replacement(range(-side, width + side), order)
            if places[-1] - places[0] <= apart
        ]
        for side, apart in sizes
        if side <= width * limits.reach.products
    ]
    return [terms for terms in nested if len(terms) <= limits.max_products]

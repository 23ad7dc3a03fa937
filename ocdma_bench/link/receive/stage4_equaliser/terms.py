"""The terms that an equaliser can have, as ladders of ever larger sets.

A term is a product of up to three factors, each a stream and a shift in chips. The first streams hold what was
received, and the rest hold what was sent, which the training knows and the detector decides.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.link.receive.stage2_resampling import SHARP_WINDOWS

Term = tuple[tuple[int, int], ...]
Terms = NDArray[np.int64]
"""(T, 3, 2) the stream and shift of each factor. A stream of -1 is no factor."""

FIRST_WINDOW = 2
"""Streams 0 and 1 are the halves of each chip. The sharp windows follow."""
RUNNING_SUM = FIRST_WINDOW + len(SHARP_WINDOWS)
WANTED = RUNNING_SUM + 1
DECIDED = WANTED + 1
FIRST_SHAPE = DECIDED + 1
"""Polynomials in the level, from the second degree up."""
MOST_SHAPES = 6

SPANS = (0, 1, 2, 3, 6, 11, 20, 40, 64)
_FEEDBACK = (0, 1, 2, 4, 8, 12, 16)
_FEEDBACK_SHAPES = ((0, 0), (4, 1), (4, 2), (8, 2))
"""Chips, and the polynomials of each, that are fed back beside the levels themselves."""
_QUADRATIC = ((1, 3), (2, 5), (4, 5), (7, 5), (12, 5))
_CUBIC = ((0, 1), (1, 3), (2, 3), (4, 3))
"""Values on either side of the wanted chip that Volterra terms multiply, and how far apart two factors may lie."""


@dataclass(frozen=True)
class Menu:
    """What the signal and the settings allow. None leaves a size to the training."""

    width: int
    """Values for each chip: 2, or 1 with one sample a chip."""
    windows: bool
    shapes: int
    baseline: bool
    span_chips: int | None
    feedback_taps: int | None
    volterra_order: int
    max_lag: int
    max_products: int


def as_array(terms: Sequence[Term]) -> Terms:
    return np.array([(*term, (-1, 0), (-1, 0))[:3] for term in terms], dtype=np.int64).reshape(-1, 3, 2)


def taps(width: int, shifts: Iterable[int]) -> list[Term]:
    return [((half, shift),) for shift in shifts for half in range(width)]


def fixed_terms(menu: Menu) -> list[Term]:
    """Those that the training may not drop."""
    span = menu.span_chips or 1
    return taps(menu.width, range(-(span // 2), (span + 1) // 2)) + _fed_back(menu.feedback_taps or 0)


@lru_cache(maxsize=16)
def ladders(menu: Menu) -> dict[str, list[list[Term]]]:
    """For each part of the model, what each rung adds. The parts are in the order in which they are pruned."""
    free_spans = [span for span in SPANS if span <= menu.max_lag] if menu.span_chips is None else []
    most_feedback = menu.max_lag if menu.feedback_taps is None else menu.feedback_taps
    feedback = [_fed_back(count) for count in _FEEDBACK if count <= most_feedback]
    shaped: list[list[Term]] = [
        [((FIRST_SHAPE + shape, -1 - lag),) for lag in range(min(chips, most_feedback)) for shape in range(shapes)]
        for chips, shapes in _FEEDBACK_SHAPES
        if shapes <= menu.shapes
    ]
    sets: dict[str, list[list[Term]]] = {
        "cubic": _volterra(menu, 3, _CUBIC),
        "quadratic": _volterra(menu, 2, _QUADRATIC),
        "shaped_feedback": shaped if menu.volterra_order > 1 else [],
        **{name: [[((FIRST_WINDOW + n, 0),)]] if menu.windows else [] for n, name in enumerate(SHARP_WINDOWS)},
        "feedback": feedback if menu.feedback_taps is None else [],
        "past": [taps(menu.width, range(-span, 0)) for span in free_spans],
        "future": [taps(menu.width, range(1, span + 1)) for span in free_spans],
        "baseline": [[((RUNNING_SUM, 0),)]] if menu.baseline else [],
    }
    return {part: _rungs(nested) for part, nested in sets.items()}


def _rungs(nested: list[list[Term]]) -> list[list[Term]]:
    added = (sorted(set(larger) - set(smaller)) for smaller, larger in zip([[], *nested], nested, strict=False))
    return [rung for rung in added if rung]


def _fed_back(count: int) -> list[Term]:
    return [((DECIDED, -1 - lag),) for lag in range(count)]


def _volterra(menu: Menu, order: int, sizes: Sequence[tuple[int, int]]) -> list[list[Term]]:
    sets = [
        [
            tuple((place % menu.width, place // menu.width) for place in places)
            for places in combinations_with_replacement(range(-side, menu.width + side), order)
            if places[-1] - places[0] <= apart
        ]
        for side, apart in sizes
        if order <= menu.volterra_order and side <= menu.width * menu.max_lag
    ]
    return [terms for terms in sets if len(terms) <= menu.max_products]

"""The three folds of the cross-validation: which chips of a block are held out together.

Distortion is the same wherever the same chips are sent. So a place in a header, or in a pattern's period, is in the
same fold at every repeat. Otherwise terms that have learnt those places by heart would pass the test.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

FOLDS = 3
_RUN_CHIPS = 64
"""At most this many chips in a row go to one fold."""
_LEAST_RUNS = 12
"""A period is cut into at least so many runs, so that the folds are of about one size."""
_SHORTEST_PERIOD_CHIPS = 100
"""Two thirds of a shorter pattern are too few sequences to fit even the few taps that it is allowed."""


def fold_of_each(chips: int, first: int, period: int) -> NDArray[np.intp]:
    """(chips,) the fold of each chip from the record's chip `first` on. `period` is the pattern's, or 0 for a frame."""
    if period < _SHORTEST_PERIOD_CHIPS:
        return np.arange(chips) // _RUN_CHIPS % FOLDS
    return (first + np.arange(chips)) % period // min(_RUN_CHIPS, period // _LEAST_RUNS) % FOLDS


def fold_runs(chips: int, first: int, period: int) -> NDArray[np.int64]:
    """(runs, 3) the start, the stop and the fold of each run of chips in one fold. See `fold_of_each`."""
    return _runs(chips, first % period if period else 0, period)


@lru_cache(maxsize=64)
def _runs(chips: int, first: int, period: int) -> NDArray[np.int64]:
    folds = fold_of_each(chips, first, period)
    starts = np.flatnonzero(np.diff(folds, prepend=-1))
    return np.column_stack([starts, np.append(starts[1:], chips), folds[starts]]).astype(np.int64)

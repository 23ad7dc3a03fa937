"""The one rule by which a richer model, or a refinement, is kept.

The real detector, fed by its own decisions, is tried with it and without it on known chips that it was not fitted to.

1. If the two counts of wrong decisions differ by more than chance, the lower count wins.
2. Otherwise errors are too rare to tell, and the noise that foretells them decides. A richer model must gain 0.05 dB.

Inside a payload no chip is known. A tracking loop is therefore tried by the second step alone, on decisions that it
makes before it has learnt from them. So is every model for a code that corrects single chips: its known chips are not
symbols, so the decoder cannot be tried on them.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

_COUNT_SIGMAS = 2.5
"""Two counts of errors differ by more than chance if they are this many standard deviations apart."""
_LEAST_GAIN_DB = 0.05
"""A smaller gain is not worth the time that a richer model takes, and may be no more than chance."""


@dataclass(frozen=True, eq=False)
class Trial:
    """How well the detector did with one model."""

    sigma: float
    """White Gaussian noise of this size, in levels, would cause as many errors as are foretold."""
    errors: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    """(blocks,) the wrong decisions in each block of known chips. There are no blocks inside a payload."""


def is_better(newcomer: Trial, incumbent: Trial, least_gain_db: float = _LEAST_GAIN_DB) -> bool:
    """Apply the rule to two trials on the same chips."""
    # Errors come in bursts, so the test is on the differences between whole blocks.
    differences = newcomer.errors - incumbent.errors
    excess_errors = float(differences.sum())
    if abs(excess_errors) > _COUNT_SIGMAS * math.sqrt(differences @ differences):
        return excess_errors < 0
    return newcomer.sigma * 10 ** (least_gain_db / 20) < incumbent.sigma

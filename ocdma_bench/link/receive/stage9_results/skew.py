"""Telling users that are skewed from users that are weak.

A user whose lane is late gives part of each chip to the next, and so looks weaker. The training is regressed on each
user's own chip and on its two neighbours. Their sum is the user's power, and their difference its delay in chips.
"""

from functools import lru_cache

import numpy as np

from ocdma_bench.link.receive.common.filters import Float64Array
from ocdma_bench.link.receive.common.layout import Layout

_MOST_USERS = 100
"""The training is too short to tell more apart."""
_SIGMAS = 5.5
"""By so many standard errors, two users' delays or powers may differ by chance."""


def skew_and_imbalance(layout: Layout, means: Float64Array) -> tuple[float, float]:
    """How far apart users are beyond chance, in chips and as a share of their power, from the training's chip `means`.

    Those are not equalised, since an equaliser hides skew by keeping clear of the edges.
    """
    if layout.users is None or layout.users.shape[1] > _MOST_USERS:
        return 0.0, 0.0
    design, inverse, spread = _regression(layout)
    seen = means[:-1] - means.mean()
    sums = seen @ design
    weights = inverse @ sums
    late, own, early = weights.reshape(3, -1)
    powers = late + own + early
    error = spread * np.sqrt(max(seen @ seen - weights @ sums, 0.0) / len(seen)) / abs(powers.mean())
    powers = np.maximum(powers / powers.mean(), 1e-3)
    delays = (late - early) / (late + own + early).mean() / powers
    chance = _SIGMAS * error / powers.min()
    return float(np.ptp(delays) - np.sqrt(2) * chance), float(np.ptp(powers) - np.sqrt(3) * _SIGMAS * error)


@lru_cache(maxsize=4)
def _regression(layout: Layout) -> tuple[Float64Array, Float64Array, float]:
    """The regressors, the inverse of their products, and a weight's standard error in unit noise."""
    assert layout.users is not None
    count = len(layout.training) - 1
    design = np.column_stack([layout.users[layout.training_start + shift :][:count] for shift in (-1, 0, 1)])
    design -= design.mean(axis=0)
    inverse = np.linalg.pinv(design.T @ design, hermitian=True).astype(np.float64)
    return design, inverse, float(np.sqrt(inverse.diagonal().mean()))

"""Skew estimation by linear regression, which tells users that are late from users that are weak.

A user whose lane is late gives part of each chip to the next, and so looks weaker. The chip means x of the training
are regressed on each user's own level a, and on its two neighbours:

    x[n] = sum over users k of (late[k] a[k, n - 1] + on_time[k] a[k, n] + early[k] a[k, n + 1]) + offset + noise
    power[k] = late[k] + on_time[k] + early[k]
    delay[k] = (late[k] - early[k]) / power[k], in chips
"""

from functools import lru_cache

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.receive.common.layout import Layout

_LAGS = (-1, 0, 1)
"""Each user has a weight for its level at these distances, in chips: the late, the on-time and the early one."""
_MOST_USERS = 100
"""More users than this are not told apart, since a training of 1,856 chips would have under 6 for each weight."""
_CHANCE_SIGMAS = 5.5
"""Users' delays or powers may span this many standard errors by chance.

The range of 13 Gaussian values exceeds it about once in 150 times.
"""
_LEAST_POWER = 1e-3
"""A user's power is taken to be at least this share of the mean, so that the delay of a dark lane stays finite."""


def skew_and_imbalance(layout: Layout, means: Float64Array) -> tuple[float, float]:
    """Return how far apart the users are beyond chance: in delay, in chips, and in power, as a share of the mean.

    `means` (N,) are the chip means of the training. They are not equalised, since an equaliser hides skew by keeping
    clear of the edges.
    """
    if layout.users is None or layout.users.shape[1] > _MOST_USERS:
        return 0.0, 0.0
    design, inverse_gram, unit_error = _regression(layout)
    centred = means[:-1] - means.mean()
    products = centred @ design
    weights = inverse_gram @ products
    noise_sigma = np.sqrt(max(centred @ centred - weights @ products, 0.0) / len(centred))

    late, on_time, early = weights.reshape(len(_LAGS), -1)
    powers = late + on_time + early
    relative_powers = np.maximum(powers / powers.mean(), _LEAST_POWER)
    delays = (late - early) / powers.mean() / relative_powers

    # A delay is the difference of two weights, and a power is the sum of three.
    weight_error = unit_error * noise_sigma / abs(powers.mean())
    delay_error = np.sqrt(2) * weight_error / relative_powers.min()
    power_error = np.sqrt(len(_LAGS)) * weight_error
    skew_chips = np.ptp(delays) - _CHANCE_SIGMAS * delay_error
    imbalance = np.ptp(relative_powers) - _CHANCE_SIGMAS * power_error
    return float(skew_chips), float(imbalance)


@lru_cache(maxsize=4)
def _regression(layout: Layout) -> tuple[Float64Array, Float64Array, float]:
    """Return the regressors (N - 1, 3 K), the inverse of their Gram matrix, and a weight's standard error.

    That error is for noise of unit variance. The last chip of the training is left out, since the next is unknown.
    """
    assert layout.users is not None
    count = len(layout.training) - 1
    design = np.column_stack([layout.users[layout.training_start + lag :][:count] for lag in _LAGS])
    design -= design.mean(axis=0)
    inverse_gram = np.linalg.pinv(design.T @ design, hermitian=True).astype(np.float64)
    return design, inverse_gram, float(np.sqrt(inverse_gram.diagonal().mean()))

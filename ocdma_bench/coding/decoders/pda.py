"""Probabilistic data association: each user in turn sees the others as Gaussian noise, given what is known of them."""

from typing import Any

import numpy as np

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.base import BlockDecoder
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.jit import kernel

_ROUNDS = 10
"""Each user is visited at most this many times."""
_SETTLED = 1e-3
"""The visits end after a round in which no user's chance of a 1 has moved by this much."""
_VISIT_OVERHEAD = 200
"""A visit takes as long as this many multiplications, besides its own."""
_WORK_PER_CALL = 100_000_000
"""The kernel returns after this many multiplications, so that a cancel is noticed. A round takes up to 2 K L^2."""


class Pda(BlockDecoder):
    """The PDA decoder, for users of these (K,) amplitudes in noise of the standard deviation `sigma`."""

    def __init__(self, code: Code, gains: Float64Array, sigma: float) -> None:
        super().__init__(code)
        self._signatures = np.ascontiguousarray((code.signatures * gains).T)
        self._mean, covariance = code.moments(gains)
        self._precision = np.linalg.inv(covariance + sigma**2 * np.eye(code.length))

    def solve(self, y: Float64Array) -> tuple[BitArray, int]:
        bits = np.empty((len(y), self.code.users), dtype=np.uint8)
        residuals = y - self._mean
        state = np.zeros(2, dtype=np.int64), np.zeros(self.code.users + 1), np.empty_like(self._precision)
        while not _associate(residuals, self._signatures, self._precision, state, bits):
            checkpoint()
        return bits, 0


@kernel(fastmath={"contract", "reassoc"})
def _associate(residuals: Any, signatures: Any, first_precision: Any, state: Any, out: BitArray) -> bool:
    """Fill `out` (N, K), and return whether it has finished. If not, `state` holds where it goes on.

    `residuals` (N, L) is y less its mean, and the precision (L, L) is the inverse of its covariance. Both follow the
    users' chances of a 1 as those change. `position` holds the symbol and the visit.
    """
    users, length = signatures.shape
    position, chance, precision = state  # After the users' chances comes the most that one has moved in this round.
    filtered = np.empty(length)
    work = 0
    for symbol in range(position[0], len(residuals)):
        residual = residuals[symbol]
        if not position[1]:
            chance[:users] = 0.5
            for i, j in np.ndindex(length, length):
                precision[i, j] = first_precision[i, j]
        for visit in range(position[1], _ROUNDS * users):
            if work > _WORK_PER_CALL:
                position[0] = symbol
                position[1] = visit
                return False
            work += 2 * length**2 + _VISIT_OVERHEAD
            user = visit % users
            filtered[:] = 0.0
            for i in range(length):
                weight = signatures[user, i]
                if weight:
                    for j in range(length):
                        filtered[j] += weight * precision[i, j]
            gain = match = 0.0
            for i in range(length):
                gain += filtered[i] * signatures[user, i]
                match += filtered[i] * residual[i]
            # The Sherman-Morrison formula serves first to leave this user's own variance out and then to update it.
            old = chance[user]
            odds = (match + (old - 0.5) * gain) / max(1 - old * (1 - old) * gain, 1e-12)
            chance[user] = new = 0.5 + 0.5 * np.tanh(odds / 2)
            change = new * (1 - new) - old * (1 - old)
            for i in range(length):
                residual[i] -= (new - old) * signatures[user, i]
            if change:
                scale = change / max(1 + change * gain, 1e-12)
                for i in range(length):
                    weight = scale * filtered[i]
                    for j in range(length):
                        precision[i, j] -= weight * filtered[j]
            chance[users] = max(chance[users] if user else 0.0, abs(new - old))
            if user == users - 1 and chance[users] < _SETTLED:
                break
        position[1] = 0
        for user in range(users):
            out[symbol, user] = chance[user] > 0.5
    return True

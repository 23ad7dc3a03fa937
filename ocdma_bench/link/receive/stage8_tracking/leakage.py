"""Following what leaks from each chip into its neighbours, where that changes after the training.

It does when edges alias and the sampling phase creeps, and when an echo sets the payload's clock a little off the
header's. Two weights, learnt from the receiver's own decisions, take it out.
"""

import numpy as np

from ocdma_bench.link.receive.common.filters import Float32Array

_BLOCK = 256


def cancel_leakage(chips: Float32Array, top: int) -> Float32Array:
    """(N,) `chips`, in units of A, less what the blocks on either side show to leak in from the neighbouring chips.

    A block's own decisions are left out of its weights, so that they cannot pull its noise towards themselves.
    """
    blocks = len(chips) // _BLOCK
    if blocks < 2:
        return chips
    decided = np.rint(chips).clip(0, top)
    rows = np.concatenate([_steps(decided), [chips - decided]])[:, : blocks * _BLOCK]
    rows = rows.reshape(3, blocks, _BLOCK).transpose(1, 0, 2)
    sums = np.zeros((blocks + 4, 2, 3))
    sums[2:-2] = rows[:, :2] @ rows.transpose(0, 2, 1)
    around = sums[:-4] + sums[1:-3] + sums[3:-1] + sums[4:]
    weights = np.linalg.solve(around[:, :, :2] + 10 * np.eye(2), around[:, :, 2:])[:, :, 0].T.astype(np.float32)
    repeats = np.append(np.full(blocks - 1, _BLOCK), len(chips) - (blocks - 1) * _BLOCK)
    return chips - (weights.repeat(repeats, axis=1) * _steps(chips)).sum(axis=0)


def _steps(levels: Float32Array) -> Float32Array:
    """(2, N) from each chip to the one before it and to the one after."""
    steps = np.zeros((2, len(levels)), dtype=np.float32)
    steps[1, :-1] = np.diff(levels)
    steps[0, 1:] = -steps[1, :-1]
    return steps

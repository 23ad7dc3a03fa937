"""Log-likelihood ratios (LLRs), ln P(0) / P(1), for uniform bits in white Gaussian noise.

They are sums over all codewords, less those too unlikely to matter. The rest are listed by going through the sphere
decoder's tree breadth first, which needs no branch that the processor could mispredict.
"""

from typing import Any

import numpy as np

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.names import EXHAUSTIVE_USERS
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.coding.decoders.tree import tree_for
from ocdma_bench.errors import InputError
from ocdma_bench.jit import kernel

LARGEST_LLR = 20.0
_MARGIN = 21.0
"""A codeword is left out if its log-likelihood is this far below the ML decision's."""

_LOW_BITS = EXHAUSTIVE_USERS // 2
"""A bit mask of users is split here, so that what its users add up to comes from two small tables."""
_WORK_PER_CALL = 2_000_000
"""The kernel returns after this many nodes of the tree, so that a cancel is noticed."""


def require_soft_output(code: Code) -> None:
    """Raise `InputError` if the code has too many codewords to sum over."""
    if code.users > EXHAUSTIVE_USERS and not code.takes_turns:
        raise InputError(
            f"LLRs and NGMI are sums over codewords, and are given for up to {EXHAUSTIVE_USERS} users. The "
            f"{code.title} code has {code.users}. Use fewer users, or hard decisions alone."
        )


class SoftOutput:
    """The LLRs of one code, at the noise `sigma` and these (K,) amplitudes of the users."""

    def __init__(self, code: Code, sigma: float, amplitudes: Float64Array | None) -> None:
        require_soft_output(code)
        self._code = code
        self._scale = 1 / (2 * sigma**2)
        self._amplitudes = amplitudes

    def llr(self, y: Float64Array, decided: BitArray) -> Float64Array:
        """Return (N, B) the LLRs of the chips (N, L), given their maximum-likelihood (ML) decisions (N, B)."""
        llrs = self._by_chip(y) if self._code.takes_turns else self._by_list(y, decided)
        return np.clip(llrs, -LARGEST_LLR, LARGEST_LLR, out=llrs)

    def _by_chip(self, y: Float64Array) -> Float64Array:
        """Return the LLRs of users who take turns. Each comes from that user's own chip."""
        code = self._code
        steps = 1.0 if self._amplitudes is None else self._amplitudes
        chips = y[:, code.matrix.argmax(axis=0)]
        sums = np.full((2, len(y), code.bits_per_user, code.users), -np.inf)
        for value, level in enumerate(code.alphabet[0].max(axis=1)):
            likelihood = self._scale * level * steps * (2 * chips - level * steps)
            for plane in range(code.bits_per_user):
                bit = (value >> (code.bits_per_user - 1 - plane)) & 1
                total = sums[bit, :, plane]
                np.logaddexp(total, likelihood, out=total)
            checkpoint()
        return (sums[0] - sums[1]).reshape(len(y), -1)

    def _by_list(self, y: Float64Array, decided: BitArray) -> Float64Array:
        """Return the LLRs of any code, from a list of the codewords near each decision."""
        tree = tree_for(self._code, self._amplitudes)
        users = self._code.users
        targets = tree.targets(y) + tree.effects.sum(axis=0) / 2  # The bits here are 0 and 1, not -1/2 and 1/2.
        low, high = (_subset_sums(rows) for rows in np.split(tree.effects, [_LOW_BITS]))
        lists = np.empty((2, (1 << users) + 1), dtype=np.uint32), np.empty((2, (1 << users) + 1))
        llrs = np.empty((len(y), users))
        done = 0
        while done < len(y):
            done = _sum_lists(done, targets, decided, tree.order, low, high, self._scale, lists, llrs)
            checkpoint()
        return llrs


def _subset_sums(rows: Float64Array) -> Float64Array:
    """Return (terms, 2^len(rows)) the sum of the rows in each subset. A subset's index is its bit mask."""
    return rows.T @ (np.arange(1 << len(rows)) >> np.arange(len(rows))[:, None] & 1)


@kernel(fastmath={"contract"})
def _sum_lists(
    first: int, targets: Any, decided: Any, order: Any, low: Any, high: Any, scale: float, lists: Any, out: Any
) -> int:
    """Fill `out` (N, K) from symbol `first` on, and return the symbol at which to go on.

    Bit i of a mask is the user `order[i]`. `lists` holds the masks and the costs of the nodes at two depths of the
    tree, `here` and `there`. Both children of a node are written, and the list grows only by those within the limit.
    """
    masks, costs = lists
    users = len(order)
    work = 0.0
    one = np.uintp(1)
    shift = np.uint32(_LOW_BITS)
    low_mask = np.uint32((1 << _LOW_BITS) - 1)
    sums = np.empty((2, users))
    for symbol in range(first, len(targets)):
        mask = np.uint32(0)
        best = 0.0
        for depth in range(users):
            mask = np.uint32(mask | decided[symbol, order[depth]] << depth)
            best += (targets[symbol, depth] - low[depth, mask & low_mask] - high[depth, mask >> shift]) ** 2
        limit = best * (1 + 1e-12) + _MARGIN / scale
        masks[0, 0] = 0
        costs[0, 0] = 0.0
        count = one
        for depth in range(users):
            here = np.uintp(depth & 1)
            there = np.uintp(~depth & 1)
            kept = np.uintp(0)
            bit = np.uint32(1 << depth)
            target = targets[symbol, depth]
            effect = low[depth, bit & low_mask] + high[depth, bit >> shift]
            for node in range(count):
                mask = masks[here, node]
                cost = costs[here, node]
                miss = target - low[depth, mask & low_mask] - high[depth, mask >> shift]
                off = cost + miss**2
                on = cost + (miss - effect) ** 2
                masks[there, kept] = mask
                costs[there, kept] = off
                kept += np.uintp(off <= limit)
                masks[there, kept] = mask | bit
                costs[there, kept] = on
                kept += np.uintp(on <= limit)
            count = kept
            work += float(kept)
        sums[:] = np.exp(-_MARGIN)  # This stands for the codewords that were left out.
        for node in range(count):
            mask = masks[users & 1, node]
            weight = np.exp(min((best - costs[users & 1, node]) * scale, _MARGIN))
            for depth in range(users):
                sums[np.uintp(mask >> depth & 1), depth] += weight
        for depth in range(users):
            out[symbol, order[depth]] = np.log(sums[0, depth] / sums[1, depth])
        work += users * float(count)
        if work > _WORK_PER_CALL:
            return symbol + 1
    return len(targets)

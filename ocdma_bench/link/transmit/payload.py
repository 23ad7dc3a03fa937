"""The bits that users send. They follow from the seed alone, so a scope file can be checked years later.

They are either random, or a pseudo-random binary sequence (PRBS) from a shift register with one feedback tap.
"""

import math
from hashlib import shake_128

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray
from ocdma_bench.errors import InputError
from ocdma_bench.settings.frame import PayloadKind

PRBS_TAPS = {7: 6, 9: 5, 15: 14, 23: 18, 31: 28}
"""Each order n gives m of the standard polynomial x^n + x^m + 1, that is bit[i] = bit[i - n] xor bit[i - m]."""


def random_bytes(key: str, count: int) -> NDArray[np.uint8]:
    """Return (count,) bytes of SHAKE-128, which unlike NumPy's generators is fixed by a standard."""
    return np.frombuffer(shake_128(key.encode("ascii")).digest(count), dtype=np.uint8)


def random_bits(key: str, count: int) -> BitArray:
    """Return (count,) bits of `random_bytes`, the high bit of each byte first."""
    return np.unpackbits(random_bytes(key, math.ceil(count / 8)), count=count)


def prbs_tap(order: int) -> int:
    """Return the feedback tap of the standard PRBS of this order, or raise `InputError` if there is none."""
    if order not in PRBS_TAPS:
        raise InputError(f"There is no standard PRBS of order {order}. Choose from: {', '.join(map(str, PRBS_TAPS))}.")
    return PRBS_TAPS[order]


def continue_prbs(start: BitArray, tap: int, count: int) -> BitArray:
    """Return (count, ...) bits that begin with `start`, (order, ...), and go on as bit[i - order] xor bit[i - tap]."""
    far = len(start)
    near = tap
    bits = np.empty((max(count, far), *start.shape[1:]), dtype=np.uint8)
    bits[:far] = start
    done = far
    while done < count:
        if done >= 2 * far:  # The squared polynomial holds too, and gives twice as many bits a step.
            far = 2 * far
            near = 2 * near
        step = min(near, count - done)
        bits[done : done + step] = bits[done - far :][:step] ^ bits[done - near :][:step]
        done += step
    return bits[:count]


def prbs(order: int, count: int) -> BitArray:
    """Return (count,) bits of a standard PRBS, not inverted, from its run of `order` ones."""
    return continue_prbs(np.ones(order, dtype=np.uint8), prbs_tap(order), count)


def make_payload(users: int, symbols: int, seed: int, index: int = 0, kind: PayloadKind = "random") -> BitArray:
    """Return (symbols, users) bits. Each `index` is a fresh payload. With a PRBS, each user has its own phase."""
    key = f"payload {kind} {int(seed)} {int(index)}"
    if kind == "random":
        packed = np.array([random_bytes(f"{key} {user}", math.ceil(symbols / 8)) for user in range(users)])
        return np.ascontiguousarray(np.unpackbits(packed, axis=1, count=symbols).T)
    order = int(kind.removeprefix("prbs"))
    return continue_prbs(_distinct_states(key, order, users), PRBS_TAPS[order], symbols)


def _distinct_states(key: str, order: int, users: int) -> BitArray:
    """Return (order, users) register contents. None is zero, and none comes twice until all have been used."""
    period = 2**order - 1
    states = []
    taken: set[int] = set()
    for draw in random_bytes(key, 8 * users).view("<u8").tolist():
        if len(taken) == period:
            taken.clear()
        state = draw % period
        while state in taken:
            state = (state + 1) % period
        taken.add(state)
        states.append(state + 1)
    shifted = np.array(states, dtype=np.int64) >> np.arange(order)[:, None]
    return (shifted & 1).astype(np.uint8)

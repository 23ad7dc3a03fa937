"""Maximum-likelihood sequence estimation, by a pruned search of the code's trellis.

The forward equaliser leaves z[n] = f(a[n]) + sum F[m](a[n - m]) + noise, and that noise is nearly white. So the
likeliest sequence has the least squared distance from z. The search is breadth first, and each path feeds back its
own levels. It keeps at most a number of paths (the M-algorithm), and only those near the best (the T-algorithm).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.stage7_detection.slicer import Slicer, interference
from ocdma_bench.link.receive.stage7_detection.trellis import Trellis, code_trellis, free_trellis

Bits = NDArray[np.uint8]
SymbolDecoder = Callable[[Float32Array], tuple[Bits, int]]
"""Chips (N, L) to their bits, and the number of symbols whose answer is unproved."""

PATHS = 32
_BEAM_VARIANCES = 25.0
"""How far a path may fall behind, in noise variances. The sent one does so only by a five-sigma chance."""
_LEAST_BEAM = 0.9
"""In squared levels. On a quiet link it takes a glitch of nearly a level to lose the sent path."""
_BLOCK_CHIPS = 1 << 15
_LOOK_AHEAD_CHIPS = 256
_EVENT_CHIPS = 5


@dataclass(frozen=True, eq=False)
class Observation:
    """One payload as the forward equaliser gave it."""

    values: Float32Array
    """z in levels, less all that known chips add. If known chips follow, it goes on for as long as F does."""
    chips: int
    slicer: Slicer
    noise: float
    """Variance of the error of z when the right levels are fed back."""

    def residual(self, levels: Float32Array) -> Float32Array:
        """What is left of `values` if these (chips,) levels were sent."""
        left = self.values - interference(self.slicer.decide(levels), self.slicer.feedback)[: len(self.values)]
        left[: self.chips] -= self.slicer.levels.received(levels)
        return left


def decode_sequence(
    seen: Observation, code: Code, amplitudes: Float64Array | None, first_guess: Bits, ml: SymbolDecoder
) -> Bits:
    """Bits that are at least as likely as `first_guess`, which is `ml`'s answer on the slicer's chips."""
    trellis = code_trellis(code)
    edges = search(seen, trellis, code.length).reshape(-1, code.length)
    if trellis.bits is not None:
        found = trellis.bits[edges[:, -1] - (len(trellis.levels) - len(trellis.bits))]
    else:
        # The search knew only each chip's range. The code comes in through `ml`, which gets the likeliest levels,
        # moved by the matched filter's view of what they leave.
        levels, found = trellis.levels[edges], first_guess.copy()
        changed = np.flatnonzero((levels != code.spread(first_guess)).any(axis=1))
        soft = levels + _matched(seen, levels.ravel().astype(np.float32)).reshape(levels.shape)
        if changed.size:
            found[changed], _ = ml(soft[changed])
    better = _likelier(seen, *(_chips(code, bits, amplitudes) for bits in (found, first_guess)))
    return np.where(better[:, None], found, first_guess)


def decide_sequence(seen: Observation) -> NDArray[np.uint8]:
    """(chips,) the likeliest levels where any level may follow any other."""
    trellis = free_trellis(np.array([seen.slicer.top]))
    return search(seen, trellis, 1).astype(np.uint8)


def search(
    seen: Observation, trellis: Trellis, length: int, paths: int = PATHS, beam: float | None = None
) -> NDArray[np.int32]:
    """(chips,) the edges of the likeliest path that the pruning leaves, for symbols of `length` chips."""
    slicer, edges = seen.slicer, np.empty(seen.chips, dtype=np.int32)
    beam = max(_BEAM_VARIANCES * seen.noise, _LEAST_BEAM) if beam is None else beam
    curve, step = slicer.levels.curve.astype(np.float32), length * math.ceil(_BLOCK_CHIPS / length)
    graph = trellis.first, trellis.levels, trellis.targets
    for first in range(0, seen.chips, step):
        checkpoint()
        stop = min(first + step + _LOOK_AHEAD_CHIPS, seen.chips)
        pending = slicer.pending(trellis.levels[edges[max(first - _LOOK_AHEAD_CHIPS, 0) : first]].astype(np.float32))
        values = seen.values[first : stop if stop < seen.chips else None]
        found = _search(values, stop - first, *graph, curve, slicer.feedback, pending, paths, beam)
        edges[first : first + step] = found[:step]
    return edges


def sequence_gain_db(feedback_taps: Float64Array) -> float:
    """What sequence estimation gains over a slicer with faultless feedback: the least distance of an error event.

    A code rules out most events, and real feedback spreads errors, so the whole gain is larger.
    """
    if not feedback_taps.size:
        return 0.0
    response = np.append(1.0, feedback_taps)
    products = np.append(np.correlate(response, response, "full")[len(feedback_taps) :], np.zeros(_EVENT_CHIPS))
    return 10 * math.log10(max(float((_event_products() @ products[:_EVENT_CHIPS]).min()), 1.0))


@cache
def _event_products() -> Float64Array:
    """For each short run of errors of one level, its autocorrelation, with each lag counted on both sides."""
    events = [np.array([1.0, *rest]) for rest in product((-1, 0, 1), repeat=_EVENT_CHIPS - 1)]
    sides = np.append(1, np.full(_EVENT_CHIPS - 1, 2))
    return np.array([np.correlate(event, event, "full")[_EVENT_CHIPS - 1 :] * sides for event in events])


def _chips(code: Code, bits: Bits, amplitudes: Float64Array | None) -> Float32Array:
    if amplitudes is None:
        return code.spread(bits).astype(np.float32)
    values = sum(part.astype(np.intp) << at for at, part in enumerate(np.hsplit(bits, code.bits_per_user)[::-1]))
    by_value = (((values == value) * amplitudes) @ code.alphabet[:, value] for value in range(code.alphabet.shape[1]))
    return np.sum(list(by_value), axis=0, dtype=np.float32)


def _matched(seen: Observation, levels: Float32Array) -> Float32Array:
    """(chips,) by how much each chip would have to move, on its own, to fit best."""
    response = np.append(1.0, (seen.slicer.feedback[-1] - seen.slicer.feedback[0]) / seen.slicer.top)
    residual = np.pad(seen.residual(levels), (0, len(response)))
    return np.correlate(residual, response / (response @ response))[: seen.chips].astype(np.float32)


def _likelier(seen: Observation, one: Float32Array, other: Float32Array) -> NDArray[np.bool_]:
    """(N,) where to take the symbols `one` (N, L) for `other`. Those within the feedback's span go together."""
    differing, length = np.flatnonzero((one != other).any(axis=1)), one.shape[1]
    better = np.zeros(len(one), dtype=np.bool_)
    if differing.size:
        opens = np.diff(differing, prepend=-np.inf) > math.ceil(seen.slicer.feedback.shape[1] / length)
        excess = seen.residual(one.ravel()) ** 2 - seen.residual(other.ravel()) ** 2
        better[differing] = (np.add.reduceat(excess, differing[opens] * length) < 0)[np.cumsum(opens) - 1]
    return better


@kernel(fastmath={"contract", "nsz", "reassoc"})
def _search(
    values: Float32Array,
    count: int,
    first: NDArray[np.int32],
    levels: NDArray[np.int16],
    targets: NDArray[np.int32],
    curve: Float32Array,
    feedback: Float32Array,
    pending: Float32Array,
    paths: int,
    beam: float,
) -> NDArray[np.int32]:
    """The edges for `count` chips from the root. Any further `values` hold only what those chips add to later ones."""
    taps = feedback.shape[1]
    # Paths with the same node and the same last levels have the same future. Four bits tell neighbouring levels apart.
    mask = np.uint64(0xFFFFFFFFFFFFFFFF) >> np.uint64(64 - 4 * taps)
    parents, edges = np.empty((count, paths), dtype=np.uint16), np.empty((count, paths), dtype=np.int32)
    costs, nodes = np.zeros((2, paths), dtype=np.float32), np.zeros((2, paths), dtype=np.int32)
    histories, dues = np.zeros((2, paths), dtype=np.uint64), np.zeros((2, paths, taps + 1), dtype=np.float32)
    for tap in range(taps):
        dues[0, 0, tap] = pending[tap]
    alive, old = 1, 0
    for n in range(count):
        new, kept, bound = 1 - old, 0, np.float32(np.inf)
        for path in range(alive):
            value, base = values[n] - dues[old, path, 0], costs[old, path] - costs[old, 0]
            if base >= bound:
                break
            low, high = first[nodes[old, path]], first[nodes[old, path] + 1]
            up = low
            while up < high and curve[levels[up]] < value:
                up += 1
            down = up - 1
            while down >= low or up < high:  # The edges in the order of their distance.
                if up >= high or (down >= low and value - curve[levels[down]] < curve[levels[up]] - value):
                    edge, down = down, down - 1
                else:
                    edge, up = up, up + 1
                cost = base + (value - curve[levels[edge]]) ** 2
                if cost >= bound:
                    break
                history = (histories[old, path] << np.uint64(4) | np.uint64(levels[edge] & 15)) & mask
                place = 0
                while place < kept and (histories[new, place] != history or nodes[new, place] != targets[edge]):
                    place += 1
                if place < kept and costs[new, place] <= cost:
                    continue
                if place == kept:
                    kept = min(kept + 1, paths)
                    place = kept - 1
                while place and costs[new, place - 1] > cost:
                    costs[new, place], nodes[new, place] = costs[new, place - 1], nodes[new, place - 1]
                    histories[new, place] = histories[new, place - 1]
                    parents[n, place], edges[n, place] = parents[n, place - 1], edges[n, place - 1]
                    place -= 1
                costs[new, place], nodes[new, place], histories[new, place] = cost, targets[edge], history
                parents[n, place], edges[n, place] = path, edge
                bound = max(costs[new, 0] + np.float32(beam), costs[new, 0] * np.float32(1.001))
                if kept == paths:
                    bound = min(bound, costs[new, kept - 1])
        while kept > 1 and costs[new, kept - 1] > bound:
            kept -= 1
        for path in range(kept):
            parent, level = parents[n, path], levels[edges[n, path]]
            for tap in range(taps):
                dues[new, path, tap] = dues[old, parent, tap + 1] + feedback[level, tap]
        alive, old = kept, new

    for path in range(alive):
        for tap in range(len(values) - count):
            costs[old, path] += (values[count + tap] - dues[old, path, tap]) ** 2
    path, out = int(costs[old, :alive].argmin()), np.empty(count, dtype=np.int32)
    for n in range(count - 1, -1, -1):
        out[n], path = edges[n, path], parents[n, path]
    return out

"""Maximum-likelihood sequence estimation (MLSE), by a pruned search of the code's trellis.

The forward equaliser leaves z[n] = f(a[n]) + sum F[m](a[n - m]) + noise, and that noise is nearly white. So the
likeliest sequence of levels a is the one with the least

    cost = sum over n of w(a[n]) (z[n] - f(a[n]) - sum over m >= 1 of F[m](a[n - m]))^2.

The weight w is 1, or the inverse of each level's own noise power where the slicer's thresholds weigh that too.

The search is breadth first, and each path feeds back its own levels (per-survivor processing). It keeps at most a
number of paths (the M-algorithm), and only those near the best (the T-algorithm).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray, Float32Array, Float64Array
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.stage7_detection.slicer import Slicer, interference
from ocdma_bench.link.receive.stage7_detection.trellis import Trellis, code_trellis, free_trellis

SymbolDecoder = Callable[[Float32Array], tuple[BitArray, int]]
"""A symbol decoder takes chips (N, L), and returns their bits and the number of symbols whose answer is unproved."""

PATHS = 32
"""The search keeps at most this many paths.

For 8x13 on 60 m of plastic fibre at a BER of 3e-3, 128 paths make as many errors as 32 do, and 4 make half as many
again.
"""
_BEAM_VARIANCES = 25.0
"""A path may fall behind the best by this many noise variances. The sent one does so only by a five-sigma chance."""
_LEAST_BEAM = 0.9
"""A path may always fall behind by this many squared levels, so it takes a glitch of nearly a level to lose it."""
_LEAST_COST_RATIO = 1.001
"""A path may also cost this many times the best. After a huge glitch, the beam alone would be lost in rounding."""
_BLOCK_CHIPS = 1 << 15
"""The search takes about this many chips at a time, which holds its record of the paths to 6 MB."""
_OVERLAP_CHIPS = 256
"""The search runs on for this many chips beyond a block, which is 16 times the longest feedback, so that the paths
have merged where the block ends."""
_EVENT_CHIPS = 5
"""The gain of sequence estimation is worked out from the error events of up to this many chips."""
_HISTORY_BITS = 4
"""A path's history holds this many low bits of each level. That tells neighbouring levels apart, and the longest
feedback, of 16 taps, fits one 64-bit word."""
_LEVEL_MASK = (1 << _HISTORY_BITS) - 1
"""This mask takes those bits from a level."""


@dataclass(frozen=True, eq=False)
class Observation:
    """One payload as the forward equaliser gave it."""

    values: Float32Array
    """These are z in levels, less all that known chips add. If known chips follow, z goes on as long as F does."""
    chips: int
    """The number of chips in the payload."""
    slicer: Slicer
    """The slicer holds the level curve f and the feedback F."""
    noise: float
    """The variance of the error of z when the right levels are fed back."""
    weights: Float32Array
    """(2, top + 1) w for a value above each level, and for one below it."""

    def costs(self, levels: Float32Array) -> Float32Array:
        """Return what each of `values` adds to the cost if these (chips,) levels were sent."""
        residual = self.residual(levels)
        costs = residual**2
        is_below = (residual[: self.chips] < 0).astype(np.intp)
        costs[: self.chips] *= self.weights[is_below, self.slicer.decide(levels)]
        return costs

    def residual(self, levels: Float32Array) -> Float32Array:
        """Return what is left of `values` if these (chips,) levels were sent."""
        fed_back = interference(self.slicer.decide(levels), self.slicer.feedback)
        residual = self.values - fed_back[: len(self.values)]
        residual[: self.chips] -= self.slicer.levels.received(levels)
        return residual


def decode_sequence(
    observation: Observation, code: Code, amplitudes: Float64Array | None, first_guess: BitArray, ml: SymbolDecoder
) -> BitArray:
    """Return bits (N, B) that are at least as likely as `first_guess`, which is `ml`'s answer on the slicer's chips."""
    trellis = code_trellis(code)
    edges = search(observation, trellis, code.length).reshape(-1, code.length)
    if trellis.bits is not None:
        first_leaf_edge = len(trellis.levels) - len(trellis.bits)
        bits = trellis.bits[edges[:, -1] - first_leaf_edge]
    else:
        # The search knew only each chip's range. The code comes in through `ml`, which gets the likeliest levels,
        # moved by the matched filter's view of what they leave.
        levels = trellis.levels[edges]
        bits = first_guess.copy()
        changed = np.flatnonzero((levels != code.spread(first_guess)).any(axis=1))
        if changed.size:
            corrections = _matched_residual(observation, levels.ravel().astype(np.float32))
            soft_chips = levels + corrections.reshape(levels.shape)
            bits[changed], _ = ml(soft_chips[changed])
    is_likelier = _is_likelier(observation, _chips(code, bits, amplitudes), _chips(code, first_guess, amplitudes))
    return np.where(is_likelier[:, None], bits, first_guess)


def decide_sequence(observation: Observation) -> NDArray[np.uint8]:
    """Return the likeliest levels (chips,), where any level may follow any other."""
    trellis = free_trellis(np.array([observation.slicer.top]))
    return search(observation, trellis, 1).astype(np.uint8)


def search(
    observation: Observation, trellis: Trellis, length: int, paths: int = PATHS, beam: float | None = None
) -> NDArray[np.int32]:
    """Return the edges (chips,) of the likeliest path that the pruning leaves, for symbols of `length` chips."""
    if beam is None:
        beam = max(_BEAM_VARIANCES * observation.noise, _LEAST_BEAM)
    slicer = observation.slicer
    curve = slicer.levels.curve.astype(np.float32)
    graph = (trellis.first, trellis.levels, trellis.targets)
    block_chips = length * math.ceil(_BLOCK_CHIPS / length)
    edges = np.empty(observation.chips, dtype=np.int32)
    for first in range(0, observation.chips, block_chips):
        checkpoint()
        stop = min(first + block_chips + _OVERLAP_CHIPS, observation.chips)
        values = observation.values[first:stop] if stop < observation.chips else observation.values[first:]
        earlier_levels = trellis.levels[edges[max(first - _OVERLAP_CHIPS, 0) : first]]
        pending = slicer.pending(earlier_levels.astype(np.float32))
        block_edges = _search(
            values, stop - first, *graph, curve, observation.weights, slicer.feedback, pending, paths, beam
        )
        edges[first : first + block_chips] = block_edges[:block_chips]
    return edges


def sequence_gain_db(feedback_taps: Float64Array) -> float:
    """Return what sequence estimation gains over a slicer with faultless feedback.

    The gain is the least squared distance of an error event. A code rules out most events, and real feedback spreads
    errors, so the whole gain is larger.
    """
    if not feedback_taps.size:
        return 0.0
    response = np.append(1.0, feedback_taps)
    autocorrelation = np.correlate(response, response, "full")[len(feedback_taps) :]
    autocorrelation = np.append(autocorrelation, np.zeros(_EVENT_CHIPS))[:_EVENT_CHIPS]
    squared_distances = _event_autocorrelations() @ autocorrelation
    return 10 * math.log10(max(float(squared_distances.min()), 1.0))


@cache
def _event_autocorrelations() -> Float64Array:
    """Return (events, lags) the autocorrelation of each short run of errors of one level.

    Each lag but 0 is counted twice, once for each side.
    """
    events = [np.array([1.0, *rest]) for rest in product((-1, 0, 1), repeat=_EVENT_CHIPS - 1)]
    sides = np.append(1, np.full(_EVENT_CHIPS - 1, 2))
    return np.array([np.correlate(event, event, "full")[_EVENT_CHIPS - 1 :] * sides for event in events])


def _chips(code: Code, bits: BitArray, amplitudes: Float64Array | None) -> Float32Array:
    """Return the chips (N, L) that carry `bits` (N, B), from users of these `amplitudes` (K,) or of equal ones."""
    if amplitudes is None:
        return code.spread(bits).astype(np.float32)
    user_values = np.zeros((len(bits), code.users), dtype=np.intp)
    for bit_plane in np.hsplit(bits, code.bits_per_user):  # The most significant comes first.
        user_values = 2 * user_values + bit_plane
    chips = np.zeros((len(bits), code.length), dtype=np.float32)
    for value in range(code.alphabet.shape[1]):
        chips += np.where(user_values == value, amplitudes, 0.0) @ code.alphabet[:, value]
    return chips


def _matched_residual(observation: Observation, levels: Float32Array) -> Float32Array:
    """Return (chips,) by how much each of `levels` would have to move, on its own, to fit best."""
    slicer = observation.slicer
    response = np.append(1.0, (slicer.feedback[-1] - slicer.feedback[0]) / slicer.top)
    residual = np.pad(observation.residual(levels), (0, len(response)))
    return np.correlate(residual, response / (response @ response))[: observation.chips].astype(np.float32)


def _is_likelier(observation: Observation, challenger: Float32Array, incumbent: Float32Array) -> NDArray[np.bool_]:
    """Return (N,) where the symbols `challenger` (N, L) fit better than `incumbent` (N, L).

    Symbols that differ within the feedback's span of each other are one error event, and are judged together.
    """
    is_likelier = np.zeros(len(challenger), dtype=np.bool_)
    differing = np.flatnonzero((challenger != incumbent).any(axis=1))
    if not differing.size:
        return is_likelier
    length = challenger.shape[1]
    feedback_symbols = math.ceil(observation.slicer.feedback.shape[1] / length)
    opens_event = np.diff(differing, prepend=-np.inf) > feedback_symbols
    extra_costs = observation.costs(challenger.ravel()) - observation.costs(incumbent.ravel())
    event_costs = np.add.reduceat(extra_costs, differing[opens_event] * length)
    events = np.cumsum(opens_event) - 1
    is_likelier[differing] = event_costs[events] < 0
    return is_likelier


@kernel(fastmath={"contract", "nsz", "reassoc"})
def _search(
    values: Float32Array,
    count: int,
    first: NDArray[np.int32],
    levels: NDArray[np.int16],
    targets: NDArray[np.int32],
    curve: Float32Array,
    weights: Float32Array,
    feedback: Float32Array,
    pending: Float32Array,
    paths: int,
    beam: float,
) -> NDArray[np.int32]:
    """Return the edges (count,) of the best path from the root of the trellis `first`, `levels`, `targets`.

    Any `values` beyond `count` hold only what those chips add to later ones. `pending` (taps,) is what earlier chips
    add to the first. The steps of add, compare and select stay in one function, since this loop is all of the time.
    """
    taps = feedback.shape[1]
    history_mask = ~np.uint64(0) >> np.uint64(64 - _HISTORY_BITS * taps)
    parents = np.empty((count, paths), dtype=np.uint16)
    edges = np.empty((count, paths), dtype=np.int32)
    # The survivors are sorted by cost. Row `old` holds them before a chip, and row `new` after it.
    costs = np.zeros((2, paths), dtype=np.float32)
    nodes = np.zeros((2, paths), dtype=np.int32)
    histories = np.zeros((2, paths), dtype=np.uint64)
    postcursors = np.zeros((2, paths, taps + 1), dtype=np.float32)  # What each path adds to the coming chips.
    for tap in range(taps):
        postcursors[0, 0, tap] = pending[tap]
    survivors = 1
    old = 0

    for n in range(count):
        new = 1 - old
        kept = 0
        bound = np.float32(np.inf)
        for path in range(survivors):
            path_cost = costs[old, path] - costs[old, 0]
            if path_cost >= bound:
                break
            value = values[n] - postcursors[old, path, 0]

            # Add: take the node's edges in the order of their cost, outwards from `value`.
            low = first[nodes[old, path]]
            high = first[nodes[old, path] + 1]
            up = low
            while up < high and curve[levels[up]] < value:
                up += 1
            down = up - 1
            while down >= low or up < high:
                down_cost = up_cost = np.float32(np.inf)
                if down >= low:
                    down_cost = weights[0, levels[down]] * (value - curve[levels[down]]) ** 2
                if up < high:
                    up_cost = weights[1, levels[up]] * (value - curve[levels[up]]) ** 2
                if up >= high or down_cost < up_cost:
                    edge = down
                    down -= 1
                else:
                    edge = up
                    up += 1
                cost = path_cost + min(down_cost, up_cost)
                if cost >= bound:
                    break

                # Compare: paths with the same node and the same last levels have the same future, so one is enough.
                history = histories[old, path] << np.uint64(_HISTORY_BITS) | np.uint64(levels[edge] & _LEVEL_MASK)
                history &= history_mask
                place = 0
                while place < kept and (histories[new, place] != history or nodes[new, place] != targets[edge]):
                    place += 1
                if place < kept and costs[new, place] <= cost:
                    continue

                # Select: the path takes its rival's place, or else the last, and moves up to its rank.
                if place == kept:
                    kept = min(kept + 1, paths)
                    place = kept - 1
                while place and costs[new, place - 1] > cost:
                    costs[new, place] = costs[new, place - 1]
                    nodes[new, place] = nodes[new, place - 1]
                    histories[new, place] = histories[new, place - 1]
                    parents[n, place] = parents[n, place - 1]
                    edges[n, place] = edges[n, place - 1]
                    place -= 1
                costs[new, place] = cost
                nodes[new, place] = targets[edge]
                histories[new, place] = history
                parents[n, place] = path
                edges[n, place] = edge
                bound = max(costs[new, 0] + np.float32(beam), costs[new, 0] * np.float32(_LEAST_COST_RATIO))
                if kept == paths:
                    bound = min(bound, costs[new, kept - 1])

        # Drop the paths that the final bound leaves behind, and let each of the others feed back its own level.
        while kept > 1 and costs[new, kept - 1] > bound:
            kept -= 1
        for path in range(kept):
            parent = parents[n, path]
            level = levels[edges[n, path]]
            for tap in range(taps):
                postcursors[new, path, tap] = postcursors[old, parent, tap + 1] + feedback[level, tap]
        survivors = kept
        old = new

    for path in range(survivors):
        for tap in range(len(values) - count):
            costs[old, path] += (values[count + tap] - postcursors[old, path, tap]) ** 2
    return _trace_back(parents, edges, int(costs[old, :survivors].argmin()))


@kernel()
def _trace_back(parents: NDArray[np.uint16], edges: NDArray[np.int32], path: int) -> NDArray[np.int32]:
    """Return the edges (chips,) of the survivor that ends as `path`. `parents` and `edges` are (chips, paths)."""
    path_edges = np.empty(len(edges), dtype=np.int32)
    for n in range(len(edges) - 1, -1, -1):
        path_edges[n] = edges[n, path]
        path = parents[n, path]
    return path_edges

"""The equaliser's arithmetic: terms from streams, normal equations by fold, and pruning by held-out error.

BLAS is not used, since at these sizes its threads would only spin, and could round differently on another core count.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.jit import kernel
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array, add_products
from ocdma_bench.link.receive.stage4_equaliser.terms import Terms

Indices = NDArray[np.int64]

FOLDS = 3
_RUN = 64
"""Chips in a row that go to one fold. A chip of the header is in the same fold in every frame."""
_BLOCK = 1024
_RIDGE = 1e-11
_LEAST_ERROR = 1e-9
"""As a share of the levels' variance. Below this, single precision decides, and the smallest model will do."""


@kernel(fastmath=True)
def combine(streams: Float32Array, terms: Terms, weights: Float64Array, origin: int, count: int) -> Float32Array:
    """(count,) the weighted sum of `terms`, for the chips from column `origin` of `streams` on."""
    out = np.zeros(count, dtype=np.float32)
    for first in range(0, count, _BLOCK):
        block, at = out[first : first + _BLOCK], origin + first
        for t in range(len(terms)):
            weight, a = np.float32(weights[t]), streams[terms[t, 0, 0], at + terms[t, 0, 1] :]
            if terms[t, 1, 0] < 0:
                for n in range(block.size):
                    block[n] += weight * a[n]
                continue
            b = streams[terms[t, 1, 0], at + terms[t, 1, 1] :]
            if terms[t, 2, 0] < 0:
                for n in range(block.size):
                    block[n] += weight * a[n] * b[n]
                continue
            c = streams[terms[t, 2, 0], at + terms[t, 2, 1] :]
            for n in range(block.size):
                block[n] += weight * a[n] * b[n] * c[n]
    return out


@kernel(fastmath=True)
def project(streams: Float32Array, terms: Terms, origin: int, error: Float32Array) -> Float64Array:
    """(2, T) each term's product with `error`, and with itself."""
    out, one = np.empty((2, len(terms))), np.ones(1)
    for t in range(len(terms)):
        values = combine(streams, terms[t : t + 1], one, origin, error.size)
        dot, energy = np.float32(0), np.float32(0)
        for n in range(error.size):
            dot += values[n] * error[n]
            energy += values[n] * values[n]
        out[0, t], out[1, t] = dot, energy
    return out


@kernel(fastmath=True)
def detrend(values: Float32Array, early: int, early_weight: float, out: Float64Array) -> None:
    """`values` less a slope and two offsets: else taps would be spent on telling the `early` chips by their mean."""
    parts, weights = (values[:early], values[early:]), (early_weight, 1.0)
    means, moment, inertia = np.empty(2), 0.0, 1e-30
    for p in range(2):
        part, total, tilt = parts[p], 0.0, 0.0
        for n in range(part.size):
            total += part[n]
            tilt += part[n] * np.float64(np.int32(n))
        means[p] = total / max(part.size, 1)
        moment += weights[p] * (tilt - total * (part.size - 1) / 2)
        inertia += weights[p] * part.size * (part.size**2 - 1) / 12
    slope = moment / inertia
    for p in range(2):
        part, to = parts[p], out[p * early :]
        offset, root = means[p] - slope * (part.size - 1) / 2, math.sqrt(weights[p])
        for n in range(part.size):
            to[n] = (part[n] - offset - slope * np.float64(np.int32(n))) * root


@kernel(fastmath=True)
def accumulate(
    streams: Float32Array, terms: Terms, origin: int, count: int, early: int, early_weight: float, grams: Float64Array
) -> None:
    """Add the products of all pairs of `terms` over `count` chips to `grams`, (FOLDS, T, T)."""
    runs = -(-count // (_RUN * FOLDS))
    rows = np.empty((FOLDS, len(terms), runs * _RUN))
    one, row = np.ones(1), np.zeros(FOLDS * runs * _RUN)
    for t in range(len(terms)):
        values = combine(streams, terms[t : t + 1], one, origin, count)
        detrend(values, early, early_weight, row)
        for run in range(FOLDS * runs):
            source, to = row[run * _RUN :], rows[run % FOLDS, t, run // FOLDS * _RUN :]
            for n in range(_RUN):
                to[n] = source[n]
    for fold in range(FOLDS):
        add_products(rows[fold], grams[fold])


@kernel(fastmath=True)
def _factor(gram: Float64Array, columns: Indices) -> Float64Array:
    """The Cholesky factor for `columns`, with a last row for the target, which is the last term."""
    count = len(columns)
    lower = np.zeros((count + 1, count + 1))
    for i in range(count + 1):
        row, source = lower[i], gram[columns[i] if i < count else len(gram) - 1]
        for j in range(min(i + 1, count)):
            other, left = lower[j], source[columns[j]]
            for k in range(j):
                left -= row[k] * other[k]
            if j < i:
                row[j] = left / other[j]
            else:
                row[j] = math.sqrt(max(left, 0.0) + _RIDGE * (source[columns[j]] + gram[-1, -1]) + 1e-100)
    return lower


@kernel(fastmath=True)
def _solve(lower: Float64Array, count: int) -> Float64Array:
    """Weights for the first `count` columns of a factor."""
    weights = np.empty(count)
    for i in range(count):
        weights[i] = lower[-1, i]
    for i in range(count - 1, -1, -1):
        row = lower[i]
        weights[i] = weight = weights[i] / row[i]
        for k in range(i):
            weights[k] -= weight * row[k]
    return weights


@kernel(fastmath=True)
def _error(gram: Float64Array, columns: Indices, weights: Float64Array) -> float:
    spread = np.zeros(len(gram))
    spread[-1] = -1.0
    for i in range(len(weights)):
        spread[columns[i]] = weights[i]
    total = 0.0
    for i in range(len(gram)):
        if spread[i]:
            row, dot = gram[i], 0.0
            for j in range(len(gram)):
                dot += row[j] * spread[j]
            total += spread[i] * dot
    return total


@kernel()
def _held_out_errors(grams: Float64Array, others: Float64Array, columns: Indices, stops: Indices) -> Float64Array:
    """For the columns before each of `stops`, the error of every fold under weights fitted to the `others`."""
    errors = np.zeros(len(stops))
    for fold in range(FOLDS):
        lower = _factor(others[fold], columns)
        for n in range(len(stops)):
            errors[n] += _error(grams[fold], columns, _solve(lower, stops[n]))
    return errors


def prune(
    grams: Float64Array, ladders: Sequence[list[int]], prices: Sequence[Float64Array]
) -> tuple[list[int], Indices]:
    """Cut each ladder in turn where the log of the held-out error, plus the price of that cut, is least.

    Each ladder lists the columns at which its rungs begin, and the one after its last. Returns the rungs that each
    keeps, and all the columns that are left.
    """
    others = grams.sum(axis=0) - grams
    floor, used, kept = _LEAST_ERROR * others[0, -1, -1] + 1e-100, list(range(grams.shape[1] - 1)), []
    for edges, price in zip(ladders, prices, strict=True):
        rest, own = [each for each in used if not edges[0] <= each < edges[-1]], list(range(edges[0], edges[-1]))
        stops = np.array([len(rest) + edge - edges[0] for edge in edges])
        errors = _held_out_errors(grams, others, np.array(rest + own), stops)
        kept.append(int((np.log(np.maximum(errors, floor)) + price).argmin()))
        used = (rest + own)[: stops[kept[-1]]]
    return kept, np.array(sorted(used))


def solve(gram: Float64Array, columns: Indices) -> tuple[Float64Array, float]:
    """Weights for `columns`, and their squared error."""
    weights = _solve(_factor(gram, columns), len(columns))
    return weights, max(_error(gram, columns, weights), 0.0)

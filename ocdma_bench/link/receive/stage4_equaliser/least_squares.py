"""The equaliser's arithmetic: terms from streams, normal equations for each fold, and pruning by held-out error.

BLAS is not used, since at these sizes its threads would only spin, and could round differently on another core count.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import inner_kernel, kernel
from ocdma_bench.link.receive.common.filters import add_products
from ocdma_bench.link.receive.stage4_equaliser.folds import FOLDS
from ocdma_bench.link.receive.stage4_equaliser.terms import Terms

Indices = NDArray[np.int64]

_CACHE_CHIPS = 1024
"""Terms are summed over this many chips at a time, which stay in the processor's cache."""
_RIDGE = 1e-11
"""This share of the diagonal is added to it, so that terms which say the same thing can still be solved for."""
_LEAST_ERROR = 1e-9
"""Below this share of the levels' variance, the error is only rounding, and the smallest model will do."""


@kernel(fastmath=True)
def combine(streams: Float32Array, terms: Terms, weights: Float64Array, origin: int, count: int) -> Float32Array:
    """(count,) the weighted sum of `terms`, for the chips from column `origin` of `streams` on."""
    out = np.empty(count, dtype=np.float32)
    for first in range(0, count, _CACHE_CHIPS):
        block = out[first : first + _CACHE_CHIPS]
        for n in range(block.size):
            block[n] = 0
        at = origin + first
        for t in range(len(terms)):
            weight = np.float32(weights[t])
            a = streams[terms[t, 0, 0], at + terms[t, 0, 1] :]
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


@inner_kernel(fastmath=True)
def _evaluate(streams: Float32Array, factors: Indices, origin: int, scratch: Float32Array) -> Float32Array:
    """Return one term, of these (3, 2) `factors`, for as many chips from column `origin` on as `scratch` holds.

    A product is written to `scratch`. A term of one factor is a view of its stream.
    """
    first = origin + factors[0, 1]
    term = streams[factors[0, 0], first : first + scratch.size]
    for factor in range(1, len(factors)):
        if factors[factor, 0] >= 0:
            stream = streams[factors[factor, 0], origin + factors[factor, 1] :]
            for n in range(scratch.size):
                scratch[n] = term[n] * stream[n]
            term = scratch
    return term


@kernel(fastmath=True)
def project(streams: Float32Array, terms: Terms, origin: int, values: Float32Array) -> Float64Array:
    """(2, T) each term's dot product with `values`, and with itself."""
    out = np.empty((2, len(terms)))
    scratch = np.empty(values.size, dtype=np.float32)
    for t in range(len(terms)):
        term = _evaluate(streams, terms[t], origin, scratch)
        dot = energy = np.float32(0)
        for n in range(values.size):
            dot += term[n] * values[n]
            energy += term[n] * term[n]
        out[0, t] = dot
        out[1, t] = energy
    return out


@kernel(fastmath=True)
def detrend(values: Float32Array, early: int, early_weight: float, out: Float64Array) -> None:
    """Write `values` to `out`, less one slope and two offsets, with the `early` chips weighted.

    The early chips have an offset of their own. Otherwise taps would be spent on telling them by their mean.
    """
    parts = (values[:early], values[early:])
    weights = (early_weight, 1.0)
    means = np.empty(2)
    moment = 0.0
    inertia = 1e-30
    for p in range(2):
        part = parts[p]
        total = tilt = 0.0
        for n in range(part.size):
            total += part[n]
            tilt += part[n] * np.float64(np.int32(n))  # Only a 32-bit index converts in vector instructions.
        means[p] = total / max(part.size, 1)
        moment += weights[p] * (tilt - total * (part.size - 1) / 2)
        inertia += weights[p] * part.size * (part.size**2 - 1) / 12
    slope = moment / inertia
    for p in range(2):
        part = parts[p]
        target = out[p * early :]
        offset = means[p] - slope * (part.size - 1) / 2
        root_weight = math.sqrt(weights[p])
        for n in range(part.size):
            target[n] = (part[n] - offset - slope * np.float64(np.int32(n))) * root_weight


def accumulate(
    streams: Float32Array,
    terms: Terms,
    origin: int,
    runs: Indices,
    early: int,
    early_weight: float,
    grams: Float64Array,
) -> None:
    """Add the products of all pairs of `terms` to the Gram matrices `grams`, (FOLDS, T, T), over `fold_runs`."""
    longest_fold = int(np.bincount(runs[:, 2], weights=runs[:, 1] - runs[:, 0]).max())
    by_fold = np.empty((FOLDS, len(terms), longest_fold))
    _sort_into_folds(streams, terms, origin, runs, early, early_weight, by_fold)
    for fold in range(FOLDS):
        add_products(by_fold[fold], grams[fold])


@kernel(fastmath=True)
def _sort_into_folds(
    streams: Float32Array,
    terms: Terms,
    origin: int,
    runs: Indices,
    early: int,
    early_weight: float,
    by_fold: Float64Array,
) -> None:
    """Fill `by_fold` (FOLDS, T, chips) with each detrended term at the chips of each fold, and then with zeros."""
    count = runs[-1, 1]
    scratch = np.empty(count, dtype=np.float32)
    row = np.empty(count)
    for t in range(len(terms)):
        detrend(_evaluate(streams, terms[t], origin, scratch), early, early_weight, row)
        for fold in range(FOLDS):
            rest = by_fold[fold, t]
            for run in range(len(runs)):
                if runs[run, 2] == fold:
                    source = row[runs[run, 0] : runs[run, 1]]
                    for n in range(source.size):
                        rest[n] = source[n]
                    rest = rest[source.size :]
            for n in range(rest.size):
                rest[n] = 0.0


@kernel(fastmath=True)
def _cholesky(gram: Float64Array, columns: Indices) -> Float64Array:
    """Factor the part of `gram` in `columns`. A last row is added for the target, which is the last term.

    Only the lower triangle of the result is set.
    """
    count = len(columns)
    lower = np.empty((count + 1, count + 1))
    for i in range(count + 1):
        row = lower[i]
        source = gram[columns[i] if i < count else len(gram) - 1]
        for j in range(min(i + 1, count)):
            other = lower[j]
            left = source[columns[j]]
            for k in range(j):
                left -= row[k] * other[k]
            if j < i:
                row[j] = left / other[j]
            else:
                row[j] = math.sqrt(max(left, 0.0) + _RIDGE * (source[columns[j]] + gram[-1, -1]) + 1e-100)
    return lower


@kernel(fastmath=True)
def _back_substitute(lower: Float64Array, count: int) -> Float64Array:
    """(count,) the weights of the first `count` columns of a factor. One factor thus serves all nested models."""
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
def _squared_error(gram: Float64Array, columns: Indices, weights: Float64Array) -> float:
    all_weights = np.zeros(len(gram))
    all_weights[-1] = -1.0
    for i in range(len(weights)):
        all_weights[columns[i]] = weights[i]
    total = 0.0
    for i in range(len(gram)):
        if all_weights[i]:
            row = gram[i]
            dot = 0.0
            for j in range(len(gram)):
                dot += row[j] * all_weights[j]
            total += all_weights[i] * dot
    return total


@kernel()
def _held_out_errors(grams: Float64Array, others: Float64Array, columns: Indices, stops: Indices) -> Float64Array:
    """(stops,) the error of every fold under weights fitted to the `others`, using the columns before each stop."""
    errors = np.zeros(len(stops))
    for fold in range(FOLDS):
        lower = _cholesky(others[fold], columns)
        for n in range(len(stops)):
            errors[n] += _squared_error(grams[fold], columns, _back_substitute(lower, stops[n]))
    return errors


def prune(
    grams: Float64Array, groups: Sequence[list[int]], prices: Sequence[Float64Array]
) -> tuple[list[int], Indices]:
    """Cut each group of columns in turn to the size at which the log of the held-out error, plus its price, is least.

    Each group lists the columns at which its sizes end, from size 0 up. Returns the size that each group keeps, and
    all the columns that are left.
    """
    others = grams.sum(axis=0) - grams
    floor = _LEAST_ERROR * others[0, -1, -1] + 1e-100
    columns = list(range(grams.shape[1] - 1))
    sizes = []
    for ends, price in zip(groups, prices, strict=True):
        rest = [column for column in columns if not ends[0] <= column < ends[-1]]
        ordered = rest + list(range(ends[0], ends[-1]))
        stops = np.array([len(rest) + end - ends[0] for end in ends])
        errors = _held_out_errors(grams, others, np.array(ordered), stops)
        size = int((np.log(np.maximum(errors, floor)) + price).argmin())
        sizes.append(size)
        columns = ordered[: stops[size]]
    return sizes, np.array(sorted(columns))


def solve(gram: Float64Array, columns: Indices) -> tuple[Float64Array, float]:
    """Return the least-squares weights for `columns`, and their squared error."""
    weights = _back_substitute(_cholesky(gram, columns), len(columns))
    return weights, max(_squared_error(gram, columns, weights), 0.0)

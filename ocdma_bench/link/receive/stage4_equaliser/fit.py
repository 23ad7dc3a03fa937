"""One fit: all the terms of a pool at once by least squares, pruned by three-fold cross-validation.

    minimise the sum over n of (z[n] - feedback - f(a[n]))^2

Both the level curve f and the Volterra terms could bend the levels, and the squared error rewards bending that helps no
decision. Together, they can merge two noisy levels. So only one of the two may bend:

- If the equaliser `straightens` the levels, f is a straight line. This suits a link that compresses gently.
- Otherwise f is free, and z is held linear in the wanted chip. This suits one that has nearly merged two levels.
  With h the response of u to that chip, the constraints are

      sum v[i, j] h[i] h[j] = 0,    sum v[i, j, k] h[i] h[j] h[k] = 0.

They also hold where the levels are too few to fix a polynomial. On two levels, Volterra terms would otherwise clamp
the noise, which raises the SNR and changes no decision.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, chain

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.receive.stage2_resampling import SHARP_WINDOWS
from ocdma_bench.link.receive.stage4_equaliser import least_squares
from ocdma_bench.link.receive.stage4_equaliser.folds import FOLDS, fold_of_each, fold_runs
from ocdma_bench.link.receive.stage4_equaliser.least_squares import Indices
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.link.receive.stage4_equaliser.residual_tests import ResidualTests, examine
from ocdma_bench.link.receive.stage4_equaliser.terms import (
    DECIDED,
    FIRST_SHAPE,
    LONGEST_SPAN,
    RUNNING_SUM,
    WANTED,
    EqualiserLimits,
    Terms,
    as_array,
    fixed_terms,
    orders,
    taps,
    term_groups,
)
from ocdma_bench.link.receive.stage4_equaliser.training_set import (
    MARGIN,
    PULSE_REACH,
    SUM_CHIPS,
    TrainingSet,
    level_table,
)

_EVIDENCE = 5.0
"""Each size of a group must raise twice the log-likelihood of the held-out chips by this much."""
_SIZE_GAIN = 0.0005
"""Each size must also remove this share of the error, so that a long training does not keep every term."""
_GROUP_GAINS = {
    "baseline": 0.001,
    "feedback": 0.03,
    "quadratic": 0.01,
    "cubic": 0.02,
    "shaped_feedback": 0.01,
} | dict.fromkeys(SHARP_WINDOWS, 0.004)
"""These groups slow the reading of every chip, so each must remove such a share of the error to be used at all."""
_BEND_PENALTY = 1e3
"""Bending by one level costs as much as this times the variance of the levels, which all but forbids it."""
_LEAST_SIZE = 0.1
"""Least squares is taken to shrink a level no further than this, even where there is hardly any signal."""


@dataclass(frozen=True)
class Pool:
    """The terms that are offered to a fit."""

    sizes: tuple[tuple[str, int], ...]
    """Each group of terms is named with its size."""
    echoes: tuple[int, ...] = ()
    """Taps also lie at these shifts, beyond those that are side by side."""
    early_weight: float = 1.0
    """A chip of wide swing counts this much, beside one that is like the payload's."""


@dataclass(frozen=True, eq=False)
class _Columns:
    """The columns of the normal equations: the shapes of f, the other terms, and last the wanted level."""

    terms: Terms
    shapes: slice
    groups: dict[str, list[int]]
    """Each group has the columns at which its sizes end, from size 0 up."""
    product_orders: tuple[int, ...]


@lru_cache(maxsize=64)
def _columns(limits: EqualiserLimits, sizes: tuple[tuple[str, int], ...], echoes: tuple[int, ...]) -> _Columns:
    offered = {group: term_groups(limits)[group][:size] for group, size in sizes}
    near_taps = set(chain(*offered["past"], *offered["future"]))
    echo_taps = [term for term in taps(limits.width, echoes) if term not in near_taps]
    shapes = 0 if limits.straightens else limits.shapes
    terms = [((FIRST_SHAPE + shape, 0),) for shape in range(shapes)] + fixed_terms(limits)
    groups = {}
    for group, additions in ({"echoes": [echo_taps]} | offered).items():
        if any(additions):
            groups[group] = list(accumulate(map(len, additions), initial=len(terms)))
            terms += chain(*additions)
    product_orders = tuple(sorted({len(term) for term in terms} - {1}))
    return _Columns(as_array([*terms, ((WANTED, 0),)]), slice(shapes), groups, product_orders)


@lru_cache(maxsize=256)
def _prices(group: str, largest: int, chips: int) -> Float64Array:
    """(largest + 1,) how far the log of the held-out error must fall for each size of `group` to be kept."""
    sizes = np.arange(largest + 1)
    return np.where(sizes > 0, _GROUP_GAINS.get(group, 0.0), 0.0) + sizes * (_SIZE_GAIN + _EVIDENCE / chips)


def _normal_equations(
    data: TrainingSet, columns: _Columns, early_weight: float, straightens: bool
) -> tuple[Float64Array, Float64Array]:
    """Return the (FOLDS, T, T) Gram matrices of the columns, and the slope that was taken out of each shape."""
    grams = np.zeros((FOLDS, len(columns.terms), len(columns.terms)))
    for block, streams in zip(data.blocks, data.streams, strict=True):
        runs = fold_runs(block.count, block.starts[0], data.layout.period_chips)
        for rows in streams:
            least_squares.accumulate(rows, columns.terms, MARGIN, runs, block.early, early_weight, grams)
    # The shapes must not be able to explain the level itself, so whatever is linear in it is taken out of them.
    shapes = columns.shapes
    slopes = grams[:, shapes, -1].sum(axis=0) / (grams[:, -1, -1].sum() + 1e-100)
    grams[:, shapes] -= slopes[:, None] * grams[:, -1:]
    grams[:, :, shapes] -= slopes * grams[:, :, -1:]
    for order in columns.product_orders:
        if not straightens or order >= data.layout.common_levels:
            bends = _pulse_products(data, columns.terms, order)
            grams += _BEND_PENALTY * grams[0, -1, -1] * np.outer(bends, bends)
    return grams, slopes


def _pulse_products(data: TrainingSet, terms: Terms, order: int) -> Float64Array:
    """(T,) the product of h over the factors of each term of this `order`, and 0 for the other terms."""
    is_of_order = orders(terms) == order
    factors = terms[is_of_order, :order]
    pulse_products = np.zeros(len(terms))
    pulse_products[is_of_order] = data.pulse[factors[:, :, 1] + PULSE_REACH, factors[:, :, 0]].prod(axis=1)
    return pulse_products


class Fit:
    """The pruned solution for one pool, and the error that it leaves."""

    def __init__(self, data: TrainingSet, limits: EqualiserLimits, pool: Pool) -> None:
        self.data = data
        self.limits = limits
        self.pool = pool
        self._columns = columns = _columns(limits, pool.sizes, pool.echoes)
        self._shapes = columns.shapes
        self._grams, self._shape_slopes = _normal_equations(data, columns, pool.early_weight, limits.straightens)
        prices = [_prices(group, len(ends) - 1, data.chips) for group, ends in columns.groups.items()]
        sizes, used = least_squares.prune(self._grams, list(columns.groups.values()), prices)
        self.sizes = dict(zip(columns.groups, sizes, strict=True))
        """Each group was pruned to this size."""
        self._solve(used)
        if self._has_negative_corner():  # That is unphysical, so fit again without the baseline term.
            self._solve(used[self._streams != RUNNING_SUM])

    def _solve(self, used: Indices) -> None:
        gram = self._grams.sum(axis=0)
        shapes = self._shapes
        self._used = used
        self._terms = self._columns.terms[used]
        self._streams = self._terms[:, 0, 0]
        self._weights, error = least_squares.solve(gram, used)
        level_energy = gram[-1, -1] + 1e-100
        self.error_share = error / level_energy
        """The squared error is this share of the levels' variance."""
        self.unevenness = self._weights[shapes] @ gram[shapes, shapes] @ self._weights[shapes] / (error + 1e-100)
        """The levels' uneven spacing explains this many times the error that is left."""
        # Least squares shrinks the wanted level a little, to this size.
        self._size = max(self._weights[shapes.stop :] @ gram[used[shapes.stop :], -1] / level_energy, _LEAST_SIZE)

    def _droop(self) -> float:
        return float(self._weights[self._streams == RUNNING_SUM].sum()) / SUM_CHIPS

    def _has_negative_corner(self) -> bool:
        if not (droop := self._droop()):
            return False
        is_tap = (self._streams < RUNNING_SUM) & (orders(self._terms) == 1)
        return bool(droop * self._weights[is_tap].sum() < 0)

    @cached_property
    def errors(self) -> list[Float64Array]:
        """Each block has (starts, count) errors, with those of its early chips weighted."""
        terms = np.concatenate([self._terms, self._columns.terms[-1:]])
        weights = np.append(self._weights, -1 - self._shape_slope())
        errors = [np.empty((len(block.starts), block.count)) for block in self.data.blocks]
        for block, streams, block_errors in zip(self.data.blocks, self.data.streams, errors, strict=True):
            for rows, error in zip(streams, block_errors, strict=True):
                raw = least_squares.combine(rows, terms, weights, MARGIN, block.count)
                least_squares.detrend(raw, block.early, self.pool.early_weight, error)
        return errors

    def _shape_slope(self) -> float:
        return float(self._weights[self._shapes] @ self._shape_slopes)

    @cached_property
    def residual_tests(self) -> ResidualTests:
        return examine(self.data.blocks, self.errors)

    @cached_property
    def mean_squares(self) -> tuple[float, float]:
        """The first block's early chips, as weighted, and its typical chips have these mean square errors."""
        squares = (self.errors[0] ** 2).mean(axis=0)
        early = self.data.blocks[0].early
        return float(squares[:early].sum()) / max(early, 1), float(squares[early:].mean())

    def held_out(self) -> Float64Array:
        """(headers, N) z less its feedback, in levels, with each known chip read by weights fitted to other folds."""
        shapes = self._shapes.stop
        total = self._grams.sum(axis=0)
        fold_weights = [least_squares.solve(total - gram, self._used)[0][shapes:] for gram in self._grams]
        curve_terms = np.concatenate([self._terms[:shapes], self._columns.terms[-1:]])
        curve_weights = np.append(-self._weights[:shapes], self._size + self._shape_slope())
        outputs = []
        for block, streams in zip(self.data.blocks, self.data.streams, strict=True):
            if not block.is_known:
                break
            folds = fold_of_each(block.count, block.starts[0], self.data.layout.period_chips)
            output = np.empty((len(block.starts), block.count))
            for rows, gain, row in zip(streams, block.gains, output, strict=True):
                curve = least_squares.combine(rows, curve_terms, curve_weights, MARGIN, block.count)
                errors = np.empty((FOLDS, block.count))
                for weights, error in zip(fold_weights, errors, strict=True):
                    raw = least_squares.combine(rows, self._terms[shapes:], weights, MARGIN, block.count)
                    least_squares.detrend(raw - curve, block.early, self.pool.early_weight, error)
                errors[:, : block.early] /= math.sqrt(self.pool.early_weight)
                row[:] = (curve + errors[folds, np.arange(block.count)]) / (self._size * gain / self.data.scale.gain)
            outputs.append(output)
        return np.concatenate(outputs, axis=1) + self.data.layout.mean

    def _is_held_short(self) -> bool:
        reach = self.limits.reach.taps
        if reach >= LONGEST_SPAN or self.limits.span_chips is not None:
            return False
        return any(self.residual_tests.shows_chips_beyond(reach, direction) for direction in (-1, 1))

    @cached_property
    def equaliser(self) -> Equaliser:
        table = level_table(self.data.layout)
        shifts = self._terms[:, 0, 1]
        is_forward = self._streams < RUNNING_SUM
        is_fed_back = (self._streams >= DECIDED) & (shifts < 0)
        lags = -1 - shifts[is_fed_back]
        feedback = np.zeros((len(table), lags.max(initial=-1) + 1))
        feedback[self._streams[is_fed_back] - DECIDED, lags] = -self._weights[is_fed_back] / self._size
        return Equaliser(
            scale=self.data.scale,
            width=self.data.width,
            terms=self._terms[is_forward],
            weights=self._weights[is_forward],
            droop=self._droop(),
            feedback=(table.T @ feedback).astype(np.float32),
            feedback_taps=feedback[0],
            early_weight=self.pool.early_weight,
            fitted_share=(len(self._terms) - self._shapes.stop) / self.data.chips,
            noise=self.mean_squares[1],
            is_held_short=self._is_held_short(),
        )

"""Training: all terms at once by least squares, with as many as lower the error on chips that were held out.

A pool of candidate terms is pruned by three-fold cross-validation. It starts small, and grows wherever the pruning
kept all that it was offered or the error still shows the sent chips, so an easy link costs little time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, chain

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive.common.filters import Float32Array, Float64Array
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage2_resampling import SHARP_WINDOWS, Sampler
from ocdma_bench.link.receive.stage4_equaliser import least_squares
from ocdma_bench.link.receive.stage4_equaliser.excerpts import MARGIN, Excerpt, level_table, mean_slopes
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser, Scale
from ocdma_bench.link.receive.stage4_equaliser.residue import Residue, examine
from ocdma_bench.link.receive.stage4_equaliser.terms import (
    DECIDED,
    FIRST_SHAPE,
    FIRST_WINDOW,
    RUNNING_SUM,
    SPANS,
    WANTED,
    Menu,
    Terms,
    as_array,
    fixed_terms,
    ladders,
    taps,
)
from ocdma_bench.settings.receiver import ReceiverSettings

_FIRST_RUNGS = {"past": 3, "future": 3, "feedback": 2, "baseline": 1} | dict.fromkeys(SHARP_WINDOWS, 1)
_GROWTH = 2
"""Rungs added to a part at a time."""
_MOST_ROUNDS = 6
_EVIDENCE = 5.0
"""Rise in twice the log-likelihood of the held-out chips that is asked of each rung."""
_RUNG_GAIN = 0.0005
_PART_GAINS = {
    "baseline": 0.001,
    "feedback": 0.03,
    "quadratic": 0.01,
    "cubic": 0.02,
    "shaped_feedback": 0.01,
} | dict.fromkeys(SHARP_WINDOWS, 0.004)
"""Shares of the error that each rung, and these parts as a whole, must remove to be worth their time and risk."""
_EARLY_EXCESS = 1.3
_LEAST_EARLY_WEIGHT = 1e-3
"""Where the wide swings have so much more error than typical chips, distortion sets it, and they count for less."""
_BENT = 0.5
"""Uneven spacing that explains this much beside the error marks a nonlinear link."""
_BALANCED_VARIANCE = 0.2
_NOISELESS = 1e-7
_SUM_CHIPS = 1000.0
"""The running sum is divided by this, to be of a size with the other terms."""


@dataclass(frozen=True)
class Candidates:
    """The candidate terms: how many rungs of each ladder, and the shifts of taps at echoes."""

    rungs: tuple[tuple[str, int], ...]
    echoes: tuple[int, ...] = ()
    early_weight: float = 1.0


@dataclass(frozen=True, eq=False)
class _Columns:
    terms: Terms
    """The wanted level is last."""
    shapes: slice
    """Polynomials of the wanted level. What they explain is uneven spacing, which is not for a filter to correct."""
    ladders: dict[str, list[int]]
    """For each part, the columns at which its rungs begin, and the one after its last."""
    volterra: bool


def train_equaliser(
    sampler: Sampler,
    layout: Layout,
    excerpts: Sequence[Excerpt],
    options: ReceiverSettings,
    pool: Candidates | None = None,
) -> tuple[Equaliser, Candidates]:
    """The best equaliser for `excerpts`, and the pool from which a later training can go on."""
    menu = _menu(sampler, layout, options)
    scale, streams = _streams(sampler, excerpts, menu)
    pool = pool or _limited(menu, _FIRST_RUNGS)
    for _ in range(_MOST_ROUNDS):
        checkpoint()
        fit = _Fit(_columns(menu, pool.rungs, pool.echoes), layout, excerpts, streams, pool.early_weight)
        pool, before = _grown(menu, pool, fit), pool
        if pool == before:
            break
    return fit.equaliser(scale, menu.width, level_table(layout)), pool


def _menu(sampler: Sampler, layout: Layout, options: ReceiverSettings) -> Menu:
    # Where one of two levels is rare, squares would only flatten the other's noise, and move the threshold.
    linear = options.equaliser_chips is not None or (layout.top == 1 and layout.variance < _BALANCED_VARIANCE)
    return Menu(
        width=sampler.width,
        # Set against the halves, sharp windows reach the neighbours. Their steps would upset timing by decisions.
        windows=sampler.width == 2 and layout.max_lag > 0 and sampler.clock.coherence > 0,
        shapes=len(level_table(layout)) - 1 if options.level_calibration else 0,
        baseline=options.baseline,
        span_chips=options.equaliser_chips and min(options.equaliser_chips, 2 * layout.max_lag + 1),
        feedback_taps=options.feedback_taps and min(options.feedback_taps, layout.max_lag),
        volterra_order=options.volterra_order or (1 if linear else 3),
        max_lag=layout.max_lag,
        max_products=layout.max_products,
    )


def _streams(sampler: Sampler, excerpts: Sequence[Excerpt], menu: Menu) -> tuple[Scale, list[Float32Array]]:
    """For each excerpt (starts, streams, MARGIN + count + MARGIN), with the sent streams at each start's own gain."""
    first = excerpts[0]
    centre = sampler.means(first.starts[0] + first.early, first.count - first.early).mean(dtype=np.float64)
    scale, every = Scale(float(centre), first.gains[0]), []
    for excerpt in excerpts:
        streams = np.empty((len(excerpt.starts), WANTED + len(excerpt.sent), excerpt.sent.shape[1]), dtype=np.float32)
        for rows, start, gain in zip(streams, excerpt.starts, excerpt.gains, strict=True):
            scale.read(sampler, start - MARGIN, rows, list(range(FIRST_WINDOW, RUNNING_SUM)) if menu.windows else [])
            rows[RUNNING_SUM] = np.cumsum(rows[0] + rows[menu.width - 1], dtype=np.float64) / (2 * _SUM_CHIPS)
            np.multiply(excerpt.sent, np.float32(gain / scale.gain), out=rows[WANTED:])
        every.append(streams)
    return scale, every


def _limited(menu: Menu, rungs: dict[str, int]) -> Candidates:
    return Candidates(tuple((part, min(rungs.get(part, 0), len(ladder))) for part, ladder in ladders(menu).items()))


@lru_cache(maxsize=64)
def _columns(menu: Menu, rungs: tuple[tuple[str, int], ...], echoes: tuple[int, ...]) -> _Columns:
    offered = {part: ladders(menu)[part][:count] for part, count in rungs}
    dense = {term for part in ("past", "future") for rung in offered[part] for term in rung}
    offered = {"echoes": [[term for term in taps(menu.width, echoes) if term not in dense]]} | offered
    volterra = bool(offered["quadratic"] or offered["cubic"])
    shapes = [((FIRST_SHAPE + shape, 0),) for shape in range(menu.shapes)]
    terms, edges = [*shapes, *fixed_terms(menu)], {}
    for part, ladder in offered.items():
        edges[part] = list(accumulate(map(len, ladder), initial=len(terms)))
        terms += chain(*ladder)
    edges = {part: its for part, its in edges.items() if its[-1] > its[0]}
    return _Columns(as_array([*terms, ((WANTED, 0),)]), slice(len(shapes)), edges, volterra)


@lru_cache(maxsize=256)
def _prices(part: str, rungs: int, chips: int) -> Float64Array:
    """By how much the log of the held-out error must fall for 0 to `rungs` rungs of `part` to be kept."""
    counts = np.arange(rungs + 1)
    return _PART_GAINS.get(part, 0.0) * (counts > 0) + counts * (_RUNG_GAIN + _EVIDENCE / chips)


class _Fit:
    """The pruned solution for one pool, and the error that it leaves."""

    def __init__(
        self,
        columns: _Columns,
        layout: Layout,
        excerpts: Sequence[Excerpt],
        streams: list[Float32Array],
        early_weight: float,
    ) -> None:
        self.columns, self.excerpts, self.early_weight = columns, excerpts, early_weight
        self.chips = sum(excerpt.count * len(excerpt.starts) for excerpt in excerpts)
        terms, shapes = columns.terms, columns.shapes
        grams = np.zeros((least_squares.FOLDS, len(terms), len(terms)))
        for excerpt, places in zip(excerpts, streams, strict=True):
            for rows in places:
                least_squares.accumulate(rows, terms, MARGIN, excerpt.count, excerpt.early, early_weight, grams)
        # The shapes must not be able to explain the level itself, so take out of them what is linear in it. Volterra
        # terms could bend the levels together with their noise, and gain nothing by that if the mean slope is held.
        linear = grams[:, shapes, -1].sum(axis=0) / (grams[:, -1, -1].sum() + 1e-100)
        if columns.volterra:
            linear = mean_slopes(layout, excerpts, early_weight)[shapes]
        grams[:, shapes] -= linear[:, None] * grams[:, -1:]
        grams[:, :, shapes] -= linear * grams[:, :, -1:]

        prices = [_prices(part, len(edges) - 1, self.chips) for part, edges in columns.ladders.items()]
        kept, used = least_squares.prune(grams, list(columns.ladders.values()), prices)
        self.kept = dict(zip(columns.ladders, kept, strict=True))
        """The rungs of each part that are in use."""
        self._solve(grams, used)
        if self._droop() and self._droop() * self.weights[self._is_tap()].sum() < 0:  # No capacitor does that.
            self._solve(grams, used[self._stream != RUNNING_SUM])

        whole = np.concatenate([self.terms, terms[-1:]]), np.append(self.weights, -1 - self.weights[shapes] @ linear)
        self.errors = [np.empty((len(excerpt.starts), excerpt.count)) for excerpt in excerpts]
        for excerpt, places, errors in zip(excerpts, streams, self.errors, strict=True):
            for rows, error in zip(places, errors, strict=True):
                raw = least_squares.combine(rows, *whole, MARGIN, excerpt.count)
                least_squares.detrend(raw, excerpt.early, early_weight, error)

    def _solve(self, grams: Float64Array, used: NDArray[np.int64]) -> None:
        self.terms = self.columns.terms[used]
        self._stream = self.terms[:, 0, 0]
        total, shapes = grams.sum(axis=0), self.columns.shapes
        self.weights, error = least_squares.solve(total, used)
        self.error_share = error / (total[-1, -1] + 1e-100)
        self.unevenness = self.weights[shapes] @ total[shapes, shapes] @ self.weights[shapes] / (error + 1e-100)
        """What the levels' uneven spacing explains, over the error that is left."""
        self._size = self.weights[shapes.stop :] @ total[used[shapes.stop :], -1] / (total[-1, -1] + 1e-100)

    def _is_tap(self) -> NDArray[np.bool_]:
        return (self._stream < RUNNING_SUM) & (self.terms[:, 1, 0] < 0)

    def _droop(self) -> float:
        return float(self.weights[self._stream == RUNNING_SUM].sum()) / _SUM_CHIPS

    def mean_squares(self) -> tuple[float, float]:
        """Of the error of the first excerpt's early chips, as weighted, and of its typical ones."""
        squares, early = (self.errors[0] ** 2).mean(axis=0), self.excerpts[0].early
        return float(squares[:early].sum()) / max(early, 1), float(squares[early:].mean())

    def equaliser(self, scale: Scale, width: int, table: Float64Array) -> Equaliser:
        forward, shifts = self._stream < RUNNING_SUM, self.terms[:, 0, 1]
        fed = (self._stream >= DECIDED) & (shifts < 0)
        weights = np.zeros((len(table), -shifts[fed].min(initial=0)))
        # Least squares shrinks the wanted level a little, so the feedback is scaled to what is left of it.
        weights[self._stream[fed] - DECIDED, -1 - shifts[fed]] = -self.weights[fed] / max(self._size, 0.1)
        return Equaliser(
            scale=scale,
            width=width,
            terms=self.terms[forward],
            weights=self.weights[forward],
            droop=self._droop(),
            feedback=(table.T @ weights).astype(np.float32),
            feedback_taps=weights[0],
            early_weight=self.early_weight,
            fitted_share=(len(self.terms) - self.columns.shapes.stop) / self.chips,
            noise=self.mean_squares()[1],
        )


def _grown(menu: Menu, pool: Candidates, fit: _Fit) -> Candidates:
    """`pool`, larger wherever `fit` shows that it may be too small."""
    if fit.error_share < _NOISELESS:
        return pool
    residue, kept, offered = examine(fit.excerpts, fit.errors), fit.kept, dict(pool.rungs)
    rungs = {part: count + _GROWTH * (kept.get(part) == count) for part, count in offered.items()}
    # Until the near taps suffice, what they leave would pass for echoes.
    settled = _limited(menu, rungs).rungs == pool.rungs
    second_order, third_order = residue.shows(residue.second_order), residue.shows(residue.third_order)
    # A linear equaliser can hide distortion by letting more noise through, so uneven levels are a sign as well.
    if second_order or third_order or fit.unevenness > _BENT or kept.get("feedback", 0) > 1:
        rungs["quadratic"] = rungs["quadratic"] or _GROWTH
        rungs["shaped_feedback"] = rungs["shaped_feedback"] or _GROWTH
    if third_order and offered["quadratic"]:  # Before, what is left of the second order could pass for the third.
        rungs["cubic"] = rungs["cubic"] or _GROWTH
    echoes = pool.echoes
    if settled and menu.span_chips is None:
        echoes = _with_echoes(echoes, residue, offered, menu.max_lag)
        for part, direction in (("past", -1), ("future", 1)):
            if echoes == pool.echoes and residue.shows(residue.beyond(SPANS[offered[part]], direction)):
                rungs[part] = len(SPANS)
    early, typical = fit.mean_squares()
    weight = pool.early_weight
    if early > _EARLY_EXCESS * typical or _EARLY_EXCESS**2 * early < typical:
        weight = min(max(weight * typical / max(early, 1e-100), _LEAST_EARLY_WEIGHT), 1.0)
    return replace(_limited(menu, rungs), echoes=echoes, early_weight=weight)


def _with_echoes(echoes: tuple[int, ...], residue: Residue, offered: dict[str, int], max_lag: int) -> tuple[int, ...]:
    """Cancelling an echo makes a weaker one twice as late, so each round may find more."""
    dense = range(-SPANS[offered["past"]], SPANS[offered["future"]] + 1)
    new = [shift for shift in residue.echoes() if shift not in echoes and shift not in dense and abs(shift) < max_lag]
    return tuple(sorted({*echoes, *(shift + step for shift in new for step in (-1, 0, 1))}))

"""Training: fit a pool of terms, and enlarge it until the fit asks for no more.

The pool starts small, so that an easy link costs little time. It grows wherever the pruning kept all that it was
offered, or the error still shows the sent chips.
"""

from dataclasses import replace
from functools import lru_cache

from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage2_resampling import SHARP_WINDOWS, Sampler
from ocdma_bench.link.receive.stage4_equaliser.fit import Fit, Pool
from ocdma_bench.link.receive.stage4_equaliser.terms import EqualiserLimits, Reach, term_groups
from ocdma_bench.link.receive.stage4_equaliser.training_set import TrainingSet, level_table
from ocdma_bench.settings.receiver import ReceiverSettings

_FIRST_SIZES = {"past": 3, "future": 3, "feedback": 2, "baseline": 1} | dict.fromkeys(SHARP_WINDOWS, 1)
_GROWTH = 2
"""A group grows by this many sizes at a time."""
_MOST_ROUNDS = 6
_EARLY_EXCESS = 1.3
"""If the chips of wide swing have this many times the error of typical ones, distortion sets it: they count less."""
_LEAST_EARLY_WEIGHT = 1e-3
_BENT = 0.5
"""A link is nonlinear if uneven spacing explains this much beside the error, as behind a saturating detector."""
_NOISELESS = 1e-7
"""An error below this share of the levels' variance is only rounding."""


def equaliser_limits(sampler: Sampler, layout: Layout, options: ReceiverSettings, reach: Reach) -> EqualiserLimits:
    """Say which terms the settings and the signal allow."""
    default_order = 3 if options.equaliser_chips is None else 1
    return EqualiserLimits(
        width=sampler.width,
        # Set against the halves, sharp windows reach the neighbours. Their steps would upset timing by decisions.
        windows=sampler.width == 2 and reach.taps > 0 and sampler.clock.coherence > 0,
        shapes=len(level_table(layout)) - 1 if options.level_calibration else 0,
        baseline=options.baseline,
        span_chips=options.equaliser_chips,
        feedback_taps=options.feedback_taps,
        volterra_order=options.volterra_order or default_order,
        max_products=layout.max_products,
        reach=reach,
    )


def train(data: TrainingSet, limits: EqualiserLimits, pool: Pool | None = None) -> Fit:
    """Fit the best equaliser within `limits`. The `pool` of an earlier training saves starting small."""
    pool = _within(limits, pool or Pool(tuple(_FIRST_SIZES.items())))
    for _ in range(_MOST_ROUNDS):
        checkpoint()
        fit = Fit(data, limits, pool)
        pool = _grown_pool(fit)
        if pool == fit.pool:
            break
    return fit


def shows_uneven_levels(fit: Fit) -> bool:
    return fit.unevenness > _BENT


def shows_distortion(fit: Fit) -> bool:
    """Say whether nonlinear terms are worth trying on the link that `fit` equalises."""
    if fit.error_share < _NOISELESS:
        return False
    tests = fit.residual_tests
    # A linear equaliser can hide distortion by letting more noise through. Uneven levels and a slow link are signs too.
    is_slow = fit.sizes.get("feedback", 0) > 1
    return tests.shows_second_order() or tests.shows_third_order() or shows_uneven_levels(fit) or is_slow


def nonlinear_pool(linear: Fit) -> Pool:
    """Add the first nonlinear terms to the pool of a `linear` fit.

    On a linear link, third-order terms would make the noise smaller but its tails longer, so they need evidence.
    """
    sizes = dict(linear.pool.sizes) | {"quadratic": _GROWTH, "shaped_feedback": _GROWTH}
    if shows_uneven_levels(linear):
        sizes["cubic"] = _GROWTH
    return replace(linear.pool, sizes=tuple(sizes.items()))


def _grown_pool(fit: Fit) -> Pool:
    """Enlarge the pool of `fit` wherever the fit shows that it may be too small."""
    if fit.error_share < _NOISELESS:
        return fit.pool
    limits = fit.limits
    offered = dict(fit.pool.sizes)
    sizes = dict(offered)
    for group, size in offered.items():
        if fit.sizes.get(group) == size:
            sizes[group] += _GROWTH
    is_settled = _within(limits, Pool(tuple(sizes.items()))).sizes == fit.pool.sizes

    # What the second order leaves could pass for the third, so that is tested only once the second has been offered.
    if offered["quadratic"] and fit.residual_tests.shows_third_order():
        sizes["cubic"] = sizes["cubic"] or _GROWTH

    echoes = fit.pool.echoes
    # Until the near taps suffice, what they leave would pass for echoes.
    if is_settled and limits.span_chips is None:
        echoes = _with_new_echoes(fit, limits)
        for group, direction in (("past", -1), ("future", 1)):
            span = limits.spans[offered[group]]
            if echoes == fit.pool.echoes and fit.residual_tests.shows_chips_beyond(span, direction):
                sizes[group] = len(limits.spans)
    return _within(limits, Pool(tuple(sizes.items()), echoes, _early_weight(fit)))


@lru_cache(maxsize=64)
def _within(limits: EqualiserLimits, pool: Pool) -> Pool:
    """Cut `pool` down to what `limits` allow."""
    wanted = dict(pool.sizes)
    sizes = tuple((group, min(wanted.get(group, 0), len(steps))) for group, steps in term_groups(limits).items())
    echoes = tuple(shift for shift in pool.echoes if abs(shift) <= limits.reach.taps)
    return replace(pool, sizes=sizes, echoes=echoes)


def _with_new_echoes(fit: Fit, limits: EqualiserLimits) -> tuple[int, ...]:
    """Add three taps for each echo in the error. Cancelling one makes a weaker one twice as late, for a later round."""
    offered = dict(fit.pool.sizes)
    near_taps = range(-limits.spans[offered["past"]], limits.spans[offered["future"]] + 1)
    shifts = set(fit.pool.echoes)
    for shift in fit.residual_tests.echoes():
        if shift not in fit.pool.echoes and shift not in near_taps and abs(shift) < limits.reach.taps:
            shifts |= {shift - 1, shift, shift + 1}
    return tuple(sorted(shifts))


def _early_weight(fit: Fit) -> float:
    """Weigh the chips of wide swing by the inverse of their error, as weighted least squares does."""
    early, typical = fit.mean_squares
    weight = fit.pool.early_weight
    if typical / _EARLY_EXCESS**2 <= early <= _EARLY_EXCESS * typical:
        return weight
    return min(max(weight * typical / max(early, 1e-100), _LEAST_EARLY_WEIGHT), 1.0)

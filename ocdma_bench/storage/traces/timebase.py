"""The sample interval behind a column of rounded times, and the check that its steps are even.

Scopes print times with too few digits: in a long record, ten rows in a row may show the same time. So each time is
allowed the error of its own rounding and no more, and the interval comes from a fit to all of them. The header's
interval, or a round one, takes the place of the fitted one if it agrees with every time just as well.

A grid is a series of evenly spaced times: start + interval * row. A quantum is the step between the values that can be
printed near a time. All times here are in the file's own unit.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.storage.traces.checks import UnreadableError

PlaceOfRow = Callable[[int], str]
"""Such a function says where a row of a record stands in its file, such as "line 31"."""

_BLOCK_ROWS = 2**15
_SAMPLED_ROWS = 300
"""The rounding is told from so many rows at each of the start, the middle and the end."""
_FINEST_ROWS = 500
"""The usual step is taken from so many rows on each side of time zero, where the times have the finest quantum."""
_LEAST_STEP = 1e-100
_GREATEST_STEP = 1e100
"""A mean step outside these is impossible in any unit, and would take the fit to the limits of floating point."""
_JITTER = 0.02
"""Any time may be wrong by so many steps, beyond its rounding."""
_AS_GOOD = 1e-3
"""Two grids whose misfits differ by less than this, in steps, agree with the times equally well."""
_ROUND_DIGITS = (1, 2, 3, 4)
_COARSE_QUANTUM = 0.6
"""A quantum of more than so many steps can hide a missing sample."""
_LEAST_VARIANCE = 1e-4
"""In the fit, no time is trusted as if its variance were below this share of the coarsest time's."""
_STEP_QUANTA = 1.1
"""Rounding can make a step wrong by one quantum. This leaves a margin."""
_EXACT_STEP = 1e-3
"""A step is exact if it is within this share of the usual one."""
_ODD_STEP = 0.75
"""A step that is wrong by more than this share of the usual one may be a lost or a repeated row."""
_ROWS_PER_LONE_STEP = 100
_GAP_STEPS = 1.45
"""A message calls a step of more than so many usual ones a gap."""


@dataclass(frozen=True)
class Timebase:
    """A timebase is the grid that lies behind a column of times, and how far it can be trusted."""

    start: float
    interval: float
    uncertainty: float
    """This is the uncertainty of the interval, as a fraction of it."""
    hides_gaps: bool
    """This tells whether the rounding is so coarse that a missing sample would not show."""


class _Grid(NamedTuple):
    start: float
    interval: float


class _Misfit(NamedTuple):
    """This describes the best of all the grids that have one interval."""

    size: float
    """The grid fails by so much to round to the times. It does round to them if this is negative."""
    start: float
    is_too_short: bool
    """This tells whether a longer interval would do better."""


@dataclass(frozen=True)
class _Rounding:
    """A column is printed to so many decimals or to so many digits, sometimes from single precision."""

    last_decimal: float
    digits: int
    single_precision: float
    """This is the quantum that single precision adds, or 0."""

    @classmethod
    def of(cls, times: Float64Array) -> "_Rounding":
        """Find the coarsest rounding that could have printed these (N,) times."""
        middle = times.size // 2
        parts = [times[:_SAMPLED_ROWS], times[middle : middle + _SAMPLED_ROWS], times[-_SAMPLED_ROWS:]]
        sample = np.unique(np.concatenate(parts))
        sample = sample[sample != 0]
        printed = [f"{time:.14e}".split("e") for time in np.abs(sample)]
        digits = np.array([len(mantissa.rstrip("0")) - 1 for mantissa, _ in printed])
        exponents = np.array([int(exponent) for _, exponent in printed])
        decimal = cls(10.0 ** (exponents - digits + 1).min(), int(digits.max()), 0.0)
        with np.errstate(over="ignore"):
            is_single = np.all(np.abs(sample.astype(np.float32) - sample) <= decimal.quantum(sample))
        if not is_single:
            return decimal
        return cls(decimal.last_decimal, decimal.digits, np.abs(sample).max() * 2.0**-23)

    def quantum(self, times: Float64Array) -> Float64Array:
        """Return the (N,) steps between the values that can be printed near each of the `times`."""
        sizes = np.abs(times)
        lowest, highest = _decades(np.array([sizes.min(), sizes.max()]))
        decades = lowest if lowest == highest else _decades(sizes)  # Most blocks need no logarithm for each row.
        by_digits = 10.0 ** (decades + 1 - self.digits)
        return np.broadcast_to(np.maximum(by_digits, self.last_decimal) + self.single_precision, times.shape)

    def coarsest_quantum(self, times: Float64Array) -> float:
        """Return the largest quantum of rising `times`, which is at one of their ends."""
        return self.quantum(times[[0, -1]]).max()


def _decades(sizes: Float64Array) -> Float64Array:
    """Return the exponent with which each size is printed. The small term keeps 1e-9 out of the decade below it."""
    return np.floor(np.log10(np.maximum(sizes, 1e-300)) + 1e-13)


def fit_timebase(times: Float64Array, place: PlaceOfRow, stated_interval: float | None = None) -> Timebase:
    """Return the grid behind (N,) finite `times`, or refuse them if there is none. The header may state an interval."""
    if times.size < 2:
        raise UnreadableError("it holds fewer than two samples", "Save the whole record.")
    if not times[-1] > times[0]:
        raise UnreadableError(
            "the last time is no later than the first",
            "Save one record, in order of time, with enough digits in the time column.",
            place(times.size - 1),
        )
    mean_step = (times[-1] - times[0]) / (times.size - 1)
    if not _LEAST_STEP < mean_step < _GREATEST_STEP:
        raise UnreadableError(f"its times step by {mean_step:.3g}, which is impossible", "Save the waveform again.")
    rounding = _Rounding.of(times)
    grid = _least_squares_grid(times, rounding)
    worst_error, row_off_grid = _worst_error(times, rounding, grid)
    if row_off_grid is not None:  # Rounding errors that repeat can bias least squares, so look for any grid that fits.
        grid = _tightest_grid(times, rounding, grid.interval)
        worst_error, row_off_grid = _worst_error(times, rounding, grid)
    _check_steps(times, rounding, grid.interval if row_off_grid is None else None, place)
    if row_off_grid is not None:
        steps_off = abs(times[row_off_grid] - grid.start - row_off_grid * grid.interval) / grid.interval
        raise UnreadableError(
            f"the time steps are uneven: this time is {steps_off:.2g} steps off an even grid",
            "Save one record at one sample rate.",
            place(row_off_grid),
        )

    uncertainty = 2 * worst_error / (times[-1] - times[0])
    is_coarse = rounding.coarsest_quantum(times) > _COARSE_QUANTUM * grid.interval
    hides_gaps = is_coarse and worst_error > _JITTER * grid.interval
    grid = _plainest_grid(times, rounding, grid, uncertainty, stated_interval)
    return Timebase(grid.start, grid.interval, uncertainty, bool(hides_gaps))


def _blocks(times: Float64Array, overlap: int = 0) -> Iterator[tuple[Float64Array, Float64Array]]:
    """Yield the row numbers and the times a piece at a time, so that a long record needs no copy."""
    for first in range(0, max(times.size - overlap, 1), _BLOCK_ROWS):
        block = times[first : first + _BLOCK_ROWS + overlap]
        yield np.arange(first, first + block.size, dtype=np.float64), block


def _least_squares_grid(times: Float64Array, rounding: _Rounding) -> _Grid:
    """Fit a grid, trusting finely printed times more. What is fitted is the error of a first guess, for precision."""
    guess = (times[-1] - times[0]) / (times.size - 1)
    coarsest = rounding.coarsest_quantum(times)
    middle = (times.size - 1) / 2
    normal_matrix = np.zeros((2, 2))
    projections = np.zeros(2)
    for rows, block in _blocks(times):
        weights = 1 / ((rounding.quantum(block) / coarsest) ** 2 + _LEAST_VARIANCE)
        error = block - (times[0] + guess * rows)
        rows -= middle
        weighted_rows = weights * rows
        cross_term = weighted_rows.sum()
        normal_matrix += [[weights.sum(), cross_term], [cross_term, weighted_rows @ rows]]
        projections += [weights @ error, weighted_rows @ error]
    offset, slope = np.linalg.solve(normal_matrix, projections)
    return _Grid(float(times[0] + offset - slope * middle), float(guess + slope))


def _worst_error(times: Float64Array, rounding: _Rounding, grid: _Grid) -> tuple[float, int | None]:
    """Return the farthest that a time lies from the grid, and the first row that its rounding cannot excuse, if any."""
    worst = 0.0
    for rows, block in _blocks(times):
        error = np.abs(block - (grid.start + grid.interval * rows))
        is_off_grid = error > rounding.quantum(block) + _JITTER * grid.interval
        if is_off_grid.any():
            return worst, int(rows[is_off_grid.argmax()])
        worst = max(worst, float(error.max()))
    return worst, None


def _misfit(times: Float64Array, rounding: _Rounding, interval: float) -> _Misfit:
    """Find how well the best grid of this `interval` rounds to the `times`.

    Each time allows the grid's start a range of one quantum. A grid fits if all those ranges overlap.
    """
    # Each bound on the start is kept with the row that sets it.
    lower_bound = (-np.inf, 0.0)
    upper_bound = (np.inf, 0.0)
    for rows, block in _blocks(times):
        starts = block - interval * rows
        half_quantum = rounding.quantum(block) / 2
        earliest = starts - half_quantum
        latest = starts + half_quantum
        at = int(np.argmax(earliest))
        lower_bound = max(lower_bound, (earliest[at], rows[at]))
        at = int(np.argmin(latest))
        upper_bound = min(upper_bound, (latest[at], rows[at]))
    lower, lower_row = lower_bound
    upper, upper_row = upper_bound
    return _Misfit(size=float(lower - upper), start=float(lower + upper) / 2, is_too_short=bool(lower_row > upper_row))


def _tightest_grid(times: Float64Array, rounding: _Rounding, interval: float) -> _Grid:
    """Return the grid with the least misfit, which is convex in the interval, by bisection from this `interval`."""
    reach = 2 * float(rounding.coarsest_quantum(times)) / (times.size - 1)
    while True:
        misfit = _misfit(times, rounding, interval)
        can_be_refined = reach > 1e-15 * abs(interval)  # This is false too for an interval that has overflowed to NaN.
        if reach * times.size < _AS_GOOD * interval or not can_be_refined:
            return _Grid(misfit.start, interval)
        reach /= 2
        interval += reach if misfit.is_too_short else -reach


def _plainest_grid(
    times: Float64Array, rounding: _Rounding, fitted: _Grid, uncertainty: float, stated_interval: float | None
) -> _Grid:
    """Return a grid of the stated interval, or of a round interval or rate, if one is as good as the `fitted` grid."""
    candidates = [stated_interval] if stated_interval else []
    for digits in _ROUND_DIGITS:
        candidates.append(float(f"{fitted.interval:.{digits}g}"))
        candidates.append(1 / float(f"{1 / fitted.interval:.{digits}g}"))
    allowed_misfit = None  # This takes a pass over the whole record, so it is found only if it is needed.
    for candidate in dict.fromkeys(candidates):
        difference = abs(candidate / fitted.interval - 1)
        if not difference <= uncertainty:
            continue
        if difference * times.size < _AS_GOOD:
            return _Grid(fitted.start, candidate)
        if allowed_misfit is None:
            allowed_misfit = max(_misfit(times, rounding, fitted.interval).size, 0) + _AS_GOOD * fitted.interval
        misfit = _misfit(times, rounding, candidate)
        if misfit.size <= allowed_misfit:
            return _Grid(misfit.start, candidate)
    return fitted


def _check_steps(times: Float64Array, rounding: _Rounding, fitted: float | None, place: PlaceOfRow) -> None:
    """Refuse a step that rounding cannot explain. `fitted` is the interval of a grid that fits every time, if any."""
    usual = _usual_step(times)
    interval = fitted or usual
    # A lone step is an odd one between two exact ones.
    first_lone_row = None
    lone_count = 0
    for rows, block in _blocks(times, overlap=1):
        steps = np.diff(block)
        errors = np.abs(steps - usual)
        if errors.max() <= _JITTER * usual:
            continue
        quantum = rounding.quantum(block)
        allowed = _STEP_QUANTA * np.maximum(quantum[1:], quantum[:-1]) + 2 * _JITTER * usual
        # The usual step may itself be a rounded one, and so be wrong for the times that are printed more finely.
        is_uneven = (errors > allowed) & (np.abs(steps - interval) > allowed)
        if is_uneven.any():
            raise _uneven_step(times, int(rows[is_uneven.argmax()]) + 1, usual, place)
        is_exact = np.pad(errors <= _EXACT_STEP * usual, 1, constant_values=True)
        lone_steps = np.flatnonzero((errors > _ODD_STEP * usual) & is_exact[:-2] & is_exact[2:])
        if lone_steps.size and first_lone_row is None:
            first_lone_row = int(rows[lone_steps[0]]) + 1
        lone_count += lone_steps.size

    # Times like 1, 2, 4, 5 might be a rounded step of 1.3. Rounding would repeat the long step all along, though.
    are_rare = lone_count <= max(2, times.size // _ROWS_PER_LONE_STEP)
    explain_the_fit = abs(interval / usual - 1) * times.size <= 2 * lone_count
    if first_lone_row is not None and are_rare and explain_the_fit:
        raise _uneven_step(times, first_lone_row, usual, place)


def _usual_step(times: Float64Array) -> float:
    """Return the interval to within the rounding, in a way that a few gaps do not move."""
    mean = float(times[-1] - times[0]) / (times.size - 1)
    nearest_zero = int(np.clip(-times[0] / mean, 0, times.size - 1))
    finest = np.diff(times[max(nearest_zero - _FINEST_ROWS, 0) : nearest_zero + _FINEST_ROWS + 1])
    median = float(np.quantile(finest, 0.5, method="lower"))
    mostly_median = np.mean(np.abs(finest - median) <= _JITTER * abs(median)) > 0.5
    return median if median > 0 and mostly_median else mean


def _uneven_step(times: Float64Array, row: int, usual: float, place: PlaceOfRow) -> UnreadableError:
    """Return the refusal of the step that leads to `row`."""
    steps = (times[row] - times[row - 1]) / usual
    if steps <= 0:
        cause = "the time stands still or goes back, as in repeated rows, joined records or a peak-detect record"
    elif steps > _GAP_STEPS:
        cause = f"there is a gap: the time moves on by {steps:.4g} steps"
    else:
        cause = f"the time steps are uneven: this one is {steps:.3g} of the usual step"
    return UnreadableError(cause, "Save one whole record at one sample rate.", place(row))

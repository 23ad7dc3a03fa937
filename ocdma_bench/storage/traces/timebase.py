"""The sample interval behind a column of rounded times, and the check that its steps are even.

Scopes print times with too few digits: in a long record, ten rows in a row may show the same time. So each time is
allowed the error of its own rounding and no more, and the interval comes from a fit to all of them. The header's
interval, or a round one, takes the place of the fitted one if it agrees with every time just as well.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import InputError

_BLOCK = 2**15
_JITTER = 0.02
"""Error allowed in any time beyond its rounding, in steps."""
_AS_GOOD = 1e-3
"""Two grids whose misfits differ by less than this, in steps, agree with the times equally well."""
_ROUND_DIGITS = (1, 2, 3, 4)


@dataclass(frozen=True)
class Timebase:
    start: float
    interval: float
    uncertainty: float
    """Of the interval, as a fraction of it."""
    hides_gaps: bool
    """Whether the rounding is so coarse that a missing sample would not show."""


@dataclass(frozen=True)
class _Rounding:
    """A column is printed to so many decimals or to so many digits, sometimes from single precision."""

    last_decimal: float
    digits: int
    single_precision: float

    @classmethod
    def of(cls, times: Float64Array) -> "_Rounding":
        middle = times.size // 2
        sample = np.unique(np.concatenate([times[:300], times[middle : middle + 300], times[-300:]]))
        sample = sample[sample != 0]
        printed = [f"{time:.14e}".split("e") for time in np.abs(sample)]
        digits = np.array([len(mantissa.rstrip("0")) - 1 for mantissa, _ in printed])
        exponents = np.array([int(exponent) for _, exponent in printed])
        decimal = cls(10.0 ** (exponents - digits + 1).min(), int(digits.max()), 0.0)
        with np.errstate(over="ignore"):
            is_single = np.all(np.abs(sample.astype(np.float32) - sample) <= decimal.quantum(sample))
        return cls(decimal.last_decimal, decimal.digits, np.abs(sample).max() * 2.0**-23 if is_single else 0.0)

    def quantum(self, times: Float64Array) -> Float64Array:
        """The step between the values that can be printed near each of `times`."""
        sizes = np.abs(times)
        low, high = _decades(np.array([sizes.min(), sizes.max()]))
        by_digits = 10.0 ** ((low if low == high else _decades(sizes)) + 1 - self.digits)
        return np.broadcast_to(np.maximum(by_digits, self.last_decimal) + self.single_precision, times.shape)


def _decades(sizes: Float64Array) -> Float64Array:
    return np.floor(np.log10(np.maximum(sizes, 1e-300)) + 1e-13)


def fit_timebase(times: Float64Array, place: Callable[[int], str], stated: float | None = None) -> Timebase:
    """The even grid behind (N,) finite `times`. `place` names a row in messages; `stated` is the header's interval."""
    if times.size < 2:
        raise InputError("it holds fewer than two samples. Save the whole record.")
    if not times[-1] > times[0]:
        raise InputError(
            f"{place(times.size - 1)}: the last time is no later than the first. "
            "Save one record, in order of time, with enough digits in the time column."
        )
    rounding = _Rounding.of(times)
    start, interval = _fit(times, rounding)
    worst, beyond = _worst_error(times, rounding, start, interval)
    if beyond is not None:  # Rounding errors that repeat can bias least squares, so look for any grid that fits.
        start, interval = _tightest_grid(times, rounding, interval)
        worst, beyond = _worst_error(times, rounding, start, interval)
    _check_steps(times, rounding, interval if beyond is None else None, place)
    if beyond is not None:
        raise InputError(
            f"{place(beyond)}: the time steps are uneven: this time is "
            f"{abs(times[beyond] - start - beyond * interval) / interval:.2g} steps off an even grid. "
            "Save one record at one sample rate."
        )
    uncertainty = 2 * worst / (times[-1] - times[0])
    hides_gaps = worst > _JITTER * interval and rounding.quantum(times[[0, -1]]).max() > 0.6 * interval
    start, interval = _plainest_grid(times, rounding, start, interval, uncertainty, stated)
    return Timebase(start, interval, uncertainty, bool(hides_gaps))


def _worst_error(times: Float64Array, rounding: _Rounding, start: float, interval: float) -> tuple[float, int | None]:
    """The farthest that a time lies from the grid, and the first row that lies farther than its rounding allows."""
    worst = 0.0
    for rows, block in _blocks(times):
        error = np.abs(block - (start + interval * rows))
        if (beyond := error > rounding.quantum(block) + _JITTER * interval).any():
            return worst, int(rows[beyond.argmax()])
        worst = max(worst, float(error.max()))
    return worst, None


def _misfit(times: Float64Array, rounding: _Rounding, interval: float) -> tuple[float, float, bool]:
    """By how much the best grid of this `interval` fails to round to `times`: not at all, if negative.

    Also its start, and whether a longer interval would do better.
    """
    latest, earliest = (-np.inf, 0.0), (np.inf, 0.0)
    for rows, block in _blocks(times):
        starts, half = block - interval * rows, rounding.quantum(block) / 2
        low, high = int(np.argmax(starts - half)), int(np.argmin(starts + half))
        latest = max(latest, (starts[low] - half[low], rows[low]))
        earliest = min(earliest, (starts[high] + half[high], rows[high]))
    return float(latest[0] - earliest[0]), float(latest[0] + earliest[0]) / 2, bool(latest[1] > earliest[1])


def _tightest_grid(times: Float64Array, rounding: _Rounding, guess: float) -> tuple[float, float]:
    """(start, interval) of the least `_misfit`, which is convex in the interval, by bisection."""
    reach = 2 * float(rounding.quantum(times[[0, -1]]).max()) / (times.size - 1)
    while True:
        _, start, is_short = _misfit(times, rounding, guess)
        if reach * times.size < _AS_GOOD * guess or reach < 1e-15 * abs(guess):
            return start, guess
        reach /= 2
        guess += reach if is_short else -reach


def _plainest_grid(
    times: Float64Array, rounding: _Rounding, start: float, interval: float, uncertainty: float, stated: float | None
) -> tuple[float, float]:
    candidates, allowed = [stated] if stated else [], None
    for digits in _ROUND_DIGITS:
        candidates += [float(f"{interval:.{digits}g}"), 1 / float(f"{1 / interval:.{digits}g}")]
    for candidate in (each for each in dict.fromkeys(candidates) if abs(each / interval - 1) <= uncertainty):
        if abs(candidate / interval - 1) * times.size < _AS_GOOD:
            return start, candidate
        allowed = allowed or max(_misfit(times, rounding, interval)[0], 0) + _AS_GOOD * interval
        misfit, own_start, _ = _misfit(times, rounding, candidate)
        if misfit <= allowed:
            return own_start, candidate
    return start, interval


def _blocks(times: Float64Array, overlap: int = 0) -> Iterator[tuple[Float64Array, Float64Array]]:
    """(row numbers, times) a piece at a time, so that a long record needs no copy."""
    for first in range(0, max(times.size - overlap, 1), _BLOCK):
        block = times[first : first + _BLOCK + overlap]
        yield np.arange(first, first + block.size, dtype=np.float64), block


def _fit(times: Float64Array, rounding: _Rounding) -> tuple[float, float]:
    """Least squares, trusting finely printed times more. It fits the error of a first guess, to keep precision."""
    guess = (times[-1] - times[0]) / (times.size - 1)
    coarsest = rounding.quantum(times[[0, -1]]).max()
    middle = (times.size - 1) / 2
    sums = np.zeros(5)
    for rows, block in _blocks(times):
        weights = 1 / ((rounding.quantum(block) / coarsest) ** 2 + 1e-4)
        error = block - (times[0] + guess * rows)
        rows -= middle
        weighted = weights * rows
        sums += weights.sum(), weighted.sum(), weighted @ rows, weights @ error, weighted @ error
    offset, slope = np.linalg.solve([sums[0:2], sums[1:3]], sums[3:])
    return float(times[0] + offset - slope * middle), float(guess + slope)


def _check_steps(times: Float64Array, rounding: _Rounding, fitted: float | None, place: Callable[[int], str]) -> None:
    """`fitted` is the interval of a grid that all the times lie on, if there is one."""
    usual = _usual_step(times)
    lone: list[int] = []
    lone_count = 0
    for rows, block in _blocks(times, overlap=1):
        steps = np.diff(block)
        off = np.abs(steps - usual)
        if off.max() <= _JITTER * usual:
            continue
        quantum = rounding.quantum(block)
        allowed = 1.1 * np.maximum(quantum[1:], quantum[:-1]) + 2 * _JITTER * usual
        # The usual step may itself be a rounded one, and so be wrong for the times that are printed more finely.
        beyond = (off > allowed) & (np.abs(steps - (fitted or usual)) > allowed)
        if beyond.any():
            raise _uneven_step(times, int(rows[beyond.argmax()]) + 1, usual, place)
        exact = np.pad(off <= 1e-3 * usual, 1, constant_values=True)
        found = np.flatnonzero((off > 0.75 * usual) & exact[:-2] & exact[2:])
        lone += [int(rows[index]) + 1 for index in found[:1]]
        lone_count += found.size
    # Times like 1, 2, 4, 5 might be a rounded step of 1.3. Rounding would repeat the long step all along, though.
    explain_the_fit = abs((fitted or usual) / usual - 1) * times.size <= 2 * lone_count
    if 0 < lone_count <= max(2, times.size // 100) and explain_the_fit:
        raise _uneven_step(times, lone[0], usual, place)


def _usual_step(times: Float64Array) -> float:
    """The interval to within the rounding, unmoved by a few gaps."""
    mean = float(times[-1] - times[0]) / (times.size - 1)
    nearest_zero = int(np.clip(-times[0] / mean, 0, times.size - 1))
    finest = np.diff(times[max(nearest_zero - 500, 0) : nearest_zero + 501])
    median = float(np.quantile(finest, 0.5, method="lower"))
    mostly_median = np.mean(np.abs(finest - median) <= _JITTER * abs(median)) > 0.5
    return median if median > 0 and mostly_median else mean


def _uneven_step(times: Float64Array, row: int, usual: float, place: Callable[[int], str]) -> InputError:
    steps = (times[row] - times[row - 1]) / usual
    if steps <= 0:
        cause = "the time stands still or goes back, as in repeated rows, joined records or a peak-detect record"
    elif steps > 1.45:
        cause = f"there is a gap: the time moves on by {steps:.4g} steps"
    else:
        cause = f"the time steps are uneven: this one is {steps:.3g} of the usual step"
    return InputError(f"{place(row)}: {cause}. Save one whole record at one sample rate.")

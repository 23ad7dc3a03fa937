"""From a column of times and a column of values to a trace: the part that tables and arrays share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import InputError
from ocdma_bench.storage.traces.contents import ReadOptions
from ocdma_bench.storage.traces.messages import NO_TIME_AXIS
from ocdma_bench.storage.traces.timebase import fit_timebase
from ocdma_bench.text.quantity import format_quantity

OFF_SCREEN = 1e37
"""Scopes write infinity, or 9.9e37, for a sample beyond the screen."""


@dataclass(frozen=True)
class TimeAxis:
    start_s: float
    interval_s: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class StatedTiming:
    """What a file says about its time axis, apart from any column of times."""

    interval_s: float | None = None
    start_s: float = 0.0
    samples: int | None = None


def looks_like_time(values: Float64Array) -> bool:
    """Whether an unnamed column rises as times do. One fault is let through, to be reported with its line."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    return bool(values.size > 1 and values[-1] > values[0] and np.count_nonzero(steps < 0) <= (values.size > 8))


def is_counter(values: Float64Array) -> bool:
    """Whether a column merely numbers the rows."""
    return values.size > 1 and bool(np.all(values == np.rint(values)) and np.median(np.diff(values)) == 1)


def stated_axis(stated: StatedTiming, options: ReadOptions) -> TimeAxis:
    """The axis of a record that has no column of times."""
    interval_s = 1 / options.sample_rate_hz if options.sample_rate_hz else stated.interval_s
    if interval_s is None:
        raise InputError(NO_TIME_AXIS)
    return TimeAxis(stated.start_s, interval_s)


def counted_axis(
    numbers: Float64Array, stated: StatedTiming, options: ReadOptions, place: Callable[[int], str]
) -> TimeAxis:
    """The axis of a record whose rows are numbered."""
    axis = stated_axis(stated, options)
    jumps = np.flatnonzero(np.diff(numbers) != 1)
    if jumps.size:
        row = int(jumps[0]) + 1
        raise InputError(
            f"{place(row)}: there is a gap: sample {numbers[row]:.0f} follows sample {numbers[row - 1]:.0f}. "
            "Save one whole record."
        )
    return replace(axis, start_s=axis.start_s + numbers[0] * axis.interval_s)


def timed_axis(
    times: Float64Array, unit_s: float, stated: StatedTiming, options: ReadOptions, place: Callable[[int], str]
) -> TimeAxis:
    """The axis of a record with a column of `times`, each in units of `unit_s`."""
    if stated.interval_s and times[0] == times[-1] and stated.samples == times.size:
        return TimeAxis(times[0] * unit_s, stated.interval_s)  # Printed with too few digits to move at all.
    try:
        fit = fit_timebase(times, place, stated.interval_s and stated.interval_s / unit_s)
    except InputError as error:
        if options.sample_rate_hz is None:
            raise
        return TimeAxis(times[0] * unit_s, 1 / options.sample_rate_hz, (f"The times were ignored; {error}",))
    interval_s = float(f"{fit.interval * unit_s:.11g}")
    warnings = []
    mismatch = abs(stated.interval_s / interval_s - 1) if stated.interval_s else np.inf
    if stated.interval_s and mismatch < 1e-9:
        interval_s = stated.interval_s
    elif stated.interval_s and mismatch > 0.01:
        warnings.append(
            f"The header gives a sample interval of {format_quantity(stated.interval_s, 's')}, but the time column "
            f"steps by {format_quantity(interval_s, 's')}. The column is used."
        )
    elif fit.uncertainty > 0.01 and options.sample_rate_hz is None:
        warnings.append(
            f"The times have too few digits to give the sample rate to better than {fit.uncertainty:.0%}. "
            "Give it with --sample-rate."
        )
    if fit.hides_gaps and stated.samples != times.size:
        warnings.append("The times are rounded too coarsely to show each step, so a missing sample would not show.")
    return TimeAxis(float(f"{fit.start * unit_s:.12g}"), interval_s, tuple(warnings))


def with_finite_samples(trace: Trace, place: Callable[[int], str]) -> Trace:
    """`trace` with off-screen samples set to the extremes of the others. A sample that is not a number is refused."""
    codes: NDArray[Any] = trace.codes
    if codes.dtype.kind != "f" or -OFF_SCREEN < float(codes.min()) <= float(codes.max()) < OFF_SCREEN:
        return trace
    if np.isnan(codes).any():
        raise InputError(f"{place(int(np.isnan(codes).argmax()))}: this is not a number. Save one whole record.")
    off_screen = ~(np.abs(codes.astype(np.float64)) < OFF_SCREEN)
    if off_screen.all():
        raise InputError("every sample is off the scope's screen. Set its vertical range and capture again.")
    low, high = float(codes[~off_screen].min()), float(codes[~off_screen].max())
    warning = (
        f"{np.count_nonzero(off_screen):,} samples were off the scope's screen, the first at "
        f"{place(int(off_screen.argmax()))}. They are read as clipped."
    )
    return replace(trace, codes=np.clip(codes, low, high), clip_codes=(low, high), warnings=(*trace.warnings, warning))


def sample_number(row: int) -> str:
    return f"sample {row + 1}"

"""From a column of times and a column of values to a trace: the part that tables and arrays share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.trace import Trace
from ocdma_bench.aliases import Float64Array
from ocdma_bench.storage.traces.checks import UnreadableError
from ocdma_bench.storage.traces.contents import ReadOptions
from ocdma_bench.storage.traces.timebase import PlaceOfRow, fit_timebase
from ocdma_bench.text.quantity import format_quantity

OFF_SCREEN = 1e37
"""Scopes write infinity, or 9.9e37, for a sample beyond the screen."""
_FEW_VALUES = 8
_SAME_INTERVAL = 1e-9
"""The header's interval is taken as the exact one if the fitted interval is within this share of it."""
_NOTABLE_ERROR = 0.01
"""An interval that disagrees with the header's, or is uncertain, by more than this share gets a warning."""


@dataclass(frozen=True)
class TimeAxis:
    """A time axis is the time of a record's first sample, and the interval between its samples."""

    start_s: float
    interval_s: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class StatedTiming:
    """This is what a file says about its time axis, apart from any column of times."""

    interval_s: float | None = None
    start_s: float = 0.0
    samples: int | None = None


def looks_like_time(values: Float64Array) -> bool:
    """Tell whether a column rises as times do. One fault in a long one is let by, to be reported with its line."""
    values = values[np.isfinite(values)]
    if values.size < 2:
        return False
    allowed_falls = 1 if values.size > _FEW_VALUES else 0
    return bool(values[-1] > values[0] and np.count_nonzero(np.diff(values) < 0) <= allowed_falls)


def is_counter(values: Float64Array) -> bool:
    """Tell whether a column merely numbers the rows."""
    return values.size > 1 and bool(np.all(values == np.rint(values)) and np.median(np.diff(values)) == 1)


def stated_axis(stated: StatedTiming, options: ReadOptions) -> TimeAxis:
    """Return the axis of a record that has no column of times."""
    interval_s = 1 / options.sample_rate_hz if options.sample_rate_hz else stated.interval_s
    if interval_s is None:
        raise UnreadableError(
            "it gives no times and no sample interval",
            "Save it with a time column, or give the rate with --sample-rate (sample_rate_hz in Python).",
        )
    return TimeAxis(stated.start_s, interval_s)


def counted_axis(numbers: Float64Array, stated: StatedTiming, options: ReadOptions, place: PlaceOfRow) -> TimeAxis:
    """Return the axis of a record whose rows have these (N,) `numbers`."""
    axis = stated_axis(stated, options)
    jumps = np.flatnonzero(np.diff(numbers) != 1)
    if jumps.size:
        row = int(jumps[0]) + 1
        cause = f"there is a gap: sample {numbers[row]:.0f} follows sample {numbers[row - 1]:.0f}"
        raise UnreadableError(cause, "Save one whole record.", place(row))
    return replace(axis, start_s=axis.start_s + numbers[0] * axis.interval_s)


def timed_axis(
    times: Float64Array, unit_s: float, stated: StatedTiming, options: ReadOptions, place: PlaceOfRow
) -> TimeAxis:
    """Return the axis of a record that has (N,) `times`, in units of `unit_s`."""
    if stated.interval_s and times[0] == times[-1] and stated.samples == times.size:
        return TimeAxis(times[0] * unit_s, stated.interval_s)  # They are printed with too few digits to move at all.
    try:
        fit = fit_timebase(times, place, stated.interval_s / unit_s if stated.interval_s else None)
    except UnreadableError as error:
        if options.sample_rate_hz is None:
            raise
        return TimeAxis(times[0] * unit_s, 1 / options.sample_rate_hz, (f"The times were ignored; {error}",))

    # The last digits are only the arithmetic's, and would hide a round value.
    interval_s = float(f"{fit.interval * unit_s:.11g}")
    start_s = float(f"{fit.start * unit_s:.12g}")
    warnings = []
    mismatch = abs(stated.interval_s / interval_s - 1) if stated.interval_s else np.inf
    if stated.interval_s and mismatch < _SAME_INTERVAL:
        interval_s = stated.interval_s
    elif stated.interval_s and mismatch > _NOTABLE_ERROR:
        warnings.append(
            f"The header gives a sample interval of {format_quantity(stated.interval_s, 's')}, but the time column "
            f"steps by {format_quantity(interval_s, 's')}. The column is used."
        )
    elif fit.uncertainty > _NOTABLE_ERROR and options.sample_rate_hz is None:
        warnings.append(
            f"The times have too few digits to give the sample rate to better than {fit.uncertainty:.0%}. "
            "Give it with --sample-rate."
        )
    if fit.hides_gaps and stated.samples != times.size:
        warnings.append("The times are rounded too coarsely to show each step, so a missing sample would not show.")
    return TimeAxis(start_s, interval_s, tuple(warnings))


def with_finite_samples(trace: Trace, place: PlaceOfRow) -> Trace:
    """Return `trace` with off-screen samples set to the extremes of the others. One that is not a number is refused."""
    codes: NDArray[Any] = trace.codes
    if codes.dtype.kind != "f" or -OFF_SCREEN < float(codes.min()) <= float(codes.max()) < OFF_SCREEN:
        return trace
    is_nan = np.isnan(codes)
    if is_nan.any():
        raise UnreadableError("this is not a number", "Save one whole record.", place(int(is_nan.argmax())))
    off_screen = np.abs(codes.astype(np.float64)) >= OFF_SCREEN
    if off_screen.all():
        raise UnreadableError("every sample is off the scope's screen", "Set its vertical range and capture again.")
    low = float(codes[~off_screen].min())
    high = float(codes[~off_screen].max())
    warning = (
        f"{np.count_nonzero(off_screen):,} samples were off the scope's screen, the first at "
        f"{place(int(off_screen.argmax()))}. They are read as clipped."
    )
    return replace(trace, codes=np.clip(codes, low, high), clip_codes=(low, high), warnings=(*trace.warnings, warning))


def sample_number(row: int) -> str:
    """Return the place of a row in a file that has no lines."""
    return f"sample {row + 1}"

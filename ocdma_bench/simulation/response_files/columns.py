"""A response from tables of frequency, gain and perhaps phase: in Hz, dB and degrees unless the file says otherwise.

Analysers save many columns, and sometimes several tables. Every column that holds a gain, and every pair of real and
imaginary parts, is one reading of the file. If all readings have the same shape, there is no doubt. Otherwise they are
narrowed to those headed S21, then to those headed gain, and then to the one trace that has a phase, since a reference
channel has none. If readings of different shapes are left, the file is refused.
"""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ocdma_bench.errors import InputError
from ocdma_bench.simulation.response_files.headings import Heading, Quantity, parse_headings
from ocdma_bench.simulation.response_files.trace import HERTZ, Column, Trace, decibels
from ocdma_bench.text.tables import Table, read_tables

_GAINS = (Quantity.DECIBELS, Quantity.VOLTAGE, Quantity.POWER)
_UNITLESS = (Quantity.MAGNITUDE, Quantity.UNKNOWN)
_PHASES = (Quantity.DEGREES, Quantity.RADIANS)
_LARGEST_RATIO = 2.0
"""Numbers with no unit that all lie below this could be ratios, or the parts of one, as well as decibels."""
_SAME_SHAPE_DB = 0.1
"""Two readings whose difference varies by less than this are the same trace, saved in two forms."""
_COMPARED_RANGE_DB = 40.0
"""They are compared only this far below the peak, since a ratio with few decimals is coarse further down."""
_FLAT_DB = 0.5
"""A channel that varies by less than this is a steady stimulus, and dividing by it would change nothing."""
_MOST_REPEATS = 0.25
"""Up to this share of the frequencies may come twice, as where the segments of a sweep meet."""
_RELATIVE = re.compile(r"(?i)\W*relative: *yes\W*")
"""WaveForms says so of a channel that it has divided by the first."""
_LISTED_HEADINGS = 6
"""A message lists at most this many headings."""


@dataclass(frozen=True, eq=False)
class _DataColumn:
    """A column of a table, with the frequencies of its rows."""

    heading: Heading
    axis: tuple[int, int]
    """The line and the column at which its frequencies begin."""
    frequencies_hz: Column
    values: Column

    def holds(self, *quantities: Quantity) -> bool:
        return self.heading.quantity in quantities

    def is_of_trace(self, other: "_DataColumn") -> bool:
        """Return whether both columns bear the same name, and are of the same sweep."""
        return self.heading.trace_name == other.heading.trace_name and self.is_of_sweep(other)

    def is_of_sweep(self, other: "_DataColumn") -> bool:
        return np.array_equal(self.frequencies_hz, other.frequencies_hz)


@dataclass(frozen=True, eq=False)
class _Reading:
    """One way to read the file, and the column that its gain comes from."""

    column: _DataColumn
    trace: Trace


def read_columns(path: Path) -> Trace:
    """Return the one response that the tables of a file hold, or raise InputError."""
    tables = read_tables(path)
    columns = [column for table in tables for column in _data_columns(path, table)]
    columns = [column for column in columns if not column.holds(Quantity.UNRELATED)]
    columns = [column for column in columns if "s21" in column.heading.words] or columns
    columns = _with_second_part_named(path, columns)

    readings = _readings(columns)
    if not _agree(readings):
        readings = [reading for reading in readings if "gain" in reading.column.heading.words] or readings
    if not _agree(readings):
        readings = _without_reference_channels(path, readings, columns, tables)
    if not readings or not _agree(readings):
        raise _unclear(path, tables)
    if all(_could_be_ratios(reading.column) for reading in readings):
        raise InputError(f"{path}: its gains could be dB or ratios. Head their column 'gain (dB)' or 'gain (linear)'.")

    trace = _with_phase(path, readings, columns)
    repeats = len(trace.frequencies_hz) - len(np.unique(trace.frequencies_hz))
    if repeats > _MOST_REPEATS * len(trace.frequencies_hz):
        _warn(f"{path} gives {repeats} frequencies again, as if it held several sweeps. Only the first is used.")
    return trace


def _data_columns(path: Path, table: Table) -> list[_DataColumn]:
    """Return the columns of `table` but its frequencies. Each goes with the nearest frequencies to its left."""
    headings = parse_headings(table.headings, table.preamble)
    axes = [place for place, heading in enumerate(headings) if heading.quantity is Quantity.FREQUENCY] or [0]
    if headings[axes[0]].quantity not in (Quantity.FREQUENCY, Quantity.UNKNOWN):
        raise InputError(
            f"{path} has no column of frequencies: its first is headed '{headings[0].text}'. Save a sweep over "
            "frequency, or head that column 'frequency (Hz)'."
        )
    columns = []
    for place, heading in enumerate(headings):
        is_row_number = place < axes[0] and heading.quantity is Quantity.UNKNOWN and "gain" not in heading.words
        if place not in axes and not is_row_number:
            axis = max((axis for axis in axes if axis < place), default=axes[0])
            frequencies_hz = table.values[:, axis] * _hertz(headings[axis])
            values = table.values[:, place]
            columns.append(_DataColumn(_checked(heading, values), (table.lines[0], axis), frequencies_hz, values))
    return columns


def _checked(heading: Heading, values: Column) -> Heading:
    """Return `heading`, without a unit that was only inferred and that the (N,) `values` cast doubt on."""
    is_negative_ratio = heading.quantity in (Quantity.VOLTAGE, Quantity.POWER) and values.min() < 0
    look_like_ratios = values.min() > 0 and values.max() < _LARGEST_RATIO
    if heading.is_inferred and (is_negative_ratio or (heading.quantity is Quantity.DECIBELS and look_like_ratios)):
        return replace(heading, quantity=Quantity.MAGNITUDE)
    return heading


def _hertz(heading: Heading) -> float:
    """Return the size in Hz of the unit of a column of frequencies."""
    if "rad" in heading.words:
        return 1 / (2 * np.pi)
    return next((size for unit, size in HERTZ.items() if unit in heading.words), 1.0)


def _with_second_part_named(path: Path, columns: list[_DataColumn]) -> list[_DataColumn]:
    """Return `columns`. If they are two beside one axis and the second is of no known kind, it completes the first."""
    if len(columns) != 2:
        return columns
    first, second = columns
    is_unknown = second.holds(Quantity.UNKNOWN) and "gain" not in second.heading.words
    if not is_unknown or first.holds(*_PHASES) or first.axis != second.axis:
        return columns
    is_small = max(np.abs(first.values).max(), np.abs(second.values).max()) < _LARGEST_RATIO
    if first.holds(Quantity.UNKNOWN) and "gain" not in first.heading.words and is_small and second.values.any():
        raise InputError(
            f"{path}: its columns could be dB and degrees, or real and imaginary parts. Head them 'gain (dB)' and "
            "'phase', or 'real' and 'imag'."
        )
    quantity = Quantity.IMAGINARY if first.holds(Quantity.REAL) else Quantity.DEGREES
    if quantity is Quantity.DEGREES and second.heading.text and second.values.any():
        _warn(f"{path}: the column '{second.heading.text}' is read as a phase in degrees. If it is none, remove it.")
    return [first, replace(second, heading=replace(first.heading, quantity=quantity))]


def _readings(columns: list[_DataColumn]) -> list[_Reading]:
    """Return a reading for each column of gains, and for each pair of real and imaginary parts."""
    readings = []
    for column in columns:
        if column.holds(*_GAINS):
            readings.append(_Reading(column, _gain_trace(column)))
        elif column.holds(Quantity.REAL):
            parts = [other for other in columns if other.holds(Quantity.IMAGINARY) and other.is_of_trace(column)]
            readings += [
                _Reading(column, Trace.from_parts(column.frequencies_hz, column.values, part.values)) for part in parts
            ]
    # A magnitude with no unit adds nothing to a trace whose real and imaginary parts are there.
    complex_columns = [reading.column for reading in readings if reading.column.holds(Quantity.REAL)]
    for column in columns:
        if column.holds(*_UNITLESS) and not any(column.is_of_trace(other) for other in complex_columns):
            readings.append(_Reading(column, _gain_trace(column)))
    return readings


def _could_be_ratios(column: _DataColumn) -> bool:
    """Return whether a column has no unit, and values that would suit ratios as well as decibels."""
    if not column.holds(*_UNITLESS) or (column.values <= 0).any():
        return False
    return column.holds(Quantity.MAGNITUDE) or bool(column.values.max() < _LARGEST_RATIO)


def _agree(readings: list[_Reading]) -> bool:
    """Return whether all `readings` have the same frequencies, and gains that differ only by a constant."""
    for reading in readings[1:]:
        first_db = readings[0].trace.gains_db
        if not reading.column.is_of_sweep(readings[0].column):
            return False
        compared = first_db >= first_db.max() - _COMPARED_RANGE_DB
        with np.errstate(invalid="ignore"):  # Gains may be infinite.
            spread_db = np.ptp(reading.trace.gains_db[compared] - first_db[compared])
        if not spread_db < _SAME_SHAPE_DB:
            return False
    return True


def _without_reference_channels(
    path: Path, readings: list[_Reading], columns: list[_DataColumn], tables: list[Table]
) -> list[_Reading]:
    """Return those of `readings` that have a phase of their own.

    A warning says so, unless the others are flat or the file says that the gain is already relative to them.
    """
    phases = [column for column in columns if column.holds(*_PHASES, Quantity.IMAGINARY)]
    outputs = [reading for reading in readings if any(phase.is_of_trace(reading.column) for phase in phases)]
    references = [reading for reading in readings if reading not in outputs]
    is_relative = any(_RELATIVE.fullmatch(line) for table in tables for line in table.preamble)
    uneven = [reading for reading in references if not np.ptp(reading.trace.gains_db) < _FLAT_DB]
    if outputs and _agree(outputs) and uneven and not is_relative:
        _warn(
            f"{path}: '{outputs[0].column.heading.text}' is read as the gain, since only it has a phase. It is not "
            f"divided by '{uneven[0].column.heading.text}'. If it should be, save it as relative to that."
        )
    return outputs


def _unclear(path: Path, tables: list[Table]) -> InputError:
    """Return the error for a file that holds no gain, or several."""
    headings = [heading for table in tables for heading in parse_headings(table.headings, table.preamble)]
    unrelated = sorted(word for heading in headings for word in heading.unrelated_words)
    usable = [heading for heading in headings if heading.quantity not in (Quantity.FREQUENCY, Quantity.UNRELATED)]
    if unrelated and not usable:
        return InputError(f"{path} holds {unrelated[0].upper()}, not a gain. Save S21 as log magnitude, or an .s2p.")
    extent = f"{len(headings)} columns" if len(tables) == 1 else f"{len(headings)} columns in {len(tables)} tables"
    names = ", ".join(f"'{heading.text}'" for heading in usable[:_LISTED_HEADINGS] if heading.text)
    among = f" among {names}" if names else ""
    return InputError(
        f"{path} has {extent}, and it is not clear which is the gain{among}. Give frequency, gain in dB and perhaps "
        "phase in degrees, or put S21 in the headings of those to use, and of no others."
    )


def _gain_trace(column: _DataColumn) -> Trace:
    """Return the trace of a column of gains. With no unit, they are decibels."""
    if column.holds(Quantity.VOLTAGE):
        gains_db = decibels(column.values)
    elif column.holds(Quantity.POWER):
        gains_db = decibels(column.values) / 2
    elif column.heading.words & {"loss", "attenuation"} and column.values.mean() > 0:
        gains_db = -column.values
    else:
        gains_db = column.values
    return Trace(column.frequencies_hz, gains_db, None)


def _with_phase(path: Path, readings: list[_Reading], columns: list[_DataColumn]) -> Trace:
    """Return the trace of `readings`, which agree, with its phase if the file holds that."""
    complex_traces = [reading.trace for reading in readings if reading.trace.phases_rad is not None]
    if complex_traces:
        return complex_traces[0]
    chosen = readings[0]
    phases = [column for column in columns if column.holds(*_PHASES) and column.is_of_sweep(chosen.column)]
    named = [phase for phase in phases if any(phase.is_of_trace(reading.column) for reading in readings)]
    # A phase may be a trace of its own, as on a Bode 100, but another gain's phase is not this one's.
    other_columns = [column for column in columns if column.holds(*_GAINS, *_UNITLESS, Quantity.REAL)]
    spare = [phase for phase in phases if not any(phase.is_of_trace(column) for column in other_columns)]
    if not named and len(spare) > 1:
        raise InputError(f"{path} has {len(spare)} phases for one gain. Remove those that are not the link's.")
    if not named and not spare:
        return chosen.trace
    phase = (named or spare)[0]
    return replace(chosen.trace, phases_rad=phase.values if phase.holds(Quantity.RADIANS) else np.radians(phase.values))


def _warn(message: str) -> None:
    warnings.warn(f"simulation.response_file: {message}", stacklevel=1)

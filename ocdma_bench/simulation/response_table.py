"""A measured frequency response, from a table or a Touchstone file."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ocdma_bench.aliases import Float64Array
from ocdma_bench.errors import InputError
from ocdma_bench.simulation.response_files.columns import read_columns
from ocdma_bench.simulation.response_files.touchstone import is_touchstone, read_touchstone
from ocdma_bench.text.decode import MAX_TEXT_BYTES, existing_file, read_text
from ocdma_bench.text.size import check_size

_PASSBAND = 0.1
"""The gain is taken relative to the highest in this first share of the table's span."""
_FLOOR_DB = -120.0
"""No gain lies further below the passband than this."""


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """A response at rising frequencies. Gains are 20 log10 of the detected signal, relative to the passband."""

    frequencies_hz: Float64Array
    gains_db: Float64Array
    phases_rad: Float64Array | None
    """The phase is unwrapped, without the delay and the inversion of cables and amplifiers, or None if unmeasured."""

    @classmethod
    def of(cls, hz: ArrayLike, db: ArrayLike, rad: ArrayLike | None, source: object) -> "ResponseTable":
        """Return the table of these (N,) measured values, in any order. A message names them as `source`."""
        frequencies_hz, rows = np.unique(np.asarray(hz, dtype=np.float64), return_index=True)
        gains_db = np.asarray(db, dtype=np.float64)[rows]
        if len(rows) < 2 or frequencies_hz[0] < 0 or not np.isfinite([frequencies_hz[-1], gains_db.max()]).all():
            raise InputError(f"{source} is no response. Give a gain at each of two or more frequencies, none negative.")
        passband = frequencies_hz <= frequencies_hz[0] + _PASSBAND * np.ptp(frequencies_hz)
        reference_db = max(gains_db[passband].max(), gains_db.max() + _FLOOR_DB)
        gains_db = np.maximum(gains_db - reference_db, _FLOOR_DB)
        if rad is None:
            return cls(frequencies_hz, gains_db, None)
        return cls(frequencies_hz, gains_db, _without_delay(frequencies_hz, np.asarray(rad)[rows], gains_db))


def _without_delay(hz: Float64Array, rad: Float64Array, db: Float64Array) -> Float64Array:
    """Return the phase (N,) less its straight line, and less whole half turns at 0 Hz."""
    # The finest steps show the delay. Taking it out first lets a logarithmic sweep's coarse steps be unwrapped.
    steps_hz = np.diff(hz)
    steps_rad = np.diff(np.unwrap(rad))
    finest = steps_hz <= np.median(steps_hz)
    rad = np.unwrap(rad - hz * np.median(steps_rad[finest] / steps_hz[finest]))
    slope, intercept = np.polyfit(hz / hz[-1], rad, 1, w=10 ** ((db - db.max()) / 20))
    return np.asarray(rad - slope * hz / hz[-1] - np.pi * round(intercept / np.pi))


def read_response(name: str) -> ResponseTable:
    """Return the response in the file `name`, or raise an InputError that names the setting."""
    try:
        path = existing_file(name, MAX_TEXT_BYTES)
        return _read(path, path.stat().st_mtime_ns)
    except InputError as error:
        raise InputError(f"simulation.response_file: {error}") from None


@lru_cache(maxsize=4)
def _read(path: Path, modified_ns: int) -> ResponseTable:
    """Read a file once for each time that it is modified, since a sweep asks at every point."""
    text = read_text(path)
    check_size(text, path, "A few thousand frequencies are ample: save a sweep of fewer points.")
    trace = read_touchstone(path, text) if is_touchstone(path, text) else read_columns(path)
    is_phase_measured = trace.phases_rad is not None and trace.phases_rad.any()
    return ResponseTable.of(trace.frequencies_hz, trace.gains_db, trace.phases_rad if is_phase_measured else None, path)

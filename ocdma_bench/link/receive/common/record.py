"""A capture of any numeric type, read piece by piece so that no copy of the whole is ever made.

    value = (raw code - centre) / scale

Narrow integers are read as they are, since single precision holds them exactly. Any other type may be tiny, or ride on
a large offset, so it is centred on its median and scaled to its swing.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.aliases import Float32Array
from ocdma_bench.errors import InputError

PIECE_SAMPLES = 1 << 18
"""This many samples are read at a time. They take 1 MB as float32, and so stay in the processor's cache."""
_NARROW_INTEGERS = (np.int8, np.uint8, np.int16, np.uint16)
"""These types are read as they are."""
_PROBE_SAMPLES = 4099
"""The centre and the scale come from at most this many samples, evenly spread over the record."""
_SWING_PERCENTILES = (2, 50, 98)
"""These percentiles give the bottom of the swing, its centre and its top, whatever a few wild samples do."""
_IMPOSSIBLE_SWINGS = 1e6
"""A value this many swings from the centre is no sample. Some scopes write NaN or 9.9e37 for one out of range."""
_WILD_SWINGS = 1e3
"""In a piece that holds such a value, all values beyond this many swings are replaced by the centre."""

ClipCodes = tuple[float, float] | None
"""These are the lowest and the highest code of the ADC, or None where they are not known."""


class Samples:
    """One record. Its raw codes are value * scale + centre, where `read` gives the values."""

    def __init__(self, samples: ArrayLike, clip_codes: ClipCodes = None) -> None:
        self.codes = np.asarray(samples)
        if self.codes.ndim != 1 or self.codes.dtype.kind not in "biuf":
            raise InputError(
                f"The samples must be one row of real numbers; got {self.codes.dtype} of shape {self.codes.shape}."
            )
        self.size = len(self.codes)
        self.clip_codes = clip_codes
        self.centre = 0.0
        self.scale = 1.0
        self._is_narrow = self.codes.dtype in _NARROW_INTEGERS
        if not self._is_narrow:
            probe = self.codes[:: self.size // _PROBE_SAMPLES + 1].astype(np.float64)
            probe = probe[np.isfinite(probe)]
            if probe.size:
                low, self.centre, high = np.percentile(probe, _SWING_PERCENTILES).tolist()
                self.scale = high - low or abs(self.centre) or 1.0

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Return (stop - start,) values, as narrow integers or float32. Beyond its ends the record holds them."""
        inner_start = min(max(start, 0), self.size - 1)
        inner_stop = max(min(stop, self.size), inner_start + 1)
        values = self.codes[inner_start:inner_stop]
        if not self._is_narrow:
            values = self._scaled(values)
        if inner_start == start and inner_stop == stop:
            return values
        before = min(max(inner_start - start, 0), stop - start - 1)
        after = stop - start - before - len(values)
        return np.concatenate([values[:1].repeat(before), values, values[-1:].repeat(after)])

    def _scaled(self, codes: NDArray[Any]) -> Float32Array:
        """Return the values of `codes`, with 0 for any that is no sample."""
        precision = np.float32 if codes.dtype == np.float32 else np.float64
        with np.errstate(over="ignore", invalid="ignore"):
            centred = np.subtract(codes, self.centre, dtype=precision)
            centred /= self.scale
            values = centred.astype(np.float32, copy=False)
            if not np.abs(values).max() < _IMPOSSIBLE_SWINGS:  # Both comparisons are false for NaN.
                values[~(np.abs(values) < _WILD_SWINGS)] = 0.0
        return values

    def clipped_fraction(self) -> float:
        """Return the share of the samples at or beyond the clip codes, or 0 where those are not known."""
        if self.clip_codes is None or not self.size:
            return 0.0
        low, high = self.clip_codes
        if self.codes.dtype.kind in "iu" and math.isfinite(low) and math.isfinite(high):
            # Comparing with a float would convert every sample.
            low = math.floor(low)
            high = math.ceil(high)
        clipped = 0
        for start in range(0, self.size, PIECE_SAMPLES):
            piece = self.codes[start : start + PIECE_SAMPLES]
            if not low < piece.min() <= piece.max() < high:
                clipped += int(np.count_nonzero(piece <= low) + np.count_nonzero(piece >= high))
        return clipped / self.size

"""A capture of any numeric type, read piece by piece so that no copy of the whole is ever made."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.errors import InputError
from ocdma_bench.link.receive.common.filters import Float32Array

PIECE_SAMPLES = 1 << 18
"""Samples read at a time: few enough to stay in the processor's cache."""

ClipCodes = tuple[float, float] | None


class Samples:
    """Raw codes = value * scale + centre, where `read` gives the values."""

    def __init__(self, samples: ArrayLike, clip_codes: ClipCodes = None) -> None:
        self.codes = np.asarray(samples)
        if self.codes.ndim != 1 or self.codes.dtype.kind not in "biuf":
            raise InputError(
                f"The samples must be one row of real numbers; got {self.codes.dtype} of shape {self.codes.shape}."
            )
        self.size = len(self.codes)
        self.clip_codes = clip_codes
        self.centre, self.scale = 0.0, 1.0
        # Single precision holds narrow integers exactly. Anything else may be tiny, or ride on a large offset.
        self._exact = self.codes.dtype in (np.int8, np.uint8, np.int16, np.uint16)
        if not self._exact:
            probe = self.codes[:: self.size // 4099 + 1].astype(np.float64)
            probe = probe[np.isfinite(probe)]
            if probe.size:
                low, self.centre, high = np.percentile(probe, [2, 50, 98]).tolist()
                self.scale = high - low or abs(self.centre) or 1.0

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """(stop - start,) values, as narrow integers or float32. Beyond its ends the record holds its end values."""
        low = min(max(start, 0), self.size - 1)
        high = max(min(stop, self.size), low + 1)
        values = self.codes[low:high] if self._exact else self._converted(self.codes[low:high])
        if (low, high) == (start, stop):
            return values
        before = min(max(low - start, 0), stop - start - 1)
        after = stop - start - before - len(values)
        return np.concatenate([values[:1].repeat(before), values, values[-1:].repeat(after)])

    def _converted(self, codes: NDArray[Any]) -> Float32Array:
        with np.errstate(over="ignore", invalid="ignore"):
            wide = np.subtract(codes, self.centre, dtype=np.float32 if codes.dtype == np.float32 else np.float64)
            wide /= self.scale
            values = wide.astype(np.float32, copy=False)
            if not np.abs(values).max() < 1e6:  # Some scopes write NaN or 9.9e37 for a sample that is out of range.
                values[~(np.abs(values) < 1e3)] = 0.0
        return values

    def clipped_fraction(self) -> float:
        """Share of the samples at or beyond the clip codes; 0 where those are not known."""
        if self.clip_codes is None or not self.size:
            return 0.0
        low, high = self.clip_codes
        if self.codes.dtype.kind in "iu" and math.isfinite(low) and math.isfinite(high):
            low, high = math.floor(low), math.ceil(high)  # Comparing with a float would convert every sample.
        pieces = (self.codes[start : start + PIECE_SAMPLES] for start in range(0, self.size, PIECE_SAMPLES))
        hit = (piece for piece in pieces if not low < piece.min() <= piece.max() < high)
        return sum(int(np.count_nonzero(piece <= low) + np.count_nonzero(piece >= high)) for piece in hit) / self.size

"""Clock recovery alone, for a signal with neither frame nor known pattern.

It is stages 1 and 2 of the receiver: square-law timing, and then

    chip[n] = the mean of the band-limited signal over the middle half of chip n.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.errors import InputError, NoLockError
from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.stage1_timing.spectral import nominal_rate, recover_clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.text.quantity import parse_quantity

_LEAST_STRENGTH = 4.5
"""A spectral line must stand this many standard deviations above chance to be taken for a clock.

The strongest of many lines is chosen, so white noise of 200,000 samples still passes in about 2 records of 100.
"""


def recover_chips(samples: ArrayLike, sample_rate_hz: float | str, chip_rate_hz: float | str) -> NDArray[np.float64]:
    """Return (chips,) the mean of the middle half of each chip, in the samples' own unit.

    It needs no frame or pattern. The stated rates may be off by 1000 ppm. Raises NoLockError if the samples show no
    clock near them.
    """
    sample_rate_hz = _hertz(sample_rate_hz)
    chip_rate_hz = _hertz(chip_rate_hz)
    if min(sample_rate_hz, chip_rate_hz) <= 0:
        raise InputError(f"Both rates must be above 0 Hz; got {sample_rate_hz} and {chip_rate_hz}.")
    record = Samples(samples)
    if not record.size:
        raise InputError("There are no samples.")
    clock = recover_clock(record, nominal_rate(sample_rate_hz / chip_rate_hz))
    if clock.strength < _LEAST_STRENGTH:
        raise NoLockError(
            f"no lock: the samples show no clock near {chip_rate_hz:.6g} chips a second. Check both rates."
        )
    middles = Sampler(record, clock).through("middle", 0, clock.count(record.size))
    return middles.astype(np.float64) * record.scale + record.centre


def _hertz(rate: Any) -> float:
    """Return a rate in Hz from a number of Python's or NumPy's, or from text such as "40 MHz"."""
    return parse_quantity(rate.item() if isinstance(rate, np.generic) else rate, "Hz")

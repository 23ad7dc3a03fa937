"""Which timing a record gets before its known chips have been found."""

import numpy as np

from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search import aided_timing
from ocdma_bench.settings.receiver import ReceiverSettings

_FADED_COHERENCE, _FADED_POWER = 0.45, 0.12
"""The band at half the chip rate has faded if it is below both: in coherence, and in power beside the whole signal.

Distortion then moves its line by hundredths of a chip or more. White noise lowers only the coherence, and averages out.
"""
_NO_LINE, _SURE_LINE = 0.1, 0.8
"""Between these, skewed lanes can give the header and the payload phases so unlike that the clock slips."""
_PROBES, _PROBE_CHIPS = 8, 512


def samplers(record: Samples, spectral: Clock, options: ReceiverSettings) -> list[Sampler]:
    """By the `spectral` clock, or at the stated rate for `aided_clock` to correct; in doubt, both in that order."""
    blind = Sampler(record, spectral, options.resampling)
    method = "off" if options.timing == "off" else aided_timing.METHOD
    steady = blind.with_clock(Clock.steady(spectral.samples_per_chip, record.size, method))
    if spectral.samples_per_chip == 1 or options.timing == "spectral":
        return [blind]
    if options.timing != "auto":
        return [steady]
    if spectral.coherence < _NO_LINE or (spectral.coherence < _FADED_COHERENCE and _is_weak(blind)):
        return [steady]
    return [blind, steady] if spectral.coherence < _SURE_LINE else [blind]


def _is_weak(sampler: Sampler) -> bool:
    clock = sampler.clock
    firsts = np.linspace(0, max(clock.count(sampler.record.size) - _PROBE_CHIPS, 0), _PROBES).astype(int).tolist()
    return bool(clock.band_power < _FADED_POWER * np.mean([sampler.means(at, _PROBE_CHIPS).var() for at in firsts]))

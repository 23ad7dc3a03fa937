"""The choice of a timing method for a record whose known chips have not been found yet.

Square-law timing is blind and quick, but it needs a spectral line. Data-aided timing needs none. The line's coherence
c, from 0 to 1, and the power p of its band, as a share of the signal's variance, decide:

    c < 0.1, or c < 0.45 and p < 0.12     data-aided timing
    c >= 0.8                              square-law timing
    in between                            both are offered, and known chips choose
"""

import numpy as np

from ocdma_bench.link.receive.common.record import Samples
from ocdma_bench.link.receive.stage1_timing.clock import Clock
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage3_search import aided_timing
from ocdma_bench.settings.receiver import ReceiverSettings

_NO_LINE_COHERENCE = 0.1
"""Below this coherence there is no line to follow.

Little hangs on it: for on-off keying at 0 to 5 dB, offering the spectral clock as well changes 0.02 dB on average.
"""
_FADED_COHERENCE = 0.45
"""The band at half the chip rate may have faded if its coherence is below this.

Distortion then moves its line by hundredths of a chip or more.
On 21 km of fibre at 25 Gchip/s, following that line would cost 15 dB.
"""
_FADED_POWER = 0.12
"""It has faded only if its power is also below this share of the signal's variance.

White noise lowers the coherence too, but leaves the power, and averages out.
Without this test, on-off keying at 6 dB whose clock wanders by 2 chips loses two frames of three, and not one.
"""
_SURE_COHERENCE = 0.8
"""Below this coherence, skewed lanes can give the header and the payload phases so unlike that the clock slips."""
_PROBES = 8
"""The signal's variance is measured at this many places, spread over the record."""
_PROBE_CHIPS = 512
"""Each such place has this many chips. All together give the variance of random chips to about 2 %."""


def samplers(record: Samples, spectral: Clock, options: ReceiverSettings) -> list[Sampler]:
    """Return the samplers that are worth trying, the likeliest first.

    One follows the `spectral` clock. The other runs at the stated rate, for `aided_clock` to correct.
    """
    blind = Sampler(record, spectral, options.resampling)
    if spectral.samples_per_chip == 1 or options.timing == "spectral":
        return [blind]
    method = "off" if options.timing == "off" else aided_timing.METHOD
    steady = blind.with_clock(Clock.steady(spectral.samples_per_chip, record.size, method))
    if options.timing != "auto" or spectral.coherence < _NO_LINE_COHERENCE or _has_faded(blind):
        return [steady]
    if spectral.coherence < _SURE_COHERENCE:
        return [blind, steady]
    return [blind]


def _has_faded(sampler: Sampler) -> bool:
    """Return whether the link has taken away the band that the spectral clock of `sampler` comes from."""
    clock = sampler.clock
    if clock.coherence >= _FADED_COHERENCE:
        return False
    last = max(clock.count(sampler.record.size) - _PROBE_CHIPS, 0)
    firsts = np.linspace(0, last, _PROBES).astype(int).tolist()
    variance = np.mean([sampler.means(first, _PROBE_CHIPS).var() for first in firsts])
    return bool(clock.band_power < _FADED_POWER * variance)

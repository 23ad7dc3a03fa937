"""The values that settings may take on one bench, for a form to show before the user types one.

A setting is bounded by its instrument's own range and by the bench file's `[limits]`. These ranges only inform: the
checks in `safety/limits.py` and the planning of a capture are what refuse a value. They can refuse one that is within
its range, since the light at the detector, for example, depends on several settings together.
"""

from instruments.roles import Range
from ocdma_bench.bench.capture.planning.frame_length import FrameSizer
from ocdma_bench.bench.rig import Rig
from ocdma_bench.bench.safety.limits import allowed_bias_v
from ocdma_bench.link.transmit.transmitter import Transmitter

_LOWEST_CHIP_RATE_HZ = 1.0
"""The settings take no chip rate below this, whatever the generator could do."""


def allowed_ranges(transmitter: Transmitter, rig: Rig) -> dict[str, Range]:
    """Return the range of the chip rate and of each setting of the light, by keys such as "laser.power_dbm".

    A key is left out if no instrument of `rig` sets it. If no value can work, `low` is above `high`. No instrument is
    sent anything.
    """
    settings = transmitter.settings
    limits = settings.limits
    generator = rig.generator.limits.for_lanes(settings.generator.lanes)
    rates = FrameSizer(transmitter, generator, rig.scope.limits).chip_rate_range()
    ranges = {"frame.chip_rate_hz": Range(max(rates.low_hz, _LOWEST_CHIP_RATE_HZ), rates.high_hz, "Hz")}
    if rig.attenuator is not None:
        ranges["attenuator.attenuation_db"] = rig.attenuator.attenuation_range_db
    if rig.laser is not None and rig.laser.power_range_dbm is not None:
        ranges["laser.power_dbm"] = _capped(rig.laser.power_range_dbm, limits.laser_power_dbm)
    if rig.laser is not None and rig.laser.current_range_a is not None:
        ranges["laser.current_a"] = _capped(rig.laser.current_range_a, limits.laser_current_a)
    if rig.modulator is not None:
        ranges["modulator.bias_v"] = allowed_bias_v(settings, rig.modulator.bias_range_v)
    return ranges


def _capped(span: Range, limit: float | None) -> Range:
    """Lower the top of an instrument's range to the bench file's limit, if it gives one."""
    if limit is None:
        return span
    return Range(span.low, min(span.high, limit), span.unit)

"""Limits that are checked before any command is sent. A value beyond one is refused, never clipped."""

import math

from instruments.errors import LimitError
from instruments.roles import Photodetector, Range
from ocdma_bench.bench.rig import Rig, detector_of
from ocdma_bench.bench.safety.cable import check_cable_settings
from ocdma_bench.bench.safety.drive import check_swing
from ocdma_bench.bench.safety.scope_input import check_drive_at_scope, check_scope_inputs
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings

_ROUNDING_DB = 1e-9


def dbm(power_w: float) -> float:
    return 10 * math.log10(power_w * 1e3) if power_w > 0 else -math.inf


def detector_limit_dbm(settings: Settings, detector: Photodetector) -> float:
    own_dbm = settings.limits.detector_power_dbm
    return min(dbm(detector.damage_w), math.inf if own_dbm is None else own_dbm)


def laser_power_dbm(settings: Settings, rig: Rig | None = None) -> float:
    """The most that the laser can give at these settings."""
    driven = not settings.is_hand_set("laser")
    fixed = rig is not None and rig.laser is not None and rig.laser.power_range_dbm is None
    unknown = driven and (fixed or settings.laser.current_a is not None)
    return settings.limits.laser_power_dbm if unknown else settings.laser.power_dbm


def peak_power_dbm(settings: Settings, rig: Rig | None = None) -> float:
    """The most light that can reach the detector: a modulator at its peak, no loss but the attenuator's, full gain."""
    attenuated_dbm = laser_power_dbm(settings, rig) - settings.attenuation_db
    return settings.amplifier.output_dbm(attenuated_dbm, settings.laser.wavelength_nm)


def _check_detector(settings: Settings, rig: Rig | None) -> None:
    detector, amplifier = detector_of(settings), settings.amplifier
    peak_dbm, limit_dbm = peak_power_dbm(settings, rig), detector_limit_dbm(settings, detector)
    if peak_dbm <= limit_dbm + _ROUNDING_DB:
        return
    room_w = 1e-3 * 10 ** (limit_dbm / 10) - amplifier.ase_w(settings.laser.wavelength_nm)
    if room_w > 0:
        needed_db = math.ceil((laser_power_dbm(settings, rig) - dbm(room_w / amplifier.gain) - _ROUNDING_DB) * 10) / 10
        remedy = f"Set attenuator.attenuation_db to at least {needed_db:g}, or lower the laser's power."
    else:
        remedy = "The amplifier's spontaneous emission alone is too much: lower amplifier.gain_db or filter_hz."
    behind = f" behind {amplifier.gain_db:g} dB of gain" if amplifier.gain_db else ""
    raise LimitError(
        f"Up to {peak_dbm:.1f} dBm could reach the detector ({detector.name}){behind}, and its limit is "
        f"{limit_dbm:.1f} dBm. {remedy}"
    )


def _check_laser(settings: Settings, current_range: Range | None, power_range: Range | None) -> None:
    laser = settings.laser
    if laser.current_a is not None and current_range is None:
        raise InputError("laser.current_a is given, but this laser's current cannot be set. Remove it.")
    if laser.current_a is not None and current_range is not None:
        current_range.check("laser.current_a", laser.current_a)
    elif power_range is not None:
        power_range.check("laser.power_dbm", laser.power_dbm)
    elif current_range is not None:
        raise InputError("This laser is set by current. Add laser.current_a, and limits.laser_current_a to guard it.")


def check_limits(transmitter: Transmitter, rig: Rig | None = None) -> None:
    """Raise `LimitError` for settings beyond the bench file's limits or, given `rig`, the instruments' ranges."""
    settings = transmitter.settings
    laser, limits = settings.laser, settings.limits
    biased = settings.modulator.kind == "mach-zehnder" and not settings.is_hand_set("modulator.bias_v")
    limits.check("laser_power_dbm", "A laser power", laser.power_dbm, "dBm")
    limits.check("laser_current_a", "A laser current", laser.current_a or 0.0, "A")
    check_swing(transmitter, rig)
    if biased:
        limits.check("bias_v", "A modulator bias", abs(transmitter.bias_v), "V")
    if settings.detector.is_cable:
        check_cable_settings(settings)
    else:
        _check_detector(settings, rig)
    if rig is None:
        return
    if settings.detector.is_cable:
        check_drive_at_scope(transmitter, rig)
    check_scope_inputs(settings, rig, peak_power_dbm(settings, rig))
    if transmitter.calibration and transmitter.calibration.origin != "hardware" and rig.origin == "hardware":
        raise InputError(f"The calibration was made on the {transmitter.calibration.origin} bench. Calibrate this one.")
    if rig.laser is not None:
        _check_laser(settings, rig.laser.current_range_a, rig.laser.power_range_dbm)
    if rig.attenuator is not None:
        rig.attenuator.attenuation_range_db.check("attenuator.attenuation_db", settings.attenuation_db)
    if rig.modulator is not None and biased:
        rig.modulator.bias_range_v.check("modulator.bias_v", transmitter.bias_v)

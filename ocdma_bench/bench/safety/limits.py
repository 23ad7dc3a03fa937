"""Check a bench's settings against every limit before any command is sent. The way in is `check_limits`.

The limits are those of the bench file's `[limits]`, the detector's damage limit, and the instruments' own ranges.
A value beyond one is refused, and never clipped.
"""

import math

from instruments.errors import LimitError
from instruments.roles import Laser, Photodetector, Range
from ocdma_bench.bench.rig import Rig, detector_of
from ocdma_bench.bench.safety.cable import check_cable_settings
from ocdma_bench.bench.safety.drive import check_swing
from ocdma_bench.bench.safety.scope_input import check_drive_at_scope, check_scope_inputs
from ocdma_bench.decibels import dbm_to_w, w_to_dbm
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings

ROUNDING_DB = 1e-9
"""A power is over a limit only if it is over by more than this, so that an error of rounding refuses nothing."""


def check_limits(transmitter: Transmitter, rig: Rig | None = None) -> None:
    """Raise `LimitError` for settings beyond the bench file's limits or, given `rig`, the instruments' ranges."""
    settings = transmitter.settings
    limits = settings.limits
    sets_bias = settings.modulator.kind == "mach-zehnder" and not settings.is_hand_set("modulator.bias_v")
    limits.check("laser_power_dbm", "A laser power", settings.laser.power_dbm, "dBm")
    limits.check("laser_current_a", "A laser current", settings.laser.current_a or 0.0, "A")
    check_swing(transmitter, rig)
    if sets_bias:
        limits.check("bias_v", "A modulator bias", abs(transmitter.bias_v), "V")
    if settings.detector.is_cable:
        check_cable_settings(settings)
    else:
        _check_detector(settings, rig)
    if rig is not None:
        _check_instruments(transmitter, rig, sets_bias)


def detector_limit_dbm(settings: Settings, detector: Photodetector) -> float:
    """Return the most light that the detector may get: its damage limit, or the bench file's limit if that is lower."""
    damage_dbm = w_to_dbm(detector.damage_w)
    if settings.limits.detector_power_dbm is None:
        return damage_dbm
    return min(damage_dbm, settings.limits.detector_power_dbm)


def allowed_bias_v(settings: Settings, controller_v: Range) -> Range:
    """Return the part of a bias controller's range that `limits.bias_v` allows."""
    limit_v = settings.limits.bias_v
    return Range(max(controller_v.low, -limit_v), min(controller_v.high, limit_v), controller_v.unit)


def laser_power_dbm(settings: Settings, rig: Rig | None = None) -> float:
    """Return the most that the laser can give at these settings.

    If the bench switches a laser on but does not set its power, that power is unknown, and its limit stands for it.
    """
    driven = not settings.is_hand_set("laser")
    power_is_fixed = rig is not None and rig.laser is not None and rig.laser.power_range_dbm is None
    set_by_current = settings.laser.current_a is not None
    if driven and (power_is_fixed or set_by_current):
        return settings.limits.laser_power_dbm
    return settings.laser.power_dbm


def peak_power_dbm(settings: Settings, rig: Rig | None = None) -> float:
    """Return the most light that can reach the detector.

    That is with the modulator at its peak, no loss but the attenuator's, and any optical amplifier at its full gain.
    """
    attenuated_dbm = laser_power_dbm(settings, rig) - settings.attenuation_db
    return settings.amplifier.output_dbm(attenuated_dbm, settings.laser.wavelength_nm)


def _check_detector(settings: Settings, rig: Rig | None) -> None:
    """Refuse settings at which the detector could get more light than its limit, and say what attenuation would do."""
    detector = detector_of(settings)
    amplifier = settings.amplifier
    peak_dbm = peak_power_dbm(settings, rig)
    limit_dbm = detector_limit_dbm(settings, detector)
    if peak_dbm <= limit_dbm + ROUNDING_DB:
        return
    # An optical amplifier's spontaneous emission uses up part of the limit, whatever the attenuation.
    room_w = dbm_to_w(limit_dbm) - amplifier.ase_w(settings.laser.wavelength_nm)
    if room_w > 0:
        needed_db = laser_power_dbm(settings, rig) - w_to_dbm(room_w / amplifier.gain)
        rounded_up_db = math.ceil((needed_db - ROUNDING_DB) * 10) / 10
        remedy = f"Set attenuator.attenuation_db to at least {rounded_up_db:g}, or lower the laser's power."
    else:
        remedy = "The amplifier's spontaneous emission alone is too much: lower amplifier.gain_db or filter_hz."
    behind = f" behind {amplifier.gain_db:g} dB of gain" if amplifier.gain_db else ""
    raise LimitError(
        f"Up to {peak_dbm:.1f} dBm could reach the detector ({detector.name}){behind}, and its limit is "
        f"{limit_dbm:.1f} dBm. {remedy}"
    )


def _check_instruments(transmitter: Transmitter, rig: Rig, sets_bias: bool) -> None:
    """Refuse what these particular instruments cannot take or do, and a calibration that cannot be theirs."""
    settings = transmitter.settings
    if settings.detector.is_cable:
        check_drive_at_scope(transmitter, rig)
    check_scope_inputs(settings, rig, peak_power_dbm(settings, rig))
    calibration = transmitter.calibration
    if calibration and calibration.origin != "hardware" and rig.origin == "hardware":
        raise InputError(f"The calibration was made on the {calibration.origin} bench. Calibrate this one.")
    if rig.laser is not None:
        _check_laser(settings, rig.laser)
    if rig.attenuator is not None:
        rig.attenuator.attenuation_range_db.check("attenuator.attenuation_db", settings.attenuation_db)
    if rig.modulator is not None and sets_bias:
        rig.modulator.bias_range_v.check("modulator.bias_v", transmitter.bias_v)


def _check_laser(settings: Settings, laser: Laser) -> None:
    """Check the current, if the settings give one, or else the power. A laser may take neither."""
    current_a = settings.laser.current_a
    if current_a is not None:
        if laser.current_range_a is None:
            raise InputError("laser.current_a is given, but this laser's current cannot be set. Remove it.")
        laser.current_range_a.check("laser.current_a", current_a)
    elif laser.power_range_dbm is not None:
        laser.power_range_dbm.check("laser.power_dbm", settings.laser.power_dbm)
    elif laser.current_range_a is not None:
        raise InputError("This laser is set by current. Add laser.current_a, and limits.laser_current_a to guard it.")

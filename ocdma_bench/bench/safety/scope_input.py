"""Limits on the voltages that reach the scope. No driver can protect an input, so they are checked beforehand.

Three things can reach an input: the detector's signal, the drive itself where a cable takes the place of the light,
and the generator's sync pulse at the input that triggers.
"""

import math

from instruments.errors import LimitError
from instruments.roles import GeneratorLimits, ScopeLimits
from ocdma_bench.bench.rig import Rig, detector_of
from ocdma_bench.bench.safety.cable import peak_at_scope_v
from ocdma_bench.decibels import dbm_to_w
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings

_ROUNDING = 1 + 1e-9
"""A voltage is over a limit only if it is over by this factor, so that an error of rounding refuses nothing."""
_READ_THE_LABEL = "If the label beside the connector allows more, give its figure as scope.max_input_v."


def trigger_of(settings: Settings, generator: GeneratorLimits, scope: ScopeLimits) -> str:
    """Return `scope.trigger`, or the default for these instruments if the settings leave it open.

    A generator that loops needs no trigger. One that plays once per capture must trigger the scope by its sync pulse.
    """
    channel = settings.scope.channel
    trigger = settings.scope.trigger
    if channel > scope.channels:
        raise InputError(f"scope.channel is {channel}, but the scope has {scope.channels}. Choose one of those.")
    if not generator.one_shot:
        return trigger or "free"
    if trigger == "free":
        raise InputError("This generator plays once per capture, so scope.trigger cannot be 'free'. Remove the key.")
    if trigger is not None:
        return trigger
    if scope.has_external_trigger:
        return "external"
    if scope.only_50_ohm:
        raise InputError("This scope's inputs are fragile, so none is chosen for the sync pulse. Set scope.trigger.")
    next_channel = channel % scope.channels + 1
    return f"ch{next_channel}"


def check_scope_inputs(settings: Settings, rig: Rig, peak_dbm: float) -> None:
    """Raise `LimitError` if the detector's swing at `peak_dbm` of light, or the sync pulse, could damage an input."""
    if not settings.detector.is_cable:
        _check_detector_swing(settings, rig, peak_dbm)
    _check_sync(settings, rig)


def check_drive_at_scope(transmitter: Transmitter, rig: Rig) -> None:
    """Raise `LimitError` if the drive could damage the input that a loop-back cable takes it to."""
    load_ohm, limit_v = signal_input(transmitter.settings, rig.scope.limits)
    peak_v = peak_at_scope_v(transmitter, rig.generator.limits, load_ohm)
    if limit_v is not None and peak_v > limit_v * _ROUNDING:
        raise LimitError(
            f"The cable could put {peak_v:.3g} V on the scope ({rig.scope.identity.model}), whose input takes "
            f"{limit_v:g} V. Bring modulator.low_v and high_v nearer to 0, or fit an RF attenuator and give it as a "
            f"negative driver_amplifier.gain_db. {_READ_THE_LABEL}"
        )


def signal_input(settings: Settings, scope: ScopeLimits) -> tuple[float, float | None]:
    """Return the impedance of the input that takes the signal, and the peak voltage that it survives.

    The voltage is None if the input is not at risk.
    """
    load_ohm = 50.0 if scope.only_50_ohm else settings.scope.impedance_ohm
    if settings.scope.max_input_v:
        return load_ohm, settings.scope.max_input_v
    if scope.has_50_ohm and load_ohm > 50:
        return load_ohm, None  # The profile's limit is that of the 50 ohm termination, which is switched out.
    return load_ohm, scope.max_input_v


def _check_detector_swing(settings: Settings, rig: Rig, peak_dbm: float) -> None:
    """Refuse light at which the detector's output, which ends at its saturation, is too much for the scope."""
    detector = detector_of(settings)
    load_ohm, limit_v = signal_input(settings, rig.scope.limits)
    peak_w = dbm_to_w(peak_dbm)
    volts_per_watt = abs(detector.volts_per_watt(load_ohm))
    peak_v = min(peak_w, detector.saturation_w) * volts_per_watt
    if limit_v is not None and peak_v > limit_v * _ROUNDING:
        excess_db = 10 * math.log10(peak_w * volts_per_watt / limit_v)
        more_db = math.ceil(10 * excess_db) / 10
        raise LimitError(
            f"The detector could put {peak_v:.3g} V on the scope ({rig.scope.identity.model}), whose input takes "
            f"{limit_v:g} V. Set attenuator.attenuation_db to at least {settings.attenuation_db + more_db:.4g}, or fit "
            f"an RF attenuator or limiter and lower detector.gain_v_per_a or saturation_w to match. {_READ_THE_LABEL}"
        )


def _check_sync(settings: Settings, rig: Rig) -> None:
    """Refuse a trigger whose input the generator's sync pulse could damage."""
    generator = rig.generator.limits
    sync_v = generator.sync_v
    trigger = trigger_of(settings, generator, rig.scope.limits)
    stated_v = _trigger_limit_v(trigger, rig.scope.limits)
    if not sync_v or stated_v is None:
        return
    limit_v = settings.scope.max_input_v or stated_v
    if sync_v > limit_v:
        remedy = "Use a scope with a rugged input" if generator.one_shot else "Remove scope.trigger"
        raise LimitError(
            f"The generator's sync pulse of {sync_v:g} V could damage the {trigger} input of the scope "
            f"({rig.scope.identity.model}), which takes {limit_v:g} V. {remedy}, and keep that cable off this one. "
            f"{_READ_THE_LABEL}"
        )


def _trigger_limit_v(trigger: str, scope: ScopeLimits) -> float | None:
    """Return the peak that the input which triggers survives, by the scope's profile, or None if none is at risk."""
    if trigger == "free":
        return None
    if trigger == "external":
        return scope.max_trigger_v
    if scope.has_50_ohm and not scope.only_50_ohm:
        return None  # A channel that triggers is set to 1 Mohm, where it is rugged.
    return scope.max_input_v

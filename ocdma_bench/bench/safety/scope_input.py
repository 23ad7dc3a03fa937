"""Limits on the voltages that reach the scope. No driver can protect an input, so they are checked beforehand."""

import math

from instruments.errors import LimitError
from instruments.roles import GeneratorLimits, ScopeLimits
from ocdma_bench.bench.rig import Rig, detector_of
from ocdma_bench.bench.safety.cable import peak_at_scope_v
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings

_ROUNDING = 1 + 1e-9
_READ_THE_LABEL = "If the label beside the connector allows more, give its figure as scope.max_input_v."


def trigger_of(settings: Settings, generator: GeneratorLimits, scope: ScopeLimits) -> str:
    """`scope.trigger`, or what stands for it where it is left open."""
    channel, trigger = settings.scope.channel, settings.scope.trigger
    if channel > scope.channels:
        raise InputError(f"scope.channel is {channel}, but the scope has {scope.channels}. Choose one of those.")
    if trigger == "free" and generator.one_shot:
        raise InputError("This generator plays once per capture, so scope.trigger cannot be 'free'. Remove the key.")
    if trigger is None and generator.one_shot and scope.only_50_ohm and not scope.has_external_trigger:
        raise InputError("This scope's inputs are fragile, so none is chosen for the sync pulse. Set scope.trigger.")
    if trigger is None and generator.one_shot:
        return "external" if scope.has_external_trigger else f"ch{channel % scope.channels + 1}"
    return trigger or "free"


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
    """The impedance of the input that takes the signal, and the peak voltage that it survives, if it is at risk."""
    load_ohm = 50.0 if scope.only_50_ohm else settings.scope.impedance_ohm
    rugged = scope.has_50_ohm and load_ohm > 50  # The profile's limit is that of the 50 ohm termination.
    return load_ohm, settings.scope.max_input_v or (None if rugged else scope.max_input_v)


def _check_detector_swing(settings: Settings, rig: Rig, peak_dbm: float) -> None:
    detector = detector_of(settings)
    load_ohm, limit_v = signal_input(settings, rig.scope.limits)
    peak_w, volts_per_watt = 1e-3 * 10 ** (peak_dbm / 10), abs(detector.volts_per_watt(load_ohm))
    peak_v = min(peak_w, detector.saturation_w) * volts_per_watt
    if limit_v is not None and peak_v > limit_v * _ROUNDING:
        more_db = math.ceil(100 * math.log10(peak_w * volts_per_watt / limit_v)) / 10
        raise LimitError(
            f"The detector could put {peak_v:.3g} V on the scope ({rig.scope.identity.model}), whose input takes "
            f"{limit_v:g} V. Set attenuator.attenuation_db to at least {settings.attenuation_db + more_db:.4g}, or fit "
            f"an RF attenuator or limiter and lower detector.gain_v_per_a or saturation_w to match. {_READ_THE_LABEL}"
        )


def _check_sync(settings: Settings, rig: Rig) -> None:
    scope, own = rig.scope.limits, settings.scope
    sync_v, trigger = rig.generator.limits.sync_v, trigger_of(settings, rig.generator.limits, scope)
    switchable = scope.has_50_ohm and not scope.only_50_ohm  # A channel that triggers is then set to 1 Mohm.
    limit_v = scope.max_trigger_v if trigger == "external" else None if switchable else scope.max_input_v
    if trigger != "free" and sync_v and limit_v is not None and sync_v > (limit_v := own.max_input_v or limit_v):
        remedy = "Use a scope with a rugged input" if rig.generator.limits.one_shot else "Remove scope.trigger"
        raise LimitError(
            f"The generator's sync pulse of {sync_v:g} V could damage the {trigger} input of the scope "
            f"({rig.scope.identity.model}), which takes {limit_v:g} V. {remedy}, and keep that cable off this one. "
            f"{_READ_THE_LABEL}"
        )

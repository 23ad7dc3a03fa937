"""Limits on the voltages that leave the generator, and that the driver amplifier makes of them."""

import math
from functools import partial

from instruments.errors import LimitError
from instruments.roles import GeneratorLimits, Range
from ocdma_bench.bench.rig import Rig
from ocdma_bench.link.transmit.drive import amplifier_input
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings

Swing = tuple[float, float]

_WANDER_SIGMAS = 5


def check_drive(settings: Settings, low_v: float, high_v: float) -> None:
    """Refuse a swing at the modulator that passes the bench file's limits, there or at the amplifier's input."""
    _check_peaks(settings, (low_v, high_v), _generator_swing_v(settings, (low_v, high_v)))


def swings_v(transmitter: Transmitter, generator: GeneratorLimits | None) -> tuple[Swing, Swing]:
    """The lowest and highest voltage at the modulator, and at the generator."""
    if generator is None or not generator.on_off:
        return transmitter.swing_v, _generator_swing_v(transmitter.settings, transmitter.swing_v)
    amplifier, (low_v, high_v) = transmitter.settings.driver_amplifier, (generator.range_v.low, generator.range_v.high)
    passed_v = (low_v - high_v, high_v - low_v) if amplifier.ac_corner_hz else (low_v, high_v)
    ends_v = [amplifier.offset_v + amplifier.gain * end_v for end_v in passed_v]
    return (min(ends_v), max(ends_v)), (low_v, high_v)


def check_swing(transmitter: Transmitter, rig: Rig | None) -> None:
    """Raise `LimitError` if a frame would pass the bench file's limits or, given `rig`, the generator's range."""
    own = rig.generator.limits if rig else None
    modulator_v, generator_v = swings_v(transmitter, own)
    _check_peaks(transmitter.settings, modulator_v, generator_v)
    if own and not (own.range_v.low <= round(generator_v[0], 6) and round(generator_v[1], 6) <= own.range_v.high):
        raise LimitError(
            f"The [modulator] settings ask the generator for a drive voltage of {generator_v[0]:.3g} to "
            f"{generator_v[1]:.3g} V, which is refused: it gives {own.range_v.low:g} to {own.range_v.high:g} V. "
            "Lower the swing, or amplify it more and describe that under [driver_amplifier]."
        )


def peak_drive_v(transmitter: Transmitter, generator: GeneratorLimits) -> float:
    """The largest voltage of either sign that leaves the driver amplifier, or the generator if there is none."""
    settings, amplifier = transmitter.settings, transmitter.settings.driver_amplifier
    modulator_v, generator_v = swings_v(transmitter, generator)
    if amplifier.ac_corner_hz:
        return _ac_peak_v(settings, modulator_v, generator_v)
    return max(*map(abs, modulator_v), abs(amplifier.offset_v))


def drive_range_v(settings: Settings, own: Range) -> Swing:
    """The voltages at the modulator that a generator with this range can make within the bench file's limits."""
    amplifier, limit_v = settings.driver_amplifier, settings.limits.drive_v
    input_v = amplifier.max_input_v or math.inf
    if amplifier.ac_corner_hz:
        room_v = (limit_v - abs(amplifier.offset_v)) / (1 + 2 * _wander(settings))
        half_v = min(abs(amplifier.gain) * min((own.high - own.low) / 2, input_v), room_v)
        return amplifier.offset_v - half_v, amplifier.offset_v + half_v
    ends_v = [amplifier.offset_v + amplifier.gain * end_v for end_v in (max(own.low, -input_v), min(own.high, input_v))]
    return max(min(ends_v), -limit_v), min(max(ends_v), limit_v)


def _generator_swing_v(settings: Settings, modulator_v: Swing) -> Swing:
    ends_v = amplifier_input(settings.driver_amplifier, modulator_v, modulator_v)
    return float(ends_v.min()), float(ends_v.max())


def _wander(settings: Settings) -> float:
    """How far random two-level chips move an AC-coupled baseline, as a share of their swing."""
    rms = math.sqrt(math.pi * settings.driver_amplifier.ac_corner_hz / settings.frame.chip_rate_hz) / 2
    return min(_WANDER_SIGMAS * rms, 0.5)


def _ac_peak_v(settings: Settings, modulator_v: Swing, generator_v: Swing) -> float:
    """Until the coupling capacitor has charged, the swing is centred on the offset. Then the baseline wanders."""
    amplifier = settings.driver_amplifier
    span_v, offset_v = abs(amplifier.gain) * (generator_v[1] - generator_v[0]), abs(amplifier.offset_v)
    peak_v = max(*map(abs, modulator_v), offset_v + span_v / 2) + _wander(settings) * span_v
    return min(peak_v, offset_v + span_v)


def _check_peaks(settings: Settings, modulator_v: Swing, generator_v: Swing) -> None:
    amplifier, check = settings.driver_amplifier, partial(settings.limits.check, "drive_v", unit="V")
    check("A drive voltage", round(max(map(abs, modulator_v)), 6))
    check("While the generator is off, driver_amplifier.offset_v", abs(amplifier.offset_v))
    if amplifier.ac_corner_hz:
        check("With the overshoot of AC coupling, a drive", round(_ac_peak_v(settings, modulator_v, generator_v), 6))
    input_v, limit_v = round(max(map(abs, generator_v)), 6), amplifier.max_input_v
    if limit_v is not None and input_v > limit_v:
        raise LimitError(
            f"An input of {input_v:g} V to the driver amplifier is refused: driver_amplifier.max_input_v is "
            f"{limit_v:g} V. Lower the swing in [modulator], or check driver_amplifier.gain_db."
        )

"""Limits on the drive: the voltage that leaves the generator, and what the driver amplifier makes of it.

The generator feeds the modulator through an optional driver amplifier, which has a gain and adds an offset. If the
amplifier is AC-coupled, it drops the mean of its input, and its output can overshoot the swing that was asked for.
"""

import math

from instruments.errors import LimitError
from instruments.roles import GeneratorLimits, Range
from ocdma_bench.bench.rig import Rig
from ocdma_bench.link.transmit.drive import amplifier_input
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.generator import DriverAmplifierSettings

Swing = tuple[float, float]
"""A swing is the lowest and the highest voltage of a drive."""

_WANDER_SIGMAS = 5
"""An AC-coupled baseline is taken to wander by up to this many standard deviations."""
_MOST_WANDER = 0.5
"""However low the chip rate, a baseline wanders by no more than this share of the swing."""
_VOLT_DECIMALS = 6
"""Voltages are compared to the microvolt, so that an error of rounding refuses nothing."""


def check_drive(settings: Settings, low_v: float, high_v: float) -> None:
    """Refuse a swing at the modulator that passes the bench file's limits, there or at the amplifier's input."""
    _check_peaks(settings, (low_v, high_v), _generator_swing_v(settings, (low_v, high_v)))


def check_swing(transmitter: Transmitter, rig: Rig | None) -> None:
    """Raise `LimitError` if a frame would pass the bench file's limits or, given `rig`, the generator's range."""
    generator = rig.generator.limits if rig else None
    modulator_v, generator_v = swings_v(transmitter, generator)
    _check_peaks(transmitter.settings, modulator_v, generator_v)
    if generator is None:
        return
    low_v, high_v = generator_v
    range_v = generator.range_v
    if not (range_v.low <= round(low_v, _VOLT_DECIMALS) and round(high_v, _VOLT_DECIMALS) <= range_v.high):
        raise LimitError(
            f"The [modulator] settings ask the generator for a drive voltage of {low_v:.3g} to {high_v:.3g} V, "
            f"which is refused: it gives {range_v.low:g} to {range_v.high:g} V. "
            "Lower the swing, or amplify it more and describe that under [driver_amplifier]."
        )


def swings_v(transmitter: Transmitter, generator: GeneratorLimits | None) -> tuple[Swing, Swing]:
    """Return the swing at the modulator, and the swing at the generator.

    A generator whose outputs are only on or off gives its own two levels, whatever the settings ask for.
    """
    if generator is None or not generator.on_off:
        return transmitter.swing_v, _generator_swing_v(transmitter.settings, transmitter.swing_v)
    amplifier = transmitter.settings.driver_amplifier
    generator_v = (generator.range_v.low, generator.range_v.high)
    if amplifier.ac_corner_hz:
        # After a long stay at one level, a step to the other passes the capacitor whole, in either direction.
        step_v = generator.range_v.high - generator.range_v.low
        return _amplified(amplifier, (-step_v, step_v)), generator_v
    return _amplified(amplifier, generator_v), generator_v


def peak_drive_v(transmitter: Transmitter, generator: GeneratorLimits) -> float:
    """Return the largest voltage of either sign that leaves the driver amplifier, or the generator if there is none."""
    amplifier = transmitter.settings.driver_amplifier
    modulator_v, generator_v = swings_v(transmitter, generator)
    if amplifier.ac_corner_hz:
        return _ac_peak_v(transmitter.settings, modulator_v, generator_v)
    return max(_peak_v(modulator_v), abs(amplifier.offset_v))


def drive_range_v(settings: Settings, generator_v: Range) -> Swing:
    """Return the widest swing at the modulator that a generator with this range can make within the limits."""
    amplifier = settings.driver_amplifier
    limit_v = settings.limits.drive_v
    max_input_v = amplifier.max_input_v or math.inf
    if amplifier.ac_corner_hz:
        possible_v = abs(amplifier.gain) * min((generator_v.high - generator_v.low) / 2, max_input_v)
        allowed_v = (limit_v - abs(amplifier.offset_v)) / (1 + 2 * _wander(settings))
        amplitude_v = min(possible_v, allowed_v)
        return amplifier.offset_v - amplitude_v, amplifier.offset_v + amplitude_v
    input_v = (max(generator_v.low, -max_input_v), min(generator_v.high, max_input_v))
    low_v, high_v = _amplified(amplifier, input_v)
    return max(low_v, -limit_v), min(high_v, limit_v)


def _check_peaks(settings: Settings, modulator_v: Swing, generator_v: Swing) -> None:
    """Hold the swing at the modulator against `limits.drive_v`, and the generator's against the amplifier's input."""
    amplifier = settings.driver_amplifier
    limits = settings.limits
    limits.check("drive_v", "A drive voltage", round(_peak_v(modulator_v), _VOLT_DECIMALS), "V")
    limits.check("drive_v", "While the generator is off, driver_amplifier.offset_v", abs(amplifier.offset_v), "V")
    if amplifier.ac_corner_hz:
        overshoot_v = round(_ac_peak_v(settings, modulator_v, generator_v), _VOLT_DECIMALS)
        limits.check("drive_v", "With the overshoot of AC coupling, a drive", overshoot_v, "V")
    input_v = round(_peak_v(generator_v), _VOLT_DECIMALS)
    if amplifier.max_input_v is not None and input_v > amplifier.max_input_v:
        raise LimitError(
            f"An input of {input_v:g} V to the driver amplifier is refused: driver_amplifier.max_input_v is "
            f"{amplifier.max_input_v:g} V. Lower the swing in [modulator], or check driver_amplifier.gain_db."
        )


def _peak_v(swing_v: Swing) -> float:
    """Return the largest voltage of either sign in a swing."""
    return max(map(abs, swing_v))


def _amplified(amplifier: DriverAmplifierSettings, input_v: Swing) -> Swing:
    """Return the swing that the amplifier makes of `input_v`. It may invert, so the ends are sorted again."""
    ends_v = [amplifier.offset_v + amplifier.gain * end_v for end_v in input_v]
    return min(ends_v), max(ends_v)


def _generator_swing_v(settings: Settings, modulator_v: Swing) -> Swing:
    """Return the swing that the generator must give for the modulator to get `modulator_v`."""
    ends_v = amplifier_input(settings.driver_amplifier, modulator_v, modulator_v)
    return float(ends_v.min()), float(ends_v.max())


def _wander(settings: Settings) -> float:
    """Return how far random two-level chips move an AC-coupled baseline, as a share of their swing."""
    rms = math.sqrt(math.pi * settings.driver_amplifier.ac_corner_hz / settings.frame.chip_rate_hz) / 2
    return min(_WANDER_SIGMAS * rms, _MOST_WANDER)


def _ac_peak_v(settings: Settings, modulator_v: Swing, generator_v: Swing) -> float:
    """Return the largest voltage of either sign that leaves an AC-coupled amplifier.

    Until the coupling capacitor has charged, the swing is centred on the offset. After that, the baseline wanders.
    Neither can take the output further from the offset than one whole swing.
    """
    amplifier = settings.driver_amplifier
    span_v = abs(amplifier.gain) * (generator_v[1] - generator_v[0])
    offset_v = abs(amplifier.offset_v)
    peak_v = max(_peak_v(modulator_v), offset_v + span_v / 2) + _wander(settings) * span_v
    return min(peak_v, offset_v + span_v)

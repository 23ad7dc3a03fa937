"""Guards for the electrical loop-back, in which a cable takes the generator's drive straight to the scope.

A bench file asks for it by `detector.profile = "cable"`. There is no light, so what is at risk is the scope's input.
"""

from instruments.roles import GeneratorLimits
from ocdma_bench.bench.safety.drive import peak_drive_v
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.generator import DriverAmplifierSettings

_SOURCE_OHM = 50.0
"""An analogue generator and a driver amplifier are both taken to have this output resistance."""


def check_cable_settings(settings: Settings) -> None:
    """Refuse what a cable cannot carry, and a laser that would be switched on with no detector limit to guard it."""
    if settings.laser.address and settings.laser.enabled:
        remedy = "the laser must stay off. Set laser.enabled = false, or remove laser.address."
    elif settings.modulator.kind != "direct":
        remedy = 'no modulator bends the levels. Set modulator.kind = "direct", with its low_v and high_v.'
    elif settings.generator.lanes > 1:
        remedy = "only one output reaches the scope. Set generator.lanes = 1."
    else:
        return
    raise InputError(f'With detector.profile = "cable", {remedy}')


def peak_at_scope_v(transmitter: Transmitter, generator: GeneratorLimits, scope_ohm: float) -> float:
    """Return the largest voltage of either sign that the drive puts on an input of `scope_ohm`.

    A drive is stated across its load, so a 50 ohm output that is set for 50 ohm gives twice as much into 1 Mohm.
    """
    settings = transmitter.settings
    peak_v = peak_drive_v(transmitter, generator)
    amplified = settings.driver_amplifier != DriverAmplifierSettings()
    if generator.on_off and not amplified:
        return peak_v  # A logic output has next to no resistance of its own.
    stated_ohm = _SOURCE_OHM if amplified else settings.generator.load_ohm
    open_circuit_v = peak_v * (stated_ohm + _SOURCE_OHM) / stated_ohm
    return open_circuit_v * scope_ohm / (scope_ohm + _SOURCE_OHM)

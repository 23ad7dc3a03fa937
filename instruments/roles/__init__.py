"""The parts an instrument can play. Drivers and simulated instruments implement these; nothing else is relied on.

A setter checks its range before it sends anything, raises `LimitError` rather than clip, and returns once the value
has been read back. Every method may be called from any thread.
"""

from instruments.errors import LimitError
from instruments.roles.base import (
    EMULATED_SERIAL,
    ROLES,
    Identity,
    Instrument,
    Origin,
    Precaution,
    Range,
    State,
    Unconfirmed,
    unconfirmed_of,
)
from instruments.roles.generator import Generator, GeneratorLimits
from instruments.roles.optics import Attenuator, Laser, Modulator, Photodetector, PowerMeter
from instruments.roles.scope import Scope, ScopeLimits, ScopeSetup
from instruments.trace import Trace

__all__ = [
    "EMULATED_SERIAL", "ROLES", "Attenuator", "Generator", "GeneratorLimits", "Identity", "Instrument", "Laser",
    "LimitError", "Modulator", "Origin", "Photodetector", "PowerMeter", "Precaution", "Range", "Scope", "ScopeLimits",
    "ScopeSetup", "State", "Trace", "Unconfirmed", "unconfirmed_of",
]  # fmt: skip

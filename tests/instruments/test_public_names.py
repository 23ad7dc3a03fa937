"""What a user's own driver may import, as first released."""

from importlib import import_module

import pytest

RELEASED = {
    "instruments.roles": "Attenuator Generator GeneratorLimits Identity Instrument Laser LimitError Modulator "
    "Photodetector PowerMeter Range Scope ScopeLimits ScopeSetup State Trace",
    "instruments.drivers.base": "Driver Fault ScpiDriver Spec",
    "instruments.errors": "CancelledError InstrumentError LimitError UnreachableError",
}


@pytest.mark.parametrize("module", RELEASED)
def test_every_released_name_can_still_be_imported(module):
    assert [name for name in RELEASED[module].split() if not hasattr(import_module(module), name)] == []

"""What a user's own driver may import, as first released."""

from importlib import import_module

import pytest

from tests.instruments.drivers.stations import station

RELEASED = {
    "instruments.roles": "Attenuator Generator GeneratorLimits Identity Instrument Laser LimitError Modulator "
    "Photodetector PowerMeter Range Scope ScopeLimits ScopeSetup State Trace",
    "instruments.drivers.base": "Driver Fault ScpiDriver Spec",
    "instruments.errors": "CancelledError InstrumentError LimitError UnreachableError",
}


@pytest.mark.parametrize("module", RELEASED)
def test_every_released_name_can_still_be_imported(module):
    assert [name for name in RELEASED[module].split() if not hasattr(import_module(module), name)] == []


def test_a_driver_may_assign_its_own_settle_s():
    with station("power_meter", "thorlabs-pm100") as at:
        at.driver.settle_s = 7.5
        assert at.driver.settle_s == 7.5

"""Other authors' clients must read, and set, the right values through the emulators."""

from contextlib import closing

import pytest
import serial

from instruments.emulators.optics.keysight import Keysight816x
from tests.instruments.emulators.clients import VISA, client
from tests.instruments.emulators.lab import POWER_W, until

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize("profile", ["thorlabs-pm100", "thorlabs-pm400"])
def test_pymeasure_reads_the_power_meter(lab, profile):
    meter = client("pymeasure.instruments.thorlabs").ThorlabsPM100USB(lab.serve(profile).address, **VISA)
    with closing(meter.adapter):
        meter.write("SENS:POW:UNIT W")
        meter.wavelength = 1550
        assert meter.wavelength == 1550
        assert meter.power == pytest.approx(POWER_W)


def test_pymeasure_sets_a_lightwave_laser_in_slot_0(lab):
    emulator = lab.listen(Keysight816x(laser=lab.laser, slots={"laser": 0}))
    emulator.inject("locked")
    laser = client("pymeasure.instruments.keysight").KeysightN7776C(emulator.address, **VISA)
    with closing(laser.adapter):
        laser.locked = False
        laser.wavelength = 1551
        laser.output_power_mW = 2.0
        laser.output_enabled = True
        assert (laser.wavelength, laser.output_power_dBm) == pytest.approx((1551, 3.0103), abs=1e-4)
    assert lab.laser.emitting is True
    assert emulator.errors == []


def test_pymeasure_sets_the_bias_controller(lab):
    emulator = lab.serve("thorlabs-mbx")
    emulator.inject("cr-ending", times=None)
    port = serial.serial_for_url(emulator.address, timeout=10)
    adapter = client("pymeasure.adapters").SerialAdapter(port, write_termination="\n", read_termination="\r")
    box = client("pymeasure.instruments.thorlabs").ThorlabsMBXSeries(adapter)
    box.mzm.mode = client("pymeasure.instruments.thorlabs.thorlabsmbxseries").MzmMode.MANUAL
    assert box.read() == "1"  # It leaves acknowledgements unread.
    box.mzm.voltage_setpoint = 1.5
    until(lambda: lab.modulator.bias_v == 1.5)
    assert box.read() == "1"
    assert box.mzm.voltage == 1.5
    port.close()

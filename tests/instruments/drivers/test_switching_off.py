"""No wait for an instrument holds up switching off. Each wait here would last ten minutes, and the tests have one."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event, Timer

import numpy as np
import pytest

from instruments.cancelling import cancelled_by
from instruments.connect import Connections
from instruments.errors import CancelledError
from ocdma_bench.bench.emulation import EmulatedBench
from tests.instruments.drivers.scopes.cases import SETUP
from tests.instruments.drivers.stations import quick, station
from tests.instruments.emulators.lab import until

pytestmark = pytest.mark.timeout(60)
FOREVER_S = 600


def soon():
    cancel = Event()
    Timer(0.1, cancel.set).start()
    return cancel


@pytest.mark.parametrize("protocol", ["socket", "vxi11", "vicp"])
@pytest.mark.parametrize("trouble", ["silent", "slow"])
@pytest.mark.slow
def test_cancelling_ends_a_transfer(protocol, trouble):
    with station("scope", "keysight-infiniium", protocol=protocol, timeout_s=FOREVER_S) as at:
        at.driver.configure(SETUP)
        fault = at.emulator.inject("fragments" if trouble == "slow" else trouble, on=":WAV:DATA?", seconds=FOREVER_S)
        cancel = Event()
        with ThreadPoolExecutor(1) as thread:
            waiting = thread.submit(at.driver.acquire, cancel=cancel)
            until(lambda: fault.fired)
            cancel.set()
            assert isinstance(waiting.exception(), CancelledError)


def test_cancelling_ends_the_pause_before_a_retry():
    with station("scope", "rigol-dho", profiles=quick(retry_pause_s=FOREVER_S)) as at:
        at.emulator.inject("cut", on=":STOP", times=None)
        with pytest.raises(CancelledError), cancelled_by(soon()):
            at.driver.configure(SETUP)


def test_cancelling_ends_an_upload_and_does_not_touch_switching_off():
    with station("generator", "keysight-33500b", timeout_s=FOREVER_S) as at:
        at.work()
        at.emulator.bytes_per_s = 1e6
        cancel = soon()
        with cancelled_by(cancel):
            with pytest.raises(CancelledError):
                at.driver.load(np.resize([0.0, 1.0], (2, 1_000_000)), 20e6)
            at.emulator.bytes_per_s = None
            at.emulator.inject("late", on="OUTP2?", seconds=0.3)
            at.switch(False)
        assert not at.is_on()


def test_a_laser_goes_off_while_another_thread_waits_for_a_meter_in_the_same_box():
    roles = dict.fromkeys(("laser", "power_meter"), "keysight-816x")
    with EmulatedBench(roles) as bench, Connections(extra_profiles=quick()) as opened, ThreadPoolExecutor(1) as thread:
        laser, meter = (opened.open(role, bench.addresses[role], timeout_s=FOREVER_S) for role in roles)
        laser.emitting = True
        fault = bench.emulators["laser"].inject("silent", on="READ3:POW?")
        reading = thread.submit(meter.read_power_w)
        until(lambda: fault.fired)
        laser.emitting = False
        assert not bench.optics.laser.emitting
        assert isinstance(reading.exception(), CancelledError)
        assert meter.read_power_w() < 1e-6

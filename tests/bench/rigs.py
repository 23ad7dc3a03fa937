"""Small simulated benches whose instruments keep a log."""

import time

from instruments.roles import ROLES
from ocdma_bench.bench.rig import simulate_rig
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings

SMALL = {"frame.payload_symbols": 64, "scope.frames": 1, "code.length": 4, "attenuator.attenuation_db": 6}
"""These settings make a short frame and a clean signal, so that a capture is quick and has no errors."""
DARK = (False, False)
LIT = (True, True)
"""`lit` gives these when both the laser and the drive are off, and when both are on."""


def transmitter(changes=None):
    """Return a transmitter for the `SMALL` settings, with `changes` made to them."""
    return Transmitter(Settings().changed(SMALL | (changes or {})))


class Logged:
    """A wrapper that adds (name, value) to `log` for each thing that is set, and "meter" for each power reading.

    `overrides` stand in for the instrument's own attributes.
    """

    def __init__(self, instrument, role, log, **overrides):
        self.__dict__.update(instrument=instrument, role=role, log=log, **overrides)

    def __getattr__(self, name):
        if name == "read_power_w":
            self.log.append("meter")
        return getattr(self.instrument, name)

    def __setattr__(self, name, value):
        self.log.append((name, value))
        setattr(self.instrument, name, value)


def logged_rig(sender, without=()):
    """Return a simulated rig that lacks the roles in `without`, and the log that all its instruments share."""
    rig = simulate_rig(sender.settings)
    log = []
    for role in ROLES:
        setattr(rig, role, None if role in without else Logged(getattr(rig, role), role, log))
    return rig, log


def lit(optics):
    """Return whether the simulated laser emits, and whether the generator's output is on."""
    return optics.laser.emitting, optics.generator.output_enabled


def soon(condition, within_s=5):
    """Wait until `condition()` is true, or the time is up, and return its last value."""
    deadline = time.monotonic() + within_s
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.005)
    return condition()

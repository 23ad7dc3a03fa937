"""Plain objects that play the roles, and a bare client, so that nothing here rests on the drivers or the simulation."""

import socket
import time
from contextlib import suppress
from types import SimpleNamespace

import numpy as np

from instruments.roles import GeneratorLimits, Range, ScopeLimits
from instruments.trace import Trace

POWER_W = 2e-4


def signal_v(times_s):
    """Return the signal that the scope is shown: a sine from 0.1 V to 0.5 V, at 10 kHz."""
    return 0.3 + 0.2 * np.sin(2 * np.pi * 1e4 * times_s)


class SineScope:
    limits = ScopeLimits(1, 1e11, 10**8, 1e9, Range(1e-4, 1e3, "V"), True, True)

    def __init__(self):
        self.lift_v = 0.0
        self.on_acquire = lambda: None

    def configure(self, setup):
        self.setup = setup
        return setup

    def acquire(self, fire=None, cancel=None):
        self.on_acquire()
        volts = signal_v(np.arange(self.setup.samples) / self.setup.sample_rate_hz) + self.lift_v
        return Trace(volts, 1.0, 0.0, 1 / self.setup.sample_rate_hz, clip_codes=(self.setup.low_v, self.setup.high_v))


class RecordingGenerator:
    limits = GeneratorLimits(16, 1e10, 1, 10**7, Range(-20, 20, "V"), 1e9)
    output_enabled = False

    def load(self, volts, sample_rate_hz):
        self.volts = volts
        self.rate_hz = sample_rate_hz
        return sample_rate_hz


def players():
    return SimpleNamespace(
        scope=SineScope(),
        generator=RecordingGenerator(),
        laser=SimpleNamespace(emitting=False, current_a=0.0, power_dbm=0.0),
        modulator=SimpleNamespace(bias_v=0.0),
        attenuator=SimpleNamespace(attenuation_db=0.0, shutter_open=True),
        power_meter=SimpleNamespace(read_power_w=lambda: POWER_W),
    )


def port_of(address):
    return int(address.removesuffix("::SOCKET").rpartition(":")[2])


def record_pauses(emulator):
    """Make the emulator skip its delays, and return the list in which it notes the seconds of each."""
    pauses = []
    emulator._pause = pauses.append
    return pauses


def until(condition, timeout_s=10.0):
    """Poll until `condition` holds. The timeout only keeps a failing test from hanging."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)


class Client:
    """A bare socket to an emulator, which knows only lines and blocks."""

    def __init__(self, address):
        self.socket = socket.create_connection(("127.0.0.1", port_of(address)), timeout=10)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._pending = b""

    def send(self, message, ending=b"\n"):
        self.socket.sendall((message.encode() if isinstance(message, str) else message) + ending)

    def _more(self):
        data = self.socket.recv(1 << 20)
        if not data:
            raise EOFError
        self._pending += data

    def read(self, count):
        while len(self._pending) < count:
            self._more()
        data = self._pending[:count]
        self._pending = self._pending[count:]
        return data

    def read_to(self, ending=b"\n"):
        while ending not in self._pending:
            self._more()
        return self.read(self._pending.index(ending) + len(ending))

    def ask(self, message):
        self.send(message)
        return self.read_to().decode().strip()

    def do(self, message):
        """Send commands, and wait until they have run."""
        self.send(message)
        self.ask("*STB?")

    def block(self, query, dtype):
        self.send(query)
        self.read_to(b"#")
        data = self.read(int(self.read(int(self.read(1)))))
        assert self.read(1) == b"\n"
        return np.frombuffer(data, dtype)

    def hang_up(self):
        """Say that nothing more will be sent, and return all that still arrives until the emulator closes too."""
        self.socket.shutdown(socket.SHUT_WR)
        with suppress(EOFError):
            while True:
                self._more()
        return self._pending

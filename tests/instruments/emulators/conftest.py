"""The fixture through which these tests serve an emulator and talk to it."""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from instruments.emulators.catalogue import MODELS, Wiring
from tests.instruments.emulators.lab import Client, players


@pytest.fixture
def lab():
    """Role players, with `serve(profile)` to put an emulator before them and `open(profile)` to talk to it too."""
    with ExitStack() as stack:
        parts = players()
        wiring = Wiring(tap=parts.power_meter)

        def listen(emulator, terminal=False):
            emulator.listen(terminal)
            stack.callback(emulator.unplug)
            return emulator

        def serve(profile, terminal=False):
            model = MODELS[profile]
            return listen(model.build({role: getattr(parts, role) for role in model.roles}, wiring), terminal)

        def connect(emulator):
            client = Client(emulator.address)
            stack.callback(client.socket.close)
            return client

        def open_(profile):
            emulator = serve(profile)
            return emulator, connect(emulator)

        yield SimpleNamespace(**vars(parts), sync=wiring.sync, listen=listen, serve=serve, connect=connect, open=open_)

"""A port that holds a driver to an exact conversation."""

from contextlib import contextmanager
from unittest.mock import patch

from instruments.connect import Connections
from tests.instruments.drivers.stations import quick

NO_ERROR = 'SYST:ERR? -> +0,"No error"'

EMPTY_QUEUES = {b"SYST:ERR?": b'+0,"No error"', b"*ESR?": b"0", b"CMR?": b"0", b"EXR?": b"0"}
"""A driver reads the error queue around each precaution, and a script need not list that."""


def _bytes(text):
    return text if isinstance(text, bytes) else text.encode("latin-1")


def block(payload):
    return b"#8%08d" % len(payload) + payload + b"\n"


def _exchanges(line):
    """Return the exchanges that one line of a script stands for."""
    header, is_setting, value = line.partition(" = ")
    if is_setting:
        return [f"{header} {value}", f"{header}? -> {value}"]
    return [line]


class Script:
    """Steps are text with one `command -> reply` or `command` a line, or (bytes sent, bytes received) pairs.

    `HEADER = value` is short for sending a setting and reading the same value back.
    """

    def __init__(self, steps, ending, frame):
        self.steps = []
        self.pending = b""
        for step in steps:
            if isinstance(step, tuple):
                self.steps.append(step)
                continue
            for line in filter(None, map(str.strip, step.splitlines())):
                for exchange in _exchanges(line):
                    command, answers, reply = exchange.partition(" -> ")
                    self.steps.append((_bytes(command) + ending, _bytes(frame(command, reply)) if answers else b""))

    def send(self, data, timeout_s):
        listed = self.steps and self.steps[0][0] == data
        if not listed and data.strip() in EMPTY_QUEUES:
            self.pending += EMPTY_QUEUES[data.strip()] + b"\n"
            return
        assert self.steps, f"unexpected {data[:80]!r}"
        expected, reply = self.steps.pop(0)
        assert data == expected
        self.pending += reply

    def receive(self, expected, timeout_s):
        if not self.pending:
            raise TimeoutError
        data = self.pending
        self.pending = b""
        return data

    def discard(self):
        dropped = self.pending
        self.pending = b""
        return bool(dropped)

    def close(self):
        pass


@contextmanager
def scripted(
    role, *steps, address="TCPIP::127.0.0.1::INSTR", ending=b"\n", frame="{1}\n".format, profiles=None, **options
):
    """The driver, opened on a script. Any other byte fails, and so does a step left over."""
    script = Script(steps, ending, frame)
    profiles = quick(read_back_s=0) if profiles is None else profiles
    with patch.object(Connections, "_open_port", return_value=script), Connections(extra_profiles=profiles) as opened:
        driver = opened.open(role, address, **options)
        yield driver
        assert script.steps == []


def hello(identity):
    return f"*IDN? -> {identity}\n" * 2

"""A paused terminal or a stalled disk holds up neither the guards nor switching off.

The program runs in a process of its own. Its terminal is a pseudo-terminal that is paused as by Ctrl-S, and its
stalled writes are writes to a pipe that nobody reads.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import pytest

import ocdma_bench as ob
from ocdma_bench.bench.emulation import EmulatedBench
from tests.bench.rigs import DARK, LIT, SMALL, lit, soon

START_S = 90
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="It needs pseudo-terminals and signals")

PLAN = '[sweep]\n"attenuator.attenuation_db" = [6, 7]\n[stop]\nbits = {bits}\n'

STALLING = """
import os, signal, sys
from ocdma_bench.cli.app import main
from ocdma_bench.storage.runfile.writing.tables import OpenTables

method, *arguments = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)
calls, original = [], getattr(OpenTables, method)

def stall(self, *given):
    calls.append(given)
    if len(calls) == int(os.environ["STALL_AT"]):
        # A thread that waits for a disk handles no signal.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        os.write(int(os.environ["STALL_PIPE"]), bytes(1 << 21))
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    return original(self, *given)

setattr(OpenTables, method, stall)
main(arguments)
"""


@pytest.fixture
def lab(tmp_path):
    with EmulatedBench({"laser": "keysight-816x", "attenuator": "keysight-816x"}, SMALL) as emulated:
        emulated.path = emulated.write(tmp_path / "bench.toml")
        yield emulated


def arguments(command, lab, bits):
    """Return the command line that runs `command` on the emulated bench, for a count of `bits`."""
    if command == "calibrate":
        return [command, lab.path]
    out = ["--out", lab.path.with_name("run.h5"), "--workers", "1"]
    if command == "measure":
        return [command, lab.path, "--bits", str(bits), *out]
    plan = lab.path.with_name("plan.toml")
    plan.write_text(PLAN.format(bits=bits), encoding="utf-8")
    return [command, plan, "--bench", lab.path, *out]


@contextmanager
def running(*command, **options):
    with subprocess.Popen([sys.executable, *command], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def drain(descriptor):
    """Read on another thread until the far end closes. Return that thread, and the list that it fills."""
    chunks = []

    def read():
        with suppress(OSError):
            while chunk := os.read(descriptor, 1 << 16):
                chunks.append(chunk)
        os.close(descriptor)

    thread = threading.Thread(target=read, daemon=True)
    thread.start()
    return thread, chunks


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "ending", "status", "words"),
    [
        ("measure", "count", 0, "BER"),
        ("measure", "knob", 1, "was changed"),
        ("campaign", "count", 0, "BER"),
        ("calibrate", "count", 0, "Saved as"),
    ],
)
def test_the_light_goes_off_while_the_terminal_is_paused(lab, command, ending, status, words):
    import termios  # Windows has none.

    keyboard, terminal = os.openpty()
    given = arguments(command, lab, 2000 if ending == "count" else 10**12)
    streams = {"stdin": terminal, "stdout": terminal, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    with running("-m", "ocdma_bench", *given, **streams) as process:
        reader, screen = drain(os.dup(keyboard))
        assert soon(lambda: lit(lab.optics) == LIT, START_S)
        if ending == "knob":  # Switching on would still put the knob back.
            assert soon(lambda: b"errors in" in b"".join(screen), START_S)
        termios.tcflow(terminal, termios.TCOOFF)
        if ending == "knob":
            lab.emulators["attenuator"].inject("attenuation-knob")
        assert soon(lambda: lit(lab.optics) == DARK, START_S)
        assert process.poll() is None, "The terminal was not paused."
        termios.tcflow(terminal, termios.TCOON)
        os.close(terminal)
        assert process.wait(30) == status
    reader.join(5)
    os.close(keyboard)
    assert words.encode() in b"".join(screen)


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "ending", "status"),
    [("measure", "knob", 1), ("measure", "ctrl-c", 130), ("measure", "count", 0), ("campaign", "ctrl-c", 130)],
)
def test_the_light_goes_off_while_the_run_file_is_stalled_and_no_capture_is_lost(lab, command, ending, status):
    disk, pipe = os.pipe()
    # Each capture enters its segment once, and so does the end of the count.
    environment = os.environ | {"STALL_PIPE": str(pipe), "STALL_AT": "2"}
    given = arguments(command, lab, 1 if ending == "count" else 10**12)
    options = {"env": environment, "pass_fds": [pipe], "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with running("-c", STALLING, "enter_segment", *given, **options) as process:
        os.close(pipe)
        assert os.read(disk, 1), "The program ended before the write."
        if ending == "knob":
            time.sleep(1.5)  # Let the captures that are under way end, so that only the watch can see the knob.
            assert lit(lab.optics) == LIT
            lab.emulators["attenuator"].inject("attenuation-knob")
        elif ending == "ctrl-c":
            process.send_signal(signal.SIGINT)
        assert soon(lambda: lit(lab.optics) == DARK, 15)
        assert process.poll() is None
        drain(disk)
        assert process.wait(30) == status
    replayed = ob.replay(lab.path.with_name("run.h5"))
    first_point = replayed[0] if isinstance(replayed, list) else replayed
    assert first_point.captures >= (1 if ending == "count" else 2)


def test_a_stalled_transcript_holds_up_nothing_and_is_whole_afterwards(lab):
    flowing = threading.Event()
    lines = []
    flowing.set()

    def write(line):
        flowing.wait(60)
        lines.append(line)

    with ob.Bench.open(lab.path, transcript=write) as bench:
        flowing.clear()
        before = len(lines)
        bench.measure(bits=1)
        bench.outputs_off()
        assert lit(lab.optics) == DARK
        assert len(lines) <= before + 1
        flowing.set()
    assert any("STAT 1" in line.upper() or "STAT ON" in line.upper() for line in lines[before:])


def test_a_transcript_on_a_full_disk_does_not_keep_the_laser_on(lab):
    def write(line):
        if lab.optics.laser.emitting:
            raise OSError("No space left on device")

    warns = pytest.warns(UserWarning, match="transcript is incomplete.*No space")
    with warns, ob.Bench.open(lab.path, transcript=write) as bench:
        assert bench.measure(bits=1).bits
    assert lit(lab.optics) == DARK

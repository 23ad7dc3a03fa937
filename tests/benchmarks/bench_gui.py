"""The GUI under load: how late its event loop runs, its measuring rate, its memory, and how soon it stops.

python tests/benchmarks/bench_gui.py [speed] [memory] [stop]  about two minutes for all
python tests/benchmarks/bench_gui.py --minutes 10             the memory test alone, for that long

All nine plots are in view. It opens a real 1920x1080 window if there is a display,
and otherwise draws the same window off the screen.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from threading import Event

if sys.platform == "linux" and not os.environ.get("DISPLAY"):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import numpy as np
import psutil
from PySide6.QtCore import QEvent, QEventLoop, QObject, QSettings, Qt, QTimer

from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.cli import display
from ocdma_bench.gui.display_check import start_qt
from ocdma_bench.gui.event_loop import collecting_between_events, short_pauses
from ocdma_bench.gui.window import Window
from ocdma_bench.settings.bench import Settings

LONG = {"scope.frames": 46}
CROWDED = {"code.length": 64, "attenuator.attenuation_db": 0}
CASES = {"10 M samples": LONG, "193 users": CROWDED}
HARDEST = {"code.length": 256, "receiver.decoder": "ml", "frame.payload_symbols": 256, "scope.frames": 1}
"""With so little light for each user that the frame locks, but the chips are noise to the decoder."""
DECODING_AFTER_S = 6
ROUNDS = 3
ROUND_S = 3.5
PROBE_MS = 5
USUAL_SWITCH_S = sys.getswitchinterval()


class Enough(Exception):
    pass


class PaintCounter(QObject):
    """A window that drew nothing would meet every other target."""

    def __init__(self, plot):
        super().__init__()
        self.paints = 0
        plot.view.viewport().installEventFilter(self)

    def eventFilter(self, watched, event):
        self.paints += event.type() == QEvent.Type.Paint
        return False


def wait(seconds):
    loop = QEventLoop()
    QTimer.singleShot(int(1000 * seconds), loop.quit)
    loop.exec()


def wait_until(window, condition):
    while not condition():
        assert not window.alert.text, window.alert.text
        wait(0.01)


def command_line_rate(settings):
    """Samples a second through what `ocdma-bench measure` runs, from the end of its first capture."""
    marks = []
    switch_s = sys.getswitchinterval()
    sys.setswitchinterval(USUAL_SWITCH_S)
    with Bench.open(settings) as bench, display.counting("", as_json=False) as show:

        def progress(update):
            show["progress"](update)
            marks.append((time.perf_counter(), update.totals.samples))
            if marks[-1][0] - marks[0][0] > ROUND_S:
                raise Enough

        try:
            bench.measure(bits=1e15, progress=progress)
        except Enough:
            sys.setswitchinterval(switch_s)
            return (marks[-1][1] - marks[0][1]) / (marks[-1][0] - marks[0][0])


def start(window, settings):
    window.session.open(settings, None)
    wait_until(window, lambda: window.session.bench is not None)
    window.live.start.trigger()
    wait_until(window, lambda: window.live.counter.reading is not None)


def stop(window):
    window.live.stop.trigger()
    wait_until(window, lambda: window.session.activity is None)


def watch(window, seconds):
    """Samples a second, the size of a capture, how late each tick of a 5 ms timer was, and the fewest paints."""
    monitor = window.live.monitor
    counters = [PaintCounter(plot) for plot in monitor.plots if plot is not monitor.code]
    ticks = []
    first = window.live.counter.reading
    probe = QTimer(interval=PROBE_MS, timerType=Qt.TimerType.PreciseTimer)
    probe.timeout.connect(lambda: ticks.append(time.perf_counter()))
    probe.start()
    wait(seconds)
    probe.stop()
    last = window.live.counter.reading
    rate = (last.results[0].samples - first.results[0].samples) / (last.elapsed_s - first.elapsed_s)
    # A long stall swallows ticks. Each of those counts too, as late as it would have been.
    late_ms = [np.arange(gap - PROBE_MS, 0, -PROBE_MS) if gap > PROBE_MS else [0] for gap in 1000 * np.diff(ticks)]
    return rate, last.analysis.score.samples, np.concatenate(late_ms), min(each.paints for each in counters)


def verdict(name, figure, passed, target):
    print(f"  {name:<34}{figure:<34}{'met' if passed else 'MISSED'}: {target}", flush=True)
    return passed


def speed(window, name, changes):
    settings = Settings().changed(changes)
    rounds = []
    start(window, settings)  # Whatever has to be compiled is compiled here.
    wait_until(window, lambda: window.live.monitor.has_pictures)
    wait(0.2)
    stop(window)
    for _ in range(ROUNDS):
        plain = command_line_rate(settings)
        start(window, settings)
        rounds.append((plain, *watch(window, ROUND_S)))
        stop(window)
    plain, shown, samples, late, paints = zip(*rounds, strict=True)
    late_ms = np.concatenate(late)
    ratio = max(shown) / max(plain)
    p99_ms = np.percentile(late_ms, 99)
    paints_hz = np.mean(paints) / ROUND_S
    print(f"{name}: captures of {samples[0]:,} samples, {max(plain) / 1e6:.1f} M samples/s on the command line")
    return [
        verdict("Delay, 99th percentile", f"{p99_ms:.1f} ms (worst {late_ms.max():.0f})", p99_ms < 50, "under 50 ms"),
        verdict("Rate over the command line's", f"{ratio:.2f}", ratio >= 0.8, "at least 0.8"),
        verdict("Paints a second, slowest plot", f"{paints_hz:.1f}", paints_hz >= 1, "at least 1"),
    ]


def memory(window, seconds):
    """Resident memory rises and falls with each capture, so medians of the second and last fifths are compared."""
    start(window, Settings().changed(LONG | CROWDED))
    process = psutil.Process()
    sizes_mb = []
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        wait(0.1)
        sizes_mb.append(process.memory_info().rss / 1e6)
    captures = window.live.counter.reading.results[0].captures
    stop(window)
    fifths = [np.median(part) for part in np.array_split(sizes_mb, 5)]
    print(f"Both, for {seconds:g} s and {captures:,} captures: {', '.join(f'{size:.0f}' for size in fifths)} MB")
    ratio = fifths[-1] / fifths[1]
    return [verdict("Memory, last over second fifth", f"{ratio:.3f}", ratio < 1.05, "under 1.05")]


def stopping(window, folder):
    """From each way of stopping to a dark emulated laser, and to the end of the decoding or of the program."""
    session = window.session
    counter = window.live.counter
    outcomes = []
    with EmulatedBench({"laser": "keysight-816x"}, HARDEST) as lab:
        laser = lab.optics.laser
        path = lab.write(Path(folder, "bench.toml"))

        def measure(name, request, idle):
            assert laser.emitting, "it has ended by itself"
            began_s = time.perf_counter()
            times_s = []
            request()
            for condition in (lambda: not laser.emitting, idle):
                wait_until(window, condition)
                times_s.append(time.perf_counter() - began_s)
            met = times_s[0] <= 1 and times_s[1] <= 2
            outcomes.append(verdict(name, "off in {:.2f} s, idle in {:.2f} s".format(*times_s), met, "1 s and 2 s"))

        def decode():
            window.live.start.trigger()
            wait_until(window, lambda: counter.decoded is not None)

        print("ml on 256x1025, in noise:")
        session.open(lab.bench_settings(), None)
        wait_until(window, lambda: session.activity is None)
        window.live.start.trigger()
        wait_until(window, lambda: laser.emitting and session.bench.light.emitting)
        measure("Stop while starting", window.live.stop.trigger, lambda: session.activity is None)
        decode()
        measure("Stop while decoding", window.live.stop.trigger, lambda: session.activity is None)
        decode()
        ended = Event()  # A new count then starts, in the dark.
        session.queue(ended.set)
        measure("Unticking the laser", window.live.controls.link.editors["laser.enabled"].click, ended.is_set)
        session.open(Settings(), None)
        wait_until(window, lambda: session.activity is None)
        command = [sys.executable, "-m", "ocdma_bench", "gui", path, "--start", "--screenshot", Path(folder, "no.png")]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as program:  # A screenshot leaves no preferences.
            wait_until(window, lambda: laser.emitting or program.poll() is not None)
            wait(DECODING_AFTER_S)
            measure("Ctrl-C", lambda: program.send_signal(signal.SIGINT), lambda: program.poll() is not None)
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--minutes", type=float)
    arguments = parser.parse_args()
    minutes = arguments.minutes
    print(f"Qt platform: {start_qt().platformName()}")
    with tempfile.TemporaryDirectory() as folder:
        window = Window(QSettings(str(Path(folder, "gui.ini")), QSettings.Format.IniFormat))
        window.resize(1920, 1080)
        window.show()
        for dock in window.live.monitor.docks[6:9]:  # Those that lie behind others at first.
            window.live.monitor.area.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, dock)
        parts = {
            "speed": lambda: [met for case in CASES.items() for met in speed(window, *case)],
            "memory": lambda: memory(window, 60 * minutes if minutes else 15),
            "stop": lambda: stopping(window, folder),
        }
        with collecting_between_events(), short_pauses(window, lambda: window.monitor.has_pictures):
            outcomes = [met for name in (["memory"] if minutes else arguments.parts or parts) for met in parts[name]()]
        window.shut_down()
        wait_until(window, lambda: window.finished)
    return int(not all(outcomes))


if __name__ == "__main__":
    sys.exit(main())

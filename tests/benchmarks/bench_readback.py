"""What reading the optics back adds to a capture on the emulators, and how soon a stop brings darkness.

python tests/benchmarks/bench_readback.py [readback|stop]
"""

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from threading import Event, Thread

import ocdma_bench as ob
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.bench.emulation import EmulatedBench

BENCHES = [
    {"laser": "keysight-816x", "attenuator": "keysight-816x", "modulator": "thorlabs-mbx"},
    {"laser": "thorlabs-cld101x", "attenuator": "keysight-8156a", "modulator": "thorlabs-mbx"},
    dict.fromkeys(("laser", "attenuator", "modulator"), "thorlabs-mx"),
]
HARDEST = {"code.length": 256, "receiver.decoder": "ml", "frame.payload_symbols": 256, "scope.frames": 1}
DECODING_AFTER_S = 8


def timed_s(call, *arguments):
    start_s = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - start_s


def readback():
    shares = []
    for roles in BENCHES:
        with EmulatedBench(roles) as lab, ob.Bench.open(lab.bench_settings()) as bench, bench.operate() as operation:
            capturer = operation.start(Request(bench.transmitter))
            capture_s = min(timed_s(capturer.capture, index) for index in range(5))
            confirm_s = min(timed_s(bench.light.confirm, bench.settings) for _ in range(5))
        shares.append(confirm_s / capture_s)
        print(f"{roles['laser']}: {confirm_s * 1e3:.1f} of {capture_s * 1e3:.0f} ms, {shares[-1]:.1%} (at most 10 %)")
    return max(shares) <= 0.1


def until(condition):
    while not condition():
        time.sleep(0.005)


def stop():
    """`ml` on 256x1025, with so little light that the frame locks but the chips are noise to the decoder."""
    times_s = {}
    with EmulatedBench({"laser": "keysight-816x"}, HARDEST) as lab, tempfile.TemporaryDirectory() as folder:
        laser, path = lab.optics.laser, lab.write(Path(folder) / "bench.toml")

        def measure(name, request, wait):
            until(lambda: laser.emitting and lab.optics.generator.output_enabled)
            time.sleep(DECODING_AFTER_S)
            assert laser.emitting, "it has ended by itself"
            off_s = timed_s(lambda: (request(), until(lambda: not laser.emitting)))
            times_s[name] = off_s, off_s + timed_s(wait)
            print(f"{name}: off after {off_s:.2f} s (at most 1), idle after {times_s[name][1]:.2f} s (at most 2)")

        laser.emitting, cancel = False, Event()
        plan = {"bench": path, "repeats": 2, "stop": {"bits": 1e12}}
        thread = Thread(target=ob.run_campaign, args=[plan], kwargs={"cancel": cancel})
        thread.start()
        measure("A campaign's cancel", cancel.set, thread.join)
        command = [sys.executable, "-m", "ocdma_bench", "measure", path, "--bits", "1e12"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            measure("Ctrl-C in measure", lambda: process.send_signal(signal.SIGINT), process.wait)
    return all(off_s <= 1 and idle_s <= 2 for off_s, idle_s in times_s.values())


if __name__ == "__main__":
    parts = {"readback": readback, "stop": stop}
    met = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(met))

"""How fast captures come through the drivers, over how fast they come with another version of ocdma-bench.

    git worktree add ../earlier 0e700a6
    python tests/benchmarks/bench_captures.py ../earlier [--turns 4] [--only red-pitaya]

This checkout serves the emulators, so both versions meet the same instruments. The Red Pitaya's stalls each reply, as
the real server does. It runs OS 2.07-48, since release 0e700a6 cannot take a record with an earlier one.

Each version measures in a process of its own. The two take turns, so that a busy machine slows both alike. A capture's
time runs from one record of a measurement to the next, so set-up is left out and every guard is included. Other
programs can only lengthen it, so the figure is the time that the fastest tenth of the captures keep within.
Replies are counted in a measurement of their own, since a transcript takes time too.
Targets against 0e700a6: 5 times as fast on the Red Pitaya, and no slower on any other bench.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from commands import THIS_CHECKOUT, other_checkout

from ocdma_bench.bench.emulation import EmulatedBench
from ocdma_bench.settings.examples import example_text

SHORT = {"frame.payload_symbols": 1000, "scope.frames": 1}
OPTICS = dict.fromkeys(("laser", "attenuator", "power_meter"), "keysight-816x")
BENCHES = {
    "red-pitaya": ("led", {"generator": "red-pitaya", "scope": "red-pitaya"}, {}),
    "33500b": (None, {"generator": "keysight-33500b", "scope": "keysight-infiniivision", **OPTICS}, SHORT),
    "afg3000": (None, {"generator": "tektronix-afg3000", "scope": "tektronix-mso456"}, SHORT),
    "prawndo": (None, {"generator": "prawndo", "scope": "rigol-dho"}, SHORT),
    "m8195a": ("fibre", {"generator": "keysight-m8195a", "scope": "keysight-infiniium"}, SHORT),
    "awg70000": ("fibre", {"generator": "tektronix-awg70000", "scope": "lecroy-xstream"}, SHORT),
}
"""Each is an example link, the emulated instruments, and settings."""
CAPTURES = 8
FASTEST_SHARE = 0.1
MEASURER = """
import json, sys, time
import ocdma_bench as ob

for request in sys.stdin:
    bench_file, captures, transcribed = json.loads(request)
    wire = []
    marks = []
    with ob.Bench.open(bench_file, transcript=wire.append if transcribed else None) as bench:
        acquire = bench.rig.scope.acquire

        def marked(*arguments):
            marks.append((time.perf_counter(), len(wire)))
            return acquire(*arguments)

        bench.rig.scope.acquire = marked
        bench.captures(captures + 2)
    last = marks[-captures - 1 :]  # The records before these found the range.
    steps = [
        (end_s - start_s, sum(" < " in line for line in wire[first:end]))
        for (start_s, first), (end_s, end) in zip(last, last[1:])
    ]
    print(json.dumps(steps), flush=True)
"""


def start_measurer(checkout, folder):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(checkout.resolve())}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", MEASURER], cwd=folder, env=environment, **pipes)


def measure(measurer, bench_file, transcribed=False):
    """Return the time of each capture, with the number of replies that a transcript shows in it."""
    print(json.dumps([str(bench_file), CAPTURES, transcribed]), file=measurer.stdin, flush=True)
    reply = measurer.stdout.readline()
    if not reply:
        sys.exit(f"The measurement of {bench_file.stem} failed.")
    return json.loads(reply)


def compare(name, other, this, folder, turns):
    example, profiles, settings = BENCHES[name]
    link_file = None
    if example:
        link_file = Path(folder, f"{example}.toml")
        link_file.write_text(example_text(example), encoding="utf-8")
    emulated = EmulatedBench(profiles, settings, bench_file=link_file)
    if name == "red-pitaya":
        emulated.inject("scope:os-2.07-48")
    runs = {other: [], this: []}
    with emulated:
        bench_file = emulated.write(Path(folder, f"{name}-bench.toml"))
        other_replies = min(replies for _, replies in measure(other, bench_file, transcribed=True))
        this_replies = min(replies for _, replies in measure(this, bench_file, transcribed=True))
        for turn in range(turns):
            order = (this, other) if turn % 2 else (other, this)
            for measurer in order:
                runs[measurer] += [taken_s for taken_s, _ in measure(measurer, bench_file)]
    other_s = np.quantile(runs[other], FASTEST_SHARE)
    this_s = np.quantile(runs[this], FASTEST_SHARE)
    print(
        f"{name:10}  {other_s * 1e3:5.0f} ms -> {this_s * 1e3:4.0f} ms   "
        f"{other_replies:3.0f} -> {this_replies:3.0f} replies   {other_s / this_s:5.2f} times as fast",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=other_checkout, help="a checkout of the other version")
    parser.add_argument("--turns", type=int, default=4)
    parser.add_argument("--only", choices=BENCHES, nargs="+", default=list(BENCHES))
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        start_measurer(arguments.other, folder) as other,
        start_measurer(THIS_CHECKOUT, folder) as this,
    ):
        for name in arguments.only:
            compare(name, other, this, folder, arguments.turns)


if __name__ == "__main__":
    main()

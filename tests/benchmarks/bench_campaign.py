"""Campaigns: two workers against one, and memory and time per capture over 10,000 captures.

python tests/benchmarks/bench_campaign.py [workers|long]
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from commands import THIS_CHECKOUT, quickest, run

import ocdma_bench as ob

ATTENUATION = "attenuator.attenuation_db"
BITS_A_POINT = (3e7, 1.2e8)
LEAST_GAIN = 1.8
CAPTURES = 10_000
STRETCH = 1000


def two_workers(out):
    """Time the whole command, start-up and run file included. Start-up is not shared, so it weighs on a short one."""
    plan = out.with_suffix(".toml")

    def campaign(bits, workers):
        sweep = f'[sweep]\n"{ATTENUATION}" = [9, 10, 11, 12]\n[stop]\nbits = {bits}\n'
        plan.write_text(sweep, encoding="utf-8")
        out.unlink(missing_ok=True)
        return run(THIS_CHECKOUT, out.parent, "campaign", plan, "--out", out, "--workers", workers)

    campaign(1, 1)  # This compiles the kernels, if need be.
    gains = []
    for bits in BITS_A_POINT:
        one, two = quickest(partial(campaign, bits, 1), partial(campaign, bits, 2))
        gains.append(one.seconds / two.seconds)
        times = f"one worker {one.seconds:.2f} s, two {two.seconds:.2f} s"
        print(f"4 points of {bits:g} bits: {times}: {gains[-1]:.2f} times as fast (target {LEAST_GAIN})", flush=True)
    return min(gains) >= LEAST_GAIN


def long_run(out):
    short_frames = {"frame.payload_symbols": 64, "scope.frames": 1, "scope.samples_per_chip": 3, "code.length": 4}
    plan = {"set": short_frames, "sweep": {ATTENUATION: [10]}, "stop": {"bits": CAPTURES * 64 * 5 * 2}}
    marks = []
    process = psutil.Process()

    def mark(progress):
        if progress.results[0].captures % STRETCH == 0:
            marks.append((time.process_time(), process.memory_info().rss / 1e6))
        if progress.results[0].captures == CAPTURES:
            raise KeyboardInterrupt

    try:
        ob.run_campaign(plan, out, overwrite=True, workers=1, progress=mark)
    except KeyboardInterrupt:
        cpu_s, memory_mb = np.array(marks).T
    each_ms = np.diff(cpu_s) / STRETCH * 1e3
    slowing = each_ms[-3:].min() / each_ms[:3].min()
    growth = memory_mb[-1] / memory_mb[0]
    print(f"ms per capture, by thousands: {np.round(each_ms, 2)}; last over first {slowing:.2f} (at most 1.1)")
    print(f"MB in memory: {np.round(memory_mb, 1)}; last over first {growth:.3f} (at most 1.02)")
    return slowing <= 1.1 and growth <= 1.02


if __name__ == "__main__":
    parts = {"workers": two_workers, "long": long_run}
    with tempfile.TemporaryDirectory() as folder:
        met = [parts[name](Path(folder) / "run.h5") for name in sys.argv[1:] or parts]
    sys.exit(not all(met))

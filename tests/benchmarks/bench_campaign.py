"""Campaigns: two workers against one, and memory and time per capture over 10,000 captures.

python tests/benchmarks/bench_campaign.py [workers|long]
"""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from commands import THIS_CHECKOUT, quickest, run

import ocdma_bench as ob

ATTENUATION = "attenuator.attenuation_db"
BITS = 3e7
"""Each of the four points has this many."""
LEAST_GAIN = 1.8
CAPTURES = 10_000
STRETCH = 1000


def two_workers(out):
    """Time the whole command, start-up and run file included.

    Two cores are not always twice one: they may share a physical core, and start-up is not divided between them. So
    the ceiling is taken too, from two separate campaigns of half the bits each, side by side.
    """

    def campaign(bits, workers, name="run"):
        plan = out.with_name(f"{name}.toml")
        plan.write_text(f'[sweep]\n"{ATTENUATION}" = [9, 10, 11, 12]\n[stop]\nbits = {bits}\n', encoding="utf-8")
        cost = run(THIS_CHECKOUT, out.parent, "campaign", plan, "--out", f"{name}.h5", "--workers", workers)
        out.with_name(f"{name}.h5").unlink()
        return cost

    def side_by_side(bits):
        with ThreadPoolExecutor(2) as threads:
            costs = threads.map(partial(campaign, bits / 2, 1), ["left", "right"])
            return max(costs, key=lambda cost: cost.seconds)

    campaign(1, 1)  # This compiles the kernels, if need be.
    one, two, apart = quickest(partial(campaign, BITS, 1), partial(campaign, BITS, 2), partial(side_by_side, BITS))
    gain = one.seconds / two.seconds
    print(f"One worker {one.seconds:.2f} s, two {two.seconds:.2f} s: {gain:.2f} times as fast (target {LEAST_GAIN})")
    print(f"Two separate halves {apart.seconds:.2f} s: the ceiling is {one.seconds / apart.seconds:.2f}")
    return gain >= LEAST_GAIN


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

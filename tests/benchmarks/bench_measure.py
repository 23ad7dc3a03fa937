"""`measure --bits 1.2e8` on the simulated bench: every core against one, and against another checkout.

    git worktree add ../release 0e700a6
    python tests/benchmarks/bench_measure.py [../release]

The status is 1 if a target is missed.
"""

import sys
import tempfile
from functools import partial

from commands import THIS_CHECKOUT, other_checkout, quickest, run

BITS = "1.2e8"
MORE_BITS = "5e8"
LEAST_GAIN = 1.4
MOST_GROWTH = 1.1


def main(folder, other):
    def measure(checkout, bits, *options):
        return run(checkout, folder, "measure", "--bits", bits, *options)

    measure(THIS_CHECKOUT, "1")  # This compiles the kernels, if need be.
    ours = partial(measure, THIS_CHECKOUT, BITS)
    every_core, one = quickest(ours, partial(ours, "--workers", "1"))
    gain = one.seconds / every_core.seconds
    print(f"Every core {every_core.seconds:.2f} s, one worker {one.seconds:.2f} s: {gain:.2f} times as fast")
    growth = measure(THIS_CHECKOUT, MORE_BITS).peak_mb / every_core.peak_mb
    print(f"Memory for {MORE_BITS} bits over that for {BITS}: {growth:.2f} (at most {MOST_GROWTH})")
    if other is None:
        return growth <= MOST_GROWTH

    measure(other, "1")
    now, then = quickest(ours, partial(measure, other, BITS), turns=5)
    gain = then.seconds / now.seconds
    print(f"{now.seconds:.2f} s, the other {then.seconds:.2f} s: {gain:.2f} times as fast (at least {LEAST_GAIN})")
    print(f"{now.peak_mb:.0f} MB, the other {then.peak_mb:.0f} MB: {now.peak_mb / then.peak_mb:.2f} (at most 1)")
    return growth <= MOST_GROWTH and gain >= LEAST_GAIN and now.peak_mb <= then.peak_mb


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        met = main(temporary, other_checkout(sys.argv[1]) if sys.argv[1:] else None)
    sys.exit(not met)

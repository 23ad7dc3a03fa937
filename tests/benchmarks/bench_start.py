"""How long a user waits for `--help` and for the default measurement, the first time and after that.

    git worktree add ../release 0e700a6
    python tests/benchmarks/bench_start.py [../release]

The status is 1 if the first run misses its target beside the other checkout.
"""

import sys
import tempfile
from functools import partial

from commands import THIS_CHECKOUT, other_checkout, quickest, run

MEASURE = ("measure", "--out", "run.h5", "--overwrite")
MOST_FIRST_RUN_SHARE = 0.6


def first_run(checkout, folder):
    """Measure with no kernel compiled yet."""
    with tempfile.TemporaryDirectory() as cache:
        return run(checkout, folder, *MEASURE, environment={"NUMBA_CACHE_DIR": cache})


def main(folder, others):
    checkouts = [THIS_CHECKOUT, *others]
    for checkout in checkouts:
        run(checkout, folder, *MEASURE)  # This writes the bytecode, as installing does.
    jobs = {
        "--help": [partial(run, checkout, folder, "--help") for checkout in checkouts],
        "measure": [partial(run, checkout, folder, *MEASURE) for checkout in checkouts],
        "first measure": [partial(first_run, checkout, folder) for checkout in checkouts],
    }
    shares = {}
    for name, of_each_checkout in jobs.items():
        now, *then = quickest(*of_each_checkout)
        line = f"{name}: {now.seconds:.2f} s, {now.peak_mb:.0f} MB"
        if then:
            shares[name] = now.seconds / then[0].seconds
            line += f"; the other {then[0].seconds:.2f} s, {then[0].peak_mb:.0f} MB; {shares[name]:.2f} of its time"
        print(line, flush=True)
    return shares.get("first measure", 0) <= MOST_FIRST_RUN_SHARE


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        met = main(temporary, [other_checkout(argument) for argument in sys.argv[1:2]])
    sys.exit(not met)

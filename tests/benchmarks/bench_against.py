"""How long `replay` takes, over the time that another version of ocdma-bench takes for the same files.

    git worktree add ../earlier COMMIT
    python tests/benchmarks/bench_against.py ../earlier

The other version measures a run on each example link. Each version then replays them on one thread, in a process of
its own. The two take turns, so that a busy machine slows both alike. One process can be a few per cent quicker
than the next, so both are started several times.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile

from commands import THIS_CHECKOUT, other_checkout

LINKS = ("default", "fibre", "led", "lanes")
BITS = 2e6
TURNS = 9
STARTS = 9
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
REPLAYER = """
import os, sys, time
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import ocdma_bench as ob
for line in sys.stdin:
    start_s = time.process_time()
    ob.replay(line.strip(), workers=1)
    print(time.process_time() - start_s, flush=True)
"""


def environment(checkout):
    return os.environ | ONE_THREAD | {"PYTHONPATH": str(checkout.resolve())}


def measure(checkout, link, folder):
    """Return the run file of one link, as the version in `checkout` measures it."""

    def run(*arguments):
        command = [sys.executable, "-m", "ocdma_bench", *arguments]
        subprocess.run(command, cwd=folder, env=environment(checkout), check=True, capture_output=True)

    bench_file = []
    if link != "default":
        bench_file = [f"{link}.toml"]
        run("init", *bench_file, "--example", link)
    run("measure", *bench_file, "--bits", str(BITS), "--out", f"{link}.h5")
    return f"{link}.h5"


def start_replayer(checkout, folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", REPLAYER], cwd=folder, env=environment(checkout), **pipes)


def replay_s(replayer, run_file):
    print(run_file, file=replayer.stdin, flush=True)
    return float(replayer.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=other_checkout, help="a checkout of the other version")
    other = parser.parse_args().other
    with tempfile.TemporaryDirectory() as folder:
        run_files = {link: measure(other, link, folder) for link in LINKS}
        ratios = {link: [] for link in LINKS}
        for _ in range(STARTS):
            with start_replayer(THIS_CHECKOUT, folder) as ours, start_replayer(other, folder) as theirs:
                for link, run_file in run_files.items():
                    turns = [replay_s(ours, run_file) / replay_s(theirs, run_file) for _ in range(TURNS)]
                    ratios[link].append(statistics.median(turns))
    for link, values in ratios.items():
        spread = f"{min(values):.2f} to {max(values):.2f}"
        print(f"{link:8} {statistics.median(values):.2f} of the other version's time ({spread} over {STARTS} starts)")


if __name__ == "__main__":
    main()

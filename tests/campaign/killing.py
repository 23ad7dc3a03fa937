"""Kill campaigns at random moments and resume them. The tests do it a few times.

python -m tests.campaign.killing [KILLS] [SEED]
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import h5py

import ocdma_bench as ob
from tests.campaign.plans import ATTENUATION, counts, saved, stored

# A point with errors, one that fails, one with none, and one that is skipped.
SWEEP = {ATTENUATION: [12, 60, 6, 5]}
# Says when it is ready, and reports each capture once that is counted.
CHILD = """
import sys
import ocdma_bench as ob
run = ob.run_campaign
print("ready", flush=True)
run(*sys.argv[1:], resume=True, progress=lambda p: p.point_done or p.message or print("capture", flush=True))
"""


def kill_once(plan, out, rng):
    """Returns the captures that had been reported when the kill came, or None if the campaign ended first."""
    with subprocess.Popen([sys.executable, "-c", CHILD, plan, out], stdout=subprocess.PIPE, text=True) as child:
        # Mostly in the thick of it; sometimes while the file is being created or opened.
        early = rng.random() < 0.15
        lines = [child.stdout.readline() for _ in range(1 if early else rng.randint(2, 30))]
        time.sleep(rng.uniform(0, 0.15 if early else 0.02))
        child.kill()
        lines += child.stdout.readlines()
    assert child.returncode != 1 or sys.platform == "win32", "the campaign failed"
    return None if child.returncode == 0 else lines.count("capture\n")


def opens_plainly(out):
    def read(name, item):
        if isinstance(item, h5py.Dataset):
            item[()]

    try:
        with h5py.File(out) as file:
            file.visititems(read)
    except (OSError, RuntimeError, KeyError):
        return False
    return True


def captures(out):
    return sum(map(len, stored(out))) if out.exists() and out.stat().st_size else 0


def run_kills(folder, kills, seed, bits=200_000):
    rng = random.Random(seed)
    totals = Counter()
    plan = saved(
        folder / "plan.toml", sweep=SWEEP, bits=bits, stop={"error_free": True}, decoders=["fda", "ml"], retries=1
    )
    expected = counts(ob.run_campaign(plan, folder / "whole.h5", workers=1))
    while totals["kills"] < kills:
        out = folder / f"killed-{totals['campaigns']}.h5"
        while totals["kills"] < kills:
            before = captures(out)
            if (reported := kill_once(plan, out, rng)) is None:
                break
            assert captures(out) - before in (reported, reported + 1), "a counted capture was lost"
            totals["kills"] += 1
            totals["left a file that h5py alone could not read"] += bool(captures(out)) and not opens_plainly(out)
        assert counts(ob.run_campaign(plan, out, resume=True)) == expected
        assert stored(out) == stored(folder / "whole.h5")
        totals["campaigns"] += 1
    return totals


if __name__ == "__main__":
    kills = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 1
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(run_kills(Path(folder), kills, seed)))
    print("Every campaign resumed, lost no counted capture, and ended with the counts of an uninterrupted run.")

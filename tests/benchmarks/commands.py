"""Time whole commands, start-up included, for this checkout and for another one."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

THIS_CHECKOUT = Path(__file__).resolve().parents[2]
_LOOK_S = 0.1
"""Memory is read this often. More often would take time from the command."""


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mb: float
    """This is the most resident memory that the command and its workers held together."""


def other_checkout(argument):
    """Return the folder that `argument` names, or end the program if it is no checkout."""
    folder = Path(argument).resolve()
    if not (folder / "ocdma_bench").is_dir():
        sys.exit(f"{folder} holds no folder called ocdma_bench. Make one with: git worktree add {argument} COMMIT")
    return folder


def run(checkout, folder, *arguments, environment=None):
    """Run `ocdma-bench` of `checkout` in `folder`, and return what that cost."""
    variables = os.environ | {"PYTHONPATH": str(checkout)} | (environment or {})
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    command = [sys.executable, "-m", "ocdma_bench", *map(str, arguments)]
    peak_mb = 0.0
    start_s = time.perf_counter()
    # Its pipe closes the moment that it ends, which polling would see only later.
    with subprocess.Popen(command, cwd=folder, env=variables, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        while True:
            try:
                _, errors = child.communicate(timeout=_LOOK_S)
                break
            except subprocess.TimeoutExpired:
                peak_mb = max(peak_mb, _resident_mb(child.pid))
    assert child.returncode == 0, errors.decode()
    return Cost(time.perf_counter() - start_s, peak_mb)


def quickest(*jobs, turns=3):
    """Return the cost of each job's quickest run. They take turns, so that a busy spell slows all alike."""
    costs = [[job() for job in jobs] for _ in range(turns)]
    return [min(of_one_job, key=lambda cost: cost.seconds) for of_one_job in zip(*costs, strict=True)]


def _resident_mb(pid):
    try:
        parent = psutil.Process(pid)
        return sum(process.memory_info().rss for process in (parent, *parent.children())) / 1e6
    except psutil.NoSuchProcess:
        return 0.0

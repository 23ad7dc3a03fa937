"""Break the guards on purpose, with mutmut, and show each change that the tests let pass.

python tests/mutation/run.py [GROUP ...] [--only PATTERN]

A group is a TOML file beside this one. It lists the `modules` to mutate and the quick `tests` nearest to them.
mutmut leaves decorated functions alone, context managers among them: break those by hand.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
# Messages are for people: the tests check their figures and causes, not every word.
SKIPPED = ["string.wrap", "string.lower", "string.upper"]


def prepare(name):
    """A copy of the project with mutmut's settings. It is kept, so that compiled kernels are too."""
    group, folder = tomllib.loads((HERE / f"{name}.toml").read_text(encoding="utf-8")), ROOT / "build/mutation" / name
    for part in ("ocdma_bench", "instruments", "firmware_profiles", "tests"):
        shutil.rmtree(folder / part, ignore_errors=True)
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    for verdicts in (
        *folder.glob("mutants/**/*.py"),
        *folder.glob("mutants/**/*.meta"),
        *folder.glob("mutants/*.json"),
    ):
        verdicts.unlink()
    settings = {
        "source_paths": ["ocdma_bench"],
        "also_copy": ["instruments", "firmware_profiles"],
        "only_mutate": group["modules"],
        "pytest_add_cli_args_test_selection": group["tests"],
        "pytest_add_cli_args": ["-p", "tests.mutation.warm_up"],
        "disable_mutation_types": SKIPPED,
        "timeout_multiplier": 2.0,
        "timeout_constant": 4.0,
    }
    table = "".join(f"{key} = {value!r}\n" for key, value in settings.items())
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    (folder / "pyproject.toml").write_text(f"{project}\n[tool.mutmut]\n{table}", encoding="utf-8")
    return folder


def mutmut(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": "", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "mutmut", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    if done.returncode:
        sys.exit(done.stdout[-5000:] + done.stderr[-5000:])
    return done.stdout


def show(folder, mutants):
    """In one process, since each start of mutmut takes a second."""
    script = "import sys, mutmut.__main__ as m\nfor name in sys.argv[1:]: m.cli(['show', name], standalone_mode=False)"
    shown = subprocess.run(
        [sys.executable, "-c", script, *mutants], cwd=folder, stdout=subprocess.PIPE, encoding="utf-8"
    )
    print(*(line for line in shown.stdout.splitlines() if line.startswith(("# ", "- ", "+ "))), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", default=sorted(path.stem for path in HERE.glob("*.toml")))
    parser.add_argument("--only", default="*", help="mutants by name, such as '*limits*'")
    parser.add_argument("--jobs", default="1")
    options = parser.parse_args()
    for name in options.groups:
        started_s = time.monotonic()
        folder = prepare(name)
        mutmut(folder, "run", "--max-children", options.jobs, options.only)
        rows = [line.strip().split(": ") for line in mutmut(folder, "results", "--all", "true").splitlines()]
        tried = {row[0]: row[1] for row in rows if len(row) == 2 and row[1] != "not checked"}
        living = [mutant for mutant, verdict in tried.items() if verdict in ("survived", "no tests")]
        # On a busy machine, a mutant that would have lived can run out of time, so those are shown too.
        hanging = [mutant for mutant, verdict in tried.items() if verdict == "timeout"]
        show(folder, living + hanging)
        minutes = (time.monotonic() - started_s) / 60
        print(
            f"{name}: {len(living)} of {len(tried)} mutants live, and {len(hanging)} hang ({minutes:.0f} min)",
            flush=True,
        )

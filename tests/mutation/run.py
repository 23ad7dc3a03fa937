"""Break the guards on purpose, with mutmut, and show each change that the tests let pass.

python tests/mutation/run.py [GROUP ...] [--only PATTERN] [--jobs N]

A mutant is the code with one small change. It is killed if a test fails, and lives if none does. A group is a TOML file
beside this one, which lists the `modules` to mutate and the quick `tests` nearest to them.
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
PACKAGES = ("ocdma_bench", "instruments", "firmware_profiles")
# Messages are for people: the tests check their figures and causes, not every word.
SKIPPED_MUTATIONS = ["string.wrap", "string.lower", "string.upper"]


def read_group(name):
    """Return a group's table. A file that has moved would silently go untested, so that ends the run."""
    group = tomllib.loads((HERE / f"{name}.toml").read_text(encoding="utf-8"))
    paths = [entry.partition("::")[0] for entry in group["modules"] + group["tests"]]
    missing = [path for path in paths if not (ROOT / path).is_file()]
    if missing:
        sys.exit(f"{name}.toml names files that do not exist: {', '.join(missing)}. Correct it.")
    return group


def prepare(name):
    """Copy the project, with mutmut's settings for one group, and return the copy's folder.

    The folder is kept between runs, so that compiled kernels are too. Earlier mutants and verdicts are deleted.
    """
    group = read_group(name)
    folder = ROOT / "build/mutation" / name
    for part in (*PACKAGES, "tests"):
        shutil.rmtree(folder / part, ignore_errors=True)
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    for pattern in ("mutants/**/*.py", "mutants/**/*.meta", "mutants/*.json"):
        for path in list(folder.glob(pattern)):
            path.unlink()
    mutated_packages = sorted({module.partition("/")[0] for module in group["modules"]})
    settings = {
        "source_paths": mutated_packages,
        "also_copy": [package for package in PACKAGES if package not in mutated_packages],
        "only_mutate": group["modules"],
        "pytest_add_cli_args_test_selection": group["tests"],
        "pytest_add_cli_args": ["-p", "tests.mutation.warm_up"],
        "disable_mutation_types": SKIPPED_MUTATIONS,
        "timeout_multiplier": 2.0,
        "timeout_constant": 4.0,
    }
    table = "".join(f"{key} = {value!r}\n" for key, value in settings.items())
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    (folder / "pyproject.toml").write_text(f"{project}\n[tool.mutmut]\n{table}", encoding="utf-8")
    return folder


def mutmut(folder, *arguments):
    """Run one of mutmut's commands in `folder`, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": "", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "mutmut", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    if done.returncode:
        sys.exit(done.stdout[-5000:] + done.stderr[-5000:])
    return done.stdout


def verdicts(folder):
    """Return the verdict on each mutant that has been tried, by the mutant's name."""
    rows = [line.strip().split(": ") for line in mutmut(folder, "results", "--all", "true").splitlines()]
    return {row[0]: row[1] for row in rows if len(row) == 2 and row[1] != "not checked"}


def show(folder, mutants):
    """Print the lines that each mutant changes. One process shows them all, as each start of mutmut takes a second."""
    script = "import sys, mutmut.__main__ as m\nfor name in sys.argv[1:]: m.cli(['show', name], standalone_mode=False)"
    shown = subprocess.run(
        [sys.executable, "-c", script, *mutants], cwd=folder, stdout=subprocess.PIPE, encoding="utf-8"
    )
    for line in shown.stdout.splitlines():
        if line.startswith(("# ", "- ", "+ ")):
            print(line)


def run_group(name, only, jobs):
    """Try the mutants of one group whose names match `only`, and print those that no test has killed."""
    started_s = time.monotonic()
    folder = prepare(name)
    mutmut(folder, "run", "--max-children", jobs, only)
    tried = verdicts(folder)
    living = [mutant for mutant, verdict in tried.items() if verdict in ("survived", "no tests")]
    # On a busy machine, a mutant that would have lived can run out of time, so those are shown too.
    hanging = [mutant for mutant, verdict in tried.items() if verdict == "timeout"]
    show(folder, living + hanging)
    minutes = (time.monotonic() - started_s) / 60
    print(f"{name}: {len(living)} of {len(tried)} mutants live, and {len(hanging)} hang ({minutes:.0f} min)")
    sys.stdout.flush()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", default=sorted(path.stem for path in HERE.glob("*.toml")))
    parser.add_argument("--only", default="*", help="mutants by name, such as '*limits*'")
    parser.add_argument("--jobs", default="1", help="mutants to try at once")
    options = parser.parse_args()
    for name in options.groups:
        run_group(name, options.only, options.jobs)


if __name__ == "__main__":
    main()

"""Install the committed project from a wheel, an sdist and a git URL, and use it outside the checkout.

Usage: python tests/check_installs.py [PYTHON ...]. It downloads the dependencies, so it is not part of the test suite.
Folders have spaces and accents in their names, the console is ASCII, and the install folder is read-only. The root
user can write anywhere, so for root the cache folders are blocked by files of the same name.

With the oldest Python that the project allows, it uses the wheel once more on the lowest version of each dependency.
"""

import json
import os
import re
import stat
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PLAN = '[sweep]\n"attenuator.attenuation_db" = [9, 11]\n[stop]\nbits = 1e5\n'


def run(*command, **options):
    """Run a program, require that it succeeds, and return its standard output."""
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def set_writable(package, writable):
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        folder.chmod(stat.S_IRWXU if writable else stat.S_IRUSR | stat.S_IXUSR)


def make_writable(package):
    set_writable(package, True)
    for blocker in package.rglob("__pycache__"):
        blocker.unlink()


def make_read_only(package):
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    set_writable(package, False)


def use(program, folder):
    """Run the main commands of an installed `ocdma-bench` in `folder`."""
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "PYTHONIOENCODING": "ascii"}
    environment |= {"XDG_CACHE_HOME": str(folder / "cache"), "XDG_CONFIG_HOME": str(folder / "config")}

    def bench(*args):
        return run(program, *args, cwd=folder, env=environment)

    assert "SIMULATED" in bench("measure", "--out", "relevé 1.h5")
    assert 5e-4 < json.loads(bench("replay", "relevé 1.h5", "--json"))["ber"] < 2e-3
    (folder / "plan.toml").write_text(PLAN, encoding="utf-8")
    assert len(json.loads(bench("campaign", "plan.toml", "--out", "balayé.h5", "--json"))) == 2
    bench("report", "balayé.h5", "--out", "résumé")
    bench("gui", "--start", "--screenshot", "écran.png")
    assert (folder / "écran.png").stat().st_size > 10_000
    emulate = [program, "emulate", "--write", "émulé.toml"]
    with subprocess.Popen(emulate, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as emulator:
        try:
            while not (folder / "émulé.toml").exists():
                assert emulator.poll() is None
                time.sleep(0.1)
            assert json.loads(bench("check", "émulé.toml", "--trial", "--json"))["ready"]
            assert json.loads(bench("measure", "émulé.toml", "--bits", "1e5", "--json"))["origin"] == "emulated"
        finally:
            emulator.terminate()


def lowest_versions(project):
    """Return a pip constraint for each dependency, at the version that its ">=" names."""
    names = {re.match(r"[\w-]+", requirement)[0] for requirement in project["dependencies"]}
    floors = dict(re.findall(r"(?m)^([\w-]+)>=([\d.]+)", "\n".join(project["dependencies"])))
    assert names == set(floors), f"pyproject.toml gives no lowest version for {names - set(floors)}"
    return "\n".join(f"{name}=={version}" for name, version in floors.items())


def check(python, top):
    """Build the project with one Python, then install and use it in each way. All of it happens under `top`."""
    run(python, "-m", "venv", top / "env")
    scripts = top / "env" / ("Scripts" if os.name == "nt" else "bin")
    pip = (scripts / "python", "-m", "pip")
    run("git", "clone", ROOT, top / "source")
    run(*pip, "install", "build")
    run(scripts / "python", "-m", "build", "--outdir", top / "dist", top / "source")
    wheel = next((top / "dist").glob("*.whl"))
    installs = {"wheel": [wheel], "sdist": [next((top / "dist").glob("*.tar.gz"))], "git": [f"git+{ROOT.as_uri()}"]}
    project = tomllib.loads((top / "source" / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    version = run(python, "--version").strip()
    # The lowest versions have no wheels for later Pythons.
    if version.startswith(f"Python {project['requires-python'].removeprefix('>=')}."):
        (top / "lowest.txt").write_text(lowest_versions(project), encoding="utf-8")
        installs["lowest versions"] = [wheel, "--constraint", top / "lowest.txt"]
    for name, arguments in installs.items():
        run(*pip, "install", "--no-compile", *arguments)
        package = next((top / "env").rglob("site-packages/ocdma_bench"))
        make_read_only(package)
        try:
            (top / name).mkdir()
            use(scripts / "ocdma-bench", top / name)
        finally:
            make_writable(package)
        run(*pip, "uninstall", "--yes", "ocdma-bench")
        print(f"{version}, {name}: passed", flush=True)


if __name__ == "__main__":
    for interpreter in sys.argv[1:] or [sys.executable]:
        with tempfile.TemporaryDirectory(prefix="banc d'essai é ") as temporary:
            check(interpreter, Path(temporary))

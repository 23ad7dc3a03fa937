"""The tutorial's long steps, and the notebook, as a reader would run them."""

import csv
import re
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

DOCS = Path(__file__).resolve().parents[1] / "docs"
pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


def test_the_tutorials_commands_give_its_figure(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = re.search(r"(?ms)^## 4\..*^## 7\.", (DOCS / "getting-started.md").read_text(encoding="utf-8"))[0]
    Path("formats.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", steps)[1], encoding="utf-8")
    with ExitStack() as second_terminal:
        for words in map(shlex.split, re.findall(r"(?m)^ocdma-bench (.*)", steps)):
            if words[0] == "emulate":
                emulators = second_terminal.enter_context(
                    subprocess.Popen([sys.executable, "-m", "ocdma_bench", *words])
                )
                second_terminal.callback(emulators.terminate)
                while not Path(words[-1]).exists():
                    assert emulators.poll() is None
                    time.sleep(0.1)
            else:
                assert (outcome := cli(*words)).status == 0, outcome.err
    assert Path("figures/overview.pdf").stat().st_size > 10_000
    with Path("figures/fec_limits.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    dbm = {(row["origin"], row["format"]): float(row["power_dbm"]) for row in rows if row["limit_ber"] == "0.0038"}
    for name in ("PAM-4", "4x5", "8x13"):
        assert dbm["emulated", name] == pytest.approx(dbm["simulated", name], abs=0.2)
    assert dbm["emulated", "4x5"] == pytest.approx(dbm["emulated", "PAM-4"], abs=0.6)
    assert dbm["emulated", "8x13"] == pytest.approx(dbm["emulated", "PAM-4"] + 3, abs=0.5)


def test_the_notebook_runs_and_draws(tmp_path):
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    notebook = nbformat.read(DOCS / "examples" / "explore.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    shown = [kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())]
    assert shown.count("image/png") == 2
    assert shown.count("text/html") == 2

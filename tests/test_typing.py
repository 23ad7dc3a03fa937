"""What a user's type checker makes of the public names."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import ocdma_bench as ob

CORRECT = """
import ocdma_bench as ob

code: ob.Code = ob.Code.recursive(8)
with ob.Bench.open(overrides={"code.length": 4}) as bench:
    bench.attenuator.attenuation_db = 12
    result: ob.Result = bench.measure(bits=10**5, out="run.h5")
low, high = result.ber_interval
ber: float = ob.simulate(code, decoder="ml", snr_db=16, bits=10**6, seed=1).ber
rate_hz: float = ob.read_trace("scope.csv").sample_rate_hz
"""
WRONG = [
    'ob.Code.recursive("8")',
    "ob.Bench.open().measure().bit_error_rate",
    "ob.simulate(ob.Code.recursive(8), snr_db=16).bre",
    'ob.make_decoder("ml", ob.Code.recursive(8)).decipher',
    'ob.replay("run.h5", worker=2)',
    "ob.Bnech",
]


def test_every_public_name_loads():
    assert [name for name in ob.__all__ if not hasattr(ob, name)] == []


@pytest.mark.slow
def test_mypy_accepts_a_correct_script_and_finds_each_mistake(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "correct.py").write_text(CORRECT)
    (tmp_path / "wrong.py").write_text("\n".join(["import ocdma_bench as ob", *WRONG]))
    (tmp_path / "names.py").write_text("\n".join(["import ocdma_bench as ob", *(f"ob.{n}.typo" for n in ob.__all__)]))
    report = subprocess.run(
        [sys.executable, "-m", "mypy", "--follow-imports=silent", "correct.py", "wrong.py", "names.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(Path(ob.__file__).parents[1])},
        capture_output=True,
        text=True,
    ).stdout
    flagged = {tuple(line.split(":")[:2]) for line in report.splitlines() if ": error:" in line}
    mistakes = {"wrong.py": len(WRONG), "names.py": len(ob.__all__)}
    # Each file has its import on line 1, and a mistake on every line after it.
    assert flagged == {(name, str(2 + n)) for name, count in mistakes.items() for n in range(count)}, report

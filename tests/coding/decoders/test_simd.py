"""The decoders with a numba whose internals have changed."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from ocdma_bench import Code, make_decoder
from tests.coding.channel import transmit

BREAKS = {
    "at import": "import numba.extending as e; del e.lower_builtin",
    "at compile time": "from llvmlite import ir; del ir.IRBuilder.shuffle_vector",
    "wrong answers": "from llvmlite import ir; ir.IRBuilder.fptosi = lambda self, value, to: ir.Constant(to, None)",
}
DECODE = """
import pickle, sys
jobs = pickle.load(sys.stdin.buffer)
pickle.dump([decoder.decode(y) for decoder, y in jobs], sys.stdout.buffer)
"""


def run_broken(how, script, cache, **options):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}  # Or cached kernels would hide the break.
    command = [sys.executable, "-c", f"{BREAKS[how]}\n{script}"]
    done = subprocess.run(command, env=environment, capture_output=True, check=True, **options)
    assert done.stderr.count(b"Decoding is slower with this numba") == 1
    return done.stdout


@pytest.mark.parametrize("how", ["at import", "at compile time", pytest.param("wrong answers", marks=pytest.mark.slow)])
def test_a_break_is_noticed(how, tmp_path):
    assert int(run_broken(how, "from ocdma_bench.coding.decoders import simd; print(simd.WIDTH)", tmp_path)) == 1


@pytest.mark.slow
def test_plain_kernels_give_the_same_answers(tmp_path):
    codes = [Code.recursive(8), Code.recursive(13, 17), Code.recursive(64)]
    jobs = [(make_decoder(name, code), transmit(code, 300, 13)[1]) for code in codes for name in ("nda", "fda", "ml")]
    answers = pickle.loads(run_broken("at compile time", DECODE, tmp_path, input=pickle.dumps(jobs)))
    for (decoder, y), answer in zip(jobs, answers, strict=True):
        np.testing.assert_array_equal(decoder.decode(y), answer, err_msg=str(decoder))

"""A helper process compiles kernels ahead of the first run."""

import os
import subprocess
import sys

import pytest

import ocdma_bench as ob
from ocdma_bench.link import precompile

FIRST_RUN = """
import threading
import psutil
from ocdma_bench.link import precompile
precompile.default_workers = lambda: 2
with precompile.compiling_ahead():
    print(len(psutil.Process().children()))
    for thread in threading.enumerate():
        if thread.name == "precompile" and {wait}:
            thread.join()
print(len(psutil.Process().children()))
"""

READ_ONLY = """
import tempfile
def refuse(*arguments, **options):
    raise PermissionError
tempfile.TemporaryFile = refuse  # numba makes such a file to learn whether it can write to a folder.
"""


def helpers_during_and_after(cache, wait, set_up=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", set_up + FIRST_RUN.format(wait=wait)]
    printed = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    return [int(count) for count in printed.split()]


def test_the_listed_types_are_those_that_a_measurement_passes():
    with ob.Bench.open() as bench:
        bench.measure(bits=1)
    for kernel, *argument_types in precompile.late_kernels():
        assert tuple(argument_types) in kernel.signatures, kernel


@pytest.mark.slow
def test_a_helper_runs_only_while_the_cache_is_empty_and_never_outlives_its_block(tmp_path):
    assert helpers_during_and_after(tmp_path, wait=False) == [1, 0]
    assert helpers_during_and_after(tmp_path, wait=False) == [0, 0]


@pytest.mark.slow
def test_no_helper_runs_where_nothing_can_be_cached(tmp_path):
    assert helpers_during_and_after(tmp_path, wait=False, set_up=READ_ONLY) == [0, 0]


@pytest.mark.slow
def test_the_helper_leaves_every_listed_kernel_in_the_cache(tmp_path):
    helpers_during_and_after(tmp_path, wait=True)
    for name in ["_decode", *(kernel.__name__ for kernel, *_ in precompile.late_kernels())]:
        assert list(tmp_path.rglob(f"*.{name}-*.nbc")), name

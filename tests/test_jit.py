"""Kernels say when they compile, and leave the garbage collector as they found it."""

import gc
import importlib.util
import sys

import numba
import pytest

from ocdma_bench.jit import when_compiling

SOURCE = """
from ocdma_bench.jit import inner_kernel, kernel

@inner_kernel()
def double(value):
    return 2 * value

@kernel()
def quadruple(value):
    return double(double(value))
"""


@pytest.fixture
def import_kernel(tmp_path, monkeypatch):
    """Return a function that imports the kernel anew, as another run would, with one cache on disk for all."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "example.py"
    path.write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("ocdma_bench.example", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, spec.name, module)
        spec.loader.exec_module(module)
        return module.quadruple

    return load


def notices_during(call):
    notices = []
    with when_compiling(lambda: notices.append("compiling")):
        call()
    return len(notices)


def test_a_kernel_is_announced_once_when_it_compiles_and_never_when_it_loads(import_kernel):
    assert notices_during(lambda: import_kernel()(3)) == 1
    assert notices_during(lambda: import_kernel()(3)) == 0


def test_a_function_that_a_user_compiles_is_not_announced(import_kernel):
    import_kernel()
    assert notices_during(lambda: numba.njit(lambda value: value)(3)) == 0


def test_a_callback_hears_nothing_after_its_block(import_kernel):
    notices = []
    with when_compiling(lambda: notices.append("compiling")):
        quadruple = import_kernel()
    quadruple(3)
    assert notices == []


def test_garbage_is_collected_again_after_a_compilation_that_fails(import_kernel):
    thresholds = gc.get_threshold()
    with pytest.raises(numba.TypingError):
        import_kernel()(None)
    assert gc.get_threshold() == thresholds

"""A pytest plugin that compiles the kernels before any test is timed.

mutmut allows a mutant a multiple of the time that its tests first took. Were compiling part of that, each mutant that
hangs would cost minutes.
"""

from functools import cache


@cache  # mutmut runs pytest many times in one process, and forks each mutant from it.
def _compile():
    import ocdma_bench as ob
    from tests.bench.rigs import SMALL

    with ob.Bench.open(overrides=SMALL) as bench:
        bench.measure(bits=1, workers=1)


def pytest_sessionstart():
    _compile()

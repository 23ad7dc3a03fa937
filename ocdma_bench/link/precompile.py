"""Shorten the first run by compiling on a second core.

A run compiles each kernel when it first needs it, and keeps it in numba's cache on disk. Meanwhile a helper process
compiles the same kernels from the last one backwards, into the same cache. The two meet near the middle, and the run
loads the rest. Nothing depends on the helper: the run itself compiles whatever it does not find.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from threading import Thread
from typing import Any

from ocdma_bench.jit import is_cache_writable, when_compiling
from ocdma_bench.parallel import default_workers
from ocdma_bench.parallel.process import start_process


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Run the helper during this block, if the cache is empty and can be written, and there is a second core.

    Enter it before the decoders are imported. Their import runs one small kernel, which shows whether it was cached.
    """
    with ExitStack() as stack:
        if default_workers() > 1:
            with when_compiling(lambda: stack.enter_context(_helper())):
                import_module("ocdma_bench.coding.decoders.simd")
        yield


@contextmanager
def _helper() -> Iterator[None]:
    """Have another process run `compile_late_kernels`, and end it with this block."""
    # The helper's work reaches the run only through the cache. Without one, every run would start it for nothing.
    process = start_process(__name__) if is_cache_writable() else None
    if process is None:
        yield
        return

    def wait_for_helper() -> None:
        process.ask(compile_late_kernels)
        process.kill()  # This frees its memory, while the run goes on.

    waiting = Thread(target=wait_for_helper, name="precompile", daemon=True)
    waiting.start()
    try:
        yield
    finally:
        process.kill()
        waiting.join()
        process.release()


def compile_late_kernels() -> None:
    """Compile the default decoder, and then the receiver's later stages from the last one backwards."""
    import numpy as np

    from ocdma_bench.coding.code import Code
    from ocdma_bench.coding.decoders.registry import make_decoder

    code = Code.recursive(8)
    for dtype in (np.float32, np.float64):  # Users of unequal power give the second.
        make_decoder("fda", code).decode(np.zeros((1, code.length), dtype=dtype))
    for kernel, *argument_types in late_kernels():
        kernel.compile(tuple(argument_types))


def late_kernels() -> list[tuple[Any, ...]]:
    """Return each of those kernels with the types of its arguments. A test holds these to what the receiver passes."""
    from numba import types

    from ocdma_bench.link.receive.common import filters
    from ocdma_bench.link.receive.stage4_equaliser import least_squares
    from ocdma_bench.link.receive.stage6_levels import drift, dropouts, noise
    from ocdma_bench.link.receive.stage7_detection import slicer
    from ocdma_bench.link.receive.stage8_tracking import gain

    # Each name ends in the number of dimensions.
    int_0 = types.int64
    int_1 = types.int64[::1]
    int_3 = types.int64[:, :, ::1]
    short_1 = types.int16[::1]
    single_1 = types.float32[::1]
    single_2 = types.float32[:, ::1]
    double_0 = types.float64
    double_1 = types.float64[::1]
    double_2 = types.float64[:, ::1]
    double_3 = types.float64[:, :, ::1]
    slicing = (single_1, short_1, single_2, single_1, single_1, int_0)
    moments = types.UniTuple(double_0, 3)
    return [
        (dropouts._window_variances, single_1, int_0),
        (gain._track, single_1, single_1, double_1, moments, *slicing, double_0, single_1, single_1),
        (noise._moments, double_2, short_1, int_0),
        (drift._predict, double_2, double_1, double_0, int_0),
        (dropouts._fit_blocks, double_2, double_1),
        (slicer.interference, short_1, single_2),
        (least_squares.project, single_2, int_3, int_0, single_1),
        (least_squares.combine, single_2, int_3, double_1, int_0, int_0),
        (least_squares._held_out_errors, double_3, double_3, int_1, int_1),
        (filters.add_products, double_2, double_2),
    ]

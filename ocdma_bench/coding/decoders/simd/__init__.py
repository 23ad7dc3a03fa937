"""Vectors of WIDTH integers for numba kernels, with one symbol in each place (SIMD).

`llvm.py` makes them of the processor's vector instructions. If a numba no longer takes that, `plain.py` stands in, with
vectors of one place. Import the operations from here, and see `llvm.py` for what each does.

Vectors take + - & | ^ >>, `min` and `max`, with each other or with a plain integer on the right. `<` and `==` give a
mask, which is 0 where they are false. Nothing here checks bounds. numba does not see that a cached kernel depends on
this folder: delete `__pycache__` after changing it.
"""

import warnings
from functools import partial
from importlib import import_module

from ocdma_bench.jit import kernel

try:
    _ops = import_module(f"{__name__}.llvm")
except Exception as error:  # It rests on numba's internals, which can change in any way.
    _message = f"Decoding is slower with this numba, with the same answers. Upgrade ocdma-bench. Cause: {error!r:.120}"
    warnings.warn(_message, RuntimeWarning, stacklevel=1)
    _ops = import_module(f"{__name__}.plain")

WIDTH = _ops.WIDTH
BIT_TILE = _ops.BIT_TILE
CHIP_TILE = _ops.CHIP_TILE
fill = _ops.fill
where = _ops.where
nonzero = _ops.nonzero
load = _ops.load
store = _ops.store
load_rounded = _ops.load_rounded
transpose_tile = _ops.transpose_tile

vector_kernel = partial(kernel, cache=WIDTH > 1)
"""This decorates a kernel that uses vectors. numba's cache cannot tell the two kinds apart, so plain ones skip it."""

"""Kernels: the inner loops that numba compiles to machine code.

A kernel is compiled at its first call, which takes up to a second, and the machine code is kept on disk for later runs.
It releases the GIL, so threads can run kernels side by side. `when_compiling` lets a view explain the first wait.

These habits keep that wait short (tests/benchmarks/bench_compile.py lists what each kernel takes):

- Write loops over elements. Array expressions, assignments to slices and most NumPy functions are each compiled anew,
  and `array[row] = values` alone costs two seconds.
- Call a kernel with one set of types. Each other dtype, layout or read-only flag compiles it again.
- Mark a function that only kernels call as an `inner_kernel`.

numba is imported with the first kernel, so that a command can listen without paying for that import.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
"""Division by zero gives infinity, as in NumPy. No kernel is called from C, so none needs a wrapper for that."""

_callbacks: list[Callable[[], None]] = []
_without_cache: list[str] = []
"""These are the names of the kernels for which numba found no folder to write to."""


def kernel(**options: Any) -> Callable[[F], F]:
    """Return a decorator that makes a function a kernel. `options` go to `numba.njit`."""
    import numba

    _watch_the_compiler()

    def compile_lazily(function: F) -> F:
        settings = _OPTIONS | {"cache": True} | options
        try:
            return cast(F, numba.njit(**settings)(function))
        except RuntimeError:  # Neither the install folder nor the user's cache folder can be written.
            _without_cache.append(function.__name__)
            return cast(F, numba.njit(**settings | {"cache": False})(function))

    return compile_lazily


def inner_kernel(**options: Any) -> Callable[[F], F]:
    """Return a decorator for a function that kernels call. Called from Python, it stays a plain, slow function.

    It is quicker to compile than a `kernel`, since it needs no wrapper for Python, and it is cached within its callers.
    """
    from numba.extending import register_jitable

    return cast(Callable[[F], F], register_jitable(**_OPTIONS | options))


def is_cache_writable() -> bool:
    """Return whether the machine code of all the kernels that have been defined so far can be kept on disk."""
    return not _without_cache


@contextmanager
def when_compiling(callback: Callable[[], None]) -> Iterator[None]:
    """Within this block, call `callback` each time that this process begins to compile a kernel.

    It is never called for a kernel that loads from the disk. It runs in whichever thread needs the kernel, so it must
    be quick, and must not raise.
    """
    _callbacks.append(callback)
    try:
        yield
    finally:
        _callbacks.remove(callback)


@cache
def _watch_the_compiler() -> None:
    """Have numba report its compilations to us from now on."""
    from numba.core import event

    class Listener(event.Listener):
        """It tells the callbacks of each kernel, and pauses the garbage collector while that kernel compiles.

        The compiler makes millions of objects, and searching them for garbage would take an eighth of its time.
        numba compiles under one lock, so no two threads are here at once.
        """

        outermost: Any = None
        """This is the kernel that is being compiled. The functions that it calls are compiled within that time."""
        thresholds = gc.get_threshold()

        def on_start(self, report: Any) -> None:
            dispatcher = report.data["dispatcher"]
            if self.outermost is not None or not _is_ours(dispatcher.py_func):
                return
            for callback in tuple(_callbacks):
                callback()
            self.outermost = dispatcher
            # A threshold of 0 pauses it too, and leaves `gc.disable` to whoever else uses that, as the GUI does.
            self.thresholds = gc.get_threshold()
            gc.set_threshold(0)

        def on_end(self, report: Any) -> None:
            if report.data["dispatcher"] is not self.outermost:
                return
            self.outermost = None
            gc.set_threshold(*self.thresholds)

    event.register("numba:compile", Listener())


def _is_ours(function: Callable[..., Any]) -> bool:
    """Return whether `function` belongs to this package. A user's script may compile functions of its own."""
    return str(function.__module__).startswith(f"{__package__}.")

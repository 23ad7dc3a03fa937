"""Workers on this PC: threads, and processes that never import the user's script and that nothing depends on.

One worker is always a thread, so work starts before any process is ready. Tasks for processes must be pure: if a
process fails at one or dies, the task is run again in this process.
"""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib import import_module
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any, cast

from instruments.cancelling import CancelScope

_START = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as worker; worker.serve()"
_ONE_CORE = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
_PIPE_BYTES = 1 << 20
_GRACE_S = 0.5
"""How long closing waits for tasks that have begun. One that cannot be cancelled is then left to end by itself."""


def serve() -> None:
    """A worker process's whole life. It ends when its parent's pipes close, however the parent ends."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A stray print must not get into the replies.
    import_module(sys.argv[1])
    reply: Any = ()
    while True:
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()
        call = pickle.load(sys.stdin.buffer)
        try:
            reply = (call(),)
        except Exception:  # The parent runs it again, and so gets the error with its traceback.
            reply = ()


class _Process:
    def __init__(self, module: str) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_CORE,
            start_new_session=True,  # Ctrl-C goes to a whole group or console, and is for the parent alone.
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._requests, self._replies = cast(IO[bytes], self._child.stdin), cast(IO[bytes], self._child.stdout)
        self._send(sys.path)
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # With room for a whole reply, the worker need not wait for its reader.
                fcntl.fcntl(self._replies, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def ask(self, call: Callable[[], Any]) -> tuple[Any, ...]:
        self._send(call)
        return self.reply()

    def reply(self) -> tuple[Any, ...]:
        """(result,), or () if the process has no answer."""
        try:
            return pickle.load(self._replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.kill()
            return ()

    def _send(self, request: Any) -> None:
        with suppress(OSError):  # A dead process shows in its reply.
            self._requests.write(pickle.dumps(request, pickle.HIGHEST_PROTOCOL))
            self._requests.flush()

    def kill(self) -> None:
        self._child.kill()

    def release(self) -> None:
        with suppress(OSError), self._child:  # Closes the pipes and waits.
            pass


_early: dict[str, _Process] = {}


@contextmanager
def head_start(module: str) -> Iterator[None]:
    """Let one of the later `LocalWorkers` import `module` while this process does, and the other cores idle."""
    if module not in sys.modules and (process := _start(module)):
        _early[module] = process
    try:
        yield
    finally:
        if unused := _early.pop(module, None):
            unused.kill()
            unused.release()


def _start(module: str) -> _Process | None:
    """None where there is no Python to start, or no room for it."""
    with suppress(OSError):
        return _Process(module) if sys.executable and not getattr(sys, "frozen", False) else None
    return None


class LocalWorkers:
    """`count` threads or, given a `module`, one thread and processes that import it."""

    def __init__(self, count: int, module: str | None = None) -> None:
        self._tasks: SimpleQueue[tuple[Future[Any], Callable[[], Any], CancelScope] | None] = SimpleQueue()
        self._closing = False
        helpers = [None, *((_early.pop(module, None) or _start(module)) if module else None for _ in range(count - 1))]
        self._processes = [process for process in helpers if process]
        self._threads = [Thread(target=self._work, args=[each], name="ocdma-worker", daemon=True) for each in helpers]
        for thread in self._threads:
            thread.start()

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        self._tasks.put((future, call, CancelScope()))
        return future

    def close(self) -> None:
        self._closing = True
        for process in self._processes:
            process.kill()
        for _ in self._threads:
            self._tasks.put(None)
        deadline = time.monotonic() + _GRACE_S
        for thread in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        for process in self._processes:
            process.release()

    def _work(self, process: _Process | None) -> None:
        if process is not None:
            process.reply()  # The first one says that it is ready.
        while (task := self._tasks.get()) and not self._closing:
            future, call, scope = task
            if not future.set_running_or_notify_cancel():
                continue
            try:
                reply = process.ask(call) if process else ()
                if reply or not self._closing:
                    with scope.applied():
                        future.set_result(reply[0] if reply else call())
            except BaseException as error:
                future.set_exception(error)

"""A worker process, which is sent pickled calls through a pipe and sends their results back.

It is started as a new Python that imports one module of ours, and never the user's script. So a script needs no
`if __name__ == "__main__"`. Nothing depends on a process: where it fails or dies, the caller is told that it has no
answer, and does the work itself.
"""

import gc
import itertools
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from queue import SimpleQueue
from threading import Event, Lock, Thread
from typing import IO, Any, NamedTuple, cast

from instruments.cancelling import POLL_S, CancelledError, cancelled_by, check_cancelled, is_cancelled

_START = (
    "import os, pickle, sys; requests = os.fdopen(os.dup(0), 'rb'); sys.path[:] = pickle.load(requests); "
    f"import {__name__} as worker; worker.serve(requests)"
)
_ONE_CORE = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
_PIPE_BYTES = 1 << 20
"""The larger the pipe, the fewer turns the parent needs to read a reply."""


class Answer(NamedTuple):
    """The result of a call. It is wrapped so that a result of None can be told from no answer."""

    result: Any


class _Request(NamedTuple):
    """A call to make or, with None in its place, word that the call of that number is no longer wanted."""

    number: int
    call: Callable[[], Any] | None


def serve(requests: IO[bytes]) -> None:
    """Live the whole life of a worker process: make the calls in the order of their coming, and reply to each."""
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A stray print must not get into the replies.
    # On Windows, loading a library can hang while another thread waits to read from standard input.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    gc.disable()  # Imports leave no garbage, and searching for it would take a fifth of their time.
    import_module(sys.argv[1])
    gc.freeze()
    gc.enable()
    calls: SimpleQueue[tuple[int, Callable[[], Any]]] = SimpleQueue()
    cancels: dict[int, Event] = {}
    Thread(target=_take_requests, args=[requests, calls, cancels], daemon=True).start()
    replies: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_send_replies, args=[replies, pipe], daemon=True).start()
    while True:
        number, call = calls.get()
        try:
            with cancelled_by(cancels[number]):
                check_cancelled()
                answer = Answer(call())
        except Exception:  # The parent runs it again, and so gets the error with its traceback.
            answer = None
        del cancels[number]
        replies.put(pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))


def _send_replies(replies: SimpleQueue[bytes], pipe: IO[bytes]) -> None:
    """Write the replies. One that holds samples fills the pipe, and the next call must not wait for its reader."""
    while True:
        pipe.write(replies.get())
        pipe.flush()


def _take_requests(
    requests: IO[bytes], calls: SimpleQueue[tuple[int, Callable[[], Any]]], cancels: dict[int, Event]
) -> None:
    """Read the parent's requests while a call is being made. The process ends with them, however the parent ends."""
    try:
        while True:
            number, call = pickle.load(requests)
            if call is not None:
                cancels[number] = Event()
                calls.put((number, call))
            elif (cancel := cancels.get(number)) is not None:
                cancel.set()
    finally:
        os._exit(0)


class WorkerProcess:
    """The parent's end of a process that has imported `module`. Several threads may `ask` it at once."""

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
        self._requests = cast(IO[bytes], self._child.stdin)
        self._replies = cast(IO[bytes], self._child.stdout)
        self._sending = Lock()
        self._numbers = itertools.count()
        self._awaited: SimpleQueue[Future[Answer | None] | None] = SimpleQueue()
        """These wait for the replies, which come in the order of the requests."""
        self._send(sys.path)
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(self._replies, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        Thread(target=self._take_replies, name="ocdma-replies", daemon=True).start()

    def ask(self, call: Callable[[], Any]) -> Answer | None:
        """Have the process make `call`, after those that it has been sent. Return None if it fails or is dead.

        A cancel of this thread's scope is passed on to the process, and then raised.
        """
        reply: Future[Answer | None] = Future()
        with self._sending:
            number = next(self._numbers)
            self._send(_Request(number, call))
            self._awaited.put(reply)
        while not wait([reply], POLL_S).done:
            if is_cancelled():
                with self._sending:
                    self._send(_Request(number, None))
                raise CancelledError
        return reply.result()

    def kill(self) -> None:
        self._child.kill()

    def release(self) -> None:
        """Close the pipes of a process that has been killed, and wait for its end. It must not be asked again."""
        self._awaited.put(None)
        with suppress(OSError), self._child:
            pass

    def _send(self, request: Any) -> None:
        message = pickle.dumps(request, pickle.HIGHEST_PROTOCOL)
        with suppress(OSError, ValueError):  # A dead process, or a closed pipe, shows in the reply.
            self._requests.write(message)
            self._requests.flush()

    def _take_replies(self) -> None:
        while (reply := self._awaited.get()) is not None:
            reply.set_result(self._read_reply())

    def _read_reply(self) -> Answer | None:
        try:
            return pickle.load(self._replies)
        except Exception:  # Whatever broke this reply, the next could not be trusted to be in step.
            self.kill()
            return None


_started_early: dict[str, WorkerProcess] = {}


def start_process(module: str) -> WorkerProcess | None:
    """Return a process that imports `module`, or None where there is no Python to start, or no room for one."""
    if module in _started_early:
        return _started_early.pop(module)
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    try:
        return WorkerProcess(module)
    except OSError:
        return None


@contextmanager
def head_start(module: str) -> Iterator[None]:
    """Start one process now, for a pool to adopt later. It imports `module` while this process does the same."""
    process = None if module in sys.modules else start_process(module)
    if process is not None:
        _started_early[module] = process
    try:
        yield
    finally:
        unused = _started_early.pop(module, None)
        if unused is not None:
            unused.kill()
            unused.release()

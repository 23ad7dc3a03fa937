"""Keep the PC awake: asleep, it would leave the light on with nothing to watch it."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from threading import Event, Thread

_ANSWER_S = 5.0
"""The system may take this long to grant the request, or to take it back."""


@contextmanager
def kept_awake() -> Iterator[None]:
    """Hold off idle sleep during the block, or warn that this could not be done. Any thread may end the block."""
    granted: Future[None] = Future()
    released = Event()
    # wakepy must be entered and left on one thread, so it gets its own. That thread is a daemon because, on Windows,
    # wakepy starts another that inherits this. Otherwise a script that never closes its bench would neither end nor
    # switch off.
    holder = Thread(target=_hold, args=[granted, released], name="keep awake", daemon=True)
    holder.start()
    try:
        cause = _refusal(granted)
        if cause:
            warnings.warn(
                f"This PC could not be kept from sleeping ({cause}). Asleep, it leaves the light on with nothing to "
                "watch it, so switch sleep off in its power settings before a long run.",
                stacklevel=1,
            )
        yield
    finally:
        released.set()
        holder.join(_ANSWER_S)


def _hold(granted: Future[None], released: Event) -> None:
    """Ask the system to stay awake, report its answer through `granted`, and hold on until `released` is set."""
    try:
        from wakepy import keep

        with keep.running(on_fail="pass") as mode:
            if not mode.active:
                raise OSError("the system offers no way that wakepy knows")
            granted.set_result(None)
            released.wait()
    except Exception as error:  # No failure here is a reason not to measure.
        if not granted.done():
            granted.set_exception(error)


def _refusal(granted: Future[None]) -> str | None:
    """Wait for the system's answer. Return why it will not stay awake, or None if it will."""
    try:
        error = granted.exception(_ANSWER_S)
    except TimeoutError:
        return "the system did not answer"
    if error is None:
        return None
    return str(error) or type(error).__name__

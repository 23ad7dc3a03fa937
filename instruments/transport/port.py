"""The least that a cable must do."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from instruments.errors import CancelledError

SLICE_S = 0.1
"""No single wait for an instrument is longer, so that a cancel or Ctrl-C is soon heard."""


class Fault(Exception):
    """An exchange went wrong in a way that another attempt may mend. Drivers retry, then raise `InstrumentError`."""


class Unanswered(Fault):
    """A query got no reply in time."""

    def __init__(self, message: str, query: str = "") -> None:
        super().__init__(message)
        self.query = query


class NotTaken(Fault):
    """A setting was sent, and reads back as something else."""


class NoContact(Fault):
    """The port did not open, or nothing on it gave its identity."""


class Port(Protocol):
    """A connection that carries bytes. No call outlasts its timeout.

    Silence raises `TimeoutError`, and any other failure another `OSError`.
    """

    def send(self, data: bytes, timeout_s: float) -> None: ...

    def receive(self, expected: int | None, timeout_s: float) -> bytes:
        """Return what has come, perhaps nothing yet. `expected` bytes are due, or a line of text if it is None."""

    def discard(self) -> bool:
        """Drop what has arrived unasked, without waiting for more. Returns whether there was any."""

    @property
    def close(self) -> Callable[[], None]: ...


def one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(":") or type(error).__name__


@contextmanager
def as_os_error(is_timeout: Callable[[Exception], bool]) -> Iterator[None]:
    """Turn a library's failure into an `OSError`.

    Libraries raise their own types, and also ValueError, termios.error and bare Exception.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError | CancelledError) and not is_timeout(error):
            raise
        raise (TimeoutError if is_timeout(error) else OSError)(one_line(error)) from error
